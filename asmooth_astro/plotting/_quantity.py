"""What a panel shows of an image: which quantity, on which pixels, in which unit."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from astropy import units as u

from .._engine.arrays import Bools, Window
from .._errors import InputError
from .._inputs.data import parse_data
from .._inputs.field import enclosed_field
from .._inputs.image import InputImage, as_image, has_unit
from .._inputs.noise import variance_of
from .._io.energies import BAND_KEYWORDS, printed_band
from .._parameters import flag, one_of
from .._products import rates
from .._products.exports import QUANTITIES
from .._products.summary import has_snr, is_hardness
from .._result import SmoothedImage
from .._types import HeaderLike, ImageLike, UnitOrNone
from .._units import is_counts
from .._wcs.geometry import recentred
from ._colorscale import Stretch
from ._display import DisplayImage
from ._text import printable

# With a larger error, a hardness ratio cannot tell a soft source from a hard one.
_MOST_HARDNESS_ERROR = 0.3


@dataclass(frozen=True)
class Layer:
    """An image in the quantity that is drawn. Its mask holds all that is blank."""

    image: InputImage
    #: What the values are, such as "net rate".
    name: str
    #: The unit as it is printed; empty if the image states none.
    unit_text: str
    #: The pixels that belong to no source, and those of a poorly exposed rim.
    quiet: Bools | None = None
    rim: Bools | None = None
    #: The median error of a hardness ratio; None for any other image.
    hardness_error: float | None = None
    #: The two bands of a hardness ratio, in brackets, if they are known.
    bands: str = ""

    def picture(self, window: Window | None = None) -> DisplayImage:
        """Return the pixels of a window, as they are drawn."""
        return DisplayImage.of(self.image.values, self.image.masked, window)

    def stretch(self, window: Window | None = None) -> Stretch:
        """Return the stretch that suits the pixels of a window."""
        values, ignored = self.image.values, self.image.masked
        if self.rim is not None and not (ignored | self.rim)[window or ...].all():
            ignored |= self.rim
        shown = DisplayImage.of(values, ignored, window).shown
        if self.hardness_error is not None:
            return Stretch.of_hardness(shown, self.hardness_error)
        if self.quiet is None:
            return Stretch.of(shown)
        quiet = DisplayImage.of(values, ignored | ~self.quiet, window)
        return Stretch.of(shown, quiet.shown)

    def label(self, power: str = "") -> tuple[str, str]:
        """Return the name and the bracketed unit, to which ``power`` is a factor."""
        unit = f"{power} {self.unit_text}".strip()
        unit = unit if self.unit_text or not power else f"×{power}"
        return self.name.capitalize(), f"({unit})" if unit else self.bands


def checked_result(
    result: Any, name: str = "result", rate: bool | None = None
) -> InputImage:
    """Return a result as a 2-D image; refuse all else, and a rate that it lacks."""
    if not isinstance(result, SmoothedImage):
        raise TypeError(
            f"{name} must be a SmoothedImage, not a {type(result).__name__}; make one "
            "with AdaptiveSmoother, or open one with SmoothedImage.read"
        )
    if rate is not None and flag(rate, "rate") and result.exposure is None:
        raise InputError(f"rate=True, but {name} was smoothed without an exposure")
    return as_image(result, name)


def as_layer(
    source: ImageLike, name: str, quantity: Any = None, min_exposure: Any = None
) -> Layer:
    """Return a quantity of a result, or of any other image."""
    if quantity is not None:
        one_of(quantity, "quantity", QUANTITIES)
    image = as_image(source, name)
    is_result = isinstance(source, SmoothedImage)
    needs_exposure = quantity == "rate" or min_exposure is not None
    if needs_exposure and not (is_result and source.exposure is not None):
        asked = "the rate" if quantity == "rate" else "min_exposure"
        raise InputError(
            f"{asked} needs an exposure, but {name} was smoothed without one; smooth "
            "it with its exposure, or leave that option out"
            if is_result
            else f"{asked} needs an exposure, but {name} is a plain image and not a "
            "result; leave that option out to draw the image as it is"
        )
    if is_result:
        return _of_result(source, image, name, quantity, min_exposure)
    return plain_layer(parse_data(source), quantity or "counts")


def shows_rate(result: SmoothedImage, rate: bool | None = None) -> bool:
    """Say whether to draw the rate: by default, if the exposure is uneven."""
    if rate or not rates.has_rate(result):
        return bool(rate)
    if rates.is_divided(result):  # it has no counts left to draw
        return True
    if rate is not None or result._rate_state.mixed is not None:
        return rate is None
    seen = np.asarray(result.exposure)[~result.mask & ~result.filled]
    return bool(seen.size and seen.min() < seen.max())


def _of_result(
    result: SmoothedImage, image: InputImage, name: str, quantity: Any, least: Any
) -> Layer:
    """Return the layer of a result; ``least`` is the user's ``min_exposure``."""
    order = result._rate_state.order  # 1, unless results were multiplied or divided
    if quantity is None:
        quantity = "rate" if shows_rate(result) else "counts"
    if order != 1 and quantity == "surface_brightness":
        raise InputError(
            f"{name} is a ratio or a product of results, so it has no surface "
            "brightness; leave that option out"
        )
    if order == 1 and quantity == "counts" and shows_rate(result, False):
        raise InputError(
            f"{name} was divided by its exposure, so it no longer holds counts; draw "
            "its rate, or the result as it was before"
        )
    blank, rim, per_exposure = image.bad, None, False
    if result.exposure is not None and quantity != "counts":
        rate, rim = result.rate, rates.faint_rim(result, rates.WELL_EXPOSED)
        unit = getattr(rate, "unit", None)
        image = replace(image, values=np.asarray(rate), unit=unit)
        per_exposure = rates.true_rate_unit(result) is None
        least = rates.MIN_EXPOSURE if least is None else least
    if least is not None:
        if not isinstance(least, Real) or not 0 <= float(least) <= 1:
            raise InputError(f"min_exposure must be a share from 0 to 1, not {least!r}")
        faint = rates.faint_rim(result, float(least))
        if result.filled.any():  # the barely exposed edges of a filled gap stay too
            faint &= ~enclosed_field(~blank & ~faint)
        blank |= faint
    layer = plain_layer(replace(image, mask=blank), quantity, per_exposure)
    if is_hardness(result):
        return _of_hardness(layer.image, result.header)
    if order != 1:  # a ratio's sky is not its lowest level, so none is marked
        what = "ratio" if order == 0 else "pixel value"
        return Layer(layer.image, what, unit_text(image.unit), rim=rim)
    net = "net " if is_net(result) else ""
    return replace(layer, name=net + layer.name, quiet=quiet_pixels(result), rim=rim)


def _of_hardness(image: InputImage, header: HeaderLike) -> Layer:
    """Return the layer of a hardness ratio, blank where its error is too large."""
    variance = variance_of(image)
    error = np.zeros(image.values.shape) if variance is None else np.sqrt(variance)
    blank = image.masked | ~(error <= _MOST_HARDNESS_ERROR)
    typical = 0.0 if blank.all() else float(np.median(error[~blank]))
    soft, hard = (printable(header.get(key, ""), 32) for key in BAND_KEYWORDS)
    bands = printed_band(f"(S: {soft}, H: {hard})") if soft and hard else ""
    image = replace(image, mask=blank)
    return Layer(image, "hardness ratio", "", hardness_error=typical, bands=bands)


def plain_layer(image: InputImage, quantity: str, per_exposure: bool = False) -> Layer:
    """Convert an image that is counts or a rate, and say what it then holds.

    ``per_exposure`` says that it was divided by an exposure of unknown unit.
    """
    image = replace(image, mask=image.bad, wcs=recentred(image.wcs, image.values.shape))
    unit, name = image.unit, quantity.replace("_", " ")
    is_rate = quantity == "rate" and not per_exposure
    if quantity == "surface_brightness":
        values = rates.surface_brightness(image.values, unit, image.wcs)
        image = replace(image, values=values.value, unit=values.unit)
        text = unit_text(values.unit)
    elif is_rate and has_unit(unit) and not is_counts(unit):
        text = unit_text(unit)
        if not any(map(_is_area, unit.bases)):
            text += " per pixel"
    elif has_unit(unit) and is_counts(unit) and u.count in unit.bases:
        name, text = "counts per pixel", ""
    else:
        name, text = "pixel value", unit_text(unit)
        if _is_per_solid_angle(unit):
            name = "surface brightness"
    if per_exposure and text:
        text += " / exposure"
    elif per_exposure:
        name += " / exposure"
    return Layer(image, name, text)


def _is_per_solid_angle(unit: UnitOrNone) -> bool:
    parts = zip(getattr(unit, "bases", ()), getattr(unit, "powers", ()), strict=True)
    return any((base**-power).is_equivalent(u.sr) for base, power in parts)


def _is_area(base: Any) -> bool:
    return base.is_equivalent((u.rad, u.sr, u.pix, u.bin, u.beam))


def unit_text(unit: UnitOrNone) -> str:
    """Write a unit on one line, with the area last, as in "counts s⁻¹ arcsec⁻²"."""
    if not has_unit(unit):
        return ""
    if not isinstance(unit, u.UnitBase):
        return printable(unit, 48)
    parts = sorted(
        zip(unit.bases, unit.powers, strict=True),
        key=lambda part: (part[1] < 0, _is_area(part[0])),
    )
    words = [(base**power).to_string("unicode") for base, power in parts]
    if unit.scale != 1:
        words.insert(0, u.Unit(unit.scale).to_string("unicode").removeprefix("1×"))
    return printable(" ".join("counts" if w == "ct" else w for w in words), 48)


def quiet_pixels(result: SmoothedImage) -> Bools:
    """Return the pixels that are known to belong to no source."""
    widest = result.scale == result.scale.max()
    # One scale everywhere is a fixed kernel's, and says nothing of where sources are.
    if not has_snr(result) and widest[result.scale > 0].all():
        return np.full(result.shape, False)
    return widest & ~result.mask & ~result.significant


def is_net(result: SmoothedImage) -> bool:
    """Say whether a background was subtracted from a result."""
    return result._inputs.subtract is not None

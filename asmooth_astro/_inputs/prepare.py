"""Which pixels of an image are usable, and their values as the engine takes them."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._background import AnnulusBackground
from .._engine.arrays import Bools, EngineArrays, Window
from .._engine.backgrounds import Background, Model
from .._engine.fast.pool import Pool
from .._engine.fast.pyramid import over_rows
from .._errors import InputError
from .._regions.masks import region_masks
from .._types import MapLike
from .background import parse_model, parse_subtraction, uncovered_by
from .box_background import BoxBackground
from .exposure import own_exposure, relative_exposure, weighted
from .field import enclosed_field
from .image import InputImage, as_companion, as_image, cleared, cleared_copy
from .maps import KEPT, Inputs
from .noise import usable_variance, variance_of, with_uncertainty
from .not_sky import filtered_away, find_fill_values, find_padding
from .sky_noise import sky_sigma, sky_variance
from .wide_field import off_sky

_LARGEST_VALUE = float(np.finfo(np.float32).max)
NOTHING_USABLE = (
    "data has no usable pixel: all are masked, excluded, not finite or without "
    "exposure; check the mask (True means bad), the regions and the exposure"
)


class Part(NamedTuple):
    """What `prepare` needs to treat a part of a mosaic as it would treat the whole."""

    #: The mosaic's coordinates, and where the pixels lie in it.
    grid: InputImage | None = None
    window: Window | None = None
    #: The peak of the exposure or the weight.
    peak: float = 0.0
    #: Whether wide areas of zeros stand for missing data.
    is_padded: bool = False
    #: The standard deviation of the sky at a weight of 1, once it has been measured.
    sky: float | None = None


@dataclass(frozen=True)
class PreparedImage:
    """An image ready for the engine, and what its result inherits."""

    #: With ``data`` parsed, and with copies of the exposure and the weight on its grid.
    inputs: Inputs
    #: These are not multiplied by the weight.
    arrays: EngineArrays
    #: The pixels beyond ``include``, or off the sky.
    outside: Bools | None
    #: The pixels that were left out without being masked, by their cause in ``losses``.
    lost: dict[str, Bools]
    #: The standard deviation of the sky at a weight of 1, if it was measured.
    sky: float | None = None

    @property
    def image(self) -> InputImage:
        """The parsed image, with the uncertainty that was given for it."""
        return self.inputs.data

    @property
    def depth(self) -> np.ndarray | None:
        """The exposure or the weight, if there is one."""
        exposure = self.inputs.exposure
        return self.inputs.weight if exposure is None else np.asarray(exposure)

    @property
    def peak(self) -> float:
        """The exposure or the weight that the engine takes for 1."""
        depth, usable = self.depth, self.arrays.usable
        return 1.0 if depth is None else float(depth.max(where=usable, initial=0))

    @cached_property
    def weighted(self) -> EngineArrays:
        """The arrays to smooth: times the weight, if there is one."""
        return weighted(self.arrays, self.inputs.weight)

    @cached_property
    def model(self) -> Model | None:
        """The given background of the weighted arrays; None for an annulus."""
        source, error = self.inputs.background, self.inputs.background_error
        if isinstance(source, AnnulusBackground | None):
            if error is None:
                return None
            raise InputError(
                "background_error needs a given background; pass background too, or "
                "leave both out to measure them in an annulus"
            )
        if self.weighted is self.arrays or isinstance(source, BoxBackground):
            return parse_model(source, error, self.image, self.weighted)
        model = parse_model(source, error, self.image, self.arrays)
        weight: MapLike = self.weighted.depth
        error = model.error * weight if np.any(model.error) else 0.0
        return Model(model.level * weight, error)

    def background(self, kernel: str) -> Background:
        """Return the background to select against: the model, or else an annulus."""
        if self.model is not None:
            return self.model
        return (self.inputs.background or AnnulusBackground())._ring(kernel)

    def unweight(self, image: np.ndarray) -> None:
        """Bring a smoothed weighted image back to the unit of the data, in place."""
        if self.weighted is not self.arrays:
            np.divide(image, self.weighted.depth, out=image, where=self.arrays.usable)

    def holes(self) -> Bools:
        """Return the pixels left out inside the field: those that can be filled."""
        holes = enclosed_field(self.arrays.usable) & ~self.arrays.usable
        return holes if self.outside is None else holes & ~self.outside

    def kept(self, with_raw: bool, pool: Pool) -> Inputs:
        """Return what a result keeps, none of which is the caller's own array.

        The image's own uncertainty is kept only with the raw image.
        """
        inputs, arrays = self.inputs, self.arrays
        raw = arrays.counts if with_raw else None
        if with_raw and np.may_share_memory(arrays.counts, self.image.values):
            raw = cleared_copy(raw, arrays.usable, pool)
        sigma: MapLike = None
        if arrays.variance is not None and (with_raw or inputs.uncertainty is not None):
            stated = self.image.uncertainty
            is_map = np.ndim(inputs.weight if stated is None else stated.array)
            variance = arrays.variance
            sigma = np.sqrt(variance) if is_map else float(np.sqrt(variance.max()))
        maps = {name: getattr(inputs, name) for name in KEPT}
        maps |= {"subtract": copy(arrays.subtract), "uncertainty": sigma}
        return Inputs(raw, **maps)


def prepare(
    inputs: Inputs,
    *,
    left_out: Bools | None = None,
    noisy: bool = True,
    screened: bool = True,
    padded: bool = False,
    part: Part | None = None,
    pool: Pool | None = None,
) -> PreparedImage:
    """Parse an image and its maps, find the usable pixels, and clear all the others.

    ``left_out`` joins the mask. The noise is read or measured only if ``noisy``. If the
    image is ``screened``, its values that are `not_sky` are left out. A ``part`` of a
    mosaic may have no usable pixel. It is for `check_inputs` to tell what was lost.
    """
    pool, whole = pool or Pool(1), part or Part()
    image = with_uncertainty(as_image(inputs.data), inputs.uncertainty)
    in_range, variance = _is_in_range(image.values, pool), variance_of(image)
    bad = image.masked if in_range else image.bad
    uncovered = uncovered_by([inputs.background, inputs.subtract], bad.shape)
    for more in given_mask(inputs.mask, image), uncovered, left_out:
        if more is not None:
            bad |= more
    if variance is not None:
        bad |= ~np.isfinite(variance)
    usable, lost = np.logical_not(bad, out=bad), dict[str, Bools]()
    outside = _cut_to_field(usable, lost, inputs, whole, image)

    if inputs.exposure is not None and inputs.weight is not None:
        raise InputError(
            "weight and exposure cannot be given together; give counts their exposure, "
            "and an image that is already divided by its exposure a weight"
        )
    exposure = weight = relative = None
    if inputs.exposure is not None:
        exposure = own_exposure(inputs.parsed("exposure", image))
        relative, deep = relative_exposure(exposure, usable, pool, peak=whole.peak)
        usable, lost["unexposed"] = deep, usable & ~deep
    if inputs.weight is not None:
        weight = np.asarray(own_exposure(inputs.parsed("weight", image)))
        deep = relative_exposure(weight, usable, pool, "weight", whole.peak)[1]
        if part is None and usable.any() and not deep.any():
            raise InputError(
                "weight is 0 or not finite on every usable pixel; check that map"
            )
        usable, lost["faint"] = deep, usable & ~deep & (weight > 0) & (weight < np.inf)
    if found := not_sky(image, usable, padded, whole) if screened else {}:
        usable, lost = usable & ~np.logical_or.reduce([*found.values()]), lost | found
        if relative is not None:
            relative, usable = relative_exposure(exposure, usable, pool)
    if part is None and not usable.any():
        raise InputError(NOTHING_USABLE)

    arrays = EngineArrays(cleared(image.values, usable, pool), usable, relative)
    if not in_range and not _is_in_range(arrays.counts, pool):
        raise InputError(
            f"data has values beyond {_LARGEST_VALUE:.2g}, the range of the maps; mask "
            "them, or use a larger unit"
        )
    sky = subtract = None
    if noisy and usable.any():
        if inputs.measures_sky:
            sky = whole.sky or sky_sigma(arrays.counts, usable, weight)
            variance = sky_variance(sky, usable, weight)
        arrays = replace(arrays, variance=usable_variance(variance, usable, pool))
    if inputs.subtract is not None and usable.any():
        subtract = parse_subtraction(inputs.subtract, image, arrays)
    inputs = replace(inputs, exposure=exposure, weight=weight, subtract=subtract)
    inputs = replace(inputs, data=image, mask=None)
    return PreparedImage(inputs, replace(arrays, subtract=subtract), outside, lost, sky)


def not_sky(
    image: InputImage, usable: Bools, padded: bool, part: Part
) -> dict[str, Bools]:
    """Find the fill values, what was filtered away, and any padding of zeros."""
    finders: list[tuple[Any, ...]] = [
        ("fill", find_fill_values),
        ("filtered", filtered_away, part.grid or image, part.window),
        *[("padding", find_padding, part.is_padded)] * padded,
    ]
    found = {}
    for cause, find, *more in finders:
        if (pixels := find(image.values, usable, *more)) is not None:
            found[cause], usable = pixels, usable & ~pixels
    return found


def _cut_to_field(
    usable: Bools, lost: dict[str, Bools], inputs: Inputs, part: Part, image: InputImage
) -> Bools | None:
    """Take out what regions or the sky's edge leave out; return what lies outside."""
    grid, window = part.grid or image, part.window
    shape, areas = grid.values.shape, (inputs.include, inputs.exclude)
    outside, cut = region_masks(*areas, shape, grid.wcs, grid.header, window)
    for more in outside, cut:
        if more is not None:
            usable &= ~more
    if (off := off_sky(grid.wcs, shape, window)) is None:
        return outside
    lost["skyless"] = off & usable
    usable &= ~off
    return off if outside is None else off | outside


def given_mask(mask: MapLike, image: InputImage) -> Bools | None:
    """Return the pixels of an image that the argument ``mask`` leaves out."""
    if mask is None:
        return None
    given = as_companion(mask, "mask", image, "mask")
    return given.bad | (given.values != 0)


def _is_in_range(values: np.ndarray, pool: Pool) -> bool:
    """Say whether all values are finite, and small enough for the float32 maps."""

    def fits_maps(rows: slice) -> bool:
        low, high = float(values[rows].min()), float(values[rows].max())
        return low >= -_LARGEST_VALUE and high <= _LARGEST_VALUE

    return values.dtype.kind != "f" or all(over_rows(pool, values.shape, fits_maps))

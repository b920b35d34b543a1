"""Images on axes: their colours, their units and their colour bars."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from astropy import units as u

from .._engine.arrays import Bools
from .._inputs.image import InputImage, has_unit
from .._result import SmoothedImage
from .._units import is_counts
from .._wcs import pixel_size
from ._axes import LITERAL, add_note, matplotlib, printable
from ._crop import Window, whole
from ._stretch import Stretch

# No page shows more pixels a side, and matplotlib needs about 100 bytes for each.
_LARGEST_SIDE = 2048
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class DisplayImage:
    """An image as it is drawn: NaN where blank, and binned if it is very large."""

    values: np.ndarray
    #: The side of a bin, and the shape before binning.
    step: int
    shape: tuple[int, ...]
    #: The (x, y) of its first pixel in the image that it was cut from.
    origin: tuple[int, int] = (0, 0)

    @classmethod
    def of(cls, values: Any, blank: Bools, window: Window | None = None) -> Self:
        """Average the pixels that are not blank, in a window or in all the image."""
        window = window or whole(blank.shape)
        values, blank = np.asarray(values)[window], blank[window]
        step = math.ceil(max(values.shape) / _LARGEST_SIDE)
        good = ~blank & np.isfinite(values)
        total, number = np.where(good, values, 0), good
        for axis, side in enumerate(values.shape if step > 1 else ()):
            starts = np.arange(0, side, step)
            total = np.add.reduceat(total, starts, axis, dtype=float)
            number = np.add.reduceat(number, starts, axis, dtype=np.int32)
        mean = np.full(total.shape, np.nan)
        np.divide(total, number, out=mean, where=number > 0)
        return cls(mean, step, values.shape, (window[1].start, window[0].start))

    @property
    def shown(self) -> np.ndarray:
        """The values that are not blank."""
        return self.values[np.isfinite(self.values)]

    def centres(self) -> list[np.ndarray]:
        """Return x and y of the columns and rows, in pixels of the whole image."""
        sides = zip(self.values.shape[::-1], self.origin, strict=True)
        return [(np.arange(n) + 0.5) * self.step - 0.5 + first for n, first in sides]

    def frame(self, axes: Any) -> None:
        """Make the axes show the whole image."""
        x, y = np.array(self.origin) - 0.5
        axes.set(xlim=(x, x + self.shape[1]), ylim=(y, y + self.shape[0]))
        # A strip of a few rows would be a hairline.
        axes.set_aspect("equal" if max(self.shape) < 20 * min(self.shape) else "auto")
        if getattr(axes, "wcs", None) is None:
            axes.set(xlabel="x (pixel)", ylabel="y (pixel)")

    def draw(self, axes: Any, colours: Any = None, **style: Any) -> Any:
        """Draw the values, or these colours in their place."""
        x, y = np.array(self.origin) - 0.5
        height, width = np.array(self.values.shape) * self.step
        artist = axes.imshow(
            self.values if colours is None else colours,
            origin="lower",
            extent=(x, x + width, y, y + height),
            interpolation="antialiased",
            interpolation_stage="rgba",
            **style,
        )
        self.frame(axes)
        return artist


def unit_label(unit: Any) -> str:
    """Name the unit of an image's values."""
    if not has_unit(unit):
        return "value per pixel"
    if is_counts(unit) and u.count in unit.bases:
        return "counts per pixel"
    text = unit.to_string("unicode") if isinstance(unit, u.UnitBase) else str(unit)
    return printable(text, 32)


def apparent_unit(raw: InputImage) -> Any:
    """Return the unit; most files of counts name none, but hold whole numbers."""
    if has_unit(raw.unit) or raw.uncertainty is not None:
        return raw.unit
    values = raw.values[~raw.bad & (raw.values != 0)].astype(float)
    whole = (values > 0.5) & (np.abs(values - values.round()) < 0.1)
    return u.count if 2 * np.count_nonzero(whole) > values.size else None


def shows_rate(result: SmoothedImage, rate: bool | None) -> bool:
    """Say whether to divide by the exposure: by default, if it is uneven."""
    if rate is not None or result.exposure is None:
        return bool(rate)
    seen = np.asarray(result.exposure)[~result.mask & ~result.filled]
    return bool(seen.size and seen.min() < seen.max())


def rate_label(label: str, exposure: Any) -> str:
    """Name the unit of an image that was divided by this exposure."""
    if not has_unit(getattr(exposure, "unit", None)):
        return f"{label} / exposure"
    divisor = unit_label(exposure.unit)
    return f"{label} / ({divisor})" if " " in divisor else f"{label} / {divisor}"


def brightness(result: SmoothedImage, rate: bool) -> tuple[DisplayImage, Stretch]:
    """Return the smoothed image or its rate, with a stretch that suits it."""
    values = result.rate if rate else result.data
    picture = DisplayImage.of(values, result.mask)
    quiet = DisplayImage.of(values, ~quiet_pixels(result))
    return picture, Stretch.of(picture.shown, quiet.shown)


def quiet_pixels(result: SmoothedImage) -> Bools:
    """Return the pixels that are known to belong to no source."""
    widest = result.scale == result.scale.max()
    # One scale everywhere is a fixed kernel's, and says nothing of where sources are.
    if not has_snr(result) and widest[result.scale > 0].all():
        return np.full(result.shape, False)
    return widest & ~result.mask & ~result.significant


def is_net(result: SmoothedImage) -> bool:
    """Say whether a background was subtracted from a result."""
    return result._record.subtracted is not None


def common_power(values: Any, like: Any = None) -> tuple[str, list[str]]:
    """Return a power of ten that keeps numbers short, or no text, and them over it.

    ``like`` is other numbers, whose power to use.
    """
    sizes = [abs(value) for value in (values if like is None else like) if value] or [1]
    power = 0
    if min(sizes) < 0.00099 or max(sizes) >= 1e5:
        power = math.floor(math.log10(min(sizes)) + 1e-9)
    texts = [f"{value / 10.0**power:.10g}" for value in values]
    return f"10{str(power).translate(_SUPERSCRIPTS)}" if power else "", texts


def colour_bar(
    axes: Any,
    artist: Any,
    picture: DisplayImage,
    label: str,
    place: Any = None,
    **options: Any,
) -> Any:
    """Add a colour bar, with a point at each end beyond which there are values."""
    shown, norm = picture.shown, artist.norm
    below, above = bool((shown < norm.vmin).any()), bool((shown > norm.vmax).any())
    bar = axes.figure.colorbar(
        artist,
        cax=place or axes.inset_axes([1.03, 0, 0.045, 1]),
        extend=("neither", "min", "max", "both")[below + 2 * above],
        **options,
    )
    bar.set_label(label, **LITERAL)
    bar.ax.tick_params(labelsize="small")
    bar.minorticks_off()
    return bar


def draw_brightness(
    axes: Any,
    picture: DisplayImage,
    stretch: Stretch,
    label: str,
    cmap: str = "inferno",
) -> None:
    """Draw an image of the sky, with its colour bar."""
    functions = stretch.forward, stretch.inverse
    norm = matplotlib("colors").FuncNorm(functions, stretch.low, stretch.high)
    artist = picture.draw(axes, norm=norm, cmap=cmap)
    ticks = stretch.round_values(6)
    power, texts = common_power(ticks)
    bar = colour_bar(axes, artist, picture, f"{power} {label}".strip())
    bar.set_ticks(ticks, labels=texts)


def _measured(result: SmoothedImage, values: np.ndarray) -> DisplayImage:
    return DisplayImage.of(values, result.mask | (result.scale == 0))


def draw_scale(axes: Any, result: SmoothedImage) -> None:
    """Draw the scale map, as an angle if the image is on the sky."""
    on_sky = result.wcs is not None and pixel_size(result.wcs, result.shape)
    scale = result.angular_scale.to_value(u.arcsec) if on_sky else result.scale
    picture = _measured(result, scale)
    shown = picture.shown if picture.shown.size else np.ones(1)
    low, high = shown.min(), shown.max()
    if high < 1.5 * low:
        low, high = low / 1.5, high * 1.5
    norm = matplotlib("colors").LogNorm(low, high)
    artist = picture.draw(axes, norm=norm, cmap="viridis_r")
    bar = colour_bar(axes, artist, picture, f"σ ({'arcsec' if on_sky else 'pixel'})")
    plain_log_ticks(bar.ax.yaxis, high / low)


def plain_log_ticks(axis: Any, ratio: float) -> None:
    """Label a logarithmic axis that spans this ratio with plain numbers."""
    ticker = matplotlib("ticker")
    steps = (1,) if ratio > 1e3 else (1, 3) if ratio > 30 else (1, 2, 3, 5)
    even = ticker.MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=2)
    # A narrow range may hold only one of the steps.
    axis.set_major_locator(even if ratio < 4 else ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def has_snr(result: SmoothedImage) -> bool:
    """Say whether the S/N was measured; it is not when the scales were given."""
    return result.header.get("ASMBKG", "none") != "none"


def draw_snr(axes: Any, result: SmoothedImage) -> None:
    """Draw the S/N map: in colour where it is significant, and grey elsewhere."""
    picture = _measured(result, result.snr)
    if not has_snr(result):
        picture.frame(axes)
        add_note(axes, "not measured:\nthe scales were given")
        return
    header = result.header
    threshold, two_sided = header["ASMSNMIN"], header["ASMTWOSD"]
    # Whole numbers of colours to the threshold, so that they change exactly there.
    n_grey = 100
    step = threshold / n_grey
    n_colours = round(min(header["ASMSNMAX"] + 1 - threshold, 2 * threshold) / step)
    maps = matplotlib("pyplot").colormaps
    parts = [
        maps["Blues"](np.linspace(1, 0.45, n_colours * two_sided)),
        maps["gray"](np.linspace(0.25, 0.8, 2 * n_grey)),
        maps["inferno"](np.linspace(0.55, 0.95, n_colours)),
    ]
    high = threshold + n_colours * step
    slack = 1 - 1e-6  # whole counts often give the threshold itself
    artist = picture.draw(
        axes,
        vmin=slack * (-high if two_sided else -threshold),
        vmax=slack * high,
        cmap=matplotlib("colors").ListedColormap(np.concatenate(parts)),
    )
    bar = colour_bar(axes, artist, picture, "S/N above the background")
    bar.set_ticks(matplotlib("ticker").MaxNLocator(12, steps=[1, 2, 5, 10]))

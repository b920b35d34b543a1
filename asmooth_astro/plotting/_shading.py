"""A layer in colour, with its colour bar. Every plot of an image draws it this way."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.arrays import Window
from .._types import AxesLike
from ._axes import inches_of
from ._backend import ColormapLike, StretchLike, matplotlib
from ._colorscale import (
    LimitsLike,
    Stretch,
    colour_map,
    image_norm,
    parse_limits,
    roundest,
)
from ._quantity import Layer
from ._text import common_power, text_length, text_style, wrapped


class Shading:
    """The pixels of a layer, and the colours that they get.

    Limits that are left open come from ``suited``, which by default suits the window.
    """

    def __init__(
        self,
        layer: Layer,
        window: Window | None = None,
        *,
        limits: LimitsLike = None,
        stretch: StretchLike = None,
        cmap: ColormapLike = None,
        suited: Stretch | None = None,
    ) -> None:
        is_ratio = layer.hardness_error is not None
        if stretch is None:
            stretch = "linear" if is_ratio else "asinh"
        if cmap is None:
            cmap = "viridis_r" if is_ratio else "inferno"
        self.layer, self.picture = layer, layer.picture(window)
        limits = parse_limits(limits, layer.image.unit)
        suited = suited or layer.stretch(window)
        self.norm = image_norm(suited, self.picture.shown, limits, stretch)
        self.cmap, self.ticks = colour_map(cmap), _bar_ticks(self.norm)

    @property
    def is_dark(self) -> bool:
        """Whether most of the panel is dark, so that lines on it must be light."""
        typical = self.norm(np.median(self.picture.shown, keepdims=True))
        return sum(self.cmap(typical)[0, :3]) < 1.5

    def draw(
        self, axes: AxesLike, label: str | None = None, font_size: float | None = None
    ) -> Any:
        """Draw the image, and return its colour bar."""
        picture, low = self.picture, self.norm.vmin
        if self.norm(np.array([2 * low - self.norm.vmax]))[0] > 0:
            # An even power would give values below the limit the colours of peaks.
            picture = replace(picture, values=np.maximum(picture.values, low))
        artist = picture.draw(axes, norm=self.norm, cmap=self.cmap)
        power, texts = common_power(self.ticks)
        name, unit = self.layer.label(power)
        if label is not None:
            name, unit = label, f"(×{power})" if power else ""
        bar = colour_bar(artist, self.picture.shown, name, unit, font_size)
        bar.set_ticks(self.ticks, labels=texts)
        return bar


def colour_bar(
    artist: Any, shown: np.ndarray, name: str, unit: str = "", size: float | None = None
) -> Any:
    """Add a labelled colour bar beside an image, or beneath it if the panel is flat.

    An end is pointed if ``shown`` values lie beyond it. The text has ``size`` points.
    """
    axes, norm = artist.axes, artist.norm
    size = size or matplotlib("pyplot").rcParams["font.size"]
    width, height = inches_of(axes)
    if height < 0.65 * width:  # a bar beside it would have no room for its label
        place, length, way = _beneath(axes, size), width, "horizontal"
    else:
        # The limits are in inches, so that a narrow panel does not get a hairline.
        gap, thickness = np.clip([0.03 * width, 0.045 * width], 0.07, 0.15) / width
        place = axes.inset_axes([1 + gap, 0, thickness, 1])
        length, way = height, "vertical"
    below, above = bool((shown < norm.vmin).any()), bool((shown > norm.vmax).any())
    ends = ("neither", "min", "max", "both")[below + 2 * above]
    bar = axes.figure.colorbar(artist, cax=place, extend=ends, orientation=way)
    label = f"{name} {unit}".strip()
    if text_length(label, size) > length:
        label = "\n".join(wrapped(part, size, length) for part in (name, unit) if part)
    bar.set_label(label, size=size, **text_style(name))
    bar.minorticks_off()
    bar.ax.tick_params(labelsize=0.875 * size, width=0.6, length=2.5, pad=2)
    bar.outline.set_linewidth(0.6)
    return bar


def _beneath(axes: AxesLike, font_size: float) -> AxesLike:
    """Return axes for a bar that hangs below the labels, whatever the panel's size."""
    transforms = matplotlib("transforms")
    corner = transforms.ScaledTranslation(0, 0, axes.transAxes)
    inches = axes.figure.dpi_scale_trans + corner
    below = transforms.blended_transform_factory(axes.transAxes, inches)
    is_oval = "h" in getattr(getattr(axes, "frame_class", None), "spine_names", "")
    drop = (2.8 if is_oval else 4.4) * font_size / 72
    return axes.inset_axes([0, -drop - 0.1, 1, 0.1], transform=below)


def _bar_ticks(norm: Any) -> list[float]:
    """Return round values at about even steps along a colour bar."""
    middle = (norm.inverse(np.array([0.5]))[0] - norm.vmin) / (norm.vmax - norm.vmin)
    if not 0.4 < middle < 0.6:  # the stretch is curved: take one from each sixth
        sixths = (np.arange(6)[:, None] + [0.17, 0.5, 0.83]) / 6
        ticks = np.array([roundest(*norm.inverse(shares)) for shares in sixths])
        if norm.vmin < 0 < norm.vmax:  # readers of a net image look for a tick at 0
            ticks[np.abs(norm(ticks) - norm(np.zeros(1))).argmin()] = 0
        return list(ticks)
    locator = matplotlib("ticker").MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3)
    # Rescale, because the locator treats a range of tiny fluxes as an empty one.
    scale = 10 ** np.floor(np.log10(norm.vmax - norm.vmin))
    low, high = norm.vmin / scale, norm.vmax / scale
    ticks = locator.tick_values(low, high)
    return list(ticks[(ticks >= low - 1e-9) & (ticks <= high + 1e-9)] * scale)

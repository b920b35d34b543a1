"""Colour bars: their place, their ticks and their label."""

from typing import Any

import numpy as np

from .._types import AxesLike
from ._axes import inches_of, user_font_size
from ._backend import matplotlib
from ._colorscale import round_values
from ._text import text_length, text_style, wrapped

# Beside a panel that is flatter than this, a colour bar has no room for its label.
_FLAT = 0.65


def colour_bar(
    artist: Any, shown: np.ndarray, name: str, unit: str = "", size: float | None = None
) -> Any:
    """Add a labelled colour bar beside an image, or beneath it if the panel is flat.

    An end is pointed if some of the ``shown`` values lie beyond it. ``size`` is that of
    the text, in points.
    """
    axes, norm, size = artist.axes, artist.norm, size or user_font_size()
    width, height = inches_of(axes)
    if height < _FLAT * width:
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


def _beneath(axes: AxesLike, font_size: float) -> Any:
    """Return axes for a bar that hangs below the labels, whatever the panel's size."""
    transforms = matplotlib("transforms")
    corner = transforms.ScaledTranslation(0, 0, axes.transAxes)
    inches = axes.figure.dpi_scale_trans + corner
    below = transforms.blended_transform_factory(axes.transAxes, inches)
    is_oval = "h" in getattr(getattr(axes, "frame_class", None), "spine_names", "")
    drop = (2.8 if is_oval else 4.4) * font_size / 72
    return axes.inset_axes([0, -drop - 0.1, 1, 0.1], transform=below)


def plain_log_ticks(axis: Any, ratio: float) -> None:
    """Label a logarithmic axis that spans this ratio with plain numbers."""
    ticker = matplotlib("ticker")
    steps = (1,) if ratio > 1e3 else (1, 3) if ratio > 30 else (1, 2, 3, 5)
    even = ticker.MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=2)
    # A narrow range may hold only one of those steps, so it gets linear ticks.
    axis.set_major_locator(even if ratio < 4 else ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def bar_ticks(norm: Any) -> list[float]:
    """Return round values at about even steps along a colour bar."""
    middle = (norm.inverse(np.array([0.5]))[0] - norm.vmin) / (norm.vmax - norm.vmin)
    if not 0.4 < middle < 0.6:
        ticks = np.array(round_values(norm.inverse, 6))
        if norm.vmin < 0 < norm.vmax:  # readers of a net image look for a tick at 0
            ticks[np.abs(norm(ticks) - norm(np.zeros(1))).argmin()] = 0
        return list(ticks)
    locator = matplotlib("ticker").MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3)
    # Rescale, because the locator treats a range of tiny fluxes as an empty one.
    scale = 10 ** np.floor(np.log10(norm.vmax - norm.vmin))
    low, high = norm.vmin / scale, norm.vmax / scale
    ticks = locator.tick_values(low, high)
    return list(ticks[(ticks >= low - 1e-9) & (ticks <= high + 1e-9)] * scale)

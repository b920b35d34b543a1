"""Colour bars: their place, their ticks and their label."""

from typing import Any

import numpy as np

from ._backend import matplotlib
from ._colorscale import Stretch, round_values
from ._display import DisplayImage
from ._text import LITERAL, common_power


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


def plain_log_ticks(axis: Any, ratio: float) -> None:
    """Label a logarithmic axis that spans this ratio with plain numbers."""
    ticker = matplotlib("ticker")
    steps = (1,) if ratio > 1e3 else (1, 3) if ratio > 30 else (1, 2, 3, 5)
    even = ticker.MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=2)
    # A narrow range may hold only one of the steps.
    axis.set_major_locator(even if ratio < 4 else ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def bar_ticks(norm: Any) -> list[float]:
    """Return round values at about even steps along a colour bar."""
    middle = (norm.inverse(np.array([0.5]))[0] - norm.vmin) / (norm.vmax - norm.vmin)
    if not 0.4 < middle < 0.6:
        ticks = np.array(round_values(norm.inverse, 6))
        if norm.vmin < 0 < norm.vmax:  # readers of a net image look for it
            ticks[np.abs(norm(ticks) - norm(np.zeros(1))).argmin()] = 0
        return list(ticks)
    locator = matplotlib("ticker").MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3)
    # The locator takes a range of tiny numbers, such as fluxes, for none.
    scale = 10 ** np.floor(np.log10(norm.vmax - norm.vmin))
    low, high = norm.vmin / scale, norm.vmax / scale
    ticks = locator.tick_values(low, high)
    return list(ticks[(ticks >= low - 1e-9) & (ticks <= high + 1e-9)] * scale)

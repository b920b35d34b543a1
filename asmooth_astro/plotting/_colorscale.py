"""The user's choice of limits, stretch and colour map, as matplotlib takes them."""

import difflib
from numbers import Real
from typing import Any

import numpy as np
from astropy import units as u

from .._errors import InputError
from .._inputs.parameters import one_of
from ._axes import matplotlib
from ._stretch import Stretch, round_values

STRETCHES = ("asinh", "linear", "sqrt", "log")

Limits = tuple[float | None, float | None]


def colour_map(cmap: Any) -> Any:
    """Return a colour map, given as one or by its name."""
    known = matplotlib("pyplot").colormaps
    if isinstance(cmap, matplotlib("colors").Colormap):
        return cmap
    if isinstance(cmap, str) and cmap in known:
        return known[cmap]
    near = difflib.get_close_matches(str(cmap), list(known), 3)
    raise InputError(
        f"cmap {cmap!r} is not one of matplotlib's colour maps; try "
        + " or ".join(near or ["inferno", "viridis", "gray_r"])
    )


def parse_limits(limits: Any, unit: Any) -> Limits:
    """Return the two ends of the colour bar in the image's unit; None is automatic."""
    if limits is None:
        return None, None
    is_list = isinstance(limits, list | tuple | np.ndarray) and np.iterable(limits)
    if not is_list or len(limits) != 2:
        raise InputError(f"limits must be two values, low then high, not {limits!r}")
    low, high = (_limit(one, unit) for one in limits)
    if low is not None and high is not None and low >= high:
        raise InputError(
            f"limits must rise, but {low:g} is not below {high:g}; give the low one "
            "first"
        )
    return low, high


def _limit(value: Any, unit: Any) -> float | None:
    if isinstance(value, u.Quantity) and value.isscalar:
        if not value.unit.is_equivalent(unit or u.one):
            raise InputError(
                f"limits are in {value.unit}, which is not the unit of what is drawn "
                f"({str(unit or '') or 'it has none'}); convert them, or give numbers"
            )
        value = value.to_value(unit or u.one)
    if value is not None and not (
        isinstance(value, Real) and np.isfinite(float(value))
    ):
        raise InputError(f"limits must be finite numbers, not {value!r}")
    return None if value is None else float(value)


def check_stretch(stretch: Any) -> None:
    """Refuse what is neither the name of a stretch nor one of astropy's."""
    from astropy.visualization import BaseStretch

    if not isinstance(stretch, BaseStretch):
        one_of(stretch, "stretch", STRETCHES)


def image_norm(suited: Stretch, shown: np.ndarray, limits: Limits, stretch: Any) -> Any:
    """Return the ``ImageNormalize``; ``suited`` supplies what the user left open."""
    from astropy import visualization

    check_stretch(stretch)
    low, high = _ends(suited, shown, limits, is_log=stretch == "log")
    if stretch == "asinh":
        # It is linear from the low end to beyond the sky, whose ripples so stay dark.
        knee = max(suited.width, abs(suited.sky - low))
        stretch = visualization.AsinhStretch(min(max(knee / (high - low), 1e-4), 1))
    elif stretch == "log":  # a true logarithm if there is one, and otherwise DS9's
        stretch = visualization.LogStretch(high / low - 1 if low > 0 else 1000)
    elif isinstance(stretch, str):
        stretch = getattr(visualization, f"{stretch.capitalize()}Stretch")()
    return visualization.ImageNormalize(vmin=low, vmax=high, stretch=stretch)


def _ends(
    suited: Stretch, shown: np.ndarray, limits: Limits, is_log: bool
) -> tuple[float, float]:
    low, high = limits
    least, most = shown.min(), shown.max()
    if (low is not None and low >= most and (high is None or low > most)) or (
        high is not None and high <= least and (low is None or high < least)
    ):
        raise InputError(
            f"the limits leave the panel in one colour, as it runs from {least:.4g} to "
            f"{most:.4g}; choose limits in that range"
        )
    if high is None:
        high = suited.high if low is None or low < suited.high else most
    if low is None:
        low = suited.low if suited.low < high else least
        if is_log and low <= 0 < high:
            low = min(max(suited.sky, suited.width) / 2, high / 10)
    return float(low), float(high)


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

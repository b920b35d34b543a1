"""How values become colours: the limits, the stretch and the colour map."""

import difflib
import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
from astropy import units as u

from .._errors import InputError
from .._parameters import one_of
from .._types import UnitOrNone
from ._backend import ColormapLike, StretchLike, matplotlib
from ._crop import is_list

# With this width, an asinh is a straight line over the range of a hardness ratio.
_LINEAR = 1e3
STRETCHES = ("asinh", "linear", "sqrt", "log")

#: A pair of values or of quantities, either of which may be None.
LimitsLike: TypeAlias = Any
Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class Stretch:
    """An asinh stretch: linear within ``width`` of the sky, logarithmic beyond."""

    low: float
    sky: float
    high: float
    width: float

    @classmethod
    def of(cls, values: np.ndarray, quiet: np.ndarray | None = None) -> Self:
        """Choose the stretch that shows both the faint sky and the cores.

        ``quiet`` is those of the values that belong to no source, if that is known.
        Their ripples get only the darkest colours, so as not to look like structure.
        """
        if not values.size:
            return cls(0, 0, 1, 1)
        ranks = 0, 0.5, 15, 60, 99.9, 100
        least, low, sky, middle, high, most = np.percentile(values, ranks)
        if most - least <= 1e-6 * abs(sky):  # constant, but for rounding
            margin = abs(sky) / 2 or 1
            return cls(sky - margin if sky else 0, sky, sky + margin, 10 * margin)
        # A few sharp peaks may saturate, but must not leave the rest in the dark.
        rise = max(math.sqrt((high - sky) * (most - sky)), (most - sky) / 100)
        rise = min(rise, 30 * (high - sky)) if high - sky > 1e-4 * rise else rise
        fall = sky - low if low < sky or rise else sky - least
        ripple = 0
        if quiet is not None and quiet.size:
            ripple = np.ptp(np.percentile(quiet, [15, 85]))
        width = max(middle - sky, (rise + fall) / 1000, fall / 2, 3 * ripple)
        # The sky is a little above black, so that what is fainter can be seen.
        floor = sky - max(min(sky - least, 2 * fall), width / 2)
        floor = max(floor, 0) if least >= 0 else floor
        return cls(floor, sky, sky + max(rise, 15 * ripple), width)

    @classmethod
    def of_hardness(cls, values: np.ndarray, error: float) -> Self:
        """Choose a linear range within ±1, so wide that noise gets no strong colour."""
        if not values.size:
            return cls(-1, -1, 1, _LINEAR)
        low, middle, high = np.percentile(values.clip(-1, 1), [0.1, 50, 99.9])
        margin = max(4 * error, 0.1)
        low = max(min(low, middle - margin), -1)
        high = min(max(high, middle + margin), 1)
        return cls(low, low, high, _LINEAR)

    @property
    def knee(self) -> float:
        """How far above ``low`` the asinh bends: beyond the sky and its ripples."""
        return max(self.width, abs(self.sky - self.low))

    def value_at(self, share: np.ndarray) -> np.ndarray:
        """Return the values that lie at some shares of the default colour bar."""
        top = np.arcsinh((self.high - self.low) / self.knee)
        return self.low + self.knee * np.sinh(share * top)


def roundest(low: float, aim: float, high: float) -> float:
    """Return the number with the fewest digits in a range, and nearest ``aim``."""
    if low <= 0 <= high:
        return 0.0
    first = math.ceil(math.log10(abs(aim)))
    for power in range(first, first - 17, -1):
        for unit in (10.0**power, 5 * 10.0 ** (power - 1), 2 * 10.0 ** (power - 1)):
            if low <= (value := round(aim / unit) * unit) <= high:
                return value
    return aim


def colour_map(cmap: ColormapLike) -> ColormapLike:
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


def parse_limits(limits: LimitsLike, unit: UnitOrNone) -> Limits:
    """Return the two ends of the colour bar in the image's unit; None is automatic."""
    if limits is None:
        return None, None
    if not is_list(limits) or len(limits) != 2:
        raise InputError(f"limits must be two values, low then high, not {limits!r}")
    low, high = (_limit(one, unit) for one in limits)
    if low is not None and high is not None and low >= high:
        raise InputError(
            f"limits must rise, but {low:g} is not below {high:g}; swap them"
        )
    return low, high


def _limit(value: Any, unit: UnitOrNone) -> float | None:
    if value is None:
        return None
    if isinstance(value, u.Quantity) and value.isscalar:
        if not value.unit.is_equivalent(unit or u.one):
            raise InputError(
                f"limits are in {value.unit}, which is not the unit of what is drawn "
                f"({str(unit or '') or 'it has none'}); convert them, or give numbers"
            )
        value = value.to_value(unit or u.one)
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"limits must be finite numbers, not {value!r}")
    return float(value)


def image_norm(suited: Stretch, shown: np.ndarray, limits: Limits, stretch: Any) -> Any:
    """Return the ``ImageNormalize``; a limit that is None comes from ``suited``."""
    from astropy.visualization import ImageNormalize

    low, high = limits
    least, most = shown.min(initial=np.inf), shown.max(initial=-np.inf)
    is_above = low is not None and low >= most and (high is None or low > most)
    is_below = high is not None and high <= least and (low is None or high < least)
    if is_above or is_below:
        raise InputError(
            f"the limits leave the panel in one colour, as it runs from {least:.4g} to "
            f"{most:.4g}; choose limits in that range"
        )
    if high is None:
        high = suited.high if low is None or low < suited.high else most
    if low is None:
        low = suited.low if suited.low < high else least
        if stretch == "log" and low <= 0 < suited.sky / 10 < least:
            low = least  # the sky is well above 0, so all of it can be shown
        elif stretch == "log" and low <= 0 < high:
            low = min(max(suited.sky, suited.width) / 2, high / 10)
    curve = curve_of(stretch, low, high, replace(suited, low=low).knee)
    return ImageNormalize(vmin=float(low), vmax=float(high), stretch=curve)


def curve_of(stretch: StretchLike, low: float, high: float, knee: float) -> StretchLike:
    """Return astropy's stretch of that name; an asinh bends ``knee`` above ``low``."""
    from astropy.visualization import BaseStretch, simple_norm

    if isinstance(stretch, BaseStretch):
        return stretch
    one_of(stretch, "stretch", STRETCHES)
    bend = min(max(knee / (high - low), 1e-4), 1)
    # The logarithm is DS9's log(1000 x + 1) if the low limit is not positive. Without
    # the last factor a pixel of 0 would be log(0), and NumPy would warn.
    rise = (high / low - 1 if low > 0 else 1000) * 1.0000001
    return simple_norm([0, 1], stretch, asinh_a=bend, log_a=rise).stretch

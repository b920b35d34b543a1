"""Choosing events by the values in their columns."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from astropy import units as u

from .._errors import InputError, one_line

#: For each column: a value, a range ``(low, high)``, or a list of these.
Where = Mapping[str, Any]

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Sieve(Protocol):
    """A test that events must pass to be counted."""

    @property
    def columns(self) -> Sequence[str]:
        """The names of the columns that it reads."""

    def passes(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Tell which events pass, given a chunk of each of those columns."""


class Ranges(NamedTuple):
    """The values of a column, or of an image's axis, that lie in any of some ranges."""

    name: str
    ranges: list[tuple[float, float]]

    @property
    def columns(self) -> Sequence[str]:
        """The one column that is tested."""
        return [self.name.upper()]

    def passes(self, values: Sequence[np.ndarray], closed: bool = True) -> np.ndarray:
        """Test values; a range includes its upper end only if ``closed``."""
        (column,) = values
        inside = np.zeros(column.shape, bool)
        with np.errstate(over="ignore"):  # 0.3 must mean what it means in the column
            ranges = np.array(self.ranges, dtype=column.dtype)
        for low, high in ranges:
            below = column <= high if closed or low == high else column < high
            inside |= (column >= low) & below
        return inside

    def __str__(self) -> str:
        def text(end: float) -> str:
            return "" if math.isinf(end) else str(end).removesuffix(".0")

        ranges = (
            text(low) if low == high else f"{text(low)}:{text(high)}"
            for low, high in self.ranges
        )
        return f"{self.name}={','.join(ranges)}"


def parse_number(text: str, default: float) -> float:
    """Parse a finite number, or give the default for blank text."""
    if not text.strip():
        return default
    if not _NUMBER.fullmatch(text.strip()) or abs(float(text)) > 1e300:
        raise InputError(f"{text!r} is not a finite number; write numbers with no unit")
    return _exactly(int(text)) if text.strip().lstrip("+-").isdigit() else float(text)


def _exactly(value: Any) -> float:
    """Return a float, or else an integer of up to 64 bits that no float could hold."""
    is_long = isinstance(value, int | np.integer) and 2**53 < abs(int(value)) < 2**64
    return int(value) if is_long else float(value)


def parse_range(text: str) -> tuple[float, float]:
    """Parse a number or ``low:high``, in which an end that is left out is infinite."""
    ends = text.split(":")
    if len(ends) > 2 or not text.strip():
        raise InputError(f"{text!r} is not a range; write low:high")
    low, high = parse_number(ends[0], -math.inf), parse_number(ends[-1], math.inf)
    if low > high:
        raise InputError(f"the range {text} runs backwards; put its lower end first")
    return low, high


def parse_where(conditions: Iterable[str]) -> Where:
    """Parse conditions such as ``GRADE=0,2:4`` into what ``where`` takes."""
    where = {}
    for text in conditions:
        name, sign, values = (part.strip() for part in text.partition("="))
        if not (name and sign) or name[-1] in "<>!":
            raise InputError(
                f"{text!r} is not a condition such as FLAG=0 or GRADE=0,2:4"
            )
        if name.upper() in where:
            raise InputError(
                f"there are two conditions on {name}; give one, with commas between "
                "the values and ranges to keep"
            )
        where[name.upper()] = [parse_range(one) for one in values.split(",")]
    return where


def as_ranges(name: str, wanted: Any, unit: u.UnitBase) -> Ranges:
    """Parse one entry of ``where``, for a column that is in this unit."""

    def number(value: Any) -> float:
        if isinstance(value, str | bytes) or np.ndim(value):
            raise TypeError
        if not isinstance(value, u.Quantity):
            return _exactly(value)
        # 1.001 keV would be 1000.9999999999999 eV.
        return float(
            value.value if value.unit == unit else f"{value.to_value(unit):.15g}"
        )

    def ends(item: Any) -> tuple[float, float]:
        if not isinstance(item, tuple):
            return number(item), number(item)
        low, high = item
        low = -math.inf if low is None else number(low)
        return low, math.inf if high is None else number(high)

    # An array with a unit is not a list of values: it looks too much like a band.
    is_array = type(wanted) is np.ndarray and wanted.ndim == 1
    is_list = is_array or isinstance(wanted, list | set | range)
    try:
        ranges = [ends(item) for item in (wanted if is_list else [wanted])]
    except u.UnitsError:
        held = f"is in {unit}" if unit != u.one else "states no unit"
        raise InputError(
            f"where[{name!r}] has a unit that does not suit the column, which {held}; "
            "give plain numbers"
        ) from None
    except (TypeError, ValueError):
        ranges = []
    if not ranges or not all(low <= high for low, high in ranges):
        raise InputError(
            f"where[{name!r}] must be a number, a range (low, high) with None for an "
            f"open end, or a list of these, not {one_line(repr(wanted))}"
        )
    return Ranges(name.upper(), ranges)

"""Values such as -32768, which stand for missing pixels where no ``BLANK`` says so."""

import re

import numpy as np

from .._engine.arrays import Bools, sample_rows

_SAMPLE = 10_000  # pixels
# The lowest integers of 16 and 32 bits, and all that begin with two nines.
_CUSTOMARY = re.compile(r"-(3276[78]|2147483\d{3})\.0+|-99+\.(0+|9+0*|99.*)|9{4,}\.0+")
_HUGE = 0.99e20  # as are 1e30 and the largest float
# How far the sky's noise reaches below its level, and how much lower a fill value must
# be. The unit of both is the typical difference between neighbouring pixels.
_SKY, _DEEP = 10, 100
_MOST_VALUES = 8


def find_fill_values(image: np.ndarray, usable: Bools) -> Bools | None:
    """Return the usable pixels whose values stand far apart from all the others."""
    found = None
    for _ in range(_MOST_VALUES):
        where = bool(usable.all()) or usable
        if not usable.any() or (fill := _outermost(image, usable, where)) is None:
            break
        found, usable = fill if found is None else found | fill, usable & ~fill
    return found


def _outermost(image: np.ndarray, usable: Bools, where: Bools | bool) -> Bools | None:
    """Return the pixels of the lowest or the highest value, if it is a fill value."""
    some = image.flat[np.argmax(usable)]
    low, high = (float(f(image, where=where, initial=some)) for f in (np.min, np.max))
    for value in low, high:
        if abs(value) > _HUGE or _CUSTOMARY.fullmatch(f"{value:.3f}"):
            fill = usable & (image == value)
            if _stands_apart(value, image[usable & ~fill].astype(float)):
                return fill
    return _far_below(image, usable, low) if low < 0 else None


def _stands_apart(value: float, others: np.ndarray) -> bool:
    """Say whether a customary fill value is no part of the range of the others."""
    if not others.size:
        return value < 0
    if value < -_HUGE or value > 0:  # a unit may be small, or a star bright
        gap = 1e6 if abs(value) > _HUGE else 10
        return bool(abs(value) > gap * np.percentile(np.abs(others), 100 - (value < 0)))
    step = np.median(np.abs(np.diff(others[:: others.size // _SAMPLE + 1], prepend=0)))
    return bool(others.min() - value > min(3 * step, -value / 4))


def _far_below(image: np.ndarray, usable: Bools, low: float) -> Bools | None:
    """Return the negative pixels that a gap in value separates from a noisy sky."""
    rows = sample_rows(image, _SAMPLE)
    values = image[rows][usable[rows]].astype(float)
    steps = np.diff(values)
    values, steps = values[1:][steps != 0], steps[steps != 0]
    if steps.size < 100 or np.mean((steps[1:] > 0) != (steps[:-1] > 0)) < 0.4:
        return None  # a model has no noise to judge by
    level, step = np.median(values), np.median(np.abs(steps))
    deep = min(level - _DEEP * step, -3 * _SKY * step)
    if low > deep:
        return None
    below = usable & (image < min(level, 0) - _SKY * step)
    found = np.unique(image[below])
    # A real shadow is noisy and has many values, so keep it unless it is far too deep.
    is_few = found.size <= _MOST_VALUES or np.ptp(found) < step
    is_few |= found[-1] < level - 10 * _DEEP * step
    return below if is_few and found[-1] <= deep else None

"""Pixels that are not sky: fill values, areas that were filtered away, and padding."""

import re
from contextlib import suppress
from functools import partial

import numpy as np

from .._engine.arrays import Bools, Window, sample_rows
from .._errors import InputError, each_warning_once
from .._io.subspace import sky_filters
from .._io.zeros import FEWEST_PIXELS, RARE, wide_areas
from .._regions.ciao import parse_ciao
from .._regions.footprints import Footprints
from .._regions.masks import areas_of, net_of
from .cells import dilate
from .image import InputImage

_SAMPLE = 10_000  # pixels
# The lowest integers of 16 and 32 bits, and all that begin with two nines.
_CUSTOMARY = re.compile(r"-(3276[78]|2147483\d{3})\.0+|-99+\.(0+|9+0*|99.*)|9{4,}\.0+")
_HUGE = 0.99e20  # as are 1e30 and the largest float
# How far the sky's noise reaches below its level, and how much lower a fill value must
# be. The unit of both is the typical difference between neighbouring pixels.
_SKY, _DEEP = 10, 100
_MOST_VALUES = 8
# An empty area counts as cut out if it was expected to hold this many counts.
_EXPECTED = 7
_NEXT_TO_NONE = 0.01  # pixels of data for each zero
_EDGE_SAMPLE = 200_000  # pixels
_INWARDS = np.arange(1, 9)  # pixels from the edge of the data
# The data may be 0 by chance in this share of its pixels if it is negative too, as
# whole numbers around a sky of 0 are. Photons never are, so their zeros must be rare.
_COMMON = 0.6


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


def filtered_away(
    values: np.ndarray, usable: Bools, grid: InputImage, window: Window | None = None
) -> Bools | None:
    """Return the usable zeros in the areas that the header of ``grid`` rules out.

    A header also keeps the holes that ``dmfilth`` has filled, or another observation
    has covered, so only areas that are indeed empty count.
    """
    cut = _ruled_out(grid, values.shape, window)
    if cut is None or not (cut := cut & usable).any():
        return None
    from scipy import ndimage

    labels, n = ndimage.label(cut)
    hits = (values != 0) & usable
    # The pixels on an area's edge lie partly outside it, and may hold counts.
    inner = cut & ~dilate(usable & ~cut, 1.5)
    has_inner = np.bincount(labels[inner], minlength=n + 1) > 0
    judged = inner | (cut & ~has_inner[labels])
    is_empty = np.bincount(labels[judged & hits], minlength=n + 1) == 0
    expected = np.bincount(labels[judged], minlength=n + 1) * hits.sum() / usable.sum()
    # If most areas were filled in, the small empty ones are probably empty by chance.
    is_small = expected < _EXPECTED
    in_small = np.count_nonzero(is_small[labels[judged & hits]])
    if in_small > expected[is_small].sum() / 2 or np.mean(is_empty[1:]) < 0.5:
        is_empty &= ~is_small
    cut &= is_empty[labels] & ~hits
    return cut if cut.any() else None


def _ruled_out(
    grid: InputImage, part: tuple[int, ...], window: Window | None
) -> Bools | None:
    """Return the pixels of a window whose centres fail a filter on sky pixels."""
    if (header := grid.header) is None or not (filters := sky_filters(header)):
        return None
    y, x = (side.start for side in window) if window else (0, 0)
    shape = y + part[0], x + part[1]

    def inside(text: str) -> Bools:
        terms = [*filter(None, parse_ciao(text.lower(), "DSVAL").terms)]
        shapes = Footprints(areas_of(terms), shape, grid.wcs, header)
        return net_of(terms, partial(shapes.paint, y=y, x=x), part)

    kept = np.full(part, True)
    for keys in filter(None, filters):
        # A filter that cannot be read tells nothing, and holes are still looked for.
        with suppress(InputError), each_warning_once(shown=False):
            texts = {str(header[key]) for key in keys}
            kept &= np.logical_or.reduce([inside(text) for text in texts])
    return ~kept


def find_padding(
    image: np.ndarray, usable: Bools, is_padded: bool = False
) -> Bools | None:
    """Return the usable pixels in wide areas or gaps of exact zeros, if there are any.

    Zeros are real if the data fades or thins out into them, or has no noise. A tile may
    hold too little data to tell, so it is told if its mosaic ``is_padded`` elsewhere.
    """
    zero = image == 0
    zero &= usable
    if np.count_nonzero(zero) < FEWEST_PIXELS:
        return None
    data = usable & ~zero
    if is_padded and np.count_nonzero(data) < _NEXT_TO_NONE * np.count_nonzero(zero):
        return zero
    after_zero = _strips(image, zero, data, usable)
    chance = np.mean(after_zero == 0) if after_zero.size else float(not is_padded)
    if chance > (_COMMON if np.any(after_zero < 0) else RARE):
        return None
    padding = wide_areas(zero, float(chance))
    if not padding.any():
        return None
    is_padded = is_padded or _is_cut_off(_strips(image, padding, data, usable))
    return padding if is_padded else None


def _strips(image: np.ndarray, empty: Bools, data: Bools, usable: Bools) -> np.ndarray:
    """Return short rows of pixels that lead from ``empty`` areas into ``data``."""
    found = []
    for turn in range(4):
        rows = sample_rows(image, _EDGE_SAMPLE)
        values, before, after, known = (
            np.rot90(one, turn)[rows] for one in (image, empty, data, usable)
        )
        room = max(values.shape[1] - len(_INWARDS) - 1, 0)
        y, x = np.nonzero(before[:, :room] & after[:, 1 : room + 1])
        step = 1 + y.size // 1000
        index = y[::step, None], x[::step, None] + 1 + _INWARDS
        found.append(values[index][known[index].all(axis=1)])
    return np.concatenate(found, dtype=float)


def _is_cut_off(strips: np.ndarray) -> bool:
    """Say whether data that borders on zeros is noisy, and as strong as further in."""
    if not strips.size:
        return False
    first, last = np.abs(strips[:, [0, -1]]).T
    is_noisy = np.mean(np.diff(strips) != 0) > 0.2
    return bool(is_noisy and np.mean(first < last / 3) < 0.5)

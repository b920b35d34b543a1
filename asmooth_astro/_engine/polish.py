"""The polish: smooth an image along its own contours, until the counts object.

Selection asks whether a place is brighter than its background, not whether its detail
is real. So the multiscale image is smoothed further, at doubling widths, by a guided
filter (He, Sun & Tang 2013). ``docs/method.rst`` defines the steps. This module holds
what is settled before the first one, for both `plain_polish` and `fast.polishing`.
"""

import math
from typing import NamedTuple

import numpy as np

from .arrays import Bools, EngineArrays, Floats, Singles, sample_rows
from .fast.compiled.core import find_islands
from .fast.pool import Pool
from .fast.pyramid import over_bands
from .frame import Options

#: A slope is halved where the guide varies by this many times the noise's variance.
SLOPE_NOISE = 3.0
#: A guide's variance below this share of its square is only rounding.
SLOPE_ROUNDING = 1e-12
#: What a step takes from a place is given back over this many times its width.
RETURN_WIDTH = 3
#: On a compact source, the squared significance of a peak counts this much more.
COMPACT_BONUS = 3.0

# A pixel is on a compact source if σ is at least so many times its own on all four
# sides, at a distance of so many times its own. Its own counts as at least a pixel.
_COMPACT_CONTRAST, _COMPACT_REACH = 4, 3
_SAMPLE = 50_000  # pixels
_ALL = slice(None)
_AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]).T


class Baseline(NamedTuple):
    """The guide is a geometric mean of ``max(rate - zero, floor)``."""

    zero: float
    floor: float


class Track(NamedTuple):
    """An image that is polished in place, and its exposure; None if that is even."""

    image: Floats
    exposure: Floats | None


def widths(largest_scale: float) -> list[int]:
    """Return the widths of the steps: 1, 2, 4... up to the largest σ."""
    return [1 << k for k in range(math.floor(math.log2(largest_scale)) + 1)]


def variance_of(arrays: EngineArrays, image: Floats, rows: slice = _ALL) -> Floats:
    """Return the given variance, or else the counts that the image expects."""
    if arrays.variance is not None:
        return arrays.variance[rows]
    known = 0 if arrays.subtract is None else arrays.subtract[rows]
    return np.maximum(image[rows] + known, 0)


def baseline_of(arrays: EngineArrays, image: Floats) -> Baseline | None:
    """Measure the baseline on a multiscale image; None if that holds nothing."""
    is_counts = arrays.variance is None and arrays.subtract is None
    for rows in sample_rows(image, _SAMPLE), _ALL:
        usable = arrays.usable[rows]
        exposure = arrays.depth[rows][usable]
        rate = image[rows][usable] / exposure
        if is_counts:
            sizes = rate
        else:
            sizes = np.sqrt(variance_of(arrays, image, rows)[usable]) / exposure
        if (sizes > 0).any():
            half = float(np.median(sizes[sizes > 0])) / 2
            if is_counts:
                return Baseline(0.0, half)
            return Baseline(float(np.percentile(rate, 5)) - half, half / 50)
    return None


def find_sources(
    arrays: EngineArrays,
    image: Floats,
    scale: Singles,
    layers: tuple[float, float],
    options: Options,
    pool: Pool,
) -> tuple[Bools, Bools]:
    """Return the pixels to polish, and those of compact sources.

    The first are the usable ones, less those that are significant all by themselves.
    ``layers`` are the first and the last σ of the map.
    """
    usable, compact = np.empty(scale.shape, bool), np.empty(scale.shape, np.uint8)
    limits = *layers, _COMPACT_REACH, _COMPACT_CONTRAST

    def find(top: int, bottom: int) -> None:
        usable[top:bottom], compact[top:bottom] = arrays.usable[top:bottom], 0
        alone = np.zeros((bottom - top, scale.shape[1]), np.uint8)
        find_islands(alone, compact, scale, *limits, top, bottom)
        y, x = np.divmod(np.flatnonzero(alone.view(bool)), scale.shape[1])
        stands_out = _stands_out(arrays, image, y + top, x, options)
        usable[y[stands_out] + top, x[stands_out]] = False

    over_bands(pool, scale.shape, find, 0.2)
    return usable, compact.view(bool)


def _stands_out(
    arrays: EngineArrays, image: Floats, y: np.ndarray, x: np.ndarray, options: Options
) -> Bools:
    """Say which pixels differ significantly from the rates of all their neighbours."""
    rows, columns = y[:, None] + _AROUND[0], x[:, None] + _AROUND[1]
    around = rows.clip(0, len(image) - 1), columns.clip(0, image.shape[1] - 1)
    known = (around[0] == rows) & (around[1] == columns) & arrays.usable[around]
    rates = np.zeros(known.shape)
    np.divide(image[around], arrays.depth[around], out=rates, where=known)
    counts, exposure = arrays.counts[y, x], arrays.depth[y, x]
    subtracted = 0 if arrays.subtract is None else arrays.subtract[y, x]

    def exceeds(high: Floats, low: Floats) -> Bools:
        variance = high if arrays.variance is None else arrays.variance[y, x]
        return high - low > options.snr_min * np.sqrt(np.maximum(variance, 0))

    most = exposure * rates.max(1, where=known, initial=-np.inf) + subtracted
    least = exposure * rates.min(1, where=known, initial=np.inf) + subtracted
    is_dip = options.two_sided and exceeds(least, counts)
    return exceeds(counts, most) | is_dip

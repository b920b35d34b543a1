"""When selection may skip pixels for a lack of counts, or sum in single precision."""

import math

import numpy as np

from ..arrays import EngineArrays, sample_rows
from ..backgrounds import Background, Ring
from ..frame import Options
from .pool import Pool
from .pyramid import over_rows

_SAMPLE = 250_000  # pixels
# Up to this ratio of a sum to its noise, rounding is under 1% of the noise.
_LARGEST_SNR = 3e4
# Single precision holds this ratio of the largest variance to the least, with a margin.
_WIDEST_RANGE = 1e45


def least_counts(
    arrays: EngineArrays, background: Background, options: Options, pool: Pool
) -> float:
    """Return the counts under the kernel that τ needs to reach the threshold, or 0.

    With no negative value anywhere, eq. 5 gives at most √N. With a variance it gives
    at most √(g·N), where g is the largest ratio of a pixel to its variance.
    """
    variance = arrays.variance
    if (
        options.two_sided
        or (variance is not None and arrays.subtract is not None)
        or (variance is None and options.statistic != "measurement")
        or (not isinstance(background, Ring) and np.min(background.level) < 0)
    ):
        return 0.0

    def largest_ratio(rows: slice) -> float:
        counts = arrays.counts[rows]
        if counts.min() < 0:
            return math.inf
        if variance is None:
            return 1.0
        with np.errstate(all="ignore"):  # 0/0 says nothing, and fmax skips it
            return np.fmax.reduce(counts / variance[rows], None, initial=1e-100)

    ratio = max(over_rows(pool, arrays.counts.shape, largest_ratio))
    return options.threshold**2 * (1 - 4e-6) / float(ratio)


def quiet_area(arrays: EngineArrays, options: Options) -> float:
    """Return the kernel area in which the sky gives a quarter of the counts needed."""
    rows = sample_rows(arrays.counts, _SAMPLE)
    n_hit = int(np.count_nonzero(arrays.counts[rows])) or 1
    return options.threshold**2 / 4 * int(np.count_nonzero(arrays.usable[rows])) / n_hit


def single_area(arrays: EngineArrays, largest: float, pool: Pool) -> float:
    """Return the largest kernel area that may be summed in single precision.

    ``largest`` is the greatest value in the image.
    """
    counts, variance = arrays.counts, arrays.variance
    if variance is None:
        return _LARGEST_SNR**2 / largest if largest else math.inf

    def extremes(rows: slice) -> tuple[float, float, float]:
        part = variance[rows]
        with np.errstate(all="ignore"):  # 0/0 says nothing, and fmax skips it
            brightest = np.fmax.reduce(counts[rows] ** 2 / part, None, initial=1e-100)
        least = part.min() or part[part > 0].min(initial=math.inf)
        return brightest, part.max(), -least

    brightest, most, least = np.max(over_rows(pool, counts.shape, extremes), axis=0)
    return _LARGEST_SNR**2 / brightest if most / _WIDEST_RANGE < -least else 0.0

"""When selection may sum in single precision, which is twice as fast."""

import math

import numpy as np

from ..arrays import EngineArrays
from .pool import Pool
from .pyramid import over_rows

# Up to this ratio of a sum to its noise, rounding is under 1% of the noise.
_LARGEST_SNR = 3e4
# Single precision holds this ratio of the largest variance to the least, with a margin.
_WIDEST_RANGE = 1e45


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

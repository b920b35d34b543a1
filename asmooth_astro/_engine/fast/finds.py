"""The least, median and greatest S/N of the pixels that several threads found."""

import numpy as np

from ..arrays import Singles
from ..frame import Options
from ..sky import Finds, median_at
from .pool import Pool

_MANY = 200_000
# The median is sought between these quantiles of a sample of this size. If it lies
# outside them, all values are searched.
_SAMPLE, _BRACKET = 20_000, (0.48, 0.52)


def summed_up(parts: list[Singles], options: Options, pool: Pool) -> Finds:
    """Sum up the S/N in some arrays, none of which is empty."""
    n_all = sum(part.size for part in parts)
    if n_all < _MANY:
        return _plainly(parts, options)
    sample = np.concatenate([part[:: n_all // _SAMPLE | 1] for part in parts])
    low, high = np.quantile(options.strength(sample), _BRACKET).astype(np.float32)

    def scan(part: Singles) -> tuple[float, float, int, Singles]:
        part = options.strength(part)
        above = part >= low
        n_below = part.size - int(np.count_nonzero(above))
        return part.min(), part.max(), n_below, part[above & (part <= high)]

    least, most, below, inside = zip(
        *pool.worth(2 * n_all).map(scan, parts), strict=True
    )
    middle, n_below = np.concatenate(inside), sum(below)
    if not 0 < n_all // 2 - n_below < middle.size:
        return _plainly(parts, options)
    median = median_at(middle, n_all, n_below)
    return Finds(float(min(least)), median, float(max(most)), n_all)


def _plainly(parts: list[Singles], options: Options) -> Finds:
    return Finds.of(options.strength(np.concatenate(parts))) if parts else Finds()

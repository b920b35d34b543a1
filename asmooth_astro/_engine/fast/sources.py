"""The source layer on the fast path: peaks from one pyramid, and compiled fits.

Each search width is summed on cells that it spans √2 times, or on the pixels. Its ring
is smooth, so that is measured on cells √2 times as wide as the width itself.
"""

import math
from functools import lru_cache, partial

import numpy as np

from ..arrays import EngineArrays, Floats, Singles
from ..sources import SEARCH_WIDTHS, Indices, Peaks, Separation, patch_reach
from . import pyramid
from .compiled.core import Fitter, Rest, Stencil, Strips, turns_of, unbeaten
from .memory import Spares, seldom_used
from .pool import Pool

#: The counts, the exposure, what is subtracted and the variance, on one level.
_Level = list[np.ndarray | None]

# The level on which each of the search widths is summed.
_SHIFTS = 0, 0, 1, 2


def fast_peaks(
    arrays: EngineArrays, photon: float, threshold: float, pool: Pool
) -> Peaks:
    """Find the cells whose ``z`` is significant, and the largest around."""
    fields: _Level = [arrays.counts, arrays.depth, arrays.subtract, arrays.variance]
    levels, shapes = [fields], [arrays.counts.shape]
    for _ in SEARCH_WIDTHS:
        fields = [one if one is None else pyramid.reduced(pool, one) for one in fields]
        levels.append(fields)
        shapes.append(pyramid.shape_at(shapes[-1], 1))
    maps = [seldom_used(shapes[shift], np.float32) for shift in _SHIFTS]
    searches: list[list[tuple]] = [[] for _ in range(max(_SHIFTS) + 1)]
    for k, (width, shift) in enumerate(zip(SEARCH_WIDTHS, _SHIFTS, strict=True)):
        rate, doubt = _ring(levels[k + 1], shapes[k + 1], pool)
        if k > shift:
            rate = pyramid.expanded(pool, rate, shapes[k])
        # The Gaussian has a peak of 2, once binning has added its blur.
        square, blur = (width / 2**shift) ** 2, (1 - 0.25**shift) / 4
        stencil = pyramid.gaussian_stencil(square - blur, 4 * math.pi * square)
        searches[shift].append((maps[k], stencil, rate, doubt, k + 1 - shift))

    def search(shift: int, top: int, bottom: int) -> list[Indices]:
        strips = Strips(levels[shift], top, bottom)
        return [strips.search(photon, threshold, *one) for one in searches[shift]]

    candidates: list[tuple[Indices, ...]] = []
    for shift in range(len(searches)):
        bands = pyramid.over_bands(pool, shapes[shift], partial(search, shift), 30)
        candidates += zip(*bands, strict=True)
    found = []
    for k, (z, shift) in enumerate(zip(maps, _SHIFTS, strict=True)):
        highest = partial(unbeaten, z, z, 0)
        cells = np.concatenate(pool.map(highest, candidates[k]))
        for other in {max(k - 1, 0), min(k + 1, len(maps) - 1)} - {k}:
            cells = unbeaten(z, maps[other], _SHIFTS[other] - shift, cells)
        y, x = (
            np.minimum((one << shift) + (1 << shift) // 2, side - 1)
            for one, side in zip(np.divmod(cells, z.shape[1]), shapes[0], strict=True)
        )
        widths = np.full(len(y), SEARCH_WIDTHS[k])
        found.append((y, x, widths, z.take(cells).astype(float)))
    return Peaks.ranked(found)


def _ring(level: _Level, shape: pyramid.Shape, pool: Pool) -> tuple[Floats, Singles]:
    """Return the net rate in the ring, and what `Strips.search` calls its doubt."""
    rate, doubt = np.empty(shape), np.empty(shape, np.float32)

    def measure(top: int, bottom: int) -> None:
        Strips(level, top, bottom).measure_ring(rate, doubt, _ring_stencil())

    pyramid.over_bands(pool, shape, measure, 15)
    return rate, doubt


@lru_cache
def _ring_stencil() -> Stencil:
    """Return the ring, with a wider hole: cells blur it inwards, onto the source."""
    squares = np.arange(-4.0, 5) ** 2
    r2 = (squares[:, None] + squares - 1.6).clip(0)
    return Stencil(10 / 3 * (np.exp(-r2 / 4) - np.exp(-r2)), np.ones(len(r2)))


def fast_separate(
    rests: list[EngineArrays], peaks: Peaks, photon: float, threshold: float, pool: Pool
) -> Separation:
    """Do as `plain_separate` does. Patches that do not overlap are fitted at once."""
    found, images = Separation.blank(peaks, len(rests)), tuple(map(Rest, rests))
    fitters = Spares(partial(Fitter, photon, threshold))

    def fit(rows: Indices) -> None:
        fitter = fitters.take()
        fitter.separate(images, found, rows)
        fitters.give_back(fitter)

    reach = np.array([patch_reach(width) for width in SEARCH_WIDTHS], np.intp)
    reach = reach[np.searchsorted(SEARCH_WIDTHS, peaks.width)]
    turns = turns_of(peaks.y, peaks.x, reach, rests[0].counts.shape)
    order = np.lexsort((reach, turns))
    for rows in np.split(order, np.flatnonzero(np.diff(turns[order])) + 1):
        n_batches = min(len(rows), max(len(rows) // 32, 2 * pool.workers))
        batches = [rows[start::n_batches].copy() for start in range(n_batches)]
        pool.worth(200 * float(np.sum(reach[rows] ** 2))).map(fit, batches)
    return found

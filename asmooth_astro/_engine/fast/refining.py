"""The multiscale pedestal on the fast path.

Each rung works on cells about as wide as its Gaussian, and only on the blocks of them
that have a resolved pixel nearby.
"""

import math
from functools import lru_cache

import numpy as np

from ..arrays import EngineArrays, Floats, Singles
from ..pedestal import SHARE_GAIN, SHARE_WIDTH, Rung, gaussian_profile
from .compiled.core import BLOCK_SIDE, TALLY_SHIFT, Pixels, Refinement, Stencil
from .memory import seldom_used
from .pool import Pool
from .pyramid import expanded, over_bands, shape_at


def refined(
    arrays: EngineArrays,
    scale: Singles,
    exposures: list[np.ndarray],
    rate: Floats,
    shift: int,
    rungs: list[Rung],
    pool: Pool,
) -> Floats:
    """Bring a rate from this level's cells to the pixels, refining it on the way.

    ``exposures`` has the exposure of every level, up to the one after ``shift``.
    """
    levels = [min(max(math.floor(math.log2(rung.width)), 0), shift) for rung in rungs]
    if rungs:
        limits = np.array([rung.limit for rung in rungs])
        tallied = limits[np.array(levels) >= TALLY_SHIFT]
        pixels = Pixels(arrays.counts, arrays.depth, scale, rungs[0].first, tallied)
        cells = shape_at(scale.shape, TALLY_SHIFT)
        over_bands(pool, cells, pixels.tally, 2 * 4**TALLY_SHIFT)
    for level in range(shift, -1, -1):
        if level < shift:
            rate = expanded(pool, rate, shape_at(scale.shape, level))
        n_blocks = (-(-side // BLOCK_SIDE) for side in rate.shape)
        room = seldom_used((*n_blocks, BLOCK_SIDE, BLOCK_SIDE))
        for index, (width, limit, _) in enumerate(rungs):
            if levels[index] != level:
                continue
            maps = pixels, rate, exposures[level + 1]
            tally = index if level >= TALLY_SHIFT else -1
            blurs = _gaussian(width, level), _gaussian(SHARE_WIDTH * width, level + 1)
            step = Refinement(*maps, level, limit, tally, SHARE_GAIN, *blurs)
            _take(step, room, 10 * rate.size + scale.size * (level < TALLY_SHIFT), pool)
    return rate


def _take(step: Refinement, room: Floats, cost: float, pool: Pool) -> None:
    """Apply one refinement to the rate; ``room`` is scratch space for its blocks."""
    rows = range(len(room))
    pool = pool.worth(cost)
    boxes = pool.map(lambda i: step.find_changes(i * BLOCK_SIDE, room[i]), rows)
    changed = [i for i in rows if len(boxes[i])]
    pool = pool.worth(sum(map(len, boxes)) * BLOCK_SIDE**2)
    pool.map(lambda i: step.apply(boxes[i], room[i]), changed)


@lru_cache(maxsize=128)
def _gaussian(width: float, shift: int) -> Stencil:
    """Return the Gaussian that binning and interpolation widen to so many pixels."""
    cells = math.sqrt(width**2 / 4**shift - (1 - 0.25**shift) / 3)
    profile = gaussian_profile(cells, 1 << 30)
    return Stencil(np.ones((profile.size, profile.size)), profile)

"""The patches of a level on which a step of the polish is worth taking."""

import numpy as np

from ..arrays import Singles
from .compiled.core import PATCH_SHAPE
from .pool import Pool

# Patches are made of square blocks of so many cells.
_BLOCK = 16


def least_scales(scale: Singles, pool: Pool) -> Singles:
    """Return the least positive σ of each block of pixels, and NaN if it has none."""

    def least(top: int) -> np.ndarray:
        # Positive floats sort as their bits do, and 0 wraps round to the very end.
        bits = scale[top : top + 8 * _BLOCK].view(np.uint32) - np.uint32(1)
        rows = [bits[y : y + _BLOCK].min(0) for y in range(0, len(bits), _BLOCK)]
        return np.minimum.reduceat(rows, range(0, scale.shape[1], _BLOCK), 1)

    bands = pool.worth(scale.size).map(least, range(0, len(scale), 8 * _BLOCK))
    return np.concatenate(bands).view(np.float32)


def patches_around(flags: np.ndarray, shift: int) -> np.ndarray:
    """Cover the flagged blocks of pixels, and a block of cells around them.

    Return a row for each patch: its number, and the first row, first column, height and
    width of its cells on this level. No two share a cell of the grid `PATCH_SHAPE`.
    """
    for axis in (0, 1):
        starts = range(0, flags.shape[axis], 1 << shift)
        own = np.moveaxis(np.logical_or.reduceat(flags, starts, axis), axis, 0)
        near = own.copy()
        near[1:] |= own[:-1]
        near[:-1] |= own[1:]
        flags = np.moveaxis(near, 0, axis)
    height, width = (side // _BLOCK for side in PATCH_SHAPE)
    grid = np.zeros(
        (-(-len(flags) // height), height, -(-flags.shape[1] // width), width), bool
    )
    grid.reshape(len(grid) * height, -1)[: len(flags), : flags.shape[1]] = flags
    y, x = np.nonzero(grid.any((1, 3)))
    rows, columns = (np.asarray(grid[y, :, x].any(axis)) for axis in (2, 1))
    top, left = rows.argmax(1), columns.argmax(1)
    bottom, right = height - rows[:, ::-1].argmax(1), width - columns[:, ::-1].argmax(1)
    boxes = y * height + top, x * width + left, bottom - top, right - left
    return np.stack(
        [np.arange(len(y)), *(_BLOCK * one for one in boxes)], 1, dtype=np.intp
    )

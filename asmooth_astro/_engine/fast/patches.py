"""The patches of a level on which a step of the polish is worth taking."""

import numpy as np

from ..arrays import Bools, Singles
from .compiled.core import PATCH_SHAPE
from .pool import Pool
from .pyramid import Shape

# Patches are made of square blocks of so many cells.
_BLOCK = 8
_BAND = 16 * _BLOCK  # rows


def least_scales(scale: Singles, pool: Pool) -> Singles:
    """Return the least positive σ of each block of pixels, and NaN if it has none."""

    def least(top: int) -> np.ndarray:
        # Positive floats sort as their bits do, and 0 wraps round to the very end.
        bits = scale[top : top + _BAND].view(np.uint32) - np.uint32(1)
        return _joined(np.minimum, _joined(np.minimum, bits, _BLOCK), _BLOCK)

    bands = pool.worth(scale.size).map(least, range(0, len(scale), _BAND))
    return np.concatenate(bands).view(np.float32)


def halved_scales(least: Singles) -> Singles:
    """Return the least σ of the blocks of the next level."""
    return _joined(np.fmin, _joined(np.fmin, least, 2), 2)


def patches_around(flags: Bools, shape: Shape, margin: int) -> np.ndarray:
    """Cover the flagged blocks of a level of this shape, and so many cells around them.

    Return a row for each patch: its number, its first row and column, its height and
    its width. Each lies in a box of its own on a grid of ``PATCH_SHAPE``.
    """
    for _ in range(2):
        flags = flags.T.copy()
        for _ in range(margin // _BLOCK):
            flags[1:] |= flags[:-1]
            flags[:-1] |= flags[1:]
    height, width = (side // _BLOCK for side in PATCH_SHAPE)
    flags = np.pad(flags, [(0, -len(flags) % height), (0, -flags.shape[1] % width)])
    grid = flags.reshape(len(flags) // height, height, -1, width)
    rows, columns = np.asarray(grid.any(3)), np.asarray(grid.any(1))
    y, x = np.nonzero(columns.any(2))
    rows, columns = rows[y, :, x], columns[y, x]
    starts = y * height + rows.argmax(1), x * width + columns.argmax(1)
    ends = (
        (y + 1) * height - rows[:, ::-1].argmax(1),
        (x + 1) * width - columns[:, ::-1].argmax(1),
    )
    first = _BLOCK * np.transpose(starts)
    sides = np.minimum(_BLOCK * np.transpose(ends), shape) - first
    return np.ascontiguousarray(np.c_[np.arange(len(y)), first, sides], np.intp)


def _joined(join: np.ufunc, image: np.ndarray, n_rows: int) -> np.ndarray:
    """Join each run of so many rows, and transpose: twice over, that joins blocks."""
    whole = len(image) - len(image) % n_rows
    parts = [join.reduce(image[:whole].reshape(-1, n_rows, image.shape[1]), 1)]
    if whole < len(image):
        parts.append(join.reduce(image[whole:], keepdims=True))
    return np.ascontiguousarray(np.concatenate(parts).T)

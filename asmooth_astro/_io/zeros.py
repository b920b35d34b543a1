"""Areas of zeros, and restoring those that tile compression has turned into noise."""

import math
from contextlib import suppress

import numpy as np
from astropy.io import fits

from .._engine.arrays import Bools
from .._types import HDU

#: The fewest pixels in a wide area of zeros.
FEWEST_PIXELS = 30
#: Up to this chance of being 0, pixels do not join into such an area by accident.
RARE = 0.1
_KEEPS_ZEROS = 2  # SUBTRACTIVE_DITHER_2


def wide_areas(zero: Bools, chance: float) -> Bools:
    """Return the areas that are too large for pixels with this chance of being 0."""
    from scipy import ndimage

    if chance > RARE:
        # Chance joins such zeros into long chains, but fills no square or line of this
        # area in a thousand images.
        area = math.log(1e-3 / zero.size) / math.log(chance)
        side, length = (math.ceil(n) | 1 for n in (area**0.5, area))
        shapes = (side, side), (1, length), (length, 1)
        opened = [ndimage.grey_opening(zero, one, mode="nearest") for one in shapes]
        zero = np.logical_or.reduce(opened)
    labels, _ = ndimage.label(zero, np.ones((3, 3)))
    members = labels[zero]
    is_wide = np.bincount(members, minlength=1) >= FEWEST_PIXELS
    if is_wide.any():  # the image's border may have cut off all but the tip of an area
        is_wide[labels[[0, 0, -1, -1], [0, -1, 0, -1]]] = True
    wide = np.zeros(zero.shape, bool)
    wide[zero] = is_wide[members]
    return wide


def restore_zeros(values: np.ndarray, hdu: HDU, index: tuple[int | slice, ...]) -> None:
    """Set to 0 those ``values`` of ``hdu.data[index]`` that were 0 before compression.

    Floats are stored as whole steps of their tile's ``ZSCALE``, so a zero comes back as
    any number within half a step. Where noise around 0 gives such numbers too, only
    wide areas of them were zeros.
    """
    if (steps := _steps(hdu, index)) is None:
        return
    half = 0.50001 * steps.reshape(values.shape)  # with room for single precision
    near = np.abs(values) <= half
    if hdu.quantize_method == _KEEPS_ZEROS:  # but it may make small values negative
        near &= values <= 0
    if not (n_near := np.count_nonzero(near)):
        return
    # Mere noise would put about as many pixels one step below 0 as it puts at 0.
    n_below = np.count_nonzero((values < -half) & (values >= -3 * half))
    if n_below > 0.01 * n_near:
        n_above = np.count_nonzero((values > half) & (values <= 3 * half))
        by_chance = max(n_below, n_above)
        chance = 1.5 * by_chance / (near.size - n_near + by_chance)  # on the safe side
        near = wide_areas(near, min(chance, 0.9))
    values[near] = 0


def _steps(hdu: HDU, index: tuple[int | slice, ...]) -> np.ndarray | None:
    """Return the step of each pixel's tile; None if the image was not quantised."""
    if not isinstance(hdu, fits.CompImageHDU):
        return None
    table = hdu.compressed_data
    if table is None or "ZSCALE" not in table.names or hdu.header["BITPIX"] > 0:
        return None
    # A tile that could not be quantised is stored whole, in another column.
    is_quantised = np.array(table["COMPRESSED_DATA"])[:, 0] > 0
    sides = list(zip(hdu.shape, hdu.tile_shape, strict=True))
    steps = np.where(is_quantised, table["ZSCALE"], 0)
    steps = steps.reshape([-(-length // side) for length, side in sides])
    tiles = [
        np.atleast_1d(np.arange(length)[part]) // side
        for (length, side), part in zip(sides, index, strict=True)
    ]
    return steps[np.ix_(*tiles)]


def is_as_stored(hdu: HDU) -> bool:
    """Say whether an HDU in memory holds the pixels that its compressed tiles do."""
    if isinstance(hdu, fits.CompImageHDU) and hdu.compressed_data is not None:
        with suppress(OSError, ValueError):  # its file has been closed
            return np.array_equal(hdu.section[...], hdu.data, equal_nan=True)
    return False

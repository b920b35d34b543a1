"""What a projection does to a wide field: pixels off the sky or out of shape."""

from functools import partial

import numpy as np
from astropy.wcs import WCS

from .._engine.arrays import Bools, Floats, Window
from .._types import WCSLike
from .._wcs.frames import has_sky_axes, pixels_to_degrees
from .._wcs.geometry import CYLINDRICAL, directions, jacobians, recentred
from .._wcs.reading import quiet_astropy
from .cells import dilate, enlarged

# The number of pixels that a first look samples along each side, ends included.
_SAMPLES = 17
# The side, in pixels, of the cells on which the edge of the sky is then followed.
_CELL = 8


def off_sky(
    wcs: WCSLike, shape: tuple[int, ...], window: Window | None = None
) -> Bools | None:
    """Return the pixels whose centres are on no part of the sky; None if none is.

    A WCS that has no pixel on the sky is taken for a placeholder, and masks nothing.
    With a ``window``, only that part of the image is returned.
    """
    if not has_sky_axes(wcs):
        return None
    wcs = recentred(wcs, shape)
    column = _meridian(wcs, shape)

    def lost(y: np.ndarray, x: np.ndarray) -> Bools:
        lon, lat = pixels_to_degrees(wcs, x if column is None else 0 * x + column, y)
        return ~np.isfinite(lon + lat)

    if not lost(*_samples(shape)).any():
        return None
    if window is not None and lost(*_samples(shape)).all():
        return None
    rows, columns = window or (slice(0, side) for side in shape)
    part = rows.stop - rows.start, columns.stop - columns.start
    y, x = (np.minimum(np.arange(0, n + _CELL, _CELL), n - 1) for n in part)
    coarse = lost(*np.meshgrid(y + rows.start, x + columns.start, indexing="ij"))
    mixed = dilate(coarse, 2.9) & dilate(~coarse, 2.9)
    off, unsure = (enlarged(cells, _CELL, part) for cells in (coarse, mixed))
    if unsure.any():
        y, x = np.nonzero(unsure)
        off[unsure] = lost(y + rows.start, x + columns.start)
    return None if window is None and off.all() else off


def elongations(wcs: WCSLike, usable: Bools) -> Floats:
    """Return the axis ratio on the sky of a round kernel, at some usable pixels."""
    y, x = _samples(usable.shape)
    y, x = y[usable[y, x]], x[usable[y, x]]
    if not (has_sky_axes(wcs) and x.size):
        return np.empty(0)
    locate = partial(directions, recentred(wcs, usable.shape))
    sides = jacobians(locate, x, y, 0.25)
    sides = sides[np.isfinite(sides).all(axis=(1, 2))]
    long, short = np.linalg.svd(sides, compute_uv=False).T
    return long[short > 0] / short[short > 0]


def _samples(shape: tuple[int, ...]) -> list[np.ndarray]:
    sides = [np.linspace(0, n - 1, _SAMPLES).round().astype(int) for n in shape]
    return [grid.ravel() for grid in np.meshgrid(*sides, indexing="ij")]


def _meridian(wcs: WCSLike, shape: tuple[int, ...]) -> float | None:
    """Return the reference column of a cylindrical map that goes round once at most.

    Only the latitude of such a map can leave the sky, though rounding may put its outer
    columns just over 180° from the reference point, which WCSLIB calls invalid.
    """
    if not isinstance(wcs, WCS):
        return None
    with quiet_astropy():
        if wcs.wcs.lng != 0 or wcs.wcs.ctype[0][5:8] not in CYLINDRICAL:
            return None
        matrix = wcs.pixel_scale_matrix
        once = abs(matrix[0, 0]) * (shape[1] - 1) <= 360.001
        return wcs.wcs.crpix[0] - 1 if once and not matrix[1, 0] else None

"""The solid angle of each pixel."""

from typing import Any

import numpy as np
from astropy import units as u

from .._errors import InputError
from .frames import has_sky_axes, pixels_to_degrees
from .grids import pixel_size, recentred

# A derivative takes a step of this angle: far above rounding, far below any curvature.
_STEP = 0.1 * u.arcsec
_NODES = 33  # along each side of the grid from which smooth areas are interpolated
_TOLERANCE = 1e-6
_BLOCK = 250_000  # pixels at a time


def pixel_areas(wcs: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return each pixel's solid angle in arcsec²; 0 where its centre is off the sky."""
    if len(shape) != 2 or not has_sky_axes(wcs):
        raise InputError(
            "a surface brightness needs the pixels' area on the sky, but the image has "
            "no celestial WCS; give it one"
        )
    wcs = recentred(wcs, shape)
    sides = pixel_size(wcs, shape) or (u.deg,)  # its centre may be off the sky
    step = min(0.01, float((_STEP / sides[0]).to_value(u.one)))
    y, x = (np.arange(side, dtype=float) for side in shape)
    if min(shape) > 4 * _NODES:
        from scipy.interpolate import RectBivariateSpline

        # Every other point is a node, and those between them test the spline.
        v, w = (np.linspace(0, side - 1, 2 * _NODES - 1) for side in shape)
        known = _areas_at(wcs, v, w, step)
        if known.all():
            spline = RectBivariateSpline(v[::2], w[::2], known[::2, ::2])
            if np.abs(spline(v, w) / known - 1).max() < _TOLERANCE:
                return spline(y, x)
    blocks = np.array_split(y, 1 + min(y.size, y.size * x.size // _BLOCK))
    areas = np.zeros(shape)
    for rows in blocks:
        if rows.size and x.size:
            areas[rows.astype(int)] = _areas_at(wcs, rows, x, step)
    return areas


def _areas_at(
    wcs: Any, rows: np.ndarray, columns: np.ndarray, step: float
) -> np.ndarray:
    """Return the Jacobian of the map from pixels to the sphere, on a grid.

    The corners of a pixel would not do, as those of an all-sky map can be off the sky.
    """
    x, y = np.meshgrid(columns, rows)

    def direction(dx: float, dy: float) -> np.ndarray:
        lon, lat = np.radians(pixels_to_degrees(wcs, x + dx, y + dy))
        across = np.cos(lat)
        return np.stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)], -1)

    def derivative(dx: float, dy: float) -> np.ndarray:
        ahead, behind = direction(dx, dy) - centre, centre - direction(-dx, -dy)
        ahead = np.where(np.isnan(ahead), behind, ahead)
        return (ahead + np.where(np.isnan(behind), ahead, behind)) / (2 * step)

    centre = direction(0, 0)
    normal = np.cross(derivative(step, 0), derivative(0, step))
    areas = np.abs((normal * centre).sum(axis=-1)) * u.sr.to(u.arcsec**2)
    return np.nan_to_num(areas)

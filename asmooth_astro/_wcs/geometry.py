"""The geometry of pixels on the sky: directions, sizes, areas, and whole grids."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import erfa
import numpy as np
from astropy import units as u
from astropy.coordinates import angular_separation
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_scales

from .._errors import InputError
from .._types import Numbers, WCSLike
from .frames import has_sky_axes, map_pixels, pixels_to_degrees
from .reading import quiet_astropy
from .solar import with_solar_axes

# The step of a numerical derivative: far above rounding, and far below any curvature.
_STEP = 0.1 * u.arcsec
_NODES = 33  # along each side of the grid from which smooth areas are interpolated
_TOLERANCE = 1e-6
_BLOCK = 50_000  # pixels at a time
#: The projections in which x is proportional to the native longitude.
CYLINDRICAL = ("CAR", "CEA", "CYP", "MER")


def unit_vectors(lon: Numbers, lat: Numbers) -> np.ndarray:
    """Return the directions of longitudes and latitudes in degrees, on a last axis."""
    return erfa.s2c(np.radians(lon), np.radians(lat))


def separation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the degrees between unit vectors."""
    return np.degrees(erfa.sepp(a, b))


def jacobians(
    locate: Callable, x: Any, y: Any, step: float = 0.5, *, one_sided: bool = False
) -> np.ndarray:
    """Differentiate ``locate(x, y)``, which gives vectors on a last axis.

    Each matrix has a column for x and one for y. It holds NaN if a point ``step``
    pixels away has no place, unless ``one_sided`` lets the opposite point stand in.
    """
    dx, dy = step * np.array([[0, 1, 0, -1, 0], [0, 0, 1, 0, -1]])
    points = locate(np.add.outer(dx, x), np.add.outer(dy, y))
    ahead, behind = points[1:3] - points[0], points[0] - points[3:]
    if one_sided:
        ahead = np.where(np.isnan(ahead), behind, ahead)
        behind = np.where(np.isnan(behind), ahead, behind)
    return np.moveaxis(ahead + behind, 0, -1) / (2 * step)


def directions(wcs: WCSLike, x: Numbers, y: Numbers) -> np.ndarray:
    """Return the unit vectors of 0-based pixels, in the WCS's own frame."""
    return unit_vectors(*pixels_to_degrees(wcs, x, y))


def pixel_size(
    wcs: WCSLike, shape: tuple[int, ...], at: tuple[float, float] | None = None
) -> tuple[u.Quantity, u.Quantity] | None:
    """Return the angles that a pixel spans along x and y; None if it is off the sky.

    The pixel is the image's central one, or that ``at`` an x and a y.
    """
    if not has_sky_axes(wcs):
        return None
    x, y = at or ((shape[1] - 1) / 2, (shape[0] - 1) / 2)
    sides = jacobians(partial(directions, recentred(wcs, shape)), x, y)
    chords = np.linalg.norm(sides, axis=0)
    if not np.all(chords > 0):
        return None
    width, height = (2 * np.arcsin(chords / 2) * u.rad).to(u.arcsec)
    return width, height


def nominal_side(wcs: WCS) -> float:
    """Return the degrees that a header gives to a pixel, as its ``CDELT`` does.

    Bins are counted in these, so that their size does not depend on where they lie.
    """
    return float(proj_plane_pixel_scales(with_solar_axes(wcs)).mean())


def pixel_areas(wcs: WCSLike, shape: tuple[int, ...]) -> np.ndarray:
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
    areas, height = np.zeros(shape), _BLOCK // max(x.size, 1) + 1
    for top in range(0, y.size if x.size else 0, height):
        areas[top : top + height] = _areas_at(wcs, y[top : top + height], x, step)
    return areas


def _areas_at(
    wcs: WCSLike, rows: np.ndarray, columns: np.ndarray, step: float
) -> np.ndarray:
    """Return the areas on a grid, from the derivatives at each pixel's centre.

    The corners of a pixel would not do, as those of an all-sky map can be off the sky.
    """
    x, y = np.meshgrid(columns, rows)
    sides = jacobians(partial(directions, wcs), x, y, step, one_sided=True)
    areas = np.linalg.norm(np.cross(sides[..., 0], sides[..., 1]), axis=-1)
    return np.nan_to_num(areas * u.sr.to(u.arcsec**2))


def recentred(wcs: WCSLike, shape: tuple[int, ...]) -> WCSLike:
    """Return an equivalent WCS that can convert every longitude of the image.

    WCSLIB keeps within 180° of the reference, but a cylindrical map may run from 0° to
    360°, so its reference is moved to its middle. Axes with no projection get the
    image's shape, by which `degrees_to_pixels` chooses between -1° and 359°.
    """
    wcs = with_solar_axes(wcs)
    if not (isinstance(wcs, WCS) and wcs.naxis == 2 and has_sky_axes(wcs)):
        return wcs
    with quiet_astropy():
        projection = wcs.wcs.ctype[0][5:8]
        if not projection and wcs.array_shape != tuple(shape):
            wcs = wcs.deepcopy()
            wcs.array_shape = shape
        if projection not in CYLINDRICAL or wcs.has_distortion:
            return wcs
        return _turned_to_middle(wcs, np.array(shape[::-1]))


def _turned_to_middle(wcs: WCS, sides: np.ndarray) -> WCS:
    lng, lat = wcs.wcs.lng, wcs.wcs.lat
    parameters = {(i - 1, m): value for i, m, value in wcs.wcs.get_pv()}
    radius = parameters.get((lat, 2), 1) if "CYP" in wcs.wcs.ctype[0] else 1
    to_native = wcs.pixel_scale_matrix / radius
    middle = to_native[lng] @ ((sides + 1) / 2 - wcs.wcs.crpix)
    half = abs(to_native[lng]) @ sides / 2
    # Nothing need move if the image lies within WCSLIB's range of 360°, or covers it.
    if abs(middle) < abs(half - 180) + 1e-9:
        return wcs
    to_pixels = np.linalg.inv(to_native)
    per_degree = to_pixels[:, lng]
    twin = wcs.wcs.crpix + per_degree * ((middle + 180) % 360 - 180)
    moved = wcs.deepcopy()
    moved.wcs.crval = wcs.wcs_pix2world([twin], 1)[0]
    moved.wcs.crpix = wcs.wcs.crpix + per_degree * middle
    if abs(wcs.wcs.latpole) == 90:
        moved.wcs.crval[lat] = 0
    else:
        moved.wcs.lonpole = (wcs.wcs.lonpole - middle) % 360
    # Check that it is the same grid; it is not if the new reference is at a pole.
    steps = np.mgrid[-30:31:20, -30:31:20].reshape(2, -1).T @ to_pixels.T
    with suppress(ValueError), np.errstate(invalid="ignore"):
        moved.wcs.set()
        old = np.radians(pixels_to_degrees(wcs, *(twin - 1 + steps).T))
        new = np.radians(pixels_to_degrees(moved, *(moved.wcs.crpix - 1 + steps).T))
        on_sky = np.isfinite(old[0])
        if on_sky.any() and (angular_separation(*old, *new)[on_sky] < 1e-9).all():
            return moved
    return wcs


def grid_offset(wcs_a: WCSLike, wcs_b: WCSLike, shape: tuple[int, ...]) -> float:
    """The largest distance, in pixels, between where two WCSs put a point of the sky.

    It is infinite for unrelated grids, and 0 if either has no sky axes to compare.
    """
    if not (has_sky_axes(wcs_a) and has_sky_axes(wcs_b)):
        return 0.0
    wcs_a, wcs_b = recentred(wcs_a, shape), recentred(wcs_b, shape)
    y, x = np.mgrid[0 : shape[0] - 1 : 9j, 0 : shape[1] - 1 : 9j].reshape(2, -1)
    # The round trip finds the points that are off the sky, as in an all-sky map.
    in_a = np.array(map_pixels(wcs_a, wcs_a, x, y))
    in_b = np.array(map_pixels(wcs_a, wcs_b, x, y))
    distance = np.hypot(*(in_b - in_a))[np.isfinite(in_a).all(axis=0)]
    return float(np.where(np.isnan(distance), np.inf, distance).max(initial=0))

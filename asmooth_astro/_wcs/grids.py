"""Comparing grids of pixels on the sky."""

from contextlib import suppress

import numpy as np
from astropy.coordinates import angular_separation
from astropy.wcs import WCS

from .._types import WCSLike
from .frames import has_sky_axes, map_pixels, pixels_to_degrees
from .reading import quiet_astropy
from .solar import with_solar_axes

#: The projections in which x is proportional to the native longitude.
CYLINDRICAL = ("CAR", "CEA", "CYP", "MER")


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

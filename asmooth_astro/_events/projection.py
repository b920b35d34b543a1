"""From the positions in an event list to the pixels of an image."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from astropy.wcs import WCS

from .._errors import InputError
from .._types import Numbers
from .._wcs.frames import (
    convert_degrees,
    degrees_to_pixels,
    has_sky_axes,
    map_pixels,
    pixels_to_degrees,
    sky_frame,
)
from .._wcs.geometry import recentred, unit_vectors
from .._wcs.solar import with_solar_axes
from .table import EventList

#: From the two coordinates of events to their 0-based x and y, or to NaN.
Placer = Callable[[np.ndarray, np.ndarray], Any]


def check_on_sky(events: EventList, purpose: str) -> None:
    """Refuse a list whose events have no place on the sky."""
    if not has_sky_axes(events.wcs):
        raise InputError(f"{events.file} has no sky WCS {purpose}")


def placer(events: EventList, wcs: WCS, shape: tuple[int, ...], name: str) -> Placer:
    """Return the function that gives events their pixels on the grid ``name``."""
    own, wcs = with_solar_axes(events.wcs), recentred(wcs, shape)
    # `sky_frame` refuses a moving frame, such as a solar one, unless both are in it.
    if events.in_degrees or own.wcs.lngtyp != wcs.wcs.lngtyp or own.wcs.lngtyp == "RA":
        frames = sky_frame(own, str(events.file)), sky_frame(wcs, name)

    def forward(a: Any, b: Any) -> Any:
        if events.in_degrees:
            return degrees_to_pixels(wcs, *convert_degrees(a, b, *frames))
        return map_pixels(own, wcs, a - 1, b - 1)

    if not (_is_tangent(wcs) and (events.in_degrees or _is_tangent(own))):
        return forward
    # Four corners fix the matrix of `_project`, and five more points test it.
    side = max(*shape, 100)
    x = side * np.array([0, 1, 0, 1, 0.5, 0.13, 0.9, 0.4, 0.71])
    y = side * np.array([0, 0, 1, 1, 0.5, 0.82, 0.3, 0.07, 0.64])
    if events.in_degrees:
        a, b = convert_degrees(*pixels_to_degrees(wcs, x, y), *frames[::-1])
    else:
        a, b = np.add(map_pixels(wcs, own, x, y), 1)
    rays = _sky_rays if events.in_degrees else _rays
    with np.errstate(all="ignore"):
        try:
            matrix = _basis(_rays(x, y)) @ np.linalg.inv(_basis(rays(a, b)))
        except np.linalg.LinAlgError:
            return forward
    fast = partial(_project, matrix, rays)
    return fast if np.allclose(fast(a, b), (x, y), rtol=0, atol=5e-8) else forward


def _is_tangent(wcs: WCS) -> bool:
    plain = not wcs.has_distortion and not wcs.wcs.get_pv()
    return plain and all(kind.endswith("-TAN") for kind in wcs.wcs.ctype)


def _rays(x: Numbers, y: Numbers) -> np.ndarray:
    return np.array([x, y, np.ones_like(x)])


def _sky_rays(lon: Numbers, lat: Numbers) -> np.ndarray:
    return unit_vectors(lon, lat).T


def _basis(rays: np.ndarray) -> np.ndarray:
    """The first three rays, scaled so that they add up to the fourth."""
    return rays[:, :3] * np.linalg.solve(rays[:, :3], rays[:, 3])


def _project(matrix: np.ndarray, rays: Any, a: np.ndarray, b: np.ndarray) -> Any:
    """Project onto a tangent plane with one matrix, far quicker than WCSLIB does."""
    x, y, depth = np.einsum("ij,jk->ik", matrix, rays(a, b))
    depth[depth <= 0] = np.nan  # the far half of the sky
    return x / depth, y / depth

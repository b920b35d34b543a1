"""The sky frame of a WCS, and positions in it."""

import re
from typing import Any

import numpy as np
from astropy import coordinates as coords
from astropy import units as u
from astropy.time import Time
from astropy.wcs import WCS

from .._errors import InputError
from .._types import FrameLike, Numbers, WCSLike
from .reading import is_year, quiet_astropy
from .solar import with_solar_axes

# Frames that turn with a body, or follow it across the sky, by their longitude's name.
_MOVING = {
    "HPLN": "helioprojective",
    "HRLN": "helioprojective",
    "HGLN": "heliographic",
    "CRLN": "Carrington",
    "HLON": "helioecliptic",
    "TLON": "terrestrial",
}
_FIXED = (
    coords.BaseRADecFrame,
    coords.BaseEclipticFrame,
    coords.Galactic,
    coords.Supergalactic,
)


def has_sky_axes(wcs: WCSLike) -> bool:
    """Whether this is a WCS whose two axes are a longitude and a latitude."""
    return _sky_axes(wcs) is not None


def sky_frame(wcs: WCSLike, subject: str = "the image") -> coords.BaseCoordinateFrame:
    """The astropy frame of a WCS's longitude and latitude.

    A WCS that is not fixed on the sky, such as a solar one, is refused in a message
    about ``subject``. Astropy's own ``pixel_to_world`` is no substitute: it calls
    ecliptic axes equatorial, and gives no coordinates for supergalactic ones.
    """
    if not has_sky_axes(wcs):
        raise InputError(f"{subject} has no celestial WCS; pass it with its WCS")
    frame = _frame(wcs)
    if isinstance(frame, str):
        raise InputError(
            f"{subject} is in {frame} coordinates, which cannot be converted to or "
            "from a fixed sky frame; work in its own pixels, or reproject it first"
        )
    return frame


def pixels_to_degrees(wcs: WCSLike, x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """The longitude and latitude of 0-based pixels, in the WCS's own frame."""
    wcs, axes = _low_level(wcs), _sky_axes(wcs)
    assert axes
    with quiet_astropy(), np.errstate(all="ignore"):
        world = wcs.pixel_to_world_values(*np.broadcast_arrays(x, y))
        lon, lat = (u.Unit(wcs.world_axis_units[i]).to(u.deg, world[i]) for i in axes)
    if (beyond := np.abs(lat) > 90).any():  # axes with no projection pass the poles
        lon, lat = np.where(beyond, np.nan, [lon, lat])
    return lon, lat


def degrees_to_pixels(
    wcs: WCSLike, lon: Numbers, lat: Numbers
) -> tuple[np.ndarray, np.ndarray]:
    """The 0-based pixels of longitudes and latitudes in the WCS's own frame, or NaN.

    Axes with no projection tell -1° from 359°. The one nearer to the middle of the
    image is taken, if the WCS knows its shape.
    """
    wcs, axes = _low_level(wcs), _sky_axes(wcs)
    assert axes
    if wcs.world_n_dim != 2:  # a slanted cut through a cube has no inverse
        return np.full(np.shape(lon), np.nan), np.full(np.shape(lat), np.nan)
    shape = wcs.array_shape
    if shape and isinstance(wcs, WCS) and not wcs.wcs.ctype[axes[0]][5:]:
        middle, _ = pixels_to_degrees(wcs, (shape[-1] - 1) / 2, (shape[-2] - 1) / 2)
        lon = lon - 360 * np.nan_to_num(np.round((lon - middle) / 360))
    with quiet_astropy(), np.errstate(all="ignore"):
        world = [
            u.deg.to(unit, lon if i == axes[0] else lat)
            for i, unit in enumerate(wcs.world_axis_units)
        ]
        x, y = wcs.world_to_pixel_values(*world)
    if isinstance(wcs, WCS) and not wcs.has_distortion:
        return x, y
    # A distortion is undone by iteration. Far from the image that fails, and can stop
    # at any pixel.
    there, beside = (np.radians(pixels_to_degrees(wcs, x + dx, y)) for dx in (0, 0.5))
    with np.errstate(invalid="ignore"):
        error = coords.angular_separation(*there, np.radians(lon), np.radians(lat))
        is_astray = error > coords.angular_separation(*there, *beside)
    return np.where(is_astray, np.nan, x), np.where(is_astray, np.nan, y)


def convert_degrees(
    lon: Numbers, lat: Numbers, source: FrameLike, target: FrameLike
) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes in one astropy frame, as they are in another."""
    if source is target or source.is_equivalent_frame(target):
        return lon, lat
    with np.errstate(all="ignore"):
        points = coords.UnitSphericalRepresentation(lon * u.deg, lat * u.deg)
        moved = source.realize_frame(points).transform_to(target)
        points = moved.represent_as(coords.UnitSphericalRepresentation)
    return points.lon.degree, points.lat.degree


def map_pixels(
    source: WCSLike, target: WCSLike, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where 0-based pixels of one sky WCS lie in another; NaN where they do not.

    A moving frame, such as a solar one, can be mapped only to the same frame.
    """
    lon, lat = pixels_to_degrees(source, x, y)
    if source is not target:
        a, b = _frame(source), _frame(target)
        if not (isinstance(a, str) or isinstance(b, str)):
            lon, lat = convert_degrees(lon, lat, a, b)
        elif not (isinstance(a, str) and isinstance(b, str) and a == b):
            return np.full(np.shape(lon), np.nan), np.full(np.shape(lat), np.nan)
    return degrees_to_pixels(target, lon, lat)


def _low_level(wcs: WCSLike) -> WCSLike:
    return with_solar_axes(getattr(wcs, "low_level_wcs", wcs))


def _sky_axes(wcs: WCSLike) -> tuple[int, int] | None:
    """Which world axes are the longitude and the latitude."""
    wcs = _low_level(wcs)
    if wcs is None or wcs.pixel_n_dim != 2:
        return None
    if isinstance(wcs, WCS):
        with quiet_astropy():
            return (wcs.wcs.lng, wcs.wcs.lat) if wcs.has_celestial else None
    with quiet_astropy():
        parts = wcs.world_axis_object_components
        classes = wcs.world_axis_object_classes
    names = [
        ("lon", "lat", "")[part[1]]
        if classes[part[0]][0] is coords.SkyCoord and part[1] in (0, 1)
        else kind or part[0]
        for part, kind in zip(parts, wcs.world_axis_physical_types, strict=True)
    ]
    lon = [i for i, name in enumerate(names) if re.search(r"(\.ra|lon)$", name)]
    lat = [i for i, name in enumerate(names) if re.search(r"(\.dec|lat)$", name)]
    return (lon[0], lat[0]) if lon and lat else None


def _frame(wcs: WCSLike) -> FrameLike:
    """The astropy frame of a WCS with sky axes; its name if it is not a fixed one."""
    wcs = inner = _low_level(wcs)
    while not isinstance(inner, WCS) and hasattr(inner, "_wcs"):  # a slice of a WCS
        inner = _low_level(inner._wcs)
    if isinstance(inner, WCS):
        with quiet_astropy():
            inner.wcs.set()
            return _fits_frame(inner.wcs.lngtyp, inner.wcs.radesys, inner.wcs.equinox)
    axes = _sky_axes(wcs)
    assert axes
    key = wcs.world_axis_object_components[axes[0]][0]
    frame = wcs.world_axis_object_classes[key][2].get("frame")
    if isinstance(frame, _FIXED):
        return frame.replicate_without_data()
    kind = str(wcs.world_axis_physical_types[axes[0]])
    if "helioprojective" in kind or getattr(frame, "name", "") == "helioprojective":
        return _fits_frame("HPLN", "", np.nan)
    return getattr(frame, "name", kind)


def _fits_frame(longitude: str, system: str, year: float) -> FrameLike:
    """The frame that FITS WCS paper II (section 3) gives to these keywords."""
    if longitude in ("GLON", "SLON"):
        return coords.Galactic() if longitude == "GLON" else coords.Supergalactic()
    if longitude not in ("RA", "ELON"):
        return f"{_MOVING.get(longitude, 'unknown')} ({longitude})"
    system = system.strip().upper()
    if system not in ("ICRS", "FK5", "FK4", "FK4-NO-E"):
        return f"RADESYS = {system!r}"
    besselian = system.startswith("FK4")
    if system == "ICRS" or not is_year(year):
        year = 1950.0 if besselian else 2000.0
    equinox = Time(year, format="byear" if besselian else "jyear")
    if longitude == "ELON":
        return coords.BarycentricMeanEcliptic(equinox=equinox)
    if system == "ICRS":
        return coords.ICRS()
    kinds = {"FK5": coords.FK5, "FK4": coords.FK4, "FK4-NO-E": coords.FK4NoETerms}
    return kinds[system](equinox=equinox)

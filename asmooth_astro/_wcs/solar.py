"""Solar images: their older axes, and positions in sunpy's frames."""

import numpy as np
from astropy import units as u
from astropy.coordinates import SphericalRepresentation
from astropy.wcs import WCS

from .._errors import InputError
from .._types import FrameLike, WCSLike
from .reading import quiet_astropy

_OLD_AXES = {"solar-x": "HPLN-TAN", "solar-y": "HPLT-TAN"}
# The name of sunpy's frame for each kind of longitude.
_FRAMES = {
    "HPLN": "helioprojective",
    "HGLN": "heliographic_stonyhurst",
    "CRLN": "heliographic_carrington",
}
# Observers count as one within this share of their distance from the Sun. That covers
# the Earth and L1, and the Earth's motion in a day.
_SAME_PLACE = 0.03


def with_solar_axes(wcs: WCSLike) -> WCSLike:
    """Return a copy with ``Solar-X`` and ``Solar-Y`` as sky axes; any other WCS as is.

    They are helioprojective, and in arcsec if they state no unit (Thompson 2006).
    """
    if not (isinstance(wcs, WCS) and wcs.naxis == 2):
        return wcs
    kinds = [name.lower().replace("_", "-") for name in wcs.wcs.ctype]
    if set(kinds) != set(_OLD_AXES):
        return wcs
    units = [u.arcsec if unit == u.one else unit for unit in wcs.wcs.cunit]
    if not all(unit.is_equivalent(u.deg) for unit in units):
        return wcs
    with quiet_astropy():
        wcs = wcs.deepcopy()
        wcs.wcs.ctype, wcs.wcs.cunit = [_OLD_AXES[kind] for kind in kinds], units
        wcs.wcs.set()
    return wcs


def is_own_solar_frame(wcs: WCSLike, frame: FrameLike, subject: str) -> bool:
    """Say whether a frame of sunpy's is that of a WCS; refuse another viewpoint."""
    wcs = with_solar_axes(wcs)
    name = getattr(frame, "name", "")
    if not (isinstance(wcs, WCS) and _FRAMES.get(wcs.wcs.lngtyp) == name):
        return False
    own = wcs.wcs.aux
    place = own.hgln_obs, own.hglt_obs, own.dsun_obs
    has_observer = name == "helioprojective" and hasattr(frame.observer, "radius")
    if has_observer and None not in place:
        here = SphericalRepresentation(*map(np.multiply, place, (u.deg, u.deg, u.m)))
        if (frame.observer.cartesian - here).norm() > _SAME_PLACE * here.distance:
            raise InputError(
                f"{subject} is seen from another place than the image; transform its "
                "coordinates to the image's frame with sunpy first"
            )
    return True

"""Surface brightness: an image over the solid angle of each of its pixels."""

from typing import Any

import numpy as np
from astropy import units as u

from .._errors import InputError
from .._types import Result, UnitOrNone, WCSLike
from .._wcs.geometry import pixel_areas
from .rates import true_rate_unit

_PER_AREA = u.arcsec**-2


def surface_brightness(values: Any, unit: UnitOrNone, wcs: WCSLike) -> u.Quantity:
    """Return an image per arcsec², which is 0 off the sky."""
    values = np.asarray(values)
    new, factor = _conversion(unit)
    if factor is not None:
        return values * factor << new
    areas = pixel_areas(wcs, values.shape)
    return np.divide(values, areas, out=np.zeros(values.shape), where=areas > 0) << new


def true_brightness_unit(result: Result) -> u.UnitBase | None:
    """Return the unit of the surface brightness; None if the exposure states none."""
    if result.exposure is None:
        return _conversion(result.unit)[0]
    unit = true_rate_unit(result)
    return None if unit is None else _conversion(unit)[0]


def _conversion(unit: UnitOrNone) -> tuple[u.UnitBase, float | None]:
    """Return the unit per arcsec², and the factor to it if no area is needed."""
    unit = unit or u.one
    if not isinstance(unit, u.UnitBase) or unit.is_equivalent((u.mag, u.K)):
        raise _no_area(unit)
    angles = u.one
    for base, power in zip(unit.bases, unit.powers, strict=True):
        if base.is_equivalent((u.rad, u.sr)):
            angles *= base**power
        elif base.is_equivalent((u.beam, u.mag)):
            raise _no_area(unit)
        elif base in (u.pix, u.bin) and power < 0:
            unit /= base**power
    new = unit / angles * _PER_AREA
    if angles.is_equivalent(_PER_AREA):
        return new, float(angles.to(_PER_AREA))
    if angles != u.one:
        raise _no_area(unit)
    return new, None


def _no_area(unit: UnitOrNone) -> InputError:
    return InputError(
        f"an image in {unit} has no surface brightness per arcsec²; convert it to a "
        "unit that is per pixel or per solid angle first"
    )

"""A result's rate and surface brightness, whatever arithmetic has done to it."""

from typing import Any

import numpy as np
from astropy import units as u

from .._engine.arrays import Bools
from .._errors import InputError
from .._inputs.image import has_unit
from .._types import MapLike, Result, UnitOrNone, WCSLike
from .._wcs.geometry import pixel_areas
from .record import Correction

#: Below this share of the peak exposure, a rate is mostly noise and is best left blank.
MIN_EXPOSURE = 0.015
#: Below this share, a pixel says little of the image's range of values.
WELL_EXPOSED = 0.1
_PER_AREA = u.arcsec**-2


def rate_of(result: Result) -> MapLike:
    """Return a result's rate: 0 where masked, and None without an exposure."""
    if result.exposure is None:
        return None
    if not has_rate(result):
        raise InputError(
            "this image has no rate: it combines results whose exposures differ, and "
            "then something in another unit was added or subtracted; do the arithmetic "
            "on each result's own rate, or give each band its own subtract"
        )
    if result._rate_state.mixed is not None:
        return result._rate_state.mixed * ~result.mask
    exposure = filled_exposure(result)
    done, values = result._rate_state.correction, np.asarray(exposure)
    rate, where = np.zeros(result.shape), ~result.mask
    if done.power != 1:
        where = where & (values > 0)
    if done.power == 0:
        divisor = values
    else:
        divisor = np.where(where, values, 1).astype(float) ** (1 - done.power)
    np.divide(result.data, divisor, out=rate, where=where)
    unit, factor = _rate_unit(result)
    if factor != 1:
        rate *= factor
    if result.unit is None and not has_unit(unit) and not hasattr(exposure, "unit"):
        return rate
    return rate << unit


def has_rate(result: Result) -> bool:
    """Say whether a result has an exposure, and arithmetic has left it a rate."""
    kept = result._rate_state.mixed
    return result.exposure is not None and (kept is None or not np.isnan(kept).any())


def filled_exposure(result: Result) -> MapLike:
    """Return the exposure that the rate is divided by, with its holes filled."""
    exposure = result._rate_state.filled_exposure
    return result.exposure if exposure is None else exposure


def data_per_rate(result: Result, done: Correction) -> u.Quantity:
    """Return the ratio of the data to the rate, given the correction ``done``."""
    exposure = u.Quantity(filled_exposure(result), dtype=float)
    return exposure ** (1 - done.power) / done.level


def _rate_unit(result: Result) -> tuple[Any, float]:
    """Return the unit of the rate, and the number that brings the data to it."""
    done, own = result._rate_state.correction, getattr(result.exposure, "unit", u.one)
    unit = (result.unit or u.one) / (own ** (1 - done.power) / done.level.unit)
    wanted = (result._input_unit or u.one) / own
    if done.power and unit.is_equivalent(wanted):
        return wanted, float(done.level.value * unit.to(wanted))
    return unit, float(done.level.value)


def true_rate_unit(result: Result) -> u.UnitBase | None:
    """Return the unit that may label the rate; None if the exposure states none.

    An outline, which is 0 or 1, needs no unit, and in a ratio the unit cancels.
    """
    if (exposure := result.exposure) is None:
        return None
    kept = result._rate_state.mixed
    unit = _rate_unit(result)[0] if kept is None else getattr(kept, "unit", u.one)
    if has_unit(getattr(exposure, "unit", None)) or result._rate_state.order == 0:
        return unit
    is_outline = kept is None and np.all(np.asarray(exposure)[result.scale > 0] == 1)
    return unit if is_outline else None


def is_divided(result: Result) -> bool:
    """Say whether arithmetic has applied the exposure to a result's own data."""
    return result._rate_state.correction.power != 0


def faint_rim(result: Result, least: float = MIN_EXPOSURE) -> Bools:
    """Return the unfilled pixels with less than this share of the peak exposure."""
    if result.exposure is None:
        return np.full(result.shape, False)
    exposure = np.asarray(result.exposure)
    peak = exposure.max(where=~result.mask & ~result.filled, initial=0)
    return (exposure < least * peak) & ~result.filled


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

"""One image of a result, as a ``CCDData``."""

from copy import copy, deepcopy

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.wcs import WCS

from .._errors import InputError
from .._io import headers, keywords
from .._parameters import one_of
from .._types import Result

_MAP_UNITS = {"scale": u.pix, "snr": u.one}
#: The forms that the smoothed image itself can take.
QUANTITIES = ("counts", "rate", "surface_brightness")


def as_ccddata(result: Result, quantity: str) -> CCDData:
    """Return a result's data or one of its maps, with NaN where it is masked."""
    one_of(quantity, "quantity", [*QUANTITIES, *_MAP_UNITS])
    values, uncertainty = values_of(result, quantity), None
    # The data's error does not give that of a rate that mixes several exposures.
    is_mixed = quantity != "counts" and result._rate_state.mixed is not None
    if result.uncertainty is not None and quantity not in _MAP_UNITS and not is_mixed:
        # These quantities are proportional to the data, and so are their errors.
        sigma = result.uncertainty.represent_as(StdDevUncertainty)
        factor = sigma.unit.to(result.unit) if sigma.unit and result.unit else 1
        errors = copy(result)
        errors._data = np.broadcast_to(factor * sigma.array, result.shape)
        uncertainty = StdDevUncertainty(np.array(values_of(errors, quantity).value))
    header = result.header.copy()
    headers.reconcile(header, result.wcs, result.shape)
    # A CCDData writes its own WCS and unit, which must not meet stale cards.
    keywords.remove(header, lambda key: key == "BUNIT" or keywords.is_shape(key))
    if result.wcs is not None:
        keywords.remove(header, headers.is_main_system)
    if values.unit == u.one:  # without a BUNIT, CCDData.read would refuse the file
        header["BUNIT"] = "1"
    return CCDData(
        np.where(result.mask, np.nan, values.value),
        unit=values.unit,
        mask=result.mask.copy(),
        wcs=deepcopy(result.wcs) if isinstance(result.wcs, WCS) else result.wcs,
        uncertainty=uncertainty,
        meta=header,
    )


def values_of(result: Result, quantity: str) -> u.Quantity:
    """Return one quantity of a result, or one of its maps, with its unit."""
    if quantity in _MAP_UNITS:
        return getattr(result, quantity) << _MAP_UNITS[quantity]
    values = result.data if quantity == "counts" else getattr(result, quantity)
    if values is None:
        raise InputError(
            'quantity="rate" needs an exposure, and this result has none; pass one '
            'to the smoother, or use quantity="counts"'
        )
    if quantity == "counts" and result.unit is not None:
        return values << result.unit
    return u.Quantity(values, copy=False)

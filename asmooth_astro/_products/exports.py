"""The images that are made from a result, and its check against a raw image."""

from copy import copy, deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData, NDData, StdDevUncertainty
from astropy.wcs import WCS

from .._errors import InputError, warn
from .._inputs.image import as_companion, as_image, cleared, in_unit_of
from .._inputs.sky_noise import sky_sigma
from .._io import headers, keywords
from .._io.fits_writer import image_hdu, write_hdus
from .._parameters import one_of
from .._types import MapLike, Result, UnitOrNone
from .rates import faint_rim, true_brightness_unit, true_rate_unit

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


def without_background(result: Result, background: MapLike) -> Result:
    """Smooth a background just as the result was, and subtract it."""
    # Only then do its chip gaps and vignetting cancel those of the image.
    model = as_companion(background, "background", as_image(result))
    factor = in_unit_of(model, "background", result.unit)
    smoothed, inputs = result.apply(background), result._inputs
    mask = result.mask | smoothed.mask
    taken = factor * cleared(model.values, ~mask & ~result.filled)
    if inputs.subtract is not None:
        taken = taken + inputs.subtract
    data = cleared(result.data - factor * smoothed.data, ~mask)
    pixels = NDData(data, mask=mask, unit=result.unit)
    net = result._derived(pixels, inputs=replace(inputs, subtract=taken))
    net.header.add_comment("The given background has been subtracted")
    return net


def write_map(
    result: Result, values: MapLike, unit: UnitOrNone, comment: str, path: Path
) -> None:
    """Write one image with a result's header and coordinates, in the primary HDU."""
    header = result.header.copy()
    if comment:
        header.add_comment(comment)
    write_hdus([image_hdu(values, header, unit)], result.wcs, path, overwrite=False)


def blanked(result: Result, values: MapLike, least: float | None = None) -> np.ndarray:
    """Return a map with NaN where masked, or below that share of the peak exposure."""
    blank = result.mask if least is None else result.mask | faint_rim(result, least)
    return np.where(blank, np.nan, np.asarray(values))


def write_rate(result: Result, least: float, path: Path) -> None:
    """Write the rate, blank below the share ``least`` of the peak exposure."""
    rate = blanked(result, result.rate, least)
    what = "Smoothed image divided by the exposure"
    write_map(result, rate, true_rate_unit(result), what, path)


def write_brightness(result: Result, least: float, path: Path) -> None:
    """Write the surface brightness, blank where the rate would be."""
    if (unit := true_brightness_unit(result)) is None:
        warn(
            "the exposure states no unit, so the surface brightness has no BUNIT; add "
            "--exposure-unit, as in --exposure-unit s"
        )
    what = "Surface brightness of the smoothed image, per square arcsecond"
    values = blanked(result, result.surface_brightness, least)
    write_map(result, values, unit, what, path)


def match_raw(
    result: Result, raw: CCDData, measures_sky: bool, names: tuple[str, str]
) -> None:
    """Warn unless ``raw`` has the result's total, which smoothing keeps.

    With ``measures_sky``, give it the sky's noise. ``names`` are those of their files.
    """
    image = as_companion(raw, f"--raw {names[1]}", as_image(result))
    measured = ~result.mask & ~result.filled & ~image.bad
    values, weight = cleared(image.values, measured), result._inputs.weight
    if measures_sky and weight is None:  # a weighted result knows its own
        sigma = sky_sigma(values, measured)
        raw.uncertainty = StdDevUncertainty(np.full(raw.shape, sigma))
    weight = measured if weight is None else cleared(weight, measured)
    subtracted = result._inputs.subtract
    gross = weight * (result.data if subtracted is None else result.data + subtracted)
    before, after = np.sum(weight * values), gross.sum(where=measured)
    if abs(before - after) > 1e-3 * np.abs(gross).sum(where=measured):
        warn(
            f"{names[1]} adds up to {before:.6g} but {names[0]} to {after:.6g}; "
            "check that this is the image, or the --energy band, that was smoothed"
        )

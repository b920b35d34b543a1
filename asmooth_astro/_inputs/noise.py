"""The noise of an image: its own uncertainty, or Poisson noise if it holds counts."""

from dataclasses import replace

import numpy as np
from astropy import units as u
from astropy.nddata import NDUncertainty, StdDevUncertainty

from .._engine.arrays import Bools, EngineArrays, Floats, sample_rows
from .._engine.fast.pool import Pool
from .._errors import InputError, warn
from .._types import MapLike
from .._units import POWERS, is_counts, may_be_counts
from .image import InputImage, as_companion, cleared, has_unit, is_number
from .mistaken import unlike_photons
from .not_sky import find_padding

_SAMPLE = 30_000  # pixels
_REMEDY = (
    'pass an uncertainty with it (uncertainty="sky", or --stddev, --variance or '
    "--inverse-variance), or pass the counts with their exposure"
)
#: The way out for an image of single photons that is not in counts.
ASK_FOR_COUNTS = "pass the counts, with their exposure map as exposure= (--exposure)"
# From this share of empty pixels, the noise is far from Gaussian.
_SPARSE = 0.2
_ADU = u.adu, u.DN, u.adu / u.pix, u.DN / u.pix


def with_uncertainty(image: InputImage, given: MapLike) -> InputImage:
    """Put the argument ``uncertainty`` in place of the image's own.

    For ``"sky"`` the image is left with none, until that has been measured.
    """
    if given is None:
        return image
    if isinstance(given, NDUncertainty):
        return replace(image, uncertainty=given)
    if isinstance(given, str | bool | np.bool_):
        if given == "sky":
            return replace(image, uncertainty=None)
        raise InputError(
            "uncertainty must be a standard deviation (a number or an image), an "
            f'NDUncertainty or "sky", not {given!r}'
        )
    sigma = as_companion(given, "uncertainty", image, "noise")
    if is_number(sigma):
        values = np.array(sigma.values[0, 0], float)
        if not 0 < values < np.inf:
            raise InputError(f"uncertainty must be positive and finite, not {given}")
    else:
        values = np.where(sigma.masked, np.nan, sigma.values)
    unit = sigma.unit if has_unit(sigma.unit) else None
    return replace(image, uncertainty=StdDevUncertainty(values, unit=unit, copy=False))


def variance_of(image: InputImage) -> Floats | None:
    """Return the variance in the data's unit, keeping the sign of bad values."""
    uncertainty = image.uncertainty
    if uncertainty is None:
        return None
    power = next((p for k, p in POWERS.items() if isinstance(uncertainty, k)), None)
    if power is None:
        raise InputError(
            f"the uncertainty of data is a {type(uncertainty).__name__}, which could "
            "mean anything; wrap it in StdDevUncertainty, VarianceUncertainty or "
            "InverseVariance"
        )
    values: Floats = np.ma.filled(np.ma.asarray(uncertainty.array, dtype=float), np.nan)
    if values.ndim and values.shape != image.values.shape:
        raise InputError(
            f"uncertainty has shape {values.shape} but data has {image.values.shape}; "
            "make them match"
        )
    if has_unit(uncertainty.unit) and has_unit(image.unit):
        try:
            values = values * uncertainty.unit.to(image.unit**power)
        except u.UnitsError:
            raise InputError(
                f"uncertainty is in {uncertainty.unit} but data is in {image.unit}; "
                f"give it in {image.unit**power}"
            ) from None
    with np.errstate(divide="ignore", over="ignore"):
        if power == 1:
            squares = np.abs(values)
            squares *= values
            values = squares
        elif power == -2:
            values = 1 / values
    return np.broadcast_to(values, image.values.shape)


def check_counts(
    arrays: EngineArrays, unit: u.UnitBase | None, by_scatter: bool = False
) -> None:
    """Refuse, or warn of, an image that would wrongly be given Poisson noise.

    Whole numbers are judged only ``by_scatter``, which a diagnostic measures itself.
    """

    def remedy() -> str:
        return ASK_FOR_COUNTS if has_photons(arrays.counts, arrays.usable) else _REMEDY

    if unit in _ADU:
        warn(f"data is in {unit} but is smoothed as if it were counts; {remedy()}")
    elif is_not_counts(unit):
        raise InputError(
            f"data is in {unit}, not counts, so its noise is unknown; {remedy()}"
        )
    elif symptom := _unlike_counts(arrays, by_scatter):
        warn(
            f"data is smoothed as counts but does not look like counts ({symptom}); "
            f"{remedy()}"
        )


def is_not_counts(unit: u.UnitBase | None) -> bool:
    """Say whether a unit rules out Poisson noise."""
    return unit in _ADU or not (unit is None or is_counts(unit) or may_be_counts(unit))


def has_photons(image: Floats, usable: Bools) -> bool:
    """Say whether an image `is_sparse` within any padding of zeros."""
    padding = find_padding(image, usable)
    return is_sparse(image, usable if padding is None else usable & ~padding)


def is_sparse(image: Floats, usable: Bools) -> bool:
    """Say whether an image looks like single photons, between which it is exactly 0."""
    rows = sample_rows(image, _SAMPLE)
    values = image[rows][usable[rows]]
    # Whole numbers around a sky of 0 are often 0 too, but as often negative.
    is_positive = np.count_nonzero(values < 0) <= 0.1 * np.count_nonzero(values)
    return bool(is_positive and np.count_nonzero(values == 0) > _SPARSE * values.size)


def _unlike_counts(arrays: EngineArrays, by_scatter: bool) -> str | None:
    """Name what is wrong with a sample of rows. Nearly integer mosaics pass."""
    image = arrays.counts
    rows = image[sample_rows(image, _SAMPLE)]
    if np.count_nonzero(rows) < 100:
        rows = image[image != 0][None, :_SAMPLE]
    values = rows[rows != 0]
    if not values.size:
        return None
    positive = values[values > 0]
    if -values[values < 0].sum() > 0.2 * positive.sum():
        return "much of it is negative"
    whole = (np.abs(positive - positive.round()) < 0.1) & (positive > 0.5)
    if whole.mean() > 0.5:
        return unlike_photons(arrays) if by_scatter else None
    typical = np.median(positive)
    if positive.max() < 1e-3 or typical < 1e-4:
        return f"its values are about {typical:.1g}"
    # Expected counts from a model are not whole either, but have no noise to mistake.
    roughness = np.median(np.abs(np.diff(values, 4))) if values.size > 4 else 0
    if roughness > 0.07 * min(typical, np.sqrt(typical)):
        return "its values are not whole numbers"
    return None


def usable_variance(
    variance: Floats | None, usable: Bools, pool: Pool
) -> Floats | None:
    if variance is None:
        return None
    variance = cleared(variance, usable, pool)
    extremes = np.min, np.max
    least, most = pool.worth(variance.size).map(lambda find: find(variance), extremes)
    if least < 0:
        raise InputError(
            f"uncertainty is negative on {np.count_nonzero(variance < 0):,} pixels; "
            "correct or mask them"
        )
    if not most:
        raise InputError(
            "uncertainty is 0 everywhere, so no S/N can be measured; pass the real "
            "one, or none for counts"
        )
    return variance

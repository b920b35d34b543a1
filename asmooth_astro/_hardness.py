"""The hardness ratio of two bands, with its error."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import NDData, StdDevUncertainty

from ._bands import smooth_together
from ._engine.arrays import Bools, Floats
from ._errors import InputError
from ._inputs.bands import for_each
from ._inputs.image import as_companion, as_image, cleared, in_unit_of
from ._inputs.maps import Inputs
from ._inputs.prepare import PreparedImage
from ._io.progress_bar import progress_bar, stage
from ._products.errors import noise_scatter
from ._products.rates import filled_exposure
from ._products.raw import prepare_raw
from ._products.record import RateState
from ._result import SmoothedImage
from ._smoother import AdaptiveSmoother
from ._types import ImageLike, MapLike

# Noise images for each band. A pixel's error is then itself uncertain by about 10%.
_DRAWS = 24


def hardness_ratio(
    smoother: AdaptiveSmoother, soft: ImageLike, hard: ImageLike, **call_arguments: Any
) -> SmoothedImage:
    """Map (H − S) / (H + S) of two bands' net rates, smoothed with one set of scales.

    Parameters
    ----------
    smoother : `~asmooth_astro.AdaptiveSmoother`
        It finds the scales, from the sum of the bands.
    soft, hard : image
        The two bands, on one grid and before any smoothing or subtraction.
    **call_arguments
        As for `smooth_bands`. Give each band its own exposure with
        ``exposure=[soft_exposure, hard_exposure]``, and its own particle background
        with ``subtract=[soft_particles, hard_particles]``. An ``uncertainty`` is a list
        of two as well, or ``"sky"``.

    Returns
    -------
    `SmoothedImage`
        The ratio, with no unit and no exposure, and with its 1σ error as
        ``uncertainty``. The scale, S/N and ``significant`` maps are those of the sum.
        It is masked where the net sum is not positive, and lies beyond ±1 where one net
        band is negative.

    Notes
    -----
    The error is that of the photons or of the given noise. It leaves out the blurring
    of colours, and any error of the exposures or of what was subtracted. It is found by
    smoothing 24 images of noise for each band, which takes most of the time.

    Examples
    --------
    >>> import numpy as np
    >>> from asmooth_astro import AdaptiveSmoother, hardness_ratio
    >>> soft, hard = np.random.default_rng(0).poisson([[[2]], [[12]]], (2, 64, 64))
    >>> ratio = hardness_ratio(AdaptiveSmoother(), soft, hard, exposure=[1, 2])
    >>> print(f"{np.median(ratio.data):.1f}")
    0.5
    """
    as_companion(hard, "hard", as_image(soft, "soft"))  # to name them in an error
    noises = _noise_of_each(call_arguments)
    with progress_bar(getattr(smoother, "progress", False)):
        with stage(0, 0.2):
            shared, results = smooth_together(smoother, [soft, hard], **call_arguments)
        factors = _rate_factors(shared, results)
        rates, errors = [], []
        random = np.random.default_rng(0)
        for i, result in enumerate(results):
            band = _with_noise((soft, hard)[i], noises[i], result)
            # How the photons split into bands is independent of their sum, from which
            # the scales and the polish come. So those need not be found anew.
            with stage(0.2 + 0.4 * i, 0.6 + 0.4 * i):
                error = noise_scatter(result, band, _DRAWS, random, keep_weights=True)
            rates.append(factors[i] * result.data)
            errors.append(factors[i] * error)
    return _as_result(shared, *_ratio(*rates, *errors))


def _rate_factors(shared: SmoothedImage, results: list[SmoothedImage]) -> list[Any]:
    """Return what turns each band's data into a rate, in one unit for both."""
    units = [getattr(result.exposure, "unit", u.one) for result in results]
    if not units[0].is_equivalent(units[1]):
        soft, hard = (unit.to_string() or "no unit" for unit in units)
        raise InputError(
            f"the soft band's exposure has {soft} but the hard band's has {hard}, so "
            "their rates cannot be compared; give both in one unit"
        )
    factors = []
    for result, unit, name in zip(results, units, ("soft", "hard"), strict=True):
        factor = in_unit_of(as_image(result), name, shared.unit) / unit.to(units[0])
        if result.exposure is not None:
            exposure = np.asarray(filled_exposure(result), float)
            factor = factor / np.where(result.mask | (exposure <= 0), np.inf, exposure)
        factors.append(factor)
    return factors


def _noise_of_each(call_arguments: dict[str, Any]) -> list[Any]:
    """Return each band's ``uncertainty`` argument."""
    given = call_arguments.get("uncertainty")
    if (each := for_each(given, "uncertainty", 2)) is not None:
        return each
    if given is not None and not isinstance(given, str):
        raise InputError(
            "the error of a hardness ratio needs the noise of each band; give "
            'uncertainty=[soft, hard], or "sky"'
        )
    return [given, given]


def _with_noise(
    band: ImageLike, uncertainty: MapLike, result: SmoothedImage
) -> PreparedImage:
    """Return a band with the pixels, the maps and the noise that its result had."""
    given = Inputs(
        as_image(band), weight=result._inputs.weight, uncertainty=uncertainty
    )
    return prepare_raw(result, band, uncertainty=given.with_default_noise().uncertainty)


def _ratio(
    soft: Floats, hard: Floats, soft_error: Floats, hard_error: Floats
) -> tuple[Floats, Floats, Bools]:
    """Return the hardness, its error, and the pixels that have neither."""
    undefined = ~(soft + hard > 0)
    total = np.where(undefined, np.inf, soft + hard)
    soft, hard = soft / total, hard / total
    error = 2 * np.hypot(soft * hard_error, hard * soft_error) / total
    # A band with no photon under the kernel would give ±1 with no error at all. One
    # photon among N moves the ratio by 2 / (N + 1), and N is the sum's S/N squared.
    per_photon = (np.hypot(soft_error, hard_error) / total) ** 2
    return hard - soft, np.maximum(error, 2 * per_photon / (1 + per_photon)), undefined


def _as_result(
    shared: SmoothedImage, ratio: Floats, error: Floats, undefined: Bools
) -> SmoothedImage:
    """Give the ratio the maps and the coordinates of the smoothed sum."""
    mask = shared.mask | undefined
    uncertainty = StdDevUncertainty(cleared(error, ~mask), copy=False)
    return shared._derived(
        NDData(cleared(ratio, ~mask), uncertainty, mask),
        inputs=replace(shared._inputs, data=None, exposure=None, subtract=None),
        rate_state=RateState(order=0, is_hardness=True),
    )

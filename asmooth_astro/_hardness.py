"""The hardness ratio of two bands, with its error."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import NDData, StdDevUncertainty

from ._bands import Together, smooth_together
from ._engine.arrays import Bools, Floats
from ._engine.fill import fill_holes
from ._errors import InputError
from ._inputs.bands import for_each
from ._inputs.image import as_companion, as_image, cleared
from ._io.energies import record_both_bands
from ._io.progress_bar import progress_bar, stage
from ._products.errors import ratio_error
from ._products.rates import filled_exposure
from ._products.record import RateState
from ._result import SmoothedImage
from ._smoother import AdaptiveSmoother
from ._types import ImageLike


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
    smoothing images of noise, which takes most of the time. There are 32 of them, which
    leave a pixel's error uncertain by about 15%. Above 1024 × 1024 pixels there are
    fewer, down to 8 and about 30% from 2048 × 2048 on.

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
    _check_noise(call_arguments.get("uncertainty"))
    with progress_bar(getattr(smoother, "progress", False)):
        with stage(0, 0.3):
            bands = smooth_together(smoother, [soft, hard], call_arguments, True)
        pairs = zip(bands.factors, bands.results, strict=True)
        images = np.array([factor * result.data for factor, result in pairs])
        factors = _rate_factors(bands.results)
        soft, hard = factors * images
        undefined = ~(soft + hard > 0)
        total = np.where(undefined, np.inf, soft + hard)
        ratio = hard / total - soft / total
        slopes = np.array([-1 - ratio, 1 - ratio]) * factors / total
        with stage(0.3, 1):
            error = _error(bands, images, slopes)
    result = _as_result(bands.shared, ratio, error, undefined)
    record_both_bands(result.header, *(one.header for one in bands.results))
    return result


def _rate_factors(results: list[SmoothedImage]) -> Floats:
    """Return what turns each band's data into a rate, per one unit of exposure."""
    units = [getattr(result.exposure, "unit", u.one) for result in results]
    if not units[0].is_equivalent(units[1]):
        soft, hard = (unit.to_string() or "no unit" for unit in units)
        raise InputError(
            f"the soft band's exposure has {soft} but the hard band's has {hard}, so "
            "their rates cannot be compared; give both in one unit"
        )
    factors = np.ones((2, *results[0].shape))
    for factor, result, unit in zip(factors, results, units, strict=True):
        factor /= unit.to(units[0])
        if result.exposure is not None:
            exposure = np.asarray(filled_exposure(result), float)
            factor /= np.where(result.mask | (exposure <= 0), np.inf, exposure)
    return factors


def _check_noise(given: Any) -> None:
    """Refuse an ``uncertainty`` that is only that of the sum."""
    if not (isinstance(given, str | None) or for_each(given, "uncertainty", 2)):
        raise InputError(
            "the error of a hardness ratio needs the noise of each band; give "
            'uncertainty=[soft, hard], or "sky"'
        )


def _error(bands: Together, images: Floats, slopes: Floats) -> Floats:
    """Return the error of a ratio that has these slopes against the smoothed bands."""
    shared, usable = bands.shared, bands.arrays[0].usable
    for band, image, slope in zip(bands.arrays, images, slopes, strict=True):
        if band.is_weighted:
            image *= band.depth
            np.divide(slope, band.depth, out=slope, where=usable)
    step = bands.step if bands.step and bands.step.rests else None
    error = ratio_error(shared, bands.arrays, images, slopes, step)
    if all(one.variance is None and one.subtract is None for one in bands.arrays):
        error = np.minimum(error, 1)  # the ratio cannot leave the range of ±1
    if shared.filled.any():
        return fill_holes(error, usable, shared.filled, None, shared.scale)[0]
    return error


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

"""Checks of a smoothed image against the data from which it was made.

If smoothing removed only noise, the residual, data minus smoothed image, has a mean of
zero, the variance of that noise, and no correlation between pixels.
"""

from collections.abc import Callable
from typing import Any

from astropy.table import QTable

from .._errors import InputError
from .._inputs.image import has_unit
from .._inputs.noise import check_counts
from .._parameters import positive_integer
from .._products.errors import noise_scatter
from .._products.raw import prepare_raw
from .._result import SmoothedImage
from .._types import ImageLike, MapLike, RegionLike, SeedLike
from ..datasets import random_generator
from ._held_out import score_table
from ._residuals import (
    binned_statistics,
    checked_bins,
    compare,
    parse_pair,
    radial_correlation,
)
from ._significance import significance_table

__all__ = [
    "autocorrelation",
    "error_map",
    "held_out_score",
    "region_significance",
    "residual_statistics",
]


def residual_statistics(
    smoothed: ImageLike, raw: ImageLike = None, *, bins: Any = 20, mask: MapLike = None
) -> QTable:
    """Tabulate the residual's mean and variance in bins of the smoothed value.

    This is Fig. 3 of Ebeling, White & Rangarajan (2006).

    Parameters
    ----------
    smoothed : `~asmooth_astro.SmoothedImage` or image
        The smoothed image, from any program.
    raw : image, optional
        The image before smoothing: counts, or anything with an uncertainty. By default
        it is ``smoothed.raw``.
    bins : int or array, optional
        The number of bins, which are logarithmic away from zero, or their edges.
        ``bins=1`` gives the figures of the whole image.
    mask : image, optional
        True on pixels to leave out, besides those masked in either image or filled.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each bin of at least 5 pixels, with the columns

        ``low``, ``high``, ``n_pixels``, ``smoothed``
            The bin's edges, its number of pixels and their mean smoothed value.
        ``residual``, ``residual_error``
            The mean of raw minus smoothed; ideally 0.
        ``variance_ratio``, ``variance_ratio_error``
            The mean squared residual over the expected variance; ideally 1. That
            variance is the smoothed value, or that of ``raw`` if it has an
            uncertainty. The ratio is NaN where none is expected.

        The errors are the 1σ scatter that pure noise would give.

    Notes
    -----
    What the smoother subtracted is added back first, so the bins are those of all the
    counts that a pixel is expected to hold.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.diagnostics import residual_statistics
    >>> counts = simulate().counts
    >>> result = AdaptiveSmoother()(counts)
    >>> table = residual_statistics(result, counts, bins=1)
    >>> print(f"{table['variance_ratio'][0]:.1f}")
    1.0
    """
    arrays, model, image = compare(smoothed, raw, mask, poisson=True)
    table = binned_statistics(arrays, model, checked_bins(bins, image.unit))
    if has_unit(image.unit):
        for name in ("low", "high", "smoothed", "residual", "residual_error"):
            table[name] = table[name].value << image.unit
    return table


def autocorrelation(
    smoothed: ImageLike,
    raw: ImageLike = None,
    *,
    max_lag: int = 64,
    mask: MapLike = None,
) -> QTable:
    """Tabulate the residual's autocorrelation against distance.

    This is Fig. 4 of Ebeling, White & Rangarajan (2006). Their eq. 12 divides by the
    residual's mean, which is zero; this divides by its variance.

    Parameters
    ----------
    smoothed : `~asmooth_astro.SmoothedImage` or image
        The smoothed image, from any program.
    raw : image, optional
        The image before smoothing; by default, ``smoothed.raw``.
    max_lag : int, optional
        The largest distance, in pixels.
    mask : image, optional
        True on pixels to leave out, besides those masked in either image or filled.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each whole distance that some pair of usable pixels has, with the
        columns

        ``lag``, ``n_pairs``
            The distance, rounded to whole pixels, and the number of such pairs.
        ``correlation``, ``correlation_error``
            1 at lag 0, and ideally 0 beyond; NaN if the residual is constant. The
            error is the 1σ scatter that uncorrelated noise would give.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.diagnostics import autocorrelation
    >>> counts = simulate().counts
    >>> result = AdaptiveSmoother()(counts)
    >>> table = autocorrelation(result, counts, max_lag=10)
    >>> bool(abs(table["correlation"][1:]).max() < 0.05)
    True
    """
    max_lag = positive_integer(max_lag, "max_lag")
    arrays, model, _ = compare(smoothed, raw, mask)
    return radial_correlation(arrays, model, max_lag)


def held_out_score(
    smoother: Callable[..., Any],
    raw: ImageLike,
    *,
    seed: SeedLike = 0,
    **call_arguments: Any,
) -> QTable:
    """Score a smoother on photons that it has not seen, beside the best fixed Gaussian.

    The photons are split at random, 80:20. The larger part is smoothed, and the result
    is scored by its Poisson deviance from the other part. No truth is needed.

    Parameters
    ----------
    smoother : `~asmooth_astro.AdaptiveSmoother` or callable
        It is called with an `~astropy.nddata.NDData` of counts and ``call_arguments``,
        and returns the smoothed counts.
    raw : image
        The counts. Nearly whole numbers, as in a mosaic, are rounded with a warning.
    seed : int, `numpy.random.Generator` or None, optional
        The seed of the split.
    **call_arguments
        Passed to the smoother. ``exposure``, ``mask``, ``include`` and ``exclude``
        also serve the fixed Gaussians and choose the pixels that are scored. A given
        ``background``, its error and ``subtract`` are scaled to the larger part. With
        ``subtract``, the smoother must return net counts.

    Returns
    -------
    `~astropy.table.QTable`
        Two rows, with the columns

        ``method``, ``scale``
            ``"smoother"`` with NaN, then ``"fixed Gaussian"`` with its σ in pixels.
        ``deviance``
            The mean per pixel; lower is better. Most of it is the noise of the
            held-out photons, which both rows share.
        ``excess``, ``excess_error``
            The deviance minus that of the first row, and the 1σ error of that
            difference. The smoother wins if the second row's is positive.

    Notes
    -----
    The fixed Gaussian allows for exposure and masks, and its σ is the one that does
    best on the held-out photons, which is slightly to its advantage.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.diagnostics import held_out_score
    >>> table = held_out_score(AdaptiveSmoother(), simulate().counts)
    >>> bool(table["excess"][1] > 0)  # the fixed Gaussian does worse
    True
    """
    if not callable(smoother):
        raise TypeError(
            f"smoother must be an AdaptiveSmoother or a function, not a "
            f"{type(smoother).__name__}; this score has to smooth the image itself"
        )
    return score_table(smoother, raw, seed, call_arguments)


def error_map(
    result: SmoothedImage, raw: ImageLike = None, *, draws: int = 32, seed: SeedLike = 0
) -> Any:
    """Estimate each smoothed pixel's standard deviation, with the scales held fixed.

    Noise like that of ``raw`` is smoothed just as the result was, again and again.
    The weights of the polish follow the noise, so they are found anew in each draw.

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage`
        The result as smoothing gave it: not cut, nor changed by arithmetic.
    raw : image, optional
        The image before smoothing and before any subtraction: counts, or anything
        with an uncertainty. By default it is ``result.raw``. The result remembers an
        uncertainty that the smoother was given.
    draws : int, optional
        The number of noise images. Each pixel's error is itself uncertain by about
        ``1 / sqrt(2 * draws)``, which is 12% by default.
    seed : int, `numpy.random.Generator` or None, optional
        The seed of the noise.

    Returns
    -------
    `~numpy.ndarray` or `~astropy.units.Quantity`
        The 1σ error of each pixel of ``result.data``, with a unit if the image has
        one. It is 0 where the result is masked.

    Notes
    -----
    The map leaves out the bias of smoothing, the choice of the scales from the same
    noisy data, and any error of the exposure or of what was subtracted. The errors of
    neighbouring pixels are correlated, so they cannot be added in quadrature.

    A band that `~asmooth_astro.SmoothedImage.apply` smoothed has its weights from
    another image, so they are held fixed. If the band holds most of that image's
    counts, its errors on sources are then up to a fifth too small.

    Each draw costs about as much as `~asmooth_astro.SmoothedImage.apply`.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.diagnostics import error_map
    >>> counts = simulate().counts[200:328, 164:292]
    >>> result = AdaptiveSmoother()(counts)
    >>> error = error_map(result, counts)
    >>> error.shape, error.unit
    ((128, 128), Unit("ct"))
    """
    draws, random = positive_integer(draws, "draws"), random_generator(seed)
    image, _ = parse_pair(result, raw, "result")
    if not isinstance(result, SmoothedImage):
        raise TypeError(
            f"result must be a SmoothedImage, not a {type(result).__name__}; its "
            "scales are needed to smooth the noise"
        )
    if result._options is None:
        raise InputError("result has no scales; make one with AdaptiveSmoother")
    # Pixels that were masked after smoothing still gave their noise to the others.
    prepared = prepare_raw(result, image)
    if prepared.arrays.variance is None:
        check_counts(prepared.arrays, image.unit)
    error = noise_scatter(result, prepared, draws, random)
    unit = image.unit if has_unit(image.unit) else result._input_unit
    return error if unit is None else error << unit


def region_significance(
    result: SmoothedImage, regions: RegionLike, reference: Any, *, raw: ImageLike = None
) -> QTable:
    """Test whether regions of the raw image are brighter or fainter than a reference.

    The test uses the raw pixels, with the result's exposure, mask and noise and with
    what it subtracted. The smoothed values play no part.

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage`
        The result in which you saw the features.
    regions : region, list of regions or path
        The features, as `regions` objects, photutils apertures or region files.
    reference : region, list of regions, path, image or number
        An area (a path is a region file) of the same net rate; the region under test
        is left out of it. Or the values that the raw pixels should have, with anything
        that was subtracted; these are taken as exact. There is no default, since a
        ring around a feature is biased wherever the profile beneath it is curved.
    raw : image, optional
        The image before smoothing; by default, ``result.raw``.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each region, with the columns

        ``observed``, ``expected``
            The sum of its raw pixels, and what the reference predicts for that. With a
            ``weight``, a sum is the weighted mean times the number of pixels.
        ``contrast``, ``contrast_error``
            The net observed over the net expected, less 1, and its 1σ error. They are
            NaN unless the net expected is positive.
        ``significance``
            In σ, and negative for a deficit. On counts it is that of Li & Ma (1983)
            against a region, and that of Cash (1979) against an image.

    Notes
    -----
    The significance holds for a region that was fixed before you saw the image. One
    that was chosen by eye has had many trials: among a thousand places and sizes, noise
    alone usually gives a 3σ feature. The noise of the pixels must be independent.

    Examples
    --------
    >>> import numpy as np
    >>> from regions import CirclePixelRegion, PixCoord
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.diagnostics import region_significance
    >>> y, x = np.indices((100, 100))
    >>> truth = np.where(np.hypot(x - 40, y - 60) < 10, 4, 5)
    >>> result = AdaptiveSmoother()(np.random.default_rng(0).poisson(truth))
    >>> cavity, sky = (CirclePixelRegion(PixCoord(40, 60), r) for r in (10, 30))
    >>> (row,) = region_significance(result, cavity, sky)
    >>> print(f"{row['contrast']:.1f}", row["significance"] < -5)
    -0.2 True
    """
    if not isinstance(result, SmoothedImage):
        raise TypeError(
            f"result must be a SmoothedImage, not a {type(result).__name__}; smooth "
            "the image first, with its exposure, mask and noise"
        )
    return significance_table(result, regions, reference, raw)

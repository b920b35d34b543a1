"""Checks of a smoothed image against the data from which it was made.

If smoothing removed only noise, the residual, data minus smoothed image, has a mean of
zero, the variance of that noise, and no correlation between pixels.
"""

from typing import Any

from astropy.table import QTable

from .._errors import InputError
from .._inputs.image import has_unit
from .._inputs.noise import check_counts
from .._parameters import positive_integer
from .._products.errors import noise_scatter
from .._products.raw import prepare_raw
from .._result import SmoothedImage
from .._types import ImageLike, MapLike, SeedLike
from ..datasets import random_generator
from ._held_out import held_out_score
from ._residuals import (
    binned_statistics,
    checked_bins,
    compare,
    parse_pair,
    radial_correlation,
)
from ._significance import region_significance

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
    >>> table = residual_statistics(AdaptiveSmoother()(simulate().counts), bins=1)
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
    smoothed, raw, mask
        As for `residual_statistics`.
    max_lag : int, optional
        The largest distance, in pixels.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each whole distance between usable pixels, with the columns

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
    >>> table = autocorrelation(AdaptiveSmoother()(simulate().counts), max_lag=10)
    >>> bool(abs(table["correlation"][1:]).max() < 0.05)
    True
    """
    max_lag = positive_integer(max_lag, "max_lag")
    arrays, model, _ = compare(smoothed, raw, mask)
    return radial_correlation(arrays, model, max_lag)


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
    >>> error = error_map(AdaptiveSmoother()(simulate().counts[200:328, 164:292]))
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

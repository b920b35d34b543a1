"""The noise of the sky: measured from the image, or checked against what is stated."""

import numpy as np

from .._engine.arrays import Bools, EngineArrays, Floats, sample_rows
from .._errors import InputError, warn
from .image import cleared_copy
from .noise import ASK_FOR_COUNTS, is_sparse
from .pixel_scatter import FEW_BLOCKS, fine_scatter, scatter_at_lag, wide_scatter

_SAMPLE = 30_000  # pixels
# A map of the wrong kind is off by far more than this factor, and a rough one by less.
_MISMATCH = 10
# A correlation matters once it inflates the S/N of wide kernels by this factor.
_INFLATION = 1.3
# A weight is worth having once it would cut the variance of the mean sky by this
# factor, as it does if the σ of half of the image is three times that of the rest.
# With one measured σ for all pixels the limit is lower: a σ twice that of the rest.
_WEIGHT_GAIN, _WEIGHT_GAIN_IF_MEASURED = 2.5, 1.45
_RUN = 64  # pixels in a row, which share a level of the sky


def sky_variance(sigma: float, usable: Bools, weight: np.ndarray | None) -> Floats:
    """Return the variance of each pixel, given the `sky_sigma`."""
    if weight is None:
        return cleared_copy(sigma**2, usable)
    return (sigma * np.sqrt(_inverse(weight, usable))) ** 2


def sky_sigma(image: Floats, usable: Bools, weight: np.ndarray | None = None) -> float:
    """Return the standard deviation of a pixel of sky whose weight is 1.

    It warns if the noise is not of a kind that this number describes.
    """
    variance = None if weight is None else _inverse(weight, usable)
    sigma, is_correlated = fine_scatter(image, usable, variance)
    if is_correlated:
        sigma = max(sigma, scatter_at_lag(image, usable, variance))
    # A scatter below this is only the rounding error of a noiseless model.
    least = 1e-12 * np.abs(image[:: 1 + len(image) // 64]).max()
    if weight is not None:
        least *= np.sqrt(weight.max(where=usable, initial=0))
    doubt = _doubt_of_photons(image, usable)
    if not sigma > least:
        cause = doubt or (
            "data has too few usable pixels, or most are equal to their neighbours; "
            "pass the standard deviation itself, or none for counts"
        )
        raise InputError(f'uncertainty="sky" finds no noise to measure: {cause}')
    if doubt:
        warn(doubt)
    elif is_correlated:
        wide = wide_scatter(image, usable, variance)
        if wide > _INFLATION * sigma:
            value = f"{wide:.3g}" if weight is None else f"{wide:.3g} / sqrt(weight)"
            _warn_of_correlation(wide / sigma, f", to uncertainty={value}")
    return sigma


def check_noise(arrays: EngineArrays, is_measured: bool, has_depth: bool) -> None:
    """Warn if an image belies its stated uncertainty, or is in need of a weight."""
    assert arrays.variance is not None
    if not is_measured:
        _check_variance(arrays.counts, arrays.variance)
    if has_depth:
        return
    stated = None if is_measured else arrays.variance
    gain = _gain_of_weights(arrays.counts, arrays.usable, stated)
    most = _WEIGHT_GAIN_IF_MEASURED if is_measured else _WEIGHT_GAIN
    if gain > most and not is_sparse(arrays.counts, arrays.usable):
        warn(
            "the noise of the sky is very uneven, but all pixels count alike, so the "
            "noisy ones can hide sources or make false ones; pass the depth of each "
            "pixel as weight= (--weight), such as the mosaic's weight map"
        )


def _inverse(weight: np.ndarray, usable: Bools) -> Floats:
    return np.divide(1, weight, out=np.zeros(usable.shape), where=usable, dtype=float)


def _doubt_of_photons(image: Floats, usable: Bools) -> str | None:
    """Return a warning's text if the image holds single photons, not Gaussian noise."""
    if not is_sparse(image, usable):
        return None
    values = image[image != 0]
    if np.array_equal(values, values.round()):
        return (
            'data looks like sparse counts, whose noise is not Gaussian, so "sky" '
            "would keep single photons as sources; give counts no uncertainty, "
            "and an exposure in place of a weight"
        )
    return (
        "data looks like a flux image of single photons with zeros between them, so "
        f'"sky" would keep each photon as a source; {ASK_FOR_COUNTS}'
    )


def _warn_of_correlation(factor: float, outcome: str = "") -> None:
    warn(
        "the noise of neighbouring pixels is correlated, as after resampling or "
        "smoothing, so wide kernels will take it for structure; raise the uncertainty "
        f"by a factor of {factor:.{0 if factor > 10 else 1}f}{outcome}, at the cost of "
        "smoothing faint stars away, or bin the image (--bin-size) until its pixels "
        "are independent"
    )


def _check_variance(image: Floats, variance: Floats) -> None:
    """Warn if the scatter between neighbours belies the stated uncertainty."""
    known = variance > 0
    fine = fine_scatter(image, known, variance, FEW_BLOCKS)
    # If neighbours scatter as much as stated, the correlation is the sky's own.
    if fine.is_correlated and fine.sigma < 0.9:
        factor = wide_scatter(image, known, variance)
        if factor > _INFLATION:
            _warn_of_correlation(factor, " in σ")
        if factor > 1 / _MISMATCH:
            return
    rows = sample_rows(image, _SAMPLE)
    values, sigma = image[rows][known[rows]], np.sqrt(variance[rows][known[rows]])
    if values.size < 1000:
        return
    # For white noise both differences give σ; for structure, the fourth gives less.
    second, fourth = (
        np.median(np.abs(np.diff(values, n)) / sigma[n // 2 : -n // 2])
        / (0.6745 * gain)
        for n, gain in [(2, 6**0.5), (4, 70**0.5)]
    )
    if fourth > second / 2 > 0 and not 1 / _MISMATCH < second < _MISMATCH:
        warn(
            f"the noise of data is {second:.3g} times its stated uncertainty; check "
            "the unit of that, and whether it is a standard deviation, a variance or "
            "an inverse variance"
        )


def _gain_of_weights(image: Floats, usable: Bools, variance: Floats | None) -> float:
    """Return the variance of the sky's plain mean over that of its weighted mean.

    Sources are noisy however deep the image is, so only runs of pixels at the level of
    the sky are used. Without a ``variance``, each run's own scatter stands in for it.
    """
    rows = sample_rows(image, 3 * _SAMPLE)

    def runs(one: Floats) -> Floats:
        values = one[rows][usable[rows]]
        return values[: values.size // _RUN * _RUN].reshape(-1, _RUN)

    values = runs(image)
    if len(values) < 20:
        return 1.0
    if variance is None:
        # The largest sixth may be stars or cosmic rays. The rest hold half the power.
        squares = np.sort(np.diff(values, 2) ** 2 / 6)[:, : _RUN * 5 // 6]
        variances = 2 * squares.mean(axis=1, keepdims=True)
    else:
        variances = runs(variance)
    levels = values.mean(axis=1)
    sky = np.median(levels)
    is_sky = (levels - sky) ** 2 < variances.mean(axis=1) / 4
    variances = np.broadcast_to(variances, values.shape)
    is_sky = is_sky[:, None] & ((values - sky) ** 2 < 16 * variances)
    values, variances = values[is_sky], variances[is_sky]
    if values.size < _RUN:
        return 1.0
    # At a few photons, an error map follows each pixel's own count even on the sky.
    covariance = np.mean((values - values.mean()) * variances)
    if covariance > values.std() * variances.std() / 2:
        return 1.0
    variances = np.maximum(variances, np.percentile(variances, 1))
    return float(variances.mean() * np.mean(1 / variances))

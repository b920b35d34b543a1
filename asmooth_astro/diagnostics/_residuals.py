"""Statistics of the residual, on plain arrays; `diagnostics` is their public face."""

from typing import Any

import numpy as np
from astropy.table import QTable

from .._engine.arrays import EngineArrays, Floats
from .._engine.plain import gaussian_blur, ratio
from .._errors import InputError
from .._inputs.image import InputImage, as_companion, as_image, cleared, in_unit_of
from .._inputs.maps import Inputs
from .._inputs.noise import check_counts
from .._inputs.prepare import prepare
from .._parameters import positive_integer, rising_values
from .._products.rates import is_divided
from .._products.raw import prepare_raw, raw_of
from .._result import SmoothedImage
from .._types import ImageLike, MapLike, UnitOrNone

_FEWEST_PIXELS = 5


def parse_pair(
    smoothed: ImageLike, raw: ImageLike, name: str
) -> tuple[InputImage, InputImage]:
    """Parse a raw image (by default the result's) and the smoothed one, ``name``."""
    raw = raw_of(smoothed, raw)
    if isinstance(raw, SmoothedImage) and not isinstance(smoothed, SmoothedImage):
        raise InputError(
            f"raw is a SmoothedImage and {name} is not; swap them, as the smoothed "
            "image comes first"
        )
    image = as_image(raw, "raw")
    model = as_companion(smoothed, name, image)
    if isinstance(smoothed, SmoothedImage) and is_divided(smoothed):
        raise InputError(
            "the smoothed image was divided by its exposure, so it cannot be compared "
            "with the raw one; pass the result as it was before"
        )
    return image, model


def compare(
    smoothed: ImageLike, raw: ImageLike, mask: MapLike = None, poisson: bool = False
) -> tuple[EngineArrays, Floats, InputImage]:
    """Return the raw pixels that both images have, their model, and the raw image.

    The model of a net image includes what was subtracted, as the raw pixels do.
    ``poisson`` says that an image with no uncertainty will be taken for counts.
    """
    image, model = parse_pair(smoothed, raw, "smoothed")
    if isinstance(smoothed, SmoothedImage):
        prepared = prepare_raw(smoothed, image, model.bad | smoothed.filled, mask=mask)
    else:
        prepared = prepare(Inputs(image, mask=mask), left_out=model.bad)
    arrays = prepared.arrays
    if poisson and arrays.variance is None:
        check_counts(arrays, image.unit)
    factor = in_unit_of(model, "smoothed", image.unit)
    values = factor * cleared(model.values, arrays.usable)
    if arrays.subtract is not None:
        values += arrays.subtract
    return arrays, values, prepared.image


def checked_bins(bins: Any, unit: UnitOrNone) -> int | Floats:
    """Return a number of bins, or their edges."""
    if np.isscalar(bins):
        return positive_integer(bins, "bins")
    return rising_values(bins, unit, "bins", fewest=2)


def fixed_gaussian(arrays: EngineArrays, scale: float) -> Floats:
    """Smooth with one Gaussian, allowing for exposure, masks and edges.

    What is to be subtracted is known, so it is added back unsmoothed.
    """
    known = 0 if arrays.subtract is None else arrays.subtract
    counts = arrays.counts - known
    sky, covered = gaussian_blur(counts, scale), gaussian_blur(arrays.depth, scale)
    return ratio(arrays.depth * sky, covered) + known


def binned_statistics(
    arrays: EngineArrays, model: Floats, bins: int | Floats
) -> QTable:
    """Return the residual's mean and variance in bins of the model."""
    values = model[arrays.usable]
    residual = arrays.counts[arrays.usable] - values
    # The square of Gaussian noise has a variance of 2σ⁴; Poisson noise adds its mean.
    if arrays.variance is None:
        variance = np.maximum(values, 0)
        scatter = 2 * variance**2 + variance
    else:
        variance = arrays.variance[arrays.usable]
        scatter = 2 * variance**2
    edges = _edges(values, bins) if isinstance(bins, int) else bins
    index = np.searchsorted(edges, values, "right")
    index[values == edges[-1]] = edges.size - 1
    n_pixels = np.bincount(index, minlength=edges.size)[1 : edges.size]
    kept = n_pixels >= _FEWEST_PIXELS
    n_pixels = n_pixels[kept]

    def total(terms: Floats) -> np.ndarray:
        return np.bincount(index, terms, edges.size)[1 : edges.size][kept]

    expected = total(variance)
    divisor = np.where(expected > 0, expected, np.nan)
    columns = {
        "low": edges[:-1][kept],
        "high": edges[1:][kept],
        "n_pixels": n_pixels,
        "smoothed": total(values) / n_pixels,
        "residual": total(residual) / n_pixels,
        "residual_error": np.sqrt(expected) / n_pixels,
        "variance_ratio": total(residual**2) / divisor,
        "variance_ratio_error": np.sqrt(total(scatter)) / divisor,
    }
    return QTable(columns)


def _edges(values: Floats, count: int) -> Floats:
    least, most = values.min(), values.max()
    if most - least <= 1e-6 * abs(most):
        return np.array([least, most])
    width = linear_range(values)
    edges = width * np.sinh(
        np.linspace(np.arcsinh(least / width), np.arcsinh(most / width), count + 1)
    )
    edges[[0, -1]] = least, most
    return edges


def linear_range(values: Floats) -> float:
    """Return the size below which values are not worth telling apart by their ratio."""
    sizes = np.abs(values[values != 0])
    return max(np.percentile(sizes, 10), 1e-6 * sizes.max()) if sizes.size else 1.0


def radial_correlation(arrays: EngineArrays, model: Floats, max_lag: int) -> QTable:
    """Return the residual's autocorrelation, averaged over pairs of usable pixels."""
    from scipy import fft

    usable = arrays.usable
    reach = [min(max_lag, side - 1) for side in usable.shape]
    padded = [
        fft.next_fast_len(side + pad, real=True)
        for side, pad in zip(usable.shape, reach, strict=True)
    ]
    dy, dx = np.ix_(*(np.arange(-pad, pad + 1) for pad in reach))
    lag = np.hypot(dy, dx).round().astype(int).ravel()

    def over_pairs(image: Floats) -> Floats:
        power = np.abs(fft.rfft2(image, padded)) ** 2
        products = fft.irfft2(power, padded)[dy, dx].ravel()
        sums = np.bincount(lag, products).astype(float)
        sums[1:] /= 2  # each pair was counted from both ends
        return sums[: max_lag + 1]

    n_pairs = over_pairs(usable.astype(float)).round().astype(np.int64)
    kept = n_pairs > 0
    residual = arrays.counts - model
    residual -= residual[usable].mean() * usable
    rms = np.sqrt(np.mean(residual[usable] ** 2))
    # A residual below this is only the rounding error of the smoothed image.
    residual /= rms if rms > 1e-12 * np.abs(arrays.counts).max() else np.nan
    error = np.sqrt(np.maximum(over_pairs(residual**2), 0))
    error[0] = 0
    columns = {
        "lag": np.flatnonzero(kept),
        "n_pairs": n_pairs[kept],
        "correlation": over_pairs(residual)[kept] / n_pairs[kept],
        "correlation_error": error[kept] / n_pairs[kept],
    }
    return QTable(columns)

"""The method as it is defined, with no approximation: the ``exact=True`` path."""

import math

import numpy as np

from .arrays import Bools, EngineArrays, Floats, Singles
from .backgrounds import Background, Estimate, Model, ring_estimate, with_subtracted
from .frame import Options
from .kernels import KERNELS, effective_gain, ring, ring_radii
from .pedestal import SHARE_GAIN, SHARE_WIDTH, Rung, gaussian_profile, sky_rate
from .sky import Finds, Maps
from .statistics import signal_to_noise

_LARGEST_DIRECT = 121  # weights; beyond this the FFT is quicker
_FFT_ROUNDING = 4e-16
_BLURRED_ROWS = 64  # at a time


def convolve(image: np.ndarray, weights: Floats) -> Floats:
    """Convolve with zeros outside the image. Empty sky stays exactly empty."""
    from scipy import ndimage, signal

    image = np.asarray(image, dtype=float)
    radius = len(weights) // 2
    dy, dx = (min(radius, side - 1) for side in image.shape)
    reaching = weights[radius - dy : radius + dy + 1, radius - dx : radius + dx + 1]
    if reaching.size <= _LARGEST_DIRECT:
        return ndimage.correlate(image, reaching, mode="constant")

    size = np.abs(image)
    if not size.any():
        return np.zeros_like(image)
    # An FFT scatters the rounding error of its brightest pixel over the whole image,
    # so faint pixels get a transform of their own.
    faint = np.where(size < 1e-4 * size.max(), image, 0)
    bright = image - faint
    total = signal.fftconvolve(bright, reaching, mode="same")
    noise = _FFT_ROUNDING * size.max() * reaching.sum()
    total[np.abs(total) < 10 * noise] = 0
    return total + convolve(faint, weights) if faint.any() else total


def _limit(arrays: EngineArrays) -> int:
    # Small kernels stay whole, so that their gains do not depend on the image.
    return max(*arrays.counts.shape, 128)


class PlainSky:
    """A `Sky` that convolves the whole image at every σ."""

    def __init__(
        self, arrays: EngineArrays, background: Background, options: Options
    ) -> None:
        self._arrays, self._background, self._options = arrays, background, options
        self._free = arrays.usable.copy()
        self.maps = Maps.blank(arrays.counts.shape)

    def measure(self, scale: float, threshold: float) -> Finds:
        """Find the free pixels that reach ``threshold`` at this σ."""
        arrays, options = self._arrays, self._options
        kernel = KERNELS[options.kernel].weights(scale, _limit(arrays))
        weights = self._ring(scale)
        background = self._estimate(kernel, weights)
        level = background.level
        if arrays.subtract is not None:
            known = self._sum(arrays.subtract, kernel)
            in_ring = None if weights is None else self._sum(arrays.subtract, weights)
            is_counts = arrays.variance is None
            background = with_subtracted(background, known, in_ring, is_counts)
            level = background.level - known
        snr = signal_to_noise(
            options.statistic,
            self._sum(arrays.counts, kernel),
            None if arrays.variance is None else self._sum(arrays.variance, kernel),
            background,
            (effective_gain(kernel), 1 if weights is None else effective_gain(weights)),
        )
        found = self._free & (options.strength(snr) >= threshold)
        self._trial = found, scale, snr, level, kernel
        return Finds.of(options.strength(snr[found].astype(np.float32)))

    def take(self) -> float:
        """Turn the pixels last found into holes, map them and return their counts."""
        found, scale, snr, level, kernel = self._trial
        if found.any():
            self.maps.scale[found] = scale
            self.maps.snr[found] = snr[found]
            size = self._arrays.depth if self._arrays.is_weighted else 1.0
            self.maps.background[found] = level[found] / self._sum(size, kernel)[found]
            self._free &= ~found
        counts, subtract = self._arrays.counts, self._arrays.subtract
        return float(
            np.sum(counts[found] - (0 if subtract is None else subtract[found]))
        )

    def _sum(self, image: Floats | Bools | float, weights: Floats) -> Floats:
        return convolve(self._free * image, weights)

    def _ring(self, scale: float) -> Floats | None:
        source = self._background
        if isinstance(source, Model):
            return None
        return ring(
            *ring_radii(scale, source.inner, source.outer), _limit(self._arrays)
        )

    def _estimate(self, kernel: Floats, weights: Floats | None) -> Estimate:
        """Return the background under the kernel, from the model or the ring."""
        arrays, source = self._arrays, self._background
        if isinstance(source, Model):
            error = self._sum(source.error, kernel)
            return Estimate(self._sum(source.level, kernel), error**2)
        assert weights is not None
        return ring_estimate(
            self._sum(arrays.counts, weights),
            self._sum(arrays.depth, weights),
            None if arrays.variance is None else self._sum(arrays.variance, weights),
            self._sum(arrays.depth, kernel),
        )


class PlainLayers:
    """`Layers` that convolve the whole image for each σ."""

    def __init__(self, arrays: EngineArrays, scale: Singles, options: Options) -> None:
        self._arrays, self._scale = arrays, scale
        self._kernel = KERNELS[options.kernel]
        self.scales = np.unique(scale[arrays.usable])

    def pedestal(self, least_scale: float, rungs: list[Rung]) -> Floats:
        """Return the rate of the layers from this σ up, refined rung by rung."""
        arrays, scale = self._arrays, self._scale
        last = scale >= least_scale
        counts, exposure = last * arrays.counts, last * arrays.depth
        mean = counts.sum() / exposure.sum()
        if len(self.scales) == 1:
            return np.full(scale.shape, mean)
        kernel = self._kernel.weights(float(self.scales[-1]), _limit(arrays))
        sums = (convolve(image, kernel) for image in (counts, exposure, arrays.depth))
        rate, weight = sky_rate(sums, mean), arrays.depth
        for rung in rungs:
            trust = rung.trust(scale)
            residual = arrays.counts - weight * rate
            change = _blurred_ratio(trust * residual, trust * weight, rung.width)
            share = _blurred_ratio(
                weight * rung.resolves(scale), weight, SHARE_WIDTH * rung.width
            )
            rate += np.minimum(1, SHARE_GAIN * share) * change
        return rate

    def spread(self, rate: Floats | None) -> Floats:
        """Spread the excess over a pedestal, layer by layer, and add it to it."""
        arrays = self._arrays
        total = np.zeros_like(arrays.counts)
        if rate is not None:
            total += arrays.depth * rate
        excess = arrays.counts - total
        for scale in self.scales:
            kernel = self._kernel.weights(float(scale), _limit(arrays))
            target = np.zeros_like(total)
            covered = convolve(arrays.depth, kernel)[arrays.usable]
            target[arrays.usable] = arrays.depth[arrays.usable] * covered**-0.75
            layer = self._scale == scale
            share = np.zeros_like(total)
            share[layer] = excess[layer] / convolve(target, kernel)[layer]
            total += target * convolve(share, kernel)
        return total


def gaussian_blur(image: np.ndarray, width: float) -> Floats:
    """Blur with a Gaussian of sum 1, with zeros outside the image.

    Products of matrices are quick at any width. Unlike an FFT, they spread no rounding
    from bright pixels to faint ones.
    """
    reach = math.ceil(4 * width)
    profile = gaussian_profile(width, reach)
    padded = np.pad(profile / profile.sum(), 1)
    image = np.asarray(image, float)
    for _ in range(2):
        blurred = np.empty(image.shape)
        for top in range(0, len(image), _BLURRED_ROWS):
            rows = np.arange(top, min(top + _BLURRED_ROWS, len(image)))
            near = np.arange(max(top - reach, 0), min(rows[-1] + reach + 1, len(image)))
            weights = padded.take(near - rows[:, None] + reach + 1, mode="clip")
            blurred[rows] = weights @ image[near[0] : near[-1] + 1]
        image = blurred.T
    return np.ascontiguousarray(image)


def ratio(above: np.ndarray, below: np.ndarray) -> Floats:
    """Divide two images; with nothing below, the ratio is 0."""
    return np.divide(above, below, out=np.zeros(above.shape), where=below > 0)


def _blurred_ratio(above: np.ndarray, below: np.ndarray, width: float) -> Floats:
    return ratio(gaussian_blur(above, width), gaussian_blur(below, width))

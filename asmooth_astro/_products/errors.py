"""The scatter of a smoothed image, from noise that is smoothed just as it was."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._engine.arrays import EngineArrays, Floats
from .._engine.assembly import Adjust, assemble
from .._engine.fast.pool import Pool
from .._engine.frame import ASSEMBLIES
from .._engine.plain import ratio
from .._engine.recolour import ColourStep, recolour
from .._engine.scalemaps import steps_of_map
from .._inputs.image import cleared
from .._inputs.prepare import PreparedImage, prepare
from .._io.progress_bar import progress_bar
from .._types import Result
from .building import filled

# About how many pixels the images of noise that are smoothed together may total.
_PASS_PIXELS = 2**24
# Between those limits, the draws of noise have so many pixels in all.
_FEWEST_DRAWS, _MOST_DRAWS, _PIXELS = 8, 32, 2**25


class Repeater:
    """Smooths images like ``arrays`` with the scales and the options of a result."""

    def __init__(self, result: Result, arrays: EngineArrays, pool: Pool) -> None:
        self._arrays, self._options, self._pool = arrays, result._options, pool
        self.scale = np.where(arrays.usable, result.scale, np.float32(0))
        self._steps = steps_of_map(arrays, self.scale, pool)
        origin, left_out = result._origin, ~arrays.usable
        #: The image that gave the result its weights, if its assembly has any.
        again = origin and prepare(origin, left_out=left_out, screened=False, pool=pool)
        self.origin = again and again.weighted

    def smooth(self, images: list[EngineArrays], **more: Any) -> list[Floats]:
        """Smooth images with the weights of the first; ``more`` goes to `assemble`."""
        options = more.pop("options", self._options)
        done = assemble(images, self.scale, self._steps, options, self._pool, **more)
        return [one.image for one in done]

    def local_means(self, images: list[EngineArrays]) -> list[Floats]:
        """Smooth some images with the scales alone."""
        assembly = ASSEMBLIES[self._options.assembly].stand_in or self._options.assembly
        return self.smooth(images, options=replace(self._options, assembly=assembly))

    def noise(
        self, draws: int, random: np.random.Generator, adjust: Adjust | None = None
    ) -> Iterator[Floats]:
        """Smooth noise alone with the result's weights, which make smoothing linear.

        The draws share a few passes, each of which finds the weights once.
        """
        arrays = self._arrays
        sigma = np.sqrt(np.maximum(arrays.noise, 0))
        # Subtract zeros, since only then does assembly keep negative pixels.
        arrays = replace(arrays, variance=None, subtract=np.zeros(sigma.shape))

        def drawn() -> EngineArrays:
            # Only the variance matters, and ±σ converges sooner than Gaussian noise.
            signs = random.integers(2, size=sigma.shape, dtype=bool)
            return replace(arrays, counts=sigma * (2 * signs.view(np.int8) - 1))

        smooth = partial(self.smooth, origin=self.origin, adjust=adjust)
        n_passes = min(-(-draws * sigma.size // _PASS_PIXELS), max(draws // 2, 1))
        for part in np.array_split(np.arange(draws), n_passes):
            yield from smooth([drawn() for _ in part])


def noise_scatter(
    result: Result, prepared: PreparedImage, draws: int, random: np.random.Generator
) -> Floats:
    """Return the scatter that an image's noise has once it is smoothed as a result was.

    The scales are held fixed, as are the polish's weights if another image gave them.
    """
    arrays = prepared.weighted
    squares = np.zeros(arrays.usable.shape)
    with Pool(result._workers) as pool, progress_bar(False) as report:
        repeater = Repeater(result, arrays, pool)
        origin, scale = repeater.origin, repeater.scale
        if origin and np.array_equal(origin.counts, arrays.counts):
            deviations = _with_new_weights(repeater, origin, random)
        else:
            deviations = repeater.noise(draws, random)
        for done in range(draws):
            report(done / draws)
            prepared.unweight(deviation := next(deviations))
            squares += filled(deviation, prepared, result.filled, scale)[0] ** 2
    return cleared(np.sqrt(squares / draws), ~result.mask)


def _with_new_weights(
    repeater: Repeater, arrays: EngineArrays, random: np.random.Generator
) -> Iterator[Floats]:
    """Observe the smoothed image again and again, and polish each by its own weights.

    The weights follow the noise, so fixed ones would give errors a fifth too small on
    sources. Each image is taken from the mean of those before it, and scaled to have
    the variance of one image: that is Welford's running sum of squares.
    """
    known = 0 if arrays.subtract is None else arrays.subtract
    expected = repeater.smooth([arrays])[0] + known
    variance = expected.clip(0) if arrays.variance is None else arrays.variance
    # NumPy's Poisson numbers end at 9e18; long before that they are Gaussian.
    is_poisson = arrays.variance is None and expected.max() < 1e15
    sigma = None if is_poisson else np.sqrt(variance)

    def observed() -> Floats:
        if sigma is None:
            counts = random.poisson(variance).astype(float)
        else:
            counts = random.normal(expected, sigma)
        return repeater.smooth([replace(arrays, counts=counts)])[0]

    mean, n = observed(), 1
    while True:
        deviation, n = observed() - mean, n + 1
        mean += deviation / n
        yield deviation * np.sqrt(1 - 1 / n)


def ratio_error(
    shared: Result,
    bands: list[EngineArrays],
    images: Floats,
    slopes: Floats,
    step: ColourStep | None,
) -> Floats:
    """Return the error of a hardness ratio, on the usable pixels.

    ``images`` are the two ``bands`` as they were smoothed, by the result ``shared`` of
    their sum and the colour ``step``. The ratio has these ``slopes`` against them.

    The sum is independent of how the photons split, so its scales and weights are held
    fixed. The colour step is taken anew for every draw, since a colour that it smoothed
    away in this observation may survive in the next. One image of noise serves both
    bands, shared between them in the proportion that changes the ratio most.
    """
    soft, hard = bands
    is_even = soft.exposure is None and hard.exposure is None
    exposure = None if is_even else (1.0 * soft.depth + hard.depth) / 2
    both = EngineArrays(soft.noise + hard.noise, soft.usable, exposure)
    gross = np.array(list(map(_gross, bands, images)))
    draws = min(max(_PIXELS // soft.counts.size, _FEWEST_DRAWS), _MOST_DRAWS)
    sums, squares = np.zeros((2, *soft.counts.shape))
    with Pool(shared._workers) as pool, progress_bar(False) as report:
        repeater = Repeater(shared, both, pool)
        maps = [EngineArrays(one.noise, one.usable, one.exposure) for one in bands]
        shares = _shares(gross if soft.variance is None else repeater.local_means(maps))
        # A unit of noise changes the ratio by `gain`, once the bands have shared it.
        gain = np.sqrt((shares * slopes**2).sum(0))
        adjust = step and _recolouring(step, shares, ratio(slopes, gain), pool)
        noise = repeater.noise(draws, np.random.default_rng(0), adjust)
        for i, image in enumerate(noise):
            report(i / draws)
            if step:  # it also changes an image without noise, so the mean is not 0
                sums += image
            squares += np.square(image, out=image)
    variance = (squares - sums**2 / draws).clip(0) / (draws - bool(step))
    # A band with no photon would give ±1 with hardly any error. One photon among N
    # moves the ratio by 2 / (N + 1), and N is the sum's S/N squared.
    moved = ratio(variance, gross.sum(0)) * np.abs(slopes[1] - slopes[0])
    return np.maximum(gain * np.sqrt(variance), 2 * moved / (2 + moved))


def _gross(band: EngineArrays, net: Floats) -> Floats:
    return net if band.subtract is None else net + band.subtract


def _shares(variances: Floats | list[Floats]) -> Floats:
    """Return each band's share of the variance: never 0, or its error would be too."""
    soft, hard = np.maximum(variances, 0)
    weaker = min(soft.sum(), hard.sum()) / (soft.sum() + hard.sum() or 1)
    least = np.clip(weaker / 10, 1e-9, 0.005)
    share = ratio(hard, soft + hard).clip(least, 1 - least)
    return np.array([1 - share, share])


def _recolouring(
    step: ColourStep, shares: Floats, slopes: Floats, pool: Pool
) -> Adjust:
    """Return what adds draws of noise to the bands, and puts their colour in its place.

    That colour is the bands' sum with these ``slopes``, after the colour step.
    """
    soft, hard = step.rests
    gross = np.array(list(map(_gross, step.rests, step.images)))
    parts = raw_parts = shares * slopes
    if soft.variance is None:  # the photons stay where they were seen
        gross += shares * (soft.counts + hard.counts - gross.sum(0))
        raw_parts = parts - shares * parts.sum(0)

    def change(raw: EngineArrays, smoothed: Floats) -> None:
        counts, bands = raw_parts * raw.counts, parts * smoothed
        counts += gross
        for band, image in zip(bands, step.images, strict=True):
            band += image
        rests = [replace(soft, counts=counts[0]), replace(hard, counts=counts[1])]
        recolour(rests, list(bands), Pool(1), first_width=4)
        np.einsum("ijk,ijk->jk", slopes, bands, out=smoothed)

    def adjust(raws: list[EngineArrays], draws: list[Floats]) -> None:
        pool.map(lambda i: change(raws[i], draws[i]), range(len(draws)))

    return adjust

"""The scatter of a smoothed image, from noise that is smoothed just as it was."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._engine.arrays import EngineArrays, Floats
from .._engine.assembly import assemble
from .._engine.fast.pool import Pool
from .._engine.scalemaps import steps_of_map
from .._inputs.image import cleared
from .._inputs.prepare import PreparedImage, prepare
from .._io.progress_bar import progress_bar
from .._types import Result
from .building import filled

#: Smooths an image, with the polish's weights from a second one or else from itself.
_Smooth = Callable[[EngineArrays, EngineArrays | None], Floats]


def noise_scatter(
    result: Result,
    prepared: PreparedImage,
    draws: int,
    random: np.random.Generator,
    keep_weights: bool = False,
) -> Floats:
    """Return the scatter that an image's noise has once it is smoothed as a result was.

    The scales are held fixed. So are the polish's weights, if they came from another
    image or with ``keep_weights``.
    """
    arrays, usable = prepared.weighted, prepared.arrays.usable
    scale = np.where(usable, result.scale, np.float32(0))
    squares = np.zeros(usable.shape)
    with Pool(result._workers) as pool, progress_bar(False) as report:
        steps = steps_of_map(arrays, scale, pool)

        def smooth(arrays: EngineArrays, origin: EngineArrays | None) -> Floats:
            return assemble(
                [arrays], scale, steps, result._options, pool, origin=origin
            )[0].image

        origin = result._origin
        origin = origin and prepare(origin, left_out=~usable, pool=pool).weighted
        if origin and not keep_weights and np.array_equal(origin.counts, arrays.counts):
            deviations = _with_new_weights(smooth, origin, random)
        else:
            deviations = _with_fixed_weights(smooth, arrays, origin, random)
        for done in range(draws):
            report(done / draws)
            prepared.unweight(deviation := next(deviations))
            squares += filled(deviation, prepared, result.filled, scale)[0] ** 2
    return cleared(np.sqrt(squares / draws), ~result.mask)


def _with_fixed_weights(
    smooth: _Smooth,
    arrays: EngineArrays,
    origin: EngineArrays | None,
    random: np.random.Generator,
) -> Iterator[Floats]:
    """Smooth noise alone, which is enough as the smoothing is then linear."""
    variance = arrays.counts if arrays.variance is None else arrays.variance
    sigma = np.sqrt(np.maximum(variance, 0))
    # With something to subtract, assembly lifts no negative pixel.
    arrays = replace(arrays, variance=None, subtract=np.zeros(sigma.shape))
    while True:
        # Only the variance matters, and signs give it with the least scatter.
        signs = random.integers(2, size=sigma.shape, dtype=bool)
        yield smooth(replace(arrays, counts=np.where(signs, sigma, -sigma)), origin)


def _with_new_weights(
    smooth: _Smooth, arrays: EngineArrays, random: np.random.Generator
) -> Iterator[Floats]:
    """Observe the smoothed image again and again, and polish each by its own weights.

    The weights follow the noise, so fixed ones would give errors a fifth too small on
    sources. Each image is taken from the mean of those before it, and scaled to have
    the variance of one image: that is Welford's running sum of squares.
    """
    known = 0 if arrays.subtract is None else arrays.subtract
    expected = smooth(arrays, None) + known
    variance = expected.clip(0) if arrays.variance is None else arrays.variance
    # NumPy's Poisson numbers end at 9e18; long before that they are Gaussian.
    is_poisson = arrays.variance is None and expected.max() < 1e15
    sigma = None if is_poisson else np.sqrt(variance)

    def observed() -> Floats:
        if sigma is None:
            counts = random.poisson(variance).astype(float)
        else:
            counts = random.normal(expected, sigma)
        return smooth(replace(arrays, counts=counts), None)

    mean, n = observed(), 1
    while True:
        deviation, n = observed() - mean, n + 1
        mean += deviation / n
        yield deviation * np.sqrt(1 - 1 / n)

"""The scatter of a smoothed image, from noise that is smoothed just as it was."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.arrays import Floats
from .._engine.assembly import assemble
from .._engine.fast.pool import Pool
from .._engine.scalemaps import steps_of_map
from .._errors import InputError
from .._inputs.image import has_unit
from .._inputs.noise import check_counts
from .._inputs.prepare import PreparedImage, prepare
from .._io.progress import progress_bar
from .._products.building import filled
from .._products.origin import origin_arrays
from .._result import SmoothedImage
from ..datasets import random_generator
from ._residuals import parse_pair


def scatter_map(result: Any, raw: Any, draws: int, seed: Any) -> Any:
    """Return each pixel's standard deviation, in the unit of ``raw``."""
    image, _ = parse_pair(result, raw, "result")
    if not isinstance(result, SmoothedImage):
        raise TypeError(
            f"result must be a SmoothedImage, not a {type(result).__name__}; its "
            "scales are needed to smooth the noise"
        )
    options, random = result._record.options, random_generator(seed)
    if options is None:
        raise InputError("result has no scales; make one with AdaptiveSmoother")
    # Pixels that were masked after smoothing still gave their noise to the others.
    prepared = prepare(
        image,
        exposure=result.exposure,
        weight=result._record.weight,
        left_out=result.scale == 0,
    )
    if prepared.arrays.variance is None:
        check_counts(prepared.arrays, image.unit)
    error = noise_scatter(result, prepared, draws, random)
    unit = image.unit if has_unit(image.unit) else result._record.background_unit
    return error if unit is None else error << unit


def noise_scatter(
    result: SmoothedImage,
    prepared: PreparedImage,
    draws: int,
    random: np.random.Generator,
) -> Floats:
    """Return the scatter that an image's noise has once it is smoothed as a result was.

    The scales and the weights of the polish are held fixed.
    """
    arrays, record = prepared.weighted, result._record
    assert record.options is not None
    variance = arrays.counts if arrays.variance is None else arrays.variance
    sigma = np.sqrt(np.maximum(variance, 0))
    scale = np.where(arrays.usable, result.scale, np.float32(0))
    # With something to subtract, assembly lifts no negative pixel, and so is linear.
    arrays = replace(arrays, variance=None, subtract=np.zeros(sigma.shape))
    squares = np.zeros(sigma.shape)
    with Pool(record.workers) as pool, progress_bar(False) as report:
        steps = steps_of_map(arrays, scale, pool)
        origin = record.origin and origin_arrays(record.origin, arrays.usable, pool)
        for done in range(draws):
            report(done / draws)
            # Only the variance matters, and signs give it with the least scatter.
            noise = np.where(
                random.integers(2, size=sigma.shape, dtype=bool), sigma, -sigma
            )
            image_of_noise = assemble(
                replace(arrays, counts=noise),
                scale,
                steps,
                record.options,
                pool,
                origin,
            )
            prepared.unweight(image_of_noise)
            squares += filled(image_of_noise, prepared, result.filled, scale)[0] ** 2
    return np.where(result.mask, 0, np.sqrt(squares / draws))

"""A weight map, which the engine takes as the exposure of the weighted image."""

from dataclasses import replace

import numpy as np

from .._engine.arrays import EngineArrays
from .._engine.backgrounds import Model
from .._engine.fast.pool import Pool
from .exposure import relative_exposure


def weighted(arrays: EngineArrays, weight: np.ndarray | None) -> EngineArrays:
    """Multiply an image by its weight, which then acts as its exposure."""
    if weight is None:
        return arrays
    relative, _ = relative_exposure(weight, arrays.usable, Pool(1), "weight")
    if relative is None:
        return arrays
    variance, subtract = arrays.variance, arrays.subtract
    return replace(
        arrays,
        counts=arrays.counts * relative,
        exposure=relative,
        variance=None if variance is None else variance * relative**2,
        subtract=None if subtract is None else subtract * relative,
        is_weighted=True,
    )


def weighted_model(model: Model, image: EngineArrays) -> Model:
    """Multiply a given background by the weight, as its weighted image was."""
    weight = np.asarray(image.weight, float)
    error = model.error * weight if np.any(model.error) else 0.0
    return Model(model.level * weight, error)

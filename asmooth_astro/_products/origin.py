"""What a polished result keeps of its input, to derive the same weights again."""

import numpy as np

from .._engine.arrays import Bools, EngineArrays
from .._engine.fast.pool import Pool
from .._inputs.exposure import relative_exposure
from .._inputs.image import cleared, cleared_copy
from .._inputs.prepare import PreparedImage
from .._inputs.weight import weighted
from .._io.results import Origin
from .._types import MapLike


def own_origin(prepared: PreparedImage, sigma: MapLike, pool: Pool) -> Origin:
    """Keep an image that is polished by its own weights."""
    arrays = prepared.arrays
    counts = arrays.counts
    if np.may_share_memory(counts, prepared.image.values):  # the caller may change it
        counts = cleared_copy(counts, arrays.usable, pool)
    return Origin(
        counts=counts,
        sigma=sigma,
        subtracted=arrays.subtract,
        exposure=prepared.exposure,
        weight=prepared.weight,
    )


def origin_arrays(origin: Origin, usable: Bools, pool: Pool) -> EngineArrays:
    """Return the origin as the engine takes it, on some of the pixels that it had."""
    exposure = variance = subtract = None
    if origin["exposure"] is not None:
        exposure, _ = relative_exposure(np.asarray(origin["exposure"]), usable, pool)
    if origin["sigma"] is not None:
        variance = cleared_copy(origin["sigma"], usable, pool)
        variance **= 2
    if origin["subtracted"] is not None:
        subtract = cleared(origin["subtracted"], usable, pool)
    counts = cleared(origin["counts"], usable, pool)
    arrays = EngineArrays(counts, usable, exposure, variance, subtract)
    return weighted(arrays, origin["weight"])

"""A weight map, which the engine takes as the exposure of the weighted image."""

from typing import Any

import numpy as np

from .._engine.arrays import Bools
from .._engine.fast.pool import Pool
from .._errors import InputError, warn
from .exposure import own_exposure, relative_exposure
from .image import InputImage, as_companion


def parse_weight(
    source: Any, image: InputImage, usable: Bools, exposure: Any, pool: Pool
) -> tuple[np.ndarray, Bools]:
    """Return a copy of the weight without its unit, and the pixels that have one."""
    if exposure is not None:
        raise InputError(
            "weight and exposure cannot be given together; give counts their exposure, "
            "and an image that is already divided by its exposure a weight"
        )
    weight = np.asarray(own_exposure(as_companion(source, "weight", image, "exposure")))
    _, weighted = relative_exposure(weight, usable, pool, "weight")
    if usable.any() and not weighted.any():
        raise InputError(
            "weight is 0 or not finite on every usable pixel; check that it belongs to "
            "this image"
        )
    lost = np.count_nonzero(usable & ~weighted & (weight > 0) & (weight < np.inf))
    if lost > np.count_nonzero(weighted):
        warn(
            f"weight is below a millionth of its peak on {lost:,} pixels, which are "
            "left out; if the peak is a fault of the map, mask it"
        )
    return weight, weighted

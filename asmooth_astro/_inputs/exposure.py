"""An exposure or a weight: a copy for the result, and its pattern for the engine."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.arrays import Bools, EngineArrays, Floats
from .._engine.fast.pool import Pool
from .._engine.fast.pyramid import over_rows
from .._errors import InputError
from .._types import MapLike
from .image import InputImage, has_unit

#: Below this share of its peak, an exposure counts as none.
LEAST_EXPOSURE = 1e-6


def own_exposure(given: InputImage) -> MapLike:
    """Return a copy for a result to keep: 0 where masked, and with its unit if any."""
    single = given.values.dtype.kind == "f" and given.values.dtype.itemsize == 4
    values = np.array(given.values, np.float32 if single else float, order="C")
    if given.mask is not None:
        values[given.mask] = 0
    return values << given.unit if has_unit(given.unit) else values


def relative_exposure(
    given: Any, usable: Bools, pool: Pool, name: str = "exposure", peak: float = 0
) -> tuple[Floats | None, Bools]:
    """Return a map over its peak (None if it is even), and where it is deep enough.

    In a tile, the ``peak`` of the whole mosaic decides where it is too low to count.
    """
    values = np.asarray(given)
    relative, exposed = np.zeros(values.shape), np.empty(values.shape, bool)

    def copy(rows: slice) -> tuple[float, float]:
        known = usable[rows] & np.isfinite(values[rows])
        np.copyto(relative[rows], values[rows], where=known)
        return relative[rows].min(), relative[rows].max()

    def divide(rows: slice) -> bool:
        part = relative[rows]
        part /= high or 1
        exposed[rows] = part >= LEAST_EXPOSURE * max(peak / (high or 1), 1)
        part[~exposed[rows]] = 0
        return np.array_equal(part == 1, exposed[rows])

    extremes = np.array(over_rows(pool, values.shape, copy))
    low, high = extremes.min(), extremes.max()
    if low < 0:
        raise InputError(
            f"{name} is negative on {np.count_nonzero(relative < 0):,} pixels (down "
            f"to {low:.3g}); set those to 0, or mask them"
        )
    is_even = all(over_rows(pool, values.shape, divide))
    return None if is_even else relative, exposed


def weighted(arrays: EngineArrays, weight: np.ndarray | None) -> EngineArrays:
    """Multiply an image by its weight, which then acts as its exposure."""
    if weight is None:
        return arrays
    relative, _ = relative_exposure(weight, arrays.usable, Pool(1), "weight")
    if relative is None:
        return arrays
    return replace(arrays.times(relative), exposure=relative, is_weighted=True)

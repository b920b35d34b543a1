"""The counts that are known not to be sky, such as those of particles."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._engine.arrays import Bools, sample_rows
from .._engine.fast.pool import Pool
from .._errors import warn
from .._types import MapLike
from .background import parse_level, uncovered
from .image import cleared_copy
from .prepare import PreparedImage

# A true map of an empty field exceeds the image half the time, but not by this many σ.
_BY_CHANCE = 3
# A model that was fitted to a bright sky exceeds it by many σ, but not by this share.
_BY_FITTING = 0.05


def with_subtraction(
    prepared: PreparedImage,
    source: MapLike,
    pool: Pool | None = None,
    check: bool = True,
) -> PreparedImage:
    """Give the engine a number, an image or a ``Background2D`` to subtract.

    With ``check``, a map that holds more than the image gets a warning.
    """
    if source is None:
        return prepared
    if isinstance(source, bool | np.bool_):
        raise TypeError(
            f"subtract must be a number or an image, not {source}; pass the expected "
            "counts per pixel that are not sky"
        )
    arrays, pool = prepared.arrays, pool or Pool(1)
    # The result keeps this array, so it must not be the caller's.
    copy = partial(cleared_copy, pool=pool)
    level = parse_level(source, "subtract", prepared.image, arrays, copy)
    subtract = level if isinstance(level, np.ndarray) else copy(level, arrays.usable)
    taken, held = pool.worth(subtract.size).map(np.sum, [subtract, arrays.counts])
    if check and taken > max(held, 0):
        variance = taken if arrays.variance is None else arrays.variance.sum()
        rows = sample_rows(subtract, 100_000)
        # The sum of a frame whose sky has been removed says nothing of its size.
        size = arrays.counts.size * np.abs(arrays.counts[rows]).mean()
        if taken - held > max(_BY_CHANCE * np.sqrt(variance), _BY_FITTING * size):
            warn(
                f"subtract holds more than the image does ({taken:.6g} against "
                f"{held:.6g}), so the net image is negative on average; check that it "
                "is per pixel, in the image's unit, and for the same band and exposure"
            )
    return replace(prepared, arrays=replace(arrays, subtract=subtract))


def uncovered_by(models: list[Any], shape: tuple[int, ...]) -> Bools | None:
    """Return the pixels for which any ``Background2D`` has only its fill value."""
    masks = [mask for one in models if (mask := uncovered(one, shape)) is not None]
    return np.logical_or.reduce(masks) if masks else None

"""The counts that are known not to be sky, such as those of particles."""

from typing import Any

import numpy as np

from .._engine.arrays import Bools, EngineArrays, Floats, sample_rows
from .._errors import warn
from .._types import MapLike
from .background import parse_level, uncovered
from .image import InputImage, cleared_copy

# A true map of an empty field exceeds the image half the time, but not by this many σ.
_BY_CHANCE = 3
# A model that was fitted to a bright sky exceeds it by many σ, but not by this share.
_BY_FITTING = 0.05


def parse_subtraction(
    source: MapLike, image: InputImage, arrays: EngineArrays
) -> Floats:
    """Turn a number, an image or a ``Background2D`` into an array to subtract."""
    if isinstance(source, bool | np.bool_):
        raise TypeError(
            f"subtract must be a number or an image, not {source}; pass the expected "
            "counts per pixel that are not sky"
        )
    level = parse_level(source, "subtract", image, arrays)
    return cleared_copy(level, arrays.usable) if isinstance(level, float) else level


def warn_of_excess(arrays: EngineArrays) -> None:
    """Warn if more is to be subtracted than the image holds."""
    if arrays.subtract is None:
        return
    taken, held = arrays.subtract.sum(), arrays.counts.sum()
    if taken > max(held, 0):
        variance = taken if arrays.variance is None else arrays.variance.sum()
        rows = sample_rows(arrays.counts, 100_000)
        # The sum of a frame whose sky has been removed says nothing of its size.
        size = arrays.counts.size * np.abs(arrays.counts[rows]).mean()
        if taken - held > max(_BY_CHANCE * np.sqrt(variance), _BY_FITTING * size):
            warn(
                f"subtract holds more than the image does ({taken:.6g} against "
                f"{held:.6g}), so the net image is negative on average; check that it "
                "is per pixel, in the image's unit, and for the same band and exposure"
            )


def uncovered_by(models: list[Any], shape: tuple[int, ...]) -> Bools | None:
    """Return the pixels for which any ``Background2D`` has only its fill value."""
    masks = [mask for one in models if (mask := uncovered(one, shape)) is not None]
    return np.logical_or.reduce(masks) if masks else None

"""What the engine takes in: an image as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Bools = NDArray[np.bool_]
#: The rows and the columns of a part of an image, each with its start and its stop.
Window = tuple[slice, slice]


def sample_rows(image: np.ndarray, n_pixels: int) -> slice:
    """Choose evenly spaced rows that hold about so many pixels in all."""
    return slice(None, None, max(image.size // n_pixels, 1) | 1)


@dataclass(frozen=True)
class EngineArrays:
    """An image in C-contiguous arrays that are 0 wherever ``usable`` is False.

    ``exposure`` has a peak of 1, and None stands for 1 on every usable pixel.
    A ``variance`` of None stands for Poisson noise. ``subtract`` is the expected
    counts that are not sky, which ``counts`` still holds. The engine never writes to
    these.
    """

    counts: Floats
    usable: Bools
    exposure: Floats | None = None
    variance: Floats | None = None
    subtract: Floats | None = None
    #: The image was multiplied by ``exposure``, so its background is mapped per unit of
    #: that, and not per pixel.
    is_weighted: bool = False

    @property
    def depth(self) -> Floats | Bools:
        """The exposure of every pixel, also where that is even."""
        return self.usable if self.exposure is None else self.exposure

    @property
    def noise(self) -> Floats:
        """The variance of every pixel; counts are their own."""
        return self.counts if self.variance is None else self.variance

    def times(self, factor: Floats | float) -> "EngineArrays":
        """Multiply the image, with its noise and what it subtracts."""
        if np.ndim(factor) == 0 and factor == 1:
            return self
        return replace(
            self,
            counts=self.counts * factor,
            variance=None if self.variance is None else self.variance * factor**2,
            subtract=None if self.subtract is None else self.subtract * factor,
        )

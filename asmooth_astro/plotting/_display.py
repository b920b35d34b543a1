"""An image's pixels as they are drawn."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._engine.arrays import Bools
from .._inputs.cells import block_sums
from .._types import AxesLike
from ._axes import label_left_and_below
from ._crop import Window, whole

# Larger images are binned to this many pixels a side. No page shows more, and
# matplotlib needs about 100 bytes for each pixel.
_LARGEST_SIDE = 2048


@dataclass(frozen=True)
class DisplayImage:
    """An image as it is drawn: NaN where blank, and binned if it is very large."""

    values: np.ndarray
    #: The side of a bin, and the shape before binning.
    step: int
    shape: tuple[int, ...]
    #: The (x, y) of its first pixel in the image that it was cut from.
    origin: tuple[int, int] = (0, 0)

    @classmethod
    def of(cls, values: Any, blank: Bools, window: Window | None = None) -> Self:
        """Average the pixels that are not blank, in a window or in all the image."""
        window = window or whole(blank.shape)
        values, blank = np.asarray(values)[window], blank[window]
        step = math.ceil(max(values.shape) / _LARGEST_SIDE)
        good = ~blank & np.isfinite(values)
        total, number = (block_sums(a, step) for a in (np.where(good, values, 0), good))
        mean = np.full(total.shape, np.nan)
        np.divide(total, number, out=mean, where=number > 0)
        return cls(mean, step, values.shape, (window[1].start, window[0].start))

    @property
    def shown(self) -> np.ndarray:
        """The values that are not blank."""
        return self.values[np.isfinite(self.values)]

    def centres(self) -> list[np.ndarray]:
        """Return x and y of the columns and rows, in pixels of the whole image."""
        sides = zip(self.values.shape[::-1], self.origin, strict=True)
        return [(np.arange(n) + 0.5) * self.step - 0.5 + first for n, first in sides]

    def frame(self, axes: AxesLike) -> None:
        """Make the axes show the whole image."""
        x, y = np.array(self.origin) - 0.5
        axes.set(xlim=(x, x + self.shape[1]), ylim=(y, y + self.shape[0]))
        # Until sky axes are drawn, their patch lies at the pixel (0, 0). That can be
        # so far outside a crop that a constrained layout gives up.
        axes.patch.set_in_layout(False)
        # A strip of only a few rows is stretched, or it would be a hairline.
        axes.set_aspect("equal" if max(self.shape) < 50 * min(self.shape) else "auto")
        if getattr(axes, "wcs", None) is None:
            axes.set(xlabel="x (pixel)", ylabel="y (pixel)")
        label_left_and_below(axes)

    def draw(self, axes: AxesLike, colours: Any = None, **style: Any) -> Any:
        """Draw the values, or these colours in their place."""
        x, y = np.array(self.origin) - 0.5
        height, width = np.array(self.values.shape) * self.step
        artist = axes.imshow(
            self.values if colours is None else colours,
            origin="lower",
            extent=(x, x + width, y, y + height),
            interpolation="antialiased",
            interpolation_stage="rgba",
            **style,
        )
        self.frame(axes)
        return artist

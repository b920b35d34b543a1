"""An image's pixels as they are drawn."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from .._engine.arrays import Bools, Window
from .._inputs.cells import block_sums
from .._types import AxesLike
from ._axes import label_left_and_below
from ._crop import edges, whole

# Larger images are binned to this many pixels a side. No page shows more, and
# matplotlib needs about 100 bytes for each pixel.
_LARGEST_SIDE = 2048
# A journal's column shows about this many pixels. A picture of twice as many is binned
# by 2, until it is drawn larger than that.
_COLUMN_SIDE = 960
_SAMPLE = 250_000  # pixels

#: Returns the colours of a picture, or of its `DisplayImage.coarse` one if given True.
Paint = Callable[[bool], np.ndarray]


@dataclass(frozen=True)
class DisplayImage:
    """An image as it is drawn: NaN where blank, and binned if it is very large."""

    values: np.ndarray
    #: The side of a bin, and the part of the whole image that was binned.
    step: int
    window: Window

    @classmethod
    def of(cls, values: Any, blank: Bools, window: Window | None = None) -> Self:
        """Average the pixels that are not blank, in a window or in all the image."""
        window = window or whole(blank.shape)
        values, blank = np.asarray(values)[window], blank[window]
        step = math.ceil(max(values.shape) / _LARGEST_SIDE)
        return cls(_block_means(values, ~blank, step), step, window)

    @cached_property
    def shown(self) -> np.ndarray:
        """The values that are not blank, or a `sample` of them if they are many."""
        return sample(self.values)

    def centres(self) -> list[np.ndarray]:
        """Return x and y of the columns and rows, in pixels of the whole image."""
        sides = zip(self.values.shape[::-1], edges(self.window), strict=True)
        return [first + (np.arange(n) + 0.5) * self.step for n, (first, _) in sides]

    def frame(self, axes: AxesLike) -> None:
        """Make the axes show the whole image."""
        xlim, ylim = edges(self.window)
        axes.set(xlim=xlim, ylim=ylim)
        # Until sky axes are drawn, their patch lies at the pixel (0, 0). That can be
        # so far outside a crop that a constrained layout gives up.
        axes.patch.set_in_layout(False)
        # A strip of only a few rows is stretched, or it would be a hairline.
        sides = np.ptp([xlim, ylim], axis=1)
        axes.set_aspect("equal" if max(sides) < 50 * min(sides) else "auto")
        if getattr(axes, "wcs", None) is None:
            axes.set(xlabel="x (pixel)", ylabel="y (pixel)")
        label_left_and_below(axes)

    @cached_property
    def coarse(self) -> Self:
        """The image in the bins that a journal's column can show."""
        if max(self.values.shape) < 2 * _COLUMN_SIDE:
            return self
        values = _block_means(self.values, True, 2)
        return replace(self, values=values, step=2 * self.step)

    @property
    def _extent(self) -> tuple[float, ...]:
        (x, _), (y, _) = edges(self.window)
        height, width = np.array(self.values.shape) * self.step
        return x, x + width, y, y + height

    def draw(self, axes: AxesLike, paint: Paint | None = None, **style: Any) -> Any:
        """Draw the values, or the colours that ``paint`` gives in their place."""
        artist = axes.imshow(
            self.coarse.values if paint is None else paint(True),
            origin="lower",
            extent=self.coarse._extent,
            interpolation="antialiased",
            interpolation_stage="rgba",
            **style,
        )
        self.frame(axes)
        if self.coarse is not self:
            artist.make_image = partial(self._render, artist, artist.get_array(), paint)
        return artist

    def _render(
        self,
        artist: Any,
        coarse: Any,
        paint: Paint | None,
        renderer: Any,
        magnification: float = 1,
        **options: Any,
    ) -> Any:
        """Run ``make_image``, with all the pixels if coarse ones could be seen."""
        dots = magnification * np.abs(artist.get_window_extent().size).max()
        if artist.get_array() is coarse and dots > 1.25 * max(coarse.shape):
            artist.set_data(self.values if paint is None else paint(False))
            artist.set_extent(self._extent)
        return type(artist).make_image(artist, renderer, magnification, **options)


def sample(values: np.ndarray) -> np.ndarray:
    """Return enough values for percentiles, with the extremes and without NaN."""
    values = values.ravel()
    # The stride is odd, or it could miss every other column of the image.
    stride = np.count_nonzero(~np.isnan(values)) // _SAMPLE | 1
    if stride > 1:
        values = np.r_[values[::stride], np.nanmin(values), np.nanmax(values)]
    return values[~np.isnan(values)]


def _block_means(values: np.ndarray, good: Bools | bool, size: int) -> np.ndarray:
    """Average the good and finite pixels of each block; NaN where there is none."""
    good = good & np.isfinite(values)
    if size == 1:
        return np.where(good, values, np.float64(np.nan))
    total, number = (block_sums(a, size) for a in (np.where(good, values, 0), good))
    return np.divide(total, number, out=np.full(total.shape, np.nan), where=number > 0)

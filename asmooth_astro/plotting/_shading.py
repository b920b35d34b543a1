"""A layer in colour, with its colour bar. Every plot of an image draws it this way."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._types import AxesLike
from ._colorbar import bar_ticks, colour_bar
from ._colorscale import Stretch, colour_map, image_norm, parse_limits
from ._crop import Window
from ._display import DisplayImage
from ._quantity import Layer
from ._text import common_power


@dataclass(frozen=True)
class Shading:
    """The pixels of a layer, and the colours that they get."""

    layer: Layer
    picture: DisplayImage
    norm: Any
    cmap: Any

    @classmethod
    def of(
        cls,
        layer: Layer,
        window: Window | None = None,
        *,
        limits: Any = None,
        stretch: Any = None,
        cmap: Any = None,
        suited: Stretch | None = None,
    ) -> Self:
        """Check the user's choices, and make those that were left open.

        The open limits come from ``suited``, which by default suits the window.
        """
        is_ratio = layer.hardness_error is not None
        usual = ("linear", "viridis_r") if is_ratio else ("asinh", "inferno")
        stretch = usual[0] if stretch is None else stretch
        cmap = usual[1] if cmap is None else cmap
        picture, limits = layer.picture(window), parse_limits(limits, layer.image.unit)
        suited = suited or layer.stretch(window)
        norm = image_norm(suited, picture.shown, limits, stretch)
        return cls(layer, picture, norm, colour_map(cmap))

    @property
    def is_dark(self) -> bool:
        """Whether most of the panel is dark, so that lines on it must be light."""
        typical = self.norm(np.median(self.picture.shown, keepdims=True))
        return sum(self.cmap(typical)[0, :3]) < 1.5

    def draw(
        self, axes: AxesLike, label: str | None = None, font_size: float | None = None
    ) -> Any:
        """Draw the image, and return its colour bar."""
        picture, low = self.picture, self.norm.vmin
        if self.norm(np.array([2 * low - self.norm.vmax]))[0] > 0:
            # An even power would give values below the limit the colours of peaks.
            picture = replace(picture, values=np.maximum(picture.values, low))
        artist = picture.draw(axes, norm=self.norm, cmap=self.cmap)
        ticks = bar_ticks(self.norm)
        power, texts = common_power(ticks)
        name, unit = self.layer.label(power)
        if label is not None:
            name, unit = label, f"(×{power})" if power else ""
        bar = colour_bar(artist, self.picture.shown, name, unit, font_size)
        bar.set_ticks(ticks, labels=texts)
        return bar

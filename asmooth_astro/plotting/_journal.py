"""A panel in the style of a journal, with its title, caption, scale bar and regions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import units as u

from .._engine.arrays import Window
from .._errors import InputError
from .._inputs.image import InputImage
from .._parameters import positive_number
from .._types import AxesLike, QuantityLike
from .._wcs.frames import has_sky_axes, pixels_to_degrees
from ._axes import image_axes, inches_of, write
from ._backend import matplotlib
from ._crop import bounding_window, crop, is_quantity, whole
from ._outlines import outlines
from ._scalebar import plan_scale_bar
from ._text import MathText, object_name, text_length, text_style, typed_text, wrapped

#: The arguments of `plot_image` or of `plot_rgb` by name. Any may be left out.
Options = Mapping[str, Any]
# A title of up to this many characters is made smaller rather than broken.
_SHORT_TITLE = 40
# A column of Astronomy & Astrophysics, in inches; other journals' are within 5%.
_COLUMN = 88 / 25.4


def page_width(width: QuantityLike) -> float:
    """Return the width of a new figure, in inches."""
    if is_quantity(width, u.mm):
        width = width.to_value(u.imperial.inch)
    elif isinstance(width, u.Quantity):
        raise InputError(f"width must be a length, such as 88 mm, not {width}")
    inches = _COLUMN if width is None else positive_number(width, "width")
    if not 1.5 <= inches <= 20:
        raise InputError(
            f"width is {inches:.3g} inches ({25.4 * inches:.4g} mm); keep it between "
            "1.5 and 20 inches"
        )
    return inches


class Frame:
    """What `plot_image` and `plot_rgb` draw around an image.

    Making one checks the options that they share, and draws nothing. Then `open` it,
    draw the image on its axes, and `finish` it. ``own`` is the image whose contours
    lie over ``image``; it gives the title, and the pixels in which regions are read.
    """

    def __init__(
        self, image: InputImage, options: Options, own: InputImage | None = None
    ) -> None:
        own, good = own or image, ~image.bad
        self.image, self.axes = image, options.get("axes")
        self.is_new, self.width = self.axes is None, page_width(options.get("width"))
        window = crop(image, options.get("center"), options.get("size"))
        if not good[window or ...].any():
            raise InputError(
                "every pixel of the image is blank, so there is nothing to draw"
                if window is None
                else "every pixel of the crop is blank; choose another center or size"
            )
        self.oval = None if window else _oval(image)
        self.window = window = window or self.oval or bounding_window(good)
        if (title := options.get("title")) is None:
            self.title = object_name(own.meta)
        else:
            self.title = typed_text(title, "title", options.get("mathtext", False))
        length, regions = options.get("scale_bar"), options.get("regions")
        self.bar = plan_scale_bar(image, window, length, options.get("redshift"))
        self.lines = [] if regions is None else outlines(regions, own, image, window)

    def open(self) -> AxesLike:
        """Return the user's axes, or those of a new page."""
        image, window = self.image, self.window
        self.font_size = matplotlib("pyplot").rcParams["font.size"]
        if not self.is_new:
            return image_axes(self.axes, 1, image.wcs, image.values.shape)[0]
        from ._page import FONT_SIZE, new_panel

        rows, columns = (span.stop - span.start for span in window)
        is_oval, has_grid = bool(self.oval), _corners_are_off_sky(image, window)
        self.font_size = FONT_SIZE
        return new_panel(image.wcs, self.width, rows / columns, is_oval, has_grid)

    def finish(self, axes: AxesLike, is_dark: bool, caption: str = "") -> AxesLike:
        """Draw all that lies over and around the image, and return the axes.

        ``is_dark`` says that the image is mostly dark, so lines must be light.
        """
        width, small = inches_of(axes)[0], 0.875 * self.font_size
        if self.lines:
            colour = "#7CFC00" if is_dark else "#0072B2"
            lines = matplotlib("collections").LineCollection(
                self.lines, colors=colour, linewidths=0.6, zorder=2.2, label="regions"
            )
            axes.add_collection(lines, autolim=False)
        if self.bar:
            self.bar.draw(axes, small, is_dark)
        pad = 9.0 if self.oval else 5.0  # points above the panel
        if caption:
            caption = wrapped(caption, small, width)
            style = {"va": "bottom", "size": small} | text_style(caption)
            write(axes, caption, (0.5, 1), (0, pad), **style)
            pad += 1.25 * small * (caption.count("\n") + 1) + 3
        if title := self.title:
            size = 1.125 * self.font_size
            if len(title) > _SHORT_TITLE and not isinstance(title, MathText):
                title = wrapped(title, size, width)
            else:
                size *= min(1.2 * width / text_length(title, size), 1)
            axes.set_title(title, size=size, y=1, pad=pad + 1, **text_style(title))
        if self.is_new:
            axes.figure.fit_panel()
        return axes


def _corners_are_off_sky(image: InputImage, window: Window) -> bool:
    """Say whether all corners of a window lie beyond the sky, as in an Aitoff map."""
    if not has_sky_axes(image.wcs):
        return False
    y, x = np.meshgrid(*([span.start, span.stop - 1] for span in window))
    return not np.isfinite(pixels_to_degrees(image.wcs, x, y)[0]).any()


def _oval(image: InputImage) -> Window | None:
    """Return the window around the ellipse of an all-sky map; None for other images."""
    shape = image.values.shape
    if not _corners_are_off_sky(image, whole(shape)):
        return None
    y, x = (np.linspace(0, n - 1, min(n, 500)).round().astype(int) for n in shape)
    on_sky = np.isfinite(pixels_to_degrees(image.wcs, *np.meshgrid(x, y))[0])
    rows, columns = bounding_window(on_sky)
    v, w = (np.linspace(-1, 1, side) for side in on_sky[rows, columns].shape)
    ellipse = np.hypot(v[:, None], w) <= 1
    if np.mean(on_sky[rows, columns] != ellipse) > 0.02:
        return None
    y, x = y[rows], x[columns]
    return slice(y[0], y[-1] + 1), slice(x[0], x[-1] + 1)

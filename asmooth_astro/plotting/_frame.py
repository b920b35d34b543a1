"""What a printed panel shows around its image, checked before anything is drawn."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from astropy import units as u

from .._engine.arrays import Floats
from .._errors import InputError
from .._inputs.image import InputImage
from .._inputs.parameters import positive_number
from .._wcs import has_sky_axes, pixels_to_degrees
from ._axes import printable
from ._crop import ScaleBar, Window, bounding_window, crop, plan_scale_bar, whole
from ._outlines import outlines

#: A column of Astronomy & Astrophysics, in inches; other journals' are within 5%.
COLUMN = 88 / 25.4
_WIDTHS = 1.5, 20  # inches


def page_width(width: Any) -> float:
    """Return the width of a new figure, in inches."""
    if isinstance(width, u.Quantity):
        if not (width.isscalar and width.unit.is_equivalent(u.mm)):
            raise InputError(f"width must be a length, such as 88 mm, not {width}")
        width = width.to_value(u.imperial.inch)
    inches = COLUMN if width is None else positive_number(width, "width")
    if not _WIDTHS[0] <= inches <= _WIDTHS[1]:
        raise InputError(
            f"width is {inches:.3g} inches ({25.4 * inches:.4g} mm); keep it between "
            "{:g} and {:g} inches".format(*_WIDTHS)
        )
    return inches


@dataclass(frozen=True)
class Frame:
    """The checked options that an image and a colour picture have in common."""

    image: InputImage
    window: Window
    #: Whether the window is just that of the whole sky, in an oval projection.
    is_oval: bool
    bar: ScaleBar | None
    lines: list[Floats]
    title: str
    width: float

    @classmethod
    def of(
        cls,
        image: InputImage,
        own: InputImage | None = None,
        *,
        center: Any = None,
        size: Any = None,
        scale_bar: Any = None,
        redshift: Any = None,
        regions: Any = None,
        title: Any = None,
        width: Any = None,
    ) -> Self:
        """Check the options against an image. ``own`` is a result drawn over it."""
        own, inches, good = own or image, page_width(width), ~image.bad
        window = crop(image, center, size)
        if not good[window or ...].any():
            raise InputError(
                "every pixel of the image is blank, so there is nothing to draw"
                if window is None
                else "every pixel of the crop is blank; choose another center or size"
            )
        oval = None if window else _oval(image)
        window = window or oval or bounding_window(good)
        if title is None:
            title = printable(own.meta.get("OBJECT") or "", 36)
        return cls(
            image,
            window,
            oval is not None,
            plan_scale_bar(image, window, scale_bar, redshift),
            [] if regions is None else outlines(regions, own, image, window),
            printable(title, 200),
            inches,
        )

    @property
    def aspect(self) -> float:
        """The panel's height over its width."""
        rows, columns = (span.stop - span.start for span in self.window)
        return rows / columns


def has_corners(image: InputImage, window: Window) -> bool:
    """Say whether any corner of a window is on the sky."""
    y, x = np.meshgrid(*([span.start, span.stop - 1] for span in window))
    return bool(np.isfinite(pixels_to_degrees(image.wcs, x, y)[0]).any())


def _oval(image: InputImage) -> Window | None:
    """Return the window of the sky, if the image holds an ellipse that is all of it."""
    shape = image.values.shape
    if not has_sky_axes(image.wcs) or has_corners(image, whole(shape)):
        return None
    y, x = (np.linspace(0, n - 1, min(n, 500)).round().astype(int) for n in shape)
    on_sky = np.isfinite(pixels_to_degrees(image.wcs, *np.meshgrid(x, y))[0])
    rows, columns = bounding_window(on_sky)
    v, w = (np.linspace(-1, 1, side) for side in on_sky[rows, columns].shape)
    if np.mean(on_sky[rows, columns] != (np.hypot(v[:, None], w) <= 1)) > 0.02:
        return None
    y, x = y[rows], x[columns]
    return slice(y[0], y[-1] + 1), slice(x[0], x[-1] + 1)

"""A panel in the style of a journal, with its title, caption, scale bar and regions."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from astropy import units as u

from .._engine.arrays import Floats
from .._errors import InputError, import_extra
from .._inputs.image import InputImage
from .._parameters import positive_number
from .._types import AxesLike, RegionLike, SizeLike
from .._wcs import has_sky_axes, pixels_to_degrees
from ._axes import add_image_axes, image_axes, inches_of, user_font_size
from ._backend import matplotlib
from ._crop import Window, bounding_window, crop, whole
from ._outlines import outlines
from ._scalebar import ScaleBar, plan_scale_bar
from ._text import (
    LITERAL,
    MathText,
    printable,
    text_length,
    text_style,
    typed_text,
    wrapped,
)

_FONT_SIZE = 8  # points
_LINE = 0.6  # points
# A title of up to this many characters is made smaller rather than broken.
_SHORT_TITLE = 40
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
    """What `plot_image` and `plot_rgb` draw around an image, once it is checked."""

    image: InputImage
    window: Window
    #: Whether the panel shows the whole sky as an ellipse, as an Aitoff map does.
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
        size: SizeLike = None,
        scale_bar: SizeLike = None,
        redshift: Any = None,
        regions: RegionLike = None,
        title: Any = None,
        mathtext: Any = False,
        width: Any = None,
    ) -> Self:
        """Check the options. ``own`` is the image whose contours lie over ``image``."""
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
        else:
            title = typed_text(title, "title", 200, mathtext)
        return cls(
            image,
            window,
            oval is not None,
            plan_scale_bar(image, window, scale_bar, redshift),
            [] if regions is None else outlines(regions, own, image, window),
            title,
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
    """Return the window around the ellipse of an all-sky map; None for other images."""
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


@dataclass(frozen=True)
class Panel:
    """A `Frame`, with the axes on which it is being drawn."""

    frame: Frame
    axes: AxesLike
    font_size: float
    #: Whether we made the figure, and may therefore resize it.
    is_new: bool

    @classmethod
    def open(cls, frame: Frame, axes: AxesLike) -> Self:
        """Return the user's axes, or those of a new page."""
        wcs = frame.image.wcs
        if axes is not None:
            axes = image_axes(axes, 1, wcs, frame.image.values.shape)[0]
            return cls(frame, axes, user_font_size(), False)
        matplotlib("pyplot")
        from astropy.visualization.wcsaxes.frame import EllipticalFrame

        from ._page import new_page

        page = new_page(frame.width, frame.width * min(max(frame.aspect, 0.5), 1.2))
        place = page.add_gridspec(left=0.15, right=0.8, bottom=0.15, top=0.85)[0]
        oval = {"frame_class": EllipticalFrame} if frame.is_oval else {}
        axes = add_image_axes(page, place, wcs, **oval)
        if has_sky_axes(wcs):
            _style_sky_axes(axes, frame.is_oval, has_corners(frame.image, frame.window))
        else:
            axes.tick_params(labelsize=_FONT_SIZE - 1, width=_LINE, length=3)
            axes.spines[:].set_linewidth(_LINE)
            for axis in (axes.xaxis, axes.yaxis):
                axis.label.set_size(_FONT_SIZE)
        return cls(frame, axes, _FONT_SIZE, True)

    def finish(self, is_dark: bool, caption: str = "") -> Any:
        """Draw all that lies over and around the image, and return the axes.

        ``is_dark`` says that the image is mostly dark, so lines must be light.
        """
        axes, frame, small = self.axes, self.frame, 0.875 * self.font_size
        width = inches_of(axes)[0]
        ink, paper = ("white", "black") if is_dark else ("black", "white")
        if frame.lines:
            colour = "#7CFC00" if is_dark else "#0072B2"
            lines = matplotlib("collections").LineCollection(
                frame.lines, colors=colour, linewidths=_LINE, zorder=2.2
            )
            axes.add_collection(lines, autolim=False).set_label("regions")
        if frame.bar:
            self._draw_bar(frame.bar, ink, paper)
        pad = 9.0 if frame.is_oval else 5.0
        if caption:
            caption = wrapped(caption, small, width)
            axes.annotate(
                caption,
                (0.5, 1),
                (0, pad),
                xycoords="axes fraction",
                textcoords="offset points",
                ha="center",
                va="bottom",
                size=small,
                **LITERAL,
            )
            pad += 1.25 * small * (caption.count("\n") + 1) + 3
        if frame.title:
            size, title = 1.125 * self.font_size, frame.title
            if len(title) > _SHORT_TITLE and not isinstance(title, MathText):
                title = wrapped(title, size, width)
            else:
                size *= min(1.2 * width / text_length(title, size), 1)
            axes.set_title(title, size=size, y=1, pad=pad + 1, **text_style(title))
        if self.is_new:
            from ._page import fit_page

            fit_page(axes.figure)
        return axes

    def _draw_bar(self, bar: ScaleBar, ink: str, paper: str) -> None:
        boxes = import_extra("mpl_toolkits.axes_grid1.anchored_artists", "plot")
        font = matplotlib("font_manager").FontProperties(size=0.875 * self.font_size)
        artist = boxes.AnchoredSizeBar(
            self.axes.transData,
            bar.pixels,
            bar.text,
            "lower left",
            pad=0.35,
            borderpad=0.5,
            sep=2,
            color=ink,
            label_top=True,
            fontproperties=font,
        )
        artist.patch.set(facecolor=paper, edgecolor="none", alpha=0.65)
        self.axes.add_artist(artist)


def _style_sky_axes(axes: AxesLike, is_oval: bool, is_framed: bool) -> None:
    axes.coords.frame.set_linewidth(_LINE)
    for coordinate in axes.coords:
        coordinate.set_axislabel(
            coordinate.get_axislabel(), minpad=0.4, size=_FONT_SIZE
        )
        coordinate.set_ticks(size=3, width=_LINE)
        coordinate.set_ticklabel(size=_FONT_SIZE - 1, pad=2, exclude_overlapping=True)
        if not is_framed:  # too little of the frame is on the sky to read ticks from
            coordinate.grid(color="white", alpha=0.4, linewidth=0.3)
        if is_oval:
            _style_oval(axes, coordinate, coordinate.coord_type == "longitude")


def _style_oval(axes: AxesLike, coordinate: Any, is_longitude: bool) -> None:
    coordinate.set_ticks(spacing=(60 if is_longitude else 30) * u.deg)
    if is_longitude:
        edge = matplotlib("patheffects").withStroke(linewidth=1.3, foreground="black")
        coordinate.set_ticks_visible(False)
        coordinate.set_ticklabel(color="white", path_effects=[edge])
    # Astropy would write the names across the map and over the ticks' labels.
    axes.annotate(
        coordinate.get_axislabel(),
        *([(0.5, 0), (0, -12)] if is_longitude else [(0, 0.5), (-18, 0)]),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        va="center",
        rotation=0 if is_longitude else 90,
        size=_FONT_SIZE,
    )
    coordinate.set_axislabel(" ")

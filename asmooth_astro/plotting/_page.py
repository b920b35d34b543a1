"""A figure of one panel that is ready to print. Importing this needs matplotlib."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.visualization.wcsaxes.frame import EllipticalFrame
from matplotlib import patheffects, pyplot, rc_context, rcParams
from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine

from .._types import AxesLike, FigureLike, WCSLike
from .._wcs.frames import has_sky_axes
from ._axes import add_image_axes, write

#: Settings that embed whole fonts; many journals refuse matplotlib's Type 3.
TRUE_TYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
_NO_LAYOUT = {"figure.autolayout": False, "figure.constrained_layout.use": False}
FONT_SIZE, _LINE = 8, 0.6  # points
# In inches. Room is added for the ticks, which the bounding box of sky axes omits.
_MARGIN, _TICK = 0.03, 0.04
_TALLEST = 1.5  # the page's greatest height over its width
_PRINT_DPI, _SCREEN_DPI = 400, 150


class Page(Figure):
    """A figure that is saved as journals ask: at 400 dpi, with no Type 3 font."""

    def savefig(self, *args: Any, **options: Any) -> None:
        """Save the figure, as `matplotlib.figure.Figure.savefig` does."""
        if rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", _PRINT_DPI)
        if str(options.get("format") or (*args, "")[0]).lower().endswith("png"):
            # This takes half the time of the default, for a tenth more bytes.
            options.setdefault("pil_kwargs", {"compress_level": 4})
        engine = self.get_layout_engine()
        with rc_context(TRUE_TYPE | _NO_LAYOUT):
            if isinstance(engine, _FillPage):  # with an engine, all is drawn twice
                engine.execute(self)
                self.set_layout_engine(None)
            try:
                super().savefig(*args, **options)
            finally:
                self.set_layout_engine(engine)

    def fit_panel(self) -> None:
        """Make the panel fill the page's width, and cut the page's height to fit."""
        _place(self.axes[0], may_resize=True)
        self.set_layout_engine(_FillPage())


class _FillPage(LayoutEngine):
    """Keeps the panel and its labels on the page, should the user add a title, say.

    Matplotlib's own engines need several draws to settle on a panel of fixed aspect.
    """

    _adjust_compatible = True
    _colorbar_gridspec = True

    def set(self) -> None:
        """Take no options."""

    def execute(self, fig: FigureLike) -> None:
        """Place the panel, unless the user has added more to the figure."""
        if len(fig.axes) == 1 and not fig.texts and not fig.legends:
            _place(fig.axes[0], may_resize=False)


def _place(axes: AxesLike, may_resize: bool) -> None:
    """Make a panel as large as its labels allow; the page's height may follow it."""
    page = axes.figure
    size = page.get_size_inches()
    # The artists are listed because matplotlib would otherwise include the background
    # of the sky axes, whose position is out of date until they are drawn.
    labels = [*axes.texts, *axes.child_axes, *filter(None, [axes.get_legend()])]
    for _ in range(6):  # the ticks, and so the margins, depend on the panel's size
        outer = page.get_tightbbox(bbox_extra_artists=labels).extents
        inner = axes.bbox.extents / page.dpi
        margins = np.maximum(np.abs(outer - inner), _TICK) + _MARGIN
        around, sides = margins[:2] + margins[2:], inner[2:] - inner[:2]
        if may_resize:
            size[1] = _TALLEST * size[0]
        sides *= (np.maximum(size - around, size / 4) / sides).min()
        if may_resize:
            size[1] = sides[1] + around[1]
        corner = margins[:2] + (size - around - sides) / 2
        moves = np.r_[corner, corner + sides] - inner
        if max(*abs(moves), abs(size[1] - page.get_figheight())) < _MARGIN / 2:
            return
        if may_resize:
            page.set_size_inches(size)
        axes.set_position([*(corner / size), *(sides / size)])
        axes.set_in_layout(True)  # set_position has switched this off


def new_panel(
    wcs: WCSLike, width: float, aspect: float, is_oval: bool, has_grid: bool
) -> Any:
    """Return the axes of a new page that is ``width`` inches wide.

    ``aspect`` is the panel's height over its width. ``is_oval`` frames it with an
    ellipse. A grid is for a frame of which too little is on the sky to carry ticks.
    """
    size = width, width * min(max(aspect, 0.5), 1.2)
    page = pyplot.figure(figsize=size, dpi=_SCREEN_DPI, FigureClass=Page, layout="none")
    place = page.add_gridspec(left=0.15, right=0.8, bottom=0.15, top=0.85)[0]
    oval = {"frame_class": EllipticalFrame} if is_oval else {}
    axes = add_image_axes(page, place, wcs, **oval)
    if not has_sky_axes(wcs):
        axes.tick_params(labelsize=FONT_SIZE - 1, width=_LINE, length=3)
        axes.spines[:].set_linewidth(_LINE)
        pyplot.setp([axes.xaxis.label, axes.yaxis.label], size=FONT_SIZE)
        return axes
    axes.coords.frame.set_linewidth(_LINE)
    for coordinate in axes.coords:
        coordinate.set_axislabel(coordinate.get_axislabel(), minpad=0.4, size=FONT_SIZE)
        coordinate.set_ticks(size=3, width=_LINE)
        coordinate.set_ticklabel(size=FONT_SIZE - 1, pad=2, exclude_overlapping=True)
        if has_grid:
            coordinate.grid(color="white", alpha=0.4, linewidth=0.3)
        if is_oval:
            _label_oval(axes, coordinate)
    return axes


def _label_oval(axes: AxesLike, coordinate: Any) -> None:
    """Name a coordinate beside the ellipse; astropy would write across the map."""
    name = coordinate.get_axislabel()
    coordinate.set_axislabel(" ")
    if coordinate.coord_type == "longitude":
        edge = patheffects.withStroke(linewidth=1.3, foreground="black")
        coordinate.set_ticks(spacing=60 * u.deg)
        coordinate.set_ticks_visible(False)
        coordinate.set_ticklabel(color="white", path_effects=[edge])
        write(axes, name, (0.5, 0), (0, -12), size=FONT_SIZE)
    else:
        coordinate.set_ticks(spacing=30 * u.deg)
        write(axes, name, (0, 0.5), (-18, 0), size=FONT_SIZE, rotation=90)

"""A figure of one panel that is ready to print. Importing this needs matplotlib."""

from typing import Any

import numpy as np
from matplotlib import pyplot, rc_context, rcParams
from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine

from .._types import AxesLike
from ._backend import TRUE_TYPE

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
        with rc_context(TRUE_TYPE):
            super().savefig(*args, **options)


class _FillPage(LayoutEngine):
    """Keeps the panel and its labels on the page, should the user add a title, say.

    Matplotlib's own engines need several draws to settle on a panel of fixed aspect.
    """

    _adjust_compatible = True
    _colorbar_gridspec = True

    def set(self) -> None:
        """Take no options."""

    def execute(self, fig: Any) -> None:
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
        moves = [
            *(np.r_[corner, corner + sides] - inner),
            size[1] - page.get_figheight(),
        ]
        if np.abs(moves).max() < _MARGIN / 2:
            return
        if may_resize:
            page.set_size_inches(size)
        axes.set_position([*(corner / size), *(sides / size)])
        axes.set_in_layout(True)  # set_position has switched this off


def new_page(width: float, height: float) -> Any:
    """Return a page that notebooks and ``plt.show`` know of; sizes are in inches."""
    return pyplot.figure(
        figsize=(width, height), dpi=_SCREEN_DPI, FigureClass=Page, layout="none"
    )


def fit_page(page: Any) -> None:
    """Make the panel fill the page's width, and cut the page's height to fit."""
    _place(page.axes[0], may_resize=True)
    page.set_layout_engine(_FillPage())

"""A result, its run and its residual on one page."""

from typing import Any

from .._result import SmoothedImage
from .._wcs import recentred
from ..diagnostics._residuals import compare
from . import _charts
from ._arguments import checked_result, object_name
from ._axes import LITERAL, add_image_axes, new_figure, settle
from ._display import apparent_unit
from ._overview import plot_result


def plot_report(result: SmoothedImage, raw: Any) -> Any:
    """Draw a result, the log of its run and the tests of its residual on one page.

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage`
        The result to draw.
    raw : image
        The image before smoothing.

    Returns
    -------
    `~matplotlib.figure.Figure`
        The page.
    """
    checked_result(result)
    arrays, model, image = compare(result, raw, poisson=True)
    figure = new_figure(11.6, 16.4)
    grid = figure.add_gridspec(4, 2, height_ratios=[1, 1, 0.6, 0.66])
    wcs = recentred(result.wcs, result.shape)
    maps = [add_image_axes(figure, grid[i], wcs) for i in range(4)]
    plot_result(result, raw, maps)
    _charts.plot_steps(result, figure.add_subplot(grid[2, :]))
    variance, correlation = figure.add_subplot(grid[6]), figure.add_subplot(grid[7])
    for curve in _charts.curves(arrays, model, list(_charts.FIXED_SCALES)):
        _charts.draw_variance(variance, arrays, curve)
        _charts.draw_correlation(correlation, arrays, curve)
    _charts.finish_variance(variance, arrays, apparent_unit(image))
    _charts.finish_correlation(correlation)
    figure.suptitle(object_name(result), **LITERAL)
    settle(figure)
    return figure

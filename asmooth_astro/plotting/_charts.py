"""Graphs of a run and of its residual: the paper's Figs. 2 to 4."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from .._engine.arrays import EngineArrays, Floats
from .._parameters import positive_number, scale_in_range
from .._products.summary import has_snr
from .._result import SmoothedImage
from .._types import AxesLike, ImageLike, UnitOrNone
from ..diagnostics._residuals import (
    binned_statistics,
    compare,
    fixed_gaussian,
    linear_range,
    radial_correlation,
)
from ._axes import check_axes, new_figure, write
from ._backend import matplotlib
from ._quantity import checked_result, unit_text
from ._text import LITERAL

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
_BLUE, _RED, _GREEN = "#0072B2", "#D55E00", "#009E73"
_ORANGE, _PINK = "#E69F00", "#CC79A7"
_FIXED_COLOURS = _BLUE, _GREEN, _ORANGE, _PINK, _RED
_BINS, _MAX_LAG = 20, 64
_FIXED = (1, 3, 10)  # the σ of the Gaussians that a result is compared with by default
#: A smoothed image, and the style of its line.
Curve = tuple[Floats, dict[str, Any]]


def plot_steps(result: SmoothedImage, axes: AxesLike = None) -> AxesLike:
    """Draw a run step by step, as in Fig. 2 of Ebeling, White & Rangarajan (2006).

    The left axis has the range and the median of the S/N of each step's pixels, with
    ``snr_min`` and ``snr_max`` dashed. The right axis has σ, and the shares of the
    pixels and of the counts that have been smoothed so far.

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage`
        The result; a slice has the log of the whole run.
    axes : `~matplotlib.axes.Axes`, optional
        Where to draw.

    Returns
    -------
    `~matplotlib.axes.Axes`
        The axes of the S/N.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.plotting import plot_steps
    >>> axes = plot_steps(AdaptiveSmoother()(simulate().counts))
    """
    checked_result(result)
    axes = _chart_axes(axes)
    steps, header = result.steps, result.header
    number = np.arange(1, len(steps) + 1)
    axes.set(xlabel="Step", xlim=(0, len(steps) + 1))
    axes.locator_params(axis="x", integer=True)
    if has_snr(result):
        took = steps["n_pixels"] > 0
        rows, x = steps[took], number[took]
        low, high = header["ASMSNMIN"], header["ASMSNMAX"]
        axes.vlines(x, rows["snr_min"], rows["snr_max"], "0.8", lw=3, label="S/N range")
        axes.plot(x, rows["snr_median"], "k.-", ms=4, lw=1, label="median S/N")
        for level in (low, high):
            axes.axhline(level, color="black", linestyle="--", linewidth=0.7)
        axes.set_ylim(0, 2 * min(high, 3 * low))
        axes.set_ylabel("|S/N|" if header["ASMTWOSD"] else "S/N")
    else:
        axes.set_yticks([])

    right = axes.twinx()
    right.plot(number, steps["scale"], ".-", ms=3, color=_GREEN, label="σ")
    for name, label, colour, dashes in (
        ("n_pixels", "pixels done", _RED, "-"),
        ("counts", "counts done", _BLUE, "-."),
    ):
        done = np.cumsum(steps[name])
        if done.size and done[-1] > 0:
            share = np.where(done > 0, 100 * done / done[-1], np.nan)
            right.plot(number, share, dashes, color=colour, label=label)
    right.set(yscale="log", ylabel="σ (pixel); share done (%)")
    bottom, top = right.get_ylim()
    plain_log_ticks(right.yaxis, top / bottom)
    handles = [h for one in (axes, right) for h in one.get_legend_handles_labels()[0]]
    is_wide = axes.bbox.width > 7 * axes.figure.dpi
    return _with_legend(axes, 5 if is_wide else 3, handles)


def plot_residual_variance(
    smoothed: ImageLike,
    raw: ImageLike = None,
    axes: AxesLike = None,
    *,
    fixed: Sequence[float] = _FIXED,
) -> AxesLike:
    """Draw the residual's variance over the expected one.

    This is Fig. 3 of Ebeling, White & Rangarajan (2006).

    Parameters
    ----------
    smoothed, raw : image
        As for `~asmooth_astro.diagnostics.residual_statistics`; ``raw`` is optional.
    axes : `~matplotlib.axes.Axes`, optional
        Where to draw.
    fixed : list of float, optional
        The σ, in pixels, of the fixed Gaussians to draw beside it.

    Returns
    -------
    `~matplotlib.axes.Axes`
        The axes.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.plotting import plot_residual_variance
    >>> axes = plot_residual_variance(AdaptiveSmoother()(simulate().counts), fixed=[3])
    """
    return draw_variance(axes, *compared(smoothed, raw, fixed, poisson=True))


def plot_autocorrelation(
    smoothed: ImageLike,
    raw: ImageLike = None,
    axes: AxesLike = None,
    *,
    fixed: Sequence[float] = _FIXED,
) -> AxesLike:
    """Draw the residual's autocorrelation (Ebeling, White & Rangarajan 2006, Fig. 4).

    Parameters
    ----------
    smoothed, raw, axes, fixed
        As for `plot_residual_variance`.

    Returns
    -------
    `~matplotlib.axes.Axes`
        The axes.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.plotting import plot_autocorrelation
    >>> axes = plot_autocorrelation(AdaptiveSmoother()(simulate().counts), fixed=[3])
    """
    arrays, curves, _ = compared(smoothed, raw, fixed)
    return draw_correlation(axes, arrays, curves)


def compared(
    smoothed: ImageLike, raw: ImageLike, fixed: Any = _FIXED, poisson: bool = False
) -> tuple[EngineArrays, list[Curve], UnitOrNone]:
    """Return the raw pixels, the smoothed image and its fixed rivals, and the unit."""
    fixed = fixed if np.ndim(fixed) else [fixed]
    scales = [scale_in_range(positive_number(one, "fixed"), "fixed") for one in fixed]
    arrays, model, image = compare(smoothed, raw, poisson=poisson)
    curves = [(model, {"color": "black", "lw": 2, "label": "adaptive", "zorder": 3})]
    for scale, colour in zip(scales, cycle(_FIXED_COLOURS)):
        style = {"color": colour, "lw": 1, "label": f"fixed, σ = {scale:.3g} pixel"}
        curves.append((fixed_gaussian(arrays, scale), style))
    return arrays, curves, image.unit


def draw_variance(
    axes: AxesLike, arrays: EngineArrays, curves: list[Curve], unit: UnitOrNone
) -> AxesLike:
    """Draw the variance of each curve's residual, and return the axes."""
    axes = _chart_axes(axes)
    for model, style in curves:
        table = binned_statistics(arrays, model, _BINS)
        kept = table["variance_ratio"] > 1e-12
        if arrays.variance is None:  # a bin that expects no count measures nothing
            kept &= table["smoothed"] * table["n_pixels"] >= 1
        columns = table[kept]["smoothed", "variance_ratio", "variance_ratio_error"]
        axes.errorbar(*columns.itercols(), marker=".", elinewidth=0.7, **style)
    points = np.concatenate([bars[0].get_xydata() for bars in axes.containers])
    x, y = points.T if points.size else np.ones((2, 1))
    if not points.size:
        write(axes, "no residual to measure")
    axes.axhline(1, color="black", linestyle="--", linewidth=0.7)
    # Pixels that were not smoothed at all leave next to no residual.
    low, high = np.clip(y.min() / 1.3, 0.01, 0.5), max(y.max() * 1.3, 2)
    axes.set_ylim(low, high)
    axes.set_yscale("log")
    plain_log_ticks(axes.yaxis, high / low)
    if x.min() > 0:
        axes.set_xlim(x.min() / 1.5, x.max() * 1.5)
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, 10 * x.max() / x.min())
    else:
        axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(linear_range(x))))
        axes.autoscale(axis="x")
    values = "counts per pixel" if arrays.variance is None else unit_text(unit)
    axes.set_xlabel(f"Smoothed image ({values or 'pixel value'})", **LITERAL)
    expected = "mean" if arrays.variance is None else "stated variance"
    axes.set_ylabel(f"Residual variance / {expected}")
    return _with_legend(axes)


def draw_correlation(axes: AxesLike, arrays: EngineArrays, curves: list[Curve]) -> Any:
    """Draw the autocorrelation of each curve's residual, and return the axes."""
    axes = _chart_axes(axes)
    for model, style in curves:
        table = radial_correlation(arrays, model, _MAX_LAG)[1:]  # from a lag of 1
        kept = np.isfinite(table["correlation"])
        columns = table[kept]["lag", "correlation", "correlation_error"]
        axes.errorbar(*columns.itercols(), elinewidth=0.7, **style)
    if not any(len(bars[0].get_xdata()) for bars in axes.containers):
        write(axes, "no residual to measure")
    axes.axhline(0, color="black", linestyle="--", linewidth=0.7)
    axes.set_xlim(0.9, 1.1 * _MAX_LAG)
    axes.set(xscale="log", xlabel="Lag (pixel)", ylabel="Residual autocorrelation")
    plain_log_ticks(axes.xaxis, 10)
    return _with_legend(axes)


def _chart_axes(axes: AxesLike) -> AxesLike:
    """Return the axes for one graph: the user's, or new ones."""
    if axes is None:
        return new_figure(6.4, 4.4).add_subplot()
    return check_axes(axes, 1)[0]


def _with_legend(axes: AxesLike, columns: int = 2, handles: Any = None) -> AxesLike:
    """Put the legend above the graph, where it hides nothing, and return the axes."""
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    style = {"frameon": False, "fontsize": "small", "columnspacing": 1}
    axes.legend(handles=handles, ncols=columns, **above, **style)
    return axes


def plain_log_ticks(axis: Any, ratio: float) -> None:
    """Label a logarithmic axis that spans this ratio with plain numbers."""
    ticker = matplotlib("ticker")
    steps = (1,) if ratio > 1e3 else (1, 3) if ratio > 30 else (1, 2, 3, 5)
    even = ticker.MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=2)
    # A narrow range may hold only one of those steps, so it gets linear ticks.
    axis.set_major_locator(even if ratio < 4 else ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())

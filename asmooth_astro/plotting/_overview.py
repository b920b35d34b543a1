"""A result beside its maps (the paper's Fig. 1), and the report that adds its tests."""

from dataclasses import replace

import numpy as np
from astropy import units as u

from .._inputs.image import InputImage, as_companion, has_unit
from .._products.rates import is_divided
from .._products.raw import raw_of
from .._products.summary import has_snr
from .._result import SmoothedImage
from .._types import AxesLike, FigureLike, ImageLike
from .._wcs.geometry import pixel_size, recentred
from . import _charts
from ._axes import add_image_axes, image_axes, new_figure, settle, write
from ._backend import matplotlib
from ._display import DisplayImage
from ._quantity import as_layer, checked_result, is_net, plain_layer, shows_rate
from ._shading import Shading, colour_bar
from ._text import LITERAL, object_name


def plot_result(
    result: SmoothedImage,
    raw: ImageLike = None,
    axes: AxesLike = None,
    *,
    rate: bool | None = None,
) -> np.ndarray:
    """Draw the smoothed image, its scale map and its S/N map.

    This is Fig. 1 of Ebeling, White & Rangarajan (2006).

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage`
        The result to draw.
    raw : image, optional
        The image before smoothing, such as ``result.raw``, to draw first.
    axes : array of `~matplotlib.axes.Axes`, optional
        Three axes, or four with ``raw``.
    rate : bool, optional
        Whether to draw the smoothed image divided by its exposure. By default it is
        divided if the exposure is uneven.

    Returns
    -------
    `~numpy.ndarray` of `~matplotlib.axes.Axes`
        The panels in a row: raw if given, smoothed, scale and S/N.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.plotting import plot_result
    >>> result = AdaptiveSmoother()(simulate().counts)
    >>> plot_result(result, result.raw).size
    4
    """
    image = checked_result(result, rate=rate)
    before = None if raw is None else as_companion(raw, "raw", image)
    is_rate = shows_rate(result, rate)
    layer = as_layer(result, "result", "rate" if is_rate else "counts")
    panels = image_axes(axes, 3 if raw is None else 4, result.wcs, result.shape)
    if before is not None:
        _raw_shading(result, before).draw(panels[0])
        panels[0].set_title("Raw")
    Shading(layer).draw(panels[-3])
    _draw_scale(panels[-2], result)
    _draw_snr(panels[-1], result)
    done = ["net"] * is_net(result) + ["exposure-corrected"] * is_rate
    panels[-3].set_title(", ".join(["Smoothed", *done]))
    panels[-2].set_title("Smoothing scale")
    panels[-1].set_title("S/N at that scale")
    if axes is None:
        panels[0].figure.suptitle(object_name(result.meta), **LITERAL)
        settle(panels[0].figure)
    return panels


def plot_report(result: SmoothedImage, raw: ImageLike = None) -> FigureLike:
    """Draw a result, the log of its run and the tests of its residual on one page.

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage`
        The result to draw.
    raw : image, optional
        The image before smoothing; by default, ``result.raw``.

    Returns
    -------
    `~matplotlib.figure.Figure`
        The page.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.plotting import plot_report
    >>> page = plot_report(AdaptiveSmoother()(simulate().counts[200:328, 164:292]))
    """
    checked_result(result)
    raw = raw_of(result, raw)
    arrays, curves, unit = _charts.compared(result, raw, poisson=True)
    figure = new_figure(11.6, 16.4)
    grid = figure.add_gridspec(4, 2, height_ratios=[1, 1, 0.6, 0.66])
    wcs = recentred(result.wcs, result.shape)
    plot_result(result, raw, [add_image_axes(figure, grid[i], wcs) for i in range(4)])
    _charts.plot_steps(result, figure.add_subplot(grid[2, :]))
    _charts.draw_variance(figure.add_subplot(grid[6]), arrays, curves, unit)
    _charts.draw_correlation(figure.add_subplot(grid[7]), arrays, curves)
    figure.suptitle(object_name(result.meta), **LITERAL)
    settle(figure)
    return figure


def _raw_shading(result: SmoothedImage, raw: InputImage) -> Shading:
    """Give the raw image the colours of the smoothed one, if the two are comparable."""
    is_divided_out = is_divided(result)
    unit = raw.unit if has_unit(raw.unit) or is_divided_out else result.unit
    raw = replace(raw, mask=raw.masked | result.mask, unit=unit)
    layer = plain_layer(raw, "counts")
    # The raw image of a net result still holds the background.
    differs = is_divided_out or is_net(result) or unit != result.unit
    suited = (layer if differs else as_layer(result, "result", "counts")).stretch()
    # The single photons of a sparse image must not pass the upper limit.
    shown = layer.picture().shown
    photon = np.median(shown[shown > 0]) if (shown > 0).any() else 0
    return Shading(layer, suited=replace(suited, high=max(suited.high, 2 * photon)))


def _draw_scale(axes: AxesLike, result: SmoothedImage) -> None:
    """Draw the scale map, as an angle if the image is on the sky."""
    on_sky = result.wcs is not None and pixel_size(result.wcs, result.shape)
    scale = result.angular_scale.to_value(u.arcsec) if on_sky else result.scale
    picture = DisplayImage.of(scale, result.mask | (result.scale == 0))
    shown = picture.shown if picture.shown.size else np.ones(1)
    low, high = shown.min(), shown.max()
    if high < 1.5 * low:
        low, high = low / 1.5, high * 1.5
    norm = matplotlib("colors").LogNorm(low, high)
    artist = picture.draw(axes, norm=norm, cmap="viridis_r")
    bar = colour_bar(artist, picture.shown, "σ", "(arcsec)" if on_sky else "(pixel)")
    axis = bar.ax.yaxis if bar.orientation == "vertical" else bar.ax.xaxis
    _charts.plain_log_ticks(axis, high / low)


def _draw_snr(axes: AxesLike, result: SmoothedImage) -> None:
    """Draw the S/N map: in colour where it is significant, and grey elsewhere."""
    picture = DisplayImage.of(result.snr, result.mask | (result.scale == 0))
    if not has_snr(result):
        picture.frame(axes)
        write(axes, "not measured:\nthe scales were given")
        return
    header = result.header
    threshold, two_sided = header["ASMSNMIN"], header["ASMTWOSD"]
    # Each colour spans a hundredth of the threshold, so that grey ends exactly there.
    n_grey = 100
    step = threshold / n_grey
    n_colours = round(min(header["ASMSNMAX"] + 1 - threshold, 2 * threshold) / step)
    maps = matplotlib("pyplot").colormaps
    parts = [
        maps["Blues"](np.linspace(1, 0.45, n_colours * two_sided)),
        maps["gray"](np.linspace(0.25, 0.8, 2 * n_grey)),
        maps["inferno"](np.linspace(0.55, 0.95, n_colours)),
    ]
    high = threshold + n_colours * step
    slack = 1 - 1e-6  # so that an S/N of exactly the threshold gets a colour
    artist = picture.draw(
        axes,
        vmin=slack * (-high if two_sided else -threshold),
        vmax=slack * high,
        cmap=matplotlib("colors").ListedColormap(np.concatenate(parts)),
    )
    bar = colour_bar(artist, picture.shown, "S/N above the background")
    bar.set_ticks(matplotlib("ticker").MaxNLocator(12, steps=[1, 2, 5, 10]))

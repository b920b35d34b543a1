"""Three bands as one colour picture."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.arrays import Floats, Window
from .._errors import InputError
from .._inputs.bands import on_one_grid
from .._io.energies import printed_band, stated_names
from .._result import SmoothedImage
from .._types import AxesLike, ImageLike, QuantityLike, RegionLike, SizeLike
from ._backend import StretchLike, matplotlib
from ._colorscale import Limits, LimitsLike, Stretch, curve_of, parse_limits
from ._crop import PositionLike, is_list
from ._display import sample
from ._journal import Frame
from ._quantity import Layer, as_layer, checked_result, is_net, shows_rate
from ._text import text_style, typed_text

# The legend's red, green and blue. Pure blue would be too dark to see on black.
_KEYS = "#FF3030", "#20E020", "#3C64FF"


def plot_rgb(
    results: Sequence[SmoothedImage],
    axes: AxesLike = None,
    *,
    rate: bool | None = None,
    labels: Sequence[str] | None = None,
    center: PositionLike = None,
    size: SizeLike = None,
    scale_bar: SizeLike = None,
    redshift: float | None = None,
    regions: RegionLike = None,
    title: str | None = None,
    width: QuantityLike = None,
    limits: LimitsLike = None,
    stretch: StretchLike = "asinh",
    mathtext: bool = False,
) -> AxesLike:
    """Draw three bands as one colour picture with a legend, ready to print.

    By default each band's sky is black, and the bands are scaled so that the average
    source is white: the colours are relative. The stretch keeps hues (Lupton et al.
    2004). Pixels with no data are black too; smooth with ``fill=True`` to close gaps.

    Parameters
    ----------
    results : list of `~asmooth_astro.SmoothedImage`
        The red, green and blue bands, usually from `smooth_bands`.
    axes : `~matplotlib.axes.Axes`, optional
        Where to draw.
    rate : bool, optional
        As for `plot_result`.
    labels : list of str, optional
        The names of the three bands in the legend. By default they are the energies
        or the filters that the headers state. Three empty names leave the legend out.
    center, size, scale_bar, redshift, regions, title, width : optional
        As for `plot_image`.
    limits : pair, or list of three pairs, optional
        The values at which a band is black and at which it is at full brightness, for
        all bands or for each. They are values of the rate, if that is drawn, and either
        may be None. Upper limits fix the colours, so that pictures can be compared.
    stretch : {"asinh", "linear", "sqrt", "log"} or stretch, optional
        How the mean of the three bands, between their limits, becomes a brightness.
    mathtext : bool, optional
        Whether to typeset what stands between dollar signs in ``title`` and ``labels``.

    Returns
    -------
    `~matplotlib.axes.Axes`
        The axes.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother, smooth_bands
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.plotting import plot_rgb
    >>> bands = [simulate(seed).counts for seed in (1, 2, 3)]
    >>> results = smooth_bands(AdaptiveSmoother(), bands)
    >>> axes = plot_rgb(results, labels=["soft", "medium", "hard"])
    """
    options = dict(locals())
    if not isinstance(results, Sequence) or len(results) != 3:
        raise InputError("results must be a list of three: red, green and blue")
    for i, result in enumerate(results):
        checked_result(result, f"results[{i}]", rate)
    on_one_grid(list(results), "results")
    is_rate = any(shows_rate(result, rate) for result in results)
    if is_rate and any(result.exposure is None for result in results):
        raise InputError(
            "only some of the results have an uneven exposure, so the colours would be "
            "false; smooth each with its exposure, or pass rate=False"
        )
    names = band_names(results) if labels is None else _checked_labels(labels, mathtext)
    quantity = "rate" if is_rate else "counts"
    layers = [as_layer(one, f"results[{i}]", quantity) for i, one in enumerate(results)]
    blank = np.logical_or.reduce([layer.image.masked for layer in layers])
    if axes is not None and title is None:
        options["title"] = ""  # the user's own figure may have one already
    frame = Frame(replace(layers[0].image, mask=blank), options)
    if all(one.exposure is None and not is_net(one) for one in results):
        layers = _within_detector(layers)
    paint = _Painter(layers, frame.window, limits, stretch)
    axes = frame.open()
    paint.pictures[0].draw(axes, paint)
    if any(names):
        _draw_legend(axes, names, 0.875 * frame.font_size)
    return frame.finish(axes, is_dark=True)


def band_limits(limits: LimitsLike, units: Sequence[Any]) -> list[Limits]:
    """Return each band's limits in its unit, from one pair or from three."""
    if not (is_list(limits) and len(limits) == 3):
        limits = [limits] * 3
    elif not all(one is None or np.iterable(one) for one in limits):
        raise InputError(
            "limits must be a low and a high value, or one such pair for each of the "
            f"three bands, not {limits!r}"
        )
    return list(map(parse_limits, limits, units))


def _checked_labels(labels: Any, mathtext: Any = False) -> list[str]:
    if isinstance(labels, str) or not isinstance(labels, Sequence) or len(labels) != 3:
        raise InputError(f"labels must be three names, red first, not {labels!r}")
    longest = 80 if mathtext else 40
    return [typed_text(label, "labels", mathtext, longest) for label in labels]


def band_names(bands: Sequence[ImageLike], otherwise: Sequence[str] = ()) -> list[str]:
    """Return the bands' energies or filters, if their headers tell them apart."""
    names = list(map(printed_band, stated_names([band.header for band in bands])))
    return _checked_labels(names or otherwise or ["Band 1", "Band 2", "Band 3"])


def _draw_legend(axes: AxesLike, names: list[str], font_size: float) -> None:
    legend = axes.legend(
        [matplotlib("patches").Patch(color=colour, linewidth=0) for colour in _KEYS],
        [f" {name}" for name in names],  # older matplotlib drops a leading _
        loc="upper right",
        fontsize=font_size,
        labelcolor="white",
        facecolor="black",
        edgecolor="none",
        framealpha=0.5,
        fancybox=False,
        handlelength=0.8,
        handletextpad=0.2,
        labelspacing=0.3,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **text_style(name))


def _within_detector(layers: list[Layer]) -> list[Layer]:
    """Keep an unmasked margin around the detector from being taken for the sky.

    Such a margin shows as nearly empty pixels, while most others share one level.
    """
    total = layers[0].image.values + layers[1].image.values + layers[2].image.values
    shown = sample(total[~layers[0].image.masked])
    exposed = shown[shown > 0.02 * np.percentile(np.abs(shown), 90)]
    if not 0 < exposed.size < 0.95 * shown.size:
        return layers
    level = np.median(exposed)
    on_plateau = np.mean((exposed > level / 2) & (exposed < 2 * level)) > 0.5
    if not on_plateau or np.percentile(shown, 1) < -0.1 * level:  # a sky of mean 0
        return layers
    margin = total < 0.7 * level
    quiet = ~margin & (total < 1.3 * level)
    return [replace(layer, rim=margin, quiet=quiet) for layer in layers]


class _Painter:
    """Turns three bands into colours, from each band's black and its span to full."""

    def __init__(
        self, layers: list[Layer], window: Window, limits: Any, stretch: Any
    ) -> None:
        ends = band_limits(limits, [layer.image.unit for layer in layers])
        self.pictures = [layer.picture(window) for layer in layers]
        # A crop may hold no sky at all, so the sky is that of the whole image.
        suited = [layer.stretch() for layer in layers]
        ripples = np.array([one.width for one in suited])
        self.blacks = [
            _black(layer, one) if low is None else low
            for layer, one, (low, _) in zip(layers, suited, ends, strict=True)
        ]
        self.spans = _balanced_spans(self._excess(is_coarse=True), ripples)
        for i, (black, (_, high)) in enumerate(zip(self.blacks, ends, strict=True)):
            if high is not None and high <= black:
                raise InputError(
                    f"the upper limit {high:g} is not above the sky of results[{i}], "
                    f"which is at {black:.4g}; raise it, or give the lower limit too"
                )
            self.spans[i] = self.spans[i] if high is None else high - black
        knee = max(np.median(ripples / self.spans), 1e-3)
        self.curve = curve_of(stretch, 0, 1, knee)

    def _excess(self, is_coarse: bool) -> Floats:
        """Stack the bands' values above black, which are NaN where a band is blank."""
        bands = [(one.coarse if is_coarse else one).values for one in self.pictures]
        excess = np.array(bands)
        excess -= np.reshape(self.blacks, (3, 1, 1))
        return np.maximum(excess, 0, out=excess)

    def __call__(self, is_coarse: bool) -> np.ndarray:
        """Return the RGBA image, which is black where any band is blank."""
        from astropy.visualization import make_lupton_rgb

        excess = self._excess(is_coarse)
        excess /= self.spans[:, None, None]
        excess[:, np.isnan(excess.sum(axis=0))] = 0
        colours = np.ones((*excess.shape[1:], 4), np.float32)
        # A few rows at a time stay in the CPU's cache.
        for rows in np.array_split(np.arange(len(colours)), len(colours) // 32 + 1):
            with np.errstate(invalid="ignore"):  # it divides by each pixel's brightness
                rgb = make_lupton_rgb(
                    *excess[:, rows], stretch_object=self.curve, output_dtype=float
                )
            colours[rows, :, :3] = rgb.clip(0, 1)
        return colours


def _balanced_spans(excess: Floats, ripples: Floats) -> Floats:
    """Return each band's range from black to full that makes the mean source white."""
    sources = (excess > ripples[:, None, None]).any(axis=0)
    sources &= ~np.isnan(excess).any(axis=0)
    levels = excess.sum((1, 2), where=sources) / max(np.count_nonzero(sources), 1)
    # The floor keeps the ripples of a band that has no source from being blown up.
    levels = np.maximum(levels, ripples)
    brightness = sample((excess / levels[:, None, None]).mean(axis=0))
    return levels * max(Stretch.of(brightness).high, 5 * np.median(ripples / levels))


def _black(layer: Layer, stretch: Stretch) -> float:
    """Return the value just above the ripples of a band's sky."""
    black = stretch.sky + stretch.width / 3
    if layer.quiet is None or not (quiet := layer.quiet & ~layer.image.masked).any():
        return black
    return max(black, float(np.percentile(sample(layer.image.values[quiet]), 90)))

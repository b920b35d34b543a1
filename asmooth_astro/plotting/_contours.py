"""Contours of a result, over any image of the same sky."""

from typing import Any

import numpy as np

from .._engine.arrays import Floats, Window
from .._errors import InputError, warn
from .._inputs.image import InputImage
from .._products.contours import parse_levels, reached_levels
from .._result import SmoothedImage
from .._types import AxesLike, ImageLike, LevelsLike, WCSLike
from .._wcs.frames import has_sky_axes, map_pixels
from .._wcs.geometry import grid_offset, recentred
from ._axes import check_axes, image_axes, settle, wcs_of
from ._colorscale import roundest
from ._crop import edges
from ._quantity import Layer, as_layer, checked_result, shows_rate
from ._shading import Shading

# Automatic levels lie at these shares of the colour bar, give or take a rounding.
_PLACES = np.arange(2.5, 8)[:, None] / 8 + [-0.01, 0, 0.01]


class Mesh:
    """A window of a layer as values to contour, and where each lies on the axes.

    The axes show the pixels of the WCS ``target``, or else those of the layer itself.
    """

    def __init__(self, layer: Layer, window: Window | None, target: WCSLike) -> None:
        self.window, self.picture = window, layer.picture(window)
        x, y = own = np.meshgrid(*self.picture.centres())
        blank, source = np.isnan(self.picture.values), layer.image.wcs
        if target is not None:
            x, y = map_pixels(source, target, *own)
            blank |= ~np.isfinite(x + y)
            blank |= _torn(np.array(own), x + 1j * y, source, target)
        self.x, self.y = x, y
        self.values = np.ma.masked_where(blank, self.picture.values)

    def seen(self, xlim: Any, ylim: Any) -> np.ndarray:
        """Return the values that lie within the limits of some axes."""
        inside = ~np.ma.getmaskarray(self.values)
        for position, ends in (self.x, xlim), (self.y, ylim):
            inside &= (position >= min(ends)) & (position <= max(ends))
        return self.values.data[inside]


def mesh_within(layer: Layer, base: InputImage, view: Window) -> Mesh:
    """Return the part of a layer that falls in the window ``view`` of ``base``."""
    own, shape = layer.image, layer.image.values.shape
    ends, target = [(span.start, span.stop) for span in view], None
    if not grid_offset(own.wcs, base.wcs, shape) < 1e-3:
        # A grid of points over the view finds the part of the layer that covers it.
        y, x = np.meshgrid(*(np.linspace(start - 1, stop, 65) for start, stop in ends))
        x, y = map_pixels(base.wcs, own.wcs, x, y)
        ends, target = [(at.min() - 2, at.max() + 4) for at in (y, x)], base.wcs
        if not np.isfinite(ends).all():  # some of the view is off the sky
            ends = [(0, side) for side in shape]
    rows, columns = np.clip(ends, 0, np.reshape(shape, (2, 1))).astype(int)
    if min(np.ptp(rows), np.ptp(columns)) >= 2:
        mesh = Mesh(layer, (slice(*rows), slice(*columns)), target)
        if mesh.seen(*edges(view)).size:
            return mesh
    raise InputError(
        "the image with the contours has no area on the panel; check that the two "
        "images show the same sky, and that the crop holds some of both"
        if own is not base
        else "contours need a panel of at least 2 x 2 pixels; leave out the levels"
    )


def _torn(
    own: np.ndarray, placed: np.ndarray, source: WCSLike, target: WCSLike
) -> np.ndarray:
    """Mark neighbours that land on opposite sides of the target's longitude seam.

    A contour would join them across the map. ``placed`` is x + iy in the target.
    """
    torn = np.full(placed.shape, False)
    for a, b in (np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:]):
        step = np.nan_to_num(abs(placed[a] - placed[b]))
        if not step.any():
            continue
        far = step > 3 * np.median(step[step > 0])
        if far.any():  # a long step is no tear if the point halfway lands halfway
            middle = (own[:, *a][:, far] + own[:, *b][:, far]) / 2
            x, y = map_pixels(source, target, *middle)
            miss = abs(x + 1j * y - (placed[a][far] + placed[b][far]) / 2)
            far[far.copy()] = ~(miss < step[far] / 4)
            torn[a] |= far
            torn[b] |= far
    return torn


def plot_contours(
    result: SmoothedImage,
    image: ImageLike = None,
    axes: AxesLike = None,
    *,
    levels: LevelsLike = None,
    rate: bool | None = None,
    **style: Any,
) -> AxesLike:
    """Draw contours of a result over another image of the same sky.

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage`
        The result whose contours are drawn.
    image : image, optional
        An image to draw in grey beneath them. It may have any WCS; without one, it
        must have the shape of the result.
    axes : `~matplotlib.axes.Axes`, optional
        Where to draw. Sky axes that already show an image keep their limits.
    levels : float, list of float, `~astropy.units.Quantity` or "auto", optional
        As for `plot_image`: rising values of the rate, if that is drawn. By default
        they are up to six even steps; ``axes.collections[-1].levels`` tells which.
    rate : bool, optional
        As for `plot_result`.
    **style
        Passed to `~matplotlib.axes.Axes.contour`: ``colors``, ``linewidths`` and so on.

    Returns
    -------
    `~matplotlib.axes.Axes`
        The axes.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.plotting import plot_contours
    >>> counts = simulate().counts
    >>> result = AdaptiveSmoother()(counts)
    >>> axes = plot_contours(result, counts, levels=[0.3, 0.6, 1.2])
    """
    checked_result(result, rate=rate)
    is_rate = shows_rate(result, rate)
    layer = as_layer(result, "result", "rate" if is_rate else "counts")
    own = layer.image
    if not _is_automatic(levels):
        levels = parse_levels(levels, own.unit)
    base = layer if image is None else beneath(image, layer, "image")
    is_new = axes is None
    if image is None and not is_new:
        axes = check_axes(axes, 1)[0]
        target = wcs_of(axes)
        if axes.has_data():
            ends = max(axes.get_ylim()), max(axes.get_xlim())
            target = recentred(target, tuple(max(round(end), 1) for end in ends))
    else:
        target = own.wcs if base.image.wcs is None else base.image.wcs
        axes = image_axes(axes, 1, target, base.image.values.shape)[0]

    moved = not grid_offset(own.wcs, target, result.shape) < 1e-3
    mesh = Mesh(layer, None, target if moved else None)
    if image is not None:
        Shading(base, cmap="gray_r").draw(axes)
    elif not moved and not axes.has_data():
        mesh.picture.frame(axes)
    if is_new:
        settle(axes.figure)

    drawn, limits = mesh.values.compressed(), {}
    if axes.has_data() or not moved:
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        drawn = mesh.seen(**limits)
    if min(mesh.values.shape) < 2 or not drawn.size:
        warn("the result has no area on these axes, so no contour was drawn")
        return axes
    if "cmap" not in style:
        style.setdefault("colors", "#D55E00")
    style.setdefault("linewidths", 1)
    try:
        crossed = contour_levels(layer, levels, drawn)
    except InputError as error:  # the rest of the user's figure is still of use
        hint = ", or pass rate=False (--no-rate) for counts"
        warn(f"{error}{hint if is_rate else ''}")
    else:
        # Levels that were given all stay, so that each keeps its colour and its style.
        levels = crossed if _is_automatic(levels) else levels
    if len(levels):
        axes.contour(mesh.x, mesh.y, mesh.values, levels, **style)
    axes.set(**limits)
    return axes


def beneath(over: ImageLike, layer: Layer, name: str = "over") -> Layer:
    """Return the image that a layer's contours are drawn over."""
    base = as_layer(over, name)
    has_sky = has_sky_axes(base.image.wcs), has_sky_axes(layer.image.wcs)
    shape, contoured = base.image.values.shape, layer.image.values.shape
    if not all(has_sky) and shape != contoured:
        raise InputError(
            f"{name} has shape {shape} but the contoured image has {contoured}, and "
            "they do not both have a celestial WCS to align them by; give each its WCS"
        )
    if any(has_sky) and not all(has_sky):
        warn(
            f"only one of {name} and the contoured image has a celestial WCS, so they "
            "are aligned pixel for pixel; give each its WCS unless they share a grid"
        )
    return base


def contour_levels(
    layer: Layer,
    levels: LevelsLike,
    shown: Floats,
    window: Window | None = None,
    norm: Any = None,
) -> Floats:
    """Return those of the user's levels, or of automatic ones, that the values cross.

    Automatic ones are even steps of ``norm``, or of the layer's default colour bar if
    there is no ``norm`` or the values reach none of its steps.
    """
    if not _is_automatic(levels):
        return reached_levels(parse_levels(levels, layer.image.unit), shown, layer.name)
    suited = layer.stretch(window)
    floor = max(suited.sky, shown.min(initial=np.inf))
    bars = [suited.value_at] if norm is None else [norm.inverse, suited.value_at]
    for value_at in bars:
        steps = np.unique([roundest(*np.sort(value_at(at))) for at in _PLACES])
        steps = steps[(steps > floor) & (steps <= shown.max(initial=-np.inf))]
        if steps.size:
            return steps
    warn("nothing stands above the sky, so there are no contours; give levels")
    return np.empty(0)


def _is_automatic(levels: LevelsLike) -> bool:
    return levels is None or (isinstance(levels, str) and levels == "auto")

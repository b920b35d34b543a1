"""Contours of a result, over any image of the same sky."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._errors import InputError, warn
from .._inputs.data import parse_data
from .._inputs.image import InputImage, as_companion, as_image
from .._inputs.parameters import rising_values
from .._result import SmoothedImage
from .._wcs import grid_offset, has_sky_axes, map_pixels, recentred
from ._arguments import checked_result
from ._axes import check_axes, image_axes, settle, wcs_of
from ._colorbar import draw_brightness
from ._colorscale import Stretch
from ._crop import Window, edges, whole
from ._display import DisplayImage
from ._quantity import Layer, brightness, shows_rate, unit_label

# Points along each side of the grid that finds where two images overlap.
_PROBES = 65


class Mesh(NamedTuple):
    """Values to contour, masked where blank, and where each lies on the axes."""

    x: np.ndarray
    y: np.ndarray
    values: np.ma.MaskedArray

    @classmethod
    def of(cls, picture: DisplayImage, source: Any = None, target: Any = None) -> Self:
        """Place a picture in its own pixels, or from one WCS in those of another."""
        x, y = np.meshgrid(*picture.centres())
        blank = ~np.isfinite(picture.values)
        if target is not None:
            own = np.array([x, y])
            x, y = map_pixels(source, target, x, y)
            blank |= ~np.isfinite(x + y) | _torn(own, x + 1j * y, source, target)
        return cls(x, y, np.ma.masked_where(blank, picture.values))

    @classmethod
    def within(
        cls, layer: Layer, base: InputImage, view: Window
    ) -> tuple[Self, Window]:
        """Return what a view of another image shows of a layer, and its own window."""
        own = layer.image
        shape = own.values.shape
        if grid_offset(own.wcs, base.wcs, shape) < 1e-3:
            y, x = (
                slice(s.start, min(s.stop, n)) for s, n in zip(view, shape, strict=True)
            )
            window, target = (y, x), None
        else:
            window, target = _overlap(own, base, view), base.wcs
        if all(span.stop - span.start >= 2 for span in window):
            mesh = cls.of(layer.picture(window), own.wcs, target)
            if mesh.seen(*edges(view)).size:
                return mesh, window
        raise InputError(
            "the image with the contours has no area on the panel; check that the two "
            "images show the same sky, and that the crop holds some of both"
            if own is not base
            else "contours need a panel of at least 2 x 2 pixels; leave out the levels"
        )

    def seen(self, xlim: Any, ylim: Any) -> np.ndarray:
        """Return the values that lie within the limits of some axes."""
        inside = ~np.ma.getmaskarray(self.values)
        for position, ends in (self.x, xlim), (self.y, ylim):
            inside &= (position >= min(ends)) & (position <= max(ends))
        return self.values.data[inside]


def _torn(own: np.ndarray, placed: np.ndarray, source: Any, target: Any) -> np.ndarray:
    """Mark neighbours that land on opposite sides of the target's longitude seam.

    A contour would join them across the map. ``placed`` is x + iy in the target.
    """
    torn = np.full(placed.shape, False)
    for a, b in (np.s_[:-1, :], np.s_[1:, :]), (np.s_[:, :-1], np.s_[:, 1:]):
        step = np.nan_to_num(abs(placed[a] - placed[b]))
        if not step.any():
            continue
        far = step > 3 * np.median(step[step > 0])
        if far.any():
            middle = (own[:, *a][:, far] + own[:, *b][:, far]) / 2
            x, y = map_pixels(source, target, *middle)
            miss = abs(x + 1j * y - (placed[a][far] + placed[b][far]) / 2)
            far[far.copy()] = ~(miss < step[far] / 4)
            torn[a] |= far
            torn[b] |= far
    return torn


def _overlap(own: InputImage, base: InputImage, view: Window) -> Window:
    """Return a window of one image that covers a window of another."""
    y, x = np.meshgrid(*(np.linspace(s.start - 1, s.stop, _PROBES) for s in view))
    x, y = map_pixels(base.wcs, own.wcs, x, y)
    shape = own.values.shape
    if not np.isfinite(x + y).all():
        return whole(shape)
    rows, columns = (
        slice(*np.clip([at.min() - 2, at.max() + 4], 0, side).astype(int))
        for at, side in zip((y, x), shape, strict=True)
    )
    return rows, columns


def default_levels(stretch: Stretch) -> list[float]:
    """Return six round values above the sky."""
    return stretch.round_values(8)[2:]


def plot_contours(
    result: SmoothedImage,
    image: Any = None,
    axes: Any = None,
    *,
    levels: Any = None,
    rate: bool | None = None,
    **style: Any,
) -> Any:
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
    levels : list of float, optional
        Rising values: of the rate, if that is drawn. By default there are six
        round values above the sky; ``axes.collections[-1].levels`` tells which.
    rate : bool, optional
        As for `plot_result`.
    **style
        Passed to `~matplotlib.axes.Axes.contour`: ``colors``, ``linewidths`` and so on.

    Returns
    -------
    `~matplotlib.axes.Axes`
        The axes.
    """
    own = checked_result(result, rate=rate)
    rate = shows_rate(result, rate)
    if levels is not None:
        unit = getattr(result.rate, "unit", None) if rate else result.unit
        levels = rising_values(levels, unit, "levels", fewest=1)
    base = own
    if image is not None:
        as_image(image, "image")
        base = parse_data(image)
        if not (has_sky_axes(base.wcs) and has_sky_axes(own.wcs)):
            as_companion(image, "image", own)
    is_new = axes is None
    if image is None and not is_new:
        axes = check_axes(axes, 1)[0]
        target = wcs_of(axes)
        if axes.has_data():
            ends = max(axes.get_ylim()), max(axes.get_xlim())
            target = recentred(target, tuple(max(round(end), 1) for end in ends))
    else:
        target = own.wcs if base.wcs is None else base.wcs
        target = recentred(target, base.values.shape)
        axes = image_axes(axes, 1, target, base.values.shape)[0]

    picture, stretch = brightness(result, rate)
    source = recentred(own.wcs, result.shape)
    moved = not grid_offset(source, target, result.shape) < 1e-3
    mesh = Mesh.of(picture, source, target if moved else None)
    if image is not None:
        under = DisplayImage.of(base.values, base.bad)
        label = unit_label(base.unit)
        draw_brightness(axes, under, Stretch.of(under.shown), label, "gray_r")
    elif not moved and not axes.has_data():
        picture.frame(axes)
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
    low, high = drawn.min(), drawn.max()
    if levels is None:
        levels = default_levels(stretch)
    elif not np.any((levels > low) & (levels < high)):
        warn(
            f"no contour was drawn, as the {'rate' if rate else 'image'} runs from "
            f"{low:.3g} to {high:.3g}; choose levels in that range"
            + (", or pass rate=False (--no-rate) for counts" if rate else "")
        )
    axes.contour(*mesh, levels, **style)
    axes.set(**limits)
    return axes

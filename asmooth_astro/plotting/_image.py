"""One panel that is fit for a paper."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._engine.arrays import Floats
from .._errors import InputError, warn
from .._products.contours import parse_levels, reached_levels
from .._wcs import has_sky_axes
from ._colorbar import bar_ticks, colour_bar
from ._colorscale import colour_map, image_norm, parse_limits
from ._contours import Mesh, default_levels
from ._crop import edges
from ._display import DisplayImage
from ._journal import Frame, Panel
from ._quantity import Layer, as_layer
from ._text import LITERAL, common_power, printable

# Beside a panel that is flatter than this, a colour bar has no room for its label.
_FLAT = 0.65


def plot_image(
    result: Any,
    axes: Any = None,
    *,
    quantity: str | None = None,
    center: Any = None,
    size: Any = None,
    limits: Any = None,
    stretch: Any = "asinh",
    cmap: Any = None,
    scale_bar: Any = None,
    redshift: float | None = None,
    regions: Any = None,
    levels: Any = None,
    over: Any = None,
    min_exposure: float | None = None,
    title: str | None = None,
    label: str | None = None,
    width: Any = None,
) -> Any:
    """Draw one panel with sky axes and a labelled colour bar, ready to print.

    A new figure is as wide as a journal's column, and its ``savefig`` embeds TrueType
    fonts and draws at 400 dots per inch.

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage` or image
        A result, or any other image, such as one from `~asmooth_astro.read_image`.
    axes : `~matplotlib.axes.Axes`, optional
        Where to draw. Make them with ``projection=result.wcs`` for sky coordinates,
        or with the WCS of ``over`` if that is given.
    quantity : {"counts", "rate", "surface_brightness"}, optional
        What to draw; ``"counts"`` is the image as it is. The default is the rate if
        the exposure is uneven, and otherwise the image as it is.
    center : `~astropy.coordinates.SkyCoord` or pair, optional
        The centre of a crop. Two angles are a position in the image's own frame, and
        two numbers are the pixel (x, y), counted from 0. By default, the middle.
    size : float, `~astropy.units.Quantity` or a pair of them, optional
        The side of the crop, or its width and height, in pixels or as angles. By
        default the panel shows all the image but its blank margins.
    limits : pair of float or `~astropy.units.Quantity`, optional
        The values at the two ends of the colour bar. Either may be None.
    stretch : {"asinh", "linear", "sqrt", "log"} or stretch, optional
        How values between the limits become colours. It may also be any
        `~astropy.visualization.BaseStretch`.
    cmap : str or `~matplotlib.colors.Colormap`, optional
        The colour map: ``"inferno"`` by default, or ``"gray_r"`` with ``over``.
    scale_bar : float or `~astropy.units.Quantity`, optional
        The length of a scale bar: pixels, an angle, or a distance such as 50 kpc.
    redshift : float, optional
        It turns angles into proper distances, in astropy's default cosmology. Given
        alone, it adds a scale bar of a round length.
    regions : region, list of regions or path, optional
        Shapes to outline, in any form that the smoother takes for ``exclude``.
    levels : list of float, `~astropy.units.Quantity` or "auto", optional
        The rising values of ``quantity`` at which to draw contours, which are listed
        above the panel. ``"auto"`` takes up to six round values above the sky.
    over : image, optional
        Another image of the same sky, with any WCS, to draw in place of ``result``
        beneath its contours. The crop, the limits, the stretch, the colour map and the
        label are then those of this image.
    min_exposure : float, optional
        The share of the peak exposure below which pixels are blank. It is 0.015 for a
        rate or a surface brightness, and 0 for counts.
    title : str, optional
        By default, the header's ``OBJECT``. An empty title leaves it out.
    label : str, optional
        The colour bar's label. The default names only units that the image states.
    width : float or `~astropy.units.Quantity`, optional
        The width of a new figure, in inches or as a length; 88 mm by default.

    Returns
    -------
    `~matplotlib.axes.Axes`
        The axes. Their pixel coordinates are those of the whole image, even in a crop.
    """
    if axes is not None and width is not None:
        raise InputError("width is that of a new figure; leave out either it or axes")
    return ImagePlan.of(
        result,
        quantity=quantity,
        limits=limits,
        stretch=stretch,
        cmap=cmap,
        levels=levels,
        over=over,
        min_exposure=min_exposure,
        label=label,
        center=center,
        size=size,
        scale_bar=scale_bar,
        redshift=redshift,
        regions=regions,
        title=title,
        width=width,
    ).draw(axes)


@dataclass(frozen=True)
class ImagePlan:
    """A figure whose options have all been checked, so that drawing cannot fail."""

    frame: Frame
    #: What has the contours, and what has the colours: one layer, but for ``over``.
    layer: Layer
    base: Layer
    picture: DisplayImage
    norm: Any
    cmap: Any
    label: str | None
    mesh: Mesh | None
    levels: Floats

    @classmethod
    def of(
        cls,
        result: Any,
        *,
        quantity: Any = None,
        limits: Any = None,
        stretch: Any = "asinh",
        cmap: Any = None,
        levels: Any = None,
        over: Any = None,
        min_exposure: Any = None,
        label: Any = None,
        **framing: Any,
    ) -> Self:
        """Check the arguments of `plot_image`."""
        if cmap is None:
            cmap = "inferno" if over is None else "gray_r"
        cmap = colour_map(cmap)
        layer = as_layer(result, "the image", quantity, min_exposure)
        base = layer if over is None else beneath(over, layer)
        limits = parse_limits(limits, base.image.unit)
        frame = Frame.of(base.image, layer.image, **framing)
        picture = base.picture(frame.window)
        norm = image_norm(base.stretch(frame.window), picture.shown, limits, stretch)
        mesh, values = None, np.empty(0)
        if levels is not None or over is not None:
            mesh, window = Mesh.within(layer, base.image, frame.window)
            seen = mesh.seen(*edges(frame.window))
            values = contour_levels(layer, levels, seen, window)
        label = None if label is None else printable(label, 200)
        return cls(frame, layer, base, picture, norm, cmap, label, mesh, values)

    def draw(self, axes: Any = None) -> Any:
        """Draw the figure, and return its axes."""
        panel = Panel.open(self.frame, axes)
        values, low = self.picture.values, self.norm.vmin
        if self.norm(np.array([2 * low - self.norm.vmax]))[0] > 0:
            values = np.maximum(values, low)  # a square would turn a dip into a peak
        artist = self.picture.draw(panel.axes, values, norm=self.norm, cmap=self.cmap)
        bar = self._colour_bar(panel, artist)
        is_dark = (
            sum(artist.to_rgba(np.median(self.picture.shown, keepdims=True))[0, :3])
            < 1.5
        )
        caption = ""
        if self.mesh is not None and self.levels.size:
            is_own = self.base is self.layer
            colour = "#56E0F0" if is_dark else "#D55E00"
            style = {"colors": colour, "linewidths": 0.5, "linestyles": "solid"}
            lines = panel.axes.contour(*self.mesh, self.levels, **style)
            self.picture.frame(panel.axes)
            if is_own:
                bar.add_lines(lines)
            caption = self._caption(is_own)
        return panel.finish(is_dark, caption)

    def _colour_bar(self, panel: Panel, artist: Any) -> Any:
        axes, size = panel.axes, panel.font_size
        ticks = bar_ticks(self.norm)
        power, texts = common_power(ticks)
        name, unit = self.base.label(power)
        if self.label is not None:
            name, unit = self.label, f"(×{power})" if power else ""
        axes.apply_aspect()
        width, height = axes.bbox.size / axes.figure.dpi
        if height < _FLAT * width:
            # It hangs at a fixed distance below the labels, whatever the panel's size.
            from matplotlib.transforms import (
                ScaledTranslation,
                blended_transform_factory,
            )

            inches = axes.figure.dpi_scale_trans + ScaledTranslation(
                0, 0, axes.transAxes
            )
            below = blended_transform_factory(axes.transAxes, inches)
            drop = (2.8 if self.frame.is_oval else 4.4) * size / 72
            place = axes.inset_axes([0, -drop - 0.1, 1, 0.1], transform=below)
            length, way = width, "horizontal"
        else:
            place = axes.inset_axes([1.03, 0, min(0.045, 0.15 / width), 1])
            length, way = height, "vertical"
        label = f"{name} {unit}".strip()
        if "\n" in panel.wrapped(label, size, length):
            parts = (panel.wrapped(part, size, length) for part in (name, unit) if part)
            label = "\n".join(parts)
        bar = colour_bar(axes, artist, self.picture, "", place, orientation=way)
        bar.set_label(label, size=size, **LITERAL)
        bar.set_ticks(ticks, labels=[text.replace("-", "−") for text in texts])
        bar.minorticks_off()
        bar.ax.tick_params(labelsize=0.875 * size, width=0.6, length=2.5, pad=2)
        bar.outline.set_linewidth(0.6)
        return bar

    def _caption(self, is_own: bool) -> str:
        like = bar_ticks(self.norm) if is_own else None
        power, texts = common_power(self.levels, like)
        listed = ", ".join(text.replace("-", "−") for text in texts)
        if power:
            listed = f"({listed})" if len(texts) > 1 else listed
            listed += f"\N{NBSP}×\N{NBSP}{power}"
        if is_own:  # the colour bar names the quantity and its unit
            return f"Contours: {listed}"
        name, unit = self.layer.name, self.layer.unit_text
        if name == "pixel value":
            return f"Contours: {listed} {unit}".strip()
        return f"Contours of {name}: {listed} {unit}".strip()


def beneath(over: Any, layer: Layer) -> Layer:
    """Return the image that a layer's contours are drawn over."""
    base = as_layer(over, "over")
    if not (has_sky_axes(base.image.wcs) and has_sky_axes(layer.image.wcs)):
        shapes = base.image.values.shape, layer.image.values.shape
        if shapes[0] != shapes[1]:
            raise InputError(
                "over has shape {} but the image has {}, and they do not both have a "
                "celestial WCS to align them by; give each its WCS".format(*shapes)
            )
        if has_sky_axes(base.image.wcs) or has_sky_axes(layer.image.wcs):
            warn(
                "only one of over and the image has a celestial WCS, so they are "
                "aligned pixel for pixel; give each its WCS unless they share a grid"
            )
    return base


def contour_levels(
    layer: Layer, levels: Any, shown: Floats, window: Any = None
) -> Floats:
    """Return those of the user's levels, or of round ones, that the values cross."""
    if levels is not None and not (isinstance(levels, str) and levels == "auto"):
        return reached_levels(parse_levels(levels, layer.image.unit), shown, layer.name)
    values = np.array(default_levels(layer.stretch(window)))
    values = values[
        (values > shown.min(initial=np.inf)) & (values <= shown.max(initial=-np.inf))
    ]
    if not values.size:
        warn("nothing stands above the sky, so there are no contours; give levels")
    return values

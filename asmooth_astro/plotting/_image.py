"""One panel that is fit for a paper."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._types import AxesLike, ImageLike, LevelsLike, QuantityLike, RegionLike, SizeLike
from ._backend import ColormapLike, StretchLike
from ._colorscale import LimitsLike
from ._contours import beneath, contour_levels, mesh_within
from ._crop import PositionLike, edges
from ._journal import Frame, Options
from ._quantity import Layer, as_layer
from ._shading import Shading
from ._text import common_power, typed_text


def plot_image(
    result: ImageLike,
    axes: AxesLike = None,
    *,
    quantity: str | None = None,
    center: PositionLike = None,
    size: SizeLike = None,
    limits: LimitsLike = None,
    stretch: StretchLike = None,
    cmap: ColormapLike = None,
    scale_bar: SizeLike = None,
    redshift: float | None = None,
    regions: RegionLike = None,
    levels: LevelsLike = None,
    over: ImageLike = None,
    min_exposure: float | None = None,
    title: str | None = None,
    label: str | None = None,
    width: QuantityLike = None,
    mathtext: bool = False,
) -> AxesLike:
    """Draw one panel with sky axes and a labelled colour bar, ready to print.

    A new figure is as wide as a journal's column, and its ``savefig`` embeds TrueType
    fonts and draws at 400 dots per inch.

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage` or image
        A result, or any other image, such as one from `~asmooth_astro.read_image`. A
        `~asmooth_astro.hardness_ratio` is blank where its error is above 0.3.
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
        `~astropy.visualization.BaseStretch`. The default is ``"asinh"``, and
        ``"linear"`` for a hardness ratio.
    cmap : str or `~matplotlib.colors.Colormap`, optional
        The colour map: ``"inferno"`` by default, ``"viridis_r"`` for a hardness ratio,
        and ``"gray_r"`` with ``over``.
    scale_bar : float or `~astropy.units.Quantity`, optional
        The length of a scale bar: pixels, an angle, or a distance such as 50 kpc.
    redshift : float, optional
        It turns angles into proper distances, in astropy's default cosmology, which is
        Planck 2018 unless you have set another. Given alone, it adds a scale bar.
    regions : region, list of regions or path, optional
        Shapes to outline, in any form that the smoother takes for ``exclude``.
    levels : list of float, `~astropy.units.Quantity` or "auto", optional
        The rising values of ``quantity`` at which to draw contours, which are listed
        above the panel. ``"auto"`` takes up to six even steps of the colour bar.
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
    mathtext : bool, optional
        Whether to typeset what stands between dollar signs in ``title`` and ``label``,
        as matplotlib's mathtext. Text from a header is always printed as it is.

    Returns
    -------
    `~matplotlib.axes.Axes`
        The axes. Their pixel coordinates are those of the whole image, even in a crop.

    Examples
    --------
    >>> from astropy import units as u
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.plotting import plot_image
    >>> result = AdaptiveSmoother()(simulate().counts)
    >>> axes = plot_image(result, levels="auto", scale_bar=1 * u.arcmin)
    >>> axes.figure.savefig("figure.pdf")
    """
    if axes is not None and width is not None:
        raise InputError("width is that of a new figure; leave out either it or axes")
    return ImagePlan(result, locals()).draw()


def asked_layer(source: ImageLike, options: Options) -> Layer:
    """Return the quantity of an image that the options of `plot_image` ask for."""
    quantity, min_exposure = options.get("quantity"), options.get("min_exposure")
    return as_layer(source, "the image", quantity, min_exposure)


class ImagePlan:
    """A figure whose options have all been checked, so that drawing cannot fail."""

    def __init__(self, result: ImageLike, options: Options) -> None:
        over, levels = options.get("over"), options.get("levels")
        #: What has the contours. It is also what is shaded, unless ``over`` was given.
        self.layer = layer = asked_layer(result, options)
        base = layer if over is None else beneath(over, layer)
        self.frame = Frame(base.image, options, layer.image)
        view = self.frame.window
        colouring = {name: options.get(name) for name in ("limits", "stretch", "cmap")}
        if over is not None and colouring["cmap"] is None:
            colouring["cmap"] = "gray_r"
        self.shading = Shading(base, view, **colouring)
        self.mesh, self.levels = None, np.empty(0)
        if levels is not None or over is not None:
            self.mesh = mesh_within(layer, base.image, view)
            seen = self.mesh.seen(*edges(view))
            norm = self.shading.norm if over is None else None
            self.levels = contour_levels(layer, levels, seen, self.mesh.window, norm)
        self.label = options.get("label")
        if self.label is not None:
            self.label = typed_text(self.label, "label", options.get("mathtext", False))

    def draw(self) -> Any:
        """Draw the figure, and return its axes."""
        axes, shading, caption = self.frame.open(), self.shading, ""
        bar = shading.draw(axes, self.label, self.frame.font_size)
        if (mesh := self.mesh) and self.levels.size:
            colour = "#56E0F0" if shading.is_dark else "#D55E00"
            style = {"colors": colour, "linewidths": 0.5, "linestyles": "solid"}
            lines = axes.contour(mesh.x, mesh.y, mesh.values, self.levels, **style)
            shading.picture.frame(axes)
            if shading.layer is self.layer:
                bar.add_lines(lines)
            caption = self._caption()
        return self.frame.finish(axes, shading.is_dark, caption)

    def _caption(self) -> str:
        """List the levels, with their quantity and unit unless the colour bar has."""
        is_own = self.shading.layer is self.layer
        power, texts = common_power(self.levels, self.shading.ticks if is_own else None)
        listed = ", ".join(texts)
        if power:
            listed = f"({listed})" if len(texts) > 1 else listed
            listed += f"\N{NBSP}×\N{NBSP}{power}"
        if is_own:
            return f"Contours: {listed}"
        of = "" if self.layer.name == "pixel value" else f" of {self.layer.name}"
        return f"Contours{of}: {listed} {self.layer.unit_text}".strip()

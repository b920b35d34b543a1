"""One panel that is fit for a paper."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._engine.arrays import Floats
from .._errors import InputError
from .._types import AxesLike, ImageLike, RegionLike, SizeLike
from ._colorbar import bar_ticks
from ._contours import Mesh, beneath, contour_levels
from ._crop import edges
from ._journal import Frame, Panel
from ._quantity import Layer, as_layer
from ._shading import Shading
from ._text import common_power, typed_text


def plot_image(
    result: ImageLike,
    axes: AxesLike = None,
    *,
    quantity: str | None = None,
    center: Any = None,
    size: SizeLike = None,
    limits: Any = None,
    stretch: Any = None,
    cmap: Any = None,
    scale_bar: SizeLike = None,
    redshift: float | None = None,
    regions: RegionLike = None,
    levels: Any = None,
    over: ImageLike = None,
    min_exposure: float | None = None,
    title: str | None = None,
    label: str | None = None,
    width: Any = None,
    mathtext: bool = False,
) -> Any:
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
    options = {name: value for name, value in locals().items() if name != "axes"}
    if axes is not None and width is not None:
        raise InputError("width is that of a new figure; leave out either it or axes")
    return ImagePlan.of(**options).draw(axes)


@dataclass(frozen=True)
class ImagePlan:
    """A figure whose options have all been checked, so that drawing cannot fail."""

    frame: Frame
    #: What has the contours. It is also what is shaded, unless ``over`` was given.
    layer: Layer
    shading: Shading
    label: str | None
    mesh: Mesh | None
    levels: Floats

    @classmethod
    def of(
        cls,
        result: ImageLike,
        *,
        quantity: Any = None,
        limits: Any = None,
        stretch: Any = None,
        cmap: Any = None,
        levels: Any = None,
        over: ImageLike = None,
        min_exposure: Any = None,
        label: Any = None,
        mathtext: Any = False,
        **framing: Any,
    ) -> Self:
        """Check the arguments of `plot_image`."""
        layer = as_layer(result, "the image", quantity, min_exposure)
        base = layer if over is None else beneath(over, layer)
        if cmap is None and over is not None:
            cmap = "gray_r"
        frame = Frame.of(base.image, layer.image, mathtext=mathtext, **framing)
        shading = Shading.of(
            base, frame.window, limits=limits, stretch=stretch, cmap=cmap
        )
        mesh, values = None, np.empty(0)
        if levels is not None or over is not None:
            mesh, window = Mesh.within(layer, base.image, frame.window)
            seen = mesh.seen(*edges(frame.window))
            norm = shading.norm if over is None else None
            values = contour_levels(layer, levels, seen, window, norm)
        if label is not None:
            label = typed_text(label, "label", 200, mathtext)
        return cls(frame, layer, shading, label, mesh, values)

    def draw(self, axes: AxesLike = None) -> Any:
        """Draw the figure, and return its axes."""
        panel, shading = Panel.open(self.frame, axes), self.shading
        bar = shading.draw(panel.axes, self.label, panel.font_size)
        caption = ""
        if self.mesh is not None and self.levels.size:
            is_own = shading.layer is self.layer
            colour = "#56E0F0" if shading.is_dark else "#D55E00"
            style = {"colors": colour, "linewidths": 0.5, "linestyles": "solid"}
            lines = panel.axes.contour(*self.mesh, self.levels, **style)
            shading.picture.frame(panel.axes)
            if is_own:
                bar.add_lines(lines)
            caption = self._caption(is_own)
        return panel.finish(shading.is_dark, caption)

    def _caption(self, is_own: bool) -> str:
        like = bar_ticks(self.shading.norm) if is_own else None
        power, texts = common_power(self.levels, like)
        listed = ", ".join(texts)
        if power:
            listed = f"({listed})" if len(texts) > 1 else listed
            listed += f"\N{NBSP}×\N{NBSP}{power}"
        if is_own:  # the colour bar names the quantity and its unit
            return f"Contours: {listed}"
        name, unit = self.layer.name, self.layer.unit_text
        if name == "pixel value":
            return f"Contours: {listed} {unit}".strip()
        return f"Contours of {name}: {listed} {unit}".strip()

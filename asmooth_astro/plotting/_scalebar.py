"""A scale bar: its length, its text and its look."""

from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from .._engine.arrays import Window
from .._errors import InputError, import_extra
from .._inputs.image import InputImage
from .._parameters import positive_number
from .._types import AxesLike, SizeLike
from ._colorscale import roundest
from ._crop import in_pixels, is_quantity, pixel_side

_MARKS = {u.deg: "°", u.arcmin: "′", u.arcsec: "″"}


class ScaleBar(NamedTuple):
    """A length along the image's x axis, and its name."""

    pixels: float
    text: str

    def draw(self, axes: AxesLike, font_size: float, is_dark: bool) -> None:
        """Draw the bar in the lower left corner of a dark panel or a light one."""
        boxes = import_extra("mpl_toolkits.axes_grid1.anchored_artists", "plot")
        ink, paper = ("white", "black") if is_dark else ("black", "white")
        style = {"color": ink, "label_top": True, "fontproperties": {"size": font_size}}
        spacing = {"loc": "lower left", "pad": 0.35, "borderpad": 0.5, "sep": 2}
        artist = boxes.AnchoredSizeBar(axes.transData, *self, **spacing, **style)
        artist.patch.set(facecolor=paper, edgecolor="none", alpha=0.65)
        axes.add_artist(artist)


def check_redshift(length: SizeLike, redshift: Any) -> None:
    """Refuse a scale bar and a redshift that do not go together."""
    if redshift is not None:
        positive_number(redshift, "redshift", most=1100)
    elif is_quantity(length, u.kpc):
        raise InputError(
            f"a scale bar of {length:g} needs a redshift; add one, or give an angle"
        )


def plan_scale_bar(
    image: InputImage, window: Window, length: SizeLike, redshift: Any
) -> ScaleBar | None:
    """Return the scale bar, which is true in the middle of the window."""
    check_redshift(length, redshift)
    if length is None and redshift is None:
        return None
    y, x = ((span.start + span.stop - 1) / 2 for span in window)
    width = window[1].stop - window[1].start
    if redshift is not None:
        from astropy.cosmology import default_cosmology

        side = pixel_side(image, "the scale bar at a redshift", x, y, 0)
        proper = default_cosmology.get().kpc_proper_per_arcmin(redshift)
        kpc = (side * proper).to_value(u.kpc)  # per pixel
    if length is None:  # a round distance of about a fifth of the panel
        size = roundest(*(kpc * width * np.array([0.11, 0.2, 0.3])))
        length = (size * u.kpc).to(u.pc if size < 1 else u.kpc if size < 1e3 else u.Mpc)
    if is_quantity(length, u.kpc):
        pixels = positive_number(length.to_value(u.kpc), "scale_bar") / kpc
        text = _length_text(length)
    else:
        pixels = in_pixels(length, "scale_bar", image, x, y, 0)
        is_angle = is_quantity(length, u.deg)
        text = _length_text(length) if is_angle else f"{pixels:g} pixels"
        if redshift is not None:
            angle = text if is_angle else _length_text(pixels * side)
            text = f"{angle} = {float(f'{pixels * kpc:.3g}'):g} kpc"
    if not 0.005 * width <= pixels <= 0.9 * width:
        raise InputError(
            f"the scale bar of {text} is {pixels:.3g} pixels long, but the panel is "
            f"{width} wide; give a {'shorter' if pixels > width / 2 else 'longer'} one"
        )
    return ScaleBar(pixels, text)


def _length_text(length: u.Quantity) -> str:
    return f"{length.value:.4g}" + _MARKS.get(length.unit, f" {length.unit}")

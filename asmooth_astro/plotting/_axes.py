"""New figures and their axes, and the checks of the user's own axes."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._inputs.image import plain_wcs
from .._types import AxesLike, FigureLike, WCSLike
from .._wcs.frames import has_sky_axes, pixels_to_degrees
from .._wcs.geometry import grid_offset, recentred
from ._backend import matplotlib

# An image is a strip if its short side is below this share of its long one.
_STRIP = 0.25
_EQUATORIAL = {"pos.eq.ra": "Right ascension", "pos.eq.dec": "Declination"}
# Frames that a label names, as in "Galactic longitude" for "pos.galactic.lon".
_NAMED_FRAMES = {"galactic", "ecliptic", "supergalactic", "helioprojective"}


def new_figure(width: float, height: float) -> FigureLike:
    """Return a figure that notebooks and ``plt.show`` know of; sizes are in inches."""
    layout = matplotlib("layout_engine").ConstrainedLayoutEngine(
        w_pad=0.1, h_pad=0.06, wspace=0.03
    )
    return matplotlib("pyplot").figure(figsize=(width, height), layout=layout)


def settle(figure: FigureLike) -> None:
    """Run the layout twice, as after one pass the colour bars are off the page."""
    for _ in range(2):
        figure.get_layout_engine().execute(figure)


def add_image_axes(figure: FigureLike, place: Any, wcs: WCSLike, **options: Any) -> Any:
    """Add sky axes, or pixel axes if the WCS has no sky."""
    if not has_sky_axes(wcs):
        return figure.add_subplot(place)
    from astropy.visualization.wcsaxes import WCSAxes

    wcs = getattr(wcs, "low_level_wcs", wcs)
    axes = figure.add_subplot(place, axes_class=WCSAxes, wcs=wcs, **options)
    for coordinate in axes.coords:
        coordinate.set_ticklabel(size="small", exclude_overlapping=True)
    _name_coordinates(axes)
    return axes


def _name_coordinates(axes: AxesLike) -> None:
    """Replace astropy's labels, such as "pos.eq.ra", but none that the user has set."""
    if getattr(axes, "wcs", None) is None:
        return
    kinds = axes.wcs.world_axis_physical_types
    for coordinate, kind in zip(axes.coords, kinds, strict=True):
        is_default = coordinate.get_axislabel() == coordinate.default_label
        if is_default and coordinate.coord_type in ("longitude", "latitude"):
            frame = _NAMED_FRAMES.intersection(str(kind).split("."))
            label = " ".join([*frame, coordinate.coord_type]).capitalize()
            coordinate.set_axislabel(_EQUATORIAL.get(kind, label), minpad=0.6)


def label_left_and_below(axes: AxesLike) -> None:
    """Keep the labels of a panel away from its title and its colour bar.

    Astropy puts them on the edges that have the most ticks, which on a wide field may
    be any. Edges that the user has chosen are left alone.
    """
    coords = list(getattr(axes, "coords", ()))
    edges = [one.get_ticklabel_position() for one in coords]
    is_automatic = len(coords) == 2 and all("#" in edge for edge in edges)
    if not (is_automatic and "b" in axes.coords.frame and has_sky_axes(axes.wcs)):
        return
    x, y = np.mean(axes.get_xlim()), np.mean(axes.get_ylim())
    _, lat = pixels_to_degrees(axes.wcs, x + np.r_[0, 1, 0], y + np.r_[0, 0, 1])
    is_turned = abs(lat[1] - lat[0]) > abs(lat[2] - lat[0])
    for one in coords:
        edge = "l" if (one.coord_type == "latitude") != is_turned else "b"
        one.set_ticklabel_position(edge)
        one.set_axislabel_position(edge)


def check_axes(axes: AxesLike, count: int) -> np.ndarray:
    """Return the user's axes in a flat array."""
    given = np.array(axes, dtype=object).ravel()
    if not all(isinstance(one, matplotlib("axes").Axes) for one in given):
        raise TypeError(f"axes must be matplotlib axes, not a {type(axes).__name__}")
    if given.size != count:
        raise InputError(
            f"this plot needs {count} axes but got {given.size}; pass {count}, or "
            "leave axes out to get a new figure"
        )
    return given


def wcs_of(axes: AxesLike) -> WCSLike:
    """Return the WCS of the plane that the user's axes show; None if they have none."""
    if getattr(axes, "wcs", None) is None:
        return None
    # For a plane of a cube, axes.wcs has all axes; only the transform has the 2-D WCS.
    transform = axes.coords[0].transform
    if getattr(transform, "invert_xy", False):
        raise InputError(
            "axes has x and y swapped by its slices; make it with a WCS whose axes are "
            "in the order shown, as wcs.swapaxes gives"
        )
    return plain_wcs(getattr(transform, "wcs", axes.wcs))


def image_axes(
    axes: AxesLike, count: int, wcs: WCSLike, shape: tuple[int, ...]
) -> np.ndarray:
    """Return the axes for that many images on one grid: the user's, or new ones."""
    if axes is not None:
        given = check_axes(axes, count)
        for one in given:
            if not grid_offset(wcs, wcs_of(one), shape) <= 0.5:
                raise InputError(
                    "the WCS of axes is not that of the image, so its coordinates "
                    "would be wrong; make them with projection=result.wcs"
                )
            _name_coordinates(one)
        return given
    aspect = shape[0] / shape[1]
    if aspect < _STRIP:  # each panel gets the whole width, with its colour bar beneath
        rows, columns, width, height = count, 1, 11.0, 10 * aspect + 2
    else:
        rows, columns = (2, 2) if count == 4 else (1, count)
        zoom = 1.3 if count == 1 else 1
        width = zoom * (5.8 if aspect < 1 / _STRIP else 3.8)
        height = zoom * (3.7 * float(np.clip(aspect, 0.75, 1.4)) + 1)
    figure = new_figure(width * columns, height * rows)
    grid, wcs = figure.add_gridspec(rows, columns), recentred(wcs, shape)
    return np.array([add_image_axes(figure, grid[i], wcs) for i in range(count)])


def write(
    axes: AxesLike, text: str, at: Any = (0.5, 0.5), shift: Any = (0, 0), **style: Any
) -> None:
    """Centre text on a place given in shares of the panel, shifted by some points."""
    style = {"ha": "center", "va": "center"} | style
    axes.annotate(text, at, shift, "axes fraction", "offset points", **style)


def inches_of(axes: AxesLike) -> np.ndarray:
    """Return the width and the height that a panel has on the page."""
    axes.apply_aspect()
    return axes.bbox.size / axes.figure.dpi

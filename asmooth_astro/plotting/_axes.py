"""New figures and their axes, and the checks of the user's own axes."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._inputs.image import plain_wcs
from .._wcs import grid_offset, has_sky_axes, recentred
from ._backend import matplotlib

_SKY_LABELS = {
    "pos.eq.ra": "Right ascension",
    "pos.eq.dec": "Declination",
    "pos.galactic.lon": "Galactic longitude",
    "pos.galactic.lat": "Galactic latitude",
    "pos.ecliptic.lon": "Ecliptic longitude",
    "pos.ecliptic.lat": "Ecliptic latitude",
    "pos.supergalactic.lon": "Supergalactic longitude",
    "pos.supergalactic.lat": "Supergalactic latitude",
    "custom:pos.helioprojective.lon": "Helioprojective longitude",
    "custom:pos.helioprojective.lat": "Helioprojective latitude",
}


def new_figure(width: float, height: float) -> Any:
    """Return a figure that notebooks and ``plt.show`` know of; sizes are in inches."""
    layout = matplotlib("layout_engine").ConstrainedLayoutEngine(
        w_pad=0.1, h_pad=0.06, wspace=0.03
    )
    return matplotlib("pyplot").figure(figsize=(width, height), layout=layout)


def settle(figure: Any) -> None:
    """Lay a figure out in advance: one pass leaves the colour bars off the page."""
    for _ in range(2):
        figure.get_layout_engine().execute(figure)


def add_image_axes(figure: Any, place: Any, wcs: Any, **options: Any) -> Any:
    """Add sky axes, or pixel axes if the WCS has no sky."""
    if not has_sky_axes(wcs):
        return figure.add_subplot(place)
    from astropy.visualization.wcsaxes import WCSAxes

    wcs = getattr(wcs, "low_level_wcs", wcs)
    axes = figure.add_subplot(place, axes_class=WCSAxes, wcs=wcs, **options)
    for coordinate, kind in zip(
        axes.coords, wcs.world_axis_physical_types, strict=True
    ):
        other = "Latitude" if coordinate.coord_type == "latitude" else "Longitude"
        coordinate.set_axislabel(_SKY_LABELS.get(kind, other), minpad=0.6)
        coordinate.set_ticklabel(size="small", exclude_overlapping=True)
    return axes


def check_axes(axes: Any, count: int) -> np.ndarray:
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


def wcs_of(axes: Any) -> Any:
    """Return the WCS of the plane that the user's axes show; None if they have none."""
    if getattr(axes, "wcs", None) is None:
        return None
    # Only the transform knows what became of the WCS through ``slices``.
    transform = axes.coords[0].transform
    if getattr(transform, "invert_xy", False):
        raise InputError(
            "axes has x and y swapped by its slices; make it with a WCS whose axes are "
            "in the order shown, as wcs.swapaxes gives"
        )
    return plain_wcs(getattr(transform, "wcs", axes.wcs))


def image_axes(axes: Any, count: int, wcs: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return the axes for that many images on one grid: the user's, or new ones."""
    if axes is not None:
        given = check_axes(axes, count)
        for one in given:
            if not grid_offset(wcs, wcs_of(one), shape) <= 0.5:
                raise InputError(
                    "the WCS of axes is not that of the image, so its coordinates "
                    "would be wrong; make them with projection=result.wcs"
                )
        return given
    rows, columns = (2, 2) if count == 4 else (1, count)
    height = 3.7 * float(np.clip(shape[0] / shape[1], 0.5, 1.4)) + 1
    zoom = 1.3 if count == 1 else 1
    figure = new_figure(zoom * 5.8 * columns, zoom * height * rows)
    grid, wcs = figure.add_gridspec(rows, columns), recentred(wcs, shape)
    return np.array([add_image_axes(figure, grid[i], wcs) for i in range(count)])


def chart_axes(axes: Any) -> Any:
    """Return the axes for one graph: the user's, or new ones."""
    if axes is None:
        return new_figure(6.4, 4.4).add_subplot()
    return check_axes(axes, 1)[0]


def add_note(axes: Any, text: str) -> None:
    """Say in the middle of a panel why it is empty."""
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)


def inches_of(axes: Any) -> tuple[float, float]:
    """Return the width and the height that a panel has on the page."""
    axes.apply_aspect()
    width, height = axes.bbox.size / axes.figure.dpi
    return width, height


def user_font_size() -> float:
    """Return the size of text in matplotlib's current style, in points."""
    return matplotlib("pyplot").rcParams["font.size"]

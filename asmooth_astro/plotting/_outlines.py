"""The outlines of regions, found from the same footprints that make their masks."""

from collections.abc import Iterator

import numpy as np

from .._engine.arrays import Floats, Window
from .._errors import warn
from .._inputs.image import InputImage
from .._products.contours import crossings
from .._regions.footprints import Footprints
from .._regions.masks import read_areas
from .._regions.shapes import Area, Compound, leaves, system_of
from .._types import RegionLike
from .._wcs.frames import map_pixels
from ._crop import whole

# Samples along each side of the grid on which a shape is traced. A printed panel is
# about 200 points wide, so more would not show.
_FEWEST_SAMPLES, _MOST_SAMPLES = 24, 400
_BISECTIONS = 6


def outlines(
    regions: RegionLike, own: InputImage, base: InputImage, window: Window
) -> list[Floats]:
    """Return lines in the pixels of ``base``, of which ``window`` is shown.

    Shapes in image or physical coordinates are those of ``own``.
    """
    areas = read_areas("regions", regions)
    free, tied = (areas, []) if own.wcs is base.wcs else _split(areas, own)
    lines = list(_trace(free, base, window))
    if tied:
        for line in _trace(tied, own, whole(own.values.shape)):
            lines.append(np.transpose(map_pixels(own.wcs, base.wcs, *line.T)))
    if areas and not lines:
        warn("none of the regions has an outline on the panel; check their positions")
    return lines


def _split(areas: list[Area], image: InputImage) -> tuple[list[Area], list[Area]]:
    """Split areas into those fixed on the sky, and those tied to this image's pixels.

    DS9 draws a sky shape in the pixels of its image, so such a shape is tied to them
    too, unless it reaches beyond the image and cannot be traced there.
    """
    height, width = image.values.shape
    saved = filter(_is_saved_on_sky, areas)
    footprints = Footprints(saved, (height, width), image.wcs, image.header)
    free: list[Area] = []
    tied: list[Area] = []
    for area in areas:
        is_tied = not _is_on_sky(area)
        if _is_saved_on_sky(area):
            x0, x1, y0, y1 = footprints.extent(area)
            is_tied = -1 < x0 <= x1 < width and -1 < y0 <= y1 < height
        (tied if is_tied else free).append(area)
    return free, tied


def _is_saved_on_sky(area: Area) -> bool:
    return _is_on_sky(area) and any(shape.is_drawn for shape in leaves([area]))


def _is_on_sky(area: Area) -> bool:
    if isinstance(area, Compound):
        return all(map(_is_on_sky, area.parts))
    return system_of(area.frame) == area.unit == area.axes == "sky"


def _trace(areas: list[Area], image: InputImage, window: Window) -> Iterator[Floats]:
    footprints = Footprints(areas, image.values.shape, image.wcs, image.header)
    rows, columns = window
    view = np.array([[columns.start, rows.start], [columns.stop, rows.stop]])
    for area in areas:
        box = np.reshape(footprints.bounds(area), (2, 2)).T
        low, high = np.maximum(box[0], view[0]) - 1, np.minimum(box[1], view[1])
        if (high - low <= 1).any():
            continue
        share = (high - low).max() / np.ptp(view, axis=0).max()
        count = int(np.clip(2 * share * _MOST_SAMPLES, _FEWEST_SAMPLES, _MOST_SAMPLES))
        step = (high - low) / (count - 1)
        x, y = (low + step * np.arange(count)[:, None]).T
        inside = footprints.contains(area, *np.meshgrid(x, y))
        inner, outer, ends = crossings(inside.astype(float), 0.5)
        # Where a line only closes along the grid's border, there is no outline.
        beyond = (outer.min(axis=1) < 0) | (outer.max(axis=1) >= count)
        if beyond.all():
            continue
        inner, outer = low + step * inner, low + step * outer
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            within = footprints.contains(area, *middle.T)[:, None]
            inner = np.where(within, middle, inner)
            outer = np.where(within, outer, middle)
        points = np.where(beyond[:, None], np.nan, (inner + outer) / 2)
        yield from (np.vstack([line, line[0]]) for line in np.split(points, ends)[:-1])

"""Which values and positions meet a filter's conditions."""

import math

import numpy as np

from ..._errors import InputError
from ..._regions.ciao import parse_ciao
from ..._regions.files import read_regions
from ..._regions.footprints import Footprints
from ..._regions.masks import Source, areas_of
from ..._regions.shapes import Area
from ..._regions.terms import Reading
from ..._types import HeaderLike, WCSLike
from .syntax import Region
from .virtual_file import VirtualFile

#: A box that holds everything, as the lower and upper ends of x, then those of y.
EVERYWHERE = np.array([[-math.inf, math.inf]] * 2)


def overlap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the box that two boxes share."""
    low, high = np.maximum(one, other)[..., 0], np.minimum(one, other)[..., 1]
    return np.stack([low, high], axis=-1)


class PlacedRegion:
    """A filter's shapes on a grid of pixels.

    Unlike ``include`` and ``exclude``, it means just what its logic says: a file of
    negative shapes stands for all that lies outside them.
    """

    def __init__(
        self, region: Region, shape: tuple[int, ...], wcs: WCSLike, header: HeaderLike
    ) -> None:
        self._source = Source.of("include", region.text, _read(region), region.is_file)
        areas = areas_of(self._source.terms + self._source.rival)
        self._footprints, self._shape = Footprints(areas, shape, wcs, header), shape

    def extent(self) -> np.ndarray:
        """Return the box around the shapes, in 0-based pixels."""
        boxes = [self._footprints.extent(t.net()) for t in self._source.terms if t.area]
        if not boxes:
            return EVERYWHERE
        low, high = np.reshape(boxes, (-1, 2, 2)).transpose(2, 0, 1)
        return np.column_stack([low.min(axis=0), high.max(axis=0)])

    def pixels(self) -> np.ndarray:
        """Tell which of the grid's pixels have their centres inside."""
        return self._source.net(self._footprints.paint, self._shape)

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Tell which 0-based positions are inside."""
        # Sorted, each shape of a long source list meets only the events near it.
        order = np.argsort(x)
        across = x[order]

        def paint(inside: np.ndarray, area: Area, value: bool) -> None:
            left, right, bottom, top = self._footprints.extent(area)
            near = order[slice(*np.searchsorted(across, [left - 1, right + 1]))]
            near = near[(y[near] > bottom - 1) & (y[near] < top + 1)]
            if near.size:
                inside[near[self._footprints.contains(area, x[near], y[near])]] = value

        return self._source.net(paint, x.shape)


def _read(region: Region) -> Reading:
    if not region.is_file:
        return parse_ciao(region.text.lower(), region.text)
    file = VirtualFile(region.text)
    if file.filters or file.binning:
        raise InputError(
            f"{file}: a filter on a region file is not supported; filter the file with "
            "dmcopy first"
        )
    return read_regions(file.block())

"""The grid of pixels that events are counted on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_scales

from .._errors import InputError, one_line
from .._io.rebinned_wcs import rescale
from .._limits import check_image_size
from .._parameters import pixels_or_angle
from .._types import Numbers, SizeLike, WCSLike
from .._wcs.frames import has_sky_axes
from .._wcs.geometry import nominal_side
from .._wcs.physical import physical_cards
from .._wcs.reading import wcs_from_header
from .projection import Placer, placer
from .table import EventList

DEFAULT_SIDE = 1024
# An event on the edge of two pixels belongs to the upper one, despite round-off.
_EDGE_TOLERANCE = 1e-7
# Bins wider than this many sky pixels show stripes under 2%, so events are not spread.
_WIDE_BIN = 50


@dataclass(frozen=True)
class Grid:
    """An image's shape and coordinates, and what places each list's events on it."""

    shape: tuple[int, int]
    header: fits.Header
    wcs: WCS | None
    placers: Sequence[Placer]
    #: Whether it is meant to hold all events, but for a few far from the others.
    has_strays: bool = False
    #: The x and y at which events end, if the last bins overhang what was asked for.
    ends: tuple[float, float] | None = None

    def indices(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The places in the flattened image of those 0-based pixels that are in it."""
        height, width = self.shape
        column, row = _nearest(x), _nearest(y)
        inside = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        if self.ends is not None:
            inside &= (x < self.ends[0]) & (y < self.ends[1])
        with np.errstate(invalid="ignore", over="ignore"):
            index = row * width + column
        return (index if inside.all() else index[inside]).astype(np.intp)


def _nearest(pixel: Numbers) -> Numbers:
    return np.floor(pixel + (0.5 + _EDGE_TOLERANCE))


def grid_around(lists: Sequence[EventList], bin_size: SizeLike) -> Grid:
    """The smallest grid that holds the events, with bins where mission tools put them.

    The bins start at the lower edge of the first list's ``TLMIN`` pixel.
    """
    first = lists[0]
    size = None if bin_size is None else size_in_pixels(bin_size, first.wcs, first.file)
    moves = [_onto_first(events, first) for events in lists]
    extents = [_extent(*pair, first) for pair in zip(lists, moves, strict=True)]
    if not np.isfinite(extents).any():
        raise first.empty()
    span = np.ptp(_around(extents), axis=0).max()
    if size is None:
        step, on_lattice = first.lattice or 1, any(one.lattice for one in lists)
        size = step * default_size(span / step, on_lattice)
    minima = [least for least, _ in first.legal]
    starts = [math.ceil(m) - 0.5 if math.isfinite(m) else 0.5 for m in minima]

    def bins(x: Any, y: Any) -> tuple[Any, Any]:  # 0-based, counted from `starts`
        return (x - starts[0]) / size - 0.5, (y - starts[1]) / size - 0.5

    def place(move: Placer, corner: Numbers, x: np.ndarray, y: np.ndarray) -> Any:
        column, row = bins(*move(x, y))
        return column - corner[0], row - corner[1]

    side = span / size + 1
    for events, move, extent in zip(lists, moves, extents, strict=True):
        # Events that are spread may fall anywhere in their pixels.
        if spread_of(events, partial(place, move, (0, 0)), side):
            reach = np.nanmax(np.abs(_steps(events, move)).sum(axis=0), axis=1)
            extent += np.outer([-1, 1], reach) * (0.5 - 1e-6)
    corner, last = (_nearest(np.array(bins(*end))) for end in _around(extents))
    width, height = (int(side) for side in last - corner + 1)
    shape = height, width
    check_image_size(shape, f"the image of {first.file}", "give a larger bin_size")
    offset = np.array(bins(0, 0)) - corner + 1
    header, wcs = plane_coordinates(first, (size, size), offset)
    return Grid(shape, header, wcs, [partial(place, move, corner) for move in moves])


def _around(extents: Sequence[np.ndarray]) -> np.ndarray:
    """The least X and Y of several extents, and below them the greatest."""
    return np.array([np.min(extents, axis=0)[0], np.max(extents, axis=0)[1]])


def plane_coordinates(
    events: EventList, steps: Numbers, offset: np.ndarray
) -> tuple[fits.Header, WCS | None]:
    """The coordinates of 1-based pixels that are ``(X, Y) / steps + offset``."""
    header = events.sky.copy() if has_sky_axes(events.wcs) else fits.Header()
    rescale(header, steps, offset)
    header.extend(physical_cards(np.diag(np.divide(1, steps)), offset))
    return header, wcs_from_header(header)


def span_of(events: EventList) -> np.ndarray:
    """The least and greatest X of the events, and below them those of Y."""
    low, high = _extent(events, _onto_first(events, events), events)
    if not np.isfinite(low).all():
        raise events.empty()
    return np.column_stack([low, high])


def _onto_first(events: EventList, first: EventList) -> Placer:
    """Return the function that converts a list's X and Y to those of the first."""
    if events.shares_pixels(first):
        return lambda x, y: (x, y)
    side = int(2 * max(np.abs(first.wcs.wcs.crpix)))
    place = placer(events, first.wcs, (side, side), str(first.file))
    return lambda x, y: np.add(place(x, y), 1)


def _extent(events: EventList, move: Placer, first: EventList) -> np.ndarray:
    """A list's least X and Y in the first's pixels, and below them the greatest."""
    low, high = np.full(2, np.inf), np.full(2, -np.inf)
    for x, y in events.chunks():
        if x.size:
            x, y = move(x, y)
            low = np.minimum(low, [x.min(), y.min()])
            high = np.maximum(high, [x.max(), y.max()])
    if events is not first and (np.isnan(low).any() or _is_far(low, high, first)):
        raise InputError(
            f"{events.file} lies too far from {first.file} to share its tangent plane; "
            "check that they belong together, or give a wide image as like"
        )
    return np.array([low, high])


def _is_far(low: np.ndarray, high: np.ndarray, first: EventList) -> bool:
    gap = np.maximum(low - first.wcs.wcs.crpix, first.wcs.wcs.crpix - high)
    return bool(30 < (gap * proj_plane_pixel_scales(first.wcs)).max() < np.inf)


def spread_of(events: EventList, place: Placer, side: float) -> float:
    """The side of the square over which to spread each event, or 0 to leave it be.

    Positions that are whole numbers would stripe an image, ``side`` pixels long, whose
    bins do not all take in the same number of them.
    """
    if not events.lattice:
        return 0
    steps = np.abs(_steps(events, place))
    steps = steps[..., np.isfinite(steps).all(axis=(0, 1))]
    if not steps.size:
        return events.lattice
    if steps.max() < 1 / _WIDE_BIN:
        return 0
    # On a whole multiple, a step along X or Y is 1/n of a bin along one axis alone.
    along, across = steps.max(axis=1), steps.min(axis=1)
    n = np.maximum(np.round(1 / np.median(along, axis=1, keepdims=True)), 1)
    drift = (np.abs(along - 1 / n) + across) * n**2 * side  # over the whole image
    return events.lattice if drift.max() > 0.05 else 0


def _steps(events: EventList, place: Placer) -> np.ndarray:
    """How far one step of the lattice in X, and one in Y, moves some events in x, y."""
    x, y = events.sample[:, :: events.sample.shape[1] // 200 + 1]
    moved = [place(x + events.lattice, y), place(x, y + events.lattice)]
    return np.array(moved) - np.array(place(x, y))


def default_size(extent: float, whole: bool) -> float:
    """The bin that gives about `DEFAULT_SIDE` pixels across ``extent`` sky pixels.

    It is a whole number, or else 1/n unless the positions are ``whole`` numbers.
    """
    size = extent / DEFAULT_SIDE
    if size >= 1 or whole or extent < 1:
        return max(round(size), 1)
    return 1 / round(1 / size)


def _parse_size(bin_size: SizeLike) -> float | u.Quantity:
    try:
        return pixels_or_angle(u.Quantity(bin_size), "bin_size")
    except (TypeError, ValueError):
        raise _bad_size(bin_size) from None


def _bad_size(bin_size: SizeLike) -> InputError:
    return InputError(
        "bin_size must be one positive number of sky pixels or an angle, "
        f"not {one_line(bin_size)}"
    )


def size_in_pixels(bin_size: SizeLike, wcs: WCSLike, file: Any) -> float:
    """A bin's side in the pixels of a file's WCS."""
    size = _parse_size(bin_size)
    if isinstance(size, u.Quantity):
        if not has_sky_axes(wcs):
            raise InputError(
                f"bin_size is an angle but {file} has no sky WCS; give it in sky pixels"
            )
        size = snapped(size.to_value(u.deg) / nominal_side(wcs))
    if not 1e-9 < size < 1e12:
        raise _bad_size(bin_size)
    return size


def snapped(size: float) -> float:
    """Round a size that a header's rounding left all but whole, such as 86.99999."""
    return round(size) if math.isclose(size, round(size), rel_tol=1e-6) else size


def angle_of(bin_size: SizeLike, events: EventList) -> float:
    """A bin's side in degrees."""
    if not events.in_degrees:
        pixels = size_in_pixels(bin_size, events.wcs, events.file)
        return pixels * nominal_side(events.wcs)
    size = _parse_size(bin_size)
    if not isinstance(size, u.Quantity):
        raise InputError(
            f"{events.file} lists {' and '.join(events.names)} and has no sky pixels, "
            "so bin_size must be an angle, such as 0.05 * u.deg (--bin-size 0.05deg)"
        )
    if not 1e-12 < size.to_value(u.deg) <= 180:
        raise _bad_size(bin_size)
    return float(size.to_value(u.deg))

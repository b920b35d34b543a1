"""Which pixels of an image lie in a shape. A pixel counts if its centre does.

The regions package converts sky shapes one by one and masks their whole bounding
boxes. Here all are converted in one call, and only the image's pixels are touched.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._engine.arrays import Bools
from .._errors import InputError, warn
from .._types import HeaderLike, WCSLike
from .._wcs.frames import has_sky_axes, map_pixels, sky_frame
from .._wcs.geometry import recentred, separation, unit_vectors
from .._wcs.physical import physical_transform
from .drawing import sizes_as_drawn, sky_shapes_as_drawn
from .outlines import in_flat, in_outline, polygon_test
from .placement import Extent, SkyPlacement, frame_key, tangent_offsets
from .shapes import Area, Compound, Shape, leaves, system_of

# Degrees from a shape's centre beyond which the sky is not taken to be flat.
_FLAT_SKY = 5.0
_BAND_PIXELS = 2**18
# Image pixels by which two descriptions of one pointing can differ from rounding.
_SAME_PLACE = 1e-3


class _Window(NamedTuple):
    """A box of pixels; the upper bounds are not part of it."""

    x0: int
    x1: int
    y0: int
    y1: int

    def __and__(self, other: "_Window") -> "_Window":
        x0, x1, y0, y1 = zip(self, other, strict=True)
        return _Window(max(x0), min(x1), max(y0), min(y1))

    def __bool__(self) -> bool:
        return self.x0 < self.x1 and self.y0 < self.y1


_EVERYWHERE = (-math.inf, math.inf, -math.inf, math.inf)
_NOWHERE = (math.inf, -math.inf, math.inf, -math.inf)


class _Footprint(NamedTuple):
    extent: Extent
    contains: Callable[[np.ndarray, np.ndarray], Bools]  # takes x and y


class Footprints:
    """Some areas, placed on the pixel grid of an image."""

    def __init__(
        self,
        areas: Iterable[Area],
        shape: tuple[int, ...],
        wcs: WCSLike,
        header: HeaderLike,
    ) -> None:
        self._shape, self._image = shape, _Window(0, shape[1], 0, shape[0])
        self._wcs, self._header = recentred(wcs, shape), header
        # The physical pixels of the header are by default the image's own.
        physical = None if header is None else physical_transform(header)
        self.has_physical = physical is not None
        self._physical = physical or (np.eye(2), np.zeros(2))
        self._placed: dict[Shape, _Footprint] = {}
        groups: dict[tuple, list[Shape]] = {}
        for leaf in dict.fromkeys(leaves(areas)):
            frames = frame_key(leaf.frame), frame_key(leaf.north), id(leaf.grid)
            key = *frames, leaf.unit, leaf.axes, leaf.outline, bool(leaf.ds9_name)
            groups.setdefault(key, []).append(leaf)
        for shapes in groups.values():
            self._where = shapes[0].where
            with np.errstate(all="ignore"):
                self._place(shapes)

    def touches(self, area: Area) -> bool:
        """Tell whether any pixel of the image lies in an area."""
        if not (box := self.bounds(area)):
            return False
        rows = max(1, 16 * _BAND_PIXELS // (box.x1 - box.x0))
        tops = range(box.y0, box.y1, rows)
        bands = (box & box._replace(y0=top, y1=top + rows) for top in tops)
        return any(self._inside(area, band).any() for band in bands)

    def paint(
        self, mask: np.ndarray, area: Area, value: bool, y: int = 0, x: int = 0
    ) -> None:
        """Set the pixels of ``mask`` that lie in ``area`` to ``value``.

        The mask covers the image from row ``y`` and column ``x`` on.
        """
        window = _Window(x, x + mask.shape[1], y, y + mask.shape[0])
        self._combine(mask, window, area, "or" if value else "minus")

    def bounds(self, area: Area) -> _Window:
        """Return the box of the image's pixels that an area can touch, maybe empty."""
        x0, x1, y0, y1 = (min(max(end, -2), 2**62) for end in self.extent(area))
        ends = math.floor(x0), math.ceil(x1) + 1, math.floor(y0), math.ceil(y1) + 1
        return _Window(*ends) & self._image

    def extent(self, area: Area) -> Extent:
        """Return the least and greatest x, then y, of a box around an area.

        The box is neither cut to the image nor rounded. As in CIAO, that of a turned
        ellipse holds the turned rectangle around it.
        """
        if isinstance(area, Shape):
            placed = self._placed.get(area)
            return placed.extent if placed else _NOWHERE
        if area.operator == "minus":
            return self.extent(area.parts[0])
        x0, x1, y0, y1 = zip(*map(self.extent, area.parts), strict=True)
        if area.operator == "and":
            return max(x0), min(x1), max(y0), min(y1)
        return min(x0), max(x1), min(y0), max(y1)

    def contains(self, area: Area, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Tell which 0-based positions lie in an area; they need not be whole."""
        inside = np.zeros(np.broadcast(x, y).shape, bool)
        if isinstance(area, Compound):
            for index, part in enumerate(area.parts):
                operator = area.operator if index else "or"
                _merge(inside, self.contains(part, x, y), operator)
        elif area in self._placed:
            inside |= self._placed[area].contains(x, y)
        return inside

    def _combine(
        self, canvas: np.ndarray, window: _Window, area: Area, operator: str
    ) -> None:
        """Combine an area with a canvas that covers ``window``."""
        part = window if operator == "and" else window & self.bounds(area)
        if not part:
            return
        view = canvas[
            part.y0 - window.y0 : part.y1 - window.y0,
            part.x0 - window.x0 : part.x1 - window.x0,
        ]
        _merge(view, self._inside(area, part), operator)

    def _inside(self, area: Area, window: _Window) -> np.ndarray:
        inside = np.zeros((window.y1 - window.y0, window.x1 - window.x0), bool)
        if isinstance(area, Compound):
            for index, part in enumerate(area.parts):
                self._combine(inside, window, part, area.operator if index else "or")
            return inside
        x = np.arange(window.x0, window.x1, dtype=float)
        y = np.arange(window.y0, window.y1, dtype=float)[:, None]
        rows = max(1, _BAND_PIXELS // len(x))
        for top in range(0, len(y), rows):
            band = slice(top, top + rows)
            inside[band] = self._placed[area].contains(x, y[band])
        return inside

    def _place(self, shapes: list[Shape]) -> None:
        """Place shapes that have the same outline and coordinate systems."""
        outline = shapes[0].outline
        if outline in ("field", "spherical"):
            for shape in shapes:
                contains = partial(self._in_unbounded, shape)
                self._placed[shape] = _Footprint(_EVERYWHERE, contains)
        elif outline in ("polygon", "corners"):
            self._place_vertices(shapes)
        else:
            self._place_centred(shapes)

    def _in_unbounded(self, shape: Shape, x: np.ndarray, y: np.ndarray) -> Bools:
        """Test pixels against the whole field, or a region that does its own test."""
        if shape.region is None:
            return np.array(True)
        return shape.region.contains(self._sky.coordinates(x, y))

    def _place_vertices(self, shapes: list[Shape]) -> None:
        frame = shapes[0].frame
        if system_of(frame) == "sky":
            caps = [_bounding_cap(shape) for shape in shapes]
            centres, reach = map(np.array, zip(*caps, strict=True))
            shapes = list(compress(shapes, self._sky.is_near(centres, reach, frame)))
        if not shapes:
            return
        ends = np.cumsum([len(shape.x) for shape in shapes])[:-1]
        points = np.split(self._to_pixels(shapes), ends)
        for shape, vertices in zip(shapes, points, strict=True):
            if shape.grid and np.isnan(vertices).all():
                continue  # it is on the far side of the sky
            if not np.isfinite(vertices).all():
                raise _beyond_projection(shape)
            is_wide = system_of(frame) == "sky" and self._sky.is_wide
            if is_wide and self._sky.goes_the_long_way(vertices):
                warn(
                    f"{shape.where}: the corners are joined straight across the image, "
                    "as in DS9, which is the long way round the sky; if the shape "
                    "crosses the map's edge, split it there"
                )
            if shape.outline == "polygon":
                (x0, y0), (x1, y1) = vertices.min(axis=0), vertices.max(axis=0)
                test = polygon_test(vertices, shape.closed, max(self._image))
                self._placed[shape] = _Footprint((x0, x1, y0, y1), test)
            elif (sides := np.ptp(vertices, axis=0)).all():
                centre, semi_axes = vertices.mean(axis=0), tuple(sides / 2)
                box = replace(shape, outline="box", semi_axes=semi_axes)
                if footprint := self._flat([box], centre[None], np.eye(2))[0]:
                    self._placed[shape] = footprint

    def _place_centred(self, shapes: list[Shape]) -> None:
        frame, unit, axes = shapes[0].frame, shapes[0].unit, shapes[0].axes
        reach = np.zeros(len(shapes))
        if system_of(frame) == "sky":
            reach = np.array([_reach(shape) for shape in shapes])
            if unit != "sky":
                steps = self._jacobians(shapes[0], unit, np.zeros((1, 2)))
                reach *= self._sky.pixel_size / _scale(steps)
            directions = unit_vectors(*_positions(shapes).T)
            near = self._sky.is_near(directions, reach, frame)
            shapes, reach = list(compress(shapes, near)), reach[near]
        if not shapes:
            return

        centres = self._to_pixels(shapes)
        first, drawn = shapes[0], shapes
        matrices = {one: self._jacobians(first, one, centres) for one in {unit, axes}}
        bent = reach > _FLAT_SKY
        if first.ds9_name and axes == "sky":
            # DS9's middle is half a pixel off the true one, which matters near a pole.
            middle = np.array([[self._image.x1, self._image.y1]]) / 2 - 1
            central = self._jacobians(first, axes, middle)[0]
            drawn, matrices[axes] = sky_shapes_as_drawn(
                shapes, matrices[axes], central, bent
            )
        elif first.ds9_name and (unit, axes) == ("physical", "pixel"):
            drawn, unit = [sizes_as_drawn(s, matrices[unit]) for s in shapes], axes
        ratio = _scale(matrices[unit]) / _scale(matrices[axes])
        footprints = self._flat(drawn, centres, matrices[axes] * ratio[..., None, None])
        on_sky = unit == axes == system_of(frame) == "sky"
        if on_sky and self._sky.is_wide:
            extents = np.array([f.extent if f else [np.nan] * 4 for f in footprints])
            bent |= self._sky.is_bent(centres, extents[:, 1::2] - centres, frame)
        for shape, own, footprint, is_bent in zip(
            shapes, drawn, footprints, bent, strict=True
        ):
            if on_sky and (footprint is None or is_bent):
                footprint = self._curved(own)
            if footprint is not None:
                self._placed[shape] = footprint
            elif not shape.grid:  # or else it is on the far side of the sky
                raise _beyond_projection(shape)

    def _flat(
        self, shapes: list[Shape], centres: np.ndarray, matrices: np.ndarray
    ) -> list[_Footprint | None]:
        """Place shapes, given the matrices from pixel offsets to their own units.

        The result holds None for a shape whose centre or matrix is not finite.
        """
        angles = np.radians([shape.angle for shape in shapes])
        cos, sin = np.cos(angles), np.sin(angles)
        matrices = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1) @ matrices
        (a, b), (c, d) = abs(matrices.transpose(1, 2, 0))
        u, v = np.minimum([shape.semi_axes for shape in shapes], 1e100).T
        half = (np.array([d * u + b * v, c * u + a * v]) / _scale(matrices) ** 2).T
        found: list[_Footprint | None] = []
        places = centres.tolist(), half.tolist(), matrices.tolist()
        for shape, (x, y), (dx, dy), matrix in zip(shapes, *places, strict=True):
            if not math.isfinite(x + y + dx + dy):
                found.append(None)
                continue
            box = _pie_extent(shape, x, y, matrix) or (x - dx, x + dx, y - dy, y + dy)
            found.append(_Footprint(box, partial(in_flat, shape, x, y, matrix)))
        return found

    def _curved(self, shape: Shape) -> _Footprint:
        """Place a sky shape by the true distance and bearing of each pixel."""
        centre = unit_vectors(shape.x[0], shape.y[0])
        sky, turn = self._sky, math.radians(shape.angle)

        def contains(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            west, north = tangent_offsets(centre, sky.vectors(x, y, shape.frame))
            cos, sin = math.cos(turn), math.sin(turn)
            return in_outline(shape, cos * west + sin * north, cos * north - sin * west)

        return _Footprint(sky.bounds(centre, _reach(shape), shape.frame), contains)

    def _to_pixels(self, shapes: list[Shape]) -> np.ndarray:
        points, frame = _positions(shapes), shapes[0].frame
        if system_of(frame) == "sky":
            return self._sky.to_pixels(points, frame)
        if frame == "physical" and self._is_foreign(shapes[0]):
            return self._sky.from_grid(shapes[0].grid, *(points.T - 1))
        return self._from_physical(points) if frame == "physical" else points

    def _from_physical(self, points: np.ndarray) -> np.ndarray:
        return points @ self._physical[0].T + self._physical[1] - 1

    def _jacobians(self, shape: Shape, system: str, pixels: np.ndarray) -> np.ndarray:
        """Return the matrices from offsets at pixels to those of a shape's system."""
        if system == "sky":
            frame = shape.frame if system_of(shape.frame) == "sky" else shape.north
            return self._sky.jacobians(pixels, "wcs" if frame is None else frame)
        if system == "physical" and self._is_foreign(shape):
            return self._sky.grid_jacobians(shape.grid, pixels)
        return np.linalg.inv(self._physical[0]) if system == "physical" else np.eye(2)

    def _is_foreign(self, shape: Shape) -> bool:
        """Tell whether a table's physical pixels are those of another pointing.

        Only those go by the sky, where rounding would move pixels across an edge.
        """
        if shape.grid is None or not has_sky_axes(self._wcs):
            return False
        here = np.mgrid[0 : self._image.x1 : 3j, 0 : self._image.y1 : 3j].reshape(2, -1)
        there = np.transpose(map_pixels(self._wcs, shape.grid, *here)) + 1
        if np.isnan(there).all():  # if that is because the frames differ, say so
            sky_frame(shape.grid, shape.where)
            sky_frame(self._wcs, f"{shape.where} is on the sky, but the image")
        return not abs(self._from_physical(there) - here.T).max() < _SAME_PLACE

    @cached_property
    def _sky(self) -> SkyPlacement:
        return SkyPlacement(self._wcs, self._shape, self._where, self._header)


def _merge(canvas: np.ndarray, inside: np.ndarray, operator: str) -> None:
    if operator == "or":
        canvas |= inside
    elif operator == "xor":
        canvas ^= inside
    else:
        canvas &= inside if operator == "and" else ~inside


def _pie_extent(shape: Shape, x: float, y: float, matrix: list) -> Extent | None:
    """Return the least box around a slice of a ring; None for any other shape."""
    a, b = shape.semi_axes
    is_round = shape.outline == "ellipse" and a == b < math.inf
    if not (shape.wedge and is_round) or shape.axes == "sky":
        return None
    start, stop = shape.wedge
    span = (stop - start) % 360
    to_pixels = np.linalg.inv(matrix)
    # The bearings at which the whole circle reaches farthest along x and y.
    peaks = np.degrees(np.arctan2(to_pixels[:, 1], to_pixels[:, 0]))
    peaks = np.append(peaks, peaks + 180)
    if span > 1e-6:  # or else it is a full turn
        peaks = peaks[(peaks - start) % 360 < span]
    turns = np.radians([start, stop, *peaks])
    rim = a * to_pixels @ [np.cos(turns), np.sin(turns)]
    points = np.hstack([rim, shape.core * rim])
    (x0, y0), (x1, y1) = points.min(axis=1), points.max(axis=1)
    return x + x0, x + x1, y + y0, y + y1


def _positions(shapes: list[Shape]) -> np.ndarray:
    return np.array([point for s in shapes for point in zip(s.x, s.y, strict=True)])


def _scale(matrices: np.ndarray) -> np.ndarray:
    """Return the factor by which matrices stretch lengths, on average."""
    return np.sqrt(abs(np.linalg.det(matrices)))


def _reach(shape: Shape) -> float:
    """Return the greatest distance of a shape's outline from its centre."""
    a, b = shape.semi_axes
    return math.hypot(a, b) if shape.outline == "box" else max(a, b)


def _bounding_cap(shape: Shape) -> tuple[np.ndarray, float]:
    """Return a direction, and the degrees from it within which a polygon lies."""
    vertices = unit_vectors(np.array(shape.x), np.array(shape.y))
    return vertices[0], separation(vertices, vertices[0]).max()


def _beyond_projection(shape: Shape) -> InputError:
    return InputError(
        f"{shape.where}: the shape reaches beyond what the image's WCS can project; "
        "draw a smaller one, or give it in image coordinates"
    )

"""An image's place on the sky, for converting many positions at once."""

from functools import cached_property, partial

import numpy as np
from astropy.coordinates import ICRS, SkyCoord, frame_transform_graph

from .._errors import InputError
from .._types import FrameLike, HeaderLike, WCSLike
from .._wcs.frames import (
    convert_degrees,
    degrees_to_pixels,
    has_sky_axes,
    map_pixels,
    pixels_to_degrees,
    sky_frame,
)
from .._wcs.geometry import jacobians, separation, unit_vectors
from .._wcs.solar import is_own_solar_frame
from .drawing import ecliptic_as_drawn

#: The least and greatest x, then y, in pixels.
Extent = tuple[float, float, float, float]

_NODES = 33  # along each side of the grid that samples the image
_WIDE = 30  # degrees across an image that may hold its projection's seam or pole
_BENT = 0.1  # the error, as a share of a shape's size, at which the map is not flat


def tangent_offsets(centre: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return degrees west and north of a centre that keep distance and bearing."""
    lon = np.arctan2(centre[..., 1], centre[..., 0])
    west = np.stack([np.sin(lon), -np.cos(lon), np.zeros_like(lon)], -1)
    u, v = np.vecdot(vectors, west), np.vecdot(vectors, np.cross(west, centre))
    bearing = np.arctan2(v, u)
    return separation(centre, vectors) * np.array([np.cos(bearing), np.sin(bearing)])


class SkyPlacement:
    """A celestial WCS and the extent of its image.

    A ``frame`` is that of a ``Shape`` on the sky. ``where`` names what needs the sky,
    should the WCS have none.
    """

    def __init__(
        self,
        wcs: WCSLike,
        shape: tuple[int, ...],
        where: str,
        header: HeaderLike = None,
    ) -> None:
        if not has_sky_axes(wcs):
            raise InputError(
                f"{where} is in sky units but the image has no celestial WCS; "
                "pass the image with its WCS, or give the region in pixels"
            )
        self._wcs, self._header, self._where = wcs, header, where
        self._y, self._x = np.meshgrid(
            *(np.linspace(-0.5, size - 0.5, _NODES) for size in shape), indexing="ij"
        )
        self._nodes: dict[str | int, np.ndarray] = {}
        nodes = self._node_vectors("wcs")
        steps = [separation(n[1:], n[:-1]) for n in (nodes, nodes.swapaxes(0, 1))]
        # No pixel is farther than this from a node, even where some are off the sky.
        self._spacing = 2 * np.nan_to_num(np.fmax.reduce(np.append(*steps)), nan=180)
        self.pixel_size = self._spacing * _NODES / min(shape)  # an upper bound
        self.is_wide = self._spacing / 2 * (_NODES - 1) > _WIDE

    def coordinates(self, x: np.ndarray, y: np.ndarray) -> SkyCoord:
        """Return the sky coordinates of pixels."""
        lon, lat = pixels_to_degrees(self._wcs, x, y)
        return SkyCoord(lon, lat, unit="deg", frame=self._frame)

    def vectors(self, x: np.ndarray, y: np.ndarray, frame: FrameLike) -> np.ndarray:
        """Return the directions of pixels."""
        lon, lat = pixels_to_degrees(self._wcs, x, y)
        if not self._is_own(frame):
            lon, lat = convert_degrees(lon, lat, self._frame, self._resolve(frame))
        return unit_vectors(lon, lat)

    def to_pixels(self, points: np.ndarray, frame: FrameLike) -> np.ndarray:
        """Return the pixels of rows of degrees; NaN where the WCS has none."""
        lon, lat = points.T
        if not self._is_own(frame):
            lon, lat = convert_degrees(lon, lat, self._resolve(frame), self._frame)
        return np.transpose(degrees_to_pixels(self._wcs, lon, lat))

    def from_grid(self, grid: WCSLike, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return rows of the pixels at which those of another WCS lie, or NaN."""
        pixels = map_pixels(grid, self._wcs, x, y)
        back = map_pixels(self._wcs, grid, *pixels)
        return np.where(np.hypot(back[0] - x, back[1] - y) < 1, pixels, np.nan).T

    def grid_jacobians(self, grid: WCSLike, pixels: np.ndarray) -> np.ndarray:
        """Return the matrices from offsets at pixels to those on another WCS."""
        there = partial(map_pixels, self._wcs, grid)
        return jacobians(lambda x, y: np.dstack(there(x, y)), *pixels.T)

    def jacobians(self, pixels: np.ndarray, frame: FrameLike) -> np.ndarray:
        """Return the matrices from offsets at pixels to degrees west and north."""
        centres = self.vectors(pixels[:, 0], pixels[:, 1], frame)

        def locate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return np.dstack([*tangent_offsets(centres, self.vectors(x, y, frame))])

        return jacobians(locate, *pixels.T)

    def is_bent(
        self, centres: np.ndarray, halves: np.ndarray, frame: FrameLike
    ) -> np.ndarray:
        """Tell which boxes of pixels the map's seam cuts, or its pole distorts."""
        steps = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])[:, None] * halves
        x, y = np.moveaxis(centres + steps, -1, 0)
        back = map_pixels(self._wcs, self._wcs, x, y)
        true = tangent_offsets(
            self.vectors(centres[:, 0], centres[:, 1], frame), self.vectors(x, y, frame)
        )
        flat = np.einsum("nij,knj->ikn", self.jacobians(centres, frame), steps)
        is_flat = np.hypot(*(true - flat)) < _BENT * np.hypot(*flat)
        return ~(is_flat & (np.hypot(back[0] - x, back[1] - y) < 1)).all(axis=0)

    def goes_the_long_way(self, vertices: np.ndarray) -> bool:
        """Tell whether a polygon of pixels has a side far from the sky's shortest."""
        ends = np.roll(vertices, -1, axis=0)
        points = np.array([vertices, (vertices + ends) / 2, ends])
        start, middle, end = self.vectors(points[..., 0], points[..., 1], "wcs")
        direct = separation(start, end)
        detour = separation(start, middle) + separation(middle, end) - direct
        return bool((detour > direct / 5 + self.pixel_size).any())

    def is_near(
        self, centres: np.ndarray, reach: np.ndarray, frame: FrameLike
    ) -> np.ndarray:
        """Tell which caps, of radii in degrees, might touch the image."""
        nodes = self._node_vectors(frame)
        middle = nodes[_NODES // 2, _NODES // 2]
        radius = np.fmax.reduce(separation(middle, nodes), axis=None) + self._spacing
        return ~(separation(middle, centres) > radius + reach)

    def bounds(self, centre: np.ndarray, reach: float, frame: FrameLike) -> Extent:
        """Return the least and greatest x, then y, of the pixels a cap can touch."""
        distance = separation(centre, self._node_vectors(frame))
        near = distance < reach + self._spacing
        if not near.any():
            return -9, -9, -9, -9
        dx, dy = 2 * np.ptp(self._x) / (_NODES - 1), 2 * np.ptp(self._y) / (_NODES - 1)
        x, y = self._x[near], self._y[near]
        return x.min() - dx, x.max() + dx, y.min() - dy, y.max() + dy

    @cached_property
    def _frame(self) -> FrameLike:
        return sky_frame(self._wcs, f"{self._where} is on the sky, but the image")

    def _is_own(self, frame: FrameLike) -> bool:
        if isinstance(frame, str):
            return frame == "wcs"
        return is_own_solar_frame(self._wcs, frame, self._where)

    def _resolve(self, frame: FrameLike) -> FrameLike:
        if not isinstance(frame, str):
            return frame
        if frame == "ecliptic":
            return ecliptic_as_drawn(self._header, self._frame)
        if frame == "equatorial":
            frame = "icrs" if isinstance(self._frame, ICRS) else "fk5"
        return frame_transform_graph.lookup_name(frame)()

    def _node_vectors(self, frame: FrameLike) -> np.ndarray:
        key = frame_key(frame)
        if key not in self._nodes:
            self._nodes[key] = self.vectors(self._x, self._y, frame)
        return self._nodes[key]


def frame_key(frame: FrameLike) -> str | int:
    """Return a dict key for a frame, which is valid while the frame's object exists."""
    return frame if isinstance(frame, str) else id(frame)

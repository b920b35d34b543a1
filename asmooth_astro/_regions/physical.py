"""Physical coordinates: the pixels of the event list from which an image was binned."""

import numpy as np

from .._types import HeaderLike, WCSLike
from .._wcs import has_sky_axes, jacobians, map_pixels, physical_transform, sky_frame
from .placement import SkyPlacement

# Image pixels by which two descriptions of one pointing can differ from rounding.
_SAME_PLACE = 1e-3


class PhysicalPixels:
    """The physical pixels that an image's header defines; by default, its own."""

    def __init__(self, header: HeaderLike) -> None:
        transform = None if header is None else physical_transform(header)
        self.is_defined = transform is not None
        self._matrix: np.ndarray = transform[0] if transform else np.eye(2)
        self._offset: np.ndarray = transform[1] if transform else np.zeros(2)

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        """Return the 0-based image pixels of rows of physical x and y."""
        return points @ self._matrix.T + self._offset - 1

    def jacobians(self, pixels: np.ndarray) -> np.ndarray:
        """Return the matrices from offsets at pixels to physical offsets."""
        return np.linalg.inv(self._matrix)


class ForeignPixels:
    """The physical pixels of another pointing, which reach the image by the sky."""

    def __init__(self, grid: WCSLike, wcs: WCSLike, sky: SkyPlacement) -> None:
        self._grid, self._wcs, self._sky = grid, wcs, sky

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        """Return the 0-based image pixels of rows of x and y; NaN where none are."""
        return self._sky.from_grid(self._grid, *(points.T - 1))

    def jacobians(self, pixels: np.ndarray) -> np.ndarray:
        """Return the matrices from offsets at pixels to physical offsets."""
        return jacobians(
            lambda x, y: np.dstack(map_pixels(self._wcs, self._grid, x, y)), *pixels.T
        )


def pixels_of(
    grid: WCSLike, own: PhysicalPixels, wcs: WCSLike, shape: tuple[int, ...], where: str
) -> PhysicalPixels | ForeignPixels:
    """Choose how positions on ``grid``, a region table's own WCS, reach the image."""
    if grid is None or not has_sky_axes(wcs):
        return own
    y, x = np.mgrid[0 : shape[0] : 3j, 0 : shape[1] : 3j].reshape(2, -1)
    there = np.transpose(map_pixels(wcs, grid, x, y)) + 1
    if abs(own.to_pixels(there) - np.transpose([x, y])).max() < _SAME_PLACE:
        return own  # which keeps pixels that are exactly on an edge there
    if np.isnan(there).all():  # if that is because the frames differ, say so
        sky_frame(grid, where)
        sky_frame(wcs, f"{where} is on the sky, but the image")
    return ForeignPixels(grid, wcs, SkyPlacement(wcs, shape, where))

"""The part of an image that a panel shows."""

from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.nddata.utils import overlap_slices

from .._engine.arrays import Bools, Window
from .._errors import InputError
from .._inputs.image import InputImage
from .._parameters import pixels_or_angle
from .._types import SizeLike, UnitOrNone
from .._wcs.frames import (
    convert_degrees,
    degrees_to_pixels,
    has_sky_axes,
    pixels_to_degrees,
    sky_frame,
)
from .._wcs.geometry import pixel_size
from .._wcs.solar import is_own_solar_frame

#: The centre of a crop: a ``SkyCoord``, two angles, or the pixel (x, y).
PositionLike: TypeAlias = Any


def whole(shape: tuple[int, ...]) -> Window:
    """Return the window of a whole image."""
    return slice(0, shape[0]), slice(0, shape[1])


def edges(window: Window) -> list[tuple[float, float]]:
    """Return the limits of x, and those of y, of axes that show a window."""
    return [(span.start - 0.5, span.stop - 0.5) for span in window[::-1]]


def bounding_window(shown: Bools) -> Window:
    """Return the least window that holds these pixels, or all if there are none."""
    if not shown.any():
        return whole(shown.shape)
    y, x = (np.flatnonzero(shown.any(axis)) for axis in (1, 0))
    return slice(y[0], y[-1] + 1), slice(x[0], x[-1] + 1)


def crop(image: InputImage, center: PositionLike, size: SizeLike) -> Window | None:
    """Return the part of a rectangle that lies on the image; None for no crop."""
    shape = image.values.shape
    if size is None:
        if center is not None:
            raise InputError("center needs a size; give both, or leave both out")
        return None
    middle = (shape[1] - 1) / 2, (shape[0] - 1) / 2
    x, y = middle if center is None else _position(center, image)
    sides = size if isinstance(size, list | tuple) or np.ndim(size) else [size]
    if len(sides) not in (1, 2):
        raise InputError(f"size must be one side, or a width and a height, not {size}")
    counts = []
    for axis, side in (1, sides[-1]), (0, sides[0]):
        pixels = in_pixels(side, "size", image, x, y, axis)
        if pixels < 1.5:
            raise InputError(f"size {side} is under two pixels; give a larger one")
        counts.append(round(min(pixels, 2 * shape[1 - axis] + 1)))
    return overlap_slices(shape, counts, (y, x), mode="trim")[0]


def _position(center: PositionLike, image: InputImage) -> tuple[float, float]:
    """Return the pixel of a crop's centre, which must be on the image."""
    wcs, (rows, columns) = image.wcs, image.values.shape
    pair = _pair(center)
    if all(one.unit == u.pix for one in pair):
        x, y = pair[0].value, pair[1].value
        named = f"pixel ({x:g}, {y:g})"
        extent = f"which has {columns} x {rows} pixels"
    else:
        _need_sky(image, "center is on the sky")
        lon, lat = (one.to_value(u.deg) for one in pair)
        if isinstance(center, SkyCoord):
            frame = center.frame.replicate_without_data()
            if not is_own_solar_frame(wcs, frame, "center"):
                lon, lat = convert_degrees(lon, lat, frame, sky_frame(wcs))
        x, y = degrees_to_pixels(wcs, lon, lat) if abs(lat) <= 90 else (np.nan, np.nan)
        named = f"({lon:.4f}, {lat:.4f}) deg"
        middle = pixels_to_degrees(wcs, (columns - 1) / 2, (rows - 1) / 2)
        extent = "whose middle is at ({:.4f}, {:.4f}) deg".format(*middle)
        if not isinstance(center, SkyCoord):
            kind = wcs.world_axis_physical_types[0].split(".")[1]
            extent += "" if kind == "eq" else f" in the {kind} frame of its own axes"
    if not (-0.5 <= x <= columns - 0.5 and -0.5 <= y <= rows - 0.5):
        raise InputError(f"center, at {named}, is off the image, {extent}; move it")
    return float(x), float(y)


def _pair(center: PositionLike) -> list[u.Quantity]:
    """Return a position as two numbers of pixels, or two angles."""
    if isinstance(center, SkyCoord) and center.isscalar:
        point = center.represent_as("unitspherical")
        return [point.lon, point.lat]
    given: Any = getattr(center, "xy", center)  # a PixCoord
    if is_list(given) and len(given) == 2:
        pair = [one * u.pix if isinstance(one, Real) else one for one in given]
        if any(all(is_quantity(one, unit) for one in pair) for unit in (u.pix, u.deg)):
            return pair
    raise InputError(
        "center must be one SkyCoord, two angles in the image's own frame, or the "
        f"pixel (x, y), not {' '.join(repr(center).split())[:80]}"
    )


def is_list(value: Any) -> bool:
    """Say whether a value is a list, a tuple or an array that is not a scalar."""
    return isinstance(value, list | tuple | np.ndarray) and np.iterable(value)


def is_quantity(value: Any, unit: UnitOrNone) -> bool:
    """Say whether a value is one quantity of that kind."""
    is_scalar = isinstance(value, u.Quantity) and value.isscalar
    return is_scalar and value.unit.is_equivalent(unit)


def _need_sky(image: InputImage, reason: str) -> None:
    if not has_sky_axes(image.wcs):
        raise InputError(
            f"{reason}, but the image has no celestial WCS; use pixels, or give the "
            "image a WCS"
        )


def pixel_side(image: InputImage, name: str, x: float, y: float, axis: int) -> Any:
    """Return the angle that the pixel at (x, y) spans along x (axis 0) or y."""
    _need_sky(image, f"{name} is measured on the sky")
    if (sides := pixel_size(image.wcs, image.values.shape, (x, y))) is None:
        raise InputError(
            f"{name} has no length in pixels, as the middle of the panel is off the "
            "sky; choose another center"
        )
    return sides[axis]


def in_pixels(
    length: SizeLike, name: str, image: InputImage, x: float, y: float, axis: int
) -> float:
    """Return a number of pixels or an angle as pixels along an axis, at (x, y)."""
    length = pixels_or_angle(length, name)
    if not isinstance(length, u.Quantity):
        return length
    return float((length / pixel_side(image, name, x, y, axis)).to_value(u.one))

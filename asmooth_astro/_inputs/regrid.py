"""A map on another grid, brought onto the image's: exactly, or else with reproject."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from astropy import units as u
from astropy.utils import minversion
from astropy.wcs import Sip
from astropy.wcs.utils import pixel_to_pixel

from .._engine.arrays import Floats
from .._errors import InputError, import_extra, warn
from .._types import Numbers, WCSLike
from .._units import is_per
from .._wcs.frames import map_pixels
from .._wcs.geometry import pixel_areas, recentred
from .._wcs.reading import quiet_astropy

#: What becomes of a map when pixels are joined: an exposure or a brightness is their
#: mean, counts add, a mask spreads, and noise cannot be joined at all.
Joins = Literal["exposure", "brightness", "counts", "mask", "noise"]

# Edges agree if they are this share of the finer pixel apart. That allows for rounded
# headers, and for FK5 beside ICRS.
_TOLERANCE = 0.1
# A mosaic reaches at most this many times the size of its first map.
_WIDEST = 16
_HOW = {
    "exposure": "interpolated",
    "brightness": "interpolated",
    "counts": "reprojected, conserving its counts",
    "mask": "reprojected, masking every pixel that a bad one touches",
}


class Plane(NamedTuple):
    """A grid of pixels on the sky."""

    wcs: WCSLike
    shape: tuple[int, ...]


class _Axis(NamedTuple):
    """How an axis of the image lies on one of the map, counted in the finer pixels."""

    flipped: bool
    start: int
    image_side: int
    map_side: int


def is_brightness(unit: u.UnitBase | None) -> bool:
    """Say whether a unit is per solid angle, so that pixels do not add up."""
    is_kelvin = isinstance(unit, u.UnitBase) and unit.is_equivalent(u.K)
    return is_kelvin or is_per(unit, u.sr, u.rad, u.beam)


def regrid(
    values: Floats, source: Plane, target: Plane, joins: Joins, name: str
) -> Floats | None:
    """Return a map on the target grid, with NaN where it says nothing.

    None means that the grids do not overlap, or that noise would have to be joined.
    """
    source, target = (Plane(recentred(*one), one.shape) for one in (source, target))
    moved = _exactly(values, source, target, joins)
    if moved is None:
        if joins == "noise" or not _overlap(source, target):
            return None
        moved = _reprojected(values, source, target, joins, name)
        warn(f"{name} is on another grid than the image, so it was {_HOW[joins]}")
    return None if np.isnan(moved).all() else moved


def covering(planes: Sequence[Plane]) -> Plane:
    """Return the first grid, which has a FITS WCS, widened to hold the others."""
    first = planes[0]
    sides = np.array(first.shape[::-1])
    low, high = np.zeros(2), sides - 1.0
    for other in planes[1:]:
        pixels = np.round(map_pixels(other.wcs, first.wcs, *_lattice(other, 9)))
        # A map of another part of the sky is refused later, by its name.
        if (np.abs(pixels.T) < _WIDEST * sides).all():
            low, high = np.minimum(low, pixels.min(1)), np.maximum(high, pixels.max(1))
    wcs = first.wcs.deepcopy()
    wcs.wcs.crpix -= low
    if sip := wcs.sip:  # it has its own copy of the reference pixel
        wcs.sip = Sip(sip.a, sip.b, sip.ap, sip.bp, sip.crpix - low)
    wcs.pixel_shape = None
    return Plane(wcs, tuple(int(side) for side in (high - low + 1)[::-1]))


def _lattice(plane: Plane, points: int) -> Floats:
    """Return x and y of points that cover a grid, from one outer pixel to the other."""
    y, x = (np.linspace(-0.25, side - 0.75, points) for side in plane.shape)
    return np.array(np.meshgrid(x, y)).reshape(2, -1)


def _inside(pixels: Numbers, plane: Plane) -> Any:
    x, y = pixels
    height, width = plane.shape
    return (x >= -0.5) & (x <= width - 0.5) & (y >= -0.5) & (y <= height - 0.5)


def _overlap(a: Plane, b: Plane) -> bool:
    return any(
        _inside(map_pixels(one.wcs, other.wcs, *_lattice(one, 65)), other).any()
        for one, other in ((a, b), (b, a))
    )


def _alignment(source: Plane, target: Plane) -> tuple[bool, list[_Axis]] | None:
    """Return whether x and y are swapped, and each axis; None if edges do not meet."""
    here = _lattice(target, 9)
    here = here[:, np.isfinite(map_pixels(target.wcs, target.wcs, *here)[0])]
    there = np.array(map_pixels(target.wcs, source.wcs, *here))
    known = np.isfinite(there).all(axis=0)
    here, there = here[:, known] + 0.5, there[:, known] + 0.5
    if not here.size or not np.ptp(here, axis=1).all():
        return None
    for swapped in (False, True):
        pairs = zip(here, there[::-1] if swapped else there, strict=True)
        axes = [axis for pair in pairs if (axis := _axis(*pair)) is not None]
        if len(axes) == 2:
            return swapped, axes
    return None


def _axis(here: Floats, there: Floats) -> _Axis | None:
    slope = np.polyfit(here, there, 1)[0]
    if not 1e-6 < abs(slope) < 1e6:
        return None
    image_side, map_side = max(round(abs(slope)), 1), max(round(1 / abs(slope)), 1)
    starts = there * map_side - np.sign(slope) * here * image_side
    start = round(starts.mean())
    if np.abs(starts - start).max() > _TOLERANCE:
        return None
    return _Axis(bool(slope < 0), start, image_side, map_side)


def _exactly(
    values: Floats, source: Plane, target: Plane, joins: Joins
) -> Floats | None:
    """Cut, flip, join or split pixels, if the edges of one grid are the other's too."""
    if (found := _alignment(source, target)) is None:
        return None
    swapped, axes = found
    if joins == "noise" and any(one.image_side * one.map_side > 1 for one in axes):
        return None
    values = values.T if swapped else values
    for axis, length in zip(axes, target.shape[::-1], strict=True):
        values = _along_rows(values, axis, length).T
    x, y = axes
    if joins == "counts":
        return values / (x.map_side * y.map_side)
    return values / (x.image_side * y.image_side)


def _along_rows(values: Floats, axis: _Axis, length: int) -> Floats:
    """Sum the finer pixels within each of the image's; those beyond the map are 0."""
    fine_length, start = values.shape[1] * axis.map_side, axis.start
    if axis.flipped:
        values, start = values[:, ::-1], fine_length - start
    edges = np.clip(start + np.arange(length + 1) * axis.image_side, 0, fine_length)
    covered = np.diff(edges) > 0
    # NaN marks what lies beyond the map. It fills whole rows, so it spoils no sum.
    result = np.full((len(values), length), np.nan)
    if covered.any():
        firsts = edges[:-1][covered]
        result[:, covered] = (
            values[:, firsts // axis.map_side]
            if axis.image_side == 1
            else np.add.reduceat(values[:, : edges[-1]], firsts, axis=1)
        )
    return result


def _reprojected(
    values: Floats, source: Plane, target: Plane, joins: Joins, name: str
) -> Floats:
    try:
        reproject = import_extra("reproject", "reproject")
    except ImportError as error:
        raise ImportError(f"{name} is on another grid, so {error}") from error
    # Earlier versions lose or double the overlaps of small pixels, without a word.
    if joins == "counts" and not minversion(reproject, "0.20"):
        raise ImportError(
            f"{name} is on another grid than the image, and reproject "
            f"{reproject.__version__} would not conserve its counts; install 0.20+"
        )
    grid = {"output_projection": target.wcs, "shape_out": target.shape}
    source_areas, target_areas = pixel_areas(*source), pixel_areas(*target)
    for areas in source_areas, target_areas:
        areas[areas == 0] = np.nan  # off the sky
    try:
        with quiet_astropy(), np.errstate(all="ignore"):
            _check_frames(source, target)
            if joins == "counts":
                density = values / source_areas
                mean, share = reproject.reproject_exact((density, source.wcs), **grid)
                return np.where(share > 0, mean * share * target_areas, np.nan)
            # Interpolation alone would miss a chip gap between two coarse pixels.
            ratio = np.sqrt(np.nanmedian(target_areas) / np.nanmedian(source_areas))
            blurred = _box_mean(values, ratio * (2**0.5 if joins == "mask" else 1))
            return reproject.reproject_interp((blurred, source.wcs), **grid)[0]
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(
            f"{name} cannot be reprojected ({error}); give it on the image's grid"
        ) from error


def _check_frames(source: Plane, target: Plane) -> None:
    """Make sure that astropy, on which reproject rests, knows both frames.

    It takes ecliptic axes for equatorial ones, for example.
    """
    here = _lattice(target, 9)
    ours = np.array(map_pixels(target.wcs, source.wcs, *here))
    theirs = np.array(pixel_to_pixel(target.wcs, source.wcs, *here))
    known = np.isfinite(ours)
    if not np.allclose(ours[known], theirs[known], rtol=1e-6, atol=_TOLERANCE):
        raise ValueError("reproject cannot convert between the two celestial frames")


def _box_mean(values: Floats, side: float) -> Floats:
    from scipy.ndimage import convolve1d

    if not side > 1:
        return values
    reach = int(side / 2 + 0.5)
    weights = np.clip(side / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
    for axis in (0, 1):
        values = convolve1d(values, weights / weights.sum(), axis, mode="nearest")
    return values

"""Contours as regions, and the checks of their levels."""

from contextlib import suppress
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import FK5, ICRS, Galactic, SkyCoord

from .._engine.arrays import Bools, Floats
from .._errors import InputError, warn
from .._parameters import one_of, rising_values
from .._types import LevelsLike, RegionLike, Result, UnitOrNone, WCSLike
from .._wcs.frames import convert_degrees, pixels_to_degrees, sky_frame
from .._wcs.geometry import recentred
from .exports import QUANTITIES, values_of
from .rates import WELL_EXPOSED, faint_rim, is_divided

# Each polygon takes a millisecond to make, and DS9 cannot show more than this.
_MOST_POLYGONS = 100_000
# A cell's corners as (x, y), anticlockwise; side k runs from corner k to corner k + 1.
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
# Keeps a line off the centre of a pixel that holds exactly the level.
_CLEARANCE = 1e-3


def parse_levels(levels: LevelsLike, unit: UnitOrNone) -> Floats:
    """Return one level, or a list of them, as rising numbers in the image's unit."""
    if isinstance(levels, int | float | np.number | np.ndarray):
        levels = np.atleast_1d(levels)
    elif isinstance(levels, list | tuple) and all(
        isinstance(one, u.Quantity) and one.isscalar for one in levels
    ):
        levels = [parse_levels(one, unit)[0] for one in levels]
    return rising_values(levels, unit, "levels", fewest=1)


def reached_levels(levels: Floats, values: Floats, name: str) -> Floats:
    """Return levels that the values ``name`` cross; warn of others, or refuse all."""
    if not values.size:
        raise InputError("every pixel is masked, so there are no contours")
    low, high = values.min(), values.max()
    reached = (levels > low) & (levels <= high)
    if not reached.all():
        missed = ", ".join(f"{level:g}" for level in levels[~reached])
        text = (
            f"there is no contour at {missed}, as the {name} runs from {low:.4g} to "
            f"{high:.4g}; choose levels in that range"
        )
        if not reached.any():
            raise InputError(text)
        warn(text)
    return levels[reached]


def contour_regions(result: Result, levels: LevelsLike, quantity: str) -> RegionLike:
    """Return the ``Regions`` of a result's contours: lowest level and largest first."""
    one_of(quantity, "quantity", QUANTITIES)
    if len(result.shape) != 2:
        raise InputError(f"contours need a 2-D image, not one of shape {result.shape}")
    first = levels[0] if isinstance(levels, list | tuple) and levels else levels
    if quantity == "counts" and isinstance(first, u.Quantity):
        quantity = _quantity_in(result, first.unit)
    image = values_of(result, quantity)
    values, levels = image.value, parse_levels(levels, image.unit)
    good = ~result.mask & np.isfinite(values)
    if quantity == "counts":
        levels = reached_levels(levels, values[good], "image")
        _warn_of_outline(result, levels[0], good)
    else:
        good &= ~faint_rim(result)  # as in a figure
        levels = reached_levels(levels, values[good], quantity.replace("_", " "))
    return polygons(np.where(good, values, np.nan), result.wcs, levels)


def _quantity_in(result: Result, unit: u.UnitBase) -> str:
    """Return the first quantity that can be given in a unit."""
    units = {}
    for quantity in QUANTITIES:
        with suppress(InputError):  # it may need an exposure or a WCS
            units[quantity] = values_of(result, quantity).unit
            if unit.is_equivalent(units[quantity]):
                return quantity
    known = ", ".join(f"{name}: {str(one) or 'none'}" for name, one in units.items())
    raise InputError(
        f"levels must be in a unit of this result ({known}), not in {unit}; convert "
        "them, or give plain numbers and their quantity"
    )


def _warn_of_outline(result: Result, level: float, good: Bools) -> None:
    """Warn of a level that the counts cross only where the exposure runs out."""
    exposed = good & ~faint_rim(result, WELL_EXPOSED)
    if not is_divided(result) and level <= (least := result.data[exposed].min()):
        warn(
            f"the contour at {level:g} traces only the detector's outline, as the "
            f"well exposed counts are all above {least:.4g}; for the levels of a "
            'figure, pass quantity="rate" or "surface_brightness"'
        )


def polygons(values: Floats, wcs: WCSLike, levels: Floats) -> RegionLike:
    """Return an image's contours as ``Regions``; its blank pixels must be NaN."""
    from regions import PixCoord, PolygonPixelRegion, PolygonSkyRegion, Regions

    lines: list[Floats] = []
    metas = []
    for level in levels:
        found = closed_lines(values, level)
        if len(lines) + len(found) > _MOST_POLYGONS:
            raise InputError(
                f"the contours up to {level:g} make over {_MOST_POLYGONS:,} polygons; "
                "choose levels above the noise, or smooth the image more"
            )
        label = f"{level:.12g}"
        for line in sorted(found, key=lambda line: -abs(signed_area(line))):
            # DS9 would cross out a polygon that is excluded, so a hole has only a tag.
            tags = [f"level {label}"] + ["hole"] * (signed_area(line) < 0)
            lines.append(line)
            metas.append({"label": label, "tag": tags})
    on_sky = _on_sky(lines, recentred(wcs, values.shape)) if lines else None
    if on_sky is None:
        shapes = zip(lines, metas, strict=True)
        return Regions([PolygonPixelRegion(PixCoord(*xy.T), m) for xy, m in shapes])
    shapes = zip(on_sky, metas, strict=True)
    return Regions([PolygonSkyRegion(at, m) for at, m in shapes if len(at) >= 3])


def _on_sky(lines: list[Floats], wcs: WCSLike) -> list[Any] | None:
    """Return each line's ``SkyCoord``; None with no WCS, or one like the Sun's."""
    try:
        own = sky_frame(wcs)
    except InputError:
        return None
    # A region file would lose any other equinox, and cannot name most other frames.
    plain = (frame for frame in (FK5(), Galactic()) if frame.is_equivalent_frame(own))
    frame = next(plain, ICRS())
    lon, lat = pixels_to_degrees(wcs, *np.concatenate(lines).T)
    known = np.isfinite(lon + lat)  # the rim of an all-sky map is off the sky
    lon, lat = convert_degrees(lon[known], lat[known], own, frame)
    points = SkyCoord(lon, lat, unit=u.deg, frame=frame)
    ends = np.cumsum(known)[np.cumsum([len(line) for line in lines]) - 1]
    return [points[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def closed_lines(values: Floats, level: float) -> list[Floats]:
    """Return the (x, y) vertices of each line, with the higher values on its left.

    Lines are interpolated linearly between the centres of pixels. Beside NaN, and
    at the image's border, they follow the pixels' edges. Matplotlib's tracer would
    leave them open there, and would make it a requirement.
    """
    inner, outer, ends = crossings(values, level)
    padded = np.pad(values, 1, constant_values=np.nan)
    high, low = (padded[at[:, 1] + 1, at[:, 0] + 1] for at in (inner, outer))
    share = np.nan_to_num((high - level) / (high - low), nan=0.5)
    share = share.clip(_CLEARANCE, 1 - _CLEARANCE)[:, None]
    return np.split(inner + share * (outer - inner), ends)[:-1]


def signed_area(line: Floats) -> float:
    """Return the area inside a closed line; it is negative if that runs clockwise."""
    x, y = (line - line[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def crossings(values: Floats, level: float) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return the pixel inside each vertex, the one outside, and where each line ends.

    The one outside may be a step beyond the image.
    """
    padded = np.pad(values, 1, constant_values=np.nan)
    above = padded >= level
    first = above[:-1, :-1]
    mixed = (first != above[1:, :-1]) | (first != above[:-1, 1:])
    y, x = np.nonzero(mixed | (first != above[1:, 1:]))
    corners = padded[y[:, None] + _CORNERS[:, 1], x[:, None] + _CORNERS[:, 0]]
    inside = corners >= level
    following = np.roll(inside, -1, axis=1)
    cell, entry = np.nonzero(inside & ~following)

    # Only a saddle has two ways out, and the mean of its corners chooses.
    exits = ~inside & following
    onward, back = (entry + 1) % 4, (entry - 1) % 4
    joined = corners.mean(axis=1)[cell] >= level
    way = np.where(exits[cell, back], back, (entry + 2) % 4)
    way = np.where(exits[cell, onward] & (joined | ~exits[cell, back]), onward, way)

    origin = np.stack([x, y], axis=1)[cell]

    def side_name(side: np.ndarray) -> np.ndarray:
        middle = 2 * origin + _CORNERS[side] + _CORNERS[(side + 1) % 4]
        return middle @ [1, 2 * padded.shape[1]]

    names = side_name(entry)
    by_name = np.argsort(names)
    order, ends = _cycles(by_name[np.searchsorted(names[by_name], side_name(way))])
    inner, outer = (origin - 1 + _CORNERS[corner] for corner in (entry, onward))
    return inner[order], outer[order], ends


def _cycles(successors: np.ndarray) -> tuple[list[int], list[int]]:
    """Return the members of a permutation cycle by cycle, and where each cycle ends."""
    after, order, ends = successors.tolist(), [], []
    for index in range(len(after)):
        if after[index] < 0:
            continue
        while (next_index := after[index]) >= 0:
            order.append(index)
            after[index], index = -1, next_index
        ends.append(len(order))
    return order, ends

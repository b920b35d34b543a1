"""Contours as regions, and the checks of their levels."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import FK5, ICRS, Galactic, SkyCoord

from .._engine.arrays import Bools, Floats
from .._errors import InputError, warn
from .._parameters import rising_values
from .._types import UnitOrNone, WCSLike
from .._wcs import convert_degrees, pixels_to_degrees, recentred, sky_frame
from .marching import closed_lines, signed_area

# Each takes a millisecond to make, and DS9 cannot show so many.
_MOST_POLYGONS = 100_000


def parse_levels(levels: Any, unit: UnitOrNone) -> Floats:
    """Return one level, or a list of them, as rising numbers in the image's unit."""
    if isinstance(levels, int | float | np.number | np.ndarray):
        levels = np.atleast_1d(levels)
    elif isinstance(levels, list | tuple) and all(
        isinstance(one, u.Quantity) and one.isscalar for one in levels
    ):
        levels = [parse_levels(one, unit)[0] for one in levels]
    return rising_values(levels, unit, "levels", fewest=1)


def reached_levels(levels: Floats, values: Floats, name: str) -> Floats:
    """Return the levels that finite values cross; warn of others, or refuse all.

    ``name`` says what the values are.
    """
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


def contour_regions(
    data: Floats, mask: Bools, wcs: WCSLike, unit: UnitOrNone, levels: Any
) -> Any:
    """Return the ``Regions`` of an image's contours: lowest level and largest first."""
    if np.ndim(data) != 2:
        raise InputError(f"contours need a 2-D image, not one of shape {data.shape}")
    good = ~mask & np.isfinite(data)
    levels = reached_levels(parse_levels(levels, unit), data[good], "image")
    return polygons(np.where(good, data, np.nan), wcs, levels)


def polygons(values: Floats, wcs: WCSLike, levels: Floats) -> Any:
    """Return the ``Regions`` of the contours of values that are NaN where blank."""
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

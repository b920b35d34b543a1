"""Objects of the regions package, translated so that thousands are placed at once."""

import operator
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import astropy.units as u
import regions

from .._errors import InputError
from .._types import FrameLike, RegionLike
from . import shapes

#: One object for all equivalent sky frames, by which shapes are later grouped.
Frames = dict[tuple, FrameLike]
_OPERATORS: dict[Any, Any] = {
    operator.and_: "and",
    operator.or_: "or",
    operator.xor: "xor",
}
_RINGS = ("inner_width", "inner_height", "outer_width", "outer_height")
# By the stem of a class's name: our name, the sizes, and the factor that each takes.
_KINDS: dict[str, tuple[str | None, tuple[str, ...], float]] = {
    "Circle": ("circle", ("radius",), 1),
    "CircleAnnulus": ("annulus", ("inner_radius", "outer_radius"), 1),
    "Ellipse": ("ellipse", ("width", "height"), 0.5),
    "EllipseAnnulus": ("ellipse", _RINGS, 0.5),
    "Rectangle": ("box", ("width", "height"), 1),
    "RectangleAnnulus": ("box", _RINGS, 1),
    "Polygon": ("polygon", (), 1),
    "Point": (None, (), 1),  # text too
    "Line": (None, (), 1),
}
_CLASSES = {
    getattr(regions, f"{stem}{system}Region"): kind
    for stem, kind in _KINDS.items()
    for system in ("Pixel", "Sky")
}


def translate_regions(objects: Iterable[regions.Region], name: str) -> shapes.Terms:
    """Return the terms of some regions: the included ones minus the excluded."""
    frames: Frames = {}
    return shapes.holes_last(
        _term(region, f"{name}, region {number}", frames)
        for number, region in enumerate(objects, start=1)
    )


def _term(region: RegionLike, where: str, frames: Frames) -> shapes.Term | None:
    if not hasattr(region, "region1"):
        return shapes.make_term([(_is_excluded(region), _area(region, where, frames))])

    # a | b | c | ... nests to the left, more deeply than Python can recurse.
    members, first = [region.region2], region.region1
    while getattr(first, "operator", None) is region.operator and (
        not _is_excluded_whole(first)
    ):
        members.append(first.region2)
        first = first.region1
    if region.operator not in _OPERATORS:
        raise InputError(f"{where} has an unknown operator; use &, | or ^")
    terms = [_term(member, where, frames) for member in (first, *members[::-1])]
    areas = [term.net() for term in terms if term and term.area]
    holes = [hole for t in terms if t and not t.area for hole in t.holes]
    if not areas:
        return shapes.Term(None, holes) if holes else None
    term = shapes.Term(shapes.Compound(_OPERATORS[region.operator], areas), holes)
    return shapes.Term(None, [term.net()]) if _is_excluded_whole(region) else term


def _area(region: RegionLike, where: str, frames: Frames) -> shapes.Area | None:
    kinds = (_CLASSES[cls] for cls in type(region).__mro__ if cls in _CLASSES)
    kind = next(kinds, None)
    if kind is None:
        if isinstance(region, getattr(regions, "SphericalSkyRegion", ())):
            return shapes.Shape(where, outline="spherical", region=region)
        raise shapes.unknown_shape(where, type(region).__name__)
    name, attributes, factor = kind
    if name is None:
        return None

    points = region.vertices if name == "polygon" else region.center
    sizes = [getattr(region, attribute) for attribute in attributes]
    if isinstance(region, regions.PixelRegion):
        at, x, y = shapes.Shape(where), points.x, points.y
    else:
        at = shapes.Shape(where, _frame(points.frame, frames), unit="sky", axes="sky")
        data = points.frame.data
        if not hasattr(data, "lon"):
            data = points.spherical
        x, y, *sizes = (a.to_value(u.deg) for a in (data.lon, data.lat, *sizes))
    if name != "polygon":
        x, y = [x], [y]
    numbers = [factor * float(size) for size in sizes]
    if name in ("ellipse", "box"):
        numbers.append(float(region.angle.to_value(u.deg)))
    at = replace(at, x=list(map(float, x)), y=list(map(float, y)))
    return shapes.make_area(name, at, numbers)


def _frame(frame: FrameLike, frames: Frames) -> FrameLike:
    values = (getattr(frame, name) for name in frame.frame_attributes)
    # Each region has its own Time objects, which are slow to print or compare.
    key = type(frame), *map(_hashable, values)
    if key not in frames:
        frames[key] = frame.replicate_without_data()
    return frames[key]


def _hashable(value: Any) -> tuple | str:
    is_time = hasattr(value, "jd1")
    return (value.scale, float(value.jd1), float(value.jd2)) if is_time else repr(value)


def _is_excluded(region: RegionLike) -> bool:
    return not region.meta.get("include", True)


def _is_excluded_whole(compound: RegionLike) -> bool:
    """Say whether a compound is itself excluded, and not just its first member."""
    return _is_excluded(compound) and not _is_excluded(compound.region1)

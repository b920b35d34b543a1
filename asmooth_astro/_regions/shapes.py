"""The few shapes into which every kind of region is translated."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from .._errors import InputError
from .._limits import MAX_REGION_SHAPES
from .._types import FrameLike, RegionLike, WCSLike

# Far beyond any image, and small enough that no product of such numbers overflows.
_LARGEST = 1e30
# Degrees by which rounded angles can miss a full turn.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False, slots=True)
class Shape:
    """One outline, in the coordinates in which it was given.

    ``frame`` is ``"pixel"`` (from 0), ``"physical"``, ``"wcs"`` (the image's own sky
    frame), ``"equatorial"`` (the image's if that is ICRS, or else FK5), ``"ecliptic"``
    (of the image's date, as in DS9), or an astropy frame or its name. ``unit`` and
    ``axes`` are each ``"pixel"``, ``"physical"`` or ``"sky"``. On the sky, positions
    and sizes are in degrees, and angles run from west through north.
    """

    where: str  # how a message names it
    frame: FrameLike = "pixel"
    x: Sequence[float] = ()  # the centre, two opposite corners, or the vertices
    y: Sequence[float] = ()
    unit: str = "pixel"  # of the semi-axes
    axes: str = "pixel"  # against which the angles are measured
    outline: str = "field"  # or ellipse, box, diamond, corners, polygon, spherical
    semi_axes: tuple[float, float] = (math.inf, math.inf)
    angle: float = 0.0
    wedge: tuple[float, float] | None = None  # from and to, beyond `angle`
    core: float = 0.0  # the share of a wedge's radius that a hole takes away
    region: RegionLike = None  # a spherical sky region, which does its own geometry
    closed: bool = False  # the edge is part of the shape
    north: FrameLike = None  # the frame of sky axes, if the position has none
    grid: WCSLike = None  # the WCS of physical positions, if their file gives one
    ds9_name: str = ""  # of a shape that follows DS9's rules
    is_drawn: bool = False  # its file was saved by DS9


class Compound(NamedTuple):
    """Areas combined from left to right."""

    operator: Literal["and", "or", "xor", "minus"]
    parts: Sequence["Area"]


Area = Shape | Compound


def system_of(frame: FrameLike) -> str:
    """Tell whether a frame is ``"pixel"``, ``"physical"`` or ``"sky"``."""
    return frame if isinstance(frame, str) and frame in ("pixel", "physical") else "sky"


def make_area(name: str, at: Shape, numbers: Sequence[float]) -> Area | None:
    """Build a shape by its DS9, CIAO or FITS name; None if it has no area.

    ``at`` holds the position and the coordinate systems. ``numbers`` are the sizes,
    then the angle of rotation if the shape can have one, then those of a wedge.
    """
    if not all(abs(number) < _LARGEST for number in (*at.x, *at.y, *numbers)):
        raise InputError(f"{at.where}: {name} has a value that is not finite; mend it")
    if system_of(at.frame) == "sky" and any(abs(y) > 90 for y in at.y):
        raise InputError(
            f"{at.where}: {name} has a latitude beyond 90 degrees; "
            "check its coordinate system"
        )
    match name, numbers:
        case "field", []:
            return at
        case "polygon", [] if len(at.x) >= 3:
            return replace(at, outline="polygon")
        case "rectangle", [angle] if len(at.x) == 2:
            return _rectangle(at, angle)
        case "sector", [start, stop]:
            return replace(at, outline="ellipse", wedge=(start, stop))
        case "circle", [radius]:
            return _ring(at, "ellipse", [radius, radius])
        case "annulus", [_, _, *_]:
            inner, outer = min(numbers), max(numbers)
            return _ring(at, "ellipse", [inner, inner, outer, outer])
        case "pie" | "panda", [inner, outer, start, stop]:
            return _ring(at, "ellipse", [inner, inner, outer, outer], 0, (start, stop))
        case "epanda" | "bpanda", [*sizes, angle, start, stop] if len(sizes) == 4:
            outline = "ellipse" if name == "epanda" else "box"
            return _ring(at, outline, sizes, angle, (start, stop))
        case "ellipse" | "box" | "diamond", [*sizes, angle] if sizes:
            return _ring(at, name, sizes, angle)
        case "elliptannulus" | "boxannulus", [a, b, c, d, inner_angle, angle]:
            outline = "box" if name == "boxannulus" else "ellipse"
            hole = _ring(replace(at, closed=False), outline, [a, b], inner_angle)
            whole = _ring(at, outline, [c, d], angle)
            return Compound("minus", [whole, hole]) if whole and hole else whole
    raise wrong_arguments(at.where, name)


def leaves(areas: Iterable[Area]) -> Iterator[Shape]:
    """Yield the shapes of which some areas are made."""
    for area in areas:
        if isinstance(area, Compound):
            yield from leaves(area.parts)
        else:
            yield area


def check_count(count: int, name: str) -> None:
    """Refuse more shapes than the limit."""
    if count > MAX_REGION_SHAPES:
        raise InputError(
            f"{name} has more than the limit of {MAX_REGION_SHAPES:,} shapes; "
            "keep those near the image, or pass a mask image"
        )


def wrong_arguments(where: str, name: str) -> InputError:
    """Return the error for a shape with too many or too few numbers."""
    return InputError(f"{where}: {name} has the wrong number of values; mend it")


def unknown_shape(where: str, name: str) -> InputError:
    """Return the error for a shape that we cannot draw."""
    return InputError(
        f"{where}: {name[:40]!r} is not a shape that can be used; "
        "redraw it as a circle, ellipse, box or polygon"
    )


def _rectangle(at: Shape, angle: float) -> Area | None:
    """Return the box between two corners, turned about its centre."""
    if system_of(at.frame) == "sky":  # its sides are known only on the image
        return replace(at, outline="corners", angle=angle)
    (x0, x1), (y0, y1) = at.x, at.y
    least = 1e-3 * at.closed  # with its edges, a box of no width holds a row of pixels
    sides = [abs(x1 - x0) or least, abs(y1 - y0) or least]
    x, y = [(x0 + x1) / 2], [(y0 + y1) / 2]
    at = replace(at, x=x, y=y, unit=at.frame, axes=at.frame)
    return _ring(at, "box", sides, angle)


def _ring(
    at: Shape,
    outline: str,
    sizes: Sequence[float],
    angle: float = 0.0,
    wedge: tuple[float, float] | None = None,
) -> Area | None:
    """Return what lies between the least and the greatest of some pairs of sizes."""
    if min(sizes) < 0:
        raise InputError(f"{at.where}: a size is negative; mend it")
    half = 1 if outline == "ellipse" else 0.5  # the others are given by full widths
    pairs = sorted(zip(sizes[::2], sizes[1::2], strict=True))

    if wedge and abs(abs(wedge[1] - wedge[0]) - 360) < _ROUNDING:
        wedge = None

    def shape(a: float, b: float, **own: Any) -> Shape | None:
        if min(a, b) < 1 / _LARGEST:
            return None
        semi_axes = half * a, half * b
        return replace(at, outline=outline, semi_axes=semi_axes, angle=angle, **own)

    is_pie = wedge and outline == "ellipse" and all(0 < a == b for a, b in pairs)
    core = pairs[0][0] / pairs[-1][0] if is_pie else 0.0
    whole = shape(*pairs[-1], wedge=wedge, core=core)
    # The hole's edge stays with the ring.
    hole = shape(*pairs[0], closed=False) if len(pairs) > 1 else None
    return Compound("minus", [whole, hole]) if whole and hole else whole


class Term(NamedTuple):
    """An area to add, less its holes; with no area, holes in all that came before."""

    area: Area | None
    holes: Sequence[Area] = ()

    def net(self) -> Area:
        """Return the area less its holes."""
        assert self.area
        return Compound("minus", [self.area, *self.holes]) if self.holes else self.area


# A region is a list of these, in which None stands for something without area.
Terms = list[Term | None]
# Areas to intersect, each flagged True if it is negated.
Factors = list[tuple[bool, Area | None]]


class Reading(NamedTuple):
    """The terms of a file, and how another program would read it, if otherwise.

    ``doubt`` is the warning to give if the ``rival`` terms select other pixels.
    """

    terms: Terms
    rival: Terms | None = None
    doubt: str = ""


def make_term(factors: Sequence[tuple[bool, Area | None]]) -> Term | None:
    """Intersect areas, each of which is flagged True if it is negated."""
    areas = [area for negated, area in factors if area and not negated]
    holes = [area for negated, area in factors if area and negated]
    if len(areas) < sum(not negated for negated, _ in factors) or not areas + holes:
        return None
    if len(areas) > 1:
        return Term(Compound("and", areas), holes)
    return Term(areas[0] if areas else None, holes)


def ignored_holes(factors: Factors) -> Terms:
    """Return a None for each hole without area, so that a warning can count them."""
    lost = sum(negated and not area for negated, area in factors)
    return [None] * lost if lost and make_term(factors) else []


def outside(holes: Sequence[Area]) -> Area:
    """Return the whole plane less some areas."""
    return Compound("minus", [Shape(""), *holes])


def holes_last(terms: Iterable[Term | None]) -> Terms:
    """Order terms so that they mean the positive shapes minus the negative ones."""
    return sorted(terms, key=lambda term: term is not None and term.area is None)


def leading_holes_last(terms: Terms) -> Terms:
    """Move the holes that precede every area to the end, where they cut something."""
    first = next((i for i, term in enumerate(terms) if term and term.area), 0)
    return terms[first:] + terms[:first]

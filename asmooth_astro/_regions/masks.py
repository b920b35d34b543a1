"""The pixels that ``include`` and ``exclude`` regions leave out."""

import os
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .._engine.arrays import Window
from .._errors import InputError, warn
from .._types import HeaderLike, RegionLike, WCSLike
from .._wcs.frames import has_sky_axes
from .files import read_regions
from .footprints import Footprints
from .shapes import Area, Reading, Shape, Term, Terms, check_count, leaves

#: A box of an image, and which of the box's pixels lie in a region.
Pixels = tuple[Window, np.ndarray]
#: Gives a value to those of some pixels, or events, that lie in an area.
Paint = Callable[[np.ndarray, Area, bool], None]


class Source(NamedTuple):
    """A file or a collection of regions, less what has no area."""

    name: str
    is_file: bool
    terms: list[Term]
    #: Another program's reading of the file, and the warning if its pixels differ.
    rival: list[Term]
    doubt: str

    @classmethod
    def of(cls, argument: str, name: str, reading: Reading, is_file: bool) -> Self:
        """Drop what has no area, but never in silence."""
        terms, rival, doubt = reading
        usable = [term for term in terms if term]
        if not terms and argument != "include":  # a source list can rightly be empty
            verb = "excludes" if argument == "exclude" else "marks"
            warn(f"{name} holds no shapes, so it {verb} nothing")
        elif not usable:
            raise InputError(
                f"{name} holds no shape with an area; give circles, ellipses, boxes or "
                "polygons, as points, lines and text cover no pixels"
            )
        elif lost := len(terms) - len(usable):
            warn(f"{name}: ignored {lost} without area (points, lines, text, size 0)")
        return cls(name, is_file, usable, [*filter(None, rival or ())], doubt)

    def net(self, paint: Paint, shape: tuple[int, ...]) -> np.ndarray:
        """Return what lies inside, and warn if the rival reading disagrees."""
        net = net_of(self.terms, paint, shape)
        if self.rival and (net_of(self.rival, paint, shape) != net).any():
            warn(f"{self.name}: {self.doubt}")
        return net


def region_masks(
    include: RegionLike,
    exclude: RegionLike,
    shape: tuple[int, ...],
    wcs: WCSLike,
    header: HeaderLike,
    window: Window | None = None,
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return the pixels beyond ``include``, and those removed within it.

    Each is a bool array, or None if no region asks for it. Only the second, which
    ``exclude`` and the negative shapes of ``include`` make, can be filled later.
    With a ``window``, only that part of the image is drawn.
    """
    rows, columns = window or (slice(0, side) for side in shape)
    part = rows.stop - rows.start, columns.stop - columns.start
    covered = kept = cut = None
    for argument, value in ("include", include), ("exclude", exclude):
        for source in _sources(argument, value):
            terms = source.terms
            footprints = Footprints(areas_of(terms + source.rival), shape, wcs, header)
            paint = partial(footprints.paint, y=rows.start, x=columns.start)
            net = source.net(paint, part)
            if source.is_file and (net.all() or not net.any()):
                _check_reach(source, footprints, wcs)
            if _is_list_of_holes(terms):
                cut = _union(cut, ~net)
            elif argument == "exclude":
                cut = _union(cut, net)
            else:
                kept = _union(kept, net)
                if any(term.holes for term in terms):
                    net = net_of([Term(t.area) for t in terms], paint, part)
                covered = _union(covered, net)
    if covered is None or kept is None:
        return None, cut
    if covered is not kept:
        cut = _union(cut, ~kept)
    return ~covered, None if cut is None else cut & covered


def each_region(
    argument: str,
    value: RegionLike,
    shape: tuple[int, ...],
    wcs: WCSLike,
    header: HeaderLike,
) -> list[Pixels]:
    """Return the pixels of each shape in turn, less the holes that follow it."""
    from regions import Region

    is_mixed = isinstance(value, list | tuple) and not all(
        isinstance(one, Region) for one in value
    )
    parts = value if is_mixed else [value]  # together, files would come first
    terms = [t for part in parts for s in _sources(argument, part) for t in s.terms]
    footprints, found = Footprints(areas_of(terms), shape, wcs, header), []
    holes = [(index, term) for index, term in enumerate(terms) if not term.area]
    for index, term in enumerate(terms):
        if term.area:
            x0, x1, y0, y1 = footprints.bounds(term.area)
            size = max(y1 - y0, 0), max(x1 - x0, 0)
            later = [hole for at, hole in holes if at > index]
            inside = net_of([term, *later], partial(footprints.paint, y=y0, x=x0), size)
            found.append((np.s_[y0 : y0 + size[0], x0 : x0 + size[1]], inside))
    if not found:
        raise InputError(f"{argument} holds no shape with an area; give at least one")
    return found


def read_areas(argument: str, value: RegionLike) -> list[Area]:
    """Return every area and hole of some regions, to be outlined."""
    return areas_of([term for one in _sources(argument, value) for term in one.terms])


def _sources(argument: str, value: RegionLike) -> list[Source]:
    if value is None:
        return []
    items = list(value) if isinstance(value, list | tuple) else [value]
    files = [item for item in items if isinstance(item, str | os.PathLike)]
    others = [item for item in items if not isinstance(item, str | os.PathLike)]
    readings = [(os.fspath(file), read_regions(file), True) for file in files]
    for terms in _translate(argument, others) if others else ():
        readings.append((argument, Reading(terms), False))
    if not readings and argument == "include":
        readings = [(argument, Reading([]), False)]
    sources = [Source.of(argument, *one) for one in readings]
    return [source for source in sources if source.terms]


def areas_of(terms: list[Term]) -> list[Area]:
    """Return the areas and the holes of some terms."""
    return [area for term in terms for area in (term.area, *term.holes) if area]


def _check_reach(source: Source, footprints: Footprints, wcs: WCSLike) -> None:
    """Warn, or refuse the file, if none of its shapes touches the image."""
    areas = [area for area in areas_of(source.terms) if not _is_field(area)]
    if not areas or any(map(footprints.touches, areas)):
        return
    shapes = [shape for shape in leaves(areas) if not _is_field(shape)]
    on_sky = has_sky_axes(wcs)
    physical = [s for s in shapes if s.frame == "physical" and not (s.grid and on_sky)]
    near = any(map(footprints.bounds, shapes))
    # As in DS9, physical pixels default to the image's, unless all shapes then miss it.
    if len(physical) == len(shapes) and not (footprints.has_physical or near):
        raise InputError(
            f"{shapes[0].where}: the regions are in physical coordinates, which the "
            "image's header does not define; save them in sky or image coordinates"
        )
    points = (point for s in physical for point in zip(s.x, s.y, strict=True))
    if physical and all(0 <= x <= 360 and abs(y) <= 90 for x, y in points):
        warn(
            f"{physical[0].where}: the positions are read as physical pixels, and miss "
            "the image; if they are degrees or image pixels, begin the file with a "
            "line that names their frame, such as fk5 or image"
        )
    else:
        warn(
            f"{source.name}: none of its shapes covers a pixel of the image; check "
            "that it is of this field, and that it names the right coordinates"
        )


def _translate(argument: str, items: list[RegionLike]) -> list[Terms]:
    from regions import Region, Regions

    from .objects import translate_regions

    items = [one for item in items for one in _without_apertures(item, argument)]
    for item in items:
        if not isinstance(item, Region | Regions):
            raise InputError(
                f"{argument} must be a Region, Regions, an aperture, a region file or "
                f"a list of them, not {type(item).__name__}; pass an array as mask"
            )
    groups = [item.regions for item in items if isinstance(item, Regions)]
    if singles := [item for item in items if isinstance(item, Region)]:
        groups.append(singles)
    check_count(sum(map(len, groups)), argument)
    return [translate_regions(group, argument) for group in groups]


def _without_apertures(item: RegionLike, argument: str) -> list[RegionLike]:
    """Return a region for each position of a photutils aperture, or else the item."""
    module = sys.modules.get("photutils.aperture")  # loaded if the caller has one
    if module is None or not isinstance(item, module.Aperture):
        return [item]
    apertures = [item] if item.isscalar else item
    check_count(len(apertures), argument)
    return [module.aperture_to_region(one) for one in apertures]


def _is_field(area: Area) -> bool:
    return isinstance(area, Shape) and area.outline == "field"


def _is_list_of_holes(terms: list[Term]) -> bool:
    """Say whether regions only cut holes: in the whole image, or in ``field()``."""
    areas = [term.area for term in terms if term.area]
    whole = any(map(_is_field, areas))
    return not areas or (whole and any(term.holes for term in terms))


def net_of(terms: list[Term], paint: Paint, shape: tuple[int, ...]) -> np.ndarray:
    """Add and subtract terms in order; holes alone are cut from the whole image."""
    net = np.full(shape, not any(term.area for term in terms))
    for term in terms:
        for area in [term.net()] if term.area else term.holes:
            paint(net, area, bool(term.area))
    return net


def _union(mask: np.ndarray | None, more: np.ndarray) -> np.ndarray:
    return more if mask is None else mask | more

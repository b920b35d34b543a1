"""How the shapes of a region are added, intersected and cut from each other."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .shapes import Area, Compound, Shape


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

"""Region text in CIAO's format: a union of intersections of shapes."""

import re

from . import shapes
from .shapes import Area, Factors, Reading, Shape, Term, Terms
from .syntax import Call, CallReader, call_area, statements, without_ring_cores

# Angles are measured from the physical x axis, whatever the position's units.
_STYLE = Shape("", "physical", unit="physical", axes="physical", closed=True)
_DECLARED = re.compile(r"^#[ \t]*region file format:[ \t]*ciao", re.MULTILINE)


def parse_ciao(text: str, name: str) -> Reading:
    """Parse CIAO regions, in which ``-`` stands for ``*!``, and binds more than ``+``.

    A line that begins with a minus thus cuts only the shape before it. But DS9 and
    CFITSIO write the same lines for a hole in every shape, so that is what they mean
    unless the file says that it is CIAO's.
    """
    reader = CallReader(name)
    calls = [c for one in statements(text, name) for c in reader.read(one, _STYLE)]
    is_declared = bool(_DECLARED.search(text))
    if not is_declared:
        calls = without_ring_cores(calls)
    adding = [c for c in calls if not (c.intersects or _is_hole_line(c))]
    adding = [call for call in adding if "-" not in call.operator]
    if is_declared and adding and calls[0].operator == "!":  # it is no hole to CIAO
        calls[0] = calls[0]._replace(operator="+!")
        adding.append(calls[0])
    parsed = [(call, call_area(call)) for call in calls]
    everywhere = _terms(parsed, cut_all=True)
    if len(adding) < 2 or not any(map(_is_hole_line, calls)):
        return Reading(everywhere)
    last_only = _terms(parsed, cut_all=False)
    cause = "CIAO cuts a line that begins with a minus from the last shape alone"
    if is_declared:
        remedy = "to cut it from every shape, save the file in DS9's format"
        return Reading(last_only, everywhere, f"{cause}, as was done here; {remedy}")
    return Reading(
        everywhere,
        last_only,
        f"{cause}, but it was cut from every shape before it, as DS9 means; save the "
        "file in DS9's format, or join the minus to its shape on one line",
    )


def _is_hole_line(call: Call) -> bool:
    return call.is_first and call.operator in ("-", "!")


def _terms(parsed: list[tuple[Call, Area | None]], *, cut_all: bool) -> Terms:
    """Group shapes into intersections.

    A line that begins with a minus cuts the shape before it, or all if ``cut_all``.
    """
    products: list[tuple[bool, Factors]] = []  # whether each is added, and its factors
    for call, area in parsed:
        negated = ("-" in call.operator) != ("!" in call.operator)
        is_first_hole = not products and negated and "+" not in call.operator
        if products and call.intersects:
            pass
        elif _is_hole_line(call) or is_first_hole:
            if cut_all or not products:
                products.append((False, []))
        elif "-" not in call.operator or not products:
            products.append((True, []))
        products[-1][1].append((negated, area))
    terms: Terms = []
    for index, (added, factors) in enumerate(products):
        term = shapes.make_term(factors)
        if term and term.area and not added and any(t and t.area for t in terms):
            # With A on one line and -B*C on the next, CIAO reads A*!B*C.
            earlier = next(t for t in reversed(terms) if t and t.area)
            both = shapes.make_term([(False, earlier.net()), *factors])
            terms[terms.index(earlier)], term = both, Term(None, term.holes)
        elif term and not term.area:
            # Only holes: they cut, unless a plus joins them to their neighbour.
            joined = index == 0 and _opens_a_sum(parsed, len(factors))
            term = Term(shapes.outside(term.holes)) if added or joined else term
        terms += [term, *shapes.ignored_holes(factors)]
    return shapes.leading_holes_last(terms)


def _opens_a_sum(parsed: list[tuple[Call, Area | None]], length: int) -> bool:
    """Say whether the text opens as ``!A+B``, which adds all that lies outside A."""
    return length < len(parsed) and not parsed[length][0].is_first

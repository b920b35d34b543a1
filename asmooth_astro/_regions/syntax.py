"""The syntax that the text dialects share: ``name(values)``, joined by operators."""

import cmath
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from .._errors import InputError
from . import shapes
from .values import parse_angles, parse_positions, parse_sizes

_NO_AREA = ["point", "line", "vector", "text", "segment", "ruler", "compass"]
_NO_AREA += ["projection"]
# A name may stop after its third letter, and then means the first of these that fits.
_NAMES = ["circle", "circle3d", "annulus", "ellipse", "elliptannulus", "polygon"]
_NAMES += ["box", "boxannulus", "rotbox", "rectangle", "rotrectangle", "diamond"]
_NAMES += ["rotdiamond", "pie", "sector", "panda", "cpanda", "epanda", "bpanda"]
_NAMES += ["field"]
_SYNONYMS = {"circle3d": "circle", "cpanda": "panda"}
_FULL_NAMES = {
    name[:end]: _SYNONYMS.get(name, name.removeprefix("rot"))
    for name in reversed([*_NAMES, *_NO_AREA])
    for end in range(3, len(name) + 1)
}

# A quotation mark after a digit is a unit, and opens no label.
_LABEL = re.compile(r"""\{[^{}]*\}|(?<=[=\s,])(?:"[^"]*"|'[^']*')""")
_POINT_STYLE = re.compile(r"\b(?:circle|box|diamond|cross|x|arrow|boxcircle)\s+point\b")
_CALL = re.compile(
    r"(?P<operator>[-+|&*!\s]*+)(?P<name>[a-z]\w*+)\s*+"
    r"(?:\((?P<enclosed>[^()]*)\)|(?!\()(?P<bare>[^()|&*!]*))"
)
_FRAME_OR_SHAPE = re.compile(
    r"\s*+(?:(?:image|physical|wcs[a-z0]?|icrs|fk[45]|j2000|b1950|galactic|ecliptic"
    r"|linear|amplifier|detector)\s*$|global\s+\w+\s*="
    r"|[-+!]?[a-z]+[(\s]+[-+\d.]\S*?[,\s]+[-+\d.])"
)
# DS9 hides some of its shapes from other programs behind a comment sign.
_HIDDEN_SHAPE = re.compile(rf"\s*+#\s*+[-+]?(?:composite|{'|'.join(_NO_AREA[2:])})\(")
_EMPTY_VALUE = re.compile(r"(?:^|,)\s*+,|,\s*+$")
_DIVISIONS = re.compile(r"\bn\s*=\s*\d+")


class Statement(NamedTuple):
    """A line, or its part between semicolons. A line of comment has no ``text``."""

    where: str
    text: str
    comment: str
    is_hidden_shape: bool = False  # the comment is one of DS9's shapes without area


class Call(NamedTuple):
    """One shape as it is written, with the operators that stand before it."""

    where: str
    operator: str
    name: str
    words: list[str]
    is_first: bool  # of its statement, and no operator ended the one before
    #: The dialect's rules: the frame and unit of bare numbers, the axes and the edges.
    style: shapes.Shape
    is_negated: bool

    @property
    def intersects(self) -> bool:
        return "&" in self.operator or "*" in self.operator


def statements(text: str, name: str) -> Iterator[Statement]:
    """Split lower-case text into statements."""
    for number, line in enumerate(text.split("\n"), start=1):
        where = f"{name}, line {number}"
        if line.lstrip().startswith("#") and not _HIDDEN_SHAPE.match(line):
            yield Statement(where, "", line.lstrip()[1:])
            continue
        in_comment = False
        for part in re.split(r";|\\n", _LABEL.sub(" ", line)):
            # After a #, a semicolon counts only if a frame or a shape follows it.
            if in_comment and not _FRAME_OR_SHAPE.match(part):
                continue
            statement, mark, comment = part.partition("#")
            in_comment = bool(mark)
            is_hidden_shape = bool(_HIDDEN_SHAPE.match(part))
            if (statement := statement.strip()) or is_hidden_shape:
                yield Statement(where, statement, comment, is_hidden_shape)
            if mark and statement.isalnum():  # a frame has no properties, only remarks
                break


class CallReader:
    """Finds the shapes of a file's statements, in turn."""

    def __init__(self, name: str) -> None:
        self._name, self._count = name, 0
        self._pending = ""  # the operators that ended the last statement

    def read(self, statement: Statement, style: shapes.Shape) -> list[Call]:
        """Return the shapes of one statement, under their full names."""
        text, position = _POINT_STYLE.sub("point", statement.text), 0
        calls: list[Call] = []
        while match := _CALL.match(text, position):
            position = match.end()
            if match["name"] == "composite":  # its members have their own places
                continue
            self._count += 1
            shapes.check_count(self._count, self._name)
            values = match["enclosed"] or match["bare"] or ""
            name = _FULL_NAMES.get(match["name"], match["name"])
            # The label of text(x,y,{label}) has been blanked.
            if name not in _NO_AREA and _EMPTY_VALUE.search(values):
                raise InputError(f"{statement.where}: a value is empty; fill it in")
            words = _DIVISIONS.sub(" ", values).replace(",", " ").split()
            operator = self._pending + "".join(match["operator"].split())
            is_first, where = not (calls or self._pending), statement.where
            negated = "-" in operator or "!" in operator
            calls.append(Call(where, operator, name, words, is_first, style, negated))
            self._pending = ""
        rest = text[position:].strip()
        if rest.strip("|&*+") and rest != "-":
            raise InputError(
                f"{statement.where}: {rest[:40]!r} is not DS9 or CIAO region syntax; "
                "write shapes as in circle(x,y,radius)"
            )
        self._pending += rest
        return calls


def without_ring_cores(calls: Iterable[Call]) -> list[Call]:
    """Drop the core of an annulus that is written as ``a`` and then ``b & !a``.

    That is how SAOimage and PROS spell elliptical and box annuli, whose core is empty.
    """
    calls = list(calls)
    triples = zip(calls, calls[1:], calls[2:], strict=False)
    cores = {
        index
        for index, (core, outer, inner) in enumerate(triples)
        if inner.operator == "&!"
        and core.name == outer.name == inner.name in ("ellipse", "box")
        and core.operator == outer.operator == ""
        and core.words == inner.words
        and core.words[:2] == outer.words[:2]
    }
    return [call for index, call in enumerate(calls) if index not in cores]


def shapes_less_holes(calls: Iterable[Call]) -> shapes.Terms:
    """Return the positive shapes less the negated ones; ``&`` intersects shapes."""
    products: list[shapes.Factors] = []
    for call in without_ring_cores(calls):
        if not (call.intersects and products):
            products.append([])
        products[-1].append((call.is_negated, call_area(call)))
    return shapes.holes_last(map(shapes.make_term, products))


def call_area(call: Call) -> shapes.Area | None:
    """Build a shape; None if it has no area."""
    if call.name in _NO_AREA:
        return None
    style = call.style
    if style.ds9_name == "pie" and len(call.words) == 4:
        raise InputError(
            f"{call.where}: programs disagree on where the angles of a pie with no "
            "radii start; write it as a panda or a sector"
        )
    name, points, sizes, angles = _sort_arguments(call.name, call.words, call.where)
    frame, x, y = parse_positions(points, style.frame, call.where)
    unit, lengths = parse_sizes(sizes, style.unit, call.where)
    if style.ds9_name and unit == "physical" and name not in ("circle", "annulus"):
        lengths = [abs(n) for n in lengths]  # DS9 negates them on a mirrored axis
    at = replace(style, where=call.where, frame=frame, x=x, y=y, unit=unit)
    turns = parse_angles(angles, call.where)
    if name == "rectangle" and turns[0]:
        at = _before_turning(at, turns[0])
    return shapes.make_area(name, at, lengths + turns)


def _before_turning(at: shapes.Shape, angle: float) -> shapes.Shape:
    """Turn a rectangle's corners back, as CFITSIO's text gives them after the turn."""
    if shapes.system_of(at.frame) == "sky" or not math.isfinite(angle):
        raise InputError(f"{at.where}: the rectangle cannot be turned; write a box")
    one, other = map(complex, at.x, at.y)
    centre, half = (one + other) / 2, (other - one) / 2
    half *= cmath.rect(1, -math.radians(angle))
    corners = centre - half, centre + half
    return replace(at, x=[c.real for c in corners], y=[c.imag for c in corners])


def _sort_arguments(
    name: str, words: list[str], where: str
) -> tuple[str, list[str], list[str], list[str]]:
    """Return a shape's proper name, and its positions, sizes and angles."""
    centre, rest = words[:2], words[2:]
    match name, len(words):
        case "field", 0:
            return name, [], [], []
        case "polygon", count if count % 2 == 0:
            return name, words, [], []
        case "rectangle", 4 | 5:
            return name, words[:4], [], words[4:] or ["0"]
        case "circle" | "annulus", _:
            return name, centre, rest, []
        case "ellipse" | "box" | "diamond", count:
            *sizes, angle = (rest or ["0"]) if count % 2 else [*rest, "0"]
            return name, centre, sizes, [angle]
        case "pie" | "sector", 4 | 6 as count:
            return "pie" if count == 6 else "sector", centre, rest[:-2], rest[-2:]
        case "elliptannulus" | "boxannulus", 8:
            return name, centre, rest[:4], rest[4:]
        case "panda", 8:
            return name, centre, rest[3:5], rest[:2]
        case "epanda" | "bpanda", 10 | 11:
            return name, centre, rest[3:7], (rest[8:] or ["0"]) + rest[:2]
    fault = shapes.wrong_arguments if name in _NAMES else shapes.unknown_shape
    raise fault(where, name)

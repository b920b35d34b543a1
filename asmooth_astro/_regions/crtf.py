"""Region text in CASA's format, CRTF."""

import re

from .._errors import InputError
from . import shapes
from .values import parse_angles, parse_positions, parse_sizes

_FRAMES = {
    "image": "pixel",
    "icrs": "icrs",
    "j2000": "fk5",
    "fk5": "fk5",
    "b1950": "fk4",
    "fk4": "fk4",
    "galactic": "galactic",
    "supergal": "supergalactic",
    "ecliptic": "barycentricmeanecliptic",
}
_NO_AREA = {"line", "polyline", "vector", "text", "symbol", "point"}
_COORD = re.compile(r"""\bcoord\s*=\s*["']?(\w+)""")
_LABEL = re.compile(r"""\blabel\s*=\s*(?:"[^"]*"|'[^']*')""")
_LINE = re.compile(r"([+-]?)\s*(ann\s+)?([a-z]+)\s*(\[[^=#]*\])?")


def is_crtf(text: str) -> bool:
    """Tell CRTF by its first line, or else by its double brackets."""
    pattern = r"\A\s*#crtf|^[-+ \t]*+[a-z]+[ \t]*\[[ \t]*\["
    return bool(re.search(pattern, text, re.MULTILINE))


def parse_crtf(text: str, name: str) -> shapes.Reading:
    """Parse CRTF regions, which are added and subtracted in the order given."""
    terms: shapes.Terms = []
    frame = "wcs"
    for number, line in enumerate(text.split("\n"), start=1):
        line, where = line.strip(), f"{name}, line {number}"
        if line.startswith("global"):
            frame = _frame(line, frame, where)
        elif line and not line.startswith("#"):
            match = _LINE.match(line)
            if not match or not (match[4] or match[3] in _NO_AREA):
                raise InputError(
                    f"{where}: {line[:40]!r} is not CRTF; "
                    "write shapes as in circle[[x, y], radius]"
                )
            sign, annotation, shape, values = match.groups()
            area = None
            if not annotation and shape not in _NO_AREA:
                if re.search(r"[,[]\s*+[,\]]", values):
                    raise InputError(f"{where}: a value is empty; fill it in")
                words = re.findall(r"[^][,]+", "".join(values.split()))
                area = _area(shape, words, _frame(line, frame, where), where)
            terms.append(shapes.make_term([(sign == "-", area)]))
    usable = [term for term in terms if term]
    if not usable or usable[0].area or not any(term.area for term in usable):
        return shapes.Reading(terms)
    return shapes.Reading(
        shapes.leading_holes_last(terms),
        terms,
        "it begins with a negative shape, which CASA ignores but was cut from the "
        "shapes after it; put it last, or leave it out",
    )


def _frame(line: str, default: str, where: str) -> str:
    match = _COORD.search(_LABEL.sub("", line))
    if match and match[1] not in _FRAMES:
        raise InputError(
            f"{where}: {match[1][:40]!r} coordinates cannot be used; "
            "save the regions in ICRS, J2000, B1950 or GALACTIC"
        )
    return _FRAMES[match[1]] if match else default


def _area(name: str, words: list[str], frame: str, where: str) -> shapes.Area | None:
    centre, rest, count = words[:2], words[2:], len(words)
    angles: list[str]
    match name:
        case "circle" | "annulus":
            points, sizes, angles = centre, rest, []
        case "poly" if count % 2 == 0:
            name, points, sizes, angles = "polygon", words, [], []
        case "box" if count == 4:
            # Its sides follow the axes of its own frame, whatever the image's are.
            x0, y0, x1, y1 = words
            name, sizes, angles = "polygon", [], []
            points = [x0, y0, x1, y0, x1, y1, x0, y1]
        case "centerbox" if count == 4:
            name, points, sizes, angles = "box", centre, rest, ["0"]
        case "rotbox" if count == 5:
            name, points, sizes, angles = "box", centre, rest[:2], rest[2:]
        case "ellipse" if count == 5:
            # The major axis comes first, and points north at an angle of 0.
            points, sizes, angles = centre, rest[1::-1], rest[2:]
        case _:
            is_known = name in ("poly", "box", "centerbox", "rotbox", "ellipse")
            fault = shapes.wrong_arguments if is_known else shapes.unknown_shape
            raise fault(where, name)
    if any(":" in latitude for latitude in points[1::2]):
        raise InputError(
            f"{where}: colons mean hours in CRTF; write a latitude as dd.mm.ss.s"
        )
    if frame == "pixel":  # the regions package labels these pixels as degrees
        points, sizes = ([w.removesuffix("deg") for w in ws] for ws in (points, sizes))
    # A longitude with colons is in hours in every frame.
    points = [re.sub(r":(\d+):", r"h\1m", word) for word in points]
    north = frame if shapes.system_of(frame) == "sky" else "wcs"
    frame, x, y = parse_positions(points, frame, where, origin=0, sky=north)
    unit, lengths = parse_sizes(sizes, shapes.system_of(frame), where)
    axes = "sky" if unit == "sky" else shapes.system_of(frame)
    at = shapes.Shape(where, frame, x, y, unit, axes, closed=True, north=north)
    if name == "annulus" and len(lengths) == 2:  # its hole is a circle, edge and all
        hole, whole = (shapes.make_area("circle", at, [r]) for r in sorted(lengths))
        return shapes.Compound("minus", [whole, hole]) if whole and hole else whole
    return shapes.make_area(name, at, lengths + parse_angles(angles, where))

"""The other formats in which DS9 saves regions: PROS, SAOtng and XML."""

import re
from xml.etree import ElementTree

from .._errors import InputError
from .ds9 import FRAMES, ds9_style, other_frame, parse_ds9
from .shapes import Reading, Shape, check_count, system_of
from .syntax import Call, CallReader, shapes_less_holes, statements

_FRAMES = {name: FRAMES[name] for name in FRAMES.keys() - {"image", "fk4", "fk5"}}
_FRAMES["logical"] = "pixel"
_LOGICAL = re.compile(r"(?m)^[ \t]*logical[ \t]*(?:[;#]|$)")
# In PROS, each line has a frame and a shape, with no brackets, commas or bare degrees.
_START = rf"physical; -?[a-z]+ |(?:{'|'.join(_FRAMES)}); -?[a-z]+ [-+\d.]++[d:]"
_LAYOUT = re.compile(rf"(?:(?:(?:{_START})[^(),;#\n]*+)?(?:#[^\n]*+)?(?:\n|\Z))*+")
# What DS9 writes only for PROS: rings, or a latitude and arcseconds to its own digits.
_SAVED = re.compile(r"""\s& !|(?:\.\d{7}d|:\d\d\.\d{3}) \d+\.\d{3}"(?!\S)""")
_FORMAT = r"[ \t]*format[ \t]*:[ \t]*(pixels|degrees|hms)\b[ \t]*(?:\((\w+)\))?"
_SUFFIXES = {"arcsec": '"', "arcmin": "'", "deg": "d", "rad": "r"}


def is_pros(text: str) -> bool:
    """Tell whether the text is laid out as PROS regions are. DS9's can be, too."""
    may_be = ";" in text and "region file format" not in text
    return bool(_LOGICAL.search(text) or (may_be and _LAYOUT.fullmatch(text)))


def parse_pros(text: str, name: str) -> Reading:
    """Parse PROS regions, whose angles and plain sizes are the image's own."""
    style, reader = Shape(""), CallReader(name)
    calls = []
    for statement in statements(text, name):
        if statement.text in _FRAMES:
            style = Shape("", _FRAMES[statement.text])
        else:
            calls += reader.read(statement, style)
    terms = shapes_less_holes(calls)
    if _LOGICAL.search(text) or _SAVED.search(text):
        return Reading(terms)
    return Reading(
        parse_ds9(text, name).terms,
        terms,
        "it was read as DS9's format, but could be that of PROS, whose sizes and "
        "angles differ; save it in DS9's format, or put brackets around the values",
    )


def is_saotng(text: str) -> bool:
    """Tell SAOtng's format by the comment that names its coordinates."""
    return bool(re.search(rf"(?m)^[ \t]*#{_FORMAT}", text))


def parse_saotng(text: str, name: str) -> Reading:
    """Parse SAOtng regions. Their pixels are the image's, even if called physical."""
    style, reader = Shape(""), CallReader(name)
    calls = []
    for statement in statements(text, name):
        if not statement.text and (match := re.match(_FORMAT, statement.comment)):
            frame = "image" if match[1] == "pixels" else match[2] or "fk5"
            if frame not in FRAMES:
                raise InputError(
                    f"{statement.where}: SAOtng's {frame[:40]!r} coordinates cannot "
                    "be used; save the regions in image or sky coordinates"
                )
            style = Shape("", FRAMES[frame])
        # The format has no intersections.
        calls += [call._replace(operator="") for call in reader.read(statement, style)]
    return Reading(shapes_less_holes(calls))


def is_votable(text: str) -> bool:
    """Tell XML by its first character."""
    return text.lstrip().startswith("<")


def parse_votable(text: str, name: str) -> Reading:
    """Parse DS9's XML regions, which mean what they do in its own format."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{name} is not whole XML ({error}); save it again") from None
    table = root.find(".//{*}TABLE")
    found = [] if table is None else table.findall("{*}FIELD")
    fields = {field.get("name", "").lower(): field for field in found}
    frame = fields["x"].get("ref", "").lower() if "x" in fields else None
    if table is None or "shape" not in fields or frame not in FRAMES:
        raise InputError(
            f"{name} is XML but not DS9's table of shapes in image, physical or sky "
            "coordinates; save the regions in DS9's own format"
        )
    suffixes = {key: _SUFFIXES.get(f.get("unit", ""), "") for key, f in fields.items()}
    rows = table.findall(".//{*}TR")
    check_count(len(rows), name)
    calls = []
    for number, row in enumerate(rows, start=1):
        cells = {
            key: [
                word if ":" in word else word + suffixes[key]
                for word in (cell.text or "").lower().split()
            ]
            for key, cell in zip(fields, row, strict=False)
        }
        shape, words = _spelt_out(cells)
        where, style = f"{name}, row {number}", ds9_style(shape, FRAMES[frame], True)
        tile = "".join(cells.get("tile", []))
        if tile not in ("", "0", "1") and system_of(FRAMES[frame]) != "sky":
            raise other_frame(where, f"tile {tile[:9]}")
        negated = cells.get("include") in (["0"], ["f"], ["false"])
        calls.append(Call(where, "", shape, words, True, style, negated))
    return Reading(shapes_less_holes(calls))


def _spelt_out(cells: dict[str, list[str]]) -> tuple[str, list[str]]:
    """Return the name and values that a row has in DS9's own format."""
    x, y, xs, ys, r, r2, radii, radii2, angle, angles = (
        cells.get(key, [])
        for key in ("x", "y", "xv", "yv", "r", "r2", "rv", "rv2", "ang", "angv")
    )
    shape = "".join(cells.get("shape", []))
    if shape == "polygon":
        return shape, _in_pairs(xs, ys)
    if shape.endswith("panda"):
        inner, outer = radii[:1] + radii2[:1], radii[-1:] + radii2[-1:]
        wedge = angles[:1] + angles[-1:]
        return shape, [*x, *y, *wedge, "1", *inner, *outer, "1", *angle]
    sizes = r + r2 + (_in_pairs(radii, radii2) if radii2 else radii)
    return shape.removesuffix("annulus") or shape, x + y + sizes + angle


def _in_pairs(first: list[str], second: list[str]) -> list[str]:
    return [word for pair in zip(first, second, strict=False) for word in pair]

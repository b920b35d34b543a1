"""Region text in DS9's own format, read as DS9 draws it."""

import re
from dataclasses import replace

from .._errors import InputError
from .shapes import Reading, Shape, Terms, system_of
from .syntax import CallReader, shapes_less_holes, statements

#: DS9's names of coordinate systems, and ours.
FRAMES = {
    "image": "pixel",
    "physical": "physical",
    "icrs": "icrs",
    "fk5": "fk5",
    "j2000": "fk5",
    "fk4": "fk4",
    "b1950": "fk4",
    "galactic": "galactic",
    "ecliptic": "ecliptic",
}
_OTHER_FRAME = re.compile(r"linear|amplifier|detector|wcs[a-z0]")
_TILE = re.compile(r"\s*tile\s+(\d+)\s*")
_OTHER_WCS = re.compile(r"\bwcs\s*=\s*(wcs[a-z0])")
_OLD_FRAME = re.compile(rf"\bcoordsys\s*=\s*({'|'.join(FRAMES)})\b")
_SIGNS = re.compile(
    rf"(?:^|;)[ \t]*(?:global\b|(?:wcs|{'|'.join(FRAMES)})[ \t]*(?:[;#]|$))"
    rf"|(?:^|;)[ \t]*(?:{_OTHER_FRAME.pattern}|tile \d+)[ \t]*(?:[;#]|$)"
    r"|^#[ \t]*region file format:[ \t]*ds9",
    re.MULTILINE,
)
_INCLUDE = re.compile(r"\binclude\s*=\s*(\w+)")
_COMPOSITE = re.compile(r"\s*([-+]?)composite\(")
_SAVED = "region file format: ds9 version"


def is_ds9(text: str) -> bool:
    """Tell DS9's format by its first line, or by a line that only DS9 writes."""
    return bool(_SIGNS.search(text))


def parse_ds9(text: str, name: str) -> Reading:
    """Parse DS9 regions, which mean the positive shapes minus the negative ones.

    DS9's ecliptic is of the date of the observation, and other programs' of J2000.
    """
    if "ecliptic" not in text or _SAVED in text:
        return Reading(_terms(text, name, FRAMES))
    terms = _terms(text, name, FRAMES | {"ecliptic": "barycentricmeanecliptic"})
    if "astropy/regions" in text:
        return Reading(terms)
    return Reading(
        terms,
        _terms(text, name, FRAMES),
        "its ecliptic coordinates were taken to be of J2000, but DS9 would take them "
        "to be of this image's date; give the regions in fk5 or icrs",
    )


def _terms(text: str, name: str, frames: dict[str, str]) -> Terms:
    frame, sky, default, tile = "physical", "equatorial", True, "1"
    reader, calls, is_drawn = CallReader(name), [], _SAVED in text
    is_hole, is_new = False, False  # of the composite that is being read
    text = re.sub(r"(?m)^[ \t]*#[ \t]*(?=[-+]?circle3d\()", "", text)
    for statement in statements(text, name):
        if match := _COMPOSITE.match(statement.text or statement.comment):
            is_hole, is_new = not _is_included(statement.comment, match[1] != "-"), True
            statement = statement._replace(text=statement.text.lstrip("+-"))
        elif statement.is_hidden_shape:  # a label can be a member, and the last one
            is_hole = is_new = is_hole and "||" in statement.comment
        if statement.text in FRAMES:
            frame = frames[statement.text]
            sky = frame if system_of(frame) == "sky" else sky
        elif statement.text == "wcs":  # not the image's own frame, but the last named
            frame = sky
        elif match := _TILE.fullmatch(statement.text or statement.comment):
            tile = match[1]
        elif _OTHER_FRAME.fullmatch(statement.text):
            raise other_frame(statement.where, statement.text)
        elif statement.text.startswith("global"):
            line = f"{statement.text} {statement.comment}"  # a colour can have a #
            if match := _OTHER_WCS.search(line):
                raise other_frame(statement.where, match[1])
            if match := _OLD_FRAME.search(line):
                frame = frames[match[1]]
            default = _is_included(line, default)
        else:
            for call in reader.read(statement, Shape("")):
                if tile != "1" and system_of(frame) != "sky":  # another CCD's pixels
                    raise other_frame(call.where, f"tile {tile[:9]}")
                signed = not call.is_negated and (default or call.operator == "+")
                # Bars join the members of a composite.
                is_hole, is_new = is_hole and (is_new or "|" in call.operator), False
                include = _is_included(statement.comment, signed) and not is_hole
                style = ds9_style(call.name, frame, is_drawn)
                negated = "!" in call.operator or not include
                calls.append(call._replace(style=style, is_negated=negated))
    return shapes_less_holes(calls)


def ds9_style(name: str, frame: str, is_drawn: bool) -> Shape:
    """Return DS9's rules for a shape; ``is_drawn`` says that DS9 saved the file."""
    # DS9 measures angles on the image's axes even among physical coordinates.
    unit = system_of(frame)
    axes, north = ("sky", frame) if unit == "sky" else ("pixel", None)
    style = Shape("", frame, unit=unit, axes=axes, north=north)
    return replace(style, ds9_name=name, is_drawn=is_drawn)


def _is_included(properties: str, default: bool) -> bool:
    """Tell what a shape's properties say of ``include``."""
    match = _INCLUDE.search(properties)
    return not re.fullmatch(r"0+|no?|off|false", match[1]) if match else default


def other_frame(where: str, frame: str) -> InputError:
    """Return the error for coordinates that are not this image's."""
    return InputError(
        f"{where}: {frame!r} coordinates cannot be used; save the regions in sky "
        "coordinates, or in the image or physical ones of this image alone"
    )

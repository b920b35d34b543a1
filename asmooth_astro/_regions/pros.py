"""Region text in the format of IRAF's PROS, as DS9 saves it."""

import re

from .ds9 import FRAMES, parse_ds9
from .shapes import Shape
from .syntax import CallReader, shapes_less_holes, statements
from .terms import Reading

_FRAMES = {name: FRAMES[name] for name in FRAMES.keys() - {"image", "fk4", "fk5"}}
_FRAMES["logical"] = "pixel"
_LOGICAL = re.compile(r"(?m)^[ \t]*logical[ \t]*(?:[;#]|$)")
# In PROS, each line has a frame and a shape, with no brackets, commas or bare degrees.
_START = rf"physical; -?[a-z]+ |(?:{'|'.join(_FRAMES)}); -?[a-z]+ [-+\d.]++[d:]"
_LAYOUT = re.compile(rf"(?:(?:(?:{_START})[^(),;#\n]*+)?(?:#[^\n]*+)?(?:\n|\Z))*+")
# What DS9 writes only for PROS: rings, or a latitude and arcseconds to its own digits.
_SAVED = re.compile(r"""\s& !|(?:\.\d{7}d|:\d\d\.\d{3}) \d+\.\d{3}"(?!\S)""")


def is_pros(text: str) -> bool:
    """Tell whether the text is laid out as PROS regions are. DS9's can be, too."""
    if "region file format" in text or ";" not in text:
        return bool(_LOGICAL.search(text))
    return bool(_LOGICAL.search(text) or _LAYOUT.fullmatch(text))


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

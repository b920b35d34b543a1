"""Region text in SAOtng's format, whose sizes and angles are the image's own."""

import re

from .._errors import InputError
from .ds9 import FRAMES
from .shapes import Shape
from .syntax import CallReader, shapes_less_holes, statements
from .terms import Reading

_FORMAT = r"[ \t]*format[ \t]*:[ \t]*(pixels|degrees|hms)\b[ \t]*(?:\((\w+)\))?"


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

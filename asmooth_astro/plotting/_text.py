"""Text on a figure: what users and headers supply, and numbers."""

import math
import textwrap
import unicodedata
from typing import Any

from ._backend import matplotlib

#: Text properties under which "$" and "_" are only characters.
LITERAL = {"parse_math": False, "usetex": False}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def printable(text: object, longest: int) -> str:
    """Return a user's text as one short line of characters that the font has."""
    fonts = matplotlib("font_manager")
    families = fonts.FontProperties().get_family()
    faces = [
        fonts.get_font(fonts.findfont(fonts.FontProperties(family=[family])))
        for family in families
    ]
    line = " ".join(unicodedata.normalize("NFC", str(text)).split())
    line = line if len(line) <= longest else line[: longest - 3] + "..."
    return "".join(
        c if c.isprintable() and any(f.get_char_index(ord(c)) for f in faces) else "?"
        for c in line
    )


def common_power(values: Any, like: Any = None) -> tuple[str, list[str]]:
    """Factor a power of ten out of some numbers, if that makes them shorter.

    Return the power as text, which may be empty, and each number divided by it. The
    power is chosen for the numbers in ``like``, if those are given.
    """
    sizes = [abs(value) for value in (values if like is None else like) if value] or [1]
    power = 0
    if min(sizes) < 0.00099 or max(sizes) >= 1e5:
        power = math.floor(math.log10(min(sizes)) + 1e-9)
    texts = [f"{value / 10.0**power:.10g}".replace("-", "−") for value in values]
    return f"10{str(power).translate(_SUPERSCRIPTS)}" if power else "", texts


def text_length(text: str, size: float) -> float:
    """Return the length in inches of a line of text, whose size is in points."""
    font = matplotlib("font_manager").FontProperties(size=size)
    measure = matplotlib("textpath").text_to_path.get_text_width_height_descent
    return max(measure(text, font, ismath=False)[0], 1) / 72


def wrapped(text: str, size: float, length: float) -> str:
    """Break text into lines of about that many inches."""
    share = length / text_length(text, size)
    return text if share >= 1 else textwrap.fill(text, max(int(share * len(text)), 20))

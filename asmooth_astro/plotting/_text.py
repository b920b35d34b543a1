"""Text on a figure: what users and headers supply, and numbers."""

import math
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
    """Return a power of ten that keeps numbers short, or no text, and them over it.

    ``like`` is other numbers, whose power to use.
    """
    sizes = [abs(value) for value in (values if like is None else like) if value] or [1]
    power = 0
    if min(sizes) < 0.00099 or max(sizes) >= 1e5:
        power = math.floor(math.log10(min(sizes)) + 1e-9)
    texts = [f"{value / 10.0**power:.10g}" for value in values]
    return f"10{str(power).translate(_SUPERSCRIPTS)}" if power else "", texts

"""Text on a figure: what users and headers supply, and numbers."""

import math
import textwrap
import unicodedata
from typing import Any

from .._errors import InputError
from .._parameters import flag
from ._backend import matplotlib

#: Text properties under which "$" and "_" are only characters.
LITERAL = {"parse_math": False, "usetex": False}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class MathText(str):
    """Text whose parts between dollar signs the user has asked to have typeset."""


def typed_text(text: object, name: str, mathtext: Any, longest: int = 200) -> str:
    """Return text that the user typed; as `MathText` if it has formulae to typeset."""
    line = printable(text, longest)
    if not (flag(mathtext, "mathtext") and "$" in line):
        return line
    if (line.count("$") - line.count(r"\$")) % 2:
        raise InputError(
            rf"{name} has a $ without its partner; close the formula, or write \$ for "
            "a dollar sign"
        )
    try:
        text_length(MathText(line), 10)
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(
            f"{name} is not valid mathtext ({cause}); mend it, or leave mathtext off"
        ) from None
    return MathText(line)


def text_style(text: str) -> dict[str, bool]:
    """Return the properties with which matplotlib is to draw some text."""
    return LITERAL | {"parse_math": isinstance(text, MathText)}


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


def object_name(meta: Any) -> str:
    """Return the ``OBJECT`` of a header as a title; empty if there is none."""
    return printable(meta.get("OBJECT") or "", 36)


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
    return max(measure(text, font, ismath=isinstance(text, MathText))[0], 1) / 72


def wrapped(text: str, size: float, length: float) -> str:
    """Break text into lines of about that many inches, unless it holds a formula."""
    if isinstance(text, MathText):
        return text
    share = length / text_length(text, size)
    return text if share >= 1 else textwrap.fill(text, max(int(share * len(text)), 20))

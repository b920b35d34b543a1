"""Positions, sizes and angles as region files spell them."""

import math
import re

from .._errors import InputError
from .shapes import system_of

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)(\D*)")
_SEXAGESIMAL = re.compile(r"([+-]?)(\d{1,3})([:hd.])(\d\d?)[:m.](\d\d?(?:\.\d*)?)s?")
_DEGREES = {
    **dict.fromkeys(["d", "deg"], 1.0),
    **dict.fromkeys(["r", "rad"], math.degrees(1)),
    **dict.fromkeys(["'", "arcmin"], 1 / 60),
    **dict.fromkeys(['"', "''", "arcsec"], 1 / 3600),
}
_PIXELS = {"i": "pixel", "pix": "pixel", "p": "physical"}
_NOT_EQUATORIAL = {"galactic", "supergalactic", "ecliptic", "barycentricmeanecliptic"}


def parse_positions(
    words: list[str], frame: str, where: str, origin: int = 1, sky: str = "equatorial"
) -> tuple[str, list[float], list[float]]:
    """Return the frame, x and y of some points, whose units can overrule the frame.

    Pixels count from ``origin``, and degrees among them are in the frame ``sky``.
    """
    values = []
    for index, word in enumerate(words):
        if match := _SEXAGESIMAL.fullmatch(word):
            sign, whole, mark, minutes, seconds = match.groups()
            if max(int(minutes), float(seconds)) > 60:
                raise InputError(f"{where}: {word!r} has a part above 60; mend it")
            value = int(whole) + int(minutes) / 60 + float(seconds) / 3600
            right_ascension = index % 2 == 0 and frame not in _NOT_EQUATORIAL
            if mark == "h" or (mark == ":" and right_ascension):
                value *= 15
            values.append((-value if sign == "-" else value, "sky"))
        else:
            values.append(_parse(word, system_of(frame), where))
    system = _common({system for _, system in values}, system_of(frame), where)
    if system != system_of(frame):
        frame = sky if system == "sky" else system
    numbers = [value - origin * (frame == "pixel") for value, _ in values]
    return frame, numbers[::2], numbers[1::2]


def parse_sizes(words: list[str], default: str, where: str) -> tuple[str, list[float]]:
    """Return the unit of some sizes, and their values."""
    values = [_parse(word, default, where) for word in words]
    unit = _common({unit for value, unit in values if value}, default, where)
    return unit, [value for value, _ in values]


def parse_angles(words: list[str], where: str) -> list[float]:
    """Return some angles in degrees."""
    unit, angles = parse_sizes(words, "sky", where)
    if unit != "sky":
        raise InputError(f"{where}: an angle is in pixels; give it in degrees")
    return angles


def _parse(word: str, default: str, where: str) -> tuple[float, str]:
    if match := _NUMBER.fullmatch(word):
        value, suffix = float(match[1]), match[2]
        if suffix in _DEGREES:
            return value * _DEGREES[suffix], "sky"
        if suffix in _PIXELS or not suffix:
            return value, _PIXELS.get(suffix, default)
    raise InputError(f"{where}: {word[:40]!r} is not a number in a known unit; mend it")


def _common(systems: set[str], default: str, where: str) -> str:
    if len(systems) > 1:
        raise InputError(
            f"{where}: {' and '.join(sorted(systems))} units are mixed within "
            "a position or a size; use one kind"
        )
    return systems.pop() if systems else default

"""What the brackets after a file's name say (ahelp dmfiltering and dmbinning)."""

import math
import re
from typing import NamedTuple

from ..._errors import InputError
from ..._events.selection import Ranges, parse_number, parse_range

PHYSICAL, LOGICAL = ("x", "y"), ("#1", "#2")
_PAIRS = {"sky": PHYSICAL, "(x,y)": PHYSICAL, "(#1,#2)": LOGICAL}
_REGION_FILE = re.compile(r"region\s*\(((?:[^()]|\([^()]*\))*)\)", re.I)
_FUNCTION = re.compile(r"\b(region|bounds|mask)\s*\(", re.I)
_DIRECTIVE = re.compile(r"(filter|exclude|bin)\s+(.*)", re.I | re.S)


class Region(NamedTuple):
    """The positions in some shapes, which are written out or are in a file."""

    axes: tuple[str, str]
    text: str
    is_file: bool


class Filter(NamedTuple):
    """One bracket: it keeps, or excludes, what meets all of its conditions."""

    conditions: list[Ranges | Region]
    excludes: bool


class Axis(NamedTuple):
    """The bins along an axis. An end that is left out is infinite."""

    low: float = -math.inf
    high: float = math.inf
    step: float = 1
    n_bins: int | None = None  # in place of the step


class Binning(NamedTuple):
    """The bins along both axes."""

    names: tuple[str, str]
    axes: tuple[Axis, Axis]


def split_outside(text: str, mark: str) -> list[str]:
    """Split at each mark that is in no bracket or parenthesis."""
    parts, depth, start = [], 0, 0
    for index, letter in enumerate(text):
        depth += (letter in "([") - (letter in ")]")
        if letter == mark and not depth:
            parts.append(text[start:index])
            start = index + 1
    return [*parts, text[start:]]


def parse_bracket(text: str) -> Filter | Binning:
    """Parse the inside of a bracket; an error gives only the cause and the way out."""
    word, rest = "filter", text.strip()
    if match := _DIRECTIVE.fullmatch(rest):
        word, rest = match[1].lower(), match[2]
    items = [item.strip() for item in split_outside(rest, ",")]
    if word == "bin":
        return _binning(items)
    if all(re.fullmatch(r"[-+\d.eE\s]*:[-+\d.eE\s]*", item) for item in items):
        if len(items) != 2:
            raise InputError("a section needs two ranges, as in [100:200,50:150]")
        items = [f"{axis}={item}" for axis, item in zip(LOGICAL, items, strict=True)]
    return Filter(_conditions(items), word == "exclude")


def _unsupported(what: str = "it") -> InputError:
    return InputError(f"{what} is not supported; filter the file with dmcopy first")


def _named(item: str) -> tuple[str, str, str]:
    name, sign, value = item.partition("=")
    return re.sub(r"\s*([(),])\s*", r"\1", name.strip().lower()), sign, value.strip()


def _conditions(items: list[str]) -> list[Ranges | Region]:
    conditions: list[Ranges | Region] = []
    for item in items:
        name, sign, value = _named(item)
        if "||" in item:
            raise _unsupported("||")
        if not sign and conditions and isinstance(conditions[-1], Ranges):
            conditions[-1].ranges.append(parse_range(item))
        elif sign and name in _PAIRS:
            conditions.append(_region(_PAIRS[name], value))
        elif sign and re.fullmatch(r"\w+|#[12]", name) and not value[:1].isalpha():
            conditions.append(Ranges(name, [parse_range(value)]))
        elif sign and re.fullmatch(r"[#\w]+|\(.*\)", name):
            raise _unsupported(f"a filter on {name}")
        else:
            raise _unsupported()
    return conditions


def _region(axes: tuple[str, str], text: str) -> Region:
    if match := _REGION_FILE.fullmatch(text):
        if not (name := match[1].strip().strip("'\"")):
            raise InputError("region() names no file; put one in the parentheses")
        return Region(axes, name, True)
    if match := _FUNCTION.search(text):
        is_region = match[1].lower() == "region"
        raise _unsupported(f"{match[1]}()" + " joined to other shapes" * is_region)
    if "(" not in text:
        raise InputError("it has no shape; write circle(x,y,radius) or region(file)")
    return Region(axes, text, False)


def _binning(items: list[str]) -> Binning:
    if any(";" in item for item in items):
        raise _unsupported("binning with weights")
    names, _, values = zip(*map(_named, items), strict=True)
    if len(names) == 1 and names[0] in _PAIRS:
        return Binning(_PAIRS[names[0]], (_axis(values[0]),) * 2)
    if len(names) == 1 and re.fullmatch(r"[\d.]+", items[0]):
        return Binning(PHYSICAL, (_axis(items[0]),) * 2)
    for pair in PHYSICAL, LOGICAL:
        if names == pair:
            return Binning(pair, (_axis(values[0]), _axis(values[1])))
    raise _unsupported("binning on anything but sky, or x and then y,")


def _axis(text: str) -> Axis:
    """Parse ``low:high:step``, ``low:high`` or ``step``; ``#n`` asks for n bins."""
    parts = text.split(":")
    if len(parts) > 3:
        raise InputError(f"{text!r} is not a binning; write low:high:step")
    low, high = parse_range(":".join(parts[:2])) if len(parts) > 1 else Axis()[:2]
    last = "" if len(parts) == 2 else parts[-1].strip()
    if re.fullmatch(r"#0*[1-9][0-9]{0,8}", last):
        return Axis(low, high, n_bins=int(last[1:]))
    if last.startswith("#") or not 1e-9 < (step := parse_number(last, 1)) < 1e12:
        raise InputError(f"{last!r} is no step; give a positive one, or # and a count")
    return Axis(low, high, step)

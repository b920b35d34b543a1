"""From the text of an argument to its value."""

import os
import re
from argparse import ArgumentTypeError
from pathlib import Path
from typing import Any

from astropy import units as u

from .._errors import InputError
from .._events.selection import parse_where
from .._events.table import is_event_file
from .._io.fits_reader import is_result_file
from .._io.fits_writer import check_fits_name
from .._io.paths import split_path
from .._units import known_unit, parse_unit

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_SIZE = "neither a number of pixels nor an angle such as 2arcsec"
_MARKS = {'"': "arcsec", "'": "arcmin"}
_ENERGIES = {
    str(x).lower(): x for x in (u.eV, u.keV, u.MeV, u.GeV, u.TeV, u.PeV, u.chan)
}
PACKED = (".gz", ".bz2", ".xz", ".fz")
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".ps", ".tif", ".tiff")


class InputFile(str):
    """The name of a file to read, which may end in an HDU."""

    @property
    def path(self) -> Path:
        """The file alone."""
        return split_path(self)[0]

    @property
    def stem(self) -> str:
        """``a`` for ``folder/a.fits.gz[SCI]``."""
        return split_suffix(self.path.name)[0]


class OutputFile(str):
    """The name of a file to write."""


def split_suffix(name: str) -> tuple[str, str]:
    """Split a name into its stem and its suffix, such as ``.fits.gz``."""
    suffixes = Path(name).suffixes
    is_packed = len(suffixes) > 1 and suffixes[-1].lower() in PACKED
    ending = "".join(suffixes[-2:] if is_packed else suffixes[-1:])
    return (name.removesuffix(ending), ending) if name.endswith(ending) else (name, "")


def kind_of(name: str) -> str:
    """Say what a file holds: "result", "events", "image", "regions" or "other"."""
    try:
        path = InputFile(name).path
        if not path.is_file():  # a pipe can be read only once
            return "other"
        if path.suffix.lower() in (".reg", ".crtf"):
            return "regions"
        if is_event_file(name):
            return "events"
        return "result" if is_result_file(path) else "image"
    except (InputError, OSError):
        return "other"


def input_file(text: str) -> InputFile:
    """Parse the name of a file to read."""
    return InputFile(not_empty(text))


def output_file(text: str) -> OutputFile:
    """Parse the name of a file to write."""
    if text.endswith(("/", os.sep)):
        raise ArgumentTypeError(f"output {text} is a folder; give a file name")
    # Other FITS tools give these a meaning, and never make a file of that name.
    if text == "-":
        raise ArgumentTypeError("standard output cannot be written; give a file name")
    if text.startswith("!"):
        raise ArgumentTypeError(
            f"the ! of {text} does not replace a file here; leave it out, and allow "
            "overwriting (--overwrite, or clobber=yes)"
        )
    if text.endswith("]") and "[" in text:
        raise ArgumentTypeError(
            f"the option {text[text.rindex('[') :]} is not supported in an output; "
            "give a plain file name"
        )
    return OutputFile(not_empty(text))


def fits_output(text: str) -> OutputFile:
    """Parse the name of a FITS file to write."""
    if Path(text).suffix.lower() in _PICTURES:
        raise ArgumentTypeError(
            f"{text} is named like a picture but would be a FITS file; end it in "
            ".fits (--plot draws a picture)"
        )
    try:
        check_fits_name(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None
    return output_file(text)


def not_empty(text: str) -> str:
    """Refuse an empty name, which usually comes from an unset shell variable."""
    if not text:
        raise ArgumentTypeError("the name is empty")
    return text


def number(text: str) -> float:
    """Parse a finite number."""
    if not re.fullmatch(_NUMBER, text.strip()) or abs(float(text)) > 1e300:
        raise ArgumentTypeError(f"{text!r} is not a finite number")
    return float(text)


def number_or_auto(text: str) -> float | None:
    """Parse a number; None stands for "auto"."""
    return None if text == "auto" else number(text)


def positive_integer(text: str) -> int:
    """Parse a whole number above 0."""
    if not re.fullmatch(r"[0-9]{1,9}", text.strip()) or not int(text):
        raise ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def fraction(text: str) -> float:
    """Parse a number from 0 to 1."""
    if not 0 <= number(text) <= 1:
        raise ArgumentTypeError(f"{text!r} is not between 0 and 1")
    return float(text)


def file_or_number(text: str) -> InputFile | float:
    """Parse one number for all pixels, or the name of a map."""
    is_file = os.path.isfile(text)  # noqa: PTH113 (Path's raises on a very long name)
    if not re.fullmatch(_NUMBER, text):
        if not is_file and re.fullmatch(r"[-+]?\d[\d\s.,']*", text):
            raise ArgumentTypeError(
                f"{text} is neither a file nor a plain number; write one as 1250.5"
            )
        return input_file(text)
    if is_file:
        raise ArgumentTypeError(
            f"{text} is both a number and a file; write ./{text} for the file, or "
            f"+{text} for the number"
        )
    return number(text)


def deviation(text: str) -> InputFile | float | str:
    """Parse a standard deviation: a number, a map, or "sky" if no file is so named."""
    return text if text == "sky" and not Path(text).is_file() else file_or_number(text)


def unit(text: str) -> u.UnitBase:
    """Parse a unit that astropy knows."""
    known = known_unit(text.strip())
    if known is None or not known.bases or u.S in known.bases:  # S is the siemens
        raise ArgumentTypeError(f"{text!r} is not a unit such as s, ks or 'cm2 s'")
    return known


def size(text: str, wanted: str = _SIZE) -> float | u.Quantity:
    """Parse a number of pixels, or an angle such as ``2arcsec``."""
    if match := re.fullmatch(rf"({_NUMBER})\s*([A-Za-z]*|['\"])", text.strip()):
        value, unit = number(match[1]), parse_unit(_MARKS.get(match[2], match[2]))
        if not match[2] or unit == u.pix:
            return value
        if unit.is_equivalent(u.deg):
            return value * unit
    raise ArgumentTypeError(f"{text!r} is {wanted}")


def length(text: str) -> u.Quantity:
    """Parse a length on the page or in space, with its unit."""
    if match := re.fullmatch(r"(.*[\d.])\s*(mm|cm|in|inch|pc|kpc|Mpc)", text.strip()):
        unit = u.imperial.inch if match[2].startswith("in") else u.Unit(match[2])
        return number(match[1]) * unit
    raise ArgumentTypeError(f"{text!r} is not a length with a unit, such as 180mm")


def bar_length(text: str) -> float | u.Quantity:
    """Parse the length of a scale bar."""
    wanted = f"{_SIZE}, nor a distance such as 10kpc"
    return length(text) if text.endswith("pc") else size(text, wanted)


def coordinate(text: str) -> str | float | u.Quantity:
    """Parse a number, pixels or an angle; what is sexagesimal stays text."""
    if re.fullmatch(r"[-+]?\d+[:hd ]\d[\d.:ms ]*", text.strip()):
        return text.strip()
    value = size(text, "not a coordinate such as 15:01:11.3, 225.297 or 100pix")
    return value * u.pix if text[-1].isalpha() and isinstance(value, float) else value


def band(text: str) -> u.Quantity:
    """Parse ``LOW:HIGH``, each in keV or with its own unit."""
    end = rf"({_NUMBER}) *({'|'.join(_ENERGIES)})?"
    if match := re.fullmatch(f"{end}:{end}", text.strip(), re.I):
        low, high = (_ENERGIES[(name or "kev").lower()] for name in match.group(2, 4))
        if match[2] is None and high != u.keV:  # 1:10TeV would start at 1 keV
            raise ArgumentTypeError(
                f"{text!r} has a unit only on its upper end; give both theirs, as in "
                f"{match[1]}{high}:{match[3]}{high}"
            )
        if low.is_equivalent(high):
            ends = u.Quantity([number(match[1]) * low, number(match[3]) * high])
            if 0 <= ends.value[0] <= ends.value[1]:
                return ends
    raise ArgumentTypeError(
        f"{text!r} is not LOW:HIGH in keV or with units, such as 0.5:2 or 1TeV:10TeV"
    )


def condition(text: str) -> str:
    """Check a condition on a column, such as ``GRADE=0,2:4``."""
    try:
        parse_where([text])
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None
    return text


def positive_number(text: str) -> float:
    """Parse a number above 0."""
    if not number(text) > 0:
        raise ArgumentTypeError(f"{text!r} is not above 0")
    return float(text)


def listed(value: Any) -> list[Any]:
    """Return the values of an argument that may hold none, one or several."""
    return value if isinstance(value, list) else [] if value is None else [value]

"""Reading a region file, whose format is told by its content."""

import re
from pathlib import Path

from .._errors import InputError
from .._io.paths import PathLike, split_path
from .._io.text import read_text
from . import ds9_exports
from .ciao import parse_ciao
from .crtf import is_crtf, parse_crtf
from .ds9 import is_ds9, parse_ds9
from .shapes import Reading, check_count
from .tables import read_region_table

# Text with no sign of any of these is CIAO's.
_DIALECTS = (
    (is_crtf, parse_crtf),
    (ds9_exports.is_pros, ds9_exports.parse_pros),
    (is_ds9, parse_ds9),
    (ds9_exports.is_saotng, ds9_exports.parse_saotng),
)
# Plain, gzip, bzip2 and xz.
_FITS_STARTS = (b"SIMPLE  =", b"\x1f\x8b", b"BZh", b"\xfd7zXZ")
_TYPESET = {
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"),
    **dict.fromkeys("\u2032\u2018\u2019", "'"),
    **dict.fromkeys("\u2033\u201c\u201d", '"'),
    **dict.fromkeys("\u00a0\u2009\u202f\u3000", " "),
    "\u200b": "",
    "\u00b0": "d",
}
# A spreadsheet quotes a cell that holds a comma or the sign for arcseconds, and pads
# short rows with empty cells.
_QUOTED_CELL = re.compile(r'(?m)(?<![^,\t\n])"((?:[^"\n]|"")*+)"(?=[,;\t]|$)')
_PADDING = re.compile(r"(?m)(?<![,\t ])[,\t ]++$")


def read_regions(path: PathLike) -> Reading:
    """Read a region file in any dialect; ``file[NAME]`` picks a FITS extension."""
    file, hdu = split_path(path)
    if _is_fits(file):
        return read_region_table(file, hdu)
    text = read_text(file)
    if hdu is not None:
        raise InputError(f"{file} is text and has no extensions; leave out [{hdu}]")
    if ds9_exports.is_votable(text):
        return ds9_exports.parse_votable(text, str(file))
    # Counting the lines that open a bracket refuses most huge files at once.
    check_count(len(re.findall(r"(?m)^[^#=([\n]*+[([]", text)), str(file))
    text = as_typed(text).lower()
    parse = next((parse for is_it, parse in _DIALECTS if is_it(text)), parse_ciao)
    return parse(text, str(file))


def _is_fits(file: Path) -> bool:
    try:
        if not file.is_file():  # a pipe can be read only once
            return False
        with file.open("rb") as stream:
            return stream.read(9).startswith(_FITS_STARTS)
    except OSError:
        return False  # read_text says why


def as_typed(text: str) -> str:
    """Return the text with plain signs, less a spreadsheet's quotes and padding."""
    if not text.isascii():
        text = text.translate(str.maketrans(_TYPESET))
    text = _QUOTED_CELL.sub(lambda cell: cell[1].replace('""', '"'), text)
    return _PADDING.sub("", text)

"""Reading a region file, whose format is told by its content."""

import re
from pathlib import Path

from .._errors import InputError
from .._io.paths import PathLike, split_path
from .._io.text import read_text
from .ciao import parse_ciao
from .crtf import is_crtf, parse_crtf
from .ds9 import is_ds9, parse_ds9
from .editors import as_typed
from .pros import is_pros, parse_pros
from .saotng import is_saotng, parse_saotng
from .shapes import check_count
from .tables import read_region_table
from .terms import Reading
from .votable import is_votable, parse_votable

# Text with no sign of any of these is CIAO's.
_DIALECTS = (
    (is_crtf, parse_crtf),
    (is_pros, parse_pros),
    (is_ds9, parse_ds9),
    (is_saotng, parse_saotng),
)
# Plain, gzip, bzip2 and xz.
_FITS_STARTS = (b"SIMPLE  =", b"\x1f\x8b", b"BZh", b"\xfd7zXZ")


def read_regions(path: PathLike) -> Reading:
    """Read a region file in any dialect; ``file[NAME]`` picks a FITS extension."""
    file, hdu = split_path(path)
    if _is_fits(file):
        return read_region_table(file, hdu)
    text = read_text(file)
    if hdu is not None:
        raise InputError(f"{file} is text and has no extensions; leave out [{hdu}]")
    if is_votable(text):
        return parse_votable(text, str(file))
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

"""Telling a file's image from its placeholders, companions and other snapshots."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from astropy.io import fits

from .._errors import warn
from .._types import HDU
from . import keywords
from .table_columns import column_numbers

# The names of extensions that describe an image, and are not another look at the sky.
_COMPANION = re.compile(
    r"(?<![A-Z])(ERR|UNC|SIG|STD|RMS|NOISE|I?VAR|INVVAR|STAT|WHT|WEIGHT|WGT|DQ|QUAL"
    r"|FLAG|MASK|BPM|EXPMAP|BKG|BACK|PSF|CTX|COV|SAMP|AREA|D2IM|WCSDV)"
)
_WHEN = ("EXPOSURE", "EXPTIME", "DATE-OBS", "TSTART", "MJD-OBS")
_MOST_NAMED, _PLACEHOLDER_PIXELS = 8, 100


def is_placeholder(hdu: HDU, hdulist: fits.HDUList) -> bool:
    """Whether an image is a few pixels that only fill the place before an event list.

    HAWC's lists have one. An image that was binned from sky pixels has keywords.
    """
    is_tiny = hdu is hdulist[0] and math.prod(hdu.shape) <= _PLACEHOLDER_PIXELS
    if not is_tiny or "CTYPE1" in hdu.header or "EVENTS" not in hdulist:
        return False
    has_sky_pixels = "X" in column_numbers(hdulist["EVENTS"].header)
    return not (has_sky_pixels and keywords.description(hdu.header))


def mention_snapshots(
    chosen: HDU, arrays: Iterable[HDU], hdulist: fits.HDUList, file: Path
) -> None:
    """Warn that a file has other snapshots or chips than the one read by default."""
    others = [hdu for hdu in arrays if hdu is not chosen and _is_like(hdu, chosen)]
    if not others:
        return

    def label(hdu: HDU) -> str:
        namesakes = [one.ver for one in hdulist if one.name == hdu.name]
        if not hdu.name or namesakes.count(hdu.ver) > 1:
            return f"[{hdulist.index(hdu)}]"
        return f"[{hdu.name},{hdu.ver}]" if len(namesakes) > 1 else f"[{hdu.name}]"

    named = ", ".join(map(label, others[:_MOST_NAMED]))
    if len(others) > _MOST_NAMED:
        named += f" and {len(others) - _MOST_NAMED} more"
    warn(
        f"only {label(chosen)} of {file} is read, but it also holds {named}; name one, "
        f'as in "{file.name}{label(others[0])}", or list several to add their counts'
    )


def _is_like(hdu: HDU, chosen: HDU) -> bool:
    """Whether an image is named like the chosen one, or was taken at another time."""
    if _COMPANION.search(hdu.name) and not _COMPANION.search(chosen.name):
        return False
    names = hdu.name, chosen.name
    stems = {re.sub(r"\d+|[_ -][A-Z]$|^PRIMARY$", "", name) for name in names}
    if len(stems) == 1 and (hdu.name or hdu.shape == chosen.shape):
        return True
    own, other = (keywords.readable_copy(one.header) for one in (hdu, chosen))
    return any(key in own and key in other and own[key] != other[key] for key in _WHEN)

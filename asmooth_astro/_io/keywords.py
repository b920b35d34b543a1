"""What each keyword of a header is about: layout, coordinates or description."""

import re
from collections.abc import Callable, Container, Iterable, Sequence
from copy import copy
from functools import lru_cache

from astropy.io import fits

from .._errors import warn
from .._wcs.reading import is_year

_SHAPE = re.compile(r"SIMPLE|BITPIX|NAXIS\d*|EXTEND")
_N_AXES = re.compile(r"NAXIS|WCSAXES[A-Z]?|WCSDIM")
_STORAGE = re.compile(
    r"XTENSION|NEXTEND|[PG]COUNT|GROUPS|BLOCKED|INHERIT|EXT(NAME|VER|LEVEL)|CHECKSUM"
    r"|DATASUM|BSCALE|BZERO|BLANK|DATAM(IN|AX)|TFIELDS|THEAP|P(TYPE|SCAL|ZERO)\d+"
    # The keywords of table columns.
    r"|T(TYPE|FORM|UNIT|NULL|SCAL|ZERO|DISP|DIM|BCOL|[LD]M(IN|AX)|DBIN|COMM|UCD"
    r"|C(TYP?|UNI?|RVL?|DLT|DE|RPX?|ROT|NAM?|RD|SY)|WCS|RPOS)\d+[A-Z]?"
    r"|T(PC?|CD?|PV|V|PS|S)\d+_\d+[A-Z]?|(LONP|LATP|EQUI|RADE)\d+[A-Z]?"
)
_KIND = re.compile(r"HDU(NAME|VERS?\d?|CLAS.|DOC)")

# The last group of these four is the letter of an alternate system.
_AXIS = re.compile(
    r"(NAXIS|CTYPE|CUNIT|CRVAL|CDELT|CRPIX|CROTA|CNAME|CRDER|CSYER|WCSTY|LTV)"
    r"(\d+)([A-Z]?)"
)
_MATRIX = re.compile(r"(PC|CD|LTM)(\d+(?=_)|\d{3})_?(\d+)([A-Z]?)")
_PARAMETER = re.compile(r"(PV|PS)(\d+)(_\d+([A-Z]?))")
_WHOLE_SYSTEM = re.compile(
    r"(WCSAXES|WCSNAME|LONPOLE|LATPOLE|(?:RADESYS|EQUINOX)(?=.))([A-Z]?)"
)
_PHYSICAL = re.compile(r"LTV\d+|LTM\d+_\d+|M(TYPE|FORM)\d+")
_DISTORTION = re.compile(
    r"WCSDIM|WAT\d_\d+|AXISCORR|[AB]P?_(ORDER|DMAX|\d+_\d+)"
    r"|(C[PQ](DIS|ERR)|D[PQ]|D2IM)\d.*|D2IM[A-Z]+\d?"
    # A plate solution of the Digitized Sky Survey. WCSLIB can crash on part of one.
    r"|AMD[XY]\d+|PPO\d|CNPIX\d|[XY]PIXELSZ|PLT(RA[HMS]|DEC(SN|[DMS]))"
)
_DURATION = re.compile(r"EXPOSUR.*|EXPTIME|LIVE?TIM.*|ONTIME.*|TELAPSE|DEADC")
FRAME_KEYWORDS = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH")
COMMENTARY = ("", "COMMENT", "HISTORY")


def is_shape(keyword: str) -> bool:
    """Whether a keyword is one of those that begin a primary header."""
    return bool(_SHAPE.fullmatch(keyword))


def is_storage(keyword: str) -> bool:
    """Whether a keyword tells how its own HDU is stored, and so is wrong in a copy."""
    return bool(_STORAGE.fullmatch(keyword))


@lru_cache(4096)
def coordinate_system(keyword: str) -> str | None:
    """The system that a keyword helps to define, if any.

    That is "" for the main one, the letter of an alternate one, or "physical".
    """
    if is_shape(keyword):
        return None
    if _PHYSICAL.fullmatch(keyword):
        return "physical"
    for pattern in (_AXIS, _MATRIX, _PARAMETER, _WHOLE_SYSTEM):
        if match := pattern.fullmatch(keyword):
            return match.groups()[-1]
    return "" if _DISTORTION.fullmatch(keyword) else None


def coordinate_systems(header: fits.Header) -> list[str]:
    """Return the letters of the systems whose axes a header defines; "" is the main."""
    axes = (key for key in header if re.match(r"C(TYPE|RPIX|RVAL|DELT|D)\d", key))
    return sorted({name for name in map(coordinate_system, axes) if name is not None})


def is_coordinate(keyword: str) -> bool:
    """Whether a keyword ties an image's pixels to world or physical coordinates."""
    return coordinate_system(keyword) is not None


def is_geometry(keyword: str) -> bool:
    """Whether a keyword gives an image's shape, its coordinates or their frame."""
    return is_shape(keyword) or is_coordinate(keyword) or keyword in FRAME_KEYWORDS


def remove(
    header: fits.Header, unwanted: Container[str] | Callable[[str], object]
) -> None:
    """Remove every card whose keyword is among those unwanted, or passes that test."""
    for index, keyword in reversed(list(enumerate(header))):
        if unwanted(keyword) if callable(unwanted) else keyword in unwanted:
            del header[index]


def keep_shared(header: fits.Header, others: Sequence[fits.Header]) -> None:
    """Remove what stops being true of an observation when others are added to it."""
    keys = {key for key in header if not is_geometry(key)} - {*COMMENTARY, "BUNIT"}
    for other in others:
        stale = {k for k in keys if _DURATION.fullmatch(k) or other.get(k) != header[k]}
        remove(header, stale)
        keys -= stale


def readable_copy(header: fits.Header) -> fits.Header:
    """A copy in which every value can be read: bad cards are mended or dropped."""
    cards = []
    for card in map(copy, header.cards):
        try:
            card.verify("silentfix+ignore")
            if card.keyword not in COMMENTARY:
                card.value  # noqa: B018 (parsing it is the test)
        except (fits.VerifyError, ValueError):
            continue
        cards.append(card)
    return fits.Header(cards)


def description(header: fits.Header) -> fits.Header:
    """A copy without the cards that give the HDU's kind, shape and storage."""
    header = readable_copy(header)
    remove(header, lambda key: is_shape(key) or is_storage(key) or _KIND.fullmatch(key))
    return header


def inherit(header: fits.Header, primary: fits.Header) -> None:
    """Add what the primary header says of the observation and an extension lacks."""
    # An empty primary HDU can only be describing the extensions' data.
    shares_unit = primary.get("NAXIS") == 0
    inherits = header.get("INHERIT")
    shares_wcs = shares_unit and "CTYPE1" not in header
    skipped = {*COMMENTARY, *header}
    if not shares_unit:
        skipped.add("BUNIT")
    has_own_axes = str(header.get("CTYPE1"))[:4] in ("RA--", "DEC-", "ELON", "ELAT")
    has_frame = any(key in header for key in FRAME_KEYWORDS)
    if has_frame or (has_own_axes and inherits is False):
        skipped.update(FRAME_KEYWORDS)
    elif has_own_axes and inherits is None:
        _doubt_frame(description(primary))
    for card in description(primary).cards:
        is_shared = shares_wcs or not is_coordinate(card.keyword)
        if is_shared and card.keyword not in skipped:
            header.append(card, end=True)


def _doubt_frame(primary: fits.Header) -> None:
    """Warn that an extension inherits an unusual frame, which other programs ignore."""
    system = str(primary.get("RADESYS", primary.get("RADECSYS"))).strip().upper()
    year = primary.get("EQUINOX", primary.get("EPOCH"))
    is_dated = is_year(year) and year != 2000
    if system != "ICRS" and (is_dated or system.startswith("FK4")):
        frame = f"the equinox {year:g}" if is_dated else system
        warn(
            f"the extension states no sky frame, so it takes {frame} from the primary "
            "header, which other programs may not; give it a RADESYS or an EQUINOX"
        )


def doubt_slant(header: fits.Header, axes: tuple[int, ...], name: str) -> None:
    """Warn of ``PC`` or ``CD`` terms that tie these 1-based axes to a dropped one."""
    for term in filter(None, map(_MATRIX.fullmatch, header)):
        key, row, column, system = term.group(0, 2, 3, 4)
        if not system and int(row) in axes and int(column) not in axes and header[key]:
            warn(
                f"{key} of {name} ties its coordinates to a further axis, and is left "
                "out; check them, and fold that term into CRPIX if it matters"
            )


def keep_axes(cards: Iterable[fits.Card], axes: tuple[int, ...]) -> fits.Header:
    """The header of an image that keeps only these two 1-based axes, as 1 and 2."""
    kept = []
    for card in cards:
        keyword = _renumbered(card.keyword, axes)
        if _N_AXES.fullmatch(card.keyword):
            kept.append(fits.Card(keyword, 2, card.comment))
        elif keyword == card.keyword:
            kept.append(card)
        elif keyword is not None:
            kept.append(fits.Card(keyword, card.value, card.comment))
    return fits.Header(kept)


@lru_cache(4096)
def _renumbered(keyword: str, axes: tuple[int, ...]) -> str | None:
    """The keyword with its axes renumbered, or None if one of them is dropped."""
    new = {old: i for i, old in enumerate(axes, 1)}
    if match := _MATRIX.fullmatch(keyword):
        i, j = new.get(int(match[2])), new.get(int(match[3]))
        return f"{match[1]}{i}_{j}{match[4]}" if i and j else None
    if match := _AXIS.fullmatch(keyword) or _PARAMETER.fullmatch(keyword):
        i = new.get(int(match[2]))
        return f"{match[1]}{i}{match[3]}" if i else None
    return keyword

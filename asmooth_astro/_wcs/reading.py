"""Reading a WCS from a header that is less than perfect."""

import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TypeGuard

from astropy.io import fits
from astropy.wcs import WCS

from .._errors import warn

_WCS_SIGNS = ("CTYPE1", "CTYPE2", "CRVAL1", "CDELT1", "CD1_1", "PLTRAH")
_LOOKUP_KEYWORD = re.compile(
    r"(CPDIS|CPERR|DP|D2IM(DIS|ERR)?)\d(\..*)?|D2IM(ERR|EXT)|AXISCORR"
)
_LOCK = threading.RLock()
# PC and CD matrices count as the same if they differ by less than this share.
_SAME_MATRIX = 1e-4
_ANGLE = re.compile(
    r"(deg)(?:ree)?s?|(arcmin)(?:ute)?s?|(arcsec)(?:ond)?s?|(rad)(?:ian)?s?"
)
_NUMERIC_KEYWORD = re.compile(
    r"(CRVAL|CRPIX|CDELT|CROTA|(CD|PC|PV)\d_\d?)\d[A-Z]?|(LON|LAT)POLE[A-Z]?"
    r"|EQUINOX|EPOCH|LTV\d|LTM\d_\d|[AB]P?_\d_\d"
)
_TEXT = re.compile(r"(CTYPE\d|CUNIT\d|RADESYS)[A-Z]?|RADECSYS")
_NUMBER = re.compile(r" *[BJ]?([-+]?(?:\d+\.?\d*|\.\d+)(?:[ED][-+]?\d\d?)?)")
_FORTRAN = re.compile(r"(.{8}= *[-+\d.]+)D")


@contextmanager
def quiet_astropy() -> Iterator[None]:
    """Silence astropy's remarks on imperfect headers, for one thread at a time.

    Neither Python's warning filters nor WCSLIB may be used by two threads at once.
    """
    with _LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"astropy\.(io\.fits|wcs)")
        yield


def table_keywords(header: fits.Header) -> set[str]:
    """The keywords that refer to distortion tables in other HDUs."""
    kinds = [*header["CPDIS?"].values(), *header["D2IMDIS?"].values()]
    if "lookup" not in [str(kind).lower() for kind in kinds]:
        return set()
    return set(filter(_LOOKUP_KEYWORD.fullmatch, header))


def respell(header: fits.Header) -> None:
    """Put in standard form what WCSLIB would misread, such as a unit ``degree``."""
    with quiet_astropy():
        for index, card in enumerate(list(header.cards)):
            with suppress(fits.VerifyError):
                if (mended := _respelt(card)) is not card:
                    del header[index]
                    header.insert(index, mended, useblanks=False)
        _drop_overruled(header)
    for key in ("CUNIT1", "CUNIT2"):
        match = _ANGLE.fullmatch(str(header.get(key)).strip().lower())
        if match and header[key] != (standard := "".join(match.groups(""))):
            header[key] = standard
    for key in ("RADESYS", "RADECSYS"):
        if isinstance(name := header.get(key), str) and name != name.strip().upper():
            header[key] = name.strip().upper()
    with suppress(fits.VerifyError):
        _replace_false_equinox(header)
    if header["PC?_?"] and header["CD?_?"]:  # WCSLIB then obeys PC, and so CDELT
        for key in ("CDELT1", "CDELT2"):
            header.setdefault(key, 1.0)


def is_year(value: object) -> TypeGuard[float]:
    """Whether a card's value can be an equinox; some files give 0 for none."""
    return isinstance(value, int | float) and 1000 < value < 3000


def _replace_false_equinox(header: fits.Header) -> None:
    """Give the default equinox in place of a number that is no year, such as 0."""
    kinds = {str(header.get(key))[:4] for key in ("CTYPE1", "CTYPE2")}
    years = (header.get(key) for key in ("EQUINOX", "EPOCH"))
    year = next((y for y in years if isinstance(y, int | float)), None)
    if kinds & {"RA--", "ELON"} and year is not None and not is_year(year):
        system = str(header.get("RADESYS", header.get("RADECSYS")))
        header["EQUINOX"] = 1950.0 if system.startswith("FK4") else 2000.0


def _respelt(card: fits.Card) -> fits.Card:
    """The card itself, or one whose value WCSLIB reads as astropy does."""
    value = card.value
    # WCSLIB passes over text, and puts its default in the number's place.
    if isinstance(value, str) and _NUMERIC_KEYWORD.fullmatch(card.keyword):
        if match := _NUMBER.fullmatch(value.upper()):
            card.value = float(match[1].replace("D", "E"))
    # It stops at the D of Fortran's exponent, and so takes 1.5D+02 for 1.5.
    elif isinstance(value, float) and (match := _FORTRAN.match(card.image)):
        return fits.Card.fromstring(f"{match[1]}E{card.image[match.end() :]}")
    # It skips blanks in search of a value, and would swallow the next card.
    elif isinstance(value, fits.Undefined) and card.image[8:].rstrip() == "=":
        card.comment = "undefined"
    return card


def _drop_overruled(header: fits.Header) -> None:
    """Keep only the last usable card of a repeated WCS keyword.

    That is the one that WCSLIB obeys, but a ``Header`` reads and changes the first.
    """
    for key, count in Counter(header.keys()).items():
        if count > 1 and (_NUMERIC_KEYWORD.fullmatch(key) or _TEXT.fullmatch(key)):
            kind = str if _TEXT.fullmatch(key) else int | float
            with suppress(fits.VerifyError):
                usable = [n for n in range(count) if isinstance(header[key, n], kind)]
                for n in reversed(range(count)):
                    if usable and n != usable[-1]:
                        del header[key, n]


def _check_reference(header: fits.Header) -> None:
    """Refuse a reference point that WCSLIB would take to be 0."""
    for key in ("CRVAL1", "CRVAL2", "CRPIX1", "CRPIX2"):
        with suppress(fits.VerifyError):
            if isinstance(text := header.get(key), str) and text:
                raise ValueError(f"{key} = {text!r} is not a number")


def _has_two_matrices(wcs: WCS) -> bool:
    """Whether ``PC`` and ``CD`` cards, which the standard forbids together, differ."""
    if not (wcs.wcs.has_pc() and wcs.wcs.has_cd()):
        return False
    obeyed = wcs.wcs.get_cdelt()[:, None] * wcs.wcs.get_pc()
    return bool(abs(obeyed - wcs.wcs.cd).max() > _SAME_MATRIX * abs(obeyed).max())


def wcs_from_header(
    header: fits.Header, hdulist: fits.HDUList | None = None, *, quiet: bool = False
) -> WCS | None:
    """The WCS of the first two axes, or None if there is none that can be used.

    Distortions that are lookup tables are read from ``hdulist``. What is lost gets
    a warning, unless ``quiet``.
    """
    if not any(header.get(key, "") != "" for key in _WCS_SIGNS):
        return None
    wcs, loss = None, None
    with quiet_astropy():
        header = header.copy()
        respell(header)
        if hdulist is None and (tables := table_keywords(header)):
            loss = (
                "the WCS has distortion tables in other HDUs, which are left out; "
                "use read_image on the file to keep them"
            )
            header = fits.Header([c for c in header.cards if c.keyword not in tables])
        try:
            _check_reference(header)
            wcs = WCS(header, hdulist, naxis=2)
            wcs.wcs.set()
            if _has_two_matrices(wcs):
                loss = (
                    "the header's PC and CD matrices disagree, and CD is left out; "
                    "delete the cards of the one that is out of date"
                )
        # WCSLIB reports some bad headers as a MemoryError.
        except (ValueError, KeyError, TypeError, AttributeError, MemoryError) as error:
            cause = str(error).strip().rpartition("\n")[2].rstrip(".")
            wcs = None
            loss = f"the header's WCS cannot be used ({cause}); mend it for sky axes"
    if loss and not quiet:
        warn(loss)
    return wcs

"""FITS headers that stay true to the image they describe."""

import re
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

from .._types import WCSLike
from .._wcs.physical import physical_transform
from .._wcs.reading import quiet_astropy, respell, table_keywords, wcs_from_header
from . import keywords
from .keywords import COMMENTARY, FRAME_KEYWORDS, coordinate_system

#: The values that a card can hold.
CARD_TYPES = (str, int, float, np.number, np.bool_)
# Some frames depend on the date.
_DATES = ("DATE-OBS", "MJD-OBS", "MJDREF")
_STRING_LINE = re.compile(r"(CONTINUE|[^=]*=) *'([^']|'')*+' *(/.*)?")


def clean(header: fits.Header) -> fits.Header:
    """Return a copy for a 2-D image, with no card that is stale, doubled or illegal."""
    cards, seen = [], set()
    with quiet_astropy():
        for card in map(copy, header.cards):
            with suppress(fits.VerifyError, ValueError):
                card.verify("silentfix+exception")
                if card.keyword in COMMENTARY:
                    cards.append(card)
                    continue
                entry = card.keyword, card.value
                if not (entry in seen or keywords.is_storage(card.keyword)):
                    cards.append(_formatted(card))
                    seen.add(entry)
        return keywords.keep_axes(cards, (1, 2))


def _formatted(card: fits.Card) -> fits.Card:
    """Return a card with its final text, in which a long string is split validly."""
    image, width = card.image, fits.Card.length
    if len(image) == width and image.endswith("  "):
        return card
    settled, value = fits.Card.fromstring(image), card.value
    if len(image) == width or not isinstance(value, str) or "'" not in value:
        return settled
    # Astropy can split a doubled quote between two lines, and stops reading a line at
    # a quote that a space or a slash follows.
    lines = [image[start : start + width] for start in range(0, len(image), width)]
    if all(map(_STRING_LINE.fullmatch, lines)) and settled.value == value:
        return settled
    lines = [image[: image.index("'", image.index("=")) + 1]]
    for letter in value:
        if len(lines[-1]) > width - 4 or (letter in " /" and lines[-1].endswith("''")):
            lines[-1] += "&'"
            lines.append("CONTINUE  '")
        lines[-1] += "''" if letter == "'" else letter
    lines[-1] += "&'"
    lines.append(f"CONTINUE  '' / {card.comment}".rstrip(" /"))
    return fits.Card.fromstring("".join(line.ljust(width)[:width] for line in lines))


def entries(header: fits.Header) -> dict[str, Any]:
    """Return the header as a dict, with comments and history as lists of lines."""
    result: dict[str, Any] = {}
    for card in header.cards:
        value = card.value  # read once, as astropy consults its configuration each time
        if card.keyword not in COMMENTARY:
            is_blank = isinstance(value, fits.Undefined)
            result.setdefault(card.keyword, None if is_blank else value)
        elif card.keyword:
            result.setdefault(card.keyword, []).append(value)
    return result


def follow(meta: dict[str, Any], before: dict[str, Any], header: fits.Header) -> None:
    """Copy to ``meta`` the header's changes of shape and WCS since ``before``."""
    spelt = {str(key).upper(): key for key in meta}  # sunpy's keys are in lower case
    for key in filter(keywords.is_geometry, before):
        if key in spelt and key not in header:
            del meta[spelt[key]]
        elif key in spelt and header[key] != before[key]:
            meta[spelt[key]] = header[key]
    if "CTYPE1" in spelt:  # half of a WCS would mislead
        new = (key for key in header if is_main_system(key) and key not in before)
        meta.update({spelt.get(key, key): header[key] for key in new})


def _ascii(text: str) -> str:
    return re.sub(r"[^ -~]", lambda match: ascii(match[0])[1:-1], text)


def put_entries(header: fits.Header, meta: Mapping[Any, Any]) -> None:
    """Add the entries that a card can hold; text outside ASCII is escaped."""
    for key, value in meta.items():
        name = _name(key)
        if name.upper() in COMMENTARY:
            is_list = isinstance(value, list | tuple)
            lines = value if is_list else str(value).splitlines()
            remove_entry(header, key)
            header.extend([(name, _ascii(str(line))) for line in lines], end=True)
            continue
        keys = [keyword.upper() for keyword in header]
        index = keys.index(name.upper()) if name.upper() in keys else None
        card = _card(name, value, "" if index is None else header.comments[index])
        if index is not None:
            remove_entry(header, key)
        if card is not None and index is not None:
            header.insert(index, card, useblanks=False)
        elif card is not None:
            header.append(card)


def remove_entry(header: fits.Header, key: Any) -> None:
    """Remove what `put_entries` made of an entry."""
    name = _name(key).upper()
    keywords.remove(header, lambda keyword: keyword.upper() == name)


def _name(key: Any) -> str:
    name = re.sub(r"(?i)^(hierarch +)+", "", _ascii(str(key)).strip())
    return name.replace("=", "_")


def _card(name: str, value: Any, comment: str) -> fits.Card | None:
    """Return the card of an entry; FITS has none for NaN, arrays or very long names."""
    reserved = name.upper() in ("END", "CONTINUE", "HIERARCH")
    if (
        reserved
        or keywords.is_storage(name.upper())
        or not isinstance(value, CARD_TYPES)
    ):
        return None
    if not re.fullmatch(r"[\w-]{1,8}", name):
        name = f"HIERARCH {name}"
    with suppress(ValueError, fits.VerifyError), quiet_astropy():
        value = _ascii(value) if isinstance(value, str) else value
        card = _formatted(fits.Card(name, value, comment))
        card.verify("exception")
        return card
    return None


def coordinate_cards(header: fits.Header) -> fits.Header:
    """Return the cards of every coordinate system in the header."""
    named, is_coordinate = FRAME_KEYWORDS + _DATES, keywords.is_coordinate
    cards = [c for c in header.cards if c.keyword in named or is_coordinate(c.keyword)]
    return fits.Header(cards, copy=True)


def shift_origin(header: fits.Header, x: float, y: float) -> None:
    """Move every coordinate system to an image that starts at pixel ``(x, y)``."""
    if not (x or y):
        return
    respell(header)
    if physical_transform(header) is None:
        # Without physical coordinates, the uncut image's pixels serve as those.
        keywords.remove(header, lambda key: re.fullmatch(r"LTV\d|LTM\d_\d", key))
        header.update(LTV1=0.0, LTV2=0.0, LTM1_1=1.0, LTM2_2=1.0)
    matrix = header["LTM?_?"]
    has_offset = any(matrix.values()) if matrix else bool(header["LTV?"])
    systems = keywords.coordinate_systems(header)
    for axis, shift in ((1, x), (2, y)):
        origins = [f"CRPIX{axis}{system}" for system in systems]
        for key in [*origins, f"LTV{axis}"] if has_offset else origins:
            if isinstance(header.get(key, 0), int | float):
                header[key] = float(header.get(key, 0) - shift)
        if isinstance(header.get(f"CNPIX{axis}"), int):  # the corner of a plate scan
            header[f"CNPIX{axis}"] += round(shift)


def is_main_system(keyword: str) -> bool:
    """Say whether a keyword belongs to the main WCS, and not to an alternate one."""
    return coordinate_system(keyword) == "" or keyword in FRAME_KEYWORDS


def _origin_shift(header: fits.Header, wcs: WCS) -> np.ndarray | None:
    """Return the shift in pixels from the header's WCS; None if more has changed."""
    # Give WCSLIB only its own cards, since it is slow to skip a thousand others.
    main = fits.Header([card for card in header.cards if is_main_system(card.keyword)])
    old = wcs_from_header(main, quiet=True)
    if old is None:
        return None
    new = wcs.deepcopy()
    new.cpdis1 = new.cpdis2 = new.det2im1 = new.det2im2 = None
    with quiet_astropy():
        new.wcs.set()
        a, b = ((*w.wcs.ctype, w.wcs.radesys, str(w.wcs.equinox)) for w in (old, new))
        if a != b:
            return None
        # Rounding removes the floating-point error of the subtraction.
        shift = (old.wcs.crpix - new.wcs.crpix).round(9)
        points = np.array([[0, 0], [30, 0], [0, 20], [70, 90.0]]) + new.wcs.crpix
        points = np.vstack([points, [[0, 0], [300, 200]]])
        before = old.all_pix2world(points + shift, 0)
        after = new.all_pix2world(points, 0)
    same = np.allclose(before, after, rtol=1e-12, atol=1e-11, equal_nan=True)
    return shift if same else None


def lookup_tables(wcs: WCSLike) -> list[fits.ImageHDU]:
    """Return the extensions that hold a FITS WCS's distortion tables, if it has any."""
    if isinstance(wcs, WCS) and any((wcs.cpdis1, wcs.cpdis2, wcs.det2im1, wcs.det2im2)):
        with quiet_astropy():
            return wcs.to_fits(relax=True)[1:]
    return []


def describes(header: fits.Header, shape: tuple[int, ...]) -> bool:
    """Say whether the header may belong to an image of this shape."""
    sides = header.get("NAXIS2", shape[0]), header.get("NAXIS1", shape[-1])
    return sides == shape


def reconcile(header: fits.Header, wcs: WCSLike, shape: tuple[int, ...]) -> None:
    """Make the header agree with the image's WCS and shape.

    Cutting an ``NDData`` moves its WCS but not its header. Where the header still
    shows by how much, physical coordinates follow; where not, they are dropped.
    The header's own cards are kept whenever they say what the WCS says.
    """
    keywords.remove(header, table_keywords(header))
    shift = _origin_shift(header, wcs) if isinstance(wcs, WCS) else None
    # If the size is unchanged, the image was not cut: its WCS was corrected.
    if shift is not None and not ("NAXIS1" in header and describes(header, shape)):
        shift_origin(header, *shift)
        shift = np.zeros(2)
    elif not describes(header, shape):
        keywords.remove(header, keywords.is_coordinate)
    if isinstance(wcs, WCS) and (shift is None or shift.any() or lookup_tables(wcs)):
        _replace_main_system(header, wcs)
    state_frame(header)
    set_shape(header, shape)


def state_frame(header: fits.Header) -> None:
    """Spell out the frame that the FITS standard gives to equatorial or ecliptic axes.

    Programs differ in their defaults: DS9 takes for B1950 what the standard calls ICRS.
    """
    respell(header)
    kinds = {str(header.get(key, ""))[:4] for key in ("CTYPE1", "CTYPE2")}
    if kinds & {"RA--", "ELON", "GLON", "SLON"}:
        _to_degrees(header)
    if not kinds & {"RA--", "ELON"}:
        return
    years = (header.get(key) for key in ("EQUINOX", "EPOCH"))
    year = next((y for y in years if isinstance(y, int | float)), None)
    # Of the keyword and its older spelling, WCSLIB takes the later card.
    names = [c.value for c in header.cards if c.keyword in ("RADESYS", "RADECSYS")]
    default = "ICRS" if year is None else "FK4" if year < 1984 else "FK5"
    system = next((n for n in names[::-1] if n and isinstance(n, str)), default)
    stated: dict[str, Any] = {"RADESYS": system}
    if "RADECSYS" in header:
        stated["RADECSYS"] = system
    if system.startswith("FK"):
        stated["EQUINOX"] = year or (2000.0 if system == "FK5" else 1950.0)
    header.update({key: new for key, new in stated.items() if header.get(key) != new})


def _to_degrees(header: fits.Header) -> None:
    """Give sky axes in degrees, as the standard asks and as DS9 takes for granted."""
    has_matrix = bool(header["CD?_?"])
    for i in (1, 2):
        if header.get(f"CUNIT{i}") in ("mas", "arcsec", "arcmin", "rad"):
            factor = u.Unit(header[f"CUNIT{i}"]).to(u.deg)
            header[f"CUNIT{i}"] = "deg"
            if not has_matrix:
                header.setdefault(f"CDELT{i}", 1.0)
            for key in (f"CRVAL{i}", f"CDELT{i}", f"CD{i}_1", f"CD{i}_2"):
                if isinstance(header.get(key), int | float):
                    header[key] *= factor


def _replace_main_system(header: fits.Header, wcs: WCS) -> None:
    keywords.remove(header, is_main_system)
    with quiet_astropy():
        cards = wcs.to_fits(relax=True, key=" ")[0].header.copy(strip=True)
    # The standard wants WCSAXES ahead of every other system; it is 2 by default.
    keywords.remove(cards, lambda key: key in ("WCSAXES", *COMMENTARY) or key in header)
    header.extend(cards)


def set_shape(header: fits.Header, shape: tuple[int, ...]) -> None:
    """Update the image's size and type, where the header gives them."""
    for key, value in (("NAXIS1", shape[-1]), ("NAXIS2", shape[0]), ("BITPIX", -64)):
        if key in header:
            header[key] = value

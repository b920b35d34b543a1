"""Units as FITS headers really spell them."""

import re
from contextlib import suppress
from typing import Any

from astropy import units as u
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty

#: For each kind of uncertainty, the power of the data's unit that it is in.
POWERS = {StdDevUncertainty: 1, VarianceUncertainty: 2, InverseVariance: -2}

_NO_UNIT = re.compile(
    r"|primary array|none|n/?a|unknown|undefined|unitless|dimensionless|-+", re.I
)
_WORD = re.compile(r"\be-(?![\d.])|(?<![\d.])[a-z]+|(?<=\d)[a-z]{2,}", re.I)
_DIVISION = re.compile(r"/(?![^()]*\))")
_RAISED = re.compile(r"\(([^()]+)\)\s*(?:\*\*|\^)?\s*\(?([-+]?\d{1,2})\)?")
_RATE_OR_FLUX = re.compile(
    r"/|-\d|\b(per|rate|[ce]ps|[mun]?jy|ergs?|(ab|vega)?mags?|sb|[mu]?k)\b"
    r"|flux|bright|intens|radian|magg|magnit|jansk|kelvin|rayleigh|count.?rate",
    re.I,
)
_SPELLINGS = {
    "count": "counts?|cn?ts?|events?",
    "photon": "photons?|phot|phots|ph",
    "electron": "electrons?|elec|e-?",
    "adu": "adus?",
    "DN": "dns?",
    "s": "seconds?|secs?",
    "ks": "ksec",
    "min": "minutes?",
    "h": "hours?|hrs?",
    "pix": "pixels?|pix|px",
    "arcsec": "arcsec(ond)?s?",
    "arcmin": "arcmin(ute)?s?",
    "deg": "deg(ree)?s?",
    "rad": "rad(ian)?s?",
    "sr": "sr|ster(adian)?s?",
    "cm": "(?-i:CM)",
    "km": "(?-i:KM)",
    "erg": "ergs?",
    "keV": "kev",
    "eV": "ev",
    "Hz": "hz",
    "Angstrom": "angstroms?|ang",
    "Jy": "jy|janskys?",
    "beam": "beam",
    "K": "kelvins?",
    "nanomaggy": "nanomagg(y|ie|ies)",
    "/": "per",
}


class _UnknownUnit(u.IrreducibleUnit):
    """Text that names no known unit.

    Unlike astropy's ``UnrecognizedUnit``, it takes part in arithmetic.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _unknown_unit, (self.name,)


# Astropy compares irreducible units by identity, so each text has one instance.
_UNKNOWN_UNITS: dict[str, _UnknownUnit] = {}


def _unknown_unit(text: str) -> _UnknownUnit:
    return _UNKNOWN_UNITS.setdefault(text, _UnknownUnit([text]))


def parse_unit(text: object) -> u.UnitBase:
    """The unit that a ``BUNIT`` or ``TUNIT`` value means; never an error.

    No unit is ``dimensionless_unscaled``. Unknown text becomes a unit of that name.
    """
    text = text.strip() if isinstance(text, str) else ""
    if _NO_UNIT.fullmatch(text):
        return u.dimensionless_unscaled
    if (unit := known_unit(text)) is not None:
        return unit
    # This is how format_unit writes an unknown unit divided by an exposure.
    name, _, divisor = text.rpartition(" / ")
    if name and isinstance(unit := known_unit(divisor), u.UnitBase):
        return _unknown_unit(name) / unit
    return _unknown_unit(text)


def known_unit(text: str) -> u.UnitBase | None:
    """The unit that some text spells, or None."""
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    # In capitals, only the context tells seconds from siemens and mega from milli.
    respelt = _WORD.sub(_standard_spelling, text.replace("MJY/SR", "MJy/sr"))
    if respelt != text or text.isupper():
        respelt = re.sub(r"(?<=.)\bS\b", "s", respelt)
    # Astropy warns of a second slash, so divide here.
    numerator, *divisors = _DIVISION.split(respelt)
    try:
        unit = _factor(numerator.strip())
        for divisor in divisors:
            unit /= _factor(divisor.strip())
    except (ValueError, TypeError, ArithmeticError):
        return None
    return None if isinstance(unit, u.StructuredUnit) else unit


def _factor(text: str) -> u.UnitBase:
    """Parse a unit; astropy alone cannot raise a bracket to a power."""
    match = _RAISED.fullmatch(text)
    if match and (base := known_unit(match[1])) is not None:
        return base ** int(match[2])
    return u.Unit(text)


def _standard_spelling(word: re.Match[str]) -> str:
    for standard, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, word[0], re.I):
            return standard
    return word[0]


def format_unit(unit: u.UnitBase) -> str:
    """The ``BUNIT`` of a unit, in the FITS standard's spelling where it has one."""
    if not isinstance(unit, u.UnitBase):  # magnitudes
        return unit.to_string()
    if not any(isinstance(base, _UnknownUnit) for base in unit.bases):
        with suppress(ValueError):
            return unit.to_string("fits")
    if parse_unit(unit.to_string()) != unit:
        unit = unit.decompose()  # the name of a user's own unit means nothing in a file
    if unit.scale == 1:
        return unit.to_string()
    # Astropy would round the scale to six digits.
    unscaled = u.CompositeUnit(1, unit.bases, unit.powers)
    return f"{float(unit.scale)!r} {unscaled}".replace(" 1 / ", " / ").strip()


def is_counts(unit: u.UnitBase) -> bool:
    """Whether the unit is counts, photons or electrons, with or without "per pixel"."""
    kinds = (u.count, u.photon, u.electron)
    return any(unit in (kind, kind / u.pix, kind / u.bin) for kind in kinds)


def is_per(unit: u.UnitBase | None, *kinds: u.UnitBase) -> bool:
    """Whether the unit is divided by one of these kinds, such as an energy."""
    parts = zip(getattr(unit, "bases", ()), getattr(unit, "powers", ()), strict=True)
    return any(power < 0 and base.is_equivalent(kinds) for base, power in parts)


def may_be_counts(unit: u.UnitBase) -> bool:
    """Whether the unit says nothing: none, or unknown text unlike a rate or a flux."""
    if isinstance(unit, _UnknownUnit | u.UnrecognizedUnit):
        return not _RATE_OR_FLUX.search(unit.name.replace("_", " "))
    return unit == u.dimensionless_unscaled

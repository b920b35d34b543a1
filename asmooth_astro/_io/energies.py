"""Energy bands: checking one, and putting it in words."""

import re
from collections.abc import Sequence

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._errors import InputError, one_line
from .._types import QuantityLike
from .headers import put_entries

#: The keywords that name the soft and the hard band of a hardness ratio.
BAND_KEYWORDS = "ASMBAND1", "ASMBAND2"
# The HISTORY line in which `record_band` states a band's energies.
_BAND = re.compile(r"(?:events|planes) of ([-+.\de]+) to ([-+.\de]+|inf) (keV|chan)")


def check_band(energy: QuantityLike) -> u.Quantity:
    """A lower and a higher energy, or channel."""
    try:
        band = u.Quantity(energy)
        ends = band.to_value(u.chan if band.unit == u.chan else u.eV)
        if band.shape == (2,) and 0 <= ends[0] <= ends[1]:
            return band
    except (TypeError, ValueError):
        pass
    raise InputError(
        "energy must be a lower and a higher energy with their unit, such as "
        f"[0.5, 2] * u.keV, not {one_line(energy)}"
    )


def describe_band(band: u.Quantity, unit: u.UnitBase | None = None) -> str:
    """A range in words, by default in the unit that suits its upper end."""
    if unit is None and band.unit != u.chan:
        top = band[np.isfinite(band)].to(u.keV).value.max(initial=0)
        unit = (u.keV, u.MeV, u.GeV, u.TeV)[int(np.digitize(top, [1e3, 1e6, 1e9]))]
    low, high = band.to_value(unit)
    return f"{low:.5g} to {high:.5g} {unit or band.unit}"


def record_band(header: fits.Header, band: u.Quantity, source: str) -> None:
    """Say in the history which events or planes an image is made of."""
    unit = band.unit if band.unit == u.chan else u.keV
    low, high = band.to_value(unit)
    header["HISTORY"] = f"{source} of {low:g} to {high:g} {unit}"


def stated_names(headers: Sequence[fits.Header]) -> list[str]:
    """Return the bands' energies or filters; none unless these tell them apart."""
    for names in (
        [_energies(header) for header in headers],
        [str(header.get("FILTER") or "") for header in headers],
    ):
        if all(names) and len(set(names)) == len(names):
            return names
    return []


def _energies(header: fits.Header) -> str:
    if found := _BAND.findall("\n".join(map(str, header.get("HISTORY", ())))):
        low, high, unit = found[-1]
        return describe_band([float(low), float(high)] * u.Unit(unit))
    low, high = header.get("E_MIN"), header.get("E_MAX")
    if isinstance(low, int | float) and isinstance(high, int | float):
        return f"{low:g} to {high:g} {header.get('EUNIT', '')}".strip()
    return ""


def printed_band(name: str) -> str:
    """Write a range of energies with a dash, as figures do."""
    return re.sub(r"(?<=\d) to (?=\d|inf)", "–", name)


def record_both_bands(
    header: fits.Header, soft: fits.Header, hard: fits.Header
) -> None:
    """Name both bands in the header of their ratio, which came from one of them."""
    for key in "E_MIN", "E_MAX", "FILTER":
        if soft.get(key) != hard.get(key):
            header.remove(key, ignore_missing=True, remove_all=True)
    for line in (*soft.get("HISTORY", ()), *hard.get("HISTORY", ())):
        if _BAND.search(line) and line not in list(header.get("HISTORY", ())):
            header["HISTORY"] = line
    names = stated_names([soft, hard])
    put_entries(header, dict(zip(BAND_KEYWORDS, names, strict=False)))

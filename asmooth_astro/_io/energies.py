"""Energy bands: checking one, and putting it in words."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._errors import InputError


def check_band(energy: Any) -> u.Quantity:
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
        f"[0.5, 2] * u.keV, not {' '.join(str(energy).split())}"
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

"""What each mission's columns say of an event's energy."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy import units as u

from .._errors import InputError
from .selection import Ranges


class EnergyColumn(NamedTuple):
    """A column by which a band is picked, and what its values mean."""

    name: str
    unit: u.UnitBase = u.eV
    #: The eV in a channel; None if the values are in ``unit``, whatever their label.
    width: float | None = None
    #: The eV at which channel 0 begins.
    start: float = 0

    def sieve(self, band: u.Quantity) -> Ranges:
        """The values that lie in a band, both ends included."""
        ends = band.to_value(self.unit)
        if self.width is None:
            return Ranges(self.name, [_rounded(ends)])
        # A channel goes where its middle is, so adjacent bands never share one.
        first, end = np.ceil(_rounded((ends - self.start) / self.width - 0.5))
        return Ranges(self.name, [(first, np.nextafter(np.float32(end), -np.inf))])

    def span(self, lowest: float, highest: float) -> u.Quantity:
        """The band that these values of the column stand for."""
        if self.width is None:
            return [lowest, highest] * self.unit
        return (self.start + self.width * np.array([lowest, highest + 1])) * self.unit


#: The columns that lack a unit of energy, by a pattern for ``TELESCOP`` and
#: ``INSTRUME`` in capitals with a space between. The manual repeats this table.
MISSIONS = {
    "CHANDRA|AXAF": EnergyColumn("ENERGY"),
    "XMM": EnergyColumn("PI"),
    "EROSITA": EnergyColumn("PI"),
    # HEASARC's heasarc-tutorials, "Getting started with Swift-XRT".
    "^SWIFT (XRT|$)": EnergyColumn("PI", width=10),
    # The NuSTAR team's nustar-gen-utils, chan_to_energy in nustar_gen/utils.py.
    "^NUSTAR": EnergyColumn("PI", width=40, start=1600),
    # https://heasarc.gsfc.nasa.gov/docs/rosat/faqs/pspc_cal_faq1.html
    "^ROSAT PSPC": EnergyColumn("PI", width=10),
    # Questions and answers on the XIS, as copied at
    # https://experts123.com/q/how-good-is-the-spectral-resolution-of-the-xis.html
    "^SUZAKU XIS": EnergyColumn("PI", width=3.65),
    # The IXPE team's ixpeobssim, ixpeobssim/irf/ebounds.py.
    "^IXPE": EnergyColumn("PI", width=40),
    # HEASARC's heasarc-tutorials, "Getting started" with XRISM-Xtend and -Resolve.
    "^XRISM XTEND": EnergyColumn("PI", width=6),
    "^XRISM RESOLVE": EnergyColumn("PI", width=0.5),
}


def energy_column(
    band: u.Quantity, units: dict[str, u.UnitBase], instrument: str, file: Path
) -> EnergyColumn:
    """The column that picks a band from a table, whose columns have these units."""
    channels = next((name for name in ("PI", "PHA") if name in units), None)
    if band.unit == u.chan:
        if channels:
            return EnergyColumn(channels, u.chan)
        raise InputError(
            f"channels cannot be selected in {file}, which has no PI or PHA column; "
            "give energy with a unit of energy"
        )
    known = next((c for key, c in MISSIONS.items() if re.search(key, instrument)), None)
    for name in ("ENERGY", "SIGNAL", "PI"):  # SIGNAL is the simulator SIXTE's
        if name in units and units[name].is_equivalent(u.eV):
            return EnergyColumn(name, units[name])
        if name in units and known and known.name == name:
            return known
    remedy = "leave energy out"
    if channels:
        remedy = (
            f"select its {channels} channels, as in energy=[50, 199] * u.chan "
            "(--energy 50chan:199chan)"
        )
    raise InputError(
        f"energy cannot be selected in {file}: no ENERGY or PI column is known to hold "
        f"energies for {instrument.strip() or 'a file with no TELESCOP'}; {remedy}"
    )


def _rounded(ends: np.ndarray) -> tuple[float, float]:
    """Undo a conversion's error: 1.001 keV is 1000.9999999999999 eV."""
    low, high = (float(f"{end:.12g}") for end in ends)
    return low, high

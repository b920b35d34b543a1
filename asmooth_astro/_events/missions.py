"""What each mission's columns say of an event's energy."""

import re
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._errors import InputError
from .._units import parse_unit
from .selection import Ranges


class Mission(NamedTuple):
    """A column that lacks a unit of energy, and how it gives one."""

    #: What ``TELESCOP`` and ``INSTRUME`` match, in capitals with a space between.
    pattern: str
    column: str
    #: The eV in a channel; None if the column holds eV, whatever its label says.
    width: float | None = None
    #: The eV at which channel 0 begins.
    start: float = 0


# The manual's table of missions repeats this one.
MISSIONS = (
    Mission("CHANDRA|AXAF", "ENERGY"),
    Mission("XMM", "PI"),
    Mission("EROSITA", "PI"),
    # HEASARC's heasarc-tutorials, "Getting started with Swift-XRT".
    Mission("^SWIFT (XRT|$)", "PI", 10),
    # The NuSTAR team's nustar-gen-utils, chan_to_energy in nustar_gen/utils.py.
    Mission("^NUSTAR", "PI", 40, 1600),
    # https://heasarc.gsfc.nasa.gov/docs/rosat/faqs/pspc_cal_faq1.html
    Mission("^ROSAT PSPC", "PI", 10),
    # Questions and answers on the XIS, as copied at
    # https://experts123.com/q/how-good-is-the-spectral-resolution-of-the-xis.html
    Mission("^SUZAKU XIS", "PI", 3.65),
    # The IXPE team's ixpeobssim, ixpeobssim/irf/ebounds.py.
    Mission("^IXPE", "PI", 40),
    # HEASARC's heasarc-tutorials, "Getting started" with XRISM-Xtend and -Resolve.
    Mission("^XRISM XTEND", "PI", 6),
    Mission("^XRISM RESOLVE", "PI", 0.5),
)


def instrument(header: fits.Header) -> str:
    """The telescope and its instrument, as `Mission.pattern` reads them."""
    names = (str(header.get(key) or "").strip() for key in ("TELESCOP", "INSTRUME"))
    return " ".join(names).upper()


@dataclass(frozen=True)
class Selection:
    """The values of one column that lie in a band, both ends included."""

    column: str
    low: float
    high: float
    unit: u.UnitBase
    mission: Mission | None = None

    @property
    def sieve(self) -> Ranges:
        """The test that the events of the band pass."""
        return Ranges(self.column, [(self.low, self.high)])

    def span(self, lowest: float, highest: float) -> u.Quantity:
        """The band that these values of the column stand for."""
        if self.mission is None or self.mission.width is None:
            return [lowest, highest] * self.unit
        edges = np.array([lowest, highest + 1])
        return (self.mission.start + self.mission.width * edges) * u.eV


def select_band(
    band: u.Quantity, units: dict[str, Any], header: fits.Header, file: Path
) -> Selection:
    """How a band is picked from a table, whose columns have these ``TUNIT`` values."""
    if band.unit == u.chan:
        if column := _channel_column(units):
            return Selection(column, *_rounded(band.value), u.chan)
        raise InputError(
            f"channels cannot be selected in {file}, which has no PI or PHA column; "
            "give energy with a unit of energy"
        )
    name = instrument(header)
    mission = next((one for one in MISSIONS if re.search(one.pattern, name)), None)
    for column in ("ENERGY", "SIGNAL", "PI"):  # SIGNAL is the simulator SIXTE's
        if column not in units:
            continue
        if (unit := parse_unit(units[column])).is_equivalent(u.eV):
            return Selection(column, *_rounded(band.to_value(unit)), unit)
        if mission is None or mission.column != column:
            continue
        ends = band.to_value(u.eV)
        if mission.width is None:
            return Selection(column, *_rounded(ends), u.eV)
        # A channel goes where its middle is, so adjacent bands never share one.
        first, end = np.ceil(_rounded((ends - mission.start) / mission.width - 0.5))
        return Selection(
            column, first, np.nextafter(np.float32(end), -np.inf), u.eV, mission
        )
    remedy = "leave energy out"
    if column := _channel_column(units):
        remedy = (
            f"select its {column} channels, as in energy=[50, 199] * u.chan "
            "(--energy 50chan:199chan)"
        )
    raise InputError(
        f"energy cannot be selected in {file}: no ENERGY or PI column is known to hold "
        f"energies for {name.strip() or 'a file with no TELESCOP'}; {remedy}"
    )


def _channel_column(names: Container[str]) -> str | None:
    return next((name for name in ("PI", "PHA") if name in names), None)


def _rounded(ends: np.ndarray) -> tuple[float, float]:
    """Undo a conversion's error: 1.001 keV is 1000.9999999999999 eV."""
    low, high = (float(f"{end:.12g}") for end in ends)
    return low, high

import copy
import pickle

import pytest
from astropy import units as u
from hypothesis import given
from hypothesis import strategies as st

from asmooth_astro._units import format_unit, is_counts, may_be_counts, parse_unit

SPELLINGS = {
    "counts": u.count,
    "COUNTS": u.count,
    " Count ": u.count,
    "cts": u.count,
    "ct": u.count,
    "[counts]": u.count,
    "counts/pixel": u.count / u.pix,
    "counts/s": u.count / u.s,
    "COUNTS/S": u.count / u.s,
    "COUNTS/SEC": u.count / u.s,
    "Counts per second": u.count / u.s,
    "count s-1": u.count / u.s,
    "(counts/sec)**2": (u.count / u.s) ** 2,
    "(COUNTS/S)^2": (u.count / u.s) ** 2,
    "1/(Jy/beam)**2": (u.beam / u.Jy) ** 2,
    "(e-/s)**(-2)": (u.s / u.electron) ** 2,
    "cts/s/arcsec**2": u.count / u.s / u.arcsec**2,
    "photons/cm**2/s": u.photon / u.cm**2 / u.s,
    "photon /cm**2 /s /pixel": u.photon / u.cm**2 / u.s / u.pix,
    "ERGS/CM**2/S": u.erg / u.cm**2 / u.s,
    "1E-17 erg/s/cm^2/Angstrom": u.Unit(1e-17 * u.erg / u.s / u.cm**2 / u.AA),
    "10**(-20)*erg/s/cm**2": u.Unit(1e-20 * u.erg / u.s / u.cm**2),
    "ADU": u.adu,
    "DN": u.DN,
    "DN/S": u.DN / u.s,
    "ELECTRONS": u.electron,
    "electrons/s": u.electron / u.s,
    "e-/s": u.electron / u.s,
    "JY/BEAM": u.Jy / u.beam,
    "mJy/beam": u.mJy / u.beam,
    "MJy/sr": u.MJy / u.sr,
    "MJY/SR": u.MJy / u.sr,
    "photons": u.photon,
    "cm**2 s": u.cm**2 * u.s,
    "seconds": u.s,
    "/s": u.s**-1,
    "K km/s": u.K * u.km / u.s,
    "mag(AB)": u.ABmag,
    "": u.one,
    "Primary Array": u.one,
    "UNITLESS": u.one,
    None: u.one,
}
UNKNOWN = [
    "wibble",
    "Data Value",
    "cps",
    "K_CMB",
    "relative flux",
    "blips/s",
    "m,s",
    "a$'b",
]


@pytest.mark.parametrize(("text", "unit"), SPELLINGS.items())
def test_spellings_parse_and_are_written_back(text, unit):
    assert parse_unit(text) == unit
    assert parse_unit(format_unit(unit)) == unit


@pytest.mark.parametrize(
    "unit",
    [u.S, u.percent, u.def_unit("tick", 3 * u.s), u.Unit(0.123456789 / u.s), u.m**0.5],
    ids=str,
)
def test_other_units_round_trip(unit):
    assert parse_unit(format_unit(unit)) == unit


def test_fits_spelling_is_preferred():
    assert format_unit(u.count / u.s) == "count s-1"
    assert format_unit(u.one) == ""


@pytest.mark.parametrize("text", UNKNOWN)
def test_unknown_text_is_kept(text):
    unit = parse_unit(text)
    assert format_unit(unit) == text
    assert not is_counts(unit)
    for kept in (unit, unit / u.s, unit / (u.cm**2 * u.s)):
        assert pickle.loads(pickle.dumps(kept)) == copy.deepcopy(kept) == kept
        assert parse_unit(format_unit(kept)) == kept


def test_what_counts_as_counts():
    counts = [text for text in SPELLINGS if is_counts(parse_unit(text))]
    assert counts == [*list(SPELLINGS)[:7], "ELECTRONS", "photons"]
    vague = [text for text in UNKNOWN if may_be_counts(parse_unit(text))]
    assert vague == ["wibble", "Data Value", "m,s", "a$'b"]
    assert may_be_counts(u.one)
    assert not may_be_counts(u.count / u.s)


@pytest.mark.slow
@given(st.text("countsJyme ()/*^-+.,0129[]", max_size=12) | st.text(max_size=8))
def test_any_text_gives_a_unit_that_can_be_written_back(text):
    unit = parse_unit(text)
    assert parse_unit(format_unit(unit)) == unit

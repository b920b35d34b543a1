"""Bands of missions that count in channels."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from asmooth_astro import read_events


def one_of_each_channel(path, telescope, instrument, column="PI"):
    """Write a list whose X is its channel, so that the image shows those chosen."""
    channels = np.arange(5000)
    rows = np.rec.fromarrays([channels, 0 * channels, channels], names=f"X,Y,{column}")
    table = fits.BinTableHDU(rows, name="EVENTS")
    table.header.update(TELESCOP=telescope, INSTRUME=instrument)
    table.writeto(path)
    return path


def chosen(path, band):
    return np.flatnonzero(read_events(path, 1, band).data).tolist()


@pytest.mark.parametrize(
    ("telescope", "instrument", "band", "first", "last"),
    [
        ("SWIFT", "XRT", [0.3, 10], 30, 999),
        ("NuSTAR", "FPMB", [3, 79], 35, 1934),
        ("ROSAT", "PSPCB", [0.52, 2.02], 52, 201),
        ("SUZAKU", "XIS1", [0.5, 2], 137, 547),
        ("IXPE", "GPD", [2, 8], 50, 199),
        ("XRISM", "XTEND", [0.6, 12], 100, 1999),
        ("XRISM", "RESOLVE", [2, 2.4], 4000, 4799),
    ],
)
def test_a_band_is_the_missions_channels(
    tmp_path, telescope, instrument, band, first, last
):
    path = one_of_each_channel(tmp_path / "a.fits", telescope, instrument)
    whole = list(range(first, last + 1))
    assert chosen(path, band * u.keV) == whole
    middle = 0.37 * band[0] + 0.63 * band[1]
    halves = [band[0], middle] * u.keV, [middle, band[1]] * u.keV
    assert chosen(path, halves[0]) + chosen(path, halves[1]) == whole


@pytest.mark.parametrize("names", ["ROSAT HRI", "ASCA SIS0", "EP FXTA", "SWIFT BAT"])
def test_an_unknown_mission_is_refused_but_takes_channels(tmp_path, names):
    path = one_of_each_channel(tmp_path / "a.fits", *names.split())
    with pytest.raises(ValueError, match=rf"for {names}; select its PI .* u\.chan"):
        read_events(path, energy=[0.5, 2] * u.keV)
    assert chosen(path, [3, 5] * u.chan) == [3, 4, 5]


def test_channels_of_a_list_without_pi(tmp_path):
    band = [3, 5] * u.chan
    assert chosen(one_of_each_channel(tmp_path / "a", "A", "", "PHA"), band) == [
        3,
        4,
        5,
    ]
    with pytest.raises(ValueError, match="no PI or PHA"):
        chosen(one_of_each_channel(tmp_path / "b", "A", "", "GRADE"), band)


def test_an_empty_band_is_told_what_the_file_holds(tmp_path):
    path = one_of_each_channel(tmp_path / "a.fits", "NuSTAR", "FPMA")
    with pytest.warns(AstropyUserWarning, match="500 to 2000 keV.* 1.6 to 201.6 keV"):
        assert chosen(path, [500, 2000] * u.keV) == []


def test_swift_equals_the_image_from_its_pipeline(data_dir):
    path = data_dir / "swift/image.fits.gz"
    image = read_events(path.with_name("events.fits.gz"), like=path)
    assert np.array_equal(image.data, fits.getdata(path))

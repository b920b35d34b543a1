"""Columns read in chunks, against astropy's reading of the whole table."""

import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

from asmooth_astro import read_events
from asmooth_astro._io import table_columns
from asmooth_astro._io.fits_reader import open_fits

N = 1000
COUNT = np.arange(N)


def read(path, names, step=1):
    with open_fits(path) as hdulist:
        table = table_columns.TableReader(hdulist[1], path)
    return table, np.hstack(list(table.chunks(names, step)))


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.fits.bz2"])
@pytest.mark.parametrize("step", [1, 7, 100])
def test_every_kind_of_column(tmp_path, monkeypatch, name, step):
    monkeypatch.setattr(table_columns, "_MOST_ROWS", 64)
    fits.BinTableHDU.from_columns(
        [
            fits.Column("BITS", "11X", array=np.ones((N, 11), bool)),
            fits.Column("B", "B", array=COUNT % 256),
            fits.Column("TEXT", "5A", array=["abc"] * N),
            fits.Column("U", "I", bzero=2**15, array=(60 * COUNT).astype("u2")),
            fits.Column("HEAP", "PJ()", array=[[1] * (i % 3) for i in COUNT]),
            fits.Column("J", "1J", null=5, array=COUNT),
            fits.Column("PAIR", "2E", array=np.ones((N, 2))),
            fits.Column("FLAG", "L", array=COUNT > 3),
            fits.Column("K", "K", array=-COUNT),
            fits.Column("C", "C", array=1j * COUNT),
            fits.Column("E", "E", array=COUNT / 7),
            fits.Column("D", "D", bscale=0.5, bzero=3, array=COUNT / 4),
        ]
    ).writeto(tmp_path / name)
    table, values = read(tmp_path / name, "BUJKED", step)
    whole = fits.getdata(tmp_path / name)
    expected = np.array([whole[one] for one in "BUJKED"], float)
    expected[2, 5] = np.nan
    assert_array_equal(values, expected[:, ::step])
    assert not any(one in table.columns for one in ("TEXT", "HEAP", "PAIR", "C"))
    assert [name for name, one in table.columns.items() if one.holds_bits] == ["BITS"]


def test_a_table_of_text(tmp_path):
    fits.TableHDU.from_columns([fits.Column("X", "I6", array=COUNT)]).writeto(
        tmp_path / "a.fits"
    )
    assert_array_equal(read(tmp_path / "a.fits", "X", 3)[1], [COUNT[::3]])


def test_a_long_list_is_never_held_whole(tmp_path):
    rows = np.zeros(400_000, [("X", "f4"), ("Y", "f4"), ("REST", "u1", 92)])
    rows["X"], rows["Y"] = np.random.default_rng(1).uniform(0.6, 64.4, (2, len(rows)))
    fits.BinTableHDU(rows, name="EVENTS").writeto(tmp_path / "a.fits")
    tracemalloc.start()
    try:
        image = read_events(tmp_path / "a.fits", 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < rows.nbytes / 4
    expected = np.histogram2d(rows["Y"], rows["X"], np.arange(65) + 0.5)[0]
    assert_array_equal(image.data, expected)

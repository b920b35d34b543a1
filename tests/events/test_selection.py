"""Which events are counted, and where whole-number positions fall."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, read_events, read_image
from asmooth_astro._events.table import is_event_file
from asmooth_astro._io import table_columns


def plane(step=1.0, side=100, turn=0.0, shift=0.0, ra=150.0):
    """A grid around the sky pixel (50.5, 50.5), with pixels of ``step`` arcsec."""
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": ra, "CRVAL2": 2}
    cards |= {"CDELT1": -step / 3600, "CDELT2": step / 3600, "CROTA2": turn}
    cards |= dict.fromkeys(["CRPIX1", "CRPIX2"], (side + 1) / 2 + shift)
    return CCDData(np.ones((side, side)), unit="s", wcs=WCS(fits.Header(cards)))


@pytest.fixture
def write(tmp_path):
    """Write columns as a list; X and Y get the WCS of ``plane(ra=ra)``."""

    def write(cards=(), ra=150.0, **values):
        table = fits.table_to_hdu(Table(values))
        table.header.update({"EXTNAME": "EVENTS", **dict(cards)})
        for i, kind, at, sign in (1, "RA---TAN", ra, -1), (2, "DEC--TAN", 2, 1):
            if "X" in values:
                table.header.update({f"TCTYP{i}": kind, f"TCRVL{i}": at})
                table.header.update({f"TCRPX{i}": 50.5, f"TCDLT{i}": sign / 3600})
        path = tmp_path / f"list{len(list(tmp_path.iterdir()))}.fits"
        table.writeto(path)
        return path

    return write


@pytest.fixture
def row(write):
    """Ten events in a row, one in each pixel."""
    n = np.arange(10)
    return write(X=n + 1, Y=n * 0, grade=n, TIME=np.float32(n / 10) * u.s, OK=n > 6)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ({}, range(10)),
        ({"GRADE": 3}, [3]),
        ({"Grade": (2, 4)}, [2, 3, 4]),
        ({"grade": [2, 4]}, [2, 4]),
        ({"grade": np.array([2, 4])}, [2, 4]),
        ({"grade": [0, (8, None)]}, [0, 8, 9]),
        ({"grade": (None, 5), "time": (0.3, 0.7)}, [3, 4, 5]),
        ({"time": (300 * u.ms, 700 * u.ms)}, [3, 4, 5, 6, 7]),
        ({"ok": True, "x": (1, 9)}, [7, 8]),
    ],
)
def test_where(row, where, kept):
    assert np.flatnonzero(read_events(row, where=where).data).tolist() == list(kept)


@pytest.mark.parametrize(
    ("where", "text"),
    [
        ({"pattern": 0}, "no such column; choose from X, Y, GRADE, TIME, OK"),
        ("GRADE=0", "must be a dict"),
        *[({"grade": bad}, "must be a number") for bad in ("0", (4, 2), (1, 2, 3))],
        *[({"grade": bad}, "must be a number") for bad in ([], None, np.nan, [[1, 2]])],
        ({"time": [1, 2] * u.s}, "must be a number"),
        ({"time": 1 * u.keV}, "which is in s"),
    ],
)
def test_bad_conditions(row, where, text):
    with pytest.raises(ValueError, match=text):
        read_events(row, where=where)


def test_conditions_that_no_event_meets_give_the_columns_range(row):
    with pytest.warns(
        AstropyUserWarning, match="has GRADE=20:; GRADE runs from 0 to 9"
    ):
        read_events(row, where={"grade": (20, None)})


def test_bits_are_selected_by_none_being_set(tmp_path):
    bits = np.full((4, 32), False)
    bits[1, 0] = bits[3, 31] = True
    made = [fits.Column(name, "J", array=[1, 2, 3, 4]) for name in "XY"]
    made.append(fits.Column("status", "32X", array=bits))
    fits.BinTableHDU.from_columns(made).writeto(path := tmp_path / "a.fits")
    assert read_events(path, where={"STATUS": 0}).data.sum(0).tolist() == [1, 0, 1, 0]
    with pytest.raises(ValueError, match="holds bits"):
        read_events(path, where={"STATUS": 1})


@pytest.fixture
def lattice(write):
    """Twenty events in each of 100 by 100 whole sky pixels."""
    x, y = np.tile(np.indices((100, 100)).reshape(2, -1) + 1, 20)
    return write(X=x, Y=y, ENERGY=np.arange(x.size) % 7 * u.keV)


@pytest.mark.parametrize(
    "grid",
    [
        {"bin_size": 2.5},
        {"bin_size": 0.5},
        {"like": plane(1.7, 50)},
        {"like": plane(1, 60, turn=20)},
        {"like": plane(1.01, 90)},
    ],
)
def test_whole_positions_leave_no_stripes(lattice, grid):
    image = read_events(lattice, **grid)
    mean = 20 * image.wcs.proj_plane_pixel_area().to_value(u.arcsec**2)
    assert image.data.mean() == pytest.approx(mean, rel=0.01)
    # Every sky pixel holds the same number, so the scatter is below Poisson's.
    assert image.data.var() < mean
    assert "like" in grid or image.data.sum() == 200_000


def test_an_event_stays_in_its_own_pixel_in_every_band_and_chunk(
    write, lattice, monkeypatch
):
    fine = read_events(write(X=[7] * 999, Y=[9] * 999), like=plane(0.25, 400)).data
    assert fine[32:36, 24:28].sum() == 999
    whole = read_events(lattice, 2.5)
    monkeypatch.setattr(table_columns, "_MOST_ROWS", 7001)
    soft, hard = (read_events(lattice, 2.5, b * u.keV) for b in ([0, 2], [3, 9]))
    assert_array_equal(soft.data + hard.data, whole)


@pytest.mark.parametrize("turn", [0, 90])
@pytest.mark.parametrize("shift", [0, 0.13])
def test_a_whole_multiple_is_not_spread(lattice, turn, shift):
    image = read_events(lattice, like=plane(3, 20, turn, shift))
    assert_array_equal(image.data, 20 * 9)


@pytest.mark.parametrize("kind", ["angles", "detector", "energies"])
def test_events_that_tiles_share_count_once(write, kind):
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0.5, 100.5, (2, 3000))
    sky = plane().wcs.pixel_to_world(x - 1, y - 1)
    # All events of a frame have one time.
    own = {"TIME": np.arange(3000) // 100 * 0.05}
    own |= {"RAWX": np.arange(3000) % 100} if kind == "detector" else {}
    own |= {"PI": rng.uniform(200, 9000, 3000)} if kind == "energies" else {}

    def tile(rows, ra, telescope="eROSITA"):
        x, y = np.add(plane(ra=ra).wcs.world_to_pixel(sky), 1)
        place = {"RA": sky.ra, "DEC": sky.dec} if kind == "angles" else {"X": x, "Y": y}
        values = {name: column[rows] for name, column in (place | own).items()}
        return write({"TELESCOP": telescope}, ra, **values)

    tiles = [tile(x < 40, 150), tile(x > 60, 149.9), tile(abs(x - 50) < 20, 150.1)]
    n_shared = np.sum((abs(x - 50) < 20) & (abs(x - 50) > 10))
    with pytest.warns(AstropyUserWarning, match=f"^{n_shared} events are in more"):
        image = read_events(tiles, like=plane())
    assert_array_equal(image.data, np.histogram2d(y, x, np.arange(101) + 0.5)[0])
    assert read_events(tiles[:2], like=plane()).data.sum() == np.sum(abs(x - 50) > 10)
    others = [tile(x > 0, 150, "other") for _ in range(2)]
    assert read_events(others, like=plane()).data.sum() == 6000

    maps = [plane()[:, part] for part in np.s_[:40, 60:, 30:70]]
    result = AdaptiveSmoother(scale_max=2)(image, exposure=maps)
    assert_array_equal(np.asarray(result.exposure), 1)


@pytest.mark.parametrize("telescope", ["eROSITA", "XMM", "Athena"])
@pytest.mark.parametrize("pi", [-1, 700])
def test_sixte_has_energies_in_signal(write, telescope, pi):
    n = np.arange(1, 6)
    values = {"SIGNAL": n * u.keV, "PI": n * 0 + pi, "PHA": n}
    path = write({"TELESCOP": telescope}, X=n, Y=n * 0, **values)
    assert read_events(path, energy=[0.5, 2] * u.keV).data.tolist() == [[1, 1, 0, 0, 0]]
    expected = 2 if pi < 0 else 5
    assert read_events(path, energy=[4, 800] * u.chan).data.sum() == expected


def test_hawc_is_an_event_list(data_dir):
    path = data_dir / "hawc/events.fits.gz"
    assert is_event_file(path)
    assert not is_event_file(f"{path}[0]")
    with pytest.raises(ValueError, match="bin it with read_events"):
        read_image(path)
    # Its columns "ra" and "dec" are in radians.
    centre = read_events(path, 0.1 * u.deg).wcs.wcs.crval
    assert_allclose(centre, [83.6, 22], atol=0.5)


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_subtracted_list_is_binned_as_the_image_was(write, tmp_path, is_saved):
    rng = np.random.default_rng(1)

    def events(n):
        x, y = rng.uniform(0.5, 100.5, (2, n))
        values = {"ENERGY": rng.uniform(0, 4, n) * u.keV, "GRADE": np.arange(n) % 6}
        return write(X=x, Y=y, **values)

    choice = {"energy": [500, 2000] * u.eV, "where": {"grade": [0, (3, None)]}}
    image, blank = read_events(events(9000), 5, **choice), events(2000)
    if is_saved:
        image.write(tmp_path / "image.fits")
        image = read_image(tmp_path / "image.fits")
    smoother, binned = AdaptiveSmoother(), read_events(blank, like=image, **choice)
    result = smoother(image, subtract=blank)
    assert_allclose(result.data, smoother(image, subtract=binned).data)
    assert result.data.sum() == pytest.approx(image.data.sum() - binned.data.sum())
    with pytest.warns(AstropyUserWarning, match="does not say which band"):
        smoother(CCDData(image.data * 9, unit="count", wcs=image.wcs), subtract=blank)

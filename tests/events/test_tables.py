"""Catalogues, odd columns, and lists that only seem to repeat each other."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning

from asmooth_astro import read_events, read_image
from asmooth_astro._events.selection import parse_where

N = np.arange(6)


@pytest.fixture
def write(tmp_path):
    def write(meta=None, **columns):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.fits"
        Table(columns, meta=meta).write(path)
        return path

    return write


@pytest.mark.parametrize(
    ("names", "frame"),
    [
        ("RAJ2000 DEJ2000", "fk5"),
        ("_RAJ2000 _DEJ2000", "fk5"),
        ("RA_ICRS DE_ICRS", "icrs"),
        ("_Glon _Glat", "galactic"),
    ],
)
def test_the_names_of_a_catalogue_state_its_frame(write, names, frame):
    lon, lat = 10 + N / 50, 30 + N / 70
    path = write(
        {"EQUINOX": 1950.0}, **dict(zip(names.split(), (lon, lat), strict=True))
    )
    image = read_events(path, 10 * u.arcsec)
    stars = SkyCoord(lon, lat, unit="deg", frame=frame)
    assert image.data[image.wcs.world_to_array_index(stars)].tolist() == [1] * 6


@pytest.mark.parametrize("read", [read_events, read_image])
def test_a_table_without_positions_is_told_the_names(write, read):
    with pytest.raises(ValueError, match="RA and DEC, RAJ2000 and DEJ2000"):
        read(write(alpha=N, delta=N))


def test_pixels_beside_the_sky_say_how_to_keep_it(write):
    path = write(X=N, Y=N, RAJ2000=N / 99, DEJ2000=N / 99)
    with pytest.warns(AstropyUserWarning, match="RAJ2000 and DEJ2000, with an angle"):
        assert read_events(path).wcs is None
    assert read_events(path, 5 * u.arcsec).wcs.has_celestial


@pytest.mark.parametrize("start", [0, 2**60, 2**63 + 1])
def test_a_condition_on_64_unsigned_bits(write, start):
    if start and np.finfo(np.longdouble).nmant < 63:
        pytest.skip("no float holds 64 bits on this platform")
    path = write(X=N, Y=0 * N, FLAG=N.astype("u8") + np.uint64(start))
    for where in (
        {"FLAG": [start, (start + 3, start + 4)]},
        parse_where([f"FLAG={start},{start + 3}:{start + 4}"]),
    ):
        assert read_events(path, where=where).data.tolist() == [[1, 0, 0, 1, 1, 0]]


def test_a_status_of_logicals(write):
    path = write(X=N, Y=0 * N, STATUS=np.outer(N % 2, np.arange(32) == 9) > 0)
    assert read_events(path, where={"STATUS": 0}).data.tolist() == [[1, 0] * 3]


def test_only_lists_of_one_instrument_share_events(write):
    def camera(name):
        meta = {"TELESCOP": "eROSITA", "INSTRUME": name}
        return write(meta, TIME=N, RAWX=N, RAWY=N, RA=N / 99, DEC=N / 99)

    lists = [camera(name) for name in ("FM1", "FM2", "FM1", "FM2")]
    assert read_events(lists[:2], u.Quantity(9, "arcsec")).data.sum() == 12
    with pytest.warns(AstropyUserWarning, match="12 events are in more than one"):
        assert read_events(lists, u.Quantity(9, "arcsec")).data.sum() == 12


def test_the_tail_of_a_compact_source_is_no_stray(write):
    ra, dec = np.random.default_rng(0).normal(10, 0.002, (2, 20_000))
    assert read_events(write(RA=ra, DEC=dec), 4 * u.arcsec).data.sum() == 20_000


def test_erosita_is_selected_by_its_corrected_energies(write):
    energies = {"ENERGY": N * 0.8 * u.keV, "PI": N * 1000 * u.eV}
    path = write({"TELESCOP": "eROSITA"}, X=N, Y=0 * N, **energies)
    assert read_events(path, energy=[0.9, 2] * u.keV).data.tolist() == [
        [0, 1, 1, 0, 0, 0]
    ]


def test_a_file_that_is_named_twice_counts_once(write, tmp_path):
    events, image = write(X=N, Y=N), tmp_path / "image.fits"
    fits.HDUList([fits.PrimaryHDU(N[None]), fits.ImageHDU(N[None])]).writeto(image)
    (link := tmp_path / "link.fits").hardlink_to(image)
    with pytest.warns(AstropyUserWarning, match="named twice"):
        assert read_events([events, str(events)]).data.sum() == 6
    with pytest.warns(AstropyUserWarning, match="named twice"):
        assert read_image([image, link], 0).data.sum() == 15
    assert read_image([f"{image}[0]", f"{image}[1]"]).data.sum() == 30


@pytest.mark.parametrize("order", [1, -1])
def test_a_compressed_copy_beside_its_file_is_mentioned(tmp_path, order):
    paths = [tmp_path / "image.fits", tmp_path / "image.fits.gz"][::order]
    for path in paths:
        fits.writeto(path, N[None])
    with pytest.warns(
        AstropyUserWarning, match=r"fits\.gz and .*fits are both counted"
    ):
        assert read_image(paths).data.sum() == 30

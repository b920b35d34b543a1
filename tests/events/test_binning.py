import shutil
import subprocess

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDData
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from astropy.wcs.wcsapi import SlicedLowLevelWCS
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro._errors import InputError
from asmooth_astro._events.binning import read_events
from asmooth_astro._events.grid_from_image import grid_like
from asmooth_astro._events.table import EventList, is_event_file
from asmooth_astro._io.images import read_image
from asmooth_astro._wcs.physical import physical_transform

SKY = WCS(naxis=2)
SKY.wcs.ctype = "RA---TAN", "DEC--TAN"
SKY.wcs.crval = 150, 40
SKY.wcs.crpix = 4096.5, 4096.5
SKY.wcs.cdelt = -0.5 / 3600, 0.5 / 3600
X, Y = np.random.default_rng(1).uniform([3900, 4000], [4300, 4200], (500, 2)).T


@pytest.fixture
def events(tmp_path):
    """Write an event list with the WCS of SKY; cards set to None are left out."""

    def write(x=X, y=Y, *columns, form="D", **cards):
        xy = [fits.Column("x", form, array=x), fits.Column("y", form, array=y)]
        table = fits.BinTableHDU.from_columns([*xy, *columns], name="EVENTS")
        header = {"TELESCOP": "CHANDRA"}
        for i in (0, 1):
            header[f"TCTYP{i + 1}"] = SKY.wcs.ctype[i]
            header[f"TCRVL{i + 1}"] = SKY.wcs.crval[i]
            header[f"TCRPX{i + 1}"] = SKY.wcs.crpix[i]
            header[f"TCDLT{i + 1}"] = SKY.wcs.cdelt[i]
        primary = fits.PrimaryHDU(header=fits.Header({"OBJECT": "A 1"}))
        path = tmp_path / "events.fits"
        fits.HDUList([primary, table]).writeto(path, overwrite=True)
        with fits.open(path, "update") as hdulist:
            given = {k: v for k, v in (header | cards).items() if v is not None}
            hdulist[1].header.update(given)
        return path

    return write


def histogram(image, column, row):
    edges = [np.arange(side + 1) - 0.5 for side in image.data.shape]
    return np.histogram2d(row, column, edges)[0]


def assert_events_land(image, x=X, y=Y, sky=SKY):
    """The sky WCS, the alternate WCS and LTV/LTM all put each event in its pixel."""
    pixels = image.wcs.world_to_pixel(sky.pixel_to_world(x - 1, y - 1))
    assert_array_equal(image.data, histogram(image, *pixels))
    physical = WCS(image.meta, key="P", fix=False).wcs_world2pix(x, y, 0)
    assert_allclose(physical, pixels, atol=1e-3)
    matrix, offset = physical_transform(image.meta["LT*"])
    assert_allclose(matrix @ [x, y] + offset[:, None] - 1, pixels, atol=1e-3)


def test_equals_the_image_from_sas(data_dir):
    path = data_dir / "xmm_mos1/image.fits"
    sas = read_image(path)
    for like in (sas, path, fits.PrimaryHDU(sas.data, sas.meta)):
        image = read_events(
            path.with_name("events.fits"), energy=[0.5, 2] * u.keV, like=like
        )
        assert_array_equal(image.data, fits.getdata(path))
    assert (image.data.sum(), image.unit) == (14_035, u.count)
    for keyword in ("LTV1", "LTM2_2", "CRPIX1", "CDELT2"):
        assert image.meta[keyword] == pytest.approx(sas.meta[keyword])


def test_xmm_on_its_own_grid(data_dir, tmp_path):
    path = data_dir / "xmm_mos1/events.fits"
    table, header = fits.getdata(path, "EVENTS", header=True)
    image = read_events(path)
    assert 1000 < max(image.shape) < 1050
    assert image.data.sum() == len(table)
    sky = SKY.deepcopy()
    sky.wcs.radesys = "FK5"
    for name, stem in [("crval", "TCRVL"), ("crpix", "TCRPX"), ("cdelt", "TCDLT")]:
        setattr(sky.wcs, name, [header[f"{stem}6"], header[f"{stem}7"]])
    assert_events_land(image, table["X"], table["Y"], sky)
    assert image.meta["OBJECT"] == header["OBJECT"]
    assert_array_equal(read_events(path, 4.35 * u.arcsec), read_events(path, 87))

    if not shutil.which("fitsverify"):
        pytest.skip("needs fitsverify")
    image.write(tmp_path / "image.fits")
    command = ["fitsverify", "-e", tmp_path / "image.fits"]
    assert "0 error(s)" in subprocess.check_output(command, text=True)


@pytest.mark.parametrize("bin_size", [None, 0.5, 1, 7.3, 8 * u.pix, 0.1 * u.arcmin])
def test_bin_sizes(events, bin_size):
    image = read_events(events(), bin_size)
    assert image.data.sum() == len(X)
    assert image.meta["OBJECT"] == "A 1"
    assert not image.meta["TTYPE*"]
    assert_events_land(image)
    if bin_size is None:
        assert 700 < max(image.shape) < 1400


def test_bins_are_counted_from_the_legal_minimum(events):
    x = np.array([10, 11, 13, 14, 15])
    path = events(x, [1] * 5, form="J", TLMIN1=-1, TLMAX1=99)
    assert read_events(path, 4).data.tolist() == [[1, 3, 1]]
    assert read_events(events(x, [1] * 5), 4).data.tolist() == [[2, 3]]


def test_events_on_edges_agree_between_bin_size_and_like(events):
    path = events(np.floor(X) + 0.5, np.floor(Y) + 0.5)
    image = read_events(path, 1)
    assert_array_equal(read_events(path, like=image), image)


@pytest.mark.parametrize("cards", [{"TCROT2": 30.0}, {"TP1_2": 0.2, "TP2_1": -0.2}])
def test_rotated_columns(events, cards):
    path = events(**cards)
    header = fits.getheader(path, 1)
    sky = WCS(header, keysel=["pixel"], colsel=[1, 2], fix=False)
    assert_events_land(read_events(path, 4), sky=sky)


def test_events_with_no_position_are_left_out(events):
    for bad, cards in [
        (-99, {"form": "J", "TNULL1": -99}),
        (np.nan, {"form": "E"}),
        (-1, {"form": "I", "TLMIN1": 1, "TLMAX1": 1000}),
    ]:
        path = events([5, bad, 7], [3, 3, 3], **cards)
        assert read_events(path).data.tolist() == [[1, 0, 1]]


@pytest.mark.parametrize(
    ("telescope", "name", "form", "unit", "per_ev"),
    [
        ("CHANDRA", "energy", "E", "eV", 1),
        ("CHANDRA", "energy", "E", None, 1),
        ("XMM", "PI", "I", "CHAN", 1),
        ("eROSITA", "PI", "E", None, 1),
        ("other", "Energy", "E", "keV", 1e-3),
    ],
)
def test_band_includes_both_ends(events, telescope, name, form, unit, per_ev):
    values = np.array([699, 700, 1001, 1002]) * per_ev
    columns = [fits.Column(name, form, unit, array=values)]
    if name != "PI":
        columns.insert(0, fits.Column("pi", "J", "chan", array=[800] * 4))
    path = events([1, 2, 3, 4], [1] * 4, *columns, TELESCOP=telescope)
    for band in ([0.7, 1.001] * u.keV, (700 * u.eV, 1.001 * u.keV)):
        assert read_events(path, energy=band).data.tolist() == [[0, 1, 1, 0]]
    assert read_events(path, energy=[1, np.inf] * u.keV).data.sum() == 2
    with pytest.warns(AstropyUserWarning, match="no event of"):
        assert not read_events(path, energy=[500, 2000] * u.keV).data.any()


def test_erosita_split_events_count_once(events):
    pi = fits.Column("PI", "E", array=[900, -900, 500])
    path = events([1, 1, 2], [1, 1, 1], pi, TELESCOP="eROSITA")
    assert read_events(path).data.tolist() == [[1, 1]]


@pytest.mark.parametrize("telescope", ["CHANDRA", "ASCA", "EP", None])
def test_channels_are_not_taken_for_energies(events, telescope):
    pi = fits.Column("PI", "J", "chan", array=np.full(len(X), 600))
    path = events(X, Y, pi, TELESCOP=telescope)
    assert read_events(path, 8).data.sum() == len(X)
    with pytest.raises(InputError, match="energy cannot be selected"):
        read_events(path, energy=[0.5, 2] * u.keV)


def test_like_an_image_in_another_frame(events):
    centre = SKY.pixel_to_world(4150, 4100).galactic
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = "GLON-TAN", "GLAT-TAN"
    wcs.wcs.crval = centre.l.deg, centre.b.deg
    wcs.wcs.crpix = 20, 15
    wcs.wcs.cdelt = -3 / 3600, 3 / 3600
    image = read_events(events(), like=NDData(np.zeros((30, 40)), wcs=wcs))
    assert 0 < image.data.sum() < len(X)
    assert_events_land(image)
    assert image.meta["CTYPE1"] == "GLON-TAN"
    wrapped = NDData(np.zeros((25, 40)), wcs=SlicedLowLevelWCS(wcs, np.s_[5:, :]))
    with pytest.raises(InputError, match="with a FITS sky WCS"):
        read_events(events(), like=wrapped)
    assert_array_equal(read_events(events(), like=image[5:]), image.data[5:])


def test_events_with_no_wcs(events):
    path = events(TCTYP1=None, TCTYP2=None)
    image = read_events(path, 8)
    assert (image.wcs, image.data.sum()) == (None, len(X))
    with pytest.raises(InputError, match="no sky WCS"):
        read_events(path, 4 * u.arcsec)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        *[({"bin_size": s}, "bin_size must be") for s in (0, -1, np.nan, "a", [1, 2])],
        *[({"bin_size": s}, "bin_size must be") for s in (np.inf * u.deg, 1 * u.s)],
        ({"bin_size": 1e-4}, "above the limit .* give a larger bin_size"),
        ({"bin_size": 1, "like": "image.fits"}, "give only one"),
        ({"like": np.ones((3, 3))}, "like must be"),
        ({"energy": [0.5, 2]}, "energy must be"),
        ({"energy": [2, 0.5] * u.keV}, "energy must be"),
        ({"energy": 2 * u.keV}, "energy must be"),
        ({"energy": [1, 2] * u.m}, "energy must be"),
    ],
)
def test_bad_options(events, options, text):
    with pytest.raises(InputError, match=text):
        read_events(events(), **options)


def test_files_with_no_usable_events(events, tmp_path):
    with pytest.raises(InputError, match="no events with a sky position"):
        read_events(events([], []))
    with pytest.raises(InputError, match="is damaged"):
        read_events(events(TCRPX1="x"))
    with pytest.raises(InputError, match="no sky column X"):
        read_events(events(TTYPE1="RAWX"))
    fits.writeto(tmp_path / "image.fits", np.ones((3, 3)))
    with pytest.raises(InputError, match="use read_image"):
        read_events(tmp_path / "image.fits")


def test_an_image_in_front_of_events_makes_an_image_file(events):
    path = events()
    assert is_event_file(path)
    with fits.open(path, "update") as hdulist:
        hdulist[0].data = np.ones((3, 3))
    assert not is_event_file(path)
    assert is_event_file(f"{path}[EVENTS]")
    assert read_events(path, 8).data.sum() == len(X)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("xmm_mos1/events.fits", True),
        ("chandra_cena/events.fits", True),
        ("swift/events.fits.gz", True),
        ("xmm_mos1/image.fits", False),
        ("chandra_source/image.fits", False),
        ("chandra_source/region.fits", False),
        ("decam/image.fits.fz", False),
    ],
)
def test_event_files_are_told_from_other_observations(data_dir, name, expected):
    assert is_event_file(data_dir / name) == expected


def test_a_band_holds_both_ends_of_a_scaled_column(events):
    tenths = fits.Column("energy", "I", "keV", array=np.arange(500) % 50)
    path = events(X, Y, tenths, TSCAL3=0.1)
    for low, high in (3, 7), (7, 12), (23, 29):
        image = read_events(path, bin_size=50, energy=[low / 10, high / 10] * u.keV)
        assert image.data.sum() == 10 * (high - low + 1)


def test_scaled_positions_keep_their_steps(events):
    x, y = np.indices((40, 30)).reshape(2, -1)
    path = events(x, y, form="I", TSCAL1=0.1, TSCAL2=0.1)
    assert_array_equal(read_events(path).data, np.ones((30, 40)))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_map_from_0_to_360_degrees_gets_every_event(tmp_path, sign):
    lon, lat = np.random.default_rng(1).uniform([0, -90], [360, 90], (2000, 2)).T
    columns = [fits.Column("L", "D", array=lon), fits.Column("B", "D", array=lat)]
    fits.BinTableHDU.from_columns(columns, name="EVENTS").writeto(tmp_path / "a.fits")
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ("GLON-CAR", "GLAT-CAR"), (10 * sign, 10)
    wcs.wcs.crpix = 18.5 - 18 * sign, 9.5
    image = read_events(tmp_path / "a.fits", like=NDData(np.ones((18, 36)), wcs=wcs))
    expected = np.histogram2d(lat, lon, (18, 36), [(-90, 90), (0, 360)])[0]
    assert_array_equal(image.data, expected[:, ::sign])


def test_distant_events_stay_out_of_a_distorted_image(events):
    cards = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CRVAL1": 150}
    cards |= {"CRVAL2": 40, "CRPIX1": 50.5, "CRPIX2": 50.5, "A_ORDER": 3, "B_ORDER": 3}
    cards |= {"CD1_1": -0.5 / 3600, "CD2_2": 0.5 / 3600}
    cards |= dict.fromkeys(["A_3_0", "A_1_2", "B_0_3", "B_2_1"], 2e-6)
    like = NDData(np.zeros((100, 100)), wcs=WCS(fits.Header(cards)))
    dx, dy = np.random.default_rng(2).uniform(-1000, 1000, (2, 20000))
    # The distortion moves no pixel of the image by as much as one.
    reach = np.maximum(abs(dx), abs(dy))
    clear = (reach < 49) | (reach > 51)
    image = read_events(events(4096.5 + dx[clear], 4096.5 + dy[clear]), like=like)
    assert image.data.sum() == (reach < 49).sum()


def test_columns_with_both_matrices(events):
    cards = {"TCDLT1": None, "TCDLT2": None}
    for stem in ("TP", "TC"):
        cards |= {f"{stem}1_1": -0.5 / 3600, f"{stem}2_2": 0.5 / 3600}
    assert_events_land(read_events(events(**cards), bin_size=8))


def test_legal_ranges_in_quotes(events):
    path = events(TLMIN1="4000.5", TLMAX1="4200.5", TLMIN2="", TLMAX2="INDEF")
    assert read_events(path).data.sum() == ((X >= 4000.5) & (X <= 4200.5)).sum()


def write_angles(path, lon, lat, unit="deg"):
    columns = [
        fits.Column("RA", "D", unit, array=lon),
        fits.Column("DEC", "D", "deg", array=lat),
    ]
    fits.BinTableHDU.from_columns(columns, name="EVENTS").writeto(path)
    return path


@pytest.mark.parametrize("bin_size", [None, 2 * u.deg])
def test_axes_with_no_projection_get_events_on_both_sides_of_0(tmp_path, bin_size):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt, wcs.wcs.crpix = ("RA", "DEC"), (-1, 1), (5.5, 5.5)
    path = write_angles(tmp_path / "a.fits", [2.2, 357.8], [0.5, 0.5])
    lists = [EventList(path)]
    grid = grid_like(NDData(np.ones((10, 10)), wcs=wcs), lists, bin_size)
    x, _ = grid.placers[0](np.array([2.2, 357.8]), np.array([0.5, 0.5]))
    assert_allclose(x, [2.3, 6.7] if bin_size is None else [0.9, 3.1])


@pytest.mark.parametrize(
    ("unit", "degrees"),
    [("radians", 180 / np.pi), ("RAD", 180 / np.pi), ("h", 15), ("HOURS", 15)],
)
def test_other_units_of_right_ascension(tmp_path, unit, degrees):
    path = write_angles(tmp_path / "a.fits", [150 / degrees], [40], unit)
    ((lon, _),) = EventList(path).chunks()
    assert_allclose(lon, 150)


def test_short_names_of_the_column_keywords(events):
    long = read_events(events(), bin_size=8)
    table = fits.getheader(events(), 1)
    cards = {}
    for old, new in {"TYP": "TY", "RVL": "RV", "RPX": "RP", "DLT": "DE"}.items():
        for i in (1, 2):
            cards |= {f"TC{old}{i}": None, f"TC{new}{i}": table[f"TC{old}{i}"]}
    short = read_events(events(**cards), bin_size=8)
    assert dict(short.wcs.to_header()) == dict(long.wcs.to_header())


def test_columns_with_a_polynomial(events):
    cards = {"TCTYP1": "RA---TPV", "TCTYP2": "DEC--TPV", "TCDLT1": 1.0, "TCDLT2": 1.0}
    cards |= {"TP1_1": -1e-4, "TP2_2": 1e-4, "TV1_0": 0.01, "TV1_1": 1.0, "TV2_1": 1.0}
    path = events(**cards, TV2_4=0.5)
    assert_events_land(read_events(path, bin_size=4), sky=EventList(path).wcs)

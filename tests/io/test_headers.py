import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, Cutout2D, NDData, NDDataRef
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS, DistortionLookupTable
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, SmoothedImage, read_image
from asmooth_astro._inputs.rebin import bin_image
from asmooth_astro._wcs.geometry import grid_offset
from asmooth_astro._wcs.physical import physical_transform
from asmooth_astro._wcs.reading import quiet_astropy, wcs_from_header

COUNTS = np.random.default_rng(1).poisson(3, (40, 50))
PIXELS = np.array([[12, 9], [45, 10], [20, 35.0]])
CUT, START = np.s_[6:, 11:], np.array([11, 6])
TAN = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.1, "CRVAL2": 62.2}
TAN |= {"CRPIX1": 20.3, "CRPIX2": 30.1}
CDELT = {"CDELT1": -1 / 3600, "CDELT2": 1 / 3600}
CD = {"CD1_1": -3e-4, "CD1_2": 4e-4, "CD2_1": 4e-4, "CD2_2": 3e-4}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
TPV = {"CTYPE1": "RA---TPV", "CTYPE2": "DEC--TPV", "PV1_1": 1.0, "PV2_1": 1.0}
PLATE = {"PLTRAH": 14, "PLTRAM": 37, "PLTRAS": 46.9, "PLTDECSN": "-", "PLTDECD": 60}
PLATE |= {"PLTDECM": 12, "PLTDECS": 59.3, "XPIXELSZ": 25.3, "YPIXELSZ": 25.3}
PLATE |= {"CNPIX1": 8860, "CNPIX2": 1708, "PLATEID": "0025", "EQUINOX": 2000.0}
PLATE |= {f"PPO{i}": 177000.0 * (i % 3 == 0) for i in range(1, 7)}
PLATE |= {f"AMD{a}{i}": 67.2 if i == 1 else 1e-6 for a in "XY" for i in range(1, 14)}
SYSTEMS = {
    "CROTA in FK4": TAN | CDELT | {"CROTA2": 30.0, "RADESYS": "FK4", "EQUINOX": 1950.0},
    "galactic": TAN | CD | {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"},
    "SIP": TAN | CD | SIP | {"A_2_0": 1e-3, "B_1_1": -2e-3},
    "TPV": TAN | CD | TPV | {"PV1_4": 2.0, "PV2_5": -3.0},
    "plate": PLATE,
}
OTHERS = {f"{key}G": value for key, value in SYSTEMS["galactic"].items()}
OTHERS |= {"CTYPE1P": "X", "CRPIX1P": 0.5, "CRVAL1P": 4000.5, "CDELT1P": 4.0}
OTHERS |= {"CTYPE2P": "Y", "CRPIX2P": 0.5, "CRVAL2P": 3000.5, "CDELT2P": 4.0}


def smooth(data):
    return AdaptiveSmoother().apply(data, 1.5)


def hdu_with(cards):
    return fits.PrimaryHDU(COUNTS, fits.Header(cards))


def assert_same_sky(wcs, original, start=0):
    world = wcs.all_pix2world(PIXELS - start, 0)
    assert_allclose(world, original.all_pix2world(PIXELS, 0), rtol=0, atol=1e-9)


def assert_same_physical(header, original, start):
    (matrix, offset), expected = map(physical_transform, (header, original))
    assert_allclose(matrix, expected[0])
    assert_allclose(offset + start, expected[1])


def assert_file_has_sky(path, original, start=0):
    assert_same_sky(SmoothedImage.read(path).wcs, original, start)
    with fits.open(path) as hdus, quiet_astropy():
        for name in "PRIMARY", "SCALE", "MASK":
            assert_same_sky(WCS(hdus[name].header, hdus), original, start)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.fits"


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("cut_first", [False, True])
def test_every_system_outlives_a_cut_and_a_file(path, name, cut_first):
    hdu = hdu_with(SYSTEMS[name] | OTHERS)
    wcs = wcs_from_header(hdu.header)
    image = CCDData(COUNTS, unit="ct", wcs=wcs, meta=hdu.header)
    result = smooth(image[CUT]) if cut_first else smooth(image)[CUT]
    assert_same_sky(pickle.loads(pickle.dumps(result)).wcs, wcs, START)
    assert_same_sky(wcs_from_header(result.header), wcs, START)
    result.write(path)
    assert_file_has_sky(path, wcs, START)
    for header in result.header, fits.getheader(path), fits.getheader(path, "SNR"):
        assert_same_physical(header, hdu.header, START)
        assert header["CRPIX1G"] == pytest.approx(20.3 - 11)
        assert header["CRPIX2G"] == pytest.approx(30.1 - 6)


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("stale", [None, "SIP", "plate"])
def test_the_wcs_overrules_the_header(path, fitsverify, name, stale):
    wcs = wcs_from_header(hdu_with(SYSTEMS[name]).header)[1:, 1:]
    meta = hdu_with(SYSTEMS[stale]).header if stale else {}
    smooth(NDData(COUNTS, wcs=wcs, meta=meta)).write(path)
    assert_file_has_sky(path, wcs)
    fitsverify(path, warnings=name != "plate")  # its cards share one keyword


def test_the_distortion_of_decam(data_dir, path):
    image = read_image(data_dir / "decam" / "image.fits.fz")
    assert image.wcs.wcs.ctype[0] == "RA---TPV" or "PV1_4" in image.meta
    for data in image, NDData(image.data, wcs=image.wcs):
        smooth(data)[CUT].write(path, overwrite=True)
        assert_file_has_sky(path, image.wcs, START)


def with_tables():
    wcs = WCS(hdu_with(TAN | CD).header)
    table = np.random.default_rng(1).uniform(-1, 1, (6, 6)).astype("f4")
    wcs.cpdis1 = DistortionLookupTable(table, (1, 1), (1, 1), (10, 10))
    wcs.cpdis2 = DistortionLookupTable(table.T.copy(), (1, 1), (1, 1), (10, 10))
    return wcs


def test_distortion_tables(path, fitsverify):
    wcs, header = with_tables(), hdu_with(TAN | CD | OTHERS).header
    smooth(NDData(COUNTS, wcs=wcs, meta=header)).write(path)
    assert_file_has_sky(path, wcs)
    for cut in SmoothedImage.read(path)[CUT], smooth(read_image(path)[CUT]):
        cut.write(path, overwrite=True)
        assert_file_has_sky(path, wcs, START)
        assert_same_physical(fits.getheader(path), header, START)
    fitsverify(path, warnings=False)


def test_tables_that_were_left_behind_are_not_referred_to(path):
    hdu = hdu_with(with_tables().to_fits()[0].header)
    with pytest.warns(AstropyUserWarning, match="distortion tables") as caught:
        result = smooth(hdu)
    assert len(caught) == 1
    result.write(path)
    assert_file_has_sky(path, WCS(hdu_with(TAN | CD).header))


@pytest.mark.parametrize(
    "cards",
    [
        {"LTV1": -5.0, "LTV2": 8.0, "LTM1_1": 0.25, "LTM2_2": 0.25},
        {"LTV1": -5.0, "LTM1_1": 0.0, "LTM1_2": 1.0, "LTM2_1": -1.0, "LTM2_2": 0.0},
        {"LTV1": 3},
        {"CRVAL1L": 100.0, "CRVAL2L": 200.0, "CDELT1L": 80.0, "CDELT2L": 80.0},
        OTHERS | {"LTV1": 0.0, "LTV2": 0.0, "LTM1_1": 0.0, "LTM2_2": 0.0},
    ],
)
def test_physical_coordinates_follow_a_slice(cards):
    hdu = hdu_with(cards)
    assert_same_physical(smooth(hdu)[CUT].header, hdu.header, START)


@pytest.mark.parametrize(
    "name",
    ["chandra_source/image.fits", "xmm_mos1/image.fits", "erosita/image.fits.gz"],
)
def test_physical_coordinates_of_the_missions(data_dir, path, name):
    image = read_image(data_dir / name)
    cutout = Cutout2D(image.data, (21, 16), 21, wcs=image.wcs)
    rebuilt = NDData(cutout.data, wcs=cutout.wcs, meta=image.meta)
    for result in smooth(image)[CUT], smooth(image[CUT]), smooth(rebuilt):
        result.write(path, overwrite=True)
        assert_same_physical(fits.getheader(path, "SCALE"), image.meta, START)


def test_numbers_in_quotes_follow_a_slice():
    cards = TAN | CD | OTHERS
    cut = smooth(hdu_with({key: str(value) for key, value in cards.items()}))[CUT]
    header = hdu_with(cards).header
    assert_same_sky(wcs_from_header(cut.header), wcs_from_header(header), START)
    assert_same_physical(cut.header, header, START)


def assert_cards_mean(images, cards, path):
    """Check a file of these card images, from reading it to writing a slice."""
    header = fits.Header.fromstring("".join(image.ljust(80) for image in images))
    fits.writeto(path, COUNTS, header)
    with quiet_astropy():
        original = WCS(hdu_with(cards).header)
    image = read_image(path)
    assert_same_sky(image.wcs, original)
    if "PLTRAH" not in cards:  # a plate solution cannot be binned
        binned = bin_image(image, 2).wcs.all_pix2world(PIXELS / 2 - 0.25, 0)
        assert_allclose(binned, original.all_pix2world(PIXELS, 0), rtol=0, atol=1e-9)
    result = smooth(image)
    for part, start in (result, 0), (result[CUT], START):
        with quiet_astropy():
            stated = WCS(part.header)
        assert_same_sky(stated, original, start)
        assert stated.wcs.radesys == original.wcs.radesys
        part.write(path, overwrite=True)
        assert_file_has_sky(path, original, start)


@pytest.mark.parametrize("system", SYSTEMS)
def test_exponents_as_fortran_writes_them(system, path):
    images = [
        f"{key:8}= {value:.16E} / in Degrees".replace("E+", "D+").replace("E-", "D-")
        if isinstance(value, float)
        else fits.Card(key, value).image
        for key, value in SYSTEMS[system].items()
    ]
    assert_cards_mean(images, SYSTEMS[system], path)


@pytest.mark.parametrize("key", ["EQUINOX", "CROTA2", "DATE-OBS", "TIMESYS", "CUNIT1"])
def test_a_card_with_no_value_hides_no_other(key, path):
    cards = TAN | CDELT
    images = [fits.Card(*item).image for item in cards.items()]
    images.insert(2, f"{key:8}=")
    assert_cards_mean(images, cards, path)


@pytest.mark.parametrize("stale", [{"CRPIX1": 7.0}, {"EQUINOX": 1950.0}])
def test_a_wcs_appended_to_an_older_one(stale, path):
    cards = TAN | CDELT | {"EQUINOX": 2000.0}
    items = [*stale.items(), *cards.items(), *dict.fromkeys(stale).items()]
    assert_cards_mean([fits.Card(*item).image for item in items], cards, path)


def test_physical_coordinates_that_cannot_be_followed_are_dropped():
    header = hdu_with(TAN | CDELT | OTHERS).header
    binned = smooth(NDData(COUNTS[::2, ::2], wcs=WCS(header)[::2, ::2], meta=header))
    for result in binned, smooth(NDData(COUNTS[CUT], meta=header)):
        assert physical_transform(result.header) is None
        assert "CRPIX1G" not in result.meta


def test_new_astrometry_leaves_physical_coordinates_alone():
    header = hdu_with(TAN | CD | OTHERS).header
    wcs = WCS(header)
    wcs.wcs.crpix += 0.7
    result = smooth(NDData(COUNTS, wcs=wcs, meta=header))
    assert_same_sky(WCS(result.header), wcs)
    assert_same_physical(result.header, header, 0)


def test_a_plane_of_a_cube(path, fitsverify):
    axis = {"CTYPE3": "FREQ", "CRVAL3": 1e9, "CRPIX3": 1.0, "CDELT3": 1e6}
    cube = fits.PrimaryHDU(np.array([COUNTS] * 2), fits.Header(TAN | CDELT | axis))
    wcs = WCS(cube.header)
    smooth(NDDataRef(cube.data, wcs=wcs, meta=cube.header)[1]).write(path)
    assert_file_has_sky(path, wcs.celestial)
    fitsverify(path)


def test_gwcs(path):
    gwcs = pytest.importorskip("gwcs")
    from astropy.coordinates import ICRS
    from astropy.modeling import models

    transform = models.Scale(1 / 1800) & models.Scale(1 / 1800)
    transform |= models.Pix2Sky_TAN() | models.RotateNative2Celestial(150, 20, 180)
    frames = gwcs.Frame2D(name="pixels"), gwcs.CelestialFrame(reference_frame=ICRS())
    wcs = gwcs.WCS([(frames[0], transform), (frames[1], None)])
    result = AdaptiveSmoother(scale_min=3 * u.arcsec, scale_max=3 * u.arcsec)(
        NDData(COUNTS, wcs=wcs)
    )
    assert result.wcs is wcs
    assert_allclose(result.scale, 1.5, 1e-6)
    cut = pickle.loads(pickle.dumps(result[CUT]))
    assert cut.wcs.pixel_to_world(0, 0) == wcs.pixel_to_world(*START)
    assert_allclose(cut.angular_scale.to_value(u.arcsec), 3, 1e-6)
    assert_allclose(result.apply(COUNTS).data, result.data)
    with pytest.warns(AstropyUserWarning, match="will not have this image's WCS"):
        cut.write(path)
    assert SmoothedImage.read(path).wcs is None


def test_stale_keywords_are_not_copied(path, fitsverify):
    stale = {"DATAMIN": 0, "DATAMAX": 9, "TLMIN3": 1, "TCRVL3": 1.5, "TTYPE3": "X"}
    hdu = fits.ImageHDU(COUNTS.astype(np.uint16), fits.Header(stale), name="SCI")
    hdu.header["BLANK"] = 7
    hdu.add_checksum()
    result = smooth(NDData(COUNTS, meta=hdu.header))
    result.write(path)
    fitsverify(path)
    assert not {*stale, "BZERO", "BLANK", "CHECKSUM"} & set(fits.getheader(path))
    assert_array_equal(fits.getdata(path), result.data)


def test_illegal_cards_are_mended_or_dropped(path, fitsverify):
    cards = [
        "object  = 'M 87'",
        "GAIN    = 1.2.3",
        "A B     = 1",
        "NOTE    = 'caf\xe9'",
    ]
    header = fits.Header([fits.Card.fromstring(card) for card in cards])
    smooth(NDData(COUNTS, meta=header)).write(path)
    fitsverify(path)
    assert fits.getval(path, "OBJECT") == "M 87"


def test_entries_of_meta(path, fitsverify):
    long = "it's '$5' & \"more\" / " * 12 + "end"
    meta = {"OBJECT": "η Car\n", "note": long, "exposure time": np.float32(2.5)}
    meta |= {"HISTORY": ["één", long], "FLAG": np.True_, "scale": 0.5}
    meta |= {"LOST": np.nan, "TABLE": np.ones(3), "NOTHING": None, "x" * 90: 1}
    result = smooth(NDData(COUNTS, meta=meta))
    assert result.meta["OBJECT"] == "η Car\n"
    result.write(path)
    fitsverify(path)
    back = SmoothedImage.read(path).meta
    assert (back["OBJECT"], back["NOTE"]) == (r"\u03b7 Car\n", long)
    assert (back["exposure time"], back["FLAG"], back["SCALE"]) == (2.5, True, 0.5)
    assert back["HISTORY"][0] == r"\xe9\xe9n"
    assert not {"LOST", "TABLE", "NOTHING"} & set(back)


@pytest.mark.parametrize("start", [0, 65, 66, 67])
def test_long_text_with_quotes_in_a_header(path, fitsverify, start):
    text = "a" * start + "'" * 70 + " 5' by 6' &"
    smooth(hdu_with([("NOTE", text, "remark")])).write(path)
    fitsverify(path)
    card = fits.getheader(path).cards["NOTE"]
    assert (card.value, card.comment) == (text, "remark")


def test_a_value_can_outgrow_its_comment(path, fitsverify):
    result = smooth(hdu_with([("OBJECT", "M 87", "the name of the target " * 2)]))
    result.meta["OBJECT"] = "M 87 " * 11 + "jet"
    result.write(path)
    fitsverify(path)
    assert fits.getval(path, "OBJECT") == result.meta["OBJECT"]


TEXT = st.text("aZ1 '\"&/$=.:*?-_\\é星\n\0", max_size=150)
KEYS = TEXT | st.sampled_from(["OBJECT", "HISTORY", "END", "NAXIS1", "SIMPLE", "BUNIT"])


@settings(max_examples=30)
@given(meta=st.dictionaries(KEYS, TEXT | st.floats() | st.integers(), max_size=6))
@example(meta={"OBJECT": "'" * 100, "NOTE": "a" + "'" * 100, "A": "a" * 80 + "&"})
@example(meta={"NAXIS1": "wide", "BITPIX": 3, "a long name": "b" * 100})
def test_any_text_gives_a_valid_file(path, fitsverify, meta):
    meta = {k: str(v) if k == "OBJECT" else v for k, v in meta.items()}
    result = smooth(NDData(COUNTS, meta=meta))
    result[CUT].write(path, overwrite=True)
    fitsverify(path, warnings=False)
    assert_array_equal(SmoothedImage.read(path).data, result.data[CUT])


@pytest.mark.parametrize(
    ("cards", "stated"),
    [
        ({}, ("ICRS", None)),
        ({"EQUINOX": 2000.0}, ("FK5", 2000.0)),
        ({"EPOCH": 1950.0}, ("FK4", 1950.0)),
        ({"EQUINOX": "B1950"}, ("FK4", 1950.0)),
        ({"RADECSYS": "FK4"}, ("FK4", 1950.0)),
        ({"CTYPE1": "ELON-TAN", "CTYPE2": "ELAT-TAN"}, ("ICRS", None)),
        ({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}, (None, None)),
        ({"CUNIT1": "ARCMIN", "CUNIT2": "arcmins"}, ("ICRS", None)),
    ],
)
def test_a_written_file_leaves_no_default_to_its_reader(cards, stated, tmp_path):
    """DS9 takes a file with no frame for B1950, and any unit for degrees."""
    axes = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 30.0}
    axes |= {"CDELT1": -1e-3, "CDELT2": 1e-3}
    fits.writeto(tmp_path / "in.fits", np.ones((30, 30)), fits.Header(axes | cards))
    image = read_image(tmp_path / "in.fits")
    AdaptiveSmoother(workers=1)(image).write(tmp_path / "out.fits")
    for hdu in 0, "SCALE":
        header = fits.getheader(tmp_path / "out.fits", hdu)
        assert (header.get("RADESYS"), header.get("EQUINOX")) == stated
        assert {header.get("CUNIT1", "deg"), header.get("CUNIT2", "deg")} == {"deg"}
        assert grid_offset(wcs_from_header(header), image.wcs, image.shape) < 1e-6

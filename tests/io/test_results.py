import bz2
import gzip
import lzma
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits, registry
from astropy.nddata import (
    CCDData,
    InverseVariance,
    NDData,
    StdDevUncertainty,
    UnknownUncertainty,
    VarianceUncertainty,
)
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, SmoothedImage, read_events, read_image
from asmooth_astro._errors import InputError
from asmooth_astro._io.fits_reader import is_result_file
from asmooth_astro._io.fits_writer import image_hdu, write_hdus

# Never make these files again: they stand for the files that users have.
FORMAT_1 = Path(__file__).with_name("format1.fits")
FORMAT_2 = Path(__file__).with_name("format2.fits")
FORMAT_3 = Path(__file__).with_name("format3.fits")
FORMAT_4 = Path(__file__).with_name("format4.fits")
ARRAYS = "data", "mask", "scale", "snr", "background", "significant", "filled"
COUNTS = np.random.default_rng(1).poisson(3, (20, 24))
COUNTS[8, 15] = 500


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.fits"


@pytest.fixture
def result():
    return SmoothedImage.read(FORMAT_1)


def assert_same(a, b):
    for name in (*ARRAYS, "exposure", "rate"):
        assert_array_equal(getattr(a, name), getattr(b, name), name, strict=True)
        assert type(getattr(a, name)) is type(getattr(b, name))
    assert_array_equal(a.steps.as_array(), b.steps.as_array(), strict=True)
    assert a.unit == b.unit
    assert (a.wcs is None) == (b.wcs is None)
    if a.wcs is not None:
        corners = (wcs.calc_footprint(axes=a.shape[::-1]) for wcs in (a.wcs, b.wcs))
        assert_allclose(*corners, rtol=0, atol=1e-10)
    kept = b.header
    for key, value in a.header.items():
        if key not in ("", "COMMENT", "HISTORY", "EXTEND", "LONGSTRN"):
            if isinstance(value, float):
                value = pytest.approx(value, rel=1e-14, abs=0)
            assert kept[key] == value, key


def test_the_first_format_is_read_whole(result):
    # The sum, then a source, a bright pixel, a filled one and a masked one.
    pinned = {
        "data": [1942.61215652, 32.4990749215, 299.940868910, 2.22392326284, 0],
        "scale": [1084.58365527, 0.569194197655, 0.188063189387, 0, 0],
        "snr": [40.6177600247, 3.09763431549, 17.1472167969, 0, 0],
        "background": [1272.41479707, 16.6530265808, 2.80775475502, 0, 0],
        "mask": [73, 0, 0, 0, 1],
        "significant": [45, 1, 1, 0, 0],
        "filled": [16, 0, 0, 1, 0],
        "exposure": [437070, 1140, 1090, 0, 0],
    }
    for name, expected in pinned.items():
        image = np.asarray(getattr(result, name), float)
        found = [image.sum(), *image[[11, 16, 10, 0], [14, 9, 5, 0]]]
        assert_allclose(found, expected, 1e-10, err_msg=name)
    assert (result.shape, result.unit) == ((20, 24), u.count)
    assert u.isclose(result.rate[10, 5], 2.22392326284 / 1050 * u.count / u.s)
    assert len(result.steps) == 15
    step = [0.889366, 2.5670278, 3.08549, 4.227279, 23, 323]
    assert_allclose(list(result.steps[8]), step, 1e-6)
    assert_allclose(result.wcs.pixel_to_world_values(11, 9), (150, 20))
    assert (result.meta["OBJECT"], result.meta["LTV2"]) == ("Format 1", -200)
    assert result.meta["HISTORY"] == ["A simulated sky"]
    assert dict(result.header["ASM*"]) == {
        "ASMSNMIN": 2.5,
        "ASMSNMAX": 4.5,
        "ASMKERN": "gaussian",
        "ASMSTAT": "measurement",
        "ASMTWOSD": False,
        "ASMSCMAX": 3,
        "ASMASSEM": "pedestal",
        "ASMEXACT": True,
        "ASMBKG": "annulus",
        "ASMINNER": 3,
        "ASMOUTER": 4,
        "ASMVERS": "1.0.0",
    }
    # The old scales and exposure still serve: a flat sky stays flat.
    flat = result.apply(result.exposure)
    assert_allclose(flat.rate[~result.mask], 1, 1e-6)


@pytest.mark.parametrize("unit", [None, "", "ct", "photon / pix", "MJy / sr", "adu"])
@pytest.mark.parametrize(
    "exposure",
    [None, 3, COUNTS > 0, (COUNTS + 1).astype(">f4") * u.cm**2 * u.s],
    ids=range(4),
)
def test_a_result_comes_back_unchanged(path, unit, exposure):
    data = NDData(COUNTS, StdDevUncertainty(np.full(COUNTS.shape, 2.0)), unit=unit)
    smoother = AdaptiveSmoother(3.5, 6, two_sided=True, scale_max=7 / 3)
    result = smoother(data, exposure=exposure, mask=np.eye(20, 24), fill=True)
    result.write(path)
    assert_same(result, SmoothedImage.read(path))


def test_the_second_format_is_read_whole():
    result, (y, x) = SmoothedImage.read(FORMAT_2), np.indices((12, 14))
    usable = x + y > 0
    assert_array_equal(result.mask, ~usable)
    assert_array_equal(result._inputs.subtract, usable * (1 + y / 8))
    assert_array_equal(result._inputs.uncertainty, usable * (2 + x / 16))
    assert type(result.uncertainty) is VarianceUncertainty
    assert_array_equal(result.uncertainty.array, 0.5 + y / 4)
    assert result.header["ASMASSEM"] == "multiscale"
    # It was divided by its exposure over 2000 s, and by 4.
    assert u.allclose(result.rate, result.data * u.ct / (2000 * u.s))
    net = 4 * (result.rate * result.exposure).sum()
    assert net.to_value(u.ct) == pytest.approx(result.steps["counts"].sum())


def test_format_3_holds_what_the_polish_needs(path):
    result, (y, x) = SmoothedImage.read(FORMAT_3), np.indices((12, 16))
    raw = (3 * x + y * y) % 7 + 40 * np.exp(-((x - 9) ** 2 + (y - 5) ** 2) / 8).round(1)
    assert result.header["ASMASSEM"] == "polished"
    assert_array_equal(result.raw, raw * (x > 0))
    again = result.apply(raw, subtract=0.25 + y / 16)
    np.testing.assert_allclose(again.data, result.data, rtol=1e-9)
    result.write(path)
    difference = fits.FITSDiff(FORMAT_3, path, ignore_keywords=["ASMFMT"])
    assert difference.identical, difference.report()


def test_format_4_holds_the_image_beneath_its_sources(path):
    result, (y, x) = SmoothedImage.read(FORMAT_4), np.indices((20, 24))
    star = (90 * np.exp(-((x - 13) ** 2 + (y - 9) ** 2) / 3)).round()
    assert result.header["ASMASSEM"] == "separated"
    assert_array_equal(result.raw, (3 * x + y * y) % 4 + star)
    assert_allclose(result.apply(result.raw).data, result.data, rtol=1e-6)
    assert_allclose(result.without_sources().data, 1.5, atol=0.2)
    result.write(path)
    difference = fits.FITSDiff(FORMAT_4, path)
    assert difference.identical, difference.report()


def test_writing_what_was_read_gives_the_same_file(result, path):
    SmoothedImage.read(FORMAT_2).write(path)
    difference = fits.FITSDiff(FORMAT_2, path, ignore_keywords=["ASMFMT"])
    assert difference.identical, difference.report()
    result.write(path, overwrite=True)
    difference = fits.FITSDiff(FORMAT_1, path, ignore_keywords=["ASMFMT", "RADESYS"])
    assert difference.identical, difference.report()


def test_a_users_own_extension_of_the_first_format_is_not_taken_for_ours(path):
    with fits.open(FORMAT_1) as hdus:
        own = [fits.ImageHDU(COUNTS, name=name) for name in ("SUBTRACT", "UNCERT")]
        fits.HDUList([*hdus, *own]).writeto(path)
    result = SmoothedImage.read(path)
    assert result._inputs.subtract is None
    assert result.uncertainty is None


@pytest.mark.parametrize(
    ("unit", "uncertainty"),
    [
        (None, StdDevUncertainty(COUNTS / 3)),
        ("ct", StdDevUncertainty(0.25)),
        ("ct", StdDevUncertainty(COUNTS / 3, unit=u.Unit(1000 * u.ct))),
        ("ct", VarianceUncertainty(COUNTS.astype(">f4"))),
        ("ct", InverseVariance(np.where(COUNTS > 9, np.nan, 2))),
    ],
    ids=range(5),
)
def test_an_uncertainty_is_stored(path, unit, uncertainty):
    result = AdaptiveSmoother()(NDData(COUNTS, unit=unit))
    result.uncertainty = uncertainty
    result.write(path)
    for again in SmoothedImage.read(path), read_image(path):
        assert type(again.uncertainty) is type(uncertainty)
        assert_array_equal(again.uncertainty.array, uncertainty.array)
        assert (again.uncertainty.unit or u.one) == (uncertainty.unit or u.one)


def test_an_uncertainty_that_cannot_be_stored(result, path):
    result.uncertainty = StdDevUncertainty(np.ones(3))
    with pytest.raises(InputError, match=r"uncertainty has shape \(3,\)"):
        result.write(path)
    result.uncertainty = UnknownUncertainty(COUNTS)
    with pytest.warns(UserWarning, match="the file will not have it"):
        result.write(path)


def test_the_layout(result, path, fitsverify):
    result.write(path)
    with fits.open(path) as hdus:
        assert [(hdu.name, hdu.header["BITPIX"]) for hdu in hdus] == [
            ("PRIMARY", -64),
            ("SCALE", -32),
            ("SNR", -32),
            ("BACKGROUND", -32),
            ("MASK", 8),
            ("FLAGS", 8),
            ("EXPOSURE", -32),
            ("STEPS", 8),
            ("FILLEXP", -64),
        ]
        assert hdus[0].header["ASMFMT"] == 4
        assert_array_equal(hdus["FLAGS"].data, result.significant + 2 * result.filled)
        assert_array_equal(hdus["MASK"].data, result.mask)
        for hdu in hdus:
            assert not hdu.is_image or WCS(hdu.header).wcs.compare(result.wcs.wcs, 1)
    fitsverify(path)


def test_optional_extensions_are_left_out(path):
    for exposure, last in (None, "FLAGS"), (2, "EXPOSURE"):
        result = AdaptiveSmoother()(COUNTS, exposure=exposure, mask=COUNTS > 9, fill=1)
        result.write(path, overwrite=True)
        assert [row[1] for row in fits.info(path, output=False)][-4:] == [
            last,
            "STEPS",
            "RAW",
            "DIFFUSE",
        ]


def test_the_background_keeps_its_unit_through_arithmetic(result, path):
    result.divide(result.exposure).write(path)
    SmoothedImage.read(path).write(path, overwrite=True)
    assert fits.getval(path, "BUNIT") == "count s-1"
    assert fits.getval(path, "BUNIT", "BACKGROUND") == "count"


def test_read_only_arrays_and_slices_are_written(result, path):
    cut = result[2:15, 3:20]
    cut.data.flags.writeable = False
    cut.write(path)
    assert_same(cut, SmoothedImage.read(path))


@pytest.mark.parametrize(
    ("suffix", "module"), [(".gz", gzip), (".FTZ", gzip), (".bz2", bz2), (".xz", lzma)]
)
def test_compression(result, path, suffix, module):
    packed = path.with_suffix(suffix)
    result.write(path)
    result.write(packed)
    assert module.decompress(packed.read_bytes()) == path.read_bytes()
    assert b".part" not in packed.read_bytes()
    assert_same(result, SmoothedImage.read(packed))


@pytest.mark.parametrize("name", ["a.fits", "a.img", "a.fits.gz"])
def test_the_registry(result, tmp_path, name):
    registry.write(result, str(tmp_path / name))
    for options in {}, {"format": "fits"}:
        assert_same(result, registry.read(SmoothedImage, tmp_path / name, **options))
    with pytest.raises(InputError, match="format must be one of 'fits'"):
        result.write(tmp_path / "b", format="hdf5")


def test_other_readers_open_a_result(result):
    for image in CCDData.read(FORMAT_1), read_image(FORMAT_1):
        assert type(image) is CCDData
        assert_array_equal(image.data, result.data)
        assert_array_equal(image.mask, result.mask)


def test_a_new_run_replaces_the_options_of_the_old(path):
    again = AdaptiveSmoother(kernel="tophat").apply(read_image(FORMAT_1), 2)
    again.write(path)
    for header in again.header, fits.getheader(path):
        assert (header["ASMKERN"], header["ASMBKG"]) == ("tophat", "none")
        assert "ASMINNER" not in header
    assert not [key for key in again.meta if key.startswith("ASM")]


def test_a_plain_image_is_not_a_result(result, path):
    hdu = image_hdu(result.scale, fits.getheader(FORMAT_1), u.pix)
    write_hdus([hdu], result.wcs, path, overwrite=False)
    assert is_result_file(FORMAT_1)
    assert not is_result_file(path)
    with pytest.raises(InputError, match=r"not an asmooth_astro result.*read_image"):
        SmoothedImage.read(path)


def test_only_results_are_written(result, path):
    for other in result[3], result[:0], SmoothedImage(COUNTS):
        with pytest.raises(InputError, match="only a 2-D result"):
            other.write(path)


def test_unknown_extensions_and_their_order_do_not_matter(result, path):
    with fits.open(FORMAT_1) as hdus:
        table = fits.BinTableHDU(np.zeros(2, "i4,f4"), name="SOURCES")
        cube = fits.ImageHDU(np.ones((2, 3, 4)), name="LAYERS")
        fits.HDUList([hdus[0], table, *list(hdus)[:0:-1], cube]).writeto(path)
    assert_same(result, SmoothedImage.read(path))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda f: f[0].header.set("ASMFMT", 5), "ASMFMT = 5.*upgrade"),
        (lambda f: f[0].header.set("ASMFMT", "1"), "no ASMFMT number"),
        (lambda f: f[0].header.set("ASMKERN", "cone"), "ASMKERN"),
        (lambda f: f[0].header.remove("ASMSNMIN"), "ASMSNMIN"),
        (lambda f: f[0].header.set("ASMEXACT", "no"), "ASMEXACT"),
        (lambda f: f[0].header.set("ASMLEVEL", "high"), "ASMLEVEL"),
        (lambda f: f["UNCERT"].header.remove("UTYPE"), "UTYPE"),
        (lambda f: f["UNCERT"].header.set("BUNIT", "m"), "UNCERT is in m"),
        (lambda f: setattr(f["SUBTRACT"], "data", np.ones((2, 2))), "no SUBTRACT"),
        (lambda f: f.pop("SNR"), "no SNR image"),
        (lambda f: f.pop("BACKGROUND"), "no BACKGROUND image"),
        (lambda f: f.pop("STEPS"), "no STEPS table"),
        (lambda f: f["STEPS"].columns.del_col("counts"), "no column counts"),
        (lambda f: setattr(f["MASK"], "data", np.ones((2, 2))), "no MASK image"),
        (lambda f: setattr(f[0], "data", None), "not a 2-D image"),
    ],
)
def test_damaged_files_are_refused(path, damage, cause):
    with fits.open(FORMAT_2, memmap=False) as hdus:
        damage(hdus)
        hdus.writeto(path)
    with pytest.raises(InputError, match=rf"result\.fits.*{cause}"):
        SmoothedImage.read(path)


def test_a_truncated_file_is_refused(path):
    path.write_bytes(FORMAT_1.read_bytes()[:-3000])
    with pytest.raises(InputError, match="truncated"):
        SmoothedImage.read(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "chandra_sgra/image.fits.gz",
        "chandra_source/image.fits",
        "decam/image.fits.fz",
        "erosita/image.fits.gz",
        "rosat/image.fits.gz",
        "xmm_merged/image.fits",
        "xmm_merged/csmooth_image.fits",
        "xmm_mos1/image.fits",
        "xmm_mos1/events.fits",
    ],
)
def test_real_files_come_back_and_pass_fitsverify(data_dir, path, fitsverify, name):
    file = data_dir / name
    image = read_events(file, 400) if "events" in name else read_image(file)
    maps = [] if "events" in name else file.parent.glob("exposure*")
    exposure = next(map(read_image, maps), None)
    if "decam" in name:
        weight = read_image(file.with_name("weight.fits.fz"))
        image.uncertainty = InverseVariance(weight.data)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(zero exposure|empty margin|like counts)")
        whole = AdaptiveSmoother(4)(image, exposure=exposure)
    for result in whole, whole[11:, 7:]:
        result.write(path, overwrite=True)
        fitsverify(path)
        assert_same(result, SmoothedImage.read(path))

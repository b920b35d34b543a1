import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import (
    CCDData,
    InverseVariance,
    StdDevUncertainty,
    VarianceUncertainty,
)
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS, DistortionLookupTable
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother
from asmooth_astro._errors import InputError
from asmooth_astro._io.images import from_hdu, read_image

DATA = np.arange(12, dtype=np.int16).reshape(3, 4)


@pytest.fixture
def write(tmp_path):
    def write(*hdus):
        path = tmp_path / "image.fits"
        fits.HDUList(list(hdus)).writeto(path, overwrite=True)
        return path

    return write


def sky(*types):
    wcs = WCS(naxis=len(types))
    wcs.wcs.ctype = types
    wcs.wcs.crval = 10.0 + np.arange(len(types))
    wcs.wcs.cdelt = 0.01 * (1 + np.arange(len(types)))
    return wcs


IMAGES = {
    "chandra_sgra": ["image.fits.gz"],
    "chandra_source": ["image.fits"],
    "decam": ["image.fits.fz", "quality.fits.fz", "weight.fits.fz"],
    "erosita": ["exposure.fits.gz", "image.fits.gz", "mask.fits.gz"],
    "rosat": ["background.fits.gz", "exposure.fits.gz", "image.fits.gz"],
    "swift": ["exposure.fits.gz", "image.fits.gz"],
    "xmm_merged": [
        "csmooth_image.fits",
        "csmooth_scale.fits",
        "exposure.fits",
        "image.fits",
    ],
    "xmm_mos1": ["exposure.fits", "image.fits"],
}


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize(
    "name", [f"{folder}/{file}" for folder in IMAGES for file in IMAGES[folder]]
)
def test_observations_match_astropy(data_dir, name):
    image = read_image(data_dir / name)
    data, header = fits.getdata(data_dir / name, header=True)
    assert_array_equal(image.data, data)
    assert image.data.dtype.isnative
    assert set(header) - set(image.meta) <= {"BSCALE", "BZERO", "BLANK"}
    assert_allclose(image.wcs.calc_footprint(), WCS(header).calc_footprint())


def test_image_is_independent_of_its_file(write):
    path = write(fits.PrimaryHDU(DATA, fits.Header({"BUNIT": "COUNTS"})))
    image = read_image(str(path))
    path.write_bytes(b"")
    image.data += 1
    assert_array_equal(pickle.loads(pickle.dumps(image)).data, DATA + 1)
    assert (image.unit, image.wcs, image.mask) == (u.count, None, None)


def test_choosing_an_hdu(write):
    path = write(
        fits.PrimaryHDU(np.arange(3)),
        fits.BinTableHDU.from_columns([fits.Column("a", "J", array=[1])], name="T"),
        fits.CompImageHDU(DATA, name="SCI"),
        fits.ImageHDU(2 * DATA, name="SCI", ver=2),
    )
    with pytest.warns(AstropyUserWarning, match=r"also holds \[SCI,2\]"):
        assert_array_equal(read_image(path).data, DATA)
    for suffix, factor in [("[sci]", 1), ("[3]", 2), ("[SCI,2]", 2)]:
        assert_array_equal(read_image(f"{path}{suffix}").data, factor * DATA)
    assert_array_equal(read_image(path, ("SCI", 2)).data, 2 * DATA)
    for hdu, text in [
        (0, r"has shape \(3,\)"),
        ("T", "holds no image"),
        (9, r"has no HDU 9; choose from 0 \(PRIMARY\), 1 \(T\)"),
        ("ERR", "has no HDU 'ERR'"),
    ]:
        with pytest.raises(InputError, match=text):
            read_image(path, hdu)
    with pytest.raises(InputError, match="give only one"):
        read_image(f"{path}[2]", 3)


def test_files_with_no_image(write):
    with pytest.raises(InputError, match=r"shape \(2, 3, 4\), so take one plane"):
        read_image(write(fits.PrimaryHDU(np.ones((2, 3, 4)))))
    with pytest.raises(InputError, match="read_events"):
        read_image(write(fits.PrimaryHDU(), fits.BinTableHDU(name="EVENTS")))


def test_extension_inherits_the_description_only(write):
    header = sky("RA---TAN", "DEC--TAN").to_header()
    header.update(OBJECT="M31", FILTER="r", BUNIT="Jy")
    extension = fits.ImageHDU(DATA, fits.Header({"FILTER": "g"}))
    image = read_image(write(fits.PrimaryHDU(DATA, header), extension), 1)
    assert (image.meta["OBJECT"], image.meta["FILTER"]) == ("M31", "g")
    assert (image.unit, image.wcs) == (u.one, None)
    # An empty primary HDU has no data of its own for a unit and a WCS to describe.
    image = read_image(write(fits.PrimaryHDU(header=header), extension))
    assert (image.unit, list(image.wcs.wcs.crval)) == (u.Jy, [10, 11])


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("blank", [None, 0, 5])
@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [
        ("i2", 1, 0),
        ("i2", 0.5, 10),
        ("i2", 1, 2**15),
        ("i4", 1, 2**31),
        ("u1", 1, -128),
    ],
)
def test_scaling_and_blank(write, kind, blank, dtype, scale, zero):
    hdu = fits.ImageHDU(DATA.astype(dtype))
    if kind is fits.CompImageHDU:
        hdu = kind(hdu.data)
    path = write(fits.PrimaryHDU(), hdu)
    with fits.open(path, "update", disable_image_compression=True) as hdulist:
        hdulist[1].header.update(BSCALE=scale, BZERO=zero)
        if blank is not None:
            hdulist[1].header["BLANK"] = blank
    expected = np.where(
        np.equal(DATA, blank), np.nan, DATA.astype(float) * scale + zero
    )

    image = read_image(path)
    assert_array_equal(image.data, expected)
    assert_array_equal(image.mask, None if blank is None else np.isnan(expected))
    assert not {"BSCALE", "BZERO", "BLANK"} & set(image.meta)
    with fits.open(path, do_not_scale_image_data=True) as hdulist:
        assert_array_equal(from_hdu(hdulist[1]).data, expected)
    if zero == -128 and blank is not None:
        return  # astropy itself cannot load signed bytes that have a BLANK
    with fits.open(path) as hdulist:
        valid = np.isfinite(expected)
        assert_array_equal(from_hdu(hdulist[1]).data[valid], expected[valid])


def test_unsigned_hdu_with_blank_is_masked_and_untouched():
    hdu = fits.PrimaryHDU(DATA.astype(np.uint16))
    hdu.header["BLANK"] = 5 - 2**15
    before = hdu.header.copy()
    image = from_hdu(hdu)
    assert_array_equal(image.mask, DATA == 5)
    image.data[:] = 0
    image.meta["OBJECT"] = "changed"
    assert hdu.header == before
    assert_array_equal(hdu.data, DATA)


def test_nan_and_infinity_are_masked(write):
    image = read_image(write(fits.PrimaryHDU(np.array([[1, np.nan], [-np.inf, 4]]))))
    assert image.mask.tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize(
    ("shape", "types", "kept"),
    [
        ((1, 1, 3, 4), ("RA---SIN", "DEC--SIN", "FREQ", "STOKES"), [1, 2]),
        ((3, 4, 1), ("FREQ", "RA---SIN", "DEC--SIN"), [2, 3]),
        ((3, 4), ("RA---SIN", "DEC--SIN", "FREQ"), [1, 2]),
    ],
)
def test_extra_axes_are_dropped_from_data_header_and_wcs(write, shape, types, kept):
    wcs = sky(*types)
    pc = np.eye(len(types))
    pc[kept[0] - 1, kept[1] - 1] = 0.3
    wcs.wcs.pc = pc
    image = read_image(write(fits.PrimaryHDU(DATA.reshape(shape), wcs.to_header())))
    assert_array_equal(image.data, DATA)
    assert [image.meta.get(f"NAXIS{i}") for i in ("", 1, 2, 3)] == [2, 4, 3, None]
    for found in (image.wcs, WCS(image.meta, fix=False)):
        expected = wcs.sub(kept).pixel_to_world_values(3, 2)
        assert_allclose(found.pixel_to_world_values(3, 2), expected)


def test_distortion_tables_are_read(write):
    wcs = sky("RA---TAN", "DEC--TAN")
    table = np.full((2, 2), 0.5, np.float32)
    wcs.cpdis1 = wcs.cpdis2 = DistortionLookupTable(table, (1, 1), (1, 1), (9, 9))
    hdulist = wcs.to_fits()
    hdulist[0].data = DATA
    found = read_image(write(*hdulist)).wcs.pixel_to_world_values(1, 1)
    assert_allclose(found, wcs.wcs_pix2world(1.5, 1.5, 0))
    with pytest.warns(AstropyUserWarning, match="distortion tables"):
        found = from_hdu(hdulist[0]).wcs.pixel_to_world_values(1, 1)
    assert_allclose(found, wcs.wcs_pix2world(1, 1, 0))


@pytest.mark.parametrize(
    "kind", [StdDevUncertainty, VarianceUncertainty, InverseVariance]
)
@pytest.mark.parametrize("unit", ["adu", "MJy / sr", ""])
def test_saved_ccddata(write, kind, unit):
    saved = CCDData(DATA * 1.0, unit=unit, mask=DATA > 8, uncertainty=kind(DATA + 1.0))
    path = write(*saved.to_hdu())
    image = read_image(path)
    assert_array_equal(image.mask, saved.mask)
    assert_array_equal(image.uncertainty.array, DATA + 1)
    assert type(image.uncertainty) is kind
    assert image.uncertainty.unit == saved.uncertainty.unit
    assert read_image(path, "MASK").mask is None


def test_saved_result_comes_with_its_mask(tmp_path):
    result = AdaptiveSmoother(scale_max=2)(DATA, mask=DATA == 5)
    result.write(tmp_path / "result.fits")
    image = read_image(tmp_path / "result.fits")
    assert_array_equal(image.data, result.data)
    assert_array_equal(image.mask, DATA == 5)
    assert_array_equal(read_image(tmp_path / "result.fits", "SCALE").data, result.scale)


def test_each_image_has_its_own_mask(write):
    hdus = [fits.PrimaryHDU()]
    for version in (1, 2):
        mask = np.equal(DATA, version).astype(np.uint8)
        hdus.append(fits.ImageHDU(DATA, name="SCI", ver=version))
        hdus.append(fits.ImageHDU(mask, name="MASK", ver=version))
    path = write(*hdus)
    for version in (1, 2):
        assert_array_equal(read_image(path, ("SCI", version)).mask, version == DATA)


def test_doubtful_companions(write):
    image = fits.PrimaryHDU(DATA)
    with pytest.warns(AstropyUserWarning, match="holds flags"):
        assert read_image(write(image, fits.ImageHDU(DATA, name="MASK"))).mask is None
    with pytest.raises(InputError, match=r"MASK in .* has shape \(4, 3\)"):
        read_image(write(image, fits.ImageHDU(DATA.T, name="MASK")))
    for cards, text in [
        ({"UTYPE": "?"}, "unknown UTYPE"),
        ({"BUNIT": "K"}, "not suit"),
    ]:
        uncertainty = fits.ImageHDU(DATA, fits.Header(cards), name="UNCERT")
        with pytest.raises(InputError, match=text):
            read_image(write(image, uncertainty))


def test_faulty_cards_do_not_stop_reading(write):
    cards = {"OBJECT": "caf_", "OBSERVER": "nobody", "NOTE": "long " * 50 + "end"}
    path = write(fits.PrimaryHDU(DATA, fits.Header(cards)))
    content = path.read_bytes().replace(b"caf_", b"caf\xe9")
    path.write_bytes(content.replace(b"'nobody  '", b"no body   "))
    meta = read_image(path).meta
    assert [meta[key] for key in cards] == ["caf?", "no body", cards["NOTE"]]


@pytest.mark.parametrize("cards", [{"EQUINOX": 1950.0}, {"RADESYS": "FK4"}])
def test_an_extension_with_no_frame_of_its_own(write, cards):
    def system(**more):
        header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"} | more)
        primary = fits.PrimaryHDU(header=fits.Header(cards))
        return read_image(write(primary, fits.ImageHDU(DATA, header))).wcs.wcs.radesys

    assert (system(INHERIT=True), system(INHERIT=False)) == ("FK4", "ICRS")
    with pytest.warns(AstropyUserWarning, match="states no sky frame, so it takes"):
        assert system() == "FK4"


def test_a_dropped_axis_that_moves_the_others(write):
    header = sky("RA---TAN", "DEC--TAN", "FREQ").to_header()
    header.update(PC3_1=0.1, PC2_3=0.0)
    read_image(write(fits.PrimaryHDU(DATA[None], header)))
    for key in "PC1_3", "PC01_03", "PC001003":
        slanted = fits.PrimaryHDU(DATA[None], fits.Header({**header, key: 0.1}))
        with pytest.warns(AstropyUserWarning, match=f"{key} of .* is left out"):
            read_image(write(slanted))

"""Several images of counts as one, and several snapshots in one file."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.utils.exceptions import AstropyUserWarning
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import read_image

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 30.0, "CRVAL2": -10.0}
SKY |= {"CRPIX1": 4.0, "CRPIX2": 3.0, "CDELT1": -0.001, "CDELT2": 0.001}
A, B = np.random.default_rng(1).integers(150, 250, (2, 5, 7), np.uint8)


@pytest.fixture
def write(tmp_path):
    def write(data, base=SKY, **cards):
        path = tmp_path / f"image{len(list(tmp_path.iterdir()))}.fits"
        fits.writeto(path, data, fits.Header(base | cards))
        return path

    return write


@pytest.mark.parametrize("base", [SKY, {}])
def test_images_of_one_grid_are_added(write, base):
    paths = [
        write(data, base, OBJECT="M 1", INSTRUME=name, EXPOSURE=5)
        for data, name in [(A, "MOS"), (B, "pn")]
    ]
    total = read_image(paths)
    assert_array_equal(total.data, A.astype(int) + B)
    assert total.mask is None
    assert total.header["OBJECT"] == "M 1"
    assert not {"INSTRUME", "EXPOSURE"} & set(total.header)
    assert_array_equal(read_image(paths[:1]), A)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("on_sky", [True, False])
def test_shifted_images_widen_the_grid(write, order, on_sky):
    spoilt = B.astype(float)
    spoilt[4, 0] = np.nan
    if on_sky:
        paths = [write(A), write(spoilt, CRPIX1=6.0, CRPIX2=2.0)]
    else:
        unit = {"LTM1_1": 1, "LTM2_2": 1}
        paths = [write(A, unit), write(spoilt, unit, LTV1=2, LTV2=-1)]
    total = read_image(paths[::order])
    expected = np.pad(A, [(0, 1), (2, 0)]) + np.pad(spoilt, [(1, 0), (0, 2)])
    assert_array_equal(total.data, expected)
    assert_array_equal(total.mask, ~(expected > 0))
    if on_sky:
        assert_allclose(total.wcs.pixel_to_world_values(5, 2), (30, -10))
        assert (total.header["CRPIX1"], total.header["CRPIX2"]) == (6, 3)
    else:
        assert (total.header["LTV1"], total.header["LTV2"]) == (2, 0)


def test_variances_add(write, tmp_path):
    noise = StdDevUncertainty(np.full(A.shape, 3.0))
    CCDData(A, unit="count", uncertainty=noise).write(tmp_path / "noisy.fits")
    total = read_image([tmp_path / "noisy.fits", write(B, {})])
    assert_allclose(total.uncertainty.array, 9.0 + B)


@pytest.mark.parametrize(
    ("data", "cards", "text"),
    [
        (B, {"CRPIX1": 4.3}, r"fraction of a pixel \(0.30\).*event lists"),
        (B, {"CDELT2": 0.002}, "another size, rotation"),
        (B, {"CROTA2": 10.0}, "another size, rotation"),
        (B, {"CRVAL1": 210.0}, "another part of the sky"),
        (B, {"base": {}}, "has no sky WCS"),
        (B, {"BUNIT": "count/s"}, "only images of counts"),
        (B / 7, {}, "fractional or negative"),
    ],
)
def test_what_cannot_be_added_is_named(write, data, cards, text):
    with pytest.raises(ValueError, match=f"image1.fits.*{text}"):
        read_image([write(A), write(data, **cards)])


def test_images_with_no_coordinates_need_one_shape(write):
    with pytest.raises(ValueError, match="no WCS says how they overlap"):
        read_image([write(A, {}), write(B[1:], {})])


def extensions(path, names, times=None):
    hdus = [fits.ImageHDU(A, name=name) for name in names]
    for hdu, time in zip(hdus, times or (), strict=False):
        hdu.header["EXPTIME"] = time
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    return path


@pytest.mark.parametrize(
    ("names", "times", "named"),
    [
        (["w2412I", "w2413I", "w2419I"], None, r"\[W2413I\], \[W2419I\]"),
        (["SCI", "ERR", "DQ"] * 2, [1, 1, 1, 2, 2, 2], r"\[4\]"),
        (["EARLY", "LATE"], [30, 900], r"\[LATE\]"),
        ([None, None], None, r"\[2\]"),
    ],
)
def test_other_snapshots_are_named(tmp_path, names, times, named):
    path = extensions(tmp_path / "a.fits", names, times)
    with pytest.warns(AstropyUserWarning, match=f"also holds {named};"):
        read_image(path)
    assert_array_equal(read_image(path, 1), A)


@pytest.mark.parametrize(
    "names",
    ["SCI ERR DQ CON WHT VAR_POISSON AREA", "IMAGE VARIANCE", "COUNTS EXPOSURE MODEL"],
)
def test_maps_of_an_image_are_not_snapshots(tmp_path, names):
    assert_array_equal(read_image(extensions(tmp_path / "a.fits", names.split())), A)

"""Zeros that tile compression has dithered."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

from asmooth_astro import read_image
from asmooth_astro._io.images import from_hdu, read_planes

Y, X = np.indices((90, 120))
NOISE = np.random.default_rng(0).normal(size=X.shape)
PADDING = X > 70 + 0.2 * Y


@pytest.fixture
def packed(tmp_path):
    def write(image, **options):
        options = {
            "quantize_method": 1,
            "quantize_level": 4,
            "dither_seed": 7,
        } | options
        fits.CompImageHDU(image.astype("f4"), **options).writeto(tmp_path / "a.fz")
        return tmp_path / "a.fz"

    return write


@pytest.mark.parametrize("tiles", [None, (32, 50)])
@pytest.mark.parametrize("method", [-1, 1, 2])
def test_every_zero_of_a_map_comes_back(packed, tiles, method):
    zero = PADDING | (X == 20) | (NOISE > 2.5) | (Y < 3)
    exposure = (1e4 + 200 * NOISE) * ~zero
    path = packed(exposure, tile_shape=tiles, quantize_method=method)
    assert_array_equal(read_image(path).data, np.where(zero, 0, fits.getdata(path)))
    window = np.s_[17:70, 10:99]
    assert_array_equal(read_planes(path, window=window), read_image(path)[window])


@pytest.mark.parametrize("sky", [0, 2, -3])
@pytest.mark.parametrize("level", [1, 4, 16])
def test_padding_beside_noise_around_zero(packed, sky, level):
    image = np.where(Y + X == 9, np.nan, (sky + NOISE) * ~PADDING)
    path = packed(image, quantize_level=level)
    values, far = read_image(path).data, X < 55
    assert np.mean(values[PADDING] == 0) > 0.99
    assert np.mean(values[far] != fits.getdata(path)[far]) < 0.01


@pytest.mark.parametrize("sky", [0, 1, 3])
@pytest.mark.parametrize("level", [1, 4, 16])
def test_noise_is_left_alone(packed, sky, level):
    path = packed(sky + NOISE, quantize_level=level)
    assert_array_equal(read_image(path).data, fits.getdata(path))


@pytest.mark.parametrize("method", [1, 2])
def test_the_faint_end_of_a_map_does_not_turn_negative(packed, method):
    exposure = np.where(PADDING, 1e-3, 1e4 + 200 * NOISE)
    assert read_image(packed(exposure, quantize_method=method)).data.min() == 0


def test_an_hdu_is_restored_unless_it_was_edited(packed):
    with fits.open(packed((10 + NOISE[None]) * ~PADDING)) as hdus:
        assert_array_equal(from_hdu(hdus[1]).data == 0, PADDING)
        hdus[1].data *= 1e-6
        assert_array_equal(from_hdu(hdus[1]).data, hdus[1].data[0])

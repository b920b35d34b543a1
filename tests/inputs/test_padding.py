import numpy as np
import pytest
from astropy.nddata import NDData, StdDevUncertainty
from numpy.testing import assert_array_equal
from scipy import ndimage

from asmooth_astro import AdaptiveSmoother

SHAPE = 150, 160
Y, X = np.indices(SHAPE)
RADIUS = np.hypot(X - 80, Y - 75)
NOISE = np.random.default_rng(1).normal(size=SHAPE)
SMOOTHER = AdaptiveSmoother(4)
FIELDS = {
    "turned": (abs(X + Y - 155) < 152) & (abs(X - Y) < 90),
    "small": RADIUS < 20,
    "gaps": (X != 70) & (abs(X - 0.6 * Y - 30) > 0.8),
    "hole": RADIUS > 6,
}


@pytest.mark.parametrize("inside", FIELDS.values(), ids=FIELDS)
@pytest.mark.parametrize("sky", [0, 20])
def test_padding_is_as_good_as_masked(inside, sky):
    image = (sky + NOISE) * inside
    with pytest.warns(UserWarning, match=f"{np.sum(~inside):,} pixels .* padding"):
        result = SMOOTHER(image, uncertainty="sky")
    assert_array_equal(result.mask, ~inside)
    masked = SMOOTHER(image, uncertainty="sky", mask=~inside)
    assert_array_equal(result.data, masked.data)


def test_with_an_error_map_an_exposure_and_fill():
    inside, exposure = FIELDS["hole"], 2 - RADIUS / 200
    image = NDData((20 * exposure + NOISE) * inside, StdDevUncertainty(1.0 * inside))
    with pytest.warns(UserWarning, match="padding"):
        result = SMOOTHER(image, exposure=exposure, fill=True)
    assert_array_equal(result.filled, ~inside)
    assert abs(result.rate - 20).max() < 0.5


def test_whole_numbers_keep_the_zeros_that_chance_gives():
    inside = (X > 40) & (Y != 70)
    with pytest.warns(UserWarning, match="padding"):
        mask = SMOOTHER(NOISE.round() * inside, uncertainty=1).mask
    assert mask[~inside].all()
    assert mask[inside].mean() < 0.01


def photons(sky):
    return np.random.default_rng(2).poisson(sky, SHAPE) / 7


@pytest.mark.parametrize(
    "image",
    [
        photons(0.02),
        photons(1.5),
        photons(0.01 + 300 * (RADIUS < 40) / (1 + RADIUS)),
        photons(1e5 * np.exp(-(RADIUS**2) / 50)),
        ndimage.gaussian_filter(photons(0.002), 1.5),
        5.0 * (RADIUS < 30),
        NOISE.round(),
        NOISE.clip(0),
        NOISE * (NOISE[::-1] < 2),
    ],
    ids=range(9),
)
@pytest.mark.filterwarnings("ignore:the noise of data")
def test_real_zeros_are_kept(image):
    assert not SMOOTHER(image, uncertainty=1).mask.any()

import re

import numpy as np
import pytest
from scipy import ndimage

from asmooth_astro import AdaptiveSmoother, read_image
from asmooth_astro._errors import InputError

SHAPE = 200, 220
Y, X = np.indices(SHAPE)


def measured(image, **arguments):
    smoother = AdaptiveSmoother(scale_min=1, scale_max=1)
    return smoother(image, uncertainty="sky", **arguments).header["ASMSIGMA"]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("fwhm", [1.5, 3, 5])
def test_a_crowded_field_with_its_photon_noise(rng, fwhm):
    fluxes = (rng.random(SHAPE) < 0.02) * 500 / rng.random(SHAPE)
    stars = ndimage.gaussian_filter(fluxes, fwhm / 2.355)
    assert np.mean(stars > 30) > 0.1
    assert measured(rng.poisson(900 + stars)) == pytest.approx(30, 0.1)


@pytest.mark.parametrize("size", [1e-20, 1, 1e12])
def test_slopes_and_cosmic_rays(rng, size):
    sky = 30 * X + 0.05 * Y**2 + 200 * (rng.random(SHAPE) < 0.01)
    assert measured(size * rng.normal(sky)) / size == pytest.approx(1, 0.03)


@pytest.mark.parametrize("share", [0.02, 0.4])
def test_masked_pixels_and_padding_take_no_part(rng, share):
    mask = (rng.random(SHAPE) < share) | (X < 50)
    image = np.where(mask, 1e9, rng.normal(5, 2, SHAPE))
    assert measured(image, mask=mask) == pytest.approx(2, 0.05)
    with pytest.warns(UserWarning, match="padding"):
        assert measured(rng.normal(5, 2, SHAPE) * (X > 130)) == pytest.approx(2, 0.05)


def test_a_thin_strip(rng):
    assert measured(rng.normal(0, 2, (3, 2000))) == pytest.approx(2, 0.1)


@pytest.mark.parametrize(
    "resample",
    [
        lambda noise: ndimage.gaussian_filter(noise, 1),
        lambda noise: ndimage.gaussian_filter1d(noise, 0.7),
        lambda noise: ndimage.rotate(noise, 20, reshape=False, order=1, mode="wrap"),
        lambda noise: noise.repeat(2, 0).repeat(2, 1),
    ],
)
def test_correlated_noise_is_measured_with_a_warning(rng, resample):
    image = resample(rng.normal(size=SHAPE))
    with pytest.warns(UserWarning, match="correlated.*faint stars.*bin the"):
        assert measured(image) == pytest.approx(image.std(), 0.1)


@pytest.mark.parametrize("image", [np.ones(SHAPE), 0.1 * X, np.eye(3)], ids=range(3))
def test_an_image_without_noise_is_refused(image):
    with pytest.raises(InputError, match="no noise to measure"):
        measured(image)


def test_a_real_ccd_agrees_with_its_weights(data_dir):
    image, weight = (
        read_image(data_dir / f"decam/{n}.fits.fz") for n in ("image", "weight")
    )
    assert measured(image) == pytest.approx(np.median(weight.data) ** -0.5, 0.1)


def advised_factor(image, uncertainty):
    with pytest.warns(UserWarning, match="correlated") as caught:
        result = AdaptiveSmoother(4)(image, uncertainty=uncertainty)
    return float(re.search(r"factor of ([\d.]+)", str(caught[0].message))[1]), result


@pytest.mark.parametrize("width", [0.7, 1.5, 4])
@pytest.mark.parametrize("stated", [True, False])
def test_the_advice_on_correlated_noise_works(rng, width, stated):
    # Blurring keeps sums, so wide kernels see the noise from before it.
    noise = ndimage.gaussian_filter(rng.normal(size=SHAPE), width, mode="wrap")
    sigma = noise.std() * (1 + X / 400 * stated)
    image = 7 + noise / noise.std() * sigma
    factor, before = advised_factor(image, sigma if stated else "sky")
    sigma = sigma if stated else before.header["ASMSIGMA"]
    assert factor * np.min(sigma) == pytest.approx(1, 0.25)
    assert before.significant.mean() > 0.02
    after = AdaptiveSmoother(4)(image, uncertainty=factor * sigma)
    assert after.significant.mean() < 0.005


def test_the_advice_works_on_a_real_atlas_image(data_dir):
    image, sigma = (
        read_image(data_dir / f"wise/{n}.fits") for n in ("image", "stddev")
    )
    factor, before = advised_factor(image, sigma)
    after = AdaptiveSmoother(4)(image, uncertainty=factor * sigma.data)
    assert before.significant.mean() > 0.9
    assert after.significant.mean() < 0.3


def test_a_sky_full_of_structure_is_not_taken_for_correlated_noise(rng):
    sky = 100 * ndimage.gaussian_filter(rng.normal(size=SHAPE), 1)
    AdaptiveSmoother(4)(rng.normal(sky), uncertainty=1)


def test_a_sparse_flux_image_is_sent_back_to_its_counts(rng):
    flux = rng.poisson(0.05, SHAPE) / (1500 + X)
    with pytest.warns(UserWarning, match="pass the counts, with their exposure"):
        measured(flux)
    with pytest.warns(UserWarning, match="with their exposure") as caught:
        AdaptiveSmoother()(flux)
    assert "sky" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("sigma", "stated"),
    [
        (np.where(X < 110, 1, 4), True),
        (np.where(X < 110, 1, 2.5), False),
        (np.where(Y < 20, 10, 1), False),
        (np.where((X % 23 == 0) & (Y % 19 == 0), 300, 1), True),
    ],
    ids=range(4),
)
def test_uneven_depth_calls_for_a_weight(rng, sigma, stated):
    with pytest.warns(UserWarning, match="weight="):
        AdaptiveSmoother(4)(
            rng.normal(50, sigma), uncertainty=sigma if stated else "sky"
        )


@pytest.mark.parametrize("radius", [5, 30, 100])
def test_the_photon_noise_of_a_source_is_no_lack_of_depth(rng, radius):
    sky = 20 + 1e5 * np.exp(-((np.hypot(X - 100, Y - 100) / radius) ** 2))
    for uncertainty in np.sqrt(sky), "sky":
        AdaptiveSmoother(4)(rng.poisson(sky), uncertainty=uncertainty)

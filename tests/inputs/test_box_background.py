"""The sky in boxes, against the sky that made the counts."""

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import NDData, StdDevUncertainty
from numpy.testing import assert_allclose
from photutils.background import Background2D, MeanBackground

from asmooth_astro import AdaptiveSmoother, BoxBackground, read_image
from asmooth_astro._inputs.background import parse_model
from asmooth_astro._inputs.maps import Inputs
from asmooth_astro._inputs.prepare import prepare
from asmooth_astro.datasets import simulate

Y, X = np.indices((250, 270))
R = np.hypot(X - 100, Y - 110)
CLUSTER = 30 * np.exp(-((R / 14) ** 2))
MEANS = {"bkg_estimator": MeanBackground(), "sigma_clip": None, "filter_size": 1}


def box_background(data, size, subtract=None, **pixels):
    """Return the level and its error, of which a result keeps only the first."""
    image = prepare(Inputs(data, subtract=subtract, **pixels))
    model = parse_model(BoxBackground(size), None, image.image, image.arrays)
    return model.level, model.error


def observe(expected, seed=0):
    return np.random.default_rng(seed).poisson(expected + 0.0 * R).astype(float)


def ccd(truth):
    values = np.random.default_rng(0).normal(truth + 0.0 * R)
    return NDData(values, uncertainty=StdDevUncertainty(np.ones(R.shape)))


@pytest.mark.parametrize("sky", [0.003, 0.05, 1, 100])
def test_an_empty_sky_keeps_its_mean_and_has_the_stated_error(sky):
    counts = observe(sky)
    level, error = box_background(counts, 32)
    assert level.mean() == pytest.approx(counts.mean(), rel=0.03)
    assert (level - sky).std() == pytest.approx(error.mean(), rel=0.35)


@pytest.mark.parametrize("box", [32, 64])
@pytest.mark.parametrize("depth", [0.3, 10])
def test_sources_neither_lift_the_sky_nor_dig_around_them(box, depth):
    counts = observe(depth * (1 + CLUSTER))
    counts[200, 30] = 1e7
    level, _ = box_background(counts, box)
    assert level.min() > 0.75 * depth
    assert level[R < 20].mean() < 1.3 * depth


def test_a_bright_curved_sky_is_not_taken_for_a_source():
    sky = 1000 - 0.015 * ((X - 135) ** 2 + (Y - 125) ** 2)
    level, _ = box_background(observe(sky), 32)
    assert np.median(abs(level / sky - 1)) < 0.01


def test_a_slope_carries_on_to_the_border():
    sky = 200 + X + 0.5 * Y
    assert_allclose(box_background(observe(sky), 64)[0], sky, rtol=0.01)


def test_what_is_subtracted_does_not_follow_the_exposure():
    exposure = (1 - 0.7 * (R / 220) ** 2) * (abs(X - 150) > 3)
    counts = observe(2 * exposure + 3)
    level, _ = box_background(counts, 64, subtract=3, exposure=exposure)
    assert_allclose(level, 2 * exposure, atol=0.15)


def test_wild_pixels_and_a_galaxy_on_a_ccd():
    image = ccd(-50 + 10 * CLUSTER)
    image.data[::40, ::40], image.data[20::40, 20::40] = 1e5, -1e6
    image.mask = image.data < -1e5  # a fill value, which the smoother leaves out
    assert_allclose(box_background(image, 64)[0][~image.mask], -50, atol=0.3)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (7, 5)])
@pytest.mark.parametrize("box", [2, 3, 500])
@pytest.mark.parametrize("value", [0, 4])
def test_tiny_images_and_odd_boxes(shape, box, value):
    assert_allclose(box_background(np.full(shape, value), box)[0], value)


def test_a_lifted_background2d_gets_a_remedy_that_works():
    smooth, counts = AdaptiveSmoother(), observe(0.5 + CLUSTER)
    with pytest.warns(match="lifted the Background2D near x=112, y=112.*mask="):
        smooth(counts, background=Background2D(counts, 32, **MEANS))
    sources = smooth(counts).scale < 8
    model = Background2D(counts, 32, mask=sources, exclude_percentile=50, **MEANS)
    assert smooth(counts, background=model).significant[R > 60].mean() < 0.01


def test_a_galaxy_lifts_the_medians_of_a_ccd_image_too():
    image = ccd(100 * np.exp(-R / 16))
    with pytest.warns(match="lifted the Background2D"):
        AdaptiveSmoother(4)(image, background=Background2D(image.data, 32))


def test_the_outskirts_of_a_real_cluster_keep_their_counts(data_dir):
    image, exposure = (
        read_image(data_dir / "xmm_merged" / f"{name}.fits")
        for name in ("image", "exposure")
    )
    level, error = box_background(image, 64, exposure=exposure)
    result = AdaptiveSmoother()(
        image, exposure=exposure, background=level, background_error=error
    )
    radius = np.hypot(*(np.indices(image.shape) - np.array([[[275]], [[257]]])))
    for inner in 40, 60, 80, 110:
        ring = (radius > inner) & (radius < inner + 20)
        assert result.data[ring].sum() == pytest.approx(image.data[ring].sum(), 0.1)
    assert result.significant[radius > 80].mean() < 0.02


def test_the_smoother_takes_boxes_in_pixels_or_as_an_angle():
    counts = simulate().counts[:128, :128]  # of 1 arcsec
    level, error = box_background(counts, 30)
    expected = AdaptiveSmoother()(counts, background=level, background_error=error)
    for size in 30, 30 * u.pix, 0.5 * u.arcmin:
        result = AdaptiveSmoother()(counts, background=BoxBackground(size))
        assert_allclose(result.data, expected.data)


@pytest.mark.parametrize(
    ("size", "use", "message"),
    [
        (1, {}, "image itself"),
        (-8, {}, "size must be positive"),
        (None, {}, "size must be a number"),
        (3 * u.s, {}, "size must be one number"),
        (3 * u.arcmin, {}, "no celestial WCS"),
        (8, {"background_error": 1}, "its own error"),
        (8, {"subtract": BoxBackground(8)}, "subtract cannot be"),
    ],
)
def test_boxes_that_make_no_sense_are_refused(size, use, message):
    with pytest.raises((TypeError, ValueError), match=message):
        AdaptiveSmoother()(np.ones((16, 16)), background=BoxBackground(size), **use)

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, NDData, StdDevUncertainty
from astropy.stats import SigmaClip
from astropy.utils.exceptions import AstropyUserWarning
from numpy.testing import assert_allclose, assert_array_equal
from photutils.background import Background2D, MeanBackground

from asmooth_astro import AdaptiveSmoother, AnnulusBackground, read_image
from asmooth_astro._errors import InputError

FOR_COUNTS = {"bkg_estimator": MeanBackground(), "sigma_clip": None, "filter_size": 1}
SLOPE = np.linspace(5, 10, 256) * np.ones((256, 1))
SHAPE = 40, 50
FLAT = np.full(SHAPE, 9)
smooth = AdaptiveSmoother()
# With one pixel under the kernel, the S/N is (N - B) / sqrt(N + ΔB²).
unsmoothed = AdaptiveSmoother(scale_min=0.1, scale_max=0.1)


def noise(sky, seed=1):
    return np.random.default_rng(seed).poisson(sky).astype(float)


@pytest.mark.parametrize("exact", [False, True])
def test_the_annulus_has_the_given_radii(exact):
    radius = np.hypot(*(np.indices((61, 61)) - 30))
    counts = np.where((radius > 9) & (radius < 15), 7, 2)
    smoother = AdaptiveSmoother(scale_min=2, scale_max=2, exact=exact)
    for radii, level in ((None, None), 2), ((5, 7), 7), ((8, 10), 2):
        result = smoother(counts, background=AnnulusBackground(*radii))
        assert result.background[30, 30] == pytest.approx(level, 0.01)
    assert (result.header["ASMINNER"], result.header["ASMOUTER"]) == (8, 10)


@pytest.mark.parametrize(
    ("radii", "cause"),
    [
        ((0, 4), "inner must be positive"),
        ((3, np.nan), "outer must be positive"),
        ((3, 101), "at most 100"),
        ((0.1, 0.2), "within the kernel"),
        ((4, 4), "make outer the larger"),
        ((5, None), "outer=4 and inner=5"),
        ((3 * u.arcsec, 4), "inner must be a number"),
    ],
)
def test_bad_radii(radii, cause):
    with pytest.raises((InputError, TypeError), match=cause):
        smooth(FLAT, background=AnnulusBackground(*radii))


@pytest.mark.parametrize(
    "form",
    [
        lambda value: value,
        lambda value: value * u.count,
        lambda value: np.full(SHAPE, value, ">f4"),
        lambda value: np.full(SHAPE, value) * u.photon / u.pix,
        lambda value: CCDData(np.full(SHAPE, value), unit=""),
    ],
)
def test_forms_of_a_given_background_and_its_error(form):
    result = unsmoothed(FLAT * u.count, background=form(2), background_error=form(4))
    assert_allclose(result.background, 2, 1e-6)
    assert_allclose(result.snr, (9 - 2) / 5, 1e-6)
    assert result.header["ASMBKG"] == "given"


def test_a_background_is_converted_to_the_unit_of_the_data():
    data = NDData(FLAT * u.Jy, StdDevUncertainty(np.full(SHAPE, 3)))
    result = unsmoothed(data, background=-1000 * u.mJy, background_error=4000 * u.mJy)
    assert_allclose(result.background, -1, 1e-6)
    assert_allclose(result.snr, 2, 1e-6)


def test_a_background_is_not_multiplied_by_the_exposure():
    exposure = np.linspace(1, 2, 50) * np.ones((40, 1))
    counts = np.round(FLAT * exposure)
    result = unsmoothed(counts, background=3 * exposure, exposure=exposure)
    assert_allclose(result.background, 3 * exposure, 1e-6)
    with pytest.warns(AstropyUserWarning, match="one number but the exposure"):
        result = unsmoothed(counts, background=3, exposure=exposure)
    assert_allclose(result.background, 3, 1e-6)


def test_small_negative_values_are_clipped():
    model = np.full(SHAPE, 2.0)
    model[5] = -0.1
    result = unsmoothed(FLAT, background=model)
    assert_allclose(result.background, np.maximum(model, 0), 1e-6)
    assert model.min() == -0.1


def test_a_background_may_be_missing_where_the_data_is_masked():
    model = np.where(np.eye(*SHAPE), np.nan, 2)
    result = unsmoothed(FLAT, background=model, mask=np.eye(*SHAPE))
    assert_allclose(result.background, np.nan_to_num(model), 1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"background_error": 1}, "needs a given background"),
        ({"background": -1}, "background is negative"),
        ({"background": np.linspace(-1, 2, 50) + 0 * FLAT}, "background is negative"),
        ({"background": np.nan}, "not finite on 2,000"),
        ({"background": np.ma.array(FLAT, mask=np.eye(*SHAPE))}, "on 40 usable"),
        ({"background": FLAT.T}, r"background has shape \(50, 40\)"),
        ({"background": 1 * u.count / u.s}, "not the unit of data"),
        ({"background": 1, "background_error": -1}, "negative values"),
        ({"background": Background2D(SLOPE, 64)}, "background has shape"),
    ],
)
def test_bad_backgrounds(arguments, cause):
    with pytest.raises(InputError, match=cause):
        smooth(FLAT, **arguments)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_background2d_follows_a_sloping_sky(seed):
    counts = noise(SLOPE, seed)
    model = Background2D(counts, 32, **FOR_COUNTS)
    assert smooth(counts, background=model).significant.mean() < 0.01
    assert smooth(counts, background=counts.mean()).significant.mean() > 0.2


def test_the_error_of_a_background2d_is_that_of_its_estimate():
    counts = noise(SLOPE[:99, :200])
    model = Background2D(counts, (33, 25), **FOR_COUNTS)
    bright = np.full(counts.shape, 1e3)
    data = NDData(bright, StdDevUncertainty(np.full(counts.shape, 1e-6)))
    result = unsmoothed(data, background=model)
    assert_allclose(result.background, model.background, 1e-6)
    error = (bright - model.background) / result.snr
    boxes = counts.reshape(3, 33, 8, 25).std(axis=(1, 3)) / np.sqrt(33 * 25)
    assert_allclose(error[16::33, 12::25], boxes, 1e-4)
    assert error[16, 22] == pytest.approx(0.6 * boxes[0, 0] + 0.4 * boxes[0, 1], 1e-4)
    given = unsmoothed(data, background=model, background_error=2)
    assert_allclose(given.snr, (bright - model.background) / 2, 1e-5)


@pytest.mark.parametrize("level", [0.002, 0.05, 0.5])
def test_a_collapsed_background2d_gets_the_remedy(level):
    counts = noise(np.full((256, 256), level))
    remedy = (
        r"far below.*float data.*MeanBackground\(\), sigma_clip=None.*filter_size=1"
    )
    with pytest.warns(AstropyUserWarning, match=remedy):
        smooth(counts, background=Background2D(counts, 32))
    result = smooth(counts, background=Background2D(counts, 64, **FOR_COUNTS))
    assert result.significant.mean() < 0.01


@pytest.mark.parametrize("sky", [0.7, 0.8, 2.4, 10.5, SLOPE], ids=range(5))
def test_a_background2d_that_medians_have_biased_gets_the_remedy(sky):
    counts = noise(np.broadcast_to(sky, (256, 256)))
    with pytest.warns(AstropyUserWarning, match="MeanBackground"):
        smooth(counts, background=Background2D(counts, 32))


@pytest.mark.parametrize(
    ("level", "settings"),
    [
        (1000, {}),
        (0.3, {"bkg_estimator": MeanBackground(), "sigma_clip": SigmaClip(10)}),
    ],
)
def test_a_sound_background2d_gets_no_warning_beside_bright_sources(level, settings):
    sky = np.full((256, 256), float(level))
    sky[20::40, 20::40] = 1e5
    counts = noise(sky)
    result = smooth(counts, background=Background2D(counts, 32, **settings))
    assert np.median(result.background) == pytest.approx(level, 0.03)


def test_a_background2d_of_integers():
    counts = noise(SLOPE).astype(int)
    model = Background2D(counts, 32, **FOR_COUNTS)
    if model.background.dtype.kind == "f":
        assert smooth(counts, background=model).significant.mean() < 0.01
    else:  # before photutils 3
        with pytest.warns(AstropyUserWarning, match="rounded down.*float data"):
            smooth(counts, background=model)


def test_a_background2d_with_a_unit():
    counts = noise(SLOPE)
    image = CCDData(counts, unit=u.count)
    plain = smooth(counts, background=Background2D(counts, 32, **FOR_COUNTS))
    result = smooth(image, background=Background2D(image, 32, **FOR_COUNTS))
    assert_array_equal(result.snr, plain.snr)


def test_a_coverage_mask_joins_the_mask():
    blank = np.zeros(SLOPE.shape, bool)
    blank[:70] = True
    counts = noise(SLOPE) * ~blank
    model = Background2D(counts, 32, coverage_mask=blank, **FOR_COUNTS)
    result = smooth(counts, background=model)
    assert_array_equal(result.mask, blank)
    assert result.significant.mean() < 0.01


def test_rosat_with_its_particle_background(data_dir):
    image, model, exposure = (
        read_image(data_dir / "rosat" / f"{name}.fits.gz")
        for name in ("image", "background", "exposure")
    )
    result = smooth(image, background=model, exposure=exposure)
    good = ~result.mask
    assert result.background[good].mean() == pytest.approx(model.data[good].mean(), 0.1)

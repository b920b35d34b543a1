import itertools

import numpy as np
import pytest
from astropy import units as u
from astropy.convolution import Gaussian2DKernel, convolve
from astropy.nddata import CCDData, NDData, StdDevUncertainty
from astropy.table import QTable
from astropy.utils.exceptions import AstropyUserWarning
from scipy import ndimage, stats

from asmooth_astro import AdaptiveSmoother, read_image
from asmooth_astro._engine.arrays import EngineArrays
from asmooth_astro._errors import InputError
from asmooth_astro.diagnostics import (
    autocorrelation,
    held_out_score,
    residual_statistics,
)
from asmooth_astro.diagnostics._residuals import fixed_gaussian


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def ramp(low=0.05, high=50, side=200):
    return np.geomspace(low, high, side**2).reshape(side, side)


def blob(side=64):
    y, x = np.indices((side, side)) - side / 2
    return 2 + 30 * np.exp(-(x**2 + y**2) / 18)


# The residual's mean and variance


def test_statistics_equal_plain_means_over_each_bin(rng):
    truth = ramp()
    counts = rng.poisson(truth)
    table = residual_statistics(truth, counts, bins=[0.1, 1, 10, 50])
    assert isinstance(table, QTable)
    assert len(table) == 3
    for row in table:
        inside = (truth >= row["low"]) & (truth <= row["high"])
        residual = (counts - truth)[inside]
        assert row["n_pixels"] == inside.sum()
        assert row["smoothed"] == pytest.approx(truth[inside].mean())
        assert row["residual"] == pytest.approx(residual.mean())
        ratio = np.mean(residual**2) / truth[inside].mean()
        assert row["variance_ratio"] == pytest.approx(ratio)


@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_pure_noise_scatters_as_the_errors_say(rng, noise):
    truth = ramp(side=400)
    if noise == "poisson":
        raw = rng.poisson(truth)
    else:
        sigma = 3 + truth
        raw = NDData(rng.normal(truth, sigma), StdDevUncertainty(sigma))
    table = residual_statistics(truth, raw, bins=400)
    assert table["n_pixels"].sum() == truth.size
    for name, ideal in (("residual", 0), ("variance_ratio", 1)):
        pulls = (table[name] - ideal) / table[f"{name}_error"]
        assert abs(pulls.mean()) < 0.2
        assert pulls.std() == pytest.approx(1, abs=0.15)


def test_a_known_excess_of_variance_and_a_known_bias_are_measured(rng):
    truth = ramp(1, 50)
    in_threes = 3 * rng.poisson(truth / 3)
    (row,) = residual_statistics(truth, in_threes, bins=1)
    assert row["variance_ratio"] == pytest.approx(3, rel=0.05)
    (row,) = residual_statistics(truth, rng.poisson(truth + 0.5), bins=1)
    assert abs(row["residual"] - 0.5) < 4 * row["residual_error"]


def test_bins_of_under_five_pixels_are_dropped():
    model = np.array([[1.0] * 5 + [10.0] * 4])
    table = residual_statistics(model, model, bins=[0, 5, 20])
    assert list(table["n_pixels"]) == [5]


def test_units_are_converted_and_kept(rng):
    sigma = StdDevUncertainty(np.full((99, 99), 2.0))
    raw = CCDData(rng.normal(0, 2, (99, 99)) + 500, sigma, unit="mJy")
    (row,) = residual_statistics(np.full((99, 99), 0.5) * u.Jy, raw)
    assert u.isclose(row["smoothed"], 500 * u.mJy)
    assert row["variance_ratio"] == pytest.approx(1, abs=0.06)


def test_an_empty_image_has_no_ratio_and_no_correlation():
    zeros = np.zeros((8, 8))
    assert np.isnan(residual_statistics(zeros, zeros)["variance_ratio"]).all()
    assert np.isnan(autocorrelation(zeros, zeros)["correlation"]).all()


# Autocorrelation


def test_autocorrelation_equals_a_loop_over_pairs(rng):
    raw, mask = rng.poisson(5, (7, 10)), rng.random((7, 10)) < 0.3
    residual = raw - raw[~mask].mean()
    products = {}
    for a, b in itertools.combinations_with_replacement(np.argwhere(~mask), 2):
        lag = round(np.hypot(*(a - b)))
        products.setdefault(lag, []).append(residual[*a] * residual[*b])
    table = autocorrelation(np.full(raw.shape, 4.0), raw, mask=mask)
    assert list(table["lag"]) == sorted(products)
    for row in table:
        pairs = products[row["lag"]]
        assert row["n_pairs"] == len(pairs)
        expected = np.mean(pairs) / np.mean(products[0])
        assert row["correlation"] == pytest.approx(expected)


def test_a_known_correlation_is_measured_through_a_mask(rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(600, 600)), 3, mode="wrap")
    mask = rng.random(noise.shape) < 0.5
    table = autocorrelation(np.zeros(noise.shape), noise, max_lag=15, mask=mask)
    squares = np.sum((np.indices((41, 41)) - 20) ** 2, axis=0)
    lags = np.sqrt(squares).round()
    expected = [np.exp(-squares[lags == lag] / 36).mean() for lag in range(16)]
    np.testing.assert_allclose(table["correlation"], expected, atol=0.03)
    assert table["correlation"][0] == pytest.approx(1)


def test_white_noise_scatters_as_the_correlation_errors_say(rng):
    truth = ramp(side=400)
    table = autocorrelation(truth, rng.poisson(truth), max_lag=300)[1:]
    pulls = table["correlation"] / table["correlation_error"]
    assert pulls.std() == pytest.approx(1, abs=0.15)


# Both


@pytest.mark.parametrize("function", [residual_statistics, autocorrelation])
@pytest.mark.parametrize("how", ["argument", "raw", "smoothed", "nan", "filled"])
def test_left_out_pixels_are_as_if_cut_off(rng, function, how):
    counts = rng.poisson(blob())
    mask = np.zeros(counts.shape, bool)
    mask[:, 56:] = True
    raw, options = np.where(mask, 1e6, counts), {}
    smoothed = blob()
    if how == "argument":
        options["mask"] = mask
    elif how == "raw":
        raw = np.ma.array(raw, mask=mask)
    elif how == "smoothed":
        smoothed = NDData(smoothed, mask=mask)
    elif how == "nan":
        smoothed[mask] = np.nan
    else:
        mask[:] = False
        mask[10:14, 10:14] = True
        raw = np.where(mask, 1e6, counts)
        smoothed = AdaptiveSmoother()(raw, mask=mask, fill=True)
        assert not smoothed.mask.any()
    if how == "filled":
        expected = function(smoothed.data, counts, mask=mask)
    else:
        expected = function(blob()[:, :56], counts[:, :56])
    table = function(smoothed, raw, **options)
    for name in expected.colnames:
        np.testing.assert_allclose(table[name], expected[name], atol=1e-12)


def test_a_sharper_image_leaves_less_residual_but_is_nearer_the_truth(scenes):
    truth = scenes.bright()
    counts = np.random.default_rng(1).poisson(truth)
    sharp, soft = (
        AdaptiveSmoother(assembly=a)(counts) for a in ("multiscale", "pedestal")
    )
    sky, sources = residual_statistics(sharp, counts, bins=[0, 2, 1e6])[
        "variance_ratio"
    ]
    assert sky == pytest.approx(1, abs=0.02)
    assert (
        sources < residual_statistics(soft, counts, bins=[2, 1e6])["variance_ratio"][0]
    )
    assert scenes.deviance(truth, sharp.data) < scenes.deviance(truth, soft.data)


@pytest.mark.parametrize(
    ("name", "assembly"),
    [("cluster", "multiscale"), ("cluster", "pedestal"), ("bright", "pedestal")],
)
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_the_residual_of_adaptive_smoothing_is_noise(scenes, name, assembly, seed):
    counts = np.random.default_rng(seed).poisson(scenes.SCENES[name]())
    result = AdaptiveSmoother(assembly=assembly)(counts)
    (row,) = residual_statistics(result, counts, bins=1)
    assert row["variance_ratio"] == pytest.approx(1, abs=0.05)
    per_pixel = (counts - result.data) ** 2 / result.data
    assert per_pixel.mean() == pytest.approx(1, abs=0.05)
    assert np.abs(autocorrelation(result, counts)["correlation"][1:]).max() <= 0.02
    fixed = ndimage.gaussian_filter(counts, 6.7, output=float)
    assert autocorrelation(fixed, counts)["correlation"][1] > 0.3


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (residual_statistics, {"bins": 0}, "bins must be"),
        (residual_statistics, {"bins": [3, 1]}, "bins must be"),
        (residual_statistics, {"bins": ["a", "b"]}, "bins must be"),
        (residual_statistics, {"bins": [1, 2] * u.s}, "bins must be"),
        (residual_statistics, {"mask": True}, "no usable pixel"),
        (autocorrelation, {"max_lag": 2.5}, "max_lag must be"),
        (autocorrelation, {"mask": np.ones((3, 3))}, "mask has shape"),
    ],
)
def test_bad_options_are_named(function, options, message):
    with pytest.raises(InputError, match=message):
        function(blob(), blob(), **options)


def test_bin_edges_may_have_a_unit():
    raw = CCDData(1000 * blob(), StdDevUncertainty(blob()), unit="mJy")
    table = residual_statistics(raw, raw, bins=[1, 3] * u.Jy)
    assert table["n_pixels"][0] == np.count_nonzero(blob() <= 3)


def test_images_that_do_not_match_are_refused():
    with pytest.raises(InputError, match="smoothed has shape"):
        autocorrelation(blob(32), blob())
    with pytest.raises(InputError, match="smoothed is in ct / s"):
        residual_statistics(blob() * u.count / u.s, blob() * u.count)
    with pytest.raises(InputError, match="not counts"):
        residual_statistics(blob() * u.Jy, blob() * u.Jy)


# The held-out score


@pytest.mark.parametrize("scale", [1.5, 9])
def test_the_fixed_gaussian_is_astropys_with_edges_and_holes_left_out(rng, scale):
    usable = rng.random((50, 60)) > 0.2
    counts = rng.poisson(3, usable.shape) * usable.astype(float)
    kernel = Gaussian2DKernel(scale)
    expected = convolve(counts, kernel, mask=~usable, fill_value=np.nan)
    smoothed = fixed_gaussian(EngineArrays(counts, usable), scale)
    np.testing.assert_allclose(smoothed, expected * usable, rtol=1e-9)


def test_the_score_is_the_deviance_of_a_fifth_of_the_photons(rng):
    truth = blob(128)
    counts, seen = rng.poisson(truth), []

    def oracle(data):
        seen.append(data.data)
        return 0.8 * truth

    ours, fixed = held_out_score(oracle, counts)
    rest = counts - seen[0]
    assert rest.min() >= 0
    assert rest.sum() / counts.sum() == pytest.approx(0.2, abs=0.01)
    logpmf = stats.poisson.logpmf
    expected = 2 * np.mean(logpmf(rest, rest) - logpmf(rest, 0.2 * truth))
    assert ours["deviance"] == pytest.approx(expected)
    assert fixed["excess"] == pytest.approx(fixed["deviance"] - expected)
    assert fixed["excess"] > 3 * fixed["excess_error"]


def test_a_smoother_that_keeps_the_noise_loses(rng):
    _, fixed = held_out_score(lambda data: data, rng.poisson(blob()))
    assert fixed["excess"] < -5 * fixed["excess_error"]


def test_the_fixed_gaussian_allows_for_exposure(rng):
    exposure = np.tile([1.0, 0.1], (64, 32))
    counts = rng.poisson(20 * exposure)
    ours, fixed = held_out_score(
        lambda data, exposure: 16 * exposure, counts, exposure=exposure
    )
    assert fixed["scale"] > 3
    assert fixed["deviance"] == pytest.approx(ours["deviance"], rel=0.01)


def test_a_given_background_is_thinned_with_the_photons(rng):
    def model(data, background, background_error):
        assert (background, background_error) == pytest.approx((8, 0.8))
        return np.full(data.data.shape, background)

    counts = rng.poisson(10, (64, 64))
    ours, fixed = held_out_score(model, counts, background=10, background_error=1)
    assert ours["deviance"] == pytest.approx(fixed["deviance"], rel=0.01)


def test_the_score_is_repeatable_and_ignores_masked_pixels(rng):
    counts, mask = rng.poisson(blob()), rng.random((64, 64)) < 0.1
    spoilt = np.where(mask, 1e9, counts)
    first, second, other = (
        list(held_out_score(AdaptiveSmoother(), raw, mask=mask, seed=seed)["deviance"])
        for raw, seed in ((counts, 1), (spoilt, 1), (counts, 2))
    )
    assert first == second != other


def test_only_photons_can_be_split(rng):
    smoother = AdaptiveSmoother()
    with pytest.raises(InputError, match="has an uncertainty"):
        held_out_score(smoother, NDData(blob(), StdDevUncertainty(blob())))
    with pytest.raises(InputError, match="whole counts"):
        held_out_score(smoother, np.full((20, 20), 0.4))
    with pytest.raises(InputError, match="too few counts"):
        held_out_score(smoother, np.zeros((20, 20)))
    with pytest.raises(TypeError, match="smoother must be"):
        held_out_score(smoother(blob()), blob())
    with pytest.warns(AstropyUserWarning, match="rounded to whole counts"):
        held_out_score(smoother, 1.002 * rng.poisson(blob()))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(
    ("image", "exposure"),
    [
        ("chandra_sgra/image.fits.gz", None),
        ("xmm_mos1/image.fits", "xmm_mos1/exposure.fits"),
        ("rosat/image.fits.gz", "rosat/exposure.fits.gz"),
    ],
)
def test_the_defaults_beat_the_best_fixed_gaussian(data_dir, image, exposure, seed):
    ours, fixed = held_out_score(
        AdaptiveSmoother(),
        read_image(data_dir / image),
        exposure=exposure and read_image(data_dir / exposure),
        seed=seed,
    )
    assert ours["deviance"] <= fixed["deviance"]


@pytest.mark.parametrize("test", [residual_statistics, autocorrelation])
def test_images_that_cannot_be_compared_are_refused(rng, test):
    exposure = ramp(1e3, 2e3, 64)
    counts = rng.poisson(blob() * exposure / 1e3)
    result = AdaptiveSmoother()(counts, exposure=exposure)
    with pytest.raises(InputError, match="swap them"):
        test(counts, result)
    with pytest.raises(InputError, match="divided by its exposure"):
        test(result.divide(exposure), counts)

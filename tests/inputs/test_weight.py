import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import NDData
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, BoxBackground, SmoothedImage, diagnostics
from asmooth_astro._errors import InputError

SHAPE = 90, 100
Y, X = np.indices(SHAPE)
NOISE = np.random.default_rng(1).normal(size=SHAPE)
GALAXY = 2 * np.exp(-((X - 48) ** 2 + (Y - 45) ** 2) / 150)
DEPTH = np.where(X < 50, 1, 0.02) * np.random.default_rng(2).uniform(0.5, 1, SHAPE)
DEPTH /= DEPTH.max()
SIGMA = DEPTH**-0.5
IMAGE = 30 + GALAXY + NOISE * SIGMA
HOLE = np.hypot(X - 20, Y - 20) < 5
SMOOTHER = AdaptiveSmoother(4, assembly="polished")


@pytest.fixture(scope="module")
def result():
    return SMOOTHER(IMAGE, weight=37 * DEPTH, mask=HOLE, fill=True, subtract=10)


@pytest.mark.parametrize(
    "levels",
    [{}, {"subtract": 0.1 * Y}, {"background": 30, "background_error": 0.01}],
    ids=["plain", "subtract", "background"],
)
def test_it_acts_as_the_exposure_of_the_weighted_image(levels):
    ours = SMOOTHER(IMAGE * u.Jy, uncertainty=SIGMA, weight=8 * DEPTH * u.s, **levels)
    levels = {name: DEPTH * level for name, level in levels.items()}
    theirs = SMOOTHER(
        DEPTH * IMAGE, uncertainty=DEPTH * SIGMA, exposure=DEPTH, **levels
    )
    assert_allclose(ours.data, theirs.rate, 1e-6)
    assert_allclose(ours.snr, theirs.snr, atol=1e-4)
    assert (ours.unit, ours.exposure) == (u.Jy, None)


def test_a_shallow_neighbour_does_not_erase_a_galaxy(result):
    assert result.data[45, 45] - 20 == pytest.approx(GALAXY[45, 45], 0.25)
    assert_allclose(result.data[HOLE], 20, atol=0.2)
    assert np.sum((DEPTH * (result.data + 10 - IMAGE))[~HOLE]) == pytest.approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_noise_is_measured_whatever_the_weights_unit(unit):
    weight = np.exp(2 * np.random.default_rng(3).normal(size=SHAPE).clip(-3, 3))
    image = 1e4 + 3 * NOISE / np.sqrt(weight)
    measured = SMOOTHER(image, weight=unit * weight)
    table = diagnostics.residual_statistics(measured, image, bins=1)
    assert_allclose(measured._inputs.uncertainty, 3 / np.sqrt(weight), 0.06)
    assert table["variance_ratio"][0] == pytest.approx(1, 0.3)
    assert np.percentile(abs(measured.data - 1e4), 99) < 0.3


@pytest.mark.parametrize("background", [None, 20, BoxBackground(30)], ids=range(3))
@pytest.mark.parametrize("exact", [False, True])
def test_the_background_of_a_flat_sky_is_flat_across_a_step(background, exact):
    image = np.where(HOLE, 130.0, 30.0)
    found = AdaptiveSmoother(
        4, exact=exact, scale_min=2, scale_max=9, assembly="multiscale"
    )(image, uncertainty=SIGMA, weight=DEPTH, subtract=10, background=background)
    assert_allclose(found.background[50:], 20, 0.01)


def test_apply_repeats_it_from_a_file_and_a_pickle(result, tmp_path):
    assert_array_equal(result.raw, IMAGE * ~HOLE)
    result.write(tmp_path / "own.fits")
    result.apply(GALAXY, weight=1 + X).write(tmp_path / "other.fits")
    for one in (
        result,
        pickle.loads(pickle.dumps(result)),
        SmoothedImage.read(tmp_path / "own.fits"),
    ):
        assert_allclose(one.apply(IMAGE, subtract=10).data, result.data, 1e-12)
    other = SmoothedImage.read(tmp_path / "other.fits")
    again = other.apply(IMAGE, subtract=10, weight=DEPTH)
    assert_allclose(again.data, result.data, 1e-6)
    assert np.sum((1 + X) * (other.data - GALAXY) * ~HOLE) == pytest.approx(0, abs=1e-6)


def test_a_cut_out_keeps_its_part_of_the_weight(result):
    part = np.s_[30:, 35:80]
    total = np.sum(DEPTH[part] * result[part].apply(IMAGE[part]).data)
    assert total == pytest.approx(np.sum((DEPTH * IMAGE)[part]), 1e-9)


def test_with_a_bare_scale_map():
    smoother = AdaptiveSmoother(4, assembly="multiscale")
    first = smoother(IMAGE, weight=DEPTH)
    assert_allclose(smoother.apply(IMAGE, first.scale, weight=DEPTH).data, first.data)


def test_the_error_map_is_that_of_a_weighted_mean():
    wide = AdaptiveSmoother(scale_min=1000, scale_max=1000)
    error = diagnostics.error_map(wide(IMAGE, weight=DEPTH), IMAGE, draws=64, seed=1)
    assert_allclose(error, DEPTH.sum() ** -0.5, 0.3)


def test_pixels_without_weight_are_left_out_quietly():
    weight = np.where(X < 10, 0, np.where(HOLE, np.nan, DEPTH))
    result = SMOOTHER(IMAGE * (X >= 10), weight=NDData(weight, mask=Y == 3))
    assert_array_equal(result.mask, (X < 10) | HOLE | (Y == 3))


def test_a_peak_that_would_mask_the_image_gets_a_warning():
    with pytest.warns(UserWarning, match="below a millionth"):
        SMOOTHER(IMAGE, uncertainty=SIGMA, weight=np.where(HOLE, 1e30, DEPTH))


@pytest.mark.parametrize("wrong", [-DEPTH, 0, DEPTH[1:], "weight.fits"], ids=range(4))
def test_bad_weights_are_refused_by_name(wrong):
    with pytest.raises((InputError, TypeError), match=r"^weight"):
        SMOOTHER(IMAGE, weight=wrong)


def test_what_is_for_counts_refuses_it(result):
    for call in (
        lambda: SMOOTHER(IMAGE, weight=DEPTH, exposure=DEPTH),
        lambda: result.apply(IMAGE, exposure=DEPTH),
        lambda: AdaptiveSmoother(statistic="poisson")(IMAGE, weight=DEPTH),
        lambda: diagnostics.held_out_score(SMOOTHER, X, weight=DEPTH),
    ):
        with pytest.raises(InputError, match="weight"):
            call()

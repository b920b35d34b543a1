import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, NDData, StdDevUncertainty
from plotting.helpers import SHAPE, noisy, sky_wcs, source

from asmooth_astro import AdaptiveSmoother, SmoothedImage, hardness_ratio, smooth_bands
from asmooth_astro.plotting import plot_image

SMOOTHER = AdaptiveSmoother()
RAMP = np.linspace(1, 0.5, SHAPE[1]) * np.ones(SHAPE)
# The hard band's rate is three times the soft one's, so the hardness is 0.5.
SKY = 2 + source()
MAPS = {"exposure": [1e3 * RAMP * u.s, 0.5 * RAMP**2 * u.ks], "subtract": [0.5, 2]}
EXPECTED = np.array([SKY * RAMP + 0.5, 1.5 * SKY * RAMP**2 + 2])


@pytest.fixture(scope="module")
def ratio():
    soft, hard = (CCDData(one, unit="ct", wcs=sky_wcs()) for one in noisy(EXPECTED))
    return hardness_ratio(SMOOTHER, soft, hard, **MAPS)


def test_it_is_that_of_the_net_rates(ratio):
    assert np.median(ratio.data) == pytest.approx(0.5, abs=0.02)
    assert ratio.data[24, 50] == pytest.approx(0.5, abs=0.1)
    assert ratio.significant[24, 50]
    assert ratio.unit is ratio.exposure is ratio.rate is ratio.raw is None


def test_the_error_is_the_scatter_of_repeated_observations(ratio):
    repeats = []
    for seed in range(2, 22):
        soft, hard = smooth_bands(SMOOTHER, noisy(EXPECTED, seed), **MAPS)
        repeats.append(((hard.rate - soft.rate) / (hard.rate + soft.rate)).to_value(""))
    share = ratio.uncertainty.array / np.std(repeats, axis=0, ddof=1)
    for pixels in SKY < 2.1, SKY > 4:
        assert np.median(share[pixels]) == pytest.approx(1, abs=0.2)


def test_a_file_keeps_it(ratio, tmp_path):
    ratio.write(tmp_path / "a.fits")
    again = SmoothedImage.read(tmp_path / "a.fits")
    np.testing.assert_array_equal(again.uncertainty.array, ratio.uncertainty.array)
    assert again.wcs.wcs.compare(ratio.wcs.wcs, tolerance=1e-9, cmp=1)
    assert "median hardness 0." in repr(again)
    assert "hardness" not in repr(again.multiply(2))


def test_no_hardness_is_certain_and_an_empty_sky_has_none():
    hard = np.zeros((24, 24))
    hard[12, 12] = 49
    fixed = AdaptiveSmoother(scale_min=1, scale_max=1)
    ratio = hardness_ratio(fixed, 0 * hard, hard, subtract=[0.01, None])
    assert ratio.data[12, 12] == pytest.approx(1, abs=0.01)
    assert ratio.uncertainty.array[12, 12] == pytest.approx(2 / 50, rel=0.05)
    assert ratio.mask[0, 0]
    assert np.isfinite(ratio.data).all()


def test_bands_in_other_units_use_their_own_noise():
    soft = CCDData(
        np.full((24, 24), 1.0), StdDevUncertainty(np.full((24, 24), 0.1)), unit="Jy"
    )
    hard = soft.multiply(3).convert_unit_to("mJy")
    ratio = hardness_ratio(AdaptiveSmoother(scale_min=0.01, scale_max=0.01), soft, hard)
    np.testing.assert_allclose(ratio.data, 0.5)
    np.testing.assert_allclose(ratio.uncertainty.array, 2 * np.hypot(0.3, 0.3) / 16)


@pytest.mark.parametrize(
    "noise",
    [
        {"uncertainty": [1, 3]},
        {"uncertainty": "sky"},
        {"weight": [1, 7]},
        {"weight": 2},
    ],
)
def test_noise_that_is_given_or_measured_is_that_of_each_band(noise):
    bands = np.random.default_rng(1).normal(50, [[[1]], [[3]]], (2, 64, 64))
    ratio = hardness_ratio(
        AdaptiveSmoother(scale_min=0.01, scale_max=0.01), *bands, **noise
    )
    assert np.median(ratio.uncertainty.array) == pytest.approx(ratio.data.std(), 0.1)


def test_bands_that_cannot_be_compared_are_refused():
    counts = noisy(np.ones((9, 9)))
    with pytest.raises(ValueError, match="hard has shape"):
        hardness_ratio(SMOOTHER, counts, counts[1:])
    with pytest.raises(ValueError, match="noise of each band"):
        hardness_ratio(SMOOTHER, counts, counts, uncertainty=1)
    with pytest.raises(ValueError, match="give both in one unit"):
        hardness_ratio(SMOOTHER, counts, counts, exposure=[1, 1 * u.ks])


@pytest.mark.parametrize("depth", [0.03, 30])
def test_the_error_is_honest_at_any_depth(depth):
    truths = depth * np.array([0.5 + source(), 1 + 0.5 * source()])
    repeats = []
    for seed in range(2, 22):
        soft, hard = (one.data for one in smooth_bands(SMOOTHER, noisy(truths, seed)))
        repeats.append((hard - soft) / (hard + soft))
    error = hardness_ratio(SMOOTHER, *noisy(truths)).uncertainty.array
    assert np.median(error / np.std(repeats, 0, ddof=1)) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("skies", [(0, 0), (0.05, 0), (0.05, 0.05)])
def test_nine_soft_photons_have_a_wide_error(skies):
    bands = noisy(np.multiply.outer(skies, np.ones((48, 48))))
    bands[:, 20:29, 20:29] = 0
    bands[0, 24, 24] = 9
    ratio = hardness_ratio(SMOOTHER, *bands)
    assert ratio.data[24, 24] < -0.9
    assert 0.15 < ratio.uncertainty.array[24, 24] < 0.3
    assert ratio.uncertainty.array.max() <= 1


def test_the_error_does_not_depend_on_the_passes(ratio, monkeypatch):
    monkeypatch.setattr("asmooth_astro._products.errors._PASS_PIXELS", 7 * SKY.size)
    again = hardness_ratio(SMOOTHER, *noisy(EXPECTED), **MAPS)
    np.testing.assert_allclose(again.uncertainty.array, ratio.uncertainty.array, 1e-6)


def test_a_filled_gap_has_the_error_of_its_surroundings():
    gap = np.indices(SHAPE)[1] == 10
    error = hardness_ratio(
        SMOOTHER, *noisy(np.array([SKY, SKY])), mask=gap, fill=True
    ).uncertainty.array
    np.testing.assert_allclose(error[:, 10], error[:, 11], rtol=0.3)


@pytest.mark.parametrize(
    ("cards", "label"),
    [
        ([{"FILTER": "g"}, {"FILTER": "$r$"}], "(S: g, H: $r$)"),
        (
            [{"E_MIN": a, "E_MAX": b, "EUNIT": "keV"} for a, b in [(0.5, 2), (2, 7)]],
            "(S: 0.5–2 keV, H: 2–7 keV)",
        ),
        ([{}, {}], ""),
    ],
)
def test_the_file_and_its_figure_name_both_bands(cards, label, tmp_path):
    bands = [NDData(noisy(np.full((16, 16), 9)), meta=meta) for meta in cards]
    hardness_ratio(SMOOTHER, *bands).write(tmp_path / "a.fits")
    again = SmoothedImage.read(tmp_path / "a.fits")
    assert not {"FILTER", "E_MIN", "E_MAX"} & set(again.header)
    axes = plot_image(again)
    drawn = axes.images[0].colorbar.ax.get_ylabel()
    plt.close(axes.figure)
    assert drawn.split() == f"Hardness ratio {label}".split()

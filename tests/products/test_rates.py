import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import gaussian_filter

from asmooth_astro import AdaptiveSmoother, SmoothedImage
from asmooth_astro._products.rates import faint_rim, is_divided, true_rate_unit

SHAPE = 40, 50
Y, X = np.indices(SHAPE)
VIGNETTING = (1 - ((X - 25) ** 2 + (Y - 20) ** 2) / 1600) * (X != 10)
UNEVEN, FLAT = 5e4 * VIGNETTING * u.s, np.full(SHAPE, 5e4) * u.s
COUNTS = np.random.default_rng(1).poisson(VIGNETTING * (3 + Y)) * u.ct
SMOOTHER = AdaptiveSmoother(scale_min=1, scale_max=3)


@pytest.fixture(scope="module")
def uneven():
    return SMOOTHER(COUNTS, exposure=UNEVEN)


@pytest.fixture(scope="module")
def flat():
    return SMOOTHER(COUNTS, exposure=FLAT, mask=X == 10)


def assert_rate(result, expected):
    assert result.rate.unit == expected.unit
    assert u.allclose(result.rate, expected, 1e-6)


@pytest.mark.parametrize("two", [2, np.full(SHAPE, 2.0), np.full(50, 2), 2 * u.cm**2])
@pytest.mark.parametrize("which", ["flat", "uneven"])
def test_a_flat_factor_scales_the_rate(request, which, two):
    result = request.getfixturevalue(which)
    assert_rate(result.divide(two), result.rate / two)
    assert_rate(result.multiply(two), result.rate * two)
    assert_rate(result.divide(result.exposure).divide(two), result.rate / two)
    assert_rate(result.divide(two).divide(result.exposure), result.rate / two)
    assert not is_divided(result.divide(two))


@pytest.mark.parametrize(
    "same", [FLAT, FLAT.value, FLAT.to(u.ks), FLAT.astype("f4"), 5e4, 50 * u.ks]
)
def test_a_flat_divisor_that_equals_the_exposure_is_it(flat, same):
    assert is_divided(flat.divide(same))
    for other in (
        flat.divide(same),
        flat.multiply(1 / same),
        flat.divide(same).multiply(same),
    ):
        assert_rate(other, flat.rate)


@pytest.mark.parametrize("other", [5e4 * u.ks, 5e4 * u.cm**2, 5.001e4 * u.s])
def test_a_flat_divisor_that_only_resembles_the_exposure_is_not(flat, other):
    assert_rate(flat.divide(other), flat.rate / other)


def test_plain_numbers_stay_numbers():
    result = SMOOTHER(COUNTS, exposure=2)
    assert_rate(result.multiply(2), 2 * result.rate)
    assert not is_divided(SMOOTHER(COUNTS, exposure=1).divide(1))


@pytest.mark.parametrize(
    "copy",
    [
        UNEVEN,
        UNEVEN.value,
        UNEVEN.to(u.ks),
        VIGNETTING,
        1.002 * UNEVEN,
        300 * u.cm**2 * UNEVEN,
    ],
    ids=range(6),
)
def test_a_copy_of_the_exposure_leaves_the_rate_alone(uneven, copy, tmp_path):
    divided = uneven.divide(copy)
    divided.write(tmp_path / "a.fits")
    with np.errstate(divide="ignore"):
        inverse = 1 / copy
    for other in (
        divided,
        SmoothedImage.read(tmp_path / "a.fits"),
        pickle.loads(pickle.dumps(divided)),
        uneven.multiply(inverse),
        SmoothedImage.multiply(inverse, uneven),
        uneven.divide(uneven.apply(copy)),
        divided.multiply(UNEVEN),
        divided.multiply(copy).divide(UNEVEN),
        divided.divide(UNEVEN),
        uneven.multiply(copy).divide(copy),
        divided.add(divided).divide(2),
    ):
        assert_rate(other, uneven.rate)
    cut = np.s_[5:30, 12:]
    assert_rate(divided[cut], uneven.rate[cut])
    assert_rate(uneven[cut].divide(copy[cut]), uneven.rate[cut])


@pytest.mark.parametrize("norm", [1, 5e4 * u.s])
def test_a_smoothed_copy_gives_the_right_level(uneven, norm):
    smoothed = gaussian_filter(UNEVEN.value, 1, mode="nearest") * u.s / norm
    rate, seen = uneven.divide(smoothed).rate, ~uneven.mask
    assert rate.unit == u.ct / u.s
    assert np.median(rate.value[seen] / uneven.rate.value[seen]) == pytest.approx(
        1, 0.01
    )


@pytest.mark.parametrize("norm", [50 * u.ks, 5e4])
def test_dividing_by_a_normalised_map_and_by_its_norm(uneven, norm, tmp_path):
    uneven.divide(norm).write(tmp_path / "a.fits")
    for other in (
        uneven.divide(VIGNETTING).divide(norm),
        SmoothedImage.read(tmp_path / "a.fits").divide(VIGNETTING),
    ):
        assert_rate(other, uneven.rate)
        assert_rate(other.divide(2), uneven.rate / 2)


def test_a_ratio_of_results_is_the_ratio_of_their_rates(uneven):
    band, seen = uneven.apply(COUNTS * X / 50), ~uneven.mask & (X > 0)
    expected = (band.rate[seen] / uneven.rate[seen]).to(u.one)
    for above in band, band.divide(VIGNETTING):
        for below in uneven, uneven.divide(UNEVEN.to(u.ks)):
            assert u.allclose(above.divide(below).rate[seen], expected)
            assert u.allclose(above.divide(below).multiply(below).rate, band.rate)


def test_a_ratio_to_a_model_in_counts_is_its_own_rate(uneven):
    ratio = uneven.divide(20 * VIGNETTING * u.ct)
    assert_rate(ratio, ratio.data * u.one)


def test_images_without_units_keep_a_plain_rate():
    result = SMOOTHER(COUNTS.value, exposure=UNEVEN.value)
    rate = result.divide(VIGNETTING).rate
    assert type(rate) is np.ndarray
    assert np.allclose(rate, result.rate, rtol=1e-9, atol=0)


def test_the_first_format_has_its_rate_as_it_stands(uneven, tmp_path):
    uneven.divide(VIGNETTING).write(tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits", mode="update") as hdus:
        hdus[0].header["ASMFMT"] = 1
        del hdus[0].header["ASMLEVEL"]
    old = SmoothedImage.read(tmp_path / "a.fits")
    assert_rate(old, old.data * u.ct)


def test_only_a_stated_unit_is_true(uneven):
    assert true_rate_unit(uneven) == true_rate_unit(uneven.divide(VIGNETTING)) == "ct/s"
    assert true_rate_unit(SMOOTHER(COUNTS, exposure=UNEVEN.value)) is None
    assert true_rate_unit(SMOOTHER(COUNTS, exposure=X != 10)) == u.ct


def test_the_faint_rim(uneven):
    assert np.array_equal(faint_rim(uneven, 0.501), VIGNETTING < 0.501)


@pytest.mark.parametrize("own", [3 * UNEVEN, UNEVEN[::-1] * (1 + Y), 20 * u.ks])
def test_results_with_their_own_exposures_combine_their_rates(uneven, own, tmp_path):
    soft, hard = uneven, SMOOTHER(COUNTS[::-1] * (X != 10), exposure=own, mask=X == 10)
    with np.errstate(invalid="ignore"):
        hardness = np.nan_to_num((hard.rate - soft.rate) / (hard.rate + soft.rate))
    total = hard.add(soft)
    ratio = hard.subtract(soft).divide(total)
    ratio.write(tmp_path / "a.fits")
    for result, expected in [
        (total, hard.rate + soft.rate),
        (total.divide(hard.exposure), hard.rate + soft.rate),
        (total.divide(2 * u.cm**2), (hard.rate + soft.rate) / (2 * u.cm**2)),
        (soft.add(soft.divide(VIGNETTING)), 2 * soft.rate),
        (hard.multiply(soft), hard.rate * soft.rate),
        (hard.divide(soft).multiply(soft), hard.rate),
        (ratio, hardness),
        (ratio[5:, 7:], hardness[5:, 7:]),
        (SmoothedImage.read(tmp_path / "a.fits"), hardness),
        (SmoothedImage.divide(2, total).multiply(total), 2.0 * (X != 10) * u.one),
    ]:
        assert u.allclose(result.rate, expected, 1e-6)


def test_a_rate_without_meaning_is_refused(uneven):
    other = SMOOTHER(COUNTS, exposure=UNEVEN * u.cm**2)
    mixed = uneven.add(SMOOTHER(COUNTS, exposure=2 * UNEVEN))
    for result in uneven.add(other), mixed.subtract(1 * u.ct).divide(uneven):
        with pytest.raises(ValueError, match="has no rate"):
            result.rate  # noqa: B018


def test_a_mixed_rate_is_given_no_false_error(uneven):
    total = uneven.add(SMOOTHER(COUNTS, exposure=2 * UNEVEN))
    total.uncertainty = StdDevUncertainty(np.ones(SHAPE))
    assert total.to_ccddata("rate").uncertainty is None


@pytest.mark.parametrize(
    "other",
    [VIGNETTING**0.4, VIGNETTING**1.3, VIGNETTING + 0.2, VIGNETTING * (1 + X / 300)],
    ids=range(4),
)
def test_what_only_resembles_the_exposure_scales_the_rate(uneven, other):
    other = np.where(other > 0, other, 1)
    assert_rate(uneven.divide(other), uneven.rate / other)
    assert_rate(uneven.multiply(1 / other), uneven.rate / other)

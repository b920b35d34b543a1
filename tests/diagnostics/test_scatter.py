import numpy as np
import pytest
from astropy import units as u
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

from asmooth_astro import AdaptiveSmoother, SmoothedImage
from asmooth_astro._errors import InputError
from asmooth_astro.diagnostics import autocorrelation, error_map, residual_statistics

Y, X = np.indices((64, 72))
SKY = 0.5 + 20 * np.exp(-((X - 40) ** 2 + (Y - 30) ** 2) / 60)
EXPOSURE = 1 - 0.01 * X
HOLE = np.hypot(X - 20, Y - 20) < 4
COUNTS = np.random.default_rng(1).poisson(SKY)


@pytest.mark.slow
@pytest.mark.parametrize("assembly", ["multiscale", "polished"])
@pytest.mark.parametrize("case", ["counts", "net", "gaussian"])
def test_it_matches_the_scatter_over_repeated_draws(case, assembly):
    rng, known = np.random.default_rng(1), 3.0 * (case == "net")
    arguments = {
        "counts": {},
        "net": {"exposure": EXPOSURE, "subtract": known, "mask": HOLE, "fill": True},
        "gaussian": {"uncertainty": 1 + Y / 20},
    }[case]

    def observe():
        if case == "gaussian":
            return rng.normal(SKY, arguments["uncertainty"])
        return rng.poisson(SKY * arguments.get("exposure", 1) + known)

    raw = observe()
    result = AdaptiveSmoother(workers=1, assembly=assembly)(raw, **arguments)

    def repeat():
        if assembly == "multiscale":
            return result.apply(observe() - known).data
        # The same scales, but each observation has the weights of its own polish.
        other, counts = result.copy(), observe()
        other._origin.data[:] = counts * (result.scale > 0)
        return other.apply(counts, subtract=arguments.get("subtract")).data

    scatter = np.std([repeat() for _ in range(100)], axis=0)
    ratio = error_map(result, raw, draws=100) / scatter
    for part in result.significant, ~result.significant:
        assert np.median(ratio[part]) == pytest.approx(1, abs=0.1)
    assert ratio.min() > 0.3


def test_a_band_has_the_scatter_of_the_weights_that_it_was_given():
    rng, shared = np.random.default_rng(2), AdaptiveSmoother(workers=1)(COUNTS)
    scatter = np.std([shared.apply(rng.poisson(SKY)).data for _ in range(60)], axis=0)
    band = rng.poisson(SKY)
    ratio = error_map(shared.apply(band), band, draws=60) / scatter
    assert np.median(ratio[shared.significant]) == pytest.approx(1, abs=0.1)


def test_a_polished_result_brings_its_own_raw_image():
    result = AdaptiveSmoother()(COUNTS * u.Jy, uncertainty=1 + Y / 20)
    assert_array_equal(
        error_map(result, draws=2), error_map(result, COUNTS * u.Jy, draws=2)
    )
    for check in residual_statistics, autocorrelation:
        assert str(check(result)) == str(check(result, COUNTS * u.Jy))
        with pytest.raises(InputError, match="raw is needed"):
            check(result.apply(COUNTS))


def test_one_kernel_gives_the_closed_form():
    smoother = AdaptiveSmoother(scale_min=2, scale_max=2, assembly="sum")
    flux = np.random.default_rng(1).normal(0, 3, SKY.shape) * u.Jy
    error = error_map(smoother(flux, uncertainty=3), flux)
    kernel = gaussian_filter(1.0 * ((X == 30) & (Y == 30)), 2)
    expected = 3 * np.sqrt(np.sum(kernel**2)) * u.Jy
    assert u.isclose(error[10:-10, 10:-10].mean(), expected, 0.04)


def test_seeds_masks_and_files(tmp_path):
    result = AdaptiveSmoother()(COUNTS, mask=X < 5)
    error = error_map(result, COUNTS, draws=2)
    assert type(error) is np.ndarray
    assert_array_equal(error == 0, X < 5)
    assert not np.allclose(error_map(result, COUNTS, draws=2, seed=1), error)
    result.mask = result.mask | HOLE
    result.write(tmp_path / "a.fits")
    again = error_map(SmoothedImage.read(tmp_path / "a.fits"), COUNTS, draws=2)
    assert_allclose(again, error * ~HOLE)


def test_refusals():
    counts = np.random.default_rng(1).poisson(SKY * EXPOSURE)
    result = AdaptiveSmoother()(counts, exposure=EXPOSURE)
    for arguments, options, message in [
        ((COUNTS, result), {}, "swap them"),
        ((result.data, COUNTS), {}, "must be a SmoothedImage"),
        ((SmoothedImage(SKY), COUNTS), {}, "no scales"),
        ((result, COUNTS[1:]), {}, "shape"),
        ((result, COUNTS * u.Jy), {}, "noise is unknown"),
        ((result.divide(EXPOSURE), COUNTS), {}, "divided by its exposure"),
        ((result, COUNTS), {"draws": 0}, "draws must be"),
    ]:
        with pytest.raises((InputError, TypeError), match=message):
            error_map(*arguments, **options)

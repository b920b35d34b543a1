"""``exact=True`` against the brute-force loop."""

import pickle
import warnings
from functools import cache

import brute_force
import numpy as np
import pytest
from astropy.nddata import NDData, VarianceUncertainty
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from asmooth_astro import AdaptiveSmoother, AnnulusBackground
from asmooth_astro._engine.plain import convolve

KERNELS = ["gaussian", "tophat"]


def small_sky(seed, shape=(19, 23)):
    """Counts with a blob, a star and a dip; an uneven exposure; a mask."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape)
    truth = 4 + 25 * np.exp(-((x - 8) ** 2 + (y - 10) ** 2) / 8)
    truth[3, 17] += 80
    truth[12:17, 15:20] *= 0.05
    exposure = 700 * rng.uniform(0.6, 1, shape)
    exposure[:, 12] = 0
    return rng.poisson(truth * exposure / 700), exposure, rng.random(shape) < 0.06


@cache
def selected(pickled_loop):
    """The cases that differ only in their assembly share this, the slow part."""
    return pickle.loads(pickled_loop).select()


def assert_same(result, loop, assembly=None):
    assembly = assembly or result.header["ASMASSEM"]
    scale, snr, background = selected(pickle.dumps(loop))
    assert len(np.unique(scale[scale > 0])) >= 3
    assert_array_equal(result.scale, scale)
    assert_allclose(result.snr, snr, rtol=1e-6, atol=1e-6)
    assert_allclose(result.background, background, rtol=1e-6, atol=1e-9)
    assert_allclose(result.data, loop.assemble(scale, assembly), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("assembly", ["polished", "multiscale"])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(
    ("statistic", "two_sided"),
    [
        ("measurement", False),
        ("detection", False),
        ("poisson", False),
        ("poisson", True),
    ],
)
def test_equals_the_loop(kernel, given, statistic, two_sided, assembly):
    counts, exposure, mask = small_sky(1)
    options = {"kernel": kernel, "statistic": statistic, "two_sided": two_sided}
    level = exposure / 180 if given else None
    error = level / 20 if given else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the detection statistic")
        result = AdaptiveSmoother(exact=True, assembly=assembly, **options)(
            counts,
            exposure=exposure,
            mask=mask,
            background=level,
            background_error=error,
        )
    loop = brute_force.Smoother(
        counts, exposure * ~mask, background=level, error=error, **options
    )
    assert_same(result, loop)


@pytest.mark.parametrize("assembly", ["polished", "multiscale"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_equals_the_loop_with_an_uncertainty(kernel, assembly):
    counts, exposure, mask = small_sky(2)
    image, variance = (counts - 4.0) / 50, (counts + 2.0) / 2500
    data = NDData(image, uncertainty=VarianceUncertainty(variance), mask=mask)
    options = {"kernel": kernel, "two_sided": True}
    result = AdaptiveSmoother(exact=True, assembly=assembly, **options)(
        data, exposure=exposure
    )
    loop = brute_force.Smoother(image, exposure * ~mask, variance=variance, **options)
    assert_same(result, loop)


@pytest.mark.parametrize("assembly", ["polished", "multiscale"])
@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("statistic", ["measurement", "poisson"])
def test_equals_the_loop_with_counts_to_subtract(given, statistic, assembly):
    counts, exposure, mask = small_sky(4)
    known = np.linspace(0, 3, counts.size).reshape(counts.shape)
    level, error = (exposure / 400, exposure / 9000) if given else (None, None)
    result = AdaptiveSmoother(exact=True, statistic=statistic, assembly=assembly)(
        counts * (exposure > 0),
        exposure=exposure,
        mask=mask,
        subtract=known,
        background=level,
        background_error=error,
    )
    loop = brute_force.Smoother(
        counts,
        exposure * ~mask,
        statistic=statistic,
        background=level,
        error=error,
        subtract=known,
    )
    assert_same(result, loop)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    "scales", [[0.3, 0.6, 1, 2, 4, 9], [1, 1.1, 1.5, 3, 20], [2, 2.2, 2.5, 7]]
)
def test_the_multiscale_pedestal_of_a_foreign_map_equals_the_loop(kernel, scales):
    counts, exposure, mask = small_sky(5)
    y, x = np.indices(counts.shape)
    scale = np.float32(scales)[(x // 5 + y // 4) % len(scales)] * (exposure * ~mask > 0)
    result = AdaptiveSmoother(kernel=kernel, exact=True).apply(counts, scale, exposure)
    loop = brute_force.Smoother(counts, exposure * ~mask, kernel)
    assert_allclose(
        result.data, loop.assemble(scale.astype(float)), rtol=1e-9, atol=1e-10
    )


@pytest.mark.parametrize("assembly", ["pedestal", "sum"])
def test_equals_the_loop_with_own_radii_and_another_assembly(assembly):
    counts, _, _ = small_sky(3)
    smoother = AdaptiveSmoother(exact=True, assembly=assembly)
    result = smoother(counts, background=AnnulusBackground(2, 3.5))
    loop = brute_force.Smoother(counts, np.ones(counts.shape), radii=(2, 3.5))
    assert_same(result, loop, assembly)


def test_fft_leaves_empty_sky_empty_beside_a_huge_pixel():
    image = np.zeros((60, 70))
    image[5, 5], image[50, 60] = 1e9, 1e-3
    weights = brute_force.kernel_weights(
        "gaussian", 3, brute_force.distances((19, 19), (9, 9))
    )
    direct = signal.convolve2d(image, weights, mode="same")
    assert_allclose(convolve(image, weights), direct, rtol=1e-9, atol=0)


@pytest.mark.parametrize("shape", [(12, 300), (300, 1)])
def test_fft_on_an_image_thinner_than_the_kernel(shape):
    image = np.random.default_rng(0).poisson(1, shape).astype(float)
    image.flat[20] = 1e6
    weights = brute_force.kernel_weights(
        "gaussian", 25, brute_force.distances((151, 151), (75, 75))
    )
    direct = signal.convolve2d(image, weights, mode="same")
    assert_allclose(convolve(image, weights), direct, rtol=1e-8)


def test_the_polish_of_faint_stars_equals_the_loop():
    y, x = np.indices((36, 40))
    stars = 14 * np.exp(-((x % 20 - 9) ** 2 + (y - 17) ** 2) / 2)
    counts = np.random.default_rng(3).poisson(3 + stars)
    result = AdaptiveSmoother(exact=True, scale_max=8, assembly="polished")(counts)
    assert brute_force.is_compact(result.scale, 17, 9)
    loop = brute_force.Smoother(counts, np.ones(counts.shape))
    assert_allclose(
        result.data, loop.assemble(result.scale.astype(float), "polished"), rtol=1e-9
    )

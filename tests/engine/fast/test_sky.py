"""Fast selection against plain selection, and both against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother
from asmooth_astro._engine.arrays import EngineArrays
from asmooth_astro._engine.backgrounds import Model, Ring
from asmooth_astro._engine.fast import sky as fast_sky
from asmooth_astro._engine.fast.screening import least_counts
from asmooth_astro._engine.frame import Options
from asmooth_astro._engine.kernels import KERNELS, effective_gain, ring, ring_gain
from asmooth_astro._engine.selection import select


def patchy_arrays(shape, exposed=False, noisy=False, level=1.5):
    rng = np.random.default_rng(7)
    y, x = np.indices(shape)
    usable = (rng.random(shape) > 0.02) | (x > 60)
    usable[0, 0] = True
    exposure = rng.uniform(0.5, 1, shape) * usable if exposed else None
    truth = level + 14 * (np.sin(x / 9) * np.sin(y / 7)) ** 8
    counts = rng.poisson(truth + 60 * (rng.random(shape) < 0.003)) * 1.0 * usable
    return EngineArrays(
        counts, usable, exposure, (counts + 0.5) * usable if noisy else None
    )


def background_of(kind, arrays, kernel):
    if kind == "ring":
        return Ring(KERNELS[kernel].inner, KERNELS[kernel].outer)
    if kind == "number":
        return Model(1.5, 0.1)
    return Model(1.7 * arrays.depth, 0.1 * arrays.depth)


@pytest.fixture
def sleepless(monkeypatch):
    monkeypatch.setattr(fast_sky, "_PATIENCE", 1.0)


@pytest.mark.usefixtures("each_build", "sleepless")
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("background", ["ring", "number", "image"])
@pytest.mark.parametrize("subtract", [None, "number", "image"])
@pytest.mark.parametrize(
    ("shape", "statistic", "two_sided", "exposed", "noisy"),
    [
        ((45, 203), "measurement", False, False, False),
        ((37, 65), "measurement", False, True, False),
        ((1, 150), "measurement", False, True, False),
        ((33, 64), "detection", False, True, False),
        ((50, 3), "poisson", False, False, False),
        ((31, 97), "poisson", True, True, False),
        ((31, 97), "measurement", False, False, True),
        ((31, 97), "measurement", True, True, True),
    ],
)
def test_unbinned_selection_is_the_plain_one(
    pool, kernel, background, subtract, shape, statistic, two_sided, exposed, noisy
):
    arrays = patchy_arrays(shape, exposed, noisy)
    if subtract:
        known = 0.8 if subtract == "number" else np.linspace(0, 1.4, shape[1])
        arrays = replace(arrays, subtract=known * arrays.usable)
    model = background_of(background, arrays, kernel)
    largest = 1.95 if kernel == "gaussian" else 5.5
    (fast, fast_steps), (plain, plain_steps) = (
        select(
            arrays,
            model,
            Options(3, 4, kernel, statistic, two_sided, scale_max=largest, exact=exact),
            pool,
        )
        for exact in (False, True)
    )
    assert_array_equal(fast.scale, plain.scale)
    assert_allclose(fast.snr, plain.snr, rtol=1e-6, atol=1e-5)
    assert_allclose(
        fast.background,
        plain.background,
        rtol=1e-6,
        atol=1e-9 if subtract is None else 1e-5,
    )
    assert_allclose(fast_steps, plain_steps, rtol=1e-6, atol=1e-5)


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("background", ["ring", "image"])
@pytest.mark.parametrize("statistic", ["measurement", "poisson"])
@pytest.mark.parametrize(
    ("kernel", "scale", "tolerance"),
    [
        # At one cell to the σ, the dip that the ring makes around a source is softer.
        ("gaussian", 2.1, 0.035),
        ("gaussian", 4.1, 0.035),
        ("gaussian", 13, 0.02),
        ("tophat", 17, 0.1),
    ],
)
def test_binned_snr_follows_the_plain_one(
    pool, background, statistic, kernel, scale, tolerance
):
    y, x = np.indices((181, 203))
    exposure = 1 - x / 500
    source = 2 * np.exp(-((x - 97) ** 2 + (y - 88) ** 2) / scale**2)
    arrays = EngineArrays((1.7 + source) * exposure, exposure > 0, exposure)
    fast, plain = (
        select(
            arrays,
            background_of(background, arrays, kernel),
            Options(3, 4, kernel, statistic, False, scale, scale, exact=exact),
            pool,
        )[0]
        for exact in (False, True)
    )
    assert_allclose(fast.snr.max(), plain.snr.max(), rtol=tolerance)
    assert_allclose(fast.snr, plain.snr, atol=2 * tolerance * plain.snr.max())
    inside = np.s_[30:-30, 30:-30]
    assert_allclose(fast.background[inside], plain.background[inside], rtol=tolerance)


@pytest.mark.usefixtures("each_build", "sleepless")
@pytest.mark.parametrize(
    ("offset", "unit", "sentinel"),
    [(0, 1e-25, 1), (0, 1e25, 1), (1e3, 1, 1), (1e9, 1, 1), (0, 1, 1e250)],
)
def test_rounding_does_not_change_the_snr(pool, offset, unit, sentinel):
    """Single precision would lose the noise of a high sky, or by a huge variance."""
    usable = np.full((40, 70), True)
    image = np.random.default_rng(2).normal(offset, 1, usable.shape) * unit
    variance = np.linspace(1, 1.1, image.size).reshape(image.shape) * unit**2
    variance[0, 0] *= sentinel
    arrays = EngineArrays(image, usable, None, variance)
    fast, plain = (
        select(
            arrays, Ring(3, 4), Options(scale_min=1.1, scale_max=1.1, exact=exact), pool
        )[0]
        for exact in (False, True)
    )
    assert plain.snr.std() > 0.3
    assert_allclose(fast.snr, plain.snr, atol=0.002)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("statistic", ["measurement", "poisson"])
@pytest.mark.filterwarnings("ignore:data has holes of zeros")
def test_a_negative_ring_makes_nothing_significant(exact, statistic):
    counts = np.random.default_rng(0).poisson(0.3, (90, 90)).astype(float)
    y, x = np.indices(counts.shape) - 45
    counts[np.hypot(x, y) < 9] = 0
    counts[abs(np.hypot(x, y) - 7) < 1] = -2
    result = AdaptiveSmoother(4, statistic=statistic, exact=exact)(counts)
    assert not result.significant[np.hypot(x, y) < 5].any()
    assert result.background.min() >= 0


@pytest.mark.parametrize("statistic", ["measurement", "poisson"])
def test_sleeping_tiles_miss_few_marginal_sources(monkeypatch, statistic):
    from scipy.ndimage import gaussian_filter, maximum_filter

    stars = np.zeros((640, 640))
    stars[20::40, 20::40] = 55
    counts = np.random.default_rng(3).poisson(5 + gaussian_filter(stars, 1.5))
    smoother = AdaptiveSmoother(
        3 if statistic == "measurement" else 4, statistic=statistic
    )

    def n_found():
        return np.count_nonzero(maximum_filter(smoother(counts).significant, 7) * stars)

    with_sleep = n_found()
    monkeypatch.setattr(fast_sky, "_PATIENCE", 1.0)
    without = n_found()
    assert 50 < without < 230  # so the sources are marginal
    assert with_sleep >= 0.95 * without


def test_screening_needs_a_bound_that_holds(pool):
    arrays, ring_ = patchy_arrays((20, 20)), Ring(3, 4)
    assert least_counts(arrays, ring_, Options(), pool) == pytest.approx(9, rel=1e-5)
    quartered = EngineArrays(arrays.counts, arrays.usable, None, arrays.counts / 4)
    assert least_counts(quartered, ring_, Options(), pool) == pytest.approx(2.25, 1e-5)
    for unbounded in [
        (EngineArrays(arrays.counts - arrays.usable, arrays.usable), ring_, Options()),
        (
            EngineArrays(arrays.counts, arrays.usable, None, 0 * arrays.counts),
            ring_,
            Options(),
        ),
        (quartered, Model(-1.0), Options()),
        (quartered, ring_, Options(two_sided=True)),
        (arrays, ring_, Options(statistic="poisson")),
        (arrays, ring_, Options(statistic="detection")),
    ]:
        assert least_counts(*unbounded, pool) == 0


@pytest.mark.parametrize("scale", [10.5, 10.7, 31.9, 32.1, 90])
def test_closed_forms_of_large_gains(scale):
    for kernel in KERNELS.values():
        assert_allclose(kernel.gain(scale), effective_gain(kernel.weights(scale)), 1e-3)
    radii = 0.75 * scale, scale
    assert_allclose(ring_gain(*radii), effective_gain(ring(*radii, 999)), 5e-3)


def snr_at_centre(on, sky, exact, **inputs):
    counts = np.full((9, 9), float(sky))
    counts[4, 4] = on
    smoother = AdaptiveSmoother(
        statistic="poisson", two_sided=True, scale_min=0.19, scale_max=0.19, exact=exact
    )
    return smoother(counts, **inputs).snr[4, 4]


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("on", "sky"), [(3, 0), (7, 2), (0, 4), (10**6 + 5000, 10**6)])
def test_poisson_is_li_and_ma(on, sky, exact):
    # The smallest ring has four pixels each at r = 1, √2 and 2.
    weights = np.repeat([0.7928, 2.2072 - math.sqrt(2), 0.2072], 4)
    off = sky * weights.sum() ** 2 / np.sum(weights**2)
    alpha = np.sum(weights**2) / weights.sum() ** 2
    half = sum(
        n * math.log(factor * n / (on + off))
        for n, factor in [(on, (1 + alpha) / alpha), (off, 1 + alpha)]
        if n
    )
    expected = math.copysign(math.sqrt(2 * half), on - sky)
    assert_allclose(snr_at_centre(on, sky, exact), expected, rtol=1e-6)


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("error", [0, 0.5])
@pytest.mark.parametrize(("on", "level"), [(3, 0.01), (7, 2), (0, 4), (10**9, 1)])
def test_poisson_against_a_model_is_cash(on, level, error, exact):
    cash = 2 * ((on * math.log(on / level) if on else 0) - on + level)
    expected = math.copysign(math.sqrt(cash / (1 + error**2 / level)), on - level)
    snr = snr_at_centre(on, 1, exact, background=level, background_error=error)
    assert_allclose(snr, expected, rtol=1e-6)

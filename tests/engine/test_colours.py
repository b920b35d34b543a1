"""The colour step on arrays, against its definition in docs/method.rst."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from asmooth_astro._engine.arrays import EngineArrays
from asmooth_astro._engine.fast.pool import Pool
from asmooth_astro._engine.polish import baseline_of
from asmooth_astro._engine.recolour import recolour


def bands_of(kind, shape=(45, 58)):
    """Three bands with a gap, their own exposures and a blue spot; raw and smoothed."""
    y, x = np.indices(shape)
    usable = x != 20
    sky = 1 + 20 * np.exp(-((x - 30) ** 2 + (y - 22) ** 2) / 100)
    spot = 8 * np.exp(-((x - 45) ** 2 + (y - 10) ** 2) / 18)
    random, rests, images = np.random.default_rng(1), [], []
    for i, rate in enumerate([sky, 0.5 * sky, 0.3 * sky + spot]):
        exposure = usable * (1 - 0.2 * i * x / shape[1])
        known = 0.7 * i * usable if kind == "subtracted" and i else None
        expected = rate * exposure + (0 if known is None else known)
        variance = (1.0 + i) * usable if kind == "gaussian" else None
        counts = random.poisson(expected).astype(float)
        if variance is not None:
            counts = random.normal(expected, np.sqrt(variance))
        rests.append(EngineArrays(counts, usable, exposure, variance, known))
        net = counts - (0 if known is None else known)
        images.append(exposure * blur(net, 2) / blur(exposure, 2))
    return rests, images


def blur(image, width):
    radius = int(np.ceil(4 * width))
    return gaussian_filter(
        1.0 * image, width, mode="constant", radius=radius, axes=(-2, -1)
    )


def as_defined(rests, images):
    usable = rests[0].usable
    zero, floor = np.transpose(list(map(baseline_of, rests, images)))[..., None, None]
    e, raw = (np.array([getattr(r, k) for r in rests]) for k in ("exposure", "counts"))
    known = np.array([0 * usable if r.subtract is None else r.subtract for r in rests])
    f = np.array(images) / np.where(usable, e, 1) - zero
    doubt = 0
    for s in 1, 2, 4, 8, 16:
        total = f.sum(0)
        g = np.maximum(total, floor.sum())
        w = e.mean(0) * g**-1.5
        mean, mean_total, product, square = (
            blur(w * x, s) / blur(w, s) for x in (f, total, total * f, total**2)
        )
        usual = mean.clip(0) + floor / 1000
        prior = 0.1 * np.maximum(mean_total, floor.sum()) ** 2
        slope = product - mean_total * mean + prior * usual / usual.sum(0)
        slope /= square - mean_total**2 + prior
        h = mean + slope * (total - mean_total)
        mu = e * (h + zero) + known
        if rests[0].variance is None:
            q = mu.clip(0) / np.where(usable, mu.clip(0).sum(0), 1)
            off, variance = raw - q * raw.sum(0), q.clip(0.02) * raw.sum(0)
        else:
            variance = np.array([rest.variance for rest in rests])
            q = variance / np.where(usable, variance.sum(0), 1)
            off = raw - mu - q * (raw - mu).sum(0)
        off, variance = (
            2 * np.pi * s**2 * blur(x, s / 2**0.5) for x in (off, variance)
        )
        chi2 = (off**2 / (variance + 0.5 * (rests[0].variance is None))).sum(0) / 2
        doubt = doubt / 2 + (blur(usable * chi2, s) / blur(usable, s) / 1.5) ** 4
        change = (h - f) / (1 + doubt)
        f = f + change - g * blur(e * change / blur(e * g, 3 * s), 3 * s)
    return e * (f + zero)


def recoloured(rests, images, exact, workers=1):
    images = [image.copy() for image in images]
    with Pool(workers) as pool:
        recolour(rests, images, pool, 1 if exact else 2)
    return np.array(images)


@pytest.mark.parametrize("kind", ["counts", "subtracted", "gaussian"])
def test_both_paths_follow_the_definition(kind):
    rests, images = bands_of(kind)
    expected = as_defined(rests, images)
    np.testing.assert_allclose(recoloured(rests, images, True), expected, atol=1e-9)
    fast = recoloured(rests, images, False)
    assert np.std(fast - expected) < 0.25 * np.std(images - expected)
    np.testing.assert_allclose(fast.sum((1, 2)), np.sum(images, (1, 2)), rtol=1e-12)
    assert not fast[..., 20].any()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (40, 3), (33, 35)])
def test_the_sum_and_each_bands_counts_are_kept(exact, shape):
    counts = np.random.default_rng(2).poisson([[[9]], [[3]], [[0]]], (3, *shape)) * 1.0
    rests = [EngineArrays(one, np.ones(shape, bool)) for one in counts]
    found = recoloured(rests, counts, exact)
    np.testing.assert_allclose(found.sum(0), counts.sum(0), atol=1e-10)
    np.testing.assert_allclose(found.sum((1, 2)), counts.sum((1, 2)), atol=1e-9)
    assert not found[2].any()


def test_threads_change_no_bit():
    rests, images = bands_of("subtracted", (300, 420))
    alone, shared = (recoloured(rests, images, False, n) for n in (1, 3))
    np.testing.assert_array_equal(alone, shared)

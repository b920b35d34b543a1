"""``fill=True``: the sky inside holes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from regions import CirclePixelRegion, PixCoord
from scipy import ndimage

from asmooth_astro import AdaptiveSmoother
from asmooth_astro._engine.fill import fill_holes, interpolate

smooth = AdaptiveSmoother()
POINTS = {
    "cluster": [(100, 120), (400, 380), (280, 300), (150, 400), (420, 90), (200, 230)],
    "bright": [(50, 60), (200, 200), (105, 150), (60, 200)],
}


def disc(x, y, radius):
    return CirclePixelRegion(PixCoord(x, y), radius)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", POINTS)
def test_filled_pixels_follow_the_diffuse_truth(scenes, monkeypatch, name, seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(getattr(scenes, name)())
    monkeypatch.setattr(scenes, "_point", lambda *source: 0)
    diffuse = getattr(scenes, name)()
    holes = [disc(x, y, 8) for x, y in POINTS[name]]
    holes += [
        disc(*rng.uniform(0, len(counts), 2), rng.uniform(3, 12)) for _ in range(30)
    ]

    result, plain = (smooth(counts, exclude=holes, fill=fill) for fill in (True, False))
    filled = result.filled
    assert not result.mask[25:-25, 25:-25].any()
    assert np.median(np.abs(result.data / diffuse - 1)[filled]) <= 0.1
    assert_array_equal(result.mask, plain.mask & ~filled)
    assert_array_equal(result.data[~filled], plain.data[~filled])


def test_the_rate_is_filled_and_nothing_is_invented_outside(scenes):
    exposure = 500 * scenes.detector(200)
    y, x = np.indices(exposure.shape)
    radius = np.hypot(x - 100, y - 100)
    result = smooth(
        0.01 * exposure, exposure=exposure, exclude=disc(70, 94, 9), fill=True
    )

    assert not result.mask[radius < 94].any()
    assert result.mask[radius > 98].all()
    assert result.filled[(exposure == 0) & (radius < 94)].all()
    assert_allclose(result.rate[~result.mask], 0.01, rtol=1e-6)
    # The disc lies across a dim strip, whose exposure is known; the chip gap's is not.
    assert_allclose(result.data[exposure > 0], 0.01 * exposure[exposure > 0], rtol=1e-6)
    vignetting = 5 * (1 - 0.6 * (radius / 100) ** 2)
    assert_allclose(result.data[120:180, 106:111], vignetting[120:180, 106:111], 0.01)


def test_the_field_stays_within_include():
    counts = np.random.default_rng(0).poisson(2, (80, 80))
    area, hole = disc(40, 40, 30), disc(45, 40, 5)
    result = smooth(counts, include=area, exclude=hole, fill=True)
    assert_array_equal(~result.mask, area.to_mask().to_image(counts.shape))
    assert_array_equal(result.filled, hole.to_mask().to_image(counts.shape))


def knots(image, rim):
    """Count the peaks that lie on a rim."""
    return np.count_nonzero((ndimage.maximum_filter(image, 3) == image) & rim)


@pytest.mark.parametrize(("peak", "size"), [(60, 25), (600, 30)])
# The polish takes away some of the knots, and keeps others as significant peaks.
@pytest.mark.parametrize(
    ("assembly", "share"), [("multiscale", 0.25), ("polished", 0.5)]
)
def test_no_necklace_around_a_hole_in_the_top_of_a_cluster(peak, size, assembly, share):
    smooth = AdaptiveSmoother(assembly=assembly)
    radius = np.hypot(*(np.indices((128, 128)) - 64))
    truth, hole = 0.15 + peak / (1 + (radius / 8) ** 2) ** 1.5, radius < size
    result = smooth(np.random.default_rng(1).poisson(truth), mask=hole)
    flat = interpolate(result.data, ~hole, hole)
    filled, _ = fill_holes(result.data, ~hole, hole, None, result.scale)

    rim = abs(radius - size) < 3
    assert knots(filled, rim) <= share * knots(flat, rim) > 2
    assert abs(filled - truth)[hole].mean() < abs(flat - truth)[hole].mean()
    # The source that was cut out does not come back.
    assert filled[hole].max() < 2 * truth[~hole].max()


def test_filled_bands_add_up_around_a_wide_hole():
    radius = np.hypot(*(np.indices((96, 96)) - 48))
    rng = np.random.default_rng(2)
    soft, hard = rng.poisson(3 + 2e5 / (radius + 8) ** 3), rng.poisson(radius / 4 + 3)
    result = smooth(soft + hard, mask=radius < 18, fill=True)
    assert_allclose(result.apply(soft).data + result.apply(hard).data, result.data)

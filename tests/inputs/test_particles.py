"""Counts that do not follow the exposure, against the level that was put in."""

import re

import numpy as np
import pytest
from astropy.io import fits

from asmooth_astro import AdaptiveSmoother

Y, X = np.indices((300, 300)) - 150
R = np.hypot(X, Y)
EXPOSURES = {
    "round": (1 - 0.7 * (R / 145) ** 2) * (R < 145) * (abs(X - 40) > 2),
    "off axis": 1 / (1 + (np.hypot(X - 50, Y) / 110) ** 2),
}
smooth = AdaptiveSmoother(scale_min=8, scale_max=8)


def cluster(x, core, peak):
    return 1 + peak * (1 + (np.hypot(X - x, Y) / core) ** 2) ** -1.5


def observe(sky, exposure, flat=0):
    return np.random.default_rng(0).poisson(sky * exposure + flat * (exposure > 0))


def advised_level(smoother, counts, **arguments):
    with pytest.warns(match="do not follow the exposure.*subtract") as caught:
        smoother(counts, **arguments)
    return float(re.search(r"a flat (\S+) counts", str(caught[0].message))[1])


@pytest.mark.parametrize("exposure", EXPOSURES.values(), ids=EXPOSURES)
@pytest.mark.parametrize(("sky", "flat"), [(0, 0.05), (0.1, 0.2), (30, 20)])
def test_the_flat_level_is_found_and_silences_the_warning(exposure, sky, flat):
    counts = observe(sky * cluster(0, 8, 50), exposure, flat)
    level = advised_level(smooth, counts, exposure=exposure)
    assert level == pytest.approx(flat, rel=0.15)
    smooth(counts, exposure=exposure, subtract=level)
    smooth(counts, exposure=exposure, background=sky * exposure + flat)


def test_too_little_subtracted_leaves_the_rest_to_be_found():
    exposure = EXPOSURES["round"]
    counts = observe(1, exposure, 3)
    level = advised_level(smooth, counts, exposure=exposure, subtract=1)
    assert level == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("exposure", EXPOSURES.values(), ids=EXPOSURES)
@pytest.mark.parametrize("depth", [0.05, 1, 100])
def test_skies_that_follow_the_exposure_are_not_doubted(exposure, depth):
    shell = 1 + 5 * np.exp(-(((R - 70) / 12) ** 2))
    clusters = cluster(0, 50, 30), cluster(-90, 60, 10), cluster(-120, 15, 100)
    for sky in 1, 1 - X / 200, 1 + Y / 200, shell, *clusters:
        smooth(observe(depth * sky, exposure), exposure=exposure)


def test_a_large_image_is_judged_from_a_sample():
    exposure = np.kron(EXPOSURES["round"], np.ones((5, 5)))
    level = advised_level(smooth, observe(0.01, exposure, 0.02), exposure=exposure)
    assert level == pytest.approx(0.02, rel=0.15)


def test_the_advice_removes_the_rim_of_a_real_hard_band(data_dir):
    counts, exposure = (
        fits.getdata(data_dir / f"xmm_pn/hard_{name}.fits")
        for name in ("image", "exposure")
    )
    level = advised_level(smooth, counts, exposure=exposure)
    net = AdaptiveSmoother()(counts, exposure=exposure, subtract=level)
    rim = (exposure > 0) & (exposure < 0.4 * exposure.max())
    assert net.significant[rim].mean() < 0.03


def test_two_pointings_of_unlike_depth_are_not_taken_for_vignetting():
    smooth(observe(1, np.ones(R.shape)), exposure=np.where(X < 0, 1, 3))

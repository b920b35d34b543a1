"""The test of a region's raw pixels against a reference."""

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData
from astropy.utils.exceptions import AstropyUserWarning
from photutils.aperture import RectangularAperture
from regions import CirclePixelRegion, PixCoord, RectanglePixelRegion
from scipy import optimize, stats

from asmooth_astro import AdaptiveSmoother
from asmooth_astro.diagnostics import region_significance

SMOOTHER = AdaptiveSmoother(scale_min=4, scale_max=4)
Y, X = np.indices((160, 200))
# Boxes of 4 x 4 pixels tile the left of the image, and the reference lies beside them.
BOXES = RectangularAperture(np.mgrid[1.5:100:4, 1.5:160:4].reshape(2, -1).T, 4, 4)
RIGHT = RectanglePixelRegion(PixCoord(149.5, 79.5), 100, 160)
CIRCLE, IN_CIRCLE = (
    CirclePixelRegion(PixCoord(40, 60), 9.5),
    np.hypot(X - 40, Y - 60) < 9.5,
)
VIGNETTING = 1 / (1 + ((X - 150) ** 2 + (Y - 80) ** 2) / 150**2)


@pytest.mark.parametrize(
    "kind", ["few", "vignetted", "subtracted", "gaussian", "weighted"]
)
def test_empty_sky_gives_a_unit_normal(kind):
    random, particles = np.random.default_rng(5), 2 - X / 150
    truth, options = {
        "few": (np.full(X.shape, 0.25), {}),
        "vignetted": (VIGNETTING, {"exposure": VIGNETTING}),
        "subtracted": (
            VIGNETTING + particles,
            {"exposure": VIGNETTING, "subtract": particles},
        ),
        "gaussian": (
            5 + particles,
            {"uncertainty": 1 + Y / 200, "subtract": particles},
        ),
        "weighted": (np.full(X.shape, 5.0), {"weight": 1 + 30 * (X % 2) + Y / 20}),
    }[kind]
    sigma = options.get("uncertainty", options.get("weight", 1) ** -0.5)
    is_counts = np.ndim(sigma) == 0
    image = random.poisson(truth) if is_counts else random.normal(truth, sigma)
    result = SMOOTHER(image, **options)
    for reference in RIGHT, truth:
        table = region_significance(result, BOXES, reference)
        assert len(table) == 1000
        assert abs(table["significance"].mean()) < 0.2
        assert table["significance"].std() == pytest.approx(1, abs=0.1)
        assert table["observed"].mean() == pytest.approx(
            16 * truth[:, :100].mean(), 0.05
        )
        if kind != "few":
            pull = table["contrast"] / table["contrast_error"]
            assert pull.std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("particles", [0, 0.02 + X / 2000, 0.2 - X / 1000])
def test_counts_get_the_likelihood_ratio(particles):
    particles = particles + np.zeros(X.shape)
    counts = np.random.default_rng(1).poisson(
        VIGNETTING * (1 + IN_CIRCLE) / 9 + particles
    )
    mask = Y == 60
    result = SMOOTHER(counts * u.ct, exposure=VIGNETTING, subtract=particles, mask=mask)
    wide = CirclePixelRegion(CIRCLE.center, 20.5)
    (row,) = region_significance(result, CIRCLE, wide)

    areas = IN_CIRCLE & ~mask, (np.hypot(X - 40, Y - 60) < 20.5) & ~IN_CIRCLE & ~mask
    n, p, e = (
        np.array([image[area].sum() for area in areas])
        for image in (counts, particles, VIGNETTING)
    )
    null = optimize.minimize_scalar(
        lambda rate: -stats.poisson.logpmf(n, p + rate * e).sum(), bounds=(0, 1)
    )
    expected = np.sqrt(2 * (null.fun + stats.poisson.logpmf(n, n).sum()))
    assert row["significance"] == pytest.approx(expected, rel=1e-5)
    assert row["observed"] == n[0] * u.ct
    rates = (n - p) / e
    assert row["contrast"] == pytest.approx(rates[0] / rates[1] - 1)


def test_filled_and_unknown_pixels_are_left_out_and_units_converted():
    image = CCDData(np.random.default_rng(2).normal(10 - IN_CIRCLE, 2), unit="Jy")
    hole = np.hypot(X - 40, Y - 60) < 3
    smoother = AdaptiveSmoother(assembly="sum")
    result = smoother(image, uncertainty=2, mask=hole, fill=True)
    model = np.where(X == 45, np.nan, 1e4) * u.mJy
    (row,) = region_significance(result, CIRCLE, model, raw=image)
    pixels = image.data[IN_CIRCLE & ~hole & (X != 45)]
    assert u.isclose(row["expected"], 10 * pixels.size * u.Jy)
    assert row["significance"] == pytest.approx(
        (pixels - 10).sum() / 2 / pixels.size**0.5
    )
    with pytest.raises(ValueError, match="raw is needed"):
        region_significance(result, CIRCLE, model)


def test_rows_follow_the_regions_and_an_empty_one_is_not_significant(tmp_path):
    result, path = SMOOTHER(np.ones(X.shape, int)), tmp_path / "two.reg"
    path.write_text("image;box(10,10,5,5,0);box(30,30,3,3,0);-box(10,10,1,1,0)")
    far = CirclePixelRegion(PixCoord(-50, 900), 3)
    with pytest.warns(AstropyUserWarning, match="region 4 has no usable pixel"):
        table = region_significance(result, [CIRCLE, path, far], 1)
    assert list(table["observed"]) == [IN_CIRCLE.sum(), 24, 9, 0]
    np.testing.assert_array_equal(table["significance"], [0, 0, 0, np.nan])
    with pytest.warns(AstropyUserWarning, match="leaves none to its reference"):
        assert np.isnan(region_significance(result, CIRCLE, CIRCLE)["significance"])


def test_a_wrong_reference_is_caught():
    result = SMOOTHER(np.random.default_rng(3).poisson(3, X.shape), subtract=1)
    with pytest.warns(AstropyUserWarning, match="looks like a net image"):
        region_significance(result, CIRCLE, result)
    for reference, text in (IN_CIRCLE, "is a mask"), (-1, "negative"):
        with pytest.raises(ValueError, match=f"reference.* {text}"):
            region_significance(result, CIRCLE, reference)
    with pytest.raises(TypeError, match="result must be a SmoothedImage"):
        region_significance(result.data, CIRCLE, 3)

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, NDData, StdDevUncertainty
from astropy.utils.exceptions import AstropyUserWarning
from plotting.helpers import SHAPE, noisy, sky_wcs, smoother, source

from asmooth_astro import smooth_bands
from asmooth_astro._bands import smooth_together


@pytest.fixture(scope="module")
def bands():
    return [noisy(1 + source(15 + 25 * seed), seed) for seed in range(3)]


def test_bands_share_the_scales_of_their_sum(bands):
    exposure = np.broadcast_to(np.linspace(1, 1.2, 80), SHAPE)
    total = smoother(sum(bands), exposure=exposure)
    results = smooth_bands(smoother, bands, exposure=exposure)
    for band, result in zip(bands, results, strict=True):
        np.testing.assert_array_equal(result.scale, total.scale)
        assert result.data.sum() == pytest.approx(band.sum())
    assert np.median(np.abs(sum(r.data for r in results) / total.data - 1)) < 1e-3


def test_a_pixel_masked_in_one_band_is_left_out_of_all(bands):
    raw = NDData(bands[1], mask=source() > 30, wcs=sky_wcs())
    results = smooth_bands(smoother, [bands[0], raw])
    np.testing.assert_array_equal(results[0].mask, raw.mask)
    assert results[0].wcs.wcs.compare(raw.wcs.wcs)


def test_bands_in_different_units_add_their_variances(bands):
    sigma = np.full(SHAPE, 3.0)
    first = CCDData(bands[0], StdDevUncertainty(sigma), unit="Jy")
    second = CCDData(1e3 * bands[1], StdDevUncertainty(4e3 / 3 * sigma), unit="mJy")
    total = NDData(bands[0] + bands[1], StdDevUncertainty(5 / 3 * sigma))
    results = smooth_bands(smoother, [first, second])
    assert np.mean(results[1].scale == smoother(total).scale) > 0.99
    assert results[1].unit == u.mJy


def test_each_band_has_its_own_exposure_and_background():
    ramp = np.linspace(1, 0.3, SHAPE[1]) * np.ones(SHAPE)
    exposures = [1e3 * ramp * u.s, ramp[:, ::-1] ** 2 * u.ks, 500 * u.s]
    exposures[0][:, 7] = 0
    particles = [None, 2 + source(), 3]
    skies = [0.01 * exposure.to_value(u.s) * np.ones(SHAPE) for exposure in exposures]
    bands = [
        noisy(sky + (0 if own is None else own), seed)
        for seed, (sky, own) in enumerate(zip(skies, particles, strict=True))
    ]
    maps = {"exposure": exposures, "subtract": particles}
    shared, results, *_ = smooth_together(smoother, bands, maps)
    np.testing.assert_array_equal(results[0].scale, shared.scale)
    assert shared.significant.mean() < 0.01
    for result in results:
        assert result.mask[:, 7].all()
        rate = result.rate.to_value(1 / u.s)[~result.mask]
        assert np.median(np.abs(rate / 0.01 - 1)) < 0.06
    net = (bands[1] - particles[1])[~shared.mask].sum()
    assert results[1].data.sum() == pytest.approx(net)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"exposure": [1, 2]}, "list of 2 but there are 3 bands"),
        ({"exposure": [1, None, 2]}, r"exposure\[1\] is None"),
        ({"exposure": [1, 1, np.ones((5, 5))]}, r"exposure\[2\] has shape"),
        ({"subtract": 0.1}, "each band has its own"),
        ({"subtract": [0, np.ones((5, 5)), 0]}, r"subtract\[1\] has shape"),
    ],
)
def test_what_is_wrong_with_one_band_is_named(bands, arguments, message):
    with pytest.raises(ValueError, match=message):
        smooth_bands(smoother, bands, **arguments)


def test_each_band_has_its_own_weight():
    left = np.indices(SHAPE)[1] < 40
    weights = [np.where(left, 100, 1), np.where(left, 0.02, 0.5)]
    weights[1][:, 7] = 0
    sigmas = [np.where(left, 0.1, 1), np.where(left, 2, 0.4)]
    bands = np.random.default_rng(3).normal(source(), sigmas)
    shared, results, *_ = smooth_together(smoother, bands, {"weight": weights})
    seen = ~shared.mask
    assert shared.mask[:, 7].all()
    np.testing.assert_allclose(
        shared._inputs.uncertainty[seen], np.hypot(*sigmas)[seen], 0.1
    )
    for band, weight, result in zip(bands, weights, results, strict=True):
        assert (weight * result.data).sum() == pytest.approx(
            (weight * band)[seen].sum()
        )


def test_the_padding_of_one_band_is_left_out_of_all():
    bands = np.random.default_rng(3).normal(5, 1, (2, *SHAPE))
    bands[1, :, :20] = 0
    with pytest.warns(AstropyUserWarning, match="zero"):
        results = smooth_bands(smoother, bands, uncertainty=[1, 1])
    np.testing.assert_array_equal(results[0].mask, bands[1] == 0)


def test_the_band_that_holds_particles_is_named():
    exposure = np.linspace(1, 0.2, SHAPE[1]) * np.ones(SHAPE)
    bands = [noisy(20 * exposure), noisy(exposure + 3, 2)]
    with pytest.warns(AstropyUserWarning, match="in band 2 do not follow") as caught:
        smooth_bands(smoother, bands, exposure=exposure)
    assert len(caught) == 1
    smooth_bands(smoother, bands, exposure=exposure, subtract=[None, 3])

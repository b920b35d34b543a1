import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, NDData, StdDevUncertainty
from astropy.utils.exceptions import AstropyUserWarning
from photutils.background import Background2D
from plotting.helpers import SHAPE, noisy, sky_wcs, smoother, source
from truths import looks, scenes

from asmooth_astro import AdaptiveSmoother, smooth_bands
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


def hardness(results):
    soft, hard = (result.data for result in results)
    return (hard - soft) / (hard + soft)


@pytest.mark.parametrize(
    ("sky", "most"), [(looks.one_colour, 0.012), (looks.cool_core, 0.03)]
)
def test_colours_are_close_to_the_truth(sky, most):
    counts = np.random.default_rng(1).poisson(sky())
    results = smooth_bands(AdaptiveSmoother(), counts)
    assert looks.hardness_error(sky(), hardness(results)) < most
    assert [one.data.sum() for one in results] == pytest.approx(counts.sum((1, 2)))


@pytest.mark.parametrize(
    "noise",
    [
        {"uncertainty": [1, 2]},
        {"uncertainty": 5**0.5},
        {"uncertainty": "sky"},
        {"weight": [4, 1]},
    ],
)
def test_gaussian_noise_leaves_no_colour_but_a_real_one_stays(noise):
    gas, spot = 10 + 5 * source(), source(15, 15) / source(15, 15).max()
    bands = np.random.default_rng(4).normal([gas, gas + 10 * spot], [[[1]], [[2]]])
    found = hardness(smooth_bands(AdaptiveSmoother(), bands, **noise))
    before = hardness(
        smooth_bands(AdaptiveSmoother(assembly="polished"), bands, **noise)
    )
    far = np.indices(SHAPE)[1] > 40
    assert found[far].std() < 0.6 * before[far].std()
    assert found[spot > 0.9].mean() == pytest.approx(1 / 3, abs=0.07)


def test_a_bands_unit_does_not_change_the_colours():
    pixels = np.random.default_rng(5).normal(3 + source(), 1, (2, *SHAPE))
    soft, hard = (
        CCDData(one, StdDevUncertainty(np.ones(SHAPE)), unit="Jy") for one in pixels
    )
    same, mixed = (
        smooth_bands(AdaptiveSmoother(), [soft, one])[1]
        for one in (hard, hard.convert_unit_to("mJy"))
    )
    np.testing.assert_allclose(mixed.data, 1000 * same.data, rtol=1e-6)


def test_an_empty_band_stays_empty_and_a_weak_one_takes_the_others_shape():
    sky = 2 + 3 * source()
    counts = noisy(np.array([sky, 0.01 * sky, 0 * sky]))
    strong, weak, empty = smooth_bands(AdaptiveSmoother(), counts)
    assert not empty.data.any()
    assert weak.data.sum() == pytest.approx(counts[1].sum())
    np.testing.assert_allclose(weak.data / strong.data, 0.01, rtol=0.5)


@pytest.mark.parametrize(
    "options", [{"assembly": "polished"}, {"scale_min": 2, "scale_max": 2}]
)
def test_other_assemblies_and_a_fixed_kernel_stay_linear(bands, options):
    shared, results, *_ = smooth_together(AdaptiveSmoother(**options), bands, {})
    for band, result in zip(bands, results, strict=True):
        np.testing.assert_allclose(result.data, shared.apply(band).data, rtol=1e-12)


def test_three_bands_with_their_own_exposures_keep_one_colour():
    seen, shares = scenes.detector(384), np.reshape([0.5, 0.3, 0.2], (3, 1, 1))
    exposures = np.array([seen, seen**1.3, 0.7 * seen**1.8])
    counts = noisy(shares * looks.relaxed() * exposures)
    results = smooth_bands(AdaptiveSmoother(), counts, exposure=exposures)
    rates = np.array([result.rate[seen > 0] for result in results])
    squares = ((rates / rates.sum(0) - shares[:, 0]) ** 2).mean(0)
    assert np.average(squares, weights=rates.sum(0)) < 0.008**2


@pytest.mark.parametrize("noise", [{"uncertainty": "sky"}, {"weight": np.ones(SHAPE)}])
def test_a_blank_band_needs_no_noise_of_its_own(noise):
    band = np.random.default_rng(0).normal(10 + source(), 2)
    full, blank = smooth_bands(smoother, [band, np.zeros(SHAPE)], **noise)
    # The colour step moves a little between the bands: under a tenth of the noise.
    np.testing.assert_allclose(blank.data, 0, atol=0.2)
    np.testing.assert_allclose(full.data, smoother(band, **noise).data, atol=0.2)


@pytest.mark.parametrize("name", ["subtract", "background"])
def test_bands_in_adu_take_their_noise_from_a_background2d(name):
    random = np.random.default_rng(0)
    bands = [random.normal(900 + source(), 2) * u.adu for _ in range(2)]
    if name == "subtract":
        sky = [Background2D(band, 32) for band in bands]
        noise = [one.background_rms for one in sky]
    else:
        sky = Background2D(sum(bands), 32)
        noise = sky.background_rms
    found = smooth_bands(smoother, bands, **{name: sky})
    stated = smooth_bands(smoother, bands, uncertainty=noise, **{name: sky})
    np.testing.assert_allclose(found[1].data, stated[1].data)

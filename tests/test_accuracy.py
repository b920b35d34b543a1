"""The default path beside the true sky, ``exact=True`` and csmooth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from astropy.nddata import NDData, VarianceUncertainty
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from truths import looks, scenes, stars
from truths.skies import SKIES

from asmooth_astro import AdaptiveSmoother, read_image

#: The gains of the multiscale pedestal with plain filters. Ours must reach 90%.
GAINS = {
    "cluster": 29.7,
    "bright": 12.8,
    "shell": 5.97,
    "highbkg": 2.65,
    "sparse": 41.0,
    "shadows": 1.13,
    "cavities": 8.82,
    "cavities_x100": 8.60,
    "nucleus": 102,
    "disc": 20.3,
    "horsehead_0.3": 1.16,
    "horsehead_10": 1.23,
    "ridge_0.3": 1.05,
    "ridge_10": 1.01,
    "arches_0.3": 2.70,
    "arches_10": 1.70,
    "arches_1000": 1.34,
}
#: The gains of the polish with plain filters. Ours must reach 92%.
POLISHED_GAINS = {
    "relaxed": 9.21,
    "oversampled": 4.72,
    "faint_stars": 13.0,
    "cluster": 38.1,
    "bright": 22.7,
    "shell": 6.62,
    "highbkg": 4.03,
    "sparse": 59.0,
    "shadows": 1.16,
    "cavities": 12.7,
    "cavities_x100": 18.4,
    "nucleus": 213,
    "disc": 24.4,
    "horsehead_0.3": 1.15,
    "horsehead_10": 1.21,
    "ridge_0.3": 1.00,
    "ridge_10": 1.06,
    "arches_0.3": 2.65,
    "arches_10": 1.93,
    "arches_1000": 1.82,
}
#: The gains of the source layer with plain filters, of which ours must reach 90%. On
#: every other sky it must reach 93% of the polish's.
SEPARATED_GAINS = {
    "cluster": 72.7,
    "bright": 30.3,
    "highbkg": 14.4,
    "sparse": 96,
    "cavities": 14.0,
    "cavities_x100": 21.6,
    "starfield": 269,
    "winged": 92,
    "faint_stars": 39.3,
    "nucleus": 860,
}
PEDESTAL_GAINS = {
    "cluster": 12,
    "bright": 7,
    "shell": 3.0,
    "highbkg": 1.8,
    "sparse": 20,
}
SEEDS = 1, 2, 3, 4
SLOW = pytest.mark.slow
KERNELS = ["gaussian", "tophat"]


def observed(truth, seed=1):
    return np.random.default_rng(seed).poisson(truth)


@cache
def truth_of(name):
    return ((SKIES | looks.SKIES | stars.SKIES).get(name) or getattr(scenes, name))()


@cache
def best_fixed(name, seed):
    return scenes.best_fixed(observed(truth_of(name), seed), truth_of(name))


def gain_of(result, name, seed):
    return best_fixed(name, seed) / scenes.deviance(truth_of(name), result.data)


@cache
def smoothed(name, seed, **options):
    """Return a result and its gain over the best fixed Gaussian."""
    result = AdaptiveSmoother(**options)(observed(truth_of(name), seed))
    return result, gain_of(result, name, seed)


def assembled(assembly, name, seed, **options):
    """Assemble the scales of `smoothed` another way, which spares their selection."""
    result, gain = smoothed(name, seed, **options)
    if assembly != "separated":
        result = result._derived(
            result, options=replace(result._options, assembly=assembly)
        )
        result = result.apply(observed(truth_of(name), seed))
        gain = gain_of(result, name, seed)
    return result, gain


def worst_pixel(image, truth):
    return np.max(np.abs(image - truth) / np.sqrt(truth + 1))


def assert_agree(fast, exact, significant=None):
    difference = np.abs(fast.data - exact.data) / np.maximum(np.abs(exact.data), 1e-30)
    assert np.median(difference[~exact.mask]) <= 0.01
    significant = exact.significant if significant is None else significant
    assert np.median(difference[significant]) <= 0.03


LEAST_GAINS = {("multiscale", name): 0.9 * gain for name, gain in GAINS.items()}
LEAST_GAINS |= {("polished", name): 0.92 * g for name, g in POLISHED_GAINS.items()}
LEAST_GAINS |= {("separated", name): 0.93 * g for name, g in POLISHED_GAINS.items()}
LEAST_GAINS |= {("separated", name): 0.9 * g for name, g in SEPARATED_GAINS.items()}


@pytest.mark.parametrize(
    ("assembly", "name"),
    [
        pytest.param(assembly, name, marks=() if name in PEDESTAL_GAINS else SLOW)
        # Sky by sky, so that one process of a parallel run smooths each.
        for assembly, name in sorted(LEAST_GAINS, key=lambda case: case[1])
    ],
)
def test_gain_and_worst_pixel(assembly, name):
    runs = [assembled(assembly, name, seed) for seed in SEEDS]
    assert np.mean([gain for _, gain in runs]) >= LEAST_GAINS[assembly, name]
    assert (
        np.mean([worst_pixel(result.data, truth_of(name)) for result, _ in runs]) <= 6
    )


@pytest.mark.parametrize("name", PEDESTAL_GAINS)
def test_gain_of_the_plain_pedestal(name):
    gains = [assembled("pedestal", name, seed)[1] for seed in SEEDS]
    assert np.mean(gains) >= PEDESTAL_GAINS[name]


@pytest.mark.slow
@pytest.mark.parametrize("name", PEDESTAL_GAINS)
def test_default_path_is_as_good_as_the_exact_one(name):
    for assembly in "separated", "polished", "multiscale":
        fast = [assembled(assembly, name, seed) for seed in SEEDS]
        exact = [assembled(assembly, name, seed, exact=True) for seed in SEEDS]
        assert np.mean([gain for _, gain in exact]) >= LEAST_GAINS[assembly, name]
        assert sum(gain for _, gain in fast) >= 0.9 * sum(gain for _, gain in exact)
        for seed, (one, _), (other, _) in zip(SEEDS, fast, exact, strict=True):
            assert_agree(one, other, smoothed(name, seed, exact=True)[0].significant)
    one, other = (
        assembled("pedestal", name, 1, **path)[0] for path in ({}, {"exact": True})
    )
    assert_agree(one, other, smoothed(name, 1, exact=True)[0].significant)


@pytest.mark.parametrize("scale_min", [None, 1, 2, 4])
@pytest.mark.parametrize(
    "path", ["default", "multiscale", pytest.param("exact multiscale", marks=SLOW)]
)
def test_no_moat_lies_around_a_bright_source(scale_min, path):
    truth, total = truth_of("nucleus"), 0
    smoother = AdaptiveSmoother(assembly="multiscale", exact="exact" in path)
    for seed in SEEDS:
        result = smoothed("nucleus", seed, scale_min=scale_min)[0]
        if path != "default":
            result = smoother.apply(observed(truth, seed), result.scale)
        total += result.data
    y, x = np.indices(truth.shape)
    for x0, y0 in (128, 128), (50, 60):
        ring = (np.hypot(x - x0, y - y0) // 3).astype(int).ravel()
        profile = np.bincount(ring, total.ravel()) / np.bincount(ring) / len(SEEDS)
        assert profile[:15].min() > 0.8 * truth.min()


@pytest.mark.parametrize(
    ("options", "inputs"),
    [
        ({"kernel": "tophat"}, ()),
        ({"statistic": "poisson", "snr_min": 4, "two_sided": True}, ()),
        ({"statistic": "detection"}, ()),
        ({"scale_max": 12}, ()),
        ({}, ("exposure",)),
        ({}, ("mask", "fill")),
        ({}, ("uncertainty",)),
        ({}, ("background",)),
    ],
    ids=str,
)
@pytest.mark.parametrize("assembly", ["separated", "polished", "multiscale"])
def test_no_option_brings_false_holes_back(options, inputs, assembly):
    exposure = scenes.detector(384) if "exposure" in inputs else np.ones((384, 384))
    truth = truth_of("cavities_x100") * exposure
    y, x = np.indices(truth.shape)
    given = {
        "exposure": exposure,
        "mask": np.hypot(x - 230, y - 215) < 9,
        "fill": True,
        "uncertainty": np.sqrt(truth),
        "background": 20,
    }
    result = AdaptiveSmoother(assembly=assembly, **options)(
        observed(truth), **{name: given[name] for name in inputs}
    )
    measured = ~result.mask & ~result.filled
    assert worst_pixel(result.data[measured], truth[measured]) <= 6


@pytest.mark.filterwarnings("ignore:.*not whole numbers")  # it was resampled
def test_a_deep_cluster_stays_within_its_noise(data_dir):
    raw = read_image(data_dir / "chandra_ngc5813/image.fits").data
    raw = raw.reshape(128, 4, 128, 4).sum((1, 3))
    image = AdaptiveSmoother()(raw).data
    assert np.max(np.abs(image - raw) / np.sqrt(np.maximum(raw, image) + 1)) < 5


@pytest.mark.parametrize(
    ("name", "least"),
    {
        "cavities_x100": 0.72,
        "disc": 0.75,
        "horsehead_10": 0.77,
        "arches_1000": 0.73,
    }.items(),
)
def test_most_significant_pixels_of_deep_skies_are_within_the_range(name, least):
    results = [smoothed(name, seed)[0] for seed in SEEDS]
    assert np.mean([np.mean(one.snr[one.significant] <= 4) for one in results]) >= least


@pytest.mark.parametrize("name", [pytest.param("bright", marks=SLOW), "highbkg"])
@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "tophat"},
        {"statistic": "poisson", "snr_min": 4},
        {"statistic": "poisson", "snr_min": 4, "two_sided": True},
        {"assembly": "sum"},
    ],
    ids=str,
)
def test_options_agree_with_the_exact_path(name, options):
    fast, gain = smoothed(name, 1, **options)
    exact, exact_gain = smoothed(name, 1, exact=True, **options)
    assert gain >= 0.9 * exact_gain
    assert_agree(fast, exact)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["measurement", "poisson"])
@pytest.mark.parametrize("given", [False, True])
def test_exposure_and_background_agree_with_the_exact_path(statistic, given):
    exposure = scenes.detector(256)
    counts = observed(scenes.bright() * exposure)
    inputs = {"exposure": exposure}
    if given:
        inputs |= {"background": exposure, "background_error": 0.02 * exposure}
    fast, exact = (
        AdaptiveSmoother(statistic=statistic, exact=exact)(counts, **inputs)
        for exact in (False, True)
    )
    assert_agree(fast, exact)


@pytest.mark.parametrize("name", PEDESTAL_GAINS)
def test_most_significant_pixels_are_within_the_range(name):
    result, _ = smoothed(name, 1)
    assert np.mean(result.snr[result.significant] <= 4) >= 0.8


@pytest.mark.parametrize("level", [0.05, 1, 30])
def test_noise_is_rarely_significant(level):
    flat = np.full((256, 256), level)
    results = [AdaptiveSmoother()(observed(flat, seed)) for seed in range(1, 9)]
    assert np.mean([result.significant for result in results]) <= 0.002


@pytest.mark.parametrize("level", [1, 30])
def test_noise_is_rarely_a_dip_or_a_peak(level):
    smoother = AdaptiveSmoother(4, statistic="poisson", two_sided=True)
    flat = np.full((256, 256), level)
    results = [smoother(observed(flat, seed)) for seed in range(1, 9)]
    assert np.mean([result.significant for result in results]) <= 0.003


def test_two_sided_keeps_shadows():
    options = {"snr_min": 4, "statistic": "poisson", "two_sided": True}
    runs = [smoothed("shadows", seed, **options) for seed in SEEDS]
    assert np.mean([gain for _, gain in runs]) >= 1.5
    for seed, (result, _) in zip(SEEDS, runs, strict=True):
        total = observed(scenes.shadows(), seed).sum()
        assert_allclose(result.data.sum(), total, rtol=1e-9)
        assert result.data.min() >= 0
        assert result.snr[180, 170] <= -4 < 4 <= result.snr[60, 200]
        assert result.significant[180, 170]


def test_one_fixed_scale_is_a_plain_gaussian():
    counts = observed(scenes.bright())
    result = AdaptiveSmoother(scale_min=2, scale_max=2)(counts)
    plain = gaussian_filter(counts.astype(float), 2)
    assert np.median(np.abs(result.data / plain - 1)[20:-20, 20:-20]) <= 0.005
    assert_allclose(result.data.max(), plain.max(), rtol=0.02)
    assert_array_equal(result.scale, 2)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("background", [None, 0])
@pytest.mark.parametrize("level", [0.3, 7, 1e4])
@pytest.mark.parametrize("assembly", ["polished", "multiscale"])
def test_flat_sky_comes_back_unchanged(kernel, background, level, assembly):
    smoother = AdaptiveSmoother(kernel=kernel, assembly=assembly)
    flat = np.full((131, 160), float(level))
    assert_allclose(smoother(flat, background=background).data, flat, rtol=1e-6)
    exposure = scenes.detector(150)
    result = smoother(level * exposure, exposure=exposure, background=background)
    assert_allclose(result.data, level * exposure, rtol=1e-6)


def test_own_variance_gives_what_counts_give():
    counts = observed(scenes.bright()).astype(float)
    # The polish knows counts for what they are, and takes their noise from the image.
    smoother = AdaptiveSmoother(assembly="multiscale")
    plain = smoother(counts)
    given = smoother(NDData(counts, uncertainty=VarianceUncertainty(counts)))
    assert_allclose(given.data, plain.data, rtol=1e-6)


@pytest.mark.parametrize("exact", [False, pytest.param(True, marks=SLOW)])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_unit_of_data_and_uncertainty_does_not_matter(factor, exact):
    counts = observed(scenes.bright()[30:180, 20:160]).astype(float)
    one, other = (
        AdaptiveSmoother(exact=exact)(
            NDData(counts * k, uncertainty=VarianceUncertainty(counts * k**2))
        )
        for k in (1, factor)
    )
    assert_allclose(other.data, one.data * factor, rtol=1e-9)
    assert_array_equal(other.scale, one.scale)
    assert_allclose(other.snr, one.snr, rtol=1e-5, atol=1e-5)


def test_ccd_stars_keep_their_peaks_and_the_sky_is_smoothed(data_dir):
    from astropy.nddata import InverseVariance
    from scipy.ndimage import binary_dilation, maximum_filter

    image = read_image(data_dir / "decam/image.fits.fz")
    weight = read_image(data_dir / "decam/weight.fits.fz").data
    image.uncertainty = InverseVariance(weight)
    result = AdaptiveSmoother(4)(image)
    excess = (image.data - np.median(image.data)) * np.sqrt(weight)
    peaks = (excess > 50) & (image.data == maximum_filter(image.data, 9))
    assert peaks.any()
    assert_allclose(result.data[peaks], image.data[peaks], rtol=0.01)
    sources = binary_dilation(gaussian_filter(excess, 1.5) > 1, iterations=3)
    sky = ~sources & ~result.mask
    assert sky.mean() > 0.5
    assert np.mean(result.scale[sky] == result.steps["scale"][0]) <= 1 / 2000


def against_csmooth(folder, image):
    exposure = read_image(folder / "exposure.fits").data
    theirs = read_image(folder / "csmooth_image.fits").data
    inside = exposure > exposure.max() / 10
    return np.abs(image[inside] / theirs[inside] - 1)


def test_agrees_with_csmooth(data_dir):
    folder = data_dir / "xmm_merged"
    with pytest.warns(UserWarning, match="empty margin"):
        result = AdaptiveSmoother(3, 5, assembly="pedestal")(
            read_image(folder / "image.fits")
        )
    difference = against_csmooth(folder, result.data)
    assert np.median(difference) <= 0.03
    assert np.percentile(difference, 90) <= 0.08


def test_csmooth_scales_give_the_csmooth_image(data_dir):
    folder = data_dir / "xmm_merged"
    result = AdaptiveSmoother(assembly="pedestal").apply(
        read_image(folder / "image.fits"), read_image(folder / "csmooth_scale.fits")
    )
    difference = against_csmooth(folder, result.data)
    assert np.median(difference) <= 0.005
    assert np.percentile(difference, 99) <= 0.03

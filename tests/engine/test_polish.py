"""The polish: what it removes and keeps, and the fast path beside the plain one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter, grey_closing, maximum_filter
from truths import looks, scenes

from asmooth_astro import AdaptiveSmoother
from asmooth_astro._engine.arrays import EngineArrays
from asmooth_astro._engine.fast import polishing
from asmooth_astro._engine.fast.polishing import (
    halved_scales,
    least_scales,
    patches_around,
)
from asmooth_astro._engine.fast.pool import Pool
from asmooth_astro._engine.fast.pyramid import shape_at
from asmooth_astro._engine.plain import gaussian_blur
from asmooth_astro._engine.plain_polish import plain_polish
from asmooth_astro._engine.polish import Track, baseline_of, widths

ROUND = looks.relaxed()[96:288, 96:288]


def observed(truth, seed=1):
    return np.random.default_rng(seed).poisson(truth)


def before_and_after(data, options=None, **arguments):
    return (
        AdaptiveSmoother(assembly=assembly, **options or {})(data, **arguments)
        for assembly in ("multiscale", "polished")
    )


@pytest.mark.parametrize("width", [0.7, 3, 40])
def test_the_plain_blur_is_scipys(width):
    image = np.random.default_rng(0).random((150, 67))
    expected = gaussian_filter(
        image, width, mode="constant", radius=int(np.ceil(4 * width))
    )
    assert_allclose(gaussian_blur(image, width), expected, rtol=1e-12)


@pytest.mark.parametrize("noise", ["counts", "net", "gaussian", "two-sided"])
@pytest.mark.parametrize("shape", [(150, 203), (67, 130)])
def test_the_fast_path_follows_the_plain_one(shape, noise, each_build, pool):
    cut = np.s_[50 : 50 + shape[0], 30 : 30 + shape[1]]
    exposure = scenes.detector(256)[cut].copy()
    sky, usable = scenes.bright()[cut] * exposure, exposure > 0
    known = 2.0 * usable if noise == "net" else None
    counts = observed(sky if known is None else sky + known).astype(float)
    variance = sky + usable if noise in ("gaussian", "two-sided") else None
    arrays = EngineArrays(counts, usable, exposure, variance, known)
    result = AdaptiveSmoother(assembly="multiscale")(
        counts, exposure=exposure, subtract=known
    )
    other = result.apply(observed(sky, 2), exposure=usable).data
    baseline, steps = baseline_of(arrays, result.data), widths(result.scale.max())
    plain, fast = (
        [Track(result.data.copy(), exposure), Track(other.copy(), None)] for _ in "12"
    )
    compact = result.scale < 2
    plain_polish(arrays, plain, compact, baseline, steps, noise == "two-sided")
    polishing.FastPolish(baseline, noise == "two-sided", result.scale, 1, pool).run(
        arrays, fast, compact, steps
    )
    for start, (one, _), (two, _) in zip(
        (result.data, other), plain, fast, strict=True
    ):
        apart, moved = (np.abs(x - one) / np.sqrt(sky + 1) for x in (two, start))
        assert apart.mean() < 0.2 * moved.mean()
        assert apart.max() < 0.3 * moved.max()


@pytest.mark.parametrize("name", ["cluster", "sparse"])
def test_patches_that_are_left_out_leave_no_seam(name, monkeypatch):
    counts = observed(scenes.SCENES[name]())
    some = AdaptiveSmoother()(counts).data
    monkeypatch.setattr(polishing, "_FAR_WIDER", np.inf)
    difference = (some - AdaptiveSmoother()(counts).data) / some.clip(np.median(some))
    assert difference.any()
    for one in difference, difference.T:  # a seam would be a step along a block's side
        steps = np.diff(one, axis=0).reshape(511, 32, 16).mean(2)
        assert np.abs(steps).max() < 0.005  # half a shade, with 256 to a decade


@pytest.mark.parametrize("shift", [0, 1, 3])
def test_patches_cover_the_flagged_pixels_and_their_surroundings_once(shift):
    rng = np.random.default_rng(shift)
    scale = np.where(rng.random((700, 1001)) < 3e-5, 1, 9).astype(np.float32)
    scale[rng.random(scale.shape) < 0.2] = 0
    covered = np.zeros((1100, 1300), int)
    least = least_scales(scale, Pool(1))
    for _ in range(shift):
        least = halved_scales(least)
    patches = patches_around(least < 2, shape_at(scale.shape, shift), 16)
    for _, top, left, height, width in patches:
        covered[top : top + height, left : left + width] += 1
    assert covered.max() == 1
    assert shift == 3 or not covered[: 700 >> shift, : 1001 >> shift].all()
    for y, x in np.argwhere(scale == 1) >> shift:
        rows = slice(max(y - 16, 0), min(y + 17, 700 >> shift))
        assert covered[rows, max(x - 16, 0) : min(x + 17, 1001 >> shift)].all()


@pytest.mark.parametrize("exact", [False, True])
def test_a_round_cluster_gets_rounder(exact):
    before, after = before_and_after(observed(ROUND), {"exact": exact})
    assert looks.wiggle(ROUND, before.data) > 2.5 * looks.wiggle(ROUND, after.data)
    for name in ("scale", "snr", "background", "significant"):
        assert_array_equal(getattr(after, name), getattr(before, name))


@pytest.mark.parametrize(
    ("options", "arguments", "least"),
    [
        ({}, {"background": 0.2}, 8),
        ({}, {"subtract": 0.2}, 1.5),
        ({}, {"mask": scenes.detector(192) == 0, "fill": True}, 1.5),
        ({"kernel": "tophat"}, {}, 1.2),
        ({"statistic": "poisson", "snr_min": 4}, {}, 1.2),
        ({"scale_min": 1}, {}, 1.2),
        ({"scale_max": 6}, {}, 1.2),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_the_error_falls_with_any_option(options, arguments, least):
    before, after = (
        scenes.deviance(ROUND, one.data + arguments.get("subtract", 0), ~one.mask)
        for one in before_and_after(observed(ROUND), options, **arguments)
    )
    assert before > least * after


def test_a_galaxy_over_a_given_sky_loses_its_grain():
    truth = 1000 + ROUND
    image = np.random.default_rng(1).normal(truth, 1)
    sky = pytest.importorskip("photutils.background").Background2D(image, 96)
    before, after = before_and_after(
        image, {"snr_min": 4}, uncertainty=1, background=sky
    )
    galaxy = ROUND > 1
    assert (
        np.std((after.data - truth)[galaxy])
        < 0.3
        < np.std((before.data - truth)[galaxy])
    )


@pytest.mark.parametrize("name", looks.COLOURS)
def test_colours_are_truer(name):
    truths = looks.COLOURS[name]()
    bands, errors = observed(truths), []
    for result in before_and_after(bands.sum(0)):
        soft, hard = (result.apply(band).data for band in bands)
        errors.append(looks.hardness_error(truths, (hard - soft) / (hard + soft)))
    assert errors[1] < 0.75 * errors[0]


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("sky", [0.1, 3, 300])
@pytest.mark.parametrize("sigmas", [6, 8, 30])
def test_point_sources_keep_their_flux(sky, width, sigmas):
    y, x = np.indices((256, 256)) % 64 - 32
    area = 4 * np.pi * width**2
    flux = sigmas**2 / 2 + np.sqrt(sigmas**4 / 4 + sigmas**2 * sky * area)
    source = 2 * flux / area * np.exp(-(x**2 + y**2) / (2 * width**2))
    near = np.hypot(x, y) <= 4 * width
    before, after = before_and_after(observed(sky + source))
    assert after.significant[32::64, 32::64].mean() > 0.8
    kept = np.sum(after.data[near] - sky)
    assert 0.93 * np.sum(before.data[near] - sky) <= kept <= 1.08 * source.sum()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("step", "two_sided"), [(1e4, False), (9, True), (-9, True)])
def test_a_lone_pixel_is_neither_blurred_nor_ringed(step, two_sided, exact):
    truth = ROUND[60:130, 60:140]
    image = np.random.default_rng(1).normal(truth, 1)
    image[20, 15] = truth[20, 15] + step
    result = AdaptiveSmoother(4, two_sided=two_sided, exact=exact)(image, uncertainty=1)
    assert result.data[20, 15] == pytest.approx(image[20, 15], abs=0.1)
    around = np.delete((result.data - truth)[16:25, 11:20], 40)
    assert np.abs(around).max() < 0.5


@pytest.mark.parametrize("exact", [False, True])
def test_significant_dips_survive_two_sided_smoothing(exact):
    y, x = np.indices((128, 128)) % 32 - 16
    truth = 30 * (1 - 0.85 * np.exp(-(x**2 + y**2) / 5))
    options = {"snr_min": 4, "statistic": "poisson", "two_sided": True, "exact": exact}
    result = AdaptiveSmoother(**options)(observed(truth))
    assert 30 - result.data[16::32, 16::32].mean() > 0.8 * (30 - truth.min())


def test_cells_leave_no_ring_around_a_faint_source_on_a_sparse_sky(monkeypatch):
    # Unprotected, the sources are half smoothed away, which is the hardest case.
    monkeypatch.setattr(polishing, "COMPACT_BONUS", 0)
    counts = observed(np.full((256, 256), 0.01))
    for k, (y, x) in enumerate([(60, 61), (70, 190), (183, 66), (189, 187)]):
        counts[y : y + 2, x : x + 2] += np.array([[2, 1], [1, k]])
    options = {"snr_min": 4, "statistic": "poisson", "scale_min": 1}
    before, after = before_and_after(counts, options)
    assert before.significant[[60, 70, 183, 189], [61, 190, 66, 187]].sum() >= 3
    # A ring is a trough below its surroundings.
    troughs = grey_closing(after.data, 9) / after.data
    assert troughs.max() < 1.1


@pytest.mark.filterwarnings("ignore:data has an empty margin")
@pytest.mark.parametrize("assembly", ["polished", "separated"])
@pytest.mark.parametrize(
    "options",
    [{"scale_max": 2}, {"kernel": "tophat", "scale_max": 4}, {"statistic": "poisson"}],
    ids=lambda options: ",".join(options),
)
@pytest.mark.parametrize("sky", [0, 1e-4, 3e-4, 1e-3, 1e-2])
def test_no_pixel_far_exceeds_the_raw_pixels_around_it(sky, options, assembly):
    y, x = np.indices((256, 256))
    for seed in range(3):
        random, truth = np.random.default_rng(seed), sky
        for width in 1, random.uniform(2, 14):
            flux, (y0, x0) = 10 ** random.uniform(3, 4.5), random.uniform(60, 200, 2)
            shape = np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width**2))
            truth = truth + flux * shape / shape.sum()
        counts = random.poisson(truth)
        image = AdaptiveSmoother(assembly=assembly, **options)(counts).data
        around = maximum_filter(counts, 7)
        assert np.all(image < around + 1 + 3 * np.sqrt(around))
        assert image.max() > 0.8 * truth.max()

"""The source layer: its finds and fits beside independent ones, and the images."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares
from truths import scenes, stars

from asmooth_astro import AdaptiveSmoother
from asmooth_astro._engine.arrays import EngineArrays
from asmooth_astro._engine.fast.pool import Pool
from asmooth_astro._engine.frame import Options
from asmooth_astro._engine.scalemaps import working_map
from asmooth_astro._engine.separation import separate
from asmooth_astro._engine.sources import Peaks

Y, X = np.indices((300, 300), dtype=float)
BOTH_PATHS = pytest.mark.parametrize("exact", [False, True])


def observed(truth, seed=1):
    return np.random.default_rng(seed).poisson(truth)


def noise(shape, seed=1):
    return np.random.default_rng(seed).normal(size=shape)


def smooth(data, **arguments):
    return AdaptiveSmoother()(data, **arguments).data


def moffat(x, y, x0, y0, log_width, e1, e2, t):
    dx, dy = x - x0, y - y0
    q = (1 - e1) * dx**2 + (1 + e1) * dy**2 - 2 * e2 * dx * dy
    return (1 + t * q / (2 * np.exp(2 * log_width))) ** (-1 / t)


def found_in(arrays, exact, pool=None):
    return separate([arrays], 1.0, Options(exact=exact), pool or Pool(1))


def field(kind):
    """Return stars behind a detector with gaps, with one kind of noise."""
    exposure = scenes.detector(256)
    usable, truth = exposure > 0, stars.starfield() * exposure
    if kind == "gaussian":
        sigma = usable * (1 + X[:256, :256] / 256)
        return EngineArrays(
            truth + sigma * noise(truth.shape), usable, exposure, sigma**2
        )
    known = usable * (0.2 + Y[:256, :256] / 500) if kind == "net" else None
    counts = observed(truth if known is None else truth + known).astype(float)
    return EngineArrays(counts, usable, exposure, None, known)


@pytest.mark.parametrize("kind", ["counts", "net", "gaussian"])
def test_the_significance_of_a_peak_is_that_of_direct_sums(kind):
    arrays = field(kind)
    peaks, known = (
        found_in(arrays, True)[0].peaks,
        0 if kind != "net" else arrays.subtract,
    )
    assert len(peaks.z) > 10
    for y, x, s, z in zip(*peaks, strict=True):
        r2 = (X[:256, :256] - x) ** 2 + (Y[:256, :256] - y) ** 2
        on, near, far = (2 * np.exp(-r2 / (2 * (k * s) ** 2)) for k in (1, 2, 4))
        ring = 5 / 3 * (far - near)
        alpha = np.sum(on * arrays.exposure) / np.sum(ring * arrays.exposure)
        n = np.sum(on * arrays.counts)
        level = np.sum(on * known) + alpha * np.sum(ring * (arrays.counts - known))
        if kind == "gaussian":
            direct = (n - level) / np.sum(
                (on + alpha**2 * ring) * arrays.variance
            ) ** 0.5
        else:
            both = np.array([n, level / alpha])
            null = both.sum() * np.array([alpha, 1]) / (1 + alpha)
            direct = np.sqrt(2 * both @ np.log(both / null))
        assert z == pytest.approx(direct, rel=3e-3)


@BOTH_PATHS
@pytest.mark.parametrize("width", [0.8, 1.6, 3])
def test_a_fit_is_scipys(width, exact):
    x, y = X[:90, :100], Y[:90, :100]
    star = moffat(x, y, 50.3, 44.6, np.log(width), 0.1, -0.05, 0.25)
    image = 1e6 + 100 / width * star + noise(x.shape)
    found, _ = found_in(EngineArrays(image, x >= 0, None, np.ones(x.shape)), exact)
    row, column, s, _ = (one[0] for one in found.peaks)
    inside = np.maximum(abs(x - column), abs(y - row)) <= np.ceil(6 * s + 2)
    dx, dy = x[inside] - column, y[inside] - row
    taper = (
        1 - np.clip(1.25 * (dx**2 + dy**2) / (6 * s + 3) ** 2 - 0.25, 0, 1) ** 2
    ) ** 2
    prior = np.array([0, 0, np.log(s), 0, 0, 0.2])

    def misfit(p):
        model = 1e6 + p[7] + p[6] * taper * moffat(dx, dy, *p[:6])
        return np.r_[
            image[inside] - model, (p[:6] - prior) / [s, s, 0.5, 0.1, 0.1, 0.3]
        ]

    least = np.where(np.arange(8) == 5, 0, -np.inf)
    best = least_squares(misfit, [*prior, 30, 0], bounds=(least, np.inf)).x
    assert_allclose(found.shapes[0], best[:6], atol=0.005)
    assert found.height[0] == pytest.approx(best[6], rel=0.005)
    assert found.share[0] == 1


@pytest.mark.parametrize("kind", ["counts", "net", "gaussian"])
def test_the_fast_path_takes_out_what_the_plain_one_does(kind, each_build, pool):
    arrays = field(kind)
    (plain, (rest,)), (fast, (other,)) = (
        found_in(arrays, e, pool) for e in (True, False)
    )
    assert abs(np.count_nonzero(plain.share) - np.count_nonzero(fast.share)) <= 1
    assert np.abs(rest.counts - other.counts).sum() < 0.005 * plain.moved.sum()
    for found, one in (plain, rest), (fast, other):
        assert one.counts.sum() + found.moved.sum() == pytest.approx(
            arrays.counts.sum()
        )
        assert not one.counts[~arrays.usable].any()


def test_threads_change_no_bit_of_a_crowded_field():
    random, truth = np.random.default_rng(4), np.full((400, 500), 1.0)
    for y, x, flux in random.uniform([0, 0, 1.5], [385, 485, 4], (500, 3)):
        star = scenes._point(X[:15, :15], Y[:15, :15], 7, 7, 1.3, 10**flux)
        truth[int(y) : int(y) + 15, int(x) : int(x) + 15] += star
    one, *others = (AdaptiveSmoother(workers=n)(observed(truth)) for n in (1, 2, 5))
    assert one.sources["fitted"].sum() > 200
    for other in others:
        assert_array_equal(one.data, other.data)


def test_the_working_map_is_that_of_a_loop():
    random = np.random.default_rng(2)
    first = np.float32(1 / np.sqrt(9 * np.pi))
    values = np.float32([0, first, 0.7, 1.5, 6, 9])
    scale = random.choice(values, (700, 300), p=[0.03, 0.04, 0.02, 0.02, 0.5, 0.39])
    usable = scale > 0
    counts = usable * np.where(random.random(scale.shape) < 0.1, 50.0, 0)
    peaks = Peaks(*random.integers(300, size=(2, 200)), np.ones(200), np.ones(200))
    # Dips do not count in a one-sided test, so the bright pixels are the significant.
    arrays = EngineArrays(counts, usable, None, usable * 25.0)
    is_peak = np.zeros(scale.shape, bool)
    is_peak[peaks.y, peaks.x] = True

    def near(image, y, x, reach):
        return image[
            max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1
        ]

    found = working_map(arrays, scale, peaks, Options(), Pool(1))
    small, expected = usable & (scale < 1), scale.copy()
    stands_out = small & (counts > 0)
    for y, x in np.argwhere(small):
        few = np.count_nonzero(near(usable, y, x, 2) & (near(scale, y, x, 2) < 2)) <= 3
        if (
            few
            and not near(is_peak, y, x, 2).any()
            and not near(stands_out, y, x, 1).any()
        ):
            expected[y, x] = near(scale, y, x, 1).max()
    small = usable & (expected < 1)
    for y, x in np.argwhere(expected == first):
        for row, column in np.argwhere(np.ones((5, 5))) + np.array([y - 2, x - 2]):
            distance = np.hypot(row - y, column - x)
            is_inside = 0 <= row < 700 and 0 <= column < 300 and 0 < distance <= 2
            if is_inside and near(small, y, x, 1).sum() > 1:
                expected[row, column] = min(
                    expected[row, column], round(2 * distance) / 2
                )
    assert np.mean(expected != scale) > 0.05
    assert_array_equal(found, expected)


@pytest.mark.parametrize("level", [0.003, 0.3, 3, 100, 1e7])
def test_a_flat_sky_of_counts_has_no_specks(level):
    image = smooth(observed(np.full((1024, 1024), level)))
    assert stars.specks(level, image, np.sqrt(level + 0.1)) <= 4


@pytest.mark.parametrize("background", [None, 0.0])
def test_gaussian_noise_has_no_specks(background):
    image = smooth(noise((1024, 1024)), uncertainty=1.0, background=background)
    assert stars.specks(0, image, 1) <= 4


@pytest.mark.parametrize("sky", [0.005, 0.1, 10])
@pytest.mark.parametrize("width", [0.7, 2])
def test_sources_of_seven_sigma_keep_their_flux(sky, width):
    truth, near = stars.equal_stars(7, width, sky)
    kept = [stars.flux_kept(truth, near, smooth(observed(truth, n))) for n in (1, 2, 3)]
    assert 0.8 < np.mean(kept) < 1.1


@pytest.mark.parametrize("z", [20, 100])
def test_stars_keep_their_wings_over_a_background2d(z):
    background = pytest.importorskip("photutils.background")
    truth, near = stars.equal_stars(z, 1.5, 100.0, gaussian_noise=True)
    frame = truth + noise(truth.shape)
    image = smooth(
        frame, uncertainty=1.0, background=background.Background2D(frame, 96)
    )
    assert stars.flux_kept(truth, near, image) == pytest.approx(1, abs=0.04)
    assert image.min() > 100 - 0.1


@pytest.mark.parametrize("background", [None, 0.0])
def test_a_galaxy_among_stars(background):
    truth = stars.galaxy()
    image = smooth(truth + noise(truth.shape), uncertainty=1.0, background=background)
    assert np.mean((image - truth) ** 2) < 0.018


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": "tophat"},
        {"statistic": "poisson"},
        {"statistic": "poisson", "two_sided": True, "snr_min": 4},
        {"scale_max": 8},
    ],
    ids=str,
)
def test_stars_are_truer_than_when_polished_with_any_option(options):
    truth = stars.starfield()
    before, after = (
        scenes.deviance(
            truth, AdaptiveSmoother(assembly=name, **options)(observed(truth)).data
        )
        for name in ("polished", "separated")
    )
    assert before > 2.5 * after


def test_no_dark_patch_lies_beside_a_bright_star():
    assert smooth(observed(stars.starfield())).min() > 0.075


@BOTH_PATHS
@pytest.mark.parametrize("height", [7, 30, 1e6])
def test_a_hot_pixel_stays_as_it_is(height, exact):
    frame = noise((80, 90), 2)
    frame[40, 30] = height
    image = AdaptiveSmoother(exact=exact)(frame, uncertainty=1.0).data
    assert image[40, 30] == pytest.approx(height, rel=0.15)
    around = np.sort(abs(image[30:50, 20:40]), None)
    assert around[-2] < 2  # a neighbour may keep its noise
    assert around[-10] < 0.3


def test_an_oval_source_stays_oval():
    image = smooth(observed(0.003 + scenes._beta(X, Y, 150, 150, 2, 40, 0.5)))
    flanks = np.r_[143:148, 153:158]
    assert image[150, flanks].sum() > 2.5 * image[flanks, 150].sum()


def test_a_compact_cluster_gets_no_false_edge():
    truth = 0.1 + scenes._beta(X, Y, 150, 150, 6, 20)
    radius = np.hypot(X - 150, Y - 150).round().astype(int).ravel()
    ours, true = (
        np.diff(np.log(np.bincount(radius, one.ravel()) / np.bincount(radius)))[10:40]
        for one in (smooth(observed(truth)), truth)
    )
    assert np.min(ours / true) > 0.6


def test_a_faint_filament_gets_no_beads():
    rows = 40, 110, 180, 250
    truth = 0.1 + sum(np.exp(-((Y - row - 0.1 * X) ** 2) / 2) for row in rows)
    assert smooth(observed(truth)).max() < 1.6 * truth.max()


@pytest.mark.parametrize(("factor", "snr_min"), [(3, 3), (1, 2)])
def test_weighted_photons_and_a_low_threshold_make_no_stars(factor, snr_min):
    counts = factor * observed(np.full(X.shape, 0.003))
    assert AdaptiveSmoother(snr_min)(counts).data.max() < 0.1


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_the_unit_of_the_data_changes_nothing(unit):
    frame = stars.galaxy()[:128, :128] + noise((128, 128))
    scaled = smooth(frame * unit, uncertainty=unit)
    assert_allclose(scaled / unit, smooth(frame, uncertainty=1.0), atol=1e-3)


@BOTH_PATHS
def test_a_star_is_no_sharper_than_scale_min(exact):
    x, y = X[:64, :64], Y[:64, :64]
    counts = observed(0.1 + scenes._point(x, y, 30, 33, 1, 2e4))
    result = AdaptiveSmoother(scale_min=2, exact=exact)(counts)
    assert result.sources["fitted"].tolist() == [True]
    assert result.data.max() == pytest.approx(2e4 / (2 * np.pi * 5), rel=0.05)
    assert result.data.sum() == pytest.approx(counts.sum(), rel=1e-9)
    fixed, same = (
        AdaptiveSmoother(scale_min=2, scale_max=2, exact=exact, assembly=name)(counts)
        for name in ("separated", "multiscale")
    )
    assert_array_equal(fixed.data, same.data)
    assert_array_equal(fixed.without_sources().data, same.data)
    assert not fixed.sources["fitted"].any()


@BOTH_PATHS
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 4), (5, 70), (13, 11)])
def test_a_tiny_image_keeps_its_counts(shape, exact):
    counts = observed(np.full(shape, 2.0))
    counts[shape[0] // 2, shape[1] // 2] = 300
    for image in counts, 0 * counts:
        result = AdaptiveSmoother(scale_max=3, exact=exact)(image)
        assert result.data.sum() == pytest.approx(image.sum(), rel=1e-9)
        assert len(result.sources) <= 1

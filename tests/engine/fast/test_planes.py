"""The compiled primitives against NumPy and SciPy."""

from functools import partial

import numpy as np
import pytest
from asmooth_astro._engine.fast.compiled.core import (
    Plane,
    Rows,
    Source,
    Stencil,
    Window,
    find_runs,
    to_counts,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

from asmooth_astro._engine.fast.pyramid import (
    as_plane,
    bands,
    expanded,
    halved,
    over_bands,
    reduced,
    shape_at,
    spline_weights,
)
from asmooth_astro._engine.kernels import KERNELS, ring

pytestmark = [
    pytest.mark.usefixtures("each_build"),
    pytest.mark.parametrize(
        "shape", [(1, 1), (1, 70), (67, 1), (4, 64), (5, 65), (38, 131)], ids=str
    ),
]


def flat(outline):
    return outline, np.ones(len(outline))


FACTORS = [
    *(KERNELS["gaussian"].factors(scale) for scale in (0.19, 0.4, 1, 2.9, 11.5)),
    *(KERNELS["tophat"].factors(scale) for scale in (0.5, 0.8, 7.3, 35)),
    *(flat(ring(*radii, 99)) for radii in [(0.7072, 1.7072), (8.7, 11.6), (30, 41)]),
    flat(ring(9, 12, 5)),  # cropped until nothing is left
]


def random(shape, seed=0):
    return np.random.default_rng(seed).random(shape)


def test_convolve_equals_direct_sums_and_keeps_empty_sky_empty(pool, shape):
    image = random(shape) * (random(shape, 1) < 0.05)
    image.flat[image.size // 2] = 1e9
    for outline, profile in FACTORS:
        stencil, weights = (
            Stencil(outline, profile),
            outline * np.outer(profile, profile),
        )
        plane = Plane(shape, 0)
        source = as_plane(pool, image, stencil.reach)
        over_bands(pool, shape, partial(plane.convolve, source, stencil))
        direct = signal.convolve2d(image, weights, mode="same")
        assert_allclose(plane.values, direct, rtol=1e-12, atol=0)
        assert_allclose(stencil.total, weights.sum())


def test_halve_sums_blocks(pool, shape):
    image = random(shape)
    cells = halved(pool, as_plane(pool, image, 0), 0)
    rows = np.add.reduceat(image, np.arange(0, shape[0], 2), axis=0)
    assert_allclose(cells.values, np.add.reduceat(rows, np.arange(0, shape[1], 2), 1))


def bilinear(cells, shape):
    places = np.indices(shape) / 2 - 0.25
    return ndimage.map_coordinates(cells, places, order=1, mode="nearest")


def test_expanded_is_the_bilinear_interpolation(pool, shape):
    cells = random(shape_at(shape, 1))
    assert_allclose(expanded(pool, cells, shape), bilinear(cells, shape))


@pytest.mark.parametrize("is_mask", [False, True])
def test_reduced_is_the_adjoint_of_expanded(pool, shape, is_mask):
    cells, image = random(shape_at(shape, 1)), random(shape, 1)
    image = image < 0.7 if is_mask else image
    assert_allclose(
        np.sum(reduced(pool, image) * cells), np.sum(image * bilinear(cells, shape))
    )


def test_to_counts_multiplies_both_rates_by_the_exposure(shape):
    cells, exposure, image = (
        random(shape_at(shape, 1)),
        random(shape, 1),
        random(shape, 2),
    )
    expected = exposure * (bilinear(cells, shape) + image)
    to_counts(image, cells, Rows(exposure), 0, shape[0])
    assert_allclose(image, expected)


def test_a_plane_knows_its_largest_magnitude(pool, shape):
    image = random(shape) - 0.7
    assert as_plane(pool, image, 0).largest == np.abs(image).max()


def blocky_scales(shape):
    changes = np.cumsum(random(shape, 3) < 0.08).reshape(shape)
    return np.float32([1.5, 0, 7.25])[changes % 3]


def test_runs_start_where_the_scale_changes(shape):
    scale = blocky_scales(shape)
    starts = np.flatnonzero((np.diff(scale, prepend=0) != 0) & (scale > 0))
    keys = find_runs(scale, 0, shape[0])
    starts = starts[np.argsort(scale.flat[starts], kind="stable")]
    assert_array_equal(keys & 0xFFFFFFFF, starts)
    assert_array_equal((keys >> 32).astype("u4").view("f4"), scale.flat[starts])


@pytest.mark.parametrize("shift", [0, 1, 3, 5])
def test_deposit_shares_pixels_by_a_quadratic_spline(shape, shift):
    from scipy.interpolate import BSpline

    def shares(side):
        n_cells = shape_at((side,), shift)[0]
        places = (np.arange(side) + 0.5) / 2**shift - 0.5
        spline = BSpline.basis_element([-1.5, -0.5, 0.5, 1.5], extrapolate=False)
        weights = np.nan_to_num(spline(places - np.arange(-1, n_cells + 1)[:, None]))
        weights[1] += weights[0]
        weights[-2] += weights[-1]
        return weights[1:-1] if shift else np.eye(side)

    scale, image, pedestal = blocky_scales(shape), random(shape), random(shape, 1)
    cells, spline = np.zeros(shape_at(shape, shift)), spline_weights(shift, max(shape))
    window = Window(Rows(cells), True, shift, spline, len(cells), 0)
    window.deposit(
        Source(scale, image, pedestal), find_runs(scale, 0, shape[0]), 0, len(cells)
    )
    window.unload(cells, 0, len(cells))
    expected = (
        shares(shape[0]) @ ((image - pedestal) * (scale > 0)) @ shares(shape[1]).T
    )
    assert_allclose(cells, expected, atol=1e-12)


def test_bands_cover_every_row_once(shape):
    for cost in (1, 10**4, 10**9):
        rows = [row for band in bands(shape, cost) for row in range(*band)]
        assert rows == list(range(shape[0]))

"""Fast assembly against plain assembly, and the filling of holes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro._engine.arrays import EngineArrays
from asmooth_astro._engine.assembly import assemble
from asmooth_astro._engine.fill import interpolate
from asmooth_astro._engine.frame import Options
from asmooth_astro._engine.kernels import KERNELS
from asmooth_astro._engine.scalemaps import rounded_scales, steps_of_map


def both(pool, shape, scales, exposed, **options):
    rng = np.random.default_rng(4)
    y, x = np.indices(shape)
    usable = (x != 40) & ((x - 20) ** 2 + (y - 130) ** 2 > 30)
    exposure = (1 - x / 300) * usable if exposed else None
    counts = rng.poisson(20 + 10 * np.sin(x / 15) * np.cos(y / 20)) * 1.0 * usable
    scale = np.float32(scales)[(x // 17 + y // 23) % len(scales)] * usable
    arrays = EngineArrays(counts, usable, exposure)
    steps = steps_of_map(arrays, scale, pool)
    fast, plain = (
        assemble([arrays], scale, steps, Options(exact=exact, **options), pool)[0].image
        for exact in (False, True)
    )
    assert_allclose(fast.sum(), counts.sum(), rtol=1e-12)
    assert not fast[~usable].any()
    return fast[usable], plain[usable]


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("assembly", ["pedestal", "sum"])
@pytest.mark.parametrize("exposed", [False, True])
@pytest.mark.parametrize("shape", [(1, 90), (70, 1), (3, 3), (141, 99)], ids=str)
def test_unbinned_layers_are_the_plain_ones(pool, shape, exposed, assembly, kernel):
    images = both(
        pool, shape, [0.19, 0.7, 2.9], exposed, kernel=kernel, assembly=assembly
    )
    assert_allclose(*images, rtol=1e-10)


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("exposed", [False, True])
@pytest.mark.parametrize("shape", [(1, 190), (291, 101)], ids=str)
def test_binned_layers_are_close_to_the_plain_ones(pool, shape, exposed, kernel):
    fast, plain = both(
        pool, shape, [1, 3.5, 9, 26], exposed, kernel=kernel, assembly="pedestal"
    )
    difference = np.abs(fast / plain - 1)
    assert np.median(difference) < 0.005
    # Cells soften the steps that a disc's sharp edge leaves in the image.
    assert np.percentile(difference, 100 if kernel == "gaussian" else 80) < 0.03


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("exposed", [False, True])
@pytest.mark.parametrize(
    "scales",
    [[0.19, 0.7, 1.3, 2.9], [0.5, 1, 3.5, 3.7, 9, 26], [4, 6, 20, 70]],
    ids=str,
)
@pytest.mark.parametrize("shape", [(1, 190), (291, 131)], ids=str)
def test_the_multiscale_pedestal_is_close_to_the_plain_one(
    pool, shape, scales, exposed, kernel
):
    fast, plain = both(pool, shape, scales, exposed, kernel=kernel)
    difference = np.abs(fast / plain - 1)
    # A single row averages over few pixels, so its pedestal is noisier.
    slack = 2 if shape[0] == 1 else 1
    assert np.median(difference) < 0.005 * slack
    assert np.percentile(difference, 99 if kernel == "gaussian" else 80) < 0.05


def test_the_steps_of_a_map_count_its_layers(pool):
    rng = np.random.default_rng(0)
    scale = np.float32([0, 0.3, 2, 50])[rng.integers(4, size=(700, 60)).repeat(3, 1)]
    counts = rng.random(scale.shape) * (scale > 0)
    steps = steps_of_map(EngineArrays(counts, scale > 0), scale, pool)
    expected = [
        (size, 0, 0, 0, np.sum(scale == size), counts[scale == size].sum())
        for size in np.unique(scale)[1:]
    ]
    assert_allclose(steps, expected, rtol=1e-12)


def test_only_a_map_of_many_values_is_rounded(pool):
    few = np.linspace(0, 9, 257, dtype="f4")[None]
    assert_array_equal(rounded_scales(few, pool), few)
    many = np.linspace(0, 9, 5000, dtype="f4")[None]
    rounded = rounded_scales(many, pool)
    assert_allclose(rounded, many, rtol=0.01)
    assert np.diff(np.log(np.unique(rounded)[1:])).min() > 0.0197


@pytest.mark.parametrize("radius", [1, 6, 45])
def test_a_hole_in_a_harmonic_surface_is_filled_with_it(radius):
    y, x = np.indices((121, 140))
    surface = 30 + 0.1 * x - 0.05 * y + 1e-3 * ((x - 50) ** 2 - (y - 40) ** 2)
    hole = np.hypot(x - 66, y - 60) <= radius
    filled = interpolate(np.where(hole, np.nan, surface), ~hole, hole)
    assert_array_equal(filled[~hole], surface[~hole])
    assert_allclose(filled, surface, rtol=2e-3)


@pytest.mark.parametrize("exact", [False, True])
def test_a_stray_pixel_of_the_largest_scale_does_not_set_the_pedestal(pool, exact):
    counts = np.random.default_rng(0).poisson(0.05, (150, 150)).astype(float)
    scale = np.float32([4, 6])[np.indices(counts.shape)[1] // 15 % 2]
    arrays, options = EngineArrays(counts, scale > 0), Options(exact=exact)
    counts[70, 80] = 5
    plain = assemble([arrays], scale, steps_of_map(arrays, scale, pool), options, pool)[
        0
    ].image
    scale[70, 80] = 6.1
    stray = assemble([arrays], scale, steps_of_map(arrays, scale, pool), options, pool)[
        0
    ].image
    assert np.percentile(np.abs(stray - plain), 95) < 0.05 * counts.mean()

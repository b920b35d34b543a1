import numpy as np
import pytest
from contourpy import contour_generator
from matplotlib.path import Path
from scipy import ndimage

from asmooth_astro._products.contours import closed_lines, signed_area


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (23, 31)])
@pytest.mark.parametrize("seed", range(4))
def test_lines_wind_once_around_exactly_the_pixels_that_reach_the_level(shape, seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 5, shape).astype(float)  # many saddles, and many ties
    values[rng.random(shape) < 0.15] = np.nan
    points = np.indices(shape)[::-1].reshape(2, -1).T
    winding = np.zeros(len(points))
    for line in closed_lines(values, 2):
        winding += np.sign(signed_area(line)) * Path(line).contains_points(points)
    np.testing.assert_array_equal(winding.reshape(shape), values >= 2)


def test_lines_are_those_of_contourpy():
    noise = np.random.default_rng(0).normal(size=(40, 50))
    values = np.pad(ndimage.gaussian_filter(noise, 0.7), 1, constant_values=-1)
    ours = sorted(closed_lines(values, 0.1), key=signed_area)
    theirs = sorted(contour_generator(z=values).lines(0.1), key=signed_area)
    assert len(ours) == len(theirs) > 30
    np.testing.assert_allclose(
        list(map(signed_area, ours)), list(map(signed_area, theirs)), atol=0.01
    )


def test_lines_follow_the_edges_of_the_image_and_of_a_blank():
    values = np.ones((5, 7))
    values[2, 3] = np.nan
    hole, border = sorted(closed_lines(values, 0), key=len)
    assert [*border.min(axis=0), *border.max(axis=0)] == [-0.5, -0.5, 6.5, 4.5]
    assert sorted(hole.tolist()) == [[2.5, 2], [3, 1.5], [3, 2.5], [3.5, 2]]

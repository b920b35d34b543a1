"""Large images are drawn no finer than they can be seen, and levelled on a sample."""

import io

import numpy as np
import pytest

from asmooth_astro import AdaptiveSmoother
from asmooth_astro.plotting import plot_image, plot_rgb
from asmooth_astro.plotting._display import sample

pytest.importorskip("matplotlib")

STRIPES = 1.0 + np.indices((100, 2001))[1] % 2


@pytest.mark.parametrize("is_colour", [False, True])
@pytest.mark.parametrize("closer", ["dpi", "zoom"])
def test_all_pixels_come_back_once_they_can_be_seen(is_colour, closer):
    if is_colour:
        result = AdaptiveSmoother().apply(STRIPES, np.full(STRIPES.shape, 0.1))
        axes = plot_rgb([result] * 3, limits=(0, 2))
    else:
        axes = plot_image(STRIPES)
    image = axes.images[0]
    axes.figure.savefig(io.BytesIO(), format="raw")
    assert image.get_array().shape[:2] == (50, 1001)
    assert np.ptp(image.get_array()[:, :-1], axis=1).max() < 1e-6
    if closer == "zoom":
        axes.set_xlim(0, 500)
    view = axes.get_xlim()
    axes.figure.savefig(io.BytesIO(), format="pdf", dpi=800 if closer == "dpi" else 400)
    assert image.get_array().shape[:2] == STRIPES.shape
    assert (image.get_array()[:, 1] > image.get_array()[:, 0]).any()
    assert tuple(image.get_extent()) == (-0.5, 2000.5, -0.5, 99.5)
    assert axes.get_xlim() == view


def test_a_sample_keeps_the_percentiles_and_the_extremes():
    values = np.random.default_rng(0).normal(size=(1000, 1200))
    values[:100], values[501, 7], values[777, 8] = np.nan, 90, -70
    taken, levels = sample(values), [0, 15, 60, 99.9, 100]
    assert taken.size < values.size / 3
    assert np.percentile(taken, levels) == pytest.approx(
        np.nanpercentile(values, levels), abs=0.05
    )

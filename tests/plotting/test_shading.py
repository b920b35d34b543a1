import numpy as np
import pytest
from plotting.helpers import SHAPE, noisy, smoother, source

from asmooth_astro import AdaptiveSmoother
from asmooth_astro.plotting import (
    plot_result,
)
from asmooth_astro.plotting._display import DisplayImage


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-20, 1e-4, 1, 1e12])
def test_colour_bar_labels_give_the_true_values(result, factor):
    bar = result.multiply(factor).plot()[0].images[0].colorbar
    first = bar.ax.get_ylabel().partition("(")[2].partition(" ")[0].strip("×)")
    digits = first[2:].translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
    power = int(digits) if first.startswith("10") else 0
    values = [float(text.get_text()) * 10.0**power for text in bar.ax.get_yticklabels()]
    np.testing.assert_allclose(values, bar.get_ticks(), rtol=1e-9)
    assert bar.vmin <= min(values) < 3 * factor < 10 * factor < max(values) <= bar.vmax


def test_noise_that_is_not_significant_stays_dark():
    image = smoother(noisy(np.full((128, 128), 0.05))).plot()[0].images[0]
    assert np.percentile(image.norm(image.get_array()).compressed(), 95) < 0.45


@pytest.mark.parametrize("two_sided", [False, True])
def test_only_significant_pixels_have_a_colour_in_the_snr_map(two_sided):
    counts = noisy(20 + source() - source(20, 40, 20))
    result = AdaptiveSmoother(3.3, statistic="poisson", two_sided=two_sided)(counts)
    image = result.plot()[2].images[0]
    red, _, blue, _ = np.moveaxis(image.to_rgba(image.get_array()), -1, 0)
    assert result.significant[40, 20] == two_sided
    expected = np.sign(result.snr) * result.significant
    np.testing.assert_array_equal(np.sign(red - blue), expected)


def test_a_large_image_is_averaged_for_display():
    values = np.arange(4 * 4099.0).reshape(4, 4099)
    picture = DisplayImage.of(values, values == 0)
    assert picture.values.shape == (2, 1367)
    assert picture.values[0, 0] == pytest.approx(values[:3, :3].sum() / 8)
    assert picture.values[-1, -1] == values[-1, -1]
    assert picture.centres()[0][0] == 1


@pytest.mark.slow
@pytest.mark.parametrize(("low", "high"), [(2.6, 9.7), (1.1, 1.9), (3.6, 5.5)])
def test_a_narrow_range_of_scales_has_two_ticks(raw, low, high):
    scale = np.linspace(low, high, SHAPE[1]) * np.ones(SHAPE)
    bar = plot_result(smoother.apply(raw, scale))[1].images[0].colorbar
    ticks = bar.ax.get_yticks()
    assert np.count_nonzero((ticks >= bar.vmin) & (ticks <= bar.vmax)) >= 2

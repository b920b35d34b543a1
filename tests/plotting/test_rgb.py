import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units as u
from plotting.helpers import SHAPE, colours_at, drawn, noisy, smoother, source

from asmooth_astro._io.energies import record_band
from asmooth_astro.plotting import (
    plot_rgb,
    smooth_bands,
)


def test_each_band_has_its_colour(bands, raw):
    axes = plot_rgb(smooth_bands(smoother, bands, mask=raw.mask))
    *sources, sky, hole = colours_at(
        axes, (15, 15), (40, 45), (65, 15), (72, 55), (15, 50)
    )
    np.testing.assert_array_equal(np.array(sources) > 128, np.eye(3))
    assert sky.max() < 50
    assert list(hole) == [0, 0, 0]


def test_a_band_with_no_source_stays_dark(bands):
    flat = [noisy(np.ones(SHAPE), seed) for seed in (5, 6)]
    colours = drawn(plot_rgb(smooth_bands(smoother, [bands[0], *flat]))).data
    assert colours[15, 15, 0] > 0.8
    assert np.percentile(colours[..., 1:3], 95) < 0.1


def test_an_average_source_is_white():
    bands = [share * (1 + source()) for share in (1, 5, 20)]
    results = [smoother.apply(band, 1.0) for band in bands]
    red, green, blue, _ = drawn(plot_rgb(results))[24, 54]
    assert red == pytest.approx(green) == pytest.approx(blue)
    assert red > 0.5


def test_a_filled_gap_has_the_colour_around_it():
    y, x = np.indices(SHAPE)
    streak = 30 * np.exp(-((y - 15) ** 2) / 18) * (x < 40)
    bands = noisy(1 + np.array([streak, streak[::-1], streak[:, ::-1]]))
    gap = np.indices(SHAPE)[1] == 15
    for fill in (False, True):
        results = smooth_bands(smoother, bands, mask=gap, fill=fill)
        red, *_, opacity = drawn(plot_rgb(results, plt.axes()))[15, 15]
        assert (red > 0.7, opacity) == (fill, 1)
        plt.clf()


@pytest.mark.filterwarnings("ignore:data has an empty margin")
def test_an_empty_margin_is_not_taken_for_the_sky():
    y, x = np.indices((160, 160))
    radius = np.hypot(x - 80, y - 80)
    truth = (radius < 65) * (1 + 40 * np.exp(-(radius**2) / 18))
    results = smooth_bands(smoother, [noisy(truth, seed) for seed in range(3)])
    shades = drawn(plot_rgb(results, plt.axes())).data[..., :3].max(axis=-1)
    assert np.percentile(shades[(radius > 20) & (radius < 65)], 90) < 0.1
    assert shades[80, 80] > 0.9


def test_the_legend_names_the_bands(bands):
    def legend(**options):
        plt.clf()
        box = plot_rgb(results, plt.axes(), **options).get_legend()
        plt.gcf().canvas.draw()
        return box and [text.get_text() for text in box.get_texts()]

    results = smooth_bands(smoother, bands)
    assert legend() == ["Band 1", "Band 2", "Band 3"]
    for result, name in zip(results, "irg", strict=True):
        result.meta["FILTER"] = name
    assert legend() == ["i", "r", "g"]
    for result, band in zip(results, [(0.5, 2), (2, 7), (1e6, 1e7)], strict=True):
        record_band(result.header, band * u.keV, "Binned from the events")
    assert legend() == ["0.5–2 keV", "2–7 keV", "1–10 GeV"]
    assert legend(labels=["_a", r"$\b{$", "c"]) == ["_a", r"$\b{$", "c"]
    assert legend(labels=[""] * 3) is None
    with pytest.raises(ValueError, match="three names"):
        legend(labels="rgb")


@pytest.mark.parametrize(("stretch", "power"), [("linear", 1), ("sqrt", 0.5)])
def test_limits_and_stretch_fix_the_colours(stretch, power):
    results = [smoother.apply(np.full((9, 9), level), 1.0) for level in (2, 3, 4)]
    for limits, shares in [
        ((1, 11), np.array([0.1, 0.2, 0.3])),
        ([(0, 10), (2, 12), (5, 6)], np.array([0.2, 0.1, 0])),
    ]:
        plt.clf()
        axes = plot_rgb(results, plt.axes(), limits=limits, stretch=stretch)
        expected = shares * shares.mean() ** (power - 1)
        np.testing.assert_allclose(drawn(axes)[4, 4, :3], expected, atol=1e-6)
    for limits, message in [((1, 2, 3), "each of the three"), ((None, 1), "the sky")]:
        with pytest.raises(ValueError, match=message):
            plot_rgb(results, limits=limits)

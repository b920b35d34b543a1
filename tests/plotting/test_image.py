import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, NDData
from astropy.utils.exceptions import AstropyUserWarning
from astropy.visualization import LinearStretch, PowerStretch
from plotting.helpers import (
    SHAPE,
    bar_label,
    colours_at,
    contour_points,
    drawn,
    noisy,
    one_line,
    sky_wcs,
    smoother,
    source,
    texts,
)

from asmooth_astro import AdaptiveSmoother, hardness_ratio
from asmooth_astro.plotting import plot_image
from asmooth_astro.plotting._colorscale import Stretch, image_norm


def tick_values(axes):
    bar = axes.images[0].colorbar
    return [text.get_text() for text in bar.ax.get_yticklabels()], bar.get_ticks()


def test_the_default_is_one_labelled_panel(result):
    axes = plot_image(result)
    np.testing.assert_allclose(drawn(axes).compressed(), result.data[~result.mask])
    assert bar_label(axes) == "Counts per pixel"
    assert axes.coords[0].get_axislabel() == "Right ascension"
    peak, sky, hole = colours_at(axes, (50, 24), (50, 50), (15, 50))
    assert peak.sum() > 500 > 200 > sky.sum()
    assert list(hole) == [255, 255, 255]


def test_the_colour_bar_gives_true_values_of_a_tiny_flux(result):
    axes = plot_image(CCDData(1e-19 * (3 + result.data), unit="erg / (cm2 s)"))
    assert one_line(bar_label(axes)) == "Pixel value (10⁻¹⁹ erg s⁻¹ cm⁻²)"
    labels, ticks = tick_values(axes)
    np.testing.assert_allclose(1e-19 * np.array(labels, float), ticks)


@pytest.mark.parametrize(
    ("stretch", "middle"),
    [("linear", 20.5), ("sqrt", 10.75), ("log", 40**0.5), (PowerStretch(2), 28.577)],
)
def test_limits_and_stretch_set_the_colours(stretch, middle):
    limits, row = (1, 40 * u.count), [[-30, 1, middle, 40, 99]] * u.count
    axes = plot_image(row, plt.subplot(), limits=limits, stretch=stretch, cmap="gray")
    image = axes.images[0]
    shades = image.to_rgba(drawn(axes))[0]
    np.testing.assert_allclose(shades[:, 0], [0, 0, 0.5, 1, 1], atol=0.01)
    assert shades[:, 3].all()
    assert 1 <= min(tick_values(axes)[1]) < max(tick_values(axes)[1]) <= 40


@pytest.mark.parametrize("stretch", ["asinh", "sqrt", "log"])
def test_negative_pixels_of_a_net_image_are_dark_and_not_blank(stretch):
    net = smoother(noisy(5 + source() - source(20, 40, 4)), subtract=5)
    axes = plot_image(net, plt.subplot(), stretch=stretch)
    assert bar_label(axes) == "Net pixel value"
    assert net.data[40, 20] < 0
    dip, peak = axes.images[0].to_rgba(drawn(axes))[[40, 24], [20, 50]]
    assert dip[:3].sum() < 0.7 < 2 < peak[:3].sum()
    assert dip[3] == 1
    assert (0 in tick_values(axes)[1]) == (stretch != "log")


def test_contours_are_listed_and_marked_on_the_colour_bar():
    image = CCDData(1e-6 * (1 + source()), unit="count / s", wcs=sky_wcs())
    with pytest.warns(AstropyUserWarning, match="no contour at 1,"):
        axes = plot_image(image, levels=[3.1e-5, 5e-5, 1], center=(50, 24), size=30)
    x, y = contour_points(axes).T
    np.testing.assert_allclose(np.hypot(x - 50, y - 24), 3.532, rtol=0.02)
    assert "10⁻⁶" in bar_label(axes)
    assert "Contours: (31, 50) × 10⁻⁶" in map(one_line, texts(axes))
    assert len(axes.images[0].colorbar.lines[0].get_segments()) == 2


def test_contours_lie_over_an_image_with_another_wcs():
    image = CCDData(1 + source(), unit="count", wcs=sky_wcs())
    centre = image.wcs.pixel_to_world(50, 24)
    at = centre.galactic
    wcs = sky_wcs((at.l.deg, at.b.deg), 0.5, ("GLON-TAN", "GLAT-TAN"))
    optical = NDData(noisy(np.full((70, 90), 900)), wcs=wcs)
    axes = plot_image(image, over=optical, levels=[31], center=centre, size=40)
    np.testing.assert_array_equal(drawn(axes), optical.data[9:49, 19:59])
    x, y = contour_points(axes).T
    np.testing.assert_allclose(np.hypot(x - 39, y - 29), 4 * 3.532, rtol=0.02)
    assert axes.get_xlim() == (18.5, 58.5)
    assert bar_label(axes) == "Pixel value"  # whole numbers need not be counts
    assert "Contours of counts per pixel: 31" in map(one_line, texts(axes))


def test_automatic_contours_are_above_the_sky_and_a_flat_image_has_none(result):
    levels = plot_image(result, plt.subplot(), levels="auto").collections[0].levels
    assert 1.2 < levels[0] < levels[3] < result.data.max()
    with pytest.warns(AstropyUserWarning, match="nothing stands above the sky"):
        assert not plot_image(np.ones((9, 9)), levels="auto").collections


@pytest.mark.parametrize(
    "image", [np.zeros((5, 5)), np.ones((1, 1)), np.arange(900)[None], np.eye(9) > 0]
)
def test_extreme_images_are_drawn(image):
    axes = plot_image(image)
    axes.figure.canvas.draw()
    assert axes.images[0].norm.vmin < axes.images[0].norm.vmax


def test_bad_input_is_named_and_opens_no_figure(result, raw):
    elsewhere = NDData(np.ones(SHAPE), wcs=sky_wcs((151, 20)))
    for image, options, message in [
        (result, {"quantity": "flux"}, "quantity must be one of"),
        (result, {"quantity": "rate"}, "smoothed without one"),
        (raw, {"quantity": "rate"}, "plain image"),
        (raw.data, {"quantity": "surface_brightness"}, "no celestial WCS"),
        (result, {"limits": (5, 1)}, "limits must rise"),
        (result, {"limits": 5}, "two values"),
        (result, {"limits": (0, np.inf)}, "finite"),
        (result, {"limits": [1, 2] * u.s}, "not the unit"),
        (result, {"limits": (1e3, None)}, "one colour"),
        (result, {"limits": (-9, -8)}, "one colour"),
        (result, {"stretch": "cubic"}, "stretch must be one of"),
        (result, {"cmap": "virdis"}, "try viridis"),
        (result, {"levels": [1e3]}, "no contour at 1000"),
        (result, {"levels": [30], "center": (9, 9), "size": 9}, "no contour at 30"),
        (result, {"over": elsewhere}, "no area on the panel"),
        (result, {"over": np.ones((5, 5))}, "over has shape"),
        (result, {"width": 88}, "between 1.5 and 20 inches"),
        (result, {"center": (15, 50), "size": 4}, "crop is blank"),
        (np.full((3, 3), np.nan), {}, "nothing to draw"),
        ("result.fits", {}, "read_image"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            plot_image(image, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("limits", [None, (0.1, 10), (2, 10), (-1, 999)])
def test_a_logarithm_warns_of_no_empty_pixel(limits):
    axes = plot_image(np.arange(-2.0, 14).reshape(4, 4), stretch="log", limits=limits)
    axes.figure.canvas.draw()
    assert colours_at(axes, (0, 0))[0].sum() < 20


def test_hardness_is_linear_and_blank_where_it_tells_nothing():
    bands = (noisy(0.02 + share * source(), seed) for seed, share in enumerate([1, 3]))
    smoother = AdaptiveSmoother(
        scale_max=2, assembly="polished"
    )  # leaves the sky noisy
    ratio = hardness_ratio(smoother, *bands)[4:, 4:]
    axes = plot_image(ratio, plt.axes())
    assert bar_label(axes) == "Hardness ratio"
    assert drawn(axes).count() == np.sum(~ratio.mask & (ratio.uncertainty.array <= 0.3))
    assert 100 < drawn(axes).count() < np.sum(~ratio.mask) / 2
    low, high = axes.images[0].get_clim()
    assert -1 <= low < 0.5 < high <= 1
    assert axes.images[0].norm((low + high) / 2) == pytest.approx(0.5)


def test_a_crop_far_from_the_corner_fits_a_constrained_layout():
    image = NDData(np.random.default_rng(1).random((600, 600)), wcs=sky_wcs())
    figure = plt.figure(layout="constrained")
    axes = plot_image(image, figure.add_subplot(projection=image.wcs), size=50)
    figure.draw_without_rendering()  # matplotlib warns if it gives up
    assert axes.get_position().width > 0.5


def test_a_log_stretch_shows_a_sky_that_has_wide_ripples():
    suited = Stretch(low=0, sky=1, high=100, width=5)
    norm = image_norm(suited, np.array([0.8, 1, 100]), (None, None), "log")
    assert norm.vmin == 0.8


@pytest.mark.parametrize(
    "options", [{}, {"stretch": "sqrt"}, {"stretch": "log", "limits": (8, 90)}]
)
def test_automatic_levels_are_even_steps_of_the_colour_bar(options):
    image = 2 + 200 / (1 + np.hypot(*np.indices((60, 60)) - 30) ** 2 / 20)
    axes = plot_image(image, plt.subplot(), levels="auto", **options)
    steps = np.diff(axes.images[0].norm(axes.collections[0].levels))
    assert steps.size == 5
    assert steps.max() < 1.4 * steps.min()


def test_automatic_levels_survive_a_colour_bar_that_is_too_wide_or_reversed():
    def levels(**options):
        axes = plot_image(1 + source(), plt.figure().gca(), levels="auto", **options)
        return list(axes.collections[0].levels)

    assert levels(limits=(0, 1e3), stretch="linear") == levels()
    falling = levels(limits=(0, 80), stretch=LinearStretch(-1, 1))
    assert falling == [5, 15, 25, 35, 45, 55]

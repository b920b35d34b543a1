import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import NDData, StdDevUncertainty
from plotting.helpers import (
    SHAPE,
    assert_on_page,
    bar_label,
    colours_at,
    contour_points,
    drawn,
    noisy,
    smoother,
    source,
)

from asmooth_astro import AdaptiveSmoother, SmoothedImage, read_image
from asmooth_astro.plotting import (
    plot_autocorrelation,
    plot_contours,
    plot_image,
    plot_report,
    plot_residual_variance,
    plot_result,
    plot_rgb,
    plot_steps,
)


def test_panels_show_the_image_and_its_maps_with_units(result, raw):
    panels = plot_result(result, raw)
    maps = raw.data, result.data, 2 * result.scale, result.snr
    for axes, expected in zip(panels, maps, strict=True):
        np.testing.assert_array_equal(drawn(axes).mask, raw.mask)
        np.testing.assert_allclose(drawn(axes).compressed(), expected[~raw.mask], 1e-6)
        assert axes.coords[0].get_axislabel() == "Right ascension"
    labels = [bar_label(axes) for axes in panels[:3]]
    assert labels == ["Counts per pixel", "Counts per pixel", "σ (arcsec)"]
    assert_on_page(panels[0].figure)


def test_the_source_is_bright_where_it_lies_and_the_mask_is_blank(result):
    peak, sky, hole = colours_at(result.plot()[0], (50, 24), (50, 50), (15, 50))
    assert peak.sum() > 500
    assert 10 < sky.sum() < 200
    assert list(hole) == [255, 255, 255]


@pytest.mark.filterwarnings("ignore:the counts of the faint sky")
def test_an_uneven_exposure_is_divided_out_unless_refused(raw):
    exposure = np.broadcast_to(np.linspace(1, 2, 80), SHAPE) * u.ks
    result = smoother(raw, exposure=exposure)
    axes, good = result.plot()[0], ~raw.mask
    rate = result.data / exposure.value
    np.testing.assert_allclose(drawn(axes).compressed(), rate[good])
    assert bar_label(axes) == "Rate (counts ks⁻¹ per pixel)"
    axes = result.plot(rate=False)[0]
    np.testing.assert_allclose(drawn(axes).compressed(), result.data[good])


@pytest.mark.parametrize("unit", [u.s, 1])
def test_every_plot_shows_the_same_rate_with_the_same_rim(raw, unit):
    exposure = np.full(SHAPE, 1e3)
    exposure[:, :4] = 1
    result = smoother(raw, exposure=exposure * unit)
    single = plot_image(result, plt.axes(), levels=0.02)
    for axes in plot_result(result)[0], plot_contours(result, result, levels=0.02):
        assert bar_label(axes) == bar_label(single)
        assert drawn(axes).mask[:, :4].all()
        assert axes.images[0].get_clim() == single.images[0].get_clim()
    np.testing.assert_array_equal(contour_points(axes), contour_points(single))


def test_a_slice_keeps_its_place_on_the_sky(result):
    axes = result[10:40, 30:70].plot()[0]
    to_sky = axes.transData - axes.get_transform("world")
    expected = result.wcs.pixel_to_world_values(50, 24)
    np.testing.assert_allclose(
        to_sky.transform(np.array([[20, 14]]))[0], expected, atol=1e-8
    )


def test_given_axes_are_drawn_on_and_returned(result):
    figure, axes = plt.subplots(1, 3, subplot_kw={"projection": result.wcs})
    assert list(plot_result(result, axes=axes)) == list(axes)
    assert plt.get_fignums() == [figure.number]
    assert all(len(one.images) == 1 for one in axes)


def test_given_scales_have_no_snr_to_show(result, raw):
    axes = result.apply(raw).plot()[2]
    assert not axes.images
    assert "not measured" in axes.texts[0].get_text()
    assert not plot_steps(result.apply(raw)).lines


@pytest.mark.slow
def test_a_real_mosaic_shows_its_faint_sky_and_its_core(data_dir):
    raw, exposure = (
        read_image(data_dir / "xmm_merged" / f"{name}.fits")
        for name in ("image", "exposure")
    )
    panels = plot_result(smoother(raw, exposure=exposure), raw)
    image = panels[1].images[0]
    shades = image.norm(image.get_array()).compressed()
    assert 0.03 < np.median(shades) < 0.3
    assert np.count_nonzero(shades > 1) < 50
    assert "Pixel value / exposure" in bar_label(panels[1])
    assert_on_page(panels[0].figure)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [None, False])
@pytest.mark.parametrize("unit", [u.s, 1])
@pytest.mark.filterwarnings("ignore:the counts of the faint sky")
def test_an_image_divided_by_its_exposure_is_drawn_as_its_rate(raw, unit, rate):
    exposure = np.linspace(1e4, 2e4, SHAPE[1]) * np.ones(SHAPE) * unit
    result = smoother(raw, exposure=exposure)
    expected = plot_result(result, raw)
    panels = plot_result(result.divide(exposure), raw, rate=rate)
    assert panels[1].get_title() == "Smoothed, exposure-corrected"
    np.testing.assert_allclose(drawn(panels[1]), drawn(expected[1]))
    np.testing.assert_allclose(panels[0].images[0].norm.vmax, raw.data.max(), rtol=0.5)
    labels = [panel.images[0].colorbar.ax.get_ylabel() for panel in panels[:2]]
    assert labels[0] == "Counts per pixel"
    assert ("s⁻¹ per pixel" if unit == u.s else "per pixel / exposure") in labels[1]


def test_a_net_result_is_called_so_and_its_raw_image_keeps_its_own_colours():
    counts = noisy(100 + source())
    before, after, *_ = plot_result(smoother(counts, subtract=100), counts)
    assert after.get_title() == "Smoothed, net"
    assert abs(np.ma.median(drawn(after))) < 1
    assert 0.1 < before.images[0].norm(100) < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(20, 400), (400, 20)])
def test_a_strip_keeps_its_shape_and_gets_readable_colour_bars(shape):
    result = smoother(noisy(np.full(shape, 3)))
    for panels in plot_result(result), [plot_image(result)]:
        assert_on_page(panels[0].figure)
        for axes in panels:
            assert axes.bbox.height / axes.bbox.width == pytest.approx(
                shape[0] / shape[1]
            )
            inches = axes.images[0].colorbar.ax.bbox.size / axes.figure.dpi
            assert min(inches) > 0.05
            assert max(inches) > 2


def one_pixel(value):
    image = np.zeros((20, 20))
    image[5, 7] = value
    return image


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:data is only 1 pixel")
@pytest.mark.parametrize(
    "image",
    [
        one_pixel(0),
        one_pixel(1),
        one_pixel(1e9),
        np.full((20, 20), 7),
        np.ones((1, 1)),
        noisy(np.full((1, 60), 3)),
        NDData(
            noisy(np.full((30, 30), 99)) - 99, StdDevUncertainty(np.full((30, 30), 10))
        ),
    ],
    ids=["empty", "one count", "1e9", "flat", "one pixel", "one row", "negative"],
)
def test_extreme_images_get_a_report_and_a_colour_picture(image):
    result = smoother(image)
    page = plot_report(result, image)
    page.draw_without_rendering()
    norm = page.axes[1].images[0].norm
    assert norm.vmin < norm.vmax
    assert norm(result.data.max()) >= norm(result.data.min())
    assert np.isfinite(drawn(plot_rgb([result] * 3))).all()


@pytest.mark.slow
def test_an_odd_unit_and_name_stay_text(raw, tmp_path):
    hdus = raw.to_hdu()
    hdus[0].header["BUNIT"] = r"$\bad{$ _x"
    hdus[0].header["OBJECT"] = r"$\worse{$"
    hdus.writeto(tmp_path / "odd.fits")
    image = read_image(tmp_path / "odd.fits")
    result = smoother(image)
    page = plot_report(result, image)
    page.draw_without_rendering()
    assert page.get_suptitle() == result.plot()[0].figure.get_suptitle() == r"$\worse{$"
    assert bar_label(page.axes[1]) == r"Pixel value ($\bad{$ _x)"


def test_a_result_from_a_file_gets_its_report(result, raw, tmp_path):
    result.write(tmp_path / "result.fits")
    page = plot_report(SmoothedImage.read(tmp_path / "result.fits"), raw)
    assert [len(axes.images) for axes in page.axes[:4]] == [1] * 4
    assert [len(axes.containers) for axes in page.axes[-2:]] == [4, 4]
    assert_on_page(page)


def test_raw_may_be_left_out_if_the_result_keeps_it(raw):
    result = AdaptiveSmoother(assembly="polished")(raw)
    np.testing.assert_array_equal(drawn(plot_report(result).axes[0]), raw.data)
    for plot in plot_residual_variance, plot_autocorrelation:
        own, given = (plot(result, one).lines[0].get_xydata() for one in (None, raw))
        np.testing.assert_array_equal(own, given)
        with pytest.raises(ValueError, match="raw is needed"):
            plot(result.apply(raw))

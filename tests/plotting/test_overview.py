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
    drawn,
    noisy,
    smoother,
    source,
)

from asmooth_astro import read_image
from asmooth_astro.plotting import (
    plot_result,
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
    assert labels == ["counts per pixel", "counts per pixel", "σ (arcsec)"]
    assert_on_page(panels[0].figure)


def test_the_source_is_bright_where_it_lies_and_the_mask_is_blank(result):
    peak, sky, hole = colours_at(result.plot()[0], (50, 24), (50, 50), (15, 50))
    assert peak.sum() > 500
    assert 10 < sky.sum() < 200
    assert list(hole) == [255, 255, 255]


def test_an_uneven_exposure_is_divided_out_unless_refused(raw):
    exposure = np.broadcast_to(np.linspace(1, 2, 80), SHAPE) * u.ks
    result = smoother(raw, exposure=exposure)
    axes, good = result.plot()[0], ~raw.mask
    rate = result.data / exposure.value
    np.testing.assert_allclose(drawn(axes).compressed(), rate[good])
    assert bar_label(axes) == "counts per pixel / ks"
    axes = result.plot(rate=False)[0]
    np.testing.assert_allclose(drawn(axes).compressed(), result.data[good])


def test_no_unit_is_called_counts_only_if_the_raw_image_holds_counts(raw):
    flux = NDData(0.01 * raw.data, StdDevUncertainty(np.full(SHAPE, 0.01)))
    for image, label in ((raw.data, "counts per pixel"), (flux, "value per pixel")):
        assert bar_label(plot_result(smoother(image), image)[1]) == label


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
    assert "counts per pixel / exposure" in bar_label(panels[1])
    assert_on_page(panels[0].figure)


@pytest.mark.parametrize("rate", [None, False])
@pytest.mark.parametrize("unit", [u.s, 1])
def test_an_image_divided_by_its_exposure_is_drawn_as_its_rate(raw, unit, rate):
    exposure = np.linspace(1e4, 2e4, SHAPE[1]) * np.ones(SHAPE) * unit
    result = smoother(raw, exposure=exposure)
    expected = plot_result(result, raw)
    panels = plot_result(result.divide(exposure), raw, rate=rate)
    assert panels[1].get_title() == "Smoothed, exposure-corrected"
    np.testing.assert_allclose(drawn(panels[1]), drawn(expected[1]))
    np.testing.assert_allclose(panels[0].images[0].norm.vmax, raw.data.max(), rtol=0.5)
    labels = [panel.images[0].colorbar.ax.get_ylabel() for panel in panels[:2]]
    assert labels[0] == "counts per pixel"
    assert labels[1].endswith("ct s⁻¹" if unit == u.s else "per pixel / exposure")


def test_a_net_result_is_called_so_and_its_raw_image_keeps_its_own_colours():
    counts = noisy(100 + source())
    before, after, *_ = plot_result(smoother(counts, subtract=100), counts)
    assert after.get_title() == "Smoothed, net"
    assert abs(np.ma.median(drawn(after))) < 1
    assert 0.1 < before.images[0].norm(100) < 0.7

import numpy as np
import pytest
from astropy.nddata import NDData, StdDevUncertainty
from plotting.helpers import assert_on_page, bar_label, drawn, noisy, smoother

from asmooth_astro import AdaptiveSmoother, SmoothedImage, read_image
from asmooth_astro.plotting import (
    plot_autocorrelation,
    plot_report,
    plot_residual_variance,
    plot_rgb,
)


def one_pixel(value):
    image = np.zeros((20, 20))
    image[5, 7] = value
    return image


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

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import NDData
from astropy.visualization.wcsaxes.frame import EllipticalFrame
from astropy.wcs import WCS
from PIL import Image
from plotting.helpers import bar_label, noisy, one_line, sky_wcs
from regions import CirclePixelRegion, PixCoord

from asmooth_astro.plotting import plot_image

ODD = r"$\frac{a$ 50% a_b^c"


def assert_fills_page(figure, path):
    figure.savefig(path, dpi=200)
    with Image.open(path) as picture:
        ink = np.asarray(picture.convert("L")) < 240
    for used in ink.any(axis=0), ink.any(axis=1):
        margins = used.argmax(), used[::-1].argmax()
        assert 0 < min(margins) <= max(margins) < 16


def test_a_page_is_a_column_wide_with_true_type_fonts(result, tmp_path):
    figure = plot_image(result, title=ODD, label=ODD).figure
    figure.savefig(tmp_path / "a.pdf")
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/Type3" not in pdf
    assert b"/FontFile2" in pdf
    width = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
    assert width / 72 * 25.4 == pytest.approx(88)
    figure.savefig(tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.width == int(88 / 25.4 * 400)
    assert figure.axes[0].get_title() == bar_label(figure.axes[0]) == ODD
    assert plt.rcParams["pdf.fonttype"] == plt.rcParamsDefault["pdf.fonttype"]


@pytest.mark.parametrize(("size", "width"), [(40, None), ((70, 20), 180 * u.mm)])
def test_all_is_on_the_page_and_none_is_wasted(result, tmp_path, size, width):
    title = "A long title that has to be broken, " * 3
    axes = plot_image(result, size=size, width=width, levels="auto", title=title)
    assert one_line(axes.get_title()) == title.strip()
    assert_fills_page(axes.figure, tmp_path / "a.png")


def test_a_title_that_is_added_later_gets_room(result):
    axes = plot_image(result)
    title = axes.set_title("Later")
    axes.figure.canvas.draw()
    assert title.get_window_extent().y1 <= axes.figure.bbox.y1


def test_the_scale_bar_and_the_regions_are_drawn_to_scale(result):
    circle = CirclePixelRegion(PixCoord(50, 24), 10)
    axes = plt.subplot(projection=result.wcs)
    assert plot_image(result, axes, scale_bar=40 * u.arcsec, regions=circle) is axes
    assert len(plt.get_fignums()) == 1
    axes.figure.canvas.draw()
    bar = axes.artists[-1].size_bar.get_window_extent()
    assert bar.width / axes.bbox.width == pytest.approx(20 / 80, 0.01)
    (line,) = axes.collections[0].get_segments()
    np.testing.assert_allclose(np.hypot(*(line - (50, 24)).T), 10, atol=0.01)


def test_the_whole_sky_has_an_oval_frame_that_ends_where_it_does(tmp_path):
    wcs = sky_wcs((0, 0), 3600, ("GLON-AIT", "GLAT-AIT"))
    wcs.wcs.crpix = 200, 100
    axes = plot_image(NDData(noisy(np.ones((210, 400))), wcs=wcs))
    assert isinstance(axes.coords.frame, EllipticalFrame)
    half = np.degrees(np.sqrt(8))
    np.testing.assert_allclose(axes.get_xlim(), [199 - half, 199 + half], atol=1)
    assert_fills_page(axes.figure, tmp_path / "a.png")


def test_only_typed_text_is_typeset_and_only_on_request(result):
    formula, named = r"$\Sigma_{\rm X}$", result[:]
    named.meta["OBJECT"] = ODD
    axes = plot_image(named, label=formula, mathtext=True)
    axes.figure.canvas.draw()
    assert not axes.title.get_parse_math()
    assert axes.images[0].colorbar.ax.yaxis.label.get_parse_math()
    for mathtext in False, True:
        axes = plot_image(result, plt.figure().gca(), title=formula, mathtext=mathtext)
        assert axes.title.get_parse_math() == mathtext
    for text, message in (ODD, "is not valid mathtext"), ("5$", "has a . without"):
        with pytest.raises(ValueError, match=f"title {message}"):
            plot_image(result, title=text, mathtext=True)


def test_the_users_axes_get_our_labels_but_keep_their_own(result):
    axes = plt.subplot(projection=result.wcs)
    axes.coords[1].set_axislabel("")
    plot_image(result, axes)
    assert [one.get_axislabel() for one in axes.coords] == ["Right ascension", ""]


@pytest.mark.parametrize(("latitude", "turn"), [(60, 0), (-70, 50)])
def test_a_wide_field_has_no_labels_under_its_title_or_colour_bar(latitude, turn):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ("RA---TAN", "DEC--TAN"), (80, latitude)
    wcs.wcs.crpix, wcs.wcs.cdelt, wcs.wcs.crota = (10.5, 10.5), (-2, 2), (0, turn)
    axes = plot_image(NDData(np.eye(20), wcs=wcs), title="Wide")
    axes.figure.canvas.draw()
    edges = [set(one.get_ticklabel_position()) - {"#"} for one in axes.coords]
    assert edges == ([{"l"}, {"b"}] if turn else [{"b"}, {"l"}])

"""The flags of the paper's figure, as ``plot`` has them."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from PIL import Image
from regions import Regions

from asmooth_astro import AdaptiveSmoother, read_image
from asmooth_astro._cli import build_parser, figure
from asmooth_astro.plotting import plot_image
from asmooth_astro.plotting._save import save_figure


@pytest.fixture
def result(counts, exposure):
    image, exposure = read_image("in.fits"), read_image("exp.fits")
    result = AdaptiveSmoother()(image, exposure=exposure, subtract=0.5)
    result.write("r.fits")
    return result


def test_the_command_draws_what_python_does(command, result):
    Path("a.reg").write_text("image\ncircle(20,26,5)")
    command.ok(
        "plot r.fits --image a.png --quantity surface-brightness --center 02:00:01 "
        "-10:00:05 --size 1arcmin 25 --limits auto 3e-3 --stretch sqrt --cmap viridis "
        "--scale-bar 20kpc --redshift 0.1 --regions a.reg --levels 1e-3 2e-3 --title "
        "$a_{ --label b --width 60mm --min-exposure 0"
    )
    axes = plot_image(
        result,
        quantity="surface_brightness",
        center=SkyCoord("2h00m01s -10d00m05s"),
        size=(1 * u.arcmin, 25),
        limits=(None, 3e-3),
        stretch="sqrt",
        cmap="viridis",
        scale_bar=20 * u.kpc,
        redshift=0.1,
        regions="a.reg",
        levels=[1e-3, 2e-3],
        title="$a_{",
        label="b",
        width=60 * u.mm,
        min_exposure=0,
    )
    save_figure(axes.figure, "b.png", overwrite=False)
    with Image.open("a.png") as first, Image.open("b.png") as second:
        np.testing.assert_allclose(np.array(first, int), np.array(second, int), atol=5)


@pytest.mark.parametrize(
    "center", ["30 -10", "30deg -600arcmin", "2h0m0s -10d0m0s", "31.5pix 23.5pix"]
)
def test_every_form_of_a_centre_finds_the_same_crop(counts, center, monkeypatch):
    monkeypatch.setattr(figure.outputs, "picture", lambda draw: draw.__self__)
    words = f"plot in.fits --image a.png --size 11 --center {center}".split()
    args, image = build_parser().parse_args(words), read_image("in.fits")
    (plan,) = figure.Figure(vars(args)).writers(image).values()
    rows, columns = plan.frame.window
    assert (rows.start, columns.start) in [(y, x) for y in (18, 19) for x in (26, 27)]


@pytest.mark.slow
def test_any_image_is_drawn_and_contours_go_over_another(command, result, save):
    command.ok("plot r.fits[SCALE] --image scale.svg")
    save("optical.fits", np.arange(900.0).reshape(30, 30), ra=29.995, CROTA2=30)
    lines = command.ok(
        "plot r.fits --image a.pdf --over optical.fits --contour-regions a.reg"
    )
    assert lines == ["a.pdf, a.reg"]
    assert b"/Type3" not in Path("a.pdf").read_bytes()
    assert len(Regions.read("a.reg")) > 2


@pytest.mark.parametrize(("flags", "level"), [("--no-rate", 6), ("", 0.006)])
def test_contour_regions_follow_the_quantity(command, result, flags, level):
    command.ok(f"plot r.fits --contour-regions a.reg --levels {level} {flags}")
    inside = np.zeros(result.shape, bool)
    for region in Regions.read("a.reg"):
        inside ^= region.to_pixel(result.wcs).to_mask().to_image(result.shape) > 0
    values = result.data if flags else result.rate.value
    np.testing.assert_array_equal(inside, values >= level)
    assert ("net counts" if flags else "net rate") in Path("a.reg").read_text()


def test_the_raw_image_of_a_net_result_is_not_doubted(command, result):
    command.ok("plot r.fits --autocorrelation a.png --raw in.fits")


def test_bad_flags_get_one_line(command, result):
    for flags, message in [
        ("--image a.png --center 30 -11 --size 9", "off the image"),
        ("--image a.png --center 30 -10", "needs --size"),
        ("--image a.png --center 30 5pix --size 9", "different forms"),
        ("--image a.png --center 2:00:00 99:00:00 --size 9", "not an RA and a Dec"),
        ("--image a.png --size 1 2 3", "--size takes"),
        ("--image a.png --limits 5 1", "limits must rise"),
        ("--image a.png --levels 9", "no contour at 9"),
        ("--image a.png --levels 1 auto", "either numbers or auto"),
        ("--image a.png --scale-bar 5kpc", "needs a redshift"),
        ("--image a.png --width 88", "length with a unit"),
        ("--image a.png --cmap nope", "colour maps"),
        ("--image a.png --no-rate --quantity rate", "cannot be used together"),
        ("--image a.png --regions none.reg", "none.reg"),
        ("--image a.fits", "picture format"),
        ("--image a.png --contours b.png --levels 1 --quantity rate", "two things"),
        ("--contour-regions a.png", "end it in .reg"),
        ("--contour-regions r.fits --overwrite", "end it in .reg"),
        ("--contour-regions a.reg --levels 9", "no contour at 9"),
        ("--contour-regions a.reg --over in.fits", "--over needs"),
        ("a.png --title x", "--title needs --image"),
    ]:
        assert message in command.error("plot r.fits", flags)


def test_a_figure_can_be_checked_before_smoothing(counts, save):
    save("far.fits", counts, ra=50)
    for flags, message in [
        ("--center 30 -11 --size 9", "off the image"),
        ("--scale-bar 1deg", "shorter"),
        ("--over far.fits", "no area on the panel"),
    ]:
        args = build_parser().parse_args(f"plot in.fits --image a.png {flags}".split())
        with pytest.raises(ValueError, match=message):
            figure.Figure(vars(args)).check_against(read_image("in.fits"))

"""Net images, units, errors and figures, from the subcommands that smooth."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from regions import Regions

from asmooth_astro import AdaptiveSmoother, SmoothedImage, diagnostics, read_image
from asmooth_astro._cli import build_parser, products
from asmooth_astro._inputs.maps import Inputs
from asmooth_astro.plotting import smooth_bands
from asmooth_astro.plotting._quantity import as_layer

SHAPE = 48, 64
read = SmoothedImage.read


@pytest.fixture
def particles(save):
    return save("par.fits", np.linspace(0.2, 1, SHAPE[1]) * np.ones(SHAPE))


def test_subtracted_maps_are_added_and_taken_from_the_total(command, counts, particles):
    Path("par2.fits").write_bytes(Path("par.fits").read_bytes())
    command.ok("smooth in.fits a.fits --subtract par.fits --subtract par2.fits")
    expected = AdaptiveSmoother()(counts, subtract=2 * particles)
    assert_array_equal(read("a.fits").data, expected.data)
    assert expected.data.sum() == pytest.approx(counts.sum() - 2 * particles.sum())
    assert "holds more" in command.warning("smooth in.fits b.fits --subtract 50")


@pytest.mark.parametrize("scales", ["a.fits", "a.fits[SCALE]"])
def test_apply_subtracts_only_when_told(command, counts, particles, scales):
    # A bare scale map does not hold the weights of the polish.
    assembly = "multiscale" if "SCALE" in scales else "polished"
    command.ok("smooth in.fits a.fits --subtract par.fits --assembly", assembly)
    command.ok("apply in.fits", scales, "net.fits --subtract par.fits")
    command.ok("apply in.fits", scales, "gross.fits")
    assert_allclose(read("net.fits").data, read("a.fits").data, atol=1e-9)
    assert read("gross.fits").data.sum() == pytest.approx(counts.sum())


def test_boxes_measure_the_sky_that_is_left(command, save):
    save("in.fits", np.random.default_rng(0).poisson(10, SHAPE))
    command.ok("smooth in.fits a.fits --subtract 7 --background-box 16")
    assert np.median(read("a.fits").background) == pytest.approx(3, abs=0.2)


def test_surface_brightness_is_per_square_arcsec(command, counts, exposure):
    command.ok(
        "smooth in.fits a.fits --exposure exp.fits --rate r.fits "
        "--surface-brightness s.fits"
    )
    brightness = read_image("s.fits")
    assert brightness.unit == u.count / u.s / u.arcsec**2
    assert_allclose(brightness.data, read_image("r.fits").data / 2**2, rtol=1e-5)
    assert np.isnan(brightness.data[:, [50, 56]]).all()


def test_a_unit_is_written_only_if_it_was_stated(command, counts, exposure, save):
    save("bare.fits", exposure)
    words = "smooth in.fits a.fits --overwrite --surface-brightness s.fits --exposure"
    assert "--exposure-unit" in command.warning(words, "bare.fits")
    assert "BUNIT" not in fits.getheader("s.fits")
    for source in "bare.fits", "1000":
        command.ok(words, source, "--exposure-unit ks")
        assert read_image("s.fits").unit == u.count / u.ks / u.arcsec**2
        assert read("a.fits").rate.unit == u.count / u.ks


def test_the_error_map_is_pythons(command, counts, exposure):
    command.ok("smooth in.fits a.fits --exposure exp.fits --error-map e.fits")
    result, error = read("a.fits"), read_image("e.fits")
    expected = diagnostics.error_map(result, read_image("in.fits"))
    assert_allclose(error.data, np.where(result.mask, np.nan, expected.value), 1e-6)
    assert error.unit == u.count


@pytest.mark.parametrize("more", ["", "--background-box 16"])
def test_the_noise_of_the_sky_is_measured(command, save, more):
    save("ccd.fits", np.random.default_rng(0).normal(-5, 0.3, SHAPE))
    command.ok("smooth ccd.fits a.fits --stddev sky --snr-min 4", more)
    result = read("a.fits")
    assert result.header["ASMSIGMA"] == pytest.approx(0.3, rel=0.1)
    assert result.significant.mean() < 0.01


def test_a_file_named_sky_is_still_a_map(command, save):
    image = save("ccd.fits", np.random.default_rng(0).normal(0, 0.3, SHAPE))
    save("sky", np.full(SHAPE, 0.1))
    command.ok("smooth ccd.fits a.fits --stddev sky")
    expected = AdaptiveSmoother()(image, uncertainty=0.1)
    assert_array_equal(read("a.fits").scale, expected.scale)


@pytest.mark.slow
def test_smooth_draws_the_figure_that_plot_does(command, counts, exposure):
    looks = "--quantity surface-brightness --size 1arcmin --levels 1e-3 --title $a_{"
    command.ok(
        "smooth in.fits a.fits --exposure exp.fits --subtract 0.5 --image a.png "
        "--contour-regions a.reg",
        looks,
    )
    command.ok("plot a.fits --image b.png", looks)
    with Image.open("a.png") as first, Image.open("b.png") as second:
        assert_allclose(np.array(first, int), np.array(second, int), atol=5)
    assert len(Regions.read("a.reg")) >= 2
    assert "title" not in "".join(fits.getheader("a.fits")["HISTORY"])


def test_pictures_follow_subtract_background(counts, particles, monkeypatch):
    words = "smooth in.fits a.fits --background 1 --subtract-background --plot a.png"
    result = AdaptiveSmoother()(counts, background=particles)
    monkeypatch.setattr(products, "picture", lambda draw, net, _: {draw.__name__: net})
    args = build_parser().parse_args(words.split())
    inputs = Inputs(counts, background=particles)
    drawn = products.Products(vars(args)).writers(result, inputs)["a.png"]
    net = drawn["plot_result"]
    assert net.data.sum() == pytest.approx(counts.sum() - particles.sum())
    assert_array_equal(net.snr, result.snr)
    assert result.data.sum() == pytest.approx(counts.sum())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("in.fits --image a.png --size 9 --center 900pix 9pix", "center"),
        ("in.fits --image a.png --limits 2 1", "limits"),
        ("in.fits --image a.png --levels 1e4", "no contour"),
        ("in.fits --exposure exp.fits --contour-regions a.reg --levels 5", "rate"),
        ("in.fits --image a.png --quantity rate", "exposure"),
        ("plain.fits --image a.png --scale-bar 1arcmin", "WCS"),
        ("plain.fits --surface-brightness s.fits", "WCS"),
        ("in.fits --title A", "--title needs --image"),
        ("in.fits --exposure-unit s", "needs --exposure"),
        ("in.fits --exposure 5 --exposure-unit furlongs", "not a unit"),
        ("in.fits --exposure exp.fits --exposure-unit ks", "BUNIT says s"),
        ("in.fits --exposure 5 --exposure-unit S", "not a unit"),
        ("in.fits --subtract 1 --subtract 2", "given twice"),
    ],
)
def test_bad_input_is_refused_before_smoothing(
    command, counts, exposure, monkeypatch, words, message
):
    fits.writeto("plain.fits", counts)
    image, flags = words.split(" ", 1)
    monkeypatch.delattr(AdaptiveSmoother, "_smooth")
    assert message in command.error("smooth", image, "out.fits", flags)


@pytest.mark.slow
def test_rgb_gives_each_band_its_own_maps(command, save, particles):
    rng, ramp = np.random.default_rng(0), np.linspace(1, 0.3, 64) * np.ones(SHAPE)
    exposures = [save(f"e{i}.fits", 100 * ramp**i) for i in range(3)]
    taken = [0, particles, 2]
    bands = [
        save(f"b{i}.fits", rng.poisson(0.05 * exposures[i] + taken[i]))
        for i in range(3)
    ]
    words = "rgb b0.fits b1.fits b2.fits a.png --overwrite"
    command.ok(
        words,
        "--exposures e0.fits e1.fits e2.fits --exposure-unit s --subtract 0 par.fits 2",
    )
    expected = smooth_bands(
        AdaptiveSmoother(), bands, exposure=exposures, subtract=taken
    )
    for colour, one in zip(("red", "green", "blue"), expected, strict=True):
        found = read(f"a_{colour}.fits")
        assert_allclose(found.data, one.data, atol=1e-6)
        assert np.median(found.rate.to_value(1 / u.s)) == pytest.approx(0.05, rel=0.05)
    three = "--exposure e0.fits --exposure e1.fits --exposure e2.fits"
    assert "--exposures" in command(words, three).err[0]
    assert "give only one" in command.error(words, "--exposure 1 --exposures 1 2 3")
    assert "all the bands" in command.error(words, "--stddev sky 1 1")
    assert "also an input" in command.error(words, "--subtract 0 0 a_red.fits")


@pytest.mark.slow
def test_a_batch_has_a_column_for_each(command, counts, exposure, particles):
    Path("t.csv").write_text(
        "image,subtract,output,surface brightness,error-map\n"
        "in.fits,par.fits,a.fits,s.fits,e.fits\n"
    )
    command.ok("batch --table t.csv --exposure exp.fits --min-exposure 0.5")
    command.ok(
        "smooth in.fits b.fits --exposure exp.fits --subtract par.fits "
        "--min-exposure 0.5 --surface-brightness s2.fits --error-map e2.fits"
    )
    for ours, theirs in ("a", "b"), ("s", "s2"), ("e", "e2"):
        assert_array_equal(fits.getdata(f"{ours}.fits"), fits.getdata(f"{theirs}.fits"))


def test_exposures_are_added_only_in_known_units(command, counts, exposure, save):
    save("bare.fits", exposure)
    save("ks.fits", exposure / 1000, BUNIT="ks")
    words = "smooth in.fits a.fits --exposure ks.fits --exposure bare.fits"
    assert "bare.fits does not" in command.error(words)
    command.ok(words, "--exposure-unit s")
    assert_allclose(read("a.fits").exposure.to_value(u.s), 2 * exposure, rtol=1e-6)


def test_likely_mistakes_get_a_warning(command, counts, particles, save):
    twice = "smooth in.fits a.fits --subtract par.fits --background par.fits"
    assert "counts twice" in command.warning(twice)
    save("few.fits", np.random.default_rng(0).poisson(0.5, SHAPE))
    assert "sparse counts" in command.warning("smooth few.fits b.fits --stddev sky")
    fits.writeto("plain.fits", counts)
    over = "plot a.fits --image a.png --over plain.fits"
    assert "pixel for pixel" in command.warning(over)
    command.ok("smooth in.fits c.fits --bin-size 2")
    assert "--bin-size" in command.error("apply in.fits c.fits d.fits")


def test_a_cube_is_not_taken_silently_for_an_exposure(command, data_dir):
    cube = data_dir / "fermi_crab/dataset.fits"
    words = ["--overwrite", "--energy", "10GeV:2TeV", "--exposure"]
    run = command("smooth", cube, "a.fits", words, cube)
    assert any("is the image itself" in line for line in run.err)
    command("smooth", cube, "a.fits", words, [f"{cube}[EXPOSURE]"])
    run = command("apply", cube, "a.fits b.fits --energy 1TeV:2TeV --rate r.fits")
    assert any("only for its own band" in line for line in run.err)


def test_a_filled_gap_is_drawn_closed(counts, exposure):
    def blank(fill):
        result = AdaptiveSmoother()(counts, exposure=exposure, fill=fill)
        return as_layer(result, "result").image.masked[:, [50, 56]]

    assert blank(fill=False).all()
    assert not blank(fill=True).any()

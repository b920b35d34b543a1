"""``apply``, ``rgb`` and ``plot``: the subcommands that reuse a run."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, SmoothedImage
from asmooth_astro.plotting import smooth_bands

COLOURS = "red", "green", "blue"


@pytest.fixture
def result(command, counts, exposure):
    command.ok("smooth in.fits result.fits --exposure exp.fits --kernel tophat")
    return SmoothedImage.read("result.fits")


@pytest.mark.parametrize(
    ("assembly", "scale", "like"),
    [
        ("polished", "result.fits", "polished"),
        ("pedestal", "result.fits", "pedestal"),
        ("polished", "result.fits[SCALE] --exposure exp.fits", "multiscale"),
        ("pedestal", "result.fits[SCALE] --exposure exp.fits", "pedestal"),
    ],
)
def test_applying_a_result_to_its_own_input_repeats_it(
    command, counts, exposure, assembly, scale, like
):
    flags = "--exposure exp.fits --kernel tophat --assembly"
    command.ok("smooth in.fits result.fits", flags, assembly)
    command.ok("smooth in.fits like.fits", flags, like)
    result = SmoothedImage.read("like.fits")
    source, *flags = scale.split()
    (line,) = command.ok("apply in.fits", source, "out.fits --rate rate.fits", flags)
    assert "significant" not in line
    assert_allclose(fits.getdata("out.fits"), result.data, rtol=1e-9)
    assert_allclose(fits.getdata("rate.fits")[:, :50], result.rate.value[:, :50])


def test_apply_takes_a_bands_own_exposure(command, result, counts, exposure, save):
    other = save("other.fits", exposure * np.linspace(1, 2, 64), BUNIT="s")
    save("flat.fits", other * 0.01)
    command.ok("apply flat.fits result.fits o.fits --exposure other.fits --rate r.fits")
    assert_allclose(fits.getdata("r.fits")[:, :50], 0.01, rtol=1e-5)


@pytest.mark.slow
def test_apply_any_map(command, counts, exposure, save):
    scale = save("scale.fits", np.where(np.indices(counts.shape)[1] < 30, 1.0, 3.0))
    bad = save("bad.fits", (counts > 100).astype(np.uint8))
    flags = "--kernel tophat --assembly sum --exposure exp.fits --mask bad.fits"
    command.ok("apply in.fits scale.fits out.fits --plot out.png", flags)
    smoother = AdaptiveSmoother(kernel="tophat", assembly="sum")
    expected = smoother.apply(counts, scale, exposure, bad)
    assert_allclose(fits.getdata("out.fits"), expected.data, rtol=1e-9)


def test_apply_subtracts_a_background(command, result):
    flags = "--rate rate.fits --background in.fits --subtract-background"
    assert "image itself" in command.warning("apply in.fits result.fits o.fits", flags)
    assert_allclose(fits.getdata("rate.fits")[:, :50], 0, atol=1e-15)


def test_apply_bins_events_on_the_grid_of_the_scales(command, events):
    command.ok("smooth evt.fits all.fits --bin-size 4")
    command.ok("apply evt.fits all.fits hard.fits --energy 2:8")
    hard = SmoothedImage.read("hard.fits")
    assert_array_equal(hard.scale, fits.getdata("all.fits", "SCALE"))
    assert hard.data.sum() == pytest.approx(np.sum(events["energy"] >= 2000))
    assert "has none" in command.error("apply evt.fits all.fits a.fits --rate r.fits")


def test_apply_reproduces_csmooth_from_its_scale_map(command, data_dir):
    folder = data_dir / "xmm_merged"
    files = folder / "image.fits", folder / "csmooth_scale.fits"
    command.ok("apply", *files, "out.fits --assembly pedestal")
    exposure = fits.getdata(folder / "exposure.fits")
    ratio = fits.getdata("out.fits") / fits.getdata(folder / "csmooth_image.fits")
    error = np.abs(ratio - 1)[exposure > exposure.max() / 10]
    assert np.median(error) <= 0.005
    assert np.percentile(error, 99) <= 0.03


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("apply result.fits in.fits out.fits", "IN SCALE OUT"),
        ("apply in.fits result.fits out.fits --kernel gaussian", "result.fits[SCALE]"),
        ("apply in.fits result.fits out.fits --auto-fov", "settles --auto-fov"),
        ("apply in.fits exp.fits out.fits --assembly polished", "only a map"),
        ("apply in.fits result.fits out.fits --background 1", "--subtract-background"),
        ("apply in.fits result.fits[SCALE] out.fits --rate r.fits", "needs --exposure"),
        ("rgb in.fits a.png", "three bands"),
        ("rgb in.fits in.fits a.png", "three images"),
        ("rgb in.fits in.fits in.fits exp.fits", "picture format"),
        ("rgb in.fits in.fits missing.fits a.png", "missing.fits"),
        ("rgb in.fits a.png --energy 1:2 2:3", "expected 3"),
        ("plot result.fits", "nothing to draw"),
        ("plot in.fits a.png", "not an asmooth_astro result"),
        ("plot result.fits a.png --levels 1", "needs --contours"),
        ("plot result.fits --steps a.png --no-rate", "--no-rate"),
    ],
)
def test_refusals(command, result, words, cause):
    assert cause in command.error(words)


def test_rgb_from_three_images(command, exposure, save):
    y, x = np.indices(exposure.shape)
    bands = []
    for colour, x0 in zip(COLOURS, (12, 26, 40), strict=True):
        truth = (
            (1 + 30 * np.exp(-((x - x0) ** 2 + (y - 24) ** 2) / 20)) * exposure / 1e3
        )
        bands.append(save(f"{colour}.fits", np.random.default_rng(x0).poisson(truth)))
    command.ok("rgb red.fits green.fits --exposure exp.fits blue.fits a.b.png")
    expected = smooth_bands(AdaptiveSmoother(), bands, exposure=exposure)
    picture, places = imread("a.b.png")[..., :3], []
    for index, colour in enumerate(COLOURS):
        assert_allclose(fits.getdata(f"a.b_{colour}.fits"), expected[index].data)
        places.append(
            np.nonzero(2 * picture[..., index] - picture.sum(-1) > 0.5)[1].mean()
        )
    assert places == sorted(places)


def test_rgb_from_one_event_list(command, events):
    command.ok("rgb evt.fits sky.png --bin-size 2 --energy 0.3:1 1:3 3:8")
    command.ok("smooth evt.fits all.fits --bin-size 2")
    totals, _ = np.histogram(events["energy"], [300, 1000, 3000, 8000])
    for colour, total in zip(COLOURS, totals, strict=True):
        band = SmoothedImage.read(f"sky_{colour}.fits")
        assert band.data.sum() == pytest.approx(total)
        assert_array_equal(band.scale, fits.getdata("all.fits", "SCALE"))


def test_rgb_adds_the_variances_of_ccd_bands(command, counts, save):
    save("band.fits", counts - 2.0, BUNIT="Jy")
    save("sum.fits", 3 * (counts - 2.0), BUNIT="Jy")
    command.ok("rgb band.fits band.fits band.fits sky.png --stddev 1 2 2")
    command.ok("smooth sum.fits all.fits --stddev 3")
    assert_array_equal(
        *(fits.getdata(n, "SCALE") for n in ("sky_red.fits", "all.fits"))
    )


@pytest.mark.slow
def test_plot_draws_each_picture_under_its_own_flag(command, result, save):
    save("optical.fits", np.arange(900.0).reshape(30, 30), ra=30.001)
    # An SVG file holds the text of its labels.
    labels = {
        "": "Smoothing scale",
        "--steps": "Step",
        "--residual-variance": "Residual variance",
        "--autocorrelation": "autocorrelation",
        "--contours": "Declination",
    }
    words = [f"{flag} {index}.svg" for index, flag in enumerate(labels)]
    flags = "--raw in.fits --over optical.fits --levels 3 6 --no-rate"
    command.ok("plot result.fits", flags, *words)
    pages = [Path(f"{index}.svg").read_text("utf-8") for index in range(len(labels))]
    for page, label in zip(pages, labels.values(), strict=True):
        assert label in page
    assert "Raw" in pages[0]
    assert "exposure-corrected" not in pages[0]


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["", "--stddev 1.5"])
def test_plot_needs_no_raw_image_if_the_result_holds_it(command, counts, noise):
    command.ok("smooth in.fits polished.fits --assembly polished", noise)
    command.ok("plot polished.fits --residual-variance a.png")
    command.ok("plot polished.fits --residual-variance b.png --raw in.fits", noise)
    assert_array_equal(imread("a.png"), imread("b.png"))
    command.ok("smooth in.fits plain.fits --assembly multiscale", noise)
    assert "needs --raw" in command.error("plot plain.fits --report c.png")


def test_plot_notices_another_band_than_was_smoothed(command, events):
    command.ok("smooth evt.fits soft.fits --bin-size 4 --energy 0.5:2")
    command.ok("plot soft.fits --autocorrelation a.png --raw evt.fits --energy 0.5:2")
    words = "plot soft.fits --autocorrelation b.png --raw evt.fits"
    assert "--energy" in command.warning(words)

"""``--weight``, in each subcommand that has it."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

from asmooth_astro import AdaptiveSmoother, SmoothedImage
from asmooth_astro._cli import build_parser
from asmooth_astro._cli.commands import batch


@pytest.fixture
def depth(save):
    """wht.fits: shallow on the right, and with stripes that bins do not follow."""
    values = np.where(np.indices((48, 64))[1] < 33, 400.0, 16.0)
    values[::4] /= 9
    return save("wht.fits", values)


@pytest.fixture
def mosaic(depth, save):
    """m.fits: a galaxy on a sky of 50, with the variance 400 / depth."""
    y, x = np.indices(depth.shape)
    truth = 50 + 9 * np.exp(-((x - 24) ** 2 + (y - 26) ** 2) / 40)
    return save("m.fits", np.random.default_rng(3).normal(truth, 20 / np.sqrt(depth)))


def test_smooth_and_apply(command, mosaic, depth, save):
    command.ok("smooth m.fits out.fits --weight wht.fits")
    expected = AdaptiveSmoother()(mosaic, weight=depth)
    assert_allclose(fits.getdata("out.fits"), expected.data, rtol=1e-9)
    other = save("other.fits", depth[:, ::-1])
    for name, words, weight in [
        ("a.fits", "out.fits a.fits", depth),
        ("b.fits", "out.fits b.fits --weight other.fits", other),
        ("c.fits", "out.fits[SCALE] c.fits --weight other.fits", other),
    ]:
        command.ok("apply m.fits", words)
        change = np.average(fits.getdata(name) - mosaic, weights=weight)
        assert change == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("has_wcs", [True, False])
def test_the_pixels_of_a_bin_count_by_their_weights(
    command, mosaic, depth, save, has_wcs
):
    depth[5, 5], mosaic[5, 5] = 0, np.nan
    save("m.fits", mosaic)
    save("ivar.fits", depth / 400)
    save("wht.fits", depth)
    if not has_wcs:
        fits.writeto("wht.fits", depth, overwrite=True)
    flags = "--weight wht.fits --inverse-variance ivar.fits --assembly polished"
    command.ok("smooth m.fits out.fits --bin-size 2", flags)
    total, weights = (
        one.reshape(24, 2, 32, 2).sum((1, 3))
        for one in (np.nan_to_num(mosaic) * depth, depth)
    )
    assert_allclose(SmoothedImage.read("out.fits").raw, 4 * total / weights)
    assert_allclose(fits.getdata("out.fits", "RAWSIGMA"), 80 / np.sqrt(weights), 1e-6)


def test_bands_share_a_weight(command, mosaic, depth, save):
    save("hard.fits", 3 * mosaic)
    command.ok("rgb m.fits m.fits hard.fits sky.png --weight wht.fits")
    expected = AdaptiveSmoother()(5 * mosaic, weight=depth).data
    assert_allclose(fits.getdata("sky_blue.fits"), 0.6 * expected, rtol=1e-5)
    command.ok("hardness m.fits hard.fits ratio.fits --weight wht.fits")
    assert_allclose(fits.getdata("ratio.fits"), 0.5, rtol=1e-5)


def test_a_batch_has_a_column_for_it(command, mosaic):
    Path("t.csv").write_text("image,weight,output\nm.fits,wht.fits,out.fits\n")
    (job,) = batch.plan(vars(build_parser().parse_args(["batch", "--table", "t.csv"])))
    batch.smooth.smooth_file(job)
    command.ok("smooth m.fits same.fits --weight wht.fits")
    assert_allclose(fits.getdata("out.fits"), fits.getdata("same.fits"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("m.fits --exposure wht.fits", "--exposure and --weight cannot"),
        ("m.fits --auto-fov", "--auto-fov and --weight cannot"),
        ("evt.fits", "give its map as --exposure"),
    ],
)
def test_refusals(command, mosaic, events, words, cause):
    assert cause in command.error("smooth --weight wht.fits", words, "out.fits")

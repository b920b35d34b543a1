"""``--sources`` and ``--diffuse``."""

from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from regions import Regions

from asmooth_astro import AdaptiveSmoother, SmoothedImage
from asmooth_astro._cli import build_parser
from asmooth_astro._cli.commands import batch

STARS = np.array([[15.3, 30.6], [44.0, 12.2]])  # x and y, the brighter first
WIDTH = 1.5
FWHM = 2.355 * WIDTH


@pytest.fixture
def stars(save):
    y, x = np.indices((48, 64))
    truth = np.full(x.shape, 2.0)
    for (x0, y0), peak in zip(STARS, (200, 60), strict=True):
        truth += peak * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * WIDTH**2))
    counts = np.random.default_rng(3).poisson(truth).astype(np.int16)
    return save("in.fits", counts, BUNIT="count")


@pytest.mark.parametrize("name", ["s.fits", "s.fits.gz", "s.ecsv", "s.CSV", "s.vot"])
def test_the_table_is_written_by_its_extension(command, stars, name):
    command.ok("smooth in.fits out.fits --sources", name)
    how = {"s.CSV": {"format": "csv"}, "s.vot": {"use_names_over_ids": True}}
    table = Table.read(name, **how.get(name, {}))
    assert_allclose(table["x", "y"].as_array().tolist(), STARS, atol=0.2)
    ra = table["sky"].ra.deg if "sky" in table.colnames else table["sky.ra"]
    wcs = SmoothedImage.read("out.fits").wcs
    assert_allclose(ra, wcs.pixel_to_world(*STARS.T).ra.deg, atol=1e-4, rtol=0)
    assert "already exists" in command.error("smooth in.fits b.fits --sources", name)


@pytest.mark.parametrize("axes", [("RA---TAN", "DEC--TAN"), ("GLON-TAN", "GLAT-TAN")])
def test_regions_lie_on_the_sky(command, stars, save, axes):
    save("in.fits", stars, CTYPE1=axes[0], CTYPE2=axes[1])
    command.ok("smooth in.fits out.fits --sources s.reg")
    wcs = SmoothedImage.read("out.fits").wcs
    for region, place in zip(Regions.read("s.reg"), STARS, strict=True):
        assert region.center.separation(wcs.pixel_to_world(*place)) < 0.4 * u.arcsec
        assert region.radius.to_value(u.arcsec) == pytest.approx(2 * FWHM, rel=0.1)
    command.ok("smooth in.fits cut.fits --exclude s.reg")
    masked = SmoothedImage.read("cut.fits").mask
    assert masked.sum() == pytest.approx(2 * np.pi * FWHM**2, rel=0.15)


def test_regions_without_a_wcs_are_in_pixels(command, stars):
    fits.writeto("plain.fits", stars)
    command.ok("smooth plain.fits out.fits --sources s.reg")
    regions = Regions.read("s.reg")
    assert_allclose([one.center.xy for one in regions], STARS, atol=0.2)
    assert_allclose([one.radius for one in regions], FWHM, rtol=0.1)


@pytest.mark.parametrize("name", ["s.reg", "s.fits", "s.ecsv", "s.csv", "s.vot"])
def test_a_sky_without_sources(command, save, name):
    save("in.fits", np.random.default_rng(0).poisson(2, (48, 64)))
    command.ok("smooth in.fits out.fits --diffuse d.fits --sources", name)
    assert len((Regions if name == "s.reg" else Table).read(name)) == 0
    assert_array_equal(fits.getdata("d.fits"), fits.getdata("out.fits"))


def test_the_diffuse_image_is_the_sky_beneath_the_stars(command, stars):
    Path("t.csv").write_text(
        "image,output,diffuse,sources\nin.fits,o.fits,d.fits,s.reg"
    )
    (job,) = batch.plan(vars(build_parser().parse_args(["batch", "--table", "t.csv"])))
    batch.smooth.smooth_file(job)
    assert_allclose(SmoothedImage.read("d.fits").data, 2, rtol=0.25)
    assert SmoothedImage.read("o.fits").data.sum() == pytest.approx(stars.sum())
    assert len(Regions.read("s.reg")) == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sources s.foo", "does not name a table's format"),
        ("--sources s.reg --assembly polished", "needs a source layer"),
        ("--diffuse d.fits --assembly sum", "needs a source layer"),
        ("--diffuse d.png", "named like a picture"),
        ("--diffuse out.fits", "two outputs"),
        ("--sources s.reg --tile 64 --scale-max 4", "take the sources of the result"),
        ("--diffuse d.fits --tile 64 --scale-max 4", "call without_sources"),
    ],
)
def test_refusals_come_before_any_work(command, stars, monkeypatch, flags, cause):
    monkeypatch.delattr(AdaptiveSmoother, "_smooth")
    assert cause in command.error("smooth in.fits out.fits", flags)

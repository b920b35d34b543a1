"""The pages of the manual that work on real observations."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import walkthrough
from PIL import Image
from regions import Regions
from scipy import ndimage

from asmooth_astro import SmoothedImage

FLIPS = 0, 1, (0, 1)  # upside down, mirrored, and both


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def load(path):
    with Image.open(path) as picture:
        return np.array(picture.convert("RGB"))


def panels(picture):
    """Return the boxes of a figure's images: its large patches that are not white."""
    solid = ndimage.minimum_filter(picture.min(axis=2) < 250, len(picture) // 100)
    boxes = ndimage.find_objects(ndimage.label(solid)[0])
    large = [box for box in boxes if picture[box].size > 0.04 * picture.size]
    return sorted(large, key=lambda box: (3 * box[0].start // len(solid), box[1].start))


def distance(first, second):
    """Compare thumbnails, which other fonts and versions hardly change."""
    small = [Image.fromarray(one).resize((16, 16)) for one in (first, second)]
    return np.abs(np.subtract(*small, dtype=int)).mean()


def assert_alike(made, stored, name):
    """A nearly round source is close to its mirror image, so that is ruled out too."""
    assert distance(made, stored) < 12, f"{name} differs"
    boxes = panels(made), panels(stored)
    assert len(boxes[0]) == len(boxes[1]) > 0, f"{name} has other panels"
    pairs = [(made[one], stored[other]) for one, other in zip(*boxes, strict=True)]
    for one, other in (made, stored), *pairs:
        flipped = min(distance(np.flip(one, axes), other) for axes in FLIPS)
        assert distance(one, other) < flipped, f"{name} is flipped"


def assert_like_the_manuals(page):
    for name in walkthrough.pictures(page):
        assert_alike(load(name), load(walkthrough.DOCS / "images" / name), name)


@pytest.mark.slow
@pytest.mark.parametrize("axes", FLIPS)
@pytest.mark.parametrize("page", walkthrough.PAGES)
def test_a_flipped_picture_or_panel_is_caught(page, axes):
    for name in walkthrough.pictures(page):
        stored = load(walkthrough.DOCS / "images" / name)[::2, ::2]
        assert_alike(np.roll(stored, 3, axis=1), stored, name)  # as another font does
        for box in np.s_[:, :], *panels(stored):
            made = stored.copy()
            made[box] = np.flip(stored[box], axes)
            with pytest.raises(AssertionError, match=name):
                assert_alike(made, stored, name)


def test_the_tutorial(capsys):
    variables = walkthrough.run("tutorial")
    result, image = variables["result"], variables["image"]
    measured = ~result.mask & ~result.filled
    assert result.data[measured].sum() == pytest.approx(image.data[measured].sum())
    faint, *_, bright = variables["table"]["variance_ratio"]
    assert bright < 0.8 < faint < 1.2
    np.testing.assert_array_equal(SmoothedImage.read("smooth.fits").data, result.data)
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    assert not capsys.readouterr().err
    assert_like_the_manuals("tutorial")


@pytest.mark.slow
def test_working_with_astropy(capsys):
    variables = walkthrough.run("astropy")
    assert variables["first"].header["ASMNOISE"] == "background_rms"
    result, isophote = variables["result"], variables["isophote"]
    y, x = np.indices(result.shape)
    radius = np.hypot(x - isophote.x0, y - isophote.y0)
    ring = np.abs(radius - isophote.sma * np.sqrt(1 - isophote.eps)) < 1
    on_ring = result.data[ring & ~result.mask].mean()
    assert isophote.intens == pytest.approx(on_ring, rel=0.05)
    assert np.nanmax(variables["turned"]) == pytest.approx(result.data.max(), rel=0.1)
    assert not capsys.readouterr().err
    assert_like_the_manuals("astropy")


@pytest.mark.slow
def test_working_with_ccdproc():
    pytest.importorskip("ccdproc")
    variables = walkthrough.run("astropy", "ccdproc")
    total = variables["electrons"].data.sum()
    assert total == pytest.approx(4.41 * variables["ccd"].data.sum(dtype=float))


@pytest.mark.slow
def test_working_with_sunpy():
    pytest.importorskip("sunpy.map")
    variables = walkthrough.run("astropy", "sunpy.map")
    sun, corona = variables["sun"], variables["corona_map"]
    area = np.pi * (sun.rsun_obs / sun.scale[0]).value ** 2
    assert np.isnan(corona.data).sum() == pytest.approx(area, rel=0.01)
    assert corona.center.separation(sun.center).arcsec < 0.01


@pytest.mark.slow
def test_what_the_picture_can_tell_you(capsys):
    variables = walkthrough.run("reading")
    printed, page = capsys.readouterr(), walkthrough.DOCS / "reading.rst"
    assert f"# {printed.out.splitlines()[-1]}" in page.read_text("utf-8")
    assert variables["other"]["contrast"] == pytest.approx(-0.36, abs=0.01)
    assert not printed.err
    assert_like_the_manuals("reading")


@pytest.mark.slow
def test_the_recipes(capsys):
    walkthrough.run("recipes")
    # The page explains this one warning, which is true. No other may appear.
    (strays,) = capsys.readouterr().err.splitlines()
    assert "stray" in strays
    assert len(Regions.read("contours.reg")) >= 3
    assert_like_the_manuals("recipes")

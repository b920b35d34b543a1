"""``smooth_mosaic`` in one process, against smoothing the whole image."""

import gzip
import shutil
import subprocess
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, VarianceUncertainty
from astropy.wcs import WCS, DistortionLookupTable
from truths import scenes

from asmooth_astro import (
    AdaptiveSmoother,
    BoxBackground,
    SmoothedImage,
    read_image,
    smooth_mosaic,
)
from asmooth_astro._io.images import read_planes

SMOOTHER = AdaptiveSmoother(scale_max=8, workers=1)
TRUTH = scenes.bright()[:230]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sky(shape=TRUTH.shape, projection="TAN", step=1 / 3600):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = f"RA---{projection}", f"DEC--{projection}"
    wcs.wcs.crval, wcs.wcs.cdelt = (30, 0), (-step, step)
    wcs.wcs.crpix = shape[1] / 2 + 0.5, shape[0] / 2 + 0.5
    return wcs


def save(name, data, wcs=None, **cards):
    header = (wcs or sky(data.shape)).to_header()
    header.update(cards)
    fits.writeto(name, data, header, overwrite=True)
    return name


def draw(truth):
    return np.random.default_rng(1).poisson(truth).astype(np.int16)


def both(smoother=SMOOTHER, tile=100, **arguments):
    """Return in.fits smoothed in tiles and in one piece, which must warn alike."""
    with warnings.catch_warnings(record=True, action="always") as in_tiles:
        smooth_mosaic(smoother, "in.fits", "out.fits", tile=tile, **arguments)
    for name, value in arguments.items():
        if isinstance(value, str) and value.endswith(".fits"):
            arguments[name] = read_image(value)
    with warnings.catch_warnings(record=True, action="always") as in_one:
        whole = smoother(read_image("in.fits"), **arguments)
    said = [sorted(str(one.message) for one in seen) for seen in (in_tiles, in_one)]
    assert said[0] == said[1]
    tiled = SmoothedImage.read("out.fits")
    np.testing.assert_array_equal(tiled.mask, whole.mask)
    np.testing.assert_array_equal(tiled.filled, whole.filled)
    np.testing.assert_array_equal(tiled.raw, whole.raw)
    assert not tiled.data[tiled.mask].any()
    assert tiled.steps["n_pixels"].sum() == whole.steps["n_pixels"].sum()
    assert tiled.steps["counts"].sum() == pytest.approx(whole.steps["counts"].sum())
    assert set(tiled.steps["scale"]) == set(np.unique(tiled.scale)) - {0}
    if shutil.which("fitsverify"):
        # It warns of the repeated keywords that the standard gives distortion tables.
        only_errors = ["-e"] * tiled.wcs.has_distortion
        subprocess.run(["fitsverify", "-q", *only_errors, "out.fits"], check=True)
    return tiled, whole, said[0]


def error(truth, result):
    return np.mean((result.data - truth)[~result.mask] ** 2 / truth[~result.mask])


@pytest.mark.slow
def test_a_cluster_on_the_corner_of_four_tiles_shows_no_seam():
    truth = scenes.cluster()
    ratios = []
    for seed in range(1, 5):  # the choice of steps moves one error by a few per cent
        counts = np.random.default_rng(seed).poisson(truth)
        save("in.fits", counts)
        tiled, whole, _ = both(AdaptiveSmoother(scale_max=32, workers=1), 256)
        errors = [scenes.deviance(truth, one.data) for one in (tiled, whole)]
        ratios.append(errors[0] / errors[1])
        assert tiled.data.sum() == pytest.approx(counts.sum(), rel=1e-4)
        Path("out.fits").unlink()
    assert np.mean(ratios) < 1.03
    # Second differences show a step, and a kink of the contours too.
    for image in np.log(tiled.data), np.log(tiled.data).T:
        bends = np.median(np.abs(np.diff(image, 2)), axis=0)
        for line in 192, 256, 320:
            at, near = bends[line - 2 : line], bends[line - 14 : line + 12]
            assert at.max() < 3 * np.median(near)


def test_maps_regions_holes_and_empty_tiles():
    exposure = 5e4 * scenes.detector(256)[:230].astype(np.float32)
    exposure[:120, :120] = 0
    particles = 0.5 * (exposure > 0)
    counts = draw(TRUTH * exposure / 5e4 + particles)
    counts[10:14, 10:190:3] += exposure[10:14, 10:190:3] == 0  # strays in two tiles
    save("in.fits", counts, BUNIT="count", OBJECT="Pair")
    Path("a.reg").write_text('icrs\ncircle(29.9925,0.0235,6")\npoint(30,0)\n')
    Path("far.reg").write_text('icrs\ncircle(80,10,6")\n')
    tiled, whole, said = both(
        exposure=save("exp.fits", exposure, BUNIT="s"),
        subtract=save("sub.fits", particles),
        mask=save("mask.fits", np.eye(230, 256, 150, np.uint8)),
        exclude=[Path.cwd() / "a.reg", Path.cwd() / "far.reg"],
        fill=True,
    )
    assert len(said) == 3
    assert tiled.filled[197:203, 152:158].all()
    truth = TRUTH * whole._rate_state.filled_exposure.value / 5e4
    assert error(truth, tiled) < 1.03 * error(truth, whole)
    assert np.array_equal(tiled.exposure, exposure * u.s)
    assert (tiled.unit, tiled.rate.unit) == (u.ct, u.ct / u.s)
    assert tiled.wcs.wcs.compare(whole.wcs.wcs)
    assert {key: tiled.header[key] for key in ("OBJECT", "ASMTILE")} == {
        "OBJECT": "Pair",
        "ASMTILE": 100,
    }


def test_the_noise_and_the_padding_are_found_once_for_all_tiles():
    weight = np.where(np.arange(256) < 140, 1.0, 9.0) * np.ones((230, 1))
    data = TRUTH + np.random.default_rng(1).normal(0, 2 / np.sqrt(weight))
    data[:, 200:] = data[:140, :135] = 0
    save("in.fits", data, BUNIT="Jy")
    tiled, whole, said = both(weight=save("w.fits", weight))
    assert ["padding" in text for text in said] == [True]
    (level,) = np.unique(
        (tiled._inputs.uncertainty * np.sqrt(weight))[~tiled.mask].round(9)
    )
    assert level == pytest.approx(2, rel=0.03)
    assert error(TRUTH, tiled) < 1.03 * error(TRUTH, whole)
    assert (tiled.data * weight).sum() == pytest.approx((data * weight).sum(), rel=1e-4)


@pytest.mark.slow
def test_a_saved_uncertainty_and_mask_and_distortion_tables():
    wcs = sky()
    table = np.linspace(0, 0.1, 16, dtype=np.float32).reshape(4, 4)
    wcs.cpdis1 = DistortionLookupTable(table, (1, 1), (1, 1), (64, 64))
    wcs.cpdis2 = DistortionLookupTable(-table, (1, 1), (1, 1), (64, 64))
    data = np.random.default_rng(1).normal(TRUTH, np.sqrt(TRUTH))
    image = CCDData(data, VarianceUncertainty(TRUTH), TRUTH > 200, unit="Jy")
    hdus, coordinates = image.to_hdu(), wcs.to_fits()
    hdus[0].header.update(coordinates[0].header.cards[4:])
    fits.HDUList([*hdus, *coordinates[1:]]).writeto("in.fits")
    tiled, whole, _ = both(background=1.0, background_error=0.01)
    np.testing.assert_array_equal(tiled._inputs.uncertainty, whole._inputs.uncertainty)
    np.testing.assert_array_equal(tiled.wcs.cpdis2.data, -table)
    assert error(TRUTH, tiled) < 1.03 * error(TRUTH, whole)


def test_tiles_without_counts_get_what_smoothing_would_give_them():
    counts = draw(TRUTH)
    counts[:, 60:] = 0
    save("in.fits", counts)
    tiled, whole, _ = both(mask=save("mask.fits", np.eye(230, 256, 0, np.uint8)))
    for name in "scale", "snr", "background", "significant":
        found, expected = (getattr(one, name)[:, 200:] for one in (tiled, whole))
        np.testing.assert_array_equal(found, expected)
    np.testing.assert_allclose(tiled.data[:, 200:], whole.data[:, 200:], atol=1e-3)


@pytest.mark.slow
def test_tiles_off_the_sky_are_left_out():
    save("in.fits", draw(np.ones((200, 400))), sky((200, 400), "AIT", 1.2))
    tiled, _, said = both(tile=50)
    assert tiled.mask[:50, :50].all()
    assert sum("off the sky" in text for text in said) == 1


def test_tiles_of_very_different_depth_share_one_baseline():
    """Rates are per peak exposure, which differs from tile to tile."""
    exposure = np.geomspace(1, 300, 256) * np.ones((230, 1))
    save("in.fits", np.random.default_rng(1).poisson(TRUTH * exposure))
    tiled, whole, _ = both(exposure=save("exp.fits", exposure), subtract=0)
    assert np.median(np.abs(tiled.data / whole.data - 1)[:, :60]) < 0.01


def test_one_tile_is_the_plain_result_and_several_cannot_be_applied():
    counts = draw(TRUTH)
    save("in.fits", counts)
    tiled, whole, _ = both(tile=256)
    np.testing.assert_array_equal(tiled.data, whole.data)
    np.testing.assert_allclose(tiled.apply(counts).data, whole.data)
    smooth_mosaic(SMOOTHER, "in.fits", "out.fits", tile=128, overwrite=True)
    tiled = SmoothedImage.read("out.fits")
    with pytest.raises(ValueError, match="blended from tiles"):
        tiled[:50].apply(counts[:50])
    assert SMOOTHER.apply(counts, tiled.scale).data.sum() == pytest.approx(counts.sum())


@pytest.mark.parametrize("shape", [(300, 70), (1, 300, 70), (300, 1, 70)])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "f4"])
def test_a_part_is_read_as_the_whole_is(shape, kind, dtype):
    hdu = kind(np.random.default_rng(0).integers(99, size=shape).astype(dtype))
    if dtype == "i2":
        hdu.header.update(BLANK=7, BSCALE=0.5, BZERO=3)
    hdu.writeto("in.fits")
    part = slice(5, 290), slice(20, 61)
    whole = read_image("in.fits").data
    np.testing.assert_array_equal(read_planes("in.fits", window=part).data, whole[part])


def test_an_image_beyond_the_limit_of_pixels_is_measured_for_the_disk(monkeypatch):
    cards = {"SIMPLE": True, "BITPIX": 8, "NAXIS": 2}
    with Path("in.fits").open("wb") as file:
        fits.Header(cards | {"NAXIS1": 36_000, "NAXIS2": 36_000}).tofile(file)
        file.truncate(2880 + 36_000**2)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=9e9))
    with pytest.raises(ValueError, match=r"needs 38\.9 GB, but its disk has 9\.0 GB"):
        smooth_mosaic(SMOOTHER, "in.fits", "out.fits")
    assert [path.name for path in Path().iterdir()] == ["in.fits"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"smoother": AdaptiveSmoother()}, "needs scale_max"),
        ({"tile": 31}, "narrower than its margin"),
        ({"path": "in.fits.gz"}, "unpack it"),
        ({"exposure": "in.fits.gz"}, "unpack it"),
        ({"path": "cube.fits"}, "not a 2-D image"),
        ({"output": "out.fits.gz"}, "compress it afterwards"),
        ({"output": "cube.fits"}, "already exists"),
        ({"output": "zero.fits", "mask": "zero.fits", "overwrite": True}, "an input"),
        ({"exposure": "small.fits"}, "has shape"),
        ({"exposure": "moved.fits"}, "another WCS"),
        ({"exposure": np.ones(TRUTH.shape)}, "write it to a file"),
        ({"exposure": "zero.fits"}, "no usable pixel"),
        ({"exposure": 2, "weight": "in.fits"}, "cannot be given together"),
        ({"background": BoxBackground(32)}, "differ from tile to tile"),
        ({"exposures": 2}, "exposures"),
    ],
)
def test_what_cannot_go_by_tiles_is_refused(changes, cause):
    save("in.fits", draw(TRUTH))
    Path("in.fits.gz").write_bytes(gzip.compress(Path("in.fits").read_bytes(), 1))
    save("cube.fits", np.ones((3, 4, 5)))
    save("small.fits", TRUTH[1:])
    save("zero.fits", 0 * TRUTH)
    save("moved.fits", TRUTH, CRPIX1=3)
    before = set(Path().iterdir())
    usual = {"smoother": SMOOTHER, "path": "in.fits", "output": "out.fits", "tile": 200}
    with pytest.raises((ValueError, TypeError, FileExistsError), match=cause):
        smooth_mosaic(**usual | changes)
    assert set(Path().iterdir()) == before

"""``smooth`` and ``demo``."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import (
    AdaptiveSmoother,
    AnnulusBackground,
    SmoothedImage,
    datasets,
    field_of_view,
    read_image,
)


def smoothed(command, flags, source="in.fits"):
    command.ok("smooth", source, "out.fits --overwrite", flags)
    return SmoothedImage.read("out.fits")


def assert_same(result, expected):
    assert_allclose(result.data, expected.data, rtol=1e-9)
    for name in ("mask", "scale", "filled"):
        assert_array_equal(getattr(result, name), getattr(expected, name))
    assert_allclose(result.snr, expected.snr, atol=1e-5)


@pytest.mark.parametrize(
    ("flags", "options", "arguments"),
    [
        ("", {}, {}),
        ("--snr-min 2 --snr-max 5", {"snr_min": 2, "snr_max": 5}, {}),
        ("--kernel tophat --workers 1", {"kernel": "tophat"}, {}),
        ("--assembly sum --exact", {"assembly": "sum", "exact": True}, {}),
        (
            "--statistic poisson --two-sided",
            {"statistic": "poisson", "two_sided": True},
            {},
        ),
        ("--scale-min 1 --scale-max 4pix", {"scale_min": 1, "scale_max": 4}, {}),
        ("--scale-min 2arcsec --scale-max 0.1'", {"scale_min": 1, "scale_max": 3}, {}),
        (
            "--annulus-inner 2 --annulus-outer 5",
            {},
            {"background": AnnulusBackground(2, 5)},
        ),
        (
            "--background 2 --background-error 0.1",
            {},
            {"background": 2, "background_error": 0.1},
        ),
    ],
)
def test_flags_are_the_options(command, counts, flags, options, arguments):
    expected = AdaptiveSmoother(**options)(counts, **arguments)
    assert_same(smoothed(command, flags), expected)


def test_summary_and_history(command, counts, exposure, tmp_path):
    (line,) = command.ok(
        "smooth in.fits o.fits --snr-min 3.5 --exposure", tmp_path / "exp.fits"
    )
    assert re.fullmatch(
        rf"o.fits: 64x48 pixels, total {counts.sum():,} ct, "
        r"scale 0.188 to 5.75 pixels, [\d.]+% significant, 1.6% masked",
        line,
    )
    header = fits.getheader("o.fits")
    assert header["OBJECT"] == "Blob"
    assert list(header["HISTORY"])[1:] == [
        "asmooth-astro smooth in.fits --exposure exp.fits --snr-min 3.5"
    ]
    assert command.ok("smooth in.fits quiet.fits --quiet") == []
    assert "smoothed already" in command("smooth quiet.fits again.fits").err[0]


def test_masks_of_both_senses_and_regions_add_up(command, counts, exposure, save):
    y, x = np.indices(counts.shape)
    save("flags.fits", np.where(x == 3, 64, 0))
    save("more.fits", np.where(x == 5, np.nan, 0))
    save("good.fits", np.where(y == 7, 0, 1))
    Path("a.reg").write_text("image\ncircle(41,11,3.2)\n")
    Path("b.reg").write_text("image\ncircle(11,31,2.2)\n")
    Path("field.reg").write_text("image\nbox(32.5,21.5,64,42,0)\n")
    flags = (
        "--exposure exp.fits --mask flags.fits --mask more.fits --good-mask good.fits "
        "--include field.reg --exclude a.reg --exclude b.reg"
    )
    bad = (x == 3) | (x == 5) | (x == 50) | (y == 7) | (y > 41)
    bad |= (np.hypot(x - 40, y - 10) < 3.2) | (np.hypot(x - 10, y - 30) < 2.2)
    result = smoothed(command, flags)
    assert_same(result, AdaptiveSmoother()(counts, exposure=exposure, mask=bad))
    filled = smoothed(command, f"{flags} --fill")
    assert filled.filled[10, 40]
    assert_array_equal(filled.data[~bad], result.data[~bad])


def test_auto_fov_is_the_remedy_that_the_warning_names(command, save):
    y, x = np.indices((128, 128))
    image = np.random.default_rng(0).poisson(2 * (np.hypot(x - 64, y - 64) < 45))
    save("in.fits", image)
    assert "--auto-fov" in command.warning("smooth in.fits out.fits")
    expected = AdaptiveSmoother()(image, exposure=field_of_view(image))
    assert expected.mask[0, 0]
    assert_same(smoothed(command, "--auto-fov"), expected)


@pytest.mark.parametrize(
    ("flag", "power", "factor", "unit"),
    [
        ("--stddev", 1, 1, "Jy"),
        ("--stddev", 1, 1e3, "mJy"),
        ("--variance", 2, 1, "Jy"),
        ("--variance", 2, 1e6, "mJy2"),
        ("--inverse-variance", -2, 1, ""),
    ],
)
def test_uncertainty_maps(command, counts, save, flag, power, factor, unit):
    image, sigma = save("in.fits", counts - 2.5, BUNIT="Jy"), np.sqrt(counts + 1.0)
    save("noise.fits", factor * sigma**power, BUNIT=unit)
    data = CCDData(image, unit="Jy", uncertainty=StdDevUncertainty(sigma))
    assert_same(smoothed(command, f"{flag} noise.fits"), AdaptiveSmoother()(data))


def test_uncertainty_as_a_number_or_in_a_doubtful_unit(command, counts, save):
    image = save("in.fits", counts - 2.5, BUNIT="Jy")
    data = CCDData(image, unit="Jy", uncertainty=StdDevUncertainty(0 * image + 2))
    assert_same(smoothed(command, "--variance 4"), AdaptiveSmoother()(data))
    save("weight.fits", 0 * image + 1, BUNIT="Jy-2")
    assert "--variance is meant" in command.warning(
        "smooth in.fits a.fits --variance weight.fits"
    )


def test_a_number_that_is_also_a_file_is_refused(command, counts, exposure):
    shutil.copy("exp.fits", "4683")
    assert "./4683" in command.error("smooth in.fits out.fits --exposure 4683")
    assert_array_equal(smoothed(command, "--exposure ./4683").exposure.value, exposure)
    assert np.all(smoothed(command, "--exposure +4683").exposure == 4683)


@pytest.mark.parametrize("level", [0.05, 5])
def test_background_boxes_follow_a_slope_and_the_exposure(command, save, level):
    exposure = np.ones((256, 256))
    exposure[:, 100:112], exposure[:, :20] = 0.3, 0
    truth = level * np.linspace(1, 2, 256)[:, None] * save("exp.fits", exposure)
    image = np.random.default_rng(3).poisson(truth)
    image[60, 60] = 10**5
    save("in.fits", image)
    Path("star.reg").write_text("image\ncircle(61,61,3)\n")
    flags = "--exposure exp.fits --exclude star.reg --background-box 64"
    result = smoothed(command, flags)
    assert result.significant.mean() < 0.01
    # At a scale of one pixel, the background map is the estimate itself.
    estimate = smoothed(command, f"{flags} --scale-max 0.1").background
    for part in np.s_[:, 100:112], np.s_[:128, 130:], np.s_[128:, 130:]:
        assert estimate[part].mean() == pytest.approx(truth[part].mean(), rel=0.15)


def test_background_boxes_of_a_ccd_image_ignore_its_stars(command, save):
    image = np.random.default_rng(4).normal(-50, 3, (96, 96))
    image[::16, ::16] += 1e4
    save("in.fits", image, BUNIT="adu")
    result = smoothed(command, "--stddev 3 --background-box 32 --snr-min 4")
    assert_allclose(result.background, -50, atol=1)
    by_angle = smoothed(command, "--stddev 3 --background-box 64arcsec --snr-min 4")
    assert_same(by_angle, result)


def test_event_lists(command, events, save):
    inside = (events["energy"] >= 500) & (events["energy"] <= 2000)
    for size in ("4", "4arcsec"):
        result = smoothed(command, f"--bin-size {size} --energy 0.5:2", "evt.fits")
        assert result.shape == (32, 32)
        assert result.data.sum() == pytest.approx(inside.sum())
    save("map.fits", np.ones((48, 64)))
    on_grid = np.abs(events["y"] - 64.5) < 48
    for flag in ("--like", "--exposure", "--good-mask", "--background"):
        result = smoothed(command, f"{flag} map.fits", "evt.fits")
        assert result.shape == (48, 64)
        assert result.data.sum() == pytest.approx(on_grid.sum())


def test_rate(command, counts, exposure):
    result = smoothed(command, "--exposure exp.fits --rate rate.fits")
    rate, deep = read_image("rate.fits"), exposure > 15
    assert rate.unit == u.count / u.s
    assert rate.wcs.wcs.compare(result.wcs.wcs)
    assert_array_equal(rate.mask, ~deep)
    assert_allclose(rate.data[deep], result.data[deep] / exposure[deep])
    smoothed(command, "--exposure exp.fits --rate rate.fits --min-exposure 0")
    assert_array_equal(read_image("rate.fits").mask, exposure == 0)
    smoothed(command, "--exposure exp.fits --rate rate.fits --fill")
    assert np.all(fits.getdata("rate.fits")[:, 50] > 0)


def test_a_rate_over_an_exposure_of_no_unit_is_not_labelled_counts(command, counts):
    smoothed(command, "--exposure 100 --rate rate.fits")
    assert "BUNIT" not in fits.getheader("rate.fits")
    assert fits.getdata("rate.fits").sum() == pytest.approx(counts.sum() / 100)


def test_a_subtracted_background_leaves_the_true_rate(command, exposure, save):
    # Particles are not vignetted, and this model has structure of its own.
    particles = (exposure > 0) * (3.0 + (np.indices(exposure.shape)[0] > 20))
    save("bkg.fits", particles)
    save("in.fits", particles + 0.004 * exposure, BUNIT="count")
    flags = "--exposure exp.fits --background bkg.fits --rate rate.fits"
    smoothed(command, f"{flags} --subtract-background")
    assert_allclose(fits.getdata("rate.fits")[exposure > 15], 0.004, rtol=1e-6)


@pytest.mark.slow
def test_report(command, counts, exposure):
    smoothed(command, "--exposure exp.fits --report b.PDF")
    assert Path("b.PDF").read_bytes().startswith(b"%PDF")


def test_demo_never_replaces_a_file_unasked(command):
    (line,) = command.ok("demo")
    assert line.startswith("demo.fits, demo.png: ")
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")
    result, (counts, truth) = SmoothedImage.read("demo.fits"), datasets.simulate()
    assert result.wcs.has_celestial
    assert np.std(result.data - truth) < np.std(counts.data - truth) / 2


def test_demo_without_matplotlib_and_run_again(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    Path("demo.fits").write_text("mine")
    Path("demo-2.png").write_text("mine")
    assert '"plot" extra' in command.warning("demo")
    names = sorted(path.name for path in Path().iterdir())
    assert names == ["demo-2.png", "demo-3.fits", "demo.fits"]
    assert Path("demo.fits").read_text() == "mine"
    command.warning("demo --overwrite")
    assert Path("demo.fits").read_bytes() == Path("demo-3.fits").read_bytes()


OBSERVATIONS = {
    "xmm_merged": "image.fits --exposure exposure.fits --exclude sources.reg",
    "xmm_mos1": "events.fits --energy 0.5:2 --exposure exposure.fits",
    "rosat": "image.fits.gz --exposure exposure.fits.gz --exclude sources.reg "
    "--background background.fits.gz",
    "erosita": "image.fits.gz --exposure exposure.fits.gz --good-mask mask.fits.gz",
    "chandra_sgra": "image.fits.gz",
    "chandra_source": "image.fits --include region.fits[BKGREG] "
    "--include region.fits[SRCREG]",
    "decam": "image.fits.fz --inverse-variance weight.fits.fz --mask quality.fits.fz "
    "--snr-min 4",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OBSERVATIONS)
def test_real_observations_keep_their_counts(command, data_dir, monkeypatch, name):
    output = Path("out.fits").absolute()
    monkeypatch.chdir(data_dir / name)
    run = command("smooth", OBSERVATIONS[name], output)
    assert run.status == 0
    assert not run.err
    raw = fits.getdata(next(Path().glob("image.*"))).astype(float)
    image, bad = fits.getdata(output), fits.getdata(output, "MASK") == 1
    assert image.sum() == pytest.approx(raw[~bad].sum(), rel=1e-9)
    assert image.min() >= 0
    unseen = np.zeros(raw.shape, bool)
    for path in [*Path().glob("exposure.*"), *Path().glob("mask.*")]:
        unseen |= fits.getdata(path) < 1e-6 * fits.getdata(path).max()
    assert bad[unseen].all()
    assert bad[~unseen].any() == ("clude" in OBSERVATIONS[name])
    if shutil.which("fitsverify"):
        check = subprocess.run(["fitsverify", "-q", "-e", output], capture_output=True)
        assert check.returncode == 0, check.stdout

"""Several lists and maps, cubes, and binned images, through the command."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import block_reduce
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import SmoothedImage, read_events

FIXED = "--scale-min 2 --scale-max 2"


def smoothed(command, *words):
    command.ok("smooth", *words, "out.fits --overwrite", FIXED)
    return SmoothedImage.read("out.fits")


@pytest.mark.parametrize("size", ["4", "8arcsec"])
@pytest.mark.parametrize("has_wcs", [True, False])
def test_bin_size_bins_an_image_and_its_maps(command, counts, exposure, size, has_wcs):
    if not has_wcs:
        fits.writeto("exp.fits", exposure, overwrite=True)
    else:
        fits.delval("exp.fits", "BUNIT")
    maps = "--exposure exp.fits --background exp.fits"

    result = smoothed(command, f"in.fits --bin-size {size}", maps)
    assert result.data.sum() == pytest.approx(counts.sum())
    assert_allclose(result.exposure, block_reduce(exposure, 4, np.mean))
    assert result.background.mean() == pytest.approx(16 * exposure.mean(), rel=0.02)
    command.ok(f"apply in.fits out.fits again.fits --bin-size {size}")
    assert_allclose(fits.getdata("again.fits"), result.data)


def test_a_good_mask_loses_every_bin_with_a_bad_pixel(command, events, save):
    good = np.ones((48, 64), np.uint8)
    good[5, 9] = 0
    save("good.fits", good)
    result = smoothed(command, "evt.fits --good-mask good.fits --bin-size 8")
    assert np.argwhere(result.mask).tolist() == [[1, 2]]


@pytest.mark.parametrize("size", [1, 4, 10])
def test_events_are_binned_in_step_with_their_exposure(command, events, save, size):
    save("exp.fits", np.full((48, 64), 100.0))
    result = smoothed(command, f"evt.fits --exposure exp.fits --bin-size {size}")
    inside = read_events("evt.fits", like="exp.fits").data.sum()
    assert result.data.sum() == pytest.approx(inside)
    assert result.exposure.sum() * (size / 2) ** 2 == pytest.approx(100 * 48 * 64)


def test_two_pointings_make_a_mosaic(command, events, save):
    save("a.fits", np.full((64, 64), 10.0), CRPIX2=32.5)
    save("b.fits", np.full((64, 64), 30.0), CRPIX1=-7.5, CRPIX2=32.5)
    with fits.open("evt.fits") as hdulist:
        hdulist[1].data["x"] += 80
        hdulist.writeto("other.fits")
    result = smoothed(
        command, "evt.fits other.fits --exposure a.fits --exposure b.fits"
    )
    assert result.data.sum() == pytest.approx(2 * len(events))
    assert_array_equal(result.exposure[9], [10] * 40 + [40] * 24 + [30] * 40)
    command.ok("apply evt.fits other.fits out.fits again.fits")
    assert_allclose(fits.getdata("again.fits"), result.data)
    assert "never replaced" in command.error("smooth evt.fits other.fits --overwrite")


def test_rgb_joins_three_lists_only_if_told(command, events):
    pytest.importorskip("matplotlib")
    for name in "ab":
        Path(f"{name}.fits").write_bytes(Path("evt.fits").read_bytes())
    words = "rgb evt.fits a.fits b.fits c.png --energy 0:1 1:2 2:9 --bin-size 8", FIXED
    assert "--join" in command.warning(*words)
    soft = np.sum(events["energy"] <= 1000)
    assert fits.getdata("c_red.fits").sum() == pytest.approx(soft)
    command.ok(*words, "--join --overwrite")
    assert fits.getdata("c_red.fits").sum() == pytest.approx(3 * soft)


@pytest.mark.parametrize(
    "band", ["500eV:2keV", "0.5:2keV", "5e2ev:2", "5e-4MeV:2e-9TeV"]
)
def test_energy_takes_units(command, events, band):
    result = smoothed(command, f"evt.fits --bin-size 8 --energy {band}")
    energies = events["energy"]
    assert result.data.sum() == pytest.approx(
        np.sum((energies >= 500) & (energies <= 2e3))
    )


def test_a_band_typed_in_ev_is_explained(command, events):
    line = command.warning("smooth evt.fits out.fits --bin-size 8 --energy 500:2000")
    assert "500 to 2000 keV; its events have 0.3" in line


def test_each_flag_joins_a_cubes_planes_in_its_own_way(command):
    planes = np.random.default_rng(1).poisson(9, (3, 20, 20)).astype(np.int16) + 1
    flags = np.zeros(planes.shape, np.uint8)
    flags[0, 1, 1] = flags[1, 2, 2] = 1
    edges = [
        fits.Column(n, "E", "keV", array=np.arange(3) + i)
        for i, n in enumerate(["E_MIN", "E_MAX"])
    ]
    table = fits.BinTableHDU.from_columns(edges, name="EBOUNDS")
    cubes = {"in": planes, "exp": planes + 99, "bad": flags, "good": 1 - flags[:, ::-1]}
    for name, data in cubes.items():
        fits.HDUList([fits.PrimaryHDU(data), table]).writeto(f"{name}.fits")
    assert "--energy 0keV:3keV" in command.error("smooth in.fits out.fits")
    maps = "--exposure exp.fits --mask bad.fits --good-mask good.fits"
    result = smoothed(command, "in.fits --energy 1:3", maps)
    assert np.argwhere(result.mask).tolist() == [[2, 2], [17, 2]]
    assert result.data.sum() == pytest.approx(planes[1:, ~result.mask].sum())
    assert_allclose(result.exposure, planes[1:].mean(axis=0) + 99)
    fits.writeto("flat.fits", planes[1:].sum(axis=0))
    assert_allclose(smoothed(command, "flat.fits --energy 1:3", maps), result.data)


def test_auto_fov_trims_an_exposure_map(command, save):
    radius = np.hypot(*(np.indices((100, 100)) - 50))
    save("in.fits", np.random.default_rng(1).poisson(3.0 * (radius < 35)))
    exposure = save("exp.fits", 1000 - radius, BUNIT="s")
    result = smoothed(command, "in.fits --exposure exp.fits --auto-fov")
    assert result.mask[radius > 40].all()
    assert_allclose(result.exposure.to_value("s")[radius < 32], exposure[radius < 32])


@pytest.mark.parametrize("words", ["in.fits --bin-size 4", "evt.fits --bin-size 8"])
def test_counts_under_a_hole_in_the_exposure_stay_out(command, events, save, words):
    save("in.fits", np.ones((48, 64), int))
    exposure = np.ones((48, 64))
    exposure[14:19, 22:27] = 0
    save("exp.fits", exposure)
    line = command.warning("smooth", words, "out.fits --exposure exp.fits", FIXED)
    assert "pixels of zero exposure" in line
    mask = SmoothedImage.read("out.fits").mask
    assert_array_equal(mask, block_reduce(exposure == 0, 4, np.any))


def test_a_map_that_is_named_twice_counts_once_for_each_image(command, counts, save):
    save("one.fits", np.ones(counts.shape))
    save("copy.fits", counts[::-1])
    maps = "--exposure one.fits --exposure ./one.fits"
    assert_array_equal(smoothed(command, "in.fits copy.fits", maps).exposure, 2)
    said = command.warning("smooth in.fits out.fits --overwrite", maps, FIXED)
    assert "one.fits is named twice" in said
    assert_array_equal(SmoothedImage.read("out.fits").exposure, 1)


def test_a_fill_value_is_left_out_before_binning(command, save):
    frame = np.random.default_rng(0).normal(1000, 100, (64, 64))
    frame[9, 9] = -999
    save("frame.fits", frame)
    words = "smooth frame.fits out.fits --stddev 100 --bin-size 2"
    assert "fill value" in command.warning(words, FIXED)
    assert SmoothedImage.read("out.fits").mask[4, 4]

"""Slips that people make, which would otherwise give a wrong file without a word."""

import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import SmoothedImage


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("smooth in.fits o.PNG", "--plot draws a picture"),
        ("smooth in.fits o.fits --exposure 2 --rate r.pdf", "named like a picture"),
        ("apply in.fits exp.fits o.png", "named like a picture"),
        ("csmooth in.fits outfile=o.ps", "named like a picture"),
        ("smooth in.fits -", "standard output"),
        ("smooth in.fits !o.fits", "--overwrite"),
        ("csmooth in.fits outfile=!o.fits", "clobber=yes"),
        ("smooth in.fits o.fits[SCI]", "[SCI] is not supported"),
        ("smooth in.fits o.fits --exposure 1 --exposure exp.fits", "given twice"),
        ("smooth in.fits o.fits --plot a.png --plot a.pdf", "--plot is given twice"),
        ("batch in.fits --snr-min 3 exp.fits --snr-min=4", "--snr-min is given twice"),
        ("batch in.fits --output-dir . --min-exposure 0.1", "a rate column"),
        ("plot r.fits --steps s.png --raw in.fits", "--raw is not drawn"),
        ("plot r.fits[SCALE] s.png", "write r.fits"),
    ],
)
def test_is_refused(command, counts, exposure, words, cause):
    assert cause in command.error(words)


def test_a_negative_number_may_have_an_exponent(command, counts):
    command.ok("smooth in.fits o.fits --stddev 2 --background -2.5e-1")
    assert_allclose(SmoothedImage.read("o.fits").background, -0.25, rtol=1e-5)


def test_a_mask_of_the_wrong_sense(command, counts, save):
    good = np.ones(counts.shape, np.uint8)
    good[:, :16] = 0
    save("good.fits", good)
    share = np.count_nonzero(counts * good) / np.count_nonzero(counts)
    warning = command.warning("smooth in.fits a.fits --mask good.fits")
    assert f"{share:.0%}" in warning
    assert "--good-mask" in warning
    command.ok("smooth in.fits b.fits --good-mask good.fits")


def test_a_large_mask_over_no_data_is_not_doubted(command, counts, save):
    bad = np.ones(counts.shape, np.uint8)
    bad[:, :24] = 0
    save("bad.fits", bad)
    save("part.fits", counts * (1 - bad))
    command.ok("smooth part.fits a.fits --mask bad.fits")


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "smooth c.fits o.fits",
        "csmooth c.fits outfile=o.fits",
        "rgb in.fits in.fits c.fits o.png",
        "plot r.fits o.png --raw c.fits",
    ],
)
def test_a_smoothed_image_is_not_raw(command, counts, words):
    command.ok("csmooth in.fits outfile=c.fits")
    command.ok("smooth in.fits r.fits")
    assert any("c.fits is smoothed already" in line for line in command(words).err)


def test_a_result_file_as_sclmap_gives_its_scales(command, counts):
    command.ok("smooth in.fits r.fits --kernel tophat --assembly pedestal")
    words = "csmooth in.fits r.fits o.fits sclmode=user clob+"
    assert "conkerneltype=tophat" in command.warning(words)
    command.ok(words, "conkerneltype=tophat")
    assert_array_equal(fits.getdata("o_scl.fits"), fits.getdata("r.fits", "SCALE"))
    assert_allclose(fits.getdata("o.fits"), fits.getdata("r.fits"), rtol=1e-9)


@pytest.mark.parametrize(
    "words", ["apply in.fits c.fits o.fits", "csmooth in.fits c.fits o sclmode=user"]
)
def test_a_smoothed_image_is_not_a_scale_map(command, counts, words):
    command.ok("csmooth in.fits outfile=c.fits")
    assert "not its scale map" in command.warning(words)


def test_a_scale_map_before_the_image(command, counts):
    command.ok("csmooth in.fits outfile=c.fits")
    assert "swap them" in command.error("apply c_scl.fits in.fits o.fits")


def test_the_history_has_the_checksum_of_the_input(command, counts):
    command.ok("smooth in.fits o.fits")
    checksum = zlib.crc32(Path("in.fits").read_bytes())
    assert fits.getheader("o.fits")["HISTORY"][-2].endswith(f": {checksum:08x}")


@pytest.mark.slow
def test_a_batch_knows_its_inputs_by_more_than_their_names(command, counts, save):
    for folder in "abc":
        Path(folder).mkdir()
        shutil.copy("in.fits", folder)
    save("b/in.fits", counts[::-1])
    command.ok("smooth a/in.fits in_smoothed.fits")
    other = command("batch b/in.fits --output-dir .")
    assert other.status == 1
    assert "made from other files" in other.err[0]
    for same in ("c/in.fits", "deleted/in.fits"):
        assert "1 finished earlier" in command.ok(f"batch {same} --output-dir .")[-1]


@pytest.mark.slow
def test_rate_flags_serve_the_rows_that_have_a_rate(command, counts, exposure):
    Path("t.csv").write_text("image,output,rate\nin.fits,a,r.fits\nin.fits,b,\n")
    command.ok(
        "batch --table t.csv --processes 1 --exposure exp.fits --min-exposure .8"
    )
    assert_array_equal(np.isnan(fits.getdata("r.fits")), exposure < 800)
    assert_array_equal(fits.getdata("a"), fits.getdata("b"))


@pytest.mark.parametrize("flag", ["stddev", "variance", "exposure", "background"])
def test_a_map_whose_hdu_was_left_out(command, counts, flag):
    other = fits.ImageHDU(np.full(counts.shape, 2.0), name="MAP")
    fits.HDUList([fits.PrimaryHDU(counts + 1.0), other]).writeto("all.fits")
    words = f"smooth all.fits o.fits --overwrite --{flag} all.fits"
    assert f"--{flag} all.fits is the image itself" in command.warning(words)
    command.ok(f"{words}[MAP]")


def test_counts_may_be_their_own_variance(command, counts):
    command.ok("smooth in.fits o.fits --variance in.fits")
    assert fits.getdata("o.fits").sum() == pytest.approx(counts.sum())


def test_a_band_of_another_field_is_named(command, counts, save):
    save("far.fits", counts, ra=31.0)
    assert "WCS of far.fits" in command.error("rgb in.fits in.fits far.fits o.png")

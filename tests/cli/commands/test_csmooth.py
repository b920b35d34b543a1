"""``csmooth``: CIAO's spellings, files and recipes."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

from asmooth_astro import AdaptiveSmoother
from asmooth_astro._cli.ciao.csmooth_parameters import parse
from asmooth_astro._cli.console import UsageError

DEFAULTS = {
    "infile": None,
    "sclmap": None,
    "outfile": None,
    "outsigfile": ".",
    "outsclfile": ".",
    "conmeth": "fft",
    "conkerneltype": "gaussian",
    "sigmin": 4,
    "sigmax": 5,
    "sclmin": None,
    "sclmax": None,
    "sclmode": "compute",
    "stepzero": 0.01,
    "bkgmode": "local",
    "bkgmap": None,
    "bkgerr": None,
    "clobber": False,
    "verbose": 0,
    "mode": "ql",
}


def values(words):
    return {
        name: value for name, value in vars(parse(words)).items() if name != "given"
    }


def written():
    return sorted(path.name for path in Path().iterdir() if path.name != "in.fits")


def test_defaults_and_positional_order():
    assert values([]) == DEFAULTS
    texts = "a b c d e slide tophat 1 2 3 4 user 5 user f g yes 2 h"
    expected = [*"abcde", "slide", "tophat", 1, 2, 3, 4, "user", 5, "user", *"fg"]
    expected += [True, 2, "h"]
    assert values(texts.split()) == dict(zip(DEFAULTS, expected, strict=True))


@pytest.mark.parametrize(
    ("word", "changes"),
    [
        ("outsig=s", {"outsigfile": "s"}),
        ("outscl=a=b.fits", {"outsclfile": "a=b.fits"}),
        ("clob+", {"clobber": True}),
        ("cl-", {}),
        ("CLOBBER=Yes", {"clobber": True}),
        ("mode=h", {"mode": "h"}),
        ("conk=top", {"conkerneltype": "tophat"}),
        ("conkerneltype=gaus", {}),
        ("sigmin='3'", {"sigmin": 3}),
        ("sclmax=indef", {}),
        *((f"sclmap={text}", {}) for text in ("", "none", "NONE", ".", '""')),
        ("a.fits[sky=circle(1,2,3)]", {"infile": "a.fits[sky=circle(1,2,3)]"}),
    ],
)
def test_spellings(word, changes):
    assert values([word]) == DEFAULTS | changes


def test_three_files_with_the_image_in_each_primary_hdu(command, counts):
    assert command.ok("csmooth in.fits outfile=out.fits") == []
    expected = AdaptiveSmoother(4, 5, assembly="pedestal")(counts)
    images = {"out": expected.data, "out_sig": expected.snr, "out_scl": expected.scale}
    for stem, image in images.items():
        with fits.open(f"{stem}.fits") as hdus:
            (hdu,) = hdus
            assert_array_equal(hdu.data, image)
            assert hdu.header["OBJECT"] == "Blob"
            assert list(WCS(hdu.header).wcs.crval) == [30, -10]
    units = [fits.getheader(f"{stem}.fits").get("BUNIT") for stem in images]
    assert units[:2] == ["count", None]
    assert units[2].startswith("pix")
    assert "clobber=yes" in command.error("csmooth in.fits outfile=out.fits")
    assert len(command.ok("csmooth in.fits outfile=out.fits clob+ verbose=1")) == 1


@pytest.mark.parametrize(
    ("words", "names"),
    [
        ("outfile=a.img outsig=none", "a.img a_scl.img"),
        ("outfile=a.b.fits.gz outscl=", "a.b.fits.gz a.b_sig.fits.gz"),
        ("outfile=a outsig=s.fits", "a a_scl s.fits"),
        ("outfile=.", "in_asm.fits in_asm_scl.fits in_asm_sig.fits"),
        ("outfile=none outsig=NONE", "in_asm_scl.fits"),
    ],
)
def test_output_names(command, counts, words, names):
    command.ok("csmooth in.fits", words)
    assert written() == names.split()


@pytest.mark.parametrize(
    ("words", "names"),
    [
        ("in.fits outfile=d/.", "d/in_asm.fits d/in_asm_scl.fits d/in_asm_sig.fits"),
        ("a_b_c.img.gz[1:30,1:30] outfile=d/. outsig= outscl=", "d/a_b_asm.img"),
        ("in.fits outfile=o.fits outsig=d/. outscl=", "d/o_sig.fits"),
    ],
)
def test_outputs_named_within_a_folder(command, counts, words, names):
    fits.writeto("a_b_c.img.gz", counts)
    Path("d").mkdir()
    command.ok("csmooth", words)
    assert sorted(path.as_posix() for path in Path().glob("d/*")) == names.split()


def test_parameters_are_the_options(command, counts, save):
    level, error = save("b.fits", 0 * counts + 2.0), save("e.fits", 0 * counts + 0.1)
    command.ok(
        "csmooth in.fits none out.fits . . slide tophat 2 6 1 4 stepzero=0.5 mode=h",
        "bkgmode=user bkgmap=b.fits bkgerr=e.fits",
    )
    smoother = AdaptiveSmoother(
        2, 6, kernel="tophat", scale_min=1, scale_max=4, assembly="pedestal"
    )
    expected = smoother(counts, background=level, background_error=error)
    assert_array_equal(fits.getdata("out.fits"), expected.data)
    assert_array_equal(fits.getdata("out_sig.fits"), expected.snr)
    words = "csmooth in.fits out_scl.fits again.fits sclmode=user"
    assert "conkerneltype=tophat" in command.warning(words)


def test_one_fixed_scale(command, counts):
    command.ok("csmooth in.fits outfile=out.fits sclmin=2 sclmax=2")
    ratio = fits.getdata("out.fits") / gaussian_filter(counts.astype(float), 2)
    assert np.median(np.abs(ratio - 1)[12:-12, 12:-12]) < 0.005


def test_blank_pixels_stay_blank(command, counts, save):
    save("in.fits", np.where(counts > 100, np.nan, counts))
    command.ok("csmooth in.fits outfile=out.fits")
    assert_array_equal(np.isnan(fits.getdata("out.fits")), counts > 100)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sigmin=5", "taken as 6"),
        ("sigmin=3 sigmax=3", "taken as 4"),
        ("sclmap=missing.fits sclmode=compute", "sclmap=missing.fits"),
        ("bkgmap=missing.fits bkgmode=local", "bkgmap=missing.fits"),
    ],
)
def test_warnings(command, counts, words, cause):
    assert cause in command.warning("csmooth in.fits outfile=out.fits", words)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("outfile=a", "infile is missing"),
        ("in.fits out.fits", "outfile is missing"),
        ("in.fits outfile= outsig= outscl=", "nothing to write"),
        ("in.fits outfile=a expmap=e.fits", "expmap is not supported"),
        ("in.fits outfile=a sig=3", "sigmin or sigmax"),
        ("in.fits outfile=a outf=b", "outfile is given twice"),
        ("in.fits outfile = a", "no space"),
        ("in.fits outfile=a sigmin+", "not a yes or no"),
        ("in.fits outfile=a sigmin=x", "sigmin: 'x'"),
        ("in.fits outfile=a sigmin=0", "sigmin must be positive"),
        ("in.fits outfile=a sigmin=4 sigmax=3", "sigmax (3) must be above sigmin"),
        ("in.fits outfile=a sclmin=4 sclmax=3", "sclmin (4) is above sclmax"),
        ("in.fits outfile=a conk=box", "gaussian or tophat"),
        ("in.fits outfile=a verbose=6", "0 to 5"),
        ("in.fits outfile=a sclmode=user", "sclmap=FILE"),
        ("in.fits outfile=a sclmap=in.fits", "sclmode=user"),
        ("in.fits outfile=a bkgmode=user", "bkgmap=FILE"),
        ("in.fits outfile=a bkgerr=in.fits", "bkgmode=user"),
        ("in.fits[1][time=1:9] outfile=a", "[time=1:9]"),
        ("in.fits outfile=missing/.", "missing"),
        ("in.fits outfile=a.fits[opt=r4]", "[opt=r4]"),
        ("@list.txt outfile=a", "stack"),
        ("in.fits outfile=)dmcopy.outfile", "redirect"),
        ("flux.fits outfile=a", "asmooth-astro smooth"),
    ],
)
def test_refusals_name_the_parameter(command, counts, save, words, cause):
    save("flux.fits", counts, BUNIT="count/s")
    assert cause in command.error("csmooth", words)


def test_the_three_step_recipe(command, data_dir):
    counts, exposure = (
        data_dir / f"xmm_merged/{n}.fits" for n in ("image", "exposure")
    )
    first = "outfile=counts.fits outscl=scale.fits sclmap=. sigmin=3 sigmax=5 mode=h"
    assert "empty margin" in command.warning("csmooth", counts, first)
    second = "sclmap=scale.fits outfile=exposure.fits sclmode=user sigmin=0 sigmax=0"
    command.ok("csmooth", exposure, second)
    for name, source in ("counts.fits", counts), ("exposure.fits", exposure):
        total = fits.getdata(source).sum(dtype=float)
        assert fits.getdata(name).sum() == pytest.approx(total, rel=1e-9)
    assert_array_equal(fits.getdata("exposure_scl.fits"), fits.getdata("scale.fits"))

    seen = fits.getdata(exposure) > fits.getdata(exposure).max() / 10
    ours = fits.getdata("counts.fits")[seen]
    error = np.abs(
        ours / fits.getdata(counts.with_name("csmooth_image.fits"))[seen] - 1
    )
    assert np.median(error) <= 0.03
    assert np.percentile(error, 90) <= 0.08
    rate = ours / fits.getdata("exposure.fits")[seen]
    assert np.all(np.isfinite(rate) & (rate > 0))
    # Both steps smooth alike, so a sky of one rate would be divided out exactly.
    fits.writeto("flat.fits", 1e-5 * fits.getdata(exposure).astype(float))
    command.ok("csmooth flat.fits scale.fits sky.fits none none sclmode=user")
    flat = fits.getdata("sky.fits")[seen] / fits.getdata("exposure.fits")[seen]
    assert_allclose(flat, 1e-5, rtol=1e-6)
    if shutil.which("fitsverify"):
        check = subprocess.run(
            ["fitsverify", "-q", "-e", *written()], capture_output=True
        )
        assert check.returncode == 0, check.stdout


NAMES = st.sampled_from(list(DEFAULTS)).flatmap(
    lambda name: st.sampled_from([name, name, name[:2], name[:5], name.upper()])
)
VALUES = (
    "in.fits in.fits[1] out.fits none . INDEF yes user tophat compute local 0 1 2.5 7 "
    "-1 1e-9 1e30 1e999 nan ٣ ' [ ] )a @a a/ a.gz a.fz -"
)
TEXTS = st.sampled_from(["", *VALUES.split()])


def words_of(texts):
    return st.one_of(
        texts,
        st.tuples(NAMES, st.just("="), texts).map("".join),
        st.tuples(NAMES, st.sampled_from("+-")).map("".join),
    )


@settings(max_examples=300)
@given(st.lists(words_of(TEXTS | st.text()), max_size=6))
def test_any_words_give_parameters_or_our_error(words):
    try:
        found = values(words)
    except UsageError:
        return
    assert found.keys() == DEFAULTS.keys()
    assert np.isfinite([found[name] for name in ("sigmin", "sigmax", "stepzero")]).all()


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(words_of(TEXTS), max_size=3))
def test_any_command_gives_files_or_one_line(command, counts, words):
    before = Path("in.fits").read_bytes()
    run = command("csmooth in.fits outfile=out.fits", words)
    made = written()
    for name in made:
        Path(name).unlink()
    errors = [line for line in run.err if not line.startswith("asmooth-astro: warning")]
    assert (len(errors), bool(made)) == ((1, False) if run.status else (0, True))
    assert "unexpected" not in "".join(errors)
    assert Path("in.fits").read_bytes() == before

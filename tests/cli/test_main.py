"""What all subcommands share: their flags, their errors, and bad days."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import asmooth_astro
from asmooth_astro import SmoothedImage
from asmooth_astro._cli import build_parser

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

KERNEL = "--kernel --assembly --exact "
COVERAGE = "--exposure --exposure-unit --auto-fov --subtract --mask --good-mask "
COVERAGE += "--subtract-scale --where --weight "
NOISE = "--stddev --variance --inverse-variance "
RATE = "--subtract-background --min-exposure "
CONDUCT = "--overwrite --quiet "
FRAMING = "--center --size --scale-bar --redshift --regions --title --width "
FRAMING += "--mathtext "
FIGURE = (
    f"--image --contour-regions --quantity --limits --stretch --cmap --label {FRAMING}"
)
PRODUCTS = f"--rate --surface-brightness --error-map --plot --levels --over {FIGURE}"
SMOOTHING = (
    "--snr-min --snr-max --statistic --two-sided --scale-min --scale-max --workers "
    "--include --exclude --fill --background --background-error --background-box "
    "--annulus-inner --annulus-outer --energy --bin-size --like "
    f"{KERNEL}{COVERAGE}{NOISE}{CONDUCT}"
)
# Released arguments stay for good: this table may only grow.
PROMISED = {
    "demo": ("", CONDUCT),
    "smooth": (
        "IN OUT",
        f"{SMOOTHING}{RATE}{PRODUCTS}--report --tile --processes --scheduler "
        "--sources --diffuse",
    ),
    "apply": (
        "IN SCALE OUT",
        f"{KERNEL}{COVERAGE}{RATE}{CONDUCT}{PRODUCTS}--energy --bin-size --background",
    ),
    "rgb": (
        "IN PICTURE",
        f"{SMOOTHING}{FRAMING}--join --exposures --weights --labels --limits --stretch",
    ),
    "hardness": (
        "IN OUT",
        f"{SMOOTHING}{FIGURE.replace('--quantity', '')}"
        "--exposures --weights --levels --over",
    ),
    "plot": (
        "RESULT PICTURE",
        "--steps --contours --residual-variance --autocorrelation --report --raw "
        f"--energy --where --bin-size --over --levels --no-rate --min-exposure {FIGURE}"
        f"{NOISE}{CONDUCT}",
    ),
    "batch": ("IN", f"{SMOOTHING}{RATE}--table --output-dir --processes --scheduler"),
    "csmooth": ("PARAMETER", ""),
    "fetch": ("NAME", f"{CONDUCT}--output-dir"),
}


def test_the_arguments_are_those_promised():
    choices = build_parser().subcommands()
    assert list(choices) == list(PROMISED)
    for name, (positional, flags) in PROMISED.items():
        actions = choices[name]._actions
        assert [
            a.metavar for a in actions if not a.option_strings
        ] == positional.split()
        found = [flag for action in actions for flag in action.option_strings]
        assert sorted(found) == sorted(["-h", "--help", *flags.split()])


@pytest.mark.parametrize("name", PROMISED)
def test_help_opens_with_a_short_usage_and_an_example(command, name):
    lines = command.ok(name, "--help")
    assert lines[0].startswith(f"usage: asmooth-astro {name}")
    assert (len(lines[0]) < 80, lines[1]) == (True, "")
    example = next(line for line in lines[:10] if line.startswith("  asmooth-astro"))
    assert build_parser().parse_args(example.split()[1:]).command == name


@pytest.mark.parametrize("name", PROMISED)
def test_help_tells_apart_the_flags_that_sound_alike(name):
    parser = build_parser().subcommands()[name]
    texts = [group.description or "" for group in parser._action_groups]
    texts += [" ".join([*a.option_strings, a.help]) for a in parser._actions]
    named = [set(re.findall(r"--[a-z-]+", text)) for text in texts]
    for pair in {"--plot", "--image"}, {"--subtract", "--background"}:
        if pair <= parser._option_string_actions.keys():
            assert any(pair <= flags for flags in named)


@pytest.mark.slow
def test_version_and_entry_points(command):
    assert command.ok("--version") == [asmooth_astro.__version__]
    (script,) = entry_points(group="console_scripts", name="asmooth-astro")
    call = f"import {script.module} as module; exit(module.{script.attr}())"
    said = subprocess.check_output([sys.executable, "-c", call, "--version"], text=True)
    assert said.split() == [asmooth_astro.__version__]
    run = subprocess.run([sys.executable, "-m", "asmooth_astro"], capture_output=True)
    assert (run.returncode, len(run.stderr.splitlines())) == (2, 1)


def test_smoothing_loads_no_heavy_package(spawn, counts):
    heavy = "matplotlib", "photutils", "regions", "dask", "distributed"
    setup = (
        "import atexit\n"
        f"atexit.register(lambda: print([m for m in {heavy} if m in sys.modules]))"
    )
    process = spawn("smooth in.fits out.fits --quiet", setup)
    assert process.communicate() == ("[]\n", "")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "required: COMMAND"),
        ("smoth in.fits out.fits", "invalid choice"),
        ("smooth in.fits", "required: OUT"),
        ("smooth in.fits out.fits --sigma 3", "--sigma"),
        ("smooth in.fits out.fits --over", "--over"),
        ("smooth in.fits out.fits --kernel box", "box"),
        ("smooth in.fits out.fits --snr-min nan", "finite number"),
        ("smooth in.fits out.fits --snr-min 4 --snr-max 4", "must be above"),
        ("smooth in.fits out.fits --scale-max 2kg", "nor an angle"),
        ("smooth in.fits out.fits --scale-min 3 --scale-max 2", "swap"),
        ("smooth in.fits out.fits --workers 0", "at least 1"),
        ("smooth in.fits out.fits --two-sided", "--statistic poisson"),
        ("smooth in.fits out.fits --energy 2:0.5", "LOW:HIGH"),
        ("smooth in.fits out.fits --energy 0.5:2", "for event lists"),
        ("smooth in.fits out.fits --exposure=", "empty"),
        ("smooth in.fits out.fits --energy 1:10TeV", "1TeV:10TeV"),
        ("smooth in.fits out.fits --energy 1chan:2keV", "LOW:HIGH"),
        ("smooth in.fits out.fits --like in.fits", "never resampled"),
        ("smooth in.fits out.fits --bin-size 2.5", "joined whole"),
        ("smooth in.fits out.fits --bin-size 99", "smaller"),
        ("smooth in.fits out.fits --where FLAG=0", "is for event lists"),
        ("smooth in.fits out.fits --where FLAG>=0", "not a condition such as"),
        ("smooth in.fits out.fits --where A=0 a=1", "two conditions on a"),
        ("smooth in.fits out.fits --subtract-scale 2", "needs --subtract"),
        ("smooth in.fits out.fits --subtract 1 --subtract-scale 2 3", "one for each"),
        ("smooth in.fits out.fits --stddev 1 --variance 1", "only one"),
        ("smooth in.fits out.fits --background 1 --annulus-outer 5", "only one"),
        ("smooth in.fits out.fits --background-error 1", "needs --background"),
        ("smooth in.fits out.fits --background-box 1", "image itself"),
        ("smooth in.fits out.fits --rate r.fits", "needs --exposure"),
        ("smooth in.fits out.fits --min-exposure 0.1", "needs --rate"),
        ("smooth in.fits out.fits --exposure=-1", "negative"),
        ("smooth in.fits out.fits --good-mask zero.fits", "no usable pixel"),
        ("smooth in.fits out.fits --mask small.fits", "--mask small.fits has shape"),
        ("smooth in.fits out.fits --exposure small.fits", "has shape"),
        ("smooth in.fits out.fits --exposure moved.fits", "WCS"),
        ("smooth in.fits out.fits --good-mask moved.fits", "WCS"),
        ("smooth in.fits out.fits --variance moved.fits", "WCS"),
        ("smooth in.fits out.fits --exclude missing.reg", "missing.reg"),
        ("smooth missing.fits out.fits", "missing.fits does not exist"),
        ("smooth cube.fits out.fits", "no 2-D image"),
        ("smooth cut.fits out.fits", "truncated"),
        ("smooth text.fits out.fits", "not a FITS file"),
        ("smooth flux.fits out.fits", "--stddev"),
    ],
)
def test_bad_input_is_one_line_and_leaves_no_file(command, counts, save, words, cause):
    save("zero.fits", 0 * counts)
    fits.writeto("small.fits", counts[:9])
    save("moved.fits", counts, ra=31.0)
    save("cube.fits", np.ones((3, 4, 5)))
    save("flux.fits", counts, BUNIT="MJy/sr")
    Path("cut.fits").write_bytes(Path("in.fits").read_bytes()[:5000])
    Path("text.fits").write_text("hello\n")
    assert cause in command.error(words)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("smooth bad.fits old.fits", "old.fits already exists"),
        ("smooth bad.fits out.fits --plot old.png", "old.png already exists"),
        ("smooth bad.fits no/out.fits", "does not exist"),
        ("smooth bad.fits out.fits --report no/page.pdf", "does not exist"),
        ("smooth bad.fits out.fits --plot out.fits.txt", "picture format"),
        ("smooth bad.fits out.fits.fz", "output out.fits.fz"),
        ("smooth bad.fits o.fits --exposure 1 --rate r.zip", "output r.zip"),
        ("smooth bad.fits .", "folder"),
        ("smooth bad.fits[0] ./bad.fits --overwrite", "also an input"),
        ("smooth bad.fits old.fits --exclude old.fits --overwrite", "also an input"),
        ("smooth bad.fits a.fits --exposure 1 --rate a.fits", "two outputs"),
        ("apply bad.fits old.fits old.fits --overwrite", "also an input"),
        ("rgb bad.fits bad.fits old_red.fits old.png --overwrite", "also an input"),
        ("rgb bad.fits bad.fits bad.fits old.pdf", "old_red.fits already exists"),
        ("plot bad.fits new.png --steps old.png", "already exists"),
        ("csmooth bad.fits outfile=bad.fits clobber=yes", "also an input"),
        ("csmooth bad.fits outfile=o.fits outsig=s.fits.fz", "output s.fits.fz"),
        ("batch bad.fits --output-dir no", "does not exist"),
    ],
)
def test_outputs_are_checked_before_any_input_is_read(command, words, cause):
    for name in ("bad.fits", "old.fits", "old.png", "old_red.fits"):
        Path(name).write_text("mine")
    assert cause in command.error(words)


@pytest.mark.slow
@posix
@pytest.mark.parametrize(
    "stem", ["é 星 $x^_{$ 'a' \"b\" %s", "two\nlines\x1b[31m", "n" * 240, "a[1]", "-x"]
)
def test_odd_file_names(command, counts, save, stem):
    save(f"{stem}.fits", counts, OBJECT=r"$\frac{a_$ " * 20)
    plot = [f"--plot={stem}.png"] if "$" in stem else []
    (line,) = command.ok("smooth", [*plot, "--", f"{stem}.fits", f"{stem}.out"])
    assert line.isprintable()
    assert SmoothedImage.read(f"{stem}.out").data.sum() == pytest.approx(counts.sum())
    with fits.open(Path(f"{stem}.out")) as hdus:
        hdus.verify("exception")
    assert "exists" in command.error("smooth", ["--", f"{stem}.fits", f"{stem}.out"])


@pytest.mark.slow
@linux
def test_names_that_the_terminal_cannot_encode(spawn, counts):
    name = os.fsdecode(b"\xff" + "é.fits".encode())
    os.link("in.fits", name)
    process = spawn(
        f"smooth {name} {name}2", env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    assert out.startswith(r"\udcff\xe9.fits2: ")


def test_a_name_too_long_for_the_disk(command, counts):
    assert "n" * 300 in command.error("smooth in.fits", "n" * 300)
    assert "n" * 300 in command.error("smooth", "n" * 300, "out.fits")


@pytest.mark.parametrize(
    ("words", "package", "extra"),
    [
        ("smooth missing.fits out.fits --plot a.png", "matplotlib", "plot"),
        ("apply missing.fits missing.fits out.fits --plot a.png", "matplotlib", "plot"),
        ("rgb a.fits b.fits c.fits a.png", "matplotlib", "plot"),
        ("plot missing.fits a.png", "matplotlib", "plot"),
        ("batch missing.fits --output-dir .", "distributed", "dask"),
    ],
)
def test_a_missing_extra_is_named_first(command, monkeypatch, words, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    assert f'install the "{extra}" extra' in command.error(words)


@pytest.mark.slow
@posix
def test_a_full_disk_leaves_every_earlier_output_whole(spawn, counts, contents):
    for name in ("out.fits", "out.png"):
        Path(name).write_text("earlier")
    before = contents()
    # The result fits under the limit, and the picture after it does not.
    setup = (
        "import resource, matplotlib.pyplot\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (120_000, 120_000))"
    )
    process = spawn("smooth in.fits out.fits --plot out.png --overwrite", setup)
    (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 1
    assert "cannot write out.fits, out.png: File too large" in line
    assert contents() == before


@pytest.mark.slow
@linux
@pytest.mark.parametrize(
    ("side", "cause"), [(5000, "out of memory"), (10**6, "above the limit")]
)
def test_large_images_under_a_memory_cap(spawn, side, cause):
    header = fits.PrimaryHDU(np.ones((1, 1), np.uint8)).header
    header["NAXIS1"] = header["NAXIS2"] = side
    Path("big.fits").write_bytes(header.tostring().encode() + b"\1" * 2880 * 8681)
    setup = (
        "import resource\n"
        "pages = int(open('/proc/self/statm').read().split()[0])\n"
        "cap = pages * resource.getpagesize() + 150 * 2**20\n"
        "resource.setrlimit(resource.RLIMIT_AS, (cap, cap))"
    )
    process = spawn("smooth big.fits out.fits", setup)
    (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 1
    assert cause in line
    assert [path.name for path in Path().iterdir()] == ["big.fits"]


@pytest.mark.slow
@posix
@pytest.mark.parametrize(
    ("name", "status", "lines"),
    [
        ("SIGINT", 130, ["asmooth-astro: error: interrupted"]),
        ("SIGTERM", 143, ["asmooth-astro: error: terminated"]),
        ("SIGHUP", 129, ["asmooth-astro: error: terminated"]),
        ("SIGKILL", -9, []),
    ],
)
def test_a_signal_while_writing_loses_nothing(spawn, counts, name, status, lines):
    Path("out.fits").write_text("earlier")
    # The signal comes once the result's draft is whole, as the rate's is opened.
    setup = (
        "import signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def hook(event, args):\n"
        "    if event == 'open' and str(args[0]).endswith('.rate'):\n"
        f"        signal.raise_signal({int(getattr(signal, name))})\n"
        "sys.addaudithook(hook)"
    )
    process = spawn(
        "smooth in.fits out.fits --exposure 1 --rate a.rate --overwrite", setup
    )
    assert process.communicate()[1].splitlines() == lines
    assert process.returncode == status
    assert Path("out.fits").read_text() == "earlier"
    left = {path.name for path in Path().iterdir()} - {"in.fits", "out.fits"}
    assert not left or (name == "SIGKILL" and all(n.startswith(".part") for n in left))


@pytest.mark.slow
@posix
@pytest.mark.parametrize(
    "words",
    [
        "smooth in.fits out.fits --report a.png --error-map e.fits",
        "rgb in.fits in.fits in.fits a.png",
    ],
)
def test_one_progress_bar_covers_the_drawing_too(spawn, counts, words):
    tell = (
        "from matplotlib.figure import Figure; save = Figure.savefig\n"
        "Figure.savefig = lambda *a, **k: (sys.stderr.write('<saving>'), save(*a, **k))"
    )
    ours, theirs = os.openpty()
    process = spawn(words, tell, stderr=theirs)
    os.close(theirs)
    shown = b""
    with os.fdopen(ours, "rb", 0) as terminal, suppress(OSError):  # Linux's end of file
        while block := terminal.read(65536):
            shown += block
    assert len(process.communicate()[0].splitlines()) == 1
    before, after = (
        [float(share) for share in re.findall(rb"([\d.]+)%", part)]
        for part in shown.split(b"<saving>", 1)
    )
    assert before + after == sorted(before + after)
    assert 0 < before[-1] < 90
    assert after[-1] == 100


@pytest.mark.slow
@posix
def test_a_closed_pipe_does_not_fail_the_run(spawn, counts):
    process = spawn("smooth in.fits out.fits")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)

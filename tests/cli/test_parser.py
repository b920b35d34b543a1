"""Wildcards, and several files after one flag."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from asmooth_astro import SmoothedImage
from asmooth_astro._cli import build_parser


def parse(line):
    name, *words = line.split()
    return SimpleNamespace(**build_parser().subcommands()[name].parse(words))


@pytest.fixture
def tiles(command):
    for name in "t/b.fits", "t/a.fits", "t/.hidden.fits", "t/a.reg", "u[1]/c.fits":
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()


@pytest.mark.parametrize(
    ("word", "files"),
    [
        ("t/*.fits", "t/a.fits t/b.fits"),
        ("t/?.fits[SCI,2]", "t/a.fits[SCI,2] t/b.fits[SCI,2]"),
        ("t/[b-z].fits", "t/b.fits"),
        ("u[1]/*.fits", "u[1]/c.fits"),
        ("u[1]/c.fits", "u[1]/c.fits"),
        ("t/*.img", "t/*.img"),
    ],
)
def test_a_wildcard_is_expanded_as_a_shell_would(tiles, word, files):
    expected = list(map(Path, files.split()))
    assert list(map(Path, parse(f"batch {word}").files)) == expected
    assert list(map(Path, parse(f"smooth a b --mask {word}").mask)) == expected


def test_only_inputs_are_expanded(tiles):
    args = parse("smooth t/a*.fits t/b* --title t/* --like t/b*")
    assert (args.output, args.title, Path(args.like)) == (
        "t/b*",
        "t/*",
        Path("t/b.fits"),
    )


def test_one_file_cannot_be_several(command, tiles):
    assert "t/*.fits matches 2 files" in command.error("plot t/*.fits a.png")


def test_maps_after_one_flag_are_added_and_never_replaced(command, counts, exposure):
    shutil.copy("exp.fits", "exp2.fits")
    for _ in "first run", "the output exists":
        command.ok("smooth in.fits out.fits --exposure exp.fits exp2.fits --overwrite")
        assert SmoothedImage.read("out.fits").exposure.value == pytest.approx(
            2 * exposure
        )
    assert Path("exp2.fits").read_bytes() == Path("exp.fits").read_bytes()
    line = "smooth in.fits exp2.fits --exposure exp.fits in.fits --overwrite"
    assert "either exp2.fits or in.fits" in command.error(line)


@pytest.mark.parametrize(
    ("line", "inputs", "output"),
    [
        ("smooth --exposure exp.fits in.fits new.fits", 1, "new.fits"),
        ("smooth in.fits --exposure exp.fits new.fits", 1, "new.fits"),
        ("smooth in.fits in.fits --exposure exp.fits new.fits", 2, "new.fits"),
        ("smooth evt.fits evt.fits --exposure exp.fits in.fits", 2, "in.fits"),
        ("smooth evt.fits --exposure exp.fits evt.fits --fill new.fits", 2, "new.fits"),
        ("apply evt.fits evt.fits in.fits --exposure exp.fits new.fits", 2, "new.fits"),
    ],
)
def test_names_may_follow_a_flag(counts, exposure, events, line, inputs, output):
    args = parse(line)
    assert (len(args.input), args.output) == (inputs, output)
    assert args.exposure == ["exp.fits"]

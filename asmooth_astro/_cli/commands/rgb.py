"""Smooth three bands with the scales of their sum, and draw them in colour.

Example:

  asmooth-astro rgb soft.fits medium.fits hard.fits sky.png

Give the red, green and blue images, or three --energy bands of a cube or of event
lists. Lists are joined, but exactly three give a colour each unless --join is set.
A PICTURE named sky.png comes with sky_red.fits, sky_green.fits and sky_blue.fits.
"""

from argparse import ArgumentParser, Namespace
from pathlib import PurePath
from typing import Any

from ..._bands import smooth_together
from ..._errors import warn
from ..._events.table import is_event_file
from ..._io.progress_bar import progress_bar, stage
from ..._products.summary import summary
from .. import figure, history, options, outputs
from ..argtypes import listed, output_file
from ..bands import band_arguments, flags_of_bands, read_bands
from ..console import UsageError, say
from ..input_flags import InputFlags
from ..output_names import plain_stem

_COLOURS = ("red", "green", "blue")


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add("input", **options.INPUTS, help="the bands, red first")
    add("picture", type=output_file, metavar="PICTURE", help="picture to write")
    add("--join", **options.SWITCH, help="take every band from all three event lists")
    options.add_smoothing(parser, bands=len(_COLOURS))
    options.add_conduct(parser.add_argument_group("output").add_argument)
    figure.add_colour(parser)


def run(args: Namespace) -> None:
    """Run the subcommand."""
    flags = flags_of_bands(args, len(_COLOURS))
    _check_flags(args)
    stem = PurePath(args.picture).with_suffix("")
    names = [f"{stem}_{colour}.fits" for colour in _COLOURS]
    outputs.check_files(args, *names)

    with progress_bar(not args.quiet):
        with stage(0, 0.2):
            bands = _read_bands(args, flags)
            figure.check_against(args, bands[0])
        with stage(0.2, 0.5):
            shared, results = smooth_together(
                options.make_smoother(args), bands, **band_arguments(args, flags, bands)
            )
        writers: dict[str, outputs.Writer] = {
            name: result.write for name, result in zip(names, results, strict=True)
        }
        stems = [plain_stem(file) for file in args.input]
        writers[args.picture] = figure.colour_writer(
            args, results, stems if len(set(stems)) == len(_COLOURS) else ()
        )
        with stage(0.5, 1):
            outputs.write_all(writers, args.overwrite)
    if not args.quiet:
        say(f"{', '.join(writers)}: {summary(shared)}")


def _check_flags(args: Namespace) -> None:
    options.require(args, "join", "energy")
    if len(args.input) != 3 and not args.energy:
        raise UsageError(
            "give three images and the picture's name, or event lists or a cube, the "
            "picture's name and three bands, as in --energy 0.5:1.2 1.2:2 2:7"
        )
    outputs.check_pictures(args.picture)
    figure.check_flags(args)


def _read_bands(args: Namespace, flags: list[InputFlags]) -> list[Any]:
    is_joined = args.join or len(args.input) != len(_COLOURS)
    differ = len(set(args.input)) > 1
    if args.energy and differ and not is_joined and is_event_file(args.input[0]):
        warn(
            "each of the three files gives one colour; if they are the cameras of one "
            "observation, add --join"
        )
    if not is_joined and len(listed(args.exposure)) == len(_COLOURS):
        warn(
            "the three maps of --exposure are added up, and serve every band; to give "
            "each band its own, write --exposures RED GREEN BLUE"
        )
    bands = read_bands(args, flags, is_joined)
    for band, colour in zip(bands, _COLOURS, strict=True):
        history.record(band.header, f"{history.command_line(args)} ({colour})")
    return bands

"""Map the hardness ratio of two bands, with its error.

Example:

  asmooth-astro hardness events.fits out.fits --energy 0.5:2 2:7 --image out.png

Give the soft image and the hard one, or two --energy bands of a cube or of event
lists, which are then joined. OUT holds (H - S) / (H + S) of the net rates, and its
1-sigma error is in the extension UNCERT.
"""

from argparse import ArgumentParser, Namespace

from ..._events.table import is_event_file
from ..._hardness import hardness_ratio
from ..._io.images import is_cube_file
from ..._io.progress_bar import progress_bar, stage
from ..._products.summary import summary
from .. import figure, history, options, outputs
from ..argtypes import fits_output, listed
from ..bands import band_arguments, flags_of_bands, read_bands
from ..console import UsageError, say


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add("input", **options.INPUTS, help="the bands, soft first")
    add("output", type=fits_output, metavar="OUT", help="result file to write")
    options.add_smoothing(parser, bands=2)
    options.add_conduct(parser.add_argument_group("output").add_argument)
    figure.add_image(parser, is_hardness=True)


def run(args: Namespace) -> None:
    """Run the subcommand."""
    flags = flags_of_bands(args, 2)
    figure.check_flags(args)
    outputs.check_files(args)
    with progress_bar(not args.quiet):
        with stage(0, 0.1):
            bands = read_bands(args, flags, _is_joined(args))
            over = figure.read_over(args)
            history.record(bands[0].header, history.command_line(args))
            figure.check_against(args, bands[0], over)
            arguments = band_arguments(args, flags, bands)
        with stage(0.1, 0.9):
            ratio = hardness_ratio(options.make_smoother(args), *bands, **arguments)
        with stage(0.9, 1):
            files = {args.output: ratio.write} | figure.writers(args, ratio, over)
            outputs.write_all(files, args.overwrite)
    if not args.quiet:
        say(f"{args.output}: {summary(ratio)}")


def _is_joined(args: Namespace) -> bool:
    """Say whether both bands come from all the files; refuse what is neither way."""
    first = args.input[0]
    if args.energy and (is_event_file(first) or is_cube_file(first)):
        soft, hard = args.energy
        if soft.unit.is_equivalent(hard.unit) and soft[0] >= hard[0]:
            raise UsageError("--energy takes the soft band first; swap the two bands")
        return True
    if len(args.input) != 2:
        raise UsageError(
            "give the soft image, the hard one and the output; or event lists or a "
            "cube, the output and two bands, as in --energy 0.5:2 2:7"
        )
    if len(listed(args.exposure)) == 2:
        raise UsageError(
            "the two maps of --exposure would be added up and serve both bands; to "
            "give each band its own, write --exposures SOFT HARD, once for each camera"
        )
    return False

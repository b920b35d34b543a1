"""Smooth an image, a band of a cube, or event lists.

Example:

  asmooth-astro smooth image.fits out.fits --exposure exposure.fits --image out.png

OUT holds the smoothed image, then its scale, S/N and background maps.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable

from ..._io.progress_bar import progress_bar, stage
from ..._products.summary import summary
from .. import figure, history, options, outputs, products
from ..argtypes import fits_output
from ..console import say
from ..input_flags import InputFlags
from ..read_images import call_arguments, read_raw


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    options.add_input(add)
    add("output", type=fits_output, metavar="OUT", help="result file to write")
    options.add_smoothing(parser)
    add = parser.add_argument_group("output").add_argument
    options.add_products(add)
    add("--report", **options.OUTPUT, help="draw a page that also tests the residual")
    options.add_conduct(add)
    figure.add_image(parser)


def run(args: Namespace) -> None:
    """Run the subcommand."""
    check_flags(args)
    outputs.check_files(args)
    line = smooth_file(args)
    if not args.quiet:
        say(f"{args.output}: {line}")


def check_flags(args: Namespace) -> None:
    """Refuse what can be refused without touching a file."""
    options.check_combinations(args)
    options.require(args, "rate", "exposure")
    options.make_smoother(args)
    products.check_flags(args)


def smooth_file(args: Namespace, confirm: Callable[[], None] | None = None) -> str:
    """Read, smooth and write, unless ``confirm`` raises, and return the summary."""
    split = products.start_of_writing(args)
    with progress_bar(not args.quiet):
        with stage(0, 0.2 * split):
            image = read_raw(args.input, InputFlags.of(args))
            over = figure.read_over(args)
            history.record(image.header, history.checksum_line(args))
            history.record(image.header, history.command_line(args))
            arguments = call_arguments(args, image)
            products.check_against(args, image, arguments["exposure"], over)
        with stage(0.2 * split, split):
            result = options.make_smoother(args)(image, **arguments)
        with stage(split, 1):
            files = products.writers(args, result, image, arguments["background"], over)
            outputs.write_all(files, args.overwrite, confirm)
    return summary(result)

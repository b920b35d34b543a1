"""Smooth an image, a band of a cube, or event lists.

Example:

  asmooth-astro smooth image.fits out.fits --exposure exposure.fits --image out.png

OUT holds the smoothed image, then its scale, S/N and background maps.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import suppress

from ..._errors import InputError
from ..._io.images import mosaic_shape
from ..._io.progress_bar import progress_bar, stage
from ..._products.summary import summary
from .. import figure, history, mosaic, options, outputs, products
from ..argtypes import InputFile, fits_output
from ..console import say
from ..input_flags import InputFlags
from ..memory import check_memory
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
    add = parser.add_argument_group("an image that is larger than memory").add_argument
    add(
        "--tile",
        **options.COUNT,
        help="smooth it on Dask in tiles of N pixels a side, such as 4096; this needs "
        "--scale-max",
    )
    options.add_cluster(add)
    figure.add_image(parser)


def run(args: Namespace) -> None:
    """Run the subcommand."""
    mosaic.check_flags(args)
    check_flags(args)
    outputs.check_files(args)
    line = smooth_file(args) if args.tile is None else mosaic.smooth_in_tiles(args)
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
    name = args.input[0]
    has_exposure = bool(options.files_of(args, InputFile, "exposure", "weight"))
    split = products.start_of_writing(args)
    with progress_bar(not args.quiet):
        with stage(0, 0.2 * split):
            if args.bin_size is None:
                check_memory(_stored_shape(name), name, has_exposure)
            image = read_raw(args.input, InputFlags.of(args))
            check_memory(image.shape, name, has_exposure)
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


def _stored_shape(path: str) -> tuple[int, ...]:
    """Return an image's shape if its header tells that at once, or else none."""
    with suppress(InputError):  # reading it will tell
        return mosaic_shape(path) or ()
    return ()

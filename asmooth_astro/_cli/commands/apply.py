"""Smooth an image with scales that are already known.

Example:

  asmooth-astro apply soft.fits smooth.fits soft_smooth.fits

If SCALE is a result file, IN is smoothed just as that was, with its mask and, unless
you give another, its exposure or weight. Otherwise SCALE is any map of scales in
pixels, such as csmooth's, and the image is not polished.
"""

from argparse import ArgumentParser, Namespace
from typing import Any

from astropy import units as u

from ..._engine.assemblies import ASSEMBLIES
from ..._errors import InputError, warn
from ..._inputs.maps import Inputs
from ..._io.images import is_cube_file
from ..._io.progress_bar import progress_bar, stage
from ..._products.summary import summary
from ..._result import SmoothedImage
from ..._types import ImageLike
from .. import figure, history, options, outputs, products
from ..argtypes import fits_output, input_file
from ..console import UsageError, say
from ..input_flags import InputFlags
from ..read_images import is_result, read_data, read_exposure, read_scales
from ..read_maps import flag_map

# For each option, the keyword under which a map of ours says how it was used.
_ASSEMBLY_CARDS = {"kernel": "ASMKERN", "assembly": "ASMASSEM"}


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    options.add_input(add)
    add("scale", type=input_file, metavar="SCALE", help="result file or scale map")
    add("output", type=fits_output, metavar="OUT", help="result file to write")
    add = parser.add_argument_group("smoothing").add_argument
    options.add_kernel(add, "multiscale")
    options.add_coverage(parser.add_argument_group("pixels to use").add_argument)
    options.add_subtract(parser.add_argument_group("background").add_argument)
    options.add_energy(parser.add_argument_group("band and pixels").add_argument)
    add = parser.add_argument_group("output").add_argument
    options.add_products(add)
    add(
        "--background",
        **options.MAP,
        help="what --subtract-background takes from the rate and the pictures; to "
        "take counts out of OUT too, use --subtract",
    )
    options.add_conduct(add)
    figure.add_image(parser)


def run(args: Namespace) -> None:
    """Run the subcommand."""
    options.check_combinations(args)
    options.require(args, "background", "subtract_background")
    products.check_flags(args)
    outputs.check_files(args)
    over, split = figure.read_over(args), products.start_of_writing(args)
    smooth = _with_result if is_result(args.scale) else _with_map
    with progress_bar(not args.quiet):
        with stage(0, split):
            image, result = smooth(args, over)
        with stage(split, 1):
            background = flag_map(InputFlags.of(args), "background", image)
            files = products.writers(args, result, image, background, over)
            outputs.write_all(files, args.overwrite)
    if not args.quiet:
        say(f"{args.output}: {summary(result)}")


def _read(args: Namespace, grid: ImageLike) -> Any:
    image = read_data(args.input, InputFlags.of(args), grid)
    history.record(image.header, history.command_line(args))
    return image


def _with_result(args: Namespace, over: ImageLike) -> tuple[Any, SmoothedImage]:
    own = options.given(args, "kernel", "assembly", "exact", "auto_fov")
    if own:
        raise InputError(
            f"{args.scale} is a result file, which settles "
            f"{options.spelling(next(iter(own)))}; leave that out, or take only its "
            f'scales with "{args.scale}[SCALE]"'
        )
    earlier = SmoothedImage.read(args.scale.path)
    if args.rate is not None and earlier.exposure is None and args.exposure is None:
        raise InputError(
            f"--rate needs an exposure, and {args.scale} has none; give --exposure"
        )
    image, flags = _read(args, earlier), InputFlags.of(args)
    if image.shape != earlier.shape:
        raise InputError(
            f"{args.input[0]} has shape {image.shape} but {args.scale} has "
            f"{earlier.shape}; give the --bin-size that the result was made with, or "
            "an image on its grid"
        )
    if (exposure := read_exposure(flags, image)) is None:
        exposure = earlier.exposure
        is_divided = exposure is not None and options.given(args, *options.RATES)
        if is_divided and args.energy is not None and is_cube_file(args.input[0]):
            warn(
                f"the rate uses the exposure of {args.scale}, which is right only for "
                "its own band; for another, give --exposure"
            )
    products.check_against(args, image, exposure, over)
    maps = {name: flag_map(flags, name, image) for name in ("subtract", "weight")}
    return image, earlier.apply(image, exposure=exposure, **maps)


def _with_map(args: Namespace, over: ImageLike) -> tuple[Any, SmoothedImage]:
    options.require(args, "rate", "exposure")
    if args.assembly and ASSEMBLIES[args.assembly].needs_origin:
        raise UsageError(
            f"--assembly {args.assembly} needs the counts that gave the scales, and "
            f"{args.scale} is only a map; give a result file, or leave the flag out"
        )
    file = args.input[0]
    if is_result(file):
        raise InputError(
            f"{file} is a result file and {args.scale} is not, but the order is "
            f'IN SCALE OUT; swap them, or write "{file}[0]" to smooth it again'
        )
    scale = read_scales(args.scale)
    image, flags = _read(args, scale), InputFlags.of(args)
    if image.unit == u.pix and scale.unit != u.pix:
        raise InputError(
            f"{file} is a map of scales and {args.scale} is not, but the order "
            "is IN SCALE OUT; swap them"
        )
    # A top-hat's radius taken for a Gaussian's σ would blur twice as much.
    inherited = {name: scale.header.get(key) for name, key in _ASSEMBLY_CARDS.items()}
    smoother = options.make_smoother(args, **inherited)
    exposure = read_exposure(flags, image)
    maps = {name: flag_map(flags, name, image) for name in ("subtract", "weight")}
    products.check_against(args, image, exposure, over)
    return image, smoother._apply(Inputs(image, exposure=exposure, **maps), scale)

"""Draw a figure for a paper, or a result's maps and the tests of its residual.

Example:

  asmooth-astro plot smooth.fits --image figure.pdf --size 5arcmin --levels auto

A picture's suffix gives its format: .png, .pdf, .svg or .jpg.
With only --image and --contour-regions, RESULT may be any FITS image.
"""

from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np
from astropy.nddata import StdDevUncertainty

from ... import plotting
from ..._errors import InputError, warn
from ..._inputs.image import as_companion, as_image, cleared
from ..._inputs.sky_noise import sky_sigma
from ..._io.progress_bar import progress_bar, stage
from ..._products.rates import MIN_EXPOSURE
from ..._result import SmoothedImage
from .. import figure, options, outputs
from ..argtypes import input_file, is_sky, output_file
from ..console import UsageError, say
from ..input_flags import InputFlags
from ..outputs import picture
from ..read_images import UNCERTAINTIES, is_result, read_data, read_raw

_RESIDUALS = ("residual_variance", "autocorrelation", "report")
_PICTURES = ("picture", "steps", "contours", *_RESIDUALS)


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add(
        "result",
        type=input_file,
        metavar="RESULT",
        help="result file, or any image for --image",
    )
    add(
        "picture",
        type=output_file,
        nargs="?",
        metavar="PICTURE",
        help="draw the image, its scale map and its S/N map",
    )
    figure.add_image(parser)
    add = parser.add_argument_group("more pictures").add_argument
    add("--steps", **options.OUTPUT, help="the log of the run")
    add("--contours", **options.OUTPUT, help="contours of the image")
    add("--residual-variance", **options.OUTPUT, help="the residual's variance")
    add("--autocorrelation", **options.OUTPUT, help="the residual's autocorrelation")
    add(
        "--report",
        **options.OUTPUT,
        help="the maps, the log and both tests, on one page",
    )

    add = parser.add_argument_group("what they show").add_argument
    add(
        "--raw",
        **options.FILES,
        help="image or event list that was smoothed; may be repeated. The tests need "
        "it only if RESULT is not polished",
    )
    options.add_energy(add)
    add("--no-rate", **options.SWITCH, help="do not divide by an uneven exposure")
    add(
        "--min-exposure",
        **options.SHARE,
        help="blank --image below this share of the peak exposure (default: "
        f"{MIN_EXPOSURE} for a rate)",
    )
    options.add_noise(parser)
    options.add_conduct(parser.add_argument_group("output").add_argument)


def run(args: Namespace) -> None:
    """Run the subcommand."""
    pictures = options.given(args, *_PICTURES)
    _check_flags(args, pictures)
    outputs.check_pictures(*pictures.values())
    outputs.check_files(args)
    with progress_bar(not args.quiet):
        with stage(0, 0.2):
            files = _writers(args, pictures)
        with stage(0.2, 1):
            outputs.write_all(files, args.overwrite)
    if not args.quiet:
        say(", ".join(files))


def _writers(args: Namespace, pictures: dict[str, str]) -> dict[str, outputs.Writer]:
    if pictures or is_result(args.result):
        result = SmoothedImage.read(args.result)
    else:
        result = read_data(args.result)
    raw = None if args.raw is None else _matching_raw(args, result)
    tests = options.given(args, *_RESIDUALS)
    if tests and raw is None and result.raw is None:
        raise InputError(
            f"{options.spelling(next(iter(tests)))} needs --raw, because {args.result} "
            "does not hold the image that was smoothed; add that"
        )
    under = figure.read_over(args)
    levels = args.levels if isinstance(figure.levels(args), list) else None
    rate = False if args.no_rate else None
    lines = {"levels": levels, "rate": rate}
    writers = {
        "picture": picture(plotting.plot_result, result, raw, rate=rate),
        "steps": picture(plotting.plot_steps, result),
        "contours": picture(plotting.plot_contours, result, under, **lines),
    }
    for name in tests:
        writers[name] = picture(getattr(plotting, f"plot_{name}"), result, raw)
    files = {path: writers[name] for name, path in pictures.items()}
    return files | figure.writers(args, result, under)


def _check_flags(args: Namespace, pictures: dict[str, str]) -> None:
    figures = options.given(args, "image", "contour_regions")
    if not pictures and not figures:
        raise UsageError(
            "there is nothing to draw; add a name, such as picture.png, or --image "
            "figure.pdf"
        )
    if args.no_rate and not figures and not pictures.keys() & {"picture", "contours"}:
        raise UsageError(
            "--no-rate is only for PICTURE, --image and contours; leave it out"
        )
    if args.no_rate and args.quantity:
        raise UsageError("--no-rate and --quantity cannot be used together; give one")
    if args.quantity and args.contours and isinstance(figure.levels(args), list):
        raise UsageError(
            "--contours does not follow --quantity, so --levels would mean two things; "
            "draw it with a command of its own"
        )
    if args.result.names_hdu and pictures:
        raise UsageError(f"RESULT is a whole result file; write {args.result.path}")
    options.check_combinations(args)
    if args.raw is not None and not pictures.keys() & {"picture", *_RESIDUALS}:
        raise UsageError(
            "--raw is not drawn by --image, --steps or --contours; leave it out, or "
            "give it as --over"
        )
    for name in ("energy", "where", "bin_size", *UNCERTAINTIES):
        options.require(args, name, "raw")
    figure.check_flags(args)


def _matching_raw(args: Namespace, result: SmoothedImage) -> Any:
    raw, name = read_raw(args.raw, InputFlags.of(args), result), " + ".join(args.raw)
    # Smoothing keeps the total, so the total tells another image or band.
    image = as_companion(raw, f"--raw {name}", as_image(result))
    measured = ~result.mask & ~result.filled & ~image.bad
    weight: Any = result._inputs.weight
    if is_sky(args.stddev) and weight is None:  # a weighted result knows its own
        sigma = sky_sigma(cleared(image.values, measured), measured)
        raw.uncertainty = StdDevUncertainty(np.full(raw.shape, sigma))
    weight = measured if weight is None else cleared(weight, measured)
    before = np.sum(weight * cleared(image.values, measured))
    subtracted = result._inputs.subtract
    gross = weight * (result.data if subtracted is None else result.data + subtracted)
    after = gross.sum(where=measured)
    if abs(before - after) > 1e-3 * np.abs(gross).sum(where=measured):
        warn(
            f"{name} adds up to {before:.6g} but {args.result} to {after:.6g}; "
            "check that this is the image, or the --energy band, that was smoothed"
        )
    return raw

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

from ..._bands import of_the_sum, smooth_each
from ..._errors import warn
from ..._inputs.image import as_companion, as_image
from ..._io.eventlist import is_event_file
from ..._io.images import is_cube_file
from ..._io.progress import progress_bar, stage
from ..._products.summary import summary
from ..._result import SmoothedImage
from .. import figure, history, options, outputs
from ..console import UsageError, say
from ..inputs import UNCERTAINTIES, background_arguments, read_exposure, read_raw
from ..maps import flag_map
from ..names import plain_stem
from ..values import SKY, InputFile, input_file, is_sky, listed, output_file

_COLOURS = ("red", "green", "blue")


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add("input", type=input_file, nargs="+", metavar="IN", help="the bands, red first")
    add("picture", type=output_file, metavar="PICTURE", help="picture to write")
    add("--join", **options.SWITCH, help="take every band from all three event lists")
    options.add_smoothing(parser, bands=len(_COLOURS))
    options.add_conduct(parser.add_argument_group("output").add_argument)
    figure.add_colour(parser)


def run(args: Namespace) -> None:
    """Run the subcommand."""
    flags = [_flags_of_band(args, index) for index in range(len(_COLOURS))]
    _check_flags(args, flags)
    stem = PurePath(args.picture).with_suffix("")
    names = [f"{stem}_{colour}.fits" for colour in _COLOURS]
    outputs.check_files(args, *names)

    with progress_bar(not args.quiet):
        with stage(0, 0.2):
            bands = _read_bands(args, flags)
            figure.check_against(args, bands[0])
        with stage(0.2, 0.5):
            shared, results = _smooth(args, flags, bands)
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


def _flags_of_band(args: Namespace, index: int) -> Namespace:
    """Return the flags that ``smooth`` would take for one band."""
    triples = options.given(args, "energy", *UNCERTAINTIES)
    own = {name: triple[index] for name, triple in triples.items()}
    for name, repeated in options.given(args, "exposures", "subtract").items():
        own[name.removesuffix("s")] = [triple[index] for triple in repeated]
    return Namespace(**vars(args) | {"exposures": None} | own)


def _check_flags(args: Namespace, flags: list[Namespace]) -> None:
    if args.exposure and args.exposures:
        raise UsageError("--exposure and --exposures cannot be used together; give one")
    for own in flags:
        options.check_combinations(own)
    options.make_smoother(args)
    options.require(args, "join", "energy")
    if len(args.input) != 3 and not args.energy:
        raise UsageError(
            "give three images and the picture's name, or event lists or a cube, the "
            "picture's name and three bands, as in --energy 0.5:1.2 1.2:2 2:7"
        )
    if len({is_sky(own.stddev) for own in flags}) > 1:
        raise UsageError("--stddev sky is for all three bands or for none; give it so")
    outputs.check_pictures(args.picture)
    figure.check_flags(args)


def _read_bands(args: Namespace, flags: list[Namespace]) -> list[Any]:
    bands: list[Any] = []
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
    for index, colour in enumerate(_COLOURS):
        own, grid = vars(flags[index]).copy(), None
        files = args.input if is_joined else [args.input[index]]
        # Another event list, or another band's maps, would give another grid.
        differs = files[0] != args.input[0] or args.exposures or args.subtract
        if bands and differs and is_event_file(files[0]):
            own["bin_size"], grid = None, bands[0]
        bands.append(read_raw(files, Namespace(**own), grid))
        as_companion(bands[-1], files[0], as_image(bands[0]))  # to name it in an error
        history.record(bands[-1].header, f"{history.command_line(args)} ({colour})")
    return bands


def _smooth(
    args: Namespace, flags: list[Namespace], bands: list[Any]
) -> tuple[SmoothedImage, list[SmoothedImage]]:
    """Return the result of the bands' sum, and that of each band."""
    pixels = options.given(args, "include", "exclude")
    # The outline is found from the photons of all the bands.
    total = of_the_sum(bands).image
    if args.exposures or any(map(_is_cube, listed(args.exposure))):
        exposure = [read_exposure(own, total) for own in flags]
    else:
        exposure = read_exposure(flags[0], total)
    subtract = args.subtract and [
        flag_map(own, "subtract", band) for own, band in zip(flags, bands, strict=True)
    ]
    summed = of_the_sum(bands, exposure, subtract, **pixels)
    pixels |= {
        "exposure": summed.exposure,
        "subtract": summed.subtract,
        "uncertainty": SKY if is_sky(flags[0].stddev) else None,
    }
    arguments = pixels | background_arguments(args, summed.image)
    shared = options.make_smoother(args)(summed.image, **arguments)
    return shared, smooth_each(shared, bands, summed)


def _is_cube(source: Any) -> bool:
    return isinstance(source, InputFile) and is_cube_file(source)

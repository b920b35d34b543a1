"""The flags that several subcommands share. A flag that is left out is None."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from typing import Any

from .._engine.assemblies import ASSEMBLIES
from .._engine.kernels import KERNELS
from .._engine.statistics import STATISTICS
from .._errors import InputError, warn
from .._events.selection import parse_where
from .._products.rates import MIN_EXPOSURE
from .._smoother import AdaptiveSmoother
from . import argtypes
from .console import UsageError

# The kinds of argument, as keywords of ``add_argument``.
_Kind = dict[str, Any]
FILE: _Kind = {"type": argtypes.input_file, "metavar": "FILE"}
FILES: _Kind = FILE | {"action": "append"}
INPUTS: _Kind = FILE | {"metavar": "IN", "nargs": "+"}
MAP: _Kind = {"type": argtypes.file_or_number, "metavar": "MAP"}
_MAPS: _Kind = MAP | {"action": "append"}
OUTPUT: _Kind = {"type": argtypes.output_file, "metavar": "FILE"}
_FITS: _Kind = OUTPUT | {"type": argtypes.fits_output}
FOLDER: _Kind = {"type": argtypes.not_empty, "metavar": "FOLDER"}
SWITCH: _Kind = {"action": "store_true", "default": None}
COUNT: _Kind = {"type": argtypes.positive_integer, "metavar": "N"}
NUMBER: _Kind = {"type": argtypes.number, "metavar": "X"}
SHARE: _Kind = {"type": argtypes.fraction, "metavar": "X"}
SIZE: _Kind = {"type": argtypes.size, "metavar": "SIZE"}

# At most one flag of each row may be given.
_RIVALS = [
    ("bin_size", "like"),
    ("stddev", "variance", "inverse_variance"),
    ("background", "background_box", "annulus_inner"),
    ("background", "background_box", "annulus_outer"),
    ("background_error", "background_box"),
    ("exposure", "exposures", "weight", "weights"),
    ("auto_fov", "weight", "weights"),
]
# The flags that may be repeated, and whose maps are then added up.
_ADDED = ("exposure", "weight", "background", "subtract")
#: The outputs that show a rate.
RATES = ("rate", "surface_brightness", "image", "contour_regions")
#: The outputs that ``--subtract-background`` acts on.
NET = (*RATES, "plot", "report")


def add_input(add: Any) -> None:
    """Add the image, or the images or event lists that make one."""
    add(
        "input",
        **INPUTS,
        help="FITS image or cube, or several images of counts or event lists to add",
    )


def add_smoothing(parser: ArgumentParser, bands: int | None = None) -> None:
    """Add all that decides how an image, or that many bands, are smoothed."""
    add = parser.add_argument_group("smoothing").add_argument
    add("--snr-min", **NUMBER, help="S/N at which a kernel stops growing (default: 3)")
    add("--snr-max", **NUMBER, help="soft upper limit of the S/N (default: 1 more)")
    add(
        "--statistic",
        choices=list(STATISTICS),
        help="definition of S/N (default: measurement)",
    )
    add("--two-sided", **SWITCH, help="keep significant dips too")
    add("--scale-min", **SIZE, help="first scale: pixels, or an angle like 2arcsec")
    add("--scale-max", **SIZE, help="last scale: pixels or an angle")
    add_kernel(add)
    add("--workers", **COUNT, help="threads to use")

    add = parser.add_argument_group("pixels to use").add_argument
    add_coverage(add)
    if bands:
        add(
            "--exposures",
            **_MAPS,
            nargs=bands,
            help="each band's own exposure; if it is repeated, the maps are added",
        )
        add("--weights", **FILES, nargs=bands, help="each band's own weight map")
    add("--include", **FILES, help="regions to smooth; may be repeated")
    add("--exclude", **FILES, help="regions to leave out; may be repeated")
    add("--fill", **SWITCH, help="estimate the sky in the holes inside the field")

    add = parser.add_argument_group(
        "background",
        "--subtract takes counts out of the image. --background leaves them in, and\n"
        "only sets the level above which a source is significant. By default that\n"
        "level is measured in a ring around the kernel.",
    ).add_argument
    add_subtract(add, bands)
    add(
        "--background",
        **_MAPS,
        help="expected counts per pixel of the sky, not multiplied by the exposure: "
        "a number, or maps that are added",
    )
    add("--background-error", **MAP, help="its 1-sigma error per pixel")
    add("--background-box", **SIZE, help="estimate it in boxes of this side")
    add("--annulus-inner", **NUMBER, help="inner radius of the ring, in scales")
    add("--annulus-outer", **NUMBER, help="outer radius of the ring, in scales")
    add_noise(parser, bands)

    add = parser.add_argument_group(
        "band and pixels", "By default events are binned on the grid of the maps given."
    ).add_argument
    add_energy(add, bands)
    add("--like", **FILE, help="image on whose grid to bin the events")


def add_subtract(add: Any, bands: int | None = None) -> None:
    """Add the counts to take from the image, or from each of that many bands."""
    add(
        "--subtract",
        **_MAPS,
        nargs=bands,
        help="expected counts per pixel that are not sky, such as particles, to take "
        f"from {'each band' if bands else 'the image'}: a number (per binned "
        "pixel), or maps or event lists that are added",
    )
    add(
        "--subtract-scale",
        type=argtypes.positive_number,
        action="append",
        metavar="X",
        help="multiply what is subtracted, such as out-of-time or blank-sky events, by "
        "this: one number for all, or one for each --subtract",
    )


def add_kernel(add: Any, assembly: str = AdaptiveSmoother.assembly) -> None:
    """Add the flags that turn scales into an image; ``assembly`` is the default."""
    add("--kernel", choices=list(KERNELS), help="its shape (default: gaussian)")
    add(
        "--assembly",
        choices=list(ASSEMBLIES),
        help=f"how the layers become an image (default: {assembly})",
    )
    add("--exact", **SWITCH, help="use no approximation (far slower)")


def add_coverage(add: Any) -> None:
    """Add the exposure, the weight and the masks."""
    add(
        "--exposure",
        **_MAPS,
        help="exposure in any unit: a number, or maps that are added",
    )
    add(
        "--exposure-unit",
        type=argtypes.unit,
        metavar="UNIT",
        help="its unit, such as s, if the map states none",
    )
    add(
        "--auto-fov",
        **SWITCH,
        help="find the detector's outline from the counts, and leave out the rest",
    )
    add(
        "--weight",
        **FILES,
        help="depth of a mosaic that is not counts, in any unit, such as a drizzle or "
        "SWarp weight; deep pixels count for more. Repeated maps are added",
    )
    add("--mask", **FILES, help="image that is not 0 on bad pixels; may be repeated")
    add("--good-mask", **FILES, help="image that is 0 on bad pixels; may be repeated")


def add_noise(parser: ArgumentParser, bands: int | None = None) -> None:
    """Add the uncertainty of an image that is not counts."""
    add = parser.add_argument_group(
        "noise", "For an image that is not counts, give one, as a file or a number."
    ).add_argument
    add(
        "--stddev",
        type=argtypes.deviation,
        metavar="MAP",
        nargs=bands,
        help="standard deviation of each pixel, or sky to measure it from the image",
    )
    add("--variance", **MAP, nargs=bands, help="its square")
    add("--inverse-variance", **MAP, nargs=bands, help="1 over that; 0 is masked")


def add_energy(add: Any, bands: int | None = None) -> None:
    """Add the choice of events or of a cube's planes, and the size of the pixels."""
    add(
        "--energy",
        type=argtypes.band,
        nargs=bands,
        metavar="LOW:HIGH",
        help="band of the events or the cube: in keV, or with units as in 1TeV:10TeV",
    )
    add(
        "--where",
        type=argtypes.condition,
        action="append",
        metavar="COLUMN=RANGES",
        help="conditions that events must all meet, as in PATTERN=0:4 FLAG=0 or "
        "GRADE=0,2:4; both ends are included, and one may be left out",
    )
    add(
        "--bin-size",
        **SIZE,
        help="side of a pixel: an angle, or a number of the events' sky "
        "pixels or the image's own",
    )


def add_rate(add: Any) -> None:
    """Add the flags that shape a rate image."""
    add(
        "--subtract-background",
        **SWITCH,
        help="subtract the given background, after smoothing, from the rate and the "
        "pictures",
    )
    add(
        "--min-exposure",
        **SHARE,
        help=f"blank the rate below this share of the peak (default: {MIN_EXPOSURE})",
    )


def add_products(add: Any) -> None:
    """Add the files that can be written beside a result."""
    add(
        "--plot",
        **OUTPUT,
        help="draw four panels to check the run: the raw and smoothed images, the "
        "scale and the S/N (--image draws the smoothed image alone, for a paper)",
    )
    add("--rate", **_FITS, help="write the image divided by the exposure")
    add(
        "--surface-brightness",
        **_FITS,
        help="write the rate, or the image if there is no exposure, per square arcsec",
    )
    add("--error-map", **_FITS, help="write each smoothed pixel's 1-sigma error")
    add_rate(add)


def add_cluster(add: Any) -> None:
    """Add the choice of a Dask cluster."""
    add(
        "--processes",
        **COUNT,
        help="size of the local cluster (default: one for each CPU)",
    )
    add(
        "--scheduler",
        type=argtypes.not_empty,
        metavar="ADDRESS",
        help="join this cluster",
    )


def check_cluster(args: Namespace) -> None:
    """Refuse a choice of two clusters."""
    if args.scheduler is not None and args.processes is not None:
        raise UsageError("--processes is for a local cluster; leave out --scheduler")


def add_conduct(add: Any) -> None:
    """Add the flags that every subcommand has."""
    add("--overwrite", action="store_true", help="replace files that exist")
    add("--quiet", action="store_true", help="print only warnings and errors")


def spelling(name: str) -> str:
    """Return the flag of an option."""
    return "--" + name.replace("_", "-")


def given(args: object, *names: str) -> dict[str, Any]:
    """Return those of the options that the subcommand has and the user gave."""
    found = {name: getattr(args, name, None) for name in names}
    return {name: value for name, value in found.items() if value is not None}


def files_of(args: object, kind: type, *names: str) -> list[Any]:
    """Return the input files, or the output files, of some options or of all."""
    listed, found = argtypes.listed, given(args, *names or vars(args)).values()
    bands = (one for value in found for one in listed(value))
    return [one for value in bands for one in listed(value) if isinstance(one, kind)]


def chosen_events(args: object) -> dict[str, Any]:
    """Return ``energy`` and ``where`` as `read_events` takes them, if given."""
    flags = given(args, "energy", "where")
    if "where" in flags:
        flags["where"] = parse_where(flags["where"])
    return flags


def require(args: object, name: str, *others: str) -> None:
    """Refuse the flag ``name`` unless at least one of ``others`` is given too."""
    if given(args, name) and not given(args, *others):
        needed = " or ".join(spelling(one) for one in others if hasattr(args, one))
        raise UsageError(f"{spelling(name)} needs {needed}; add that, or leave it out")


def check_combinations(args: Namespace, *bands: object) -> None:
    """Refuse flags that contradict each other, or that would be ignored.

    ``bands`` holds each band's own flags, if there are several.
    """
    for rivals in _RIVALS:
        if len(both := given(args, *rivals)) > 1:
            flags = " and ".join(map(spelling, both))
            raise UsageError(f"{flags} cannot be used together; give only one")
    for band in bands or [args]:
        _check_maps(band)
    try:
        chosen_events(args)
    except InputError as error:
        raise UsageError(f"--where: {error}") from None
    require(args, "background_error", "background")
    require(args, "subtract_background", *NET)
    require(args, "subtract_background", "background", "background_box")
    require(args, "min_exposure", *RATES)


def _check_maps(flags: object) -> None:
    maps = {name: argtypes.listed(getattr(flags, name, None)) for name in _ADDED}
    for name, sources in maps.items():
        if len(sources) > 1 and sources != files_of(flags, argtypes.InputFile, name):
            raise UsageError(
                f"{spelling(name)} is given twice, but only maps are added up; give "
                "files, or one number"
            )
    if set(files_of(flags, argtypes.InputFile, "subtract")) & set(maps["background"]):
        warn(
            "--subtract and --background name the same map, so it counts twice; with "
            "--subtract, give --background only the sky's share, or leave it out"
        )
    require(flags, "exposure_unit", "exposure")
    require(flags, "subtract_scale", "subtract")
    scales = len(argtypes.listed(getattr(flags, "subtract_scale", None)))
    if scales > 1 and scales != len(maps["subtract"]):
        raise UsageError(
            f"--subtract-scale has {scales} numbers but --subtract has "
            f"{len(maps['subtract'])}; give one for all, or one for each"
        )


def make_smoother(args: Namespace, **defaults: Any) -> AdaptiveSmoother:
    """Return the smoother that the flags describe; a default of None is ignored."""
    settings = {name: value for name, value in defaults.items() if value is not None}
    settings |= given(args, *(field.name for field in fields(AdaptiveSmoother)))
    return AdaptiveSmoother(**settings, progress=not args.quiet)

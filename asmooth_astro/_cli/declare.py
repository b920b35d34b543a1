"""The flags that several subcommands share."""

from .._engine.assemblies import ASSEMBLIES
from .._engine.kernels import KERNELS
from .._engine.statistics import STATISTICS
from .._products.rates import MIN_EXPOSURE
from .._smoother import AdaptiveSmoother
from . import argtypes
from .parser import Add, Kind, Parser

TEXT: Kind = {"metavar": "TEXT"}
FILE: Kind = {"type": argtypes.input_file, "metavar": "FILE"}
FILES: Kind = FILE | {"action": "append"}
INPUTS: Kind = FILE | {"metavar": "IN", "nargs": "+"}
MAP: Kind = {"type": argtypes.file_or_number, "metavar": "MAP"}
OUTPUT: Kind = {"type": argtypes.output_file, "metavar": "FILE"}
FITS: Kind = OUTPUT | {"type": argtypes.fits_output}
_NAME: Kind = {"type": argtypes.not_empty}
FOLDER: Kind = _NAME | {"metavar": "FOLDER"}
SWITCH: Kind = {"action": "store_true", "default": None}
COUNT: Kind = {"type": argtypes.positive_integer, "metavar": "N"}
NUMBER: Kind = {"type": argtypes.number, "metavar": "X"}
SHARE: Kind = {"type": argtypes.fraction, "metavar": "X"}
SIZE: Kind = {"type": argtypes.size, "metavar": "SIZE"}
_MAPS: Kind = MAP | {"action": "append"}


def add_input(add: Add) -> None:
    """Add the image, or the images or event lists that make one."""
    text = "FITS image or cube, or several images of counts or event lists to add"
    add("input", INPUTS, text)


def add_output(add: Add) -> None:
    """Add the result file."""
    add("output", FITS, "result file to write", metavar="OUT")


def add_smoothing(parser: Parser, bands: int | None = None) -> None:
    """Add all that decides how an image, or that many bands, are smoothed."""
    add = parser.group("smoothing")
    add("--snr-min", NUMBER, "S/N at which a kernel stops growing (default: 3)")
    add("--snr-max", NUMBER, "soft upper limit of the S/N (default: 1 more)")
    text = "definition of S/N (default: measurement)"
    add("--statistic", {"choices": STATISTICS}, text)
    add("--two-sided", SWITCH, "keep significant dips too")
    add("--scale-min", SIZE, "first scale: pixels, or an angle like 2arcsec")
    add("--scale-max", SIZE, "last scale: pixels or an angle")
    add_kernel(add)
    add("--workers", COUNT, "threads to use")

    add = parser.group("pixels to use")
    add_coverage(add)
    if bands:
        text = "each band's own exposure; if it is repeated, the maps are added"
        add("--exposures", _MAPS, text, nargs=bands)
        add("--weights", FILES, "each band's own weight map", nargs=bands)
    add("--include", FILES, "regions to smooth; may be repeated")
    add("--exclude", FILES, "regions to leave out; may be repeated")
    add("--fill", SWITCH, "estimate the sky in the holes inside the field")

    add = parser.group(
        "background",
        "--subtract takes counts out of the image. --background leaves them in, and\n"
        "only sets the level above which a source is significant. By default that\n"
        "level is measured in a ring around the kernel.",
    )
    add_subtract(add, bands)
    add(
        "--background",
        _MAPS,
        "expected counts per pixel of the sky, not multiplied by the exposure: a "
        "number, or maps that are added",
    )
    add("--background-error", MAP, "its 1-sigma error per pixel")
    add("--background-box", SIZE, "estimate it in boxes of this side")
    add("--annulus-inner", NUMBER, "inner radius of the ring, in scales")
    add("--annulus-outer", NUMBER, "outer radius of the ring, in scales")
    add_noise(parser, bands)

    add = parser.group(
        "band and pixels", "By default events are binned on the grid of the maps given."
    )
    add_energy(add, bands)
    add("--like", FILE, "image on whose grid to bin the events")


def add_subtract(add: Add, bands: int | None = None) -> None:
    """Add the counts to take from the image, or from each of that many bands."""
    add(
        "--subtract",
        _MAPS | {"nargs": bands},
        "expected counts per pixel that are not sky, such as particles, to take from "
        f"{'each band' if bands else 'the image'}: a number (per binned pixel), or "
        "maps or event lists that are added",
    )
    add(
        "--subtract-scale",
        {"type": argtypes.positive_number, "action": "append", "metavar": "X"},
        "multiply what is subtracted, such as out-of-time or blank-sky events, by "
        "this: one number for all, or one for each --subtract",
    )


def add_kernel(add: Add, default: str = AdaptiveSmoother.assembly) -> None:
    """Add the flags that turn scales into an image; ``default`` is the assembly."""
    add("--kernel", {"choices": KERNELS}, "its shape (default: gaussian)")
    text = f"how the layers become an image (default: {default})"
    add("--assembly", {"choices": ASSEMBLIES}, text)
    add("--exact", SWITCH, "use no approximation (far slower)")


def add_coverage(add: Add) -> None:
    """Add the exposure, the weight and the masks."""
    add("--exposure", _MAPS, "exposure in any unit: a number, or maps that are added")
    unit = {"type": argtypes.unit, "metavar": "UNIT"}
    add("--exposure-unit", unit, "its unit, such as s, if the map states none")
    text = "find the detector's outline from the counts, and leave out the rest"
    add("--auto-fov", SWITCH, text)
    add(
        "--weight",
        FILES,
        "depth of a mosaic that is not counts, in any unit, such as a drizzle or SWarp "
        "weight; deep pixels count for more. Repeated maps are added",
    )
    add("--mask", FILES, "image that is not 0 on bad pixels; may be repeated")
    add("--good-mask", FILES, "image that is 0 on bad pixels; may be repeated")


def add_noise(parser: Parser, bands: int | None = None) -> None:
    """Add the uncertainty of an image that is not counts."""
    add = parser.group(
        "noise", "For an image that is not counts, give one, as a file or a number."
    )
    text = "standard deviation of each pixel, or sky to measure it from the image"
    add("--stddev", MAP, text, type=argtypes.deviation, nargs=bands)
    add("--variance", MAP, "its square", nargs=bands)
    add("--inverse-variance", MAP, "1 over that; 0 is masked", nargs=bands)


def add_energy(add: Add, bands: int | None = None) -> None:
    """Add the choice of events or of a cube's planes, and the size of the pixels."""
    text = "band of the events or the cube: in keV, or with units as in 1TeV:10TeV"
    add("--energy", {"type": argtypes.band, "metavar": "LOW:HIGH"}, text, nargs=bands)
    add(
        "--where",
        {"type": argtypes.condition, "action": "append", "metavar": "COLUMN=RANGES"},
        "conditions that events must all meet, as in PATTERN=0:4 FLAG=0 or "
        "GRADE=0,2:4; both ends are included, and one may be left out",
    )
    add(
        "--bin-size",
        SIZE,
        "side of a pixel: an angle, or a number of the events' sky pixels or the "
        "image's own",
    )


def add_rate(add: Add) -> None:
    """Add the flags that shape a rate image."""
    add(
        "--subtract-background",
        SWITCH,
        "subtract the given background, after smoothing, from the rate and the "
        "pictures",
    )
    text = f"blank the rate below this share of the peak (default: {MIN_EXPOSURE})"
    add("--min-exposure", SHARE, text)


def add_products(add: Add) -> None:
    """Add the files that can be written beside a result."""
    add(
        "--plot",
        OUTPUT,
        "draw four panels to check the run: the raw and smoothed images, the scale and "
        "the S/N (--image draws the smoothed image alone, for a paper)",
    )
    add("--rate", FITS, "write the image divided by the exposure")
    text = "write the rate, or the image if there is no exposure, per square arcsec"
    add("--surface-brightness", FITS, text)
    add("--error-map", FITS, "write each smoothed pixel's 1-sigma error")
    add_rate(add)


def add_cluster(add: Add) -> None:
    """Add the choice of a Dask cluster."""
    add("--processes", COUNT, "size of the local cluster (default: one for each CPU)")
    add("--scheduler", _NAME, "join this cluster", metavar="ADDRESS")


def add_conduct(add: Add) -> None:
    """Add the flags that every subcommand has."""
    add("--overwrite", SWITCH, "replace files that exist", default=False)
    add("--quiet", SWITCH, "print only warnings and errors", default=False)

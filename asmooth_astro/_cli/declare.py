"""The arguments that subcommands share, as tables from an argument to its help.

An argument is written as its name, then its kind of value unless it is a switch, then
argparse's ``nargs`` if it takes several. ``...`` after the kind lets it be repeated.
"""

from collections.abc import Callable
from typing import Any

from .._engine.frame import ASSEMBLIES
from .._engine.kernels import KERNELS
from .._engine.statistics import STATISTICS
from .._products.exports import QUANTITIES
from .._products.rates import MIN_EXPOSURE
from .._smoother import AdaptiveSmoother
from ..plotting._colorscale import STRETCHES
from . import argtypes

Table = dict[str, str]
#: Tables by their titles. Any further lines of a title describe its group.
Groups = dict[str, Table]

# For each kind of value: how the help shows it, and its parser. Any other kind is text.
_KINDS: dict[str, tuple[str | tuple[str, str], Callable[[str], object]]] = {
    **{name: (name, argtypes.input_file) for name in ("FILE", "IN", "SCALE", "RESULT")},
    **{name: (name, argtypes.not_empty) for name in ("FOLDER", "ADDRESS")},
    "MAP": ("MAP", argtypes.file_or_number),
    "SIGMA": ("MAP", argtypes.deviation),
    "OUT": ("OUT", argtypes.fits_output),
    "FITS": ("FILE", argtypes.fits_output),
    "OUTPUT": ("FILE", argtypes.output_file),
    "PICTURE": ("PICTURE", argtypes.output_file),
    "N": ("N", argtypes.positive_integer),
    "X": ("X", argtypes.number),
    "Z": ("Z", argtypes.number),
    "SHARE": ("X", argtypes.fraction),
    "FACTOR": ("X", argtypes.positive_number),
    "LEVEL": ("X", argtypes.number_or_auto),
    "LIMIT": (("LOW", "HIGH"), argtypes.number_or_auto),
    "COORDINATE": (("X", "Y"), argtypes.coordinate),
    "SIZE": ("SIZE", argtypes.size),
    "LENGTH": ("LENGTH", argtypes.length),
    "BAR": ("LENGTH", argtypes.bar_length),
    "UNIT": ("UNIT", argtypes.unit),
    "BAND": ("LOW:HIGH", argtypes.band),
    "CONDITION": ("COLUMN=RANGES", argtypes.condition),
}
_CHOICES = {
    "KERNEL": list(KERNELS),
    "STATISTIC": list(STATISTICS),
    "ASSEMBLY": list(ASSEMBLIES),
    "STRETCH": list(STRETCHES),
    "QUANTITY": [name.replace("_", "-") for name in QUANTITIES],
}


def keywords(argument: str) -> tuple[str, dict[str, Any]]:
    """Return an argument's name, and what ``add_argument`` takes for its values."""
    name, kind, count, *_ = [*argument.split(), "", ""]
    if not kind:
        return name, {"action": "store_true", "default": None}
    if kind in _CHOICES:
        return name, {"choices": _CHOICES[kind], "type": lambda x: x.replace("_", "-")}
    metavar, parse = _KINDS.get(kind.rstrip("."), (kind, str))
    nargs = int(count) if count.isdigit() else count or None
    action = "append" if kind.endswith("...") else None
    return name, {"metavar": metavar, "type": parse, "nargs": nargs, "action": action}


def option(argument: str) -> str:
    """Return the name under which a flag's value is found, such as ``snr_min``."""
    return argument.split()[0].lstrip("-").replace("-", "_")


INPUT = {"input IN +": "FITS image or cube, or images of counts or event lists to add"}
OUTPUT = {"output OUT": "result file to write"}
COVERAGE = {
    "--exposure MAP...": "exposure in any unit: a number, or maps that are added",
    "--exposure-unit UNIT": "its unit, such as s, if the map states none",
    "--auto-fov": "find the detector's outline from the counts, and leave out the rest",
    "--weight FILE...": "depth of a mosaic that is not counts, in any unit, such as a "
    "drizzle or SWarp weight; deep pixels count for more. Repeated maps are added",
    "--mask FILE...": "image that is not 0 on bad pixels; may be repeated",
    "--good-mask FILE...": "image that is 0 on bad pixels; may be repeated",
}
RATE = {
    "--subtract-background": "subtract the given background, after smoothing, from the "
    "rate and the pictures",
    "--min-exposure SHARE": "blank the rate below this share of the peak (default: "
    f"{MIN_EXPOSURE})",
}
PRODUCTS = {
    "--plot OUTPUT": "draw four panels to check the run: the raw and smoothed images, "
    "the scale and the S/N (--image draws the smoothed image alone, for a paper)",
    "--rate FITS": "write the image divided by the exposure",
    "--surface-brightness FITS": "write the rate, or the image if there is no "
    "exposure, per square arcsec",
    "--error-map FITS": "write each smoothed pixel's 1-sigma error",
    **RATE,
}
CLUSTER = {
    "--processes N": "size of the local cluster (default: one for each CPU)",
    "--scheduler ADDRESS": "join this cluster",
}
CONDUCT = {
    "--overwrite": "replace files that exist",
    "--quiet": "print only warnings and errors",
}
FRAMING = {
    "--center COORDINATE 2": "of a crop: RA and Dec as 15:01:11 +01:42:07, degrees in "
    "the image's own frame, or pixels as 100pix 80pix",
    "--size SIZE +": "side of the crop, or its width and height: pixels, or as 5arcmin",
    "--scale-bar BAR": "an angle such as 30arcsec, or with --redshift a distance such "
    "as 10kpc",
    "--redshift Z": "for a scale bar in kpc, in the Planck 2018 cosmology",
    "--regions FILE...": "to outline; may be repeated",
    "--title TEXT": "the title (default: the header's OBJECT)",
    "--mathtext": "typeset $...$ in the title and the labels that you give",
    "--width LENGTH": "of the figure (default: 88mm)",
}
_BACKGROUND = """background
--subtract takes counts out of the image. --background leaves them in, and
only sets the level above which a source is significant. By default that
level is measured in a ring around the kernel."""
_PIXELS = """band and pixels
By default events are binned on the grid of the maps given."""
NOISE = "noise\nFor an image that is not counts, give one, as a file or a number."


def smoothing(bands: int | str = "") -> Groups:
    """Return all that decides how an image, or that many bands, are smoothed."""
    of_bands = {
        f"--exposures MAP... {bands}": "each band's own exposure; if it is repeated, "
        "the maps are added",
        f"--weights FILE... {bands}": "each band's own weight map",
    }
    like = {"--like FILE": "image on whose grid to bin the events"}
    return {
        "smoothing": {
            "--snr-min X": "S/N at which a kernel stops growing (default: 3)",
            "--snr-max X": "soft upper limit of the S/N (default: 1 more)",
            "--statistic STATISTIC": "definition of S/N (default: measurement)",
            "--two-sided": "keep significant dips too",
            "--scale-min SIZE": "first scale: pixels, or an angle like 2arcsec",
            "--scale-max SIZE": "last scale: pixels or an angle",
            **kernel(AdaptiveSmoother.assembly),
            "--workers N": "threads to use",
        },
        "pixels to use": {
            **COVERAGE | (of_bands if bands else {}),
            "--include FILE...": "regions to smooth; may be repeated",
            "--exclude FILE...": "regions to leave out; may be repeated",
            "--fill": "estimate the sky in the holes inside the field",
        },
        _BACKGROUND: {
            **subtraction(bands),
            "--background MAP...": "expected counts per pixel of the sky, not "
            "multiplied by the exposure: a number, or maps that are added",
            "--background-error MAP": "its 1-sigma error per pixel",
            "--background-box SIZE": "estimate it in boxes of this side",
            "--annulus-inner X": "inner radius of the ring, in scales",
            "--annulus-outer X": "outer radius of the ring, in scales",
        },
        NOISE: noise(bands),
        _PIXELS: energy(bands) | like,
    }


def kernel(assembly: str) -> Table:
    """Return the flags that turn scales into an image; ``assembly`` is the default."""
    return {
        "--kernel KERNEL": "its shape (default: gaussian)",
        "--assembly ASSEMBLY": f"how the layers become an image (default: {assembly})",
        "--exact": "use no approximation (far slower)",
    }


def subtraction(bands: int | str = "") -> Table:
    """Return the counts to take from the image, or from each of that many bands."""
    return {
        f"--subtract MAP... {bands}": "expected counts per pixel that are not sky, "
        f"such as particles, to take from {'each band' if bands else 'the image'}: a "
        "number (per binned pixel), or maps or event lists that are added",
        "--subtract-scale FACTOR...": "multiply what is subtracted, such as out-of-time"
        " or blank-sky events, by this: one number for all, or one for each --subtract",
    }


def noise(bands: int | str = "") -> Table:
    """Return the uncertainty of an image that is not counts."""
    return {
        f"--stddev SIGMA {bands}": "standard deviation of each pixel, or sky to "
        "measure it from the image",
        f"--variance MAP {bands}": "its square",
        f"--inverse-variance MAP {bands}": "1 over that; 0 is masked",
    }


def energy(bands: int | str = "") -> Table:
    """Return the choice of events or of a cube's planes, and the size of the pixels."""
    return {
        f"--energy BAND {bands}": "band of the events or the cube: in keV, or with "
        "units as in 1TeV:10TeV",
        "--where CONDITION...": "conditions that events must all meet, as in FLAG=0 "
        "PATTERN=0:4 or GRADE=0,2:4; both ends are included, and one may be left out",
        "--bin-size SIZE": "side of a pixel: an angle, or a number of the events' sky "
        "pixels or the image's own",
    }


def figure(is_hardness: bool = False) -> Groups:
    """Return ``--image`` and ``--contour-regions``, and all that shapes them."""
    stretch, cmap = ("linear", "viridis_r") if is_hardness else ("asinh", "inferno")
    what = "what to draw (default: the rate if the exposure is uneven)"
    table = {
        "--image OUTPUT": "draw one panel, as wide as a column",
        **({} if is_hardness else {"--quantity QUANTITY": what}),
        "--limits LIMIT 2": "the ends of the colour bar; either may be auto",
        "--stretch STRETCH": f"from values to colours (default: {stretch})",
        "--cmap NAME": f"matplotlib's colour map (default: {cmap})",
        "--label TEXT": "the colour bar's label",
        "--levels LEVEL +": "the contours' values, in the quantity drawn; or auto",
        "--over FILE": "image to draw beneath the contours",
        "--contour-regions OUTPUT": "write the contours as DS9 regions",
    }
    return {"a figure for a paper": table | FRAMING}

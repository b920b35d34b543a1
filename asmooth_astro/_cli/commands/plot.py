"""Draw a figure for a paper, or a result's maps and the tests of its residual.

Example:

  asmooth-astro plot smooth.fits --image figure.pdf --size 5arcmin --levels auto

A picture's suffix gives its format: .png, .pdf, .svg or .jpg.
With only --image and --contour-regions, RESULT may be any FITS image.
"""

from ... import plotting
from ..._errors import InputError
from ..._inputs.image_files import is_result, read_data, read_raw
from ..._inputs.map_files import InputFiles, spelling
from ..._io.paths import split_path
from ..._io.progress_bar import progress_bar, stage
from ..._products.exports import match_raw
from ..._products.rates import MIN_EXPOSURE
from ..._result import SmoothedImage
from .. import declare, options, outputs
from ..console import UsageError
from ..figure import Figure
from ..outputs import picture
from ..parser import Flags

_RESIDUALS = ("residual_variance", "autocorrelation", "report")
_PICTURES = ("picture", "steps", "contours", *_RESIDUALS)
ARGUMENTS = {
    "": {
        "result RESULT": "result file, or any image for --image",
        "picture PICTURE ?": "draw the image, its scale map and its S/N map",
    },
    **declare.figure(),
    "more pictures": {
        "--steps OUTPUT": "the log of the run",
        "--contours OUTPUT": "contours of the image",
        "--residual-variance OUTPUT": "the residual's variance",
        "--autocorrelation OUTPUT": "the residual's autocorrelation",
        "--report OUTPUT": "the maps, the log and both tests, on one page",
    },
    "what they show": {
        "--raw FILE...": "image or event list that was smoothed; may be repeated. The "
        "tests need it only if RESULT does not hold it",
        **declare.energy(),
        "--no-rate": "do not divide by an uneven exposure",
        "--min-exposure SHARE": "blank --image below this share of the peak exposure "
        f"(default: {MIN_EXPOSURE} for a rate)",
    },
    declare.NOISE: declare.noise(),
    "output": declare.CONDUCT,
}


def run(flags: Flags) -> str:
    pictures = options.given(flags, *_PICTURES)
    _check_flags(flags, pictures)
    figure = Figure(flags)
    if flags["quantity"] and flags["contours"] and isinstance(figure.levels, list):
        raise UsageError(
            "--contours does not follow --quantity, so --levels would mean two things; "
            "draw it with a command of its own"
        )
    outputs.check_pictures(*pictures.values())
    outputs.check_files(flags)
    with progress_bar(not flags["quiet"]):
        with stage(0, 0.2):
            writers = _writers(flags, pictures, figure)
        with stage(0.2, 1):
            outputs.write_all(writers, flags["overwrite"])
    return ", ".join(writers)


def _writers(
    flags: Flags, pictures: dict[str, str], figure: Figure
) -> dict[str, outputs.Writer]:
    name, raw = flags["result"], None
    if not (pictures or is_result(name)):
        return figure.writers(read_data(InputFiles([name])))
    result = SmoothedImage.read(name)
    if flags["raw"]:
        files = options.input_files(flags, flags["raw"])
        raw = read_raw(files, result)
        match_raw(result, raw, files.measures_sky, (name, " + ".join(files.images)))
    levels = figure.levels if isinstance(figure.levels, list) else None
    rate = False if flags["no_rate"] else None
    lines = {"levels": levels, "rate": rate}
    writers = {
        "picture": picture(plotting.plot_result, result, raw, rate=rate),
        "steps": picture(plotting.plot_steps, result),
        "contours": picture(plotting.plot_contours, result, figure.over, **lines),
    }
    for test in options.given(flags, *_RESIDUALS):
        if raw is None and result.raw is None:
            raise InputError(
                f"{spelling(test)} needs --raw, because {name} does not hold the image "
                "that was smoothed; add that"
            )
        writers[test] = picture(getattr(plotting, f"plot_{test}"), result, raw)
    found = {path: writers[kind] for kind, path in pictures.items()}
    return found | figure.writers(result)


def _check_flags(flags: Flags, pictures: dict[str, str]) -> None:
    figures = options.given(flags, "image", "contour_regions")
    if not pictures and not figures:
        raise UsageError(
            "there is nothing to draw; add picture.png or --image figure.pdf"
        )
    if flags["no_rate"] and not (figures or pictures.keys() & {"picture", "contours"}):
        raise UsageError("--no-rate is only for PICTURE, --image and contours; drop it")
    file, hdu = split_path(flags["result"])
    if hdu is not None and pictures:
        raise UsageError(f"RESULT is a whole result file; write {file}")
    options.check_combinations(flags)
    if flags["raw"] and not pictures.keys() & {"picture", *_RESIDUALS}:
        raise UsageError(
            "--raw is not drawn by --image, --steps or --contours; leave it out, or "
            "give it as --over"
        )

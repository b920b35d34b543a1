"""Smooth three bands with the scales of their sum, and draw them in colour.

Example:

  asmooth-astro rgb soft.fits medium.fits hard.fits sky.png

Give the red, green and blue images, or three --energy bands of a cube or of event
lists. Lists are joined, but exactly three give a colour each unless --join is set.
A PICTURE named sky.png comes with sky_red.fits, sky_green.fits and sky_blue.fits.
"""

from pathlib import PurePath

from ..._bands import smooth_together
from ..._errors import warn
from ..._events.table import is_event_file
from ..._inputs.image_files import read_band_maps, read_bands
from ..._io.progress_bar import progress_bar, stage
from ..._products.summary import summary
from ..._result import SmoothedImage
from ...plotting._rgb import band_limits, band_names, plot_rgb
from .. import declare, history, options, outputs
from ..argtypes import listed
from ..console import UsageError
from ..figure import Figure
from ..parser import Flags

_COLOURS = ("red", "green", "blue")
ARGUMENTS = {
    "": {
        "input IN +": "the bands, red first",
        "picture PICTURE": "picture to write",
        "--join": "take every band from all three event lists",
    },
    **declare.smoothing(bands=3),
    "output": declare.CONDUCT,
    "the picture": {
        "--labels TEXT 3": "the names in the legend (default: the energies or files)",
        "--limits LIMIT... 2": "the values of black and of full brightness, either of "
        "which may be auto; give it once for all bands, or three times, red first",
        "--stretch STRETCH": "from values to colours (default: asinh)",
        **declare.FRAMING,
    },
}


def run(flags: Flags) -> str:
    picture, is_joined = flags["picture"], flags["join"] or len(flags["input"]) != 3
    files = options.band_files(flags, 3, is_joined)
    options.check_combinations(flags, *files)
    smoother, arguments = options.make_smoother(flags), options.call_options(flags)
    if is_joined and not flags["energy"]:
        raise UsageError(
            "give three images and the picture's name, or event lists or a cube, the "
            "picture's name and three bands, as in --energy 0.5:1.2 1.2:2 2:7"
        )
    figure = Figure({**flags, "image": picture, "limits": None})
    limits = _limits(flags["limits"] or [None])
    names = [f"{PurePath(picture).with_suffix('')}_{one}.fits" for one in _COLOURS]
    outputs.check_files(flags, *names)
    if not is_joined:
        _doubt_cameras(flags)

    with progress_bar(not flags["quiet"]):
        with stage(0, 0.2):
            bands = read_bands(files)
            for band, colour in zip(bands, _COLOURS, strict=True):
                band.header.add_history(f"{history.command_line(flags)} ({colour})")
            figure.check_against(bands[0])
        with stage(0.2, 0.5):
            arguments |= read_band_maps(files, bands)
            shared, results, *_ = smooth_together(smoother, bands, arguments)
        writers: dict[str, outputs.Writer] = {
            name: result.write for name, result in zip(names, results, strict=True)
        }
        looks = {"limits": limits, "labels": _labels(flags, results)}
        looks |= figure.keywords(results[0])
        writers[picture] = outputs.picture(plot_rgb, results, **looks)
        with stage(0.5, 1):
            outputs.write_all(writers, flags["overwrite"])
    return f"{', '.join(writers)}: {summary(shared)}"


def _limits(pairs: list) -> list | None:
    """Check ``--limits``, and return one pair or three, as `plot_rgb` takes them."""
    if len(pairs) not in (1, 3):
        raise UsageError(
            f"--limits is given {len(pairs)} times; give it once, or once for each band"
        )
    limits = pairs[0] if len(pairs) == 1 else pairs
    band_limits(limits, [None] * 3)
    return limits


def _labels(flags: Flags, results: list[SmoothedImage]) -> list[str]:
    """Name the bands by the flag, or else by their headers, or else by their files."""
    stems = [file.stem for file in flags["input"]]
    names = band_names(results, stems if len(set(stems)) == 3 else ())
    if flags["mathtext"]:  # only what the user typed may be typeset
        names = [name.replace("$", r"\$") for name in names]
    return flags["labels"] or names


def _doubt_cameras(flags: Flags) -> None:
    """Warn where three files may be three cameras, and not three bands."""
    differ = len(set(flags["input"])) > 1
    if flags["energy"] and differ and is_event_file(flags["input"][0]):
        warn(
            "each of the three files gives one colour; if they are the cameras of one "
            "observation, add --join"
        )
    if len(listed(flags["exposure"])) == 3:
        warn(
            "the three maps of --exposure are added up, and serve every band; to give "
            "each band its own, write --exposures RED GREEN BLUE"
        )

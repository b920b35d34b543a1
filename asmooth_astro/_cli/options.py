"""The rules between a subcommand's flags, and the library's objects that they make."""

from dataclasses import fields
from typing import Any

from .._background import AnnulusBackground
from .._errors import InputError, warn
from .._inputs.box_background import BoxBackground
from .._inputs.image_files import UNCERTAINTIES
from .._inputs.map_files import KINDS, InputFiles, spelling
from .._smoother import AdaptiveSmoother
from . import declare
from .argtypes import InputFile, listed
from .console import UsageError
from .parser import Flags

#: The outputs that show a rate.
RATES = ("rate", "surface_brightness", "image", "contour_regions")
#: The outputs that ``--subtract-background`` acts on.
NET = (*RATES, "plot", "report")
#: The options that frame a figure, and those that colour it.
FRAMING = tuple(map(declare.option, declare.FRAMING))
COLOURING = ("limits", "stretch", "cmap", "label")

# At most one flag of each row may be given.
_RIVALS = [
    ("bin_size", "like"),
    tuple(UNCERTAINTIES),
    ("background", "background_box", "annulus_inner"),
    ("background", "background_box", "annulus_outer"),
    ("background_error", "background_box"),
    ("exposure", "exposures", "weight", "weights"),
    ("auto_fov", "weight", "weights"),
    ("no_rate", "quantity"),
]
# The first flag of each row needs one of the others, if the subcommand has any of them.
_NEEDS = [
    ("exposure_unit", "exposure", "exposures"),
    ("subtract_scale", "subtract"),
    ("background_error", "background"),
    ("subtract_background", *NET),
    ("subtract_background", "background", "background_box"),
    ("min_exposure", *RATES),
    ("scheduler", "tile"),
    ("processes", "tile"),
    ("join", "energy"),
    *((name, "raw") for name in ("energy", "where", "bin_size", *UNCERTAINTIES)),
    *((name, "image") for name in (*FRAMING, *COLOURING)),
    ("quantity", "image", "contour_regions"),
    ("over", "contours", "image"),
    ("levels", "contours", "image", "contour_regions"),
    ("mathtext", "title", "label", "labels"),
    ("center", "size"),
]
# The flags that take a value for each band, and the kinds of map that they give.
_OF_BANDS = {"exposures": "exposure", "weights": "weight", "subtract": "subtract"}


def given(flags: Flags, *names: str) -> dict[str, Any]:
    """Return those of the options that the subcommand has and the user gave."""
    return {name: flags[name] for name in names if flags.get(name) is not None}


def files_of(flags: Flags, kind: type, *names: str) -> list[Any]:
    """Return the input files, or the output files, of some options or of all."""
    values = given(flags, *names or flags).values()
    bands = (one for value in values for one in listed(value))
    return [one for value in bands for one in listed(value) if isinstance(one, kind)]


def require(flags: Flags, name: str, *others: str) -> None:
    """Refuse the flag ``name`` unless at least one of ``others`` is given too."""
    needed = " or ".join(spelling(one) for one in others if one in flags)
    if needed and given(flags, name) and not given(flags, *others):
        raise UsageError(f"{spelling(name)} needs {needed}; add that, or leave it out")


def check_cluster(flags: Flags) -> None:
    """Refuse a choice of two clusters."""
    if len(given(flags, "scheduler", "processes")) > 1:
        raise UsageError("--processes is for a local cluster; leave out --scheduler")


def check_combinations(flags: Flags, *bands: InputFiles) -> None:
    """Refuse flags that clash or would be ignored; ``bands`` has each band's files."""
    for rivals in _RIVALS:
        if len(both := given(flags, *rivals)) > 1:
            names = " and ".join(map(spelling, both))
            raise UsageError(f"{names} cannot be used together; give only one")
    for needs in _NEEDS:
        require(flags, *needs)
    for files in bands or [input_files(flags)]:
        _check_maps(files)


def _check_maps(files: InputFiles) -> None:
    for name, sources in files.maps.items():
        if len(sources) > 1 and sources != files.files(name):
            raise UsageError(
                f"{spelling(name)} is given twice, but only maps are added up; give "
                "files, or one number"
            )
    if set(files.files("subtract")) & set(files.files("background")):
        warn(
            "--subtract and --background name the same map, so it counts twice; with "
            "--subtract, give --background only the sky's share, or leave it out"
        )
    scales, maps = len(files.subtract_scale), len(files.maps.get("subtract", ()))
    if scales > 1 and scales != maps:
        raise UsageError(
            f"--subtract-scale has {scales} numbers but --subtract has {maps}; give "
            "one for all, or one for each"
        )
    try:
        files.selection()
    except InputError as error:
        raise UsageError(f"--where: {error}") from None


def input_files(flags: Flags, images: list[InputFile] | None = None) -> InputFiles:
    """Return the files that the flags name; ``images`` stands in for ``IN``."""
    maps = {name: listed(value) for name, value in given(flags, *KINDS).items()}
    if is_sky := _is_sky(flags.get("stddev")):
        del maps["stddev"]
    settings = given(flags, *(field.name for field in fields(InputFiles)))
    images = images or flags.get("input", [])
    return InputFiles(images, maps, **settings, measures_sky=is_sky)


def band_files(flags: Flags, count: int, is_joined: bool) -> list[InputFiles]:
    """Return each band's files: its own ``IN``, or if ``is_joined`` all of them."""
    bands = []
    for index in range(count):
        lists = given(flags, "energy", *UNCERTAINTIES)
        own = {name: values[index] for name, values in lists.items()}
        for name, repeats in given(flags, *_OF_BANDS).items():
            own[_OF_BANDS[name]] = [values[index] for values in repeats]
        images = flags["input"] if is_joined else flags["input"][index : index + 1]
        bands.append(input_files({**flags, **own, "own": list(own)}, images))
    return bands


def _is_sky(value: object) -> bool:
    return value == "sky" and not isinstance(value, InputFile)


def make_smoother(flags: Flags, **defaults: str | None) -> AdaptiveSmoother:
    """Return the smoother that the flags describe; a default of None is ignored."""
    names = [field.name for field in fields(AdaptiveSmoother)]
    settings = given(defaults, *names) | given(flags, *names)
    return AdaptiveSmoother(**settings, progress=not flags["quiet"])


def call_options(flags: Flags) -> dict[str, Any]:
    """Return what a smoother takes beside the image and the maps from files."""
    found = given(flags, "include", "exclude", "fill")
    if flags["background_box"] is not None:
        found["background"] = BoxBackground(flags["background_box"])
    elif flags["background"] is None:
        radii = flags["annulus_inner"], flags["annulus_outer"]
        found["background"] = AnnulusBackground(*radii)
    is_sky = list(map(_is_sky, listed(flags["stddev"])))
    if any(is_sky) and not all(is_sky):
        raise UsageError("--stddev sky is for all the bands or for none; give it so")
    return found | ({"uncertainty": "sky"} if any(is_sky) else {})

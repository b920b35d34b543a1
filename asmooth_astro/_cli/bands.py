"""The bands of ``rgb`` and ``hardness``: each one's flags, image and maps."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from .._events.table import is_event_file
from .._inputs.bands import on_one_grid, summed
from .._inputs.image import as_companion, as_image
from .._io.images import is_cube_file
from . import options
from .argtypes import InputFile, is_sky, listed
from .console import UsageError
from .input_flags import InputFlags
from .read_images import UNCERTAINTIES, call_arguments, read_exposure, read_raw
from .read_maps import flag_map


def flags_of_bands(args: Namespace, count: int) -> list[InputFlags]:
    """Check the flags, and return those that ``smooth`` would take for each band."""
    flags = [_flags_of_band(args, index) for index in range(count)]
    options.check_combinations(args, *flags)
    options.make_smoother(args)
    if len({is_sky(own.stddev) for own in flags}) > 1:
        raise UsageError("--stddev sky is for all the bands or for none; give it so")
    return flags


def _flags_of_band(args: Namespace, index: int) -> InputFlags:
    per_band = options.given(args, "energy", *UNCERTAINTIES)
    own = {name: values[index] for name, values in per_band.items()}
    maps = options.given(args, "exposures", "weights", "subtract")
    for name, repeats in maps.items():
        own[name.removesuffix("s")] = [values[index] for values in repeats]
    return InputFlags.of(args, **own)


def read_bands(args: Namespace, flags: list[InputFlags], is_joined: bool) -> list[Any]:
    """Read each band from its own input file, or if ``is_joined`` from all of them."""
    bands: list[Any] = []
    for index, own in enumerate(flags):
        grid = None
        files = args.input if is_joined else [args.input[index]]
        # Another event list, or another band's maps, would give another grid.
        differs = files[0] != args.input[0] or args.exposures or args.subtract
        if bands and differs and is_event_file(files[0]):
            own, grid = replace(own, bin_size=None), bands[0]
        bands.append(read_raw(files, own, grid))
        as_companion(bands[-1], files[0], as_image(bands[0]))  # to name it in an error
    return bands


def band_arguments(
    args: Namespace, flags: list[InputFlags], bands: list[Any]
) -> dict[str, Any]:
    """Return what `smooth_bands` takes beside the smoother and the bands."""
    # The detector's outline is found from the photons of all the bands.
    total = summed(on_one_grid(bands, "bands"))
    if args.exposures or any(map(_is_cube, listed(args.exposure))):
        exposure = [read_exposure(own, total) for own in flags]
    else:
        exposure = read_exposure(flags[0], total)
    subtract = args.subtract and [
        flag_map(own, "subtract", band) for own, band in zip(flags, bands, strict=True)
    ]
    arguments = call_arguments(args, total, exposure=exposure, subtract=subtract)
    if args.weights:
        arguments["weight"] = [flag_map(own, "weight", total) for own in flags]
    return arguments


def _is_cube(source: Any) -> bool:
    return isinstance(source, InputFile) and is_cube_file(source)

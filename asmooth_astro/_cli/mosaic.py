"""``smooth --tile``: from the flags to a mosaic, and the cluster that smooths it."""

import math
from argparse import Namespace
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any

from astropy.nddata import CCDData

from .._background import AnnulusBackground
from .._cluster.connecting import connect
from .._engine.fast.pool import available_cpus
from .._errors import each_warning_once, import_extra
from .._inputs.box_background import BoxBackground
from .._inputs.image import as_image
from .._inputs.maps import Inputs
from .._mosaic.plan import MapFile, Mosaic, plan_mosaic
from .._mosaic.run import write_mosaic
from . import history, options
from .argtypes import InputFile, is_sky, listed
from .console import UsageError
from .input_flags import InputFlags
from .memory import MOST_BYTES, total_memory
from .read_images import UNCERTAINTIES, as_uncertainty
from .read_maps import bad_pixels, flag_map, scaled, with_unit

_BINNED = "make the image first, with read_events, read_image or bin_image, and save it"
_AFTERWARDS = "leave it out, and make that from the result or from a part of it"
# The flags that need the whole image, and the way out.
_WHOLE = {
    "auto_fov": "give an exposure map, or the field as a region to --include",
    **dict.fromkeys(("energy", "where", "bin_size", "like"), _BINNED),
    **dict.fromkeys((*options.NET, "error_map"), _AFTERWARDS),
}


def check_flags(args: Namespace) -> None:
    """Refuse the flags that cannot go by tiles, or that need them."""
    options.require(args, "scheduler", "tile")
    options.require(args, "processes", "tile")
    if args.tile is None:
        return
    options.check_cluster(args)
    for name in options.given(args, *_WHOLE):
        flag = options.spelling(name)
        raise UsageError(f"{flag} cannot go with --tile; {_WHOLE[name]}")
    if len(args.input) > 1:
        raise UsageError(f"--tile takes one image, and adds none to it; {_BINNED}")


def smooth_in_tiles(args: Namespace) -> str:
    """Smooth the image, and return the summary."""
    with each_warning_once():
        smoother, arguments = options.make_smoother(args), _arguments(args)
        inputs = Inputs(args.input[0], **arguments)
        mosaic = plan_mosaic(smoother, inputs, args.output, args.tile, args.overwrite)
        import_extra("distributed", "dask")
        processes = args.processes or _processes(mosaic)
        if args.scheduler is None and args.workers is None:  # share out all the CPUs
            threads = max(available_cpus() // processes, 1)
            mosaic = replace(mosaic, smoother=replace(smoother, workers=threads))
        cluster = partial(connect, args.scheduler, processes)
        lines = [history.as_ascii(history.command_line(args))]
        steps = write_mosaic(mosaic, args.output, args.overwrite, cluster, lines)
    height, width = mosaic.tiling.shape
    count = len(mosaic.tiling.tiles())
    left_out = 1 - sum(step.n_pixels for step in steps) / (height * width)
    return (
        f"{width}x{height} pixels in {count} tile{'s' * (count > 1)}, scale "
        f"{steps[0].scale:.3g} to {steps[-1].scale:.3g} pixels"
    ) + f", {left_out:.1%} left out" * (left_out > 0)


def _processes(mosaic: Mosaic) -> int:
    """Return one for each CPU, but no more than there are tiles, or memory for them."""
    tiling = mosaic.tiling
    pixels = math.prod(min(tiling.side + 2 * tiling.margin, n) for n in tiling.shape)
    room = total_memory() / (MOST_BYTES * pixels)
    return max(int(min(available_cpus(), len(tiling.tiles()), room)), 1)


def _arguments(args: Namespace) -> dict[str, Any]:
    """Return the smoother's arguments, with a `MapFile` for each map."""
    flags, found = (
        InputFlags.of(args),
        options.given(args, "include", "exclude", "fill"),
    )
    for name in "exposure", "weight", "subtract", "background", "background_error":
        files = options.files_of(flags, InputFile, name)
        found[name] = list(map(MapFile, files)) or flag_map(flags, name, None)
    if flags.exposure_unit and isinstance(maps := found["exposure"], list):
        label = partial(_with_unit, flags.exposure_unit)
        found["exposure"] = [replace(one, convert=label) for one in maps]
    if flags.subtract_scale and isinstance(maps := found["subtract"], list):
        found["subtract"] = [
            replace(one, convert=partial(_scaled, scale))
            for one, scale in zip(maps, cycle(flags.subtract_scale))
        ]
    found["mask"] = [
        *map(MapFile, listed(flags.mask)),
        *(MapFile(file, _bad_pixels) for file in listed(flags.good_mask)),
    ] or None
    for name, source in options.given(flags, *UNCERTAINTIES).items():
        if isinstance(source, InputFile):
            found["uncertainty"] = MapFile(source, partial(_uncertainty, name, source))
        else:
            found["uncertainty"] = (
                source if is_sky(source) else UNCERTAINTIES[name](source)
            )
    if args.background_box is not None:
        found["background"] = BoxBackground(args.background_box)
    elif args.background is None:
        found["background"] = AnnulusBackground(args.annulus_inner, args.annulus_outer)
    return found


def _with_unit(unit: Any, part: CCDData, _: CCDData) -> Any:
    return with_unit([("", part)], unit)[0][1]


def _scaled(scale: float, part: CCDData, _: CCDData) -> Any:
    return scaled(part, scale)


def _bad_pixels(part: CCDData, _: CCDData) -> Any:
    return bad_pixels(part)


def _uncertainty(name: str, source: str, part: CCDData, image: CCDData) -> Any:
    return as_uncertainty(as_image(part), name, source, image)

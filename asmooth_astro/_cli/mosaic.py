"""``smooth --tile``: from the flags to a mosaic, and the cluster that smooths it."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from astropy.nddata import CCDData

from .._cluster.connecting import connect
from .._engine.fast.pool import available_cpus
from .._errors import each_warning_once, import_extra
from .._inputs.image import as_image
from .._inputs.image_files import UNCERTAINTIES, as_uncertainty
from .._inputs.map_files import KINDS, InputFiles, adjusted, read_map, spelling
from .._inputs.maps import Inputs
from .._mosaic.plan import MapFile, Mosaic, plan_mosaic
from .._mosaic.run import write_mosaic
from .._types import MapLike
from . import history, options
from .console import UsageError
from .memory import MOST_BYTES, total_memory
from .parser import Flags

_BINNED = "make the image first, with read_events, read_image or bin_image, and save it"
_AFTERWARDS = "leave it out, and make that from the result or from a part of it"
# The flags that need the whole image, and the way out.
_WHOLE = {
    "auto_fov": "give an exposure map, or the field as a region to --include",
    **dict.fromkeys(("energy", "where", "bin_size", "like"), _BINNED),
    "sources": "in Python, take the sources of the result or of a part of it",
    "diffuse": "in Python, call without_sources on the result or on a part of it",
    **dict.fromkeys((*options.NET, "error_map"), _AFTERWARDS),
}


def check_flags(flags: Flags) -> None:
    """Refuse the flags that cannot go by tiles."""
    options.check_cluster(flags)
    for name in options.given(flags, *_WHOLE):
        raise UsageError(f"{spelling(name)} cannot go with --tile; {_WHOLE[name]}")
    if len(flags["input"]) > 1:
        raise UsageError(f"--tile takes one image, and adds none to it; {_BINNED}")


def smooth_in_tiles(flags: Flags) -> str:
    """Smooth the image, and return the summary."""
    files, output = options.input_files(flags).without_repeats(), flags["output"]
    overwrite, scheduler = flags["overwrite"], flags["scheduler"]
    with each_warning_once():
        smoother = options.make_smoother(flags)
        arguments = _maps_in_parts(files) | options.call_options(flags)
        inputs = Inputs(files.images[0], **arguments)
        mosaic = plan_mosaic(smoother, inputs, output, flags["tile"], overwrite)
        import_extra("distributed", "dask")
        processes = flags["processes"] or _processes(mosaic)
        if scheduler is None and smoother.workers is None:  # share out all the CPUs
            threads = max(available_cpus() // processes, 1)
            mosaic = replace(mosaic, smoother=replace(smoother, workers=threads))
        cluster = partial(connect, scheduler, processes)
        lines = [history.command_line(flags)]
        steps = write_mosaic(mosaic, output, overwrite, cluster, lines)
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


def _maps_in_parts(files: InputFiles) -> dict[str, Any]:
    """Return the smoother's maps by their keywords: numbers, or lists of `MapFile`."""
    found: dict[str, Any] = {}
    for name, (source, *_) in files.maps.items():
        keyword = {"mask": "mask", "noise": "uncertainty"}.get(KINDS[name][0], name)
        for index, file in enumerate(files.files(name)):
            convert = partial(_converted, files, name, index)
            found.setdefault(keyword, []).append(MapFile(file, convert))
        if keyword not in found:
            kind = UNCERTAINTIES.get(name)
            found[keyword] = kind(source) if kind else read_map(files, name, None)
    return found


def _converted(
    files: InputFiles, name: str, index: int, part: CCDData, image: CCDData
) -> MapLike:
    """Turn a part of one file of a map into what the smoother takes."""
    if name in UNCERTAINTIES:
        return as_uncertainty(as_image(part), name, files.files(name)[index], image)
    return adjusted(files, name, [part], index)[0]

"""Smooth an image, a band of a cube, or event lists.

Example:

  asmooth-astro smooth image.fits out.fits --exposure exposure.fits --image out.png

OUT holds the smoothed image, then its scale, S/N and background maps.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ..._engine.frame import ASSEMBLIES
from ..._errors import InputError
from ..._inputs.image_files import read_raw
from ..._inputs.map_files import read_maps
from ..._io.images import mosaic_shape
from ..._io.progress_bar import progress_bar, stage
from ..._products.summary import summary
from .. import declare, history, mosaic, options, outputs
from ..console import UsageError
from ..memory import check_memory
from ..parser import Flags
from ..products import Products

ARGUMENTS = {
    "": declare.INPUT | declare.OUTPUT,
    **declare.smoothing(),
    "output": {
        **declare.PRODUCTS,
        "--report OUTPUT": "draw a page that also tests the residual",
        "--sources OUTPUT": "list the compact sources: as a table (.fits, .csv, ...) "
        "or as regions (.reg)",
        "--diffuse FITS": "write the result less its fitted sources",
        **declare.CONDUCT,
    },
    "an image that is larger than memory": {
        "--tile N": "smooth it on Dask in tiles of N pixels a side, such as 4096; this "
        "needs --scale-max",
        **declare.CLUSTER,
    },
    **declare.figure(),
}


def run(flags: Flags) -> str:
    if flags["tile"]:
        mosaic.check_flags(flags)
    check_flags(flags)
    outputs.check_files(flags)
    line = mosaic.smooth_in_tiles(flags) if flags["tile"] else smooth_file(flags)
    return f"{flags['output']}: {line}"


def check_flags(flags: Flags) -> None:
    """Refuse what can be refused without touching a file."""
    options.check_combinations(flags)
    options.require(flags, "rate", "exposure")
    assembly = options.make_smoother(flags).assembly
    for name in options.given(flags, "sources", "diffuse"):
        if not ASSEMBLIES[assembly].separates:
            raise UsageError(
                f"--{name} needs a source layer, which --assembly {assembly} does not "
                "make; leave out one of the two"
            )
    Products(flags)


def smooth_file(flags: Flags, confirm: Callable[[], None] | None = None) -> str:
    """Read, smooth and write, unless ``confirm`` raises, and return the summary."""
    files, products = options.input_files(flags), Products(flags)
    name, split = files.images[0], products.start
    has_exposure = bool(files.files(*files.kinds("exposure")))
    with progress_bar(not files.quiet):
        with stage(0, 0.2 * split):
            if files.bin_size is None:
                check_memory(_stored_shape(name), name, has_exposure)
            image = read_raw(files)
            check_memory(image.shape, name, has_exposure)
            image.header.add_history(history.checksum_line(flags))
            image.header.add_history(history.command_line(flags))
            inputs = replace(read_maps(files, image), **options.call_options(flags))
            products.check_against(inputs)
        with stage(0.2 * split, split):
            result = options.make_smoother(flags)._smooth(inputs)
        with stage(split, 1):
            writers = products.writers(result, inputs)
            outputs.write_all(writers, flags["overwrite"], confirm)
    return summary(result)


def _stored_shape(path: str) -> tuple[int, ...]:
    """Return an image's shape if its header tells that at once, or else none."""
    with suppress(InputError):  # reading it will tell
        return mosaic_shape(path) or ()
    return ()

"""Smooth an image with scales that are already known.

Example:

  asmooth-astro apply soft.fits smooth.fits soft_smooth.fits

If SCALE is a result file, IN is smoothed just as that was, with its mask and, unless
you give another, its exposure or weight. Otherwise SCALE is any map of scales in
pixels, such as csmooth's, and the image is not polished.
"""

from dataclasses import replace

from astropy import units as u
from astropy.nddata import CCDData

from ..._engine.frame import ASSEMBLIES
from ..._errors import InputError, warn
from ..._inputs.image_files import is_result, read_data, read_scales
from ..._inputs.map_files import read_maps, spelling
from ..._io.images import is_cube_file
from ..._io.progress_bar import progress_bar, stage
from ..._products.summary import summary
from ..._result import SmoothedImage
from .. import declare, history, options, outputs
from ..console import UsageError
from ..parser import Flags
from ..products import Products

ARGUMENTS = {
    "": declare.INPUT | {"scale SCALE": "result file or scale map"} | declare.OUTPUT,
    "smoothing": declare.kernel("multiscale"),
    "pixels to use": declare.COVERAGE,
    "background": declare.subtraction(),
    "band and pixels": declare.energy(),
    "output": {
        **declare.PRODUCTS,
        "--background MAP": "what --subtract-background takes from the rate and the "
        "pictures; to take counts out of OUT too, use --subtract",
        **declare.CONDUCT,
    },
    **declare.figure(),
}


def run(flags: Flags) -> str:
    options.check_combinations(flags)
    options.require(flags, "background", "subtract_background")
    files, products = options.input_files(flags), Products(flags)
    outputs.check_files(flags)
    has_result = is_result(flags["scale"])
    with progress_bar(not files.quiet):
        with stage(0, products.start):
            scale = _read_result(flags) if has_result else _read_map(flags)
            image = read_data(files, scale)
            image.header.add_history(history.command_line(flags))
            if has_result:
                _check_with_result(flags, image, scale)
            elif image.unit == u.pix and scale.unit != u.pix:
                raise InputError(
                    f"{files.images[0]} is a map of scales and {flags['scale']} is "
                    "not, but the order is IN SCALE OUT; swap them"
                )
            inputs = read_maps(files, image)
            if has_result and inputs.exposure is None:
                inputs = replace(inputs, exposure=scale.exposure)
            products.check_against(inputs)
            own = replace(inputs, background=None)  # that is for the products
            if has_result:
                (result,) = scale._apply([own])
            else:
                # A top-hat's radius taken for a Gaussian's σ would blur twice as much.
                kernel, how = map(scale.header.get, ("ASMKERN", "ASMASSEM"))
                smoother = options.make_smoother(flags, kernel=kernel, assembly=how)
                result = smoother._apply(own, scale)
        with stage(products.start, 1):
            outputs.write_all(products.writers(result, inputs), flags["overwrite"])
    return f"{flags['output']}: {summary(result)}"


def _read_result(flags: Flags) -> SmoothedImage:
    name = flags["scale"]
    for own in options.given(flags, "kernel", "assembly", "exact", "auto_fov"):
        raise InputError(
            f"{name} is a result file, which settles {spelling(own)}; leave that out, "
            f'or take only its scales with "{name}[SCALE]"'
        )
    earlier = SmoothedImage.read(name.path)
    if flags["rate"] and earlier.exposure is None and flags["exposure"] is None:
        raise InputError(
            f"--rate needs an exposure, and {name} has none; give --exposure"
        )
    return earlier


def _check_with_result(flags: Flags, image: CCDData, earlier: SmoothedImage) -> None:
    file, name = flags["input"][0], flags["scale"]
    if image.shape != earlier.shape:
        raise InputError(
            f"{file} has shape {image.shape} but {name} has {earlier.shape}; give the "
            "--bin-size that the result was made with, or an image on its grid"
        )
    is_inherited = flags["exposure"] is None and earlier.exposure is not None
    is_divided = is_inherited and options.given(flags, *options.RATES)
    if is_divided and flags["energy"] is not None and is_cube_file(file):
        warn(
            f"the rate uses the exposure of {name}, which is right only for its own "
            "band; for another, give --exposure"
        )


def _read_map(flags: Flags) -> CCDData:
    file, name, assembly = flags["input"][0], flags["scale"], flags["assembly"]
    options.require(flags, "rate", "exposure")
    if assembly and ASSEMBLIES[assembly].needs_origin:
        raise UsageError(
            f"--assembly {assembly} needs the counts that gave the scales, and {name} "
            "is only a map; give a result file, or leave the flag out"
        )
    if is_result(file):
        raise InputError(
            f"{file} is a result file and {name} is not, but the order is IN SCALE "
            f'OUT; swap them, or write "{file}[0]" to smooth it again'
        )
    return read_scales(name)

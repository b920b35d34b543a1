"""One window of a mosaic, from its files to what the engine takes."""

from dataclasses import replace
from functools import reduce
from operator import or_
from typing import NamedTuple

from astropy.nddata import NDData

from .._engine.arrays import Window
from .._engine.assembly import Common
from .._inputs.image import InputImage, as_companion, as_image
from .._inputs.maps import MAPS, Inputs
from .._inputs.noise import with_uncertainty
from .._inputs.prepare import Part, PreparedImage, given_mask
from .plan import Mosaic, grid_of


class Shared(NamedTuple):
    """What is measured once, for all the tiles."""

    #: What `prepare` must know of the whole.
    whole: Part
    #: What assembly shares, for an exposure that is divided by the whole's peak.
    common: Common | None = None
    #: Whether single precision holds every pixel exactly.
    is_single: bool = True


def read_section(mosaic: Mosaic, window: Window) -> tuple[Inputs, InputImage]:
    """Read a window of the image and its maps; return the mosaic's coordinates too.

    The pixels have no coordinates. Any noise that is stated becomes ``uncertainty``.
    """
    part, maps = mosaic.inputs.data.read(window), mosaic.inputs.maps
    image = replace(as_image(part), wcs=None, meta={}, header=None)
    for name, files in maps.items():
        if not isinstance(files, list):
            continue
        read = [file.convert(file.read(window), part) for file in files]
        if name == "mask":
            maps[name] = reduce(or_, (given_mask(one, image) for one in read))
        elif len(read) == 1:
            maps[name] = read[0]
        else:
            total = as_companion(read, name, image, MAPS[name].joins)
            maps[name] = NDData(total.values, unit=total.unit)
    noise = with_uncertainty(image, maps.get("uncertainty")).uncertainty
    maps["uncertainty"] = mosaic.inputs.uncertainty if noise is None else noise
    image = replace(image, uncertainty=None)
    return replace(mosaic.inputs, data=image, **maps), grid_of(
        part, mosaic.tiling.shape
    )


def peak_depth(prepared: PreparedImage) -> float:
    """Return the exposure or the weight that the engine takes for 1."""
    if prepared.depth is None:
        return 1.0
    return float(prepared.depth.max(where=prepared.arrays.usable, initial=0))

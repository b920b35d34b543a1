"""One window of a mosaic, from its files to what the engine takes."""

from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

from astropy.nddata import NDData

from .._engine.arrays import Window
from .._engine.assembly import Common
from .._inputs.image import InputImage, as_companion, as_image
from .._inputs.maps import MAPS, Inputs
from .._inputs.noise import with_uncertainty
from .._inputs.prepare import (
    Part,
    PreparedImage,
    given_mask,
)
from .plan import Mosaic


class Shared(NamedTuple):
    """What is measured once, for all the tiles."""

    #: The peak of the exposure or the weight.
    peak: float = 0.0
    #: Whether wide areas of zeros stand for missing data.
    is_padded: bool = False
    #: The standard deviation of the sky at a weight of 1, if it was not given.
    sky: float | None = None
    #: What assembly shares, for an exposure that is divided by ``peak``.
    common: Common | None = None
    #: Whether single precision holds every pixel exactly.
    is_single: bool = True

    def part(
        self, grid: InputImage | None = None, window: Window | None = None
    ) -> Part:
        """Return what `prepare` needs to know of the mosaic."""
        return Part(grid, window, self.peak, self.is_padded, self.sky)


def read_section(mosaic: Mosaic, window: Window) -> tuple[Inputs, InputImage]:
    """Read a window of the image and its maps; return the mosaic's coordinates too.

    The pixels have no coordinates. Any noise that is stated becomes ``uncertainty``.
    """
    part, maps = mosaic.inputs.data.read(window), mosaic.inputs.maps
    image = replace(as_image(part), wcs=None, meta={}, header=None)
    for name, files in maps.items():
        if not isinstance(files, list):
            continue
        read = [(f.convert or _as_it_is)(f.read(window), part) for f in files]
        if name == "mask":
            maps[name] = reduce(or_, (given_mask(one, image) for one in read))
        elif len(read) == 1:
            maps[name] = read[0]
        else:
            total = as_companion(read, name, image, MAPS[name].joins)
            maps[name] = NDData(total.values, unit=total.unit)
    if (
        noise := with_uncertainty(image, maps.get("uncertainty")).uncertainty
    ) is not None:
        maps["uncertainty"] = noise
    image = replace(image, uncertainty=None)
    return replace(mosaic.inputs, data=image, **maps), mosaic.grid(part)


def _as_it_is(part: Any, _: Any) -> Any:
    return part


def peak_depth(prepared: PreparedImage) -> float:
    """Return the exposure or the weight that the engine takes for 1."""
    if prepared.depth is None:
        return 1.0
    return float(prepared.depth.max(where=prepared.arrays.usable, initial=0))

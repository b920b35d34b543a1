"""One window of a mosaic, from its files to what the engine takes."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import NDData

from .._engine.arrays import Bools, Window
from .._engine.assembly import Common
from .._engine.backgrounds import Background
from .._engine.fast.pool import Pool
from .._inputs.exposure import LEAST_EXPOSURE
from .._inputs.image import InputImage, as_companion, as_image
from .._inputs.noise import usable_variance, variance_of, with_uncertainty
from .._inputs.padding import find_padding
from .._inputs.prepare import NothingUsableError, PreparedImage, given_mask, prepare
from .._inputs.sky_noise import with_sigma
from .._inputs.subtract import with_subtraction
from .._inputs.wide_field import off_sky
from .._regions.masks import region_masks
from .plan import MAPS, Mosaic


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


@dataclass(frozen=True)
class Section:
    """Some pixels of the image and of its maps, with no coordinates."""

    image: InputImage
    #: The smoother's arguments that may be maps, but for the mask and the uncertainty.
    maps: dict[str, Any]
    #: The whole image's coordinates.
    grid: InputImage

    def depth(self) -> np.ndarray | None:
        """Return the exposure or the weight, if there is one."""
        source = self.maps.get("exposure", self.maps.get("weight"))
        if source is None:
            return None
        depth = as_companion(source, "exposure", self.image)
        return (
            depth.values
            if depth.mask is None
            else np.where(depth.mask, 0, depth.values)
        )


def read_section(mosaic: Mosaic, window: Window) -> Section:
    """Read a window of the image and of each of its maps."""
    part = mosaic.image.read(window)
    image = replace(as_image(part), wcs=None, meta={}, header=None)
    maps = {name: mosaic.arguments[name] for name in MAPS if name in mosaic.arguments}
    for name, files in maps.items():
        if not isinstance(files, list):
            continue
        read = [(f.convert or _as_it_is)(f.read(window), part) for f in files]
        if name == "mask":
            maps[name] = reduce(or_, (given_mask(one, image) for one in read))
        elif len(read) == 1:
            maps[name] = read[0]
        else:
            joins: Any = "exposure" if name in ("exposure", "weight") else "counts"
            total = as_companion(read, name, image, joins)
            maps[name] = NDData(total.values, unit=total.unit)
    if (masked := given_mask(maps.pop("mask", None), image)) is not None:
        image = replace(image, mask=image.masked | masked)
    image = with_uncertainty(image, maps.pop("uncertainty", None))
    return Section(image, maps, mosaic.grid(part))


def _as_it_is(part: Any, _: Any) -> Any:
    return part


def prepare_section(
    mosaic: Mosaic, section: Section, window: Window, shared: Shared, pool: Pool
) -> tuple[PreparedImage | None, dict[str, Bools]]:
    """Find the usable pixels as in the whole image; None if there are none.

    Return too the pixels whose loss may deserve a warning, by its cause.
    """
    image, grid, shape = section.image, section.grid, mosaic.tiling.shape
    include, exclude = map(mosaic.arguments.get, ("include", "exclude"))
    outside, cut = region_masks(include, exclude, shape, grid.wcs, grid.header, window)
    left_out, lost = image.bad, {}
    for more in outside, cut:
        if more is not None:
            left_out |= more
    if (off := off_sky(grid.wcs, shape, window)) is not None:
        lost["skyless"] = off & ~left_out
        outside, left_out = off if outside is None else off | outside, left_out | off
    if (depth := section.depth()) is not None:
        is_deep = (depth > 0) & (depth >= LEAST_EXPOSURE * shared.peak)
        shallow = ~(left_out | (depth < 0) | (is_deep & np.isfinite(depth)))
        if "weight" in section.maps:
            lost["faint"] = shallow & (depth > 0)
        else:
            lost["unexposed"] = shallow
        left_out |= shallow
    if left_out.all():
        return None, lost
    try:
        prepared = prepare_pixels(section, left_out, pool)
        if mosaic.has_noise:
            padding = find_padding(
                image.values, prepared.arrays.usable, shared.is_padded
            )
            if padding is not None:
                lost["padding"] = padding
                prepared = prepare_pixels(section, left_out | padding, pool)
    except NothingUsableError:
        return None, lost
    return replace(prepared, outside=outside), lost


def prepare_pixels(
    section: Section, left_out: Bools | None, pool: Pool
) -> PreparedImage:
    """Do as `prepare`, but leave the noise to `engine_inputs`."""
    depth: dict[str, Any] = {
        name: section.maps.get(name) for name in ("exposure", "weight")
    }
    return prepare(section.image, **depth, left_out=left_out, noisy=False, pool=pool)


def engine_inputs(
    mosaic: Mosaic,
    prepared: PreparedImage,
    maps: dict[str, Any],
    sky: float | None,
    pool: Pool,
    check: bool = False,
) -> tuple[PreparedImage, Background, Any]:
    """Add the noise and what is subtracted; return the background and σ as well.

    With ``check``, warn of the doubts that a call of the smoother would raise.
    """
    sigma, arrays, smoother = None, prepared.arrays, mosaic.smoother
    if mosaic.has_noise:
        variance = usable_variance(variance_of(prepared.image), arrays.usable, pool)
        prepared = replace(prepared, arrays=replace(arrays, variance=variance))
        prepared, sigma = with_sigma(prepared, pool, sky)
    if check:
        smoother._warn_of_doubts(prepared, mosaic.measures_sky)
    prepared = with_subtraction(prepared, maps.get("subtract"), pool, check)
    given = maps.get("background"), maps.get("background_error")
    return prepared, smoother._background(*given, prepared), sigma


def peak_depth(prepared: PreparedImage) -> float:
    """Return the exposure or the weight that the engine takes for 1."""
    depth = prepared.weight if prepared.exposure is None else prepared.exposure
    if depth is None:
        return 1.0
    return float(np.asarray(depth).max(where=prepared.arrays.usable, initial=0))

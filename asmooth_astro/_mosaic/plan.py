"""A mosaic's files and options, checked at once and then read in windows."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
from astropy.nddata import CCDData, NDData, NDUncertainty

from .._background import AnnulusBackground
from .._engine.arrays import Window
from .._engine.frame import ASSEMBLIES, Options
from .._errors import InputError
from .._inputs.box_background import BoxBackground
from .._inputs.checks import check_statistic
from .._inputs.data import with_own_header
from .._inputs.image import InputImage, as_companion, as_image
from .._inputs.maps import MAPS, Inputs
from .._inputs.noise import with_uncertainty
from .._inputs.prepare import given_mask
from .._io.atomic import check_outputs
from .._io.fits_writer import is_compressed_name
from .._io.images import mosaic_shape, read_planes
from .._io.paths import PathLike, local_path
from .._limits import MAX_TILES, check_image_size
from .._parameters import flag, positive_integer
from .._smoother import AdaptiveSmoother
from .._wcs.geometry import grid_offset
from .tiling import Tiling

FIRST_PIXEL = slice(0, 1), slice(0, 1)

_MARGIN = 4  # in units of scale_max
_SOURCE_MARGIN = 64  # pixels, so that tiles find and fit a star on their seam alike
_SINGLE = ("uncertainty", "background_error")


def _as_it_is(part: CCDData, _: CCDData) -> CCDData:
    return part


@dataclass(frozen=True)
class MapFile:
    """A FITS image that is read in parts."""

    path: PathLike
    #: Turns a part, given with that of the mosaic, into what the smoother takes.
    convert: Callable[[CCDData, Any], Any] = _as_it_is

    def read(self, window: Window) -> CCDData:
        """Return some pixels, with the header and the WCS of the whole image."""
        return read_planes(self.path, window=window)


@dataclass(frozen=True)
class Mosaic:
    """All that a worker needs to read a tile and to smooth it."""

    smoother: AdaptiveSmoother
    options: Options
    tiling: Tiling
    #: The image is a `MapFile`, and each map that is no number is a list of them.
    inputs: Inputs
    #: Whether the noise is not that of counts.
    has_noise: bool

    def read(self, window: Window) -> tuple[Inputs, InputImage]:
        """Return a window of the image and its maps, and the whole's coordinates.

        The pixels have no coordinates. Any stated noise becomes ``uncertainty``.
        """
        part, maps = self.inputs.data.read(window), self.inputs.maps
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
        maps["uncertainty"] = self.inputs.uncertainty if noise is None else noise
        image = replace(image, uncertainty=None)
        grid = _grid_of(part, self.tiling.shape)
        return replace(self.inputs, data=image, **maps), grid


def plan_mosaic(
    smoother: AdaptiveSmoother,
    inputs: Inputs,
    output: PathLike,
    tile: int,
    overwrite: bool,
) -> Mosaic:
    """Refuse what the headers show to be wrong, or what cannot go by tiles."""
    if not isinstance(smoother, AdaptiveSmoother):
        kind = type(smoother).__name__
        raise TypeError(f"smoother must be an AdaptiveSmoother, not a {kind}")
    if smoother.scale_max is None:
        raise InputError(
            "a mosaic needs scale_max (--scale-max), which sets the margin of its "
            "tiles; give the widest σ that you need, such as 32 pixels"
        )
    tile = positive_integer(tile, "tile")
    image = MapFile(local_path(inputs.data).absolute())
    shape = _shape_of(image)
    first = image.read(FIRST_PIXEL)
    grid = _grid_of(first, shape)
    fill = inputs.fill is not None and flag(inputs.fill, "fill")
    inputs = replace(inputs, data=first, fill=fill).with_default_noise()
    has_noise, paths = inputs.has_noise, [image.path]
    found: dict[str, Any] = {"data": image}
    for name, value in inputs.maps.items():
        if files := _files(name, value, grid):
            found[name] = files
            paths += [file.path for file in files]
    for name in "include", "exclude":
        if (regions := getattr(inputs, name)) is not None:
            found[name] = [_absolute(one) for one in _listed(regions)]
            paths += filter(_is_name, found[name])
    _check_output(output, flag(overwrite, "overwrite"), paths)
    check_statistic(smoother.statistic, smoother.two_sided, has_noise)
    options = smoother._options(grid)
    tiling = _tiling(shape, tile, options)
    return Mosaic(smoother, options, tiling, replace(inputs, **found), has_noise)


def _grid_of(part: CCDData, shape: tuple[int, int]) -> InputImage:
    """Return the whole image with no pixels, from any part of it."""
    nothing = np.broadcast_to(0, shape)
    whole = replace(as_image(part), values=nothing, mask=None, uncertainty=None)
    return with_own_header(whole)


def _tiling(shape: tuple[int, int], side: int, options: Options) -> Tiling:
    margin = 2 * math.ceil(_MARGIN * (options.scale_max or 0) / 2)
    if side < min(margin, max(shape)):
        raise InputError(
            f"tile ({side}) is narrower than its margin of {margin} pixels, four "
            "times scale_max; raise tile, or lower scale_max"
        )
    if ASSEMBLIES[options.assembly].separates:
        margin = max(margin, min(_SOURCE_MARGIN, side - side % 2))
    widest = [min(side + 2 * margin, length) for length in shape]
    check_image_size(widest, "a tile with its margin", "lower tile or scale_max")
    if (count := math.prod(-(-length // side) for length in shape)) > MAX_TILES:
        raise InputError(
            f"tile ({side}) gives {count:,} tiles, above the limit of {MAX_TILES:,}; "
            "raise it"
        )
    return Tiling(shape, side, margin)


def _check_output(output: PathLike, overwrite: bool, inputs: list[PathLike]) -> None:
    if is_compressed_name(output):
        raise InputError(
            f"output {output} cannot be compressed while it is written in tiles; end "
            "its name in .fits, and compress it afterwards"
        )
    check_outputs([output], overwrite, inputs)


def _shape_of(file: MapFile) -> tuple[int, int]:
    if (shape := mosaic_shape(file.path)) is None:
        raise InputError(
            f"{file.path} is not a 2-D image, and only that can be read in tiles; bin "
            "an event list with read_events, or take a cube's band with read_image, "
            "and write the image to a file"
        )
    return shape


def _files(name: str, value: Any, grid: InputImage) -> list[MapFile]:
    """Return the files of an argument, which has none if it is one number."""
    if isinstance(value, BoxBackground):
        raise InputError(
            "a background in boxes (--background-box) would differ from tile to tile; "
            "leave it out to measure it in a ring, or give a map of it"
        )
    is_ring = name == "background" and isinstance(value, AnnulusBackground)
    if is_ring or _is_number(value) or Inputs(**{name: value}).measures_sky:
        return []
    files = [MapFile(one) if _is_name(one) else one for one in _listed(value)]
    if not files or not all(isinstance(file, MapFile) for file in files):
        raise TypeError(
            f"{name} of a mosaic must be the name of a FITS file or a number, not a "
            f"{type(value).__name__}; write it to a file that the workers can read"
        )
    if len(files) > 1 and name in _SINGLE:
        raise InputError(f"{name} cannot be a list of files; give one")
    for file in files:
        _check_grid(f"{name} {file.path}", file, grid)
    return [replace(file, path=_absolute(file.path)) for file in files]


def _check_grid(name: str, file: MapFile, grid: InputImage) -> None:
    shape, whole = _shape_of(file), grid.values.shape
    if shape != whole:
        problem = f"has shape {shape} but the mosaic has {whole}"
    elif grid_offset(grid.wcs, file.read(FIRST_PIXEL).wcs, shape) > 0.5:
        problem = "has another WCS than the mosaic"
    else:
        return
    raise InputError(
        f"{name} {problem}, and maps are not resampled in tiles; reproject it onto "
        "the mosaic's grid first"
    )


def _is_name(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_number(value: Any) -> bool:
    value = value.array if isinstance(value, NDUncertainty) else value
    is_numeric = isinstance(value, int | float | np.generic | np.ndarray)
    return is_numeric and not np.ndim(value)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _absolute(value: Any) -> Any:
    """Make a name absolute, as a worker has a current folder of its own."""
    return local_path(value).absolute() if _is_name(value) else value

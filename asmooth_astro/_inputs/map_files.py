"""The maps that go with an image, from their files onto the image's grid."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData, NDData

from .._errors import InputError, each_warning_once, warn
from .._events.binning import bin_alike
from .._events.selection import parse_where
from .._events.table import is_event_file
from .._io.cubes import Join
from .._io.images import is_cube_file, read_grid, read_image, read_planes
from .._io.paths import each_once
from .._types import ImageLike, MapLike, SizeLike, UnitOrNone
from .._wcs.frames import has_sky_axes
from .field import field_of_view
from .image import InputImage, add_maps, as_companion, as_grid, as_image, has_unit
from .maps import MAPS, Inputs
from .rebin import bin_map, block_size
from .regrid import Joins, Plane, covering

#: The name of a file, or one number for all pixels.
Source = str | float

#: For each kind of map: how its pixels join, and how the planes of a cube do.
KINDS: dict[str, tuple[Joins, Join | None]] = {
    **{name: kind[:2] for name, kind in MAPS.items() if kind.joins != "noise"},
    # Other forms of the mask and the uncertainty, which have flags of their own.
    "good_mask": ("mask", "all"),
    "stddev": ("noise", None),
    "variance": ("noise", "sum"),
    "inverse_variance": ("noise", None),
}


@dataclass(frozen=True)
class InputFiles:
    """The files of an image and of its maps, and how they are to be read."""

    #: Images or cubes to add up, or event lists to join.
    images: Sequence[str]
    #: The sources of each of the `KINDS` of map that was given.
    maps: Mapping[str, Sequence[Source]] = field(default_factory=dict)
    #: One band, or a list of them for a map that belongs to their sum.
    energy: u.Quantity | list[u.Quantity] | None = None
    where: list[str] | None = None
    bin_size: SizeLike = None
    like: str | None = None
    exposure_unit: UnitOrNone = None
    subtract_scale: Sequence[float] = ()
    auto_fov: bool = False
    #: For one of several bands, the kinds of map that it does not share with the rest.
    own: Collection[str] = ()
    #: Whether the smoother is to measure the noise, so that the image's own is dropped.
    measures_sky: bool = False
    quiet: bool = True

    def files(self, *names: str) -> list[str]:
        """Return the files, but not the numbers, of some kinds of map."""
        sources = (one for name in names for one in self.maps.get(name, ()))
        return [one for one in sources if isinstance(one, str)]

    def kinds(self, *joins: Joins) -> list[str]:
        """Return the kinds of map that were given and whose pixels join so."""
        return [name for name in self.maps if KINDS[name][0] in joins]

    def without_repeats(self) -> "InputFiles":
        """Drop the maps that are named twice, and would be added twice.

        With one for each image, or a scale for each, a map may well serve twice.
        """
        maps = dict(self.maps)
        for name in self.kinds("exposure", "counts"):
            is_scaled = name == "subtract" and len(self.subtract_scale) > 1
            if len(paths := self.files(name)) > 1 and not is_scaled:
                with each_warning_once(shown=False):
                    is_paired = len(paths) == len(each_once([*self.images]))
                maps[name] = paths if is_paired else each_once(paths)
        return replace(self, maps=maps)

    @property
    def separate(self) -> list[str]:
        """The kinds of map that go beside the image. Any image may get an exposure."""
        return list(dict.fromkeys(["exposure", *self.kinds("exposure", "counts")]))

    def selection(self) -> dict[str, Any]:
        """Return ``energy`` and ``where`` as `read_events` takes them."""
        return {"energy": self.energy, "where": self.where and parse_where(self.where)}


def spelling(name: str) -> str:
    """Return the command's flag for an option, by which messages name it."""
    return "--" + name.replace("_", "-")


def read_maps(files: InputFiles, image: ImageLike) -> Inputs:
    """Return an image with the maps that `read_data` has not made part of it."""
    return Inputs(image, **{x: read_map(files, x, image) for x in files.separate})


def read_map(files: InputFiles, name: str, image: ImageLike) -> MapLike:
    """Return one kind of map: None, a number, or the sum of its files on the grid."""
    if name == "exposure" and files.auto_fov:
        exposure = read_map(replace(files, auto_fov=False), name, image)
        return field_of_view(image) if exposure is None else _in_field(exposure, image)
    if not (paths := files.without_repeats().files(name)):
        factor, (number,) = _factor(files, name, 0), files.maps.get(name, [None])
        return number if number is None or factor is None else float(number) * factor
    grid, joins = as_image(image), KINDS[name][0]
    maps = [
        bin_alike(path, as_grid(grid), **files.selection())
        if name == "subtract" and is_event_file(path)
        else _binned_alike(_read(files, name, path), joins, files, grid)
        for path in paths
    ]
    labels = [f"{spelling(name)} {path}" for path in paths]
    named = list(zip(labels, adjusted(files, name, maps), strict=True))
    if len(named) > 1:
        total = add_maps(named, grid, joins)
    else:
        total = as_companion(named[0][1], labels[0], grid, joins)
        # A cube's planes are joined otherwise for a map, so the values would differ.
        is_same_cube = paths == files.images and is_cube_file(paths[0])
        doubt_copy(image.data if is_same_cube else total.values, labels[0], image)
    return InputImage(total.values, total.mask, total.unit)


def on_grid(files: InputFiles, name: str, one: Source, image: ImageLike) -> InputImage:
    """Read one mask or one map of the noise, and bring it onto the image's grid."""
    (read,) = adjusted(files, name, [_read(files, name, one)])
    label = f"{spelling(name)} {one}"
    return as_companion(read, label, as_image(image), KINDS[name][0])


def _read(files: InputFiles, name: str, source: Source) -> MapLike:
    """Read one map, in the chosen band if it is a cube."""
    if not isinstance(source, str):
        return source
    if files.energy is None or (join := KINDS[name][1]) is None:
        return read_image(source)
    return read_planes(source, band=u.Quantity(files.energy), join=join)


def _factor(files: InputFiles, name: str, index: int) -> float | UnitOrNone:
    """Return what a source is multiplied by: a scale, a unit or None."""
    if name == "subtract" and (scales := files.subtract_scale):
        return scales[index % len(scales)]
    return files.exposure_unit if name == "exposure" else None


def adjusted(
    files: InputFiles, name: str, maps: list[CCDData], first: int = 0
) -> list[NDData]:
    """Scale what is subtracted, give exposures their unit, and invert good masks.

    ``maps`` are those of one kind, from its file number ``first`` on.
    """
    if name == "good_mask":  # inverted first, since it is the bad pixels that spread
        return [NDData(m.bad | (m.values == 0), wcs=m.wcs) for m in map(as_image, maps)]
    if name == "subtract" and files.subtract_scale:
        return [
            NDData(m.data * _factor(files, name, i), None, m.mask, m.wcs, unit=m.unit)
            for i, m in enumerate(maps, first)
        ]
    if (unit := _factor(files, name, first)) is None:
        return maps
    if all(has_unit(one.unit) and one.unit != unit for one in maps):
        raise InputError(
            f"--exposure-unit is {unit}, but the map's BUNIT says {maps[0].unit}; "
            "leave the flag out, or mend the file's header"
        )
    return [
        m if has_unit(m.unit) else NDData(m.data, None, m.mask, m.wcs, m.meta, unit)
        for m in maps
    ]


def _binned_alike(
    read: CCDData, joins: Joins, files: InputFiles, grid: InputImage
) -> NDData:
    """Bin a map as its image was binned, if no WCS ties the two together."""
    if files.bin_size is None or read.shape == grid.values.shape:
        return read
    file = files.images[0]
    if (has_sky_axes(read.wcs) and has_sky_axes(grid.wcs)) or is_event_file(file):
        return read
    unbinned = read_grid(file)
    if read.shape != unbinned.shape:
        return read
    side = block_size(files.bin_size, unbinned, file)
    return NDData(bin_map(as_image(read), side, joins, grid.unit), unit=read.unit)


def _in_field(exposure: MapLike, image: ImageLike) -> InputImage:
    """Return an exposure that is 0 beyond the outline that the counts show."""
    counts = as_image(image)
    own = as_companion(exposure, "exposure", counts)
    # Chip gaps are no evidence of where the field ends.
    unseen = counts.bad | own.bad | (own.values <= 0)
    inside = field_of_view(NDData(counts.values, mask=unseen, wcs=counts.wcs))
    return InputImage(own.values * inside, own.mask, own.unit)


def grid_of_maps(files: InputFiles) -> ImageLike:
    """Return an image on the grid of the first map, widened to hold all exposures."""
    for name in "exposure", "background", "subtract", "mask", "good_mask":
        if paths := [one for one in files.files(name) if not is_event_file(one)]:
            break
    else:
        return None
    first, *others = map(read_grid, paths if name == "exposure" else paths[:1])
    if not (others and all(has_sky_axes(one.wcs) for one in (first, *others))):
        return first
    wide = covering([Plane(one.wcs, one.shape) for one in (first, *others)])
    return NDData(np.broadcast_to(0, wide.shape), wcs=wide.wcs)


def doubt_copy(values: np.ndarray, label: str, image: ImageLike) -> None:
    """Warn of a map that is the image, as it is when its HDU was left out."""
    if np.array_equal(values, image.data, equal_nan=True):
        warn(
            f"{label} is the image itself; give another file, or name the map's HDU "
            "in brackets, as in file.fits[2]"
        )

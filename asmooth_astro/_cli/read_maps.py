"""The exposures, backgrounds and masks that flags name, on the image's grid."""

from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData, NDData

from .._errors import InputError, warn
from .._events.binning import bin_alike
from .._events.table import is_event_file
from .._inputs.field import cuts_out_sources
from .._inputs.image import (
    InputImage,
    add_maps,
    as_companion,
    as_grid,
    as_image,
    has_unit,
)
from .._inputs.rebin import bin_map, block_size
from .._inputs.regrid import Joins, Plane, covering
from .._io.cubes import Join
from .._io.images import is_cube_file, read_grid, read_image, read_planes
from .._types import ImageLike, UnitOrNone
from .._wcs import has_sky_axes, map_pixels, recentred
from .argtypes import InputFile, listed
from .input_flags import InputFlags
from .options import chosen_events, given, spelling

# For each flag: how its map's pixels join, and how the planes of a cube do.
_KINDS: dict[str, tuple[Joins, Join | None]] = {
    "exposure": ("exposure", "mean"),
    "weight": ("exposure", None),
    "background": ("counts", "sum"),
    "background_error": ("counts", "sum"),
    "subtract": ("counts", "sum"),
    "mask": ("mask", "any"),
    "good_mask": ("mask", "all"),
    "stddev": ("noise", None),
    "variance": ("noise", "sum"),
    "inverse_variance": ("noise", None),
}


def read_map(source: Any) -> Any:
    """Read a 2-D file; a number or None stays as it is."""
    return read_image(source) if isinstance(source, InputFile) else source


def _read(source: Any, name: str, flags: InputFlags) -> Any:
    """Read one map of a flag, in the band of ``--energy`` if it is a cube."""
    join, bands = _KINDS[name][1], listed(flags.energy)
    if not (isinstance(source, InputFile) and join and bands):
        return read_map(source)
    band = bands[0] if len(bands) == 1 else [one.to(bands[0].unit) for one in bands]
    return read_planes(source, band=u.Quantity(band), join=join)


def has_cube(flags: InputFlags) -> bool:
    """Say whether one of the maps is a cube."""
    sources = (one for value in given(flags, *_KINDS).values() for one in listed(value))
    return any(isinstance(one, InputFile) and is_cube_file(one) for one in sources)


def _is_events(source: Any) -> bool:
    return isinstance(source, InputFile) and is_event_file(source)


def has_events(flags: InputFlags) -> bool:
    """Say whether an event list is to be subtracted."""
    return any(map(_is_events, listed(flags.subtract)))


def _label(name: str, source: Any) -> str:
    return f"{spelling(name)} {source}"


def on_grid(source: Any, name: str, flags: InputFlags, image: ImageLike) -> InputImage:
    """Read one map of a flag, and bring it onto the grid of the image."""
    read = _read(source, name, flags)
    if name == "good_mask":  # it is the bad pixels that spread
        read = bad_pixels(read)
    return as_companion(read, _label(name, source), as_image(image), _KINDS[name][0])


def bad_pixels(good_mask: ImageLike) -> NDData:
    """Turn a map that is 0 on bad pixels into one that is True there."""
    good = as_image(good_mask)
    return NDData(good.bad | (good.values == 0), wcs=good.wcs)


def scaled(one: Any, scale: float) -> NDData:
    """Return a map times a number."""
    return NDData(one.data * scale, mask=one.mask, wcs=one.wcs, unit=one.unit)


def flag_map(flags: InputFlags, name: str, image: ImageLike) -> Any:
    """Return what a flag gives: None, a number, or the sum of its maps on the grid."""
    sources = listed(getattr(flags, name))
    unit = flags.exposure_unit if name == "exposure" else None
    scales = listed(flags.subtract_scale) if name == "subtract" else []
    if not any(isinstance(source, InputFile) for source in sources):
        factor = scales[0] if scales else unit
        return next((one if factor is None else one * factor for one in sources), None)
    grid, joins = as_image(image), _KINDS[name][0]

    def read(source: InputFile) -> Any:
        if name == "subtract" and _is_events(source):
            return bin_alike(source, as_grid(grid), **chosen_events(flags))
        return _follow(_read(source, name, flags), joins, flags, grid)

    named = [(_label(name, one), read(one)) for one in sources]
    if scales:
        named = [
            (label, scaled(one, scale))
            for (label, one), scale in zip(named, cycle(scales))
        ]
    if unit is not None:
        named = with_unit(named, unit)
    if len(named) > 1:
        total = add_maps(named, grid, joins)
    else:
        total = as_companion(named[0][1], named[0][0], grid, joins)
        # A cube's planes are joined otherwise for a map, so the values would differ.
        is_same_cube = sources == listed(flags.input) and is_cube_file(sources[0])
        values = image.data if is_same_cube else total.values
        doubt_copy(values, name, sources[0], image)
    return NDData(total.values, mask=total.mask, unit=total.unit)


def with_unit(named: list[tuple[str, Any]], unit: UnitOrNone) -> list[tuple[str, Any]]:
    """Give ``--exposure-unit`` to the maps that state none."""
    if all(has_unit(one.unit) and one.unit != unit for _, one in named):
        raise InputError(
            f"--exposure-unit is {unit}, but the map's BUNIT says {named[0][1].unit}; "
            "leave the flag out, or mend the file's header"
        )
    return [
        (name, one if has_unit(one.unit) else _relabelled(one, unit))
        for name, one in named
    ]


def _relabelled(one: Any, unit: UnitOrNone) -> NDData:
    return NDData(one.data, mask=one.mask, wcs=one.wcs, meta=one.meta, unit=unit)


def _follow(read: CCDData, joins: Joins, flags: InputFlags, grid: InputImage) -> Any:
    """Bin a map as its image was binned, if no WCS ties the two together."""
    if flags.bin_size is None or read.shape == grid.values.shape:
        return read
    file = listed(flags.input)[0]
    if (has_sky_axes(read.wcs) and has_sky_axes(grid.wcs)) or is_event_file(file):
        return read
    unbinned = read_grid(file)
    if read.shape != unbinned.shape:
        return read
    side = block_size(flags.bin_size, unbinned, file)
    return NDData(bin_map(as_image(read), side, joins, grid.unit), unit=read.unit)


def mask_unexposed(
    image: CCDData, fine: CCDData, flags: InputFlags, side: int | None
) -> None:
    """Mask the bins that took in counts from finer pixels with no exposure.

    A map from which sources were cut would leave them as bright rims. The bins are
    blocks of ``side`` pixels, or else are found on the sky.
    """
    unbinned, counts = replace(flags, bin_size=None), as_image(fine)
    try:
        exposure = as_image(flag_map(unbinned, "exposure", fine))
    except InputError:  # it has no WCS and is binned already, or is refused later
        return
    unexposed = (exposure.bad | (exposure.values == 0)) & ~counts.bad
    y, x = np.nonzero(unexposed & (counts.values > 0))
    if not x.size:
        return
    lost = counts.values[y, x].sum(dtype=float)
    if side is None:
        source, target = (recentred(one.wcs, one.shape) for one in (fine, image))
        x, y = np.round(map_pixels(source, target, x, y))
    else:
        x, y = x // side, y // side
    inside = (x >= 0) & (x < image.shape[1]) & (y >= 0) & (y < image.shape[0])
    bad = as_image(image).bad
    bad[y[inside].astype(int), x[inside].astype(int)] = True
    image.mask = bad
    if cuts_out_sources(counts.values, unexposed, ~(unexposed | counts.bad)):
        return
    warn(
        f"{lost:,.0f} counts lie on pixels of zero exposure, so the bins that hold "
        "them are left out; check that the exposure belongs to this image"
    )


def grid_of_maps(flags: InputFlags) -> Any:
    """Return an image on the grid of the first map, widened to hold all of its flag."""
    names = ("exposure", "background", "subtract", "mask", "good_mask")
    for sources in given(flags, *names).values():
        files = [one for one in listed(sources) if isinstance(one, InputFile)]
        if files := [one for one in files if not is_event_file(one)]:
            break
    else:
        return None
    is_added = sources is flags.exposure
    first, *others = map(read_grid, files if is_added else files[:1])
    if not (others and all(has_sky_axes(one.wcs) for one in (first, *others))):
        return first
    wide = covering([Plane(one.wcs, one.shape) for one in (first, *others)])
    return NDData(np.broadcast_to(0, wide.shape), wcs=wide.wcs)


def doubt_copy(values: Any, name: str, source: Any, image: ImageLike) -> None:
    """Warn of a map that is the image, as it is when its HDU was left out."""
    is_file = isinstance(source, InputFile)
    if is_file and np.array_equal(values, image.data, equal_nan=True):
        warn(
            f"{_label(name, source)} is the image itself; give another file, or "
            "name the map's HDU in brackets, as in file.fits[2]"
        )

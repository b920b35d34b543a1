"""The one parser for images: whatever holds pixels becomes an `InputImage`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeGuard

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, Cutout2D, NDData
from astropy.wcs import WCS
from astropy.wcs.wcsapi import SlicedLowLevelWCS

from .._engine.arrays import Bools
from .._engine.fast.pool import Pool
from .._engine.fast.pyramid import over_rows
from .._errors import InputError, warn
from .._events.binning import bin_alike
from .._events.duplicates import N_TILES
from .._events.table import is_event_file
from .._io.images import from_hdu
from .._io.paths import split_path
from .._limits import check_image_size
from .._types import ImageLike, MapLike, WCSLike
from .._units import is_counts, may_be_counts
from .._wcs.frames import has_sky_axes
from .._wcs.geometry import grid_offset
from .regrid import Joins, Plane, is_brightness, regrid


@dataclass(frozen=True)
class InputImage:
    """Pixel values with what came with them. The arrays are the caller's own."""

    values: np.ndarray
    mask: Bools | None = None
    unit: u.UnitBase | None = None
    wcs: WCSLike = None
    meta: Any = field(default_factory=dict)
    header: fits.Header | None = None
    uncertainty: Any = None

    @property
    def masked(self) -> Bools:
        """The pixels that are masked, in a new array."""
        if self.mask is None:
            return np.full(self.values.shape, False)
        return np.array(self.mask, order="C")

    @property
    def bad(self) -> Bools:
        """The pixels that are masked or not finite, in a new array."""
        bad = self.masked
        if self.values.dtype.kind == "f":
            bad |= ~np.isfinite(self.values)
        return bad


def has_unit(unit: u.UnitBase | None) -> TypeGuard[u.UnitBase]:
    """Say whether there is a unit; a ``CCDData`` without one is dimensionless."""
    return unit is not None and unit != u.dimensionless_unscaled


def plain_wcs(wcs: WCSLike) -> WCSLike:
    """Recover the FITS WCS that slicing an ``NDData`` hides in a wrapper."""
    sliced = getattr(wcs, "low_level_wcs", wcs)
    if not isinstance(sliced, SlicedLowLevelWCS):
        return wcs
    # The wrapper has no public way to what it wraps.
    whole, cuts = getattr(sliced, "_wcs", None), getattr(sliced, "_slices_array", ())
    if not isinstance(whole, WCS) or len(cuts) != whole.naxis:
        return wcs
    if whole.naxis == 2:
        return whole.slice(tuple(cuts))
    if not all(isinstance(cut, slice) for cut in cuts[-2:]):
        return wcs
    separable = not whole.axis_correlation_matrix[:2, 2:].any()
    return whole.sub(2).slice(tuple(cuts[-2:])) if separable else wcs


def _unpack(source: MapLike, name: str) -> InputImage:
    if isinstance(source, InputImage):
        return source
    if isinstance(source, str | bytes | os.PathLike | fits.HDUList):
        raise TypeError(
            f"{name} must be an image, not a {type(source).__name__}; open a file "
            "with read_image or read_events first"
        )
    if isinstance(source, fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU):
        source = from_hdu(source)
    if isinstance(source, Cutout2D):
        return replace(_unpack(source.data, name), wcs=source.wcs)
    if isinstance(source, NDData):
        inner = _unpack(source.data, name)
        header = getattr(source, "header", source.meta)
        return InputImage(
            inner.values,
            _join(inner.mask, source.mask, inner.values.shape, name),
            source.unit,
            plain_wcs(source.wcs),
            source.meta,
            header if isinstance(header, fits.Header) else None,
            source.uncertainty,
        )
    unit = getattr(source, "unit", None)
    mask = getattr(source, "mask", None)
    try:
        values = np.asarray(getattr(source, "unmasked", source))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array ({error}); pass an image") from error
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must hold real numbers, not {type(source).__name__} of "
            f"{values.dtype}; pass an array, a Quantity, an NDData or an image HDU"
        )
    if unit is None and isinstance(source, np.ma.MaskedArray):
        unit = getattr(source.data, "unit", None)
    mask = None if callable(mask) else mask  # a method, in pandas
    return InputImage(values, _join(None, mask, values.shape, name), unit)


def _join(
    first: Bools | None, second: Any, shape: tuple[int, ...], name: str
) -> Bools | None:
    if second is None:
        return first
    mask = np.asarray(second, dtype=bool)
    if mask.ndim and mask.shape != shape:
        raise InputError(
            f"{name} has shape {shape} but its mask has {mask.shape}; make them match"
        )
    mask = np.broadcast_to(mask, shape)
    return mask if first is None else first | mask


def as_image(source: ImageLike, name: str = "data") -> InputImage:
    """Parse a 2-D image: ``NDData``, ``Cutout2D``, HDU, or any kind of array."""
    if _is_several(source):
        raise InputError(
            f"{name} is a list, but must be one 2-D image; pass each in turn, give "
            "bands of one sky to smooth_bands, or add files up with read_image([...])"
        )
    image = _unpack(source, name)
    shape = image.values.shape
    if len(shape) != 2:
        raise InputError(
            f"{name} must be a 2-D image but has shape {shape}; pass one plane of it"
        )
    if not image.values.size:
        raise InputError(f"{name} is empty (shape {shape}); pass an image with pixels")
    check_image_size(shape, name)
    return image


def as_companion(
    source: MapLike, name: str, data: InputImage, joins: Joins | None = None
) -> InputImage:
    """Parse one number, or an image on the grid of ``data``.

    With ``joins``, a map on another grid is resampled, and a list of exposures or of
    expected counts is added up. Leave it out for measured counts, which must never be
    resampled. An event list gives counts, binned as ``data`` was.
    """
    if joins in ("exposure", "counts") and _is_several(source):
        names = [f"{name}[{i}]" for i in range(len(source))]
        return add_maps(list(zip(names, source, strict=True)), data, joins)
    if joins == "counts" and _names_events(source):
        source = bin_alike(source, as_grid(data))
    image, shape = _unpack(source, name), data.values.shape
    if image.values.ndim == 0:
        mask = None if image.mask is None else np.broadcast_to(image.mask, shape)
        return replace(image, values=np.broadcast_to(image.values, shape), mask=mask)
    if isinstance(image.wcs, WCS) and image.wcs.naxis > 2:  # as radio maps have
        plane = (0,) * (image.wcs.naxis - 2) + (slice(None),) * 2
        image = replace(image, wcs=plain_wcs(SlicedLowLevelWCS(image.wcs, plane)))
    if image.values.shape != shape:
        problem = f"{name} has shape {image.values.shape} but data has {shape}"
    elif (offset := grid_offset(data.wcs, image.wcs, shape)) <= 0.5:
        return image
    else:
        where = f"by {offset:.3g} pixels" if np.isfinite(offset) else "entirely"
        problem = f"the WCS of {name} disagrees with that of data {where}"
    remedy = "reproject it onto the image's grid first"
    on_sky = has_sky_axes(image.wcs) and has_sky_axes(data.wcs)
    if joins is not None and on_sky and image.values.ndim == 2 and image.values.size:
        if (moved := _moved(image, name, data, joins)) is not None:
            return moved
        if joins != "noise":
            remedy = "it covers none of the image; check that the two belong together"
    raise InputError(f"{problem}; {remedy}")


def _names_events(source: MapLike) -> bool:
    is_name = isinstance(source, str | os.PathLike)
    return is_name and split_path(source)[0].is_file() and is_event_file(source)


def as_grid(image: InputImage) -> CCDData:
    """Return an image with its WCS and header alone, for events to be binned on."""
    header = image.header or fits.Header()
    return CCDData(image.values, unit=u.one, wcs=image.wcs, meta=header)


def _is_several(source: MapLike) -> bool:
    """Tell a list of maps from one image that is written as a list of rows."""
    return isinstance(source, list | tuple) and any(
        isinstance(one, NDData | Cutout2D | str | os.PathLike)
        or hasattr(one, "is_image")
        or np.ndim(one) == 2
        for one in source
    )


def _moved(
    image: InputImage, name: str, data: InputImage, joins: Joins
) -> InputImage | None:
    unit = image.unit if has_unit(image.unit) else data.unit
    if joins == "counts" and is_brightness(unit):
        joins = "brightness"
    if joins == "mask":
        values = (image.bad | (image.values != 0)).astype(float)
    else:
        unknown = 0 if joins == "exposure" else np.nan
        values = np.where(image.bad, unknown, image.values.astype(float))
    if joins == "exposure" and values.min() < 0:  # a mean would hide it
        raise InputError(f"{name} has negative values; set those to 0, or mask them")
    planes = Plane(image.wcs, values.shape), Plane(data.wcs, data.values.shape)
    if (moved := regrid(values, *planes, joins, name)) is None:
        return None
    beyond = np.isnan(moved)
    if joins == "exposure":
        moved[beyond] = 0
    elif joins == "mask":
        if (share := (beyond & ~data.bad).mean()) > 0:
            warn(f"{name} does not cover {share:.1%} of the image, which is left out")
        return InputImage(beyond | (moved > 1e-9), wcs=data.wcs)
    return InputImage(moved, unit=image.unit, wcs=data.wcs)


def add_maps(
    named: Sequence[tuple[str, Any]], data: InputImage, joins: Joins
) -> InputImage:
    """Add up named maps on the grid of ``data``; each is 0 where it has no value."""
    total, known = np.zeros(data.values.shape), np.full(data.values.shape, False)
    unit = None
    states_unit: dict[bool, str] = {}
    # Events in the overlap of survey tiles were counted once, so count their maps once.
    are_tiles = (data.header or {}).get(N_TILES) == len(named)
    join = np.maximum if are_tiles else np.add
    for name, source in named:
        image = as_companion(source, name, data, joins)
        factor, states_unit[has_unit(image.unit)] = 1.0, name
        if joins == "exposure" and len(states_unit) > 1:
            raise InputError(
                f"{states_unit[True]} states a unit but {states_unit[False]} does not, "
                "so they cannot be added; give that one its unit too (--exposure-unit)"
            )
        if has_unit(image.unit):
            unit = image.unit if unit is None else unit
            if joins == "counts":
                factor = in_unit_of(image, name, unit)
            elif image.unit.is_equivalent(unit):
                factor = float(image.unit.to(unit))
            else:
                raise InputError(
                    f"{name} is in {image.unit} but an earlier exposure is in {unit}, "
                    "so they cannot be added; give all in one unit"
                )
        usable = ~image.bad
        values = cleared(image.values, usable)
        if joins == "exposure" and values.min() < 0:
            raise InputError(f"{name} has negative values; set them to 0 or mask them")
        join(total, factor * values, out=total)
        known |= usable
    if joins != "exposure":
        total[~known] = np.nan
    return InputImage(total, unit=unit, wcs=data.wcs)


def is_number(image: InputImage) -> bool:
    """Say whether a companion was given as one number."""
    return not any(image.values.strides)


def cleared(values: np.ndarray, usable: Bools, pool: Pool | None = None) -> np.ndarray:
    """Return native, contiguous float64, 0 where not usable; copy only if needed."""
    if values.dtype == float and values.flags.c_contiguous and usable.all():
        return np.require(values, requirements=["A", "E"])
    return cleared_copy(values, usable, pool)


def cleared_copy(values: Any, usable: Bools, pool: Pool | None = None) -> np.ndarray:
    """Return a number or an image as `cleared` does, but always in a new array."""
    values, result = np.broadcast_to(values, usable.shape), np.zeros(usable.shape)

    def copy(rows: slice) -> None:
        where = bool(usable[rows].all()) or usable[rows]
        np.copyto(result[rows], values[rows], where=where, casting="unsafe")

    over_rows(pool or Pool(1), values.shape, copy)
    return result


def in_unit_of(image: InputImage, name: str, unit: u.UnitBase | None) -> float:
    """Return the factor that brings a background to the unit of the data."""
    given = image.unit
    if given is None or not has_unit(given):
        return 1.0
    data_is_counts = unit is None or is_counts(unit) or may_be_counts(unit)
    for own in (given, given * u.pix):
        if data_is_counts and is_counts(own):
            return 1.0
        if has_unit(unit) and own.is_equivalent(unit):
            return float(own.to(unit))
    wanted = unit if has_unit(unit) else "counts"
    raise InputError(
        f"{name} is in {image.unit}, which is not the unit of data; give it in "
        f"{wanted} per pixel"
    )

"""An image with its pixels joined in square blocks."""

import math
from functools import partial

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData, VarianceUncertainty, block_reduce
from astropy.wcs import WCS

from .._errors import InputError, warn
from .._events.grid import size_in_pixels
from .._io import headers
from .._io.rebinned_wcs import rebinned_header
from .._types import ImageLike, SizeLike, UnitOrNone
from .._wcs.physical import rebinned_physical
from .._wcs.reading import wcs_from_header
from .data import parse_data
from .image import InputImage
from .noise import variance_of
from .regrid import Joins, is_brightness


def block_size(bin_size: SizeLike, image: ImageLike, name: str = "the image") -> int:
    """Return the whole number of an image's pixels that a bin's side stands for."""
    size = size_in_pixels(bin_size, image.wcs, name)
    shape = image.values.shape if isinstance(image, InputImage) else image.shape
    side = max(round(size), 1)
    # An angle may be off by 1%, as users round it.
    is_angle = getattr(bin_size, "unit", u.one).is_equivalent(u.deg)
    if not math.isclose(size, side, rel_tol=0.01 if is_angle else 0):
        raise InputError(
            f"the bin size is {size:.4g} pixels of {name}, but an image's pixels can "
            f"only be joined whole; give a whole number, such as {side}"
        )
    if side > min(shape):
        raise InputError(
            f"the bin size is {side} pixels, but {name} has shape {shape}; give "
            "a smaller one"
        )
    return side


def _sums(values: np.ndarray, side: int) -> np.ndarray:
    """Add up whole blocks; the last rows and columns may be left over."""
    dtype = float if values.dtype.kind == "f" else np.int64
    return block_reduce(values, side, partial(np.sum, dtype=dtype))


def bin_image(data: ImageLike, size: float | u.Quantity) -> CCDData:
    """Join an image's pixels in square bins, as ``--bin-size`` does.

    Parameters
    ----------
    data : `~astropy.nddata.NDData`, array, `~astropy.units.Quantity` or image HDU
        A 2-D image. It is not changed.
    size : int or `~astropy.units.Quantity`
        The side of a bin: a whole number of pixels, or an angle within 1% of one.

    Returns
    -------
    `~astropy.nddata.CCDData`
        The sum of each bin, with its variance, WCS and physical coordinates. A bin
        with a masked pixel is masked. If the unit is per solid angle, or is that of
        an exposure (such as s or cm² s), each bin holds the mean instead.

    Warns
    -----
    AstropyUserWarning
        If the last rows or columns hold data but fill no whole bin. They are left out.

    Notes
    -----
    An exposure map that has a WCS needs no binning, since the smoother brings it to the
    image's grid. One without a unit would be added up here, so give it its unit first.

    Examples
    --------
    >>> from astropy import units as u
    >>> from asmooth_astro import bin_image
    >>> from asmooth_astro.datasets import simulate
    >>> counts = simulate().counts
    >>> binned = bin_image(counts, 4 * u.arcsec)
    >>> binned.shape, bool(binned.data.sum() == counts.data.sum())
    ((128, 128), True)
    """
    image = parse_data(data)
    if not isinstance(image.wcs, WCS | None):
        raise InputError(
            "the image's WCS is not a FITS one, so it cannot be binned; give it an "
            "astropy.wcs.WCS, or pass the array alone"
        )
    return join_pixels(image, block_size(size, image), _is_exposure(image.unit))


def join_pixels(image: InputImage, side: int, average: bool = False) -> CCDData:
    """Add up blocks of pixels, or ``average`` them; a brightness is always averaged."""
    bad, values = image.bad, image.values
    header, wcs, variance = image.header, image.wcs, variance_of(image)
    assert header is not None
    if side == 1:
        values, variance = values.copy(), None if variance is None else variance.copy()
    else:
        header = rebinned_header(header, side)
        header.update(rebinned_physical(image.header, side))
        header.add_history(f"Binned in blocks of {side} by {side} pixels")
        wcs = None if wcs is None else wcs_from_header(header)
        values = np.where(bad, 0, values)
        _warn_of_leftovers(values, side)
        values, bad = _sums(values, side), _sums(bad, side) > 0
        variance = None if variance is None else _sums(variance, side)
        headers.set_shape(header, values.shape)
        if average or is_brightness(image.unit):
            values = values / side**2
            variance = None if variance is None else variance / side**4
    return CCDData(
        values,
        unit=image.unit or u.one,
        mask=bad if bad.any() else None,
        uncertainty=None if variance is None else VarianceUncertainty(variance),
        meta=header,
        wcs=wcs,
    )


def weighted_for_bins(image: CCDData, weight: InputImage, side: int) -> CCDData:
    """Scale the pixels so that each counts by its weight when they are binned."""
    depth = np.where(weight.bad, 0, weight.values.astype(float))
    mean = (_sums(depth, side) / side**2).repeat(side, 0).repeat(side, 1)
    share, whole = np.ones(depth.shape), np.s_[: len(mean), : mean.shape[1]]
    np.divide(depth[whole], mean, out=share[whole], where=mean > 0)
    given = parse_data(image)
    variance, unseen = variance_of(given), share == 0
    if variance is not None:
        variance = VarianceUncertainty(np.where(unseen, 0, variance) * share**2)
    return CCDData(
        np.where(unseen, 0, given.values) * share,
        unit=image.unit,
        mask=given.bad & ~unseen,
        uncertainty=variance,
        meta=image.meta,
        wcs=image.wcs,
    )


def _is_exposure(unit: u.UnitBase | None) -> bool:
    return unit is not None and any(
        unit.is_equivalent(u.s * area * response)
        for area in (u.one, u.cm**2)
        for response in (u.one, u.count / u.photon)
    )


def _warn_of_leftovers(values: np.ndarray, side: int) -> None:
    rows, columns = (length - length % side for length in values.shape)
    if values[rows:].any() or values[:, columns:].any():
        warn(
            f"the image has shape {values.shape}, so its last rows or columns fill no "
            f"whole bin of {side} pixels, and are left out"
        )


def bin_map(given: InputImage, side: int, joins: Joins, unit: UnitOrNone) -> np.ndarray:
    """Join the pixels of an exposure or a background, as those of its image were."""
    unknown = 0 if joins == "exposure" else np.nan
    total = _sums(np.where(given.bad, unknown, given.values.astype(float)), side)
    return total / side**2 if joins == "exposure" or is_brightness(unit) else total

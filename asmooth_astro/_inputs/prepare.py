"""Which pixels of an image are usable, and their values as the engine takes them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.arrays import Bools, EngineArrays
from .._engine.fast.pool import Pool
from .._engine.fast.pyramid import over_rows
from .._errors import InputError
from .._regions.masks import region_masks
from .._types import MapLike, RegionLike
from .exposure import own_exposure, relative_exposure
from .field import enclosed_field
from .image import InputImage, as_companion, cleared
from .noise import usable_variance, variance_of
from .padding import find_padding, warn_of_padding
from .weight import parse_weight, weighted
from .wide_field import off_sky

_LARGEST_VALUE = float(np.finfo(np.float32).max)


class NothingUsableError(InputError):
    """An image has no usable pixel, which is no fault in a tile of a mosaic."""

    def __str__(self) -> str:
        return (
            "data has no usable pixel: all are masked, excluded, not finite or without "
            "exposure; check the mask (True means bad), the regions and the exposure"
        )


@dataclass(frozen=True)
class PreparedImage:
    """An image ready for the engine, and what its result inherits."""

    image: InputImage
    arrays: EngineArrays
    #: A copy of the exposure as given, a ``Quantity`` if it had a unit.
    exposure: MapLike
    #: The pixels that nothing but a lack of exposure leaves out.
    unexposed: Bools | None
    #: The pixels beyond ``include``, or off the sky.
    outside: Bools | None
    #: The pixels that only their being off the sky leaves out.
    skyless: Bools | None = None
    #: A copy of the weight as given. ``arrays`` are not multiplied by it.
    weight: np.ndarray | None = None

    @cached_property
    def weighted(self) -> EngineArrays:
        """The arrays to smooth: times the weight, if there is one."""
        return weighted(self.arrays, self.weight)

    def unweight(self, image: np.ndarray) -> None:
        """Bring a smoothed weighted image back to the unit of the data, in place."""
        if self.weighted is not self.arrays:
            np.divide(image, self.weighted.weight, out=image, where=self.arrays.usable)

    def holes(self) -> Bools:
        """Return the pixels left out inside the field: those that can be filled."""
        holes = enclosed_field(self.arrays.usable) & ~self.arrays.usable
        return holes if self.outside is None else holes & ~self.outside


def prepare(
    image: InputImage,
    *,
    exposure: MapLike = None,
    weight: MapLike = None,
    mask: MapLike = None,
    include: RegionLike = None,
    exclude: RegionLike = None,
    left_out: Bools | None = None,
    noisy: bool = True,
    padded: bool = False,
    pool: Pool | None = None,
) -> PreparedImage:
    """Find the usable pixels of a parsed image, and clear all the others.

    ``left_out`` joins the mask. The uncertainty is read only if ``noisy``. If the
    image may be ``padded`` with zeros, those are found and left out.
    """
    pool, shape = pool or Pool(1), image.values.shape
    in_range = _is_in_range(image.values, pool)
    bad = image.masked if in_range else image.bad
    masked = given_mask(mask, image)
    outside, cut = region_masks(include, exclude, shape, image.wcs, image.header)
    for more in (masked, outside, cut, left_out):
        if more is not None:
            bad |= more
    variance = variance_of(image)
    if variance is not None:
        bad |= ~np.isfinite(variance)
    skyless = None
    if (off := off_sky(image.wcs, shape)) is not None:
        skyless, outside = off & ~bad, off if outside is None else off | outside
        bad |= off
    usable = np.logical_not(bad, out=bad)

    relative = unexposed = None
    if exposure is not None:
        exposure = own_exposure(as_companion(exposure, "exposure", image, "exposure"))
        relative, exposed = relative_exposure(np.asarray(exposure), usable, pool)
        usable, unexposed = exposed, usable & ~exposed
    if weight is not None:
        weight, usable = parse_weight(weight, image, usable, exposure, pool)
    if padded and (padding := find_padding(image.values, usable)) is not None:
        warn_of_padding(int(np.count_nonzero(padding)))
        usable &= ~padding
        if relative is not None:
            relative, usable = relative_exposure(np.asarray(exposure), usable, pool)
    if not usable.any():
        raise NothingUsableError
    counts = cleared(image.values, usable, pool)
    if not in_range and not _is_in_range(counts, pool):
        raise InputError(
            f"data has values beyond {_LARGEST_VALUE:.2g}, the range of the maps; mask "
            "them, or use a larger unit"
        )
    variance = usable_variance(variance, usable, pool) if noisy else None
    arrays = EngineArrays(counts, usable, relative, variance)
    return PreparedImage(image, arrays, exposure, unexposed, outside, skyless, weight)


def given_mask(mask: MapLike, image: InputImage) -> Bools | None:
    """Return the pixels of an image that the argument ``mask`` leaves out."""
    if mask is None:
        return None
    given = as_companion(mask, "mask", image, "mask")
    return given.bad | (given.values != 0)


def _is_in_range(values: np.ndarray, pool: Pool) -> bool:
    """Say whether all values are finite, and small enough for the float32 maps."""

    def fits_maps(rows: slice) -> bool:
        low, high = float(values[rows].min()), float(values[rows].max())
        return low >= -_LARGEST_VALUE and high <= _LARGEST_VALUE

    return values.dtype.kind != "f" or all(over_rows(pool, values.shape, fits_maps))

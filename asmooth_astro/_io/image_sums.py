"""Adding images of counts, such as those of several cameras, without resampling."""

from collections.abc import Sequence

import numpy as np
from astropy.nddata import CCDData, VarianceUncertainty

from .._errors import InputError
from .._limits import check_image_size
from .._units import is_counts, may_be_counts
from .._wcs.frames import has_sky_axes, map_pixels
from .._wcs.geometry import recentred
from .._wcs.physical import physical_transform
from .._wcs.reading import wcs_from_header
from . import headers, keywords

# Pixels by which grids may differ. That allows for rounded headers.
_TOLERANCE = 0.1


def add_images(names: Sequence[str], images: Sequence[CCDData]) -> CCDData:
    """Add images on the first one's grid, widened to hold them all.

    A pixel is masked if it is masked in any image, or lies in none.
    """
    first = images[0]
    for name, image in zip(names, images, strict=True):
        _check_counts(image, name)
    pairs = zip(names[1:], images[1:], strict=True)
    starts = np.array([(0, 0), *(_start(*pair, names[0], first) for pair in pairs)])
    origin = starts.min(axis=0)
    starts -= origin
    ends = starts + [image.shape for image in images]
    shape = tuple(int(side) for side in ends.max(axis=0))
    check_image_size(shape, f"the sum of {names[0]} and the other images")

    is_whole = all(image.data.dtype.kind in "iu" for image in images)
    total = np.zeros(shape, np.int64 if is_whole else float)
    covered, bad = np.full((2, *shape), False)
    has_noise = any(image.uncertainty is not None for image in images)
    variance = np.zeros(shape) if has_noise else None
    for image, start, end in zip(images, starts, ends, strict=True):
        part = tuple(map(slice, start, end))
        total[part] += image.data.astype(total.dtype)
        covered[part] = True
        if image.mask is not None:
            bad[part] |= image.mask
        if variance is not None:
            variance[part] += _variance(image)
    bad |= ~covered

    header = first.header.copy()
    keywords.keep_shared(header, [image.header for image in images[1:]])
    headers.shift_origin(header, int(origin[1]), int(origin[0]))
    headers.set_shape(header, shape)
    header.add_history(f"The sum of {len(images)} images")
    is_same_grid = first.wcs is None or shape == first.shape
    return CCDData(
        total,
        unit=first.unit,
        mask=bad if bad.any() else None,
        uncertainty=None if variance is None else VarianceUncertainty(variance),
        meta=header,
        wcs=first.wcs if is_same_grid else wcs_from_header(header, quiet=True),
    )


def _check_counts(image: CCDData, name: str) -> None:
    if is_counts(image.unit):
        return
    values = image.data if image.mask is None else image.data[~image.mask]
    if not may_be_counts(image.unit):
        problem = f"is in {image.unit}"
    elif (values < 0).any() or (values % 1).any():
        problem = "has fractional or negative values, and no BUNIT of counts"
    else:
        return
    raise InputError(
        f"{name} {problem}, but only images of counts can be added; give each one's "
        "counts, and pass their maps as exposure (--exposure)"
    )


def _variance(image: CCDData) -> np.ndarray:
    if image.uncertainty is None:
        return image.data
    with np.errstate(divide="ignore"):
        variance = image.uncertainty.represent_as(VarianceUncertainty)
    return variance.quantity.to_value(image.unit**2)


def _start(name: str, image: CCDData, first_name: str, first: CCDData) -> np.ndarray:
    """The row and column of the first image at which another one begins."""
    height, width = image.shape
    here = np.mgrid[0 : width - 1 : 9j, 0 : height - 1 : 9j].reshape(2, -1)
    on_sky = has_sky_axes(image.wcs), has_sky_axes(first.wcs)
    planes = [physical_transform(one.header) for one in (image, first)]
    if all(on_sky):
        own, other = (recentred(one.wcs, one.shape) for one in (image, first))
        # The corners of an all-sky map are not on the sky.
        here = here[:, np.isfinite(map_pixels(own, own, *here)[0])]
        there = np.array(map_pixels(own, other, *here))
    elif any(on_sky):
        raise InputError(
            f"{name if on_sky[1] else first_name} has no sky WCS by which to add it to "
            "the other images; give it one, or leave it out"
        )
    elif planes[0] is not None and planes[1] is not None:
        (matrix, offset), (first_matrix, first_offset) = planes[0], planes[1]
        physical = np.linalg.solve(matrix, here + 1 - offset[:, np.newaxis])
        there = first_matrix @ physical + first_offset[:, np.newaxis] - 1
    elif image.shape == first.shape:
        there = here
    else:
        raise InputError(
            f"{name} has shape {image.shape} but {first_name} has {first.shape}, and "
            "no WCS says how they overlap; give images of one grid"
        )
    shifts = there - here
    if not (shifts.size and np.isfinite(shifts).all()):
        reason = "it shows another part of the sky"
    elif (error := np.abs(shifts - shifts[:, :1].round()).max()) <= _TOLERANCE:
        return shifts[::-1, 0].round().astype(int)
    elif np.ptp(shifts, axis=1).max() <= _TOLERANCE:
        reason = f"it is shifted by a fraction of a pixel ({error:.2f})"
    else:
        reason = "its pixels have another size, rotation or projection"
    raise InputError(
        f"{name} cannot be added to {first_name}: {reason}, and counts are never "
        "resampled; give their event lists (read_events), or remake them on one grid"
    )

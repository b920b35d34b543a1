"""Filters and binning on an image (ahelp dmimfiltering)."""

import math

import numpy as np
from astropy.nddata import CCDData

from ..._errors import InputError, warn
from ..._events.selection import Ranges
from ..._inputs.data import parse_data
from ..._inputs.rebin import join_pixels
from ..._io import headers
from ..._io.images import open_image
from ..._wcs.physical import physical_transform
from ..argtypes import InputFile
from .syntax import LOGICAL, PHYSICAL, Binning, Filter, Region
from .virtual_file import EVERYWHERE, PlacedRegion, VirtualFile, overlap

# Pixels by which round-off can move a position that is meant to be on a limit.
_DIGITS = 6


def filter_image(image: CCDData, block: InputFile, file: VirtualFile) -> CCDData:
    """Cut an image to the box around its filters, clear what they omit, and bin it."""
    filters, binning = list(file.filters), file.binning
    if binning is not None:
        pairs = zip(binning.names, binning.axes, strict=True)
        spans = Filter([Ranges(name, [axis[:2]]) for name, axis in pairs], False)
        filters.append(spans)
    kept, box = np.ones(image.shape, bool), EVERYWHERE
    for conditions, excludes in filters:
        meets = np.ones(image.shape, bool)
        for condition in conditions:
            inside, extent = _test(condition, image, file)
            meets &= inside
            box = box if excludes else overlap(box, extent)
        if excludes and not meets.any():
            warn(f"a filter of {file} excludes no pixel; check its coordinates")
        kept &= meets != excludes
    if not kept.any():
        raise InputError(
            f"{file} keeps no pixel of the image; check the filter's coordinates: sky, "
            "x and y are physical, while #1 and #2 count the image's own pixels"
        )
    # The box has every pixel that it touches, but none that it only borders on.
    ends = np.clip(box.round(_DIGITS) + 0.5, 0, np.array(image.shape)[::-1, None])
    columns, rows = (slice(math.floor(low), math.ceil(high)) for low, high in ends)
    image = image[rows, columns]
    image.meta = image.header.copy()
    headers.shift_origin(image.header, columns.start, rows.start)
    headers.set_shape(image.header, image.shape)
    if not (kept := kept[rows, columns]).all():
        with open_image(block) as hdu:
            _clear(image, ~kept, "BLANK" in hdu.header)
    if binning is None:
        return image
    side = _block_size(binning, image, file)
    return image if side == 1 else join_pixels(parse_data(image), side)


def _physical(image: CCDData, file: VirtualFile) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the offset that lead from x and y to 1-based pixels."""
    name = str(image.header.get("CTYPE1P", image.header.get("CTYPE1L", "x"))).strip()
    if name.lower().endswith("x") and name.lower() != "x":
        raise InputError(
            f"{file}: the image's first physical axis is {name}, not the sky's x; "
            "filter on #1 and #2"
        )
    return physical_transform(image.header) or (np.eye(2), np.zeros(2))


def _test(
    condition: Ranges | Region, image: CCDData, file: VirtualFile
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that meet a condition, and the box around them."""
    if isinstance(condition, Region):
        if condition.axes == PHYSICAL:
            _physical(image, file)
        header = image.header if condition.axes == PHYSICAL else None
        region = PlacedRegion(condition, image.shape, image.wcs, header)
        return region.pixels(), region.extent()
    if condition.name not in (*LOGICAL, *PHYSICAL):
        raise InputError(
            f"{file}: an image has no {condition.name}; give the event list"
        )
    rows, columns = np.ogrid[1 : image.shape[0] + 1, 1 : image.shape[1] + 1]
    if condition.name in LOGICAL:
        values = (columns, rows)[LOGICAL.index(condition.name)].astype(float)
    else:
        matrix, offset = _physical(image, file)
        weights = np.linalg.inv(matrix)[PHYSICAL.index(condition.name)]
        terms = zip(weights, (columns - offset[0], rows - offset[1]), strict=True)
        values = np.round(sum(w * shift for w, shift in terms if w), _DIGITS)
    inside = np.broadcast_to(condition.passes([values]), image.shape)
    if not inside.any():
        return inside, EVERYWHERE
    return inside, np.array([np.flatnonzero(inside.any(a))[[0, -1]] for a in (0, 1)])


def _clear(image: CCDData, outside: np.ndarray, to_blank: bool) -> None:
    """Set pixels to 0, or mask them if the file has a value for blank ones."""
    image.data[outside] = 0
    mask = np.zeros(image.shape, bool) if image.mask is None else image.mask
    mask = np.where(outside, to_blank, mask)
    image.mask = mask if mask.any() else None


def _block_size(binning: Binning, image: CCDData, file: VirtualFile) -> int:
    """The number of the image's pixels along a bin's side."""
    matrix = _physical(image, file)[0] if binning.names == PHYSICAL else np.eye(2)
    axes = zip(binning.axes, image.shape[::-1], matrix.T, strict=True)
    sides = [
        length / axis.n_bins if axis.n_bins else axis.step * np.hypot(*scale)
        for axis, length, scale in axes
    ]
    side = round(sides[0])
    if not (0 < side <= min(image.shape) and np.allclose(sides, side, 1e-6, 0)):
        raise InputError(
            f"{file}: its bins are {sides[0]:.4g} by {sides[1]:.4g} of the image's "
            "pixels, which can only be joined in whole squares; count them as in "
            "[bin (#1,#2)=2], or bin the event list"
        )
    return side

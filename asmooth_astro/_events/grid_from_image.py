"""The grid of another image, as one to count events on."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from .._errors import InputError
from .._io import keywords
from .._io.rebinned_wcs import rebinned_header
from .._limits import check_image_size
from .._types import ImageLike, SizeLike
from .._wcs.frames import has_sky_axes, map_pixels
from .._wcs.geometry import nominal_side
from .._wcs.physical import physical_cards, physical_transform
from .._wcs.reading import quiet_astropy, wcs_from_header
from .grid import Grid, angle_of, snapped
from .projection import check_on_sky, placer
from .table import EventList


def grid_like(
    image: ImageLike, lists: Sequence[EventList], bin_size: SizeLike = None
) -> Grid:
    """The grid of another image, which events reach through their place on the sky.

    With ``bin_size``, it covers just that image, with pixels of this size.
    """
    wcs = getattr(image, "wcs", None)
    if not any(has_sky_axes(one) for one in (wcs, *(one.wcs for one in lists))):
        header = getattr(image, "header", None)
        if isinstance(header, fits.Header) and (physical := physical_transform(header)):
            return _physical_grid(image.data.shape, *physical, len(lists))
    if not (isinstance(wcs, WCS) and has_sky_axes(wcs) and np.ndim(image.data) == 2):
        raise InputError(
            "like must be a 2-D image (an NDData, an HDU or a file) with a FITS sky "
            "WCS; without one, give bin_size"
        )
    for events in lists:
        check_on_sky(events, "to match with like; give bin_size")
    shape, first = image.data.shape, lists[0]
    with quiet_astropy():
        header = wcs.to_header(relax=True)
    # Its times and its observatory are those of another observation.
    keywords.remove(header, lambda key: key.startswith(("DATE", "MJD", "T", "OBSG")))
    ends = None
    if bin_size is None:
        wcs = wcs.deepcopy()
    else:
        factor = angle_of(bin_size, first) / nominal_side(wcs)
        factor = snapped(factor) if factor > 1 else 1 / snapped(1 / factor)
        ends = shape[1] / factor - 0.5, shape[0] / factor - 0.5
        shape = tuple(math.ceil(side / factor - 1e-6) for side in shape)
        header = rebinned_header(header, factor)
        wcs = wcs_from_header(header)
    check_image_size(shape, "like")
    placers = [placer(events, wcs, shape, "like") for events in lists]

    if not first.in_degrees:
        # Physical coordinates must be linear, so keep them only if such a fit is close.
        row, column = np.mgrid[-1 : shape[0] : 5j, -1 : shape[1] : 5j].reshape(2, -1)
        physical = np.array(map_pixels(wcs, first.wcs, column, row)).T + 1
        if np.isfinite(physical).all():
            design = np.column_stack([physical, np.ones(len(physical))])
            pixels = np.column_stack([column, row]) + 1
            fit = np.linalg.lstsq(design, pixels)[0]
            if np.abs(design @ fit - pixels).max() < 0.25:
                header.extend(physical_cards(fit[:2].T, fit[2]))
    return Grid(shape, header, wcs, placers, ends=ends)


def _physical_grid(
    shape: tuple[int, int], matrix: np.ndarray, offset: np.ndarray, n_lists: int
) -> Grid:
    """The grid of an image that has only its events' own X and Y to go by."""

    def place(x: np.ndarray, y: np.ndarray) -> Any:
        return matrix @ [x, y] + offset[:, np.newaxis] - 1

    return Grid(shape, physical_cards(matrix, offset), None, [place] * n_lists)


def lines_up(image: ImageLike, lists: Sequence[EventList], bin_size: SizeLike) -> bool:
    """Whether bins of this size can share their edges with an image's pixels."""
    if not all(has_sky_axes(one.wcs) for one in (image, *lists)):
        return False
    factor = angle_of(bin_size, lists[0]) / nominal_side(image.wcs)
    # Never split the pixels of an all-sky map, which would make a huge image.
    may_split = image.wcs.wcs.ctype[0].endswith("-TAN")
    return not snapped(factor) % 1 or (may_split and not snapped(1 / factor) % 1)

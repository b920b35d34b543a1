"""The image to smooth, with a header and a WCS of its own, and a given scale map."""

from dataclasses import replace

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

from .._engine.arrays import Singles
from .._errors import InputError
from .._io import headers
from .._parameters import pixel_angle, scale_in_range
from .._types import ImageLike, MapLike
from .._wcs.physical import physical_transform
from .._wcs.reading import wcs_from_header
from .image import InputImage, as_companion, as_image, has_unit


def parse_data(data: ImageLike, like: InputImage | None = None) -> InputImage:
    """Parse the image to smooth, and give it a header and a WCS of its own.

    It must lie on the grid of ``like``, whose coordinates it takes if it has none.
    """
    image = as_image(data) if like is None else as_companion(data, "other", like)
    return with_own_header(image, like)


def with_own_header(image: InputImage, like: InputImage | None = None) -> InputImage:
    """Do as `parse_data`, for an image that is parsed already."""
    shape, wcs = image.values.shape, image.wcs
    if image.header is None:
        header = fits.Header()
        headers.put_entries(header, image.meta)
    else:
        header = headers.clean(image.header)
    if wcs is None and len(header) and headers.describes(header, shape):
        wcs = wcs_from_header(header)
    if wcs is None and like is not None and like.header is not None:
        wcs = like.wcs
        header.update(headers.coordinate_cards(like.header))
    if isinstance(wcs, WCS):
        wcs = wcs.deepcopy()
    if wcs is not None and wcs.low_level_wcs.pixel_n_dim != 2:
        raise InputError(
            f"data is 2-D but its WCS has {wcs.low_level_wcs.pixel_n_dim} axes; pass "
            "wcs.celestial, or open the file with read_image"
        )
    before = headers.entries(header)
    headers.reconcile(header, wcs, shape)
    meta = dict(before if isinstance(image.meta, fits.Header) else image.meta)
    headers.follow(meta, before, header)
    return replace(image, wcs=wcs, meta=meta, header=header)


def parse_scale_map(scale: MapLike, image: InputImage) -> Singles:
    """Return a scale map in pixels, with 0 where it is masked or NaN."""
    given = as_companion(scale, "scale", image)
    values = given.values.astype(np.promote_types(given.values.dtype, "=f4"), order="C")
    values[np.isnan(values) | given.masked] = 0
    # Any other unit is a leftover: csmooth copies its image's header to the scale map.
    if has_unit(given.unit) and given.unit.is_equivalent(u.deg):
        values = values.astype(float)
        side = pixel_angle(image.wcs, values.shape, "scale")
        values *= (given.unit / side).to_value(u.one)
    elif str(given.unit).lower() == "physical":  # as mkpsfmap writes it
        headers = (one.header for one in (given, image) if one.header is not None)
        if plane := next(filter(None, map(physical_transform, headers)), None):
            values *= abs(np.linalg.det(plane[0])) ** 0.5
    if values.min() < 0 or not values.any():
        raise InputError(
            "scale has negative values, or no positive one; pass a map of σ in pixels"
        )
    for extreme in (values.min() or values[values > 0].min(), values.max()):
        scale_in_range(float(extreme), "a value of scale")
    return values.astype(np.float32, copy=False)

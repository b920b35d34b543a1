"""The image to smooth, with a header and a WCS of its own."""

from dataclasses import replace

from astropy.io import fits
from astropy.wcs import WCS

from .._errors import InputError
from .._io import headers
from .._types import ImageLike
from .._wcs.reading import wcs_from_header
from .image import InputImage, as_companion, as_image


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

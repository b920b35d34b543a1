"""A scale map that the user gives."""

import numpy as np
from astropy import units as u

from .._engine.arrays import Singles
from .._errors import InputError
from .._parameters import pixel_angle, scale_in_range
from .._types import MapLike
from .._wcs.physical import physical_transform
from .image import InputImage, as_companion, has_unit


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

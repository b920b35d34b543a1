"""World and physical coordinates: reading them, measuring them, comparing them."""

# ruff: noqa: F401 (the other layers import these from here)
from .frames import (
    convert_degrees,
    degrees_to_pixels,
    has_sky_axes,
    map_pixels,
    pixels_to_degrees,
    sky_frame,
)
from .geometry import (
    directions,
    jacobians,
    nominal_side,
    pixel_areas,
    pixel_size,
    separation,
    unit_vectors,
)
from .grids import CYLINDRICAL, grid_offset, recentred
from .physical import card_number, physical_cards, physical_transform, rebinned_physical
from .reading import is_year, quiet_astropy, respell, table_keywords, wcs_from_header
from .solar import is_own_solar_frame, with_solar_axes

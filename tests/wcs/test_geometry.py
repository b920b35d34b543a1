import numpy as np
import pytest
from astropy import units as u
from astropy.wcs import WCS, Sip
from numpy.testing import assert_allclose

from asmooth_astro._wcs.geometry import pixel_areas

SPHERE = (4 * np.pi * u.sr).to_value(u.arcsec**2)


def grid(projection, shape, side):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = f"RA---{projection}", f"DEC--{projection}"
    wcs.wcs.crpix = (shape[1] + 1) / 2, (shape[0] + 1) / 2
    wcs.wcs.cdelt = -side, side
    return wcs


@pytest.mark.parametrize("shape", [(20, 31), (150, 170)])
@pytest.mark.parametrize("side", [1e-5, 0.01, 0.5])
def test_a_tangent_plane_shrinks_with_the_cube_of_the_cosine(shape, side):
    y, x = np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2
    expected = (3600 * side) ** 2 / (1 + np.radians(side * np.hypot(x, y)) ** 2) ** 1.5
    assert_allclose(pixel_areas(grid("TAN", shape, side), shape), expected, 1e-5)


@pytest.mark.parametrize("projection", ["AIT", "MOL"])
def test_equal_area_maps_are_even_out_to_their_rim(projection):
    areas = pixel_areas(grid(projection, (90, 180), 2), (90, 180))
    assert areas[0, 0] == 0
    assert_allclose(areas[areas > 0], 7200**2, 0.01)
    assert areas.sum() == pytest.approx(SPHERE, 0.005)


def test_a_plate_carree_covers_the_sphere():
    areas = pixel_areas(grid("CAR", (180, 360), 1), (180, 360))
    bands = np.diff(np.sin(np.radians(np.arange(-90, 91))))
    assert_allclose(areas[:, 0], SPHERE * bands / 720, 1e-4)


def test_distortion_counts():
    wcs, a = grid("TAN-SIP", (140, 140), 1 / 3600), np.zeros((3, 3))
    a[2, 0] = 1e-3
    wcs.sip = Sip(a, 0 * a, None, None, wcs.wcs.crpix)
    expected = 1 + 2e-3 * (np.arange(140) - 69.5)
    assert_allclose(pixel_areas(wcs, (140, 140))[7], expected, 1e-5)

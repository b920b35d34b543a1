import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import NDData
from astropy.utils.exceptions import AstropyUserWarning
from plotting.helpers import SHAPE, sky_wcs
from regions import CircleAnnulusSkyRegion, CirclePixelRegion, PixCoord

from asmooth_astro._inputs.data import parse_data
from asmooth_astro.plotting._crop import whole
from asmooth_astro.plotting._outlines import outlines

OWN = parse_data(NDData(np.ones(SHAPE), wcs=sky_wcs()))
FINER = parse_data(NDData(np.ones(SHAPE), wcs=sky_wcs(pixel=1)))


def radii(regions, base=OWN, centre=(39, 29)):
    lines = outlines(regions, OWN, base, whole(SHAPE))
    return [np.hypot(*(line - centre).T) for line in lines]


def test_an_annulus_has_two_true_circles():
    centre = OWN.wcs.pixel_to_world(39, 29)
    outer, inner = radii(CircleAnnulusSkyRegion(centre, 9 * u.arcsec, 31 * u.arcsec))
    np.testing.assert_allclose(outer, 15.5, atol=0.01)
    np.testing.assert_allclose(inner, 4.5, atol=0.01)


def test_image_coordinates_are_those_of_the_result_and_not_of_the_image_beneath(
    tmp_path,
):
    (tmp_path / "a.reg").write_text('image\n-circle(40,30,3)\nicrs\ncircle(150,20,9")')
    small, large = sorted(radii(tmp_path / "a.reg", FINER), key=np.mean)
    np.testing.assert_allclose(small, 6, atol=0.02)
    np.testing.assert_allclose(large, 9, atol=0.02)


def test_a_shape_across_the_edge_is_not_closed_along_it():
    (radius,) = radii(CirclePixelRegion(PixCoord(0, 29), 12), centre=(0, 29))
    np.testing.assert_allclose(radius[np.isfinite(radius)], 12, atol=0.01)


@pytest.mark.parametrize(("x", "radius"), [(500, 5), (40, 500)])
def test_regions_that_cannot_be_seen_get_a_warning(x, radius):
    with pytest.warns(AstropyUserWarning, match="none of the regions"):
        assert not radii(CirclePixelRegion(PixCoord(x, 29), radius))


def test_a_shape_that_ds9_saved_is_outlined_where_it_masks(tmp_path):
    own = parse_data(NDData(np.ones(SHAPE), wcs=sky_wcs((80, -70))))
    base = parse_data(NDData(np.ones(SHAPE), wcs=sky_wcs((70, -70), pixel=500)))
    (tmp_path / "a.reg").write_text(
        '# Region file format: DS9 version 4.1\nicrs\nellipse(80,-70,40",10",0)'
    )
    (line,) = outlines(tmp_path / "a.reg", own, base, whole(SHAPE))
    x, y = own.wcs.world_to_pixel(base.wcs.pixel_to_world(*line.T))
    np.testing.assert_allclose(np.hypot((x - 39) / 20, (y - 29) / 5), 1, atol=0.01)

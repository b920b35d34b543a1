"""Solar images: ``Solar-X`` axes, and positions in sunpy's frames."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS
from regions import CircleSkyRegion, EllipseSkyRegion

from asmooth_astro import AdaptiveSmoother, SmoothedImage
from asmooth_astro._wcs.frames import has_sky_axes, pixels_to_degrees

COUNTS = np.random.default_rng(0).poisson(3, (48, 64))
SMOOTHER = AdaptiveSmoother(assembly="sum")


def sun(x="Solar-X", y="Solar-Y", unit="arcsec"):
    cards = {"CTYPE1": x, "CTYPE2": y, "CRVAL1": -700.0, "CRVAL2": 250.0}
    cards |= {"CDELT1": 2.0, "CDELT2": 2.0, "CRPIX1": 30.0, "CRPIX2": 20.0}
    cards |= {"CUNIT1": unit, "CUNIT2": unit} if unit else {}
    cards |= {"HGLN_OBS": 0.0, "HGLT_OBS": -7.0, "DSUN_OBS": 1.48e11, "CROTA2": 25.0}
    return fits.Header(cards | {"DATE-OBS": "2011-02-15", "MJD-OBS": 55607.0})


@pytest.mark.parametrize("axes", [(), ("solar_x", "solar_y", None)])
def test_old_axes_are_helioprojective_and_stay_as_they_were_given(axes, tmp_path):
    header = sun(*axes)
    smoother = AdaptiveSmoother(assembly="sum", scale_min=4 * u.arcsec)
    smoother(CCDData(COUNTS, unit="ct", meta=header))[5:, 9:].write(tmp_path / "a.fits")
    result = SmoothedImage.read(tmp_path / "a.fits")
    assert result.header["ASMSCMIN"] == pytest.approx(2, rel=1e-4)
    assert result.wcs.wcs.ctype[0] == result.header["CTYPE1"] == header["CTYPE1"]
    expected = WCS(sun("HPLN-TAN", "HPLT-TAN")).pixel_to_world_values(49, 35)
    np.testing.assert_allclose(pixels_to_degrees(result.wcs, 40, 30), expected)


def test_old_axes_in_solar_radii_are_no_angles():
    assert not has_sky_axes(WCS(sun(unit="solRad")))


@pytest.mark.slow
@pytest.mark.parametrize("axes", [(), ("HPLN-TAN", "HPLT-TAN")])
def test_sunpys_regions_and_maps_land_where_sunpy_puts_them(axes):
    maps = pytest.importorskip("sunpy.map")
    solar = maps.Map(COUNTS, sun("HPLN-TAN", "HPLT-TAN"))
    centre = solar.pixel_to_world(35.2 * u.pix, 22.3 * u.pix)
    region = EllipseSkyRegion(centre, 60 * u.arcsec, 20 * u.arcsec, 30 * u.deg)
    expected = region.to_pixel(solar.wcs).to_mask().to_image(COUNTS.shape) > 0
    image = CCDData(COUNTS, unit="ct", meta=sun(*axes))
    np.testing.assert_array_equal(SMOOTHER(image, exclude=region).mask, expected)

    cut = SMOOTHER(solar)[10:, 20:]
    found = maps.Map(cut.data, cut.meta).world_to_pixel(centre)
    assert u.allclose(found, [15.2, 12.3] * u.pix)

    behind = SkyCoord(90 * u.deg, 0 * u.deg, 1 * u.au, frame="heliographic_stonyhurst")
    far = SkyCoord(centre.Tx, centre.Ty, frame="helioprojective", observer=behind)
    with pytest.raises(ValueError, match="region 1 is seen from another place"):
        SMOOTHER(image, exclude=CircleSkyRegion(far, 9 * u.arcsec))

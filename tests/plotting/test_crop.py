import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.nddata import Cutout2D, NDData
from plotting.helpers import SHAPE, sky_wcs
from regions import PixCoord

from asmooth_astro._inputs.image import as_image
from asmooth_astro.plotting._crop import crop, whole

IMAGE = as_image(NDData(np.ones(SHAPE), wcs=sky_wcs()))
PLAIN = as_image(np.ones(SHAPE))
SPOT = IMAGE.wcs.pixel_to_world(70.2, 24.3)


@pytest.mark.parametrize(
    "center",
    [SPOT, SPOT.galactic, (SPOT.ra, SPOT.dec), (70.2, 24.3), PixCoord(70.2, 24.3)],
)
@pytest.mark.parametrize("size", [(30, 20), [60, 40] * u.arcsec, (1 * u.arcmin, 20)])
def test_a_crop_is_astropys_cutout(center, size):
    expected = Cutout2D(IMAGE.values, SPOT, (20, 30), IMAGE.wcs).slices_original
    assert crop(IMAGE, center, size) == expected


def test_a_huge_crop_is_the_whole_image():
    assert crop(IMAGE, (0, 0), 1e300) == whole(SHAPE)


@pytest.mark.parametrize(
    ("image", "center", "size", "message"),
    [
        (IMAGE, (80, 5), 9, "off the image, which has 80 x 64 pixels"),
        (IMAGE, SkyCoord(330, -20, unit="deg"), 9, "off the image, whose middle"),
        (IMAGE, (20, 150) * u.deg, 9, "off the image"),
        (IMAGE, (np.nan, 5), 9, "off the image"),
        (IMAGE, (5, 5), None, "needs a size"),
        (IMAGE, "M 87", 9, "center must be"),
        (IMAGE, None, -3, "size must be positive"),
        (IMAGE, None, 1 * u.arcsec, "under two pixels"),
        (IMAGE, None, 5 * u.kpc, "pixels or an angle"),
        (PLAIN, None, 1 * u.arcmin, "no celestial WCS"),
        (PLAIN, SPOT, 9, "no celestial WCS"),
    ],
)
def test_a_bad_crop_is_refused(image, center, size, message):
    with pytest.raises(ValueError, match=message):
        crop(image, center, size)

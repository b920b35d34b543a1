import numpy as np
import pytest
from astropy import units as u
from astropy.cosmology import Planck18
from astropy.nddata import NDData
from plotting.helpers import SHAPE, sky_wcs

from asmooth_astro._inputs.image import as_image
from asmooth_astro.plotting._crop import whole
from asmooth_astro.plotting._scalebar import plan_scale_bar

IMAGE = as_image(NDData(np.ones(SHAPE), wcs=sky_wcs()))
PLAIN = as_image(np.ones(SHAPE))


def test_a_scale_bar_has_its_true_length():
    kpc = (Planck18.angular_diameter_distance(0.1) * np.radians(2 / 3600)).to_value(
        "kpc"
    )
    for length, redshift, pixels, text in [
        (10, None, 10, "10 pixels"),
        (0.5 * u.arcmin, None, 15, "0.5′"),
        (0.1 * u.Mpc, 0.1, 100 / kpc, "0.1 Mpc"),
        (20 * u.arcsec, 0.1, 10, f"20″ = {10 * kpc:.1f} kpc"),
        (None, 0.1, 50 / kpc, "50 kpc"),
    ]:
        bar = plan_scale_bar(IMAGE, whole(SHAPE), length, redshift)
        assert bar == (pytest.approx(pixels, 1e-5), text)


@pytest.mark.parametrize(
    ("image", "length", "redshift", "message"),
    [
        (IMAGE, 5 * u.kpc, None, "needs a redshift"),
        (IMAGE, None, 0, "redshift must be positive"),
        (IMAGE, 1 * u.deg, None, "give a shorter"),
        (IMAGE, 1 * u.pc, 1, "give a longer"),
        (PLAIN, 1 * u.arcmin, None, "no celestial WCS"),
        (PLAIN, None, 0.1, "no celestial WCS"),
    ],
)
def test_a_bad_scale_bar_is_refused(image, length, redshift, message):
    with pytest.raises(ValueError, match=message):
        plan_scale_bar(image, whole(SHAPE), length, redshift)

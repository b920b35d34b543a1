import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import NDData
from astropy.wcs import WCS

from asmooth_astro import AdaptiveSmoother
from asmooth_astro._errors import InputError
from asmooth_astro._products.rates import true_brightness_unit

SMOOTHER = AdaptiveSmoother(scale_min=1, scale_max=1)
SKY = WCS(
    {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CDELT1": -1 / 1800,
        "CDELT2": 1 / 1800,
    }
)


def smoothed(unit, **arguments):
    data = NDData(np.full((8, 9), 12.0), unit=unit, wcs=SKY)
    return SMOOTHER(data, uncertainty=1, **arguments)


@pytest.mark.parametrize(
    ("unit", "exposure", "expected"),
    [
        (None, None, "3 / arcsec2"),
        ("ct / pix", None, "3 ct / arcsec2"),
        ("ct", 2 * u.ks, "1.5 ct / (ks arcsec2)"),
        ("ct", 2 * u.s * u.arcmin**2, f"{6 / 3600} ct / (s arcsec2)"),
        ("MJy / deg2", None, f"{12 / 3600**2} MJy / arcsec2"),
    ],
)
def test_units(unit, exposure, expected):
    result, expected = smoothed(unit, exposure=exposure), u.Quantity(expected)
    assert (
        result.surface_brightness.unit == true_brightness_unit(result) == expected.unit
    )
    assert u.allclose(result.surface_brightness, expected, 1e-5)


def test_an_exposure_without_a_unit_is_given_none():
    result = smoothed("ct", exposure=2)
    assert u.allclose(result.surface_brightness, 1.5 * u.ct / u.arcsec**2)
    assert true_brightness_unit(result) is None


def test_masks_slices_and_division():
    result = smoothed("ct", exposure=2 * u.s, mask=np.eye(8, 9))
    whole = result.surface_brightness
    assert not whole.value[result.mask].any()
    assert u.allclose(result[2:, 3:].surface_brightness, whole[2:, 3:])
    assert u.allclose(result.divide(2 * u.s).surface_brightness, whole)


def test_refusals():
    with pytest.raises(InputError, match="no celestial WCS"):
        _ = SMOOTHER(np.ones((8, 9))).surface_brightness
    for unit in "Jy / beam", "K", "mag / arcsec2":
        with pytest.raises(InputError, match="has no surface brightness"):
            _ = smoothed(unit).surface_brightness

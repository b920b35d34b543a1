import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, VarianceUncertainty
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother
from asmooth_astro._errors import InputError

Y, X = np.indices((40, 50))
HOLE = np.hypot(X - 20, Y - 20) < 4
EXPOSURE = (100.0 + X) * u.s
COUNTS = np.random.default_rng(0).poisson(EXPOSURE.value / 40)
CARDS = {"OBJECT": "M 1", "BUNIT": "ct", "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
CARDS |= {"CD1_1": -2 / 3600, "CD2_2": 2 / 3600, "CRPIX1": 20, "CRPIX2": 30}


@pytest.fixture(scope="module")
def result():
    hdu = fits.PrimaryHDU(COUNTS, fits.Header(CARDS))
    result = AdaptiveSmoother()(hdu, exposure=EXPOSURE).masked(mask=HOLE)
    result.uncertainty = VarianceUncertainty((0.1 * result.data) ** 2)
    return result


@pytest.mark.parametrize(
    ("quantity", "unit"),
    [
        ("counts", u.ct),
        ("rate", u.ct / u.s),
        ("surface_brightness", u.ct / u.s / u.arcsec**2),
        ("scale", u.pix),
        ("snr", u.one),
    ],
)
def test_each_quantity_goes_through_a_file(result, quantity, unit, tmp_path):
    cut = result[5:, 7:]
    cut.to_ccddata(quantity).write(tmp_path / "ccd.fits")
    ccd, hole = CCDData.read(tmp_path / "ccd.fits"), HOLE[5:, 7:]
    expected = np.asarray(getattr(cut, quantity, cut.data))
    assert (ccd.unit, ccd.meta["OBJECT"]) == (unit, "M 1")
    assert_array_equal(ccd.data, np.where(hole, np.nan, expected))
    assert_array_equal(ccd.mask, hole)
    apart = ccd.wcs.pixel_to_world(30, 4).separation(result.wcs.pixel_to_world(37, 9))
    assert apart < 1e-6 * u.arcsec
    if quantity in ("scale", "snr"):
        assert ccd.uncertainty is None
    else:
        assert_allclose(ccd.uncertainty.array[~hole], 0.1 * expected[~hole])


def test_it_shares_nothing_with_the_result(result):
    ccd = result.to_ccddata()
    assert not np.shares_memory(ccd.data, result.data)
    assert not np.shares_memory(ccd.mask, result.mask)
    assert ccd.wcs is not result.wcs


def test_a_missing_quantity_is_refused():
    result = AdaptiveSmoother()(COUNTS)
    with pytest.raises(InputError, match="needs an exposure"):
        result.to_ccddata("rate")
    with pytest.raises(InputError, match="quantity"):
        result.to_ccddata("flux")

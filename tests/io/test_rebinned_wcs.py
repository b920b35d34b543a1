import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose

from asmooth_astro._io.rebinned_wcs import rebinned_header
from asmooth_astro._wcs.reading import wcs_from_header

REFERENCE = {"CRVAL1": 150.0, "CRVAL2": 40.0, "CRPIX1": -3000.0, "CRPIX2": 5000.0}
POLYNOMIAL = {"PV1_0": 0.002, "PV1_1": 1.0, "PV1_7": -0.02}
POLYNOMIAL |= {"PV2_0": -0.001, "PV2_1": 1.0, "PV2_5": 0.01, "PV2_9": 0.03}
CD = {"CD1_1": 1e-6, "CD1_2": 7e-5, "CD2_1": -7e-5, "CD2_2": 1e-6}
PC = {key.replace("CD", "PC"): value for key, value in CD.items()}


def header(projection, cards):
    axes = {"CTYPE1": f"RA---{projection}", "CTYPE2": f"DEC--{projection}"}
    return fits.Header(axes | REFERENCE | cards)


def assert_binned(fine, factor):
    x, y = np.mgrid[0:100:9, 0:100:9]
    coarse = wcs_from_header(rebinned_header(fine, factor)).all_pix2world(x, y, 0)
    centres = (x + 0.5) * factor - 0.5, (y + 0.5) * factor - 0.5
    expected = wcs_from_header(fine).all_pix2world(*centres, 0)
    assert_allclose(coarse, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("projection", ["TPV", "TAN"])
@pytest.mark.parametrize(
    "matrix",
    [CD, PC, PC | CD, PC | {"CDELT1": 1.0, "CDELT2": 1.0}],
)
def test_a_polynomial_keeps_its_place(projection, matrix):
    assert_binned(header(projection, matrix | POLYNOMIAL), 4)


def test_a_polynomial_as_astropy_writes_it():
    assert_binned(WCS(header("TPV", CD | POLYNOMIAL)).to_header(relax=True), 0.5)


@pytest.mark.parametrize("void", [None, "", "N/A"])
@pytest.mark.parametrize("cards", [CD, {"CDELT2": 0.001}, PC])
def test_a_step_that_is_no_number(cards, void):
    assert_binned(header("CAR", cards | {"CDELT1": void, "CRPIX1": None}), 2)


def test_a_sip_coefficient_in_quotes():
    sip = {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": "1e-6", "B_0_2": 1e-6}
    assert_binned(header("TAN-SIP", CD | sip), 2)

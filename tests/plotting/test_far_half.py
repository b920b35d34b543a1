"""A map from 0° to 360° is the same sky as one whose reference point is its middle."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.nddata import CCDData
from astropy.wcs import WCS
from numpy.testing import assert_allclose

from asmooth_astro import AdaptiveSmoother, plotting

SOURCE = SkyCoord(300, 5, unit=u.deg, frame="galactic")


def plane(reference):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ["GLON-CAR", "GLAT-CAR"], [-1, 1]
    wcs.wcs.crval, wcs.wcs.crpix = [reference, 0], [360.5 - reference, 20.5]
    y, x = np.indices((40, 360))
    truth = 2 + 300 * np.exp(-((x - 59.5) ** 2 + (y - 24.5) ** 2) / 18)
    return CCDData(np.random.default_rng(0).poisson(truth), unit="count", wcs=wcs)


@pytest.fixture(scope="module")
def pair():
    return [AdaptiveSmoother()(plane(reference)) for reference in (0, 180)]


def test_surface_brightness(pair):
    areas = np.cos(np.radians(np.arange(40) - 19.5))[:, np.newaxis] * 3600**2
    assert_allclose(pair[0].surface_brightness.value, pair[0].data / areas, rtol=1e-5)


def test_contours(pair):
    (ring,) = pair[0].contours([150])
    radii = ring.vertices.separation(SOURCE).deg
    assert_allclose(radii, np.sqrt(18 * np.log(2)), atol=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [
        lambda result: plotting.plot_image(result, levels=[150]),
        lambda result: plotting.plot_image(result, center=SOURCE, size=20 * u.deg),
        lambda result: plotting.plot_image(result, over=plane(180), levels=[150]),
        lambda result: plotting.plot_contours(result, plane(180), levels=[150]),
        lambda result: result.plot()[0],
    ],
)
def test_figures(pair, draw):
    pictures = []
    for result in pair:
        canvas = draw(result).figure.canvas
        canvas.draw()
        pictures.append(np.array(canvas.buffer_rgba(), float))
    assert_allclose(*pictures, atol=2)

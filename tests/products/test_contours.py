r"""Contours as regions.

DS9 8.4 made the two files beside this one, from the images of ``scene`` and
``other_wcs`` and from our regions at ``LEVELS``::

    ds9 scene.fits -contour method block -contour smooth 1 -contour levels "3 6" \
        -contour yes -contour save ds9_own.ctr wcs icrs -exit
    ds9 other.fits -regions load ours.reg -regions system image \
        -regions save ds9_placed.reg -exit
"""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK5, SkyCoord
from astropy.nddata import CCDData
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from regions import PolygonPixelRegion, Regions

from asmooth_astro import AdaptiveSmoother

HERE = Path(__file__).parent
LEVELS = [3, 6]


def make_wcs(axes=("RA---TAN", "DEC--TAN"), centre=(150, 60), pixel=2, turn=20):
    wcs, t = WCS(naxis=2), np.radians(turn)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = axes, centre, (11, 9)
    wcs.wcs.pc = [[np.cos(t), -np.sin(t)], [np.sin(t), np.cos(t)]]
    wcs.wcs.cdelt = -pixel / 3600, pixel / 3600
    return wcs


def scene(wcs):
    y, x = np.indices((16, 22))
    ring = 8 * np.exp(-((np.hypot(x - 9.3, 1.2 * (y - 7.6)) - 4) ** 2) / 4)
    return CCDData(1 + ring, unit="count", wcs=wcs)


def other_wcs():
    centre = SkyCoord(150, 60, unit="deg").galactic
    return make_wcs(("GLON-TAN", "GLAT-TAN"), (centre.l.deg, centre.b.deg), 0.7, -35)


def unsmoothed(image):
    return AdaptiveSmoother(assembly="sum").apply(image, 0.01)


def pixels(regions, wcs):
    return [np.transpose(wcs.world_to_pixel(one.vertices)) for one in regions]


def farthest(points, others):
    return np.linalg.norm(points[:, None] - others, axis=-1).min(axis=1).max()


def test_contours_are_those_that_ds9_draws():
    wcs = make_wcs()
    regions = unsmoothed(scene(wcs)).contours(LEVELS)
    blocks = (HERE / "ds9_own.ctr").read_text().split("level=")[1:]
    for level, block in zip(LEVELS, blocks, strict=True):
        degrees = np.array(re.findall(r"(\d+\.\d+) \+?(\d+\.\d+)", block), float)
        theirs = np.transpose(wcs.world_to_pixel_values(*degrees.T))
        own = [one for one in regions if one.meta["label"] == str(level)]
        ours = np.concatenate(pixels(own, wcs))
        assert max(farthest(ours, theirs), farthest(theirs, ours)) < 0.01


def test_ds9_places_the_regions_on_another_image_where_astropy_does():
    regions = unsmoothed(scene(make_wcs())).contours(LEVELS)
    placed = Regions.read(HERE / "ds9_placed.reg")
    for ours, region, theirs in zip(
        pixels(regions, other_wcs()), regions, placed, strict=True
    ):
        np.testing.assert_allclose(ours, np.transpose(theirs.vertices.xy), atol=0.05)
        assert theirs.meta["tag"] == region.meta["tag"]


def test_a_ring_has_an_outline_and_a_hole_at_each_level():
    regions = unsmoothed(scene(None)).contours([3000, 6000] * u.Unit("0.001 ct"))
    assert all(isinstance(one, PolygonPixelRegion) for one in regions)
    assert [one.meta["tag"] for one in regions] == [
        ["level 3"],
        ["level 3", "hole"],
        ["level 6"],
        ["level 6", "hole"],
    ]
    half_width = np.sqrt(4 * np.log(8 / 2))
    assert regions[0].area == pytest.approx(np.pi * (4 + half_width) ** 2 / 1.2, 0.02)


def test_polygons_close_along_a_mask_and_the_edge_of_a_slice():
    image = scene(make_wcs())
    image.mask = np.indices(image.shape)[1] == 13
    result = unsmoothed(image)[7:, 2:]
    inside = np.zeros(result.shape, bool)
    for region in result.contours(3):
        inside ^= region.to_pixel(result.wcs).to_mask().to_image(result.shape) > 0
    np.testing.assert_array_equal(inside, (result.data >= 3) & ~result.mask)


@pytest.mark.parametrize("frame", ["galactic", "fk5", "barycentricmeanecliptic"])
def test_a_region_file_keeps_the_place_whatever_the_frame(frame):
    stem = {"galactic": "GLON GLAT", "fk5": "RA-- DEC-"}.get(frame, "ELON ELAT")
    wcs = make_wcs([f"{name}-TAN" for name in stem.split()])
    if frame == "fk5":
        wcs.wcs.radesys, wcs.wcs.equinox, frame = "FK5", 1975, FK5(equinox="J1975")
    text = unsmoothed(scene(wcs)).contours(6).serialize(format="ds9")
    found = Regions.parse(text, format="ds9")[0].vertices
    xy = unsmoothed(scene(None)).contours(6)[0].vertices.xy
    expected = SkyCoord(*wcs.pixel_to_world_values(*xy), unit="deg", frame=frame)
    assert found.separation(expected).max() < 0.05 * u.arcsec


def test_solar_contours_are_in_pixels():
    result = unsmoothed(scene(make_wcs(("HPLN-TAN", "HPLT-TAN"), (0, 0))))
    assert isinstance(result.contours(3)[0], PolygonPixelRegion)


def test_contours_of_an_all_sky_map_stay_on_the_sky():
    wcs = make_wcs(("GLON-AIT", "GLAT-AIT"), (0, 0), 16 * 3600, 0)
    regions = unsmoothed(scene(wcs)).contours(3)
    assert len(regions) == 2
    assert all(np.isfinite(one.vertices.l).all() for one in regions)


def test_levels_that_are_not_crossed_are_named():
    result = unsmoothed(scene(None))
    with pytest.warns(AstropyUserWarning, match="no contour at 0.5, 50, as"):
        assert len(result.contours([0.5, 3, 50])) == 2
    with pytest.raises(ValueError, match="no contour at 50, as the image runs from 1 "):
        result.contours(50)
    for levels in ([], [6, 3], [np.nan], "many", None, [3] * u.s, [[3, 6]]):
        with pytest.raises(ValueError, match="levels must be"):
            result.contours(levels)
    with pytest.raises(ValueError, match="2-D"):
        result[3].contours(3)


@pytest.mark.slow
def test_matplotlib_is_not_needed():
    code = (
        "import sys; sys.modules['matplotlib'] = sys.modules['contourpy'] = None\n"
        "import asmooth_astro, numpy\n"
        "result = asmooth_astro.AdaptiveSmoother().apply(numpy.eye(9), 1.0)\n"
        "assert len(result.contours(0.2)) == 1\n"
        "assert list(result._repr_mimebundle_()) == ['text/plain']"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture(scope="module")
def vignetted():
    """A round source, seen through a bad column and an exposure that fades to 0."""
    y, x = np.indices((60, 60))
    radius = np.hypot(x - 30, y - 30)
    exposure = np.where(x == 33, 0.3, 1) * np.clip((29 - radius) / 6, 0, 1) ** 6 * 1e5
    rate = 1e-4 * (0.2 + 9.8 * np.exp(-(radius**2) / 128))
    image = CCDData(rate * exposure, unit="ct", wcs=make_wcs())
    return AdaptiveSmoother(assembly="sum").apply(image, 0.01, exposure * u.s)


@pytest.mark.parametrize(
    ("levels", "options"),
    [
        (5.1e-4, {"quantity": "rate"}),
        ([5.1e-4 / 4], {"quantity": "surface_brightness"}),
        ([0.51] * u.ct / u.ks, {}),
        ([5.1e-4 * 900 * u.ct / u.s / u.arcmin**2], {}),
    ],
)
def test_contours_of_a_rate_are_those_of_the_sky(vignetted, levels, options):
    (points,) = pixels(vignetted.contours(levels, **options), vignetted.wcs)
    np.testing.assert_allclose(np.hypot(*(points - 30).T), 9.42, atol=0.03)


def test_levels_of_another_quantity_are_caught(vignetted):
    with pytest.warns(AstropyUserWarning, match='outline.* quantity="rate"'):
        vignetted.contours(5.1e-4)
    with pytest.raises(ValueError, match=r"counts: ct, rate: ct / s.* not in Jy"):
        vignetted.contours(1 * u.Jy)
    with pytest.raises(ValueError, match="levels must be"):
        vignetted.contours(1 * u.ct, quantity="rate")
    with pytest.raises(ValueError, match="needs an exposure"):
        unsmoothed(scene(None)).contours(3, quantity="rate")

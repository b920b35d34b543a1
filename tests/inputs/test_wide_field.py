"""Wide fields, against astropy's own coordinates of every pixel."""

import numpy as np
import pytest
from astropy.nddata import NDData
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, diagnostics
from asmooth_astro._inputs.wide_field import elongations, off_sky

SHAPE = 101, 203
smooth = AdaptiveSmoother(scale_max=4)
not_round = pytest.mark.filterwarnings("ignore:the shape of the pixels varies")


def projected(code, step=2.0, centre=(101.3, 50.6), angle=0):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = [f"GLON-{code}", f"GLAT-{code}"]
    wcs.wcs.cdelt, wcs.wcs.crpix, wcs.wcs.crota = [-step, step], centre, [0, angle]
    if code in ("BON", "COE"):
        wcs.wcs.set_pv([(2, 1, 45)])
    return wcs


def invalid(wcs):
    return np.isnan(wcs.pixel_to_world_values(*np.indices(SHAPE)[::-1])[0])


@pytest.mark.parametrize("angle", [0, 25])
@pytest.mark.parametrize(
    "code",
    [
        "AIT",
        "MOL",
        "SIN",
        "ZEA",
        "ARC",
        "CAR",
        "CEA",
        "SFL",
        "PAR",
        "HPX",
        "BON",
        "COE",
    ],
)
def test_the_pixels_off_the_sky(code, angle):
    wcs = projected(code, angle=angle)
    assert_array_equal(off_sky(wcs, SHAPE), invalid(wcs))


def test_nothing_is_masked_where_all_is_sky_or_none_is():
    for wcs in None, projected("TAN"), projected("SIN", 0.1), WCS(naxis=2):
        assert off_sky(wcs, SHAPE) is None
    assert off_sky(projected("SIN", centre=(900, 900)), SHAPE) is None


def test_a_plate_carree_from_0_to_360_loses_only_what_is_beyond_the_poles():
    off = off_sky(projected("CAR", centre=(1, 51)), (101, 180))
    assert_array_equal(off.all(axis=1), abs(np.arange(101) - 50) > 45)
    assert_array_equal(off.any(axis=1), off.all(axis=1))


@not_round
@pytest.mark.parametrize("code", ["AIT", "SIN"])
def test_every_way_of_smoothing_stays_on_the_sky(code):
    wcs = projected(code)
    off = invalid(wcs)
    counts = np.random.default_rng(0).poisson(3.0 * ~off)
    image = NDData(counts, wcs=wcs)
    result = smooth(image, fill=True)
    for one in result, result.apply(counts), smooth.apply(image, np.full(SHAPE, 3.0)):
        assert_array_equal(one.mask, off)
        assert_allclose(one.data[~off].sum(), counts.sum())
    scores = [
        diagnostics.held_out_score(smooth, data, **more)
        for data, more in [(image, {}), (counts, {"mask": off})]
    ]
    assert_array_equal(scores[0]["deviance"], scores[1]["deviance"])


@not_round
def test_many_counts_off_the_sky_get_a_warning():
    with pytest.warns(match="counts lie on pixels that the WCS puts off the sky"):
        smooth(NDData(np.ones(SHAPE), wcs=projected("AIT")))


@not_round
def test_a_few_counts_on_the_rim_are_not_lost_in_silence():
    wcs = projected("AIT")
    counts = 1.0 * ~invalid(wcs)
    counts[50, np.argmax(counts[50]) - 1] = 3
    with pytest.warns(match="^3 counts lie on pixels .* the sky's rim"):
        smooth(NDData(counts, wcs=wcs))


def test_a_plate_carree_is_stretched_by_the_secant_of_the_latitude():
    usable = np.zeros(SHAPE, bool)
    usable[75] = True
    ratios = elongations(projected("CAR", 1.5, (102, 36)), usable)
    assert ratios.size
    assert_allclose(ratios, 1 / np.cos(np.radians(60)), 1e-3)


def test_only_a_map_whose_shapes_vary_gets_a_warning():
    with pytest.warns(match="not round on the sky"):
        smooth(NDData(np.ones(SHAPE), wcs=projected("CAR", 1.5)))
    # The stereographic projection keeps shapes at any size.
    for wcs in projected("CAR", 0.4), projected("TAN", 0.2), projected("STG", 1):
        smooth(NDData(np.ones(SHAPE), wcs=wcs))

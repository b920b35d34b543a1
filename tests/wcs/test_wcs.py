import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy import coordinates as coords
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.modeling import models
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from astropy.wcs.wcsapi import HighLevelWCSWrapper, SlicedLowLevelWCS
from numpy.testing import assert_allclose

from asmooth_astro._inputs.wide_field import off_sky
from asmooth_astro._wcs.frames import map_pixels, sky_frame
from asmooth_astro._wcs.geometry import grid_offset, pixel_size, recentred
from asmooth_astro._wcs.physical import physical_transform
from asmooth_astro._wcs.reading import wcs_from_header

SHAPE = (101, 101)
SKY = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 150.0,
    "CRVAL2": 60.0,
    "CRPIX1": 51.0,
    "CRPIX2": 51.0,
    "CDELT1": -1 / 3600,
    "CDELT2": 1 / 3600,
}


def sky(**changes):
    return wcs_from_header(fits.Header(SKY | changes))


def not_fits(wcs):
    return HighLevelWCSWrapper(SlicedLowLevelWCS(wcs, np.s_[:, :]))


def test_header_without_a_wcs():
    assert wcs_from_header(fits.Header({"OBJECT": "M31", "EQUINOX": 2000.0})) is None


def test_old_keywords_are_silent_and_extra_axes_dropped():
    wcs = sky(RADECSYS="FK4", CTYPE3="FREQ", CRVAL3=1e9, **{"DATE-OBS": "01/02/93"})
    assert (wcs.naxis, wcs.wcs.radesys) == (2, "FK4")
    assert_allclose(wcs.pixel_to_world_values(50, 50), (150, 60))


@pytest.mark.parametrize(
    "fault", [{"CTYPE2": "GLAT-TAN"}, {"CTYPE1": "RA---XYZ"}, {"CRVAL1": "10:00:00"}]
)
def test_unusable_wcs_warns(fault):
    with pytest.warns(AstropyUserWarning, match=r"^the header's WCS cannot be used.*$"):
        assert sky(**fault) is None


def test_threads_leave_the_warning_filters_alone():
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda i: sky(CRVAL1=i, RADECSYS="FK5"), range(40))
    assert [wcs.wcs.crval[0] for wcs in found] == list(range(40))
    assert warnings.filters == before


@pytest.mark.parametrize("wrap", [lambda wcs: wcs, not_fits])
def test_pixel_size_of_a_rotated_oblong_pixel(wrap):
    size = pixel_size(wrap(sky(CDELT2=2 / 3600, CROTA2=30.0)), SHAPE)
    assert_allclose(u.Quantity(size).to_value(u.arcsec), [1, 2], rtol=1e-8)


def test_pixel_size_needs_sky_axes():
    assert pixel_size(sky(CTYPE1="X", CTYPE2="Y"), SHAPE) is None
    assert pixel_size(None, SHAPE) is None


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 0),
        ({"CRPIX1": 51.3, "CRPIX2": 50.6}, 0.5),
        ({"CROTA2": 1.0}, 2 * np.hypot(50, 50) * np.sin(np.radians(0.5))),
        ({"CRVAL1": 330.0, "CRVAL2": -60.0}, np.inf),
        ({"CTYPE1": "X", "CTYPE2": "Y"}, 0),
    ],
)
@pytest.mark.parametrize("wrap", [lambda wcs: wcs, not_fits])
def test_grid_offset(changes, expected, wrap):
    offset = grid_offset(sky(), wrap(sky(**changes)), SHAPE)
    assert offset == pytest.approx(expected, abs=1e-6)


def test_grid_offset_honours_frames():
    centre = SkyCoord(150, 60, unit="deg")
    galactic = centre.galactic
    north = galactic.position_angle(centre.directional_offset_by(0, 1 * u.arcmin))
    same_grid = sky(
        CTYPE1="GLON-TAN",
        CTYPE2="GLAT-TAN",
        CRVAL1=galactic.l.deg,
        CRVAL2=galactic.b.deg,
        CROTA2=-north.deg,
    )
    assert grid_offset(sky(), same_grid, SHAPE) < 1e-3
    assert grid_offset(sky(), sky(RADESYS="FK4"), SHAPE) > 1000


def test_all_sky_map_agrees_with_itself():
    aitoff = {"CTYPE1": "GLON-AIT", "CTYPE2": "GLAT-AIT", "CDELT1": -4, "CDELT2": 4}
    assert grid_offset(sky(**aitoff), sky(**aitoff), SHAPE) == 0


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({}, None),
        ({"LTV1": 0, "LTV2": 0, "LTM1_1": 0, "LTM2_2": 0}, None),
        ({"LTV1": 0, "LTV2": 0}, None),
        ({"LTV1": -5.0}, (5, 20)),
        ({"LTM1_1": 0.5, "LTM2_2": 0.25, "LTV2": 1}, (5, 6)),
        ({"LTM1_2": 1, "LTM2_1": -1, "LTV2": 30}, (20, 20)),
        ({"CDELT1L": 2, "CDELT2L": 2, "CRVAL1L": 4, "CRPIX2L": 1, "LTV1": 9}, (3, 11)),
        ({"CTYPE1P": "RA---TAN", "CDELT1P": 0.1, "LTV1": -5.0}, (5, 20)),
    ],
)
def test_physical_point_in_the_image(cards, expected):
    found = physical_transform(fits.Header(cards))
    assert (found and tuple(found[0] @ [10, 20] + found[1])) == expected


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("chandra_sgra/image.fits.gz", "P"),
        ("erosita/image.fits.gz", "P"),
        ("xmm_mos1/image.fits", "L"),
    ],
)
def test_physical_transform_agrees_with_wcslib(data_dir, name, key):
    header = fits.getheader(data_dir / name)
    matrix, offset = physical_transform(header)
    physical = WCS(header, key=key).wcs_pix2world([[17, 40]], 1)[0]
    assert_allclose(matrix @ physical + offset, [17, 40])


def axes(lon, lat, **changes):
    return sky(CTYPE1=f"{lon:-<5}TAN", CTYPE2=f"{lat:-<5}TAN", **changes)


FRAMES = [
    ("RA", "DEC", {}, coords.ICRS()),
    ("RA", "DEC", {"EQUINOX": 1975.0}, coords.FK4(equinox="B1975")),
    ("RA", "DEC", {"EQUINOX": "B1950"}, coords.FK4()),
    ("RA", "DEC", {"RADESYS": "fk5", "EQUINOX": 1975.0}, coords.FK5(equinox="J1975")),
    ("RA", "DEC", {"RADESYS": "FK4-NO-E"}, coords.FK4NoETerms()),
    ("GLON", "GLAT", {"RADESYS": "FK5"}, coords.Galactic()),
    ("SLON", "SLAT", {}, coords.Supergalactic()),
    ("ELON", "ELAT", {}, coords.BarycentricMeanEcliptic()),
    (
        "ELON",
        "ELAT",
        {"EQUINOX": 2025.0},
        coords.BarycentricMeanEcliptic(equinox="J2025"),
    ),
]


@pytest.mark.parametrize(("lon", "lat", "cards", "frame"), FRAMES)
@pytest.mark.parametrize("wrap", [lambda wcs: wcs, not_fits])
@pytest.mark.parametrize("swapped", [False, True])
def test_pixels_meet_across_frames(lon, lat, cards, frame, wrap, swapped):
    there = SkyCoord(150, 60, unit="deg").transform_to(frame).spherical
    pairs = [(lon, there.lon.deg), (lat, there.lat.deg)][:: -1 if swapped else 1]
    (first, a), (second, b) = pairs
    wcs = wrap(axes(first, second, CRVAL1=a, CRVAL2=b, CRPIX1=21.0, **cards))
    assert sky_frame(wcs).is_equivalent_frame(frame)
    assert_allclose(map_pixels(sky(), wcs, 50.0, 50.0), (20, 50), atol=1e-3)
    assert_allclose(map_pixels(wcs, sky(), 20.0, 50.0), (50, 50), atol=1e-3)
    assert_allclose(u.Quantity(pixel_size(wcs, SHAPE)).value, 1, rtol=1e-6)


@pytest.mark.parametrize("frame", [coords.FK5(equinox="J1975"), coords.Supergalactic()])
def test_frame_of_a_gwcs(frame):
    gwcs = pytest.importorskip("gwcs")
    there = SkyCoord(150, 60, unit="deg").transform_to(frame).spherical
    steps = (
        (models.Scale(1 / 3600) & models.Scale(1 / 3600))
        | models.Pix2Sky_TAN()
        | models.RotateNative2Celestial(there.lon.deg, there.lat.deg, 180)
    )
    wcs = gwcs.WCS(
        steps,
        input_frame=gwcs.Frame2D(),
        output_frame=gwcs.CelestialFrame(reference_frame=frame, unit=(u.deg, u.deg)),
    )
    assert sky_frame(wcs).is_equivalent_frame(frame)
    assert_allclose(map_pixels(sky(), wcs, 50.0, 50.0), (0, 0), atol=1e-3)


@pytest.mark.parametrize("wrap", [lambda wcs: wcs, not_fits])
def test_solar_images_meet_only_each_other(wrap):
    sun = wrap(axes("HPLN", "HPLT"))
    with pytest.raises(ValueError, match=r"^a.fits is in helioprojective \(HPLN\)"):
        sky_frame(sun, "a.fits")
    assert grid_offset(sun, axes("HPLN", "HPLT", CRPIX1=53), SHAPE) == pytest.approx(2)
    assert grid_offset(sun, sky(), SHAPE) == grid_offset(sky(), sun, SHAPE) == np.inf


def test_apparent_places_are_refused_by_name():
    with pytest.raises(ValueError, match="GAPPT"):
        sky_frame(sky(RADESYS="GAPPT"))


@pytest.mark.parametrize(
    ("unit", "per_degree"),
    [("degree", 1), ("Degrees", 1), ("DEG", 1), ("ARCSEC", 3600), ("arcmins", 60)],
)
def test_other_spellings_of_units(unit, per_degree):
    keys = "CRVAL1", "CRVAL2", "CDELT1", "CDELT2"
    wcs = sky(CUNIT1=unit, CUNIT2=unit, **{key: SKY[key] * per_degree for key in keys})
    assert grid_offset(wcs, sky(), SHAPE) < 1e-6


@pytest.mark.parametrize(
    ("key", "text", "number"),
    [
        ("CRVAL2", "+61.5", 61.5),
        ("CRPIX1", " 40", 40),
        ("CDELT1", "-2.5D-4", -2.5e-4),
        ("CROTA2", "30.", 30),
        ("PC1_2", "1e-1", 0.1),
        ("EPOCH", "1950.0", 1950.0),
        ("EQUINOX", "B1950", 1950.0),
    ],
)
def test_numbers_in_quotes(key, text, number):
    assert grid_offset(sky(**{key: text}), sky(**{key: number}), SHAPE) < 1e-6


def test_the_far_half_of_a_map_from_0_to_360_degrees_is_measured():
    cards = {"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "CRVAL1": 0.0, "CRVAL2": 0.0}
    cards |= {"CDELT1": -0.1, "CDELT2": 0.1}
    far = sky(**cards | {"CRPIX1": 3051.0})  # its middle is at 300 degrees
    assert u.allclose(u.Quantity(pixel_size(far, SHAPE)), 0.1 * u.deg)
    near = sky(**cards | {"CRVAL1": 300.2})
    assert_allclose([grid_offset(far, near, SHAPE), grid_offset(near, far, SHAPE)], 2)


@pytest.mark.parametrize(
    ("cards", "frame"),
    [
        ({"EQUINOX": 0.0}, coords.FK5()),
        ({"EQUINOX": 0.0, "RADESYS": "FK5"}, coords.FK5()),
        ({"EQUINOX": 0, "RADECSYS": "FK4"}, coords.FK4()),
        ({"EPOCH": 55197.5}, coords.FK5()),
        ({"EPOCH": 2, "EQUINOX": 1950.0}, coords.FK4()),
    ],
)
def test_an_equinox_that_is_no_year(cards, frame):
    assert sky_frame(sky(**cards)).is_equivalent_frame(frame)


def test_two_matrices_that_disagree():
    cards = {"PC1_1": 1.0, "PC2_2": 1.0, "CD1_1": -2.77778e-4, "CD2_2": 2.77778e-4}
    assert grid_offset(sky(**cards), sky(), SHAPE) < 1e-6
    with pytest.warns(AstropyUserWarning, match="PC and CD matrices disagree"):
        wcs = sky(**cards, CD1_2=1e-5, CD2_1=1e-5)
    assert grid_offset(wcs, sky(), SHAPE) < 1e-6


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    "cards",
    [
        {},
        {"LONPOLE": 180.0},
        {"LATPOLE": 0.0},
        {"CRVAL2": 20.0},
        {"CRVAL2": -50.0, "LONPOLE": 150.0},
        {"CTYPE1": "RA---CYP", "CTYPE2": "DEC--CYP", "PV2_2": 0.8, "CDELT1": -0.8},
    ],
)
def test_every_cylindrical_map_may_run_from_0_to_360_degrees(cards, swapped):
    base = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRVAL1": 30.0, "CRVAL2": 0.0}
    base |= {"CRPIX1": 360.5, "CRPIX2": 40.5, "CDELT1": -1.0, "CDELT2": 1.0}
    wcs, shape = sky(**base | cards), (80, 360)
    y, x = np.mgrid[0:80:13, 0:360:17]
    # A full turn along x leads to the same place, which WCSLIB does accept.
    expected = wcs.pixel_to_world(np.where(x < 180, x + 360, x), y)
    if swapped:
        wcs, shape, x, y = wcs.swapaxes(0, 1), shape[::-1], y, x
    whole = recentred(wcs, shape)
    assert whole.pixel_to_world(x, y).separation(expected).deg.max() < 1e-8
    assert_allclose(whole.world_to_pixel(expected), (x, y), atol=1e-7)
    assert off_sky(wcs, shape) is None


@pytest.mark.parametrize(
    "cards",
    [
        {"CRVAL2": 90.0, "CRPIX1": 0.5},
        {"CRVAL2": 30.0, "CRPIX1": 270.5},
        {"CRVAL2": 30.0, "CRPIX1": 0.5, "PV1_3": 0.0},
        {"CRVAL2": 30.0, "CRPIX1": 140.0, "PV1_3": 0.0},
        {"CRVAL2": 0.0, "CRPIX1": 0.5, "PV1_1": 20.0},
        {"CDELT1": 1.0, "CRVAL2": 0.0, "CRPIX1": 450.0}
        | {"PV1_0": 1.0, "PV1_1": 180.0, "PV1_2": 0.0},
    ],
)
def test_a_new_reference_never_moves_the_sky(cards):
    base = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRVAL1": 77.0, "CRPIX2": 20.5}
    wcs = sky(**base | {"CDELT1": -1.0, "CDELT2": 1.0} | cards)
    y, x = np.mgrid[0:40:7, 0:360:17]
    before = wcs.pixel_to_world(x, y)
    apart = recentred(wcs, (40, 360)).pixel_to_world(x, y).separation(before)
    assert apart.deg[np.isfinite(before.ra)].max() < 1e-7

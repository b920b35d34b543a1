"""Region objects and the meaning of include and exclude, against `regions` itself."""

import functools
import operator
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
import regions as rg
from astropy.coordinates import FK5, SkyCoord
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS, Sip
from astropy.wcs.wcsapi import HighLevelWCSWrapper, SlicedLowLevelWCS
from numpy.testing import assert_array_equal
from photutils import aperture as ap

from asmooth_astro._errors import InputError
from asmooth_astro._regions.masks import region_masks

SHAPE = (80, 100)
Y, X = np.indices(SHAPE)
CENTRE = rg.PixCoord(47.3, 38.6)
TILT = 25 * u.deg
PIXEL_REGIONS = [
    rg.CirclePixelRegion(CENTRE, 17.2),
    rg.CirclePixelRegion(rg.PixCoord(40, 40), 5),
    rg.CirclePixelRegion(rg.PixCoord(-3.2, 77), 12.5),
    rg.EllipsePixelRegion(CENTRE, 60, 21, TILT),
    rg.RectanglePixelRegion(CENTRE, 60, 21, TILT),
    rg.RectanglePixelRegion(rg.PixCoord(40, 40), 10, 6),
    rg.CircleAnnulusPixelRegion(CENTRE, 8, 21),
    rg.EllipseAnnulusPixelRegion(CENTRE, 20, 50, 10, 30, TILT),
    rg.RectangleAnnulusPixelRegion(CENTRE, 20, 50, 10, 30, TILT),
    rg.PolygonPixelRegion(
        rg.PixCoord([5.2, 110.1, 50.7, 40.4], [5.1, 20.3, 30.9, 70.2])
    ),
    rg.RegularPolygonPixelRegion(CENTRE, 5, 20),
]


def make_wcs(turn=0, flip=False, axes=("RA---TAN", "DEC--TAN"), pixel=1 / 3600):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = axes, [359.999, 62], [50.5, 40.5]
    if axes[0].startswith("DEC"):
        wcs.wcs.crval = [62, 359.999]
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    wcs.wcs.cd = pixel * np.array([[-cos, sin], [sin, cos]]) * [-1 if flip else 1, 1]
    wcs.wcs.set()
    return wcs


def distorted_wcs():
    wcs = make_wcs(axes=("RA---TAN-SIP", "DEC--TAN-SIP"))
    a, b = np.zeros((2, 4, 4))
    a[3, 0], b[0, 3] = -2e-6, -2e-6
    wcs.sip = Sip(a, b, None, None, wcs.wcs.crpix)
    return wcs


def excluded(region, wcs=None):
    outside, cut = region_masks(None, region, SHAPE, wcs, None)
    assert outside is None
    return cut


def circle(x, y, radius, include=True):
    meta = rg.RegionMeta(include=include)
    return rg.CirclePixelRegion(rg.PixCoord(x, y), radius, meta=meta)


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) < radius


def test_no_regions():
    assert region_masks(None, None, SHAPE, None, None) == (None, None)
    assert region_masks(None, [], SHAPE, None, None) == (None, None)


@pytest.mark.parametrize("region", PIXEL_REGIONS, ids=lambda r: type(r).__name__)
def test_pixel_regions_match_the_regions_package(region):
    expected = region.to_mask().to_image(SHAPE) > 0
    assert_array_equal(excluded(region), expected)
    outside, cut = region_masks(region, None, SHAPE, None, None)
    assert_array_equal(outside, ~expected)
    assert cut is None


@pytest.mark.parametrize("region", PIXEL_REGIONS[2:5] + PIXEL_REGIONS[6:10])
@pytest.mark.parametrize("axes", [("RA---TAN", "DEC--TAN"), ("GLON-CAR", "GLAT-CAR")])
def test_sky_regions_match_the_regions_package(region, axes):
    wcs = make_wcs(40, axes=axes)
    expected = region.to_mask().to_image(SHAPE) > 0
    assert_array_equal(excluded(region.to_sky(wcs), wcs), expected)


@pytest.mark.parametrize("frame", ["icrs", "galactic", "fk4", FK5(equinox="J1975")])
@pytest.mark.parametrize(
    "wcs",
    [
        make_wcs(),
        make_wcs(70, flip=True),
        make_wcs(10, axes=("DEC--TAN", "RA---TAN")),
        make_wcs(200, axes=("GLON-TAN", "GLAT-TAN")),
        make_wcs(pixel=np.array([1, 1.5]) / 3600),
        make_wcs(pixel=0.7),
        HighLevelWCSWrapper(SlicedLowLevelWCS(make_wcs(30), np.s_[5:, 5:])),
    ],
    ids=["plain", "flipped", "swapped", "galactic", "oblong", "wide", "not FITS"],
)
def test_a_sky_ellipse_is_the_same_sky_on_any_grid(wcs, frame):
    sky = wcs.pixel_to_world(X, Y).transform_to(frame)
    centre, size = sky[38, 47], sky[38, 47].separation(sky[38, 72]) * 0.99
    bearing = centre.position_angle(sky) + 90 * u.deg - TILT  # from west through north
    radius = (centre.separation(sky) / size).to_value(u.one)
    expected = radius * np.hypot(np.cos(bearing), 3 * np.sin(bearing)) < 1
    region = rg.EllipseSkyRegion(centre, 2 * size, 2 * size / 3, TILT)
    assert_array_equal(excluded(region, wcs), expected)


def test_frames_that_differ_only_in_equinox_are_kept_apart():
    wcs = make_wcs()
    points = [(20, 20, "J2000"), (70, 50, "J1975")]
    both = [
        rg.CircleSkyRegion(
            wcs.pixel_to_world(x, y).transform_to(FK5(equinox=equinox)), 5.5 * u.arcsec
        )
        for x, y, equinox in points
    ]
    assert_array_equal(excluded(both, wcs), disc(20, 20, 5.5) | disc(70, 50, 5.5))


def test_distortion_is_applied_and_folds_nothing_into_the_image():
    wcs = distorted_wcs()
    sky = wcs.pixel_to_world(X, Y)
    near = rg.CircleSkyRegion(sky[70, 90], 3.5 * u.arcsec)
    far = [
        rg.CircleSkyRegion(sky[40, 50].directional_offset_by(0, d), 3 * u.arcsec)
        for d in np.geomspace(0.03, 170, 40) * u.deg
    ]
    expected = sky.separation(near.center) < near.radius
    assert_array_equal(excluded([near, *far], wcs), expected)


def test_gwcs_with_a_source_centred_beyond_its_bounding_box():
    gwcs = pytest.importorskip("gwcs")
    from astropy.coordinates import ICRS
    from astropy.modeling import models

    transform = (
        (models.Scale(1e-4) & models.Scale(1e-4))
        | models.Pix2Sky_TAN()
        | models.RotateNative2Celestial(30, 40, 180)
    )
    frames = gwcs.coordinate_frames
    wcs = gwcs.WCS(
        transform,
        input_frame=frames.Frame2D(name="detector"),
        output_frame=frames.CelestialFrame(reference_frame=ICRS()),
    )
    both = [
        rg.CircleSkyRegion(wcs.pixel_to_world(x, 30), 7.5e-4 * u.deg) for x in (-3, 50)
    ]
    wcs.bounding_box = ((-0.5, 99.5), (-0.5, 79.5))
    assert_array_equal(excluded(both, wcs), disc(-3, 30, 7.5) | disc(50, 30, 7.5))


def test_shapes_off_the_image_or_on_the_far_side_mask_nothing():
    far_side = SkyCoord([180, 181, 180], [-62, -62, -61], unit="deg")
    shapes = [
        circle(-500, 20, 5),
        circle(1e18, 1e18, 5),
        rg.CircleSkyRegion(far_side[0], 1 * u.deg),
        rg.PolygonSkyRegion(far_side),
    ]
    assert not excluded(shapes, make_wcs()).any()


def test_a_circle_centred_on_the_far_side_can_still_reach_the_image():
    wcs = make_wcs(pixel=0.1)
    region = rg.CircleSkyRegion(SkyCoord(0, -58, unit="deg"), 120 * u.deg)
    expected = wcs.pixel_to_world(X, Y).separation(region.center) < region.radius
    assert 0.3 < expected.mean() < 0.7
    assert_array_equal(excluded(region, wcs), expected)


def test_a_large_circle_wraps_around_an_all_sky_map():
    wcs = make_wcs(axes=("GLON-AIT", "GLAT-AIT"), pixel=3.5)
    wcs.wcs.crval = [0, 0]
    region = rg.CircleSkyRegion(
        SkyCoord(175, 20, unit="deg", frame="galactic"), 25 * u.deg
    )
    expected = wcs.pixel_to_world(X, Y).separation(region.center) < region.radius
    assert expected[:, :50].any()
    assert expected[:, 50:].any()
    assert_array_equal(excluded(region, wcs), expected)


def all_sky(projection):
    wcs = make_wcs(axes=(f"GLON{projection}", f"GLAT{projection}"), pixel=1)
    wcs.wcs.crval, wcs.wcs.crpix = [0, 0], [180.5, 90.5]
    wcs.wcs.lonpole, wcs.wcs.latpole = 0, 90
    return wcs


def galactic(lon, lat):
    return SkyCoord(lon, lat, unit="deg", frame="galactic")


@pytest.mark.parametrize("projection", ["-CAR", "-AIT"])
@pytest.mark.parametrize("centre", [(179, 3), (182, -40), (10, 88), (60, -85)])
def test_a_small_circle_at_the_seam_or_pole_of_an_all_sky_map(projection, centre):
    wcs, (y, x) = all_sky(projection), np.indices((180, 360))
    region = rg.CircleSkyRegion(galactic(*centre), 4 * u.deg)
    expected = wcs.pixel_to_world(x, y).separation(region.center) < region.radius
    assert_array_equal(region_masks(None, region, x.shape, wcs, None)[1], expected)


@pytest.mark.parametrize("projection", ["-CAR", "-AIT"])
def test_a_polygon_across_the_seam_gets_a_warning(projection):
    def mask(a, b):
        region = rg.PolygonSkyRegion(galactic([a, b, b, a], [-5, -5, 5, 5]))
        return region_masks(None, region, (180, 360), all_sky(projection), None)[1]

    assert mask(355, 5).sum() == 100
    with pytest.warns(AstropyUserWarning, match="region 1: .* the long way round"):
        assert mask(175, 185)[90, 180]


@pytest.mark.parametrize("columns", [np.s_[:], np.s_[40:90]])
@pytest.mark.parametrize("centre", [(300, 10), (181, -30), (358.2, 0), (60, 5)])
def test_a_map_from_0_to_360_degrees(centre, columns):
    wcs, (y, x) = all_sky("-CAR"), np.indices((180, 360))
    wcs.wcs.crpix = [360.5, 90.5]
    lon, lat = 359.5 - x[:, columns], y[:, columns] - 89.5
    shapes = [
        rg.CircleSkyRegion(galactic(*centre), 3.1 * u.deg),
        rg.PolygonSkyRegion(galactic([280, 290, 290, 280], [-5, -5, 5, 5])),
    ]
    expected = galactic(lon, lat).separation(shapes[0].center) < shapes[0].radius
    expected |= (abs(lon - 285) < 5) & (abs(lat) < 5)
    found = region_masks(None, shapes, lon.shape, wcs[:, columns], None)[1]
    assert_array_equal(found, expected)


@pytest.mark.parametrize("frame", ["galactic", "icrs"])
@pytest.mark.parametrize("middle", [0, 180, 360])
def test_axes_with_no_projection(frame, middle):
    wcs, (y, x) = all_sky(""), np.indices((181, 360))
    wcs.wcs.crval, wcs.wcs.crpix = [middle, 0], [180.5, 91]
    centres = galactic([10.5, 349.5], 0).transform_to(frame)
    shapes = [rg.CircleSkyRegion(centre, 2.5 * u.deg) for centre in centres]
    lon = (middle + 179.5 - x) % 360
    expected = np.hypot(abs(lon - 180) - 169.5, y - 90) < 2.5
    assert_array_equal(region_masks(None, shapes, x.shape, wcs, None)[1], expected)


def test_a_polygon_that_cannot_be_projected_is_refused():
    region = rg.PolygonSkyRegion(SkyCoord([0, 170, 10], [62, -50, 60], unit="deg"))
    with pytest.raises(InputError, match="exclude, region 1: the shape reaches beyond"):
        excluded(region, make_wcs())


@pytest.mark.skipif(not hasattr(rg, "SphericalSkyRegion"), reason="needs regions 0.12")
def test_spherical_regions():
    wcs = make_wcs()
    region = rg.CircleSphericalSkyRegion(wcs.pixel_to_world(30, 30), 9.5 * u.arcsec)
    assert_array_equal(excluded(region, wcs), disc(30, 30, 9.5))


def test_huge_shapes_allocate_no_more_than_the_image():
    corners = rg.PixCoord([-1e9, 1e9, 0], [-1e9, -1e9, 1e9])
    for region in circle(0, 0, 1e9), rg.PolygonPixelRegion(corners):
        tracemalloc.start()
        mask = excluded(region)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert mask.all()
        assert peak < 200 * mask.size


@pytest.mark.parametrize("combine", [operator.and_, operator.or_, operator.xor])
@pytest.mark.parametrize("on_sky", [False, True])
def test_compound_regions(combine, on_sky):
    wcs, places = make_wcs(), [(40, 40, 15.5), (55, 40, 12.5), (48, 30, 9.5)]
    a, b, c = (circle(*p).to_sky(wcs) if on_sky else circle(*p) for p in places)
    p, q, r = (disc(*place) for place in places)
    assert_array_equal(excluded(combine(a, b), wcs), combine(p, q))
    assert_array_equal(excluded(combine(a | b, c), wcs), combine(p | q, r))
    assert_array_equal(excluded(combine(a, b ^ c), wcs), combine(p, q ^ r))


def test_a_compound_of_thousands():
    places = np.random.default_rng(0).uniform(0, 100, (2000, 2))
    union = functools.reduce(operator.or_, (circle(x, y, 0.6) for x, y in places))
    expected = np.any([disc(x, y, 0.6) for x, y in places], axis=0)
    assert_array_equal(excluded(union), expected)


def test_excluded_members_of_a_compound_are_holes():
    whole, hole = circle(40, 40, 20), circle(45, 40, 6, include=False)
    for compound in whole & hole, hole & whole:
        outside, cut = region_masks(compound, None, SHAPE, None, None)
        assert_array_equal(outside, ~disc(40, 40, 20))
        assert_array_equal(cut, disc(45, 40, 6))


def test_a_compound_can_be_excluded_as_a_whole():
    a, b, meta = circle(40, 40, 9), circle(45, 40, 9), rg.RegionMeta(include=False)
    lens = rg.CompoundPixelRegion(a, b, operator.and_, meta=meta)
    _, cut = region_masks(lens, None, SHAPE, None, None)
    assert_array_equal(cut, disc(40, 40, 9) & disc(45, 40, 9))


@pytest.mark.parametrize("collect", [list, tuple, rg.Regions])
def test_negative_shapes_and_exclude_cut_within_include(collect):
    include = collect([circle(55, 40, 8, include=False), circle(40, 40, 20)])
    outside, cut = region_masks(include, circle(20, 40, 5), SHAPE, None, None)
    assert_array_equal(outside, ~disc(40, 40, 20))
    assert_array_equal(cut, (disc(55, 40, 8) | disc(20, 40, 5)) & ~outside)
    assert_array_equal(excluded(include), disc(40, 40, 20) & ~disc(55, 40, 8))


def test_a_negative_region_alone_is_masked_either_way():
    hole = circle(30, 30, 7, include=False)
    outside, cut = region_masks(hole, None, SHAPE, None, None)
    assert outside is None
    assert_array_equal(cut, disc(30, 30, 7))
    assert_array_equal(excluded(hole), disc(30, 30, 7))


def test_a_list_can_mix_files_and_objects(tmp_path):
    field, sources = tmp_path / "field.reg", tmp_path / "sources.reg"
    field.write_text("image;circle(31,31,20)")
    sources.write_text("image;-circle(36,31,4)")
    mixed = [str(sources), field, rg.Regions([circle(80, 60, 9)]), circle(80, 20, 5)]
    outside, cut = region_masks(mixed, None, SHAPE, None, None)
    assert_array_equal(~outside, disc(30, 30, 20) | disc(80, 60, 9) | disc(80, 20, 5))
    assert_array_equal(cut, disc(35, 30, 4))
    assert_array_equal(excluded(mixed), ~outside)


def test_shapes_without_area_get_one_warning_or_an_error():
    marks = [
        rg.PointPixelRegion(CENTRE),
        rg.TextPixelRegion(CENTRE, "core"),
        rg.LinePixelRegion(CENTRE, rg.PixCoord(0, 0)),
    ]
    with pytest.warns(AstropyUserWarning, match="ignored 3") as caught:
        assert_array_equal(excluded([*marks, circle(9, 9, 4)]), disc(9, 9, 4))
    assert len(caught) == 1
    with pytest.raises(InputError, match="exclude holds no shape with an area"):
        excluded(marks)


def test_empty_collections():
    with pytest.warns(AstropyUserWarning, match="excludes nothing"):
        assert excluded(rg.Regions([])) is None
    for empty in [], rg.Regions([]):
        with pytest.raises(InputError, match="include holds no shape"):
            region_masks(empty, None, SHAPE, None, None)


@pytest.mark.parametrize("value", [np.ones(SHAPE, bool), 3, [[circle(1, 1, 1)]], b"a"])
def test_other_types_are_refused(value):
    with pytest.raises(InputError, match="exclude must be a Region"):
        excluded(value)


@pytest.mark.parametrize("wcs", [None, WCS(naxis=2)])
def test_sky_regions_need_a_celestial_wcs(wcs):
    region = rg.CircleSkyRegion(SkyCoord(1, 2, unit="deg"), 1 * u.deg)
    with pytest.raises(
        InputError, match=r"region 1 is in sky units .* no celestial WCS"
    ):
        excluded(region, wcs)


@pytest.mark.parametrize("positions", [(47.3, 38.6), [(20.2, 30.1), (96.6, 60.4)]])
@pytest.mark.parametrize(
    ("kind", "sizes", "more"),
    [
        (ap.CircularAperture, [12.3], {}),
        (ap.CircularAnnulus, [6.1, 12.3], {}),
        (ap.EllipticalAperture, [18.2, 7.1], {"theta": TILT}),
        (ap.EllipticalAnnulus, [9.1, 18.2, 7.1], {"theta": TILT}),
        (ap.RectangularAperture, [30.2, 11.1], {"theta": TILT}),
        (ap.RectangularAnnulus, [15.1, 30.2, 11.1], {"theta": TILT}),
    ],
)
def test_apertures_cover_the_pixels_that_photutils_gives(kind, sizes, more, positions):
    aperture, wcs = kind(positions, *sizes, **more), make_wcs(turn=35)
    wcs.wcs.crval = 150, 62  # photutils' to_sky goes wrong at an RA of 0
    each = [aperture] if aperture.isscalar else aperture
    expected = sum(one.to_mask(method="center").to_image(SHAPE) for one in each) > 0
    outside, _ = region_masks(aperture, None, SHAPE, None, None)
    assert_array_equal(~outside, expected)
    _, cut = region_masks(None, [aperture.to_sky(wcs)], SHAPE, wcs, None)
    assert np.count_nonzero(cut != expected) <= 2  # centres that lie on the edge

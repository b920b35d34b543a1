"""Events with RA and DEC, and several lists at once, against astropy's positions."""

import shutil

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK4, FK5, BarycentricMeanEcliptic, SkyCoord
from astropy.io import fits
from astropy.nddata import NDData
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from numpy.testing import assert_array_equal

from asmooth_astro import read_events
from asmooth_astro._events import grid_lonlat


def cap(ra, dec, radius, n=2000, frame="icrs"):
    """Points spread evenly within some degrees of a centre."""
    share, turn = np.random.default_rng(1).uniform(size=(2, n))
    distance = np.arccos(1 - share * (1 - np.cos(np.radians(radius)))) * u.rad
    centre = SkyCoord(ra, dec, unit="deg", frame=frame)
    return centre.directional_offset_by(360 * u.deg * turn, distance)


def plane(lon, lat, step, side=40, kinds=("RA---TAN", "DEC--TAN")):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = kinds, (lon, lat)
    wcs.wcs.crpix, wcs.wcs.cdelt = [side / 2 + 0.5] * 2, (-step, step)
    return NDData(np.zeros((side, side)), wcs=wcs)


@pytest.fixture
def write(tmp_path):
    """Write points as angles, or as the X and Y of a WCS."""

    def write(points, wcs=None, names="RA,DEC", unit=u.deg, **cards):
        angles = points.spherical.lon, points.spherical.lat
        values = [angle.to_value(unit) for angle in angles]
        cards |= {"TUNIT1": str(unit), "TUNIT2": str(unit)}
        if wcs is not None:
            values, names = np.add(wcs.world_to_pixel(points), 1), "X,Y"
            stems = {"TCTYP": "ctype", "TCRVL": "crval", "TCRPX": "crpix"}
            for stem, name in (stems | {"TCDLT": "cdelt"}).items():
                cards |= {f"{stem}{i + 1}": getattr(wcs.wcs, name)[i] for i in (0, 1)}
        table = fits.BinTableHDU(np.rec.fromarrays(values, names=names), name="EVENTS")
        table.header.update(cards)
        path = tmp_path / f"list{len(list(tmp_path.iterdir()))}.fits"
        table.writeto(path)
        return path

    return write


def histogram(image, *groups):
    x, y = np.hstack([image.wcs.world_to_pixel(points) for points in groups])
    edges = [np.arange(side + 1) - 0.5 for side in image.data.shape]
    return np.histogram2d(y, x, edges)[0]


@pytest.mark.parametrize(
    ("ra", "dec", "radius", "projection"),
    [
        (83.6, 22, 2.5, "TAN"),
        (0.1, -5, 5, "TAN"),
        (0.1, -5, 7, "ZEA"),
        (10, 90, 3, "TAN"),
        (200, -89, 3, "TAN"),
        (300, 40, 70, "ZEA"),
        (300, 40, 180, "AIT"),
    ],
)
@pytest.mark.parametrize("is_pointed", [True, False])
def test_the_default_grid_holds_the_field(
    write, ra, dec, radius, projection, is_pointed
):
    points = cap(ra, dec, radius)
    pointing = {"RA_PNT": ra, "DEC_PNT": dec} if is_pointed else {"DEC_PNT": -100.0}
    image = read_events(write(points, **pointing), radius / 20 * u.deg)
    assert image.wcs.wcs.ctype[0] == f"RA---{projection}"
    assert image.data.sum() == len(points)
    assert max(image.shape) < 48
    assert_array_equal(image.data, histogram(image, points))
    if is_pointed and projection != "AIT":
        centre = SkyCoord(*image.wcs.wcs.crval, unit="deg")
        assert centre.separation(SkyCoord(ra, dec, unit="deg")).arcsec < 0.01


def test_many_events_get_pixels_of_one_area_in_a_smaller_field(write):
    image = read_events(write(cap(10, 10, 5, 110_000)), 0.2 * u.deg)
    assert image.wcs.wcs.ctype[0] == "RA---ZEA"


def test_a_sample_is_enough_for_the_grid(write, monkeypatch):
    monkeypatch.setattr(grid_lonlat, "_SAMPLE", 5000)
    image = read_events(write(cap(10, 10, 2, 50_000)))
    assert image.data.sum() == 50_000
    assert 700 < max(image.shape) < 1500


def joined(parts):
    return SkyCoord(np.hstack([p.ra for p in parts]), np.hstack([p.dec for p in parts]))


def test_strays_are_counted_and_stretch_nothing(write):
    points = joined([cap(50, 30, 2), cap(90, 0, 20, 15), cap(230, -30, 1, 5)])
    with pytest.warns(AstropyUserWarning, match="20 of the 2,020 events .* stray"):
        image = read_events(write(points), 0.1 * u.deg)
    assert max(image.shape) <= 43
    assert image.data.sum() == 2000


def test_a_bright_source_makes_no_strays_of_a_selected_circle(write):
    points = joined([cap(50, 30, 0.1), cap(50, 30, 10, 30)])
    path = write(points, DSTYP1="POS(RA,DEC)", DSVAL1="CIRCLE(50,30,10)")
    assert read_events(path, 0.5 * u.deg).data.sum() == len(points)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (FK4(), {"RADECSYS": "FK4"}),
        (FK4(), {"EQUINOX": 1950.0}),
        (FK5(equinox="J1975"), {"RADESYS": "FK5", "EQUINOX": 1975.0}),
        (FK5(equinox="J1975"), {"RADESYS": "ICRS", "RADE1": "FK5", "EQUI1": 1975.0}),
        ("icrs", {"unit": u.rad}),
        ("galactic", {"names": "L,B"}),
    ],
)
def test_angles_keep_their_frame(write, frame, options):
    points = cap(120, 20, 1, frame=frame)
    path = write(points, **options)
    like = plane(points.icrs.ra.deg.mean(), points.icrs.dec.deg.mean(), 0.04)
    for image in read_events(path, like=like), read_events(path, 0.1 * u.deg):
        assert_array_equal(image.data, histogram(image, points))


@pytest.mark.parametrize("projection", ["TAN", "AIT", "CAR"])
def test_like_a_map_of_the_galaxy(write, projection):
    points = cap(0, 0, 180)
    like = plane(0, 0, 4.5, 80, (f"GLON-{projection}", f"GLAT-{projection}"))
    image = read_events(write(points), like=like)
    assert_array_equal(image.data, histogram(like, points))
    assert (image.data.sum() == len(points)) == (projection != "TAN")


@pytest.mark.parametrize("wcs", [None, plane(150, 2, 0.01).wcs])
def test_like_an_ecliptic_image_but_not_a_solar_one(write, wcs):
    points = cap(150, 2, 0.1)
    path, ecliptic = write(points, wcs), points.transform_to(BarycentricMeanEcliptic())
    lon, lat = ecliptic.lon.deg, ecliptic.lat.deg
    like = plane(lon.mean(), lat.mean(), 0.01, kinds=("ELON-TAN", "ELAT-TAN"))
    x, y = like.wcs.wcs_world2pix(lon, lat, 0)
    expected = np.histogram2d(y, x, np.arange(41) - 0.5)[0]
    assert_array_equal(read_events(path, like=like).data, expected)
    with pytest.raises(ValueError, match="like is in helioprojective"):
        read_events(path, like=plane(0, 0, 0.01, kinds=("HPLN-TAN", "HPLT-TAN")))


def test_angles_need_an_angle_as_bin_size(write):
    with pytest.raises(ValueError, match="must be an angle"):
        read_events(write(cap(1, 1, 1)), 4)


@pytest.mark.parametrize("kinds", ["xy xy", "xy angles", "angles xy", "angles angles"])
def test_pointings_are_joined_on_the_sky(write, kinds):
    fields = cap(359.9, 60, 0.2), cap(0.9, 60.3, 0.2, 50)
    planes = plane(359.9, 60, 0.001).wcs, plane(1, 60.3, 0.003).wcs
    paths = [
        write(points, wcs if kind == "xy" else None, OBJECT="A", OBS_ID=i, EXPOSURE=9)
        for i, (points, wcs, kind) in enumerate(
            zip(fields, planes, kinds.split(), strict=True)
        )
    ]
    image = read_events(paths, 0.02 * u.deg)
    assert image.data.sum() == 2050
    assert_array_equal(image.data, histogram(image, *fields))
    assert_array_equal(read_events(paths, like=image), image)
    assert image.meta["OBJECT"] == "A"
    assert not {"OBS_ID", "EXPOSURE"} & set(image.meta)


def test_lists_that_cannot_be_joined_are_named(write):
    good = write(cap(10, 0, 0.1), plane(10, 0, 0.001).wcs)
    for ra in (70, 190):
        far = write(cap(ra, 0, 0.1), plane(ra, 0, 0.001).wcs)
        with pytest.raises(ValueError, match=f"{far.name} lies too far"):
            read_events([good, far])
    bare = write(cap(10, 0, 0.1), names="X,Y")
    for paths in [good, bare], [bare, good]:
        with pytest.raises(ValueError, match=f"{bare.name} has no sky WCS"):
            read_events(paths)
    with pytest.raises(ValueError, match="empty list"):
        read_events([])


def test_the_crab_seen_by_hess(data_dir):
    path = data_dir / "hess/events.fits.gz"
    with pytest.warns(AstropyUserWarning, match="stray"):
        image = read_events(path, 0.1 * u.deg)
    table = fits.getdata(path, "EVENTS")
    angles = (table[name].astype(float) for name in ("RA", "DEC"))
    points = SkyCoord(*angles, unit="deg", frame="fk5")
    assert_array_equal(image.data, histogram(image, points))
    assert image.data.sum() > 0.98 * len(table)
    assert max(image.shape) < 120


def test_the_sun_seen_by_nustar_keeps_only_its_pixels(data_dir, tmp_path):
    path = data_dir / "nustar/events.fits"
    with pytest.warns(AstropyUserWarning, match="arcseconds on the Sun"):  # noqa: PT031
        image = read_events(path, 4)
        twice = read_events([path, shutil.copy(path, tmp_path)], like=image)
    assert (image.wcs, image.data.sum()) == (None, 9442)
    assert_array_equal(twice.data, 2 * image.data)

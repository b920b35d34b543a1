"""The rules in which dialects differ: edges, operators, axes and a table's own WCS."""

import astropy.units as u
import numpy as np
import pytest
import regions as rg
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from numpy.testing import assert_array_equal

from asmooth_astro._regions.masks import region_masks
from asmooth_astro._wcs.reading import wcs_from_header

SHAPE = (100, 100)
Y, X = np.indices(SHAPE) + 1
R2 = (X - 50) ** 2 + (Y - 50) ** 2
PIXEL = 2 / 3600


def sky(lon=150.0, lat=2.0, axes=("RA--", "DEC-"), pixel=PIXEL, **more):
    first = {"CTYPE1": f"{axes[0]}-TAN", "CRVAL1": lon, "CRPIX1": 50.0}
    second = {"CTYPE2": f"{axes[1]}-TAN", "CRVAL2": lat, "CRPIX2": 50.0}
    return fits.Header(first | second | {"CDELT1": -pixel, "CDELT2": pixel} | more)


@pytest.fixture
def excluded(tmp_path):
    def excluded(region, header=None):
        path = tmp_path / "shapes.reg"
        if isinstance(region, str):
            path.write_text(region)
        elif isinstance(region, fits.BinTableHDU):
            region.writeto(path, overwrite=True)
        else:
            path = region
        return region_masks(
            None, path, SHAPE, header and wcs_from_header(header), header
        )[1]

    return excluded


def table(header=None, **columns):
    hdu = fits.table_to_hdu(Table(columns))
    stems = {"CTYPE": "TCTYP", "CRVAL": "TCRVL", "CRPIX": "TCRPX", "CDELT": "TCDLT"}
    for key, value in (header or {}).items():
        stem = (stems | {"CROTA": "TCROT"}).get(key[:-1])
        hdu.header[stem + key[-1] if stem else key] = value
    return hdu


SQUARE = (abs(X - 50) <= 5) & (abs(Y - 50) <= 5)
TRIANGLE = (X >= 10) & (Y >= 10) & (X + 2 * Y <= 70)
EDGES = {
    "circle(50,50,5)": R2 <= 25,
    "annulus(50,50,5,13)": (R2 >= 25) & (R2 <= 169),
    "ellipse(50,50,10,5,90)": 4 * (X - 50) ** 2 + (Y - 50) ** 2 <= 100,
    "rotbox(50,50,10,10,90)": SQUARE,
    "rectangle(45,45,55,55)": SQUARE,
    "rectangle(45,50,55,50)": SQUARE & (Y == 50),
    "polygon(10,10,50,10,10,30)": TRIANGLE,
    "polygon(10,30,50,10,10,10,10,30)": TRIANGLE,
    "polygon(-5e3,-5e3,5e3,5e3,5e3,-5e3)": X >= Y,
    "pie(50,50,0,13,0,90)": (R2 <= 169) & (X >= 50) & (Y >= 50),
    "sector(50,50,45,135)": abs(X - 50) <= Y - 50,
    "box(50,50,10,10)-circle(50,50,5)": SQUARE & (R2 > 25),
    "#CRTF\ncircle[[49pix,49pix],5pix]": R2 <= 25,
    "#CRTF\nbox[[44pix,44pix],[54pix,54pix]]": SQUARE,
    "#CRTF\ncenterbox[[49pix,49pix],[10pix,10pix]]": SQUARE,
    "#CRTF\npoly[[9pix,9pix],[49pix,9pix],[9pix,29pix]]": TRIANGLE,
    "image;circle(50,50,5)": R2 < 25,  # as in the regions package
}


@pytest.mark.parametrize("text", EDGES)
def test_edges(excluded, text):
    assert_array_equal(excluded(text), EDGES[text])


@pytest.mark.parametrize(
    "own_wcs", [None, sky(pixel=PIXEL / 3, CRPIX1=150, CRPIX2=150)]
)
def test_a_fits_shape_holds_its_edge(excluded, own_wcs):
    region = table(own_wcs, X=[150.0], Y=[150.0], SHAPE=["circle"], R=[15.0])
    binned = sky(LTM1_1=1 / 3, LTM2_2=1 / 3)
    assert_array_equal(excluded(region, binned), R2 <= 25)


CIRCLES = {"A": (40, 50, 20.3), "B": (50, 50, 8.3), "C": (65, 50, 25.3)}
A, B, C = (np.hypot(X - x, Y - y) <= r for x, y, r in CIRCLES.values())
EXPRESSIONS = {
    "A-B*C": A & ~B & C,
    "A\n-B&C": A & ~B & C,
    "A+C-B": A | C & ~B,
    "A-B+C": A & ~B | C,
    "A*C+B": A & C | B,
    "B+A*C": B | A & C,
    "A+!C": A | ~C,
    "A|\n!C": A | ~C,
    "!C+A": A | ~C,
    "!A+!C": ~A | ~C,
    "!C*A": A & ~C,
    "A*!C": A & ~C,
    "A-!C": A & C,
    "A C": A | C,
    "A-\nB": A & ~B,
    "A\n-B\n-C": A & ~B & ~C,
}


def spelt(expression):
    return expression.translate({ord(k): f"circle{v}" for k, v in CIRCLES.items()})


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_ciao_operators(excluded, expression):
    assert_array_equal(excluded(spelt(expression)), EXPRESSIONS[expression])


@pytest.mark.parametrize(
    ("start", "expected"),
    [("", (A | C) & ~B), ("# Region file format: CIAO version 1.0\n", A | C & ~B)],
)
def test_a_minus_line_on_which_programs_differ(excluded, start, expected):
    with pytest.warns(AstropyUserWarning, match=r"shapes\.reg: CIAO cuts a line"):
        assert_array_equal(excluded(start + spelt("A\nC\n-B")), expected)
    apart = start + "circle(90,90,0.5)\n" + spelt("A\n-B")
    assert_array_equal(excluded(apart), A & ~B | (X == 90) & (Y == 90))


def test_a_fits_component_of_holes_alone(excluded):
    columns = {"X": [40, 65], "Y": [50, 50], "R": [20.3, 25.3], "COMPONENT": [1, 2]}
    with pytest.warns(AstropyUserWarning, match="only negative shapes"):
        mask = excluded(table(SHAPE=["circle", "!circle"], **columns))
    assert_array_equal(mask, A | ~C)


@pytest.mark.parametrize(
    "call",
    ["rect|angle(9,9,30,40)", "ell|ipse(50,50,9,5,20)", "poly|gon(9,9,50,9,9,30)"],
)
def test_a_name_may_stop_anywhere(excluded, call):
    start, rest = call.split("|")
    full, (letters, values) = excluded(start + rest), rest.split("(")
    for end in range(len(letters)):
        assert_array_equal(excluded(f"{start}{letters[:end]}({values}"), full)


def test_text_that_may_be_ds9s_or_pros(excluded):
    text = "physical; circle 100 100 10.2"
    with pytest.warns(AstropyUserWarning, match="could be that of PROS"):
        assert_array_equal(excluded(text, sky(LTM1_1=0.5, LTM2_2=0.5)), R2 < 5.1**2)
    assert_array_equal(excluded("physical; circle 50 50 5.1"), R2 < 5.1**2)


@pytest.mark.parametrize("shape", ["box", "centerbox"])
def test_a_crtf_box_follows_its_own_frame(excluded, shape):
    header = sky(266.405, -28.936, CROTA2=20.0)
    there = WCS(header).pixel_to_world(X - 1, Y - 1).galactic
    values = "[0.01deg,-0.004deg],[359.99deg,0.004deg]"
    if shape == "centerbox":
        values = "[0deg,0deg],[0.02deg,0.008deg]"
    text = f"#CRTF\n{shape}[{values}] label='coord=B1950', coord=GALACTIC"
    expected = (abs(there.l.wrap_at("180d").deg) < 0.01) & (abs(there.b.deg) < 0.004)
    assert_array_equal(excluded(text, header), expected)


@pytest.mark.parametrize("axes", [("RA--", "DEC-"), ("XLON", "XLAT")])
@pytest.mark.parametrize("physical", [{}, {"LTM1_1": 0.5, "LTM2_2": 0.5}])
def test_a_fits_table_of_another_pointing(excluded, axes, physical):
    cards = {"lon": 150.1, "lat": 2.05, "pixel": PIXEL / 4, "CROTA2": 35.0}
    image = sky(**physical)
    x, y = WCS(sky(**cards)).world_to_pixel(WCS(image).pixel_to_world(X - 1, Y - 1))
    x0, y0 = x[60, 40] + 1.3, y[60, 40] + 1.6
    region = table(
        sky(axes=axes, **cards),
        X=[[x0, 0, 0], [x0, x0 + 90, x0]],
        Y=[[y0, 0, 0], [y0, y0, y0 - 120]],
        SHAPE=["ellipse", "polygon"],
        R=[[80, 30], [0, 0]],
        ROTANG=[25.0, 0],
    )
    z = x + 1 - x0 + 1j * (y + 1 - y0)
    turned = z * np.exp(-1j * np.radians(25))
    expected = np.hypot(turned.real / 80, turned.imag / 30) < 1
    expected |= (z.real > 0) & (z.imag < 0) & (z.real / 90 - z.imag / 120 < 1)
    assert_array_equal(excluded(region, image), expected)


def test_a_fits_table_of_the_far_side_misses(excluded):
    region = table(sky(330.0, -2.0), X=[50.0], Y=[50.0], SHAPE=["circle"], R=[9.0])
    with pytest.warns(AstropyUserWarning, match="none of its shapes"):
        assert not excluded(region, sky()).any()


def test_a_fits_table_in_b1950(excluded):
    old = SkyCoord(150, 2, unit="deg").fk4
    columns = {"RA": [old.ra.deg], "DEC": [old.dec.deg], "R": [10.2] * u.arcsec}
    region = table({"EQUINOX": 1950.0}, SHAPE=["circle"], **columns)
    assert_array_equal(excluded(region, sky()), R2 < 5.1**2)


@pytest.mark.parametrize(
    ("axes", "frame"),
    [
        (("ELON", "ELAT"), "barycentricmeanecliptic"),
        (("SLON", "SLAT"), "supergalactic"),
        (("GLON", "GLAT"), "galactic"),
    ],
)
def test_ra_and_dec_on_an_image_in_another_frame(excluded, axes, frame):
    centre = SkyCoord(150, 2, unit="deg", frame=frame).icrs
    ra, dec = centre.ra.deg, centre.dec.deg
    for region in [
        f'icrs;circle({ra},{dec},10.5")',
        f'circle({ra}d,{dec}d,10.5")',
        rg.CircleSkyRegion(centre, 10.5 * u.arcsec),
        table(sky(ra, dec), X=[50.0], Y=[50.0], SHAPE=["circle"], R=[5.25]),
    ]:
        assert_array_equal(excluded(region, sky(axes=axes)), R2 < 5.25**2)


def test_a_solar_image_takes_pixels_and_sizes_but_no_sky_positions(excluded):
    sun = sky(0.0, 0.0, ("HPLN", "HPLT"))
    assert_array_equal(excluded('image;circle(50,50,10.2")', sun), R2 < 5.1**2)
    on_sky = table(sky(), X=[50.0], Y=[50.0], SHAPE=["circle"], R=[5.1])
    for region in 'fk5;circle(0,0,20")', 'circle(0d,0d,20")', on_sky:
        with pytest.raises(ValueError, match=r"shapes\.reg.* helioprojective"):
            excluded(region, sun)


@pytest.mark.parametrize("text", ["<VOTABLE><TABLE>", "<html></html>"])
def test_other_xml_is_refused(excluded, text):
    with pytest.raises(ValueError, match=r"shapes\.reg is .*XML"):
        excluded(text)


def test_an_ecliptic_that_ds9_did_not_write_is_of_j2000(excluded):
    dated = sky(**{"MJD-OBS": 52000.0})
    centre = SkyCoord(150, 2, unit="deg").barycentricmeanecliptic
    text = f'ecliptic;circle({centre.lon.deg},{centre.lat.deg},10.5")'
    with pytest.warns(AstropyUserWarning, match="taken to be of J2000"):
        assert_array_equal(excluded(text, dated), R2 < 5.25**2)
    written = rg.CircleSkyRegion(centre, 10.5 * u.arcsec).serialize(format="ds9")
    assert_array_equal(excluded(written, dated), R2 < 5.25**2)


def ring(x, radius):
    return np.hypot(X - x, Y - 50) < radius


@pytest.mark.parametrize(
    "opening",
    [
        "# -composite(50,50,0) || composite=1\n",
        "# composite(50,50,0) || composite=1 include=0\n",
        "# -composite(50,50,0) || composite=1; ",
        "-composite(50,50,0) ||\n",
    ],
)
def test_an_excluded_composite_makes_holes(excluded, opening):
    members = "circle(30,50,10.2) ||\ncircle(70,50,10.2)\n"
    mask = excluded(f"image\n{opening}{members}circle(50,50,40.2)")
    assert_array_equal(mask, ring(50, 40.2) & ~ring(30, 10.2) & ~ring(70, 10.2))


@pytest.mark.parametrize(
    "text",
    [
        "image\n# text(5,5) text={a}; circle(50,50,9.2)",
        "image\n# composite(5,5,0) || composite=1; circle(50,50,9.2)",
        "image\n# circle3d(50,50,9.2)",
        "image # was; circle(70,70,5)\ncircle(50,50,9.2)",
        "image\ncircle(50,50,9.2) # color=red; global include=0\ncircle(20,20,5)",
        "image\ncircle(50,50,9.2)\ncircle(20,20,5) # include=00",
        "image\ncircle(50,50,2) # color=red\\ncircle(50,50,9.2)",
    ],
)
def test_where_a_ds9_comment_ends(excluded, text):
    assert_array_equal(excluded(text), ring(50, 9.2))


def test_a_foreign_frame_after_properties_is_refused(excluded):
    with pytest.raises(ValueError, match="'wcsa' coordinates cannot be used"):
        excluded("image\ncircle(50,50,9.2) # color=red; wcsa\ncircle(1,2,3)")


def test_another_tile_in_xml_is_refused(excluded):
    def xml(tile):
        fields = "".join(
            f'<FIELD name="{name}" ref="image"/>'
            for name in ("shape", "x", "y", "r", "tile")
        )
        cells = "".join(f"<TD>{one}</TD>" for one in ("circle", 50, 50, 9.2, tile))
        return f"<VOTABLE><TABLE>{fields}<TR>{cells}</TR></TABLE></VOTABLE>"

    assert_array_equal(excluded(xml(1)), ring(50, 9.2))
    with pytest.raises(ValueError, match="'tile 2' coordinates cannot be used"):
        excluded(xml(2))


def test_a_circle_that_ds9_drew_on_oblong_pixels(excluded):
    text = '# Region file format: DS9 version 4.1\nfk5\ncircle(150,2,20.5")'
    assert_array_equal(excluded(text, sky()), ring(50, 10.25))
    with pytest.warns(AstropyUserWarning, match="as if the pixels there were square"):
        mask = excluded(text, sky(CDELT2=2 * PIXEL))
    assert_array_equal(mask, np.hypot(X - 50, 2 * (Y - 50)) < 10.25)


CIAO_HEADER = "# Region file format: CIAO version 1.0\n"


def test_ciao_keeps_a_core_that_a_ring_follows(excluded):
    text = "ellipse(50,50,5,5,0)\nellipse(50,50,9.2,9.2,0)&!ellipse(50,50,5,5,0)"
    assert_array_equal(excluded(CIAO_HEADER + text), ring(50, 9.2))


def test_ciao_joins_a_first_line_that_is_negated(excluded):
    mask = excluded(CIAO_HEADER + "!circle(40,50,20.2)\ncircle(60,50,20.2)")
    assert_array_equal(mask, ~ring(40, 20.2) | ring(60, 20.2))


def test_a_minus_line_after_a_negated_shape(excluded):
    text = "circle(40,50,20.2)+!circle(60,50,20.2)\n-circle(50,50,30.2)"
    with pytest.warns(AstropyUserWarning, match="from the last shape alone"):
        mask = excluded(CIAO_HEADER + text)
    assert_array_equal(mask, ring(40, 20.2) | ~(ring(60, 20.2) | ring(50, 30.2)))


def test_a_subtracted_point_is_not_dropped_in_silence(excluded):
    rows = {"X": [50.0] * 2, "Y": [50.0] * 2, "R": [9.2, 0], "COMPONENT": [1, 1]}
    for region in (
        "circle(50,50,9.2)-point(50,50)",
        table(SHAPE=["circle", "!point"], **rows),
    ):
        with pytest.warns(AstropyUserWarning, match="ignored 1 without area"):
            assert_array_equal(excluded(region), ring(50, 9.2))


def test_a_leading_hole_in_crtf(excluded):
    text = "#CRTF\n-circle[[49pix,49pix],10.3pix]\ncircle[[49pix,49pix],20.3pix]"
    with pytest.warns(AstropyUserWarning, match="which CASA ignores"):
        assert_array_equal(excluded(text), ring(50, 20.3) & ~ring(50, 10.3))


def test_a_crtf_annulus_leaves_out_its_inner_edge(excluded):
    # CASA 6.7 counts 236 pixels.
    assert excluded("#CRTF\nannulus[[49pix,49pix],[5pix,10pix]]").sum() == 236


def test_table_cells_of_variable_length(excluded):
    def rows(shape, x):
        cells = {"SHAPE": shape, "X": x, "Y": x, "R": [9.2], "COMPONENT": [1]}
        forms = {"SHAPE": "PA()", "COMPONENT": "PI()"}
        return fits.BinTableHDU.from_columns(
            [fits.Column(k, forms.get(k, "PD()"), array=[v]) for k, v in cells.items()]
        )

    assert_array_equal(excluded(rows("circle", [50.0])), ring(50, 9.2))
    with pytest.raises(ValueError, match="row 1: polygon has the wrong number"):
        excluded(rows("polygon", []))


@pytest.mark.parametrize(
    "members",
    [
        "circle(50,50,5.2) ||\n# text(30,40) text={a}",
        "# text(30,40) || text={a}\ncircle(50,50,5.2)",
        "# vector(3,4,5,0) || vector=1\ncircle(50,50,5.2) ||\n# text(3,4) text={||}",
    ],
)
def test_a_label_in_an_excluded_composite(excluded, members):
    text = f"image\n# -composite(20,20,0) || composite=1\n{members}\ncircle(50,50,45.2)"
    assert_array_equal(excluded(text), ring(50, 45.2) & ~ring(50, 5.2))


def test_ds9_takes_north_from_the_middle_of_the_image(excluded):
    header = sky(80, -85, pixel=0.02)
    at = WCS(header).pixel_to_world(84, 49)
    text = f"icrs\nbox({at.ra.deg},{at.dec.deg},0.108d,1.608d,0)"
    upright = (abs(X - 85) < 2.7) & (abs(Y - 50) < 40.2)
    saved = excluded(f"# Region file format: DS9 version 4.1\n{text}", header)
    assert_array_equal(saved, upright)
    assert (excluded(text, header) ^ upright).sum() > 200  # north there is 8° off


@pytest.mark.parametrize(
    ("projection", "cards", "saved"),
    [
        (
            "ZEA",
            {"CRVAL2": -90.0, "CRPIX1": 50.5, "CRPIX2": 50.5},
            'ellipse(207.2804660,-85.7009339,3276.000",1512.000",245.00002)',
        ),
        (
            "CAR",
            {"CRVAL2": 0.0, "CDELT1": -0.5, "CDELT2": 0.5, "CRPIX2": -18.0},
            'ellipse(349.9000000,15.1500000,16380.000",7560.000",20)',
        ),
    ],
)
def test_ds9_on_a_pole_and_with_an_oblong_middle(excluded, projection, cards, saved):
    """DS9 8.4 saved these for the same ellipse in image coordinates."""
    header = sky(0, axes=("GLON", "GLAT"), pixel=0.1, **cards)
    header.update(CTYPE1=f"GLON-{projection}", CTYPE2=f"GLAT-{projection}")
    text = f"# Region file format: DS9 version 4.1\ngalactic\n{saved}"
    expected = excluded("image;ellipse(70.2,12.3,9.1,4.2,20)")
    assert_array_equal(excluded(text, header), expected)


def test_a_shape_of_ds9_that_is_too_large_for_a_flat_sky(excluded):
    header, text = sky(pixel=0.5), "icrs\ncircle(150,2,20d)"
    with pytest.warns(AstropyUserWarning, match="save the regions in image coord"):
        saved = excluded(f"# Region file format: DS9 version 4.1\n{text}", header)
    assert_array_equal(saved, (2 * np.degrees(np.tan(np.radians(20)))) ** 2 > R2)

"""Region files, against plain formulas and the regions package."""

import gzip
import warnings

import astropy.units as u
import numpy as np
import pytest
import regions as rg
from astropy.io import fits
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from asmooth_astro._errors import InputError
from asmooth_astro._io.images import read_image
from asmooth_astro._limits import MAX_REGION_SHAPES
from asmooth_astro._regions.masks import region_masks

SHAPE = (80, 100)
Y, X = np.indices(SHAPE) + 1  # as files count
# Pixels of 2 arcsec and 4 physical pixels; north is 30 degrees to the left of up.
HEADER = fits.Header(
    {
        **{"CTYPE1": "RA---TAN", "CRVAL1": 15.0, "CRPIX1": 50.2, "CDELT1": -2 / 3600},
        **{"CTYPE2": "DEC--TAN", "CRVAL2": -0.5, "CRPIX2": 40.3, "CDELT2": 2 / 3600},
        **{"CROTA2": 30.0, "RADESYS": "FK5", "EQUINOX": 2000.0},
        **{"LTM1_1": 0.25, "LTM2_2": 0.25, "LTV1": -949.8, "LTV2": -959.7},
    }
)
SKY = WCS(HEADER)
R = np.hypot(X - 50.2, Y - 40.3)  # from physical (4000, 4000)


def axes(angle=0):
    turned = (X - 50.2 + 1j * (Y - 40.3)) * np.exp(-1j * np.radians(angle))
    return turned.real, turned.imag


def ellipse(a, b, angle=0):
    p, q = axes(angle)
    return np.hypot(p / a, q / b) < 1


def box(width, height, angle=0):
    p, q = axes(angle)
    return (abs(p) < width / 2) & (abs(q) < height / 2)


def wedge(start, span):
    p, q = axes(start)
    return np.degrees(np.arctan2(q, p)) % 360 < span


def disc(x, y, radius):
    return np.hypot(X - x, Y - y) < radius


DIAMOND = abs(axes(20)[0]) / 20 + abs(axes(20)[1]) / 10 < 1
TRIANGLE = (X > 10.5) & (Y > 10.5) & (X + Y < 60.5)


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "shapes.reg"
        if isinstance(content, dict):
            Table(content).write(path, format="fits", overwrite=True)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def excluded(path, header=HEADER):
    return region_masks(None, path, SHAPE, SKY, header)[1]


def on_image(path, image):
    return region_masks(None, path, image.shape, image.wcs, image.meta)[1]


@pytest.mark.parametrize(
    "text",
    [
        "image;circle(50.2,40.3,10)",
        "IMAGE\nCircle 50.2 40.3 10 # color=#48f text={a; b # -circle(1,1,9)}",
        'image\n+circle(50.2 40.3 1e1) # text="5\' off; include=0"',
        "image;circle(50.2,40.3,10) # bright; see notes (2019)",
        "image;circle(50.2,40.3,5) # color=red; circle(50.2,40.3,10)",
        "global color=red include=1; image; circle(50.2,40.3,10)",
        "# Region file format: DS9 version 4.1\ncircle(4000,4000,40)",
        'physical;circle(4000,4000,20")',
        "physical;circle(50.2i,40.3i,10i)",
        "image;circle(4000p,4000p,40p)",
        'tile 1;wcs;circle(15,-0.5,20")',
        'fk5;circle(15,-0.5,20")',
        "j2000;circle(01:00:00,-00:30:00.0,0.333333333')",
        "fk5;circle(1h00m00s,-0d30m00s,0.0055555556)",
        "fk5;circle(0.2617993878r,-0.5d,9.69627362e-5r)",
        "fk5;circle(15,-0.5,10i)",
        "image\n# composite(50,40,0) || composite=1\ncircle(50.2,40.3,4) ||\n"
        "circle(50.2,40.3,10)",
        "circle(4000,4000,40)",
        'fk5\n# tile 2\ncircle(15,-0.5,20")',
        "global coordsys=image\ncircle(50.2,40.3,10)",
        'fk5,,\ncircle(15,-0.5,"20"")"',
        "j2000; circle 15 -0.5 0.0055555556",
        "Circ(4000,4000,40)",
        "# format: pixels (physical)\n+circle(50.2,40.3,10) # green",
        "# format: hms (fk5)\n+circle(1:00:00,-0:30:00,10)",
        "logical; circle 50.2 40.3 10",
        "fk5,,\ncircle(15\u00b0,\u22120.5\u00b0,\u00a020\u2033),,\n,,",
        '"fk5"\n"circle(15,-0.5,20"")",,',
        "# Region file format: CIAO version 1.0\n"
        "circle(01:00:00,-00:30:00,0.33333333')",
        "circle(15d,-0.5d,20'')",
        "circle(1:00:00,-0:30:00,40)",
        "#CRTFv0\ncircle[[01:00:00.0, -000.30.00.0], 20arcsec] coord=J2000, label='a'",
        '#CRTF\nglobal coord=J2000\ncircle [[1h00m00s, -0d30m00s], 20"]',
        "circle[[49.2pix, 39.3pix], 10pix]",
        "#CRTFv0\ncircle[[15deg, -0.5deg], 10pix]",
    ],
)
def test_spellings_of_a_circle(write, text):
    assert_array_equal(excluded(write(text)), R < 10)


@pytest.mark.parametrize("frame", ["icrs", "fk4", "galactic", "ecliptic"])
def test_sky_frames_and_their_sexagesimal_longitudes(write, frame):
    name = "barycentricmeanecliptic" if frame == "ecliptic" else frame
    centre = SKY.pixel_to_world(49.2, 39.3).transform_to(name, False).spherical
    lon = centre.lon.to_string(u.hour if frame in ("icrs", "fk4") else u.deg, sep=":")
    text = f'{frame};circle({lon},{centre.lat.to_string(sep=":")},20")'
    assert_array_equal(excluded(write(text)), R < 10)


SHAPES = {
    "image;ellipse(50.2,40.3,20,8,380)": ellipse(20, 8, 20),
    "image;ellipse(50.2,40.3,20,8)": ellipse(20, 8),
    "image;box(50.2,40.3,20,8)": box(20, 8),
    "image;annulus(50.2,40.3,5,9,12,20)": (R > 5) & (R < 20),
    "image;annulus(50.2,40.3,0,20,n=4)": R < 20,
    "image;ellipse(50.2,40.3,8,4,12,6,20,10,20)": ellipse(20, 10, 20)
    & ~ellipse(8, 4, 20),
    "image;box 50.2 40.3 8 4 20 10 n=3 20": box(20, 10, 20) & ~box(8, 4, 20),
    "image;polygon(10.5,10.5,50,10.5,10.5,50)": TRIANGLE,
    "image;panda(50.2,40.3,300,20,2,5,20,3)": (R > 5) & (R < 20) & wedge(300, 80),
    "image;panda(50.2,40.3,0,360,4,0,20,1)": R < 20,
    "image;panda(50.2,40.3,17.3,377.3,4,0,20,1)": R < 20,
    "image;epanda(50.2,40.3,0,100,1,8,4,20,10,1,20)": (
        ellipse(20, 10, 20) & ~ellipse(8, 4, 20) & wedge(20, 100)
    ),
    "image;bpanda(50.2,40.3,10,100,1,0,0,40,20,1)": box(40, 20) & wedge(10, 90),
    'fk5;ellipse(15,-0.5,40",16",20)': ellipse(20, 8, 50),
    'fk5;box(15,-0.5,40",16",20)': box(20, 8, 50),
    'fk5;panda(15,-0.5,0,90,1,0",40",1)': (R < 20) & wedge(30, 90),
    'ellipse(1:00:00,-0:30:00,40",16",20)': ellipse(20, 8, 20),
    "rotbox(4000,4000,80,32,20)": box(20, 8, 20),
    "rectangle(3960,3984,4040,4016)": box(20, 8),
    # These are the corners after the turn, as in CFITSIO.
    "rotrectangle(3977.6,3963.2,4022.4,4036.8,36.869898)": box(20, 8, 36.869898),
    "diamond(4000,4000,160,80,20)": DIAMOND,
    "pie(4000,4000,20,80,-30,45)": (R > 5) & (R < 20) & wedge(-30, 75),
    "sector(4000,4000,100,350)": wedge(100, 250),
    "sector(1:00:00,-0:30:00,100,350)": wedge(100, 250),
    "elliptannulus(4000,4000,32,16,80,40,70,20)": ellipse(20, 10, 20)
    & ~ellipse(8, 4, 70),
    "field()": R >= 0,
    "circle(4000,4000,80)*sector(4000,4000,0,90)": (R < 20) & wedge(0, 90),
    "circle(4000,4000,80)&\n!box(4000,4000,40,40)": (R < 20) & ~box(10, 10),
    "circle(4000,4000,20)|box(4000,4000,200,8)&circle(4000,4000,80)": (
        (R < 5) | (box(50, 2) & (R < 20))
    ),
    "circle(4000,4000,80)-circle(4000,4000,40)+circle(4000,4000,20)": (
        (R < 20) & (R > 10) | (R < 5)
    ),
    "circle(4000,4000,80)\n-circle(4000,4000,40)\ncircle(4000,4000,20)": (
        (R < 20) & (R > 10) | (R < 5)
    ),
    "physical\ncircle(4000,4000,80)\n-circle(4000,4000,40)\ncircle(4000,4000,20)": (
        (R < 20) & (R > 10)
    ),
    "-circle(4000,4000,40)\ncircle(4000,4000,80)": (R < 20) & (R > 10),
    "image;circle(50.2,40.3,9) # include=0\ncircle(50.2,40.3,20)": (R < 20) & (R > 9),
    "#CRTF\nellipse[[15deg,-0.5deg],[40arcsec,16arcsec],20deg]": ellipse(20, 8, 140),
    "#CRTF\nrotbox[[15deg,-0.5deg],[40arcsec,16arcsec],20deg]": box(20, 8, 50),
    "#CRTF\ncenterbox[[49.2pix,39.3pix],[20pix,8pix]]": box(20, 8),
    "#CRTF\nbox[[39.2pix,35.3pix],[59.2pix,43.3pix]]": box(20, 8),
    "#CRTF\npoly[[9.5pix,9.5pix],[49pix,9.5pix],[9.5pix,49pix]]": TRIANGLE,
    "#CRTF\nannulus[[15deg,-0.5deg],[10arcsec,40arcsec]]\n"
    "-centerbox[[49.2pix,39.3pix],[99pix,2pix]]": (R > 5) & (R < 20) & ~box(99, 2),
}


@pytest.mark.parametrize("text", SHAPES)
def test_shapes_and_operators(write, text):
    assert_array_equal(excluded(write(text)), SHAPES[text])


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("ds9", {}),
        ("crtf", {"coordsys": "image"}),
        ("ds9", {"precision": 10}),
        ("crtf", {"coordsys": "fk5", "fmt": ".10f"}),
    ],
)
def test_files_written_by_the_regions_package(write, form, options):
    at, tilt = rg.PixCoord, 20 * u.deg
    shapes = [
        rg.CirclePixelRegion(at(15.2, 15.3), 9),
        rg.EllipsePixelRegion(at(50.2, 20.3), 30, 12, tilt),
        rg.RectanglePixelRegion(at(70.2, 60.3), 30, 12, tilt),
        rg.CircleAnnulusPixelRegion(at(20.2, 60.3), 4, 11),
        rg.PolygonPixelRegion(at([80.2, 95.7, 83.1], [5.3, 12.2, 38.6])),
    ]
    expected = np.any([s.to_mask().to_image(SHAPE) for s in shapes], axis=0)
    if options.keys() & {"precision", "fmt"}:
        shapes = [shape.to_sky(SKY) for shape in shapes]
    text = rg.Regions(shapes).serialize(format=form, **options)
    assert_array_equal(excluded(write(text)), expected)


@pytest.mark.parametrize(
    "content",
    [
        "image\n-circle(50.2,40.3,10)",
        "global include=0\nimage\ncircle(50.2,40.3,10)",
        "physical\nfield()\n-circle(4000,4000,40)",
        "!circle(4000,4000,40)",
        "field()-circle(4000,4000,40)",
        "field()&!circle(4000,4000,20)*!circle(4000,4000,40)",
        {"SHAPE": ["!CIRCLE"], "X": [4e3], "Y": [4e3], "R": [40.0], "COMPONENT": [1]},
        {"SHAPE": ["Field", "!Circle"], "X": [0, 4e3], "Y": [0, 4e3], "R": [0, 40]},
    ],
)
def test_a_source_list_is_masked_as_include_or_exclude(write, content):
    outside, cut = region_masks(write(content), None, SHAPE, SKY, HEADER)
    assert outside is None
    assert_array_equal(cut, R < 10)
    assert_array_equal(excluded(write(content)), R < 10)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        'fk5\ncircle(1h00m00s,-0d30m00s,20") # text={é}\n',
        "#CRTFv0\ncircle[[15deg, -0.5deg], 20arcsec] coord=J2000\n",
    ],
)
def test_encoding_line_ends_and_case_do_not_matter(write, text, encoding):
    content = text.upper().replace("\n", "\r\n").encode(encoding)
    assert_array_equal(excluded(write(content)), R < 10)


def test_a_crtf_point_of_the_regions_package_is_ignored(write):
    centre = rg.PixCoord(49.2, 39.3)
    shapes = rg.Regions([rg.PointPixelRegion(centre), rg.CirclePixelRegion(centre, 10)])
    path = write(shapes.serialize(format="crtf", coordsys="image"))
    with pytest.warns(AstropyUserWarning, match="ignored 1"):
        assert_array_equal(excluded(path), R < 10)


@pytest.mark.parametrize(
    "text",
    [
        "image; circle(50.2,40.3,10); text(9,9,{M 31})",
        'image; circle(50.2,40.3,10); text(9,9,"M 31")',
        "circle[[49.2pix,39.3pix],10pix]\nsymbol[[9pix,9pix], ,]",
        "circle[[49.2pix,39.3pix],10pix]\npolyline [[1pix, 1pix], [9pix, 9pix]]",
    ],
)
def test_other_spellings_of_marks_are_ignored(write, text):
    with pytest.warns(AstropyUserWarning, match="ignored 1"):
        assert_array_equal(excluded(write(text)), R < 10)


def test_marks_without_area_get_one_warning(write):
    marks = "image\npoint(1,2)\nbox point 3 4\nline(1,2,3,4)\ntext 1 2 {a(b)}\n"
    marks += "# vector(1,2,3,4) vector=1\nellipse(5,5,0,0,0)\n"
    with pytest.warns(AstropyUserWarning, match=r"shapes\.reg: ignored 5") as caught:
        assert_array_equal(excluded(write(marks + "circle(50.2,40.3,10)")), R < 10)
    assert len(caught) == 1
    with pytest.raises(InputError, match=r"shapes\.reg holds no shape with an area"):
        excluded(write(marks))
    with pytest.raises(InputError, match="no shape with an area"):
        excluded(write("#CRTF\nann circle[[1pix,1pix],3pix]\ntext[[1pix,1pix],'a']"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("blob(1,2,3)", "'blob' is not a shape"),
        ("circle(1,2)", "wrong number"),
        ("circle(1)", "wrong number"),
        ("circle(1,5,2,5,3,5)", "wrong number"),
        ("polygon(1,2,3,4)", "wrong number"),
        ("circle(1,2,3", "not DS9 or CIAO"),
        ("circle(1,2,3) 4", "not DS9 or CIAO"),
        ("!(circle(1,2,3)|circle(3,4,5))", "not DS9 or CIAO"),
        ("circle(1,2,nan)", "'nan' is not a number"),
        ("circle(1,2,3kpc)", "not a number in a known unit"),
        ("circle(1,2,1e999)", "not finite"),
        ("circle(1,2,-3)", "negative"),
        ('ellipse(1,2,3",4i,0)', "mixed"),
        ("fk5;circle(4000,4000,40)", "latitude beyond 90"),
        ("fk5;circle(1:75:00,2:00:00,1)", "60"),
        ("detector;circle(1,2,3)", "'detector' coordinates"),
        ("wcsa;fk5;circle(1,2,3)", "'wcsa' coordinates"),
        ("tile 2;circle(1,2,3)", "'tile 2' coordinates"),
        ("ellipse(1,,3,4,5)", "a value is empty"),
        ("annulus[[1pix,,2pix],[3pix,4pix]]", "a value is empty"),
        ("# format: degrees (azel)\n+circle(15,-0.5,10)", "SAOtng's 'azel'"),
        ("global wcs=wcsa", "'wcsa' coordinates"),
        ("((X,Y) IN circle(4000,4000,40))", "not DS9 or CIAO"),
        ("image;pie(1,2,0,90)", "programs disagree"),
        ("blob[[1pix,2pix],3pix]", "'blob' is not a shape"),
        ("circle[[1deg,2deg],3deg] coord=AZEL", "'azel' coordinates"),
        ("circle[[1:00:00,2:00:00],3deg]", "colons mean hours"),
    ],
)
def test_unusable_shapes_name_the_file_and_line(write, line, cause):
    with pytest.raises(InputError, match=rf"shapes\.reg, line 3: .*{cause}"):
        excluded(write(f"# made by hand\n\n{line}\n"))


def test_the_pixels_of_another_tile_are_refused(write):
    with pytest.raises(InputError, match="line 5: 'tile 2' coordinates"):
        excluded(write("image\n# tile 1\ncircle(9,9,3)\n# tile 2\ncircle(9,9,3)"))


def test_physical_pixels_without_a_transform(write):
    assert_array_equal(excluded(write("circle(50.2,40.3,10)"), None), R < 10)
    with pytest.raises(InputError, match=r"line 1: .* physical .* does not define"):
        excluded(write("circle(4000,4000,40)"), fits.Header())


def test_degrees_with_no_frame_do_not_miss_in_silence(write):
    text = 'circle(15,-0.5,20")'
    with pytest.warns(AstropyUserWarning, match="line 1: .* if they are degrees"):
        assert not excluded(write(text)).any()
    assert_array_equal(excluded(write(f"fk5\n{text}")), R < 10)


@pytest.mark.parametrize(
    "text",
    [
        "circle(9000,9000,40)",
        "field()-circle(9000,9000,40)",
        'fk5;circle(83.6,22,20");-circle(195,0.5,20")',
        "image;annulus(50,40,200,300)",  # whose box does hold the image
        "image;circle(-8,-8,11)",
    ],
)
def test_a_file_that_misses_the_image_gets_one_warning(write, text):
    with pytest.warns(AstropyUserWarning, match=r"shapes\.reg: none of its") as caught:
        assert not excluded(write(text)).any()
    assert len(caught) == 1


def test_one_shape_on_the_image_is_enough(write):
    text = "circle(9000,9000,40)\ncircle(4000,4000,40)"
    assert_array_equal(excluded(write(text)), R < 10)


def test_bad_paths(write, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"none\.reg"):
        excluded(tmp_path / "none.reg")
    with pytest.raises(InputError, match="has no extensions"):
        excluded(f"{write('field()')}[REGION]")


def test_the_limit_on_shapes(write):
    rows = MAX_REGION_SHAPES + 1
    for content in "point()\n" * rows, {"SHAPE": np.full(rows, b"x")}:
        with pytest.raises(InputError, match="more than the limit of 1,000,000 shapes"):
            excluded(write(content))


NAN = np.nan


@pytest.mark.parametrize(
    ("shape", "sizes", "angles", "expected"),
    [
        ("Circle", [40, NAN], [NAN, NAN], R < 10),
        ("ANNULUS", [20, 40], [0, 0], (R > 5) & (R < 10)),
        ("Ellipse", [80, 32], [20, NAN], ellipse(20, 8, 20)),
        ("Box", [80, 32], [NAN, NAN], box(20, 8)),
        ("RotBox", [80, 32], [20, 0], box(20, 8, 20)),
        ("rotrhombus", [160, 80], [20, 0], DIAMOND),
        ("Pie", [20, 80], [10, 100], (R > 5) & (R < 20) & wedge(10, 90)),
        ("Pie", [0, 0], [10, 100], wedge(10, 90)),
        (
            "Elliptannulus",
            [32, 16, 80, 40],
            [70, 20],
            ellipse(20, 10, 20) & ~ellipse(8, 4, 70),
        ),
    ],
)
def test_fits_shapes(write, shape, sizes, angles, expected):
    table = {"shape": [shape], "x": [4e3], "y": [4e3], "r": [sizes], "rotang": [angles]}
    assert_array_equal(excluded(write(table | {"NET_COUNTS": [5]})), expected)


@pytest.mark.parametrize("fill", [[10.5, 10.5], [10.5, 0], [NAN, NAN], [0, 0]])
def test_fits_polygons_ignore_their_padding(write, fill):
    x, y = [[10.5, 50, 10.5, *fill]], [[10.5, 10.5, 50, *fill]]
    path = write({"SHAPE": ["Polygon"], "X": x, "Y": y})
    assert_array_equal(excluded(path, None), TRIANGLE)


@pytest.mark.parametrize(
    "column",
    [
        fits.Column("COMPONENT", "1I", dim="(1)", array=[[1]]),
        fits.Column("SHAPE", "16A", dim="(16,1)", array=[["Polygon"]]),
        fits.Column("SHAPE", "16A", array=[b"Polygon\0lus"]),
        fits.Column("X", "4J", null=-9, array=[[10, 50, 10, -9]]),
    ],
)
def test_fits_cells_in_other_legal_forms(tmp_path, column):
    columns = {
        "SHAPE": fits.Column("SHAPE", "16A", array=["Polygon"]),
        "X": fits.Column("X", "4D", array=[[10, 50, 10, NAN]]),
        "Y": fits.Column("Y", "4D", array=[[10, 10, 50, 0]]),
    } | {column.name: column}
    fits.BinTableHDU.from_columns([*columns.values()]).writeto(tmp_path / "a.fits")
    expected = (X >= 10) & (Y >= 10) & (X + Y <= 60)
    assert_array_equal(excluded(tmp_path / "a.fits", None), expected)


def test_fits_components_intersect_within_and_join_between(write):
    table = {
        "SHAPE": ["circle", "box", "!circle", "circle"],
        "X": [4e3] * 4,
        "Y": [4e3] * 4,
        "R": [[80, 0], [400, 100], [40, 0], [20, 0]],
    }
    expected = (R < 20) & box(100, 25) & (R > 10) | (R < 5)
    assert_array_equal(excluded(write(table | {"COMPONENT": [1, 1, 1, 2]})), expected)
    assert_array_equal(excluded(write(table)), ((R < 20) | box(100, 25)) & (R > 10))


def test_fits_on_the_sky_and_compressed(write):
    table = {"SHAPE": ["CIRCLE"], "RA": [15.0], "DEC": [-0.5], "R": [20] * u.arcsec}
    content = gzip.compress(write(table).read_bytes())
    assert_array_equal(excluded(write(content)), R < 10)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"X": [1], "Y": [1]}, "no table with a SHAPE"),
        ({"SHAPE": ["circle"], "DETX": [1], "DETY": [1]}, "not detector coordinates"),
        ({"SHAPE": ["blob"], "X": [1], "Y": [1]}, "row 1: 'blob' is not a shape"),
        ({"SHAPE": ["box"], "X": [1], "Y": [1], "R": [1]}, "row 1: box needs"),
        ({"SHAPE": ["circle"], "X": [1], "Y": [1], "R": [NAN]}, "row 1: .* not finite"),
        ({"SHAPE": ["circle"], "RA": [1], "DEC": [1], "R": [1]}, "R has no unit"),
    ],
)
def test_unusable_fits_tables(write, table, cause):
    with pytest.raises(InputError, match=rf"shapes\.reg.*{cause}"):
        excluded(write(table))


def test_chandra_source_catalog_regions(data_dir):
    image = read_image(data_dir / "chandra_source/image.fits")
    path = data_dir / "chandra_source/region.fits"
    masks = []
    for row in fits.getdata(path, "BKGREG"):
        x, y = row["X"] + image.meta["LTV1"] - 1, row["Y"] + image.meta["LTV2"] - 1
        shape = rg.EllipsePixelRegion(
            rg.PixCoord(x, y), *(2 * row["R"]), row["ROTANG"][0] * u.deg
        )
        masks.append(shape.to_mask().to_image(image.shape) > 0)
    assert_array_equal(on_image(path, image), masks[1])
    outside, cut = region_masks(f"{path}[BKGREG]", None, image.shape, None, image.meta)
    assert_array_equal(outside, ~masks[0])
    assert_array_equal(cut, masks[1])


@pytest.mark.parametrize("name", ["rosat/image.fits.gz", "xmm_merged/image.fits"])
def test_real_source_lists_match_the_regions_package(data_dir, write, name):
    image, path = (
        read_image(data_dir / name),
        (data_dir / name).with_name("sources.reg"),
    )
    shapes = [
        shape.to_pixel(image.wcs) if isinstance(shape, rg.SkyRegion) else shape
        for shape in rg.Regions.read(path, format="ds9")
    ]
    expected = np.any([s.to_mask().to_image(image.shape) for s in shapes], axis=0)
    typed = path.read_text().removeprefix("# Region file format: DS9 version 4.1\n")
    assert_array_equal(on_image(write(typed), image), expected)


def test_a_real_file_that_ds9_saved_lies_where_ds9_draws_it(data_dir):
    image = read_image(data_dir / "rosat/image.fits.gz")
    y, x = np.indices(image.shape) + 1
    # DS9 8.4 gives these in image coordinates. North at the ellipse is 1.2° off its y.
    ellipse = np.hypot((y - 251) / 54, (x - 49) / 39)
    circle = np.hypot(x - 194, y - 70) / 34.902
    radius = np.minimum(ellipse, circle)
    clear = abs(radius - 1) > 1e-5  # a few pixels are on the outline itself
    mask = on_image(data_dir / "rosat/sources.reg", image)
    assert_array_equal(mask[clear], radius[clear] < 1)


@pytest.mark.parametrize(
    "name",
    ["xmm_mos1/image.fits", "chandra_source/image.fits", "chandra_sgra/image.fits.gz"],
)
def test_one_circle_in_every_form(data_dir, write, name):
    image = read_image(data_dir / name)
    x, y, radius, header = 140.3, 120.6, 20.4, image.meta
    sky = image.wcs.pixel_to_world(x - 1, y - 1)
    fk5, galactic = sky.fk5, sky.galactic
    arcsec = radius * header["CDELT2"] * 3600
    px, py, pr = (
        np.array([x - header["LTV1"], y - header["LTV2"], radius]) / header["LTM1_1"]
    )
    sexagesimal = sky.to_string("hmsdms", sep=":", precision=6).replace(" ", ",")
    rows, columns = np.indices(image.shape) + 1
    for content in [
        f'fk5;circle({fk5.ra.deg},{fk5.dec.deg},{arcsec}")',
        f'galactic;circle({galactic.l.deg},{galactic.b.deg},{arcsec}")',
        f"image;circle({x},{y},{radius})",
        f"physical;circle({px},{py},{pr})",
        f"circle({px},{py},{pr})",
        f"circle({sexagesimal},{arcsec / 60}')",
        f"#CRTF\ncircle[[{fk5.ra.deg}deg,{fk5.dec.deg}deg],{arcsec}arcsec] coord=J2000",
        {"SHAPE": ["Circle"], "X": [px], "Y": [py], "R": [pr], "COMPONENT": [1]},
    ]:
        mask = on_image(write(content), image)
        assert_array_equal(mask, np.hypot(columns - x, rows - y) < radius, str(content))


VALUES = st.sampled_from(
    [
        "0",
        "1",
        "-1",
        "15",
        "-0.5",
        "40",
        "90",
        "4000",
        "1e-25",
        "1e25",
        "1e999",
        "1:00:00",
        "-0:30:00",
        "3'",
        '9"',
        "5i",
        "5p",
        "2r",
        "170d",
        "3pix",
        "4deg",
        "n=2",
        ".",
        "x",
    ]
)
NAMES = st.sampled_from(
    [
        "circle",
        "ellipse",
        "box",
        "rotbox",
        "annulus",
        "polygon",
        "poly",
        "panda",
        "epanda",
        "bpanda",
        "pie",
        "sector",
        "rectangle",
        "diamond",
        "elliptannulus",
        "centerbox",
        "field",
        "point",
        "composite",
    ]
)
JOINS = st.sampled_from([*'\n\n;+-!&*|#({"', "\nfk5;", "\nimage;", "\ngalactic\n", ""])
CALLS = st.builds(
    lambda name, values, form: form.format(name, ",".join(values)),
    NAMES,
    st.lists(VALUES, max_size=11),
    st.sampled_from(["{}({})", "{} {}", "{}[[{}]]"]),
)
NUMBERS = st.sampled_from(["0", "1", "15", "-0.5", "40", "90", "1e-25", "1e25"])
WELL_FORMED = st.builds(
    lambda frame, call, values: f"{frame}{call[0]}({','.join(values[: call[1]])})",
    st.sampled_from(["", "image;", "fk5;", "galactic;"]),
    st.sampled_from(
        [
            ("ellipse", 5),
            ("polygon", 6),
            ("rectangle", 5),
            ("sector", 4),
            ("bpanda", 11),
        ]
    ),
    st.lists(NUMBERS, min_size=11, max_size=11),
)
TEXTS = st.lists(JOINS | CALLS | WELL_FORMED | st.text(max_size=4), max_size=5)


@pytest.mark.slow
@settings(max_examples=500)
@given(content=WELL_FORMED | TEXTS.map("".join) | st.binary(max_size=30))
def test_any_file_gives_a_mask_or_our_own_error(write, content):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(without area|no shapes|are degrees)")
        warnings.filterwarnings("ignore", ".*(covers a pixel|with a minus|PROS)")
        try:
            mask = excluded(write(content))
        except InputError as error:
            message = str(error)
        else:
            assert mask is None or (mask.shape, mask.dtype) == (SHAPE, bool)
            return
    assert "shapes.reg" in message
    assert "\n" not in message


@pytest.mark.parametrize("frame", ["fk5", "ecliptic"])
def test_ds9s_own_test_regions(data_dir, write, frame):
    """Its image has swapped axes, and a date that sets the ecliptic's equinox."""
    image, masks = read_image(data_dir / "ds9/image.fits"), []
    for name in "image", frame:
        lines = (data_dir / f"ds9/{name}.reg").read_text().splitlines()
        shapes = [
            s for s in lines if s.startswith(("circle", "ellipse", "box", "poly"))
        ]
        masks.append(on_image(write("\n".join([lines[0], name, *shapes])), image))
    assert (masks[0] != masks[1]).sum() < 0.01 * masks[0].sum()

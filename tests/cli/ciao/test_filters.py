"""CIAO's filters and bins, against NumPy and against images that CIAO and SAS made."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, read_image
from asmooth_astro._cli.ciao import VirtualFile, read_virtual
from asmooth_astro._errors import InputError

VALUES = np.arange(1, 1201, dtype=np.int32).reshape(30, 40)
# The physical coordinates of its pixels, which are 4 wide and begin at 1000.5, 2000.5.
X, Y = np.meshgrid(1002.5 + 4 * np.arange(40), 2002.5 + 4 * np.arange(30))
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 30.0, "CRVAL2": -10.0}
SKY |= {"CRPIX1": 20.0, "CRPIX2": 15.0, "CDELT1": -1 / 900, "CDELT2": 1 / 900}
PHYSICAL = {"LTM1_1": 0.25, "LTM2_2": 0.25, "LTV1": -249.625, "LTV2": -499.625}


def read(*parts):
    return read_virtual(VirtualFile("".join(map(str, parts))), read_image)


def physical_of(image):
    """The x of each column and the y of each row."""
    header = image.header
    return [
        (np.arange(1, n + 1) - header[f"LTV{i}"]) / header[f"LTM{i}_{i}"]
        for i, n in enumerate(image.shape[::-1], 1)
    ]


def write_events(name, kind="E", cards=(), **columns):
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column(key, "J" if key == "pi" else kind, array=values)
            for key, values in columns.items()
        ],
        name="EVENTS",
    )
    table.header.update(cards)
    table.writeto(name)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits.writeto("a.fits", VALUES, fits.Header(SKY | PHYSICAL))
    x = [1, 2, 3, 4, 4]
    write_events("e.fits", x=x, y=[1] * 5, energy=[0.3, 1, 2, 2, 3], pi=x)


@pytest.fixture
def cena(data_dir):
    file = data_dir / "chandra_cena/events.fits"
    table = fits.getdata(file, "EVENTS")
    return file, *(table[name].astype(float) for name in ("x", "y", "energy"))


@pytest.mark.parametrize(
    "brackets",
    [
        "[11:20,6:25]",
        "[1][#1=11:20,#2=6:25]",
        "[PRIMARY][filter #2=6:25][#1 = 11:20]",
        "[x=1040.5:1080.5,y=2020.5:2100.5]",
        "[X=1042.5:1078.5, Y=2022.5:2098.5]",
        "[sky=box(1060.5,2060.5,40,80)]",
        "[(#1,#2)=rectangle(11,6,20,25)]",
        "[11:,:25][:20,6:999]",
    ],
)
def test_a_section_keeps_its_place(brackets):
    image = read("a.fits", brackets)
    assert_array_equal(image.data, VALUES[5:25, 10:20])
    x, y = physical_of(image)
    assert (x[0], y[0]) == (X[5, 10], Y[5, 10])
    corner = WCS(SKY).pixel_to_world_values(10, 5)
    for wcs in image.wcs, WCS(image.header):
        assert_allclose(wcs.pixel_to_world_values(0, 0), corner, rtol=1e-13)


@pytest.mark.parametrize(
    "region",
    [
        "sky=circle(1078.5,2058.5,21)",
        "(x, y)=CIRCLE(1078.5,2058.5,21)",
        "(#1,#2)=circle(20,15,5.25)",
        'sky=circle(02:00:00,-10:00:00,21")',
        "sky=region(c.reg)",
        "sky=REGION(ds9 (1).reg)",
    ],
)
def test_a_region_shrinks_the_image_and_an_exclusion_does_not(region):
    Path("c.reg").write_text("circle(1078.5,2058.5,21)\n")
    Path("ds9 (1).reg").write_text('fk5\ncircle(30,-10,21")\n')
    inside = np.hypot(X - 1078.5, Y - 2058.5) <= 21
    assert_array_equal(read(f"a.fits[{region}]").data, (VALUES * inside)[9:20, 14:25])
    assert_array_equal(read(f"a.fits[exclude {region}]").data, VALUES * ~inside)


@pytest.mark.parametrize(
    ("start", "span", "rows", "columns"),
    [
        (0, 90, (14, 25), (19, 30)),
        (30, 30, (16, 24), (21, 29)),
        (-30, 60, (9, 20), (23, 30)),
        (45, 270, (4, 25), (9, 27)),
        (45, 0, (4, 25), (9, 30)),
    ],
)
def test_a_pie_shrinks_the_image_to_its_own_box(start, span, rows, columns):
    offsets = X - 1078.4 + 1j * (Y - 2058.4)
    inside = (abs(offsets) >= 20) & (abs(offsets) <= 41)
    inside &= (np.angle(offsets, deg=True) - start) % 360 <= (span or 360)
    image = read(f"a.fits[sky=pie(1078.4,2058.4,20,41,{start},{start + span})]")
    assert_array_equal(image.data, (VALUES * inside)[slice(*rows), slice(*columns)])
    assert image.data.sum() == VALUES[inside].sum()


def test_negative_shapes_mean_what_is_outside_them():
    Path("holes.reg").write_text("field()-circle(1078.5,2058.5,21)\n")
    inside = np.hypot(X - 1078.5, Y - 2058.5) <= 21
    assert_array_equal(read("a.fits[sky=region(holes.reg)]").data, VALUES * ~inside)
    image = read("a.fits[exclude sky=region(holes.reg)]")
    assert_array_equal(image.data, VALUES * inside)


def test_an_image_with_a_blank_value_gets_that_outside():
    fits.writeto("b.fits", VALUES, fits.Header({"BLANK": -1}))
    assert read("b.fits[exclude #1=1:4,#2=1:2]").mask.sum() == 8
    assert read("a.fits[exclude #1=1:4,#2=1:2]").mask is None


@pytest.mark.parametrize(
    "brackets", ["[bin sky=8]", "[bin (#1,#2)=2]", "[bin x=::#20,y=::8]", "[bin 8]"]
)
def test_an_image_is_binned(brackets):
    image = read("a.fits", brackets)
    assert_array_equal(image.data, VALUES.reshape(15, 2, 20, 2).sum(axis=(1, 3)))
    assert physical_of(image)[0][0] == 1004.5


@pytest.mark.parametrize(
    ("brackets", "expected"),
    [
        ("[energy=0.3:2]", [1, 1, 0, 0]),
        ("[energy=2]", [0, 0, 1, 1]),
        ("[energy=:1,3:]", [1, 0, 0, 1]),
        ("[pi=2:3]", [0, 1, 1, 0]),
        ("[exclude energy=2:3,pi=4]", [1, 1, 1, 1]),
        ("[x=2:4]", [0, 1, 1, 0]),
    ],
)
def test_only_a_range_of_integers_holds_its_upper_end(brackets, expected):
    image = read("e.fits", brackets, "[bin x=0.5:4.5,y=0.5:1.5]")
    assert image.data.tolist() == [expected]


def test_bins_of_reals_start_at_the_lower_end_and_those_of_integers_around_it():
    write_events("i.fits", "J", x=[1, 2, 3, 4, 4], y=[1] * 5)
    for name, expected, first in ("e", [2, 1], 2), ("i", [2, 3], 1.5):
        image = read(name, ".fits[bin x=1:4:2,y=1:2:2]")
        assert (image.data.tolist(), physical_of(image)[0][0]) == ([expected], first)
    assert read("e.fits[bin sky=1]").data.tolist() == [[1, 1, 1, 2]]


@pytest.mark.parametrize(
    "turn",
    [{"TCROT2": 30.0}, {"TP1_1": 0.8, "TP1_2": 0.6, "TP2_1": -0.6, "TP2_2": 0.8}],
)
def test_oblong_bins_keep_a_turned_sky(turn):
    cards = {"TCTYP1": "RA---TAN", "TCTYP2": "DEC--TAN", "TCRVL1": 30.0, "TCRVL2": 5.0}
    cards |= {"TCDLT1": -0.001, "TCDLT2": 0.001, "TCRPX1": 50.0, "TCRPX2": 50.0} | turn
    write_events("t.fits", cards=cards, x=[1.0], y=[2.5])
    oblong = read("t.fits[bin x=0:20:2,y=0:20:5]").wcs.pixel_to_world_values(0, 0)
    square = read("t.fits[bin x=0.5:9.5,y=2:9]").wcs.pixel_to_world_values(0, 0)
    assert_allclose(oblong, square, rtol=1e-13)


@pytest.mark.parametrize(
    ("brackets", "x_edges", "y_edges"),
    [
        ("[bin sky=16]", (0.5, 8192.5, 513), (0.5, 8192.5, 513)),
        ("[bin x=::#64,y=32]", (0.5, 8192.5, 65), (0.5, 8192.5, 257)),
        ("[bin (x,y)=3000:5000:8]", (3000, 5000, 251), (3000, 5000, 251)),
        ("[x=3900:4300][bin x,y=4000:4200:0.5]", (3900, 4300, 401), (4000, 4200, 401)),
    ],
)
def test_chandra_events(cena, brackets, x_edges, y_edges):
    file, x, y, energy = cena
    image = read(file, "[EVENTS][energy=500:2000]", brackets)
    soft = (energy >= 500) & (energy < 2000)
    edges = np.linspace(*y_edges), np.linspace(*x_edges)
    assert image.data.sum() > 100
    assert_array_equal(image.data, np.histogram2d(y[soft], x[soft], edges)[0])
    assert_allclose(physical_of(image)[0], (edges[1][1:] + edges[1][:-1]) / 2)
    sky = WCS(
        fits.getheader(file, 1)["TC*"], keysel=["pixel"], colsel=[11, 12], fix=False
    )
    corner = sky.wcs_pix2world(*(axis[0] for axis in physical_of(image)), 1)
    assert_allclose(image.wcs.pixel_to_world_values(0, 0), corner, rtol=1e-12)


def test_regions_are_tested_on_events_and_set_the_range_of_the_bins(cena):
    file, x, y, _ = cena
    Path("holes.reg").write_text("circle(4100,4100,30)\nbox(4000,4150,41,21)\n")
    filters = "[2][sky=circle(4090.3,4100,200)][exclude sky=region(holes.reg)]"
    kept = (np.hypot(x - 4090.3, y - 4100) < 200) & (np.hypot(x - 4100, y - 4100) > 30)
    kept &= (abs(x - 4000) > 20.5) | (abs(y - 4150) > 10.5)
    edges = 3900 + 8 * np.arange(51), 3890.3 + 8 * np.arange(51)
    expected = np.histogram2d(y[kept], x[kept], edges)[0]
    assert_array_equal(read(file, filters, "[bin sky=8]").data, expected)
    assert read(file, filters).data.sum() == kept.sum() > 100


def test_a_region_gives_the_grid_that_ciao_laid_around_it(data_dir):
    folder = data_dir / "chandra_source"
    limits = {"TLMIN1": 0.5, "TLMAX1": 8192.5, "TLMIN2": 0.5, "TLMAX2": 8192.5}
    write_events("s.fits", cards=limits, x=[3200.0], y=[4520.0])
    ours = read(f"s.fits[sky=region({folder}/region.fits[3])][bin sky=1]")
    theirs = read(folder / "image.fits")
    assert ours.shape == theirs.shape
    for one, other in zip(physical_of(ours), physical_of(theirs), strict=True):
        assert_allclose(one, other, atol=0.01)  # the catalogue rounded to this


def test_a_region_table_on_a_chandra_image(data_dir):
    folder = data_dir / "chandra_source"
    whole = read(folder / "image.fits")
    (row,) = fits.getdata(folder / "region.fits", "SRCREG")
    x, y = np.meshgrid(*physical_of(whole))
    z = (x - row["X"] + 1j * (y - row["Y"])) * np.exp(-1j * np.radians(row[4][0]))
    inside = np.hypot(z.real / row["R"][0], z.imag / row["R"][1]) <= 1
    image = read(f"{folder}/image.fits[sky=region({folder}/region.fits[SRCREG])]")
    assert image.data.sum() == whole.data[inside].sum() > 0
    assert max(image.shape) < 66


def test_xmm_events_give_the_image_of_sas(data_dir):
    folder = data_dir / "xmm_mos1"
    image = read(folder / "events.fits", "[pi=500:2000][bin sky=3649:48192:87]")
    theirs = read(folder / "image.fits")
    events = fits.getdata(folder / "events.fits", "EVENTS")
    soft = events[(events["PI"] >= 500) & (events["PI"] <= 2000)]
    edges = 3648.5 + 87 * np.arange(513)
    assert_array_equal(image.data, np.histogram2d(soft["Y"], soft["X"], [edges] * 2)[0])
    assert_allclose(physical_of(image), physical_of(theirs))
    corners = (one.wcs.pixel_to_world_values(0, 0) for one in (image, theirs))
    assert_allclose(*corners, atol=1e-7)


def test_blocks_count_from_1(command):
    images = [fits.ImageHDU(n + 0 * VALUES) for n in (2, 3)]
    fits.HDUList([fits.PrimaryHDU(VALUES), *images]).writeto("b[1].fits")
    assert [read(f"b[1].fits[{n}]").data[0, 0] for n in (1, 2, 3)] == [1, 2, 3]
    assert "from 1 (PRIMARY), 2" in command.error("csmooth b[1].fits[4] outfile=o")
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto("c.fits")
    assert "write [2]" in command.warning("csmooth c.fits[1] outfile=o")
    assert_allclose(fits.getdata("o"), 2)


def test_every_input_takes_filters(command, counts, save):
    cut, part = "[5:44,3:34]", np.s_[2:34, 4:44]
    level = 2 + np.indices(counts.shape)[1] / 100
    save("b.fits", level), save("d.fits", level / 20)
    maps = f"bkgmode=user bkgmap=b.fits{cut} bkgerr=d.fits{cut}"
    command.ok(f"csmooth in.fits{cut} outfile=o.fits", maps)
    expected = AdaptiveSmoother(4, 5, assembly="pedestal")(
        counts[part], background=level[part], background_error=level[part] / 20
    )
    assert_array_equal(fits.getdata("o.fits"), expected.data)
    header = fits.getheader("o.fits")
    assert (header["LTV1"], header["LTV2"]) == (-4, -2)
    assert header["CRPIX1"] == fits.getval("in.fits", "CRPIX1") - 4
    assert f"in.fits{cut}" in "".join(header["HISTORY"])

    disc = "[sky=circle(24,20,10)]"
    command.ok(f"csmooth in.fits{disc} o_scl.fits{disc} p.fits sclmode=user")
    y, x = np.indices(counts.shape) + 1
    total = counts[np.hypot(x - 24, y - 20) <= 10].sum()
    assert np.nansum(fits.getdata("p.fits")) == pytest.approx(total)


def test_a_region_file_is_an_input_and_is_never_replaced(command):
    Path("c.reg").write_text("circle(1078.5,2058.5,21)\n")
    assert "input" in command.error("csmooth a.fits[sky=region(c.reg)] outf=c.reg cl+")


@pytest.mark.parametrize("name", ["a.fits", "e.fits"])
def test_an_exclusion_that_misses_gets_a_warning(name):
    with pytest.warns(UserWarning, match="excludes no"):
        read(name, "[exclude sky=circle(500,500,3)]")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("e.fits[energy=1:2,grade=0,2:4]", "a filter on grade is not"),
        ("e.fits[det=circle(1,1,1)]", "a filter on det is not"),
        ("e.fits[cols x,y]", "[cols x,y] of e.fits: it is not supported"),
        ("e.fits[energy>2]", "[energy>2]"),
        ("e.fits[@f.lis]", "[@f.lis]"),
        ("e.fits[(pi=1)||(pi=2)]", "|| is not"),
        ("e.fits[bin time=10]", "anything but sky"),
        ("e.fits[bin y=1,x=1]", "x and then y"),
        ("e.fits[bin sky=2;energy]", "weights"),
        ("e.fits[bin sky=0]", "no step"),
        ("e.fits[bin sky=1e-8]", "larger step"),
        ("e.fits[bin sky=1][bin sky=2]", "twice"),
        ("e.fits[energy=500:2000]", "energy runs from 0.3 to 3"),
        ("e.fits[energy=1keV:2keV]", "no unit"),
        ("e.fits[energy=2:1]", "backwards"),
        ("e.fits[bin sky=7:9]", "ranges of its bins"),
        ("e.fits[1:2,1:2]", "use x and y"),
        ("a.fits[energy=1:2]", "give the event list"),
        ("a.fits[1:9]", "two ranges"),
        ("a.fits[1:9:2,1:9:2]", "[1:9:2,1:9:2]"),
        ("a.fits[1:9,1:9][opt full]", "[opt full]"),
        ("a.fits[sky=circle(20,15,5)]", "keeps no pixel"),
        ("a.fits[sky=bounds(region(c.reg))]", "bounds() is not"),
        ("a.fits[sky=field()-region(c.reg)]", "region() joined"),
        ("a.fits[sky=region(c.reg[shape=circle])]", "on shape is not"),
        ("a.fits[sky=point(1,1)]", "no shape with an area"),
        ("a.fits[bin sky=6]", "1.5 by 1.5"),
        ("a.fits[#1=1:9", "pair up"),
    ],
)
def test_refusals(name, cause):
    with pytest.raises(InputError) as error:
        read(name)
    assert cause in str(error.value)


WORDS = (
    "[ ] ][ bin_ exclude_ sky= x= y= #1= #2= pi= energy= , : :: 0 2 4 1e300 -3 # ( )"
)
WORDS += " circle(2,1,2) circle(1078,2058,1e20) !box(2,1,1,1) field() region(a.fits) +"


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=300)
@given(st.sampled_from("ae"), st.lists(st.sampled_from(WORDS.split()), max_size=6))
def test_any_brackets_give_an_image_or_our_error(stem, words):
    try:
        image = read(stem, ".fits[", *(word.replace("_", " ") for word in words), "]")
    except (InputError, FileNotFoundError):
        return
    assert 0 < image.data.sum() <= (VALUES.sum() if stem == "a" else 5)


def test_any_column_can_be_filtered(data_dir):
    path = data_dir / "chandra_cena/events.fits"
    events = fits.getdata(path, "EVENTS")
    kept = np.isin(events["grade"], [0, 2, 3, 4]) & ~events["status"].any(axis=1)
    kept &= events["node_id"] != 1
    image = read(path, "[grade=0,2:4,status=0][exclude node_id=1][bin sky=32]")
    assert 0 < image.data.sum() == kept.sum() < len(events)

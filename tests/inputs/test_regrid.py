"""Maps on other grids, and images in blocks, against astropy's and closed forms."""

import sys

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, Cutout2D, NDData, StdDevUncertainty, block_reduce
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, bin_image
from asmooth_astro._inputs.image import as_companion, as_image
from asmooth_astro._inputs.regrid import Plane, covering
from asmooth_astro._wcs.physical import physical_transform

VALUES = np.random.default_rng(1).uniform(1, 2, (48, 60))


def sky(step=2, angle=0, ra=30, crpix=(30.5, 24.5), kinds=("RA---TAN", "DEC--TAN")):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = kinds, (ra, -10), crpix
    wcs.wcs.cdelt = -step / 3600, step / 3600
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    wcs.wcs.pc = [[cos, -sin], [sin, cos]]
    return wcs


MAP = NDData(VALUES, wcs=sky())


def moved(source, joins, wcs, shape):
    image = as_image(NDData(np.zeros(shape), wcs=wcs))
    return as_companion(source, "map", image, joins).values


@pytest.fixture
def no_reproject(monkeypatch):
    monkeypatch.setitem(sys.modules, "reproject", None)


@pytest.mark.usefixtures("no_reproject")
class TestExactly:
    @pytest.mark.parametrize(
        ("joins", "how"), [("exposure", np.mean), ("counts", np.sum)]
    )
    def test_blocks_of_a_cut_out_and_back(self, joins, how):
        coarse = NDData(block_reduce(VALUES[5:41, 2:50], (3, 4), how))
        coarse = NDData(coarse.data, wcs=sky()[5:41:3, 2:50:4])
        assert_allclose(moved(MAP, joins, coarse.wcs, (12, 12)), coarse.data)
        fine = moved(coarse, joins, sky(), VALUES.shape)
        assert_allclose(block_reduce(fine[5:41, 2:50], (3, 4), how), coarse.data)
        assert_array_equal(fine[:5], 0 if joins == "exposure" else np.nan)

    @pytest.mark.parametrize("turns", [1, 2, 3])
    def test_quarter_turns(self, turns):
        shape = np.rot90(VALUES, turns).shape
        wcs = sky(angle=90 * turns, crpix=np.add(shape[::-1], 1) / 2)
        x, y = sky().world_to_pixel(wcs.pixel_to_world(*np.indices(shape)[::-1]))
        expected = VALUES[y.round().astype(int), x.round().astype(int)]
        assert_allclose(moved(MAP, "noise", wcs, shape), expected)

    def test_a_mask_spreads_and_leaves_out_what_it_does_not_cover(self):
        bad = VALUES > 1.95
        with pytest.warns(AstropyUserWarning, match="does not cover 4.0%"):
            mask = moved(NDData(bad, wcs=sky()), "mask", sky()[::2, ::2], (25, 30))
        assert_array_equal(mask[:24], block_reduce(bad, 2, np.any))
        assert mask[24].all()

    def test_a_brightness_is_averaged(self):
        source = NDData(VALUES, wcs=sky(), unit="MJy/sr")
        values = moved(source, "counts", sky()[::2, ::2], (24, 30))
        assert_allclose(values, block_reduce(VALUES, 2, np.mean))

    def test_what_is_refused(self):
        for joins in (None, "noise"):
            with pytest.raises(ValueError, match=r"has shape .* reproject it"):
                moved(MAP, joins, sky()[::2, ::2], (24, 30))
        with pytest.raises(ValueError, match=r"has shape .* reproject it"):
            moved(VALUES, "exposure", sky()[::2, ::2], (24, 30))
        for wcs in sky(ra=31), sky(ra=210), sky(crpix=(130.5, 24.5)):
            with pytest.raises(ValueError, match="covers none"):
                moved(MAP, "exposure", wcs, VALUES.shape)
        with pytest.raises(ImportError, match=r'map is on another grid.*"reproject"'):
            moved(MAP, "exposure", sky(angle=20), VALUES.shape)

    def test_the_smoother_adds_maps_from_any_grid(self):
        counts = NDData(np.full((24, 30), 12), wcs=sky()[::2, ::2])
        left = NDData(VALUES[:, :20], wcs=sky(), unit="ks")
        maps = [NDData(VALUES, wcs=sky(), unit="s"), left]
        result = AdaptiveSmoother(workers=1)(
            counts, exposure=maps, background=[MAP] * 2
        )
        total = VALUES * np.where(np.arange(60) < 20, 1001, 1)
        assert u.allclose(result.exposure, block_reduce(total, 2, np.mean) * u.s)
        assert result.background.mean() == pytest.approx(8 * VALUES.mean(), rel=0.01)
        with pytest.raises(ValueError, match=r"exposure\[1\] is in cm2 s"):
            AdaptiveSmoother()(counts, exposure=[left, counts.data * u.cm**2 * u.s])


class TestReprojected:
    @pytest.fixture(autouse=True)
    def _needs_reproject(self):
        pytest.importorskip("reproject")

    @pytest.mark.parametrize("step", [1.3, 5.3])
    def test_a_background_keeps_its_counts(self, step):
        side = int(170 / step)
        wcs = sky(step, 25, crpix=(side / 2, side / 2))
        with pytest.warns(AstropyUserWarning, match="conserving its counts"):
            values = moved(MAP, "counts", wcs, (side, side))
        assert np.nansum(values) == pytest.approx(VALUES.sum(), rel=1e-3)

    def test_an_exposure_keeps_its_level(self):
        def slope(wcs, shape):
            ra, dec = wcs.pixel_to_world_values(*np.indices(shape)[::-1])
            return 100 + 900 * (ra - 30) + 500 * (dec + 10)

        source, wcs = (
            NDData(slope(sky(), (48, 60)), wcs=sky()),
            sky(4.6, 25, 30, (6, 6)),
        )
        with pytest.warns(AstropyUserWarning, match="interpolated"):
            values = moved(source, "exposure", wcs, (11, 11))
        assert_allclose(values, slope(wcs, (11, 11)), rtol=1e-5)

    @pytest.mark.filterwarnings("ignore:map is on another grid")
    def test_coarse_pixels_miss_no_gap(self):
        wcs, gap = sky(14.6, crpix=(3.2, 3)), np.zeros(VALUES.shape)
        for column in range(22, 36):
            source = NDData(gap + (np.arange(60) == column), wcs=sky())
            assert moved(source, "mask", wcs, (5, 5)).any(axis=1).all()
            lost = moved(source, "exposure", wcs, (5, 5))[2].sum() * 7.3
            assert lost == pytest.approx(1, rel=0.15)

    def test_a_frame_that_reproject_mistakes_is_refused(self):
        centre = sky().pixel_to_world(30, 24).barycentricmeanecliptic
        wcs = sky(kinds=("ELON-TAN", "ELAT-TAN"))
        wcs.wcs.crval = centre.lon.deg, centre.lat.deg
        with pytest.raises(ValueError, match="between the two celestial frames"):
            moved(MAP, "exposure", wcs, (48, 60))


@pytest.mark.parametrize("is_distorted", [False, True])
def test_an_image_in_blocks_keeps_its_place(is_distorted):
    header = sky(angle=20).to_header()
    header.update(LTM1_1=0.5, LTM2_2=0.5, LTV1=-7.0, LTV2=3.0)
    if is_distorted:
        header.update(
            CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", A_ORDER=3, B_ORDER=3
        )
        header.update(A_2_0=1e-3, B_1_2=1e-5)
    noise, bad = StdDevUncertainty(VALUES), VALUES > 1.99
    image = CCDData(VALUES, noise, bad, wcs=WCS(header), meta=header, unit="adu")
    binned = bin_image(image, 3)
    assert_array_equal(binned.mask, block_reduce(bad, 3, np.any))
    good = ~binned.mask
    assert_allclose(binned.data[good], block_reduce(VALUES, 3)[good])
    assert_allclose(binned.uncertainty.array, block_reduce(VALUES**2, 3))
    x, y = np.array([[0, 19, 7], [0, 2, 15]])
    before = image.wcs.all_pix2world(3 * x + 1, 3 * y + 1, 0)
    assert_allclose(binned.wcs.all_pix2world(x, y, 0), before, rtol=0, atol=1e-10)
    matrix, offset = physical_transform(binned.header)
    assert_allclose(matrix @ [18, -2] + offset, 1)  # the middle of the first block
    with pytest.warns(AstropyUserWarning, match="last rows or columns"):
        assert bin_image(image, 7).shape == (6, 8)


def test_a_map_from_0_to_360_degrees_serves_its_far_half():
    whole, part = WCS(naxis=2), WCS(naxis=2)
    for wcs in whole, part:
        wcs.wcs.ctype, wcs.wcs.cdelt = ("GLON-CAR", "GLAT-CAR"), (-6, 3)
    whole.wcs.crpix = 60.5, 24.5
    part.wcs.crpix, part.wcs.crval = (0.5, 24.5), (300, 0)
    image = as_image(NDData(np.ones((48, 10)), wcs=part))
    moved = as_companion(NDData(VALUES, wcs=whole), "exposure", image, "exposure")
    assert_allclose(moved.values, VALUES[:, 10:20])


def test_a_widened_grid_keeps_its_distortion_in_place():
    cards = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CDELT1": -1e-4}
    cards |= {"CDELT2": 1e-4, "A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-4, "B_1_1": 2e-4}
    first, other = (
        WCS(fits.Header(cards | {"CRPIX1": pixel, "CRPIX2": pixel}))
        for pixel in (50, 110)
    )
    wide = covering([Plane(first, (100, 100)), Plane(other, (100, 100))])
    assert wide.shape == (160, 160)
    x, y = np.mgrid[0:100:9, 0:100:9]
    expected = other.all_pix2world(x, y, 0)
    assert_allclose(wide.wcs.all_pix2world(x, y, 0), expected, rtol=0, atol=1e-10)


def test_a_map_with_a_spare_axis_in_its_wcs_is_placed_by_the_sky():
    cards = {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CDELT1": -1e-3,
        "CDELT2": 1e-3,
    }
    data = as_image(NDData(VALUES, wcs=WCS(fits.Header(cards))))
    wcs = WCS(fits.Header(cards | {"CRPIX1": 10.0, "CTYPE3": "FREQ"}))
    moved = as_companion(NDData(VALUES, wcs=wcs), "exposure", data, "exposure")
    assert_array_equal(moved.values[:, :-10], VALUES[:, 10:])


@pytest.mark.parametrize(
    ("unit", "join"),
    [("", np.sum), ("ct / s", np.sum), ("cm2 s", np.mean), ("MJy / sr", np.mean)],
)
def test_bins_hold_the_sum_or_the_mean_as_the_unit_asks(unit, join):
    binned = bin_image(VALUES * u.Unit(unit), 4)
    assert binned.unit == unit
    assert_allclose(binned.data, join(VALUES.reshape(12, 4, 15, 4), axis=(1, 3)))


def test_binning_neither_overflows_nor_shares_its_input():
    counts = np.full((8, 8), 200, np.uint8)
    assert_array_equal(bin_image(counts, 4).data, 3200)
    assert not np.shares_memory(bin_image(counts, 1).data, counts)


@pytest.mark.parametrize("size", [0, -2, 1.5, 49, 5 * u.arcsec, 2 * u.s, np.nan, None])
def test_a_bin_that_is_no_whole_block_is_refused(size):
    with pytest.raises((TypeError, ValueError), match="size"):
        bin_image(MAP, size)


def test_a_cutout_keeps_its_place_and_finds_its_part_of_a_map():
    counts = np.random.default_rng(0).poisson(50 * VALUES).astype(float)
    cutout = Cutout2D(counts, (50, 20), 30, wcs=sky(), mode="partial")
    result = AdaptiveSmoother()(cutout, exposure=MAP)
    assert_array_equal(result.mask, np.isnan(cutout.data))
    assert_allclose(result.exposure[:, :25], VALUES[cutout.slices_original])
    corner = sky().pixel_to_world_values(*cutout.origin_original)
    assert_allclose(result.wcs.pixel_to_world_values(0, 0), corner)
    corner = sky().pixel_to_world_values(*np.add(cutout.origin_original, 0.5))
    assert_allclose(bin_image(cutout, 2).wcs.pixel_to_world_values(0, 0), corner)

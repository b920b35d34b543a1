"""Pixels that are not sky, and mistaken inputs. Any other warning fails a test."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

from asmooth_astro import (
    AdaptiveSmoother,
    SmoothedImage,
    field_of_view,
    read_events,
    read_image,
    smooth_bands,
    smooth_mosaic,
)
from asmooth_astro._inputs.not_sky import find_fill_values

Y, X = np.indices((128, 128))
R = np.hypot(X - 64, Y - 64)
NOISE = np.random.default_rng(0).normal(size=X.shape)
EXPOSURE = (1 - 0.6 * (R / 90) ** 2) * (X != 20)
HOLES = [(40, 30), (90, 100), (70, 61)]
CUT = np.any([np.hypot(X - x, Y - y) <= 6 for x, y in HOLES], axis=0)
SMOOTHER = AdaptiveSmoother(scale_max=4, assembly="multiscale")


def observe(sky, seed=1):
    return np.random.default_rng(seed).poisson(np.broadcast_to(sky, X.shape))


def filtered(**cards):
    """Return the header of an image in bins of 2, with `HOLES` cut out."""
    holes = "".join(f"&!Circle({2 * x + 2},{2 * y + 2},12)" for x, y in HOLES)
    physical = {"LTM1_1": 0.5, "LTM2_2": 0.5}
    return fits.Header(
        physical | {"DSTYP2": "sky(x,y)", "DSVAL2": f"Field(){holes}"} | cards
    )


def each_path(image, tmp_path, **noise):
    """Yield functions that smooth an image in each way that there is."""

    def in_tiles():
        image.write(tmp_path / "in.fits")
        smooth_mosaic(
            SMOOTHER, tmp_path / "in.fits", tmp_path / "out.fits", tile=64, **noise
        )
        return SmoothedImage.read(tmp_path / "out.fits")

    other = CCDData(observe(image.data.max() if noise else 0.01), unit=image.unit)
    yield lambda: SMOOTHER(image, **noise)
    yield lambda: SMOOTHER.apply(image, 2)
    yield lambda: smooth_bands(SMOOTHER, [other, image], **noise)[0]
    yield in_tiles


class TestFilters:
    def test_every_path_leaves_them_out(self, tmp_path):
        image = CCDData(observe(0.1) * ~CUT, unit="ct", meta=filtered())
        for smooth in each_path(image, tmp_path):
            with pytest.warns(match=f"^{CUT.sum()} pixels .* a filter in its header"):
                assert_array_equal(smooth().mask, CUT)
        SMOOTHER(image, exposure=~CUT)

    @pytest.mark.parametrize("is_list", [False, True])
    def test_a_filter_in_a_table(self, tmp_path, is_list):
        x, y = 2.0 * np.array([(0, 0), *HOLES]).T + 2
        shapes = ["Field", "!Circle", "!Ellipse", "!Circle"]
        table = Table({"SHAPE": shapes, "X": x, "Y": y, "R": np.full((4, 2), 12.0)})
        table["COMPONENT"] = 1
        header, counts = filtered(DSVAL2="TABLE", DSREF2=":REGION"), observe(1) * ~CUT
        first = fits.ImageHDU(counts, header)
        if is_list:
            x, y = (2.0 * np.repeat(one, counts.ravel()) + 2 for one in (X, Y))
            first = fits.BinTableHDU(Table({"X": x, "Y": y}), name="EVENTS")
            first.header.extend(header["DS*"])
        regions, path = fits.BinTableHDU(table, name="REGION"), tmp_path / "a.fits"
        fits.HDUList([fits.PrimaryHDU(), first, regions]).writeto(path)
        image = read_events(path, 2) if is_list else read_image(path)
        with pytest.warns(match="a filter in its header"):
            assert SMOOTHER(image).mask[CUT].mean() > 0.9

    @pytest.mark.parametrize("sky", [0.01, 0.1, 3])
    def test_holes_that_were_filled_are_sky(self, sky):
        assert not SMOOTHER(fits.ImageHDU(observe(sky), filtered())).mask.any()

    @pytest.mark.parametrize(
        "cards", [{"2DSVAL2": "Field()"}, {"DSVAL2": "TABLE"}, {"DSVAL2": "Blob(1"}]
    )
    def test_a_filter_that_rules_nothing_out(self, cards):
        image = fits.ImageHDU(observe(0.03) * ~CUT, filtered(**cards))
        assert not SMOOTHER(image).mask.any()


class TestHoles:
    @pytest.mark.parametrize("sky", [0.7, 5, 1e4])
    def test_they_are_named_and_found(self, sky):
        counts = observe(sky * EXPOSURE * (1 + 3 / (1 + (R / 15) ** 2))) * ~CUT
        with pytest.warns(match="holes of zeros"):
            SMOOTHER(counts, exposure=EXPOSURE)
        field = field_of_view(counts)
        assert field[CUT].mean() < 0.05 < 0.98 < field[~CUT].mean()
        SMOOTHER(counts, exposure=EXPOSURE * field)
        SMOOTHER(counts, exposure=EXPOSURE * ~CUT)

    def test_on_every_path(self, tmp_path):
        for smooth in each_path(CCDData(observe(9) * ~CUT, unit="ct"), tmp_path):
            with pytest.warns(match="holes of zeros"):
                smooth()
        SMOOTHER.apply(1.0 * ~CUT, 2)

    @pytest.mark.parametrize("sky", [0.01, 0.3, 3, 1000])
    def test_cavities_and_shadows_are_none(self, sky):
        for dip in 0.85 * CUT, np.exp(-((R / 10) ** 2)):
            SMOOTHER(observe(sky * (1 - dip)))


class TestFillValues:
    @pytest.mark.parametrize("value", [-32768, -9999, -99, -5000.5, -1e30, 1e30, 99999])
    @pytest.mark.parametrize("where", [R == 0, CUT, X > 50], ids=range(3))
    def test_they_are_found(self, value, where):
        image = np.where(where, value, 1000 + 10 * NOISE).astype("f4")
        assert_array_equal(find_fill_values(image, X >= 0), where)

    def test_one_that_compression_has_dithered(self):
        image = np.where(CUT, -9999 + NOISE, 1000 + 50 * NOISE)
        assert_array_equal(find_fill_values(image, X >= 0), CUT)

    def test_two_kinds_among_counts(self):
        counts = np.select([R == 0, X == 3], [-32768, -9999], observe(0.05))
        assert_array_equal(find_fill_values(counts, X >= 0), counts < 0)

    def test_every_path_leaves_them_out(self, tmp_path):
        image = CCDData(np.where(CUT, -9999, 1000 + 10 * NOISE), unit="adu")
        for smooth in each_path(image, tmp_path, uncertainty=20):
            with pytest.warns(match="pixels of data hold a fill value"):
                result = smooth()
            assert result.mask[CUT].all()
            assert result.data.min() >= 0

    @pytest.mark.parametrize(
        "image",
        [
            np.round(30 * NOISE).clip(-99),
            NOISE - 1e4 * np.exp(-(R**2)),
            NOISE - 200 * CUT,
            np.minimum(np.round(100 + NOISE + 1e6 / (1 + R**2)), 32767),
            X / 100 - 5.0 * CUT,
            1e25 * NOISE,
        ],
        ids=["tail", "negative star", "shadow", "saturated", "model", "unit"],
    )
    def test_real_extremes_are_kept(self, image):
        assert find_fill_values(image, X >= 0) is None


@pytest.mark.parametrize(
    "frame",
    [
        np.round(0.4 + 1.5 * NOISE + 2000 * np.exp(-(R**2) / 99)),
        np.round(1000 + 5 * NOISE),
        4 * observe(250),
        observe(1000) // 3,
        3 * observe(0.3),
        np.round(9000 + 900 * gaussian_filter(NOISE, 0.6)),
    ],
    ids=["dark", "bias", "low gain", "high gain", "sparse", "plate"],
)
def test_whole_numbers_that_are_not_photons(frame):
    with pytest.warns(match="does not look like counts"):
        SMOOTHER(frame)


@pytest.mark.parametrize("level", [0.01, 1, 100, 1e5])
def test_photons_pass_however_bright(level):
    sky = level * (1 + X / 20 + 100 / (1 + (R / 3) ** 2))
    flat_field = EXPOSURE * (1 + 0.1 * NOISE)
    SMOOTHER(observe(sky))
    SMOOTHER(observe(sky * flat_field), exposure=flat_field)
    SMOOTHER(np.round(level + 3 + X / 7 + 50 * np.exp(-(R**2) / 999)))  # a model


class TestRates:
    SECONDS = 1000 * np.exp(-((R / 60) ** 2))

    @pytest.mark.parametrize("sky", [0, 2])
    @pytest.mark.parametrize("units", [(1, 1), (u.ct / u.s, 1), (u.ct / u.s, u.ks)])
    def test_a_rate_with_an_exposure(self, sky, units):
        error = 3 / np.sqrt(self.SECONDS)
        rate, exposure = (sky + error * NOISE) * units[0], self.SECONDS * units[1]
        with pytest.warns(match="divided by its exposure already.*weight="):
            SMOOTHER(rate, uncertainty=error, exposure=exposure)
        SMOOTHER(rate, uncertainty=error, weight=exposure)

    def test_under_a_scale_map(self):
        with pytest.warns(match="as it is in ct / s"):
            SMOOTHER.apply(NOISE * u.ct / u.s, 2, exposure=self.SECONDS * u.s)

    def test_what_follows_its_exposure_is_no_rate(self):
        counts = observe(self.SECONDS + 30)
        SMOOTHER(counts, uncertainty=counts**0.5, exposure=self.SECONDS * u.s)
        SMOOTHER(counts * u.ct / u.s, uncertainty=counts**0.5, exposure=self.SECONDS)


class TestBackgrounds:
    @pytest.mark.parametrize(("sky", "factor"), [(0.003, 10), (0.1, 2), (1e4, 1.05)])
    def test_one_that_is_too_high(self, sky, factor):
        counts = observe(sky * (1 + 1000 * (R < 4)))  # a source holds most of them
        with pytest.warns(match="background is far above"):
            SMOOTHER(counts, background=factor * sky)
        SMOOTHER(counts, background=sky)

    def test_on_a_frame_whose_sky_was_removed(self):
        with pytest.warns(match=r"background is far above.*\(1000 against"):
            SMOOTHER(NOISE, uncertainty=1, background=1000)
        SMOOTHER(NOISE, uncertainty=1, background=0.05)

    def test_a_wide_shadow_is_no_fault_of_it(self):
        SMOOTHER(observe(np.where(R < 45, 2, 20)), background=20)


@pytest.mark.parametrize(("unit", "scale"), [("physical", 2), ("logical", 4)])
def test_a_scale_map_as_mkpsfmap_writes_it(unit, scale):
    sizes = fits.ImageHDU(np.full(X.shape, 4.0), filtered(BUNIT=unit))
    assert_allclose(SMOOTHER.apply(observe(1), sizes).scale, scale)


def test_a_narrow_strip_is_told_of_scale_max():
    with pytest.warns(match="only 5 pixels across.*scale_max"):
        AdaptiveSmoother()(observe(3)[:5])
    assert SMOOTHER(observe(3)[:5]).scale.max() == 4

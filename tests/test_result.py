import copy
import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, Cutout2D, NDData, NDDataRef, StdDevUncertainty
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from photutils.aperture import CircularAperture, aperture_photometry
from regions import CirclePixelRegion, PixCoord

from asmooth_astro import AdaptiveSmoother, SmoothedImage, read_image
from asmooth_astro._errors import InputError

SHAPE = 60, 80
Y, X = np.indices(SHAPE)
SKY = 2 + 40 * np.exp(-((X - 50) ** 2 + (Y - 25) ** 2) / 18)
EXPOSURE = np.where(X == 10, 0, 100.0 + X) * u.s
HOLE = CirclePixelRegion(PixCoord(30, 40), 4.5)
MAPS = "data", "mask", "scale", "snr", "background", "significant", "filled"
HEADER = {
    "OBJECT": "Abell 1",
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 150.0,
    "CRVAL2": 20.0,
    "CRPIX1": 40.0,
    "CRPIX2": 30.0,
    "CDELT1": -2 / 3600,
    "CDELT2": 2 / 3600,
    "HISTORY": "observed",
}


@pytest.fixture
def image():
    counts = np.random.default_rng(1).poisson(SKY * EXPOSURE.value / 150)
    header = fits.PrimaryHDU(counts, fits.Header(HEADER)).header
    return CCDData(counts, unit=u.count, meta=header, wcs=WCS(header))


@pytest.fixture
def result(image):
    return AdaptiveSmoother()(image, exposure=EXPOSURE, exclude=HOLE)


@pytest.fixture
def filled(image):
    return AdaptiveSmoother()(image, exposure=EXPOSURE, exclude=HOLE, fill=True)


def assert_same_maps(a, b, names=MAPS, item=...):
    for name in names:
        assert_array_equal(getattr(a, name), getattr(b, name)[item], name, strict=True)


def test_attributes(result, image):
    left_out = (X == 10) | (np.hypot(X - 30, Y - 40) < 4.5)
    assert isinstance(result, NDDataRef)
    assert (result.unit, result.uncertainty) == (u.count, None)
    assert_array_equal(result.mask, left_out, strict=True)
    assert result.data.dtype == np.float64
    assert result.meta["scale"] is result.scale
    assert result.meta["snr"] is result.snr
    for values in result.scale, result.snr, result.background:
        assert values.dtype == np.float32
    for name in set(MAPS) - {"mask"}:
        assert not getattr(result, name)[left_out].any()
    assert_array_equal(result.significant, result.snr >= 3)
    assert result.meta["OBJECT"] == result.header["OBJECT"] == "Abell 1"
    assert result.header["ASMSNMIN"] == 3
    assert "ASMSNMIN" not in image.meta
    assert result.wcs.wcs.compare(image.wcs.wcs)


def test_steps_account_for_every_pixel(result, image):
    steps = result.steps
    names = "scale", "snr_min", "snr_median", "snr_max", "n_pixels", "counts"
    assert tuple(steps.colnames) == names
    assert (steps["n_pixels"] == 0).any()
    for row in steps:
        layer = result.scale == row["scale"]
        assert row["n_pixels"] == layer.sum()
        assert row["counts"] == pytest.approx(image.data[layer].sum())
        assert row["snr_max"] == (result.snr[layer].max() if layer.any() else 0)
    assert steps["n_pixels"].sum() == (~result.mask).sum()


def test_the_mask_stays_a_bool_array(result):
    result.mask = None
    assert_array_equal(result.mask, np.zeros(SHAPE, bool), strict=True)
    result.mask = X % 2
    assert_array_equal(result.mask, X % 2 == 1, strict=True)
    with pytest.raises(InputError, match=r"mask has shape \(80,\)"):
        result.mask = X[0]


def test_angular_scale(result, image):
    assert_allclose(result.angular_scale.to_value(u.arcsec), 2 * result.scale, 1e-6)
    with pytest.raises(InputError, match="no celestial WCS"):
        _ = AdaptiveSmoother()(np.ones(SHAPE)).angular_scale


def test_rate(result):
    assert result.rate.unit == u.count / u.s
    good = ~result.mask
    assert_allclose(result.rate.value[good], result.data[good] / (100 + X[good]))
    assert not result.rate.value[result.mask].any()


def test_rate_without_units_or_exposure():
    counts = np.full(SHAPE, 6)
    assert AdaptiveSmoother()(counts).rate is None
    rate = AdaptiveSmoother()(counts, exposure=2).rate
    assert type(rate) is np.ndarray
    assert_allclose(rate, 3)
    assert AdaptiveSmoother()(counts, exposure=2 * u.ks).rate.unit == 1 / u.ks


def test_rate_is_filled_where_there_was_no_exposure(filled):
    assert not filled.mask.any()
    assert not filled.scale[filled.filled].any()
    assert_array_equal(filled.exposure, EXPOSURE)
    rate = filled.rate.value
    assert_allclose(rate[:, 10], (rate[:, 9] + rate[:, 11]) / 2, 0.02)


@pytest.mark.parametrize(
    "item",
    [
        np.s_[5:40, 12:70],
        np.s_[-20:, :-30],
        np.s_[7:],
        np.s_[..., 9:200],
        np.s_[3:9, ..., 4:8],
        np.s_[()],
    ],
    ids=str,
)
def test_slicing_cuts_maps_wcs_and_header(filled, item):
    cut = filled[item]
    assert_same_maps(cut, filled, (*MAPS, "exposure", "rate"), item)
    assert cut.meta["scale"].shape == cut.shape == cut.wcs.array_shape
    assert_array_equal(cut.steps, filled.steps)
    corner = filled.wcs.pixel_to_world_values(X[item][0, 0], Y[item][0, 0])
    assert type(cut.wcs) is WCS
    for wcs in cut.wcs, WCS(cut.header):
        assert_allclose(wcs.pixel_to_world_values(0, 0), corner, 1e-13)
    assert (cut.header["NAXIS2"], cut.meta["NAXIS1"]) == cut.shape
    assert cut.meta["CRPIX1"] == cut.wcs.wcs.crpix[0]
    assert filled.header["CRPIX1"] == filled.wcs.wcs.crpix[0] == 40


def test_slicing_a_wcs_that_remembers_a_smaller_image(image):
    image.wcs.array_shape = 10, 10
    cut = AdaptiveSmoother()(image)[30:, 50:]
    assert_array_equal(cut.wcs.wcs.crpix, [-10, 0])


def test_physical_regions_land_on_a_slice(result, tmp_path):
    (tmp_path / "a.reg").write_text("physical; circle(51,26,3.5)")
    cut = result[10:, 20:][5:, 5:].masked(exclude=tmp_path / "a.reg")
    expected = result.mask | (np.hypot(X - 50, Y - 25) < 3.5)
    assert_array_equal(cut.mask, expected[15:, 25:])


def test_a_row_keeps_its_place_on_the_sky(result):
    row = result[25]
    assert_same_maps(row, result, item=25)
    assert row.wcs.pixel_to_world(50) == result.wcs.pixel_to_world(50, 25)
    assert "CRPIX1" not in row.header


@pytest.mark.parametrize("item", [np.s_[::2, ::-1], np.s_[3, 4], X > 70], ids=range(3))
def test_other_indices_need_an_image_without_wcs(result, item):
    with pytest.raises(ValueError, match="Slicing the WCS"):
        result[item]
    result.wcs = None
    assert_array_equal(result[item].scale, result.scale[item])
    assert "CRPIX1" not in result[item].header
    assert "pixels, total" in repr(result[item])


@pytest.mark.parametrize(
    "duplicate",
    [
        lambda result: pickle.loads(pickle.dumps(result)),
        copy.deepcopy,
        lambda result: SmoothedImage(result, copy=True),
    ],
)
def test_copies_are_whole_and_independent(filled, image, duplicate):
    other = duplicate(filled)
    assert_same_maps(other, filled, (*MAPS, "exposure", "rate"))
    assert other.header == filled.header
    assert_array_equal(other.steps, filled.steps)
    assert other.wcs.pixel_to_world(3, 4) == filled.wcs.pixel_to_world(3, 4)
    assert_allclose(other.apply(image).data, filled.data, 1e-9)
    for name in MAPS:
        assert not np.shares_memory(getattr(other, name), getattr(filled, name))


def test_repr():
    counts = np.zeros((20, 50))
    counts[5, 5] = 1000
    data = NDData(counts, unit="ct", mask=X[:20, :50] >= 40, meta={"OBJECT": "M 87"})
    result = AdaptiveSmoother(scale_max=0.5, scale_min=0.5)(data)
    share = f"{result.significant.sum() / 800:.1%}"
    assert str(result) == repr(result)
    assert repr(result) == (
        "<SmoothedImage 'M 87', 50x20 pixels, total 1,000 ct, scale 0.5 to 0.5 pixels, "
        f"{share} significant, 20.0% masked>"
    )
    assert repr(result[:0]) == "<SmoothedImage 'M 87', 50x0 pixels, total 0 ct>"
    assert "1000." in repr(result.sum(operation_ignores_mask=True))


def test_dividing_by_the_exposure_keeps_the_maps(result):
    before = copy.deepcopy(result)
    rate = result.divide(EXPOSURE)
    assert_same_maps(rate, result, MAPS[1:])
    assert_array_equal(rate.data << rate.unit, result.rate)
    assert (rate.meta["OBJECT"], rate.header["BUNIT"]) == ("Abell 1", "count s-1")
    assert rate.wcs.wcs.compare(result.wcs.wcs)
    rate.scale[:] = 0
    rate.meta["HISTORY"].append("divided")
    assert_same_maps(result, before)
    assert list(result.header["HISTORY"]) == ["observed"]


def test_no_image_is_divided_by_its_exposure_twice(result, image, tmp_path):
    corrected = result.divide(EXPOSURE)
    corrected.write(tmp_path / "a.fits")
    for other in (
        corrected,
        SmoothedImage.read(tmp_path / "a.fits"),
        corrected.multiply(np.ones(SHAPE)),
        corrected.multiply(EXPOSURE),
        corrected.apply(image),
        result.divide(EXPOSURE.to(u.ks)),
        result.divide(result.apply(EXPOSURE)),
    ):
        assert u.allclose(other.rate, result.rate, 1e-6)
    assert_array_equal(result.divide(result).rate, ~result.mask)
    assert u.allclose(result.divide(1 + Y).rate, result.rate / (1 + Y))


@pytest.mark.parametrize("name", ["xmm_merged", "xmm_mos1"])
def test_any_correction_for_exposure_is_noticed(data_dir, name):
    image = read_image(data_dir / name / "image.fits")
    exposure = read_image(data_dir / name / "exposure.fits").data.astype(float)
    image.mask = exposure == 0
    smoother = AdaptiveSmoother()
    result = smoother(image, exposure=exposure)
    inverse = np.divide(1, exposure, out=np.zeros_like(exposure), where=exposure > 0)
    smoothed = smoother.apply(exposure, result.scale)  # as csmooth's users do
    for corrected in (
        result.divide(smoothed),
        result.divide(smoothed.data),
        result.divide(exposure.round()),
        result.multiply(inverse),
        SmoothedImage.multiply(inverse, result),
    ):
        assert_array_equal(np.asarray(corrected.rate), corrected.data)
    for other in result.divide(exposure).divide(inverse), result.multiply(inverse > 0):
        assert u.allclose(other.rate, result.rate, 1e-6)


def test_arithmetic_with_other_images(result, image):
    image.mask = Y == 3
    image.uncertainty = StdDevUncertainty(np.ones(SHAPE))
    for sign, difference in [
        (1, result.subtract(image)),
        (-1, SmoothedImage.subtract(image, result)),
    ]:
        assert_array_equal(sign * difference.data, result.data - image.data)
        assert_array_equal(difference.mask, result.mask | (Y == 3))
        assert_same_maps(difference, result, MAPS[2:])
    assert_array_equal(image.subtract(result).data, image.data - result.data)
    assert result.uncertainty is None


def test_arithmetic_masks_what_is_not_finite(result):
    ratio = result.divide(np.where(Y == 5, 0, 2))
    assert_array_equal(ratio.mask, result.mask | (Y == 5))
    assert_array_equal(ratio.data, np.where(Y == 5, 0, result.data / 2))


def test_arithmetic_options(result):
    assert not result.multiply(2, handle_mask=None).mask.any()
    merged = result.add(result, handle_meta=lambda a, b: {"OBJECT": "both"})
    assert merged.header["OBJECT"] == "both"
    assert_array_equal(merged.scale, result.scale)
    assert result.max().data == result.data.max()


def test_as_array(result):
    assert np.asarray(result) is result.data
    assert not np.shares_memory(np.array(result), result.data)
    assert np.asarray(result, np.float32).dtype == np.float32


def test_cutout(result):
    centre = result.wcs.pixel_to_world(50, 25)
    cutout = Cutout2D(result, centre, 22 * u.arcsec)
    assert_array_equal(cutout.data, result.data[20:31, 45:56])
    assert_allclose(cutout.wcs.world_to_pixel(centre), (5, 5))


def test_reproject(result):
    reproject = pytest.importorskip("reproject")
    moved, _ = reproject.reproject_interp(result, result.wcs[5:, 20:], (30, 40))
    assert_allclose(moved, result.data[5:35, 20:60], atol=1e-6)


def test_aperture_photometry_honours_mask_unit_and_wcs(result):
    aperture = CircularAperture((50, 25), 6.5).to_sky(result.wcs)
    half = result.masked(exclude=CirclePixelRegion(PixCoord(50, 25), 2.5))
    table = aperture_photometry(half, aperture, method="center")
    radius = np.hypot(X - 50, Y - 25)
    expected = result.data[(radius > 2.5) & (radius < 6.5)].sum()
    assert table["aperture_sum"][0].to_value(u.count) == pytest.approx(expected)


def test_masked_changes_only_the_mask(result):
    before = result.mask.copy()
    field = CirclePixelRegion(PixCoord(40, 30), 25.5).to_sky(result.wcs)
    other = result.masked(field, CirclePixelRegion(PixCoord(50, 25), 3.5))
    expected = (np.hypot(X - 40, Y - 30) > 25.5) | (np.hypot(X - 50, Y - 25) < 3.5)
    assert_array_equal(other.mask, before | expected)
    assert_same_maps(other, result, set(MAPS) - {"mask"})
    assert not other.rate[other.mask].value.any()
    assert_array_equal(result.mask, before)


def test_contours_surround_what_is_above_the_level(result):
    outline = result.contours(15 * u.count)[0].to_pixel(result.wcs)
    assert_array_equal(outline.contains(PixCoord(X, Y)), result.data >= 15)


def test_a_notebook_gets_a_picture_and_the_summary(result):
    pytest.importorskip("matplotlib")
    bundle = result._repr_mimebundle_()
    assert bundle["text/plain"] == repr(result)
    assert "image/png" in bundle
    assert list(result[3]._repr_mimebundle_()) == ["text/plain"]


def test_the_header_follows_meta(result):
    result.meta["OBJECT"] = "Coma"
    result.meta["observer"] = "Zwicky"
    result.meta["HISTORY"].append("smoothed")
    assert (result.header["OBJECT"], result.header["OBSERVER"]) == ("Coma", "Zwicky")
    assert list(result.header["HISTORY"]) == ["observed", "smoothed"]
    del result.meta["observer"]
    result.meta["OBJECT"] = np.nan
    assert not {"OBJECT", "OBSERVER"} & set(result.header)
    result.header["FILTER"] = "thin"
    assert result[1:].header["FILTER"] == "thin"


def test_editing_history_leaves_the_input_alone():
    data = NDData(np.ones(SHAPE), meta={"HISTORY": ["observed"]})
    AdaptiveSmoother()(data).meta["HISTORY"].append("smoothed")
    assert data.meta == {"HISTORY": ["observed"]}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"exact": True},
        {"kernel": "tophat", "assembly": "sum"},
        {"statistic": "poisson", "two_sided": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("fill", [False, True])
def test_applying_a_result_to_its_input_repeats_it(image, options, fill, tmp_path):
    smoother = AdaptiveSmoother(**options)
    result = smoother(image, exposure=EXPOSURE, exclude=HOLE, fill=fill)
    result.write(tmp_path / "a.fits")
    for source in result, SmoothedImage.read(tmp_path / "a.fits"):
        again = source.apply(image)
        assert_allclose(again.data, result.data, 1e-9)
        assert_same_maps(again, result, ("mask", "scale", "filled", "exposure"))
        assert not again.snr.any()
        assert not again.background.any()
        assert not again.significant.any()


def test_applying_a_real_result_to_its_input(data_dir, tmp_path):
    image, exposure = (
        read_image(data_dir / "xmm_mos1" / f"{name}.fits")
        for name in ("image", "exposure")
    )
    image.mask = exposure.data == 0
    result = AdaptiveSmoother()(image, exposure=exposure)
    result.write(tmp_path / "a.fits")
    again = SmoothedImage.read(tmp_path / "a.fits").apply(image)
    assert_allclose(again.data, result.data, 1e-9)


def test_bands_add_up_to_the_smoothed_sum(result, image):
    soft = np.random.default_rng(2).binomial(image.data, 0.4)
    bands = [result.apply(band).data for band in (soft, image.data - soft)]
    assert min(band[~result.mask].min() for band in bands) > 0
    assert_allclose(sum(bands), result.data, 1e-6)


def test_sparse_bands_nearly_add_up(scenes):
    rng = np.random.default_rng(1)
    bands = [rng.poisson(share * scenes.sparse()) for share in (0.1, 0.3, 0.6)]
    result = AdaptiveSmoother()(sum(bands))
    total = sum(result.apply(band).data for band in bands)
    assert np.median(abs(total - result.data) / np.maximum(result.data, 1e-30)) < 1e-3


def test_apply_takes_the_unit_of_other_and_lends_its_coordinates(result):
    smoothed = result.apply(EXPOSURE)
    assert smoothed.unit == u.s
    assert_allclose(smoothed.data, np.where(result.mask, 0, EXPOSURE.value), 1e-6)
    assert smoothed.wcs.wcs.compare(result.wcs.wcs)
    assert smoothed.header["CRVAL1"] == 150


def test_apply_refuses_another_grid(result, image):
    with pytest.raises(InputError, match="other has shape"):
        result.apply(image[1:])
    with pytest.raises(InputError, match="WCS of other disagrees"):
        result[:-1].apply(image[1:])
    with pytest.raises(InputError, match="no scales"):
        SmoothedImage(image.data).apply(image)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("fill", [False, True])
def test_excluded_counts_leak_nowhere(image, exact, fill, tmp_path):
    (tmp_path / "a.reg").write_text('icrs; circle(150,20,41"); -circle(150,20,9")')
    radius = np.hypot(X - 39, Y - 29)
    left_out = (radius > 20.5) | (radius < 4.5) | (np.hypot(X - 30, Y - 40) < 4.5)
    loud = CCDData(np.where(left_out, 10**9, image.data), unit="ct", wcs=image.wcs)
    a, b = (
        AdaptiveSmoother(exact=exact)(
            data, include=tmp_path / "a.reg", exclude=HOLE, fill=fill
        )
        for data in (image, loud)
    )
    assert_same_maps(a, b)
    assert_array_equal(b.mask | b.filled, left_out)
    assert b.data[~left_out].sum() == pytest.approx(image.data[~left_out].sum(), 1e-9)

"""What the smoother takes, what it refuses, and what it warns of."""

import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import (
    CCDData,
    InverseVariance,
    NDData,
    NDDataRef,
    StdDevUncertainty,
    UnknownUncertainty,
    VarianceUncertainty,
)
from astropy.utils.exceptions import AstropyUserWarning
from astropy.utils.masked import Masked
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, field_of_view, read_image

SHAPE = (48, 60)
COUNTS = np.random.default_rng(0).poisson(3, SHAPE)
COUNTS[20, 30] = 90
COUNTS.flags.writeable = False
BAD = np.random.default_rng(1).random(SHAPE) < 0.05
ONES = np.ones(SHAPE)
smooth = AdaptiveSmoother()


def sky(shift=0.0, sides=(2, 2)):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
    wcs.wcs.crval, wcs.wcs.crpix = (150, -11), (30 + shift, 24)
    wcs.wcs.cdelt = -sides[0] / 3600, sides[1] / 3600
    return wcs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr_min": 4, "snr_max": 4}, "snr_max .* above snr_min"),
        ({"snr_min": 0}, "snr_min must be positive"),
        ({"snr_min": np.nan}, "snr_min must be positive"),
        ({"snr_min": "3"}, "snr_min must be a number"),
        ({"kernel": "box"}, "kernel must be one of 'gaussian', 'tophat'"),
        ({"statistic": "cash"}, "statistic must be one of"),
        ({"assembly": None}, "assembly must be one of"),
        ({"scale_min": 5, "scale_max": 2}, "scale_min .* above scale_max"),
        ({"scale_min": 1 * u.deg, "scale_max": 2 * u.arcmin}, "above scale_max"),
        ({"scale_max": 3 * u.s}, "scale_max must be .* angle"),
        ({"scale_min": -1}, "scale_min must be positive"),
        ({"scale_max": 1e9}, "keep it between"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"exact": "no"}, "exact must be True or False"),
        ({"sigma": 2}, "sigma"),
    ],
    ids=str,
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        AdaptiveSmoother(**options)


def with_variance(variance, **attributes):
    return NDData(COUNTS, uncertainty=VarianceUncertainty(variance), **attributes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": np.ones(9)}, r"2-D image but has shape \(9,\)"),
        ({"data": np.ones((2, 3, 4))}, "2-D image"),
        ({"data": np.ones((0, 4))}, "data is empty"),
        ({"data": "image.fits"}, "read_image"),
        ({"data": ONES + 1j}, "real numbers"),
        ({"data": [[1, 2], [3]]}, "not an array"),
        ({"data": ONES * np.nan}, "no usable pixel"),
        ({"data": ONES * 1e300}, "values beyond"),
        ({"mask": ONES}, "no usable pixel"),
        ({"mask": ONES.T}, r"mask has shape \(60, 48\) but data has \(48, 60\)"),
        ({"exposure": ONES[1:]}, "exposure has shape .* reproject"),
        ({"exposure": 0 * ONES}, "no usable pixel"),
        ({"exposure": ONES - 2 * BAD}, "exposure is negative"),
        ({"fill": "yes"}, "fill must be True or False"),
        ({"data": COUNTS * u.MJy / u.sr}, "not counts.*uncertainty.*exposure"),
        ({"data": COUNTS * u.ct / u.s}, "not counts.*uncertainty.*exposure"),
        ({"data": with_variance(-ONES)}, "uncertainty is negative"),
        ({"data": with_variance(0 * ONES)}, "uncertainty is 0 everywhere"),
        ({"data": with_variance(ONES[1:])}, "uncertainty has shape"),
        ({"data": NDData(ONES, uncertainty=UnknownUncertainty(ONES))}, "wrap it in"),
        ({"data": NDData(ONES, wcs=WCS(naxis=3))}, "3 axes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_inputs_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        smooth(**{"data": COUNTS} | arguments)


def test_statistics_that_do_not_suit_the_data_are_refused():
    with pytest.raises(ValueError, match='statistic="poisson"'):
        AdaptiveSmoother(two_sided=True)(COUNTS)
    with pytest.raises(ValueError, match="has an uncertainty"):
        AdaptiveSmoother(statistic="poisson")(with_variance(ONES))


@pytest.mark.parametrize(
    "data",
    [
        np.ma.array(COUNTS, mask=BAD),
        np.ma.array(COUNTS * u.ct, mask=BAD),
        Masked(COUNTS * u.ct, mask=BAD),
        NDData(COUNTS, mask=BAD.astype("i2")),
        NDData(np.ma.array(COUNTS, mask=BAD)),
        CCDData(COUNTS, mask=BAD, unit="count"),
        np.where(BAD, np.nan, COUNTS),
        np.where(BAD, -np.inf, COUNTS).astype(">f4") * u.photon,
        fits.ImageHDU(np.where(BAD, np.nan, COUNTS)),
        np.where(BAD, np.nan, COUNTS).tolist(),
    ],
    ids=lambda data: type(data).__name__,
)
def test_every_container_keeps_its_mask(data):
    result = smooth(data)
    assert_array_equal(result.mask, BAD)
    assert_array_equal(result.data, smooth(COUNTS, mask=BAD).data)


def test_the_result_inherits_and_the_input_is_untouched():
    header = fits.Header({"OBJECT": "Abell 907"})
    data = CCDData(COUNTS, unit="count", wcs=sky(), meta=header, mask=BAD.copy())
    result = smooth(data, mask=COUNTS == 90)
    assert (result.unit, result.meta["OBJECT"]) == (u.ct, "Abell 907")
    assert result.wcs.pixel_to_world(3, 4) == sky().pixel_to_world(3, 4)
    assert result.uncertainty is None
    assert_array_equal(result.mask, BAD | (COUNTS == 90))
    assert_array_equal(data.mask, BAD)
    assert list(data.meta) == ["OBJECT"]


def test_a_sliced_nddata_keeps_a_fits_wcs():
    result = smooth(NDDataRef(COUNTS, wcs=sky())[5:, 10:])
    assert_allclose(result.wcs.wcs.crpix, (20, 19))


def test_the_smoother_pickles_and_shows_its_options():
    smoother = AdaptiveSmoother(4, kernel="tophat", scale_max=3 * u.arcmin)
    assert pickle.loads(pickle.dumps(smoother)) == smoother
    assert "snr_min=4.0, snr_max=5.0, kernel='tophat'" in repr(smoother)


def test_scales_as_angles():
    smoother = AdaptiveSmoother(scale_min=3 * u.arcsec, scale_max=0.2 * u.arcmin)
    result = smoother(NDData(COUNTS, wcs=sky()))
    assert_allclose([result.scale.min(), result.scale.max()], [1.5, 6], rtol=1e-6)
    assert_allclose(result.angular_scale.max().to_value(u.arcsec), 12, rtol=1e-6)
    with pytest.raises(ValueError, match=r"scale_min is an angle.*no celestial WCS"):
        smoother(COUNTS)


@pytest.mark.parametrize("name", ["exposure", "mask", "background"])
def test_a_companion_on_another_grid_is_moved_or_refused(name):
    data, values = NDData(COUNTS, wcs=sky()), 0 * ONES if name == "mask" else ONES
    assert not smooth(data, **{name: NDData(values, wcs=sky(0.4))}).mask.any()
    with pytest.raises(ValueError, match=f"WCS of {name} disagrees .* covers none"):
        smooth(data, **{name: NDData(values, wcs=sky(900))})
    wider = NDData(np.pad(values, 3, mode="edge"), wcs=sky(0.4))
    wider.wcs.wcs.crpix += 3
    with pytest.warns(UserWarning, match=f"{name} is on another grid"):
        assert not smooth(data, **{name: wider}).mask.any()


@pytest.mark.parametrize(
    "uncertainty",
    [
        StdDevUncertainty(np.where(BAD, np.inf, 2)),
        StdDevUncertainty(np.where(BAD, np.nan, 2000), unit="mJy"),
        VarianceUncertainty(np.where(BAD, np.inf, 4e6), unit="mJy2"),
        InverseVariance(np.where(BAD, 0, 0.25)),
    ],
    ids=lambda uncertainty: f"{uncertainty.uncertainty_type} {uncertainty.unit}",
)
def test_every_kind_of_uncertainty_means_the_same(uncertainty):
    result = smooth(NDData(COUNTS, unit="Jy", uncertainty=uncertainty))
    expected = smooth(with_variance(4 * ONES), mask=BAD)
    assert_array_equal(result.mask, BAD)
    assert_allclose(result.data, expected.data, rtol=1e-9)


NOISE = np.random.default_rng(2).normal(size=SHAPE)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (COUNTS * u.adu, "adu"),
        (1e-9 * (3 + NOISE), "values are about"),
        (np.where(COUNTS == 90, 0.01, 1e-5), "values are about"),
        (NOISE, "much of it is negative"),
        (200 + 5 * NOISE, "not whole numbers"),
        (COUNTS / 37.0, "not whole numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_counts_gets_a_warning_that_points_here(data, message):
    with pytest.warns(
        AstropyUserWarning, match=f"{message}.*pass an uncertainty"
    ) as said:
        smooth(data)
    assert said[0].filename == __file__


@pytest.mark.parametrize(("sigma", "ratio"), [(30, r"[89]\d\d"), (0.01, r"0\.000")])
def test_a_weight_given_as_a_variance_gets_a_warning(sigma, ratio):
    weight = ONES / sigma**2
    assert not smooth(NDData(sigma * NOISE, InverseVariance(weight))).mask.any()
    with pytest.warns(AstropyUserWarning, match=f"is {ratio}.* times its stated"):
        smooth(NDData(sigma * NOISE, VarianceUncertainty(weight)))


def test_a_smooth_model_may_have_any_uncertainty():
    y, x = np.indices(SHAPE)
    model = np.exp(-((x - 30) ** 2 + (y - 20) ** 2) / 500)
    for sigma in (1e-9, 1e3):
        result = smooth(NDData(model, StdDevUncertainty(sigma * ONES)))
        assert_allclose(result.data.sum(), model.sum())


def test_other_warnings():
    with pytest.warns(AstropyUserWarning, match="not square"):
        smooth(NDData(COUNTS, wcs=sky(sides=(2, 3))))
    with pytest.warns(AstropyUserWarning, match='statistic="poisson"'):
        AdaptiveSmoother(statistic="detection")(COUNTS)
    with pytest.warns(AstropyUserWarning, match=f"^{COUNTS[BAD].sum()} counts lie on"):
        smooth(COUNTS, exposure=1 - BAD)


def test_rosat_sources_that_the_exposure_cuts_out_are_left_out(data_dir):
    image = read_image(data_dir / "rosat/image.fits.gz")
    exposure = read_image(data_dir / "rosat/exposure.fits.gz")
    result = smooth(image, exposure=exposure)
    assert_allclose(result.data.sum(), image.data.sum() - 1458, rtol=1e-9)
    with pytest.warns(AstropyUserWarning, match="counts lie on pixels of zero"):
        smooth(image, exposure=exposure.data.T)


def test_an_empty_margin_is_named_and_the_outline_cures_the_rim():
    y, x = np.indices((200, 200))
    radius = np.hypot(x - 100, y - 100)
    counts = np.random.default_rng(3).poisson(2.0 * (radius < 80))
    rim = (radius > 72) & (radius < 78)
    with pytest.warns(AstropyUserWarning, match=r"field_of_view.*--auto-fov"):
        assert smooth(counts).significant[rim].mean() > 0.5
    result = smooth(counts, exposure=field_of_view(counts))
    assert result.significant[rim].mean() < 0.02
    assert_allclose(result.data[rim], 2, rtol=0.1)


def test_any_scale_map_can_be_applied_to_anything():
    scale = np.where(BAD, np.nan, np.linspace(0, 6, COUNTS.size).reshape(SHAPE))
    result = smooth.apply(NOISE * u.MJy / u.sr, scale)
    assert_array_equal(result.mask, BAD | (scale == 0))
    assert_allclose(result.data.sum(), NOISE[~result.mask].sum(), rtol=1e-9)
    assert_allclose(result.scale[~result.mask], scale[~result.mask], rtol=0.011)
    assert result.unit == u.MJy / u.sr
    assert not result.snr.any()
    assert not result.significant.any()


def test_a_scale_map_may_be_in_angles_but_not_negative():
    data = NDData(COUNTS, wcs=sky())
    assert_allclose(smooth.apply(data, 4 * ONES * u.arcsec).scale, 2, rtol=1e-6)
    with pytest.raises(ValueError, match="scale has negative values"):
        smooth.apply(data, -ONES)


def test_progress_is_silent_without_a_terminal(capsys):
    result = AdaptiveSmoother(progress=True)(COUNTS)
    assert_array_equal(result.data, smooth(COUNTS).data)
    assert capsys.readouterr() == ("", "")

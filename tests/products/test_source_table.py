"""A result's table of sources, and its image without them."""

import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from truths import scenes, stars

from asmooth_astro import AdaptiveSmoother, SmoothedImage, smooth_mosaic
from asmooth_astro.diagnostics import error_map

X, Y = scenes._grid(256)
TRUTH = stars.starfield()
COUNTS = np.random.default_rng(1).poisson(TRUTH)
SKY = WCS({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN", "CDELT1": -1e-3, "CDELT2": 1e-3})


@pytest.fixture(scope="module")
def result():
    return AdaptiveSmoother()(CCDData(COUNTS, unit="ct", wcs=SKY))


def test_the_table_has_the_true_stars(result):
    table = result.sources
    assert table.colnames == ["x", "y", "sky", "fwhm", "flux", "significance", "fitted"]
    assert len(table) == 18
    assert np.all(np.diff(table["significance"]) <= 0)
    i, j = np.round([(table["x"] - 25) / 41, (table["y"] - 45) / 83]).astype(int)
    flux = np.array([30, 100, 300, 1000, 3000, 30000])[i]
    width = np.array([0.8, 1.5, 3])[j]
    error = 4 / np.sqrt(flux)
    assert np.all(
        np.hypot(table["x"] - 25 - 41 * i, table["y"] - 45 - 83 * j) < width * error
    )
    assert np.all(abs(table["flux"].to_value(u.ct) / flux - 1) < error)
    assert np.all(abs(table["fwhm"] / (2.355 * width) - 1) < error)
    assert (
        table["sky"].separation(SKY.pixel_to_world(table["x"], table["y"])).max()
        < 1 * u.mas
    )


def test_an_empty_sky_has_an_empty_table():
    table = AdaptiveSmoother()(
        CCDData(np.ones((40, 40), int), unit="ct", wcs=SKY)
    ).sources
    assert len(table) == 0
    assert "sky" in table.colnames


def test_a_weight_is_no_part_of_a_flux_or_of_the_sky():
    weight = 100 + 3 * X
    frame = 5 + TRUTH + np.random.default_rng(1).normal(0, 10 / np.sqrt(weight))
    result = AdaptiveSmoother()(frame, weight=weight)
    assert_allclose(result.sources["flux"][:3], 30000, rtol=0.01)
    assert abs(result.without_sources().data - 5.1).max() < 0.5


def test_the_image_without_sources_is_the_sky(result):
    diffuse = result.without_sources()
    assert 0.07 < diffuse.data.min() < diffuse.data.max() < 0.2
    assert_array_equal(diffuse.data[:10], result.data[:10])
    assert (diffuse.unit, diffuse.raw) == (u.ct, None)
    assert_array_equal(diffuse.without_sources().data, diffuse.data)
    diffuse.mask[:] = diffuse.scale[:] = 1
    assert not result.mask.any()
    assert result.scale.max() > 1


def test_both_survive_a_cut_a_file_and_a_pickle(result, tmp_path):
    result.write(tmp_path / "a.fits")
    diffuse = result.without_sources().data
    for one in (
        SmoothedImage.read(tmp_path / "a.fits"),
        pickle.loads(pickle.dumps(result)),
    ):
        assert_array_equal(one.without_sources().data, diffuse)
        assert_array_equal(one.sources["flux"], result.sources["flux"])
        assert_allclose(one.apply(COUNTS).data, result.data, rtol=1e-9)
    cut = result[44:100, 150:]  # through the brightest stars
    assert_array_equal(cut.without_sources().data, diffuse[44:100, 150:])
    assert_allclose(cut.sources["x"][:3], [80, 39, 0], atol=2.5)
    assert len(result.masked(mask=X > 210).sources) == 15


@pytest.mark.parametrize("fill", [False, True])
def test_bands_and_their_diffuse_parts_add_up(fill):
    exposure, random = scenes.detector(256), np.random.default_rng(2)
    soft, hard = random.poisson([TRUTH * exposure, (1 + TRUTH / 3) * exposure])
    given = {"exposure": exposure, "mask": X == 192, "fill": fill, "subtract": 0}
    both = AdaptiveSmoother()(soft + hard, **given)
    parts = [both.apply(band, subtract=0) for band in (soft, hard)]
    assert parts[0].data[~both.filled].sum() == pytest.approx(
        soft[X != 192].sum(), rel=1e-9
    )
    assert_allclose(parts[0].data + parts[1].data, both.data, atol=1e-8)
    diffuse = sum(part.without_sources().data for part in parts)
    assert_allclose(diffuse, both.without_sources().data, atol=1e-5)
    flat = both.apply(3 * exposure**2, exposure=exposure**2)
    assert_allclose(flat.rate[~flat.mask], 3)


def test_a_star_crosses_a_bad_column_but_stays_out_of_a_wide_hole():
    hole, column = np.hypot(X - 243, Y - 211) < 7, X == 190
    result = AdaptiveSmoother()(COUNTS, mask=hole | column, fill=True)
    assert_allclose(result.data[[128, 211], 190], TRUTH[[128, 211], 190], rtol=0.3)
    assert result.data[np.hypot(X - 243, Y - 211) < 5].max() < 0.15
    assert result.without_sources().data.max() < 0.2


@pytest.mark.parametrize(
    "make", [lambda r: r.divide(2), lambda r: AdaptiveSmoother().apply(COUNTS, r.scale)]
)
def test_a_result_that_has_neither_says_the_way_out(result, make):
    with pytest.raises(ValueError, match=r"raw image.*before any arithmetic"):
        _ = make(result).sources
    with pytest.raises(ValueError, match=r"no source layer.*default assembly"):
        make(result).without_sources()


def test_a_star_on_the_seam_of_a_mosaic_is_whole(tmp_path):
    places = (128, 128), (127.4, 40), (200, 131)
    truth = 0.5 + sum(scenes._point(X, Y, *at, 1.5, 3000) for at in places)
    counts, smoother = (
        np.random.default_rng(1).poisson(truth),
        AdaptiveSmoother(scale_max=6),
    )
    fits.writeto(tmp_path / "in.fits", counts.astype("i2"))
    smooth_mosaic(smoother, tmp_path / "in.fits", tmp_path / "out.fits", tile=128)
    tiled, whole = SmoothedImage.read(tmp_path / "out.fits"), smoother(counts)
    assert_allclose(tiled.data, whole.data, rtol=0.04)
    assert_allclose(
        tiled.without_sources().data, whole.without_sources().data, rtol=0.04
    )
    assert tiled.sources["fitted"].tolist() == [True] * 3


@pytest.mark.slow
@pytest.mark.parametrize("z", [8, 12, 50])
def test_the_error_on_faint_sources_is_their_scatter(z):
    truth, near = (one[:192, :192] for one in stars.equal_stars(z, 1.2, 0.5))
    random, smoother = np.random.default_rng(1), AdaptiveSmoother()
    results = [smoother(random.poisson(truth)) for _ in range(40)]
    scatter, cores = (
        np.std([one.data for one in results], axis=0),
        truth > 0.5 * truth.max(),
    )
    errors = np.array([error_map(one, draws=16) for one in results[:3]])
    for where in cores, near & ~cores:
        assert 0.75 < np.median((errors / scatter)[:, where]) < 1.25

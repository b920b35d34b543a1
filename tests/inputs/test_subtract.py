import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData
from numpy.testing import assert_allclose, assert_array_equal
from photutils.background import Background2D, MeanBackground

from asmooth_astro import AdaptiveSmoother, SmoothedImage, diagnostics, read_image
from asmooth_astro._errors import InputError

SHAPE = 96, 100
Y, X = np.indices(SHAPE)
EXPOSURE = (1 - 0.008 * X) * (Y != 30)
PARTICLES = np.where(X > 50, 8.0, 2.0) * (EXPOSURE > 0)
COUNTS = np.random.default_rng(1).poisson(3 * EXPOSURE + PARTICLES)
SMOOTHER = AdaptiveSmoother()


def smooth(subtract=PARTICLES, data=COUNTS, **more):
    return SMOOTHER(data, exposure=EXPOSURE, subtract=subtract, **more)


@pytest.fixture(scope="module")
def net():
    return smooth()


def test_a_flat_sky_under_particles_is_flat(net):
    seen = ~net.mask
    assert net.significant.mean() < 0.005 < 0.05 < smooth(None).significant.mean()
    assert np.median(abs(net.rate[seen] / 3 - 1)) < 0.05
    assert np.median(net.background[seen] / EXPOSURE[seen]) == pytest.approx(3, 0.1)
    for total in net.data.sum(), net.steps["counts"].sum():
        assert total == pytest.approx((COUNTS - PARTICLES).sum())


@pytest.mark.parametrize(
    "form",
    [
        PARTICLES * u.ct / u.pix,
        CCDData(PARTICLES.astype(">f4"), unit=""),
        np.where(EXPOSURE > 0, PARTICLES, np.nan),
        [PARTICLES / 4, 3 * PARTICLES / 4],
    ],
    ids=range(4),
)
def test_forms_of_a_map(net, form):
    assert_allclose(smooth(form, COUNTS * u.ct).data, net.data, 1e-9)


def test_a_number_is_not_multiplied_by_the_exposure():
    assert_array_equal(smooth(2).data, smooth(np.full(SHAPE, 2)).data)


def test_units_are_converted():
    result = smooth(1000 * PARTICLES * u.mJy, COUNTS * u.Jy, uncertainty=3)
    assert result.data.sum() == pytest.approx((COUNTS - PARTICLES).sum())


def test_a_background2d_and_what_it_does_not_cover():
    options = {"sigma_clip": None, "filter_size": 1, "bkg_estimator": MeanBackground()}
    model = Background2D(1.0 * COUNTS, 20, coverage_mask=X < 20, **options)
    result = SMOOTHER(COUNTS, subtract=model)
    assert_array_equal(result.mask, X < 20)
    assert result.data.sum() == pytest.approx(
        (COUNTS - model.background)[X >= 20].sum()
    )
    assert np.isfinite(
        diagnostics.held_out_score(SMOOTHER, COUNTS, subtract=model)["deviance"]
    ).all()


@pytest.mark.parametrize(
    "wrong",
    [
        -1,
        np.nan,
        True,
        "a.fits",
        PARTICLES[1:],
        PARTICLES * u.ct / u.s,
        np.ma.array(PARTICLES, mask=X == 3),
    ],
    ids=range(7),
)
def test_bad_maps_are_refused_by_name(wrong):
    with pytest.raises((InputError, TypeError), match=r"^subtract"):
        smooth(wrong)


def test_a_map_that_holds_more_than_the_image():
    with pytest.warns(UserWarning, match="subtract holds more than the image"):
        assert smooth(2 * PARTICLES).data.min() < 0
    smooth(1.001 * COUNTS[EXPOSURE > 0].mean())  # as it can by chance


@pytest.mark.parametrize("sky", [0, 400])
def test_a_model_that_is_a_little_above_an_optical_sky(sky):
    frame = np.random.default_rng(1).normal(sky, 3, (300, 300))
    SMOOTHER(frame, uncertainty=3, subtract=1.003 * frame.mean() + 0.04)
    with pytest.warns(UserWarning, match="subtract holds more than the image"):
        SMOOTHER(frame, uncertainty=3, subtract=1.1 * sky + 1)


def test_the_result_keeps_its_own_copy():
    level = np.full(SHAPE, 2.0)
    result = SMOOTHER(COUNTS, subtract=level)
    level[:] = 0
    assert np.all(result._inputs.subtract == 2)


def test_applying_subtracts_nothing(net):
    gross = net.apply(COUNTS)
    assert gross.data.sum() == pytest.approx(COUNTS.sum())
    assert gross._inputs.subtract is None
    assert_allclose(gross.data - net.apply(PARTICLES).data, net.data, atol=1e-4)


def test_holes_are_filled_with_the_net_sky():
    result = smooth(mask=np.hypot(X - 50, Y - 60) < 6, fill=True)
    assert result.filled[60, 50]
    assert_allclose(result.rate[result.filled], 3, 0.2)


def test_the_residual_is_noise_however_the_result_was_kept(net, tmp_path):
    net.write(tmp_path / "a.fits")
    other = np.random.default_rng(2).poisson(3 * EXPOSURE + PARTICLES)
    for result, raw in [
        (SmoothedImage.read(tmp_path / "a.fits"), COUNTS),
        (pickle.loads(pickle.dumps(net)), COUNTS),
        (net[20:, 30:], COUNTS[20:, 30:]),
        (net.add(smooth(data=other)), COUNTS + other),
    ]:
        (row,) = diagnostics.residual_statistics(result, raw, bins=1)
        assert abs(row["residual"]) < 3 * row["residual_error"]
        assert row["variance_ratio"] == pytest.approx(1, abs=0.06)
        assert abs(diagnostics.autocorrelation(result, raw)["correlation"][1]) < 0.03


def test_the_held_out_score_is_that_of_the_truth():
    def oracle(data, exposure, subtract):
        assert_allclose(subtract, 0.8 * PARTICLES)
        return 0.8 * 3 * exposure

    ours, best = (
        diagnostics.held_out_score(one, COUNTS, exposure=EXPOSURE, subtract=PARTICLES)
        for one in (SMOOTHER, oracle)
    )
    assert_allclose(ours["deviance"], best["deviance"][0], 0.005)


def test_the_rosat_cluster_net_of_its_particles(data_dir):
    image, particles, exposure = (
        read_image(data_dir / "rosat" / f"{name}.fits.gz")
        for name in ("image", "background", "exposure")
    )
    net = AdaptiveSmoother()(image, subtract=particles, exposure=exposure.data * u.s)
    seen = ~net.mask
    expected = (image.data - particles.data.astype(float))[seen].sum()
    assert net.data.sum() == pytest.approx(expected)
    assert net.significant[seen].mean() < 0.3
    area = net.wcs.proj_plane_pixel_area()
    assert u.allclose(net.surface_brightness, net.rate / area, 0.005)

"""A polished result keeps its input, so that it can smooth other images alike."""

import copy
import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDData, VarianceUncertainty
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, SmoothedImage
from asmooth_astro._errors import InputError

Y, X = np.indices((60, 70))
SKY = 3 + 40 * np.exp(-((X - 40) ** 2 + (Y - 25) ** 2) / 90)
EXPOSURE = np.where(X == 10, 0, 1 + X / 70)
PARTICLES = 0.5 + Y / 60
COUNTS = np.random.default_rng(1).poisson(SKY * (1 + X / 70) + PARTICLES)
EXPOSED = COUNTS * (EXPOSURE > 0)
OTHER = np.random.default_rng(2).poisson(SKY[::-1] + 2)
SMOOTH = AdaptiveSmoother(assembly="polished")
CALLS = {
    "counts": (COUNTS, {}),
    "net": (EXPOSED, {"exposure": EXPOSURE * u.s, "subtract": PARTICLES, "fill": True}),
    "one sigma": (COUNTS / 7, {"uncertainty": 0.4}),
    "sky": (COUNTS / 7, {"uncertainty": "sky", "mask": X == 30}),
    "own uncertainty": (NDData(COUNTS, uncertainty=VarianceUncertainty(SKY)), {}),
}


@pytest.fixture(params=CALLS, scope="module")
def case(request):
    data, arguments = CALLS[request.param]
    return SMOOTH(data, **arguments), arguments.get("subtract")


@pytest.fixture
def copies(tmp_path):
    def make(result):
        result.write(tmp_path / "result.fits", overwrite=True)
        stored = SmoothedImage.read(tmp_path / "result.fits")
        return result, stored, pickle.loads(pickle.dumps(result)), copy.deepcopy(result)

    return make


def test_applying_a_result_to_its_raw_image_repeats_it(case, copies):
    result, subtract = case
    for one in copies(result):
        assert_array_equal(one.raw, result.raw)
        again = one.apply(one.raw, subtract=subtract)
        assert_allclose(again.data, result.data, rtol=1e-7, atol=1e-9)


def test_a_derived_result_has_no_raw_image_but_the_same_weights(case, copies):
    result, _ = case
    own = {"exposure": 2 - Y / 60}
    expected = result.apply(OTHER, **own).data
    applied = result.apply(OTHER[::-1], exposure=1 + Y, subtract=0.25)
    for derived in applied, result.multiply(3), result.add(applied):
        for one in copies(derived):
            assert one.raw is None
            assert_allclose(one.apply(OTHER, **own).data, expected, rtol=1e-7)


def test_a_flat_sky_under_another_exposure_stays_flat():
    result, exposure = SMOOTH(EXPOSED, exposure=EXPOSURE), 2 - Y / 60
    flat = result.apply(5 * exposure, exposure=exposure)
    assert_allclose(flat.rate[~flat.mask], 5, rtol=1e-9)
    assert_array_equal(flat.mask, result.mask)


def test_the_raw_image_is_the_results_own():
    counts = COUNTS.astype(float)
    result = SMOOTH(counts)
    counts[:] = 0
    assert_array_equal(result.raw, COUNTS)
    with pytest.raises(ValueError, match="read-only"):
        result.raw[0, 0] = 1
    assert_array_equal(SMOOTH(COUNTS, mask=X < 5).raw, COUNTS * (X >= 5))


def test_a_cut_out_has_its_part_of_the_raw_image(case, copies):
    result, _ = case
    for cut in copies(result[10:50, 20:60]):
        assert_array_equal(cut.raw, result.raw[10:50, 20:60])
        applied = cut.apply(OTHER[10:50, 20:60])
        measured = cut.scale > 0
        assert applied.data[measured].sum() == pytest.approx(
            OTHER[10:50, 20:60][measured].sum(), rel=1e-9
        )


def test_only_a_polished_result_has_a_raw_image():
    plain = AdaptiveSmoother(assembly="multiscale")(COUNTS)
    given = SMOOTH.apply(COUNTS, plain.scale)
    assert plain.raw is None
    assert given.raw is None
    assert given.header["ASMASSEM"] == "multiscale"
    assert_allclose(given.data, plain.data, rtol=1e-9)


def test_a_polished_file_without_its_input_is_refused(tmp_path):
    SMOOTH(COUNTS).write(path := tmp_path / "result.fits")
    with fits.open(path, mode="update") as hdus:
        del hdus["RAW"]
    with pytest.raises(InputError, match="no RAW image"):
        SmoothedImage.read(path)

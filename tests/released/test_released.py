"""What earlier releases wrote still opens, and their assemblies give the same images.

This folder has the samples of format 1, and ``format2`` those of format 2. The
``make.py`` of each tells how they were made.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, AnnulusBackground, SmoothedImage, read_image
from asmooth_astro.diagnostics import error_map

HERE = Path(__file__).parent


def arrays(name):
    with np.load(HERE / f"{name}.npz") as stored:
        return dict(stored)


IMAGES, MULTISCALE = arrays("images"), arrays("format2/images")
RESULTS = arrays("results") | arrays("format2/results")


def unpickled(name):
    return pickle.loads((HERE / f"{name}.pickle").read_bytes())


def assert_whole(result, case):
    for name in "data", "mask", "scale", "snr", "background", "significant", "filled":
        assert_array_equal(getattr(result, name), RESULTS[f"{case}_{name}"], name)
    for name in "exposure", "rate":
        values = np.asarray(getattr(result, name))
        assert_allclose(values, RESULTS[f"{case}_{name}"], rtol=1e-6, err_msg=name)
    steps = RESULTS[f"{case}_steps"]
    for name in steps.dtype.names:
        assert_array_equal(np.asarray(result.steps[name]), steps[name], name)
    assert result.unit == (u.count / u.s if case == "divided" else u.count)
    assert (result.exposure.unit, result.rate.unit) == (u.s, u.count / u.s)
    assert result.meta["OBJECT"] == result.header["OBJECT"] == "Clump"
    if f"{case}_error" in RESULTS:
        assert_array_equal(result.uncertainty.array, RESULTS[f"{case}_error"])
    assert_allclose(result.wcs.pixel_to_world_values(9, 9), (150, 2))
    assert_allclose(result.angular_scale.to_value(u.arcsec), 4 * result.scale, 1e-5)


@pytest.fixture(
    params=[
        "exposed.fits.gz",
        "filled.fits.gz",
        "divided.fits.gz",
        "filled.pickle",
        "divided.pickle",
        "format2/net.fits.gz",
        "format2/noisy.fits.gz",
        "format2/net.pickle",
        "format2/noisy.pickle",
    ]
)
def sample(request):
    """A result of a release, and the name of its case."""
    name, _, kind = request.param.partition(".")
    case = Path(name).name
    if kind == "pickle":
        return unpickled(name), case
    return SmoothedImage.read(HERE / request.param), case


def test_a_result_opens_whole(sample):
    assert_whole(*sample)


def test_a_result_can_be_saved_again(sample, tmp_path):
    result, case = sample
    result.write(tmp_path / "again.fits")
    assert_whole(SmoothedImage.read(tmp_path / "again.fits"), case)
    assert_whole(pickle.loads(pickle.dumps(result)), case)


def test_a_result_can_be_cut(sample):
    result, case = sample
    rate = np.asarray(result[3:9, 5:].rate)
    assert_allclose(rate, RESULTS[f"{case}_rate"][3:9, 5:], rtol=1e-6)


def test_a_result_applies_its_scales_as_it_did(sample):
    result, case = sample
    expected = RESULTS["filled_data" if case == "filled" else "exposed_data"]
    expected = RESULTS.get(f"{case}_applied", expected)
    again = result.apply(read_image(HERE / "counts.fits"))
    measured = ~result.mask & ~result.filled
    assert_allclose(again.data[measured], expected[measured], rtol=1e-6)


def test_a_pickled_smoother_and_ring_give_the_same_image():
    smoother, ring = unpickled("smoother"), unpickled("ring")
    assert smoother == AdaptiveSmoother(2.5, exact=True, assembly="pedestal")
    assert ring == AnnulusBackground(inner=3.5, outer=5)
    result = smoother(
        read_image(HERE / "counts.fits"),
        exposure=RESULTS["exposed_exposure"],
        background=ring,
    )
    assert_allclose(result.data, RESULTS["exposed_data"], rtol=1e-6)


def test_a_pickled_unknown_unit_and_error():
    assert str(unpickled("odd_unit").unit) == "blips"
    with pytest.raises(ValueError, match="snr_min"):
        raise unpickled("error")


def smoothed(assembly, case, exact):
    kernel = "tophat" if case == "tophat" else "gaussian"
    smoother = AdaptiveSmoother(assembly=assembly, kernel=kernel, exact=exact)
    exposure = IMAGES["exposure"] if case == "exposed" else None
    return smoother(IMAGES["counts"], exposure=exposure)


@pytest.mark.parametrize("case", ["plain", "exposed", "tophat"])
@pytest.mark.parametrize("assembly", ["pedestal", "sum"])
def test_the_exact_path_gives_the_released_image(assembly, case):
    result = smoothed(assembly, case, exact=True)
    assert_array_equal(result.significant, IMAGES[f"significant_{case}"])
    assert_allclose(result.data, IMAGES[f"{assembly}_{case}"], rtol=1e-6)


@pytest.mark.parametrize("case", ["plain", "exposed"])
@pytest.mark.parametrize("assembly", ["pedestal", "sum"])
def test_the_default_path_is_within_the_manuals_tolerance(assembly, case):
    result, expected = (
        smoothed(assembly, case, exact=False),
        IMAGES[f"{assembly}_{case}"],
    )
    difference = np.abs(result.data - expected) / np.maximum(expected, 1e-30)
    assert np.median(difference[~result.mask]) <= 0.01
    assert np.median(difference[IMAGES[f"significant_{case}"]]) <= 0.03


@pytest.mark.parametrize("case", ["net", "noisy"])
def test_format_2_keeps_what_was_subtracted_and_the_noise_of_the_input(case, tmp_path):
    stored = SmoothedImage.read(HERE / f"format2/{case}.fits.gz")
    for result in stored, unpickled(f"format2/{case}"):
        result.write(tmp_path / "again.fits", overwrite=True)
        name, given = (
            ("SUBTRACT", "particles") if case == "net" else ("RAWSIGMA", "sigma")
        )
        kept = fits.getdata(tmp_path / "again.fits", name)
        assert_allclose(kept[~result.mask], RESULTS[given][~result.mask])
        error = error_map(result, read_image(HERE / "counts.fits"), draws=8)
        assert_allclose(error.value, RESULTS[f"{case}_error"], rtol=1e-6)


def test_a_smoother_pickled_with_the_multiscale_default_keeps_it():
    expected = AdaptiveSmoother(2.5, exact=True, assembly="multiscale")
    assert unpickled("format2/smoother") == expected


@pytest.mark.parametrize("case", ["plain", "exposed", "tophat", "net", "given"])
def test_the_multiscale_assembly_gives_the_released_image(case):
    exposed = {"exposure": IMAGES["exposure"]}
    cases = {"exposed": exposed, "net": exposed | {"subtract": 0.5}}
    arguments = (cases | {"given": {"background": 2}}).get(case, {})
    kernel = "tophat" if case == "tophat" else "gaussian"
    smoother = AdaptiveSmoother(assembly="multiscale", kernel=kernel, exact=True)
    result = smoother(IMAGES["counts"], **arguments)
    assert_allclose(result.data, MULTISCALE[case], rtol=1e-6)


def test_the_default_smoother_applies_a_bare_scale_map_as_it_did():
    smoother, counts = AdaptiveSmoother(exact=True), IMAGES["counts"]
    result = smoother.apply(counts[::-1], smoother(counts).scale)
    assert_allclose(result.data, MULTISCALE["applied"], rtol=1e-6)
    assert result.header["ASMASSEM"] == "multiscale"

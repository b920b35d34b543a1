import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData
from plotting.helpers import SHAPE, noisy, sky_wcs, smoother, source

from asmooth_astro.plotting._quantity import as_layer

EXPOSURE = np.linspace(1e3, 2e3, SHAPE[1]) * np.ones(SHAPE)


@pytest.mark.parametrize(
    ("unit", "exposure_unit", "quantity", "label"),
    [
        ("ct", u.s, "counts", "Counts per pixel"),
        ("ct", u.s, None, "Rate (counts s⁻¹ per pixel)"),
        ("ct", u.ks, "surface_brightness", "Surface brightness (counts ks⁻¹ arcsec⁻²)"),
        ("ct", 1, "rate", "Counts per pixel / exposure"),
        ("", 1, "counts", "Pixel value"),
        ("", 1, "rate", "Pixel value / exposure"),
        ("", 1, "surface_brightness", "Surface brightness (arcsec⁻² / exposure)"),
    ],
)
def test_a_label_names_only_stated_units(raw, unit, exposure_unit, quantity, label):
    image = CCDData(raw.data, unit=unit, wcs=raw.wcs)
    result = smoother.apply(image, 1.0, EXPOSURE * exposure_unit)
    layer = as_layer(result, "result", quantity)
    assert " ".join(layer.label()).strip() == label
    divisor = {"counts": 1, "surface_brightness": 4 * EXPOSURE}.get(quantity, EXPOSURE)
    np.testing.assert_allclose(layer.image.values, result.data / divisor, 1e-5)


@pytest.mark.filterwarnings("ignore:the counts of the faint sky")
def test_a_divided_result_is_not_divided_again(raw):
    result = smoother(raw, exposure=EXPOSURE * u.s)
    divided = result.divide(EXPOSURE / EXPOSURE.max())
    layer = as_layer(divided, "result")
    np.testing.assert_allclose(layer.image.values, result.rate.value, 1e-6)
    assert layer.unit_text == "counts s⁻¹ per pixel"
    with pytest.raises(ValueError, match="no longer holds counts"):
        as_layer(divided, "result", "counts")


def test_a_faint_rim_is_blank_or_at_least_sets_no_colour():
    exposure = np.ones(SHAPE)
    exposure[:, :4], exposure[:, 4:8] = 0.002, 0.02
    counts = noisy(exposure * (1 + source()))
    counts[::5, :8] = 30
    result = smoother.apply(CCDData(counts, unit="ct", wcs=sky_wcs()), 1.0, exposure)
    layer = as_layer(result, "result")
    np.testing.assert_array_equal(layer.image.mask, exposure < 0.01)
    assert result.rate.value[:, 4:8].max() > 200 > layer.stretch().high
    assert not as_layer(result, "result", min_exposure=0).image.mask.any()
    assert not as_layer(result, "result", "counts").image.mask.any()
    with pytest.raises(ValueError, match="share from 0 to 1"):
        as_layer(result, "result", min_exposure=5)


@pytest.mark.parametrize(
    "exposures", [(None, None), (EXPOSURE, EXPOSURE), (EXPOSURE, 2 * EXPOSURE), (1, 2)]
)
def test_a_ratio_of_results_is_called_so_and_is_that_of_the_rates(raw, exposures):
    first, second = (smoother.apply(raw, 2.0, exposure) for exposure in exposures)
    layer = as_layer(first.divide(second), "result")
    assert layer.label() == ("Ratio", "")
    expected = 1 if exposures[0] is exposures[1] else 2
    np.testing.assert_allclose(layer.picture().shown, expected)

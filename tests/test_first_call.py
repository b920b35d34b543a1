"""What users of astropy type first."""

import pickle

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, NDData
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from photutils.background import Background2D
from regions import CirclePixelRegion, PixCoord

from asmooth_astro import AdaptiveSmoother, SmoothedImage

SMOOTHER = AdaptiveSmoother()
FRAME = np.random.default_rng(0).normal(300, 4, (64, 96))
COUNTS = np.random.default_rng(1).poisson(30, (32, 48))


@pytest.mark.parametrize("role", ["background", "subtract"])
@pytest.mark.parametrize("unit", ["adu", "MJy/sr"])
def test_a_background2d_gives_the_noise_of_what_is_not_counts(unit, role, tmp_path):
    frame = CCDData(FRAME, unit=unit)
    sky = {role: Background2D(frame, 32)}
    SMOOTHER(frame, **sky).write(tmp_path / "a.fits")
    result = SmoothedImage.read(tmp_path / "a.fits")
    stated = SMOOTHER(frame, **sky, uncertainty=sky[role].background_rms)
    np.testing.assert_array_equal(result.snr, stated.snr)
    assert result.header["ASMNOISE"] == "background_rms"
    assert "ASMNOISE" not in stated.header


def test_counts_and_single_photons_never_take_a_background2ds_noise():
    counts = CCDData(COUNTS.astype(float), unit="ct")
    sky = Background2D(counts, 16, sigma_clip=None)
    assert "ASMNOISE" not in SMOOTHER(counts, background=sky).header
    flux = CCDData(np.random.default_rng(2).poisson(0.5, (64, 64)) / 7, unit="ct/s")
    with pytest.raises(ValueError, match="pass the counts"):
        SMOOTHER(flux, background=Background2D(flux, 32))


def test_a_misplaced_argument_is_told_where_it_goes():
    with pytest.raises(TypeError, match=r"Smoother\(\)\(image, uncertainty=\.\.\.\)"):
        AdaptiveSmoother(uncertainty="sky")
    for images in [COUNTS, COUNTS], (NDData(COUNTS), NDData(FRAME)), ["a.fits"]:
        with pytest.raises(ValueError, match=r"data is a list.* smooth_bands"):
            SMOOTHER(images)


def test_masked_warns_of_a_region_without_its_keyword():
    result, circle = SMOOTHER(COUNTS), CirclePixelRegion(PixCoord(9, 9), 5)
    with pytest.warns(AstropyUserWarning, match="exclude=.*include=") as caught:
        bare = result.masked(circle)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(bare.mask, result.masked(include=circle).mask)
    np.testing.assert_array_equal(bare.mask, ~result.masked(None, circle).mask)


def test_meta_takes_keywords_in_any_case_but_keeps_its_maps_apart():
    header = fits.Header({"OBJECT": "field", "SCALE": 0.26, "FILTER": "r"})
    result = SMOOTHER(CCDData(COUNTS, unit="ct", meta=header))[4:].multiply(2)
    meta = (result := pickle.loads(pickle.dumps(result))).meta
    assert meta["object"] == meta.get("Object") == "field"
    assert (meta["SCALE"], meta["scale"].shape) == (0.26, result.shape)
    assert "SNR" not in meta
    meta.update(object="M87", SNR=5)
    assert meta.pop("filter") == "r"
    assert (result.header["OBJECT"], result.header["SNR"]) == ("M87", 5)
    assert "FILTER" not in result.header
    assert result.snr.shape == result.shape


@pytest.mark.parametrize("crpix", [{}, {"crpix1": 20.0, "crpix2": 9.0}])
def test_meta_in_lower_case_follows_a_slice(crpix):
    meta = {"ctype1": "HPLN-TAN", "ctype2": "HPLT-TAN", "cdelt1": 0.1, "cdelt2": 0.1}
    whole = SMOOTHER(NDData(COUNTS, meta=meta | crpix))
    cards = {k: v for k, v in whole[5:, 7:].meta.items() if np.isscalar(v)}
    found = WCS(fits.Header(cards)).pixel_to_world_values(0, 0)
    np.testing.assert_allclose(found, whole.wcs.pixel_to_world_values(7, 5))

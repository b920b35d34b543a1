"""The detector's outline, against the exposure that made the counts."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal
from scipy import ndimage, special

from asmooth_astro import AdaptiveSmoother, field_of_view, read_events, read_image
from asmooth_astro._inputs import field as fields
from asmooth_astro._inputs.field import enclosed_field

Y, X = np.indices((401, 430)) - 205
R = np.hypot(X, Y)
U, V = 0.8 * X + 0.6 * Y, 0.8 * Y - 0.6 * X
DETECTORS = {
    "round": (R < 170) * (1 - 0.5 * (R / 170) ** 2),
    "touching the border": R < 205,
    "square": (abs(X) < 140) & (abs(Y) < 120),
    "rotated": (abs(U) < 135) & (abs(V) < 135),
    "two chips": (abs(abs(U) - 95) < 60) & (abs(V) < 75),
    "strip": (abs(U) < 190) & (abs(V) < 40),
    "mosaic": (np.hypot(X + 70, Y) < 110) + 20 * (np.hypot(X - 70, Y - 30) < 110),
    "half": X < 50,
}


def observe(expected, seed=0):
    return np.random.default_rng(seed).poisson(expected).astype(float)


def has_empty_margin(counts):
    counts = np.ma.masked_invalid(counts)
    return fields.has_empty_margin(counts.filled(0), ~np.ma.getmaskarray(counts))


def assert_outlines(field, exposed):
    assert field[exposed].mean() >= 0.97
    assert field[~exposed].mean() <= 0.10


def assert_all_exposed(counts):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "cannot tell")
        assert field_of_view(counts).all()
    assert not has_empty_margin(counts)


@pytest.mark.parametrize("level", [0.05, 1, 50])
@pytest.mark.parametrize("name", DETECTORS)
def test_detector_shapes(name, level):
    source = 100 / (1 + (R / 6) ** 2) ** 1.5
    counts = observe(level * DETECTORS[name] * (1 + source))
    assert_outlines(field_of_view(counts), DETECTORS[name] > 0)
    assert has_empty_margin(counts)


@pytest.mark.parametrize("level", [0.05, 1, 11])
@pytest.mark.parametrize("name", ["round", "rotated"])
def test_the_width_of_the_frame_does_not_change_the_outline(name, level):
    exposed = DETECTORS[name][::3, ::3] > 0
    counts = observe(level * exposed)
    tight, wide = field_of_view(counts), field_of_view(np.pad(counts, 450))
    assert wide.sum() == pytest.approx(tight.sum(), rel=0.03 if level < 1 else 0.003)
    assert wide.sum() == pytest.approx(exposed.sum(), rel=0.06 if level < 1 else 0.01)


def test_a_thin_frame_of_padding():
    counts = np.pad(observe(np.full((200, 200), 20)), 5)
    assert_array_equal(field_of_view(counts), counts > 0)
    assert has_empty_margin(counts)


def test_units_dtype_and_a_few_stray_events_do_not_matter():
    counts = observe(0.3 * DETECTORS["rotated"])
    field = field_of_view(counts)
    assert_array_equal(field_of_view(counts * 1e-9), field)
    counts[[3, 390, 20], [5, 11, 420]] = 1
    assert_array_equal(field_of_view(counts.astype(">u2")), field)


def test_unusable_pixels_are_no_evidence():
    counts = observe(np.full(R.shape, 0.5))
    assert_all_exposed(np.where(R < 150, counts, np.nan))
    assert field_of_view(np.ma.array(counts * (R < 150), mask=R >= 150)).all()

    counts *= R < 170
    usable = (R > 60) & (X != 30)
    counts[:, X[0] == 30] = 1e4  # a hot column, which runs on through the margin
    field = field_of_view(np.ma.array(counts, mask=~usable))
    assert_outlines(field, R < 170)
    assert field[R <= 60].all()


@pytest.mark.parametrize("level", [0, *np.geomspace(0.001, 100, 11)])
@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (32, 48), (256, 256)])
def test_pure_noise_is_all_exposed(shape, level):
    for seed in range(5):
        assert_all_exposed(observe(np.full(shape, level), seed))


def test_the_known_skies_are_all_exposed(scenes):
    for scene in [*scenes.SCENES.values(), scenes.shadows]:
        truth = scene()
        for seed in range(5):
            assert_all_exposed(observe(truth, seed))


@pytest.mark.parametrize("sky", [0, 0.001, 0.01])
@pytest.mark.parametrize("width", [1, 3, 15])
def test_the_faint_sky_around_a_bright_source_is_kept(sky, width):
    for profile in np.exp(-((R / width) ** 2) / 2), (1 + (R / width) ** 2) ** -1.5:
        assert_all_exposed(observe(sky + 1000 * profile))


@pytest.mark.parametrize("width", [0, 1, 2, 4])
def test_isolated_sources_on_an_empty_sky(width):
    sky = np.zeros((256, 256))
    sky[[40, 128, 200, 90], [60, 128, 30, 220]] = [50, 1e9, 3000, 400]
    assert_all_exposed(observe(ndimage.gaussian_filter(sky, width)))


@pytest.mark.parametrize("folder", ["xmm_mos1", "xmm_merged", "rosat"])
def test_real_detectors(data_dir, folder):
    counts, exposure = (
        fits.getdata(next((data_dir / folder).glob(f"{name}.fits*")))
        for name in ("image", "exposure")
    )
    # ROSAT's exposure has the sources cut out of it.
    exposed = ndimage.binary_fill_holes(exposure) if folder == "rosat" else exposure > 0
    assert_outlines(field_of_view(counts), exposed)
    assert has_empty_margin(counts)


@pytest.mark.parametrize("folder", ["erosita", "chandra_sgra", "chandra_source"])
def test_real_images_that_are_all_exposed(data_dir, folder):
    assert_all_exposed(fits.getdata(next((data_dir / folder).glob("image.fits*"))))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["round", "square", "rotated", "strip", "half"])
def test_a_few_hundred_photons_give_an_outline(name, seed):
    exposed = DETECTORS[name] > 0
    field = field_of_view(observe(250 * exposed / exposed.sum(), seed))
    assert field[ndimage.distance_transform_edt(exposed) > 20].mean() > 0.97
    assert field[ndimage.distance_transform_edt(~exposed) > 30].mean() < 0.05


@pytest.mark.parametrize("level", [0.02, 1, 50])
def test_a_soft_edge_at_any_binning(level):
    source = 30 / (1 + (R / 12) ** 2) ** 1.5
    counts = observe(level * special.erfc((R - 140) / 15) * (1 + source))[:400, :400]
    shares = []
    for size in 1, 2, 4, 8:
        binned = counts.reshape(400 // size, size, -1, size).sum((1, 3))
        field = field_of_view(binned).repeat(size, 0).repeat(size, 1)
        assert field[R[:400, :400] < 135].all()
        assert not field[R[:400, :400] > 200].any()
        shares.append(field.mean())
    assert np.ptp(shares) < 0.08  # a pixel of the coarsest is 0.06


@pytest.mark.parametrize("seed", range(10))
def test_a_sparse_full_field_is_whole_without_a_word(seed):
    assert field_of_view(observe(np.full(R.shape, 0.0012), seed)).all()


@pytest.mark.parametrize(
    ("expected", "reason"),
    [
        (0 * R, "too few"),
        (5e-4 * (R < 150), "too few"),
        (np.exp(-(R**2) / 800), "fade"),
    ],
)
def test_it_says_when_it_cannot_tell(expected, reason):
    with pytest.warns(match=f"cannot tell.*{reason}"):
        assert field_of_view(observe(expected)).all()


def test_a_detector_that_the_sun_fills(data_dir):
    with pytest.warns(match="WCS .* is left out"):
        counts = read_events(data_dir / "nustar/events.fits")
    assert field_of_view(counts).mean() == pytest.approx(0.3, abs=0.02)


def test_real_event_lists(data_dir):
    hri = data_dir / "rosat_hri/events.fits.gz"
    shares = [field_of_view(read_events(hri, bin_size=n)).mean() for n in (8, 32)]
    assert shares == pytest.approx([0.74, 0.74], abs=0.03)
    # Its own outline leaves no margin to warn of, however soft the edge.
    counts = read_events(hri)
    AdaptiveSmoother(scale_min=8, scale_max=8)(counts, exposure=field_of_view(counts))

    exposure = read_image(data_dir / "swift/exposure.fits.gz")
    snapshot = read_events(data_dir / "swift/events.fits.gz", bin_size=2)
    y, x = np.indices(snapshot.data.shape)
    sky = snapshot.wcs.pixel_to_world_values(x, y)
    exposed = exposure.data[exposure.wcs.world_to_array_index_values(*sky)] > 0
    field = field_of_view(snapshot)
    assert field[exposed].mean() > 0.93
    assert field[~ndimage.binary_closing(exposed, iterations=3)].mean() < 0.25


@pytest.mark.parametrize("level", [0.01, 2])
def test_an_exposure_map_that_is_wider_than_the_counts(level):
    smooth = AdaptiveSmoother(scale_min=8, scale_max=8)
    exposure = (1 - 0.5 * (R / 200) ** 2) * (R < 195)
    counts = observe(level * exposure * (R < 150))
    with pytest.warns(match="empty margin where the exposure"):
        smooth(counts, exposure=exposure)
    smooth(counts, exposure=exposure * field_of_view(counts))


def test_a_mask_does_not_hide_the_margin():
    with pytest.warns(match="empty margin, which"):
        AdaptiveSmoother(scale_min=8, scale_max=8)(observe(R < 150), mask=R < 9)


def test_a_shallow_part_of_a_mosaic_may_be_empty():
    exposure = np.where(R < 120, 1, 1e-4)
    assert not fields.has_empty_margin(observe(0.5 * exposure), exposure)


@pytest.mark.parametrize(
    "folder", ["xmm_mos1", "xmm_merged", "rosat", "erosita", "swift"]
)
def test_real_exposure_maps_raise_no_alarm(data_dir, folder):
    counts, exposure = (
        fits.getdata(next((data_dir / folder).glob(f"{name}.fits*")))
        for name in ("image", "exposure")
    )
    assert not fields.has_empty_margin(counts * (exposure > 0), exposure)


@pytest.mark.slow
def test_an_ordinary_image_is_passed_without_scipy():
    code = (
        "import sys, numpy; from asmooth_astro._inputs.field import has_empty_margin;"
        "counts = numpy.random.default_rng(0).poisson(0.1, (300, 300));"
        "assert not has_empty_margin(counts, counts >= 0);"
        "assert 'scipy.ndimage' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_enclosed_field_is_a_closing_with_its_holes_filled():
    noise = np.random.default_rng(0).normal(size=(200, 230))
    usable = np.pad(ndimage.gaussian_filter(noise, 9) > 0.005, 25)
    disc = np.hypot(*np.mgrid[-10:11, -10:11]) <= 10
    expected = ndimage.binary_fill_holes(ndimage.binary_closing(usable, disc))
    assert usable.sum() < expected.sum()
    assert_array_equal(enclosed_field(usable), expected)


@pytest.mark.parametrize("gap", [abs(X) < 8, abs(U) < 5, abs(X - Y + 100) < 6, R < 90])
def test_gaps_close_up_to_the_border(gap):
    assert enclosed_field(~gap).all()


@pytest.mark.parametrize("usable", [X + Y > -370, X > -202, abs(Y) > 30, R < 0])
def test_corners_margins_and_wide_gaps_stay_outside(usable):
    # The disc cannot reach into the last few pixels of a sharp angle.
    assert not (enclosed_field(usable) & ~ndimage.binary_dilation(usable)).any()
    assert enclosed_field(usable)[usable].all()


def test_an_exposure_map_with_the_sources_cut_out_is_not_doubted():
    smooth = AdaptiveSmoother(scale_min=8, scale_max=8)
    places = [(-90, 20), (10, -70), (60, 80), (100, -30), (-20, 110), (165, 0)]
    nearest = np.min([np.hypot(X - x, Y - y) for x, y in places], axis=0)
    counts = observe(DETECTORS["round"] * (0.3 + 10 * np.exp(-(nearest**2) / 8)))
    exposure = DETECTORS["round"] * (nearest > 8)
    smooth(counts, exposure=exposure)
    for wrong in (
        exposure[::-1] * (R < 170),
        exposure * (R < 140),
        exposure * (abs(X) > 12),
    ):
        with pytest.warns(match="zero exposure"):
            smooth(counts, exposure=wrong)

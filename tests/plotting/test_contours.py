import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, NDData
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS
from plotting.helpers import SHAPE, contour_points, noisy, sky_wcs, smoother, source

from asmooth_astro.plotting import (
    plot_contours,
)


@pytest.mark.parametrize("given", ["image", "axes", "empty axes"])
def test_contours_land_on_the_same_sky_in_another_frame(given):
    image = CCDData(1 + source(), unit="count", wcs=sky_wcs())
    result = smoother.apply(image, 0.2)
    centre = image.wcs.pixel_to_world(50, 24).galactic
    wcs = sky_wcs((centre.l.deg, centre.b.deg), 0.5, ("GLON-TAN", "GLAT-TAN"))
    other = NDData(noisy(np.ones((70, 90))), wcs=wcs)
    if given == "image":
        axes = plot_contours(result, other, levels=[31])
    else:
        axes = plt.subplot(projection=wcs)
        if given == "axes":
            axes.imshow(other.data, origin="lower")
        assert plot_contours(result, axes=axes, levels=[31] * u.count) is axes
    x, y = contour_points(axes).T
    half_width = 3 * np.sqrt(2 * np.log(2)) * 2 / 0.5
    np.testing.assert_allclose(np.hypot(x - 39, y - 29), half_width, rtol=0.02)
    if given == "empty axes":
        assert axes.get_xlim()[0] < x.min() < x.max() < axes.get_xlim()[1]
    else:
        assert axes.get_xlim() == (-0.5, 89.5)


def test_default_contours_are_above_the_sky(result):
    levels = plot_contours(result).collections[-1].levels
    assert len(levels) == 6
    assert 1.2 < levels[0] < levels[-1] < result.data.max()


def test_contours_of_another_field_get_a_warning(result):
    elsewhere = NDData(np.ones(SHAPE), wcs=sky_wcs((151, 20)))
    with pytest.warns(AstropyUserWarning, match="no area on these axes"):
        plot_contours(result, elsewhere)


@pytest.mark.filterwarnings("ignore:the counts of the faint sky")
def test_levels_that_the_image_never_reaches_are_warned_of(raw):
    result = smoother(raw, exposure=np.linspace(1e4, 2e4, SHAPE[1]) * np.ones(SHAPE))
    with pytest.warns(AstropyUserWarning, match="no contour.*rate=False"):
        plot_contours(result, levels=[5, 10])
    with pytest.warns(AstropyUserWarning, match="no contour at 1000,"):
        axes = plot_contours(result, levels=[5, 1000], rate=False)
    assert len(axes.collections[-1].get_paths()[0])


def test_axes_that_show_a_plane_of_a_cube():
    image = CCDData(1 + source(), unit="count", wcs=sky_wcs())
    result = smoother.apply(image, 0.2)
    header = image.wcs.to_header()
    header.update(WCSAXES=4, CTYPE3="FREQ", CTYPE4="STOKES")
    header["CRPIX1"] += 30
    axes = plt.subplot(projection=WCS(header), slices=("x", "y", 0, 0))
    x, y = contour_points(plot_contours(result, axes=axes, levels=[31])).T
    np.testing.assert_allclose([x.mean(), y.mean()], [80, 24], atol=0.3)
    with pytest.raises(ValueError, match="not that of the image"):
        plot_contours(result, image, axes=axes)
    swapped = plt.figure().add_subplot(projection=image.wcs, slices=("y", "x"))
    with pytest.raises(ValueError, match="swapped by its slices"):
        plot_contours(result, axes=swapped)


def all_sky(projection, middle, first=90.5):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = f"GLON-{projection}", f"GLAT-{projection}"
    wcs.wcs.crval, wcs.wcs.crpix, wcs.wcs.cdelt = (middle, 0), (first, 45.5), (-2, 2)
    return wcs


def bright_spot(column):
    y, x = np.indices((90, 180))
    spot = 1 + 60 * np.exp(-((x - column) ** 2 + (y - 44.5) ** 2) / 50)
    return smoother.apply(CCDData(spot, unit="count", wcs=all_sky("CAR", 0)), 0.2)


@pytest.mark.filterwarnings("ignore:the shape of the pixels")
@pytest.mark.parametrize("projection", ["CAR", "AIT"])
def test_no_contour_runs_across_the_map_from_its_seam(projection):
    axes = plt.subplot(projection=all_sky(projection, 184))
    plot_contours(bright_spot(89.5), axes=axes, levels=[31])
    (path,) = axes.collections[-1].get_paths()
    lines = path.to_polygons(closed_only=False)
    assert len(lines) == 2
    assert max(np.ptp(line[:, 0]) for line in lines) < 10


@pytest.mark.filterwarnings("ignore:the shape of the pixels")
def test_axes_of_a_map_from_0_to_360_degrees():
    axes = plt.subplot(projection=all_sky("CAR", 0, first=180.5))
    axes.imshow(np.zeros((90, 180)), origin="lower")
    plot_contours(bright_spot(134.5), axes=axes, levels=[31])  # it is at 270°
    assert contour_points(axes)[:, 0].mean() == pytest.approx(44.5, abs=0.3)

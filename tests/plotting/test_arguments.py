import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units as u
from astropy.nddata import CCDData, NDData, StdDevUncertainty
from plotting.helpers import SHAPE, sky_wcs, smoother, source

from asmooth_astro._errors import InputError
from asmooth_astro.plotting import (
    plot_autocorrelation,
    plot_contours,
    plot_result,
    plot_rgb,
    plot_steps,
    smooth_bands,
)


def test_bad_input_is_named_and_opens_no_figure(result, raw):
    moved = CCDData(raw.data, unit="count", wcs=sky_wcs((151, 20)))
    uneven = smoother(raw, exposure=1 + source())
    weighted = NDData(raw.data, StdDevUncertainty(np.ones(SHAPE)))
    for call, message in [
        (lambda: plot_result(raw), "must be a SmoothedImage"),
        (lambda: plot_result(result, raw[1:]), "raw has shape"),
        (lambda: plot_result(result, moved), "WCS of raw"),
        (lambda: plot_result(result, rate=True), "without an exposure"),
        (lambda: plot_result(result[3]), "2-D"),
        (lambda: plot_steps(result, "left"), "matplotlib axes"),
        (lambda: plot_autocorrelation(result, raw, fixed=[-1]), "fixed must be"),
        (lambda: plot_contours(result, np.ones((5, 5))), "image has shape"),
        (lambda: plot_contours(result, levels=[5, 4]), "levels must be"),
        (lambda: plot_contours(result, levels=[5] * u.s), "levels must be"),
        (lambda: plot_rgb([result] * 2), "list of three"),
        (lambda: plot_rgb([result, result, smoother(moved)]), r"WCS of results\[2\]"),
        (lambda: plot_rgb([result, result, uneven]), "colours would be false"),
        (lambda: smooth_bands(smoother, []), "bands is empty"),
        (lambda: smooth_bands([raw, raw], smoother), "smoother must be"),
        (lambda: smooth_bands(smoother, [raw, weighted]), "only some of the bands"),
    ]:
        with pytest.raises((InputError, TypeError), match=message):
            call()
    assert not plt.get_fignums()


def test_axes_of_the_wrong_number_or_sky_are_refused(result):
    _, axes = plt.subplots(1, 3, subplot_kw={"projection": sky_wcs((151, 20))})
    with pytest.raises(InputError, match="needs 3 axes but got 2"):
        plot_result(result, axes=axes[:2])
    with pytest.raises(InputError, match="WCS of axes"):
        plot_result(result, axes=axes)

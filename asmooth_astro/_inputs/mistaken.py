"""Warnings about data and maps that are not what they are taken for."""

import math

import numpy as np
from astropy import units as u

from .._engine.arrays import EngineArrays, sample_rows
from .._engine.backgrounds import Model
from .._errors import warn
from .._types import UnitOrNone
from .._units import is_per
from .cells import block_sums
from .pixel_scatter import FEW_BLOCKS, fine_scatter

_SAMPLE = 20_000  # pixels
_FEWEST_PIXELS = 200  # a smaller image may be all shadow
_GROUP = 24  # squares of four pixels
_BRIGHT = 200  # counts in such a square
# Photons have a variance equal to their mean. These ratios are too far from that.
_LEAST_DISPERSION, _MOST_DISPERSION = 0.6, 1.7
# A correct map lies above an empty field half the time, but never by this many σ.
_BY_CHANCE = 3
# A model that was fitted to a bright sky exceeds it by many σ, but not by this share.
_BY_FITTING = 0.05


def holds_photons(arrays: EngineArrays) -> bool:
    """Say whether an image of unknown kind is one of counts, and no mask or model."""
    values = arrays.counts[sample_rows(arrays.counts, _SAMPLE)]
    changes = np.count_nonzero(np.diff(values)) > np.count_nonzero(values) / 2
    is_whole = changes and np.array_equal(values, values.round())
    return bool(is_whole) and not unlike_photons(arrays)


def unlike_photons(arrays: EngineArrays) -> str | None:
    """Name what shows that an image of whole numbers does not count photons."""
    step = 2 * sample_rows(arrays.counts, _SAMPLE).step

    def squares(image: np.ndarray) -> np.ndarray:
        rows = image[:-1:step], image[1::step]
        corners = [part for row in rows for part in (row[:, :-1:2], row[:, 1::2])]
        return np.reshape(corners, (4, -1))

    values, weight = squares(arrays.counts), squares(arrays.depth)
    n_negative, n_pixels = np.count_nonzero(values <= -1), np.count_nonzero(weight)
    if n_negative > max(min(0.02 * n_pixels, 0.1 * np.count_nonzero(values)), 5):
        return f"{n_negative / n_pixels:.1%} of it is negative"
    total = values.sum(axis=0)
    kept = (total > 0) & weight.all(axis=0)
    if np.count_nonzero(kept) < 8 * _GROUP:
        return None
    # In a square of four pixels, each photon is equally likely to land on either
    # diagonal. So their difference is unbiased by a slope, or by picking faint squares.
    kept &= total <= np.median(total[kept])
    values, weight, total = values[:, kept], weight[:, kept].astype(float), total[kept]
    chance = (weight[0] + weight[3]) / weight.sum(axis=0)
    squared = (values[0] + values[3] - chance * total) ** 2
    if squared.mean() < 0.15 < total.mean() / 16:  # a model, rounded to whole numbers
        return None
    ratios = squared / (total * chance * (1 - chance))
    groups = ratios[: ratios.size // _GROUP * _GROUP].reshape(-1, _GROUP).mean(axis=1)
    ratio, doubt = np.median(groups), math.exp(3 / math.sqrt(ratios.size))
    if ratio > _MOST_DISPERSION and total.mean() > _BRIGHT:
        # On a bright sky that may be structure, which this slower measure passes over.
        variance = arrays.counts.clip(1)
        fine = fine_scatter(arrays.counts, arrays.usable, variance, FEW_BLOCKS)
        ratio = min(ratio, max(fine.sigma**2 / (1.4 if fine.is_correlated else 1), 1))
    if _LEAST_DISPERSION / doubt < ratio < _MOST_DISPERSION * doubt or not ratio:
        return None
    return f"its quiet pixels scatter {ratio**0.5:.2g} times as much as photons do"


def warn_of_rate(
    arrays: EngineArrays, unit: UnitOrNone, exposure_unit: UnitOrNone
) -> None:
    """Warn if an image that has an exposure seems to be divided by it already."""
    is_rate = is_per(unit, u.s)
    is_time = exposure_unit is not None and is_per(exposure_unit**-1, u.s)
    if is_rate and is_time:
        sign = f"it is in {unit}"
    elif not (sign := _sign_of_rate(arrays, is_rate)):
        return
    warn(
        f"data seems to be divided by its exposure already, as {sign}; dividing it "
        "again gives a wrong rate and a bright rim, so pass the map as weight= "
        "(--weight), or pass the counts"
    )


def _sign_of_rate(arrays: EngineArrays, is_rate: bool) -> str:
    """Compare the quarter of the pixels with least exposure to that with most."""
    if arrays.exposure is None or arrays.variance is None:
        return ""
    rows = sample_rows(arrays.counts, _SAMPLE)
    known = arrays.usable[rows]
    values, depth = arrays.counts[rows][known], arrays.exposure[rows][known]
    if values.size < 1000:
        return ""
    low, high = np.percentile(depth, [25, 75])
    parts = depth <= low, depth >= high
    contrast = depth[parts[1]].mean() / depth[parts[0]].mean()
    if contrast < 1.2:
        return ""
    # The noise of counts grows with the exposure, and that of a rate falls.
    steps = [np.sort(np.abs(np.diff(values[part]))) for part in parts]
    noise = [one[: one.size * 9 // 10].mean() for one in steps]  # without the stars
    shallow, deep = (np.median(values[part]) for part in parts)
    rise = shallow / deep if deep > noise[1] / 2 else 0  # unless the sky was removed
    # Counts are also noisier where a background adds to them, so allow for that.
    if noise[0] > max(contrast**0.25, 1.1, 1.15 * max(rise, 0) ** 0.5) * noise[1] > 0:
        return "its noise is highest where that is lowest"
    is_level = abs(rise - 1) < (1 - 1 / contrast) / 4
    return "its sky does not follow that" if is_rate and is_level else ""


def warn_of_high_background(arrays: EngineArrays, model: Model) -> None:
    """Warn if a given background lies far above most of the image.

    The image is judged in blocks, so that neither a source nor a shadow decides.
    """
    usable, counts = arrays.usable, arrays.counts
    level, other = model.level * usable, arrays.subtract
    expected = level if other is None else level + other
    is_counts = arrays.variance is None
    n_across = np.clip(int((expected.sum() / 20) ** 0.5), 1, 8) if is_counts else 8
    size = tuple(max(-(-n // n_across), 4) for n in counts.shape)
    variance = expected if arrays.variance is None else arrays.variance
    area, given, excess, error, variance = (
        block_sums(one, size)
        for one in (usable, level, expected - counts, model.error * usable, variance)
    )
    # An excess matters once it passes a pixel's noise, or a third of a faint sky.
    noise = np.sqrt(variance * area)
    high = excess - 2 * error > np.clip(given / 3, 0 if is_counts else noise / 3, noise)
    is_sure = excess[high].sum() > 5 * math.sqrt(variance[high].sum())
    n_high = area[high].sum()
    if is_sure and n_high > max(0.6 * area.sum(), _FEWEST_PIXELS) and given.any():
        mean, above = given[high].sum() / n_high, excess[high].sum() / n_high
        warn(
            f"background is far above most of the image ({mean:.4g} against "
            f"{mean - above:.4g} per pixel), so little or nothing will be significant; "
            "check that it is scaled to the image's exposure, band, pixels and unit"
        )


def warn_of_excess(arrays: EngineArrays) -> None:
    """Warn if more is to be subtracted than the image holds."""
    if arrays.subtract is None:
        return
    taken, held = arrays.subtract.sum(), arrays.counts.sum()
    if taken > max(held, 0):
        variance = taken if arrays.variance is None else arrays.variance.sum()
        rows = sample_rows(arrays.counts, 100_000)
        # Use absolute values, as a frame whose sky was removed adds up to about 0.
        size = arrays.counts.size * np.abs(arrays.counts[rows]).mean()
        if taken - held > max(_BY_CHANCE * np.sqrt(variance), _BY_FITTING * size):
            warn(
                f"subtract holds more than the image does ({taken:.6g} against "
                f"{held:.6g}), so the net image is negative on average; check that it "
                "is per pixel, in the image's unit, and for the same band and exposure"
            )

"""The polish as it is defined, on every pixel at every width: ``exact=True``."""

import math
from functools import partial

import numpy as np

from . import polish
from .arrays import Bools, EngineArrays, Floats
from .plain import gaussian_blur, ratio


def plain_polish(
    arrays: EngineArrays,
    tracks: list[polish.Track],
    compact: Bools,
    baseline: polish.Baseline,
    widths: list[int],
    two_sided: bool,
) -> None:
    """Polish the usable pixels of each track with the weights of the first.

    That one is the multiscale image of ``arrays``.
    """
    usable = arrays.usable
    exposures: list[np.ndarray] = [
        usable * (1.0 if e is None else e) for _, e in tracks
    ]
    rates = [ratio(one.image, e) for one, e in zip(tracks, exposures, strict=True)]
    exposure, variance = exposures[0], polish.variance_of(arrays, tracks[0].image)
    doubt, peaks = np.zeros(usable.shape), np.zeros(usable.shape)

    for width in widths:
        mean = partial(_mean, exposure, width)
        above_zero = np.maximum(rates[0] - baseline.zero, baseline.floor)
        guide = np.exp(mean(np.log(above_zero)))
        fit_mean = partial(_mean, exposure * guide**-1.5, width)
        mean_guide, mean_square = fit_mean(guide), fit_mean(guide**2)
        noise = ratio(
            fit_mean(ratio(variance, exposure)),
            4 * math.pi * width**2 * gaussian_blur(exposure, width),
        )
        spread = np.maximum(mean_square - mean_guide**2, 0)
        spread += polish.SLOPE_NOISE * noise + polish.SLOPE_ROUNDING * mean_square
        trials = []
        for rate in rates:
            mean_rate = fit_mean(rate)
            slope = ratio(fit_mean(guide * rate) - mean_guide * mean_rate, spread)
            trials.append(mean_rate + slope * (guide - mean_guide))

        significance = partial(_significance, arrays, exposure, width)
        doubt = (doubt + mean(significance(trials[0]) ** 2) ** 4) / 3
        share = 1 / (1 + doubt + peaks)
        excess = significance(mean_guide + baseline.zero)
        excess = excess if two_sided else excess.clip(0)
        peaks += (mean((1 + polish.COMPACT_BONUS * compact) * excess**2) / 2) ** 4

        wide = partial(gaussian_blur, width=polish.RETURN_WIDTH * width)
        for rate, trial, own in zip(rates, trials, exposures, strict=True):
            change = share * (trial - rate)
            rate += change - guide * wide(ratio(own * change, wide(own * guide)))

    for track, rate, own in zip(tracks, rates, exposures, strict=True):
        np.multiply(rate, own, out=track.image, where=usable)


def _mean(weight: Floats, width: float, values: Floats) -> Floats:
    return ratio(gaussian_blur(weight * values, width), gaussian_blur(weight, width))


def _significance(
    arrays: EngineArrays, exposure: Floats, width: float, rate: Floats
) -> Floats:
    """Return by how many standard deviations the counts nearby exceed a rate."""

    def total(values: Floats) -> Floats:
        blurred = gaussian_blur(arrays.usable * values, width / math.sqrt(2))
        return 2 * math.pi * width**2 * blurred

    expected = exposure * rate + (0 if arrays.subtract is None else arrays.subtract)
    if arrays.variance is not None:
        return ratio(total(arrays.counts - expected), np.sqrt(total(arrays.variance)))
    seen, expected = (total(one).clip(0) for one in (arrays.counts, expected))
    return 2 * np.sqrt(seen + 0.25) - 2 * np.sqrt(expected + 0.25)

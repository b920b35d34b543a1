"""The colour step: smooth how the bands share their sum, until the photons object.

Bands are smoothed until their sum is significant, which takes far fewer photons than a
colour does. So at doubling widths each band is fitted as a linear function of the sum,
which does not change. ``docs/method.rst`` defines the step. This module takes it on
whatever cells it is given; `fast.colouring` chooses wider cells for wider steps.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .arrays import EngineArrays, Floats
from .plain import gaussian_blur, ratio
from .polish import RETURN_WIDTH, Baseline

# Where the sum's variance is below this share of its square, a band's slope tends to
# its usual share of the sum.
_SLOPE_PRIOR = 0.1
# A step is half accepted where the mean χ² has this value.
_TOLERATED = 1.5
# The χ² takes a band to have at least this share of the photons.
_LEAST_SHARE = 0.02


class Cells(NamedTuple):
    """Sums over the usable pixels of each cell. A list has one image for each band."""

    n_pixels: Floats
    exposures: list[Floats]
    #: The smoothed counts above the band's ``zero``.
    smoothed: list[Floats]
    counts: list[Floats]
    #: What else the counts are expected to hold: the zero and what was subtracted.
    known: list[Floats | None]
    variances: list[Floats | None]

    @classmethod
    def of(
        cls,
        rests: list[EngineArrays],
        images: list[Floats],
        baselines: list[Baseline],
        binned: Callable[[np.ndarray], Floats],
    ) -> "Cells":
        """Gather the bands' raw pixels and smoothed images into cells."""
        cells = cls(binned(rests[0].usable), [], [], [], [], [])
        for rest, image, (zero, _) in zip(rests, images, baselines, strict=True):
            exposure, known, variance = (
                None if one is None else binned(one)
                for one in (rest.exposure, rest.subtract, rest.variance)
            )
            exposure = cells.n_pixels if exposure is None else exposure
            smoothed = binned(image)
            if zero:
                smoothed = smoothed - zero * exposure
                known = zero * exposure + (0 if known is None else known)
            cells.exposures.append(exposure)
            cells.smoothed.append(smoothed)
            cells.counts.append(binned(rest.counts))
            cells.known.append(known)
            cells.variances.append(variance)
        return cells


class Gaussians(NamedTuple):
    """The three blurs of one step."""

    #: ``G``, for local means.
    mean: Callable[[Floats], Floats]
    #: ``Σ``, for counting photons.
    total: Callable[[Floats], Floats]
    #: Takes some counts and a pattern, and returns the multiple of the pattern that
    #: holds the same counts nearby.
    multiple: Callable[[Floats, Floats], Floats]


class Recolouring(NamedTuple):
    """Each band's new rate is ``kept·rate + offset + slope·(the sum of the rates)``."""

    kept: Floats
    offsets: list[Floats]
    slopes: list[Floats]


def plain_colours(
    rests: list[EngineArrays],
    images: list[Floats],
    baselines: list[Baseline],
    widths: list[int],
) -> None:
    """Take every step on the pixels, as ``exact=True`` does, changing the images."""
    cells = Cells.of(rests, images, baselines, partial(np.array, dtype=float))
    doubt = np.zeros(images[0].shape)
    for width in widths:
        take_step(cells, doubt, baselines, _plain_gaussians(width))
    for i, image in enumerate(images):
        image[:] = cells.smoothed[i] + baselines[i].zero * cells.exposures[i]


def _plain_gaussians(width: float) -> Gaussians:
    wide = partial(gaussian_blur, width=RETURN_WIDTH * width)
    return Gaussians(
        partial(gaussian_blur, width=width),
        lambda x: 2 * math.pi * width**2 * gaussian_blur(x, width / math.sqrt(2)),
        lambda counts, pattern: wide(ratio(counts, wide(pattern))),
    )


def take_step(
    cells: Cells, doubt: Floats, baselines: list[Baseline], blur: Gaussians
) -> Recolouring:
    """Update ``cells.smoothed`` and ``doubt`` in place, and return what was done."""
    floors = [baseline.floor for baseline in baselines]
    rates = list(map(ratio, cells.smoothed, cells.exposures))
    total = added(rates)
    guide = np.maximum(total, sum(floors))
    weight = added(cells.exposures) / (guide * np.sqrt(guide))
    offsets, slopes = _fit(rates, total, weight, floors, blur)
    trials = [
        exposure * (offsets[i] + slopes[i] * total)
        for i, exposure in enumerate(cells.exposures)
    ]
    misfit = cells.n_pixels * _misfit(cells, trials, blur)
    misfit = ratio(blur.mean(misfit), _TOLERATED * blur.mean(cells.n_pixels))
    doubt /= 2
    doubt += np.square(np.square(np.minimum(misfit, 1e10)))
    share, raised = 1 / (1 + doubt), guide - total
    for i, smoothed in enumerate(cells.smoothed):
        change, pattern = share * (trials[i] - smoothed), cells.exposures[i] * guide
        multiple = blur.multiple(change, pattern)
        smoothed += change - multiple * pattern
        offsets[i] = share * offsets[i] - multiple * raised
        slopes[i] = share * slopes[i] - multiple
    return Recolouring(1 - share, offsets, slopes)


def added(images: list[Floats]) -> Floats:
    """Add up two or more images."""
    return sum(images[1:], images[0])


def _fit(
    rates: list[Floats],
    total: Floats,
    weight: Floats,
    floors: list[float],
    blur: Gaussians,
) -> tuple[list[Floats], list[Floats]]:
    """Return the offsets and the slopes of each rate's local fit to the total."""
    per_weight = ratio(np.ones(weight.shape), blur.mean(weight))
    means = [per_weight * blur.mean(weight * rate) for rate in rates]
    mean_total, weight = added(means), weight * total
    covariances = [
        per_weight * blur.mean(weight * rate) - mean_total * mean
        for rate, mean in zip(rates, means, strict=True)
    ]
    usual = [np.maximum(mean, 0) + floors[i] / 1000 for i, mean in enumerate(means)]
    prior = _SLOPE_PRIOR * np.maximum(mean_total, sum(floors)) ** 2
    spread, prior = added(covariances) + prior, prior / added(usual)
    slopes = [(c + prior * u) / spread for c, u in zip(covariances, usual, strict=True)]
    return [m - s * mean_total for m, s in zip(means, slopes, strict=True)], slopes


def _misfit(cells: Cells, trials: list[Floats], blur: Gaussians) -> Floats:
    """Return the χ², per degree of freedom, of how the counts split into bands."""
    expected = [
        trial if known is None else trial + known
        for trial, known in zip(trials, cells.known, strict=True)
    ]
    variances = [one for one in cells.variances if one is not None]
    if variances:
        excesses, parts = list(map(np.subtract, cells.counts, expected)), variances
    else:
        excesses, parts = cells.counts, [np.maximum(one, 0) for one in expected]
    excess, whole = added(excesses), added(parts)
    squares = []
    for own, part in zip(excesses, parts, strict=True):
        share = ratio(part, whole)
        if variances:
            variance = blur.total(part)
        else:
            photons = blur.total(np.maximum(share, _LEAST_SHARE) * excess)
            variance = np.maximum(photons, 0) + 0.5
        squares.append(ratio(blur.total(own - share * excess) ** 2, variance))
    return added(squares) / (len(trials) - 1)

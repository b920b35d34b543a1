"""The colour step: smooth how the bands share their sum, until the photons object.

Bands are smoothed until their sum is significant, which takes far fewer photons than a
colour does. So at doubling widths each band is fitted as a linear function of the sum,
which does not change. ``docs/method.rst`` defines the step. This module takes one step
on any cells; `fast.colouring` chooses wider cells for wider steps.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .arrays import EngineArrays, Floats
from .plain import gaussian_blur, ratio
from .polish import RETURN_WIDTH

# Where the sum's variance is below this share of its square, a band's slope tends to
# its usual share of the sum.
_SLOPE_PRIOR = 0.1
# A step is half accepted where the mean χ² has this value.
_TOLERATED = 1.5
# The χ² takes a band to have at least this share of the photons.
_LEAST_SHARE = 0.02

#: Changes an image, or each of a stack of them.
Filter = Callable[[np.ndarray], Floats]


class Cells(NamedTuple):
    """Sums over each cell's usable pixels, in stacks with a plane for each band."""

    n_pixels: Floats
    exposure: Floats
    #: The smoothed counts above each band's ``zero``.
    smoothed: Floats
    counts: Floats
    #: What else the counts are expected to hold: the zero and what was subtracted.
    known: Floats | None
    variance: Floats | None

    @classmethod
    def of(
        cls,
        rests: list[EngineArrays],
        images: list[Floats],
        zeros: Floats,
        bins: Filter,
    ) -> "Cells":
        """Gather the bands' raw pixels and smoothed images into cells."""
        n_pixels = bins(rests[0].usable)

        def stack(name: str, default: Floats) -> Floats:
            maps = (getattr(rest, name) for rest in rests)
            return np.array([default if one is None else bins(one) for one in maps])

        none, exposure = np.zeros(n_pixels.shape), stack("exposure", n_pixels)
        smoothed, known = np.array(list(map(bins, images))), None
        if zeros.any() or any(rest.subtract is not None for rest in rests):
            smoothed -= zeros * exposure
            known = stack("subtract", none) + zeros * exposure
        variance = None if rests[0].variance is None else stack("variance", none)
        return cls(n_pixels, exposure, smoothed, stack("counts", none), known, variance)


class Gaussians(NamedTuple):
    """The blurs of one step: ``G``, ``Σ`` and ``G3``."""

    mean: Filter
    total: Filter
    wide: Filter
    #: Bin an image to the cells on which ``wide`` works, and interpolate it back.
    binned: Filter = np.asarray
    unbinned: Filter = np.asarray

    @classmethod
    def plain(cls, width: float) -> "Gaussians":
        """Return the blurs on pixels, as they are defined."""
        mean, narrow, wide = (
            on_planes(partial(gaussian_blur, width=factor * width))
            for factor in (1, 0.5**0.5, RETURN_WIDTH)
        )
        return cls(mean, lambda x: 2 * math.pi * width**2 * narrow(x), wide)


def on_planes(change: Filter) -> Filter:
    """Let a function of one image take a stack of images too."""
    return lambda x: change(x) if x.ndim == 2 else np.array(list(map(change, x)))


def take_step(cells: Cells, doubt: Floats, floors: Floats, blur: Gaussians) -> Floats:
    """Update ``cells.smoothed`` and ``doubt`` in place, and return the change's terms.

    These are a stack of ``share``, each band's ``offset`` and each band's ``slope``. A
    band's new rate is ``(1 − share)·rate + offset + slope·(the sum of the rates)``.
    """
    rates = ratio(cells.smoothed, cells.exposure)
    total = rates.sum(0)
    guide = np.maximum(total, floors.sum())
    weight = cells.exposure.sum(0) / (guide * np.sqrt(guide))
    offset, slope = _fit(rates, total, weight, floors, blur)
    trial = cells.exposure * (offset + slope * total)
    misfit = blur.mean(cells.n_pixels * _misfit(cells, trial, blur))
    misfit = ratio(misfit, _TOLERATED * blur.mean(cells.n_pixels))
    doubt /= 2
    doubt += np.square(np.square(np.minimum(misfit, 1e10)))
    share = 1 / (1 + doubt)
    change, pattern = share * (trial - cells.smoothed), cells.exposure * guide
    multiple = ratio(blur.binned(change), blur.wide(blur.binned(pattern)))
    multiple = blur.unbinned(blur.wide(multiple))
    cells.smoothed[:] += change - multiple * pattern
    offset = share * offset - multiple * (guide - total)
    return np.concatenate([[share], offset, share * slope - multiple])


def _fit(
    rates: Floats, total: Floats, weight: Floats, floors: Floats, blur: Gaussians
) -> tuple[Floats, Floats]:
    """Return the offset and the slope of each rate's local fit to the total."""
    per_weight = ratio(np.ones(weight.shape), blur.mean(weight))
    mean = per_weight * blur.mean(weight * rates)
    mean_total = mean.sum(0)
    covariance = per_weight * blur.mean(weight * total * rates) - mean_total * mean
    usual = np.maximum(mean, 0) + floors / 1000
    prior = _SLOPE_PRIOR * np.maximum(mean_total, floors.sum()) ** 2
    slope = (covariance + prior / usual.sum(0) * usual) / (covariance.sum(0) + prior)
    return mean - slope * mean_total, slope


def _misfit(cells: Cells, trial: Floats, blur: Gaussians) -> Floats:
    """Return the χ², per degree of freedom, of how the counts split into bands."""
    expected = trial if cells.known is None else trial + cells.known
    if cells.variance is None:
        excess, parts = cells.counts, np.maximum(expected, 0)
    else:
        excess, parts = cells.counts - expected, cells.variance
    share, whole = ratio(parts, parts.sum(0)), excess.sum(0)
    if cells.variance is None:
        variance = blur.total(np.maximum(share, _LEAST_SHARE) * whole).clip(0) + 0.5
    else:
        variance = blur.total(cells.variance)
    squares = ratio(blur.total(excess - share * whole) ** 2, variance)
    return squares.sum(0) / (len(trial) - 1)

"""The source layer as it is defined, with no approximation: ``exact=True``."""

import math
from typing import NamedTuple

import numpy as np

from . import sources
from .arrays import EngineArrays, Floats
from .backgrounds import Estimate
from .plain import gaussian_blur, ratio
from .statistics import signal_to_noise

_WINGS = 5  # the place of ``t`` in a shape


class _Patch(NamedTuple):
    """The usable pixels around a peak, in photons, and their offsets from it."""

    x: Floats
    y: Floats
    counts: Floats
    exposure: Floats
    subtracted: Floats
    variance: Floats | None


class _Fit(NamedTuple):
    """A profile, and the rates ``b`` and ``a`` of the sky and of its peak."""

    shape: Floats
    g: Floats
    #: The inverse of the variance that each pixel was given.
    trust: Floats
    sky: float
    height: float


def plain_peaks(arrays: EngineArrays, photon: float, threshold: float) -> sources.Peaks:
    """Find the pixels whose ``z`` is significant, and the largest around."""
    from scipy.ndimage import maximum_filter

    z = np.array([_significance(arrays, photon, s) for s in sources.SEARCH_WIDTHS])
    z *= arrays.usable
    level, y, x = np.nonzero((z >= threshold) & (z == maximum_filter(z, 3)))
    return sources.Peaks.ranked(
        [(y, x, np.take(sources.SEARCH_WIDTHS, level), z[level, y, x])]
    )


def _significance(arrays: EngineArrays, photon: float, s: float) -> Floats:
    def on(image: np.ndarray, width: float = s) -> Floats:
        return 4 * math.pi * width**2 * gaussian_blur(image, width)

    def ring(image: np.ndarray) -> Floats:
        return 5 / 3 * (on(image, 4 * s) - on(image, 2 * s))

    counts = arrays.counts / photon
    known = 0 * counts if arrays.subtract is None else arrays.subtract / photon
    alpha = ratio(on(arrays.depth), ring(arrays.depth))
    level = on(known) + alpha * ring(counts - known)
    if arrays.variance is not None:
        around = Estimate(level, alpha**2 * ring(arrays.variance).clip(0), None, alpha)
        return signal_to_noise("measurement", on(counts), on(arrays.variance), around)
    around = Estimate(level, 0 * level, ratio(level.clip(0), alpha), alpha)
    return signal_to_noise("poisson", on(counts), None, around)


def plain_separate(
    rests: list[EngineArrays], peaks: sources.Peaks, photon: float, threshold: float
) -> sources.Separation:
    """Fit each peak of the first image, and take the sources out of all, in place."""
    found = sources.Separation.blank(peaks, len(rests))
    for i, (row, column, s, z) in enumerate(zip(*peaks, strict=True)):
        reach = sources.patch_reach(s)
        top, left = max(row - reach, 0), max(column - reach, 0)
        box = np.s_[top : row + reach + 1, left : column + reach + 1]
        y, x = np.add(np.nonzero(rests[0].usable[box]), [[top], [left]])
        patches = [_patch(rest, y, x, row, column, photon) for rest in rests]
        patch = patches[0]
        if len(x) <= 12 or (fit := _fitted(patch, s)) is None:
            continue
        source = patch.exposure * fit.height * fit.g
        sky = _sky(patch, fit.sky)
        z = min(z, math.sqrt(max(_gain(patch, sky + source), 0)))
        noise = sky if patch.variance is None else np.sqrt(patch.variance)
        own = ratio(source, source + noise)
        found.shapes[i], found.significance[i] = fit.shape, z
        found.height[i] = photon * fit.height
        if z > threshold and _is_simple(patch, fit, source, own, s, z):
            found.share[i] = min(z - threshold, 1)
            for k, (rest, patch) in enumerate(zip(rests, patches, strict=True)):
                moved = photon * found.share[i] * _source_counts(patch, fit, own)
                rest.counts[y, x] -= moved
                found.moved[i, k] = moved.sum()
    return found


def _patch(
    image: EngineArrays, y: np.ndarray, x: np.ndarray, row: int, column: int, k: float
) -> _Patch:
    return _Patch(
        x - float(column),
        y - float(row),
        image.counts[y, x] / k,
        image.depth[y, x].astype(float),
        np.zeros(len(x)) if image.subtract is None else image.subtract[y, x] / k,
        None if image.variance is None else image.variance[y, x],
    )


def _sky(patch: _Patch, rate: float) -> Floats:
    """Return what a rate of the sky puts in each pixel: on counts, never nothing."""
    sky = patch.subtracted + patch.exposure * rate
    return np.maximum(sky, 1 / len(sky)) if patch.variance is None else sky


def _rates(patch: _Patch, g: Floats, trust: Floats) -> tuple[float, float]:
    """Solve for ``b`` and ``a`` by least squares."""
    net, weights = patch.counts - patch.subtracted, trust * patch.exposure**2
    mean = weights @ g / weights.sum()
    flat = (trust * patch.exposure) @ net / weights.sum()
    spread = weights @ (g - mean) ** 2
    excess = (trust * patch.exposure * (g - mean)) @ (net - patch.exposure * flat)
    height = excess / spread if spread > 0 else 0
    return flat - height * mean, height


def _fitted(patch: _Patch, s: float) -> _Fit | None:
    """Fit a profile by Gauss-Newton steps; None if no source is there."""
    prior = np.array([0, 0, math.log(s), 0, 0, 0.2])
    shape, sky, height, is_done = prior * [1, 1, 1, 1, 1, 0], 0.0, 0.0, False
    for n_steps in range(21):
        g = sources.profile(shape, patch.x, patch.y, s)
        if patch.variance is not None:
            variance = patch.variance
        elif n_steps < 2:
            variance = np.full(len(g), max(g @ patch.counts / g.sum(), 1 / len(g)))
        else:
            variance = _sky(patch, sky) + patch.exposure * height * g
        trust = ratio(np.ones(len(g)), variance)
        sky, height = _rates(patch, g, trust) if trust.any() else (0, 0)
        fit = _Fit(shape, g, trust, sky, height)
        if not height > 0:
            return None
        if is_done or n_steps == 20:
            break
        shape, chi2 = _stepped(patch, fit, prior, s, has_wings=n_steps >= 3)
        is_done = n_steps >= 4 and chi2 < 0.1
    return fit


def _stepped(
    patch: _Patch, fit: _Fit, prior: Floats, s: float, has_wings: bool
) -> tuple[Floats, float]:
    """Return the shape after one step, and that step's own χ²."""
    shape, peak = fit.shape, patch.exposure * fit.height

    def slope(nudge: Floats) -> Floats:
        return (
            sources.profile(shape + nudge, patch.x, patch.y, s) - fit.g
        ) / nudge.sum()

    columns = [peak * slope(nudge) for nudge in 1e-7 * np.eye(6)]
    slopes = np.array([*columns, patch.exposure, patch.exposure * fit.g])
    residual = patch.counts - patch.subtracted - patch.exposure * fit.sky - peak * fit.g
    stiffness = np.append(np.array([s, s, 0.5, 0.1, 0.1, 0.3]) ** -2.0, [0, 0])
    curvature = (slopes * fit.trust) @ slopes.T + np.diag(stiffness)
    pull = (slopes * fit.trust) @ residual + stiffness * np.append(
        prior - shape, [0, 0]
    )

    def solved(held: float | None) -> Floats:
        """Solve for the step, in which ``t`` may be held to this change."""
        step, free = np.zeros(8), np.ones(8, bool)
        if held is not None:
            step[_WINGS], free[_WINGS] = held, False
        size = np.sqrt(curvature.diagonal()[free])  # in any unit alike
        matrix = curvature[np.ix_(free, free)] / np.outer(size, size)
        wanted = (pull - curvature @ step)[free] / size
        step[free] = np.linalg.lstsq(matrix, wanted)[0] / size
        return step

    step = solved(None if has_wings else 0)
    if not 0 <= (wings := shape[_WINGS] + step[_WINGS]) <= 0.8:
        step = solved(np.clip(wings, 0, 0.8) - shape[_WINGS])
    half = math.exp(shape[2]) / 2
    step /= max(np.max(np.abs(step[:5]) / [half, half, 0.3, 0.2, 0.2]), 1)
    new = shape + step[:6]
    new[2] = np.clip(new[2], math.log(0.3), math.log(1.5 * s))
    new[3:5] /= max(math.hypot(*new[3:5]) / 0.7, 1)
    return new, float(step @ curvature @ step)


def _gain(patch: _Patch, model: Floats) -> float:
    """Return the deviance, or the χ², by which a model beats a flat rate."""
    trust = (
        1 / patch.exposure
        if patch.variance is None
        else ratio(1 + 0 * model, patch.variance)
    )
    flat = _sky(patch, _rates(patch, 0 * model, trust)[0])
    if patch.variance is None:
        return 2 * np.sum(patch.counts * np.log(model / flat) - model + flat)
    return float(trust @ ((patch.counts - flat) ** 2 - (patch.counts - model) ** 2))


def _is_simple(
    patch: _Patch, fit: _Fit, source: Floats, own: Floats, s: float, z: float
) -> bool:
    """Say whether a source is compact, follows its profile and lies on no ridge."""
    w, model = math.exp(fit.shape[2]), _sky(patch, fit.sky) + source
    if w > sources.WIDEST_SOURCE or w * math.sqrt(max(fit.shape[_WINGS], 0)) >= 1.8:
        return False
    width = max(0.6 * w, 0.5)
    at = (patch.y - patch.y.min()).astype(int), (patch.x - patch.x.min()).astype(int)

    def total(values: Floats) -> Floats:
        image = np.zeros((at[0].max() + 1, at[1].max() + 1))
        image[at] = values
        return 4 * math.pi * width**2 * gaussian_blur(image, width)[at]

    if patch.variance is None:
        seen, expected = total(patch.counts).clip(0), total(model)
        misfit = (2 * np.sqrt(seen + 0.25) - 2 * np.sqrt(expected + 0.25)) ** 2
    else:
        misfit = ratio(total(patch.counts - model) ** 2, total(patch.variance))
    if own @ misfit >= 1.5 * own.sum() or source @ misfit >= 2 * source.sum():
        return False
    x, y = patch.x - fit.shape[0], patch.y - fit.shape[1]
    r2 = x**2 + y**2
    envelope = patch.exposure * np.exp(-r2 / (2 * (2.5 * s) ** 2)) / (r2 + s**2)
    ridges = envelope * np.array([x**2 - y**2, 2 * x * y])
    seen = (ridges * fit.trust) @ (patch.counts - model)
    return ratio(seen**2, ridges**2 @ fit.trust).sum() < max(7, (0.4 * z) ** 2)


def _source_counts(patch: _Patch, fit: _Fit, own: Floats) -> Floats:
    """Return a source's counts in any image: its model, and its share of the rest."""
    sky, height = _rates(patch, fit.g, fit.trust)
    source = patch.exposure * height * fit.g
    net = patch.counts - patch.subtracted
    return source + own * (net - patch.exposure * sky - source)

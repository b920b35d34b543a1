"""Split the photons, smooth one part, and score the result on the other."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.nddata import NDData
from astropy.table import QTable

from .._engine.arrays import EngineArrays, Floats
from .._errors import InputError, warn
from .._inputs.background import uncovered_by
from .._inputs.data import parse_data
from .._inputs.image import InputImage, as_companion, cleared
from .._inputs.maps import MAPS, Inputs
from .._inputs.noise import check_counts
from .._inputs.prepare import prepare
from .._types import ImageLike, SeedLike
from ..datasets import random_generator
from ._residuals import fixed_gaussian

_TRAINING_SHARE = 0.8
# No prediction counts as less than this share of the mean, or one photon where a
# narrow kernel predicts none would decide the score.
_LEAST_PREDICTION = 1e-3


def held_out_score(
    smoother: Callable[..., Any],
    raw: ImageLike,
    *,
    seed: SeedLike = 0,
    **call_arguments: Any,
) -> QTable:
    """Score a smoother on photons that it has not seen, beside the best fixed Gaussian.

    The photons are split at random, 80:20. The larger part is smoothed, and the result
    is scored by its Poisson deviance from the other part. No truth is needed.

    Parameters
    ----------
    smoother : `~asmooth_astro.AdaptiveSmoother` or callable
        It is called with an `~astropy.nddata.NDData` of counts and ``call_arguments``,
        and returns the smoothed counts.
    raw : image
        The counts. Nearly whole numbers, as in a mosaic, are rounded with a warning.
    seed : int, `numpy.random.Generator` or None, optional
        The seed of the split.
    **call_arguments
        Passed to the smoother. ``exposure``, ``mask``, ``include`` and ``exclude``
        also serve the fixed Gaussians and choose the pixels that are scored. A given
        ``background``, its error and ``subtract`` are scaled to the larger part. With
        ``subtract``, the smoother must return net counts.

    Returns
    -------
    `~astropy.table.QTable`
        Two rows, with the columns

        ``method``, ``scale``
            ``"smoother"`` with NaN, then ``"fixed Gaussian"`` with its σ in pixels.
        ``deviance``
            The mean per pixel; lower is better. Most of it is the noise of the
            held-out photons, which both rows share.
        ``excess``, ``excess_error``
            The deviance minus that of the first row, and the 1σ error of that
            difference. The smoother wins if the second row's is positive.

    Notes
    -----
    The fixed Gaussian allows for exposure and masks, and its σ is the one that does
    best on the held-out photons, which is slightly to its advantage.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> from asmooth_astro.diagnostics import held_out_score
    >>> table = held_out_score(AdaptiveSmoother(), simulate().counts)
    >>> bool(table["excess"][1] > 0)  # the fixed Gaussian does worse
    True
    """
    if not callable(smoother):
        raise TypeError(
            f"smoother must be an AdaptiveSmoother or a function, not a "
            f"{type(smoother).__name__}; this score has to smooth the image itself"
        )
    image = parse_data(raw)
    names = call_arguments.keys() & {*MAPS, "include", "exclude"}
    inputs = Inputs(image, **{name: call_arguments[name] for name in names})
    if inputs.with_default_noise().has_noise:
        raise InputError(
            "raw has an uncertainty or a weight, but only counts can be split into "
            "photons; use residual_statistics and autocorrelation"
        )
    prepared, shape = prepare(inputs), image.values.shape
    arrays = prepared.arrays
    photons = _photons(arrays, image)
    seen = random_generator(seed).binomial(photons, _TRAINING_SHARE)
    held_out = (photons - seen)[arrays.usable]
    if not (seen.any() and held_out.any()):
        raise InputError(f"raw has too few counts to split ({photons.sum()})")
    rate = seen.sum() / arrays.depth.sum()
    least = _LEAST_PREDICTION * rate * arrays.depth[arrays.usable]

    def deviances(estimate: Floats) -> Floats:
        expected = np.maximum(estimate[arrays.usable], least)
        expected *= 1 / _TRAINING_SHARE - 1
        logarithm = np.log(np.maximum(held_out, 1) / expected)
        return 2 * (held_out * logarithm - held_out + expected)

    data = NDData(seen, None, image.bad, image.wcs, image.header, image.unit)
    arguments = dict(call_arguments)
    if inputs.background is not None and (model := prepared.model) is not None:
        arguments["background"] = _TRAINING_SHARE * model.level
        if model.error is not None:
            arguments["background_error"] = _TRAINING_SHARE * model.error
    known = None if arrays.subtract is None else _TRAINING_SHARE * arrays.subtract
    if known is not None:
        arguments["subtract"] = known
    # An array, unlike a Background2D, has no coverage mask, so pass that as the mask.
    if uncovered_by([inputs.background, inputs.subtract], shape) is not None:
        arguments["mask"] = ~arrays.usable
    estimate = as_companion(smoother(data, **arguments), "the smoother's result", image)
    sky = cleared(estimate.values, ~estimate.bad)
    ours = deviances(sky if known is None else sky + known)

    training = replace(arrays, counts=seen.astype(float), subtract=known)
    scales = 0.5 * 2 ** np.arange(0, np.log2(max(shape)) - 1 + 1e-9, 1 / 3)
    best = min(
        scales if scales.size else [0.5],
        key=lambda scale: deviances(fixed_gaussian(training, scale)).mean(),
    )
    excess = deviances(fixed_gaussian(training, best)) - ours
    columns = {
        "method": ["smoother", "fixed Gaussian"],
        "scale": [np.nan, best],
        "deviance": [ours.mean(), ours.mean() + excess.mean()],
        "excess": [0, excess.mean()],
        "excess_error": [0, excess.std() / np.sqrt(excess.size)],
    }
    return QTable(columns)


def _photons(arrays: EngineArrays, image: InputImage) -> np.ndarray:
    check_counts(arrays, image.unit)
    photons = np.maximum(arrays.counts.round(), 0)
    moved = np.abs(arrays.counts - photons).sum()
    if moved > 0.25 * photons.sum() or photons.max() > 2**53:
        raise InputError(
            "raw does not hold whole counts, so it cannot be split into photons; pass "
            "the counts with their exposure"
        )
    if moved > 1e-6 * photons.sum():
        warn(
            f"raw was rounded to whole counts, which moved {moved / photons.sum():.1%} "
            "of them; if it was resampled, the score favours small kernels"
        )
    return photons.astype(np.int64)

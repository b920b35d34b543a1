"""Several bands, smoothed with one scale map."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import StdDevUncertainty

from ._engine.arrays import EngineArrays
from ._engine.fast.pool import Pool
from ._engine.frame import ASSEMBLIES
from ._engine.recolour import ColourStep
from ._errors import InputError
from ._inputs.background import noise_of_background
from ._inputs.bands import for_each, sum_with_arguments
from ._inputs.checks import smoothing_sum_of_bands, warn_of_particles
from ._inputs.image import as_image, in_unit_of
from ._inputs.maps import KEPT, Inputs
from ._inputs.prepare import prepare
from ._products.raw import prepare_raw
from ._result import SmoothedImage
from ._smoother import AdaptiveSmoother
from ._types import ImageLike


class Together(NamedTuple):
    """Bands that were smoothed together."""

    #: The result of their sum, and that of each band.
    shared: SmoothedImage
    results: list[SmoothedImage]
    step: ColourStep | None
    #: The factor that converts each band to the unit of their sum.
    factors: list[float]
    #: The weighted raw bands in that unit, if the noise of each was asked for.
    arrays: list[EngineArrays]


def smooth_bands(
    smoother: AdaptiveSmoother, bands: Iterable[ImageLike], **call_arguments: Any
) -> list[SmoothedImage]:
    """Smooth several bands with the scales of their sum, so that colours are true.

    With the default assembly, the colours are then smoothed further until they are
    significant themselves. Each band keeps its counts.

    Parameters
    ----------
    smoother : `~asmooth_astro.AdaptiveSmoother`
        It finds the scales.
    bands : list of images
        Images on one grid and in one unit. A pixel that is masked in one is left out
        of all. Either all have an uncertainty, or none has.
    **call_arguments
        Passed to the smoother with the sum: ``exposure``, ``exclude`` and so on.
        ``exposure`` and ``weight`` are one for all bands, or a list with one for each.
        ``subtract`` is a list with one for each band, in which None stands for nothing.
        ``uncertainty`` is a list with one for each band, or else that of the sum, as a
        given ``background`` is.

    Returns
    -------
    list of `~asmooth_astro.SmoothedImage`
        One for each band, with its own exposure or weight, and net of its own
        background. For bands without the colour step, which are linear in the data,
        smooth their sum and call `~asmooth_astro.SmoothedImage.apply`.

    Examples
    --------
    >>> import numpy as np
    >>> from asmooth_astro import AdaptiveSmoother, smooth_bands
    >>> counts = np.random.default_rng(0).poisson([[[2]], [[6]]], (2, 64, 64))
    >>> soft, hard = smooth_bands(AdaptiveSmoother(), counts, exposure=[1, 2])
    >>> round(soft.rate.mean()), round(hard.rate.mean())
    (2, 3)
    """
    return smooth_together(smoother, bands, call_arguments).results


def smooth_together(
    smoother: AdaptiveSmoother,
    bands: Iterable[ImageLike],
    call_arguments: dict[str, Any],
    for_errors: bool = False,
) -> Together:
    """Do as `smooth_bands`; ``for_errors`` keeps what is needed to find their noise."""
    if not isinstance(smoother, AdaptiveSmoother):
        kind = type(smoother).__name__
        raise TypeError(f"smoother must be an AdaptiveSmoother, not a {kind}")
    if isinstance(bands, str) or not isinstance(bands, Iterable):
        raise TypeError(f"bands must be a list of images, not a {type(bands).__name__}")
    bands = list(bands)
    if not bands:
        raise InputError("bands is empty; pass a list of images")
    each = {name: for_each(call_arguments.get(name), name, len(bands)) for name in KEPT}
    if each["subtract"] is None and call_arguments.get("subtract") is not None:
        if len(bands) > 1:
            raise InputError(
                f"subtract must be a list of {len(bands)}, as each band has its own "
                "background; give a number, an image or None for each"
            )
        each["subtract"] = [call_arguments["subtract"]]
    stated = [call_arguments.get(name) for name in ("uncertainty", "weight")]
    if each["subtract"] and smoother.statistic != "poisson":
        # As for one image, each band's Background2D may tell its noise.
        pairs = list(zip(each["subtract"], map(as_image, bands), strict=True))
        stated += [image.uncertainty for _, image in pairs]
        rms = [noise_of_background([sky], image) for sky, image in pairs]
        if all(one is None for one in stated) and all(one is not None for one in rms):
            each["uncertainty"] = rms
    total, arguments = sum_with_arguments(bands, each, call_arguments)
    with smoothing_sum_of_bands():
        shared = smoother(total, **arguments)
    given = [
        Inputs(band, **{name: one[i] for name, one in each.items() if one is not None})
        for i, band in enumerate(bands)
    ]
    options, images = shared._options, list(map(as_image, bands))
    assert options is not None
    factors = [in_unit_of(image, "a band", shared.unit) for image in images]
    is_fixed = options.scale_min is not None and options.scale_min == options.scale_max
    separates = ASSEMBLIES[options.assembly].separates
    has_step = separates and len(bands) > 1 and not is_fixed
    arrays, step = [], None
    if for_errors or (has_step and shared._inputs.uncertainty is not None):
        noise = call_arguments.get("uncertainty"), len(bands), for_errors
        arrays = [_with_noise(one, shared, *noise) for one in given]
        arrays = list(map(EngineArrays.times, arrays, factors))
    with Pool(shared._workers) as pool:
        if has_step:
            variances = [one.variance for one in arrays] or [None] * len(bands)
            step = ColourStep(factors, variances, options.exact, pool, for_errors)
        results = shared._apply([replace(one, uncertainty=None) for one in given], step)
    if arguments.get("uncertainty") is None:
        for i, (image, result) in enumerate(zip(images, results, strict=True), 1):
            if result.exposure is not None:
                warn_of_particles(prepare_raw(result, image).arrays, band=f"band {i}")
    return Together(shared, results, step, factors, arrays)


def _with_noise(
    band: Inputs, shared: SmoothedImage, whole: Any, n_bands: int, for_errors: bool
) -> EngineArrays:
    """Return a band's weighted arrays, with its noise or a share of the ``whole``."""
    image, noise = replace(as_image(band.data), wcs=shared.wcs), band.uncertainty
    share, left_out = shared._inputs.uncertainty, shared.scale == 0
    if share is not None:
        share = StdDevUncertainty(share / np.sqrt(n_bands), unit=shared.unit)
    if noise is None and isinstance(whole, str):
        noise = whole
    elif noise is None and image.uncertainty is None:
        noise = share if whole is not None or shared._inputs.weight is None else None
    kept = Inputs(image, exposure=shared.exposure, weight=shared._inputs.weight)
    inputs = replace(kept, **band.maps | {"uncertainty": noise}).with_default_noise()
    if inputs.measures_sky and not for_errors:
        with suppress(InputError):  # a band may be blank, with no noise to measure
            return prepare(inputs, left_out=left_out, screened=False).weighted
        inputs = replace(inputs, uncertainty=share)
    return prepare(inputs, left_out=left_out, screened=False).weighted

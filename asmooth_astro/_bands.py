"""Several bands, smoothed with one scale map."""

from collections.abc import Iterable
from typing import Any

from ._errors import InputError
from ._inputs.bands import for_each, sum_with_arguments
from ._inputs.cautions import smoothing_sum_of_bands, warn_of_particles
from ._inputs.maps import KEPT
from ._products.raw import prepare_raw
from ._result import SmoothedImage
from ._smoother import AdaptiveSmoother
from ._types import ImageLike


def smooth_bands(
    smoother: AdaptiveSmoother, bands: Iterable[Any], **call_arguments: Any
) -> list[SmoothedImage]:
    """Smooth several bands with the scales of their sum, so that colours are true.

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
        One for each band, as from `~asmooth_astro.SmoothedImage.apply`, but with the
        band's own exposure or weight, and net of its own background.

    Examples
    --------
    >>> import numpy as np
    >>> from asmooth_astro import AdaptiveSmoother, smooth_bands
    >>> counts = np.random.default_rng(0).poisson([[[2]], [[6]]], (2, 64, 64))
    >>> soft, hard = smooth_bands(AdaptiveSmoother(), counts, exposure=[1, 2])
    >>> round(soft.rate.mean()), round(hard.rate.mean())
    (2, 3)
    """
    return smooth_together(smoother, bands, **call_arguments)[1]


def smooth_together(
    smoother: AdaptiveSmoother, bands: Iterable[Any], **call_arguments: Any
) -> tuple[SmoothedImage, list[SmoothedImage]]:
    """Return the result of the bands' sum, and that of each band."""
    if not isinstance(smoother, AdaptiveSmoother):
        raise TypeError(
            f"smoother must be an AdaptiveSmoother, not a {type(smoother).__name__}"
        )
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
    total, arguments = sum_with_arguments(bands, each, call_arguments)
    with smoothing_sum_of_bands():
        shared = smoother(total, **arguments)
    results, own = [], [name for name in KEPT if name != "uncertainty"]
    for i, band in enumerate(bands):
        maps = {name: one[i] for name in own if (one := each[name]) is not None}
        results.append(shared.apply(band, **maps))
        if arguments.get("uncertainty") is None:
            _warn_of_particles(band, results[-1], f"band {i + 1}")
    return shared, results


def _warn_of_particles(band: ImageLike, result: SmoothedImage, name: str) -> None:
    if result.exposure is not None:
        warn_of_particles(prepare_raw(result, band).arrays, band=name)

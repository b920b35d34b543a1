"""Several bands, smoothed with one scale map."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import NDData, VarianceUncertainty

from ._errors import InputError
from ._inputs.background import parse_level
from ._inputs.doubts import warn_of_coverage
from ._inputs.exposure import own_exposure
from ._inputs.image import (
    InputImage,
    as_companion,
    as_image,
    cleared,
    has_unit,
    in_unit_of,
)
from ._inputs.noise import variance_of
from ._inputs.prepare import prepare
from ._inputs.subtract import uncovered_by
from ._result import SmoothedImage
from ._smoother import AdaptiveSmoother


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
        Passed to the smoother with the sum: ``exposure``, ``exclude`` and so on. A
        given ``background`` or ``uncertainty`` is that of the sum. ``exposure`` is one
        for all bands, or a list with one for each. ``subtract`` is a list with one for
        each band, in which None stands for nothing.

    Returns
    -------
    list of `~asmooth_astro.SmoothedImage`
        One for each band, as from `~asmooth_astro.SmoothedImage.apply`, but with the
        band's own exposure, and net of its own background.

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
    own = ("exposure", "subtract", "mask", "include", "exclude")
    total = of_the_sum(bands, **{name: call_arguments.get(name) for name in own})
    call_arguments |= {"exposure": total.exposure, "subtract": total.subtract}
    shared = smoother(total.image, **call_arguments)
    nothing = [None] * len(bands)
    maps = zip(bands, total.exposures or nothing, total.models or nothing, strict=True)
    return shared, [
        shared.apply(band, exposure=exposure, subtract=model)
        for band, exposure, model in maps
    ]


class BandSum(NamedTuple):
    """The sum of some bands with its maps, and each band's own maps if it has any."""

    image: NDData
    exposure: Any
    subtract: Any
    exposures: list[Any] | None
    models: list[Any] | None


def of_the_sum(
    bands: list[Any], exposure: Any = None, subtract: Any = None, **pixels: Any
) -> BandSum:
    """Add up bands and their maps; ``pixels`` holds the mask and the regions."""
    images = on_one_grid(bands, "bands")
    total = summed(images)
    exposures = _for_each(exposure, "exposure", len(bands))
    models = _for_each(subtract, "subtract", len(bands))
    if models is None and subtract is not None:
        if len(bands) > 1:
            raise InputError(
                f"subtract must be a list of {len(bands)}, as each band has its own "
                "background; give a number, an image or None for each"
            )
        models = [subtract]
    if exposures or models:
        pixels |= {} if exposures else {"exposure": exposure}
        mean, subtract = _for_the_sum(
            as_image(total), images, exposures, models, pixels
        )
        if exposures:  # what one band did not see is left out of all
            exposure, total.mask = mean, total.mask | (mean == 0)
    return BandSum(total, exposure, subtract, exposures, models)


def _for_the_sum(
    total: InputImage,
    images: list[InputImage],
    exposures: list[Any] | None,
    models: list[Any] | None,
    pixels: dict[str, Any],
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the exposure of the bands' sum, and what is to be subtracted from it.

    Each band's exposure counts by its share of the counts, so a flat sky stays flat.
    """
    shape = total.values.shape
    left_out = uncovered_by(models or [], shape)
    usable = prepare(total, left_out=left_out, **pixels).arrays.usable
    patterns = []
    for i, exposure in enumerate(exposures or ()):
        if exposure is None:
            raise InputError(f"exposure[{i}] is None; give one for each band, or none")
        given = as_companion(exposure, f"exposure[{i}]", total, "exposure")
        band = prepare(images[i], exposure=own_exposure(given), left_out=~usable)
        warn_of_coverage(band)
        usable = band.arrays.usable
        patterns.append(band.arrays.weight)
    mean, subtract = np.zeros(shape), np.zeros(shape)
    for i, image in enumerate(images):
        factor = in_unit_of(image, f"bands[{i}]", total.unit)
        image = replace(image, wcs=total.wcs)
        arrays = prepare(image, left_out=~usable).arrays
        if models and models[i] is not None:
            level = parse_level(models[i], f"subtract[{i}]", image, arrays)
            subtract += factor * np.where(usable, level, 0)
        if patterns:
            pattern = patterns[i] * usable
            mean += (
                (factor * np.abs(arrays.counts).sum() or 1) * pattern / pattern.sum()
            )
    return mean, subtract if models and any(m is not None for m in models) else None


def _for_each(value: Any, name: str, count: int) -> list[Any] | None:
    """Return an argument's value for each band, or None if it is a single one."""
    is_stack = isinstance(value, np.ndarray) and value.ndim in (1, 3)
    if not (is_stack or isinstance(value, list | tuple)):
        return None
    if any(np.ndim(one) == 1 for one in value):  # the rows of one image
        return None
    if len(value) != count:
        raise InputError(
            f"{name} is a list of {len(value)} but there are {count} bands; give one "
            "for each"
        )
    return list(value)


def on_one_grid(sources: list[Any], name: str) -> list[InputImage]:
    """Parse images that must share their shape and their WCS."""
    images = [as_image(source, f"{name}[{i}]") for i, source in enumerate(sources)]
    grid = _reference(images)
    return [as_companion(one, f"{name}[{i}]", grid) for i, one in enumerate(sources)]


def _reference(images: list[InputImage]) -> InputImage:
    return next((image for image in images if image.wcs is not None), images[0])


def summed(images: list[InputImage]) -> NDData:
    """Add up bands on one grid, with their masks and their variances."""
    if len({image.uncertainty is None for image in images}) > 1:
        raise InputError(
            "only some of the bands have an uncertainty; give one to all, or to none"
        )
    unit = next((image.unit for image in images if has_unit(image.unit)), None)
    bad = np.logical_or.reduce([image.bad for image in images])
    total, variances = np.zeros(bad.shape), []
    for i, image in enumerate(images):
        factor = in_unit_of(image, f"bands[{i}]", unit)
        total += factor * cleared(image.values, ~bad)
        if (variance := variance_of(image)) is not None:
            variances.append(factor**2 * variance)
    grid = _reference(images)
    return NDData(
        total,
        VarianceUncertainty(sum(variances)) if variances else None,
        mask=bad,
        wcs=grid.wcs,
        meta=grid.meta if grid.header is None else grid.header,
        unit=unit,
    )

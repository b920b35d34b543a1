"""The sum of several bands, with its exposure, its noise and what to subtract."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy.nddata import NDData, VarianceUncertainty

from .._engine.arrays import Bools
from .._errors import InputError
from .._types import ImageLike, MapLike
from .background import parse_level, uncovered_by
from .checks import warn_of_empty_areas
from .image import InputImage, as_companion, as_image, cleared, has_unit, in_unit_of
from .losses import count_losses, warn_of_losses
from .maps import Inputs
from .noise import variance_of, with_uncertainty
from .prepare import Part, not_sky, prepare

_DEPTHS = "exposure", "weight"


def sum_with_arguments(
    bands: list[ImageLike], each: dict[str, list[Any] | None], arguments: dict[str, Any]
) -> tuple[NDData, dict[str, Any]]:
    """Add up the bands, and turn the lists in ``each`` into arguments for that sum."""
    for name in _DEPTHS:
        for i, one in enumerate(each[name] or ()):
            if one is None:
                raise InputError(f"{name}[{i}] is None; give one for each band or none")
    images, arguments = on_one_grid(bands, "bands"), arguments.copy()
    if each["uncertainty"]:
        images = list(map(with_uncertainty, images, each["uncertainty"]))
    total = summed(images)
    images = [replace(image, wcs=total.wcs) for image in images]
    choices = "mask", "include", "exclude"
    pixels: dict[str, Any] = {name: arguments.get(name) for name in choices}
    for i, image in enumerate(images):  # a sum would disguise what is not sky in a band
        if not_sky(image, ~total.mask, False, Part()):
            own = {name: one[i] for name in _DEPTHS if (one := each[name])}
            maps: Any = pixels | {name: arguments.get(name) for name in _DEPTHS} | own
            band = prepare(Inputs(image, **maps), left_out=total.mask)
            warn_of_losses(count_losses(band, False))
            for cause in band.lost.keys() & {"fill", "filtered"}:
                total.mask |= band.lost[cause]
    has_noise = any(arguments.get(key) is not None for key in ("weight", "uncertainty"))
    if has_noise or total.uncertainty is not None:
        left_out = ~prepare(Inputs(total, **pixels)).arrays.usable
        arguments |= _noise_of_the_sum(total, images, each, arguments, left_out)
    if each["exposure"] or each["subtract"]:
        pixels |= {} if each["exposure"] else {"exposure": arguments.get("exposure")}
        mean, arguments["subtract"] = _maps_of_the_sum(
            as_image(total), images, each["exposure"], each["subtract"], pixels
        )
        if each["exposure"]:  # what one band did not see is left out of all
            arguments["exposure"], total.mask = mean, total.mask | (mean == 0)
    return total, arguments


def _noise_of_the_sum(
    total: NDData,
    images: list[InputImage],
    each: dict[str, list[Any] | None],
    arguments: dict[str, Any],
    left_out: Bools,
) -> dict[str, Any]:
    """Mask ``total`` where a band is padding; return its uncertainty and weight."""
    weights = each["weight"] or [arguments.get("weight")] * len(images)
    given = None if each["uncertainty"] else arguments.get("uncertainty")
    is_own, bands = each["weight"] or each["uncertainty"], []
    for image, weight in zip(images, weights, strict=True):
        image = with_uncertainty(image, given if isinstance(given, str) else None)
        noise = "sky" if is_own and image.uncertainty is None else None
        inputs = Inputs(image, weight=weight, uncertainty=noise)
        bands.append(band := prepare(inputs, left_out=left_out, padded=True))
        warn_of_losses(count_losses(band, False))
        total.mask = left_out = ~band.arrays.usable
    if not is_own:
        return {}
    variances = [
        in_unit_of(band.image, f"bands[{i}]", total.unit) ** 2 * band.arrays.noise
        for i, band in enumerate(bands)
    ]
    found = {}
    if given is None or isinstance(given, str):
        found["uncertainty"] = VarianceUncertainty(sum(variances))
    if each["weight"]:
        # Each weight is scaled to an inverse variance, and the variances add up.
        inverse = np.zeros(np.count_nonzero(~left_out))
        for band, variance in zip(bands, variances, strict=True):
            weight = np.asarray(band.inputs.weight, float)[~left_out]
            inverse += np.median(variance[~left_out] * weight) / weight
        found["weight"] = np.zeros(left_out.shape)
        found["weight"][~left_out] = 1 / inverse
    return found


def _maps_of_the_sum(
    total: InputImage,
    images: list[InputImage],
    exposures: list[MapLike] | None,
    models: list[MapLike] | None,
    pixels: dict[str, Any],
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the exposure of the bands' sum, and what is to be subtracted from it.

    Each band's exposure counts by its share of the counts, so a flat sky stays flat.
    """
    shape = total.values.shape
    left_out = uncovered_by(models or [], shape)
    usable = prepare(Inputs(total, **pixels), left_out=left_out).arrays.usable
    patterns = []
    for i, exposure in enumerate(exposures or ()):
        given = as_companion(exposure, f"exposure[{i}]", total, "exposure")
        band = prepare(Inputs(images[i], exposure=given), left_out=~usable)
        warn_of_losses(count_losses(band, True))
        warn_of_empty_areas(band)
        usable = band.arrays.usable
        patterns.append(band.arrays.depth)
    mean, subtract = np.zeros(shape), np.zeros(shape)
    for i, image in enumerate(images):
        factor = in_unit_of(image, f"bands[{i}]", total.unit)
        arrays = prepare(Inputs(image), left_out=~usable).arrays
        if models and models[i] is not None:
            level = parse_level(models[i], f"subtract[{i}]", image, arrays)
            subtract += factor * np.where(usable, level, 0)
        if patterns:
            pattern = patterns[i] * usable
            share = factor * np.abs(arrays.counts).sum() or 1
            mean += share * pattern / pattern.sum()
    return mean, subtract if models and any(m is not None for m in models) else None


def for_each(value: Any, name: str, count: int) -> list[Any] | None:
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


def on_one_grid(sources: list[ImageLike], name: str) -> list[InputImage]:
    """Parse images that must share their shape and their WCS."""
    images = [as_image(source, f"{name}[{i}]") for i, source in enumerate(sources)]
    grid = _reference(images)
    return [as_companion(one, f"{name}[{i}]", grid) for i, one in enumerate(sources)]


def _reference(images: list[InputImage]) -> InputImage:
    return next((image for image in images if image.wcs is not None), images[0])


def summed(images: list[InputImage]) -> NDData:
    """Add up bands on one grid, with their masks and their variances."""
    if len({image.uncertainty is None for image in images}) > 1:
        raise InputError("only some of the bands have an uncertainty; give all or none")
    unit = next((image.unit for image in images if has_unit(image.unit)), None)
    bad = np.logical_or.reduce([image.bad for image in images])
    total, variances = np.zeros(bad.shape), []
    for i, image in enumerate(images):
        factor = in_unit_of(image, f"bands[{i}]", unit)
        total += factor * cleared(image.values, ~bad)
        if (variance := variance_of(image)) is not None:
            variances.append(factor**2 * variance)
    grid = _reference(images)
    variance = VarianceUncertainty(sum(variances)) if variances else None
    meta = grid.meta if grid.header is None else grid.header
    return NDData(total, variance, mask=bad, wcs=grid.wcs, meta=meta, unit=unit)

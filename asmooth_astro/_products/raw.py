"""The image that a result was made from, as the engine takes it."""

from dataclasses import replace
from typing import Any

from astropy.nddata import NDData, StdDevUncertainty

from .._engine.arrays import Bools
from .._errors import InputError
from .._inputs.image import InputImage, as_image, cleared, in_unit_of
from .._inputs.prepare import PreparedImage, prepare
from .._types import ImageLike, Result


def raw_of(result: ImageLike, raw: ImageLike) -> ImageLike:
    """Return the image before smoothing: the one given, or the result's own."""
    if raw is not None:
        return raw
    if getattr(result, "raw", None) is None:
        raise InputError(
            "raw is needed, as only a separated or polished result of the smoother "
            "keeps its input; pass the image before smoothing"
        )
    return NDData(result.raw, unit=result.unit)


def prepare_raw(
    result: Result, raw: ImageLike = None, left_out: Bools | None = None, **changes: Any
) -> PreparedImage:
    """Prepare a raw image with a result's exposure, weight, noise and subtraction.

    The image is by default the result's own. So are the pixels ``left_out``: those that
    were not smoothed, whatever was masked later. ``changes`` are fields of `Inputs`.
    """
    image = as_image(raw_of(result, raw), "raw")
    kept, unit = result._inputs, result._input_unit
    if kept.uncertainty is not None:
        noise = StdDevUncertainty(kept.uncertainty, unit=unit, copy=False)
        image = replace(image, uncertainty=noise)
    if image.wcs is None:
        image = replace(image, wcs=result.wcs)
    inputs = replace(kept, data=image, subtract=None, uncertainty=None)
    left_out = result.scale == 0 if left_out is None else left_out
    prepared = prepare(replace(inputs, **changes), left_out=left_out, screened=False)
    if kept.subtract is None:
        return prepared
    # It is not parsed again, since arithmetic may have made it negative.
    factor = in_unit_of(InputImage(kept.subtract, unit=unit), "subtract", image.unit)
    subtract = factor * cleared(kept.subtract, prepared.arrays.usable)
    return replace(prepared, arrays=replace(prepared.arrays, subtract=subtract))

"""A given background, or what is to be subtracted, in plain values."""

import sys
from functools import partial

import numpy as np
from astropy import units as u

from .._engine.arrays import Bools, EngineArrays, Floats
from .._engine.backgrounds import Model
from .._errors import InputError, warn
from .._types import MapLike
from .box_background import BoxBackground, sky_in_boxes
from .cells import block_sums
from .image import (
    InputImage,
    as_companion,
    cleared,
    cleared_copy,
    in_unit_of,
    is_number,
)
from .noise import has_photons, is_not_counts

_REMEDY = (
    "build it on float data with bkg_estimator=MeanBackground(), sigma_clip=None and "
    "filter_size=1"
)


def _is_background2d(source: MapLike) -> bool:
    module = sys.modules.get("photutils.background")  # loaded if the caller has one
    return module is not None and isinstance(source, module.Background2D)


def uncovered_by(models: list[MapLike], shape: tuple[int, ...]) -> Bools | None:
    """Return the pixels for which any ``Background2D`` has only its fill value."""
    masks = [one.coverage_mask for one in filter(_is_background2d, models)]
    masks = [mask for mask in masks if mask is not None and mask.shape == shape]
    return np.any(masks, axis=0) if masks else None


def noise_of_background(sources: list[MapLike], data: InputImage) -> MapLike:
    """Return the scatter that a ``Background2D`` measured, if data is not counts.

    Single photons in a unit of flux get None, since their noise is not Gaussian.
    """
    found = list(filter(_is_background2d, sources))
    if found and is_not_counts(data.unit) and not has_photons(data.values, ~data.bad):
        return found[0].background_rms
    return None


def parse_level(
    source: MapLike, name: str, data: InputImage, arrays: EngineArrays
) -> Floats | float:
    """Turn the number, image or ``Background2D`` called ``name`` into plain values."""
    if isinstance(source, BoxBackground):
        raise TypeError(
            f"{name} cannot be a BoxBackground; pass that as background, and take "
            "result.background from result.data for the net image"
        )
    if _is_background2d(source):
        estimate = source.background
        level = _values(estimate, name, data, arrays)
        model = np.asarray(level)
        if estimate.dtype.kind != "f":  # before photutils 3
            warn(f"the Background2D is rounded down to whole numbers; {_REMEDY}")
        elif doubt := _bias(source, model, arrays) or _lift(source, model, arrays):
            warn(doubt)
    else:
        level = _values(source, name, data, arrays)
    return _expected_counts(level, name) if arrays.variance is None else level


def parse_subtraction(
    source: MapLike, image: InputImage, arrays: EngineArrays
) -> Floats:
    """Turn a number, an image or a ``Background2D`` into an array to subtract."""
    if isinstance(source, bool | np.bool_):
        raise TypeError(
            f"subtract must be a number or an image, not {source}; pass the expected "
            "counts per pixel that are not sky"
        )
    level = parse_level(source, "subtract", image, arrays)
    return cleared_copy(level, arrays.usable) if isinstance(level, float) else level


def parse_model(
    source: MapLike, error: MapLike, data: InputImage, arrays: EngineArrays
) -> Model:
    """Turn a given ``background`` and its ``background_error`` into plain values."""
    if isinstance(source, BoxBackground):
        if error is not None:
            raise InputError("a BoxBackground has its own error; drop background_error")
        return source._measure(data, arrays)
    level = parse_level(source, "background", data, arrays)
    if error is None and _is_background2d(source):
        error = _mesh_error(source, arrays.counts.shape)
    if isinstance(level, float) and level and arrays.exposure is not None:
        warn(
            "background is one number but the exposure is uneven, and a background is "
            "never multiplied by the exposure; pass an image of expected counts, such "
            "as rate * exposure"
        )
    if error is None:
        return Model(level)
    error = _values(error, "background_error", data, arrays)
    if np.min(error) < 0:
        raise InputError("background_error has negative values; pass a 1σ error")
    return Model(level, error)


def _values(
    source: MapLike, name: str, data: InputImage, arrays: EngineArrays
) -> Floats | float:
    image = as_companion(source, name, data, "counts")
    if n_bad := np.count_nonzero(image.bad & arrays.usable):
        raise InputError(
            f"{name} is masked or not finite on {n_bad:,} usable pixels; give it "
            "values there, or mask those pixels"
        )
    given = image.values
    values = float(given[0, 0]) if is_number(image) else cleared(given, arrays.usable)
    factor = in_unit_of(image, name, data.unit)
    return values if factor == 1 else values * factor


def _expected_counts(level: Floats | float, name: str) -> Floats | float:
    """Clear the small negative values that interpolation leaves in a model."""
    if np.min(level) >= 0:
        return level
    clipped = np.maximum(level, 0)
    if np.sum(level) < 0.9 * np.sum(clipped):
        raise InputError(
            f"{name} is negative, but data is counts; pass the expected counts per "
            "pixel, or give data an uncertainty"
        )
    return clipped


def _mesh_error(source: MapLike, shape: tuple[int, ...]) -> MapLike:
    """Return the error of the estimate; ``background_rms`` is the pixels' scatter."""
    from scipy.ndimage import affine_transform

    name = "n_pixels_mesh" if hasattr(type(source), "n_pixels_mesh") else "npixels_mesh"
    n_pixels = np.asarray(getattr(source, name), dtype=float)
    n_pixels = np.where(n_pixels > 0, n_pixels, np.median(n_pixels[n_pixels > 0]))
    rms = source.background_rms_mesh
    step = 1 / np.asarray(source.box_size, dtype=float)
    error = affine_transform(
        np.asarray(rms, dtype=float) / np.sqrt(n_pixels),
        np.diag(step),
        offset=(step - 1) / 2,
        output_shape=shape,
        order=1,
        mode="nearest",
    )
    return error << rms.unit if isinstance(rms, u.Quantity) else error


def _bias(source: MapLike, level: Floats, arrays: EngineArrays) -> str | None:
    """Return a warning's text if medians or clipping have biased a model of counts."""
    is_mean = type(source.bkg_estimator).__name__ == "MeanBackground"
    if is_mean and source.sigma_clip is None and max(source.filter_size) == 1:
        return None
    if arrays.variance is not None:
        return None

    box_sums = partial(block_sums, size=source.box_size)
    # Leave out the bright sources; the median below is not moved by the faint ones.
    sky = arrays.usable & (arrays.counts < level + 5 * np.sqrt(abs(level) + 1))
    area = box_sums(sky)
    if not area.any():
        sky, area = arrays.usable, box_sums(arrays.usable)
    seen, model = (box_sums(image * sky)[area > 0] for image in (arrays.counts, level))
    deviation = abs(seen - model) / np.sqrt(np.maximum(model, 1))
    # On the sparsest data most boxes are empty, and only the totals can tell.
    collapsed = model.sum() < 0.5 * seen.sum() - 3 * np.sqrt(abs(seen.sum()))
    if collapsed or np.median(deviation) > 2:
        how = "is far below" if collapsed else "does not follow"
        return (
            f"the Background2D ({model.sum() / area.sum():.3g} counts per pixel) {how} "
            f"the data ({seen.sum() / area.sum():.3g}): its default settings are "
            f"biased on counts, and collapse to zero on sparse ones; {_REMEDY}"
        )
    return None


def _lift(source: MapLike, level: Floats, arrays: EngineArrays) -> str | None:
    """Return a warning's text if a source has raised the model far above the sky."""
    sky = sky_in_boxes(arrays, tuple(source.box_size))
    area, seen, model, true, error = (
        block_sums(image * arrays.usable, source.box_size)
        for image in (1, arrays.counts, level, sky.level, sky.error)
    )
    # Report an excess that is above a pixel's noise, or above half of a faint sky.
    if arrays.variance is None:
        matters = np.minimum(np.sqrt(true * area), true / 2)
    else:
        matters = np.sqrt(block_sums(arrays.variance, source.box_size) * area)
    lift = model - true
    lifted = (lift > matters + 5 * error) & (seen - true > lift / 2)
    # A model that is too high everywhere has some other fault.
    if not lifted.any() or np.median(lift[area > 0]) > lift[lifted].max() / 2:
        return None
    worst = np.unravel_index(np.argmax(lift * lifted / area.clip(1)), area.shape)
    y, x = np.minimum((np.array(worst) + 0.5) * source.box_size, level.shape)
    return (
        f"a source has lifted the Background2D near x={x:.0f}, y={y:.0f} (to "
        f"{model[worst] / area[worst]:.3g} per pixel, on a sky of "
        f"{true[worst] / area[worst]:.3g}), which hides its outskirts and can leave "
        "false structure around it; mask the sources when you build it, as with "
        f"mask=smoother(data).scale < {min(source.box_size) / 4:g} and "
        "exclude_percentile=50, or use larger boxes"
    )

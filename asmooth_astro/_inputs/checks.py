"""The checks of a prepared image, which refuse it or warn that it would mislead."""

from contextlib import AbstractContextManager
from contextvars import ContextVar

import numpy as np
from astropy import units as u

from .._engine.arrays import Bools, EngineArrays
from .._engine.backgrounds import Background, Model
from .._engine.frame import Options
from .._engine.kernels import KERNELS
from .._errors import InputError, each_warning_once, setting, warn
from .._wcs.geometry import pixel_size
from . import mistaken
from .box_background import BoxBackground
from .field import has_empty_margin
from .holes import find_holes
from .image import InputImage
from .losses import count_losses, warn_of_losses
from .noise import check_counts
from .particles import flat_level
from .prepare import PreparedImage
from .sky_noise import check_noise
from .wide_field import elongations

# Below this mean, the detection statistic flags over 1% of pure noise.
_SPARSE_COUNTS = 10
# Kernels count as out of shape from this axis ratio, on this share of the image.
_ELONGATED, _ELONGATED_SHARE = 1.2, 0.1
_IS_SUM_OF_BANDS = ContextVar("is_sum_of_bands", default=False)


def check_statistic(statistic: str, two_sided: bool, has_noise: bool) -> None:
    """Refuse a definition of S/N that does not suit the kind of noise."""
    if has_noise and statistic == "poisson":
        raise InputError(
            'statistic="poisson" is for counts, but data has an uncertainty or a '
            "weight; drop that, or use the default statistic"
        )
    if two_sided and not has_noise and statistic != "poisson":
        raise InputError(
            f"two_sided with the {statistic} statistic would call every empty patch of "
            'counts a dip; use statistic="poisson" (--statistic poisson)'
        )


def check_inputs(prepared: PreparedImage, options: Options | None) -> None:
    """Check an image, or the sample of a mosaic, once before it is smoothed.

    ``options`` is None if the scales are given, so that the image may hold anything.
    """
    arrays, inputs, unit = prepared.arrays, prepared.inputs, prepared.image.unit
    is_counts = options is not None and arrays.variance is None
    warn_of_losses(count_losses(prepared, is_counts))
    mistaken.warn_of_excess(arrays)
    if inputs.exposure is not None and not is_counts:
        mistaken.warn_of_rate(arrays, unit, getattr(inputs.exposure, "unit", None))
    if options is None:
        if not inputs.has_noise and mistaken.holds_photons(arrays):
            warn_of_empty_areas(prepared, only_holes=True)
        return
    if is_counts:
        check_counts(arrays, unit, by_scatter=True)
        warn_of_empty_areas(prepared)
    else:
        check_noise(arrays, inputs.measures_sky, prepared.depth is not None)
    warn_of_geometry(prepared.image, arrays.usable)
    with each_warning_once(shown=False) as doubts:
        model = prepared.model
    if model and not doubts and not isinstance(inputs.background, BoxBackground):
        mistaken.warn_of_high_background(prepared.weighted, model)
    for doubt in doubts:  # these name the cause, and so say more
        warn(doubt)
    warn_of_particles(arrays, model)
    _warn_of_options(prepared, options)


def _warn_of_options(prepared: PreparedImage, options: Options) -> None:
    """Warn of a statistic or of scales that do not suit the image."""
    arrays = prepared.arrays
    if arrays.variance is None and options.statistic == "detection":
        typical = np.median(arrays.counts[arrays.usable])
        if typical < _SPARSE_COUNTS:
            warn(
                "the detection statistic takes noise for signal on sparse counts "
                f'(a median of {typical:g} per pixel); use statistic="poisson"'
            )
    narrow, long = sorted(arrays.counts.shape)
    reach = getattr(prepared.background(options.kernel), "outer", None)
    widest = (narrow - 2) / (2 * (reach or KERNELS[options.kernel].outer))
    if widest < 1 and long >= 4 * max(narrow, 8) and not options.scale_max:
        warn(
            f"data is only {narrow} pixel{'s' * (narrow > 1)} across, so no kernel "
            "fits and it is hardly smoothed; give a widest σ as scale_max (--scale-max)"
        )


def warn_of_geometry(image: InputImage, usable: Bools) -> None:
    """Warn if a kernel that is round in pixels is not round on the sky."""
    sides = pixel_size(image.wcs, image.values.shape)
    if sides is not None and abs((sides[0] / sides[1]).to_value(u.one) - 1) > 0.03:
        x, y = (side.to(u.arcsec) for side in sides)
        warn(
            f"the pixels of data are not square ({x:.3g} by {y:.3g}), so the kernels "
            "are not round on the sky; reproject it to square pixels if that matters"
        )
        return
    ratios = elongations(image.wcs, usable)
    if ratios.size and (share := np.mean(ratios > _ELONGATED)) > _ELONGATED_SHARE:
        warn(
            "the shape of the pixels varies across data, so the kernels are not round "
            f"on the sky: on {share:.0%} of it their axes differ by over "
            f"{_ELONGATED - 1:.0%}; reproject the part that matters to a projection "
            "centred on it"
        )


def warn_of_empty_areas(prepared: PreparedImage, only_holes: bool = False) -> None:
    """Warn of a margin or of holes that hold no counts, though they seem exposed."""
    counts, weight = prepared.arrays.counts, prepared.arrays.depth
    if (holes := find_holes(counts, weight)) is not None:
        weight = weight * ~holes
    elif only_holes:
        return
    # The remedy for a margin also mends holes such as a dead chip, so warn only once.
    has_margin = has_empty_margin(counts, weight)
    if holes is not None and not has_margin:
        warn(
            "data has holes of zeros where many counts are expected, as if sources "
            "were cut out, and they will look like cavities; exclude their regions, or "
            "multiply the exposure by field_of_view(data) (--auto-fov)"
        )
    if only_holes or not has_margin:
        return
    if prepared.inputs.exposure is None:
        warn(
            "data has an empty margin, which will give the detector a false bright "
            "rim; pass its exposure map, or exposure=field_of_view(data) (--auto-fov)"
        )
    else:
        warn(
            "data has an empty margin where the exposure is not 0, so the whole field "
            "will look like a source; multiply the exposure by field_of_view(data) "
            "(add --auto-fov)"
        )


def warn_of_particles(
    arrays: EngineArrays, background: Background | None = None, band: str | None = None
) -> None:
    """Warn if the counts of the faint sky clearly do not follow the exposure.

    ``band`` names the image if it is one of several bands.
    """
    # A map of the background may allow for them already.
    is_mapped = isinstance(background, Model) and np.ndim(background.level) > 0
    if arrays.variance is not None or is_mapped or _IS_SUM_OF_BANDS.get():
        return
    if (level := flat_level(arrays)) is None:
        return
    if arrays.subtract is not None:
        remedy = "add that to subtract, or check its scaling"
    elif band:
        remedy = "give that, or their map, as this band's entry in subtract"
    else:
        remedy = f"pass their map, or subtract={level:.3g} (--subtract {level:.3g})"
    warn(
        f"the counts of the faint sky{f' in {band}' if band else ''} do not follow the "
        f"exposure, so the rim will look falsely bright: a flat {level:.3g} counts per "
        f"pixel fits them; if these are particles, {remedy}"
    )


def smoothing_sum_of_bands() -> AbstractContextManager:
    """Keep `warn_of_particles` quiet, as each band needs a level of its own."""
    return setting(_IS_SUM_OF_BANDS, True)

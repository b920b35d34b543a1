"""The checks of a prepared image, which refuse it or warn that it would mislead."""

import numpy as np

from .._engine.frame import Options
from .._engine.kernels import KERNELS
from .._errors import InputError, each_warning_once, warn
from .box_background import BoxBackground
from .cautions import warn_of_empty_areas, warn_of_geometry, warn_of_particles
from .losses import count_losses, warn_of_losses
from .mistaken import holds_photons, warn_of_high_background, warn_of_rate
from .noise import check_counts
from .prepare import PreparedImage
from .sky_noise import check_noise
from .subtract import warn_of_excess

# Below this mean, the detection statistic flags over 1% of pure noise.
_SPARSE_COUNTS = 10


def check_statistic(statistic: str, two_sided: bool, has_noise: bool) -> None:
    """Refuse a definition of S/N that does not suit the kind of noise."""
    if has_noise and statistic == "poisson":
        raise InputError(
            'statistic="poisson" is for counts, but data has an uncertainty or a '
            "weight; drop that, or use the default statistic"
        )
    if two_sided and not has_noise and statistic != "poisson":
        raise InputError(
            f"two_sided with the {statistic} statistic would call every empty "
            'patch of a counts image a dip; use statistic="poisson" '
            "(--statistic poisson)"
        )


def check_inputs(prepared: PreparedImage, options: Options | None) -> None:
    """Check an image, or the sample of a mosaic, once before it is smoothed.

    ``options`` is None if the scales are given, so that the image may hold anything.
    """
    arrays, inputs, unit = prepared.arrays, prepared.inputs, prepared.image.unit
    is_counts = options is not None and arrays.variance is None
    warn_of_losses(count_losses(prepared, is_counts))
    warn_of_excess(arrays)
    if inputs.exposure is not None and not is_counts:
        warn_of_rate(arrays, unit, getattr(inputs.exposure, "unit", None))
    if options is None:
        if not inputs.has_noise and holds_photons(arrays):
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
        warn_of_high_background(prepared.weighted, model)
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
            f"data is only {narrow} pixels across, so no kernel fits and it is hardly "
            "smoothed; give the widest σ as scale_max (--scale-max)"
        )

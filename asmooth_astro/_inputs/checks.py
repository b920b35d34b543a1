"""The checks of a prepared image, which refuse it or warn that it would mislead."""

import numpy as np

from .._errors import InputError, warn
from .cautions import warn_of_coverage, warn_of_geometry, warn_of_particles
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


def check_inputs(prepared: PreparedImage, statistic: str) -> None:
    """Check an image, or the sample of a mosaic, before its scales are selected."""
    arrays, inputs = prepared.arrays, prepared.inputs
    if arrays.variance is None:
        check_counts(arrays, prepared.image.unit)
        warn_of_coverage(prepared)
    else:
        check_noise(arrays, inputs.measures_sky, prepared.depth is not None)
    warn_of_geometry(prepared.image, arrays.usable)
    if arrays.variance is None and statistic == "detection":
        typical = np.median(arrays.counts[arrays.usable])
        if typical < _SPARSE_COUNTS:
            warn(
                "the detection statistic takes noise for signal on sparse counts "
                f'(a median of {typical:g} per pixel); use statistic="poisson"'
            )
    warn_of_excess(arrays)
    warn_of_particles(arrays, prepared.model)

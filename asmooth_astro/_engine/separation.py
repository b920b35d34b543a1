"""Taking the source layer out of images, on either path."""

import math
from dataclasses import replace
from functools import partial

from .arrays import EngineArrays
from .fast.memory import copied
from .fast.pool import Pool
from .fast.sources import fast_peaks, fast_separate
from .frame import ASSEMBLIES, Options
from .plain_sources import plain_peaks, plain_separate
from .sources import Separation, peak_threshold


def has_source_layer(options: Options, largest_scale: float) -> bool:
    """Say whether sources are separated: σ must be free to vary, and reach a pixel."""
    first, last = options.scale_min, options.scale_max
    is_fixed = first and last and math.isclose(first, last, rel_tol=1e-7)
    return (
        ASSEMBLIES[options.assembly].separates and not is_fixed and largest_scale >= 1
    )


def separate(
    images: list[EngineArrays], photon: float, options: Options, pool: Pool
) -> tuple[Separation, list[EngineArrays]]:
    """Fit the sources of the first image; return them, and each image less its own.

    ``photon`` is the counts that one photon adds.
    """
    threshold = peak_threshold(options)
    find, fit = plain_peaks, plain_separate
    if not options.exact:
        find, fit = partial(fast_peaks, pool=pool), partial(fast_separate, pool=pool)
    peaks = find(images[0], photon, threshold)
    if not len(peaks.z):
        return Separation.blank(peaks, len(images)), images
    rests = [replace(one, counts=copied(pool, one.counts)) for one in images]
    return fit(rests, peaks, photon, threshold), rests

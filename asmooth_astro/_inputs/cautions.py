"""Warnings about an image whose pixels or coverage would mislead the smoother."""

from contextlib import AbstractContextManager
from contextvars import ContextVar

import numpy as np
from astropy import units as u

from .._engine.arrays import Bools, EngineArrays
from .._engine.backgrounds import Background, Model
from .._errors import setting, warn
from .._wcs import pixel_size
from .field import has_empty_margin
from .holes import find_holes
from .image import InputImage
from .particles import flat_level
from .prepare import PreparedImage
from .wide_field import elongations

# Kernels count as out of shape from this axis ratio, on this share of the image.
_ELONGATED, _ELONGATED_SHARE = 1.2, 0.1
_IS_SUM_OF_BANDS = ContextVar("is_sum_of_bands", default=False)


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
    counts, weight = prepared.arrays.counts, prepared.arrays.weight
    if (holes := find_holes(counts, weight)) is not None:
        weight = weight * ~holes
    elif only_holes:
        return
    # The cure of a margin cures holes too, such as a dead chip, so one warning will do.
    if not has_empty_margin(counts, weight):
        if holes is not None:
            warn(
                "data has holes of zeros where many counts are expected, as if sources "
                "were cut out, and they will look like cavities; exclude their "
                "regions, or multiply the exposure by field_of_view(data) (--auto-fov)"
            )
    elif only_holes:
        return
    elif prepared.inputs.exposure is None:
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

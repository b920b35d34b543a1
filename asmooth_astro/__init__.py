"""Adaptive kernel smoothing of astronomical images (ASMOOTH).

The method is that of Ebeling, White & Rangarajan (2006, MNRAS 368, 65).
"""

from ._background import AnnulusBackground
from ._bands import smooth_bands
from ._events.binning import read_events
from ._hardness import hardness_ratio
from ._inputs.box_background import BoxBackground
from ._inputs.field import field_of_view
from ._inputs.rebin import bin_image
from ._io.images import read_image
from ._mosaic import smooth_mosaic
from ._result import SmoothedImage
from ._smoother import AdaptiveSmoother
from ._version import __version__ as __version__

__all__ = [
    "AdaptiveSmoother",
    "AnnulusBackground",
    "BoxBackground",
    "SmoothedImage",
    "bin_image",
    "field_of_view",
    "hardness_ratio",
    "read_events",
    "read_image",
    "smooth_bands",
    "smooth_mosaic",
]

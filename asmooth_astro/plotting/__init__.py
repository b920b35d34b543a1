"""Pictures of results. They need matplotlib, the ``plot`` extra, but no display.

Each function draws on the axes that it is given, or else on a new pyplot figure. New
axes show sky coordinates if the image has them; your own do if they were made with
``projection=result.wcs``. Masked pixels are blank.
"""

from .._bands import smooth_bands
from ._charts import plot_autocorrelation, plot_residual_variance, plot_steps
from ._contours import plot_contours
from ._image import plot_image
from ._overview import plot_report, plot_result
from ._rgb import plot_rgb

__all__ = [
    "plot_autocorrelation",
    "plot_contours",
    "plot_image",
    "plot_report",
    "plot_residual_variance",
    "plot_result",
    "plot_rgb",
    "plot_steps",
    "smooth_bands",
]

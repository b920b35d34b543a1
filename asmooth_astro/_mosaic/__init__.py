"""Smoothing an image that is larger than memory, in tiles."""

from contextlib import nullcontext
from typing import Any

from .._errors import each_warning_once
from .._inputs.maps import Inputs
from .._io.paths import PathLike
from .._smoother import AdaptiveSmoother
from .._types import ClientLike
from .plan import plan_mosaic
from .run import write_mosaic


def smooth_mosaic(
    smoother: AdaptiveSmoother,
    path: PathLike,
    output: PathLike,
    *,
    tile: int = 4096,
    client: ClientLike = None,
    overwrite: bool = False,
    **call_arguments: Any,
) -> None:
    """Smooth an image that is too large for memory, from file to file.

    It is cut into tiles with a margin of four times ``scale_max``. Each is smoothed by
    itself, and their images are blended so that no seam shows.

    Parameters
    ----------
    smoother : `AdaptiveSmoother`
        It must have a ``scale_max``.
    path : str or path-like
        A 2-D FITS image, plain or tile-compressed. The name may end in an HDU.
    output : str or path-like
        The result file, which appears whole or not at all.
    tile : int, optional
        The side of a tile in pixels, which sets the memory that is needed.
    client : `distributed.Client`, optional
        The Dask cluster to use, whose workers must see the same files. By default the
        tiles are smoothed one after another, on this process's threads. The result is
        the same.
    overwrite : bool, optional
        Whether to replace an existing file.
    **call_arguments
        As when the smoother is called, but each map is a number or the name of a FITS
        file on the image's grid.

    Raises
    ------
    ValueError
        If an input cannot be read in tiles, or the disk has no room for the result.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother, SmoothedImage, smooth_mosaic
    >>> from asmooth_astro.datasets import simulate
    >>> simulate().counts.write("survey.fits")
    >>> smoother = AdaptiveSmoother(scale_max=16)
    >>> smooth_mosaic(smoother, "survey.fits", "survey_smooth.fits", tile=256)
    >>> SmoothedImage.read("survey_smooth.fits").shape
    (512, 512)
    """
    with each_warning_once():
        inputs = Inputs(path, **call_arguments)
        mosaic = plan_mosaic(smoother, inputs, output, tile, overwrite)
        write_mosaic(mosaic, output, overwrite, lambda: nullcontext(client))

"""The files that ``smooth`` and ``apply`` can write beside a result."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.nddata import NDData

from .._errors import warn
from .._inputs.image import as_companion, as_image, cleared, in_unit_of
from .._products.brightness import surface_brightness, true_brightness_unit
from .._products.rates import MIN_EXPOSURE, faint_rim, true_rate_unit
from .._result import SmoothedImage
from .._types import ImageLike, MapLike, UnitOrNone
from ..diagnostics import error_map
from ..plotting import plot_report, plot_result
from . import figure
from .options import given
from .outputs import Writer, check_pictures, picture, write_image

_SLOW = ("plot", "report", "image", "contour_regions", "error_map")


def check_flags(args: Namespace) -> None:
    """Refuse what can be refused without touching a file."""
    check_pictures(*given(args, "plot", "report").values())
    figure.check_flags(args)


def check_against(
    args: Namespace, raw: ImageLike, exposure: MapLike, over: ImageLike
) -> None:
    """Refuse, before smoothing, any output that this image does not allow."""
    if args.surface_brightness is not None:
        surface_brightness(raw.data, raw.unit, raw.wcs)
    figure.check_against(args, raw, over)
    figure.check_quantity(args, raw, exposure)


def start_of_writing(args: Namespace) -> float:
    """Return the share of the progress bar that comes before the files."""
    return 0.9 / (1 + len(given(args, *_SLOW)))


def writers(
    args: Namespace,
    result: SmoothedImage,
    raw: ImageLike,
    background: MapLike,
    over: ImageLike,
) -> dict[str, Writer]:
    """Return the writers of a result, and of what the flags ask for beside it."""
    shown = _net_of(result, background) if args.subtract_background else result
    least = MIN_EXPOSURE if args.min_exposure is None else args.min_exposure
    named: dict[str, Writer] = {
        "output": result.write,
        "rate": partial(_write_rate, shown, least),
        "surface_brightness": partial(_write_brightness, shown, least),
        "error_map": partial(_write_error, result, raw),
        "plot": picture(plot_result, shown, raw),
        "report": picture(plot_report, shown, raw),
    }
    found = {path: named[name] for name, path in given(args, *named).items()}
    return found | figure.writers(args, shown, over)


def _net_of(result: SmoothedImage, background: MapLike) -> SmoothedImage:
    """Smooth the background just as the result was, and subtract it."""
    # Only then do its chip gaps and vignetting cancel those of the image.
    model = as_companion(background, "background", as_image(result))
    factor = in_unit_of(model, "background", result.unit)
    smoothed, inputs = result.apply(background), result._inputs
    mask = result.mask | smoothed.mask
    taken = factor * cleared(model.values, ~mask & ~result.filled)
    if inputs.subtract is not None:
        taken = taken + inputs.subtract
    data = cleared(result.data - factor * smoothed.data, ~mask)
    pixels = NDData(data, mask=mask, unit=result.unit)
    net = result._derived(pixels, inputs=replace(inputs, subtract=taken))
    net.header.add_comment("The given background has been subtracted")
    return net


def _write_rate(result: SmoothedImage, least: float, path: Path) -> None:
    blank = result.mask | faint_rim(result, least)
    what = "Smoothed image divided by the exposure"
    _write_map(result, result.rate, blank, true_rate_unit(result), what, path)


def _write_brightness(result: SmoothedImage, least: float, path: Path) -> None:
    blank, unit = result.mask | faint_rim(result, least), true_brightness_unit(result)
    if unit is None:
        warn(
            "the exposure states no unit, so the surface brightness has no BUNIT; add "
            "--exposure-unit, as in --exposure-unit s"
        )
    what = "Surface brightness of the smoothed image, per square arcsecond"
    _write_map(result, result.surface_brightness, blank, unit, what, path)


def _write_error(result: SmoothedImage, raw: ImageLike, path: Path) -> None:
    what = "1-sigma error of the smoothed image, with its scales held fixed"
    _write_map(result, error_map(result, raw), result.mask, result.unit, what, path)


def _write_map(
    result: SmoothedImage,
    values: Any,
    blank: Any,
    unit: UnitOrNone,
    what: str,
    path: Path,
) -> None:
    header = result.header.copy()
    header.add_comment(what)
    pixels = np.where(blank, np.nan, np.asarray(values))
    write_image(pixels, unit, header, result.wcs, path)

"""A result beside its scale and S/N maps: the paper's Fig. 1."""

from typing import Any

import numpy as np

from .._inputs.image import as_companion, has_unit
from .._products.rates import is_divided
from .._result import SmoothedImage
from .._units import is_counts
from ._arguments import checked_result, object_name
from ._axes import LITERAL, image_axes, settle
from ._display import (
    DisplayImage,
    apparent_unit,
    brightness,
    draw_brightness,
    draw_scale,
    draw_snr,
    is_net,
    rate_label,
    shows_rate,
    unit_label,
)
from ._stretch import Stretch


def plot_result(
    result: SmoothedImage,
    raw: Any = None,
    axes: Any = None,
    *,
    rate: bool | None = None,
) -> np.ndarray:
    """Draw the smoothed image, its scale map and its S/N map.

    This is Fig. 1 of Ebeling, White & Rangarajan (2006).

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage`
        The result to draw.
    raw : image, optional
        The image before smoothing, to draw first.
    axes : array of `~matplotlib.axes.Axes`, optional
        Three axes, or four with ``raw``.
    rate : bool, optional
        Whether to draw the smoothed image divided by its exposure. By default it is
        divided if the exposure is uneven.

    Returns
    -------
    `~numpy.ndarray` of `~matplotlib.axes.Axes`
        The panels in a row: raw if given, smoothed, scale and S/N.
    """
    image = checked_result(result, rate=rate)
    before = None if raw is None else as_companion(raw, "raw", image)
    panels = image_axes(axes, 3 if raw is None else 4, result.wcs, result.shape)
    is_rate, unit = shows_rate(result, rate), result.unit
    was_divided = is_divided(result)
    picture, stretch = brightness(result, is_rate)
    if before is not None:
        raw_unit = apparent_unit(before)
        unit = unit if has_unit(unit) or was_divided else raw_unit
        counts = DisplayImage.of(before.values, before.bad | result.mask)
        if was_divided or (has_unit(raw_unit) and raw_unit != unit):
            shared = Stretch.of(counts.shown)
        elif is_net(result):  # the raw image still holds the background
            raw_unit, shared = unit, Stretch.of(counts.shown)
        else:
            raw_unit = unit
            shared = brightness(result, False)[1] if is_rate else stretch
        shared = shared.reaching(counts.shown)
        draw_brightness(panels[0], counts, shared, unit_label(raw_unit))
        panels[0].set_title("Raw")
    if is_rate and was_divided:
        unit = getattr(result.rate, "unit", None)
    label = unit_label(unit)
    if is_rate and not was_divided:
        label = rate_label(label, result.exposure)
    elif was_divided and (not has_unit(unit) or is_counts(unit)):
        label = rate_label(label, None)
    draw_brightness(panels[-3], picture, stretch, label)
    draw_scale(panels[-2], result)
    draw_snr(panels[-1], result)
    done = ["net"] * is_net(result) + ["exposure-corrected"] * (is_rate or was_divided)
    panels[-3].set_title(", ".join(["Smoothed", *done]))
    panels[-2].set_title("Smoothing scale")
    panels[-1].set_title("S/N at that scale")
    if axes is None:
        panels[0].figure.suptitle(object_name(result), **LITERAL)
        settle(panels[0].figure)
    return panels

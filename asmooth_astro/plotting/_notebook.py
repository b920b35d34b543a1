"""A result as a notebook shows it: a small picture with its summary."""

import base64
import html
import io
from typing import Any

import numpy as np

from .._result import SmoothedImage
from ._backend import matplotlib
from ._quantity import as_layer
from ._shading import Shading

_SIDE = 2.4  # inches
_DPI = 100


def mime_bundle(result: SmoothedImage) -> dict[str, Any]:
    """Return the forms of a result by MIME type; only text, if it cannot be drawn."""
    summary = repr(result)
    bundle = {"text/plain": summary}
    if len(result.shape) != 2 or not np.isfinite(result.data[~result.mask]).any():
        return bundle
    try:
        png = base64.b64encode(_thumbnail(result)).decode()
    except ImportError:
        return bundle
    page = (
        f'<div><img src="data:image/png;base64,{png}" alt="The smoothed image">'
        f'<pre style="white-space: pre-wrap">{html.escape(summary)}</pre></div>'
    )
    return bundle | {"text/html": page, "image/png": png}


def _thumbnail(result: SmoothedImage) -> bytes:
    # Pyplot must not know of this figure, or the notebook would show it again.
    figure = matplotlib("figure").Figure((_SIDE, _SIDE))
    axes = figure.add_axes((0, 0, 1, 1))
    Shading(as_layer(result, "result")).draw(axes, font_size=8)
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI, bbox_inches="tight", facecolor="white")
    return png.getvalue()

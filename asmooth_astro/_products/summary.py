"""A result in one line, for its ``repr`` and for the command."""

import numpy as np

from .._inputs.image import has_unit
from .._types import Result


def has_snr(result: Result) -> bool:
    """Say whether the S/N was measured; it is not when the scales were given."""
    return result.header.get("ASMBKG", "none") != "none"


def is_hardness(result: Result) -> bool:
    """Say whether a result is a hardness ratio that no arithmetic has changed."""
    return result._rate_state.is_hardness


def summary(result: Result) -> str:
    """Return the width and height, the total, the scales and the coverage."""
    parts = [f"{'x'.join(map(str, result.shape[::-1])) or 1} pixels"]
    measured = ~result.mask & ~result.filled
    if is_hardness(result) and measured.any():
        parts.append(f"median hardness {np.median(result.data[measured]):.2f}")
    else:
        total = np.sum(result.data, where=measured)
        amount = f"{total:,.0f}" if 1e3 <= abs(total) < 1e12 else f"{total:.4g}"
        parts.append(f"total {amount}" + f" {result.unit}" * has_unit(result.unit))
    measured &= result.scale > 0
    if measured.any():
        scales = np.asarray(result.scale)[measured]
        parts.append(f"scale {scales.min():.3g} to {scales.max():.3g} pixels")
        if has_snr(result):
            share = np.asarray(result.significant)[measured].mean()
            parts.append(f"{share:.1%} significant")
    for name, pixels in ("masked", result.mask), ("filled", result.filled):
        if pixels.any():
            parts.append(f"{pixels.mean():.1%} {name}")
    return ", ".join(parts)

"""A result in one line, for its ``repr`` and for the command."""

from typing import Any

import numpy as np

from .._inputs.image import has_unit


def has_snr(result: Any) -> bool:
    """Say whether the S/N was measured; it is not when the scales were given."""
    return result._record.header.get("ASMBKG", "none") != "none"


def summary(result: Any) -> str:
    """Return the width and height, the total, the scales and the coverage."""
    parts = [f"{'x'.join(map(str, result.shape[::-1])) or 1} pixels"]
    measured = ~result.mask & ~result.filled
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

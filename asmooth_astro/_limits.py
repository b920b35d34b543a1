"""The largest inputs that are accepted, all well above real use."""

import math
from collections.abc import Sequence

from ._errors import InputError

MAX_PIXELS = 2**30
MAX_MOSAIC_PIXELS = 2**40
MAX_TILES = 100_000
MAX_TABLE_ROWS = 2**30
MAX_HEADER_CARDS = 360_000
MAX_HDUS = 10_000
MAX_REGION_SHAPES = 1_000_000


def check_image_size(
    shape: Sequence[int],
    name: str,
    remedy: str = "bin it, or smooth it in tiles (smooth_mosaic, --tile)",
    most: int = MAX_PIXELS,
) -> None:
    """Refuse an image of this shape if it has too many pixels."""
    if math.prod(int(side) for side in shape) > most:
        sides = " x ".join(str(side) for side in shape)
        raise InputError(
            f"{name} has {sides} pixels, above the limit of {most:,}; {remedy}"
        )


def check_mosaic_size(shape: Sequence[int], name: str) -> None:
    """Refuse an image that has too many pixels even to be smoothed in tiles."""
    check_image_size(shape, name, "bin it, or cut it into parts", MAX_MOSAIC_PIXELS)

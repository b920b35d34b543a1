"""What `prepare` has left out unasked, counted and told to the user."""

from collections import Counter

import numpy as np

from .._engine.arrays import Window
from .._errors import warn
from .field import cuts_out_sources
from .prepare import PreparedImage

_WARNINGS = {
    "fill": "pixels of data hold a fill value, far from all its other values, and are "
    "left out; mask them to silence this",
    "filtered": "pixels of data are empty because a filter in its header (DSVAL) cut "
    "them out, so they are left out; mask or exclude them to silence this",
    "padding": "pixels of data lie in wide areas of exact zeros, so they are taken for "
    "padding and left out; mask them to silence this",
    "unexposed": "counts lie on pixels of zero exposure and are left out; check that "
    "the exposure belongs to this image",
}
_OF_COUNTS = "skyless", "unexposed"


def count_losses(
    prepared: PreparedImage, is_counts: bool, part: Window = np.s_[:, :]
) -> Counter[str]:
    """Count by their cause the pixels that are left out, or the counts on them."""
    values, lost, usable = prepared.image.values, prepared.lost, prepared.arrays.usable
    losses: Counter[str] = Counter()
    for cause, pixels in lost.items():
        if cause not in _OF_COUNTS:
            losses[cause] = int(np.count_nonzero(pixels[part]))
        elif is_counts:
            losses[cause] = round(values[part][pixels[part]].sum(dtype=float))
    if losses["unexposed"] and cuts_out_sources(values, lost["unexposed"], usable):
        del losses["unexposed"]
    losses["kept pixels"] = int(np.count_nonzero(usable[part]))
    if "skyless" in lost:
        losses["kept counts"] = round(prepared.arrays.counts[part].sum())
    return losses


def warn_of_losses(losses: Counter[str]) -> None:
    """Say what an image, or all the tiles of a mosaic together, have left out."""
    for cause, text in _WARNINGS.items():
        if losses[cause] > 0:
            warn(f"{losses[cause]:,} {text}")
    if losses["faint"] > losses["kept pixels"] + losses["padding"]:
        warn(
            f"weight is below a millionth of its peak on {losses['faint']:,} pixels, "
            "which are left out; if the peak is a fault of the map, mask it"
        )
    if losses["skyless"] > 0:
        remedy = "check the WCS, or pass the image without it"
        if losses["skyless"] <= 0.02 * losses["kept counts"]:
            remedy = (
                "pixels on the sky's rim rightly hold a few, so bin on smaller pixels "
                "to lose fewer, or on a plate carrée (CAR) to lose none"
            )
        warn(
            f"{losses['skyless']:,} counts lie on pixels that the WCS puts off the "
            f"sky, and are left out; {remedy}"
        )

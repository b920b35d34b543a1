"""The pixels that a CIAO header says were filtered away."""

from contextlib import suppress
from functools import partial

import numpy as np

from .._engine.arrays import Bools, Window
from .._errors import InputError, each_warning_once
from .._io.subspace import sky_filters
from .._regions.ciao import parse_ciao
from .._regions.footprints import Footprints
from .._regions.masks import areas_of, net_of
from .cells import dilate
from .image import InputImage

# An empty area counts as cut out if it was expected to hold this many counts.
_EXPECTED = 7


def filtered_away(
    values: np.ndarray, usable: Bools, grid: InputImage, window: Window | None = None
) -> Bools | None:
    """Return the usable zeros in the areas that the header of ``grid`` rules out.

    A header also keeps the holes that ``dmfilth`` has filled, or another observation
    has covered, so only areas that are indeed empty count.
    """
    if (cut := _ruled_out(grid, values.shape, window)) is None:
        return None
    if not (cut := cut & usable).any():
        return None
    from scipy import ndimage

    labels, n = ndimage.label(cut)
    hits = (values != 0) & usable
    # The pixels on an area's edge lie partly outside it, and may hold counts.
    inner = cut & ~dilate(usable & ~cut, 1.5)
    has_inner = np.bincount(labels[inner], minlength=n + 1) > 0
    judged = inner | (cut & ~has_inner[labels])
    is_empty = np.bincount(labels[judged & hits], minlength=n + 1) == 0
    expected = np.bincount(labels[judged], minlength=n + 1) * hits.sum() / usable.sum()
    # If most areas were filled in, the small empty ones are probably empty by chance.
    is_small = expected < _EXPECTED
    in_small = np.count_nonzero(is_small[labels[judged & hits]])
    if in_small > expected[is_small].sum() / 2 or np.mean(is_empty[1:]) < 0.5:
        is_empty &= ~is_small
    cut &= is_empty[labels] & ~hits
    return cut if cut.any() else None


def _ruled_out(
    grid: InputImage, part: tuple[int, ...], window: Window | None
) -> Bools | None:
    """Return the pixels of a window whose centres fail a filter on sky pixels."""
    if (header := grid.header) is None or not (filters := sky_filters(header)):
        return None
    y, x = (side.start for side in window) if window else (0, 0)
    shape = y + part[0], x + part[1]

    def inside(text: str) -> Bools:
        terms = [*filter(None, parse_ciao(text.lower(), "DSVAL").terms)]
        shapes = Footprints(areas_of(terms), shape, grid.wcs, header)
        return net_of(terms, partial(shapes.paint, y=y, x=x), part)

    kept = np.full(part, True)
    for keys in filter(None, filters):
        # A filter that cannot be read tells nothing, and holes are still looked for.
        with suppress(InputError), each_warning_once(shown=False):
            texts = {str(header[key]) for key in keys}
            kept &= np.logical_or.reduce([inside(text) for text in texts])
    return ~kept

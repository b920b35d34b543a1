"""The detector's field: from the counts alone, or around the usable pixels."""

import math

import numpy as np

from .._engine.arrays import Bools, sample_rows
from .._errors import warn
from .._types import ImageLike
from .cells import block_sums, dilate
from .footprint import MISSING_HITS, Outline, find_outline
from .holes import find_holes
from .image import as_image, cleared

_CLOSING_RADIUS = 10
# How many hits, and how many cells, the quick first look at an image samples.
_GLANCE_HITS, _GLANCE_CELLS = 10_000, 256**2
# An empty margin is reported if it holds at least this share of the exposure.
_LEAST_SHARE = 0.02
# Holes that were cut around sources hold this many times the counts of the sky nearby.
_CUT_CONTRAST = 1.3
# Holes that reach the detector's edge may hold at most this share of all the counts.
_CUT_AT_EDGE = 0.05
_SMALLEST_CUT = 5  # pixels


def field_of_view(data: ImageLike) -> Bools:
    """Find the detector's outline from the counts, for want of an exposure map.

    Parameters
    ----------
    data : `~astropy.nddata.NDData`, array or image HDU
        A counts image.

    Returns
    -------
    `~numpy.ndarray` of bool
        True on the detector, but for holes where sources were cut out. Pass it as
        ``exposure``, or multiply an exposure map that is too wide by it.

    Warns
    -----
    AstropyUserWarning
        If the counts are too few to tell, or fade out as those of a source do. The
        whole image is then returned.

    Notes
    -----
    Only areas too empty to be chance are left out, which takes about 200 counts.
    Vignetting and narrow chip gaps go unnoticed, so a real exposure map is better.

    Examples
    --------
    >>> import numpy as np
    >>> from asmooth_astro import AdaptiveSmoother, field_of_view
    >>> y, x = np.indices((200, 200))
    >>> counts = np.random.default_rng(0).poisson(np.hypot(x - 100, y - 100) < 80)
    >>> field = field_of_view(counts)
    >>> bool(field[100, 100]), bool(field[5, 5])
    (True, False)
    >>> result = AdaptiveSmoother()(counts, exposure=field)
    """
    image = as_image(data)
    usable = ~image.bad
    counts, holes = cleared(image.values, usable), np.zeros(usable.shape, bool)
    margin, doubt = find_outline(counts, usable)
    # Search again, since a hole next to another is only found once that one is masked.
    while (more := find_holes(counts, usable & ~holes)) is not None:
        holes |= more
    if doubt and not holes.any():
        warn(
            f"cannot tell the field of view of data, as {doubt}; the whole image is "
            "kept, so pass an exposure map or a region to include if it has a margin"
        )
    return ~holes if margin is None else ~(holes | margin)


def has_empty_margin(counts: np.ndarray, weight: np.ndarray) -> bool:
    """Tell whether exposed pixels lie beyond the edge of the counts.

    This runs on every image, so it reads only as many pixels as it needs.
    """
    rows = sample_rows(counts, _GLANCE_CELLS // 2)
    n_hits = np.count_nonzero(counts[rows]) * rows.step
    # An exposure map that is too wide is usually far too wide, so fewer cells will do.
    cells = _GLANCE_CELLS if weight.dtype == bool else _GLANCE_CELLS / 4
    most = math.sqrt(counts.size / cells)
    step = max(1, int(min(most, math.sqrt(n_hits / _GLANCE_HITS))))
    whole = counts, weight
    counts, weight = counts[::step, ::step], weight[::step, ::step]
    cell = max(1, int(most / step))
    hits, weight = block_sums(counts != 0, cell), block_sums(weight, cell)
    if not _has_gaps(hits, weight):
        return False
    if not _matters(find_outline(block_sums(np.abs(counts), cell), weight), weight):
        return False
    # The quick look can take the faint end of a soft edge for a margin, even inside the
    # outline that field_of_view has drawn, so confirm it on every pixel.
    return bool(weight.all()) or _matters(find_outline(*whole), whole[1])


def _matters(outline: Outline, weight: np.ndarray) -> bool:
    margin = outline.margin
    if margin is None:
        return False
    return bool(weight.all() or weight[margin].sum() > _LEAST_SHARE * weight.sum())


def _has_gaps(hits: np.ndarray, weight: np.ndarray) -> bool:
    """Look for an empty border, or for more empty blocks than chance would leave."""
    total = hits.sum()
    if total < MISSING_HITS:
        return False
    expected = weight * (total / weight.sum())
    for side in np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]:
        if expected[side].sum() > MISSING_HITS and not hits[side].any():
            return True
    block = math.ceil(math.sqrt(6 * np.count_nonzero(weight) / total))
    hits, expected = block_sums(hits, block), block_sums(expected, block)
    judged = expected > 4
    by_chance = np.exp(-expected[judged]).sum()
    return bool(np.count_nonzero(hits[judged] == 0) >= 2 + 3 * by_chance)


def cuts_out_sources(counts: np.ndarray, unexposed: Bools, usable: Bools) -> bool:
    """Tell whether the counts without exposure lie in holes cut around sources.

    Such holes are brighter than the sky around them, which shows that the map belongs
    to the image. The gaps and edges of another image's map fall on ordinary sky.
    """
    from scipy import ndimage

    labels, _ = ndimage.label(unexposed)
    holes = []  # the counts in each, and those that the sky around it would give
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        (top, bottom), (left, right) = ((side.start, side.stop) for side in box)
        is_enclosed = top and left and bottom < len(labels) and right < labels.shape[1]
        if not is_enclosed or (bottom - top) * (right - left) < _SMALLEST_CUT:
            continue
        near = np.s_[max(top - 3, 0) : bottom + 3, max(left - 3, 0) : right + 3]
        held, around = counts[near][labels[near] == label], counts[near][usable[near]]
        if around.size:
            holes.append((held.sum(dtype=float), around.mean(dtype=float) * held.size))
    if len(holes) < 2:  # one hole may lie on a source by chance
        return False
    inside, expected = np.sum(holes, axis=0)
    elsewhere = counts[unexposed].sum(dtype=float) - inside
    return bool(
        inside > _CUT_CONTRAST * expected + 3 * math.sqrt(abs(expected) + 1)
        and elsewhere < inside
        and elsewhere < _CUT_AT_EDGE * counts.sum(where=usable, dtype=float)
    )


def enclosed_field(usable: np.ndarray) -> np.ndarray:
    """Return the usable pixels, closed with a disc, and the holes that they enclose."""
    from scipy import ndimage

    if usable.all():
        return usable.copy()
    # Repeat the border's pixels outwards, so that gaps that reach the border stay open.
    pad = 2 * _CLOSING_RADIUS
    grown = dilate(np.pad(usable, pad, mode="edge"), _CLOSING_RADIUS)
    gaps = dilate(~grown, _CLOSING_RADIUS)[pad:-pad, pad:-pad]
    # One labelling is many times quicker than binary_fill_holes.
    labels, _ = ndimage.label(np.pad(gaps, 1, constant_values=True))
    return labels[1:-1, 1:-1] != labels[0, 0]

"""Where the counts of an image end, and whether a detector or a source ends there.

Every length is set by the density of the counts and none by the size of a pixel, so
the outline hardly depends on the binning. A *hit* is a pixel that is not 0.
"""

import math
from typing import NamedTuple

import numpy as np

from .._engine.arrays import Bools, Floats
from .cells import block_sums, dilate, enlarged

# The hits that a disc must expect before an empty one counts as off the detector.
_DISC_HITS = 24
#: An empty area counts as a margin only if this many hits were expected in it.
MISSING_HITS = 20
# With fewer hits than this, we cannot tell whether the image has a margin.
_LEAST_HITS = 100
# How many blocks the density of hits is measured on, and the fewest hits for a block.
_FIELD_BLOCKS, _BLOCK_HITS = 100, 10
# If more hits than this lie apart from the rest, they are a faint sky and not strays.
_MAX_STRAYS = 20
# An edge is a detector's if the slope inside it predicts more hits than this outside,
# for each stretch of the edge as long as the disc's radius.
_BEYOND_A_SOURCE = 12

_TOO_FEW = "it has too few counts"
_FADING = "its counts fade out as a source's do, with no edge"


class Outline(NamedTuple):
    """The pixels off the detector, if any, or the reason why they cannot be found."""

    margin: Bools | None = None
    doubt: str | None = None


class _Cover(NamedTuple):
    """The area that the hits cover, on cells that are a fraction of the disc wide."""

    cell: int  # pixels on a side
    radius: float  # of the disc, in cells
    hits: Floats  # in each cell, without the strays
    inside: Bools
    edge: Bools  # the part of ``inside`` within a radius of its end


def find_outline(values: np.ndarray, weight: np.ndarray) -> Outline:
    """Find the areas that are too empty to have been exposed.

    ``weight`` is each pixel's exposure, or whether it is usable. ``values`` are 0
    where it is.
    """
    hits = values != 0
    if np.count_nonzero(hits) < _LEAST_HITS:
        return Outline(doubt=_TOO_FEW)
    # Under a bright source the edge barely shows, so another disc gets a second try.
    for n_blocks in _FIELD_BLOCKS, 1:
        cover = _cover(hits, weight > 0, _typical_density(hits, n_blocks))
        outline = _outline_of(cover, values, weight)
        if outline.doubt != _FADING:
            break
    return outline


def _outline_of(
    cover: _Cover | None, values: np.ndarray, weight: np.ndarray
) -> Outline:
    if cover is None:
        return Outline(doubt=_TOO_FEW)
    exposure = block_sums(weight, cover.cell)
    margin = _margin(cover, exposure)
    if not margin.any():
        return Outline()
    sums = block_sums(np.abs(values), cover.cell), exposure
    if not (_ends_sharply(cover, margin, *sums) or _levels_off(cover, *sums)):
        return Outline(doubt=_FADING)
    return Outline(enlarged(margin, cover.cell, values.shape))


def _cover(hits: Bools, known: Bools, density: float) -> _Cover | None:
    """Find the area that an empty disc cannot enter as it rolls around the hits.

    The disc is the smallest that could not be empty by chance inside the field.
    """
    radius = _disc_radius(density)
    while radius <= max(hits.shape) / 2:
        cell = max(1, int(radius / 6))
        counted, reach = block_sums(hits, cell), radius / cell
        kept = _without_strays(counted, math.ceil(reach))
        if kept is None:
            radius *= 1.5
            continue
        area = block_sums(known, cell)
        inside = _closed(kept > 0, reach, cell)
        edge = inside & _near_end(inside, reach)
        needed = _disc_radius(_faint_density(kept * edge, area * edge, 2 * reach))
        if needed <= 1.1 * radius:
            return _Cover(cell, reach, kept, inside, edge)
        radius = np.clip(needed, 1.2 * radius, 1.5 * radius)
    return None


def _typical_density(hits: Bools, n_blocks: int) -> float:
    """Return the hits per pixel, measured on at least ``n_blocks`` blocks with hits.

    A block across the field's edge is partly empty. If most are, the density comes out
    too low, and so the disc and the outline too large.
    """
    side = -(-max(hits.shape) // 16)
    while True:
        found = block_sums(hits, side)
        found = found[found > 0]
        if found.size >= n_blocks or found.mean() < _BLOCK_HITS:
            return float(np.median(found)) / side**2
        side = -(-side // 2)


def _disc_radius(density: float) -> float:
    return math.sqrt(_DISC_HITS / (math.pi * density)) if density else math.inf


def _without_strays(hits: Floats, block: int) -> Floats | None:
    """Drop the hits that lie nearly alone; return None if many do."""
    blocks = block_sums(hits, block)
    around = np.pad(blocks, 1)
    around = around[:-2] + around[1:-1] + around[2:]
    alone = around[:, :-2] + around[:, 1:-1] + around[:, 2:] < 4
    if blocks[alone].sum() > min(_MAX_STRAYS, 0.02 * blocks.sum()):
        return None
    return hits * enlarged(~alone, block, hits.shape)


def _closed(hits: Bools, radius: float, cell: int) -> Bools:
    """Return the cells that no empty disc covers, even one centred off the image."""
    # The outermost hits lie inside the true edge by about this distance. It is reduced
    # a little, because rounding to whole cells already widens the area.
    inset = max(0.8 * radius * (math.pi / _DISC_HITS) ** (2 / 3) - 0.3, 0)
    pad = math.ceil(radius) + 1
    centres = ~dilate(np.pad(hits, pad), radius)
    reach = radius - (inset if cell > 1 else int(inset + 0.5))
    return ~dilate(centres, reach)[pad:-pad, pad:-pad]


def _near_end(inside: Bools, distance: float) -> Bools:
    return dilate(np.pad(~inside, 1, constant_values=True), distance)[1:-1, 1:-1]


def _faint_density(hits: Floats, area: Floats, block: float) -> float:
    """Return the hits per pixel that nine tenths of the area exceed."""
    hits, area = (block_sums(one, math.ceil(block)) for one in (hits, area))
    if not area.any():
        return 0.0
    # A sliver of a block holds too few hits to judge by.
    fair = area >= 0.5 * np.percentile(area[area > 0], 75)
    return float(np.percentile(hits[fair] / area[fair], 10))


def _margin(cover: _Cover, exposure: Floats) -> Bools:
    """Return the empty areas that would hold many hits at the rate along their rims."""
    from scipy import ndimage

    labels, n = ndimage.label(~cover.inside & (exposure > 0))
    shores = ndimage.maximum_filter(labels, 2 * int(cover.radius) + 1)[cover.edge]
    maps = cover.hits, exposure
    hits, exposed = (np.bincount(shores, one[cover.edge], n + 1) for one in maps)
    # An area that touches no hits, as behind a mask, takes the rate of the whole edge.
    overall = hits.sum() / exposed.sum()
    rate = np.divide(hits, exposed, out=np.full(n + 1, overall), where=exposed > 0)
    missing = np.bincount(labels.ravel(), exposure.ravel()) * np.minimum(rate, overall)
    missing[0] = 0
    empty = missing >= MISSING_HITS
    # Each corner around a round field may be too small to judge, so judge their sum.
    corners = np.unique(labels[[0, 0, -1, -1], [0, -1, 0, -1]])
    if missing[corners].sum() >= 1.25 * MISSING_HITS:
        empty[corners] = missing[corners] >= 2
    return empty[labels]


def _ends_sharply(
    cover: _Cover, margin: Bools, values: Floats, exposure: Floats
) -> bool:
    """Tell whether the slope inside the edge, carried on, would fill the margin."""
    near = [dilate(margin, part * cover.radius + 0.5) for part in (0.25, 0.75, 1.25)]
    bands = [cover.inside & near[i + 1] & ~near[i] for i in (0, 1)]
    outer, inner = (cover.hits[band].sum() for band in bands)
    if min(outer, inner) < _LEAST_HITS:
        return False
    first, second = (_level(values[band], exposure[band]) for band in bands)
    # `rise` is the steepest ratio between neighbouring bands that the noise allows.
    rise = second / first * math.exp(2 * math.sqrt(1 / outer + 1 / inner))
    length = np.count_nonzero(bands[0]) / (0.5 * cover.radius**2)  # in radii
    return outer > _BEYOND_A_SOURCE * length * max(rise - 1, 0.1)


def _level(values: Floats, exposure: Floats) -> float:
    """Return the mean rate, with a cap that keeps point sources from deciding."""
    if not values.any():
        return 0.0
    cap = 3 * np.percentile(values[values > 0], 75)
    return float(np.minimum(values, cap).sum() / exposure.sum())


def _levels_off(cover: _Cover, values: Floats, exposure: Floats) -> bool:
    """Look for a plateau inside a soft edge, on six shells of equal area."""
    from scipy.ndimage import distance_transform_edt

    inside = cover.inside
    step = max(1, int(math.sqrt(inside.sum()) / 200))
    depth = distance_transform_edt(np.pad(inside[::step, ::step], 1))[1:-1, 1:-1]
    rank = np.zeros(depth.shape, int)
    rank[depth > 0] = depth[depth > 0].argsort(kind="stable").argsort()
    shell = enlarged(6 * rank // (rank.max() + 1), step, inside.shape)
    shells = [inside & (shell == i) for i in range(6)]
    hits = np.array([cover.hits[part].sum() for part in shells])
    levels = np.array([_level(values[part], exposure[part]) for part in shells])
    # The outline was drawn through the outermost hits, which crowds the outer shells.
    enough = hits >= MISSING_HITS * np.array([5, 1.5, 1, 1, 1, 1])
    noise = np.exp(1.5 * np.sqrt(1 / hits[:-2].clip(1) + 1 / hits[2:].clip(1)))
    # Over two shells a source rises about threefold, or more.
    level = levels[2:] * noise < 2.2 * levels[:-2]
    return bool((level & enough[:-2] & enough[2:]).any())

"""Holes of zeros in a counts image, such as cutting out its sources leaves.

A *hit* is a pixel that is not 0. Empty squares of many sizes are screened first, and
the best are then traced pixel by pixel and compared with their rims.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from .._engine.arrays import Bools
from .cells import block_sums, dilate, enlarged

_SIDES = 3, 4, 5  # of the squares, in cells that double in size
_LEAST_HITS = 8  # in three of the four squares around an empty one
_PATIENCE = 3  # squares in a row that are no holes, and one more for each hole
# The chance of a lone hole anywhere in the image must be below exp(-this number). That
# leaves room for real shadows, which are emptier than their rims.
_CERTAINTY = 20
_MOST_DISCS = 4  # the area of a hole, over that of its widest disc
_CROSS = np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]


def find_holes(counts: np.ndarray, weight: np.ndarray) -> Bools | None:
    """Return the holes that are too empty, and too sharp, to be part of the sky.

    ``weight`` is each pixel's exposure, or whether it is usable.
    """
    hits, seen = counts != 0, np.zeros(counts.shape, bool)
    by_chance = math.log(np.count_nonzero(hits) + 1)
    found, failures, n_likely = [], 0, 0
    for expected, y, x, side in sorted(_empty_squares(hits, weight), reverse=True):
        # Such squares are often empty by chance, so skip them until a hole is found.
        if seen[y, x] or (expected < by_chance + 3 and not n_likely):
            continue
        box = tuple(slice(max(c - 3 * side - 3, 0), c + 3 * side + 4) for c in (y, x))
        centre = y - box[0].start, x - box[1].start
        hole, evidence = _traced(hits[box], weight[box], centre, side)
        seen[box] |= hole
        failures = 0 if evidence > by_chance else failures + 1
        n_likely += not failures
        if failures >= _PATIENCE + n_likely:
            break
        found.append((evidence - by_chance, box, hole))
    # The more holes there are, the less evidence each of them needs.
    found.sort(key=lambda one: -one[0])
    ranks = [n for n, one in enumerate(found, 1) if one[0] > _CERTAINTY / n**0.5]
    holes = np.zeros(counts.shape, bool)
    for _, box, hole in found[: max(ranks, default=0)]:
        holes[box] |= hole
    return holes if ranks else None


def _empty_squares(hits: Bools, weight: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """Yield each empty square's expected counts, middle row and column, and side."""
    cells, size = hits.view(np.uint8), 1
    while min(cells.shape) > 3 * _SIDES[-1]:  # a wider hole counts as a margin
        rows = cells[:-1] + cells[1:]
        for side in _SIDES:
            rows = rows[:-1] + cells[side - 1 :]
            shifted = (rows[:, i : i + 1 - side or None] for i in range(side))
            if (sums := reduce(np.add, shifted)).min():
                return  # no wider square is empty either
            y, x, held = _enclosed_zeros(sums, side + 2)
            if not y.size:
                continue
            y, x = (2 * np.array([y, x]) + side) * size // 2
            depth = _with_neighbours(weight, y, x, (side + 2) * size)
            share = depth[0] / np.maximum(depth.max(axis=0), 1e-30)
            expected = _expected(held, (side * size) ** 2) * share
            for i in np.flatnonzero(expected >= _LEAST_HITS):
                yield expected[i], y[i], x[i], side * size
        size *= 2
        cells = cells.astype(np.min_scalar_type((_SIDES[-1] * size) ** 2), copy=False)
        cells = cells[:-1:2] + cells[1::2]
        cells = cells[:, :-1:2] + cells[:, 1::2]


def _enclosed_zeros(sums: np.ndarray, gap: int) -> tuple[np.ndarray, ...]:
    """Return the zeros that have hits on three sides, and the hits on the poorest."""
    empty, full = sums == 0, sums >= _LEAST_HITS
    # Hits on both axes are quick to look for, and leave few zeros to look at.
    for zeros, sides in (empty, full), (empty.T, full.T):
        beside = np.zeros_like(sides)
        beside[gap:] = sides[:-gap]
        beside[:-gap] |= sides[gap:]
        zeros &= beside
    y, x = divmod(np.flatnonzero(empty), sums.shape[1])
    return y, x, np.sort(_with_neighbours(sums, y, x, gap), axis=0)[2]


def _with_neighbours(
    image: np.ndarray, y: np.ndarray, x: np.ndarray, gap: int
) -> np.ndarray:
    """Return five rows: the values of some pixels, then of their four neighbours."""
    dy, dx = gap * _CROSS
    height, width = image.shape
    return image[(y + dy).clip(0, height - 1), (x + dx).clip(0, width - 1)]


def _expected(n_hits: np.ndarray | float, n_pixels: float) -> np.ndarray:
    """Return the counts that a number of hits implies; one hit may hold several."""
    return -n_pixels * np.log1p(-np.minimum(n_hits / n_pixels, 0.97))


def _traced(
    hits: Bools, weight: np.ndarray, centre: tuple[int, int], side: int
) -> tuple[Bools, float]:
    """Return the empty area around a pixel, and the log of the odds against chance.

    The odds are those of its widest disc, since chance leaves wide ragged areas empty.
    """
    from scipy import ndimage

    cell = max(side // 8, 1)
    held, exposure, area = (block_sums(one, cell) for one in (hits, weight, weight > 0))
    room = ndimage.distance_transform_edt(held == 0) * (area > 0)
    rows, columns = np.ogrid[: room.shape[0], : room.shape[1]]
    offset = np.hypot(rows - centre[0] // cell, columns - centre[1] // cell)
    y, x = divmod(int(np.argmax(room * (offset <= side / cell / 2))), room.shape[1])
    radius = room[y, x]
    # A disc that nearly fills the hole cannot slip out between the hits of its rim.
    voids = dilate(room > 0.7 * radius, 0.7 * radius) & (area > 0)
    labels, _ = ndimage.label(voids)
    hole = labels == (labels[y, x] or -1)
    distance = np.hypot(rows - y, columns - x)
    rim = (distance <= 2.2 * radius + 2) & ~dilate(hole, 1) & (area > 0)
    disc, pixels = distance < radius, enlarged(hole, cell, hits.shape)
    sky, n_cells = rim & ~voids, np.count_nonzero(disc & hole)
    # A margin, a gap or the space between a few stars has little sky around it.
    is_enclosed = hole.sum() <= _MOST_DISCS * n_cells and sky.sum() > 1.5 * n_cells
    sky = enlarged(sky, cell, hits.shape) & (weight > 0)
    if not (n_cells and is_enclosed) or _is_clumpy(hits, sky):
        return pixels, 0

    def rates(parts: np.ndarray) -> np.ndarray:
        sums = [np.bincount(parts[rim], one[rim]) for one in (held, area, exposure)]
        n_hits, n_pixels, depth = np.array(sums)[:, sums[1] > 0]
        return _expected(n_hits, n_pixels) / depth

    # A hole has sky all around it, and a cavity or a shadow fades towards its middle.
    mean = rates(np.zeros(rim.shape, int))[0]
    angle = np.arctan2(rows - y, columns - x)
    sectors = np.sort(rates((angle % (2 * np.pi) * 4 / np.pi).astype(int)))
    inner = rates(~dilate(hole, 0.3 * radius + 1.5))[0]
    outer = rates(distance > 1.8 * radius + 1)[-1]
    fainter_half = sectors[: -(-sectors.size // 2)].mean()
    rate = min(mean, 1.3 * fainter_half, inner**2 / mean, 2 * outer)
    if rate < mean / 2:
        return pixels, 0
    reach = 0.6 * radius * cell
    pixels = dilate(~dilate(hits, reach), reach) & dilate(pixels, 2 * cell) | pixels
    around = exposure[rim].sum()
    # The more the rim varies, the less it says of the sky inside.
    odds = rate**2 / mean * around * math.log1p(exposure[disc].sum() / around)
    odds /= min(hole.sum() / n_cells, 1.5)  # the voids of a knotty sky are ragged
    return pixels & (weight > 0), odds - math.log1p(odds)


def _is_clumpy(hits: Bools, where: Bools) -> bool:
    """Say whether hits come in patches, as between stars on an empty sky."""
    share = np.count_nonzero(hits & where) / (np.count_nonzero(where) or 1)
    if not 0 < share < 0.85:
        return not share
    side = max(round(math.sqrt(1.2 / share)), 2)
    held, area = block_sums(hits & where, side), block_sums(where, side)
    is_fair = area >= side**2 / 2
    # Scattered hits would leave so few blocks empty, even if there were half as many.
    most = np.sum((1 - share) ** (area[is_fair] / 2))
    return bool(np.count_nonzero(held[is_fair] == 0) > most)

"""How a mosaic is cut into tiles, and how their images are blended again."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from .._engine.arrays import Floats, Window

#: A tile's first row and first column.
Tile = tuple[int, int]
#: The first and last-plus-one row, then column, of an area that the same tiles cover.
Block = tuple[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True)
class Tiling:
    """Square tiles, each smoothed with a margin around it.

    The ramps that blend them are as wide as the margin, and centred on their borders.
    The margin is even, and at most a tile's side.
    """

    shape: tuple[int, int]
    side: int
    margin: int

    def tiles(self) -> list[Tile]:
        """Return all the tiles, row by row."""
        rows, columns = (range(0, length, self.side) for length in self.shape)
        return list(product(rows, columns))

    def window(self, tile: Tile, around: int = 0) -> Window:
        """Return a tile's own pixels, and a border that is ``around`` pixels wide."""
        rows, columns = (
            slice(max(start - around, 0), min(start + self.side + around, length))
            for start, length in zip(tile, self.shape, strict=True)
        )
        return rows, columns

    def blocks(self, tile: Tile) -> Iterator[Block]:
        """Cut up the area to which a tile contributes, at its borders and its ramps."""
        half, spans = self.margin // 2, []
        for own, length in zip(self.window(tile), self.shape, strict=True):
            cuts = {own.start, own.stop}
            for border in cuts - {0, length}:
                cuts |= {border - half, min(border + half, length)}
            spans.append(list(pairwise(sorted(cuts))))
        return product(spans[0], spans[1])

    def seams(self, tile: Tile) -> list[Block]:
        """Return the blocks of a tile to which others contribute too."""
        return [block for block in self.blocks(tile) if len(self.covering(block)) > 1]

    def covering(self, block: Block) -> list[Tile]:
        """Return the tiles that contribute to a block."""
        half, starts = self.margin // 2, []
        for (start, _), length in zip(block, self.shape, strict=True):
            reach = start - half, start, start + half
            near = (x // self.side * self.side for x in reach)
            starts.append(sorted({x for x in near if 0 <= x < length}))
        return list(product(starts[0], starts[1]))

    def ramps(self, tile: Tile, window: Window) -> list[Floats]:
        """Return the factors of a tile's share in each row and column of a window."""
        ramps = []
        for own, part, length in zip(
            self.window(tile), window, self.shape, strict=True
        ):
            middles = np.arange(part.start, part.stop) + 0.5
            inside = np.full(middles.shape, np.inf)
            if own.start > 0:
                inside = middles - own.start
            if own.stop < length:
                inside = np.minimum(inside, own.stop - middles)
            ramps.append(np.clip(0.5 + inside / self.margin, 0, 1))
        return ramps


def window_of(block: Block) -> Window:
    """Return the pixels of a block."""
    return slice(*block[0]), slice(*block[1])


def within(inner: Window, outer: Window) -> Window:
    """Return a window as it lies in the array of a wider one."""
    rows, columns = (
        slice(part.start - whole.start, part.stop - whole.start)
        for part, whole in zip(inner, outer, strict=True)
    )
    return rows, columns


class Seams:
    """The blocks that several tiles share, each held until all of those have come."""

    def __init__(self, tiling: Tiling) -> None:
        self._tiling = tiling
        self._waiting: dict[Block, dict[Tile, Floats | None]] = defaultdict(dict)

    def add(self, tile: Tile, block: Block, piece: Floats | None) -> Floats | None:
        """Take a tile's piece, which is NaN where masked, or None if all of it is.

        Return the blend once it is whole, unless all of it is masked.
        """
        self._waiting[block][tile] = piece
        tiles, side = self._tiling.covering(block), self._tiling.side
        if len(self._waiting[block]) < len(tiles):
            return None
        pieces = self._waiting.pop(block)
        own = pieces[block[0][0] // side * side, block[1][0] // side * side]
        if own is None:
            return None
        total, shares = np.zeros((2, *own.shape))
        for one in tiles:  # in a fixed order, so that the rounding is too
            if (values := pieces[one]) is not None:
                share = np.outer(*self._tiling.ramps(one, window_of(block)))
                share[np.isnan(values)] = 0
                total += share * np.nan_to_num(values)
                shares += share
        return np.divide(total, shares, out=np.zeros(own.shape), where=~np.isnan(own))

"""The polish on the fast path: a wide step works on cells half as wide as itself.

The first step works on the pixels. The image is then binned, again and again, for the
wider ones. On the way back, each level keeps as much of itself as the
wider steps kept, and takes from the next level what they put in place of the rest.

A step leaves out the patches around which every σ is far wider than itself.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ..arrays import Bools, EngineArrays, Floats, Singles
from ..polish import (
    COMPACT_BONUS,
    RETURN_WIDTH,
    SLOPE_NOISE,
    SLOPE_ROUNDING,
    Baseline,
    Track,
)
from .compiled import core
from .memory import Spares, copied, zeros
from .pool import Pool
from .pyramid import Shape, expanded, over_bands, reduced, shape_at

# Where the image has been blurred this many times wider than a step, the step would
# change it too little to leave a seam.
_FAR_WIDER = 6
# A step reaches so many pixels, or so many cells, beyond those that need it.
_MARGIN_PIXELS, _MARGIN_CELLS = 8, 16
# Patches are made of square blocks of so many cells.
_BLOCK = 8
_BAND = 16 * _BLOCK  # rows


@dataclass
class _Level:
    """The sums over the cells of one level. The first image leads the others."""

    shift: int
    #: On the pixels, the maps count only where this is True.
    usable: Bools | None
    #: The counts, their variance and what was subtracted; the last two may be None.
    raw: list[Floats | None]
    #: The number of pixels on compact sources.
    compact: np.ndarray
    images: list[Floats]
    exposures: list[np.ndarray]
    #: The least σ in each block of cells.
    finest: Singles

    def rows(self, image: np.ndarray) -> core.Rows:
        return core.Rows(image, None if image is self.usable else self.usable)


class FastPolish:
    """Polishes tracks in place, as `plain_polish` does.

    ``blur`` is the width of the Gaussian that blurs as much as a kernel, in its σ.
    """

    def __init__(
        self, base: Baseline, two_sided: bool, scale: Singles, blur: float, pool: Pool
    ) -> None:
        self._pool, self._finest = pool, blur * least_scales(scale, pool)
        self._workspaces = Spares(
            partial(core.Workspace, two_sided, *base, SLOPE_NOISE, SLOPE_ROUNDING)
        )
        #: ``doubt`` and ``peaks`` after the last step, times the exposure.
        self._doubts: Singles | None = None

    def run(
        self, raw: EngineArrays, tracks: list[Track], compact: Bools, widths: list[int]
    ) -> None:
        """Polish the usable pixels of the tracks, with the first's weights."""
        usable, maps = raw.usable, [raw.counts, raw.variance, raw.subtract]
        images = [image for image, _ in tracks]
        exposures = [usable if exposure is None else exposure for _, exposure in tracks]
        pixels = _Level(0, usable, maps, compact, images, exposures, self._finest)
        self._descend(pixels, widths, None)

    def _descend(self, level: _Level, widths: list[int], kept: Floats | None) -> None:
        """Take a level's steps, and the wider ones; note what share they keep."""
        own = [width for width in widths if _shift_for(width) == level.shift]
        for width in own:
            self._step(level, width >> level.shift, kept, width == own[-1])
        if own == widths:
            return
        pool, coarse = self._pool, self._halved(level)
        shape = coarse.compact.shape
        befores = [copied(pool, image) for image in coarse.images]
        coarse_kept = copied(pool, np.broadcast_to(1.0, shape))
        self._descend(coarse, widths[len(own) :], coarse_kept)
        for k, image in enumerate(level.images):
            # Each of these passes writes over an array that has served its turn.
            before, after = befores[k], coarse.images[k]
            shared = coarse.exposures[k], coarse_kept
            over_bands(pool, shape, partial(core.new_part, before, after, *shared))
            over_bands(pool, shape, partial(core.sharpen, after, before, *shared), 4)
            exposure = level.rows(level.exposures[k])
            merge = partial(core.merge, image, exposure, after, coarse_kept)
            over_bands(pool, image.shape, merge)
        if kept is not None:
            kept *= expanded(pool, coarse_kept, kept.shape)

    def _halved(self, level: _Level) -> _Level:
        """Bin a level."""
        done: dict[int, Floats] = {}

        def halved(image: np.ndarray) -> Floats:
            if id(image) not in done:  # tracks often share their exposure
                done[id(image)] = reduced(self._pool, level.rows(image))
            return done[id(image)]

        raw = [one if one is None else halved(one) for one in level.raw]
        images, exposures = ([*map(halved, x)] for x in (level.images, level.exposures))
        compact = reduced(self._pool, level.compact)
        finest = halved_scales(level.finest)
        return _Level(level.shift + 1, None, raw, compact, images, exposures, finest)

    def _step(
        self, level: _Level, cells: int, kept: Floats | None, is_last: bool
    ) -> None:
        """Take a step of so many cells; after a level's last, bin its ``doubt``."""
        flags = level.finest < _FAR_WIDER * (cells << level.shift)
        shape = level.compact.shape
        margin = _MARGIN_CELLS if level.shift else _MARGIN_PIXELS
        patches = patches_around(flags, shape, margin)
        doubts, (height, width) = self._doubts, shape_at(shape, is_last)
        both = zeros(self._pool, (2 * height, width), np.float32)
        self._doubts = both.reshape(2, height, width)
        if not len(patches):
            return
        wide, narrow, stencil = _gaussians(cells, level.shift)
        raw = [None if one is None else level.rows(one) for one in level.raw]
        compact = core.Rows(level.compact), COMPACT_BONUS / 4**level.shift
        blurs = wide, narrow, 2 * math.pi * cells**2
        step = core.Weighing(raw, compact, doubts, self._doubts, is_last, kept, blurs)
        tracks = [
            core.Changes(one, level.rows(one), level.rows(own), len(patches), stencil)
            for one, own in zip(level.images, level.exposures, strict=True)
        ]
        others = tuple(tracks[1:])

        def find_changes(batch: np.ndarray) -> None:
            workspace = self._workspaces.take()
            step.find_changes(workspace, tracks[0], others, batch)
            self._workspaces.give_back(workspace)

        # Patches that touch add to the same sums, so they take turns.
        turns = patches[:, 1:3] // core.PATCH_SHAPE % 2 @ [2, 1]
        for turn in range(4):
            self._pool.map(find_changes, _in_batches(patches[turns == turn]))
        pool = self._pool.worth(len(patches) * math.prod(core.PATCH_SHAPE))
        for track in tracks:
            pool.map(track.find_multiples, _in_batches(patches))
            pool.map(track.apply, _in_batches(patches))


def _shift_for(width: int) -> int:
    """Return a step's level. The step of 2 is binned too, which saves a third."""
    return 1 if width == 2 else max(width.bit_length() - 2, 0)


def _in_batches(patches: np.ndarray) -> list[np.ndarray]:
    size = min(max(len(patches) // 16, 1), 16)
    return [patches[start : start + size] for start in range(0, len(patches), size)]


@lru_cache(maxsize=32)
def _gaussians(cells: int, shift: int) -> tuple[Floats, Floats, core.Stencil]:
    """Return the Gaussians of the fit, of the significance and of giving back.

    Each is narrowed by the blur that binning has added, and the last is for cells twice
    as wide again.
    """

    def profile(width: float, blur: float) -> Floats:
        reach = round(3 * width)
        weights = np.exp(-0.5 * np.arange(-reach, reach + 1) ** 2 / (width**2 - blur))
        return weights / weights.sum()

    blur = (1 - 0.25**shift) / 4
    widest = profile(RETURN_WIDTH * cells / 2, 3 / 16)
    stencil = core.Stencil(np.ones((widest.size, widest.size)), widest)
    return profile(cells, blur), profile(cells / math.sqrt(2), blur), stencil


def least_scales(scale: Singles, pool: Pool) -> Singles:
    """Return the least positive σ of each block of pixels, and NaN if it has none."""

    def least(top: int) -> np.ndarray:
        # Positive floats sort as their bits do, and 0 wraps round to the very end.
        bits = scale[top : top + _BAND].view(np.uint32) - np.uint32(1)
        return _joined(np.minimum, _joined(np.minimum, bits, _BLOCK), _BLOCK)

    bands = pool.worth(scale.size).map(least, range(0, len(scale), _BAND))
    return np.concatenate(bands).view(np.float32)


def halved_scales(least: Singles) -> Singles:
    """Return the least σ of the blocks of the next level."""
    return _joined(np.fmin, _joined(np.fmin, least, 2), 2)


def patches_around(flags: Bools, shape: Shape, margin: int) -> np.ndarray:
    """Cover the flagged blocks of a level of this shape, and so many cells around them.

    Return a row for each patch: its number, its first row and column, its height and
    its width. Each lies in a box of its own on a grid of ``PATCH_SHAPE``.
    """
    for _ in range(2):
        flags = flags.T.copy()
        for _ in range(margin // _BLOCK):
            flags[1:] |= flags[:-1]
            flags[:-1] |= flags[1:]
    height, width = (side // _BLOCK for side in core.PATCH_SHAPE)
    flags = np.pad(flags, [(0, -len(flags) % height), (0, -flags.shape[1] % width)])
    grid = flags.reshape(len(flags) // height, height, -1, width)
    rows, columns = np.asarray(grid.any(3)), np.asarray(grid.any(1))
    y, x = np.nonzero(columns.any(2))
    rows, columns = rows[y, :, x], columns[y, x]
    starts = y * height + rows.argmax(1), x * width + columns.argmax(1)
    ends = (
        (y + 1) * height - rows[:, ::-1].argmax(1),
        (x + 1) * width - columns[:, ::-1].argmax(1),
    )
    first = _BLOCK * np.transpose(starts)
    sides = np.minimum(_BLOCK * np.transpose(ends), shape) - first
    return np.ascontiguousarray(np.c_[np.arange(len(y)), first, sides], np.intp)


def _joined(join: np.ufunc, image: np.ndarray, n_rows: int) -> np.ndarray:
    """Join each run of so many rows, and transpose; two calls join square blocks."""
    whole = len(image) - len(image) % n_rows
    parts = [join.reduce(image[:whole].reshape(-1, n_rows, image.shape[1]), 1)]
    if whole < len(image):
        parts.append(join.reduce(image[whole:], keepdims=True))
    return np.ascontiguousarray(np.concatenate(parts).T)

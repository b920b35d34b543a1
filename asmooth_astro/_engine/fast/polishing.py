"""The polish on the fast path: each step works on cells half as wide as itself.

The steps of 1 and 2 pixels work on the pixels. The image is then binned, and the wider
steps go on in the same way. On the way back, each level takes the polished rate of the
next, and keeps as much of its own finer detail as the wider steps kept of the image.

A step leaves out the patches around which every σ is far wider than itself.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ..arrays import Bools, EngineArrays, Floats, Singles
from ..polish import RETURN_WIDTH, SLOPE_NOISE, SLOPE_ROUNDING, Baseline, Track
from .compiled.core import (
    PATCH_SHAPE,
    Changes,
    Rows,
    Stencil,
    Weighing,
    Workspace,
    add_rate,
    rate_of,
    reduce,
    restore_detail,
)
from .patches import least_scales, patches_around
from .pool import Pool
from .pyramid import expanded, over_bands, over_rows, reduced

# Where the image has been blurred this many times wider than a step, the step would
# change it too little to leave a seam.
_FAR_WIDER = 8
# A step reaches this many of its widths beyond the pixels that need it.
_MARGIN = 8


@dataclass
class _Level:
    """The sums over the cells of one level. The first image leads the others."""

    shift: int
    #: On the pixels, the maps count only where this is True.
    usable: Bools | None
    counts: Floats
    variance: Floats | None
    subtracted: Floats | None
    images: list[Floats]
    exposures: list[np.ndarray]
    #: The definition's ``doubt`` and ``peaks``, times the exposure.
    doubts: list[Singles]

    def rows(self, image: np.ndarray) -> Rows:
        return Rows(image, None if image is self.usable else self.usable)


class FastPolish:
    """Polishes tracks in place, as `plain_polish` does.

    ``blur`` is the width of the Gaussian that blurs as much as a kernel, in its σ.
    """

    def __init__(
        self,
        baseline: Baseline,
        two_sided: bool,
        scale: Singles,
        blur: float,
        pool: Pool,
    ) -> None:
        self._pool, self._finest = pool, blur * least_scales(scale, pool)
        self._new_workspace = partial(
            Workspace, two_sided, *baseline, SLOPE_NOISE, SLOPE_ROUNDING
        )
        self._idle: list[Workspace] = []

    def run(self, arrays: EngineArrays, tracks: list[Track], widths: list[int]) -> None:
        """Polish the usable pixels of one or two tracks, with the first's weights."""
        usable = arrays.usable
        pixels = _Level(
            0,
            usable,
            arrays.counts,
            arrays.variance,
            arrays.subtract,
            [image for image, _ in tracks],
            [usable if exposure is None else exposure for _, exposure in tracks],
            [np.zeros(usable.shape, np.float32) for _ in range(2)],
        )
        self._step(pixels, 1, None)
        if len(widths) > 1:
            self._descend(pixels, len(widths) - 1, None)

    def _descend(self, level: _Level, n_steps: int, kept: Floats | None) -> None:
        """Take a step of two cells, and the wider ones; note what share they keep."""
        self._step(level, 2, kept)
        if n_steps == 1:
            return
        pool, coarse = self._pool, self._halved(level)
        tracks = list(zip(coarse.images, coarse.exposures, strict=True))
        rates_before = [_rate(pool, *track) for track in tracks]
        coarse_kept = np.empty(coarse.counts.shape)
        over_rows(pool, coarse_kept.shape, lambda rows: coarse_kept[rows].fill(1))
        self._descend(coarse, n_steps - 1, coarse_kept)
        for k, before in enumerate(rates_before):
            self._ascend(level, k, *tracks[k], before, coarse_kept)
        if kept is not None:
            kept *= expanded(pool, coarse_kept, kept.shape)

    def _ascend(
        self,
        level: _Level,
        track: int,
        counts: Floats,
        exposure: Floats,
        before: Floats,
        kept: Floats,
    ) -> None:
        """Give a track the next level's polished counts, whose rate was ``before``."""
        pool, image = self._pool, level.images[track]
        own, after = level.rows(level.exposures[track]), _rate(pool, counts, exposure)
        restore = partial(restore_detail, image, own, after, before, kept)
        over_bands(pool, image.shape, restore, 2)
        # Interpolation blurs, and the detail holds a few counts. Adding the rate that
        # the cells now lack mends both. It takes the place of the one before.
        rows = level.rows(image)

        def find_lack(top: int, bottom: int) -> None:
            reduce(before, rows, top, bottom)
            np.subtract(counts[top:bottom], before[top:bottom], out=before[top:bottom])
            rate_of(before, before, exposure, top, bottom)

        over_bands(pool, before.shape, find_lack, 5)
        over_bands(pool, image.shape, partial(add_rate, image, own, before))

    def _halved(self, level: _Level) -> _Level:
        """Bin a level, which gives up its doubts."""
        done: dict[int, Floats] = {}

        def halved(image: np.ndarray) -> Floats:
            if id(image) not in done:  # tracks often share their exposure
                done[id(image)] = reduced(self._pool, level.rows(image))
            return done[id(image)]

        doubts = [_halved_singles(self._pool, one) for one in level.doubts]
        level.doubts.clear()
        return _Level(
            level.shift + 1,
            None,
            halved(level.counts),
            None if level.variance is None else halved(level.variance),
            None if level.subtracted is None else halved(level.subtracted),
            [halved(image) for image in level.images],
            [halved(exposure) for exposure in level.exposures],
            doubts,
        )

    def _step(self, level: _Level, cells: int, kept: Floats | None) -> None:
        """Take one step whose width is so many cells."""
        flags = self._finest < _FAR_WIDER * (cells << level.shift)
        patches = patches_around(
            flags, level.shift, level.counts.shape, _MARGIN * cells
        )
        if not len(patches):
            return
        wide, narrow, stencil = _gaussians(cells, level.shift)
        weighing = Weighing(
            level.rows(level.counts),
            None if level.variance is None else level.rows(level.variance),
            None if level.subtracted is None else level.rows(level.subtracted),
            level.doubts[0],
            level.doubts[1],
            kept,
            wide,
            narrow,
            2 * math.pi * cells**2,
        )
        tracks = [
            Changes(image, level.rows(image), level.rows(own), len(patches), stencil)
            for image, own in zip(level.images, level.exposures, strict=True)
        ]
        other = tracks[1] if len(tracks) > 1 else None

        def find_changes(row: np.ndarray) -> None:
            try:
                workspace = self._idle.pop()
            except IndexError:
                workspace = self._new_workspace()
            weighing.find_changes(workspace, tracks[0], other, row)
            self._idle.append(workspace)

        rows = np.split(
            patches, np.flatnonzero(np.diff(patches[:, 1] // PATCH_SHAPE[0])) + 1
        )
        # Rows of patches that touch add to the same sums, so they take turns.
        for turn in range(2):
            apart = [row for row in rows if row[0, 1] // PATCH_SHAPE[0] % 2 == turn]
            self._pool.map(find_changes, apart)
        pool = self._pool.worth(len(patches) * math.prod(PATCH_SHAPE))
        for track in tracks:
            pool.map(track.find_multiples, rows)
            pool.map(track.apply, rows)


def _rate(pool: Pool, counts: Floats, exposure: Floats) -> Floats:
    rate = np.empty(counts.shape)
    over_bands(pool, rate.shape, partial(rate_of, rate, counts, exposure))
    return rate


def _halved_singles(pool: Pool, image: Singles) -> Singles:
    doubles = reduced(pool, Rows(image))
    singles = np.empty(doubles.shape, np.float32)
    over_rows(pool, singles.shape, lambda rows: np.copyto(singles[rows], doubles[rows]))
    return singles


@lru_cache(maxsize=32)
def _gaussians(cells: int, shift: int) -> tuple[Floats, Floats, Stencil]:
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
    stencil = Stencil(np.ones((widest.size, widest.size)), widest)
    return profile(cells, blur), profile(cells / math.sqrt(2), blur), stencil

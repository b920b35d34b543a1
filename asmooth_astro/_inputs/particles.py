"""Counts that do not follow the exposure, as those of particles do not.

The faint sky is modelled as ``rate * exposure + flat``. Sources only ever add counts,
so the model is fitted to the faintest blocks at each level of exposure.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._engine.arrays import EngineArrays, Floats, sample_rows
from .cells import block_sums

# The check reads about this many pixels, or this share of a larger image.
_SAMPLE, _SAMPLE_SHARE = 2**20, 0.2
_FEWEST_BLOCKS, _MOST_BLOCKS, _HITS_PER_BLOCK = 48, 1000, 20
# The number of zones of equal area into which the blocks are sorted by exposure.
_ZONES = 8
# A flat level is reported from this S/N, if it also makes up this share of the faint
# sky's counts, and if the false excess is this share of the counts in the lowest zone.
_LEAST_SNR, _LEAST_SHARE, _LEAST_EXCESS = 8, 0.25, 0.15
# Real skies and detectors are uneven by about this share.
_UNEVEN = 0.1
# The model may miss this share of the field, which leaves room for a diffuse source.
_MOST_MISSED = 0.25


@dataclass(frozen=True)
class _Blocks:
    """Sums over blocks of pixels, with one element for each block."""

    counts: Floats
    net: Floats  # the counts less what is subtracted
    exposure: Floats
    area: Floats
    azimuth: Floats  # around the middle of the field

    def split(self, key: Floats, parts: int) -> list["_Blocks"]:
        """Sort the blocks by ``key``, and divide them into equal parts."""
        return [self[part] for part in np.array_split(np.argsort(key), parts)]

    def __getitem__(self, index: np.ndarray) -> "_Blocks":
        return _Blocks(*(values[index] for values in vars(self).values()))

    @property
    def depth(self) -> Floats:
        """The mean exposure of each block."""
        return self.exposure / self.area

    @property
    def rate(self) -> float:
        """The net counts per exposure of all the blocks together."""
        return float(self.net.sum() / self.exposure.sum())

    def faint(self) -> "_Blocks":
        """Leave out the blocks that stand above the faintest quarter of them."""
        kept, rate = self, float(np.percentile(self.net / self.exposure, 25))
        for _ in range(3):
            expected = np.maximum(self.counts - self.net + rate * self.exposure, 0)
            allowed = 3 * np.sqrt(expected + 1) + _UNEVEN * expected
            kept = self[self.net <= rate * self.exposure + allowed]
            rate = kept.rate
        return kept


def flat_level(arrays: EngineArrays) -> float | None:
    """Return the counts per pixel that clearly do not follow the exposure, if any."""
    if (blocks := _in_blocks(arrays)) is None:
        return None
    zones = [zone.faint() for zone in blocks.split(blocks.depth, _ZONES)]
    # The target usually lies where the exposure is highest, and lifts those zones.
    faintest = int(np.argmin([zone.rate for zone in zones]))
    if faintest < 2:
        return None
    zones = zones[: faintest + 1]
    lowest = zones[0]
    excess = (lowest.rate - zones[-1].rate) * lowest.exposure.sum()
    if excess <= _LEAST_EXCESS * max(lowest.counts.sum(), 0):
        return None
    if not _is_gradual(np.concatenate([zone.depth for zone in zones])):
        return None
    # A source near the rim lies on one side of the field, but particles are all round.
    rim = blocks.split(blocks.depth, _ZONES // 2)[0]
    sides = [side.faint().rate for side in rim.split(rim.azimuth, 4)]
    if min(sides) - zones[-1].rate < (np.mean(sides) - zones[-1].rate) / 4:
        return None
    # The model must explain the excess to within a sixth.
    return _fitted_level(zones, excess / max(lowest.counts.sum(), excess) / 6)


def _is_gradual(depths: Floats) -> bool:
    """Tell vignetting from a step in exposure time, which particles do follow."""
    low, high = np.percentile(depths, [5, 95])
    between = abs(depths - (low + high) / 2) < (high - low) / 4
    return bool(high > (1 + _UNEVEN) * low and between.mean() > 0.15)


def _fitted_level(zones: list[_Blocks], tolerance: float) -> float | None:
    """Fit the model, and return its flat level if it is significant and fits well.

    Beyond their noise, the counts may differ from it by the share ``tolerance``.
    """
    counts, net, exposure, area = _totals(zones)
    noise = np.sqrt(np.maximum(counts, 1))
    inverse = np.linalg.pinv(np.column_stack([exposure, area]) / noise[:, None])
    rate, flat = inverse @ (net / noise)
    error, mean = np.linalg.norm(inverse[1]), net.sum() / area.sum()
    if flat < _LEAST_SNR * error:
        return None
    if flat > mean:
        # Counts that clearly rise as the exposure falls are those of a source.
        if flat > (1 + 3 * _UNEVEN) * mean + 3 * error:
            return None
        rate, flat = 0, mean
    if flat * area.sum() < _LEAST_SHARE * counts.sum():
        return None
    # A sky that slopes across the field fits the zones' totals, but not their sides.
    sides = [side for zone in zones for side in zone.split(zone.azimuth, 4)]
    counts, net, exposure, area = _totals(sides)
    allowed = np.hypot(2 * np.sqrt(abs(counts) + 1), tolerance * counts)
    missed = abs(net - rate * exposure - flat * area) > allowed
    return float(flat) if missed.mean() <= _MOST_MISSED else None


def _totals(groups: list[_Blocks]) -> Floats:
    """Return four rows: each group's counts, net counts, exposure and area."""
    sums = [np.sum([g.counts, g.net, g.exposure, g.area], axis=1) for g in groups]
    return np.transpose(sums)


def _in_blocks(arrays: EngineArrays) -> _Blocks | None:
    """Sum a sample of the rows in blocks that hold enough counts to compare."""
    if arrays.exposure is None:
        return None
    size = max(_SAMPLE, int(_SAMPLE_SHARE * arrays.counts.size))
    rows = sample_rows(arrays.counts, size)
    counts, usable = arrays.counts[rows], arrays.usable[rows]
    # Count the pixels that were hit, not photons, or a bright source would decide.
    n_blocks = min(np.count_nonzero(counts > 0) / _HITS_PER_BLOCK, _MOST_BLOCKS)
    if n_blocks < _FEWEST_BLOCKS:
        return None
    side = math.sqrt(np.count_nonzero(usable) * rows.step / n_blocks)
    shape = math.ceil(side / rows.step), math.ceil(side)
    counts, area = block_sums(counts, shape), block_sums(usable, shape)
    y, x = np.nonzero(area >= np.median(area[area > 0]) / 2)
    if y.size < _FEWEST_BLOCKS:
        return None
    net = counts
    if arrays.subtract is not None:
        net = counts - block_sums(arrays.subtract[rows], shape)
    exposure = block_sums(arrays.exposure[rows], shape)
    azimuth = np.arctan2(y - y.mean(), x - x.mean())
    return _Blocks(counts[y, x], net[y, x], exposure[y, x], area[y, x], azimuth)

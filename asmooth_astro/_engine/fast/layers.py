"""Assembly on the fast path: each layer is spread on its own level of a pyramid.

Cells are interpolated to pixels as a rate, and multiplied by the exposure there. The
exposure is binned by the exact adjoint of that interpolation, so no count is lost.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..arrays import EngineArrays, Floats, Singles
from ..frame import ASSEMBLIES, Options
from ..kernels import KERNELS, Kernel
from ..pedestal import Rung, sky_rate
from . import pyramid
from .compiled.core import Rows, Source, Stamp, Window, find_runs, to_counts
from .memory import Spares, zeros
from .pool import Pool
from .refining import refined

# Sharing a pixel among cells, and interpolating back, each add about 1/4 cell².
_BLUR = 1 / 2
# Over a multiscale pedestal, most layers have little but noise to spread. So binned
# layers whose σ differ by under _ALIKE share a kernel, and binning starts at a σ that
# is _SOONER times smaller.
_ALIKE, _SOONER = 1.1, 1.4

Keys = NDArray[np.uint64]
#: Fills a window, from the keys of some runs and the rows of cells that they reach.
_Work = Callable[[Window, Keys, int, int], None]

#: Runs are listed in bands of this many rows.
BAND_ROWS = 128


class FastLayers:
    """`Layers` that touch only the pixels of each layer and the cells around them."""

    def __init__(
        self, arrays: EngineArrays, scale: Singles, options: Options, pool: Pool
    ) -> None:
        self._arrays, self._scale, self._pool = arrays, scale, pool
        self._kernel, self._shape = KERNELS[options.kernel], scale.shape
        self._runs = Runs(scale, pool)
        #: The stamp of each σ, for each level that has a layer.
        self._levels: dict[int, dict[float, Stamp]] = {}
        is_loose = ASSEMBLIES[options.assembly].refines
        for shift, sizes in _groups(self._runs.scales, self._kernel, is_loose):
            size = math.sqrt(sizes[0] * sizes[-1]) if len(sizes) > 1 else sizes[0]
            width = self._kernel.narrowed(size / (1 << shift), _BLUR) if shift else size
            stamp = Stamp(*self._kernel.factors(width))
            self._levels.setdefault(shift, {}).update(dict.fromkeys(sizes, stamp))
        self._exposures: list[np.ndarray] = [arrays.depth]
        while len(self._exposures) <= max(self._levels) + 1:
            self._exposures.append(pyramid.reduced(pool, self._exposures[-1]))

    def pedestal(self, least_scale: float, rungs: list[Rung]) -> Floats:
        """Return the rate of the layers from this σ up, refined rung by rung."""
        arrays, shift, last = self._arrays, max(self._levels), self._runs.scales[-1]

        def deposited(image: Floats | None) -> Floats:
            source = Source(self._scale, image)
            cells = zeros(self._pool, self._exposures[shift].shape)
            self._scatter(
                cells,
                shift,
                (least_scale, last),
                0,
                lambda window, *task: window.deposit(source, *task),
            )
            return cells

        counts, exposure = deposited(arrays.counts), deposited(arrays.exposure)
        mean = counts.sum() / exposure.sum()
        if len(self._runs.scales) == 1:
            return np.full(self._shape, mean)
        for_sums = counts, exposure, self._exposures[shift]
        sums = [
            pyramid.convolved(self._pool, one, self._levels[shift][last].stencil)
            for one in for_sums
        ]

        def divide(rows: slice) -> None:
            counts[rows] = sky_rate((one[rows] for one in sums), mean)

        pyramid.over_rows(self._pool, counts.shape, divide)
        return refined(
            arrays, self._scale, self._exposures, counts, shift, rungs, self._pool
        )

    def spread(self, rate: Floats | None) -> Floats:
        """Spread the excess over a pedestal, layer by layer, and add it to it.

        The pedestal's array becomes the image.
        """
        arrays, pool = self._arrays, self._pool
        source = Source(self._scale, arrays.counts, rate, arrays.exposure)
        coarse = zeros(pool, self._exposures[-1].shape)
        for shift in range(len(self._exposures) - 1, 0, -1):
            self._spread_level(coarse, shift, source)
            if shift > 1:
                coarse = pyramid.expanded(
                    pool, coarse, self._exposures[shift - 1].shape
                )
        # Only now may the pedestal change, and each band reads only its own rows of it.
        image = zeros(pool, self._shape) if rate is None else rate
        self._spread_level(image, 0, source)
        pyramid.over_bands(
            pool, self._shape, partial(to_counts, image, coarse, Rows(arrays.depth))
        )
        return image

    def _spread_level(self, rate: Floats, shift: int, source: Source) -> None:
        stamps = self._levels.get(shift)
        if stamps is None:
            return

        def spread(window: Window, keys: Keys, top: int, bottom: int) -> None:
            scales, starts = split_by_scale(keys)
            used = [stamps[size] for size in scales.tolist()]
            window.spread(source, keys, starts, used, top, bottom)

        reach = max(stamp.reach for stamp in stamps.values())
        self._scatter(rate, shift, (min(stamps), max(stamps)), reach, spread)

    def _scatter(
        self,
        cells: Floats,
        shift: int,
        scales: tuple[float, float],
        reach: int,
        work: _Work,
    ) -> None:
        """Add to a level's cells what ``work`` makes of the runs in a range of σ.

        Each band of pixels adds to its own cells at once. What falls on its neighbours'
        is added afterwards, in a fixed order, so that threads change no bit.
        """
        height = self._shape[0]
        # Coarse levels take many bands at a time, but leave some for other threads.
        step = BAND_ROWS * min(1 << shift, max(height // (4 * BAND_ROWS), 2))
        # A pixel is shared with the next cell, and a stamp's edge needs the exposure.
        spill, halo = reach + 1, 2 * reach + 1
        exposure = Rows(self._exposures[shift]), self._arrays.exposure is None
        spline = pyramid.spline_weights(shift, max(self._shape))
        n_rows = min((step >> shift) + 2 + 2 * halo, len(cells))
        windows = Spares(partial(Window, *exposure, shift, spline, n_rows, reach))

        def one_band(top: int) -> list[tuple[int, Floats]]:
            keys = self._runs.within(top, top + step, *scales)
            if not keys.size:
                return []
            window = windows.take()
            first, last = top >> shift, (top + step - 1 >> shift) + 1
            work(window, keys, max(first - halo, 0), min(last + halo, len(cells)))
            # Where bands share a row of cells, it belongs to the one that it starts in.
            own = -(-top >> shift)
            edges = np.clip([first - spill, own, last, last + spill], 0, len(cells))
            window.unload(cells[edges[1] : edges[2]], *edges[1:3])
            spilt = []
            for start, stop in edges[:2], edges[2:]:
                spilt.append((start, np.zeros((stop - start, cells.shape[1]))))
                window.unload(spilt[-1][1], start, stop)
            windows.give_back(window)
            return spilt

        for spilt in self._pool.map(one_band, range(0, height, step)):
            for start, rows in spilt:
                cells[start : start + len(rows)] += rows


def _groups(
    scales: list[float], kernel: Kernel, is_loose: bool
) -> list[tuple[int, list[float]]]:
    """Return the level and the σ of each group of layers that is spread as one.

    Layers are grouped only if ``is_loose``, and never the first, which may hold any
    excess, nor the last, which makes the pedestal.
    """
    groups: list[tuple[int, list[float]]] = []
    coarsest = pyramid.shift_for(scales[-1], kernel.cells_to_spread)
    for size in scales:
        if not (is_loose and scales[0] < size < scales[-1]):
            groups.append((pyramid.shift_for(size, kernel.cells_to_spread), [size]))
            continue
        shift = min(pyramid.shift_for(_SOONER * size, kernel.cells_to_spread), coarsest)
        level, sizes = groups[-1]
        if len(groups) > 1 and level == shift > 0 and size <= _ALIKE * sizes[0]:
            sizes.append(size)
        else:
            groups.append((shift, [size]))
    return groups


def split_by_scale(keys: Keys) -> tuple[Singles, NDArray[np.intp]]:
    """Return each σ of some sorted keys, and where its keys start; then their end."""
    bits = (keys >> np.uint64(32)).astype(np.uint32)
    starts = np.flatnonzero(np.diff(bits, prepend=np.uint32(0)))
    return bits[starts].view(np.float32), np.append(starts, keys.size)


class Runs:
    """All the runs of a scale map, and its values in rising order."""

    def __init__(self, scale: Singles, pool: Pool) -> None:
        def find(top: int) -> tuple[Keys, Singles, NDArray[np.intp]]:
            keys = find_runs(scale, top, min(top + BAND_ROWS, len(scale)))
            return keys, *split_by_scale(keys)

        self._bands = pool.worth(scale.size).map(find, range(0, len(scale), BAND_ROWS))
        every = np.concatenate([scales for _, scales, _ in self._bands])
        self.scales: list[float] = np.unique(every).tolist()

    def within(self, top: int, bottom: int, least: float, most: float) -> Keys:
        """Return the sorted keys of a range of σ, in the bands that hold these rows."""
        parts = [
            keys[
                starts[scales.searchsorted(least)] : starts[
                    scales.searchsorted(most, "right")
                ]
            ]
            for keys, scales, starts in self._bands[
                top // BAND_ROWS : -(-bottom // BAND_ROWS)
            ]
        ]
        return parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts))

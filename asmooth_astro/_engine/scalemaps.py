"""Scale maps that selection did not make: given ones, and the source layer's."""

import numpy as np

from .arrays import EngineArrays, Floats, Singles
from .fast.compiled.core import tally_scales
from .fast.memory import seldom_used
from .fast.pool import Pool
from .fast.pyramid import over_bands, over_rows
from .fill import over_squares
from .frame import Options
from .kernels import KERNELS
from .plain import ratio
from .sky import Step
from .sources import Indices, Peaks, peak_threshold

_MOST_LAYERS = 256
_LAYER_STEP = 1.02
_HALO = 5  # two pixels to a core, one to its neighbour, and two to a speck's edge
_NEAR = np.indices((5, 5)).reshape(2, -1) - 2
_DISTANCE = np.hypot(*_NEAR)


def rounded_scales(scale: Singles, pool: Pool) -> Singles:
    """Round a map of very many values to steps of 2%, keeping its zeros."""

    def some_values(rows: slice) -> Singles:
        part = scale[rows].ravel()
        return np.unique(part[np.append(True, part[1:] != part[:-1])])[
            : _MOST_LAYERS + 2
        ]

    def round_off(rows: slice) -> None:
        given = scale[rows] > 0
        powers = np.log(scale[rows][given], dtype=float) / np.log(_LAYER_STEP)
        rounded[rows][given] = np.exp(powers.round() * np.log(_LAYER_STEP))

    values = np.unique(np.concatenate(over_rows(pool, scale.shape, some_values)))
    if np.count_nonzero(values) <= _MOST_LAYERS:
        return scale
    rounded = np.zeros_like(scale)
    over_rows(pool, scale.shape, round_off)
    return rounded


def steps_of_map(arrays: EngineArrays, scale: Singles, pool: Pool) -> list[Step]:
    """Return the steps of a given scale map, whose S/N is unknown."""

    def tally(top: int, bottom: int) -> Floats:
        most = 2 * _MOST_LAYERS
        while (sums := tally_scales(scale, arrays.counts, top, bottom, most)) is None:
            most *= 16
        return sums

    listed, *sums = np.hstack(over_bands(pool, scale.shape, tally, 3))
    scales, layer = np.unique(listed, return_inverse=True)
    rows = zip(scales, *(np.bincount(layer, one) for one in sums), strict=True)
    return [Step(size, 0, 0, 0, int(n), counts) for size, n, counts in rows]


def working_map(
    arrays: EngineArrays, scale: Singles, peaks: Peaks, options: Options, pool: Pool
) -> Singles:
    """Copy a scale map, without specks of noise and with room for stars' wings."""
    # Unlike the heap, these pages go back to the system before the polish needs more.
    kernel, working = KERNELS[options.kernel], seldom_used(scale.shape, np.float32)
    pixel = np.float32(1 / kernel.width)  # the σ that blurs as a Gaussian of 1 does
    unsmoothed = np.float32(kernel.first_scale)

    def edit(top: int, bottom: int) -> None:
        working[top:bottom], start = scale[top:bottom], max(top - _HALO, 0)
        band = scale[start : bottom + _HALO]
        # Only the rows near a small σ can change, and most images have few of them.
        has_small = np.reshape(((band < pixel) & (band > 0)).any(1), (-1, 1))
        rows = start + np.flatnonzero(over_squares(has_small, np.logical_or, 2))
        part = np.pad(scale[rows], 2)  # masked pixels have a σ of 0 too
        flat, usable = part.ravel(), part > 0
        near = _NEAR[0] * part.shape[1] + _NEAR[1]
        is_small, is_fine = (part < pixel) & usable, (part < 2 * pixel) & usable
        n_fine = over_squares(is_fine.view(np.uint8), np.add, 2)
        specks = np.flatnonzero(is_small & (n_fine <= 3))
        is_peak, here = np.zeros(part.shape, bool), np.isin(peaks.y, rows)
        is_peak[rows.searchsorted(peaks.y[here]) + 2, peaks.x[here] + 2] = True
        specks = specks[~is_peak.take(specks[:, None] + near).any(1)]
        around = specks[:, None] + near[_DISTANCE < 2]
        tested = is_small.take(around)
        y, x = np.divmod(around[tested], part.shape[1])
        z = _lone_significance(arrays, rows[y - 2], x - 2, options)
        tested[tested.copy()] = z >= peak_threshold(options)
        stay = tested.any(1)
        flat[specks[~stay]] = flat[around[~stay]].max(1)
        is_small.ravel()[specks] = flat[specks] < pixel

        n_small = over_squares(is_small.view(np.uint8), np.add, 1)
        # Deep inside a bright area, no pixel has anything to gain.
        is_rim = is_small & over_squares(usable & ~is_small, np.logical_or, 2)
        cores = np.flatnonzero(is_rim & (part <= unsmoothed) & (n_small > 1))
        for step, distance in zip(near, _DISTANCE, strict=True):
            if 0 < distance <= 2:
                most = np.float32(round(2 * distance) / 2 * pixel)
                flat[cores + step] = np.minimum(flat[cores + step], most)
        is_own = (top <= rows) & (rows < bottom)
        working[rows[is_own]] = part[2:-2, 2:-2][is_own]

    over_bands(pool, scale.shape, edit, 3)
    return working


def _lone_significance(
    arrays: EngineArrays, y: Indices, x: Indices, options: Options
) -> np.ndarray:
    """Return by how many standard deviations pixels differ from those around them."""
    rows, columns = y[:, None] + _NEAR[0], x[:, None] + _NEAR[1]
    at = (
        rows.clip(0, len(arrays.counts) - 1),
        columns.clip(0, arrays.counts.shape[1] - 1),
    )
    inside = (at[0] == rows) & (at[1] == columns)
    known = 0 if arrays.subtract is None else arrays.subtract[at]
    exposure, net = (
        arrays.depth[at] * inside * 1.0,
        (arrays.counts[at] - known) * inside,
    )
    ring, centre = _DISTANCE >= 2, 12
    alpha = ratio(exposure[:, centre], exposure[:, ring].sum(1))
    excess = net[:, centre] - alpha * net[:, ring].sum(1)
    if arrays.variance is None:
        variance = arrays.counts[y, x] + np.maximum(-excess, 0)
    else:
        variance = arrays.variance[y, x]
    variance = variance * (1 + alpha)  # the ring has its noise too
    return options.strength(ratio(excess, np.sqrt(variance.clip(0))))

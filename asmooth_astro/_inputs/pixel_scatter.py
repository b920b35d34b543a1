"""Measure an image's noise from the scatter of its pixels, between its sources.

Each small block is expanded in orthonormal polynomials. White noise gives every term
the same variance, and independently. Sources and slopes go into the low orders, so
those can choose the quiet blocks without biasing the high ones, which give the noise.
Correlated noise shows as power that falls towards the highest orders.

Where a ``variance`` is given, all scatter is in units of its root. Nothing here warns.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._engine.arrays import Bools, Floats
from .cells import block_sums

_SIDE = 6  # pixels
_MOST_BLOCKS, _FEWEST_BLOCKS = 20_000, 40
#: This many blocks measure the noise to a few per cent, which is enough for a check.
FEW_BLOCKS = 2000
_FEWEST_DIFFERENCES = 30
_BASIS = np.linalg.qr(np.vander(np.linspace(-1, 1, _SIDE), increasing=True))[0]
_ORDER = np.add.outer(np.arange(_SIDE), np.arange(_SIDE))
_STRUCTURE = (_ORDER >= 2) & (_ORDER <= 4)
_MIDDLE, _FINEST = (_ORDER >= 5) & (_ORDER <= 6), _ORDER >= 8
_NOISE = _ORDER >= 6
# The finest terms keep this share of the power at a correlation of about 0.1.
_LEAST_WHITENESS = 0.75
_MAD_TO_SIGMA = 1.4826
# Cells are too small for the correlation if their scatter grows more than this from a
# lag of 1 to 2. The power of that growth is fitted to noise blurred by 0.5 to 8 pixels.
_CELL_SIDES, _MOST_GROWTH, _EXTRAPOLATION = (4, 8, 16), 2.2, 1.5


class FineScatter(NamedTuple):
    """The scatter between close neighbours."""

    #: The standard deviation of a pixel, if the noise is not correlated.
    sigma: float
    is_correlated: bool


def fine_scatter(
    image: Floats,
    usable: Bools,
    variance: Floats | None = None,
    n_blocks: int = _MOST_BLOCKS,
) -> FineScatter:
    """Measure the scatter between close neighbours; it is 0 with too few of them."""
    power = _block_power(image, usable, variance, n_blocks)
    if len(power) < _FEWEST_BLOCKS:
        return FineScatter(scatter_at_lag(image, usable, variance, 1), False)
    quiet = _quiet(power)
    # The margin is for chance, which scatters the ratio by about 1/√n.
    least = _LEAST_WHITENESS * np.exp(-2 / np.sqrt(len(quiet)))
    return FineScatter(
        _typical(quiet, _NOISE) ** 0.5,
        bool(_typical(quiet, _FINEST) < least * _typical(quiet, _MIDDLE)),
    )


def scatter_at_lag(
    image: Floats, usable: Bools, variance: Floats | None = None, lag: int = _SIDE
) -> float:
    """Return σ from second differences of pixels this far apart; 0 with too few."""
    step = 1 + np.count_nonzero(usable) // 50_000
    found = []
    for turn in np.asarray, np.transpose:
        left, middle, right = _triples(turn(usable)[::step], lag)
        known = left & middle & right
        left, middle, right = _triples(turn(image)[::step], lag)
        differences = (left - 2 * middle + right)[known]
        if variance is None:
            found.append(differences / np.sqrt(6))
        else:
            left, middle, right = _triples(turn(variance)[::step], lag)
            found.append(differences / np.sqrt((left + 4 * middle + right)[known]))
    sizes = np.abs(np.concatenate(found))
    if sizes.size < _FEWEST_DIFFERENCES:
        return 0.0
    sigma = _MAD_TO_SIGMA * np.median(sizes)
    for _ in range(3):
        sigma = _MAD_TO_SIGMA * np.median(sizes[sizes <= 3 * sigma])
    return float(sigma)


def wide_scatter(image: Floats, usable: Bools, variance: Floats | None = None) -> float:
    """Return the σ of the white noise that would scatter as much under a wide kernel.

    Sums over wide areas hold more sky than noise, so this measures small cells, and
    extrapolates from how their scatter grows with distance. It is 0 if that fails.
    """
    for side in _CELL_SIDES:
        whole = block_sums(usable, side) == side**2
        sums = block_sums(image, side) / side
        variances = None if variance is None else block_sums(variance, side) / side**2
        near, far = (scatter_at_lag(sums, whole, variances, lag) for lag in (1, 2))
        if 0 < far < _MOST_GROWTH * near:
            return float(far * max(far / near, 1) ** _EXTRAPOLATION)
    return 0.0


def _triples(rows: np.ndarray, lag: int) -> tuple[np.ndarray, ...]:
    return rows[:, : -2 * lag], rows[:, lag:-lag], rows[:, 2 * lag :]


def _block_power(
    image: Floats, usable: Bools, variance: Floats | None, n_blocks: int
) -> Floats:
    """Return the squared terms of the whole blocks, spread evenly over the image."""
    if min(image.shape) < _SIDE:
        return np.empty((0, _SIDE, _SIDE))
    # An odd step avoids sampling in phase with an image enlarged by a power of 2.
    step = max(_SIDE // 2, int(np.sqrt(np.count_nonzero(usable) / n_blocks))) | 1

    def blocks_of(one: np.ndarray) -> np.ndarray:
        return sliding_window_view(one, (_SIDE, _SIDE))[::step, ::step]

    whole = blocks_of(usable).all(axis=(2, 3))
    blocks = blocks_of(image)[whole]
    varies = np.ptp(blocks, axis=(1, 2)) > 0  # not padding, nor saturated
    blocks = blocks[varies]
    if variance is not None:
        weights = 1 / blocks_of(variance)[whole][varies]
        # Uneven weights would turn the level of the sky into scatter.
        blocks -= np.average(blocks, (1, 2), weights, keepdims=True)
        blocks *= np.sqrt(weights)
    return (_BASIS.T @ blocks @ _BASIS) ** 2


def _typical(power: Floats, terms: Bools) -> float:
    """Return the variance of some terms, from the median block's χ²."""
    n = np.count_nonzero(terms)
    return float(np.median(power[:, terms].mean(axis=1)) / (1 - 2 / (9 * n)) ** 3)


def _quiet(power: Floats) -> Floats:
    """Return the blocks with no more structure than noise has, or else the best few."""
    structure = power[:, _STRUCTURE].mean(axis=1)
    fewest = max(_FEWEST_BLOCKS, len(power) // 20)
    floor = np.partition(structure, fewest - 1)[fewest - 1]
    quiet = power
    for _ in range(3):
        quiet = power[structure <= max(2 * _typical(quiet, _NOISE), floor)]
    return quiet

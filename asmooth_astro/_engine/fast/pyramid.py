"""The pyramid: a σ is worked on cells of ``2**shift`` pixels, a few cells to the σ."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import TypeVar

import numpy as np

from ..arrays import Bools, Floats
from .compiled.core import TILE_SHAPE, Plane, Rows, Stencil, expand, reduce
from .pool import LEAST_TASK, Pool

Result = TypeVar("Result")
Shape = tuple[int, ...]

# A band has at most so many cells, so that its temporary arrays stay small, and lasts
# at most so many nanoseconds, so that Ctrl-C acts soon.
_MOST_CELLS, _LONGEST_BAND = 2**20, 1e8


def least_scale(shift: int, least_cells: Sequence[float]) -> float:
    """Return the σ at which a binned level takes over.

    ``least_cells`` is what σ must span on levels 1, 2...; its last serves the rest.
    """
    return least_cells[min(shift, len(least_cells)) - 1] * (1 << shift)


def shift_for(scale: float, least_cells: Sequence[float]) -> int:
    """Return the coarsest level on which σ spans enough cells."""
    shift = 0
    while scale >= least_scale(shift + 1, least_cells):
        shift += 1
    return shift


def shape_at(shape: Shape, shift: int) -> Shape:
    """Return the number of cells along each side."""
    return tuple(((side - 1) >> shift) + 1 for side in shape)


@lru_cache(maxsize=32)
def spline_weights(shift: int, longest_side: int) -> Floats:
    """Return the weights of the cell before, its own and the next for a cell's pixels.

    They are a quadratic B-spline's, which blurs by a variance of 1/4 cell² wherever
    the pixel lies.
    """
    side = 1 << shift
    offset = (np.arange(min(side, longest_side)) + 0.5) / side - 0.5
    if shift == 0:
        return np.array([[0.0], [1.0], [0.0]])
    return np.stack(
        [(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2]
    )


def bands(shape: Shape, cost: float = 1) -> list[tuple[int, int]]:
    """Split the rows at tile edges; ``cost`` is a cell's rough time in nanoseconds.

    The split ignores the number of workers, so that sums do too.
    """
    height, size = shape[0], shape[0] * shape[1]
    for_threads = min(size * cost // (2 * LEAST_TASK) * 2, 16)
    n_bands = math.ceil(
        max(for_threads, size / _MOST_CELLS, size * cost / _LONGEST_BAND)
    )
    step = -(-height // (n_bands * TILE_SHAPE[0])) * TILE_SHAPE[0]
    return [(top, min(top + step, height)) for top in range(0, height, step)]


def over_bands(
    pool: Pool, shape: Shape, work: Callable[[int, int], Result], cost: float = 1
) -> list[Result]:
    """Call ``work(top, bottom)`` on every band of rows."""
    return pool.map(lambda band: work(*band), bands(shape, cost))


def over_rows(
    pool: Pool, shape: Shape, work: Callable[[slice], Result], cost: float = 1
) -> list[Result]:
    """Call ``work`` on every band of rows, as a slice."""
    return over_bands(pool, shape, lambda top, bottom: work(slice(top, bottom)), cost)


@lru_cache(maxsize=64)
def gaussian_stencil(variance: float, area: float = 1) -> Stencil:
    """Return a Gaussian that ends at about three widths, and adds up to ``area``."""
    reach = math.ceil(3 * math.sqrt(variance) - 0.25)
    profile = np.exp(-0.5 * np.arange(-reach, reach + 1) ** 2 / variance)
    profile *= math.sqrt(area) / profile.sum()
    return Stencil(np.ones((profile.size, profile.size)), profile)


def as_plane(pool: Pool, image: Floats | Bools, margin: int) -> Plane:
    """Copy a C-contiguous image into a plane."""
    plane = Plane(image.shape, margin)
    plane.largest = max(over_bands(pool, image.shape, partial(plane.load, Rows(image))))
    return plane


def convolved(pool: Pool, image: Floats | Bools, stencil: Stencil) -> Floats:
    """Convolve an image, with zeros outside it."""
    source, plane = as_plane(pool, image, stencil.reach), Plane(image.shape, 0)
    over_bands(pool, image.shape, partial(plane.convolve, source, stencil), 5)
    return plane.values


def halved(pool: Pool, fine: Plane, margin: int) -> Plane:
    """Return the next level of a plane: the sums of its blocks of 2 by 2."""
    plane = Plane(shape_at(fine.values.shape, 1), margin)
    over_bands(pool, plane.values.shape, partial(plane.halve, fine), 4)
    plane.largest = fine.largest
    return plane


def expanded(pool: Pool, coarse: Floats, shape: Shape) -> Floats:
    """Interpolate an image bilinearly to the next finer level, which has this shape."""
    fine = np.empty(shape)
    over_bands(pool, shape, partial(expand, fine, coarse))
    return fine


def reduced(pool: Pool, fine: Floats | Bools | Rows) -> Floats:
    """Bin an image to the next level, by the exact adjoint of `expanded`."""
    rows = fine if isinstance(fine, Rows) else Rows(fine)
    coarse = np.empty(shape_at((rows.height, rows.width), 1))
    over_bands(pool, coarse.shape, partial(reduce, coarse, rows), 4)
    return coarse

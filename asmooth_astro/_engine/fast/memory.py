"""Allocating large arrays, as clearing their pages is a large part of a run's time."""

import math
import mmap
from typing import Any

import numpy as np

from .pool import Pool
from .pyramid import Shape, over_rows


def zeros(pool: Pool, shape: Shape, dtype: Any = float) -> np.ndarray:
    """Return zeros whose pages the threads have already touched, in parallel.

    A page first touched in a loop stalls that loop, and often the other threads.
    """
    image = np.empty(shape, dtype)
    over_rows(pool, shape, lambda rows: image[rows].fill(0))
    return image


def seldom_used(shape: Shape, dtype: Any = float) -> np.ndarray:
    """Return an array of which only scattered parts will be written.

    It avoids NumPy's huge pages, which would all be cleared and count as memory used.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < 2**22:  # NumPy's own limit
        return np.empty(shape, dtype)
    pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype).reshape(shape)

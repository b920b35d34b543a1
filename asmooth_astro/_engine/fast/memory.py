"""Allocating large arrays, as clearing their pages is a large part of a run's time."""

import math
import mmap
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .pool import Pool
from .pyramid import Shape, over_rows

Room = TypeVar("Room")


class Spares(Generic[Room]):
    """Working room that threads hand on from task to task, to spare making it anew."""

    def __init__(self, make: Callable[[], Room]) -> None:
        self._make = make
        self._idle: list[Room] = []

    def take(self) -> Room:
        """Return room that no other thread has."""
        try:
            return self._idle.pop()  # testing the list first would race
        except IndexError:
            return self._make()

    def give_back(self, room: Room) -> None:
        """Leave the room to the next task."""
        self._idle.append(room)


def zeros(pool: Pool, shape: Shape, dtype: Any = float) -> np.ndarray:
    """Return zeros whose pages the threads have already touched, in parallel.

    A page first touched in a loop stalls that loop, and often the other threads.
    """
    image = np.empty(shape, dtype)
    over_rows(pool, shape, lambda rows: image[rows].fill(0))
    return image


def copied(pool: Pool, image: np.ndarray) -> np.ndarray:
    """Copy an image on all threads."""
    copy = np.empty(image.shape, image.dtype)
    over_rows(pool, copy.shape, lambda rows: np.copyto(copy[rows], image[rows]))
    return copy


def seldom_used(shape: Shape, dtype: Any = float) -> np.ndarray:
    """Return zeros of which only scattered parts will be written.

    It avoids NumPy's huge pages, which would all be cleared and count as memory used.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < 2**22:  # NumPy's own limit
        return np.zeros(shape, dtype)
    pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype).reshape(shape)

"""A FITS file whose images are too large to hold, and are written piece by piece."""

import io
import math
import os
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from astropy.io import fits

from .._engine.arrays import Window
from .._errors import InputError
from .._types import HDU

_BLOCK = 2880


@dataclass(frozen=True)
class Piecewise:
    """Where the images of a file lie. Many processes may write to it at once."""

    path: Path
    shape: tuple[int, int]
    #: The first byte and the type of each image, by the name of its HDU.
    images: dict[str, tuple[int, np.dtype]]

    @classmethod
    def enlarge(cls, path: Path, shape: tuple[int, int], name: str) -> Self:
        """Turn each image of one pixel in a file into zeros of this shape.

        All other HDUs are dropped. ``name`` is what the user calls the file.
        """
        headers, images, size = {}, {}, 0
        with fits.open(path, memmap=False) as hdus:
            for index, hdu in enumerate(hdus):
                if not (hdu.is_image and hdu.shape == (1, 1)):
                    continue
                dtype, header = hdu.data.dtype, hdu.header.copy()
                header["NAXIS2"], header["NAXIS1"] = shape
                headers[size] = header.tostring().encode()
                size += len(headers[size])
                images[hdu.name if index else "PRIMARY"] = size, dtype
                size += -(-math.prod(shape) * dtype.itemsize // _BLOCK) * _BLOCK
        if size > (free := shutil.disk_usage(path).free):
            raise InputError(
                f"output {name} needs {size / 1e9:,.1f} GB, but its disk has "
                f"{free / 1e9:,.1f} GB free; make room, or write it to another"
            )
        with path.open("wb") as file:
            file.truncate(size)
            for start, cards in headers.items():
                file.seek(start)
                file.write(cards)
        return cls(path, shape, images)

    def write(self, window: Window, pieces: Mapping[str, np.ndarray]) -> None:
        """Put the pieces in their window of the images that they name."""
        rows, columns = window
        # Without O_CREAT, a file that a stopped run has deleted is not made again.
        # Opened write-only, NFS sends back only our bytes, not the rest of their page.
        handle = os.open(self.path, os.O_WRONLY | getattr(os, "O_BINARY", 0))
        with os.fdopen(handle, "wb") as file:
            for name, values in pieces.items():
                start, dtype = self.images[name]
                for y, row in enumerate(values, rows.start):
                    first = y * self.shape[1] + columns.start
                    file.seek(start + first * dtype.itemsize)
                    file.write(row.astype(dtype).data)

    def change(self, name: str, function: Callable[[np.ndarray], np.ndarray]) -> None:
        """Replace each row of an image by a function of it."""
        start, dtype = self.images[name]
        length = self.shape[1] * dtype.itemsize
        with self.path.open("rb+") as file:
            for place in range(start, start + self.shape[0] * length, length):
                file.seek(place)
                row = function(np.frombuffer(file.read(length), dtype))
                file.seek(place)
                file.write(row.astype(dtype).data)

    def append(self, hdus: list[HDU]) -> None:
        """Add extensions at the end of the file."""
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(buffer := io.BytesIO())
        with self.path.open("ab") as file:
            file.write(buffer.getvalue()[_BLOCK:])

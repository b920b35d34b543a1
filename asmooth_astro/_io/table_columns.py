"""Some columns of a FITS table, read a chunk of rows at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from .._types import HDU
from .fits_reader import read_rows

_FORMAT = re.compile(r"\s*(\d*)([LXBIJKAEDCMPQ])")
_NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_OTHER_BYTES = {"L": 1, "X": 1 / 8, "A": 1, "C": 8, "M": 16, "P": 8, "Q": 16}
# A chunk stays in the processor's cache while it is worked on.
_MOST_ROWS, _MOST_BYTES = 2**15, 2**22


def column_numbers(header: fits.Header) -> dict[str, int]:
    """The 1-based numbers of a table's columns, by upper-case name."""
    # HAWC has "ra" in radians beside "RA" in degrees, so a name in capitals wins.
    names = sorted(header["TTYPE*"].items(), key=lambda item: str(item[1]).isupper())
    return {str(name).strip().upper(): int(key[5:]) for key, name in names}


@dataclass(frozen=True)
class _Column:
    offset: int
    kind: str
    null: int | None
    scale: float
    zero: float

    def values(self, rows: np.ndarray) -> np.ndarray:
        width = np.dtype(self.kind).itemsize
        stored = rows[:, self.offset : self.offset + width].view(self.kind)[:, 0]
        if self.kind == ">i8" and self.scale == 1 and self.zero in (0, 2**63):
            return self._long_integers(stored)
        is_plain = (self.scale, self.zero) == (1, 0)
        values = stored.astype("f4" if is_plain and self.kind == ">f4" else float)
        if self.null is not None:
            values[values == self.null] = np.nan
        if is_plain:
            return values
        values = values * self.scale + self.zero
        if "f" in self.kind or not 1e-99 < abs(self.scale) < 1:
            return values
        # 7 times 0.1 is a little over 0.7, and would miss a band that ends there.
        return values.round(9 - math.floor(math.log10(abs(self.scale))))

    def _long_integers(self, stored: np.ndarray) -> np.ndarray:
        """Convert 64 bits, signed or not, without losing the lowest ones."""
        whole = stored.astype(np.uint64) ^ np.uint64(2**63) if self.zero else stored
        values = whole.astype(float)
        if np.abs(values).max(initial=0) >= 2**53:
            values = whole.astype(np.longdouble)
        if self.null is not None:
            values[stored == self.null] = np.nan
        return values


@dataclass(frozen=True)
class _Flags:
    """A logical column, or one of bits, read as 1 where any is set and else as 0."""

    offset: int
    width: int
    is_logical: bool

    def values(self, rows: np.ndarray) -> np.ndarray:
        stored = rows[:, self.offset : self.offset + self.width]
        is_set = stored == ord("T") if self.is_logical else stored
        return is_set.any(axis=1).astype(float)


class Columns:
    """The columns of a table that hold one number, or some flags, in each row.

    It is made while the file is open, and reads the file again for each pass.
    """

    def __init__(self, hdu: HDU, file: Path) -> None:
        header = hdu.header
        self.file, self.n_rows = file, header["NAXIS2"]
        self._start, self._width = hdu.fileinfo()["datLoc"], header["NAXIS1"]
        self._whole: dict[str, np.ndarray] = {}
        numbers = column_numbers(header)
        if isinstance(hdu, fits.TableHDU):  # text, which no long list is stored as
            fields = {name: hdu.data.field(n - 1) for name, n in numbers.items()}
            self._whole = {
                name: values.astype(float)
                for name, values in fields.items()
                if values.dtype.kind in "iuf"
            }
        found = {} if isinstance(hdu, fits.TableHDU) else _layout(header)
        self._columns = {name: found[n] for name, n in numbers.items() if n in found}

    def __contains__(self, name: str) -> bool:
        is_read = name in self._columns or name in self._whole
        return is_read and not self.holds_bits(name)

    def holds_bits(self, name: str) -> bool:
        """Whether a column holds several flags, which are read only as none or some."""
        column = self._columns.get(name)
        if not isinstance(column, _Flags):
            return False
        return column.width > 1 or not column.is_logical

    def chunks(self, names: Sequence[str], step: int = 1) -> Iterator[list[np.ndarray]]:
        """Yield columns of every ``step``-th row, as floats with NaN for nulls."""
        if self._whole:
            yield [self._whole[name][::step].copy() for name in names]
            return
        size = max(min(_MOST_ROWS, _MOST_BYTES // self._width), 1)
        done = 0
        for rows in read_rows(self.file, self._start, (self.n_rows, self._width), size):
            chosen = rows[-done % step :: step]
            done += len(rows)
            yield [self._columns[name].values(chosen) for name in names]


def _layout(header: fits.Header) -> dict[int, _Column | _Flags]:
    """Where each column that can be read lies in a row of a binary table."""
    columns: dict[int, _Column | _Flags] = {}
    offset = 0
    for n in range(1, header["TFIELDS"] + 1):
        if not (match := _FORMAT.match(str(header[f"TFORM{n}"]).upper())):
            raise ValueError(f"TFORM{n} is {header[f'TFORM{n}']!r}")
        repeat, kind = int(match[1] or 1), _NUMBERS.get(match[2])
        size = np.dtype(kind).itemsize if kind else _OTHER_BYTES[match[2]]
        width = math.ceil(repeat * size)
        if kind and repeat == 1:
            null = header.get(f"TNULL{n}") if "f" not in kind else None
            columns[n] = _Column(
                offset,
                kind,
                null if isinstance(null, int) else None,
                float(header.get(f"TSCAL{n}", 1)),
                float(header.get(f"TZERO{n}", 0)),
            )
        # Some tools rewrite a column of bits as one of bytes or of logicals.
        elif match[2] in "XBL":
            columns[n] = _Flags(offset, width, match[2] == "L")
        offset += width
    if offset > header["NAXIS1"]:
        raise ValueError(f"its columns take {offset} bytes, more than NAXIS1")
    return columns

"""Some columns of a FITS table, read a chunk of rows at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.io import fits

from .._types import HDU
from .._units import parse_unit
from .._wcs.physical import card_number
from .fits_reader import read_rows
from .keywords import readable_copy

_FORMAT = re.compile(r"\s*(\d*)([LXBIJKAEDCMPQ])")
# By the letter of a column's format: the type of its numbers, and an element's bytes.
_TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_BYTES = {"L": 1, "X": 1 / 8, "A": 1, "C": 8, "M": 16, "P": 8, "Q": 16}
_BYTES |= {code: np.dtype(kind).itemsize for code, kind in _TYPES.items()}
# The size of a chunk, which is small enough to stay in the processor's cache.
_MOST_ROWS, _MOST_BYTES = 2**15, 2**22


def column_numbers(header: fits.Header) -> dict[str, int]:
    """The 1-based numbers of a table's columns, by upper-case name."""
    # HAWC has "ra" in radians beside "RA" in degrees, so a name in capitals wins.
    names = sorted(header["TTYPE*"].items(), key=lambda item: str(item[1]).isupper())
    return {str(name).strip().upper(): int(key[5:]) for key, name in names}


class Column:
    """Column ``n`` of a table, whose format is ``repeat`` times the letter ``code``."""

    def __init__(self, header: fits.Header, n: int, code: str, repeat: int = 1) -> None:
        self._code = code
        self._scale = float(header.get(f"TSCAL{n}", 1))
        self._zero = float(header.get(f"TZERO{n}", 0))
        null = header.get(f"TNULL{n}")
        self._null = null if code in "BIJK" and isinstance(null, int) else None
        #: Whether it holds several flags, which are read only as none or some.
        self.holds_bits = code == "X" or repeat != 1
        #: The step between its values if they are stored as integers, or else 0.
        self.spacing = abs(self._scale) if code in "BIJK" else 0
        #: Whether its type can hold only whole numbers.
        self.is_integer = self.spacing == 1 and not self._zero % 1
        self.unit_text = header.get(f"TUNIT{n}")
        low = card_number(header, f"TLMIN{n}", -math.inf)
        high = card_number(header, f"TLMAX{n}", math.inf)
        #: The range of values that the header allows.
        self.legal = (low, high) if low < high else (-math.inf, math.inf)

    @property
    def unit(self) -> u.UnitBase:
        """The unit that the column states."""
        return parse_unit(self.unit_text)

    def values(self, cells: np.ndarray) -> np.ndarray:
        """Turn each row's bytes into a float: NaN if null, and 1 if any flag is set."""
        if self._code == "L":
            return (cells == ord("T")).any(axis=1).astype(float)
        if self.holds_bits:
            return cells.any(axis=1).astype(float)
        stored = cells.view(_TYPES[self._code])[:, 0]
        scale, zero = self._scale, self._zero
        is_plain = (scale, zero) == (1, 0)
        if self._code == "K" and scale == 1 and zero in (0, 2**63):
            whole = stored.astype(np.uint64) ^ np.uint64(2**63) if zero else stored
            values, is_plain = whole.astype(float), True
            if np.abs(values).max(initial=0) >= 2**53:  # the lowest bits would be lost
                values = whole.astype(np.longdouble)
        else:
            values = stored.astype("f4" if is_plain and self._code == "E" else float)
        if self._null is not None:
            values[stored == self._null] = np.nan
        if is_plain:
            return values
        values = values * scale + zero
        if not 1e-99 < self.spacing < 1:
            return values
        # 7 times 0.1 is a little over 0.7, and would miss a band that ends there.
        return values.round(9 - math.floor(math.log10(self.spacing)))


class TableReader:
    """A reader that is made while its file is open, and reopens it for each pass."""

    def __init__(self, hdu: HDU, file: Path) -> None:
        self.header = header = readable_copy(hdu.header)
        self._file, self._start = file, hdu.fileinfo()["datLoc"]
        #: The columns that hold one number, or some flags, in each row.
        self.columns: dict[str, Column] = {}
        self._bytes: dict[str, slice] = {}
        self._whole: dict[str, np.ndarray] = {}
        # No long list is stored as text, so such a table is held whole.
        is_text = isinstance(hdu, fits.TableHDU)
        layout = {} if is_text else _layout(header)
        for name, n in sorted(column_numbers(header).items(), key=lambda item: item[1]):
            if n in layout:
                code, repeat, self._bytes[name] = layout[n]
                self.columns[name] = Column(header, n, code, repeat)
            elif is_text and hdu.data.field(n - 1).dtype.kind in "iuf":
                self.columns[name] = Column(header, n, hdu.columns[n - 1].format[0])
                self._whole[name] = hdu.data.field(n - 1).astype(float)

    def chunks(self, names: Sequence[str], step: int = 1) -> Iterator[list[np.ndarray]]:
        """Yield columns of every ``step``-th row, as floats with NaN for nulls."""
        if self._whole:
            yield [self._whole[name][::step].copy() for name in names]
            return
        shape, done = (self.header["NAXIS2"], self.header["NAXIS1"]), 0
        size = max(min(_MOST_ROWS, _MOST_BYTES // shape[1]), 1)
        for rows in read_rows(self._file, self._start, shape, size):
            chosen = rows[-done % step :: step]
            done += len(rows)
            yield [self.columns[n].values(chosen[:, self._bytes[n]]) for n in names]


def _layout(header: fits.Header) -> dict[int, tuple[str, int, slice]]:
    """The format and the bytes of each column of a binary table that can be read."""
    columns, offset = {}, 0
    for n in range(1, header["TFIELDS"] + 1):
        if not (match := _FORMAT.match(str(header[f"TFORM{n}"]).upper())):
            raise ValueError(f"TFORM{n} is {header[f'TFORM{n}']!r}")
        repeat, code = int(match[1] or 1), match[2]
        end = offset + math.ceil(repeat * _BYTES[code])
        # Some tools rewrite a column of bits as one of bytes or of logicals.
        if code in "XBL" or (code in _TYPES and repeat == 1):
            columns[n] = code, repeat, slice(offset, end)
        offset = end
    if offset > header["NAXIS1"]:
        raise ValueError(f"its columns take {offset} bytes, more than NAXIS1")
    return columns

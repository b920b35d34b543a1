"""Opening a local FITS file, once its headers show that it is whole and not too big."""

import bz2
import gzip
import lzma
import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from .._errors import InputError, one_line
from .._limits import (
    MAX_HDUS,
    MAX_HEADER_CARDS,
    MAX_TABLE_ROWS,
    check_image_size,
    check_mosaic_size,
)
from .._types import HDU
from .._wcs.reading import quiet_astropy
from .paths import HDUKey, PathLike, local_path

_BLOCK, _CARD, _MAX_COLUMNS = 2880, 80, 999
_STRIDE = 2**26
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SIZE_CARD = re.compile(
    rb"XTENSION|BITPIX|Z?NAXIS|[PG]COUNT|GROUPS|TFIELDS|ZIMAGE|ZTILE|ZCMPTYPE", re.I
)
# Neither Rice nor gzip coding packs more pixels than this into a byte.
_PIXELS_PER_BYTE = 1100


@contextmanager
def open_fits(path: PathLike, in_parts: bool = False) -> Iterator[fits.HDUList]:
    """Open a FITS file for reading; any fault of the file is an error of one line.

    Images come as stored, with ``BSCALE``, ``BZERO`` and ``BLANK`` not applied, and in
    memory. Read what is needed inside the ``with`` block. A file that is to be read
    ``in_parts`` may hold far larger images, but cannot be compressed as a whole.
    """
    path = local_path(path)
    with _open_local(path) as file, quiet_astropy():
        try:
            stream = _decompressed(file)
            if in_parts and stream is not file:
                raise InputError(
                    f"{path} is compressed as a whole, so it cannot be read in tiles; "
                    "unpack it, and if space is short compress it with fpack -qz 4"
                )
            has_tiles = _check_structure(stream, path, in_parts)
            if not isinstance(stream, lzma.LZMAFile):  # astropy 7.0 cannot unpack xz
                stream = file
            stream.seek(0)
            # Unless it is mapped, astropy loads all compressed tiles to unpack one.
            memmap = in_parts and has_tiles
            with fits.open(stream, memmap=memmap, do_not_scale_image_data=True) as hdus:
                yield hdus
        except (InputError, MemoryError, Warning):
            raise
        except EOFError as error:
            raise _truncated(path) from error
        except Exception as error:  # astropy and the decompressors raise many kinds
            raise InputError(
                f"{path} is damaged ({one_line(error)[:120]}); fetch or write it again"
            ) from error


def is_result_file(path: PathLike) -> bool:
    """Say whether the file claims to be a result file."""
    with open_fits(path) as hdus:
        return "ASMFMT" in hdus[0].header and "SCALE" in hdus


def select_hdu(hdulist: fits.HDUList, key: HDUKey, path: Path) -> HDU:
    """The HDU with this index, ``EXTNAME`` or else ``HDUNAME``, or name and version."""
    try:
        return hdulist[key]
    except (KeyError, IndexError, TypeError, ValueError):
        name, version = key if isinstance(key, tuple) and len(key) == 2 else (key, None)
        for hdu in hdulist if isinstance(name, str) else ():
            own = str(hdu.header.get("HDUNAME", "")).strip().upper()
            versions = (None, hdu.header.get("HDUVER", hdu.ver))
            if own and own == str(name).strip().upper() and version in versions:
                return hdu
        names = [f"{i} ({hdu.name or 'no name'})" for i, hdu in enumerate(hdulist)]
        listed = ", ".join(names[:10] + ["..."] * (len(names) > 10))
        raise InputError(f"{path} has no HDU {key!r}; choose from {listed}") from None


def named_hdus(hdulist: fits.HDUList, key: HDUKey | None, path: Path) -> list[HDU]:
    """The HDUs to search: the one that a key selects, or else all."""
    return hdulist if key is None else [select_hdu(hdulist, key, path)]


def read_rows(
    path: Path, start: int, shape: tuple[int, int], size: int
) -> Iterator[np.ndarray]:
    """Yield the bytes of a table, ``size`` rows at a time, all in one buffer."""
    n_rows, width = shape
    buffer = np.empty((min(size, n_rows), width), np.uint8)
    with _open_local(path) as file:
        stream: Any = _decompressed(file)
        stream.seek(start)
        for done in range(0, n_rows, size):
            rows = buffer[: n_rows - done]
            if stream.readinto(rows.reshape(-1).data) < rows.size:
                raise _truncated(path)
            yield rows


def _open_local(path: Path) -> IO[bytes]:
    """Open the file ourselves: astropy would fetch a name that looks like a URL."""
    if os.path.isdir(path):  # noqa: PTH112 (Path's raises on a very long name)
        raise IsADirectoryError(f"{path} is a folder; give a FITS file")
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110
        raise InputError(f"{path} is a pipe or a device; save the data to a file")
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise FileNotFoundError(f"{path} does not exist; check the name") from None
    except OSError as error:
        raise type(error)(f"{path} cannot be read: {error.strerror}") from None


def _decompressed(file: IO[bytes]) -> IO[bytes]:
    start = file.read(8)
    file.seek(0)
    for magic, decompress in _DECOMPRESSORS.items():
        if start.startswith(magic):
            return decompress(file)
    return file


def _truncated(path: Path) -> InputError:
    return InputError(
        f"{path} is truncated, by its own header; fetch or write it again"
    )


def _check_structure(stream: IO[bytes], path: Path, in_parts: bool) -> bool:
    """Walk the headers, holding no data: astropy allocates whatever they claim.

    Return whether an image is tile-compressed.
    """
    has_tiles = False
    block = stream.read(_BLOCK)
    if not block.startswith(b"SIMPLE"):
        raise InputError(
            f"{path} is not a FITS file; give one that is plain, or compressed with "
            "gzip, bzip2, xz or fpack"
        )
    for _ in range(MAX_HDUS):
        header = _read_header(stream, block, path)
        has_tiles |= header.get("ZIMAGE") is True
        size = _data_size(header, path, in_parts)
        for done in range(0, size, _STRIDE):  # one huge seek could overflow
            stream.seek(min(size - done, _STRIDE) - 1, os.SEEK_CUR)
            if not stream.read(1):
                raise _truncated(path)
        stream.read(-size % _BLOCK)  # some writers leave out the last padding
        block = stream.read(_BLOCK)
        if not block or not b"XTENSION".startswith(block[:8]):
            stream.seek(_STRIDE, os.SEEK_CUR)  # gzip tests its checksum at the end
            return has_tiles
    raise InputError(
        f"{path} has more HDUs than the limit of {MAX_HDUS:,}; copy out the one needed"
    )


def _read_header(stream: IO[bytes], block: bytes, path: Path) -> fits.Header:
    """The cards that give the size of the data, from the header that starts here."""
    cards: list[bytes] = []
    for _ in range(MAX_HEADER_CARDS * _CARD // _BLOCK):
        for start in range(0, len(block), _CARD):
            card = block[start : start + _CARD]
            if card[:8].rstrip(b" \0") == b"END":
                return fits.Header.fromstring(b"".join(cards))
            if _SIZE_CARD.match(card):
                cards.append(card)
        if not (block := stream.read(_BLOCK)):
            raise _truncated(path)
    raise InputError(
        f"{path} has a header above the limit of {MAX_HEADER_CARDS:,} cards; "
        "remove its HISTORY, or write it again if it is damaged"
    )


def _data_size(header: fits.Header, path: Path, in_parts: bool) -> int:
    """The bytes of data after a header, whose claims must be within the limits."""
    shape = _axes(header, "NAXIS")
    if not shape:
        return 0
    if _count(header, "TFIELDS", 0) > _MAX_COLUMNS:
        raise ValueError(f"TFIELDS is {header['TFIELDS']}")
    if header.get("GROUPS") is True:
        shape = shape[1:]
    elements = math.prod(shape) + _count(header, "PCOUNT", 0)
    size = abs(header["BITPIX"]) // 8 * _count(header, "GCOUNT", 1) * elements
    check_size = check_mosaic_size if in_parts else check_image_size
    if "TABLE" not in header.get("XTENSION", ""):
        check_size(shape[::-1], str(path))
    elif header.get("ZIMAGE") is True:
        check_size(_axes(header, "ZNAXIS")[::-1], str(path))
        _check_tiles(header, size, path)
    elif shape[-1] > MAX_TABLE_ROWS:
        raise InputError(
            f"{path} has a table of {shape[-1]:,} rows, above the limit of "
            f"{MAX_TABLE_ROWS:,}; filter or split it"
        )
    return size


def _check_tiles(header: fits.Header, size: int, path: Path) -> None:
    """Refuse a tile-compressed image that is bigger than its tiles hold."""
    shape = _axes(header, "ZNAXIS")
    tiles = math.prod(
        math.ceil(side / max(_count(header, f"ZTILE{i}", side if i == 1 else 1), 1))
        for i, side in enumerate(shape, 1)
    )
    bounded = header.get("ZCMPTYPE", "").startswith(("RICE", "GZIP"))
    too_dense = bounded and math.prod(shape) > _PIXELS_PER_BYTE * size
    if shape and (header["NAXIS2"] < tiles or too_dense):
        raise _truncated(path)


def _axes(header: fits.Header, stem: str) -> list[int]:
    return [_count(header, f"{stem}{i + 1}") for i in range(_count(header, stem))]


def _count(header: fits.Header, keyword: str, default: int | None = None) -> int:
    value = header.get(keyword, default)
    if not isinstance(value, int) or value < 0:
        raise ValueError(f"{keyword} is {'missing' if value is None else repr(value)}")
    return value

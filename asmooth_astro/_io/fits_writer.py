"""Write images as valid FITS files, compressed if their names say so."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

from .._errors import InputError, warn
from .._types import HDU, UnitOrNone, WCSLike
from .._units import format_unit
from .._wcs.reading import quiet_astropy
from . import headers, keywords
from .atomic import staged
from .paths import PathLike, local_path

_COMPRESSORS: dict[str, Callable[[Any], Any]] = {
    # The empty name keeps the temporary one out of the file. Level 9 is too slow.
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file),
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb"),  # noqa: SIM115 (the caller closes it)
}
_COMPRESSORS[".ftz"] = _COMPRESSORS[".gz"]


def set_unit(header: fits.Header, unit: u.UnitBase | None) -> None:
    """Make ``BUNIT`` name the unit."""
    text = None if unit is None else format_unit(unit)
    if text is None or header.get("BUNIT") != text:
        headers.put_entries(header, {"BUNIT": text})


def _allow_long_strings(hdu: HDU) -> HDU:
    with quiet_astropy():  # it remarks on comments that it has to shorten
        if any(len(card.image) > fits.Card.length for card in hdu.header.cards):
            hdu.header["LONGSTRN"] = "OGIP 1.0", "long strings may be continued"
    return hdu


def image_hdu(
    data: np.ndarray, header: fits.Header, unit: UnitOrNone
) -> fits.PrimaryHDU:
    """Return a primary HDU with a valid copy of the header."""
    header = headers.clean(header)
    headers.state_frame(header)
    keywords.remove(header, lambda key: keywords.is_shape(key) or key == "ASMFMT")
    set_unit(header, unit)
    return _allow_long_strings(fits.PrimaryHDU(_protected(data), header))


def extension_hdu(
    name: str, data: np.ndarray, header: fits.Header, unit: UnitOrNone
) -> fits.ImageHDU:
    """Return an image extension with a copy of the header."""
    hdu = fits.ImageHDU(_protected(data), header, name=name)
    set_unit(hdu.header, unit)
    return _allow_long_strings(hdu)


def _protected(array: np.ndarray) -> np.ndarray:
    # astropy swaps the bytes of a writeable array in place while it writes.
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


class _Stream(io.RawIOBase):
    """Hides a file from astropy, which would write it with ``ndarray.tofile``.

    That can lose the last bytes in silence when the disk is full.
    """

    name = ""  # astropy looks for one when a write fails

    def __init__(self, file: Any) -> None:
        self._file = file

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return self._file.write(data)

    def tell(self) -> int:
        return self._file.tell()


def check_fits_name(path: PathLike) -> None:
    """Refuse a name that promises a compression that we cannot write."""
    if (suffix := local_path(path).suffix).lower() in (".fz", ".z", ".zip"):
        raise InputError(
            f"output {path}: {suffix} files cannot be written; end the name in .fits, "
            "or in .fits.gz to compress it"
        )


def is_compressed_name(path: PathLike) -> bool:
    """Say whether a name asks for a compression; refuse one that we cannot write."""
    check_fits_name(path)
    return local_path(path).suffix.lower() in _COMPRESSORS


def write_hdus(hdus: list[HDU], wcs: WCSLike, path: PathLike, overwrite: bool) -> None:
    """Write the HDUs, and the WCS's distortion tables, whole or not at all."""
    check_fits_name(path)
    suffix = local_path(path).suffix.lower()
    if wcs is not None and not isinstance(wcs, WCS):
        warn(
            "only an astropy.wcs.WCS can be stored in FITS, so the file will not have "
            "this image's WCS; give the image one of that kind to keep it"
        )
    hdulist = fits.HDUList([*hdus, *headers.lookup_tables(wcs)])
    with (
        staged(path, overwrite=overwrite) as (draft,),
        draft.open("wb") as file,
        _COMPRESSORS.get(suffix, lambda file: file)(file) as sink,
    ):
        hdulist.writeto(_Stream(sink), output_verify="silentfix+exception")

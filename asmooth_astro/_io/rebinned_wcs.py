"""The coordinates of an image whose pixels are joined in square blocks."""

import re
from typing import Any

import numpy as np
from astropy.io import fits

from .._errors import InputError
from .._wcs import physical_transform, respell, wcs_from_header
from . import keywords

_STEP = re.compile(r"(CDELT\d|CD\d_\d|CD00\d00\d)[A-Z]?")
_ROTATION = re.compile(r"CROTA\d|PC00\d00\d")
_SIP = re.compile(r"[AB]P?_(\d+)_(\d+)")
_OTHER_DISTORTION = re.compile(r"(C[PQ]DIS|D2IMDIS)\d|D2IMFILE|AMDX1")


def rebinned_header(header: fits.Header, factor: float) -> fits.Header:
    """A copy whose pixels are ``factor`` times as wide, from the same first corner."""
    if any(map(_OTHER_DISTORTION.fullmatch, header)):
        raise InputError(
            "an image whose WCS has distortion tables or a plate solution cannot be "
            "binned; reproject it first, or leave the bin size out"
        )
    header = header.copy()
    respell(header)
    systems = {
        keywords.coordinate_system(key)
        for key in header
        if re.match(r"C(TYPE|RPIX|RVAL|DELT|D)\d", key)
    }
    # WCSLIB gives its default to a card that holds no number.
    keywords.remove(header, lambda key: _is_void(key, header))
    kept = ("CDELT1", "CDELT2") if scale_before_polynomial(header, factor) else ()
    for system in sorted(systems - {None}, key=str):
        for axis in (1, 2):
            key = f"CRPIX{axis}{system}"
            if not isinstance(pixel := header.get(key) or 0, str):
                header[key] = (pixel - 0.5) / factor + 0.5
            if not header[f"CD?_?{system}"]:
                header.setdefault(f"CDELT{axis}{system}", 1.0)
    for key in list(header):
        if _STEP.fullmatch(key) and key not in kept:
            header[key] = float(header[key]) * factor
        elif match := _SIP.fullmatch(key):
            header[key] *= factor ** (int(match[1]) + int(match[2]) - 1)
    return header


def _is_void(keyword: str, header: fits.Header) -> bool:
    is_scaled = _STEP.fullmatch(keyword) or _SIP.fullmatch(keyword)
    return bool(is_scaled) and not isinstance(header[keyword], int | float)


def scale_before_polynomial(header: fits.Header, steps: Any) -> bool:
    """Widen the pixels in ``PC``, if WCSLIB has a polynomial between it and ``CDELT``.

    ``steps`` is one factor, or those of x and y. Returns whether this was the case.
    """
    projection = str(header.get("CTYPE1"))[5:8]
    is_scamp = projection == "TAN" and header["PV?_*"]
    if not (is_scamp or projection in ("TPV", "TNX", "ZPX")):
        return False
    wcs = wcs_from_header(header, quiet=True)
    if wcs is None or (header["CD?_?"] and not header["PC?_?"]):
        return False
    keywords.remove(header, _ROTATION.fullmatch)
    for (i, j), value in np.ndenumerate(wcs.wcs.get_pc() * steps):
        header[f"PC{i + 1}_{j + 1}"] = value
    return True


def rebinned_physical(header: fits.Header, factor: float) -> dict[str, float]:
    """The ``LTM`` and ``LTV`` cards that keep an image's physical coordinates."""
    matrix, offset = physical_transform(header) or ([[1, 0], [0, 1]], [0, 0])
    cards = {}
    for i in (0, 1):
        cards[f"LTV{i + 1}"] = (offset[i] - 0.5) / factor + 0.5
        cards |= {f"LTM{i + 1}_{j + 1}": matrix[i][j] / factor for j in (0, 1)}
    return cards

"""The coordinates of an image whose pixels are made wider or narrower."""

import re
from itertools import product

import numpy as np
from astropy.io import fits

from .._errors import InputError
from .._types import Numbers
from .._wcs.reading import respell, wcs_from_header
from . import keywords

_STEP = re.compile(r"(?:CDELT|CD\d_|CD00\d00)([12])[A-Z]?")
_ROTATION = re.compile(r"CROTA\d|PC00\d00\d")
_SIP = re.compile(r"([AB])P?_(\d+)_(\d+)")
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
    rescale(header, (factor, factor), [0.5 - 0.5 / factor] * 2)
    return header


def rescale(header: fits.Header, steps: Numbers, offset: Numbers) -> None:
    """Change every WCS of a header to 1-based pixels ``old xy / steps + offset``."""
    systems = keywords.coordinate_systems(header)
    # WCSLIB gives its default to a card that holds no number.
    keywords.remove(header, lambda key: _is_void(key, header))
    kept = ("CDELT1", "CDELT2") if _scale_before_polynomial(header, steps) else ()
    for system, (i, j) in product(systems, [(1, 2), (2, 1)]):
        if not isinstance(pixel := header.get(f"CRPIX{i}{system}") or 0, str):
            header[f"CRPIX{i}{system}"] = pixel / steps[i - 1] + offset[i - 1]
        if not header[f"CD?_?{system}"]:
            header.setdefault(f"CDELT{i}{system}", 1.0)
        if steps[0] != steps[1] and not kept and f"PC{i}_{j}{system}" in header:
            header[f"PC{i}_{j}{system}"] *= steps[j - 1] / steps[i - 1]
    for key in list(header):
        if (match := _STEP.fullmatch(key)) and key not in kept:
            header[key] = float(header[key]) * steps[int(match[1]) - 1]
        elif match := _SIP.fullmatch(key):
            powers = steps[0] ** int(match[2]) * steps[1] ** int(match[3])
            header[key] *= powers / steps["AB".index(match[1])]


def _is_void(keyword: str, header: fits.Header) -> bool:
    is_scaled = _STEP.fullmatch(keyword) or _SIP.fullmatch(keyword)
    return bool(is_scaled) and not isinstance(header[keyword], int | float)


def _scale_before_polynomial(header: fits.Header, steps: Numbers) -> bool:
    """Scale ``PC`` in place of ``CDELT`` if the WCS has a distortion polynomial.

    WCSLIB applies the polynomial between the two. Return whether it was done.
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

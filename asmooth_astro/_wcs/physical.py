"""Physical coordinates: reading them from a header, and stating them in one."""

import numpy as np
from astropy.io import fits


def physical_transform(header: fits.Header) -> tuple[np.ndarray, np.ndarray] | None:
    """The matrix and offset of ``1-based image xy = matrix @ physical xy + offset``.

    They come from the alternate WCS ``P`` (Chandra, eROSITA) or ``L`` (XMM-Newton), or
    else from ``LTM`` and ``LTV``. None if the header has no physical coordinates.
    """
    for key in "PL":
        present = header[f"CDELT?{key}"] or header[f"CD?_?{key}"]
        projected = "-" in str(header.get(f"CTYPE1{key}", ""))
        if projected or not (present or header[f"CRVAL?{key}"]):
            continue
        if header[f"CD?_?{key}"]:
            step = _matrix(header, "CD", key, diagonal=0)
        else:
            step = _vector(header, "CDELT", key, 1)[:, np.newaxis]
            step = step * _matrix(header, "PC", key, diagonal=1)
        if np.linalg.det(step) != 0:
            matrix = np.linalg.inv(step)
            origin = _vector(header, "CRVAL", key, 0)
            return matrix, _vector(header, "CRPIX", key, 0) - matrix @ origin
    if header["LTM?_?"] or header["LTV?"]:
        # IRAF leaves out the elements that are zero.
        rotated = header.get("LTM1_2") and header.get("LTM2_1")
        matrix = _matrix(header, "LTM", "", diagonal=0 if rotated else 1)
        offset = _vector(header, "LTV", "", 0)
        if np.linalg.det(matrix) != 0 and (header["LTM?_?"] or offset.any()):
            return matrix, offset
    return None


def physical_cards(matrix: np.ndarray, offset: np.ndarray) -> fits.Header:
    """State ``image xy = matrix @ physical xy + offset`` for CIAO and for DS9."""
    rotated = abs(matrix[0, 1]) + abs(matrix[1, 0]) > 1e-9 * np.abs(matrix).max()
    step = np.linalg.inv(matrix)
    corner = step @ (0.5 - offset)
    header = fits.Header({"WCSNAMEP": "PHYSICAL"})
    for i, name in enumerate("XY"):
        header[f"WCSTY{i + 1}P"] = "PHYSICAL"
        header[f"CTYPE{i + 1}P"] = name
        header[f"CRPIX{i + 1}P"] = 0.5
        header[f"CRVAL{i + 1}P"] = corner[i]
        header[f"LTV{i + 1}"] = offset[i]
        for j in (0, 1) if rotated else (i,):
            header[f"CD{i + 1}_{j + 1}P" if rotated else f"CDELT{i + 1}P"] = step[i, j]
            header[f"LTM{i + 1}_{j + 1}"] = matrix[i, j]
    return header


def rebinned_physical(header: fits.Header, factor: float) -> dict[str, float]:
    """The ``LTM`` and ``LTV`` cards that keep an image's physical coordinates."""
    matrix, offset = physical_transform(header) or ([[1, 0], [0, 1]], [0, 0])
    cards = {}
    for i in (0, 1):
        cards[f"LTV{i + 1}"] = (offset[i] - 0.5) / factor + 0.5
        cards |= {f"LTM{i + 1}_{j + 1}": matrix[i][j] / factor for j in (0, 1)}
    return cards


def card_number(header: fits.Header, keyword: str, default: float) -> float:
    """The number in a card, which may be in quotes, have no value or be missing."""
    try:
        return float(header[keyword])
    except (KeyError, TypeError, ValueError):
        return default


def _vector(header: fits.Header, stem: str, key: str, default: float) -> np.ndarray:
    return np.array([card_number(header, f"{stem}{i}{key}", default) for i in (1, 2)])


def _matrix(header: fits.Header, stem: str, key: str, diagonal: float) -> np.ndarray:
    matrix = diagonal * np.eye(2)
    for (i, j), default in np.ndenumerate(matrix):
        matrix[i, j] = card_number(header, f"{stem}{i + 1}_{j + 1}{key}", default)
    return matrix

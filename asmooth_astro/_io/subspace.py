"""The regions by which CIAO and SAS filtered the events, as a header records them."""

import re
from contextlib import suppress

import numpy as np
from astropy.io import fits

from .._types import HDU

_SKY = re.compile(r"sky|(sky|pos)?\(?x,y\)?", re.I)
#: How many values a shape takes from a table's columns X and Y, R, and ROTANG.
SHAPE_VALUES = {
    "field": (0, 0, 0),
    "circle": (1, 1, 0),
    "annulus": (1, 2, 0),
    "ellipse": (1, 2, 1),
    "box": (1, 2, 1),
    "diamond": (1, 2, 1),
    "rectangle": (2, 0, 1),
    "sector": (1, 0, 2),
    "pie": (1, 2, 2),
    "elliptannulus": (1, 4, 2),
    "boxannulus": (1, 4, 2),
    "polygon": (None, 0, 0),
}


def sky_filters(header: fits.Header) -> list[list[str]]:
    """Return the keywords of each filter on sky pixels, one for each alternative.

    An event was kept if, for every filter, it lay in one of the alternatives.
    """
    names = header["DSTYP*"].items()
    keys = [key for key, name in names if _SKY.fullmatch(str(name).replace(" ", ""))]
    return [list(header[f"*DSVAL{key[5:]}"]) for key in keys]


def inline_regions(header: fits.Header, hdulist: fits.HDUList) -> None:
    """Write out the filters that a header keeps in tables, which stay in the file."""
    for key in (key for keys in sky_filters(header) for key in keys):
        reference = key.replace("DSVAL", "DSREF")
        if str(header[key]).upper().startswith("TABLE") and reference in header:
            # A table that is missing or faulty records nothing.
            with suppress(LookupError, TypeError, ValueError):
                name = str(header[reference]).rpartition(":")[2].strip()
                named = (hdu for hdu in hdulist if hdu.header.get("HDUNAME") == name)
                header[key] = _as_text(next(named, None) or hdulist[name])
                del header[reference]


def _as_text(hdu: HDU) -> str:
    """Return a region table in CIAO's syntax: a union of its components."""
    names = hdu.data.dtype.names or ()
    columns = {name.upper(): np.asarray(hdu.data[name]) for name in names}
    components: dict[int, list[str]] = {}
    for row, cell in enumerate(columns["SHAPE"].astype(str)):
        shape = cell.split("\0")[0].strip().lower().replace("rot", "")
        n_points, n_sizes, n_angles = SHAPE_VALUES[shape.lstrip("!")]
        x, y, sizes, angles = (
            np.ravel(columns[name][row]) if name in columns else np.zeros(1)
            for name in ("X", "Y", "R", "ROTANG")
        )
        points = list(zip(x[:n_points], y[:n_points], strict=True))
        if points and points[0] in points[3:]:  # the rest of a polygon's row is padding
            points = points[: points.index(points[0], 3)]
        values = [*np.ravel(points), *sizes[:n_sizes], *angles[:n_angles]]
        text = ",".join(f"{value:.9g}" for value in values if np.isfinite(value))
        component = int(columns["COMPONENT"][row]) if "COMPONENT" in columns else 1
        components.setdefault(component, []).append(f"{shape}({text})")
    return "|".join(map("&".join, components.values()))

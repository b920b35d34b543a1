"""FITS region tables, as CIAO, SAS and the Chandra Source Catalog write them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._errors import InputError
from .._io import keywords
from .._io.fits_reader import open_fits, select_hdu
from .._io.paths import HDUKey
from .._io.subspace import SHAPE_VALUES
from .._io.table_columns import column_numbers
from .._io.table_wcs import sky_header
from .._types import HDU
from .._wcs.frames import has_sky_axes, sky_frame
from .._wcs.reading import wcs_from_header
from . import shapes
from .shapes import Area, Factors, Reading, Shape, Term


def read_region_table(file: Path, key: HDUKey | None) -> Reading:
    """Read the given extension, or else ``REGION`` or the first with a ``SHAPE``.

    Rows of one ``COMPONENT`` are intersected, and the components are joined.
    """
    with open_fits(file) as hdulist:
        hdus = hdulist if key is None else [select_hdu(hdulist, key, file)]
        tables = [hdu for hdu in hdus if "SHAPE" in column_numbers(hdu.header)]
        hdu = max(tables, key=lambda hdu: hdu.name == "REGION", default=None)
        if hdu is None:
            raise InputError(
                f"{file}{'' if key is None else f'[{key}]'} has no table with a SHAPE "
                "column; give a region file, or pass an image of pixels as a mask"
            )
        name = f"{file}[{hdu.name or hdulist.index(hdu)}]"
        rows = hdu.header["NAXIS2"]
        shapes.check_count(rows, name)
        if not rows:
            return Reading([])
        frame, unit, (x, y, sizes, angles) = _read_columns(hdu, name)
        style = _style(hdu, hdulist[0].header, frame, unit, name)
        # A NUL ends a string, whatever follows it.
        names = [str(s).split("\0")[0].strip().lower() for s in _cells(hdu, "SHAPE")]
        grouped = "COMPONENT" in column_numbers(hdu.header)
        components = _cells(hdu, "COMPONENT") if grouped else range(rows)

    # The regions package fills the rows of its shorter polygons with zeros.
    padded = any(
        "polygon" in shape and any(xs[-1:] + ys[-1:])
        for shape, xs, ys in zip(names, x, y, strict=True)
    )
    products: dict[Any, Factors] = {}
    for row, shape in enumerate(names):
        at = replace(style, where=f"{name}, row {row + 1}", x=x[row], y=y[row])
        if "polygon" in shape:
            at = _without_padding(at, padded)
        area = _area(shape.lstrip("! "), at, sizes[row], angles[row])
        products.setdefault(components[row], []).append((shape.startswith("!"), area))
    terms = shapes.holes_last(map(shapes.make_term, products.values()))
    terms += [lost for one in products.values() for lost in shapes.ignored_holes(one)]
    kinds = {bool(term.area) for term in terms if term}
    if not grouped or len(kinds) < 2:
        return Reading(terms)
    return Reading(
        [Term(shapes.outside(t.holes)) if t and not t.area else t for t in terms],
        terms,
        "a component with only negative shapes adds all that is outside them; to cut "
        "a hole, give it the COMPONENT of the shape that it cuts",
    )


def _style(hdu: HDU, primary: fits.Header, frame: str, unit: str, name: str) -> Shape:
    """Return what the rows share: their coordinates, with the table's own WCS."""
    table = keywords.readable_copy(hdu.header)
    header = keywords.description(table)
    keywords.inherit(header, primary)
    on_pixels = frame == "physical"
    if not on_pixels and {"X", "Y"} <= set(column_numbers(hdu.header)):
        table = fits.Header({"TTYPE1": "RA", "TTYPE2": "DEC"})  # X and Y in degrees
    try:
        cards = sky_header(table, header, ("X", "Y") if on_pixels else ("RA", "DEC"))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} has a faulty WCS keyword ({error}); fix it") from None
    if not on_pixels:
        own = sky_frame(wcs_from_header(cards), name)
        return Shape("", own, unit=unit, axes="sky", closed=True)
    # The Chandra Source Catalog gives RA and Dec the names of a general sphere.
    for key, general, true in ("CTYPE1", "XLON", "RA--"), ("CTYPE2", "XLAT", "DEC-"):
        if key in cards:
            cards[key] = str(cards[key]).replace(general, true)
    is_whole = "CRVAL1" in cards and (cards["CDELT?"] or cards["CD?_?"])
    grid = wcs_from_header(cards) if is_whole else None
    grid = grid if has_sky_axes(grid) else None
    return Shape("", frame, unit=unit, axes=frame, closed=True, grid=grid)


def _cells(hdu: HDU, column: str) -> list[Any]:
    """Return the one value of each row, which may be stored as an array."""
    cells = np.asarray(hdu.data[column])
    if cells.dtype != object:
        return cells.reshape(len(cells), -1)[:, 0].tolist()
    # Arrays of variable length, in which text is one of letters.
    return [
        "".join(c or " " for c in cell) if cell.dtype.kind == "U" else tuple(cell[:1])
        for cell in cells
    ]


def _read_columns(hdu: HDU, name: str) -> tuple[str, str, list[list[list[float]]]]:
    """Return the frame, the unit, and each row's x, y, sizes and angles."""
    present = column_numbers(hdu.header)
    pairs = [pair for pair in (("X", "Y"), ("RA", "DEC")) if set(pair) <= set(present)]
    if not pairs:
        raise InputError(
            f"{name} has neither X and Y nor RA and DEC columns; "
            "write the regions in sky pixels, not detector coordinates"
        )
    columns: list[list[list[float]]] = []
    angular: list[bool | None] = []
    for column in (*pairs[0], "R", "ROTANG"):
        if column not in present:
            columns.append([[] for _ in range(len(hdu.data))])
            angular.append(None)
            continue
        stored = hdu.columns[present[column] - 1]
        label = (stored.unit or "").strip().lower()
        label = label if label == "mas" else label.removesuffix("s")
        unit = u.Unit(label, parse_strict="silent")
        is_angle = unit.is_equivalent(u.deg)
        factor = unit.to(u.deg) if is_angle else 1
        rows = (np.ravel(row).astype(float) for row in hdu.data[column])
        if isinstance(stored.null, int):
            null = stored.null * (stored.bscale or 1) + (stored.bzero or 0)
            rows = (np.where(row == null, np.nan, row) for row in rows)
        columns.append([(row * factor).tolist() for row in rows])
        angular.append(is_angle)
    on_sky = angular[0] or pairs[0][0] == "RA"
    if on_sky and angular[2] is False:
        raise InputError(f"{name} is in sky coordinates but R has no unit; set TUNIT")
    frame = "sky" if on_sky else "physical"
    return frame, "sky" if angular[2] else "physical", columns


def _without_padding(at: Shape, zeros_pad: bool) -> Shape:
    """Drop what fills a polygon's row once it has closed or run out of vertices."""
    points = list(zip(at.x, at.y, strict=False))
    if points[-2:] == [(0, 0)] * 2 or zeros_pad:
        while points and points[-1] == (0, 0):
            points.pop()
    while points and np.isnan(points[-1]).any():
        points.pop()
    if points and points[0] in points[3:]:
        points = points[: points.index(points[0], 3)]
    return replace(at, x=[x for x, _ in points], y=[y for _, y in points])


def _area(name: str, at: Shape, sizes: list[float], angles: list[float]) -> Area | None:
    if name in ("point", "line"):
        return None
    name = name.removeprefix("rot").replace("rhombus", "diamond")
    if name == "pie" and not (len(sizes) > 1 and sizes[1] > 0):
        name = "sector"  # the standard's pie has no radii; CIAO's has
    if name not in SHAPE_VALUES:
        raise shapes.unknown_shape(at.where, name)
    n_points, n_sizes, n_angles = SHAPE_VALUES[name]
    if n_angles == 1 and (not angles or np.isnan(angles[0])):
        angles = [0.0]
    lacks_points = min(len(at.x), len(at.y)) < (n_points or 0)
    if lacks_points or len(sizes) < n_sizes or len(angles) < n_angles:
        raise InputError(
            f"{at.where}: {name} needs {n_points} values in X and Y, {n_sizes} in R "
            f"and {n_angles} in ROTANG; write the regions again, or as DS9 text"
        )
    at = replace(at, x=at.x[:n_points], y=at.y[:n_points])
    return shapes.make_area(name, at, sizes[:n_sizes] + angles[:n_angles])

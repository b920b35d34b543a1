"""The table of a result's compact sources, and the files that it is written to."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io.registry import identify_format
from astropy.table import QTable, Table, represent_mixins_as_columns

from .._engine import sources
from .._engine.arrays import Bools, Floats
from .._engine.fast.pool import Pool
from .._engine.separation import has_source_layer, separate
from .._errors import InputError
from .._parameters import pixel_angle
from .._types import Result, WCSLike
from .._wcs.frames import pixels_to_degrees, sky_frame
from .raw import prepare_raw

# The endings that astropy does not know.
_ENDINGS = {".reg": "ds9", ".vot": "votable", ".xml": "votable"}


def source_table(result: Result) -> QTable:
    """Find and fit the sources of a result's raw image again, and list them."""
    if result.raw is None:
        raise InputError(
            "sources are found in the raw image, which this result does not keep; take "
            "them from one of the default assembly, before any arithmetic or apply"
        )
    prepared, options = prepare_raw(result), result._options
    arrays = prepared.weighted
    with Pool(result._workers) as pool:
        photon = sources.photon_weight(arrays, result.scale, options)
        found, _ = separate([arrays], photon, options, pool)
        dx, dy, log_width, e1, e2, wings = found.shapes.T
        x, y, width = found.peaks.x + dx, found.peaks.y + dy, np.exp(log_width)
        peaks = found.peaks.y, found.peaks.x
        listed = ~result.mask[peaks] | (result.scale[peaks] == 0)
        listed &= found.significance > sources.peak_threshold(options)
        rows = np.flatnonzero(listed & (width <= sources.WIDEST_SOURCE))
        rows = rows[np.argsort(-found.significance[rows], kind="stable")]
        rows = rows[_stand_apart(x[rows], y[rows], 2 * width[rows])]
        owners, pixels, g = sources.drawn_profiles(found, rows, arrays.usable, pool)
    # To be in the data's unit, a flux is multiplied by an exposure but not a weight.
    flux = np.bincount(owners, g * prepared.arrays.depth.take(pixels), len(x))
    wings = wings.clip(1e-9)
    half_width = width * np.sqrt(2 * np.expm1(wings * np.log(2)) / wings)
    columns = {
        "x": x[rows],
        "y": y[rows],
        "sky": _on_sky(result.wcs, x[rows], y[rows]),
        "fwhm": (2 * half_width / (1 - e1**2 - e2**2) ** 0.25)[rows],
        "flux": (found.height * flux)[rows],
        "significance": found.significance[rows],
        "fitted": (found.share[rows] > 0)
        & has_source_layer(options, result.scale.max()),
    }
    if result.unit is not None:
        columns["flux"] = columns["flux"] << result.unit
    return QTable({name: one for name, one in columns.items() if one is not None})


def _stand_apart(x: Floats, y: Floats, reach: Floats) -> Bools:
    """Keep each position unless an earlier one that was kept lies within its reach."""
    from scipy.spatial import KDTree

    places, kept = np.c_[x, y], np.zeros(len(x), bool)
    for i, near in enumerate(KDTree(places).query_ball_point(places, reach)):
        kept[i] = not kept[near].any()
    return kept


def _on_sky(wcs: WCSLike, x: Floats, y: Floats) -> SkyCoord | None:
    try:
        frame = sky_frame(wcs)
    except InputError:
        return None
    return SkyCoord(*pixels_to_degrees(wcs, x, y), unit=u.deg, frame=frame)


def source_format(name: str) -> str:
    """Return the format that a file's name asks for, if it can be written."""
    known = identify_format("write", Table, name.lower(), None, [Table()], {})
    kind = _ENDINGS.get(Path(name).suffix.lower(), known[0] if known else "")
    if kind in ("", "ascii.tdat"):  # the latter has no type for True and False
        raise InputError(
            f"output {name} does not name a table's format; end it in .fits, .ecsv, "
            ".csv or .vot, or in .reg for DS9 regions"
        )
    # These need packages that astropy looks for only as it writes.
    needed = {"hdf5": "h5py", "parquet": "pyarrow", "asdf": "asdf_astropy"}.get(kind)
    if needed and not find_spec(needed):
        raise ImportError(f"output {name} needs {needed}; install it, or write .fits")
    return kind


def write_sources(result: Result, name: str, path: Path) -> None:
    """Write the sources in the format of ``name``; a region's radius is the FWHM."""
    table, kind = result.sources, source_format(name)
    if kind in ("fits", "ascii.ecsv", "asdf"):  # only these can restore a SkyCoord
        return table.write(path, format=kind)
    if kind != "ds9":
        return represent_mixins_as_columns(table).write(path, format=kind)
    frame, x, y = "image", table["x"] + 1, table["y"] + 1
    radii, unit = table["fwhm"], ""
    if "sky" in table.colnames:
        sky, side = table["sky"].icrs, pixel_angle(result.wcs, result.shape, "a FWHM")
        frame, x, y, unit = "icrs", sky.ra.deg, sky.dec.deg, '"'
        radii = radii * side.to_value(u.arcsec)
    lines = ["# Region file format: DS9", "# Sources, dashed if not fitted", frame]
    for a, b, radius, is_fitted in zip(x, y, radii, table["fitted"], strict=True):
        shape = f"circle({a:.8f},{b:.8f},{radius:.5g}{unit})"
        lines.append(shape if is_fitted else f"{shape} # dash=1")
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")

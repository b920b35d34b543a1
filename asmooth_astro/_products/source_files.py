"""A result's sources as a file: a table in any of astropy's formats, or regions."""

from importlib.util import find_spec
from pathlib import Path

from astropy import units as u
from astropy.io.registry import identify_format
from astropy.table import Table, represent_mixins_as_columns

from .._errors import InputError
from .._parameters import pixel_angle
from .._types import Result

# The endings that astropy does not know.
_ENDINGS = {".reg": "ds9", ".vot": "votable", ".xml": "votable"}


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

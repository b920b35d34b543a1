"""The planes of a cube that lie in an energy band, and how they become one image."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

from .._errors import InputError, warn
from .._types import HDU
from .._units import is_per, parse_unit
from . import keywords
from .energies import describe_band, record_band
from .table_columns import column_numbers

#: How planes are combined: by their sum or mean, or as masks by "any" or "all".
Join = Literal["sum", "mean", "any", "all"]

_EDGES = (
    ("E_MIN", "E_MAX"),
    ("ENERGY_MIN", "ENERGY_MAX"),
    ("ENERGY_TRUE_MIN", "ENERGY_TRUE_MAX"),
)
_NODES = ("ENERGY", "ENERGY_TRUE")
# The units that these tables have by convention, for a file that states none.
_DEFAULT_UNITS = {"EBOUNDS": u.keV, "ENERGIES": u.MeV}
_EXPOSURE_UNITS = (u.s, u.cm**2 * u.s, u.cm**2 * u.s * u.count / u.photon, u.cm**2)
# A band's end matches a plane's edge within this share, as users round it.
_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Planes:
    """Some planes of a cube, the band that they span, and how they are joined."""

    indices: np.ndarray
    band: u.Quantity
    join: Join

    def joined(self, planes: Iterable[np.ndarray]) -> np.ndarray:
        """The one image of these planes; a pixel that any of them lacks is NaN."""
        if self.join in ("any", "all"):
            extreme = np.maximum if self.join == "any" else np.minimum
            return reduce(extreme, (np.abs(plane) for plane in planes))
        wide = (p.astype(float if p.dtype.kind == "f" else np.int64) for p in planes)
        total = reduce(np.add, wide)
        return total / len(self.indices) if self.join == "mean" else total

    def joined_noise(self, planes: Iterable[np.ndarray], power: int) -> np.ndarray:
        """The uncertainty of that image, given the planes' own as σ to some power."""
        with np.errstate(divide="ignore"):
            variance = reduce(np.add, (p.astype(float) ** (2 / power) for p in planes))
            variance /= len(self.indices) ** 2 if self.join == "mean" else 1
            return variance ** (power / 2)

    def record(self, header: fits.Header) -> None:
        """Make the cube's header that of the image."""
        keywords.remove(header, ("BANDSHDU", "AXCOLS1", "INTERP1", "WCSSHAPE"))
        verb = {"sum": "Summed", "mean": "Averaged"}.get(self.join, "Joined")
        record_band(header, self.band, f"{verb} from the planes")


def choose_planes(
    hdu: HDU,
    hdulist: fits.HDUList,
    band: u.Quantity | None,
    join: Join | None,
    name: str,
) -> Planes:
    """The planes of a band, or of several bands given as the rows of an array.

    Without ``join``, the header tells what the planes hold.
    """
    edges = _edges(hdu, hdulist)
    if edges is None and sum(side > 1 for side in hdu.shape) <= 2:
        raise InputError(
            f"energy (--energy) is for event lists and cubes, but {name} is a 2-D "
            "image; leave it out, or name a table of events, as in file.fits[EVENTS]"
        )
    if edges is None:
        raise InputError(
            f"{name} holds no 2-D image, nor the energies of its planes; its array has "
            f"shape {hdu.shape}, so take one plane or sum them, or name another HDU"
        )
    low, high = edges.value
    if band is None or band.unit == u.chan:
        example = f"{low.min():.4g}{edges.unit}:{high.max():.4g}{edges.unit}"
        raise InputError(
            f"{name} is a cube of {low.size} planes from "
            f"{describe_band(_span(edges))}; choose a band of them with energy "
            f"(--energy {example})"
        )
    unit, are_nodes = parse_unit(hdu.header.get("BUNIT")), np.array_equal(low, high)
    # Fermi's exposure cubes state no unit, but have planes at single energies.
    join = join or ("mean" if are_nodes and unit == u.one else _join_of(hdu))
    if join == "sum" and (are_nodes or is_per(unit, u.eV)):
        raise InputError(
            f"the planes of {name} are values at single energies or per unit of "
            "energy, so they do not add up; integrate them over the band first"
        )
    indices = np.hstack([_in_band(edges, one, name) for one in band.reshape(-1, 2)])
    return Planes(indices, _span(edges[:, indices]), join)


def _span(edges: u.Quantity) -> u.Quantity:
    return u.Quantity([edges.min(), edges.max()])


def _in_band(edges: u.Quantity, band: u.Quantity, name: str) -> np.ndarray:
    """The planes whose middles lie in a band, or else the one nearest to it."""
    (low, high), (start, end) = edges.value, band.to_value(edges.unit)
    asked = f"the band {describe_band(band, band.unit)}"
    are_nodes = np.array_equal(low, high)  # each plane is at a single energy
    middles = np.where(low > 0, np.sqrt(np.abs(low * high)), high / 2)
    slack = 1 + _TOLERANCE * are_nodes
    indices = np.flatnonzero((middles >= start / slack) & (middles < end * slack))
    if not indices.size:
        overlap = np.minimum(high, end) - np.maximum(low, start)
        within = low.min() <= end and start <= high.max()
        if not (within if are_nodes else overlap.max() > 0):
            raise InputError(
                f"no plane of {name} is in {asked}; its planes have "
                f"{describe_band(_span(edges))}, so check the band and its unit"
            )
        indices = np.array([overlap.argmax()])
    taken = _span(edges[:, indices])
    is_open = np.array([start == 0, end == np.inf])
    on_edges = np.isclose(taken.value, [start, end], rtol=_TOLERANCE, atol=0) | is_open
    is_beyond = np.array([start * slack < low.min(), end > high.max() * slack])
    used = f"those of {describe_band(taken, band.unit)} are used"
    if are_nodes and (is_beyond & ~is_open).any():
        warn(f"{asked} reaches beyond the planes of {name}, so only {used}")
    elif not (on_edges.all() or are_nodes):
        warn(f"{asked} does not end on the edges of the planes of {name}, so {used}")
    return indices


def _join_of(hdu: HDU) -> Join:
    keys = ("EXTNAME", "HDUNAME", "HDUCLAS1", "HDUCLAS2", "CONTENT")
    labels = " ".join(str(hdu.header.get(key, "")) for key in keys).upper()
    unit = parse_unit(hdu.header.get("BUNIT"))
    if re.search("EXPOS|EXPMAP", labels) or unit.is_equivalent(_EXPOSURE_UNITS):
        return "mean"
    # Gammapy's masks are 1 on good pixels.
    return "all" if re.search("MASK_(SAFE|FIT)", labels) else "sum"


def _edges(hdu: HDU, hdulist: fits.HDUList) -> u.Quantity | None:
    """The lower and upper energy of each plane; they are equal for a single energy."""
    if len(hdu.shape) < 3 or np.prod(hdu.shape[:-3]) != 1 or 1 in hdu.shape[-2:]:
        return None
    n_planes = hdu.shape[-3]
    names = (hdu.header.get("BANDSHDU"), f"{hdu.name}_BANDS", "EBOUNDS", "BANDS")
    for name in (*names, "ENERGIES"):
        if isinstance(name, str) and name in hdulist:
            edges = _listed(hdulist[name])
            if edges is not None and edges.shape == (2, n_planes):
                return edges
    return _from_axis(hdu.header, n_planes)


def _listed(table: HDU) -> u.Quantity | None:
    numbers = column_numbers(table.header)
    for pair in (*_EDGES, *zip(_NODES, _NODES, strict=True)):
        if set(pair) <= numbers.keys():
            text = table.header.get(f"TUNIT{numbers[pair[0]]}")
            unit = parse_unit(text) if text else _DEFAULT_UNITS.get(table.name, u.one)
            if unit.is_equivalent(u.eV):
                columns = [table.data.field(numbers[name] - 1) for name in pair]
                return np.array(columns, dtype=float) * unit
    return None


def _from_axis(header: fits.Header, n_planes: int) -> u.Quantity | None:
    """The edges that a linear or logarithmic third axis in a unit of energy gives."""
    unit = parse_unit(header.get("CUNIT3"))
    step = header.get("CD3_3", header.get("CDELT3"))
    kind = str(header.get("CTYPE3", "")).strip().upper()
    # Fermi's tools write a linear axis even for uneven planes, so it is not trusted.
    if str(header.get("TELESCOP")).strip().upper() in ("GLAST", "FERMI"):
        return None
    if not (unit.is_equivalent(u.eV) and step and re.fullmatch("ENER(GY|-LOG)?", kind)):
        return None
    axis = WCS(naxis=1)
    axis.wcs.ctype = ["XXXX-LOG" if kind.endswith("LOG") else "XXXX"]
    axis.wcs.cdelt = [step * header.get("PC3_3", 1)]
    axis.wcs.crval = [header.get("CRVAL3", 0)]
    axis.wcs.crpix = [header.get("CRPIX3", 0)]
    bounds = axis.wcs_pix2world(np.arange(n_planes + 1) - 0.5, 0)[0]
    return np.sort([bounds[:-1], bounds[1:]], axis=0) * unit

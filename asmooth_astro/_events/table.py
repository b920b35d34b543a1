"""One table of events: which it is, where its events lie, and how they are read."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs.utils import proj_plane_pixel_scales

from .._engine.progress import ignore_progress
from .._errors import InputError, warn
from .._io import keywords
from .._io.fits_reader import named_hdus, open_fits
from .._io.images import first_array, refuse_healpix
from .._io.paths import PathLike, split_path
from .._io.subspace import inline_regions
from .._io.table_columns import Column, TableReader, column_numbers
from .._io.table_wcs import ANGLES, POSITION_NAMES, sky_header
from .._types import HDU, WCSLike
from .._wcs.frames import has_sky_axes
from .._wcs.reading import wcs_from_header
from .missions import EnergyColumn, energy_column
from .selection import Ranges, Where, as_ranges


class EventList:
    """A table of events, of which only the header is held.

    Positions are the sky pixels ``X`` and ``Y``, or else a longitude and a latitude in
    degrees. The latter are also taken if ``on_sky`` and the pixels have no WCS.
    """

    def __init__(self, path: PathLike, on_sky: bool = False) -> None:
        self.file, key = split_path(path)
        with open_fits(self.file) as hdulist:
            hdu = _find_events(hdulist, key, self.file)
            self._table = TableReader(hdu, self.file)
            self.n_rows, self.columns = hdu.header["NAXIS2"], self._table.columns
            #: What the file says of the observation.
            self.header = keywords.description(hdu.header)
            keywords.inherit(self.header, hdulist[0].header)
            inline_regions(self.header, hdulist)
            self._pairs = [p for p in [("X", "Y"), *ANGLES] if all(map(self.has, p))]
            #: The columns of the positions, and their WCS as a header and an object.
            self.names = self._position_names(on_sky)
            self.sky = sky_header(self._table.header, self.header, self.names)
            self.wcs: WCSLike = wcs_from_header(self.sky)
        self.legal = [self.columns[name].legal for name in self.names]
        self.in_degrees = self.names in ANGLES
        names = (self.header.get(key) or "" for key in ("TELESCOP", "INSTRUME"))
        self.instrument = " ".join(str(name).strip().upper() for name in names)
        self.is_erosita = "EROSITA" in self.instrument
        # SIXTE names the mission that it simulates, but keeps its own columns: keV
        # in SIGNAL, and a channel or -1 in PI.
        self._is_sixte = self.has("SIGNAL") and (
            self.columns["SIGNAL"].unit.is_equivalent(u.eV)
            or "SIXTE" in str(self.header.get("CREATOR")).upper()
        )
        #: Called with the number of rows in each chunk, once that has been used.
        self.progress: Callable[[int], object] = ignore_progress
        #: The cards of a WCS that cannot be true, and has been dropped.
        self.dropped: list[Any] = []
        self._doubt_wcs()

    def mention_lost_sky(self) -> None:
        """Warn if pixels without a WCS are binned, though the sky is listed too."""
        if len(self._pairs) > 1 and not has_sky_axes(self.wcs):
            warn(
                f"{self.file} is binned by X and Y, which have no WCS; to keep the "
                f"sky, bin it by {' and '.join(self._pairs[1])}, with an angle as "
                "bin_size (--bin-size 10arcsec)"
            )

    def _position_names(self, on_sky: bool) -> tuple[str, str]:
        if not self._pairs:
            missing = "Y" if self.has("X") else "X"
            raise InputError(
                f"the events of {self.file} have no sky column {missing}, nor RA and "
                f"DEC; give {POSITION_NAMES}, as the mission's tools compute them"
            )
        if on_sky and len(self._pairs) > 1:
            cards = sky_header(self._table.header, self.header, self._pairs[0])
            if not has_sky_axes(wcs_from_header(cards, quiet=True)):
                return self._pairs[1]
        return self._pairs[0]

    def _doubt_wcs(self) -> None:
        """Drop a WCS that cannot be true, as when arcseconds are called degrees."""
        if self.in_degrees or not has_sky_axes(self.wcs):
            return
        low, high = self.legal[0]
        side = proj_plane_pixel_scales(self.wcs)[0]
        if side > 1 and 720 < side * (high - low) < math.inf:
            warn(
                f"the WCS of {self.file} is left out, since its pixels of {side:.3g} "
                f"degrees would span {side * (high - low):,.0f}; if they are "
                "arcseconds on the Sun, mend TCTYP and TCUNI of X and Y"
            )
            self.dropped = list(self.sky.items())
            self.sky, self.wcs = fits.Header(), None

    def shares_pixels(self, other: "EventList") -> bool:
        """Whether positions mean the same here and in another list."""
        return list(self.sky.items()) == list(other.sky.items())

    def column_of(self, band: u.Quantity) -> EnergyColumn:
        """The column by which a band is picked from these events."""
        units = {n: one.unit for n, one in self.columns.items() if self.has(n)}
        if self.is_erosita and units.get("PI", u.one).is_equivalent(u.eV):
            units.pop("ENERGY", None)  # only PI is corrected for gain
        if self._is_sixte:
            if not self.columns["SIGNAL"].unit_text:
                units["SIGNAL"] = u.keV
            if band.unit == u.chan and self.has("PI") and self.range_of("PI")[1] < 0:
                del units["PI"]
        return energy_column(band, units, self.instrument, self.file)

    def conditions(self, where: Where) -> list[Ranges]:
        """The tests that ``where`` asks of these events."""
        if not (isinstance(where, Mapping) and all(isinstance(n, str) for n in where)):
            raise InputError(
                'where must be a dict of columns, such as {"PATTERN": (0, 4), "FLAG": '
                f"0}}, not {where!r}"
            )
        found = []
        for name, wanted in where.items():
            found.append(as_ranges(name, wanted, self._column(name).unit))
            self.check(found[-1])
        return found

    def check(self, condition: Ranges) -> None:
        """Refuse a condition that cannot be tested on these events."""
        name = condition.name
        if self._column(name).holds_bits and condition.ranges != [(0, 0)]:
            raise InputError(
                f"{name} in {self.file} holds bits, so only 0, for none set, can be "
                "selected; filter single bits with the mission's tools"
            )

    def _column(self, name: str) -> Column:
        """The column that a filter names, in any case."""
        if name.upper() in self.columns:
            return self.columns[name.upper()]
        is_there = name.upper() in column_numbers(self._table.header)
        cause = "text or several numbers in that" if is_there else "no such"
        raise InputError(
            f"a filter on {name} is not possible, as {self.file} has {cause} column; "
            f"choose from {', '.join(self.columns)}"
        )

    def chunks(
        self, *more: str, step: int = 1, spread: float = 0
    ) -> Iterator[list[np.ndarray]]:
        """Yield both coordinates and more columns, for events that have a position.

        With ``spread``, each event is moved within a square of that side. Where to
        depends only on its row, and so is the same in every band and on every run.
        """
        # eROSITA also lists the weaker pixels of a split event, with a negative PI.
        is_split = self.is_erosita and self.has("PI") and not self._is_sixte
        names = [*self.names, *more, *["PI"] * is_split]
        rng = np.random.Generator(np.random.PCG64(0))
        units = [self.columns[name].unit for name in self.names]
        units = [u.hourangle if unit == u.hour else unit for unit in units]
        factors = [
            unit.to(u.deg) if self.in_degrees and unit.is_equivalent(u.deg) else 1
            for unit in units
        ]
        for columns in self._table.chunks(names, step):
            kept = ~(columns.pop() < 0) if is_split else np.full(len(columns[0]), True)
            for axis, (low, high) in enumerate(self.legal):
                values = columns[axis].astype(float, copy=False)
                kept &= (values >= max(low, -1e300)) & (values <= min(high, 1e300))
                columns[axis] = values if factors[axis] == 1 else values * factors[axis]
            if self.in_degrees:
                kept &= np.abs(columns[1]) <= 90
            if spread:
                offsets = spread * (rng.random((kept.size, 2)).T - 0.5)
                columns[:2] = columns[0] + offsets[0], columns[1] + offsets[1]
            yield columns if kept.all() else [values[kept] for values in columns]
            self.progress(kept.size * step)

    def has(self, name: str) -> bool:
        """Whether there is a column of this name, with one number for each event."""
        return name in self.columns and not self.columns[name].holds_bits

    @cached_property
    def sample(self) -> np.ndarray:
        """The two coordinates of the first events."""
        return np.array(next((xy for xy in self.chunks() if xy[0].size), [[], []]))

    @cached_property
    def lattice(self) -> float:
        """The step between positions that are whole or scaled integers, or else 0."""
        if self.in_degrees or not self.sample.size:
            return 0
        return self.columns[self.names[0]].spacing or float(not (self.sample % 1).any())

    def range_of(self, name: str) -> tuple[float, float]:
        """The least and the greatest value of a column; inf and -inf if it has none."""
        low, high = np.inf, -np.inf
        for *_, values in self.chunks(name):
            low = min(low, np.fmin.reduce(values, initial=np.inf))
            high = max(high, np.fmax.reduce(values, initial=-np.inf))
        return low, high

    def describe(self, name: str) -> str:
        """Say what a column holds, for when no event passes a filter on it."""
        low, high = self.range_of(name.upper())
        digits = 6 if high < 1e6 else 12  # times need more
        if low > high:
            return f"{name} has no values"
        return f"{name} runs from {low:.{digits}g} to {high:.{digits}g}"

    def empty(self) -> InputError:
        """The error for a list that gives nothing to lay a grid around."""
        return InputError(
            f"{self.file} has no events with a sky position; check its filters"
        )


def is_event_file(path: PathLike) -> bool:
    """Whether a path names a table of events, or a file with one before any image."""
    file, key = split_path(path)
    with open_fits(file) as hdulist:
        first = first_array(hdulist)
        hdus = named_hdus(hdulist, key, file)
        before = takewhile(lambda hdu: hdu is not first, hdus)
        # A table that has only angles may be the catalogue of an image after it.
        surest = max(map(_rank, before), default=0)
        return surest > 1 or (surest == 1 and (key is not None or first is None))


def _rank(hdu: HDU) -> int:
    """How surely an HDU holds events, from 0 to 3."""
    if not isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
        return 0
    if hdu.name == "EVENTS":
        return 3
    columns = column_numbers(hdu.header).keys()
    # Region tables have X and Y too, and catalogues have RA and DEC.
    has_positions = {"X", "Y"} <= columns and "SHAPE" not in columns
    if has_positions or hdu.header.get("HDUCLAS1") == "EVENTS":
        return 2
    return int("SHAPE" not in columns and any(set(pair) <= columns for pair in ANGLES))


def _find_events(hdulist: fits.HDUList, key: Any, file: Path) -> HDU:
    hdus = named_hdus(hdulist, key, file)
    table = max(hdus, key=_rank)
    if not _rank(table):
        refuse_healpix(hdus, file)
        place = file if key is None else f"HDU {key!r} of {file}"
        raise InputError(
            f"{place} holds no table of events, which needs {POSITION_NAMES}; rename "
            "its columns, or if it is an image, use read_image"
        )
    return table

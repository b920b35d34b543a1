"""Filters and binning on an event list (ahelp dmfiltering and dmbinning)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from ..._errors import InputError, warn
from ..._events.binning import count_events, counts_image, own_grid
from ..._events.grid import Grid, default_size, plane_coordinates, span_of
from ..._events.selection import Ranges
from ..._events.table import EventList
from ..._limits import check_image_size
from ..._types import Numbers
from ..argtypes import InputFile
from .syntax import LOGICAL, PHYSICAL, Axis, Region
from .virtual_file import EVERYWHERE, PlacedRegion, VirtualFile, overlap


def bin_filtered(block: InputFile, file: VirtualFile) -> CCDData:
    """Count the events that pass the filters, in the bins that CIAO would lay."""
    events = EventList(block)
    sieve = _Sieve(events, file)
    if file.binning is not None:
        grid = _grid(events, file.binning.axes, sieve, file)
    elif np.isfinite(sieve.box).any():
        box = overlap(sieve.box, span_of(events))
        step = default_size(np.diff(box).max(), whole=True)
        grid = _grid(events, (Axis(step=step),) * 2, sieve, file)
    else:
        grid = own_grid([events])
    counts = np.zeros(grid.shape, np.int32)
    passed, placed = count_events(counts, events, [sieve] if file.filters else [], grid)
    if sieve.idle:
        warn(f"a filter of {file} excludes no event; check its values")
    if not placed:
        raise InputError(
            f"{file} leaves no event in the image; "
            + ("check the ranges of its bins" if passed else sieve.advice())
        )
    if grid.has_strays and (lost := passed - placed):
        warn(f"{lost:,} events of {file} stray far from the others and are left out")
    return counts_image(counts, [events], grid)


class _Sieve:
    """The filters of an event list."""

    def __init__(self, events: EventList, file: VirtualFile) -> None:
        self._events, self._file = events, file
        conditions = [c for one in file.filters for c in one.conditions]
        names = {c.axes[0] if isinstance(c, Region) else c.name for c in conditions}
        names |= set(file.binning.names if file.binning else ())
        self._check(names)
        self._others = sorted(names.difference(PHYSICAL))
        self.columns = [*events.names, *map(str.upper, self._others)]
        for condition in conditions:
            if isinstance(condition, Ranges):
                events.check(condition)
        #: The filters that exclude, and have met no event so far.
        self.idle = {i for i, one in enumerate(file.filters) if one.excludes}
        self._regions: dict[Region, PlacedRegion] = {}
        #: The ranges of x and y to which the filters confine the events.
        self.box = EVERYWHERE
        if names.isdisjoint(PHYSICAL):
            return
        #: The ranges that the columns declare, or else those that the events span.
        self.legal = np.array(events.legal, dtype=float)
        if not np.isfinite(self.legal).all():
            span = span_of(events)
            whole = np.floor(span + 0.5)
            if not all(events.columns[name].is_integer for name in events.names):
                whole += [-0.5, 0.5]
            self.legal = np.where(np.isfinite(self.legal), self.legal, whole)
        # Regions are placed on the sky pixels, of which this is the first.
        self._origin = np.floor(self.legal[:, 0])
        for conditions, excludes in file.filters:
            for condition in conditions:
                extent = self._place(condition)
                self.box = self.box if excludes else overlap(self.box, extent)

    def _check(self, names: set[str]) -> None:
        events, file = self._events, self._file
        if not names.isdisjoint(LOGICAL):
            raise InputError(
                f"{file}: an event list has no pixels to count with #1 and #2, or to "
                "take a section of; use x and y"
            )
        if events.in_degrees and not names.isdisjoint(PHYSICAL):
            raise InputError(
                f"{file}: the events have no x and y; use the smooth subcommand"
            )

    def _place(self, condition: Ranges | Region) -> np.ndarray:
        """Make a condition ready, and return its box."""
        box = EVERYWHERE.copy()
        if isinstance(condition, Region):
            width, height = (int(n) for n in self.legal[:, 1] - self._origin + 2)
            header, wcs = plane_coordinates(self._events, (1, 1), 1 - self._origin)
            region = PlacedRegion(condition, (height, width), wcs, header)
            self._regions[condition] = region
            box = region.extent() + self._origin[:, None]
        elif condition.name in PHYSICAL:
            ends = np.min(condition.ranges), np.max(condition.ranges)
            box[PHYSICAL.index(condition.name)] = ends
        return box

    def passes(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Tell which events pass every filter."""
        columns = dict(zip(self._others, values[2:], strict=True))
        columns["x"], columns["y"] = (one.astype(float) for one in values[:2])
        kept = np.full(values[0].size, True)
        for index, (conditions, excludes) in enumerate(self._file.filters):
            meets = np.all([self._test(c, columns) for c in conditions], axis=0)
            self.idle -= {index} if meets.any() else set()
            kept &= meets != excludes
        return kept

    def _test(self, condition: Ranges | Region, columns: dict) -> np.ndarray:
        if isinstance(condition, Region):
            x, y = columns["x"] - self._origin[0], columns["y"] - self._origin[1]
            return self._regions[condition].holds(x, y)
        closed = self._events.columns[condition.name.upper()].is_integer
        return condition.passes([columns[condition.name]], closed)

    def advice(self) -> str:
        """Say what the columns hold, for when no event passes."""
        is_placed = self._regions or np.isfinite(self.box).any()
        spans = map(self._events.describe, [*self._others, *PHYSICAL * bool(is_placed)])
        return f"check its filters, as {' and '.join(spans) or 'it holds no events'}"


def _grid(
    events: EventList, axes: tuple[Axis, Axis], sieve: _Sieve, file: VirtualFile
) -> Grid:
    """Lay bins from each axis's lower end, as many as reach its upper one."""
    limits, bins = overlap(sieve.box, sieve.legal), []
    for axis, name, (low, high) in zip(axes, events.names, limits, strict=True):
        low = axis.low if math.isfinite(axis.low) else low
        high = axis.high if math.isfinite(axis.high) else high
        if events.columns[name].is_integer:  # each value is a sky pixel's middle
            low, high = np.ceil(low - 1e-9) - 0.5, np.floor(high + 1e-9) + 0.5
        if not low < high:
            raise InputError(
                f"{file} leaves no range of {name.lower()} to bin; check its filters "
                "and bins against the physical coordinates"
            )
        step = (high - low) / axis.n_bins if axis.n_bins else axis.step
        bins.append((low, high, step))
    starts, ends, steps = np.transpose(bins)
    sides = np.ceil(np.clip((ends - starts) / steps - 1e-7, 1, 1e18))
    shape = int(sides[1]), int(sides[0])
    check_image_size(shape, f"the image of {file}", "give a larger step, or a range")

    def place(x: Numbers, y: Numbers) -> tuple[Any, Any]:
        return (x - starts[0]) / steps[0] - 0.5, (y - starts[1]) / steps[1] - 0.5

    header, wcs = plane_coordinates(events, steps, 0.5 - starts / steps)
    return Grid(shape, header, wcs, [place], ends=place(*ends))

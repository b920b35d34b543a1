"""Binning event lists into images."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData

from .._engine.progress import Report, ignore_progress
from .._errors import InputError, warn
from .._io import headers, keywords
from .._io.energies import check_band, describe_band, record_band
from .._io.images import from_hdu, read_grid
from .._io.paths import PathLike, as_paths
from .._types import ImageLike, QuantityLike, SizeLike
from .._units import format_unit
from .duplicates import SharedEvents
from .grid import Grid, grid_around, spread_of
from .grid_from_image import grid_like, lines_up
from .grid_lonlat import grid_on_sky
from .projection import check_on_sky
from .selection import Ranges, Sieve, Where, parse_where
from .table import EventList

# The keywords in which a binned image records the band and filters of its events.
_BAND, _WHERE = "EVTBAND", "EVTWHERE"


def read_events(
    path: PathLike | Sequence[PathLike],
    bin_size: float | u.Quantity | None = None,
    energy: u.Quantity | None = None,
    like: ImageLike = None,
    *,
    where: Where | None = None,
) -> CCDData:
    """Bin one or more X-ray or gamma-ray event lists into an image of counts.

    Parameters
    ----------
    path : str, path-like or a list of them
        A local FITS file with a table of events that has the sky columns ``X`` and
        ``Y``, or ``RA`` and ``DEC``, or a catalogue with VizieR's names for them. The
        name may end in the table's HDU, as in ``file.fits[EVENTS]``. The events of
        several files are placed by their positions on the sky, and make one image.
    bin_size : float or `~astropy.units.Quantity`, optional
        The side of an image pixel, as an angle or in the sky pixels of the first
        file. By default, the size that gives about 1024 pixels along the longer side.
    energy : `~astropy.units.Quantity`, optional
        The band, such as ``[0.5, 2] * u.keV``, with both ends included. It works for
        any ``ENERGY`` or ``PI`` column whose unit is an energy, and for the missions
        listed in :doc:`/events`. For any other, give channels, such as
        ``[50, 199] * u.chan``. By default, every event is counted.
    like : `~astropy.nddata.NDData`, image HDU, str or path-like, optional
        An image whose shape and sky WCS to use, in place of ``bin_size``. It may come
        from another observation or telescope, and may show the whole sky.
    where : dict, optional
        Conditions that an event must all meet, by the name of a column, in any case.
        Each is a value, a tuple ``(low, high)`` that includes both ends and may have
        `None` for an open one, or a list of values and tuples, of which any may hold.

    Returns
    -------
    `~astropy.nddata.CCDData`
        Counts, with the sky WCS. ``meta`` is a header that describes the observation
        and gives the first file's ``X`` and ``Y`` as physical coordinates. Without
        ``like``, the image just covers the events of all energies, so that every
        band has the same grid. In a list of ``RA`` and ``DEC``, a few events far from
        all the others are left out, and a warning gives their number.

    Raises
    ------
    ValueError
        If a file is damaged, holds no events or cannot be joined to the others, if
        the energies of its channels are unknown, if it lacks a column of ``where``,
        or if the image would be too big.
    OSError
        If a file is missing or cannot be read.

    Notes
    -----
    Events with no sky position are left out, and those that tiles of eROSITA's survey
    share are counted once. Good times are not applied. Positions that are whole
    numbers are spread over their own pixels where they would stripe the image.

    The files are read in chunks, so little memory is needed beyond the image.

    Examples
    --------
    >>> from astropy import units as u
    >>> from astropy.table import QTable
    >>> from asmooth_astro import read_events
    >>> events = QTable({"X": [1, 2, 2, 3], "Y": [1, 1, 1, 1], "GRADE": [0, 0, 7, 2]})
    >>> events["ENERGY"] = [1, 1, 1, 9] * u.keV
    >>> events.write("few.fits")
    >>> read_events("few.fits").data.tolist()
    [[1, 2, 1]]
    >>> band, grades = [0.5, 2] * u.keV, {"GRADE": [0, (2, 4)]}
    >>> read_events("few.fits", energy=band, where=grades).data.tolist()
    [[1, 1, 0]]
    """
    if bin_size is not None and like is not None:
        raise InputError("bin_size and like both set the grid; give only one")
    return bin_events(path, bin_size, energy, like, where)


def bin_events(
    path: PathLike | Sequence[PathLike],
    bin_size: SizeLike = None,
    energy: QuantityLike = None,
    like: ImageLike = None,
    where: Where | None = None,
    report: Report = ignore_progress,
) -> CCDData:
    """Bin events like `read_events`, and report the fraction of the work done.

    Given both ``like`` and ``bin_size``, the grid covers ``like`` with bins of that
    size, if their edges can line up. Otherwise it just covers the events.
    """
    band = None if energy is None else check_band(energy)
    paths = as_paths(path, "event list")
    is_angle = getattr(bin_size, "unit", u.one).is_equivalent(u.deg)
    on_sky = len(paths) > 1 or like is not None or is_angle
    lists = [EventList(one, on_sky) for one in paths]
    # Lists that all had the same false WCS dropped can still be joined by their pixels.
    share_pixels = all(one.dropped and one.dropped == lists[0].dropped for one in lists)
    if len(lists) > 1 and not share_pixels:
        for events in lists:
            check_on_sky(events, "by which to join it to the others; leave it out")
    bands = [[] if band is None else [one.column_of(band).sieve(band)] for one in lists]
    conditions = [one.conditions({} if where is None else where) for one in lists]
    if isinstance(like, str | os.PathLike):
        like = read_grid(like)
    elif hasattr(like, "is_image"):
        like = from_hdu(like)
    if (
        like is not None
        and bin_size is not None
        and not lines_up(like, lists, bin_size)
    ):
        like = None

    n_passes = 2 if like is None else 1  # the first finds the grid
    done, total = 0, n_passes * sum(events.n_rows for events in lists)

    def progress(n_events: int) -> None:
        nonlocal done
        done += n_events
        report(min(done / max(total, 1), 1))

    for events in lists:
        events.progress = progress
    if like is not None:
        grid = grid_like(like, lists, bin_size)
    else:
        grid = own_grid(lists, bin_size)
        lists[0].mention_lost_sky()
    counts = np.zeros(grid.shape, np.int32)
    shared = SharedEvents(lists)
    for index, events in enumerate(lists):
        sieves: list[Sieve] = [*bands[index], *conditions[index]]
        if shared.turn_to(events):
            sieves.append(shared)
        repeats = shared.n_repeats
        wanted, placed = count_events(counts, events, sieves, grid, index)
        if not wanted and shared.n_repeats > repeats:  # all were counted before
            continue
        if not wanted and (band is not None or conditions[index]):
            warn(_none_chosen(events, band, conditions[index]))
        elif not placed:
            warn(f"no event of {events.file} is in the image; check the grid")
        elif grid.has_strays and placed < wanted:
            warn(
                f"{wanted - placed:,} of the {wanted:,} events of {events.file} stray "
                "far from the others and are left out; a wider image as like keeps them"
            )
    image = counts_image(counts, lists, grid)
    _record_choice(image.header, band, conditions[0])
    if shared.n_repeats:
        shared.report(image.header)
    return image


def bin_alike(
    path: PathLike,
    image: CCDData,
    energy: u.Quantity | None = None,
    where: Where | None = None,
) -> CCDData:
    """Bin a list on an image's grid, choosing its events as the image's were chosen.

    ``energy`` and ``where`` take the place of what the image's header records.
    """
    band = image.header.get(_BAND)
    if energy is None and band is None:
        warn(
            f"the image does not say which band it shows, so all events of {path} are "
            "taken; give the band with --energy, or bin the list with read_events"
        )
    elif energy is None and band != "all":
        low, high, unit = band.split(maxsplit=2)
        energy = [float(low), float(high)] * u.Unit(unit)
    if where is None:
        where = parse_where(image.header.get(_WHERE, "").split())
    return bin_events(path, energy=energy, like=image, where=where)


def _record_choice(
    header: fits.Header, band: u.Quantity | None, conditions: Sequence[Ranges]
) -> None:
    header[_BAND] = "all"
    if band is not None:
        header[_BAND] = "{!r} {!r} {}".format(*band.value.tolist(), band.unit)
        record_band(header, band, "Binned from the events")
    if conditions:
        header[_WHERE] = " ".join(map(str, conditions))


def own_grid(lists: Sequence[EventList], bin_size: SizeLike = None) -> Grid:
    """The grid that just covers the events."""
    in_degrees = any(events.in_degrees for events in lists)
    return (grid_on_sky if in_degrees else grid_around)(lists, bin_size)


def count_events(
    counts: np.ndarray,
    events: EventList,
    sieves: Sequence[Sieve],
    grid: Grid,
    index: int = 0,
) -> tuple[int, int]:
    """Add the events of the grid's list number ``index`` that pass all the sieves.

    Return how many pass, and how many of those are in the image.
    """
    place, wanted, placed = grid.placers[index], 0, 0
    names = list(dict.fromkeys(name for sieve in sieves for name in sieve.columns))
    spread = spread_of(events, place, max(grid.shape))
    for x, y, *values in events.chunks(*names, spread=spread):
        columns = dict(zip(names, values, strict=True))
        rows: Any = slice(None)
        for sieve in sieves:
            passed = sieve.passes([columns[name][rows] for name in sieve.columns])
            rows = np.flatnonzero(passed) if isinstance(rows, slice) else rows[passed]
        x, y = x[rows], y[rows]
        if x.size:
            pixels = grid.indices(*place(x, y))
            np.add.at(counts.reshape(-1), pixels, np.int32(1))
            wanted, placed = wanted + x.size, placed + pixels.size
    return wanted, placed


def _none_chosen(
    events: EventList, band: u.Quantity | None, conditions: Sequence[Ranges]
) -> str:
    start = f"no event of {events.file}"
    asked, held = [], []
    if band is not None:
        column = events.column_of(band)
        low, high = events.range_of(column.name)
        asked.append(f"is in the band {describe_band(band, band.unit)}")
        if low > high:
            return f"{start} {asked[0]}, nor in any other; check its filters"
        held.append(f"its events have {describe_band(column.span(low, high))}")
    asked += [f"has {one}" for one in conditions]
    held += [events.describe(one.name) for one in conditions]
    remedy = "the conditions" if conditions else "the band and its unit"
    return f"{start} {' and '.join(asked)}; {' and '.join(held)}, so check {remedy}"


def counts_image(counts: np.ndarray, lists: Sequence[EventList], grid: Grid) -> CCDData:
    """The image of counts on a grid, with a header that describes their lists."""
    header = fits.PrimaryHDU(counts).header
    header["BUNIT"] = format_unit(u.count)
    if "CTYPE1" in grid.header:
        header["WCSAXES"] = 2  # CCDData.write would put it after what it must precede
    header.extend(grid.header, unique=True)
    headers.state_frame(header)
    described = lists[0].header.copy()
    keywords.keep_shared(described, [other.header for other in lists[1:]])
    replaced = ("BUNIT", *keywords.FRAME_KEYWORDS)
    header.extend(
        card
        for card in described.cards
        if not (card.keyword in replaced or keywords.is_coordinate(card.keyword))
    )
    return CCDData(counts, unit=u.count, meta=header, wcs=grid.wcs)

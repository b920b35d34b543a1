"""The default grid of events that are listed by longitude and latitude."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import erfa
import numpy as np
from astropy.io import fits

from .._io import keywords
from .._limits import check_image_size
from .._types import FrameLike, SizeLike
from .._wcs import frames
from .._wcs.geometry import nominal_side, separation, unit_vectors
from .._wcs.reading import wcs_from_header
from .grid import DEFAULT_SIDE, Grid, angle_of
from .projection import placer
from .table import EventList

_SAMPLE = 200_000
# An event is a stray beyond 1.5 times the radius that holds 95% of the events.
_STRAY, _CORE = 1.5, 0.95
# An event within this many bins of the centre is kept, as it hardly widens the image.
_NEAR = 32
# A header's pointing is believed if it lies within this many degrees of the events.
_OFFSET = 3
_CIRCLE = re.compile(r"CIRCLE\((.+),(.+),(.+)\)", re.I)


def grid_on_sky(lists: Sequence[EventList], bin_size: SizeLike) -> Grid:
    """The grid that holds all but the strays of each list, in the first frame."""
    first = next(events for events in lists if events.in_degrees)
    size = None if bin_size is None else angle_of(bin_size, first)
    frame = frames.sky_frame(first.wcs, str(first.file))
    near = _NEAR * (size or 0)
    fields = [f for events in lists if (f := _field(events, frame, near))]
    if not fields:
        raise first.empty()
    centre = _mean(np.array([middle for middle, _ in fields]))
    points = np.vstack([kept for _, kept in fields])
    reach = separation(points, centre).max()
    projection = _projection(reach, sum(events.n_rows for events in lists))

    frame_cards = (c for c in first.sky.cards if c.keyword in keywords.FRAME_KEYWORDS)
    header = fits.Header()
    origin = (0, 0) if projection == "AIT" else _degrees(centre)
    for axis, sign in (1, -1), (2, 1):
        header[f"CTYPE{axis}"] = first.sky[f"CTYPE{axis}"][:5] + projection
        header[f"CUNIT{axis}"] = "deg"
        header[f"CRVAL{axis}"] = round(float(origin[axis - 1]), 10)
        header[f"CRPIX{axis}"] = 1.0
        header[f"CDELT{axis}"] = float(sign)
    # The default would turn an image that is centred on a pole.
    header["LONPOLE"] = 0.0 if projection == "AIT" else 180.0
    header.extend(frame_cards)
    if projection == "AIT":
        high = math.degrees(math.sqrt(2)) * np.array([2, 1])
        low = -high
    else:
        plane = frames.degrees_to_pixels(wcs_from_header(header), *_degrees(points))
        low, high = np.min(plane, axis=1), np.max(plane, axis=1)
        if any(events.n_rows > _SAMPLE for events in lists):  # room for those not seen
            low, high = low - (high - low) / 100, high + (high - low) / 100
        # Whole-number positions are spread over their pixels.
        margin = max(one.lattice * nominal_side(one.wcs) for one in lists)
        low, high = low - margin, high + margin
    size = size or float(f"{max((high - low).max() / DEFAULT_SIDE, 1e-5):.1g}")

    # The centre is the middle of a pixel, so that a source there is not cut in four.
    start, end = np.floor(low / size + 0.499), np.floor(high / size + 0.501)
    width, height = (int(side) for side in end - start + 1)
    shape = height, width
    check_image_size(shape, f"the image of {first.file}", "give a larger bin_size")
    for axis in (1, 2):
        header[f"CRPIX{axis}"] -= start[axis - 1]
        header[f"CDELT{axis}"] *= size
    wcs = wcs_from_header(header)
    placers = [placer(events, wcs, shape, "the image") for events in lists]
    return Grid(shape, header, wcs, placers, has_strays=True)


def _projection(reach: float, n_events: int) -> str:
    """The projection for events that lie up to some degrees from their centre."""
    # A tangent plane's pixels have shrunk by 1% at 4.5°, and by 1.6% at 6°, which takes
    # over 100,000 events to show. The other two keep areas.
    if reach <= (4.5 if n_events > 100_000 else 6):
        return "TAN"
    return "ZEA" if reach <= 100 else "AIT"


def _field(
    events: EventList, frame: FrameLike, near: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The direction of a list's centre, and those of a sample without the strays.

    No event within ``near`` degrees of the centre is a stray.
    """
    step = max(math.ceil(events.n_rows / _SAMPLE), 1)
    a, b = np.hstack([np.empty((2, 0)), *events.chunks(step=step)])
    if not a.size:
        return None
    own = frames.sky_frame(events.wcs, str(events.file))
    if not events.in_degrees:
        a, b = frames.pixels_to_degrees(events.wcs, a - 1, b - 1)
    points = unit_vectors(*frames.convert_degrees(a, b, own, frame))
    points = points[np.isfinite(points[:, 0])]
    centre, radius = _mean(np.median(points, axis=0, keepdims=True)), 0.0
    spread = np.quantile(separation(points, centre), _CORE)
    if events.wcs.wcs.lngtyp == "RA":
        for ra, dec, selected in _pointings(events.header):
            pointing = unit_vectors(*frames.convert_degrees(ra, dec, own, frame))
            # Ignore a far pointing: it is a placeholder, or that of one run among many.
            if separation(pointing, centre) <= max(spread, selected, _OFFSET):
                centre, radius = pointing, selected
                break
    distances = separation(points, centre)
    if events.in_degrees:
        limit = max(_STRAY * np.quantile(distances, _CORE), radius * 1.001, near)
        points = points[distances <= limit]
    return centre, points


def _pointings(header: fits.Header) -> Iterator[tuple[float, float, float]]:
    """The centres that a header names, each with the radius of its selection or 0."""
    circles = (_CIRCLE.fullmatch(str(v).strip()) for v in header["DSVAL*"].values())
    named = [circle.groups() for circle in circles if circle]
    for kind in ("PNT", "NOM"):
        named.append((header.get(f"RA_{kind}"), header.get(f"DEC_{kind}"), 0))
    for values in named:
        with suppress(TypeError, ValueError):
            ra, dec, radius = map(float, values)
            if abs(dec) <= 90 and math.isfinite(ra):
                yield ra, dec, radius


def _mean(points: np.ndarray) -> np.ndarray:
    total = points.sum(axis=0)
    length = np.linalg.norm(total)
    return total / length if length > 1e-9 else np.array([1.0, 0, 0])


def _degrees(points: np.ndarray) -> tuple[Any, Any]:
    lon, lat = np.degrees(erfa.c2s(points))
    return lon.round(11) % 360, lat

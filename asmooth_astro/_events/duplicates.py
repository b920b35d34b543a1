"""The events that overlapping tiles of eROSITA's survey have in common."""

from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from .._errors import warn
from .table import EventList

#: The keyword for the number of lists in an image, if all are tiles of one survey.
N_TILES = "EVTTILES"


class SharedEvents:
    """A sieve that passes an event only in its first list, by a hash of 8 bytes."""

    def __init__(self, lists: Sequence[EventList]) -> None:
        tiles = [one for one in lists if one.is_erosita and one.has("TIME")]
        # Lists of different instruments, such as the seven cameras, share no events.
        names = [one.instrument for one in tiles]
        tiles = [one for one in tiles if names.count(one.instrument) > 1]
        self.columns = _identity(tiles) if tiles else []
        self._tiles = tiles if self.columns else []
        self._seen: dict[EventList, np.ndarray] = {}  # sorted, for each earlier tile
        self._tile = lists[0]
        self._keys: list[np.ndarray] = []
        # For each list, those that shared events join with it into a patch of sky.
        self._linked = {events: {events} for events in lists}
        #: The number of events that have been held back.
        self.n_repeats = 0

    def turn_to(self, events: EventList) -> bool:
        """Note which list comes next, and say whether it may share any events."""
        if self._keys:
            self._seen[self._tile] = np.sort(np.hstack(self._keys))
        self._tile, self._keys = events, []
        return events in self._tiles

    def passes(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Tell which events are in no earlier tile."""
        self._keys.append(keys := _hashed(values))
        is_new = np.full(keys.size, True)
        for tile, seen in self._seen.items():
            if seen.size and tile.instrument == self._tile.instrument:
                found = seen.take(np.searchsorted(seen, keys), mode="clip") == keys
                is_new &= ~found
                if found.any():
                    patch = self._linked[tile] | self._linked[self._tile]
                    self._linked |= dict.fromkeys(patch, patch)
        self.n_repeats += keys.size - int(is_new.sum())
        return is_new

    def report(self, header: fits.Header) -> None:
        """Tell the user and the image's header of the events that were held back."""
        n_repeats, n_lists = self.n_repeats, len(self._linked)
        text = f"{n_repeats:,} events are in more than one list, and are counted once"
        header.add_history(text)
        if len(self._linked[self._tile]) == n_lists:  # they all form one patch
            header[N_TILES] = n_lists, "overlapping survey tiles in this image"
            advice = "one exposure map for each tile, in a list, and not their sum"
        else:
            advice = "one map in which the exposure of the overlaps counts once too"
        warn(f"{text}; give {advice}")


def _identity(tiles: Sequence[EventList]) -> list[str]:
    """The columns that tell events apart; a CCD gives a whole frame one ``TIME``."""

    def common(*names: str) -> list[str]:
        return [name for name in names if all(one.has(name) for one in tiles)]

    place = common("RAWX", "RAWY") or common("RA", "DEC")
    # X and Y of one event differ between tiles that have their own projections.
    if not place and all(one.shares_pixels(tiles[0]) for one in tiles):
        place = list(tiles[0].names)
    place += common("PI", "SIGNAL")
    return ["TIME", *common("TM_NR"), *place] if place else []


def _hashed(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Mix the bits of each row into 64, with the finaliser of SplitMix64."""
    keys = np.zeros(len(columns[0]), np.uint64)
    for values in columns:
        keys += values.astype(float).view(np.uint64)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
        keys ^= keys >> np.uint64(31)
    return keys

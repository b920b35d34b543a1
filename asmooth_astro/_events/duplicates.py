"""The events that overlapping tiles of eROSITA's survey have in common."""

from collections.abc import Sequence

import numpy as np

from .missions import instrument
from .table import EventList

#: The keyword for the number of lists in an image, if all are tiles of one survey.
N_TILES = "EVTTILES"


class SharedEvents:
    """A sieve that passes an event only in the first list that holds it.

    Of each event, it keeps a hash of 8 bytes.
    """

    def __init__(self, lists: Sequence[EventList]) -> None:
        tiles = [one for one in lists if one.is_erosita and one.has("TIME")]
        # Lists of different instruments, such as the seven cameras, share no events.
        names = [instrument(one.header) for one in tiles]
        tiles = [one for one in tiles if names.count(instrument(one.header)) > 1]
        self._instruments, self._instrument = names, 0
        self.columns = _identity(tiles) if tiles else []
        self._tiles = tiles if self.columns else []
        self._seen: list[np.ndarray] = []  # for each tile that is done, sorted
        self._current: list[np.ndarray] = []
        self._groups: list[set[int]] = []  # tiles that are linked by shared events
        self._linked: set[int] = set()
        #: The number of events that have been held back.
        self.n_repeats = 0

    def concerns(self, events: EventList) -> bool:
        """Whether a list may share events with another."""
        return events in self._tiles

    def start_tile(self, events: EventList) -> None:
        """Note which list the next events come from."""
        self._instrument = self._instruments.index(instrument(events.header))

    def passes(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Tell which events are in no earlier tile."""
        keys = _hashed([np.full(len(values[0]), self._instrument), *values])
        self._current.append(keys)
        is_new = np.full(keys.size, True)
        for index, seen in enumerate(self._seen):
            if seen.size:
                found = seen.take(np.searchsorted(seen, keys), mode="clip") == keys
                is_new &= ~found
                self._linked |= {index} if found.any() else set()
        self.n_repeats += keys.size - int(is_new.sum())
        return is_new

    def end_tile(self) -> None:
        """Note that all events of a tile have been tested."""
        met = [group for group in self._groups if group & self._linked]
        self._groups = [group for group in self._groups if group not in met]
        self._groups.append({len(self._seen)}.union(*met))
        self._seen.append(np.sort(np.hstack([np.empty(0, np.uint64), *self._current])))
        self._current, self._linked = [], set()

    @property
    def n_linked(self) -> int:
        """The most tiles that shared events join into one patch of sky."""
        return max(map(len, self._groups), default=0)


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

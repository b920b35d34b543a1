"""What a result holds beyond the attributes of an ``NDData``.

Pickles name this module and `Inputs`, so neither can move.
"""

from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import QTable

from .._engine.arrays import Bools, Singles
from .._engine.frame import Options
from .._inputs.maps import Inputs
from .._io import headers, keywords
from .._io.runcards import HARDNESS, ORDER, SIGMA
from .._types import MapLike
from .._units import format_unit, parse_unit

_FACTORS = "ASMLEVEL", "ASMFLAT"
# What versions up to 1.2 called the fields of an `Inputs`.
_OLD_NAMES = {"counts": "data", "sigma": "uncertainty", "subtracted": "subtract"}


@dataclass(frozen=True)
class Correction:
    """What arithmetic has done with the exposure.

    The rate is ``data * level * exposure**(power - 1)``.
    """

    #: How often the data was divided by the exposure, or by a copy of it.
    power: int = 0
    #: The ratio of those copies to the exposure, such as 1/k for ``exposure / k``.
    level: u.Quantity = field(default_factory=lambda: u.Quantity(1))
    #: The product of the plain numbers that the data was divided by, such as k.
    flat: u.Quantity = field(default_factory=lambda: u.Quantity(1))


@dataclass(frozen=True)
class RateState:
    """What the rate depends on, beyond the data and the exposure.

    The header's cards only report it, for the file to carry.
    """

    #: The exposure with its holes filled, if there were any.
    filled_exposure: MapLike = None
    #: The rate, if arithmetic has mixed exposures; all NaN if it then has no meaning.
    mixed: MapLike = None
    correction: Correction = field(default_factory=Correction)
    #: The power of brightness in the data: 2 for a product of results, 0 for a ratio.
    order: int = 1
    #: Whether the data is a hardness ratio that no arithmetic has changed.
    is_hardness: bool = False

    @classmethod
    def read(cls, header: fits.Header, exposure: MapLike, mixed: MapLike) -> Self:
        """Take the numbers from a stored header. Format 1 had only ``ASMRATE``."""
        power = header.get("ASMEXPOW", int(bool(header.get("ASMRATE"))))
        texts = (str(header.get(key, 1)).partition(" ") for key in _FACTORS)
        factors = (float(number) * parse_unit(unit) for number, _, unit in texts)
        order, is_hardness = int(header.get(ORDER, 1)), bool(header.get(HARDNESS))
        correction = Correction(int(power), *factors)
        return cls(exposure, mixed, correction, order, is_hardness)

    def write(self, header: fits.Header) -> None:
        """Note the numbers in a header, with no keyword for what has not changed."""
        done, cards = self.correction, dict[str, tuple[Any, str | None]]()
        if self.is_hardness:
            cards[HARDNESS] = True, "hardness ratio, (H - S) / (H + S)"
        if self.order != 1:
            comment = "power of the brightness; 0 in a ratio of results"
            cards[ORDER] = self.order, None if self.is_hardness else comment
        if done.power == 1:
            cards["ASMRATE"] = True, "divided by the exposure"
        elif done.power:
            cards["ASMEXPOW"] = done.power, "times divided by the exposure"
        keywords.remove(header, {ORDER, HARDNESS, "ASMRATE", "ASMEXPOW"} - cards.keys())
        header.update(cards)
        for key, factor in zip(_FACTORS, (done.level, done.flat), strict=True):
            text = f"{float(factor.value)!r} {format_unit(factor.unit)}".strip()
            headers.put_entries(header, {key: None if text == "1.0" else text})


@dataclass(frozen=True)
class Record:
    """A result's header, maps and inputs. Slicing the result cuts every array here.

    A new field needs a plain default, which stands in for it in older pickles.
    """

    header: fits.Header
    steps: QTable
    options: Options | None
    background: Singles
    significant: Bools
    filled: Bools
    #: The unit of the input, which arithmetic can take from the data.
    background_unit: u.UnitBase | None = None
    #: What was smoothed. Its ``data`` is None unless the result keeps its raw image.
    inputs: Inputs = field(default_factory=Inputs)
    #: The inputs that the polish took its weights from, which may be another image's.
    origin: Inputs | None = None
    rate_state: RateState = field(default_factory=RateState)
    #: The smoother's option, which holds for ``apply`` too.
    workers: int | None = None
    #: The data less its source layer, and NaN wherever no fitted source lies.
    diffuse: Singles | None = None
    #: ``meta`` when it last agreed with the header, so that edits can be found.
    synced: dict[str, Any] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "inputs" in state else _upgraded(state))


#: A result in two parts: the attributes of its ``NDData``, and all the rest.
Parts = tuple[NDData, Record]


def cut(holder: Any, item: Any) -> Any:
    """Index every map in a record, or in a dataclass that it holds."""
    if isinstance(holder, np.ndarray):
        return holder[item] if holder.ndim else holder
    if not is_dataclass(holder) or isinstance(holder, type):
        return holder
    return replace(holder, **{k: cut(v, item) for k, v in vars(holder).items()})


def _upgraded(old: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a record that a version up to 1.2 pickled."""

    def as_inputs(maps: dict[str, Any]) -> Inputs:
        return Inputs(**{_OLD_NAMES.get(name, name): maps[name] for name in maps})

    header, origin = old["header"], old.pop("origin", None)
    names = "exposure", "weight", "subtracted", "sigma"
    own = {name: old.pop(name, None) for name in names}
    if own["sigma"] is None:
        own["sigma"] = header.get(SIGMA)
    if old.pop("has_raw", False):
        own["counts"] = origin["counts"]
    rates = old.pop("fill_exposure", None), old.pop("rate", None)
    old |= {"inputs": as_inputs(own), "origin": origin and as_inputs(origin)}
    return old | {"rate_state": RateState.read(header, *rates)}

"""An image with all that goes with it, and the one table of its maps."""

# ruff: noqa: RUF009  (`_map` only calls `field`)

from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, Self

from .._io.cubes import Join
from .._types import ImageLike, MapLike, RegionLike
from .image import InputImage, as_companion
from .regrid import Joins


class Stored(NamedTuple):
    """Where a result file holds a map; ``docs/format.rst`` lists these names."""

    #: The first format to have it. In an older file, an HDU of this name is the user's.
    since: int
    hdu: str
    #: The keyword in ``RAW`` or ``ORIGIN`` that names the HDU of that image's own map.
    keyword: str
    #: The HDU of that map, if it is not the same as the result's.
    origin_hdu: str


class Map(NamedTuple):
    """How one kind of map is treated, wherever it comes from."""

    #: How it is resampled and binned, and how a list of such maps is added up.
    joins: Joins
    #: How the planes of a cube become one map; None if it cannot be a cube.
    planes: Join | None
    #: Whether it is in the data's unit, keeps a unit of its own, or has none.
    unit: Literal["data", "own", "none"]
    #: None if a result does not keep it. Each band can have its own of those it keeps.
    stored: Stored | None


def _map(
    joins: Joins, planes: Join | None, unit: Any, since: int = 0, names: str = ""
) -> Any:
    """Declare a field as a `Map`; ``since`` and three ``names`` make its `Stored`."""
    kind = Map(joins, planes, unit, Stored(since, *names.split()) if since else None)
    return field(default=None, metadata={"map": kind})


@dataclass(frozen=True, eq=False)
class Inputs:
    """The arguments of a smoother's call, on their way to `prepare`.

    They may be in any form that the call accepts. In those that a result keeps, each
    map is an array on the result's grid, and ``uncertainty`` is a standard deviation.
    """

    data: ImageLike = None
    exposure: MapLike = _map("exposure", "mean", "own", 1, "EXPOSURE EXPEXT ORIGEXP")
    weight: MapLike = _map("exposure", None, "none", 3, "WEIGHT WHTEXT ORIGWHT")
    subtract: MapLike = _map("counts", "sum", "data", 2, "SUBTRACT SUBEXT ORIGSUB")
    uncertainty: MapLike = _map("noise", None, "data", 2, "RAWSIGMA SIGMAEXT ORIGSIG")
    background: MapLike = _map("counts", "sum", "data")
    background_error: MapLike = _map("counts", "sum", "data")
    mask: MapLike = _map("mask", "any", "none")
    include: RegionLike = None
    exclude: RegionLike = None
    fill: bool = False

    @property
    def maps(self) -> dict[str, MapLike]:
        """The maps that were given, by name."""
        given = ((name, getattr(self, name)) for name in MAPS)
        return {name: one for name, one in given if one is not None}

    @property
    def has_noise(self) -> bool:
        """Whether the noise of the parsed ``data`` is not that of counts."""
        return self.uncertainty is not None or self.data.uncertainty is not None

    @property
    def measures_sky(self) -> bool:
        """Whether the noise is to be measured on the image."""
        return isinstance(self.uncertainty, str) and self.uncertainty == "sky"

    def with_default_noise(self) -> Self:
        """Ask for the noise to be measured if there is a weight, and none is stated."""
        if self.weight is None or self.has_noise:
            return self
        return replace(self, uncertainty="sky")

    def parsed(self, name: str, image: InputImage) -> InputImage:
        """Return one map on the grid of the image, with a list of them added up."""
        return as_companion(getattr(self, name), name, image, MAPS[name].joins)


MAPS: dict[str, Map] = {f.name: f.metadata["map"] for f in fields(Inputs) if f.metadata}
#: The maps that a result keeps.
KEPT = {name: kind.stored for name, kind in MAPS.items() if kind.stored}

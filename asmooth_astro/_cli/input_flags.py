"""The flags that say which maps go with an image, and how all of them are read."""

from argparse import Namespace
from dataclasses import dataclass, fields
from typing import Any, Self

from astropy import units as u

from .argtypes import InputFile
from .options import given

Map = InputFile | float


@dataclass(frozen=True, kw_only=True)
class InputFlags:
    """Each flag's value, or None if it was left out or the subcommand lacks it."""

    input: list[InputFile] | None = None
    #: One band, or all the bands for a map that belongs to their sum.
    energy: u.Quantity | list[u.Quantity] | None = None
    where: list[str] | None = None
    bin_size: float | u.Quantity | None = None
    like: InputFile | None = None
    exposure: Map | list[Map] | None = None
    exposure_unit: u.UnitBase | None = None
    auto_fov: bool | None = None
    weight: list[InputFile] | None = None
    mask: list[InputFile] | None = None
    good_mask: list[InputFile] | None = None
    subtract: Map | list[Map] | None = None
    subtract_scale: list[float] | None = None
    background: Map | list[Map] | None = None
    background_error: Map | None = None
    stddev: Map | str | None = None
    variance: Map | None = None
    inverse_variance: Map | None = None
    quiet: bool = True

    @classmethod
    def of(cls, args: Namespace, **changes: Any) -> Self:
        """Take the flags from a subcommand's arguments, and change some."""
        return cls(**given(args, *(field.name for field in fields(cls))) | changes)


NO_FLAGS = InputFlags()

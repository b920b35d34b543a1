"""Checks of single options; each error names the argument."""

import inspect
import math
from collections.abc import Callable, Collection
from functools import wraps
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from astropy import units as u

from ._engine.arrays import Floats
from ._errors import InputError, warn
from ._types import SizeLike, UnitOrNone, WCSLike
from ._wcs.geometry import pixel_size

#: The range of a smoothing scale, in pixels.
SCALE_RANGE = 1e-3, 1e6
_F = TypeVar("_F")


def positive_number(value: Any, name: str, most: float = math.inf) -> float:
    """Return a finite number above 0."""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) <= most or not math.isfinite(value):
        bound = "finite" if math.isinf(most) else f"at most {most:g}"
        raise InputError(f"{name} must be positive and {bound}, not {value}")
    return float(value)


def positive_integer(value: Any, name: str) -> int:
    """Return a whole number above 0."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """Return one of the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} must be one of {listed}, not {value!r}")
    return value


def flag(value: Any, name: str) -> bool:
    """Return True or False; the text "no" would otherwise count as True."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def rising_values(given: Any, unit: UnitOrNone, name: str, fewest: int) -> Floats:
    """Return a user's list of an image's values, in the image's unit."""
    wanted = f"{name} must be a list of {fewest} or more rising, finite values"
    try:
        if isinstance(given, u.Quantity):
            given = given.to_value(unit or u.one)
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{wanted} in the image's unit ({error})") from None
    is_list = values.ndim == 1 and values.size >= fewest
    if not (is_list and np.isfinite(values).all() and np.all(np.diff(values) > 0)):
        raise InputError(f"{wanted}, not {given!r}")
    return values


def pixels_or_angle(size: SizeLike, name: str) -> float | u.Quantity:
    """Return a positive number of pixels as a float, or a copy of a positive angle."""
    if not isinstance(size, u.Quantity):
        return positive_number(size, name)
    if size.isscalar and size.unit.is_equivalent(u.deg):
        positive_number(size.value, name)
        return size.copy()
    if size.isscalar and (size.unit == u.one or size.unit.is_equivalent(u.pix)):
        return positive_number(size.unit.decompose().scale * size.value, name)
    raise InputError(f"{name} must be one number of pixels or an angle, not {size}")


def scale_option(value: SizeLike, name: str) -> float | u.Quantity:
    """Return an angle, or a number of pixels that the engine can represent."""
    size = pixels_or_angle(value, name)
    return size if isinstance(size, u.Quantity) else scale_in_range(size, name)


def scale_in_range(pixels: float, name: str) -> float:
    """Return a scale in pixels that the engine can represent."""
    low, high = SCALE_RANGE
    if not low <= pixels <= high:
        raise InputError(
            f"{name} is {pixels:g} pixels; keep it between {low:g} and {high:g}"
        )
    return pixels


def pixel_angle(wcs: WCSLike, shape: tuple[int, ...], name: str) -> u.Quantity:
    """Return the side of a square with the pixel's area on the sky."""
    sides = pixel_size(wcs, shape)
    if sides is None:
        raise InputError(
            f"{name} is an angle, but the data has no celestial WCS; use pixels, or "
            "give the data a WCS"
        )
    return np.sqrt(sides[0].to(u.arcsec) * sides[1].to(u.arcsec))


def warns_if_positional(message: str) -> Callable[[_F], _F]:
    """Make a method warn if it is given one argument without its keyword."""

    def decorate(method: Any) -> Any:
        @wraps(method)
        def checked(self: Any, *args: Any, **kwargs: Any) -> Any:
            if len(args) == 1 and args[0] is not None:
                warn(message)
            return method(self, *args, **kwargs)

        return checked

    return decorate


def refuses_call_arguments(cls: _F) -> _F:
    """Make a class's constructor say where the arguments of its call belong."""
    kind: Any = cls
    init, of_call = kind.__init__, inspect.signature(kind.__call__).parameters

    @wraps(init)
    def checked(self: Any, *args: Any, **options: Any) -> None:
        for name in options.keys() & of_call.keys():
            call = "image" if name == "data" else f"image, {name}=..."
            raise TypeError(
                f"{name} goes with the image, and is no option of the smoother; pass "
                f"it in the call, as {kind.__name__}()({call})"
            )
        init(self, *args, **options)

    kind.__init__ = checked
    return cls

"""What arithmetic on a result does to its rate and to what was subtracted."""

from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from .._engine.arrays import Bools, Floats
from .._inputs.cells import block_sums
from .._inputs.image import has_unit
from .._types import ImageLike, MapLike, Result, UnitOrNone
from .._units import is_counts
from .rates import data_per_rate, has_rate
from .record import Correction, RateState
from .summary import has_snr

_SAMPLE = 100_000  # pixels
# Values that differ by less than this share differ only by float32 rounding.
_ROUNDING = 1e-5
# Smoothing an exposure map moves its level by less than this share.
_DRIFT = 0.005
# Two maps count as equal if they differ by less than this share of their contrast.
_NEGLIGIBLE = 0.02
# Smoothing must explain all but this share of a greater difference.
_UNEXPLAINED = 0.5
_SIDE = 256  # larger maps are binned to about so many pixels


def subtracted_after(
    operation: np.ufunc, first: Result, second: Result, source: Result
) -> MapLike:
    """Return what has been subtracted; the result inherits the maps of ``source``."""
    a, b = first._inputs.subtract, second._inputs.subtract
    if operation not in (np.add, np.subtract) or (a is None and b is None):
        return copy(source._inputs.subtract)
    total = operation(0.0 if a is None else a, 0.0 if b is None else b)
    return total + np.zeros(source.shape)


def rate_after(
    operation: np.ufunc, first: Result, second: Result, source: Result
) -> RateState:
    """Return the state of the rate; the result inherits the maps of ``source``."""
    state = replace(deepcopy(source._rate_state), is_hardness=False)
    other = second if source is first else first
    if operation not in (np.add, np.subtract):
        power = 1 if operation is np.multiply else -1
        own_power, power = (1, power) if source is first else (power, 1)
        state, combines = _after_product(source, own_power, other, power, state)
    elif source.exposure is None or other.exposure is None:
        # A term with no exposure is taken to share the source's, unless that is mixed.
        combines = state.mixed is not None
    else:
        done, theirs = state.correction, other._rate_state.correction
        is_corrected_alike = done.power == theirs.power and done.level == theirs.level
        combines = not (is_corrected_alike and _share_exposure(source, other))
    if not combines:
        return state
    # No one exposure gives the rate, so do to the rates what was done to the data.
    if has_rate(first) and has_rate(second):
        with suppress(u.UnitsError), np.errstate(all="ignore"):
            return _with_rate(state, operation(first.rate, second.rate))
    return replace(state, mixed=np.full(source.shape, np.nan))


def _after_product(
    source: Result, own_power: int, other: Result, power: int, state: RateState
) -> tuple[RateState, bool]:
    """Return the state of a product, and whether it must combine the two rates."""
    is_sky, before = _is_sky(other, source), state.correction
    order = own_power * state.order + (power * other._rate_state.order if is_sky else 0)
    if source.exposure is None:
        return replace(state, order=order), False
    done = _corrected(source, own_power, other, power, is_sky)
    state = replace(state, order=order, correction=done)
    combines = is_sky and not _share_exposure(source, other)
    if combines or state.mixed is None or not has_rate(source):
        return state, combines
    # A factor scales the rate, except for the part of it that corrects for exposure.
    with np.errstate(all="ignore"):
        factor = (np.asarray(other.data, float) << (other.unit or u.one)) ** power
        data = (state.mixed * data_per_rate(source, before)) ** own_power
        rate = data * factor / data_per_rate(source, done)
    is_plain = not (hasattr(state.mixed, "unit") or has_unit(rate.unit))
    return _with_rate(state, rate.value if is_plain else rate), False


def _is_sky(other: Result, result: Result) -> bool:
    """Say whether an operand is another smoothed sky, and not a map or a number."""
    if result.exposure is None:
        return other._options is not None
    if other.exposure is None:
        return False
    if has_snr(other) or (sample := _sample(result, other)) is None:
        return True
    # It may be an exposure map that was smoothed with given scales.
    is_uneven = mismatch(np.ones(1), sample[1]) >= _ROUNDING
    return not (is_uneven and mismatch(*sample) < 10 * _ROUNDING)


def _share_exposure(one: Result, other: Result) -> bool:
    """Say whether the rates of two results are both their data over one exposure."""
    a, b = (u.Quantity(result.exposure, copy=None) for result in (one, other))
    is_mixed = one._rate_state.mixed is not None or other._rate_state.mixed is not None
    return not is_mixed and a.unit == b.unit and np.array_equal(a, b, equal_nan=True)


def _with_rate(state: RateState, rate: Any) -> RateState:
    return replace(state, mixed=np.where(np.isfinite(rate), rate, 0))


def _corrected(
    result: Result, own_power: int, other: ImageLike, power: int, is_sky: bool
) -> Correction:
    """Return how far ``result**own_power * other**power`` is corrected for exposure.

    The powers are 1 or -1. A factor that is a copy of the exposure changes the data
    but not the rate. Any other changes both.
    """
    done = result._rate_state.correction
    if own_power < 0:
        done = Correction(2 - done.power, 1 / done.level, 1 / done.flat)
    if is_sky:  # its data hold the exposure too, as far as that was not divided out
        theirs = other._rate_state.correction
        level = done.level * theirs.level**power
        return Correction(done.power - power * (1 - theirs.power), level)
    if (sample := _sample(result, other)) is None:
        return done
    given, exposure = sample
    unit = other.unit or u.one
    own_unit = getattr(result.exposure, "unit", u.one)

    # Multiplying by a plain 2 only scales the image, even if its exposure is 2 as well.
    is_bare = np.ndim(other.data) == 0 and not has_unit(unit)
    for p in (-1,) if is_bare and power > 0 and not done.power else (1, -1):
        with np.errstate(all="ignore"):
            level = _level(given**p, unit**p, exposure, own_unit)
        # A flat exposure of 1 is no different from the number 1.
        is_one = not has_unit(unit) and np.all(given == 1)
        if level is not None and not is_one and _is_exposure(result, other, p):
            if is_counts(unit**p) and not is_counts(own_unit):
                level = u.Quantity(1)  # counts follow the exposure too, but are not it
            times = -power * p
            level = done.level * level**times
            return _joined(replace(done, power=done.power + times, level=level))
    if mismatch(given, np.ones(1)) < _ROUNDING:
        return _joined(replace(done, flat=done.flat / (given[0] * unit) ** power))
    return done


def _operand(result: Result, other: ImageLike) -> tuple[np.ndarray, np.ndarray]:
    """Return an operand's values, and where they can be compared with the exposure."""
    values = np.broadcast_to(np.asarray(other.data), result.shape)
    known = ~result.mask & (result.scale > 0) & np.isfinite(values) & (values > 0)
    if other.mask is not None:
        known = known & ~np.asarray(other.mask, bool)
    return values, known


def _is_exposure(result: Result, other: ImageLike, power: int) -> bool:
    """Say whether a power of an operand that resembles the exposure is a copy of it."""
    if other._options is not None and not has_snr(other):
        return True  # a map that was smoothed with given scales, which may be any
    values, known = _operand(result, other)
    image = np.where(known, values, 1).astype(float) ** power
    return is_copy(image, np.asarray(result.exposure, float), known, result.scale)


def _sample(result: Result, other: ImageLike) -> tuple[np.ndarray, np.ndarray] | None:
    """Return an operand and the exposure, on some of the pixels that have both."""
    values, known = _operand(result, other)
    if not known.any():
        return None
    step = np.count_nonzero(known) // _SAMPLE | 1
    exposure = np.asarray(result.exposure)
    return values[known][::step].astype(float), exposure[known][::step].astype(float)


def _level(
    given: np.ndarray, unit: UnitOrNone, exposure: np.ndarray, own_unit: UnitOrNone
) -> u.Quantity | None:
    """Return an image's ratio to the exposure, or None if it has another pattern.

    The pattern need not be exact, as users divide by smoothed maps. A flat exposure has
    no pattern, so an image must equal it to count as a copy.
    """
    # The ratio that an exact copy would have. A missing unit is taken as the other's.
    same = None
    if not (has_unit(unit) and has_unit(own_unit)):
        same = 1.0
    elif own_unit.is_equivalent(unit):
        same = float(own_unit.to(unit))
    typical = float(np.median(given / exposure))
    contrast, apart = mismatch(np.ones(1), exposure), mismatch(given, exposure)
    if contrast < _ROUNDING:
        is_equal = same is not None and abs(typical / same - 1) < _ROUNDING
        return same * unit / own_unit if is_equal else None
    # It has the pattern if it is much nearer to it than a flat image is.
    if not apart < 0.75 * contrast:
        return None
    for level in (typical, given.sum() / exposure.sum()):
        if same and abs(level / same - 1) < min(apart + 1e-7, _DRIFT):
            return same * unit / own_unit
    return typical * unit / own_unit


def _joined(done: Correction) -> Correction:
    """Treat dividing by ``exposure / k`` and then by ``k`` as dividing by exposure."""
    whole = done.level * done.flat
    if done.power != 1 or done.flat == 1:
        return done
    if whole.unit.is_equivalent(u.one):
        size = whole.to_value(u.one)
    elif not has_unit(done.flat.unit):  # the norm was given as a bare number
        size = whole.value
    else:
        return done
    return Correction(1, whole / size) if abs(size - 1) < _ROUNDING else done


def mismatch(a: np.ndarray, b: np.ndarray) -> float:
    """Return the mean difference of two patterns, each scaled to a mean of 1."""
    return float(np.mean(np.abs(a / a.mean() - b / b.mean())))


def is_copy(image: Floats, exposure: Floats, known: Bools, scale: np.ndarray) -> bool:
    """Say whether the ``known`` pixels are a multiple or a smoothed copy of a map.

    It may have been smoothed with any fixed kernel, or with the scale map ``scale``.
    """
    from scipy.optimize import nnls

    contrast = mismatch(np.ones(1), exposure[known])
    apart = mismatch(image[known], exposure[known])
    if apart <= max(_NEGLIGIBLE * contrast, 1e-5):
        return True
    size = -(-max(known.shape) // _SIDE)
    whole = block_sums(known, size) == size**2
    if not whole.any():
        return False
    given = block_sums(np.where(known, image, 0), size)[whole]
    exposure = block_sums(np.where(np.isfinite(exposure), exposure, 0), size)
    copies = _smoothed_copies(exposure, scale[::size, ::size] / size)[:, whole]
    fit = nnls(copies.T / copies.max(), given / given.max())[0] @ copies
    # A power of the map, or any function of it, must not explain the image as well.
    powers = np.vander(copies[0] / copies[0].max(), 4)
    rival = powers @ np.linalg.lstsq(powers, given)[0]
    most = min(_UNEXPLAINED * mismatch(given, copies[0]), mismatch(given, rival))
    return mismatch(given, fit) < most


def _smoothed_copies(exposure: Floats, scale: Floats) -> Floats:
    """Return a map under Gaussians, with each usual treatment of its edges and gaps."""
    from scipy.ndimage import gaussian_filter

    widths = 2.0 ** np.arange(-1, np.log2(max(exposure.shape)) - 1)
    copies, exposed = [exposure], (exposure > 0).astype(float)
    nearest = np.abs(np.log(widths[:, None, None] / scale.clip(0.1))).argmin(axis=0)
    jobs = (exposure, "constant"), (exposed, "constant"), (exposure, "reflect")
    padded, cover, mirrored = (
        np.array([gaussian_filter(one, width, mode=mode) for width in widths])
        for one, mode in jobs
    )
    for family in padded, mirrored, padded / cover.clip(1e-9):
        # Wider kernels would flatten any map, as a power below 1 does.
        copies += [*family[widths <= max(exposure.shape) / 12]]
        copies.append(np.take_along_axis(family, nearest[None], 0)[0])
    return np.array(copies)

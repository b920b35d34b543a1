"""What arithmetic on a result does to its exposure and to what was subtracted."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from .._inputs.image import has_unit
from .._io.runcards import Correction
from .._units import is_counts
from .rates import correction_of
from .summary import has_snr

_SAMPLE = 100_000  # pixels
# Values that differ by less than this share are equal, but for single precision.
_ROUNDING = 1e-5
# Smoothing an exposure map moves its level by less than this share.
_DRIFT = 0.005


def record_after(
    operation: Any, first: Any, second: Any, source: Any, record: Any
) -> Any:
    """Bring up to date a copy of the record of ``source``, one of the two operands."""
    if operation in (np.add, np.subtract):
        terms = (
            getattr(getattr(one, "_record", None), "subtracted", None)
            for one in (first, second)
        )
        a, b = (0.0 if term is None else term for term in terms)
        if np.ndim(a) or np.ndim(b):
            return replace(record, subtracted=operation(a, b) + np.zeros(source.shape))
    elif operation in (np.multiply, np.divide) and source.exposure is not None:
        power = 1 if operation is np.multiply else -1
        if source is first:
            _corrected(first, 1, second, power).record(record.header)
        else:
            _corrected(second, power, first, 1).record(record.header)
    return record


def _corrected(result: Any, own_power: int, other: Any, power: int) -> Correction:
    """Return how far ``result**own_power * other**power`` is corrected for exposure.

    The powers are 1 or -1. A factor that is the exposure, or has its pattern, changes
    the data but not the rate. Any other changes both.
    """
    done = correction_of(result)
    if own_power < 0:
        done = Correction(2 - done.power, 1 / done.level, 1 / done.flat)
    sample = _sample(result, other)
    if sample is None:
        return done
    given, exposure = sample
    unit = other.unit or u.one
    own_unit = getattr(result.exposure, "unit", u.one)

    if getattr(other, "exposure", None) is not None and not _is_smoothed_map(
        other, given, exposure
    ):
        # The rate of a ratio of two results is the ratio of their rates.
        theirs = correction_of(other)
        return Correction(
            done.power - power * (1 - theirs.power), done.level * theirs.level**power
        )

    # Doubling an image is no use of its exposure, even if that happens to be 2.
    is_bare = np.ndim(other.data) == 0 and not has_unit(unit)
    for p in (-1,) if is_bare and power > 0 and not done.power else (1, -1):
        with np.errstate(all="ignore"):
            level = _level(given**p, unit**p, exposure, own_unit)
        # A flat exposure of 1 is no different from the number 1.
        if level is not None and (has_unit(unit) or np.any(given != 1)):
            if is_counts(unit**p) and not is_counts(own_unit):
                level = u.Quantity(1)  # counts follow the exposure too, but are not it
            times = -power * p
            done = replace(
                done, power=done.power + times, level=done.level * level**times
            )
            return _joined(done)
    if _mismatch(given, np.ones(1)) < _ROUNDING:
        return _joined(replace(done, flat=done.flat / (given[0] * unit) ** power))
    return done


def _sample(result: Any, other: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """Return an operand and the exposure, on some of the pixels that have both."""
    values = np.broadcast_to(np.asarray(other.data), result.shape)
    known = ~result.mask & (result.scale > 0) & np.isfinite(values) & (values > 0)
    if other.mask is not None:
        known = known & ~np.asarray(other.mask, bool)
    if not known.any():
        return None
    step = np.count_nonzero(known) // _SAMPLE | 1
    exposure = np.asarray(result.exposure)
    return values[known][::step].astype(float), exposure[known][::step].astype(float)


def _is_smoothed_map(other: Any, given: np.ndarray, exposure: np.ndarray) -> bool:
    """Say whether a result is an exposure map that was smoothed with given scales."""
    is_uneven = _mismatch(np.ones(1), exposure) >= _ROUNDING
    is_copy = is_uneven and _mismatch(given, exposure) < 10 * _ROUNDING
    return is_copy and not has_snr(other)


def _level(
    given: np.ndarray, unit: Any, exposure: np.ndarray, own_unit: Any
) -> u.Quantity | None:
    """Return an image over the exposure, if it is a copy of it.

    The pattern need not be exact, as users divide by smoothed maps. A flat exposure
    has no pattern, so only what equals it is a copy.
    """
    # What a true copy would be, in which a missing unit stands for the other's.
    same = None
    if not (has_unit(unit) and has_unit(own_unit)):
        same = 1.0
    elif own_unit.is_equivalent(unit):
        same = float(own_unit.to(unit))
    typical = float(np.median(given / exposure))
    contrast, apart = _mismatch(np.ones(1), exposure), _mismatch(given, exposure)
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
    """Notice a division in two parts: by a normalised map, and by its norm."""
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


def _mismatch(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.mean(np.abs(a / a.mean() - b / b.mean())))

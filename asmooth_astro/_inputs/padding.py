"""The zeros that a mosaic holds where it has no data."""

import numpy as np

from .._engine.arrays import Bools, sample_rows
from .._io.zeros import FEWEST_PIXELS, RARE, wide_areas

_NEXT_TO_NONE = 0.01  # pixels of data for each zero
_SAMPLE = 200_000  # pixels
_INWARDS = np.arange(1, 9)  # pixels from the edge of the data
# The data may be 0 by chance in this share of its pixels if it is negative too, as
# whole numbers around a sky of 0 are. Photons never are, so their zeros must be rare.
_COMMON = 0.6


def find_padding(
    image: np.ndarray, usable: Bools, is_padded: bool = False
) -> Bools | None:
    """Return the usable pixels in wide areas or gaps of exact zeros, if there are any.

    Zeros are real if the data fades or thins out into them, or has no noise. A tile may
    hold too little data to tell, so it is told if its mosaic ``is_padded`` elsewhere.
    """
    zero = image == 0
    zero &= usable
    if np.count_nonzero(zero) < FEWEST_PIXELS:
        return None
    data = usable & ~zero
    if is_padded and np.count_nonzero(data) < _NEXT_TO_NONE * np.count_nonzero(zero):
        return zero
    after_zero = _strips(image, zero, data, usable)
    chance = np.mean(after_zero == 0) if after_zero.size else float(not is_padded)
    if chance > (_COMMON if np.any(after_zero < 0) else RARE):
        return None
    padding = wide_areas(zero, float(chance))
    if not padding.any():
        return None
    is_padded = is_padded or _is_cut_off(_strips(image, padding, data, usable))
    return padding if is_padded else None


def _strips(image: np.ndarray, empty: Bools, data: Bools, usable: Bools) -> np.ndarray:
    """Return short rows of pixels that lead from ``empty`` areas into ``data``."""
    found = []
    for turn in range(4):
        rows = sample_rows(image, _SAMPLE)
        values, before, after, known = (
            np.rot90(one, turn)[rows] for one in (image, empty, data, usable)
        )
        room = max(values.shape[1] - len(_INWARDS) - 1, 0)
        y, x = np.nonzero(before[:, :room] & after[:, 1 : room + 1])
        step = 1 + y.size // 1000
        index = y[::step, None], x[::step, None] + 1 + _INWARDS
        found.append(values[index][known[index].all(axis=1)])
    return np.concatenate(found, dtype=float)


def _is_cut_off(strips: np.ndarray) -> bool:
    """Say whether data that borders on zeros is noisy, and as strong as further in."""
    if not strips.size:
        return False
    first, last = np.abs(strips[:, [0, -1]]).T
    is_noisy = np.mean(np.diff(strips) != 0) > 0.2
    return bool(is_noisy and np.mean(first < last / 3) < 0.5)

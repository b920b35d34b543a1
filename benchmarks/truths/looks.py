"""Skies and measures for false structure as the eye sees it on a logarithmic scale.

The deviance hardly notices it.
"""

from collections.abc import Callable

import numpy as np

from .scenes import _beta, _grid, _point

Bands = tuple[np.ndarray, np.ndarray]


def wiggle(truth: np.ndarray, image: np.ndarray) -> float:
    """Mean square slope of log(image) along the truth's contours; 0 is perfect."""
    ty, tx = np.gradient(np.log(truth))
    iy, ix = np.gradient(np.log(np.maximum(image, 0.05 * truth)))
    along = (tx * iy - ty * ix) ** 2 + 1e-8 * (ix**2 + iy**2)
    return np.mean(along / (tx**2 + ty**2 + 1e-8))


def relaxed() -> np.ndarray:
    """A perfectly round cluster: every lump in its image is false."""
    return 0.2 + _beta(*_grid(384), 192, 192, 12, 30)


def oversampled() -> np.ndarray:
    """The same kind of cluster on pixels four times finer, with few counts in each."""
    return (0.2 + _beta(*_grid(640), 320, 320, 48, 30, 0.8)) / 64


def faint_stars() -> np.ndarray:
    """36 equal point sources of about 12σ on a bright sky."""
    x, y = _grid(384)
    places = range(32, 384, 64)
    return 5 + np.sum([_point(x, y, i, j, 1, 180) for i in places for j in places], 0)


def _colours(total: np.ndarray, hard: np.ndarray | float) -> Bands:
    return total * (1 - hard), total * hard


def one_colour() -> Bands:
    """Soft and hard bands of a cluster whose hardness is the same everywhere."""
    return _colours(relaxed(), 0.5)


def cool_core() -> Bands:
    """A soft core, and four point sources of their own colours on a hard sky."""
    x, y = _grid(384)
    core = np.exp(-((x - 192) ** 2 + (y - 192) ** 2) / 450)
    soft, hard = _colours(relaxed() - 0.2, 0.5 - 0.25 * core)
    for x0, y0, counts, share in [
        (100, 90, 300, 0.9),
        (280, 260, 120, 0.15),
        (230, 170, 200, 0.85),
        (90, 300, 2000, 0.3),
    ]:
        source = _colours(_point(x, y, x0, y0, 1.3, counts), share)
        soft, hard = soft + source[0], hard + source[1]
    return soft + 0.06, hard + 0.14


def hardness_error(truths: Bands, hardness: np.ndarray) -> float:
    """Root mean square error of (H − S) / (H + S), weighted by the true brightness."""
    soft, hard = truths
    error = hardness - (hard - soft) / (hard + soft)
    return np.sqrt(np.average(error**2, weights=hard + soft))


SKIES: dict[str, Callable[[], np.ndarray]] = {
    "relaxed": relaxed,
    "oversampled": oversampled,
    "faint_stars": faint_stars,
}
COLOURS: dict[str, Callable[[], Bands]] = {
    "one_colour": one_colour,
    "cool_core": cool_core,
}

"""Skies with a known truth, in expected counts per pixel, and how to score an estimate.

The tests' limits and the manual's figures rest on these very arrays.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter


def _grid(n: int) -> tuple[np.ndarray, np.ndarray]:
    y, x = np.indices((n, n), dtype=float)
    return x, y


def _beta(
    x: np.ndarray,
    y: np.ndarray,
    x0: float,
    y0: float,
    core: float,
    peak: float,
    q: float = 1.0,
    angle: float = 0.0,
    beta: float = 0.67,
) -> np.ndarray:
    """Return a beta model, an ellipse whose axes have the ratio ``q``."""
    c, s = np.cos(angle), np.sin(angle)
    u, v = (x - x0) * c + (y - y0) * s, (-(x - x0) * s + (y - y0) * c) / q
    return peak * (1 + (u * u + v * v) / core**2) ** (0.5 - 3 * beta)


def _point(
    x: np.ndarray, y: np.ndarray, x0: float, y0: float, width: float, counts: float
) -> np.ndarray:
    return (
        counts
        / (2 * np.pi * width**2)
        * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width**2))
    )


def cluster(n: int = 512) -> np.ndarray:
    """Two clumps and point sources on 0.08 counts per pixel, as in the paper."""
    x, y = _grid(512)
    m = (
        0.08
        + _beta(x, y, 240, 260, 45, 0.35, 0.7, 0.4)
        + _beta(x, y, 320, 240, 18, 0.4)
    )
    for x0, y0, c in [
        (100, 120, 600),
        (400, 380, 150),
        (280, 300, 60),
        (150, 400, 35),
        (420, 90, 250),
        (200, 230, 40),
    ]:
        m += _point(x, y, x0, y0, 1.0, c)
    return m if n == 512 else np.tile(m, (n // 512, n // 512))


def bright() -> np.ndarray:
    """Two bright clumps and four point sources on 1 count per pixel."""
    x, y = _grid(256)
    m = 1 + _beta(x, y, 120, 130, 20, 25, 0.6, 0.8) + _beta(x, y, 170, 110, 8, 20)
    for x0, y0, w, c in [
        (50, 60, 1.2, 3000),
        (200, 200, 1.5, 500),
        (105, 150, 1.2, 400),
        (60, 200, 2, 150),
    ]:
        m += _point(x, y, x0, y0, w, c)
    return m


def shell() -> np.ndarray:
    """A supernova remnant: a thin, uneven ring around a point source."""
    x, y = _grid(384)
    r, phi = np.hypot(x - 192, y - 192), np.arctan2(y - 192, x - 192)
    m = (
        0.1
        + 2.5 * np.exp(-((r - 110) ** 2) / 32) * (1 + 0.7 * np.cos(3 * phi))
        + 0.4 * (r < 110)
    )
    return m + _point(x, y, 192, 192, 1.0, 800)


def highbkg() -> np.ndarray:
    """A weak clump and two sources on 30 counts per pixel."""
    x, y = _grid(256)
    return (
        30
        + _beta(x, y, 128, 128, 20, 12)
        + _point(x, y, 60, 70, 1.5, 700)
        + _point(x, y, 190, 180, 3, 900)
    )


def sparse() -> np.ndarray:
    """A snapshot in a hard band, with 0.002 counts per pixel."""
    x, y = _grid(512)
    m = 0.002 + _beta(x, y, 256, 256, 20, 0.15)
    for x0, y0, c in [(100, 120, 80), (400, 380, 30), (420, 90, 400)]:
        m += _point(x, y, x0, y0, 1.2, c)
    return m


def shadows() -> np.ndarray:
    """Two absorbing clouds and a support rib on 5 counts per pixel."""
    x, y = _grid(256)
    m = 5 + _point(x, y, 200, 60, 1.5, 600)
    for x0, y0, w, depth in [(80, 90, 10, 0.7), (170, 180, 4, 0.9)]:
        m *= 1 - depth * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * w**2))
    return m * (1 - 0.6 * np.exp(-((y - 0.2 * x - 200) ** 2) / 8))


def detector(n: int) -> np.ndarray:
    """Exposure with vignetting, a round field of view, chip gaps and a dead column."""
    x, y = _grid(n)
    r = np.hypot(x - n / 2, y - n / 2) / (n / 2)
    e = (1 - 0.6 * r**2) * (r < 0.97)
    e[:, int(0.53 * n) : int(0.53 * n) + 5] = 0
    e[int(0.45 * n) : int(0.45 * n) + 8] *= 0.3
    e[:, int(0.3 * n)] = 0
    return e


SCENES: dict[str, Callable[[], np.ndarray]] = {
    "cluster": cluster,
    "bright": bright,
    "shell": shell,
    "highbkg": highbkg,
    "sparse": sparse,
}


def deviance(
    truth: np.ndarray, estimate: np.ndarray, where: np.ndarray | None = None
) -> float:
    """Mean Poisson deviance of an estimate from the truth; 0 is perfect."""
    where = truth > 0 if where is None else where
    m, e = truth[where], np.maximum(estimate[where], 1e-3 * truth[where].min())
    return 2 * np.mean(m * np.log(m / e) - m + e)


def best_fixed(counts: np.ndarray, truth: np.ndarray) -> float:
    """Deviance of the fixed Gaussian that an oracle would pick."""
    return min(
        deviance(truth, gaussian_filter(counts.astype(float), s))
        for s in np.geomspace(0.5, 16, 16)
    )

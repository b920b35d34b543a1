"""Harder skies with a known truth: crowded, very bright, or made from real images.

They are scored with `scenes.deviance` and `scenes.best_fixed`. Those made from real
images need the files of ``asmooth-astro fetch truths``.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from astropy.io import fits
from scipy.ndimage import gaussian_filter, zoom

from .observed import find
from .scenes import _beta, _grid, _point


def cavities(depth: float = 1) -> np.ndarray:
    """A deep cluster with a sloshing spiral, three cavities and a nucleus."""
    x, y = _grid(384)
    r, phi = np.hypot(x - 192, y - 192), np.arctan2(y - 192, x - 192)
    m = _beta(x, y, 192, 192, 40, 12, 0.85, 0.5, 0.55) * (
        1 + 0.25 * np.cos(phi - 4 * np.log(r + 8)) * (r > 25)
    )
    for x0, y0, size in [(170, 212, 13), (216, 168, 15), (135, 255, 22)]:
        m *= 1 - 0.45 * np.sqrt(
            np.clip(1 - ((x - x0) ** 2 + (y - y0) ** 2) / size**2, 0, 1)
        )
    return depth * (0.2 + m + _point(x, y, 192, 192, 1, 1500))


def nucleus() -> np.ndarray:
    """Two very bright sources on a faint sky, where a dark moat would show."""
    x, y = _grid(256)
    return 0.05 + _point(x, y, 128, 128, 1.3, 1e5) + _point(x, y, 50, 60, 2.5, 5000)


def disc() -> np.ndarray:
    """A limb-darkened disc of 1,000 counts per pixel."""
    x, y = _grid(256)
    r = np.hypot(x - 128, y - 128) / 90
    return 1e3 * np.where(r < 1, 0.4 + 0.6 * np.sqrt(np.clip(1 - r**2, 0, 1)), 0.01)


def as_truth(image: np.ndarray, mean: float) -> np.ndarray:
    """Scale a low-noise image to a mean count, a tenth of which is a flat sky."""
    image = np.clip(image - np.percentile(image, 1), 0, None)
    return mean * (0.9 * image / image.mean() + 0.1)


def _read(name: str) -> np.ndarray:
    return np.nan_to_num(fits.getdata(find(f"truths/{name}")).astype(float))


def horsehead(mean: float) -> np.ndarray:
    """A bright nebula with a dark cloud and stars."""
    return as_truth(
        gaussian_filter(_read("HorseHead.fits"), 1.2)[60:828:2, 60:828:2], mean
    )


def ridge(mean: float) -> np.ndarray:
    """Filaments and clumps on all scales."""
    return as_truth(
        gaussian_filter(_read("gc_bolocam_gps.fits")[130:514, 130:514].clip(0), 0.7),
        mean,
    )


def arches(mean: float) -> np.ndarray:
    """Very bright knots and arcs in diffuse light."""
    return as_truth(zoom(gaussian_filter(_read("gc_msx_e.fits"), 0.5), 2.5), mean)


SKIES: dict[str, Callable[[], np.ndarray]] = {
    "cavities": cavities,
    "cavities_x100": partial(cavities, 100),
    "nucleus": nucleus,
    "disc": disc,
}
SKIES |= {
    f"{sky.__name__}_{mean}": partial(sky, mean)
    for sky in (horsehead, ridge, arches)
    for mean in (0.3, 10)
}
SKIES["arches_1000"] = partial(arches, 1000)

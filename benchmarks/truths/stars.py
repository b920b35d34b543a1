"""Skies of stars, and measures of how well an image shows them."""

import numpy as np
from scipy.ndimage import label
from scipy.optimize import brentq

from .scenes import _grid, _point


def starfield():
    """Gaussian stars of 30 to 30,000 counts and three widths, on 0.1 per pixel."""
    x, y = _grid(256)
    return 0.1 + sum(
        _point(x, y, 25 + 41 * i, 45 + 83 * j, width, counts)
        for i, counts in enumerate([30, 100, 300, 1000, 3000, 30000])
        for j, width in enumerate([0.8, 1.5, 3])
    )


def winged():
    """Sources with the wide wings of a King profile."""
    x, y = _grid(256)
    sky = np.full(x.shape, 0.3)
    for i, counts in enumerate([60, 300, 2000, 20000]):
        for j, core in enumerate([1, 2, 4]):
            r2 = (x - 32 - 64 * i) ** 2 + (y - 45 - 83 * j) ** 2
            shape = (1 + r2 / core**2) ** -1.6
            sky += counts * shape / shape.sum()
    return sky


def galaxy():
    """A spiral and 60 Moffat stars on a sky of 0, for Gaussian noise of 1."""
    x, y = _grid(320)
    u, v, random = x - 150, y - 160, np.random.default_rng(3)
    r = np.hypot(0.8 * u + 0.6 * v, (0.8 * v - 0.6 * u) / 0.6)
    arms = 1 + 0.3 * np.cos(2 * np.arctan2(v, u) - 5 * np.log(r + 5))
    sky = 12 * np.exp(-r / 22) * arms
    places, fluxes = random.uniform(0, 320, (2, 60)), 25 * (1 + random.pareto(0.8, 60))
    for x0, y0, flux in zip(*places, fluxes.clip(max=3e4), strict=True):
        sky += flux * 2 / (9 * np.pi) * (1 + ((x - x0) ** 2 + (y - y0) ** 2) / 9) ** -3
    return sky


def equal_stars(z, width, sky, gaussian_noise=False):
    """Return 64 stars of this significance, and the pixels near them.

    Gaussian noise has a standard deviation of 1.
    """
    shape = _point(*_grid(41), 20, 20, width, 1)

    def deviance(flux):
        star = flux * shape
        return 2 * np.sum((sky + star) * np.log1p(star / sky) - star)

    if gaussian_noise:
        flux = z / np.linalg.norm(shape)
    else:
        flux = brentq(lambda flux: deviance(flux) - z**2, 0.1, 1e6)
    x, y = _grid(48)
    offsets = np.random.default_rng(5).uniform(23.5, 24.5, (8, 8, 2))
    stars = [[_point(x, y, *at, width, flux) for at in row] for row in offsets]
    near = np.hypot(x - 24, y - 24) <= max(4 * width, 3)
    return sky + np.block(stars), np.tile(near, (8, 8))


def flux_kept(truth, near, image):
    """Return the share of the stars' flux that an image has near them."""
    return (image - truth.min())[near].sum() / (truth - truth.min())[near].sum()


def specks(level, image, noise):
    """Count the patches where a flat sky is off by over half of a pixel's noise."""
    return label(abs(image - level) > noise / 2)[1]


SKIES = {"starfield": starfield, "winged": winged}

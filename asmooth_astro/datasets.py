"""A simulated sky whose truth is known, for trying and judging the smoother."""

from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS

from ._errors import InputError
from ._types import SeedLike

__all__ = ["Simulation", "simulate"]

_SIDE = 512
_BACKGROUND = 0.15
# x, y, core radius, axis ratio, angle and peak counts per pixel
_EXTENDED = [(228, 268, 44, 0.65, 0.6, 2.4), (338, 196, 17, 0.9, 2.0, 2.8)]
# x, y, σ and total counts
_COMPACT = [
    (104, 120, 1.5, 1500),
    (408, 392, 2.5, 700),
    (268, 330, 1.5, 260),
    (120, 416, 2.0, 130),
]


class Simulation(NamedTuple):
    """A simulated image and the sky from which it was drawn.

    Examples
    --------
    >>> from asmooth_astro.datasets import simulate
    >>> simulation = simulate()
    >>> noise = simulation.counts.data - simulation.truth
    >>> bool(abs(noise.mean()) < 0.01)
    True
    """

    #: The observed counts, a `~astropy.nddata.CCDData` with a WCS.
    counts: CCDData
    #: The expected counts per pixel, an array on the same grid.
    truth: np.ndarray


def simulate(seed: SeedLike = 0) -> Simulation:
    """Simulate an X-ray image of two merging clusters and four compact sources.

    The sky is in the manner of Fig. 5 of Ebeling, White & Rangarajan (2006): two
    elliptical β models and four Gaussians on a flat background of 0.15 counts per
    pixel, on 512 × 512 pixels of one arcsecond.

    Parameters
    ----------
    seed : int, `numpy.random.Generator` or None, optional
        The seed of the Poisson noise. The truth does not depend on it.

    Returns
    -------
    `Simulation`
        The ``counts`` and the ``truth``.

    Examples
    --------
    >>> from asmooth_astro.datasets import simulate
    >>> counts, truth = simulate(seed=1)
    >>> counts.shape, counts.unit
    ((512, 512), Unit("ct"))
    """
    truth = _sky()
    header = fits.Header({"OBJECT": "Simulated clusters"})
    counts = random_generator(seed).poisson(truth).astype(np.int32)
    return Simulation(CCDData(counts, unit=u.count, wcs=_wcs(), meta=header), truth)


def random_generator(seed: SeedLike) -> np.random.Generator:
    """Return the generator of a user's seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        cause = f"seed must be a whole number of at least 0, not {seed!r}"
        raise InputError(cause) from None


def _sky() -> np.ndarray:
    y, x = np.indices((_SIDE, _SIDE), dtype=float)
    sky = np.full(x.shape, _BACKGROUND)
    for x0, y0, core, ratio, angle, peak in _EXTENDED:
        offset = (x - x0 + 1j * (y - y0)) * np.exp(-1j * angle) / core
        sky += peak * (1 + offset.real**2 + (offset.imag / ratio) ** 2) ** -1.5
    for x0, y0, width, total in _COMPACT:
        profile = np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width**2))
        sky += total * profile / profile.sum()
    return sky


def _wcs() -> WCS:
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
    wcs.wcs.crval = 150.0, 20.0
    wcs.wcs.crpix = [(_SIDE + 1) / 2] * 2
    wcs.wcs.cdelt = -1 / 3600, 1 / 3600
    wcs.wcs.set()
    return wcs

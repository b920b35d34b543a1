"""Whether an image is a copy of the exposure map, perhaps scaled or smoothed."""

import numpy as np

from .._engine.arrays import Bools, Floats
from .._inputs.cells import block_sums

# Two maps count as equal if they differ by less than this share of their contrast.
_NEGLIGIBLE = 0.02
# Smoothing must explain all but this share of a greater difference.
_UNEXPLAINED = 0.5
_SIDE = 256  # larger maps are binned to about so many pixels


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
    padded, cover, mirrored = (
        np.array([gaussian_filter(one, width, mode=mode) for width in widths])
        for one, mode in [
            (exposure, "constant"),
            (exposed, "constant"),
            (exposure, "reflect"),
        ]
    )
    for family in padded, mirrored, padded / cover.clip(1e-9):
        # Wider kernels would flatten any map, as a power below 1 does.
        copies += [*family[widths <= max(exposure.shape) / 12]]
        copies.append(np.take_along_axis(family, nearest[None], 0)[0])
    return np.array(copies)

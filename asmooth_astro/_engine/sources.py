"""The source layer: compact sources, each drawn as the smooth profile that fits it.

Their counts leave the image before it is smoothed, and come back afterwards.
``docs/method.rst`` defines the steps. This module holds what `plain_sources` and
`fast.sources` share.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Bools, EngineArrays, Floats, Singles, sample_rows
from .fast.pool import Pool
from .frame import Options
from .kernels import KERNELS
from .plain import ratio

Indices = NDArray[np.intp]

#: The widths ``s`` at which peaks are sought, in pixels.
SEARCH_WIDTHS = tuple(math.sqrt(2) * 2.0**k for k in range(-1, 3))
#: A profile wider than this is not a compact source.
WIDEST_SOURCE = 6.0

_SAMPLE, _BATCH = 200_000, 50_000  # pixels


class Peaks(NamedTuple):
    """The places that stand above their surroundings, from the largest ``z`` down."""

    y: Indices
    x: Indices
    #: The search width ``s`` at which each stands out most.
    width: Floats
    z: Floats

    @classmethod
    def ranked(cls, found: Iterable[tuple[np.ndarray, ...]]) -> "Peaks":
        """Join and sort several lists of peaks."""
        columns = [np.concatenate(column) for column in zip(*found, strict=True)]
        order = np.argsort(-columns[3], kind="stable")
        return cls(*(column[order] for column in columns))


class Separation(NamedTuple):
    """What the fits found. Each array has a row for each peak."""

    peaks: Peaks
    #: The parameters of each `profile`.
    shapes: Floats
    #: The peak's ``z``, or less if the fit gains less; 0 where nothing could be fitted.
    significance: Floats
    #: The rate ``a`` at the top of each profile, in the first image.
    height: Floats
    #: The share of each source that has moved to the layer; 0 if it is not fitted.
    share: Floats
    #: The counts that have moved, in a column for each image.
    moved: Floats

    @classmethod
    def blank(cls, peaks: Peaks, n_images: int) -> "Separation":
        """Return the rows of these peaks, before any is fitted."""
        n = len(peaks.z)
        z, height, share = np.zeros((3, n))
        return cls(peaks, np.zeros((n, 6)), z, height, share, np.zeros((n, n_images)))


class Layer(NamedTuple):
    """Flat indices of pixels and their counts; sources that overlap repeat a pixel."""

    pixels: Indices
    counts: Floats


EMPTY = Layer(np.empty(0, np.intp), np.empty(0))


def peak_threshold(options: Options) -> float:
    """Return ``T``, the significance that a source needs."""
    return max(options.snr_min + 2, 5)


def patch_reach(width: float) -> int:
    """Return how many rows and columns around a peak its fit works on."""
    return math.ceil(6 * width + 2)


def profile(shape: Floats, x: np.ndarray, y: np.ndarray, width: float) -> Floats:
    """Return ``g``, a Moffat profile that fades to 0 within a peak's patch.

    ``x`` and ``y`` are measured from the peak. The ``shape`` is the offset of the
    centre along those two, ``ln w``, ``e₁``, ``e₂`` and the weight ``t`` of the wings.
    """
    x0, y0, log_width, e1, e2, wings = shape
    dx, dy = x - x0, y - y0
    q = (1 - e1) * dx**2 + (1 + e1) * dy**2 - 2 * e2 * dx * dy
    q *= np.exp(-2 * log_width) / 2
    wings = np.maximum(wings, 1e-12)  # the limit at 0 is a Gaussian
    # The fading spares the core, which it would bend too much for a bright star.
    outer = np.clip(((x**2 + y**2) / (6 * width + 3) ** 2 - 0.2) / 0.8, 0, 1)
    return np.exp(-np.log1p(wings * q) / wings) * (1 - outer**2) ** 2


def photon_weight(arrays: EngineArrays, scale: Singles, options: Options) -> float:
    """Return ``k``, the counts that a photon adds, from the scatter of quiet pixels."""
    if arrays.variance is not None:
        return 1.0
    rows = sample_rows(scale, _SAMPLE)
    quiet = scale[rows] * KERNELS[options.kernel].width >= 2
    pairs = quiet[:, 1:] & quiet[:, :-1]
    if arrays.exposure is not None:
        exposure = arrays.exposure[rows]
        pairs &= np.abs(np.diff(exposure)) <= 0.02 * exposure[:, 1:]
    left, right = arrays.counts[rows, :-1][pairs], arrays.counts[rows, 1:][pairs]
    total = np.sum(left + right)
    return max(float(np.sum((left - right) ** 2) / total), 1) if total > 0 else 1.0


def drawn_profiles(
    found: Separation, rows: Indices, usable: Bools, pool: Pool
) -> tuple[Indices, Indices, Floats]:
    """Draw the profiles of some peaks on the usable pixels.

    Return the row of the peak, the flat index of the pixel, and ``g``, for each pixel
    of each profile.
    """
    peaks, (height, length) = found.peaks, usable.shape

    def draw(rows: Indices) -> tuple[Indices, Indices, Floats]:
        width = peaks.width[rows[0]]
        side = 2 * patch_reach(width) + 1
        dy, dx = np.indices((side, side)).reshape(2, -1) - side // 2
        y, x = peaks.y[rows, None] + dy, peaks.x[rows, None] + dx
        pixels, g = (
            y * length + x,
            profile(found.shapes[rows].T[..., None], dx, dy, width),
        )
        covered = (y >= 0) & (y < height) & (x >= 0) & (x < length) & (g > 0)
        covered &= usable.take(pixels, mode="clip")
        return rows.repeat(covered.sum(1)), pixels[covered], g[covered]

    batches: list[Indices] = []
    for width in SEARCH_WIDTHS:
        alike = rows[peaks.width[rows] == width]
        size = _BATCH // (2 * patch_reach(width)) ** 2
        batches += [alike[start : start + size] for start in range(0, len(alike), size)]
    parts = [(EMPTY.pixels, *EMPTY), *pool.map(draw, batches)]
    owners, pixels, g = map(np.concatenate, zip(*parts, strict=True))
    return owners, pixels, g


def drawn_layers(
    found: Separation, images: list[EngineArrays], pool: Pool
) -> list[Layer]:
    """Draw the source layers of the last so many images that were separated."""
    fitted = np.flatnonzero(found.share)
    owners, pixels, g = drawn_profiles(found, fitted, images[0].usable, pool)
    layers = []
    for image, moved in zip(images, found.moved.T[-len(images) :], strict=True):
        counts = g if image.exposure is None else g * image.exposure.take(pixels)
        factors = ratio(moved, np.bincount(owners, counts, len(moved)))
        layers.append(Layer(pixels, counts * factors[owners]))
    return layers

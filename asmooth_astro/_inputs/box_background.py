"""The sky behind the sources, measured in boxes and interpolated between them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy import units as u

from .._engine.arrays import Bools, EngineArrays, Floats
from .._engine.backgrounds import Estimate, Model
from .._engine.fill import interpolate
from .._engine.statistics import signal_to_noise
from .._errors import InputError
from .._parameters import pixel_angle, scale_option
from .cells import block_sums
from .image import InputImage

# Noise reaches this S/N so seldom that leaving it out biases no mean.
_SOURCE_SNR = 4
# A box with less than this share of a good box's sky takes its neighbours' value.
_LEAST_SKY = 0.5
_MOST_ROUNDS = 8
_SMALLEST_BOX = 2


@dataclass(frozen=True)
class BoxBackground:
    """A background that is measured in boxes, without the sources in them.

    Pass it as ``background=``. It does what ``--background-box`` does.

    Parameters
    ----------
    size : float or `~astropy.units.Quantity`
        About the side of a box, in pixels or as an angle. Choose it larger than the
        sources that you want to see.

    Notes
    -----
    The background and its error are measured on the pixels that are smoothed, net of
    ``subtract``. They follow the exposure, and are unbiased on sparse counts.

    Examples
    --------
    >>> import numpy as np
    >>> from asmooth_astro import AdaptiveSmoother, BoxBackground
    >>> slope = np.linspace(10, 30, 256) * np.ones((256, 1))
    >>> counts = np.random.default_rng(0).poisson(slope)
    >>> result = AdaptiveSmoother()(counts, background=BoxBackground(32))
    >>> result.background[128, [64, 128, 192]].round().tolist()
    [15.0, 20.0, 25.0]
    """

    size: float | u.Quantity

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", scale_option(self.size, "size"))
        if not isinstance(self.size, u.Quantity):
            _box_side(self.size)

    def _measure(self, data: InputImage, arrays: EngineArrays) -> Model:
        size = self.size
        if isinstance(size, u.Quantity):
            pixel = pixel_angle(data.wcs, data.values.shape, "the background's box")
            size = (size / pixel).to_value(u.one)
        return sky_in_boxes(arrays, _box_side(size))


def _box_side(pixels: float) -> int:
    if round(pixels) < _SMALLEST_BOX:
        raise InputError(
            f"a background in boxes of size {pixels:.3g} (in pixels) is the image "
            "itself; try 32 pixels"
        )
    return round(pixels)


class _Cells(NamedTuple):
    """An image summed over cells of a few pixels, and the boxes that they form."""

    counts: Floats
    subtract: Floats
    exposure: Floats
    variance: Floats | None
    #: For each axis, the first cell of each box and the end of the last.
    edges: list[np.ndarray]

    def box_sums(self, values: np.ndarray) -> Floats:
        for axis, edges in enumerate(self.edges):
            values = np.add.reduceat(values, edges[:-1], axis, float)
        return values


def sky_in_boxes(arrays: EngineArrays, box: int | tuple[int, int]) -> Model:
    """Measure the sky in boxes of about this side, without the sources in them.

    Each box has a plain mean, which is unbiased however sparse the counts are. The
    level follows the exposure, and is net of ``arrays.subtract``.
    """
    shape, sides = arrays.counts.shape, np.broadcast_to(box, 2)
    size = int(np.clip(sides.min() // 16, 1, 4))
    counts = block_sums(arrays.counts, size)
    cells = _Cells(
        counts,
        0 * counts if arrays.subtract is None else block_sums(arrays.subtract, size),
        block_sums(arrays.depth, size),
        None if arrays.variance is None else block_sums(arrays.variance, size),
        [
            np.linspace(0, n, np.clip(round(n * size / side), 1, n) + 1).astype(int)
            for n, side in zip(counts.shape, sides, strict=True)
        ],
    )
    sky, box_cells = cells.exposure > 0, sides.min() / size
    rate, error = _mesh(cells, sky)
    if cells.variance is not None:
        rate = _medians(cells)  # a few wild pixels could throw a mean either way
    # A source raises its box's level, which hides its wings, so search repeatedly.
    for _ in range(_MOST_ROUNDS):
        meshes = rate, error + _unresolved(rate)
        level, slack = (_surface(one, cells, 1, counts.shape) for one in meshes)
        before, sky = sky, _without_sources(cells, level + np.abs(slack), box_cells)
        if not sky.any():
            break
        rate, error = _mesh(cells, sky)
        if np.count_nonzero(sky != before) <= 0.001 * sky.size:
            break
    level, error = (_surface(one, cells, size, shape) for one in (rate, error))
    if cells.variance is None:
        np.maximum(level, 0, out=level)
    level *= arrays.depth
    error *= arrays.depth
    return Model(level, np.abs(error))


def _mesh(cells: _Cells, sky: Bools) -> tuple[Floats, Floats]:
    """Return the rate of each box, and its error."""
    exposure, whole = (cells.box_sums(cells.exposure * part) for part in (sky, True))
    share = np.divide(exposure, whole, out=np.zeros_like(whole), where=whole > 0)
    # Give less weight to a box of which only a sliver lies on the detector.
    area = np.outer(*(np.diff(edges) for edges in cells.edges))
    share *= np.minimum(1, 3 * cells.box_sums(cells.exposure > 0) / area)
    known = share >= _LEAST_SKY * np.percentile(share[share > 0], 75)
    if cells.variance is None:
        variance = np.maximum(cells.box_sums(cells.counts * sky), 1)
    else:
        variance = cells.box_sums(cells.variance * sky)
    net = cells.box_sums((cells.counts - cells.subtract) * sky)
    rate, error = (
        interpolate(total / np.where(known, exposure, 1), known, ~known)
        for total in (net, np.sqrt(variance))
    )
    return rate, error


def _unresolved(rate: Floats) -> float:
    """Return how far a smooth sky may lie above the surface through these boxes.

    Without this allowance a bright, curved sky would be peeled away as a source.
    """
    steps = np.concatenate([np.diff(rate, axis=axis).ravel() for axis in (0, 1)])
    # Sources lift few boxes, so the median step is the sky's own.
    return 0.5 * float(np.median(np.abs(steps))) if steps.size else 0.0


def _medians(cells: _Cells) -> Floats:
    """Return the median rate of the cells in each box."""
    from scipy import ndimage

    seen = cells.exposure > 0
    known = cells.box_sums(seen) > 0
    labels = np.arange(known.size).reshape(known.shape)
    index, medians = labels[known], np.zeros(known.shape)
    for axis, edges in enumerate(cells.edges):
        labels = labels.repeat(np.diff(edges), axis)
    rates = (cells.counts - cells.subtract)[seen] / cells.exposure[seen]
    medians[known] = ndimage.median(rates, labels[seen], index)
    return interpolate(medians, known, ~known)


def _without_sources(cells: _Cells, rate: Floats, box: float) -> Bools:
    """Return the cells away from any excess over ``rate`` that fits in a box."""
    from astropy.stats import mad_std
    from scipy.ndimage import maximum_filter, uniform_filter

    sky, width = cells.exposure > 0, 1
    expected = cells.subtract + rate * cells.exposure
    variance = cells.variance
    if variance is not None:
        noisy = variance > 0
        pulls = (cells.counts - expected)[noisy] / np.sqrt(variance[noisy])
        # An uncertainty that is too small would make sources of the noise.
        scatter = max(1, mad_std(pulls)) if pulls.size else 1
        variance = variance * scatter**2
        sky[noisy] &= pulls > -2 * _SOURCE_SNR * scatter

    def around(values: Floats) -> Floats:
        return uniform_filter(values * sky, width, mode="constant") * width**2

    while width == 1 or width <= 0.75 * box:
        snr = signal_to_noise(
            "poisson" if variance is None else "measurement",
            around(cells.counts),
            None if variance is None else around(variance).clip(0),
            Estimate(around(expected), np.zeros_like(expected)),
        )
        sky &= ~maximum_filter(sky & (snr > _SOURCE_SNR), max(3, width))
        width = 2 * width + 1
    return sky


def _surface(mesh: Floats, cells: _Cells, size: int, shape: tuple[int, ...]) -> Floats:
    """Interpolate between the boxes with curves that never overshoot their values."""
    from scipy.interpolate import PchipInterpolator

    for edges, n in zip(cells.edges[::-1], shape[::-1], strict=True):
        mesh = mesh.T
        knots = size * np.r_[0, (edges[:-1] + edges[1:]) / 2, edges[-1]]
        mesh = np.concatenate([_at_border(mesh), mesh, _at_border(mesh[::-1])])
        mesh = PchipInterpolator(knots, mesh)(np.arange(n) + 0.5)
    return mesh


def _at_border(mesh: Floats) -> Floats:
    """Extrapolate the first row of boxes to the border, by the lesser nearby slope."""
    steps = -np.diff(mesh[:3], axis=0)
    if not len(steps):
        return mesh[:1]
    return mesh[:1] + np.median([0 * steps[0], steps[0], steps[-1]], axis=0) / 2

"""Selection on the fast path: binned at large σ, screened at small σ, on threads."""

import math
from functools import partial

import numpy as np

from ..arrays import EngineArrays, Floats, Singles, sample_rows
from ..backgrounds import Background, Ring
from ..frame import Options
from ..kernels import KERNELS, ring, ring_gain, ring_radii, ring_steady_until
from ..sky import Finds, Maps, median_at
from . import pyramid
from .compiled.core import FIELDS, TILE_SHAPE, Found, Level, Plane, Stencil, Trial
from .memory import seldom_used, zeros
from .pool import Pool
from .screening import least_counts, quiet_area, single_area

# The variance, in cells², that binning (1/12) and interpolating (1/4) add to a kernel.
_BLUR = 1 / 3
# The σ at which tiles are screened, as shares of the largest unbinned σ.
_SCREENS = 1.0, 0.8, 0.55, 0.3
# A tile of low S/N is skipped until σ has grown by at most this factor.
_PATIENCE = 1.5
# A step of σ below this ratio is a small one.
_SMALL_STEP = 1.12
# The most by which a sparse sky puts off binning, as a factor on σ.
_LATE = 8 / 3
_MANY = 200_000
# The median is sought between these quantiles of a sample of this size. If it lies
# outside them, all values are searched.
_SAMPLE, _BRACKET = 20_000, (0.48, 0.52)


class FastSky:
    """A `Sky` that works tile by tile on one level of a pyramid at a time."""

    def __init__(
        self, arrays: EngineArrays, background: Background, options: Options, pool: Pool
    ) -> None:
        self._options, self._pool = options, pool
        self._kernel = KERNELS[options.kernel]
        self._shape = arrays.counts.shape
        self._ring = background if isinstance(background, Ring) else None
        self.maps = Maps(*(zeros(pool, self._shape, np.float32) for _ in Maps._fields))
        self._found = Found(arrays.usable.copy(), self.maps, seldom_used)

        fields: dict[str, Floats | float | None] = dict.fromkeys(FIELDS)
        fields.update(variance=arrays.variance, subtract=arrays.subtract)
        self._is_weighted = arrays.is_weighted
        if isinstance(background, Ring) or arrays.is_weighted:
            fields["exposure"] = arrays.exposure
        if not isinstance(background, Ring):
            fields.update(level=background.level, error=background.error)
        fields = {name: _simplified(one, arrays, pool) for name, one in fields.items()}
        self._images = list((fields | {"counts": arrays.counts}).values())

        self._least_counts = least_counts(arrays, background, options, pool)
        self._quiet_area = quiet_area(arrays, options) if self._least_counts else 0
        self._last_scale = 0.0
        self._unbinned, self._patience = self._shortcuts()
        self._steady = self._kernel.one_pixel_until
        if self._ring is not None:
            least = ring_steady_until(self._ring.inner, self._ring.outer)
            self._steady = min(self._steady, least)
        load = partial(pyramid.as_plane, pool, margin=self._margin(0))
        planes = [
            load(one) if isinstance(one, np.ndarray) else None for one in self._images
        ]
        largest = planes[0].largest if planes[0] else 0
        self._single_area = single_area(arrays, largest, pool)
        self._enter(0, load(arrays.usable), planes)
        if self._least_counts and largest:
            self._screen()

    def measure(self, scale: float, threshold: float) -> Finds:
        """Find the free pixels that reach ``threshold`` at this σ."""
        # Bin sooner if unbinned steps are costly: when they are small, or when no tile
        # can be screened out. The first step is exempt, as its S/N has no upper limit.
        is_dear = self._level.shift == 0 and not self._least_counts
        is_small = scale < _SMALL_STEP * self._last_scale
        in_haste = 0 < self._last_scale != scale and (is_dear or is_small)
        self._last_scale = scale
        # A retry stays on this level, since its σ is at most one step smaller.
        while scale >= self._top(self._level.shift, in_haste):
            self._bin()
        level, options, found = self._level, self._options, self._found
        shape, shift = level.area.values.shape, level.shift
        stencils = self._stencils(scale, shift)
        test = options.statistic, self._gains(scale), options.two_sided, threshold
        least_counts = self._least_counts if threshold > 0 else 0
        may_round = 2 * math.pi * scale**2 <= self._single_area
        short_cuts = least_counts, self._patience, self._steady, may_round
        self._trial = trial = Trial(level, scale, stencils, test, short_cuts)
        due = trial.count_due() * math.prod(TILE_SHAPE) / math.prod(shape)
        cost = due * (6 + trial.reach**2 / 6) + 0.02
        places = pyramid.over_bands(
            self._pool, shape, partial(trial.measure, found), cost
        )
        spline, self._counts = pyramid.spline_weights(shift, max(self._shape)), None
        if shift and threshold == -math.inf:
            take = partial(trial.take_rest, found, spline)
            taken = pyramid.over_bands(self._pool, shape, take, 3 * 4**shift)
            places = [(start, stop) for start, stop, _ in taken]
            self._counts = sum(counts for *_, counts in taken)
        elif shift:
            find = partial(trial.find_in_cells, found, spline)
            places = pyramid.over_bands(
                self._pool, shape, find, due * (2 + 4**shift / 2)
            )
        self._places = [(start, stop) for start, stop in places if stop > start]
        parts = [found.listed_snr[start:stop] for start, stop in self._places]
        return summed_up(parts, options, self._pool)

    def take(self) -> float:
        """Turn the pixels last found into holes, map them and return their counts."""
        if self._counts is not None:
            return self._counts
        take, places = partial(self._trial.take, self._found), self._places
        pool = self._pool.worth(60 * sum(stop - start for start, stop in places))
        return sum(pool.map(lambda place: take(*place), places))

    def _enter(self, shift: int, area: Plane, planes: list[Plane | None]) -> None:
        self._level = Level(shift, area, planes, self._images)
        if self._is_weighted:
            self._level.is_weighted = True
        find_holes = partial(self._level.holes.find, area, 4.0**shift)
        pyramid.over_bands(self._pool, area.values.shape, find_holes)

    def _bin(self) -> None:
        level, margin = self._level, self._margin(self._level.shift + 1)
        halve = partial(pyramid.halved, self._pool, margin=margin)
        planes = [None if plane is None else halve(plane) for plane in level.planes]
        self._enter(level.shift + 1, halve(level.area), planes)

    def _shortcuts(self) -> tuple[float, float]:
        """Return the least σ at which to bin, and the `_PATIENCE` for this sky."""
        usual = pyramid.least_scale(1, self._kernel.cells_to_select)
        area = self._quiet_area / self._kernel.weights(usual).sum()
        # Single photons matter on so sparse a sky, and screening leaves few tiles.
        if area > 1:
            return usual * min(math.sqrt(area), _LATE), 1.0
        return 0.0, _PATIENCE

    def _top(self, shift: int, in_haste: bool = False) -> float:
        """Return the σ at which the next level takes over from this one."""
        kernel = self._kernel
        hurries = in_haste and not self._unbinned
        cells = kernel.cells_in_haste if hurries else kernel.cells_to_select
        return max(pyramid.least_scale(shift + 1, cells), self._unbinned)

    def _margin(self, shift: int) -> int:
        widest = self._stencils(self._top(shift), shift)
        return max(stencil.reach for stencil in widest if stencil)

    def _screen(self) -> None:
        """Mark the tiles whose counts are too few to be significant at small σ."""
        scales = [self._top(0) * share for share in _SCREENS]
        kernels = {scale: Stencil(*self._kernel.factors(scale)) for scale in scales}

        def screen(*rows: int) -> None:
            for scale, kernel in kernels.items():
                # A wider kernel finds enough photons nearly everywhere.
                if kernel.total < 4 * self._quiet_area:
                    self._level.screen(kernel, scale, self._least_counts, *rows)

        pyramid.over_bands(self._pool, self._shape, screen, 5)

    def _stencils(self, scale: float, shift: int) -> tuple[Stencil, Stencil | None]:
        """Return the kernel and the ring, in cells."""
        side, limit = 1 << shift, max(self._shape)
        if shift:
            kernel = Stencil(*self._kernel.blurred_factors(scale / side, _BLUR))
        else:
            kernel = Stencil(*self._kernel.factors(scale))
        if self._ring is None:
            return kernel, None
        start, stop = ring_radii(scale, self._ring.inner, self._ring.outer)
        weights = ring(start / side, stop / side, limit)
        return kernel, Stencil(weights, np.ones(len(weights)))

    def _gains(self, scale: float) -> tuple[float, float]:
        """Return the gains of the unbinned kernel and ring, if they are needed."""
        if self._options.statistic != "poisson":
            return 1.0, 1.0
        if self._ring is None:
            return self._kernel.gain(scale), 1.0
        radii = ring_radii(scale, self._ring.inner, self._ring.outer)
        return self._kernel.gain(scale), ring_gain(*radii)


def _simplified(
    field: Floats | float | None, arrays: EngineArrays, pool: Pool
) -> Floats | float | None:
    """Return one number for an even image, whose sums then need no convolution."""
    if not isinstance(field, np.ndarray):
        return field
    usable = arrays.usable
    value = float(field.flat[usable.argmax()])

    def is_even(rows: slice) -> bool:
        return not np.any((field[rows] != value) & usable[rows])

    if is_even(sample_rows(field, 10_000)) and all(
        pyramid.over_rows(pool, field.shape, is_even)
    ):
        return value
    return field


def summed_up(parts: list[Singles], options: Options, pool: Pool) -> Finds:
    """Sum up the S/N in some arrays, none of which is empty."""
    n_all = sum(part.size for part in parts)
    if n_all < _MANY:
        return _plainly(parts, options)
    sample = np.concatenate([part[:: n_all // _SAMPLE | 1] for part in parts])
    low, high = np.quantile(options.strength(sample), _BRACKET).astype(np.float32)

    def scan(part: Singles) -> tuple[float, float, int, Singles]:
        part = options.strength(part)
        above = part >= low
        n_below = part.size - int(np.count_nonzero(above))
        return part.min(), part.max(), n_below, part[above & (part <= high)]

    least, most, below, inside = zip(
        *pool.worth(2 * n_all).map(scan, parts), strict=True
    )
    middle, n_below = np.concatenate(inside), sum(below)
    if not 0 < n_all // 2 - n_below < middle.size:
        return _plainly(parts, options)
    median = median_at(middle, n_all, n_below)
    return Finds(float(min(least)), median, float(max(most)), n_all)


def _plainly(parts: list[Singles], options: Options) -> Finds:
    return Finds.of(options.strength(np.concatenate(parts))) if parts else Finds()

"""Selection: which scale each pixel gets (the paper's section 3)."""

import math

import numpy as np

from .arrays import EngineArrays
from .backgrounds import Background, Ring
from .fast.pool import Pool
from .fast.sky import FastSky
from .frame import Options
from .kernels import KERNELS
from .plain import PlainSky
from .progress import Report, ignore_progress
from .sky import Maps, Sky, Step

_FIRST_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 0.10, 0.01, 0.25


def select(
    arrays: EngineArrays,
    background: Background,
    options: Options,
    pool: Pool,
    report: Report = ignore_progress,
) -> tuple[Maps, list[Step]]:
    """Give each pixel the smallest σ at which it stands above the background.

    ``report`` is called with the fraction of the work done.
    """
    sky: Sky = (
        PlainSky(arrays, background, options)
        if options.exact
        else FastSky(arrays, background, options, pool)
    )
    limit = background if isinstance(background, Ring) else KERNELS[options.kernel]
    schedule = Schedule(options, arrays.counts.shape, limit.outer)
    steps = []
    n_free = np.count_nonzero(arrays.usable)
    while n_free:
        report(schedule.fraction_done)
        scale = schedule.scale
        finds = sky.measure(scale, options.threshold)
        if schedule.overshoots(finds.snr_median):
            schedule.retreat()
            continue
        if schedule.at_last:
            finds = sky.measure(scale, -np.inf)
        steps.append(Step(scale, *finds, sky.take()))
        n_free -= finds.n_pixels
        schedule.advance(finds.snr_median)
    return sky.maps, steps


def _single(scale: float) -> float:
    # The scale map is float32, and a saved map must give the same image.
    return float(np.float32(scale))


class Schedule:
    """The σ to try next, from the first to the last that fits the image."""

    def __init__(self, options: Options, shape: tuple[int, ...], outer: float) -> None:
        first = options.scale_min or min(
            KERNELS[options.kernel].first_scale, options.scale_max or math.inf
        )
        last = options.scale_max or (min(shape) - 2) / (2 * outer)
        self._first, self._last = _single(first), _single(max(first, last))
        self._low, self._range = options.snr_min, options.snr_max - options.snr_min
        self._growth = _FIRST_GROWTH
        self._accepted: float | None = None

    @property
    def scale(self) -> float:
        """The σ on trial."""
        if self._accepted is None:
            return self._first
        return min(_single(self._accepted * (1 + self._growth)), self._last)

    @property
    def at_last(self) -> bool:
        """Whether the σ on trial is the largest."""
        return self.scale == self._last

    @property
    def fraction_done(self) -> float:
        """How far σ has come, in its logarithm."""
        span = math.log(self._last / self._first)
        return math.log(self.scale / self._first) / span if span else 1.0

    def overshoots(self, median: float) -> bool:
        """Say whether a trial with this median S/N must be tried again, smaller."""
        return (
            self._accepted is not None
            and self._growth > _LEAST_GROWTH
            and median > self._low + self._range / 2
        )

    def retreat(self) -> None:
        """Halve the growth from the last accepted σ."""
        self._growth = max(self._growth / 2, _LEAST_GROWTH)

    def advance(self, median: float) -> None:
        """Accept the trial, and hurry if it took nothing or only marginal pixels."""
        first, self._accepted = self._accepted is None, self.scale
        if not first and median < self._low + self._range / 4:
            self._growth = min(self._growth * 1.5, _MOST_GROWTH)

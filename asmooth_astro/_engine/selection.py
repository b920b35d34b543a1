"""Selection: which scale each pixel gets (the paper's section 3)."""

import numpy as np

from .arrays import EngineArrays
from .backgrounds import Background, Ring
from .fast.pool import Pool
from .fast.sky import FastSky
from .frame import Options
from .kernels import KERNELS
from .plain import PlainSky
from .progress import Report, ignore_progress
from .schedule import Schedule
from .sky import Maps, Sky, Step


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

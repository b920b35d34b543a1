"""The noise that is left in the ratio of two smoothed bands.

The scales and the weights come from the bands' sum, which is independent of how the
photons split, so they are held fixed. The colour step is taken anew for every draw,
on the bands as they were before it: a colour that it smoothed away in this observation
may survive in the next.

One image of noise serves both bands: it is smoothed once, and then shared between them
in the proportion that changes the ratio most.
"""

from dataclasses import replace

import numpy as np

from .._engine.arrays import EngineArrays, Floats
from .._engine.assembly import Adjust
from .._engine.fast.pool import Pool
from .._engine.plain import ratio
from .._engine.recolour import ColourStep, recolour
from .._io.progress_bar import progress_bar
from .._types import Result
from .errors import Repeater

# Between those limits, the draws of noise have so many pixels in all.
_FEWEST_DRAWS, _MOST_DRAWS, _PIXELS = 8, 32, 2**25


def ratio_error(
    shared: Result,
    bands: list[EngineArrays],
    images: Floats,
    slopes: Floats,
    step: ColourStep | None,
) -> Floats:
    """Return the error of a hardness ratio, on the usable pixels.

    ``images`` are the two ``bands`` as they were smoothed, by the result ``shared`` of
    their sum and the colour ``step``. The ratio has these ``slopes`` against them.
    """
    soft, hard = bands
    is_even = soft.exposure is None and hard.exposure is None
    exposure = None if is_even else (1.0 * soft.weight + hard.weight) / 2
    both = EngineArrays(soft.noise + hard.noise, soft.usable, exposure)
    gross = np.array(list(map(_gross, bands, images)))
    draws = min(max(_PIXELS // soft.counts.size, _FEWEST_DRAWS), _MOST_DRAWS)
    sums, squares = np.zeros((2, *soft.counts.shape))
    with Pool(shared._workers) as pool, progress_bar(False) as report:
        repeater = Repeater(shared, both, pool)
        maps = [EngineArrays(one.noise, one.usable, one.exposure) for one in bands]
        shares = _shares(gross if soft.variance is None else repeater.local_means(maps))
        # A unit of noise changes the ratio by `gain`, once the bands have shared it.
        gain = np.sqrt((shares * slopes**2).sum(0))
        adjust = step and _recolouring(step, shares, ratio(slopes, gain), pool)
        for i, image in enumerate(
            repeater.noise(draws, np.random.default_rng(0), adjust)
        ):
            report(i / draws)
            if step:  # it also changes an image without noise, so the mean is not 0
                sums += image
            squares += np.square(image, out=image)
    variance = (squares - sums**2 / draws).clip(0) / (draws - bool(step))
    # A band with no photon would give ±1 with hardly any error. One photon among N
    # moves the ratio by 2 / (N + 1), and N is the sum's S/N squared.
    moved = ratio(variance, gross.sum(0)) * np.abs(slopes[1] - slopes[0])
    return np.maximum(gain * np.sqrt(variance), 2 * moved / (2 + moved))


def _gross(band: EngineArrays, net: Floats) -> Floats:
    return net if band.subtract is None else net + band.subtract


def _shares(variances: Floats | list[Floats]) -> Floats:
    """Return each band's share of the variance: never 0, or its error would be too."""
    soft, hard = np.maximum(variances, 0)
    weaker = min(soft.sum(), hard.sum()) / (soft.sum() + hard.sum() or 1)
    least = np.clip(weaker / 10, 1e-9, 0.005)
    share = ratio(hard, soft + hard).clip(least, 1 - least)
    return np.array([1 - share, share])


def _recolouring(
    step: ColourStep, shares: Floats, slopes: Floats, pool: Pool
) -> Adjust:
    """Return what adds draws of noise to the bands, and puts their colour in its place.

    That colour is the bands' sum with these ``slopes``, after the colour step.
    """
    soft, hard = step.rests
    gross = np.array(list(map(_gross, step.rests, step.images)))
    parts = raw_parts = shares * slopes
    if soft.variance is None:  # the photons stay where they were seen
        gross += shares * (soft.counts + hard.counts - gross.sum(0))
        raw_parts = parts - shares * parts.sum(0)

    def change(raw: EngineArrays, smoothed: Floats) -> None:
        counts, bands = raw_parts * raw.counts, parts * smoothed
        counts += gross
        for band, image in zip(bands, step.images, strict=True):
            band += image
        rests = [replace(soft, counts=counts[0]), replace(hard, counts=counts[1])]
        recolour(rests, list(bands), Pool(1), first_width=4)
        np.einsum("ijk,ijk->jk", slopes, bands, out=smoothed)

    def adjust(raws: list[EngineArrays], draws: list[Floats]) -> None:
        pool.map(lambda i: change(raws[i], draws[i]), range(len(draws)))

    return adjust

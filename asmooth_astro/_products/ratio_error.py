"""The noise that is left in the ratio of two smoothed bands.

The scales and the weights come from the bands' sum, which is independent of how the
photons split, so they are held fixed. The colour step is taken anew for every draw.

One image of noise serves both bands: it is smoothed once, and then shared between them
in the proportion that changes the ratio most. Noise in the proportion that leaves the
ratio alone matters only to the colour step, and is borrowed from the draw before.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._engine.arrays import EngineArrays, Floats
from .._engine.fast.pool import Pool
from .._engine.plain import ratio
from .._engine.recolour import ColourStep, recolour
from .._io.progress_bar import progress_bar
from .._types import Result
from .errors import PASS_PIXELS, Repeater

_FEWEST_DRAWS, _MOST_DRAWS = 8, 32
# A band without photons needs a share of the noise too, or its error would be 0.
_LEAST_SHARE_OF_COUNTS, _LEAST_SHARE = 0.005, 1e-9


def ratio_error(
    shared: Result,
    bands: list[EngineArrays],
    images: list[Floats],
    slopes: list[Floats],
    step: ColourStep | None,
) -> Floats:
    """Return the error of a hardness ratio, on the usable pixels.

    ``images`` are the two ``bands`` as they were smoothed, by the result ``shared`` of
    their sum and the colour ``step``. The ratio has these ``slopes`` against them.
    """
    soft, hard = bands
    both = EngineArrays(soft.counts + hard.counts, soft.usable)
    if soft.exposure is not None or hard.exposure is not None:
        both = replace(both, exposure=(soft.weight + hard.weight) / 2)
    if soft.variance is not None and hard.variance is not None:
        both = replace(both, variance=soft.variance + hard.variance)
    gross = [one + _known(band) for one, band in zip(images, bands, strict=True)]
    draws = min(max(PASS_PIXELS // gross[0].size, _FEWEST_DRAWS), _MOST_DRAWS)
    sums, squares = np.zeros((2, *soft.usable.shape))

    with Pool(shared._workers) as pool, progress_bar(False) as report:
        repeater = Repeater(shared, both, pool)
        noise = _Noise(_shares(bands, gross, repeater), slopes, step)
        changes: list[Floats] = []

        def recolour_draws(raws: list[EngineArrays], smoothed: list[Floats]) -> None:
            change = partial(noise.change, [raw.counts for raw in raws], smoothed)
            changes[:] = pool.map(change, range(len(raws)))[::-1]

        random, adjust = np.random.default_rng(0), step and recolour_draws
        for done, image in enumerate(repeater.noise(draws, random, adjust)):
            report(done / draws)
            image *= noise.gain
            if step:
                sums += np.add(image, changes.pop(), out=image)
            squares += np.square(image, out=image)
    # The step also changes an image without noise, so the draws' mean is not 0.
    variance = (squares - sums**2 / draws).clip(0) / (draws - bool(step))
    # A band with no photon would give ±1 with hardly any error. One photon among N
    # moves the ratio by 2 / (N + 1), and N is the sum's S/N squared.
    photon = ratio(variance, noise.gain**2 * (gross[0] + gross[1]))
    moved = photon * np.abs(slopes[1] - slopes[0])
    return np.maximum(np.sqrt(variance), 2 * moved / (2 + moved))


def _known(band: EngineArrays) -> Floats | float:
    return 0.0 if band.subtract is None else band.subtract


def _shares(
    bands: list[EngineArrays], gross: list[Floats], repeater: Repeater
) -> list[Floats]:
    """Return the share that each band has of the variance around each pixel."""
    least, parts = _LEAST_SHARE_OF_COUNTS, gross
    if variances := [
        EngineArrays(band.variance, band.usable, band.exposure)
        for band in bands
        if band.variance is not None
    ]:
        least, parts = _LEAST_SHARE, repeater.local_means(variances)
    soft, hard = (np.maximum(part, 0) for part in parts)
    share = ratio(hard, soft + hard).clip(least, 1 - least)
    return [1 - share, share]


class _Noise:
    """Turns noise with the variance of the bands' sum into noise of each band."""

    def __init__(
        self, shares: list[Floats], slopes: list[Floats], step: ColourStep | None
    ) -> None:
        self._shares, self._slopes, self._step = shares, slopes, step
        soft, hard = roots = np.sqrt(shares)
        #: By how much a unit of smoothed noise changes the ratio.
        self.gain = np.hypot(*(roots * slopes))
        angle = np.arctan2(hard * slopes[1], soft * slopes[0])
        cosine, sine = np.cos(angle), np.sin(angle)
        #: What each band takes of a draw, and of the draw before it.
        self._parts = (soft * cosine, -soft * sine), (hard * sine, hard * cosine)

    def _split(self, draws: list[Floats], i: int) -> list[Floats]:
        return [own * draws[i] + other * draws[i - 1] for own, other in self._parts]

    def change(self, raws: list[Floats], smoothed: list[Floats], i: int) -> Floats:
        """Add a draw to the bands; return what the colour step does to their ratio."""
        step = self._step
        assert step is not None
        counts, before = self._split(raws, i), self._split(smoothed, i)
        for k, rest in enumerate(step.rests):
            counts[k] += step.images[k] + _known(rest)
            before[k] += step.images[k]
        if step.rests[0].variance is None:  # the photons stay where they were seen
            missing = (
                step.rests[0].counts + step.rests[1].counts - counts[0] - counts[1]
            )
            for k in 0, 1:
                counts[k] += self._shares[k] * missing
        rests = [replace(rest, counts=counts[k]) for k, rest in enumerate(step.rests)]
        after = [image.copy() for image in before]
        recolour(rests, after, step.exact, Pool(1))
        soft, hard = (self._slopes[k] * (after[k] - before[k]) for k in (0, 1))
        return soft + hard

"""Where the colour step starts: its bands, its widths, and the path that takes it."""

from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import EngineArrays, Floats
from .colours import Cells, Gaussians, take_step
from .fast.colouring import fast_colours
from .fast.pool import Pool
from .polish import baseline_of, widths


def recolour(
    rests: list[EngineArrays], images: list[Floats], pool: Pool, first_width: int
) -> bool:
    """Smooth the colours of some bands' net images in place, as their raw pixels allow.

    The bands are in one unit, and all have a variance or none has. An empty band stays
    empty; return whether two or more were not. The ``first_width`` is 1 for the exact
    path, 2 for the fast one, or 4 for a rougher one.
    """
    baselines = list(map(baseline_of, rests, images))
    rests = [one for one, found in zip(rests, baselines, strict=True) if found]
    images = [one for one, found in zip(images, baselines, strict=True) if found]
    if len(images) < 2:
        return False
    zeros, floors = np.array(list(filter(None, baselines))).T[..., None, None]
    steps = [
        first_width * k for k in widths(max(min(images[0].shape) / 2 / first_width, 1))
    ]
    if first_width > 1:
        fast_colours(rests, images, zeros, floors, steps, pool)
        return True
    cells = Cells.of(rests, images, zeros, lambda image: image.astype(float))
    doubt = np.zeros(images[0].shape)
    for width in steps:
        take_step(cells, doubt, floors, Gaussians.plain(width))
    for image, new in zip(images, cells.smoothed + zeros * cells.exposure, strict=True):
        image[:] = new
    return True


@dataclass
class ColourStep:
    """Calls `recolour` for `assemble`, and keeps what a ratio's error needs of it."""

    #: What brings each band to one unit, and its variance in that unit.
    factors: list[float]
    variances: list[Floats | None]
    exact: bool
    pool: Pool
    keeps: bool
    #: If it ``keeps`` them: the raw and the smoothed bands that the step was given.
    rests: list[EngineArrays] = field(default_factory=list)
    images: list[Floats] = field(default_factory=list)

    def __call__(self, rests: list[EngineArrays], images: list[Floats]) -> None:
        """Smooth the colours of the images in place."""
        rests = [
            replace(rest.times(self.factors[i]), variance=self.variances[i])
            for i, rest in enumerate(rests)
        ]
        for image, factor in zip(images, self.factors, strict=True):
            image *= factor
        before = [image.copy() for image in images if self.keeps]
        if recolour(rests, images, self.pool, 1 if self.exact else 2) and self.keeps:
            self.rests, self.images = rests, before
        for image, factor in zip(images, self.factors, strict=True):
            image /= factor

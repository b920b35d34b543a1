"""The colour step on the fast path: the wider a step, the wider its cells.

All that the steps do to a band is linear in that band and in the bands' sum. So only
the coefficients are interpolated back to the pixels, and the sum stays as sharp as it
was.
"""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..arrays import EngineArrays, Floats
from ..colours import Cells, Gaussians, Recolouring, added, take_step
from ..plain import ratio
from ..polish import RETURN_WIDTH, Baseline
from .compiled.core import Plane, Rows, Stencil, expand, to_counts
from .pool import Pool
from .pyramid import as_plane, expanded, over_bands, over_rows, reduced


def fast_colours(
    rests: list[EngineArrays],
    images: list[Floats],
    baselines: list[Baseline],
    widths: list[int],
    pool: Pool,
) -> None:
    """Change the images as `plain_colours` does, but leave out the step of a pixel."""
    cells = Cells.of(rests, images, baselines, partial(reduced, pool))
    doubt = np.zeros(cells.n_pixels.shape)
    found = _descend(cells, 1, widths[1:] or [2], doubt, baselines, pool)
    del cells
    _apply(found, [rest.weight for rest in rests], images, baselines, pool)


def _descend(
    cells: Cells,
    shift: int,
    widths: list[int],
    doubt: Floats,
    baselines: list[Baseline],
    pool: Pool,
) -> Recolouring:
    """Take the first of the steps on these cells, and then all the wider ones."""
    width, *wider = widths
    first = take_step(cells, doubt, baselines, _gaussians(width >> shift, shift, pool))
    if not wider:
        return first
    if wider[0] == 8:  # from here on, cells are half as wide as the step
        return _combined(first, _descend(cells, shift, wider, doubt, baselines, pool))
    halved = partial(reduced, pool)
    lists: list[Any] = [
        [None if one is None else halved(one) for one in each] for each in cells[1:]
    ]
    coarse = Cells(halved(cells.n_pixels), *lists)
    # A small feature's doubt must not freeze all of a wide cell, which therefore gets
    # the doubt of its mean share. The feature keeps what its own doubt, halved at each
    # step, would have kept.
    accepted = cells.n_pixels / (1 + doubt)
    coarse_doubt = ratio(halved(doubt * accepted), halved(accepted))
    later = _descend(coarse, shift + 1, wider, coarse_doubt, baselines, pool)
    share = 1 - np.square(np.square(doubt / (doubt + 2.0 ** (len(wider) - 1))))

    def finer(coefficient: Floats) -> Floats:
        return share * expanded(pool, coefficient, share.shape)

    offsets, slopes = (list(map(finer, each)) for each in later[1:])
    return _combined(first, Recolouring(1 - finer(1 - later.kept), offsets, slopes))


def _combined(first: Recolouring, then: Recolouring) -> Recolouring:
    """Return the one change that does as much as these two. It overwrites the first."""
    terms = zip(first.offsets + first.slopes, then.offsets + then.slopes, strict=True)
    for earlier, later in terms:
        earlier *= then.kept
        earlier += later
    return first._replace(kept=first.kept * then.kept)


def _apply(
    found: Recolouring,
    exposures: list[np.ndarray],
    images: list[Floats],
    baselines: list[Baseline],
    pool: Pool,
) -> None:
    """Interpolate a change from cells of 2 to the pixels, and keep each band's sum."""
    shape, (zero, floor) = images[0].shape, np.sum(baselines, axis=0)
    kept, new, total = expanded(pool, found.kept, shape), *np.empty((2, *shape))
    offsets = [
        offset + baseline.zero * (1 - found.kept) if baseline.zero else offset
        for offset, baseline in zip(found.offsets, baselines, strict=True)
    ]
    bands = list(enumerate(zip(images, exposures, strict=True)))

    def change(top: int, bottom: int) -> list[tuple[float, float]]:
        y, sums = slice(top, bottom), []
        total[y] = added([ratio(image[y], own[y]) for _, (image, own) in bands]) - zero
        guide = np.maximum(total[y], floor)
        for i, (image, exposure) in bands:
            expand(new, found.slopes[i], top, bottom)
            new[y] *= total[y]
            to_counts(new, offsets[i], Rows(exposure), top, bottom)
            before = image[y].sum()
            image[y] *= kept[y]
            image[y] += new[y]
            sums.append((before - image[y].sum(), (guide * exposure[y]).sum()))
        total[y] = guide
        return sums

    # Interpolation loses or gains a few parts in 10,000 of the counts.
    lost, patterns = np.sum(over_bands(pool, shape, change, 20), axis=0).T

    def give_back(y: slice) -> None:
        for i, (image, exposure) in bands:
            image[y] += lost[i] / patterns[i] * total[y] * exposure[y]

    over_rows(pool, shape, give_back, 5)


def _gaussians(cells: int, shift: int, pool: Pool) -> Gaussians:
    """Return the blurs of a step of so many cells, less what binning has blurred."""
    binning = (1 - 0.25**shift) / 4

    def blur(variance: float, area: float, image: Floats) -> Floats:
        stencil = _stencil(variance, area)
        source, plane = as_plane(pool, image, stencil.reach), Plane(image.shape, 0)
        over_bands(pool, image.shape, partial(plane.convolve, source, stencil), 5)
        return plane.values

    def multiple(counts: Floats, pattern: Floats) -> Floats:
        wide = partial(blur, (RETURN_WIDTH * cells / 2) ** 2 - 3 / 16, 1)
        found = wide(ratio(reduced(pool, counts), wide(reduced(pool, pattern))))
        return expanded(pool, np.ascontiguousarray(found), counts.shape)

    return Gaussians(
        partial(blur, cells**2 - binning, 1),
        partial(blur, cells**2 / 2 - binning, 2 * math.pi * cells**2),
        multiple,
    )


@lru_cache(maxsize=64)
def _stencil(variance: float, area: float) -> Stencil:
    """Return a Gaussian whose weights add up to ``area``."""
    reach = math.ceil(3 * math.sqrt(variance))
    profile = np.exp(-0.5 * np.arange(-reach, reach + 1) ** 2 / variance)
    profile *= math.sqrt(area) / profile.sum()
    return Stencil(np.ones((profile.size, profile.size)), profile)

"""The colour step on the fast path: the wider a step, the wider its cells.

All that the steps do to a band is linear in that band and in the bands' sum. So only
the coefficients are interpolated back to the pixels, and the sum stays as sharp as it
was.
"""

import math
from functools import partial

import numpy as np

from ..arrays import EngineArrays, Floats
from ..colours import Cells, Filter, Gaussians, on_planes, take_step
from ..plain import ratio
from ..polish import RETURN_WIDTH
from .compiled.core import Rows, expand, to_counts
from .pool import Pool
from .pyramid import (
    convolved,
    expanded,
    gaussian_stencil,
    over_bands,
    over_rows,
    reduced,
    shape_at,
)


def fast_colours(
    rests: list[EngineArrays],
    images: list[Floats],
    zeros: Floats,
    floors: Floats,
    widths: list[int],
    pool: Pool,
) -> None:
    """Take steps of these widths, from 2 or 4 up, and change the images in place."""
    shape, shift, halved = images[0].shape, widths[0] // 2, partial(reduced, pool)
    bins = halved if shift == 1 else lambda image: halved(halved(image))
    cells = Cells.of(rests, images, zeros, bins)
    terms = _descend(cells, shift, widths, np.zeros(cells.n_pixels.shape), floors, pool)
    if shift == 2:
        terms = on_planes(partial(expanded, pool, shape=shape_at(shape, 1)))(terms)
    offsets, slopes = np.split(terms[1:], 2)
    offsets += zeros * terms[0]
    kept, new, total = expanded(pool, 1 - terms[0], shape), *np.empty((2, *shape))
    bands: list[tuple[Floats, np.ndarray]] = [
        (image, rest.depth) for image, rest in zip(images, rests, strict=True)
    ]

    def change(top: int, bottom: int) -> Floats:
        y, sums = slice(top, bottom), np.empty((2, len(bands)))
        total[y] = -zeros.sum()
        for image, exposure in bands:
            total[y] += ratio(image[y], exposure[y])
        guide = np.maximum(total[y], floors.sum())
        for i, (image, exposure) in enumerate(bands):
            expand(new, slopes[i], top, bottom)
            new[y] *= total[y]
            to_counts(new, offsets[i], Rows(exposure), top, bottom)
            new[y] += kept[y] * image[y]
            sums[:, i] = image[y].sum() - new[y].sum(), (guide * exposure[y]).sum()
            image[y] = new[y]
        total[y] = guide
        return sums

    def give_back(y: slice) -> None:
        for i, (image, exposure) in enumerate(bands):
            image[y] += lost[i] / patterns[i] * total[y] * exposure[y]

    # Interpolation loses or gains a few parts in 10,000 of the counts.
    lost, patterns = np.sum(over_bands(pool, shape, change, 20), axis=0)
    over_rows(pool, shape, give_back, 5)


def _descend(
    cells: Cells,
    shift: int,
    widths: list[int],
    doubt: Floats,
    floors: Floats,
    pool: Pool,
) -> Floats:
    """Take the first step on these cells, then the rest; return the terms of all."""
    width, *wider = widths
    blur = _gaussians(width >> shift, shift, doubt.shape, pool)
    terms = take_step(cells, doubt, floors, blur)
    if not wider:
        return terms
    if wider[0] == 8:  # from here on, cells are half as wide as the step
        later = _descend(cells, shift, wider, doubt, floors, pool)
    else:
        halved = blur.binned
        coarse = Cells._make(None if one is None else halved(one) for one in cells)
        # A small feature's doubt must not freeze all of a wide cell, which therefore
        # gets the doubt of its mean share. The feature keeps about what its own doubt,
        # halved at each step, would have kept.
        accepted = cells.n_pixels / (1 + doubt)
        coarse_doubt = ratio(halved(doubt * accepted), halved(accepted))
        later = _descend(coarse, shift + 1, wider, coarse_doubt, floors, pool)
        later = blur.unbinned(later)
        later *= 1 - np.square(np.square(doubt / (doubt + 2.0 ** (len(wider) - 1))))
    terms *= 1 - later[0]
    return np.add(terms, later, out=terms)


def _gaussians(cells: int, shift: int, shape: tuple[int, ...], pool: Pool) -> Gaussians:
    """Return the blurs of a step of so many cells, less what binning has blurred."""

    def blur(variance: float, area: float = 1) -> Filter:
        return on_planes(
            partial(convolved, pool, stencil=gaussian_stencil(variance, area))
        )

    binning = (1 - 0.25**shift) / 4
    return Gaussians(
        blur(cells**2 - binning),
        blur(cells**2 / 2 - binning, 2 * math.pi * cells**2),
        blur((RETURN_WIDTH * cells / 2) ** 2 - 3 / 16),
        on_planes(partial(reduced, pool)),
        on_planes(partial(expanded, pool, shape=shape)),
    )

"""The first pass over a mosaic, which measures what all of its tiles share.

Each tile proposes some small patches of its data. A fair sample of those is then
stacked into one image, and measured and checked as any image is.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import NDData, NDUncertainty, VarianceUncertainty

from .._engine.arrays import Bools, Floats, Window
from .._engine.assembly import Common, measure_common
from .._engine.fast.pool import Pool
from .._engine.frame import ASSEMBLIES
from .._errors import InputError, each_warning_once
from .._inputs.cells import block_sums
from .._inputs.checks import check_inputs, warn_of_geometry
from .._inputs.exposure import LEAST_EXPOSURE
from .._inputs.image import InputImage, as_image
from .._inputs.maps import Inputs
from .._inputs.noise import variance_of
from .._inputs.prepare import NOTHING_USABLE, Part, prepare
from .._products.result_file import compact
from .plan import Mosaic
from .tiling import Tile, within

_PATCH, _GAP = 128, 16  # the side of a patch, and the masked rows that follow it
_SAMPLE, _PROPOSED = 64, 2048  # patches


class Patch(NamedTuple):
    """A few pixels, which stand for a wider area."""

    window: Window
    usable: Bools
    area: float


class Findings(NamedTuple):
    """What the first pass finds in one tile."""

    patches: list[Patch]
    peak: float = 0.0
    is_padded: bool = False
    is_single: bool = True


class Shared(NamedTuple):
    """What is measured once, for all the tiles."""

    #: What `prepare` must know of the whole.
    whole: Part
    #: What all tiles are assembled with, for an exposure divided by the mosaic's peak.
    common: Common | None = None
    #: Whether single precision holds every pixel exactly.
    is_single: bool = True


def survey_tile(mosaic: Mosaic, tile: Tile, pool: Pool) -> Findings:
    """Look through a tile for usable pixels."""
    tiling = mosaic.tiling
    # The edge of the padding may lie right on the tile's border.
    own, window = tiling.window(tile), tiling.window(tile, _GAP)
    inputs, grid = mosaic.read(window)
    inputs, part = replace(inputs, subtract=None), Part(grid, window)
    padded = mosaic.has_noise
    with each_warning_once(shown=False):  # the second pass gives those that hold
        prepared = prepare(inputs, noisy=False, padded=padded, part=part, pool=pool)
    if not prepared.arrays.usable.any():
        return Findings([])
    core = within(own, window)
    counts, usable = prepared.arrays.counts[core], prepared.arrays.usable[core]
    areas = block_sums(usable, _PATCH)
    # Patches of zeros say nothing of the sky, but are better than none.
    areas *= np.where(block_sums(counts != 0, _PATCH) > 0, 1, 1e-9)
    wanted = min(_PROPOSED * tiling.side**2 // math.prod(tiling.shape) + 1, _SAMPLE)
    patches = []
    for index, area in _drawn(areas.ravel(), wanted, tile).items():
        y, x = (_PATCH * one for one in divmod(index, areas.shape[1]))
        known = usable[y : y + _PATCH, x : x + _PATCH].copy()
        y, x = y + tile[0], x + tile[1]
        pixels = slice(y, y + known.shape[0]), slice(x, x + known.shape[1])
        patches.append(Patch(pixels, known, area))
    is_single = compact(counts).dtype == np.float32
    return Findings(patches, prepared.peak, "padding" in prepared.lost, is_single)


def _drawn(areas: Floats, count: int, seed: int | Tile) -> dict[int, float]:
    """Sample patches by their area; return the area that each one represents."""
    ends = np.cumsum(areas)
    if not ends[-1]:
        return {}
    step = ends[-1] / count
    places = (np.arange(count) + np.random.default_rng(seed).random(count)) * step
    found, times = np.unique(np.searchsorted(ends, places), return_counts=True)
    return dict(zip(found.tolist(), (times * step).tolist(), strict=True))


def measure(mosaic: Mosaic, findings: list[Findings], pool: Pool) -> Shared:
    """Measure a sample of the whole mosaic, and warn of the doubts that it raises."""
    peak = max(one.peak for one in findings)
    deep = [one for one in findings if one.peak >= LEAST_EXPOSURE * peak]
    if not (patches := [patch for one in deep for patch in one.patches]):
        raise InputError(NOTHING_USABLE)
    drawn = _drawn(np.array([patch.area for patch in patches]), _SAMPLE, 0)
    sample, grid = _stacked(mosaic, [patches[index] for index in drawn])
    warn_of_geometry(grid, np.broadcast_to(True, mosaic.tiling.shape))
    # A tile with little data cannot see that it is padded, so ask whether any tile is.
    is_padded, common = any(one.is_padded for one in findings), None
    prepared = prepare(sample, padded=is_padded, part=Part(is_padded=True), pool=pool)
    if not prepared.arrays.usable.any():
        raise InputError(NOTHING_USABLE)
    check_inputs(replace(prepared, lost={}), mosaic.options)  # the tiles count those
    if ASSEMBLIES[mosaic.options.assembly].needs_origin and len(findings) > 1:
        background = prepared.background(mosaic.options.kernel)
        common = measure_common(prepared.weighted, background, mosaic.options, pool)
        if common and prepared.inputs.exposure is not None:
            common = common.rescaled(peak / prepared.peak)
    is_single = all(one.is_single for one in findings)
    whole = Part(peak=peak, is_padded=is_padded, sky=prepared.sky)
    return Shared(whole, common, is_single)


def _stacked(mosaic: Mosaic, patches: list[Patch]) -> tuple[Inputs, InputImage]:
    """Read the patches, and put them one above the other."""
    sections, grids = zip(*(mosaic.read(one.window) for one in patches), strict=True)

    def stack(parts: list[Any]) -> np.ndarray:
        whole = np.zeros((len(parts), _PATCH + _GAP, _PATCH), np.result_type(*parts))
        for slot, part in zip(whole, parts, strict=True):
            slot[: part.shape[0], : part.shape[1]] = part
        return whole.reshape(-1, _PATCH)

    usable = stack([patch.usable for patch in patches])
    maps = sections[0].maps | {"mask": ~usable}
    for name, source in maps.items():
        if isinstance(source, NDData):
            parts = [as_image(one.maps[name]).values for one in sections]
            maps[name] = NDData(stack(parts), unit=source.unit)
        elif isinstance(source, NDUncertainty):
            noisy = (replace(s.data, uncertainty=s.uncertainty) for s in sections)
            maps[name] = VarianceUncertainty(stack(list(map(variance_of, noisy))))
    values = stack([one.data.values for one in sections])
    return Inputs(InputImage(values, unit=sections[0].data.unit), **maps), grids[0]

"""The second pass over a mosaic, which smooths each tile and writes its pixels."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import NDData, NDUncertainty

from .._background import AnnulusBackground
from .._engine.arrays import Bools, EngineArrays, Floats, Window
from .._engine.fast.pool import Pool
from .._engine.scalemaps import steps_of_map
from .._engine.sky import Step
from .._errors import each_warning_once
from .._inputs.checks import warn_of_empty_areas
from .._inputs.image import InputImage
from .._inputs.losses import count_losses
from .._inputs.prepare import Part, PreparedImage, prepare
from .._io.fits_writer import write_hdus
from .._io.paths import PathLike
from .._io.piecewise import Piecewise
from .._products.record import RateState
from .._result import SmoothedImage
from .._smoother import smoothed
from .plan import FIRST_PIXEL, Mosaic
from .survey import Shared
from .tiling import Block, Tile, Tiling, window_of, within


class Smoothed(NamedTuple):
    """What is left of a tile once it has written all that is its own."""

    #: Its image where other tiles contribute too: NaN where masked, or else None.
    seams: dict[Block, Floats | None]
    steps: list[Step]
    #: How many pixels or counts it leaves out, by the cause.
    losses: Counter[str]
    #: Its part of the output's sum less the input's, and of the sum of absolute values.
    surplus: float = 0.0
    size: float = 0.0


def smooth_tile(
    mosaic: Mosaic, tile: Tile, shared: Shared, file: Piecewise, pool: Pool
) -> Smoothed:
    """Smooth a tile with its margin. To do so again writes the same bytes."""
    tiling = mosaic.tiling
    own, window = tiling.window(tile), tiling.window(tile, tiling.margin)
    core, (inputs, grid) = within(own, window), mosaic.read(window)
    part = shared.whole._replace(grid=grid, window=window)
    prepared = prepare(inputs, padded=mosaic.has_noise, part=part, pool=pool)
    del inputs  # the memory of a worker peaks in what follows
    losses = count_losses(prepared, not mosaic.has_noise, core)
    if (usable := prepared.arrays.usable).any() and not mosaic.has_noise:
        warn_of_empty_areas(prepared)
    if not usable[within(tiling.window(tile, tiling.margin // 2), window)].any():
        _write_blank(prepared, 0, core, own, file)
        return Smoothed(dict.fromkeys(tiling.seams(tile)), [], losses)
    if _holds_nothing(mosaic, prepared):
        scale = float(np.float32(mosaic.options.scale_max))
        _write_blank(prepared, scale, core, own, file)
        n_pixels = int(np.count_nonzero(usable[core]))
        steps = [Step(scale, 0, 0, 0, n_pixels, 0)] if n_pixels else []
        zeros = np.broadcast_to(0.0, usable.shape)
        return Smoothed(_seams(tiling, tile, zeros, ~usable), steps, losses)

    # The engine's weight has a peak of 1 in each tile.
    is_weighted = prepared.inputs.weight is not None
    factor = prepared.peak / shared.whole.peak if is_weighted else 1
    result = _smoothed(mosaic, prepared, shared, pool)
    arrays = prepared.weighted
    if arrays.subtract is not None:
        arrays = replace(arrays, counts=arrays.counts - arrays.subtract)
    steps = _own_steps(result, arrays, core, factor, pool)
    image = result.data * (arrays.depth if is_weighted else usable)
    rows, columns = tiling.ramps(tile, window)

    def share_of(values: Floats) -> float:
        return factor * float(np.einsum("y,yx,x", rows, values, columns))

    surplus = share_of(image) - share_of(arrays.counts)
    size = share_of(np.abs(image, out=image))
    del prepared, arrays, image
    hdus = result._hdus(result.header)
    file.write(own, {hdu.name: hdu.data[core] for hdu in hdus[1:] if hdu.is_image})
    seams = _seams(tiling, tile, result.data, result.mask)
    for alone in map(window_of, set(tiling.blocks(tile)) - seams.keys()):
        file.write(alone, {"PRIMARY": result.data[within(alone, window)]})
    return Smoothed(seams, steps, losses, surplus, size)


def _seams(
    tiling: Tiling, tile: Tile, image: Floats, mask: Bools
) -> dict[Block, Floats | None]:
    window = tiling.window(tile, tiling.margin)
    parts = {block: within(window_of(block), window) for block in tiling.seams(tile)}
    return {block: np.where(mask[at], np.nan, image[at]) for block, at in parts.items()}


def _holds_nothing(mosaic: Mosaic, prepared: PreparedImage) -> bool:
    """Say whether a tile has no counts, and all its pixels will get the widest σ."""
    given = mosaic.inputs
    has_model = not isinstance(given.background, AnnulusBackground | None)
    has_holes = given.fill and not prepared.arrays.usable.all()
    has_more = mosaic.has_noise or given.subtract is not None or has_model or has_holes
    return not (has_more or prepared.arrays.counts.any())


def _write_blank(
    prepared: PreparedImage, scale: float, core: Window, own: Window, file: Piecewise
) -> None:
    """Write the maps of a tile whose image is 0; the new file holds those zeros."""
    usable = prepared.arrays.usable[core]
    maps = {"MASK": ~usable, "SCALE": usable * np.float32(scale)}
    for name in {"EXPOSURE", "FILLEXP", "WEIGHT"} & file.images.keys():
        maps[name] = np.asarray(prepared.depth)[core]
    file.write(own, {k: v for k, v in maps.items() if v.any()})


def write_one_pixel(
    mosaic: Mosaic, shared: Shared, history: Iterable[str], path: PathLike
) -> None:
    """Write a result of one pixel that has the HDUs and headers of the mosaic's."""
    inputs, grid = mosaic.read(FIRST_PIXEL)
    # The file keeps the input in single precision if that holds it exactly.
    value = np.full((1, 1), 1 if shared.is_single else 1 / 3)
    maps: dict[str, Any] = {"mask": None, "include": None, "exclude": None}
    for name, one in inputs.maps.items():
        if isinstance(one, NDData):
            maps[name] = NDData(np.ones_like(one.data), unit=one.unit)
        elif isinstance(one, NDUncertainty) and np.ndim(one.array):
            maps[name] = type(one)(value, unit=one.unit)
    inputs = replace(inputs, data=replace(grid, values=value), **maps)
    # The pixel has the mosaic's coordinates, but must not be off the sky.
    part = Part(InputImage(value), sky=shared.whole.sky)
    with each_warning_once(shown=False):
        result = _smoothed(mosaic, prepare(inputs, part=part), shared, Pool(1))
    header = result.header
    for line in history:
        header.add_history(line)
    write_hdus(result._hdus(header), result.wcs, path, overwrite=True)


def _smoothed(
    mosaic: Mosaic, prepared: PreparedImage, shared: Shared, pool: Pool
) -> SmoothedImage:
    common, tiling = shared.common, mosaic.tiling
    if common and prepared.inputs.exposure is not None:
        # The engine's rates are per peak exposure, which is here the tile's own.
        common = common.rescaled(prepared.peak / shared.whole.peak)
    side = tiling.side if tiling.side < max(tiling.shape) else None
    result = smoothed(prepared, mosaic.options, pool, common=common, tile=side)
    if mosaic.inputs.fill and result._rate_state.filled_exposure is None:
        # All tiles write the same HDUs, so a tile without holes needs this map too.
        return result._derived(result, rate_state=RateState(result.exposure))
    return result


def _own_steps(
    result: SmoothedImage, arrays: EngineArrays, core: Window, factor: float, pool: Pool
) -> list[Step]:
    """Return a tile's steps, with the pixels and the counts of its margin left out."""
    scale = np.zeros_like(result.scale)
    scale[core] = result.scale[core]
    whole = {float(row["scale"]): Step(*row) for row in result.steps}
    return [
        whole[own.scale]._replace(n_pixels=own.n_pixels, counts=own.counts * factor)
        for own in steps_of_map(arrays, scale, pool)
    ]


def joined_steps(steps: Iterable[Step]) -> list[Step]:
    """Join the steps that have one σ in several tiles."""
    groups = defaultdict(list)
    for step in steps:
        groups[step.scale].append(step)
    joined = []
    for scale, group in sorted(groups.items()):
        _, least, medians, most, n_pixels, counts = np.array(sorted(group)).T
        median = float(np.average(medians, weights=n_pixels))
        sums = int(n_pixels.sum()), counts.sum()
        joined.append(Step(scale, least.min(), median, most.max(), *sums))
    return joined

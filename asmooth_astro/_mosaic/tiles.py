"""The second pass over a mosaic, which smooths each tile and writes its pixels."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import NDData

from .._engine.arrays import Bools, EngineArrays, Floats, Window
from .._engine.fast.pool import Pool
from .._engine.polish import Baseline
from .._engine.scalemaps import steps_of_map
from .._engine.sky import Step
from .._errors import held_warnings
from .._inputs.cautions import warn_of_coverage, warn_of_unexposed
from .._inputs.padding import warn_of_padding
from .._inputs.prepare import PreparedImage
from .._io.paths import PathLike
from .._io.piecewise import Piecewise
from .._io.results import result_hdus, write_result
from .._result import SmoothedImage
from .._smoother import smoothed
from .plan import FIRST_PIXEL, Mosaic
from .sections import (
    Section,
    Shared,
    engine_inputs,
    peak_depth,
    prepare_pixels,
    prepare_section,
    read_section,
)
from .tiling import Block, Tile, window_of, within


class Smoothed(NamedTuple):
    """What is left of a tile once it has written all that is its own."""

    #: Its image where other tiles contribute too: NaN where masked, or else None.
    seams: dict[Block, Floats | None]
    steps: list[Step]
    #: Its share of the image's sum less the input's, and of the sum of magnitudes.
    surplus: float = 0.0
    size: float = 0.0


def smooth_tile(
    mosaic: Mosaic, tile: Tile, shared: Shared, file: Piecewise, pool: Pool
) -> Smoothed:
    """Smooth a tile with its margin. To do so again writes the same bytes."""
    tiling = mosaic.tiling
    own, window = tiling.window(tile), tiling.window(tile, tiling.margin)
    core, section = within(own, window), read_section(mosaic, window)
    prepared, padding = prepare_section(mosaic, section, window, shared, pool)
    _warn_of_losses(mosaic, section, prepared, padding, core)
    seams: dict[Block, Floats | None] = {
        block: None for block in tiling.blocks(tile) if len(tiling.covering(block)) > 1
    }
    reach = within(tiling.window(tile, tiling.margin // 2), window)
    if prepared is None or not prepared.arrays.usable[reach].any():
        blank = {"MASK": np.broadcast_to(True, section.image.values.shape)}
        for name in {"EXPOSURE", "FILLEXP", "WEIGHT"} & file.images.keys():
            blank[name] = np.asarray(section.depth())
        file.write(own, {name: values[core] for name, values in blank.items()})
        return Smoothed(seams, [])

    # The engine's weight has a peak of 1 in each tile.
    factor = 1 if prepared.weight is None else peak_depth(prepared) / shared.peak
    maps = {k: v for k, v in section.maps.items() if k not in ("exposure", "weight")}
    del section, padding  # the memory of a worker peaks in what follows
    result, prepared = _smoothed(mosaic, prepared, maps, shared, pool)
    arrays = prepared.weighted
    if arrays.subtract is not None:
        arrays = replace(arrays, counts=arrays.counts - arrays.subtract)
    steps = _own_steps(result, arrays, core, factor, pool)
    image = result.data * (arrays.usable if prepared.weight is None else arrays.weight)
    rows, columns = tiling.ramps(tile, window)

    def share_of(values: Floats) -> float:
        return factor * float(np.einsum("y,yx,x", rows, values, columns))

    surplus = share_of(image) - share_of(arrays.counts)
    size = share_of(np.abs(image, out=image))
    del prepared, arrays, image
    hdus = result_hdus(result, _record(mosaic, result), result.header)
    file.write(own, {hdu.name: hdu.data[core] for hdu in hdus[1:] if hdu.is_image})
    for block in tiling.blocks(tile):
        part = within(window_of(block), window)
        if block in seams:
            seams[block] = np.where(result.mask[part], np.nan, result.data[part])
        else:
            file.write(window_of(block), {"PRIMARY": result.data[part]})
    return Smoothed(seams, steps, surplus, size)


def write_one_pixel(
    mosaic: Mosaic, shared: Shared, history: Iterable[str], path: PathLike
) -> None:
    """Write a result of one pixel that has the HDUs and headers of the mosaic's."""
    section, pool = read_section(mosaic, FIRST_PIXEL), Pool(1)
    # The file keeps the input in single precision if that holds it exactly.
    value = np.full((1, 1), 1 if shared.is_single else 1 / 3)
    noise = section.image.uncertainty
    if noise is not None and np.ndim(noise.array):
        noise = type(noise)(value, unit=noise.unit)
    maps = {
        name: NDData(np.ones_like(one.data), unit=one.unit)
        for name, one in section.maps.items()
        if isinstance(one, NDData)
    }
    image = replace(section.image, values=value, mask=None, uncertainty=noise)
    section = replace(section, image=image, maps=section.maps | maps)
    prepared, grid = prepare_pixels(section, None, pool), section.grid
    image = replace(image, wcs=grid.wcs, meta=grid.meta, header=grid.header)
    with held_warnings():
        result, _ = _smoothed(
            mosaic, replace(prepared, image=image), section.maps, shared, pool
        )
    header = result.header
    for line in history:
        header.add_history(line)
    write_result(result, _record(mosaic, result), header, path, overwrite=True)


def _smoothed(
    mosaic: Mosaic,
    prepared: PreparedImage,
    maps: dict[str, Any],
    shared: Shared,
    pool: Pool,
) -> tuple[SmoothedImage, PreparedImage]:
    prepared, model, sigma = engine_inputs(mosaic, prepared, maps, shared.sky, pool)
    options, arrays, baseline = mosaic.options, prepared.arrays, shared.baseline
    if baseline and prepared.exposure is not None:
        # The engine's rates are per peak exposure, which is here the tile's own.
        baseline = Baseline(*(x * peak_depth(prepared) / shared.peak for x in baseline))
    if not (options.two_sided or arrays.subtract is not None or arrays.counts.any()):
        options = replace(options, scale_min=options.scale_max)  # nothing stands out
    side = mosaic.tiling.side
    more = {
        "baseline": baseline,
        "tile": side if side < max(mosaic.tiling.shape) else None,
    }
    fill = mosaic.arguments["fill"]
    return smoothed(prepared, model, options, fill, sigma, pool, **more), prepared


def _record(mosaic: Mosaic, result: SmoothedImage) -> Any:
    """Return a result's record, with a filled exposure if any tile may have one."""
    record = result._record
    if mosaic.arguments["fill"] and record.fill_exposure is None:
        return replace(record, fill_exposure=record.exposure)
    return record


def _warn_of_losses(
    mosaic: Mosaic,
    section: Section,
    prepared: PreparedImage | None,
    padding: Bools | None,
    core: Window,
) -> None:
    """Warn of what is left out, counting only the tile's own pixels."""
    if padding is not None and padding[core].any():
        warn_of_padding(padding[core])
    if mosaic.has_noise:
        return
    if prepared is not None:
        is_own = np.zeros(prepared.arrays.usable.shape, bool)
        is_own[core] = True
        unexposed, skyless = (
            None if one is None else one & is_own
            for one in (prepared.unexposed, prepared.skyless)
        )
        warn_of_coverage(replace(prepared, unexposed=unexposed, skyless=skyless))
    elif (depth := section.depth()) is not None:
        image = section.image
        unexposed = ~(image.bad[core] | (depth[core] > 0))
        if (lost := image.values[core].sum(where=unexposed, dtype=float)) >= 0.5:
            warn_of_unexposed(lost)


def _own_steps(
    result: SmoothedImage,
    arrays: EngineArrays,
    core: Window,
    factor: float,
    pool: Pool,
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

"""From a scale map, measured or given, to the parts of a result."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import QTable

from .._engine.arrays import Bools, Floats, Singles
from .._engine.assembly import Adjust, Assembled, assemble
from .._engine.fast.pool import Pool
from .._engine.fill import fill_holes, over_squares, wide_parts
from .._engine.frame import ASSEMBLIES, Options
from .._engine.scalemaps import steps_of_map
from .._engine.sky import Maps, Step
from .._engine.sources import EMPTY
from .._inputs.checks import check_inputs
from .._inputs.maps import Inputs
from .._inputs.prepare import PreparedImage, prepare
from .._io import runcards
from .._io.meta_sync import own_entries
from .record import Parts, RateState, Record

_NARROW = 4  # pixels


def step_table(steps: list[Step]) -> QTable:
    """Return the steps as a table, a row for each."""
    types = [np.float32] * 4 + [np.int64, float]
    columns = list(zip(*steps, strict=True)) or [()] * len(types)
    arrays = [np.array(one, dtype) for one, dtype in zip(columns, types, strict=True)]
    return QTable(arrays, names=Step._fields)


def filled(
    data: Floats, prepared: PreparedImage, holes: Bools | None, scale: Singles
) -> tuple[Floats, Any]:
    """Fill the holes; return the exposure too, if it had to be filled as well."""
    if holes is None or not holes.any():
        return data, None
    exposure = prepared.inputs.exposure
    given = None if exposure is None else np.asarray(exposure, dtype=float)
    data, used = fill_holes(data, prepared.arrays.usable, holes, given, scale)
    if used is not None and isinstance(exposure, u.Quantity):
        used = used << exposure.unit
    return data, used


def _finished(
    assembled: Assembled, prepared: PreparedImage, holes: Bools | None, scale: Singles
) -> tuple[Floats, Any, Singles | None]:
    """Return what `filled` does, in the unit of the data, and `Record.diffuse`."""
    data, (pixels, beneath) = assembled.image, assembled.beneath or EMPTY
    prepared.unweight(data)
    if prepared.inputs.weight is not None:
        beneath = beneath / prepared.weighted.depth.take(pixels)
    diffuse = None
    if assembled.beneath is not None:
        diffuse = np.full(data.shape, np.nan, np.float32)
        diffuse.put(pixels, beneath)
    if holes is None or diffuse is None:
        return *filled(data, prepared, holes, scale), diffuse
    # Sources would leak into a wide hole, so they cross only narrow ones: bad columns.
    whole, layer = data.take(pixels), np.zeros(data.shape)
    layer.put(pixels, whole - beneath)
    data.put(pixels, beneath)
    data, exposure = filled(data, prepared, holes, scale)
    data.put(pixels, whole)
    crossed = holes & over_squares(~np.isnan(diffuse), np.logical_or, _NARROW // 2)
    crossed &= ~wide_parts(holes, _NARROW + 1)
    diffuse[crossed] = data[crossed]
    data[crossed] += filled(layer, prepared, crossed, scale)[0][crossed]
    return data, exposure, diffuse


def build_result(
    prepared: PreparedImage,
    assembled: Assembled,
    maps: Maps,
    steps: list[Step],
    options: Options,
    pool: Pool,
    holes: Bools | None,
    origin: Inputs | None = None,
    **cards: Any,
) -> Parts:
    """Fill the ``holes`` of an assembled image, and give it its maps and its header.

    ``origin`` gave the polish its weights, if the image itself did not. ``cards`` is
    what the header should say of the run beside its options.
    """
    image, usable = prepared.image, prepared.arrays.usable
    data, filled_exposure, diffuse = _finished(assembled, prepared, holes, maps.scale)
    is_origin = origin is None and ASSEMBLIES[options.assembly].needs_origin
    inputs = prepared.kept(is_origin, pool)
    header = fits.Header() if image.header is None else image.header
    sigma = inputs.uncertainty if isinstance(inputs.uncertainty, float) else None
    runcards.record_run(header, options, sigma=sigma, **cards)
    meta = own_entries(runcards.without_run(image.meta))
    meta |= {"scale": maps.scale, "snr": maps.snr}
    mask = ~usable if holes is None else ~(usable | holes)
    return NDData(data, None, mask, image.wcs, meta, image.unit), Record(
        header=header,
        steps=step_table(steps),
        options=options,
        background=maps.background,
        significant=options.strength(maps.snr) >= np.float32(options.threshold),
        filled=np.zeros(data.shape, bool) if holes is None else holes,
        background_unit=image.unit,
        inputs=inputs,
        origin=inputs if is_origin else origin,
        rate_state=RateState(filled_exposure),
        workers=pool.requested,
        diffuse=diffuse,
    )


def with_scales(
    images: list[Inputs],
    scale: Singles,
    options: Options,
    pool: Pool,
    *,
    left_out: Bools,
    holes: Bools | None = None,
    origin: Inputs | None = None,
    adjust: Adjust | None = None,
) -> list[Parts]:
    """Smooth images that have the same usable pixels with a given scale map.

    Without an ``origin`` no noise is known, so there can be no polish.
    """
    if origin is None and (stand_in := ASSEMBLIES[options.assembly].stand_in):
        options = replace(options, assembly=stand_in)
    prepared = [
        prepare(one, left_out=left_out, noisy=one.subtract is not None, pool=pool)
        for one in images
    ]
    for one in prepared:
        check_inputs(one, None)
    arrays = [one.weighted for one in prepared]
    usable, maps = arrays[0].usable, [Maps.blank(scale.shape) for _ in images]
    for blank in maps:
        np.copyto(blank.scale, scale, where=usable)
    scale = maps[0].scale
    steps = [steps_of_map(one, scale, pool) for one in arrays]
    first = None
    if origin is not None:
        first = prepare(origin, left_out=~usable, screened=False, pool=pool).weighted
    done = assemble(arrays, scale, steps[0], options, pool, origin=first, adjust=adjust)
    return [
        build_result(*each, options, pool, holes, origin, background="none")
        for each in zip(prepared, done, maps, steps, strict=True)
    ]

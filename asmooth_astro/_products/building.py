"""From a scale map, measured or given, to the parts of a result."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable

from .._engine.arrays import Bools, Floats, Singles
from .._engine.assemblies import ASSEMBLIES
from .._engine.assembly import Common, assemble
from .._engine.fast.pool import Pool
from .._engine.fill import fill_holes
from .._engine.frame import Options
from .._engine.scalemaps import steps_of_map
from .._engine.sky import Maps, Step
from .._inputs.prepare import PreparedImage
from .._io import runcards
from .._io.meta_sync import own_entries
from .._io.results import Origin, Parts
from .._types import MapLike
from .origin import origin_arrays, own_origin


def step_table(steps: list[Step]) -> QTable:
    """Return the steps as a table, a row for each."""
    types = [np.float32] * 4 + [np.int64, float]
    columns = list(zip(*steps, strict=True)) or [()] * len(types)
    return QTable(
        [np.array(column, dtype) for column, dtype in zip(columns, types, strict=True)],
        names=Step._fields,
    )


def filled(
    data: Floats, prepared: PreparedImage, holes: Bools | None, scale: Singles
) -> tuple[Floats, Any]:
    """Fill the holes; return the exposure too, if it had to be filled as well."""
    if holes is None or not holes.any():
        return data, None
    exposure = prepared.exposure
    given = None if exposure is None else np.asarray(exposure, dtype=float)
    data, used = fill_holes(data, prepared.arrays.usable, holes, given, scale)
    if used is not None and isinstance(exposure, u.Quantity):
        used = used << exposure.unit
    return data, used


def build_result(
    prepared: PreparedImage,
    maps: Maps,
    steps: list[Step],
    options: Options,
    holes: Bools | None,
    pool: Pool,
    sigma: MapLike = None,
    origin: Origin | None = None,
    common: Common | None = None,
    **run: Any,
) -> Parts:
    """Assemble the image from its scale map, and fill the ``holes``.

    ``sigma`` is the standard deviation that the result should remember: a number or a
    map. The polish takes its weights from ``origin``, or else from the image itself.
    ``common`` is a mosaic's, and ``run`` is what else the header should say.
    """
    image, arrays = prepared.image, prepared.arrays
    leading = None if origin is None else origin_arrays(origin, arrays.usable, pool)
    data = assemble(
        [prepared.weighted],
        maps.scale,
        steps,
        options,
        pool,
        origin=leading,
        common=common,
    )[0].image
    prepared.unweight(data)
    has_raw = origin is None and ASSEMBLIES[options.assembly].needs_origin
    if has_raw:
        origin = own_origin(prepared, sigma, pool)
    data, fill_exposure = filled(data, prepared, holes, maps.scale)
    header = fits.Header() if image.header is None else image.header
    if isinstance(sigma, float):
        run, sigma = run | {"sigma": sigma}, None
    runcards.record_run(header, options, **run)
    meta = own_entries(runcards.without_run(image.meta))
    meta |= {"scale": maps.scale, "snr": maps.snr}
    nddata = {
        "data": data,
        "mask": ~arrays.usable if holes is None else ~(arrays.usable | holes),
        "wcs": image.wcs,
        "meta": meta,
        "unit": image.unit,
    }
    return nddata, {
        "header": header,
        "steps": step_table(steps),
        "options": options,
        "background": maps.background,
        "significant": options.strength(maps.snr) >= np.float32(options.threshold),
        "filled": np.zeros(data.shape, bool) if holes is None else holes,
        "background_unit": image.unit,
        "exposure": prepared.exposure,
        "weight": prepared.weight,
        "fill_exposure": fill_exposure,
        "workers": pool.requested,
        "subtracted": arrays.subtract,
        "sigma": sigma,
        "origin": origin,
        "has_raw": has_raw,
    }


def with_scales(
    prepared: PreparedImage,
    scale: Singles,
    options: Options,
    holes: Bools | None,
    pool: Pool,
    origin: Origin | None = None,
) -> Parts:
    """Smooth with a given scale map, measuring nothing.

    Without an ``origin`` no noise is known, so there can be no polish.
    """
    if origin is None and (stand_in := ASSEMBLIES[options.assembly].stand_in):
        options = replace(options, assembly=stand_in)
    arrays = prepared.weighted
    maps = Maps.blank(scale.shape)
    np.copyto(maps.scale, scale, where=arrays.usable)
    steps = steps_of_map(arrays, maps.scale, pool)
    return build_result(
        prepared, maps, steps, options, holes, pool, origin=origin, background="none"
    )

"""Assembly: from the scale map to the image (the paper's eq. 10 and 11).

A layer is the pixels of one σ. Its counts ``x`` are spread only onto exposed pixels,
and none is lost::

    T = E·(K*E)^(-3/4)        S(x) = T·(K*(x / (K*T)))

Without the exponent, emission that runs into an edge or a chip gap sags there by a
quarter.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from .arrays import EngineArrays, Floats, Singles
from .fast.layers import FastLayers
from .fast.polishing import FastPolish
from .fast.pool import Pool
from .fast.pyramid import over_rows
from .frame import Options
from .kernels import KERNELS
from .pedestal import Rung, least_sky_scale, rungs
from .plain import PlainLayers
from .plain_polish import plain_polish
from .polish import Baseline, Track, baseline_of, find_sources, widths
from .sky import Step

ASSEMBLIES = ("polished", "multiscale", "pedestal", "sum")


class Layers(Protocol):
    """An image split by σ: what assembly asks of the plain and the fast path."""

    def pedestal(self, least_scale: float, rungs: list[Rung]) -> Floats:
        """Return the rate of the layers from this σ up, refined rung by rung."""

    def spread(self, rate: Floats | None) -> Floats:
        """Spread the excess over a pedestal, layer by layer, and add it to it."""


def assemble(
    arrays: EngineArrays,
    scale: Singles,
    steps: list[Step],
    options: Options,
    pool: Pool,
    origin: EngineArrays | None = None,
    baseline: Baseline | None = None,
) -> Floats:
    """Smooth each pixel with its own σ. ``scale`` is positive just where usable.

    The image is net of ``arrays.subtract``, and may then be negative. The polish takes
    its weights from ``origin``, which has the same usable pixels, or else from
    ``arrays``. A tile of a mosaic comes with the ``baseline`` that all tiles share.
    """
    image = _layered(arrays, scale, steps, options, pool)
    if options.assembly == "polished":
        tracks = [Track(image, arrays.exposure)]
        if origin is not None:
            leading = _layered(origin, scale, steps, options, pool)
            tracks.insert(0, Track(leading, origin.exposure))
        _polish(origin or arrays, tracks, scale, steps, options, pool, baseline)
    if arrays.subtract is None and _least(image, pool) < 0 <= _least(
        arrays.counts, pool
    ):
        _lift(image, pool)
    return image


def _layered(
    arrays: EngineArrays,
    scale: Singles,
    steps: list[Step],
    options: Options,
    pool: Pool,
) -> Floats:
    net = _net(arrays, pool)
    layers: Layers = (
        PlainLayers(net, scale, options)
        if options.exact
        else FastLayers(net, scale, options, pool)
    )
    return layers.spread(_pedestal(layers, steps, options))


def _polish(
    arrays: EngineArrays,
    tracks: list[Track],
    scale: Singles,
    steps: list[Step],
    options: Options,
    pool: Pool,
    baseline: Baseline | None,
) -> None:
    image = tracks[0].image
    scales = [float(step.scale) for step in steps if step.n_pixels]
    if baseline is not None and options.scale_max:
        # All tiles take the same steps, whichever scales their own pixels have.
        scales = sorted({float(steps[0].scale), float(np.float32(options.scale_max))})
    if len(scales) == 1 or scales[-1] < 1:
        return
    if (baseline := baseline or baseline_of(arrays, image)) is None:
        return
    layers = scales[0], scales[-1]
    usable, compact = find_sources(arrays, image, scale, layers, options, pool)
    arrays = replace(arrays, usable=usable)
    if options.exact:
        plain_polish(
            arrays, tracks, compact, baseline, widths(scales[-1]), options.two_sided
        )
    else:
        blur = KERNELS[options.kernel].width
        fast = FastPolish(baseline, options.two_sided, scale, blur, pool)
        fast.run(arrays, tracks, compact, widths(scales[-1]))


def _pedestal(layers: Layers, steps: list[Step], options: Options) -> Floats | None:
    # The plain sum lays the background over sources that already hold their own.
    if options.assembly == "sum":
        return None
    least = least_sky_scale(steps)
    if options.assembly == "pedestal":
        return layers.pedestal(least, [])
    return layers.pedestal(least, list(rungs(steps, least, KERNELS[options.kernel])))


def _net(arrays: EngineArrays, pool: Pool) -> EngineArrays:
    counts, known = arrays.counts, arrays.subtract
    if known is None:
        return arrays
    net = np.empty(counts.shape)
    over_rows(pool, net.shape, lambda y: np.subtract(counts[y], known[y], out=net[y]))
    return replace(arrays, counts=net, subtract=None)


def _least(image: Floats, pool: Pool) -> float:
    return min(over_rows(pool, image.shape, lambda rows: image[rows].min()))


def _lift(image: Floats, pool: Pool) -> None:
    """Raise negative pixels to zero, and take the same counts back from the rest."""

    def clip(rows: slice) -> tuple[float, float]:
        part = image[rows]
        return part.sum(), np.maximum(part, 0, out=part).sum()

    before, after = np.sum(over_rows(pool, image.shape, clip), axis=0)
    if before > 0:
        factor = before / after
        over_rows(pool, image.shape, lambda y: np.multiply(image[y], factor, image[y]))

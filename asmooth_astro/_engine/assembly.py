"""Assembly: from the scale map to the image (the paper's eq. 10 and 11).

A layer is the pixels of one σ. Its counts ``x`` are spread only onto exposed pixels,
and none is lost::

    T = E·(K*E)^(-3/4)        S(x) = T·(K*(x / (K*T)))

Without the exponent, emission that runs into an edge or a chip gap sags there by a
quarter.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import NamedTuple, Protocol

import numpy as np

from .arrays import EngineArrays, Floats, Singles
from .backgrounds import Background
from .fast.layers import FastLayers
from .fast.polishing import FastPolish
from .fast.pool import Pool
from .fast.pyramid import over_rows
from .frame import ASSEMBLIES, Options
from .kernels import KERNELS
from .pedestal import Rung, least_sky_scale, rungs
from .plain import PlainLayers
from .plain_polish import plain_polish
from .polish import Baseline, Track, baseline_of, find_sources, widths
from .scalemaps import steps_of_map, working_map
from .selection import select
from .separation import has_source_layer, separate
from .sky import Step
from .sources import EMPTY, Layer, Peaks, drawn_layers, photon_weight

#: Takes the raw pixels of some images and their smoothed values, both less the fitted
#: sources, and changes the latter in place.
Adjust = Callable[[list[EngineArrays], list[Floats]], None]


class Assembled(NamedTuple):
    """A smoothed image."""

    image: Floats
    #: What it holds beneath its source layer; None if the assembly has no such layer.
    beneath: Layer | None = None


class Common(NamedTuple):
    """What all tiles of a mosaic share, so that they meet without a seam."""

    baseline: Baseline
    #: The first and the last σ, whichever of them a tile's own pixels have.
    span: tuple[float, float]
    #: The counts that one photon adds.
    photon: float

    def rescaled(self, factor: float) -> "Common":
        """Return the same for an exposure that has been divided by this factor."""
        return self._replace(baseline=Baseline(*(x * factor for x in self.baseline)))


class Layers(Protocol):
    """An image split by σ: what assembly asks of the plain and the fast path."""

    def pedestal(self, least_scale: float, rungs: list[Rung]) -> Floats:
        """Return the rate of the layers from this σ up, refined rung by rung."""

    def spread(self, rate: Floats | None) -> Floats:
        """Spread the excess over a pedestal, layer by layer, and add it to it."""


def assemble(
    images: list[EngineArrays],
    scale: Singles,
    steps: list[Step],
    options: Options,
    pool: Pool,
    *,
    origin: EngineArrays | None = None,
    common: Common | None = None,
    adjust: Adjust | None = None,
) -> list[Assembled]:
    """Smooth each pixel with its own σ. ``scale`` is positive just where usable.

    The weights are derived once, from ``origin`` or else from the first image, and
    applied to all. They all have the same usable pixels. Each result is net of its
    ``subtract``, and may then be negative.
    """
    assembly = ASSEMBLIES[options.assembly]
    n_ahead = int(origin is not None and assembly.needs_origin)
    rests = [origin, *images] if origin and n_ahead else images
    plan, found = _Plan(scale, steps, options, pool, common), None
    if has_source_layer(options, plan.span[1]):
        photon = common.photon if common else photon_weight(rests[0], scale, options)
        found, rests = separate(rests, photon, options, pool)
        plan = plan.without_specks(rests[0], found.peaks)
    smoothed = [plan.layered(rest) for rest in rests]
    if assembly.polishes and (polish := plan.polisher(rests, smoothed)):
        plan = plan._replace(scale=scale)  # memory peaks now, so drop the working map
        polish()
        del polish
    if adjust is not None:
        adjust(rests[n_ahead:], smoothed[n_ahead:])
    del rests
    layers: Iterable[Layer | None] = repeat(EMPTY if assembly.separates else None)
    if found is not None:
        layers = map(plan.softened, drawn_layers(found, images, pool), images)
    return list(map(partial(_finished, pool=pool), images, smoothed[n_ahead:], layers))


class _Plan(NamedTuple):
    """A scale map with its steps, and how to smooth with it."""

    scale: Singles
    steps: list[Step]
    options: Options
    pool: Pool
    common: Common | None = None

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last σ of the map, or else of its mosaic."""
        scales = [float(step.scale) for step in self.steps if step.n_pixels]
        return self.common.span if self.common else (scales[0], scales[-1])

    def without_specks(self, rest: EngineArrays, peaks: Peaks) -> "_Plan":
        """Return the plan for an image less its sources."""
        scale = working_map(rest, self.scale, peaks, self.options, self.pool)
        return self._replace(scale=scale, steps=steps_of_map(rest, scale, self.pool))

    def layered(self, arrays: EngineArrays) -> Floats:
        """Spread each layer of a net image, over the assembly's pedestal."""
        scale, steps, options, pool, _ = self
        assembly, least = ASSEMBLIES[options.assembly], least_sky_scale(steps)
        path = PlainLayers if options.exact else partial(FastLayers, pool=pool)
        layers: Layers = path(_net(arrays, pool), scale, options)
        if not assembly.has_pedestal:
            return layers.spread(None)
        finer = rungs(steps, least, KERNELS[options.kernel]) if assembly.refines else []
        return layers.spread(layers.pedestal(least, list(finer)))

    def polisher(
        self, rests: list[EngineArrays], images: list[Floats]
    ) -> Callable[[], None] | None:
        """Return what polishes the images in place, with the weights of the first."""
        scale, _, options, pool, common = self
        arrays, image, (first, last) = rests[0], images[0], self.span
        baseline = common.baseline if common else baseline_of(arrays, image)
        if first == last or last < 1 or baseline is None:
            return None
        usable, compact = find_sources(arrays, image, scale, self.span, options, pool)
        tracks = list(map(Track, images, (one.exposure for one in rests)))
        work = replace(arrays, usable=usable), tracks, compact
        steps, two_sided = widths(last), options.two_sided
        if options.exact:
            return partial(plain_polish, *work, baseline, steps, two_sided)
        fast = FastPolish(
            baseline, two_sided, scale, KERNELS[options.kernel].width, pool
        )
        return partial(fast.run, *work, steps)

    def softened(self, layer: Layer, raw: EngineArrays) -> Layer:
        """Spread a source layer by the kernel of ``scale_min``, if there is one."""
        if self.options.scale_min is None or not layer.pixels.size:
            return layer
        sharp = EngineArrays(np.zeros(raw.counts.shape), raw.usable, raw.exposure)
        np.add.at(sharp.counts.reshape(-1), *layer)
        scale = raw.usable * np.float32(self.options.scale_min)
        steps = steps_of_map(sharp, scale, self.pool)
        plain_sum = replace(self.options, assembly="sum")
        spread = _Plan(scale, steps, plain_sum, self.pool).layered(sharp)
        return Layer(pixels := np.flatnonzero(spread), spread.take(pixels))


def _finished(
    raw: EngineArrays, image: Floats, layer: Layer | None, pool: Pool
) -> Assembled:
    """Add the source layer to a smoothed image, and lift counts above zero."""
    pixels, counts = layer or EMPTY
    beneath = image.take(pixels)
    np.add.at(image.reshape(-1), pixels, counts)
    least = min(_least(image, pool), beneath.min(initial=0))
    if raw.subtract is None and least < 0 <= _least(raw.counts, pool):
        beneath = beneath.clip(0) * _lift(image, pool)
    return Assembled(image, layer and Layer(pixels, beneath))


def measure_common(
    sample: EngineArrays, background: Background, options: Options, pool: Pool
) -> Common | None:
    """Measure what a mosaic's tiles share on a sample of it; None if that is empty."""
    bare = ASSEMBLIES[options.assembly].stand_in or options.assembly
    options = replace(options, assembly=bare, exact=False)
    (scale, *_), steps = select(sample, background, options, pool)
    image = assemble([sample], scale, steps, options, pool)[0].image
    if (baseline := baseline_of(sample, image)) is None:
        return None
    span = float(steps[0].scale), float(np.float32(options.scale_max))
    return Common(baseline, span, photon_weight(sample, scale, options))


def _net(arrays: EngineArrays, pool: Pool) -> EngineArrays:
    counts, known = arrays.counts, arrays.subtract
    if known is None:
        return arrays
    net = np.empty(counts.shape)
    over_rows(pool, net.shape, lambda y: np.subtract(counts[y], known[y], out=net[y]))
    return replace(arrays, counts=net, subtract=None)


def _least(image: Floats, pool: Pool) -> float:
    return min(over_rows(pool, image.shape, lambda rows: image[rows].min()))


def _lift(image: Floats, pool: Pool) -> float:
    """Raise negative pixels to zero; return the factor that takes those counts back."""

    def clip(rows: slice) -> tuple[float, float]:
        part = image[rows]
        return part.sum(), np.maximum(part, 0, out=part).sum()

    before, after = np.sum(over_rows(pool, image.shape, clip), axis=0)
    factor = before / after if before > 0 else 1.0
    over_rows(pool, image.shape, lambda y: np.multiply(image[y], factor, image[y]))
    return factor

"""How far the raw pixels of a region depart from a reference."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.table import QTable

from .._engine.arrays import Bools, EngineArrays, Floats
from .._errors import InputError, warn
from .._inputs.exposure import weighted
from .._inputs.image import InputImage, as_companion, cleared, has_unit, in_unit_of
from .._regions.masks import Pixels, each_region
from .._result import SmoothedImage
from .._types import ImageLike, MapLike, RegionLike
from ._residuals import compare


class Sums(NamedTuple):
    """Totals over the usable pixels of each region, or of its reference."""

    counts: Floats
    subtracted: Floats
    exposure: Floats
    variance: Floats
    n_pixels: Floats

    @classmethod
    def over(cls, arrays: EngineArrays, regions: list[Pixels]) -> "Sums":
        """Add up the pixels of each region."""
        maps = arrays.counts, arrays.subtract, arrays.depth, arrays.noise
        return cls(*(_totals(image, regions) for image in (*maps, arrays.usable)))


def _totals(image: np.ndarray | None, regions: list[Pixels]) -> Floats:
    """Return the sum of an image in each region; 0 for no image."""
    if image is None:
        return np.zeros(len(regions))
    return np.array([image[box][inside].sum() for box, inside in regions], float)


def region_significance(
    result: SmoothedImage, regions: RegionLike, reference: Any, *, raw: ImageLike = None
) -> QTable:
    """Test whether regions of the raw image are brighter or fainter than a reference.

    The test uses the raw pixels, with the result's exposure, mask and noise and with
    what it subtracted. The smoothed values play no part.

    Parameters
    ----------
    result : `~asmooth_astro.SmoothedImage`
        The result in which you saw the features.
    regions : region, list of regions or path
        The features, as `regions` objects, photutils apertures or region files.
    reference : region, list of regions, path, image or number
        An area (a path is a region file) of the same net rate; the region under test
        is left out of it. Or the values that the raw pixels should have, with anything
        that was subtracted; these are taken as exact. There is no default, since a
        ring around a feature is biased wherever the profile beneath it is curved.
    raw : image, optional
        The image before smoothing; by default, ``result.raw``.

    Returns
    -------
    `~astropy.table.QTable`
        A row for each region, with the columns

        ``observed``, ``expected``
            The sum of its raw pixels, and what the reference predicts for that. With a
            ``weight``, a sum is the weighted mean times the number of pixels.
        ``contrast``, ``contrast_error``
            The net observed over the net expected, less 1, and its 1σ error. They are
            NaN unless the net expected is positive.
        ``significance``
            In σ, and negative for a deficit. On counts it is that of Li & Ma (1983)
            against a region, and that of Cash (1979) against an image.

    Notes
    -----
    The significance holds for a region that was fixed before you saw the image. One
    that was chosen by eye has had many trials: among a thousand places and sizes, noise
    alone usually gives a 3σ feature. The noise of the pixels must be independent.

    Examples
    --------
    >>> import numpy as np
    >>> from regions import CirclePixelRegion, PixCoord
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.diagnostics import region_significance
    >>> y, x = np.indices((100, 100))
    >>> truth = np.where(np.hypot(x - 40, y - 60) < 10, 4, 5)
    >>> result = AdaptiveSmoother()(np.random.default_rng(0).poisson(truth))
    >>> cavity, sky = (CirclePixelRegion(PixCoord(40, 60), r) for r in (10, 30))
    >>> (row,) = region_significance(result, cavity, sky)
    >>> print(f"{row['contrast']:.1f}", row["significance"] < -5)
    -0.2 True
    """
    if not isinstance(result, SmoothedImage):
        raise TypeError(
            f"result must be a SmoothedImage, not a {type(result).__name__}; smooth "
            "the image first, with its exposure, mask and noise"
        )
    plain, _, image = compare(result, raw, poisson=True)
    arrays, is_counts = weighted(plain, result._inputs.weight), plain.variance is None
    grid = result.shape, result.wcs, result.header
    tested = each_region("regions", regions, *grid)
    with np.errstate(divide="ignore", invalid="ignore"):  # for regions that are empty
        if _is_region(reference):
            area = np.full(result.shape, False)
            for box, inside in each_region("reference", reference, *grid):
                area[box] |= inside
            whole = Sums.over(arrays, [(np.s_[:, :], area)])
            shared = Sums.over(arrays, [(box, one & area[box]) for box, one in tested])
            on, off = Sums.over(arrays, tested), Sums(*np.subtract(whole, shared))
            table = _against_region(on, off, is_counts)
        else:
            image = replace(image, wcs=result.wcs)
            model, unknown = _reference_image(reference, image, plain)
            model = model * arrays.depth if arrays.is_weighted else model
            tested = [(box, inside & ~unknown[box]) for box, inside in tested]
            on, expected = Sums.over(arrays, tested), _totals(model, tested)
            if is_counts and (expected < 0).any():
                raise InputError("reference is negative; pass the expected counts")
            cash = _deviance(on.counts, expected) if is_counts else None
            table = _table(on, expected, 0, cash)
        factor = on.n_pixels / on.exposure if arrays.is_weighted else 1
    unit = image.unit if has_unit(image.unit) else result.unit
    for name in ("observed", "expected"):
        table[name] = table[name].value * factor * (unit if has_unit(unit) else 1)
    return table


def _is_region(value: Any) -> bool:
    """Tell regions, apertures and their files from an image or a number."""
    from regions import Region, Regions

    if isinstance(value, list | tuple):
        return any(map(_is_region, value))
    is_aperture = hasattr(value, "positions")
    return is_aperture or isinstance(value, Region | Regions | str | os.PathLike)


def _reference_image(
    reference: MapLike, image: InputImage, arrays: EngineArrays
) -> tuple[Floats, Bools]:
    """Return the expected raw values in the image's unit, and where there are none."""
    model = as_companion(reference, "reference", image, "counts")
    if model.values.dtype == bool:
        raise InputError(
            "reference is a mask, not an image of expected values; give an area to "
            "compare with as a region"
        )
    known = arrays.usable & ~model.bad
    values = cleared(model.values, known) * in_unit_of(model, "reference", image.unit)
    if arrays.subtract is not None:
        taken = arrays.subtract[known].sum()
        if abs(arrays.counts[known].sum() - values.sum() - taken) < abs(taken) / 4:
            warn(
                "reference looks like a net image, but it is compared with the raw "
                "pixels; add to it what was subtracted"
            )
    return values, model.bad


def _against_region(on: Sums, off: Sums, is_counts: bool) -> QTable:
    """Test whether each region has the same net rate as its reference."""
    alpha = on.exposure / np.where(off.n_pixels > 0, off.exposure, np.nan)
    offset = on.subtracted - alpha * off.subtracted
    deviance = _li_ma(on.counts, off.counts, alpha, offset) if is_counts else None
    return _table(on, offset + alpha * off.counts, alpha**2 * off.variance, deviance)


def _li_ma(on: Floats, off: Floats, alpha: Floats, offset: Floats) -> Floats:
    """Return the square of Li & Ma's (1983) eq. 17, extended to a known ``offset``.

    The null hypothesis is that the means are ``offset + alpha * m`` and ``m``. The
    likeliest ``m`` is the larger root of a quadratic.
    """
    a, b = alpha * (1 + alpha), (1 + alpha) * offset - alpha * (on + off)
    m = (np.sqrt(np.maximum(b**2 + 4 * a * off * offset, 0)) - b) / (2 * a)
    return _deviance(on, offset + alpha * m) + _deviance(off, m)


def _deviance(counts: Floats, mean: Floats) -> Floats:
    from scipy.special import kl_div

    return 2 * kl_div(np.maximum(counts, 0), np.maximum(mean, 0))


def _table(on: Sums, expected: Floats, variance: Any, deviance: Any) -> QTable:
    """Tabulate. ``variance`` is the reference's, and only counts have a deviance."""
    own, excess = np.maximum(on.variance, 1), on.counts - expected  # 0 is not exact
    if deviance is None:
        own, deviance = on.variance, excess**2 / (on.variance + variance)
    net = expected - on.subtracted
    net = np.where(net > 0, net, np.nan)
    ratio = (on.counts - on.subtracted) / net
    significance = np.sign(excess) * np.sqrt(np.maximum(deviance, 0))
    if (is_empty := (on.n_pixels == 0) | np.isnan(expected)).any():
        warn(
            f"region {is_empty.argmax() + 1} has no usable pixel, or leaves none to "
            "its reference, so its significance is NaN; check where the two lie"
        )
    columns = {
        "observed": on.counts,
        "expected": expected,
        "contrast": ratio - 1,
        "contrast_error": np.sqrt(own + ratio**2 * variance) / net,
        "significance": np.where(is_empty, np.nan, significance),
    }
    return QTable(columns)

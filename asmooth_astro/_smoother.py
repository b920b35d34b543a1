"""The smoother: configured once, then called on images."""

from dataclasses import KW_ONLY, asdict, dataclass, fields, replace
from typing import Any

from astropy import units as u

from ._engine.assembly import Common, assemble
from ._engine.backgrounds import Ring
from ._engine.fast.pool import Pool
from ._engine.frame import ASSEMBLIES, Options
from ._engine.kernels import KERNELS
from ._engine.progress import Report, ignore_progress
from ._engine.scalemaps import rounded_scales
from ._engine.selection import select
from ._engine.statistics import STATISTICS
from ._errors import InputError
from ._inputs.background import noise_of_background
from ._inputs.checks import check_inputs, check_statistic
from ._inputs.data import parse_data, parse_scale_map
from ._inputs.image import InputImage
from ._inputs.maps import Inputs
from ._inputs.prepare import PreparedImage, prepare
from ._io.progress_bar import progress_bar
from ._parameters import (
    flag,
    one_of,
    pixel_angle,
    positive_integer,
    positive_number,
    refuses_call_arguments,
    scale_in_range,
    scale_option,
)
from ._products.building import build_result, with_scales
from ._result import SmoothedImage
from ._types import ImageLike, MapLike, RegionLike, SizeLike


@refuses_call_arguments
@dataclass(frozen=True)
class AdaptiveSmoother:
    """Smooth each pixel at the smallest scale at which it stands above the background.

    This is ASMOOTH (Ebeling, White & Rangarajan 2006). A smoother holds only its
    options, so one can serve many images, threads and processes.

    Parameters
    ----------
    snr_min : float, optional
        The S/N above the background at which a pixel stops growing its kernel. 3
        suits most images, and 4 suits the Poisson statistic.
    snr_max : float, optional
        A soft upper limit on that S/N; ``snr_min + 1`` by default. A narrower range
        takes more and smaller steps.
    kernel : {"gaussian", "tophat"}, optional
        The shape of the kernel. Its scale σ is the Gaussian's standard deviation, or
        the top-hat's radius.
    statistic : {"measurement", "detection", "poisson"}, optional
        The definition of S/N: the paper's eq. 5 or eq. 4, or a likelihood ratio that
        holds at a few counts.
    two_sided : bool, optional
        Keep significant dips too. On counts this needs ``statistic="poisson"``.
    scale_min, scale_max : float or `~astropy.units.Quantity`, optional
        The first and last σ, in pixels or as angles. By default σ runs from one pixel
        of area to the largest whose background ring fits in the image. Equal values
        give one fixed kernel.
    assembly : {"separated", "polished", "multiscale", "pedestal", "sum"}, optional
        How the layers become an image. ``"sum"`` is the paper's eq. 10, which doubles
        the background under sources. ``"pedestal"`` rests the layers on the widest
        one, which matches CIAO's ``csmooth`` but leaves false holes in bright emission.
        ``"multiscale"`` rests them on the sky at all scales. ``"polished"`` then
        smooths along the contours as far as the counts allow, which removes lumps and
        grain. ``"separated"`` also draws each compact source that a simple profile
        fits as that profile, and leaves no specks of noise.
    exact : bool, optional
        Use no binning or other approximation. This is some hundred times slower.
    workers : int, optional
        The number of threads; by default, the CPUs that the process may use. The
        result does not depend on it.
    progress : bool, optional
        Show a progress bar, on a terminal.

    Notes
    -----
    Time and memory grow in proportion to the number of pixels.

    Examples
    --------
    >>> import numpy as np
    >>> from asmooth_astro import AdaptiveSmoother
    >>> counts = np.random.default_rng(0).poisson(0.5, (128, 128))
    >>> counts[40, 60] = 100
    >>> result = AdaptiveSmoother(snr_min=3)(counts)
    >>> round(result.data[40, 60]), round(result.data[90, 30], 1)
    (98, np.float64(0.5))
    >>> round(result.data.sum()) == int(counts.sum())
    True
    """

    snr_min: float = 3.0
    snr_max: float | None = None
    _: KW_ONLY
    kernel: str = "gaussian"
    statistic: str = "measurement"
    two_sided: bool = False
    scale_min: float | u.Quantity | None = None
    scale_max: float | u.Quantity | None = None
    assembly: str = "separated"
    exact: bool = False
    workers: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        low = positive_number(self.snr_min, "snr_min", most=1e6)
        high = low + 1
        if self.snr_max is not None:
            high = positive_number(self.snr_max, "snr_max")
        if high <= low:
            raise InputError(
                f"snr_max ({high:g}) must be above snr_min ({low:g}); leave it out to "
                "get snr_min + 1"
            )
        checked: dict[str, Any] = {"snr_min": low, "snr_max": high}
        one_of(self.kernel, "kernel", KERNELS)
        one_of(self.statistic, "statistic", STATISTICS)
        one_of(self.assembly, "assembly", ASSEMBLIES)
        for name in ("two_sided", "exact", "progress"):
            checked[name] = flag(getattr(self, name), name)
        for name in ("scale_min", "scale_max"):
            size = getattr(self, name)
            checked[name] = None if size is None else scale_option(size, name)
        if self.workers is not None:
            checked["workers"] = positive_integer(self.workers, "workers")
        first, last = checked["scale_min"], checked["scale_max"]
        if isinstance(first, u.Quantity) == isinstance(last, u.Quantity):
            _check_order(first, last)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __call__(
        self,
        data: ImageLike,
        *,
        background: MapLike = None,
        background_error: MapLike = None,
        exposure: MapLike = None,
        mask: MapLike = None,
        include: RegionLike = None,
        exclude: RegionLike = None,
        fill: bool = False,
        subtract: MapLike = None,
        uncertainty: MapLike = None,
        weight: MapLike = None,
    ) -> SmoothedImage:
        """Smooth an image.

        Parameters
        ----------
        data : `~astropy.nddata.NDData`, array, `~astropy.units.Quantity` or image HDU
            A 2-D image of counts, or of anything else if it has an uncertainty. Its
            own mask is honoured, and pixels that are not finite are left out. So are
            wide areas of exact zeros, if it has an uncertainty. A
            `~astropy.nddata.Cutout2D` will do too.
        background : optional
            By default, or with an `AnnulusBackground`, it is measured in a ring
            around the kernel. A number, an image or a
            `~photutils.background.Background2D` gives it in the unit of the data, per
            pixel; it is not multiplied by the exposure. A `BoxBackground` measures it
            in boxes.
        background_error : float or image, optional
            The 1σ error per pixel of a given background. It is that of a model, and
            adds linearly under the kernel. A ``Background2D`` brings its own.
        exposure : image, optional
            The exposure of each pixel, in any unit. Pixels below 1e-6 of its peak are
            left out. The result stays in counts; see `SmoothedImage.rate`.
        mask : image, optional
            True, or not 0, on the pixels to leave out.
        include, exclude : region, list of regions or path, optional
            The area to smooth, and the area to leave out, as `regions` objects,
            photutils apertures or region files.
        fill : bool, optional
            Estimate the sky in the holes inside the field, and unmask them.
        subtract : number, image, path or `~photutils.background.Background2D`, optional
            What each pixel is expected to hold that is not sky, such as the counts of
            particles, in the unit of the data. It is taken as exact, and is not
            multiplied by the exposure. The result and its ``background`` are then net
            of it, and may be negative. A given ``background`` is that of the sky alone.
            A path names an event list, which is binned as ``data`` was.
        uncertainty : number, image, `~astropy.nddata.NDUncertainty` or "sky", optional
            The noise of the data, in place of its own uncertainty or of Poisson noise.
            A number or an image is a standard deviation. ``"sky"`` measures one number
            from the image, between its sources. An image in ADU or in a unit of flux
            that has no uncertainty takes a given ``Background2D``'s ``background_rms``.
        weight : image, optional
            The depth of each pixel of a mosaic, in any unit, such as a drizzle or SWarp
            weight. Pixels count in proportion to it, and those below 1e-6 of its peak
            are left out. The result stays in the unit of the data. Without an
            uncertainty, the variance is taken to be inversely proportional to it, at
            the level that ``"sky"`` measures. It cannot go with an ``exposure``.

        Returns
        -------
        `SmoothedImage`
            The image and its maps. The image has the sum of the usable pixels, or their
            weighted sum if there is a ``weight``.

        Notes
        -----
        ``exposure``, ``background``, ``subtract``, ``weight`` and ``mask`` may lie on
        another grid of the sky. All but the mask may be lists of maps to add up.

        Examples
        --------
        >>> import numpy as np
        >>> from astropy import units as u
        >>> from asmooth_astro import AdaptiveSmoother
        >>> from asmooth_astro.datasets import simulate
        >>> counts = simulate().counts
        >>> exposure = np.full(counts.shape, 50.0) * u.ks
        >>> exposure[:, 300:304] = counts.data[:, 300:304] = 0  # a gap between chips
        >>> result = AdaptiveSmoother()(counts, exposure=exposure, fill=True)
        >>> int(result.filled.sum()), result.rate.unit
        (2048, Unit("ct / ks"))
        """
        arguments = {name: one for name, one in locals().items() if name != "self"}
        return self._smooth(Inputs(**arguments))

    def _smooth(self, given: Inputs) -> SmoothedImage:
        """Do as a call of the smoother, for arguments that are gathered already."""
        fill, image = flag(given.fill, "fill"), parse_data(given.data)
        inputs = replace(given, data=image, fill=fill).with_default_noise()
        options, cards = self._options(image), dict[str, Any]()
        if not (inputs.has_noise or self.statistic == "poisson"):
            rms = noise_of_background([inputs.background, inputs.subtract], image)
            if rms is not None:
                inputs = replace(inputs, uncertainty=rms)
                cards["noise"] = "background_rms"
        check_statistic(self.statistic, self.two_sided, inputs.has_noise)
        with Pool(self.workers) as pool:
            prepared = prepare(inputs, padded=inputs.has_noise, pool=pool)
            check_inputs(prepared, options)
            with progress_bar(self.progress) as report:
                return smoothed(prepared, options, pool, report, **cards)

    def apply(
        self,
        data: ImageLike,
        scale: MapLike,
        exposure: MapLike = None,
        mask: MapLike = None,
        *,
        weight: MapLike = None,
    ) -> SmoothedImage:
        """Smooth an image with a given scale map, and this kernel and assembly.

        A scale map says nothing of the noise, so ``"multiscale"`` stands in for
        ``"separated"`` and ``"polished"``. To repeat a result's smoothing, call
        `SmoothedImage.apply`.

        Parameters
        ----------
        data : `~astropy.nddata.NDData`, array, `~astropy.units.Quantity` or image HDU
            Any 2-D image; it need not be counts.
        scale : image
            σ for each pixel, in pixels or as an angle. Pixels where it is 0 or NaN
            are masked. A map of over 256 values is rounded to steps of 2%.
        exposure, mask, weight : image, optional
            As when the smoother is called.

        Returns
        -------
        `SmoothedImage`
            Nothing is measured, so its S/N and background maps are 0.

        Examples
        --------
        >>> import numpy as np
        >>> from asmooth_astro import AdaptiveSmoother
        >>> from asmooth_astro.datasets import simulate
        >>> counts = simulate().counts
        >>> scale = np.full(counts.shape, 8.0)
        >>> scale[200:340, 160:300] = 3  # finer on the cluster
        >>> result = AdaptiveSmoother().apply(counts, scale)
        >>> round(result.data.sum()) == int(counts.data.sum())
        True
        """
        inputs = Inputs(data, exposure=exposure, mask=mask, weight=weight)
        return self._apply(inputs, scale)

    def _apply(self, inputs: Inputs, scale: MapLike) -> SmoothedImage:
        if isinstance(scale, SmoothedImage):
            raise TypeError(
                "scale is a SmoothedImage; call its own apply method, or pass its scale"
            )
        inputs = replace(inputs, data=parse_data(inputs.data))
        options = Options(kernel=self.kernel, assembly=self.assembly, exact=self.exact)
        with Pool(self.workers) as pool:
            scale = rounded_scales(parse_scale_map(scale, inputs.data), pool)
            (parts,) = with_scales([inputs], scale, options, pool, left_out=scale == 0)
        return SmoothedImage._from_parts(parts)

    def _options(self, image: InputImage) -> Options:
        values = {field.name: getattr(self, field.name) for field in fields(Options)}
        for name in ("scale_min", "scale_max"):
            if isinstance(values[name], u.Quantity):
                side = pixel_angle(image.wcs, image.values.shape, name)
                pixels = float((values[name] / side).to_value(u.one))
                values[name] = scale_in_range(pixels, name)
        _check_order(values["scale_min"], values["scale_max"])
        return Options(**values)


def smoothed(
    prepared: PreparedImage,
    options: Options,
    pool: Pool,
    report: Report = ignore_progress,
    common: Common | None = None,
    **cards: Any,
) -> SmoothedImage:
    """Select the scales, assemble the image, and make the result.

    A tile comes with what its mosaic has in ``common``, and with more ``cards``.
    """
    arrays, background = prepared.weighted, prepared.background(options.kernel)
    maps, steps = select(arrays, background, options, pool, report)
    (image,) = assemble([arrays], maps.scale, steps, options, pool, common=common)
    holes = prepared.holes() if prepared.inputs.fill else None
    cards["background"] = "given"
    if isinstance(background, Ring):
        cards |= {"background": "annulus"} | asdict(background)
    parts = build_result(prepared, image, maps, steps, options, pool, holes, **cards)
    return SmoothedImage._from_parts(parts)


def _check_order(first: SizeLike, last: SizeLike) -> None:
    if first is not None and last is not None and first > last * (1 + 1e-9):
        raise InputError(
            f"scale_min ({first:g}) is above scale_max ({last:g}); swap them"
        )

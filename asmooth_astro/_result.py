"""The smoothed image, with its maps, as an ``NDData``."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, NDData, NDDataRef
from astropy.table import QTable
from astropy.wcs import WCS

from ._engine.arrays import Bools, Floats, Singles
from ._engine.assembly import Adjust
from ._engine.fast.pool import Pool
from ._engine.frame import Options
from ._errors import InputError
from ._inputs.data import parse_data
from ._inputs.image import InputImage
from ._inputs.maps import Inputs
from ._inputs.prepare import given_mask
from ._io import headers, meta_sync
from ._io.fits_writer import set_unit, write_hdus
from ._io.meta_sync import META_MAPS
from ._io.paths import PathLike
from ._io.registry import register
from ._io.runcards import TILE
from ._parameters import flag, one_of, pixel_angle, warns_if_positional
from ._products.arithmetic import rate_after, subtracted_after
from ._products.building import step_table, with_scales
from ._products.contours import contour_regions
from ._products.exports import as_ccddata
from ._products.rates import rate_of, surface_brightness
from ._products.record import Parts, RateState, Record, cut
from ._products.result_file import read_result, result_hdus
from ._products.sources import source_table
from ._products.summary import summary
from ._regions.masks import region_masks
from ._types import HDU, ImageLike, LevelsLike, MapLike, RegionLike, UnitOrNone, WCSLike

_Record = Record  # the name that versions up to 1.2 gave it in pickles


class SmoothedImage(NDDataRef):
    """An adaptively smoothed image, with the maps that tell how it was smoothed.

    Results come from `AdaptiveSmoother` or from `read`. ``data`` is float64, on the
    grid and in the unit of the input. ``mask`` is True on the pixels that were left
    out, which hold 0 in the data and in every map. ``meta`` has the input's entries,
    with ``"scale"`` and ``"snr"``.

    Slicing cuts the maps, the WCS and the header's coordinates with the data.
    Arithmetic changes the data, the unit and the mask, and leaves the maps alone.

    Parameters
    ----------
    *args, **kwargs
        As for `~astropy.nddata.NDData`, whose operations call this constructor.

    Notes
    -----
    Beside the members below, a result inherits these from `~astropy.nddata.NDDataRef`:

    ``data``, ``unit``, ``wcs``, ``meta``
        The image, with the input's unit, WCS and metadata.
    ``uncertainty``, ``psf``
        None after smoothing; see `~asmooth_astro.diagnostics.error_map`. A hardness
        ratio has its error as ``uncertainty``.
    ``add(other)``, ``subtract(other)``, ``multiply(other)``, ``divide(other)``
        Arithmetic with a number, an image or another result, which gives a new result.
    ``sum()``, ``mean()``, ``min()``, ``max()``
        These reduce the image, as in `~astropy.nddata.NDArithmeticMixin`.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother
    >>> from asmooth_astro.datasets import simulate
    >>> core = AdaptiveSmoother()(simulate().counts)[200:300, 150:350]
    >>> core.shape, core.scale.shape, core.unit
    ((100, 200), (100, 200), Unit("ct"))
    """

    meta: dict[str, Any]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        record = kwargs.pop("_record", None)
        super().__init__(*args, **kwargs)
        shape = np.shape(self.data)
        source = args[0] if args else kwargs["data"]
        if record is None and isinstance(source, SmoothedImage):
            record = deepcopy(source._record)
        self.meta = meta_sync.Meta(self.meta)
        for name in META_MAPS:
            if not isinstance(self.meta.get(name), np.ndarray | np.generic):
                self.meta[name] = np.zeros(shape, np.float32)
        self._record: Record = record or Record(
            fits.Header(),
            step_table([]),
            None,
            np.zeros(shape, np.float32),
            np.zeros(shape, bool),
            np.zeros(shape, bool),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the image."""
        return self.data.shape

    @property
    def mask(self) -> Bools:
        """True on the pixels that were left out; always an array."""
        return self._mask

    @mask.setter
    def mask(self, value: Any) -> None:
        mask = np.asarray(False if value is None else value, dtype=bool)
        if mask.ndim and mask.shape != self.shape:
            raise InputError(
                f"mask has shape {mask.shape} but data has {self.shape}; match them"
            )
        self._mask = mask if mask.shape == self.shape else np.full(self.shape, mask)

    @property
    def header(self) -> fits.Header:
        """The input's header, kept current, with the options as ``ASM*`` keywords.

        Edits of it, and of ``meta``, are written to the file.
        """
        header = self._record.header
        meta_sync.carry_edits(self.meta, self._record.synced, header)
        set_unit(header, self.unit)
        return header

    @property
    def scale(self) -> Singles:
        """The σ of each pixel's kernel, in pixels."""
        return self.meta["scale"]

    @property
    def angular_scale(self) -> u.Quantity:
        """The σ of each pixel's kernel as an angle; this needs a celestial WCS."""
        return self.scale * pixel_angle(self.wcs, self.shape, "angular_scale")

    @property
    def snr(self) -> Singles:
        """Each pixel's S/N above the background, at its own σ; dips are negative."""
        return self.meta["snr"]

    @property
    def significant(self) -> Bools:
        """True where the S/N reached ``snr_min`` (in magnitude, if two-sided)."""
        return self._record.significant

    @property
    def filled(self) -> Bools:
        """True where the value was not measured, but filled in from around a hole."""
        return self._record.filled

    @property
    def background(self) -> Singles:
        """The background per pixel at each pixel's own σ, in the input's unit."""
        return self._record.background

    @property
    def raw(self) -> Floats | None:
        """The input before any subtraction, 0 where it was left out; read-only.

        Only a separated or polished result of the smoother keeps it. It is None after
        `apply`, `without_sources` or arithmetic.
        """
        if self._inputs.data is None:
            return None
        raw = np.asarray(self._inputs.data).view()
        raw.flags.writeable = False
        return raw

    @property
    def exposure(self) -> MapLike:
        """The exposure as given, with its unit if it had one; or None."""
        return self._inputs.exposure

    @property
    def rate(self) -> MapLike:
        """The data over the exposure, 0 where masked; None without an exposure.

        It is a `~astropy.units.Quantity` if the data or the exposure has a unit.
        Dividing the result by its exposure, or by a normalised or smoothed copy of it,
        changes neither the level nor the unit of the rate. The rate of a sum or a ratio
        of results is the sum or the ratio of their rates.
        """
        return rate_of(self)

    @property
    def surface_brightness(self) -> u.Quantity:
        """The rate, or the data if there is no exposure, per arcsec².

        Each pixel is divided by its own solid angle, so this needs a celestial WCS.
        An image that is already per solid angle is only converted. An exposure without
        a unit adds none: pass it as a `~astropy.units.Quantity` to get physical units.
        """
        rate = self.rate
        if rate is None:
            data = np.where(self.mask, 0, self.data)
            return surface_brightness(data, self.unit, self.wcs)
        return surface_brightness(rate, getattr(rate, "unit", None), self.wcs)

    @property
    def steps(self) -> QTable:
        """A row for each accepted σ of the whole run, not cumulative.

        The columns are ``scale``, ``snr_min``, ``snr_median``, ``snr_max`` (0 if the
        step took no pixel, and magnitudes if two-sided), ``n_pixels`` and ``counts``.
        """
        return self._record.steps

    @property
    def sources(self) -> QTable:
        """A row for each compact source in `raw`, from the most significant down.

        The columns are ``x`` and ``y`` in pixels from 0, ``sky`` if there is a
        celestial WCS, ``fwhm`` in pixels, ``flux`` in the unit of the data,
        ``significance``, and ``fitted``, which is True if the source is drawn as its
        profile. This is a guide to the picture, and not a catalogue.
        """
        return source_table(self)

    def without_sources(self) -> Self:
        """Return a result of the diffuse emission: the image less the fitted sources.

        It has the same maps, but no `raw`. A source that no simple profile fits stays
        in the image, as does part of one that is barely significant. To remove those
        too, smooth again with ``exclude``.

        Examples
        --------
        >>> from asmooth_astro import AdaptiveSmoother
        >>> from asmooth_astro.datasets import simulate
        >>> result = AdaptiveSmoother()(simulate().counts)
        >>> int(result.sources["fitted"].sum())
        4
        >>> round(result.data[120, 104]), round(result.without_sources().data[120, 104])
        (110, 0)
        """
        if (diffuse := self._record.diffuse) is None:
            raise InputError(
                "this result has no source layer; smooth with the default assembly, "
                '"separated", and call without_sources before any arithmetic'
            )
        data = np.where(np.isnan(diffuse), self.data, diffuse)
        pixels = NDData(data, mask=self.mask, unit=self.unit)
        inputs, blank = replace(self._inputs, data=None), np.full_like(diffuse, np.nan)
        result = self._derived(pixels, inputs=inputs, diffuse=blank).copy()
        result.header.add_history("The fitted compact sources were left out.")
        return result

    def apply(
        self,
        other: ImageLike,
        *,
        exposure: MapLike = None,
        subtract: MapLike = None,
        weight: MapLike = None,
    ) -> "SmoothedImage":
        """Smooth another image just as this one was smoothed.

        It gets this result's scales, kernel, assembly and mask, and the same holes are
        filled. The polish uses the same weights too, so bands add up to their sum.
        Each fitted source is drawn with this result's place and shape, which does not
        suit an epoch in which it has moved.

        Parameters
        ----------
        other : `~astropy.nddata.NDData`, array or image HDU
            An image on the same grid: another band, a background or an exposure map.
        exposure : image, optional
            The exposure of ``other``, if it is not this result's.
        subtract : number, image or `~photutils.background.Background2D`, optional
            What to subtract from ``other``, as when the smoother is called. By default
            nothing is, whatever was subtracted from this result.
        weight : image, optional
            The weight of ``other``, if it is not this result's. No image can have both
            a weight and an exposure, whether they are its own or this result's.

        Returns
        -------
        `SmoothedImage`
            In the unit of ``other``. Nothing is measured, so its S/N and background
            maps are 0.

        Examples
        --------
        >>> import numpy as np
        >>> from asmooth_astro import AdaptiveSmoother
        >>> soft, hard = np.random.default_rng(0).poisson(2, (2, 64, 64))
        >>> both = AdaptiveSmoother()(soft + hard)
        >>> np.allclose(both.apply(soft).data + both.apply(hard).data, both.data)
        True
        """
        given = Inputs(other, exposure=exposure, subtract=subtract, weight=weight)
        return self._apply([given])[0]

    def copy(self) -> Self:
        """Return a copy that shares nothing with this result.

        Examples
        --------
        >>> import numpy as np
        >>> from asmooth_astro import AdaptiveSmoother
        >>> result = AdaptiveSmoother()(np.full((32, 32), 3))
        >>> result.copy().data[:] = 0
        >>> round(result.data.mean())
        3
        """
        return deepcopy(self)

    @warns_if_positional(
        "masked(region) keeps the region and masks everything else; write "
        "exclude=region to mask the region, or include=region to keep it"
    )
    def masked(
        self,
        include: RegionLike = None,
        exclude: RegionLike = None,
        mask: MapLike = None,
    ) -> Self:
        """Return a copy in which only the mask differs.

        These act after smoothing. To keep a source's counts out of the image, pass it
        to the smoother instead.

        Parameters
        ----------
        include, exclude : region, list of regions or path, optional
            The area to keep, and the area to mask. Name the one that you mean.
        mask : image, optional
            True, or not 0, on more pixels to mask.

        Examples
        --------
        >>> from asmooth_astro import AdaptiveSmoother
        >>> from asmooth_astro.datasets import simulate
        >>> result = AdaptiveSmoother()(simulate(seed=1).counts)
        >>> sources = result.masked(mask=~result.significant)
        >>> bool(result.mask.any()), bool(sources.mask.any())
        (False, True)
        """
        masks = region_masks(include, exclude, self.shape, self.wcs, self.header)
        copy = self.copy()
        for more in (*masks, given_mask(mask, self._grid)):
            if more is not None:
                copy.mask = copy.mask | more
        return copy

    def to_ccddata(self, quantity: str = "counts") -> CCDData:
        """Return one image as a ``CCDData``, for programs that know nothing of results.

        Parameters
        ----------
        quantity : {"counts", "rate", "surface_brightness", "scale", "snr"}, optional
            What it should hold; ``"counts"`` is the data.

        Returns
        -------
        `~astropy.nddata.CCDData`
            With the WCS, the header, the unit and the mask. Masked pixels are NaN,
            since ``reproject`` and many other programs ignore a mask. The counts, the
            rate and the surface brightness keep the uncertainty, if there is one.

        Examples
        --------
        >>> from asmooth_astro import AdaptiveSmoother
        >>> from asmooth_astro.datasets import simulate
        >>> result = AdaptiveSmoother()(simulate(seed=1).counts)
        >>> result.to_ccddata("surface_brightness").unit
        Unit("ct / arcsec2")
        """
        return as_ccddata(self, quantity)

    def contours(self, levels: LevelsLike, *, quantity: str = "counts") -> RegionLike:
        """Trace contours as regions, which DS9 can show on any image.

        Parameters
        ----------
        levels : number, list or `~astropy.units.Quantity`
            Rising values of the quantity. A level that the image does not cross gets a
            warning, or an error if it crosses none.
        quantity : {"counts", "rate", "surface_brightness"}, optional
            What to trace. ``"counts"`` is the data, whose contours follow the exposure
            too, unless the levels have the unit of one of the other two.

        Returns
        -------
        `regions.Regions`
            Closed polygons, from the lowest level and the largest polygon on. They are
            on the sky if the WCS is fixed on it, and otherwise in pixels. A contour
            closes along masked pixels and the image's edge. Each polygon has its level
            as ``meta["label"]``, and ``"hole"`` in ``meta["tag"]`` if it surrounds a
            dip or masked pixels.

        Examples
        --------
        >>> from asmooth_astro import AdaptiveSmoother
        >>> from asmooth_astro.datasets import simulate
        >>> result = AdaptiveSmoother()(simulate().counts)
        >>> result.contours([0.5, 1]).write("contours.reg")
        """
        return contour_regions(self, levels, quantity)

    def plot(self, **kwargs: Any) -> Any:
        """Draw the image, the scale map and the S/N map.

        Parameters
        ----------
        **kwargs
            Passed to `asmooth_astro.plotting.plot_result`.

        Returns
        -------
        `~numpy.ndarray` of `~matplotlib.axes.Axes`
            The panels.

        Examples
        --------
        >>> from asmooth_astro import AdaptiveSmoother
        >>> from asmooth_astro.datasets import simulate
        >>> result = AdaptiveSmoother()(simulate().counts)
        >>> panels = result.plot(raw=result.raw)
        >>> panels.flat[0].figure.savefig("panels.png")
        """
        from .plotting import plot_result

        return plot_result(self, **kwargs)

    def write(
        self, path: PathLike, overwrite: bool = False, *, format: str = "fits"
    ) -> None:
        """Write a FITS file that holds the whole result.

        Parameters
        ----------
        path : str or path-like
            The file; a name that ends in ``.gz``, ``.bz2`` or ``.xz`` is compressed.
        overwrite : bool, optional
            Whether to replace an existing file.
        format : {"fits"}, optional
            As in astropy's other writers.

        Examples
        --------
        >>> from asmooth_astro import AdaptiveSmoother
        >>> from asmooth_astro.datasets import simulate
        >>> AdaptiveSmoother()(simulate().counts).write("smooth.fits")
        """
        one_of(format, "format", ["fits"])
        overwrite = flag(overwrite, "overwrite")
        if self.data.ndim != 2 or not self.data.size or self._options is None:
            raise InputError(
                "only a 2-D result of smoothing makes a result file; write its data "
                "with astropy.io.fits instead"
            )
        header = self.header.copy()
        self._rate_state.write(header)  # its cards may have been edited
        headers.reconcile(header, self.wcs, self.shape)
        write_hdus(self._hdus(header), self.wcs, path, overwrite)

    @classmethod
    def read(cls, path: PathLike, *, format: str = "fits") -> Self:
        """Return the result in a file that `write` made, in this or an earlier version.

        Parameters
        ----------
        path : str or path-like
            The file.
        format : {"fits"}, optional
            As in astropy's other readers.

        Examples
        --------
        >>> from asmooth_astro import AdaptiveSmoother, SmoothedImage
        >>> from asmooth_astro.datasets import simulate
        >>> AdaptiveSmoother()(simulate().counts).write("smooth.fits")
        >>> SmoothedImage.read("smooth.fits").scale.shape
        (512, 512)
        """
        one_of(format, "format", ["fits"])
        return cls._from_parts(read_result(path))

    # The rest of the package asks for these, and never for the record itself.

    @property
    def _inputs(self) -> Inputs:
        """What was smoothed; `prepare_raw` turns it into the engine's arrays."""
        return self._record.inputs

    @property
    def _origin(self) -> Inputs | None:
        return self._record.origin

    @property
    def _input_unit(self) -> UnitOrNone:
        return self._record.background_unit

    @property
    def _options(self) -> Options | None:
        """The smoother's options; None for a plain operand or a total."""
        return self._record.options

    @property
    def _workers(self) -> int | None:
        return self._record.workers

    @property
    def _rate_state(self) -> RateState:
        return self._record.rate_state

    @property
    def _grid(self) -> InputImage:
        return InputImage(self.data, wcs=self.wcs, header=self.header)

    @classmethod
    def _from_parts(cls, parts: Parts) -> Self:
        pixels, record = parts
        synced = meta_sync.snapshot(pixels.meta)
        return cls(pixels, _record=replace(record, synced=synced))

    def _derived(self, pixels: NDData, **changes: Any) -> Self:
        """Return a result with other pixels, and these ``changes`` to its record."""
        if pixels is not self:
            changes.setdefault("diffuse", None)
        record = replace(self._record, header=self.header.copy(), **changes)
        record.rate_state.write(record.header)
        meta, own = meta_sync.own_entries(self.meta), (pixels.uncertainty, pixels.mask)
        placed = NDData(pixels.data, *own, self.wcs, meta, pixels.unit)
        return self._from_parts((placed, record))

    def _hdus(self, header: fits.Header) -> list[HDU]:
        return result_hdus(self, self._record, header)

    def _apply(self, others: list[Inputs], adjust: Adjust | None = None) -> list[Self]:
        """Do as `apply` for images that have the same usable pixels."""
        if self._options is None:
            raise InputError("this image has no scales; make one with AdaptiveSmoother")
        if TILE in self.header:
            raise InputError(
                "this result was blended from tiles, which its maps cannot repeat; "
                "smooth the part that you need in one piece and apply that, or take "
                "only the scales: smoother.apply(other, result.scale), or FILE[SCALE]"
            )
        depth = Inputs(exposure=self.exposure, weight=self._inputs.weight)
        images = [
            replace(depth, data=parse_data(one.data, like=self._grid), **one.maps)
            for one in others
        ]
        with Pool(self._workers) as pool:
            found = with_scales(
                images,
                self.scale,
                self._options,
                pool,
                left_out=self.mask | (self.scale == 0),
                holes=self.filled & ~self.mask,
                origin=self._origin,
                adjust=adjust,
            )
        return [self._from_parts(parts) for parts in found]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.data, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        if self._options is None:  # a sum, say, which has no maps to tell of
            return super().__repr__()
        name = self.meta.get("OBJECT")
        return f"<SmoothedImage {f'{name!r}, ' if name else ''}{summary(self)}>"

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        from .plotting._notebook import mime_bundle

        return mime_bundle(self)

    def __str__(self) -> str:
        return super().__str__() if self._options is None else repr(self)

    def _slice(self, item: Any) -> dict[str, Any]:
        kwargs = super()._slice(item)
        meta, header = meta_sync.cut(self.meta, self.header, item)
        synced = meta_sync.snapshot(meta)
        record = replace(cut(self._record, item), header=header, synced=synced)
        return kwargs | {"meta": meta, "_record": record}

    def _slice_wcs(self, item: Any) -> WCSLike:
        window = meta_sync.window_of(item, self.shape)
        if window is None or not isinstance(self.wcs, WCS):
            return super()._slice_wcs(window or item)
        wcs = self.wcs.deepcopy()
        wcs.array_shape = self.shape  # astropy clips the window to the shape it knows
        return wcs.slice(window)

    def _arithmetic(
        self, operation: np.ufunc, operand: Any, **options: Any
    ) -> tuple[Any, Any]:
        # Pixels that were left out hold 0, and so does the exposure there.
        with np.errstate(divide="ignore", invalid="ignore"):
            data, kwargs = super()._arithmetic(operation, operand, **options)
        for source in (self, operand):
            is_result = isinstance(source, SmoothedImage) and source._options
            if is_result and source.shape == np.shape(data):
                break
        else:
            return data, kwargs
        # One value that is not finite would spoil every sum over the image.
        bad = ~np.isfinite(data)
        data[bad] = 0
        kwargs["mask"] = bad if kwargs.get("mask") is None else bad | kwargs["mask"]
        maps = {name: source.meta[name].copy() for name in META_MAPS}
        meta = kwargs["meta"] if options.get("handle_meta") else source.meta
        kwargs["meta"] = meta_sync.own_entries(meta or {}) | maps
        if not isinstance(operand, SmoothedImage):
            operand = SmoothedImage(operand.data, mask=operand.mask, unit=operand.unit)
        record, operands = deepcopy(source._record), (operation, self, operand, source)
        inputs = replace(record.inputs, data=None, subtract=subtracted_after(*operands))
        rate = rate_after(*operands)
        record = replace(record, inputs=inputs, rate_state=rate, diffuse=None)
        record.rate_state.write(record.header)
        return data, kwargs | {"_record": record}


register(SmoothedImage)

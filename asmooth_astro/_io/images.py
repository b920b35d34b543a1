"""Reading FITS images and cubes, including those with imperfect headers."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, NDUncertainty

from .._engine.arrays import Window
from .._errors import InputError, warn
from .._limits import check_image_size
from .._types import HDU
from .._units import POWERS, parse_unit
from .._wcs.reading import quiet_astropy, wcs_from_header
from . import keywords
from .cubes import Join, Planes, choose_planes
from .energies import check_band
from .fits_reader import open_fits, select_hdu
from .image_sums import add_images
from .other_hdus import is_placeholder, mention_snapshots
from .paths import HDUKey, PathLike, as_paths, split_path
from .subspace import inline_regions
from .table_wcs import POSITION_NAMES
from .zeros import is_as_stored, restore_zeros

_UNCERTAINTIES = {kind.__name__: kind for kind in POWERS}  # by UTYPE
_BAND_ROWS = 256


def read_image(
    path: PathLike | Sequence[PathLike],
    hdu: HDUKey | None = None,
    energy: u.Quantity | None = None,
) -> CCDData:
    """Read a 2-D image, or one band of a cube, from a FITS file.

    Unlike ``CCDData.read``, this takes any ``BUNIT`` or none, finds the image in a
    compressed or multi-extension file, and drops extra axes of length 1.

    Parameters
    ----------
    path : str, path-like or a list of them
        A local file: plain, tile-compressed, or compressed with gzip, bzip2 or xz.
        The name may end in an HDU: ``file.fits[SCI]``, ``[1]`` or ``[SCI,2]``.
        Several images of counts are added, if their grids are the same or differ by
        a shift of whole pixels. The sum is wide enough to hold them all. A file that
        is named twice counts once.
    hdu : int, str or (str, int), optional
        The HDU's index, name, or name and version. By default, the first image or
        cube, and a warning names any further snapshots or chips in the file.
    energy : `~astropy.units.Quantity`, optional
        The band of a cube, such as ``[10, 100] * u.GeV``. The planes whose middles lie
        in it are summed, or averaged if they are exposures. You get a warning if the
        band's ends are not on the planes' edges.

    Returns
    -------
    `~astropy.nddata.CCDData`
        The image, in memory. ``meta`` is its whole header, with the descriptive
        keywords of the primary header. ``BLANK``, NaN and infinite pixels are masked.
        A saved ``CCDData`` comes with its mask and uncertainty, and a saved result
        with its mask. With no ``BUNIT``, the unit is dimensionless. Zeros that tile
        compression has dithered are restored.

    Raises
    ------
    ValueError
        If the file is not FITS, is damaged or too big, or holds no such image; if it
        is a HEALPix map; if it is a cube and ``energy`` is not given; or if several
        images cannot be added.
    OSError
        If the file is missing or cannot be read.

    See Also
    --------
    read_events : Bin an event list into an image.

    Examples
    --------
    >>> import numpy as np
    >>> from astropy.io import fits
    >>> from asmooth_astro import read_image
    >>> fits.writeto("mos1.fits", np.array([[0, 1], [2, 3]]))
    >>> fits.writeto("mos2.fits", np.array([[1, 1], [0, 4]]))
    >>> read_image("mos1.fits").shape
    (2, 2)
    >>> read_image(["mos1.fits", "mos2.fits"]).data.tolist()
    [[1, 2], [2, 7]]
    """
    band = None if energy is None else check_band(energy)
    paths = as_paths(path, "image")
    images = [read_planes(one, hdu, band) for one in paths]
    return images[0] if len(images) == 1 else add_images([*map(str, paths)], images)


def read_planes(
    path: PathLike,
    hdu: HDUKey | None = None,
    band: u.Quantity | None = None,
    join: Join | None = None,
    window: Window | None = None,
) -> CCDData:
    """Read an image like `read_image`, with a choice of how to join a cube's planes.

    If ``join`` is given, the band applies only to a cube, and a 2-D image is read as it
    is. With a ``window``, only those pixels are read, but the header and the WCS stay
    the whole image's.
    """
    file, in_name = split_path(path)
    if hdu is not None and in_name is not None:
        raise InputError(f"{path} names an HDU and so does hdu={hdu!r}; give only one")
    key = in_name if hdu is None else hdu
    with open_fits(file, in_parts=window is not None) as hdulist:
        first = first_array(hdulist)
        if key is None and first is None:
            raise _no_image(hdulist, file)
        chosen = first if key is None else select_hdu(hdulist, key, file)
        refuse_healpix([chosen], file)
        name = f"HDU {chosen.name if key is None else key!r} of {file}"
        planes = None
        if is_cube(chosen) or (band is not None and join is None and is_image(chosen)):
            planes = choose_planes(chosen, hdulist, band, join, name)
        image = _to_ccddata(chosen, name, hdulist, planes, window)
        if key is None:
            mention_snapshots(chosen, _arrays(hdulist), hdulist, file)
        if first is not None and chosen.name == first.name:
            _restore_companions(image, chosen, hdulist, file, planes, window)
    return image


@contextmanager
def open_image(path: PathLike, in_parts: bool = False) -> Iterator[HDU]:
    """Yield the HDU that a path names, or else the first image or cube, or None."""
    file, key = split_path(path)
    with open_fits(file, in_parts) as hdulist:
        yield first_array(hdulist) if key is None else select_hdu(hdulist, key, file)


def mosaic_shape(path: PathLike) -> tuple[int, int] | None:
    """The shape of an image that is to be read in parts; None if it is not 2-D."""
    with open_image(path, in_parts=True) as hdu:
        return _plane_shape(hdu) if is_image(hdu) else None


def is_cube_file(path: PathLike) -> bool:
    """Whether a path means a cube."""
    with open_image(path) as hdu:
        return is_cube(hdu)


def _arrays(hdulist: fits.HDUList) -> Iterator[HDU]:
    arrays = (hdu for hdu in hdulist if is_image(hdu) or is_cube(hdu))
    return (hdu for hdu in arrays if not is_placeholder(hdu, hdulist))


def first_array(hdulist: fits.HDUList) -> HDU:
    """The HDU of the first image or cube, or None."""
    return next(_arrays(hdulist), None)


def read_grid(path: PathLike) -> CCDData:
    """An image or a cube, of which only the grid matters."""
    return read_planes(path, band=[0, np.inf] * u.keV, join="any")


def from_hdu(hdu: HDU) -> CCDData:
    """The image of an HDU in memory, as `read_image` would give it."""
    with quiet_astropy():
        return _to_ccddata(hdu, "the HDU", None)


def is_image(hdu: HDU) -> bool:
    """Whether an HDU holds a 2-D image, not counting extra axes of length 1."""
    shape = _shape(hdu)
    return len(shape) >= 2 and min(shape) > 0 and sum(n > 1 for n in shape) <= 2


def is_cube(hdu: HDU) -> bool:
    """Whether an HDU holds an array with more than two axes that are longer than 1."""
    shape = _shape(hdu)
    return sum(n > 1 for n in shape) > 2 and min(shape) > 0


def refuse_healpix(hdus: Iterable[HDU], file: Path) -> None:
    """Refuse a table of HEALPix pixels, with an error that says what it is."""
    for hdu in hdus:
        is_named = str(hdu.header.get("PIXTYPE")).strip().upper() == "HEALPIX"
        is_like = "NSIDE" in hdu.header and "ORDERING" in hdu.header
        if (is_named or is_like) and not _shape(hdu):
            raise InputError(
                f"{file} is a HEALPix map, whose pixels are not a grid; make an image "
                'of it first, as the manual shows under "HEALPix maps"'
            )


def _shape(hdu: HDU) -> tuple[int, ...]:
    """The shape of an HDU's image, from its header; empty if it is not one."""
    kinds = fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU
    is_array = isinstance(hdu, kinds) and not isinstance(hdu, fits.GroupsHDU)
    return hdu.shape if is_array else ()


def _no_image(hdulist: fits.HDUList, file: Path) -> InputError:
    refuse_healpix(hdulist, file)
    if "EVENTS" in hdulist:
        remedy = "it is an event list, so bin it with read_events"
    elif any("TFIELDS" in hdu.header for hdu in hdulist):
        remedy = f"give a file that has one, or a table with {POSITION_NAMES}"
    else:
        remedy = "give a file that has one"
    return InputError(f"{file} holds no 2-D image; {remedy}")


def _to_ccddata(
    hdu: HDU,
    name: str,
    hdulist: fits.HDUList | None,
    planes: Planes | None = None,
    window: Window | None = None,
) -> CCDData:
    if planes is None and not is_image(hdu):
        holds = f"has shape {_shape(hdu)}" if _shape(hdu) else "holds no image"
        raise InputError(f"{name} {holds}; choose an HDU with a 2-D image")
    if window is None:
        check_image_size(hdu.shape, name)
    if planes is not None:
        data = planes.joined(_pixels(hdu, index) for index in planes.indices)
    else:
        is_edited = hdulist is None and not is_as_stored(hdu)
        data = _pixels(hdu, 0, window, is_edited)
    header = keywords.readable_copy(hdu.header)
    keywords.remove(header, ("BSCALE", "BZERO", "BLANK"))  # they have been applied
    if hdulist is not None:
        if hdu is not hdulist[0]:
            keywords.inherit(header, hdulist[0].header)
        inline_regions(header, hdulist)
    axes = _image_axes(hdu)
    keywords.doubt_slant(header, axes, name)
    header = keywords.keep_axes(header.cards, axes)
    if planes is not None:
        planes.record(header)
    finite = np.isfinite(data)
    return CCDData(
        data,
        unit=parse_unit(header.get("BUNIT")),
        mask=None if finite.all() else ~finite,
        meta=header,
        wcs=wcs_from_header(header, hdulist),
    )


def _image_axes(hdu: HDU) -> tuple[int, ...]:
    """The two 1-based FITS axes of the image: the long ones, or else the first."""
    lengths = dict(enumerate(hdu.shape[::-1], 1))
    return tuple(sorted(sorted(lengths, key=lambda axis: lengths[axis] == 1)[:2]))


def _plane_shape(hdu: HDU) -> tuple[int, int]:
    x_axis, y_axis = _image_axes(hdu)
    return hdu.shape[-y_axis], hdu.shape[-x_axis]


def _section(hdu: HDU, window: Window) -> np.ndarray:
    """The stored values in a part of an image."""
    rows, columns = window
    if not isinstance(hdu, fits.CompImageHDU):  # its own section is far slower
        dtype = np.dtype(fits.BITPIX2DTYPE[hdu.header["BITPIX"]]).newbyteorder(">")
        place, width = hdu.fileinfo(), _plane_shape(hdu)[1]
        part = np.empty((rows.stop - rows.start, columns.stop - columns.start), dtype)
        for y, row in enumerate(part, rows.start):
            offset = (y * width + columns.start) * dtype.itemsize
            place["file"].seek(place["datLoc"] + offset)
            row[:] = np.frombuffer(place["file"].read(row.nbytes), dtype)
        return part
    # Compressed tiles are often whole rows of the image, so unpack few at a time.
    height, bands = max(int(hdu.tile_shape[-_image_axes(hdu)[1]]), _BAND_ROWS), []
    for top in range(rows.start - rows.start % height, rows.stop, height):
        band = slice(max(top, rows.start), min(top + height, rows.stop))
        bands.append(np.array(hdu.section[_index(hdu, 0, (band, columns))]))
    return np.concatenate(bands)


def _index(hdu: HDU, plane: int, window: Window | None) -> tuple[int | slice, ...]:
    """Where a plane, or a window of it, lies in an HDU's array."""
    x_axis, y_axis = _image_axes(hdu)
    index: list[int | slice] = [plane if side > 1 else 0 for side in hdu.shape]
    index[-y_axis], index[-x_axis] = window or (slice(None), slice(None))
    return tuple(index)


def _pixels(
    hdu: HDU, plane: int = 0, window: Window | None = None, is_edited: bool = False
) -> np.ndarray:
    """A native 2-D copy of an image's values: scaled, and NaN where ``BLANK``.

    Zeros that compression has dithered are restored, unless the image ``is_edited``.
    """
    if window is None:  # first, as astropy removes the keywords that it applies
        stored = hdu.data.reshape(-1, *_plane_shape(hdu))[plane]
    else:
        stored = _section(hdu, window)
    data = np.array(stored, dtype=stored.dtype.newbyteorder("="), order="C")
    if not is_edited:
        restore_zeros(data, hdu, _index(hdu, plane, window))
    scale, zero = hdu.header.get("BSCALE", 1), hdu.header.get("BZERO", 0)
    blank = hdu.header.get("BLANK") if data.dtype.kind in "iu" else None
    if data.dtype.kind == ("i" if data.itemsize == 1 else "u"):
        # FITS has no such type, so astropy has added BZERO already.
        blank = blank + int(zero) if isinstance(blank, int) else None
    elif data.dtype.kind == "i" and (scale, zero) == (1, 2 ** (8 * data.itemsize - 1)):
        data = data.view(f"u{data.itemsize}") ^ int(zero)
    elif (scale, zero) != (1, 0):
        data = data * np.float64(scale) + zero
    if isinstance(blank, int) and (missing := stored == blank).any():
        data = np.where(missing, np.nan, data)
    return data


def _restore_companions(
    image: CCDData,
    hdu: HDU,
    hdulist: fits.HDUList,
    file: Path,
    planes: Planes | None,
    window: Window | None,
) -> None:
    """Add the MASK and UNCERT extensions that astropy saves after an image."""
    following = hdulist[hdulist.index(hdu) + 1 :]
    for other in takewhile(lambda other: other.name != hdu.name, following):
        if other.name not in ("MASK", "UNCERT"):
            continue
        if is_image(other) and not (is_cube(hdu) and other.name == "UNCERT"):
            if (shape := _plane_shape(other)) != (wanted := _plane_shape(hdu)):
                raise InputError(
                    f"{other.name} in {file} has shape {shape} but the image has "
                    f"{wanted}; remove that extension or write the file again"
                )
            values = _pixels(other, 0, window)
        elif planes is None or _shape(other) != hdu.shape:
            continue
        else:
            layers = (_pixels(other, index) for index in planes.indices)
            if other.name == "MASK":
                values = reduce(np.maximum, layers)
            else:
                power = POWERS[_kind_of(other.header, file)]
                values = planes.joined_noise(layers, power)
        if other.name == "UNCERT":
            image.uncertainty = _uncertainty(values, other.header, image, file)
        elif values.dtype == np.uint8 or np.isin(values, (0, 1)).all():
            bad = values != 0
            image.mask = bad if image.mask is None else bad | image.mask
        else:
            warn(
                f"MASK in {file} holds flags, not just 0 and 1, and is not applied; "
                "pass the flags that mean a bad pixel as the mask"
            )


def _kind_of(header: fits.Header, file: Path) -> Any:
    kind = header.get("UTYPE", "StdDevUncertainty")
    if kind not in _UNCERTAINTIES:
        raise InputError(
            f"UNCERT in {file} has the unknown UTYPE {kind!r}; "
            f"set it to one of {', '.join(_UNCERTAINTIES)}"
        )
    return _UNCERTAINTIES[kind]


def _uncertainty(
    values: np.ndarray, header: fits.Header, image: CCDData, file: Path
) -> NDUncertainty:
    cls = _kind_of(header, file)
    unit = parse_unit(header["BUNIT"]) if header.get("BUNIT") else None
    if unit is not None and not unit.is_equivalent(image.unit ** POWERS[cls]):
        raise InputError(
            f"UNCERT in {file} is a {cls.__name__} in {unit}, which does not suit an "
            f"image in '{image.unit}'; mend its UTYPE or BUNIT"
        )
    return cls(values, unit=unit, copy=False)

"""An image from its files: added up or binned, with its masks and its noise."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from astropy import nddata
from astropy import units as u

from .._errors import InputError, warn
from .._events.binning import bin_events
from .._events.table import is_event_file
from .._io.fits_reader import is_result_file
from .._io.images import is_cube_file, read_image
from .._io.paths import split_path
from .._io.progress_bar import progress_bar
from .._types import ImageLike
from .._units import POWERS
from .._wcs.frames import map_pixels
from .._wcs.geometry import pixel_size, recentred
from .bands import on_one_grid, summed
from .field import cuts_out_sources
from .image import InputImage, as_companion, as_image, has_unit
from .losses import warn_of_losses
from .map_files import InputFiles, doubt_copy, grid_of_maps, on_grid, read_map, spelling
from .not_sky import find_fill_values
from .rebin import bin_image, block_size, weighted_for_bins

UNCERTAINTIES = {
    "stddev": nddata.StdDevUncertainty,
    "variance": nddata.VarianceUncertainty,
    "inverse_variance": nddata.InverseVariance,
}


def read_data(files: InputFiles, grid: ImageLike = None) -> nddata.CCDData:
    """Read and add images or cubes, or bin event lists; add their masks and noise.

    Unless ``files`` says otherwise, events go on ``grid``, or else on that of a map.
    """
    images = [file for file in files.images if not is_event_file(file)]
    if 0 < len(images) < len(files.images):
        raise InputError(
            f"{images[0]} is not an event list, and cannot be joined to one; give only "
            "images of counts, or only event lists"
        )
    image = _read_images(files) if images else _bin_events(files, grid)
    _add_masks(image, files)
    _add_uncertainty(image, files)
    if files.bin_size is None:
        return image
    unbinned = replace(files, bin_size=None, auto_fov=False)
    # Counts may lie on pixels that an exposure map leaves out.
    has_noise = files.measures_sky or image.uncertainty is not None
    may_hide = files.files("exposure") and not has_noise
    if images:
        if (side := block_size(files.bin_size, image, images[0])) == 1:
            return image
        usable = ~as_image(image).bad
        if (fill := find_fill_values(image.data, usable)) is not None:  # bins hide it
            warn_of_losses(Counter(fill=int(fill.sum())))
            image.mask = fill | ~usable
        if (weight := read_map(unbinned, "weight", image)) is not None:
            image = weighted_for_bins(image, weight, side)
        fine, image = image, bin_image(image, side)
        if may_hide:
            _mask_unexposed(image, fine, unbinned, side)
    elif may_hide and _is_finer(like := grid_of_maps(files), image):
        with warnings.catch_warnings(action="ignore"):  # they have all been given
            fine = bin_events(files.images, like=like, **files.selection())
        _mask_unexposed(image, fine, unbinned, None)
    return image


def read_raw(files: InputFiles, grid: ImageLike = None) -> nddata.CCDData:
    """Read an image whose noise is to be measured, as `read_data` does."""
    image = read_data(files, grid)
    if "ASMVERS" in image.header:
        warn(
            f"{files.images[0]} is smoothed already and has no noise; give the raw one"
        )
    return image


def read_bands(bands: list[InputFiles]) -> list[nddata.CCDData]:
    """Read bands onto one grid."""
    images: list[nddata.CCDData] = []
    for files in bands:
        grid, first = None, files.images[0]
        # Another event list, or another band's maps, would give another grid.
        differs = first != bands[0].images[0] or {"exposure", "subtract"} & {*files.own}
        if images and differs and is_event_file(first):
            files, grid = replace(files, bin_size=None), images[0]
        images.append(read_raw(files, grid))
        as_companion(images[-1], first, as_image(images[0]))  # to name it in an error
    return images


def read_band_maps(bands: list[InputFiles], images: list[nddata.CCDData]) -> dict:
    """Return the maps that `smooth_bands` takes: one for the sum, or one a band."""
    # The detector's outline is found from the photons of all the bands.
    total, first = summed(on_one_grid(images, "bands")), bands[0]
    has_cube = any(map(is_cube_file, first.files("exposure")))
    own = [*first.own, "exposure"] if has_cube else first.own
    energies = [files.energy for files in bands if files.energy is not None]
    whole = replace(first, energy=energies or None)
    maps = {}
    for name in whole.separate:
        grids = images if name == "subtract" else [total] * len(bands)
        maps[name] = (
            [read_map(one, name, grid) for one, grid in zip(bands, grids, strict=True)]
            if name in own
            else read_map(first if name == "exposure" else whole, name, total)
        )
    return maps


def read_scales(file: str) -> nddata.CCDData:
    """Read a map of scales; that of a result file is not its first image."""
    if is_result(file):
        scale = read_image(file, "SCALE")
        scale.header["ASMKERN"] = read_image(file).header["ASMKERN"]
        return scale
    scale = read_image(file)
    if "ASMVERS" in scale.header and not scale.unit.is_equivalent((u.pix, u.deg)):
        warn(
            f"{file} seems to be a smoothed image or its S/N, and not its scale map, "
            "whose BUNIT is pix; check the name"
        )
    return scale


def is_result(file: str) -> bool:
    """Say whether a name means a whole result file, and not one of its HDUs."""
    path, hdu = split_path(file)
    return hdu is None and is_result_file(path)


def _read_images(files: InputFiles) -> nddata.CCDData:
    file = files.images[0]
    subtracts_events = any(map(is_event_file, files.files("subtract")))
    if files.like is not None:
        raise InputError(
            f"--like is for event lists, but {file} is read as an image, whose counts "
            "are never resampled; leave it out, or name the table: file.fits[EVENTS]"
        )
    if files.where is not None and not subtracts_events:
        raise InputError(
            f"--where is for event lists, but {file} is read as an image; leave it "
            "out, or give the events"
        )
    is_for_maps = files.energy is not None and (
        subtracts_events or any(map(is_cube_file, files.files(*files.maps)))
    )
    is_whole = is_for_maps and not is_cube_file(file)
    return read_image(files.images, energy=None if is_whole else files.energy)


def _bin_events(files: InputFiles, grid: ImageLike) -> nddata.CCDData:
    if "weight" in files.maps:
        raise InputError(
            f"--weight is for a mosaic that is not counts, but {files.images[0]} is an "
            "event list; give its map as --exposure"
        )
    like = files.like or (grid_of_maps(files) if grid is None else grid)
    with progress_bar(not files.quiet) as report:
        return bin_events(
            files.images, files.bin_size, like=like, **files.selection(), report=report
        )


def _is_finer(one: ImageLike, other: ImageLike) -> bool:
    first, second = (pixel_size(i.wcs, i.data.shape) for i in (one, other))
    return bool(first and second and first[0] < 0.99 * second[0])


def _add_masks(image: nddata.CCDData, files: InputFiles) -> None:
    for name in files.kinds("mask"):
        for file in files.files(name):
            mask, own = on_grid(files, name, file, image), as_image(image)
            bad, holds_data = mask.values != 0, ~own.bad & (own.values != 0)
            share = bad[holds_data].mean() if holds_data.any() else 0
            if name == "mask" and share > 0.5:  # in an X-ray mask, 1 is good
                warn(
                    f"--mask {file} leaves out {share:.0%} of the pixels that hold "
                    "data; if 1 means good in it, give it as --good-mask"
                )
            image.mask = own.bad | mask.bad | bad


def _add_uncertainty(image: nddata.CCDData, files: InputFiles) -> None:
    if files.measures_sky:
        image.uncertainty = None
    for name in files.kinds("noise"):
        (source,) = files.maps[name]
        noise = on_grid(files, name, source, image)
        is_counts = name == "variance" and image.data.dtype.kind != "f"
        if isinstance(source, str) and not is_counts:  # counts are their own variance
            doubt_copy(noise.values, f"{spelling(name)} {source}", image)
        image.uncertainty = as_uncertainty(noise, name, str(source), image)


def as_uncertainty(
    noise: InputImage, name: str, file: str, image: nddata.CCDData
) -> nddata.NDUncertainty:
    """Return the map of one of the `UNCERTAINTIES` as the image's uncertainty."""
    kind = UNCERTAINTIES[name]
    power = POWERS[kind]
    values = np.where(noise.bad, np.nan, noise.values)
    unit = noise.unit or u.one
    # A map often has the image's own header, and so its unit, not that squared.
    if has_unit(unit) and has_unit(image.unit) and unit != image.unit:
        if unit.is_equivalent(image.unit**power):
            values = values * unit.to(image.unit**power)
        else:
            warn(
                f"{file} is labelled {unit} but is taken to be in "
                f"{image.unit**power}; check that {spelling(name)} is meant"
            )
    return kind(values, copy=False)


def _mask_unexposed(
    image: nddata.CCDData, fine: nddata.CCDData, files: InputFiles, side: int | None
) -> None:
    """Mask the bins that took in counts from finer pixels with no exposure.

    A map from which sources were cut would leave them as bright rims. The bins are
    blocks of ``side`` pixels, or else are found on the sky.
    """
    counts = as_image(fine)
    try:
        exposure = read_map(files, "exposure", fine)
    except InputError:  # it has no WCS and is binned already, or is refused later
        return
    unexposed = (exposure.bad | (exposure.values == 0)) & ~counts.bad
    y, x = np.nonzero(unexposed & (counts.values > 0))
    if not x.size:
        return
    lost = counts.values[y, x].sum(dtype=float)
    if side is None:
        source, target = (recentred(one.wcs, one.shape) for one in (fine, image))
        x, y = np.round(map_pixels(source, target, x, y))
    else:
        x, y = x // side, y // side
    inside = (x >= 0) & (x < image.shape[1]) & (y >= 0) & (y < image.shape[0])
    bad = as_image(image).bad
    bad[y[inside].astype(int), x[inside].astype(int)] = True
    image.mask = bad
    if not cuts_out_sources(counts.values, unexposed, ~(unexposed | counts.bad)):
        warn(
            f"{lost:,.0f} counts lie on pixels of zero exposure, so the bins that hold "
            "them are left out; check that the exposure belongs to this image"
        )

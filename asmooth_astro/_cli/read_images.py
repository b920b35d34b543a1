"""From the files that the flags name to the smoother's arguments."""

import warnings
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.nddata import (
    CCDData,
    InverseVariance,
    NDData,
    StdDevUncertainty,
    VarianceUncertainty,
)

from .._background import AnnulusBackground
from .._errors import InputError, warn
from .._events.binning import bin_events
from .._events.table import is_event_file
from .._inputs.box_background import BoxBackground
from .._inputs.field import field_of_view
from .._inputs.image import InputImage, as_companion, as_image, has_unit
from .._inputs.rebin import bin_image, block_size, weighted_for_bins
from .._io.fits_reader import is_result_file
from .._io.images import is_cube_file, read_image
from .._io.progress_bar import progress_bar
from .._types import ImageLike
from .._units import POWERS
from .._wcs import pixel_size
from .argtypes import SKY, InputFile, is_sky, listed
from .input_flags import NO_FLAGS, InputFlags
from .options import chosen_events, given, spelling
from .read_maps import (
    doubt_copy,
    flag_map,
    grid_of_maps,
    has_cube,
    has_events,
    mask_unexposed,
    on_grid,
)

UNCERTAINTIES = {
    "stddev": StdDevUncertainty,
    "variance": VarianceUncertainty,
    "inverse_variance": InverseVariance,
}


def read_data(
    source: Any, flags: InputFlags = NO_FLAGS, grid: ImageLike = None
) -> CCDData:
    """Read and add images or cubes, or bin event lists; add the flags' masks and noise.

    ``source`` is a file or a list of them. Unless a flag says otherwise, events go on
    ``grid``, or else on that of a map.
    """
    files = listed(source)
    images = [file for file in files if not is_event_file(file)]
    if 0 < len(images) < len(files):
        raise InputError(
            f"{images[0]} is not an event list, and cannot be joined to one; give only "
            "images of counts, or only event lists"
        )
    if flags.weight is not None and not images:
        raise InputError(
            f"--weight is for a mosaic that is not counts, but {files[0]} is an event "
            "list; give its map as --exposure"
        )
    image = _read_images(files, flags) if images else _bin_events(files, flags, grid)
    _add_masks(image, flags)
    _add_uncertainty(image, flags)
    if flags.bin_size is None:
        return image
    if images:
        if (side := block_size(flags.bin_size, image, files[0])) == 1:
            return image
        if flags.weight is not None:
            weight = flag_map(replace(flags, bin_size=None), "weight", image)
            image = weighted_for_bins(image, as_image(weight), side)
        fine, image = image, bin_image(image, side)
        if _may_hide_counts(flags, fine):
            mask_unexposed(image, fine, flags, side)
    elif _may_hide_counts(flags, image) and _is_finer(grid_of_maps(flags), image):
        with warnings.catch_warnings(action="ignore"):  # they have all been given
            fine = bin_events(files, like=grid_of_maps(flags), **chosen_events(flags))
        mask_unexposed(image, fine, flags, None)
    return image


def _may_hide_counts(flags: InputFlags, image: CCDData) -> bool:
    """Say whether there are counts, and an exposure map that may be 0 under some."""
    has_map = any(isinstance(one, InputFile) for one in listed(flags.exposure))
    return has_map and image.uncertainty is None and flags.stddev is None


def _is_finer(one: ImageLike, other: ImageLike) -> bool:
    first, second = (pixel_size(i.wcs, i.data.shape) for i in (one, other))
    return bool(first and second and first[0] < 0.99 * second[0])


def _read_images(files: list[InputFile], flags: InputFlags) -> CCDData:
    file, lists_are_subtracted = files[0], has_events(flags)
    if flags.like is not None:
        raise InputError(
            f"--like is for event lists, but {file} is read as an image, whose counts "
            "are never resampled; leave it out, or name the table, as in "
            "file.fits[EVENTS]"
        )
    if flags.where is not None and not lists_are_subtracted:
        raise InputError(
            f"--where is for event lists, but {file} is read as an image; leave it "
            "out, or give the events"
        )
    is_for_maps = flags.energy is not None and (lists_are_subtracted or has_cube(flags))
    if is_for_maps and not is_cube_file(file):
        return read_image(files)  # the band is for the maps
    return read_image(files, **given(flags, "energy"))


def _bin_events(files: list[InputFile], flags: InputFlags, grid: ImageLike) -> CCDData:
    binning = chosen_events(flags) | given(flags, "bin_size", "like")
    if flags.like is None:
        binning["like"] = grid_of_maps(flags) if grid is None else grid
    with progress_bar(not flags.quiet) as report:
        return bin_events(files, **binning, report=report)


def read_raw(
    source: Any, flags: InputFlags = NO_FLAGS, grid: ImageLike = None
) -> CCDData:
    """Read an image whose noise is to be measured, as `read_data` does."""
    image = read_data(source, flags, grid)
    if _is_ours(image):
        warn(
            f"{listed(source)[0]} is smoothed already, so its noise is gone; give the "
            "raw image"
        )
    return image


def read_scales(file: InputFile) -> CCDData:
    """Read a map of scales; that of a result file is not its first image."""
    if is_result(file):
        scale = read_image(file.path, "SCALE")
        scale.header["ASMKERN"] = read_image(file).header["ASMKERN"]
        return scale
    scale = read_image(file)
    if _is_ours(scale) and not scale.unit.is_equivalent((u.pix, u.deg)):
        warn(
            f"{file} seems to be a smoothed image or its S/N, and not its scale map, "
            "whose BUNIT is pix; check the name"
        )
    return scale


def is_result(file: InputFile) -> bool:
    """Say whether a name means a whole result file."""
    return not file.names_hdu and is_result_file(file.path)


def _is_ours(image: CCDData) -> bool:
    return "ASMVERS" in image.header


def _add_masks(image: CCDData, flags: InputFlags) -> None:
    for name, files in given(flags, "mask", "good_mask").items():
        for file in files:
            mask = on_grid(file, name, flags, image)
            bad = mask.values != 0
            if name == "mask":
                _doubt_sense(file, bad, as_image(image))
            image.mask = as_image(image).bad | mask.bad | bad


def _doubt_sense(file: InputFile, bad: np.ndarray, image: InputImage) -> None:
    """Warn of a ``--mask`` that looks like an X-ray mask, where 1 is good."""
    holds_data = ~image.bad & (image.values != 0)
    if holds_data.any() and (share := bad[holds_data].mean()) > 0.5:
        warn(
            f"--mask {file} leaves out {share:.0%} of the pixels that hold data; if 1 "
            "means good in it, give it as --good-mask"
        )


def _add_uncertainty(image: CCDData, flags: InputFlags) -> None:
    for name, source in given(flags, *UNCERTAINTIES).items():
        if is_sky(source):  # the smoother measures it, on the pixels that it uses
            image.uncertainty = None
            continue
        noise = on_grid(source, name, flags, image)
        if name != "variance" or image.data.dtype.kind == "f":  # counts are their own
            doubt_copy(noise.values, name, source, image)
        image.uncertainty = as_uncertainty(noise, name, source, image)


def as_uncertainty(noise: InputImage, name: str, source: Any, image: CCDData) -> Any:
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
                f"{source} is labelled {unit} but is taken to be in "
                f"{image.unit**power}; check that {spelling(name)} is meant"
            )
    return kind(values, copy=False)


def read_exposure(flags: InputFlags, image: ImageLike) -> Any:
    """Return the exposure that the flags give, or None."""
    exposure = flag_map(flags, "exposure", image)
    if not flags.auto_fov:
        return exposure
    if exposure is None:
        return field_of_view(image)
    counts = as_image(image)
    own = as_companion(exposure, "exposure", counts)
    # Chip gaps are no evidence of where the field ends.
    unseen = counts.bad | own.bad | (own.values <= 0)
    field = field_of_view(NDData(counts.values, mask=unseen, wcs=counts.wcs))
    return NDData(own.values * field, mask=own.mask, unit=own.unit)


def call_arguments(args: Namespace, image: ImageLike, **maps: Any) -> dict[str, Any]:
    """Return what the smoother takes beside the image.

    ``maps`` holds the exposure and what is subtracted, if those are read already.
    """
    flags = InputFlags.of(args)
    maps = maps or {
        "exposure": read_exposure(flags, image),
        "subtract": flag_map(flags, "subtract", image),
    }
    maps["weight"] = flag_map(flags, "weight", image)
    if args.background_box is not None:
        maps["background"] = BoxBackground(args.background_box)
    elif args.background is not None:
        for name in "background", "background_error":
            maps[name] = flag_map(flags, name, image)
    else:
        maps["background"] = AnnulusBackground(args.annulus_inner, args.annulus_outer)
    maps["uncertainty"] = SKY if any(map(is_sky, listed(args.stddev))) else None
    return maps | given(args, "include", "exclude", "fill")

"""The result file. ``docs/format.rst`` defines it, and every version stays readable."""

from typing import Any, TypedDict

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable

from .._engine.frame import Options
from .._engine.sky import Step
from .._errors import InputError, warn
from .._types import MapLike, Result, UnitOrNone
from .._units import POWERS, parse_unit
from .._wcs import wcs_from_header
from . import headers
from .fits_reader import open_fits
from .fits_writer import extension_hdu, image_hdu, write_hdus
from .paths import PathLike
from .runcards import SIGMA, Correction, read_options, without_run

FORMAT = 3
#: A result in two parts: the arguments of an ``NDData``, and the fields of its record.
Parts = tuple[dict[str, Any], dict[str, Any]]

_SIGNIFICANT, _FILLED = 1, 2
# For each map of an `Origin`: the keyword that names its HDU, the HDU to name if the
# result has the same map, and the HDU to write it to otherwise.
_ORIGIN_HDUS = {
    "sigma": ("SIGMAEXT", "RAWSIGMA", "ORIGSIG"),
    "subtracted": ("SUBEXT", "SUBTRACT", "ORIGSUB"),
    "exposure": ("EXPEXT", "EXPOSURE", "ORIGEXP"),
    "weight": ("WHTEXT", "WEIGHT", "ORIGWHT"),
}


class Origin(TypedDict):
    """The input from which a polish takes its weights. Nothing writes to its maps."""

    counts: np.ndarray
    #: A number or a map; None for Poisson noise.
    sigma: MapLike
    subtracted: np.ndarray | None
    exposure: MapLike
    weight: np.ndarray | None


def write_result(
    result: Result, record: Any, header: fits.Header, path: PathLike, overwrite: bool
) -> None:
    """Write a ``SmoothedImage`` and its record."""
    write_hdus(result_hdus(result, record, header), result.wcs, path, overwrite)


def steps_hdu(steps: QTable) -> fits.BinTableHDU:
    """Return the HDU of the steps."""
    return fits.BinTableHDU(steps.as_array(), name="STEPS")


def result_hdus(result: Result, record: Any, header: fits.Header) -> list[Any]:
    """Return the HDUs of a result file, but for the WCS's distortion tables."""
    primary = image_hdu(np.asarray(result.data, float), header, result.unit)
    primary.header["ASMFMT"] = FORMAT, "format of this asmooth_astro result file"
    coordinates = headers.coordinate_cards(primary.header)
    flags = result.significant * np.uint8(_SIGNIFICANT)
    flags |= result.filled * np.uint8(_FILLED)
    hdus = [primary]

    def add(name: str, image: Any, unit: UnitOrNone = None) -> None:
        if image is not None:
            unit = getattr(image, "unit", unit)
            hdus.append(extension_hdu(name, np.asarray(image), coordinates, unit))

    add("SCALE", result.scale, u.pix)
    add("SNR", result.snr)
    add("BACKGROUND", result.background, record.background_unit)
    add("MASK", result.mask.astype(np.uint8))
    add("FLAGS", flags)
    add("EXPOSURE", result.exposure)
    hdus.append(steps_hdu(result.steps))
    add("FILLEXP", record.fill_exposure)
    add("RATE", record.rate)
    add("WEIGHT", record.weight)
    add("SUBTRACT", record.subtracted, record.background_unit)
    add("RAWSIGMA", record.sigma, record.background_unit)
    if kind := _storable_kind(result.uncertainty, result.shape):
        values: Any = np.ma.asarray(result.uncertainty.array, float).filled(np.nan)
        add("UNCERT", np.broadcast_to(values, result.shape), result.uncertainty.unit)
        hdus[-1].header["UTYPE"] = kind, "kind of uncertainty"
    if record.origin is not None:
        name = "RAW" if record.has_raw else "ORIGIN"
        unit = record.background_unit if record.has_raw else None
        add(name, compact(record.origin["counts"]), unit)
        cards = hdus[-1].header
        for key, (keyword, own, other) in _ORIGIN_HDUS.items():
            values = record.origin[key]
            if isinstance(values, float):
                cards[SIGMA] = values, "standard deviation of these pixels"
            elif values is not None:
                values = np.asarray(values)
                is_own = any(
                    hdu.name == own and np.array_equal(hdu.data, values, equal_nan=True)
                    for hdu in hdus
                )
                cards[keyword] = own if is_own else other, f"the HDU of its {key}"
                add(other, None if is_own else values)
    return hdus


def compact(values: np.ndarray) -> np.ndarray:
    """Return an image in single precision, if that loses nothing."""
    single = values.astype(np.float32)
    return single if np.array_equal(single, values) else values


def _storable_kind(uncertainty: Any, shape: tuple[int, ...]) -> str | None:
    """Return the name under which astropy, too, would store an uncertainty."""
    if uncertainty is None or getattr(uncertainty, "array", True) is None:
        return None
    kind = next((k for k in POWERS if isinstance(uncertainty, k)), None)
    if kind is None:
        warn(
            f"the uncertainty is a {type(uncertainty).__name__}, which could mean "
            "anything, so the file will not have it; wrap it in StdDevUncertainty, "
            "VarianceUncertainty or InverseVariance to keep it"
        )
        return None
    if np.shape(uncertainty.array) not in ((), shape):
        raise InputError(
            f"uncertainty has shape {np.shape(uncertainty.array)} but data has "
            f"{shape}; make them match"
        )
    return kind.__name__


def is_result_file(path: PathLike) -> bool:
    """Say whether the file claims to be a result file."""
    with open_fits(path) as hdus:
        return "ASMFMT" in hdus[0].header and "SCALE" in hdus


def read_result(path: PathLike) -> Parts:
    """Return the file's contents."""
    with open_fits(path) as hdus:
        header = headers.clean(hdus[0].header)
        version = header.pop("ASMFMT", None)
        _check_format(version, path)
        shape = hdus[0].shape

        def image(name: str, dtype: Any = None) -> np.ndarray:
            if name not in hdus or getattr(hdus[name], "shape", None) != shape:
                raise _damaged(path, f"it has no {name} image of shape {shape}")
            data = hdus[name].data
            return data.astype(dtype or data.dtype.newbyteorder("="))

        def optional(name: str) -> Any:
            if name not in hdus:
                return None
            unit = _unit(hdus[name].header)
            return image(name) if unit is None else image(name) << unit

        def added(name: str) -> Any:
            # In format 1, an extension of that name is the user's own.
            return image(name, float) if version > 1 and name in hdus else None

        if len(shape) != 2:
            raise _damaged(path, "its primary HDU is not a 2-D image")
        flags = image("FLAGS", np.uint8)
        meta = without_run(headers.entries(header))
        meta |= {"scale": image("SCALE", np.float32), "snr": image("SNR", np.float32)}
        nddata = {
            "data": hdus[0].data.astype(float),
            "mask": image("MASK", bool),
            "wcs": wcs_from_header(hdus[0].header, hdus),
            "unit": _unit(header),
            "meta": meta,
        }
        if (values := added("UNCERT")) is not None:
            nddata["uncertainty"] = _uncertainty(
                values, hdus["UNCERT"].header, nddata["unit"], path
            )
        record: dict[str, Any] = {
            "header": header,
            "background": image("BACKGROUND", np.float32),
            "background_unit": _unit(hdus["BACKGROUND"].header),
            "significant": flags & _SIGNIFICANT > 0,
            "filled": flags & _FILLED > 0,
            "exposure": optional("EXPOSURE"),
            "fill_exposure": optional("FILLEXP"),
            "rate": optional("RATE") if version > 2 else None,
            "weight": image("WEIGHT") if version > 2 and "WEIGHT" in hdus else None,
            "subtracted": added("SUBTRACT"),
            "sigma": added("RAWSIGMA"),
            "steps": _read_steps(hdus, path),
            "options": _read_options(header, path),
        }
        if record["options"].assembly == "polished":
            name = "ORIGIN" if "ORIGIN" in hdus and "RAW" not in hdus else "RAW"
            origin: dict[str, Any] = {"counts": image(name, float)}
            cards = hdus[name].header
            for key, (keyword, own, _) in _ORIGIN_HDUS.items():
                if keyword not in cards:
                    origin[key] = cards.get(SIGMA) if key == "sigma" else None
                elif cards[keyword] == own and own in hdus:
                    origin[key] = record[key]
                else:
                    origin[key] = image(str(cards[keyword]))
            record |= {"origin": origin, "has_raw": name == "RAW"}
        return nddata, record


def _uncertainty(
    values: Any, header: fits.Header, unit: UnitOrNone, path: PathLike
) -> Any:
    for kind, power in POWERS.items():
        if kind.__name__ == header.get("UTYPE"):
            own = _unit(header)
            if own is not None and not own.is_equivalent((unit or u.one) ** power):
                if unit is not None:
                    raise _damaged(
                        path, f"its UNCERT is in {own}, and its image in {unit}"
                    )
                own = None
            return kind(values, unit=own, copy=False)
    raise _damaged(path, "the UTYPE keyword of its UNCERT is missing or unknown")


def _unit(header: fits.Header) -> u.UnitBase | None:
    return parse_unit(header["BUNIT"]) if "BUNIT" in header else None


def _damaged(path: PathLike, cause: str) -> InputError:
    return InputError(f"{path} is not a whole result file: {cause}; smooth it again")


def _check_format(version: object, path: PathLike) -> None:
    if type(version) is not int or version < 1:
        raise InputError(
            f"{path} is not an asmooth_astro result file (it has no ASMFMT number); "
            "open other images with read_image"
        )
    if version > FORMAT:
        raise InputError(
            f"{path} has format ASMFMT = {version}, but this version reads up to "
            f"{FORMAT}; upgrade asmooth_astro"
        )


def _read_steps(hdus: fits.HDUList, path: PathLike) -> QTable:
    if "STEPS" not in hdus or not isinstance(hdus["STEPS"], fits.BinTableHDU):
        raise _damaged(path, "it has no STEPS table")
    rows = np.asarray(hdus["STEPS"].data)
    names = hdus["STEPS"].data.names
    if missing := [name for name in Step._fields if name not in names]:
        raise _damaged(path, f"its STEPS table has no column {missing[0]}")
    return QTable(rows.astype(rows.dtype.newbyteorder("=")))


def _read_options(header: fits.Header, path: PathLike) -> Options:
    try:
        Correction.of(header)
    except (TypeError, ValueError):
        raise _damaged(path, "its ASMEXPOW, ASMLEVEL or ASMFLAT is no number") from None
    try:
        return read_options(header)
    except KeyError as error:
        cause = f"its {error.args[0]} keyword is missing or unknown"
        raise _damaged(path, cause) from None

"""The result file. ``docs/format.rst`` defines it, and every version stays readable."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import QTable

from .._engine.frame import ASSEMBLIES
from .._engine.sky import Step
from .._errors import InputError, warn
from .._inputs.maps import KEPT, MAPS, Inputs
from .._io import headers
from .._io.fits_reader import open_fits
from .._io.fits_writer import extension_hdu, image_hdu
from .._io.paths import PathLike
from .._io.runcards import SIGMA, read_options, without_run
from .._types import HDU, Result, UnitOrNone
from .._units import POWERS, parse_unit
from .._wcs.reading import wcs_from_header
from .record import Parts, RateState, Record

FORMAT = 4
_SIGNIFICANT, _FILLED = 1, 2
# How the comment of a keyword calls a map, if not by its name.
_LABELS = {"uncertainty": "sigma", "subtract": "subtracted"}


def steps_hdu(steps: QTable) -> fits.BinTableHDU:
    """Return the HDU of the steps."""
    return fits.BinTableHDU(steps.as_array(), name="STEPS")


def result_hdus(result: Result, record: Record, header: fits.Header) -> list[HDU]:
    """Return the HDUs of a result file, but for the WCS's distortion tables."""
    primary = image_hdu(np.asarray(result.data, float), header, result.unit)
    primary.header["ASMFMT"] = FORMAT, "format of this asmooth_astro result file"
    coordinates = headers.coordinate_cards(primary.header)
    flags = result.significant * np.uint8(_SIGNIFICANT)
    flags |= result.filled * np.uint8(_FILLED)
    hdus = [primary]

    def add(name: str, image: Any, unit: UnitOrNone = None) -> None:
        if np.ndim(image):  # one number is in the header
            unit = getattr(image, "unit", unit)
            hdus.append(extension_hdu(name, np.asarray(image), coordinates, unit))

    def add_input(name: str) -> None:
        unit = record.background_unit if MAPS[name].unit == "data" else None
        add(KEPT[name].hdu, getattr(record.inputs, name), unit)

    add("SCALE", result.scale, u.pix)
    add("SNR", result.snr)
    add("BACKGROUND", record.background, record.background_unit)
    add("MASK", result.mask.astype(np.uint8))
    add("FLAGS", flags)
    first, *others = KEPT
    add_input(first)
    hdus.append(steps_hdu(result.steps))
    add("FILLEXP", record.rate_state.filled_exposure)
    add("RATE", record.rate_state.mixed)
    for name in others:
        add_input(name)
    if kind := _storable_kind(result.uncertainty, result.shape):
        values: Any = np.ma.asarray(result.uncertainty.array, float).filled(np.nan)
        add("UNCERT", np.broadcast_to(values, result.shape), result.uncertainty.unit)
        hdus[-1].header["UTYPE"] = kind, "kind of uncertainty"
    if record.origin is not None:
        raw = compact(record.origin.data)
        if record.inputs.data is None:
            add("ORIGIN", raw)
        else:
            add("RAW", raw, record.background_unit)
        cards = hdus[-1].header
        for name, values in reversed(record.origin.maps.items()):
            if isinstance(values, float):
                cards[SIGMA] = values, "standard deviation of these pixels"
                continue
            _, own, keyword, other = KEPT[name]
            values = np.asarray(values)
            stored = (hdu.data for hdu in hdus if hdu.name == own)
            is_own = any(np.array_equal(x, values, equal_nan=True) for x in stored)
            comment = f"the HDU of its {_LABELS.get(name, name)}"
            cards[keyword] = own if is_own else other, comment
            add(other, None if is_own else values)
    add("DIFFUSE", record.diffuse, result.unit)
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

        def optional(name: str, since: int, unit: str = "none") -> Any:
            # In an older format, an extension of that name is the user's own.
            if version < since or name not in hdus:
                return None
            values = image(name, float if unit == "data" else None)
            own = _unit(hdus[name].header) if unit == "own" else None
            return values if own is None else values << own

        if len(shape) != 2:
            raise _damaged(path, "its primary HDU is not a 2-D image")
        flags, unit = image("FLAGS", np.uint8), _unit(header)
        meta = without_run(headers.entries(header))
        meta |= {"scale": image("SCALE", np.float32), "snr": image("SNR", np.float32)}
        if (error := optional("UNCERT", 2, "data")) is not None:
            error = _uncertainty(error, hdus["UNCERT"].header, unit, path)
        data, wcs = hdus[0].data.astype(float), wcs_from_header(hdus[0].header, hdus)
        pixels = NDData(data, error, image("MASK", bool), wcs, meta, unit)
        kept = {k: optional(at.hdu, at.since, MAPS[k].unit) for k, at in KEPT.items()}
        rates = optional("FILLEXP", 1, "own"), optional("RATE", 3, "own")
        steps, origin = _read_steps(hdus, path), None
        try:
            rate_state, options = RateState.read(header, *rates), read_options(header)
        except (TypeError, ValueError):
            cause = "its ASMEXPOW, ASMLEVEL or ASMFLAT is no number"
            raise _damaged(path, cause) from None
        except KeyError as missing:
            cause = f"its {missing.args[0]} keyword is missing or unknown"
            raise _damaged(path, cause) from None
        if ASSEMBLIES[options.assembly].needs_origin:
            hdu = "ORIGIN" if "ORIGIN" in hdus and "RAW" not in hdus else "RAW"
            found: dict[str, Any] = {"data": image(hdu, float)}
            cards = hdus[hdu].header
            for name, (_, own, keyword, _) in KEPT.items():
                if (named := cards.get(keyword)) is not None:
                    is_own = named == own and own in hdus
                    found[name] = kept[name] if is_own else image(str(named))
            origin = _as_inputs(found, cards)
            kept["data"] = origin.data if hdu == "RAW" else None
        return pixels, Record(
            header=header,
            background=image("BACKGROUND", np.float32),
            steps=steps,
            options=options,
            significant=flags & _SIGNIFICANT > 0,
            filled=flags & _FILLED > 0,
            background_unit=_unit(hdus["BACKGROUND"].header),
            inputs=_as_inputs(kept, header),
            origin=origin,
            rate_state=rate_state,
            diffuse=optional("DIFFUSE", 4),
        )


def _as_inputs(maps: dict[str, Any], header: fits.Header) -> Inputs:
    """Gather maps, with the header's standard deviation if there is no map of it."""
    given = {name: one for name, one in maps.items() if one is not None}
    return Inputs(**{"uncertainty": header.get(SIGMA)} | given)


def _uncertainty(
    data: Any, header: fits.Header, unit: UnitOrNone, path: PathLike
) -> Any:
    kind = next((k for k in POWERS if k.__name__ == header.get("UTYPE")), None)
    if kind is None:
        raise _damaged(path, "the UTYPE keyword of its UNCERT is missing or unknown")
    own = _unit(header)
    fits_image = own is None or own.is_equivalent((unit or u.one) ** POWERS[kind])
    if not fits_image and unit is not None:
        raise _damaged(path, f"its UNCERT is in {own}, and its image in {unit}")
    return kind(data, unit=own if fits_image else None, copy=False)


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

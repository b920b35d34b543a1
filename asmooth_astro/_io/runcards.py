"""The ``ASM*`` keywords, which tell how an image was smoothed."""

from dataclasses import asdict
from typing import Any

from astropy.io import fits

from .._engine.frame import ASSEMBLIES, Options
from .._engine.kernels import KERNELS
from .._version import __version__
from . import keywords

#: The keyword of the input's standard deviation, if one number was given or measured.
SIGMA = "ASMSIGMA"
#: The keywords of a product or a ratio of results, and of a hardness ratio.
ORDER, HARDNESS = "ASMORDER", "ASMHARD"
#: The keyword of a mosaic that was smoothed in several tiles.
TILE = "ASMTILE"
#: The keywords that tell what arithmetic has done with the exposure.
CORRECTION_KEYWORDS = "ASMRATE", "ASMEXPOW", "ASMLEVEL", "ASMFLAT"

_OPTION_CARDS = {
    "snr_min": ("ASMSNMIN", "least S/N"),
    "snr_max": ("ASMSNMAX", "soft upper limit of the S/N"),
    "kernel": ("ASMKERN", "smoothing kernel"),
    "statistic": ("ASMSTAT", "definition of S/N"),
    "two_sided": ("ASMTWOSD", "significant dips are kept too"),
    "scale_min": ("ASMSCMIN", "[pixel] first scale"),
    "scale_max": ("ASMSCMAX", "[pixel] last scale"),
    "assembly": ("ASMASSEM", "how the layers are added"),
    "exact": ("ASMEXACT", "no binning or other approximation"),
}
_RUN_CARDS = {
    "background": ("ASMBKG", "annulus, given, or none (scales were given)"),
    "inner": ("ASMINNER", "[scale] inner radius of the annulus"),
    "outer": ("ASMOUTER", "[scale] outer radius of the annulus"),
    "sigma": (SIGMA, "standard deviation of the input's pixels"),
    "noise": ("ASMNOISE", "where the noise was taken from"),
    "tile": (TILE, "[pixel] side of the tiles that were blended"),
    "version": ("ASMVERS", "version of asmooth_astro"),
}
_CARDS = _OPTION_CARDS | _RUN_CARDS
_RUN_KEYWORDS = {"ASMFMT", ORDER, HARDNESS, *CORRECTION_KEYWORDS}
_RUN_KEYWORDS |= {key for key, _ in _CARDS.values()}


def record_run(header: fits.Header, options: Options, **run: Any) -> None:
    """Note a run's options in the header, in place of any earlier run's."""
    values = asdict(options) | run | {"version": __version__}
    keywords.remove(header, _RUN_KEYWORDS)
    for name, (key, comment) in _CARDS.items():
        if values.get(name) is not None:
            header[key] = values[name], comment


def without_run(meta: dict[str, Any]) -> dict[str, Any]:
    """Return the entries other than a run's options, which only the header holds."""
    return {key: value for key, value in meta.items() if key not in _RUN_KEYWORDS}


def read_options(header: fits.Header) -> Options:
    """Return a run's options; a `KeyError` names one that is missing or unknown."""
    values = {name: header.get(key) for name, (key, _) in _OPTION_CARDS.items()}
    for name, default in asdict(Options()).items():
        value = values[name]
        if name in ("kernel", "assembly"):
            is_valid = value in (KERNELS if name == "kernel" else ASSEMBLIES)
        elif isinstance(default, str | bool):
            is_valid = isinstance(value, type(default))
        else:
            is_valid = isinstance(value, int | float) or value is default
        if not is_valid:
            raise KeyError(_OPTION_CARDS[name][0])
    return Options(**values)

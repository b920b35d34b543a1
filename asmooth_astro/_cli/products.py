"""The files that ``smooth`` and ``apply`` can write beside a result."""

from functools import partial
from pathlib import Path

from .._inputs.maps import Inputs
from .._products import exports
from .._products.rates import MIN_EXPOSURE, surface_brightness
from .._products.sources import source_format, write_sources
from .._result import SmoothedImage
from .._types import ImageLike
from ..diagnostics import error_map
from ..plotting import plot_report, plot_result
from .figure import Figure
from .options import given
from .outputs import Writer, check_pictures, picture
from .parser import Flags

_MAPS = ("rate", "surface_brightness", "error_map")
#: The flags that name a result or a file beside it, but for those of a `Figure`.
OUTPUTS = ("output", *_MAPS, "plot", "report", "sources", "diffuse")


class Products:
    """What is to be written of a result."""

    def __init__(self, flags: Flags) -> None:
        """Read the flags, and refuse what can be refused without touching a file."""
        check_pictures(*given(flags, "plot", "report").values())
        if flags.get("sources"):
            source_format(flags["sources"])
        self.paths, self.figure = given(flags, *OUTPUTS), Figure(flags)
        self.is_net, least = flags["subtract_background"], flags["min_exposure"]
        self.min_exposure = MIN_EXPOSURE if least is None else least
        slow = given(flags, "plot", "report", "error_map") | self.figure.paths
        #: The share of the progress bar that comes before the files are written.
        self.start = 0.9 / (1 + len(slow))

    def check_against(self, inputs: Inputs) -> None:
        """Refuse, before smoothing, any output that this image does not allow."""
        raw = inputs.data
        if "surface_brightness" in self.paths:
            surface_brightness(raw.data, raw.unit, raw.wcs)
        self.figure.check_against(raw)
        self.figure.check_quantity(raw, inputs.exposure)

    def writers(self, result: SmoothedImage, inputs: Inputs) -> dict[str, Writer]:
        """Return the writer of each file, by its name."""
        shown, raw, least = result, inputs.data, self.min_exposure
        if self.is_net:
            shown = exports.without_background(result, inputs.background)
        named: dict[str, Writer] = {
            "output": result.write,
            "rate": partial(exports.write_rate, shown, least),
            "surface_brightness": partial(exports.write_brightness, shown, least),
            "error_map": partial(_write_error, result, raw),
            "sources": partial(write_sources, result, self.paths.get("sources", "")),
            "diffuse": lambda path: result.without_sources().write(path),
            "plot": picture(plot_result, shown, raw),
            "report": picture(plot_report, shown, raw),
        }
        found = {path: named[name] for name, path in self.paths.items()}
        return found | self.figure.writers(shown)


def _write_error(result: SmoothedImage, raw: ImageLike, path: Path) -> None:
    errors = exports.blanked(result, error_map(result, raw))
    what = "1-sigma error of the smoothed image, with its scales held fixed"
    exports.write_map(result, errors, result.unit, what, path)

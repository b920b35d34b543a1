"""The paper's figure: its flags, their early checks, and its writers.

A subcommand declares the flags with `add_image`. It makes a `Figure` of them before it
reads a file, checks that against the image before it smooths, and then writes it.
"""

import re
from argparse import ArgumentTypeError
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.coordinates import Angle, SkyCoord

from .._errors import InputError
from .._inputs.image_files import read_data
from .._inputs.map_files import InputFiles, spelling
from .._products.contours import parse_levels, polygons
from .._smoother import AdaptiveSmoother
from .._types import ImageLike, MapLike
from .._wcs import has_sky_axes
from ..plotting._colorscale import STRETCHES, colour_map, parse_limits
from ..plotting._contours import Mesh, beneath, contour_levels
from ..plotting._image import ImagePlan
from ..plotting._journal import Frame, page_width
from ..plotting._quantity import QUANTITIES, as_layer
from ..plotting._scalebar import check_redshift
from ..plotting._text import typed_text
from . import argtypes, outputs
from .console import UsageError
from .declare import FILE, FILES, NUMBER, OUTPUT, SIZE, SWITCH, TEXT
from .options import COLOURING, FRAMING, given
from .parser import Add, Flags, Kind, Parser

_AUTO = "auto"
_NOT_DS9 = (".png", ".pdf", ".svg", ".jpg", ".fits", ".fit", ".crtf", ".ctr", ".gz")


def _number_or_auto(text: str) -> float | None:
    return None if text == _AUTO else argtypes.number(text)


LIMITS: Kind = {"type": _number_or_auto, "nargs": 2, "metavar": ("LOW", "HIGH")}


def add_image(parser: Parser, is_hardness: bool = False) -> None:
    """Add ``--image`` and ``--contour-regions``, and all that shapes them.

    The subcommand adds ``--min-exposure`` itself, as some have it for ``--rate``.
    """
    add = parser.group("a figure for a paper")
    add("--image", OUTPUT, "draw one panel, as wide as a column")
    if not is_hardness:
        names = {"choices": [name.replace("_", "-") for name in QUANTITIES]}
        text = "what to draw (default: the rate if the exposure is uneven)"
        add("--quantity", names, text, type=lambda word: word.replace("_", "-"))
    add("--limits", LIMITS, "the ends of the colour bar; either may be auto")
    stretch, cmap = ("linear", "viridis_r") if is_hardness else ("asinh", "inferno")
    add_stretch(add, stretch)
    add("--cmap", TEXT, f"matplotlib's colour map (default: {cmap})", metavar="NAME")
    add("--label", TEXT, "the colour bar's label")
    text = "the contours' values, in the quantity that is drawn; or auto"
    add("--levels", NUMBER, text, type=_number_or_auto, nargs="+")
    add("--over", FILE, "image to draw beneath the contours")
    add("--contour-regions", OUTPUT, "write the contours as DS9 regions")
    add_framing(add)


def add_stretch(add: Add, default: str) -> None:
    """Add the choice of a stretch."""
    text = f"from values to colours (default: {default})"
    add("--stretch", {"choices": STRETCHES}, text)


def add_framing(add: Add) -> None:
    """Add the crop, the marks on it, and the page."""
    add(
        "--center",
        {"type": _coordinate, "nargs": 2, "metavar": ("X", "Y")},
        "of a crop: RA and Dec as 15:01:11 +01:42:07, degrees in the image's own "
        "frame, or pixels as 100pix 80pix",
    )
    text = "side of the crop, or its width and height: pixels, or as 5arcmin"
    add("--size", SIZE, text, nargs="+")
    text = "an angle such as 30arcsec, or with --redshift a distance such as 10kpc"
    add("--scale-bar", {"type": _bar_length, "metavar": "LENGTH"}, text)
    text = "for a scale bar in kpc, in the Planck 2018 cosmology"
    add("--redshift", NUMBER, text, metavar="Z")
    add("--regions", FILES, "to outline; may be repeated")
    add("--title", TEXT, "the title (default: the header's OBJECT)")
    add("--mathtext", SWITCH, "typeset $...$ in the title and the labels that you give")
    add("--width", {"type": _length}, "of the figure (default: 88mm)", metavar="LENGTH")


def _length(text: str) -> u.Quantity:
    if match := re.fullmatch(r"(.*[\d.])\s*(mm|cm|in|inch|pc|kpc|Mpc)", text.strip()):
        unit = u.imperial.inch if match[2].startswith("in") else u.Unit(match[2])
        return argtypes.number(match[1]) * unit
    raise ArgumentTypeError(f"{text!r} is not a length with a unit, such as 180mm")


def _bar_length(text: str) -> float | u.Quantity:
    try:
        return _length(text) if text.endswith("pc") else argtypes.size(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(
            f"{text!r} is not a number of pixels, an angle such as 30arcsec or a "
            "distance such as 10kpc"
        ) from None


def _coordinate(text: str) -> Any:
    """Parse a number, pixels or an angle; what is sexagesimal stays text."""
    if re.fullmatch(r"[-+]?\d+[:hd ]\d[\d.:ms ]*", text.strip()):
        return text.strip()
    try:
        value = argtypes.size(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(
            f"{text!r} is not a coordinate such as 15:01:11.3, 225.297 or 100pix"
        ) from None
    return value * u.pix if text[-1].isalpha() and isinstance(value, float) else value


def _center(pair: Sequence[Any], is_on_sky: bool) -> Any:
    """Return the centre as Python takes it. Plain numbers are what the axes show."""
    if all(isinstance(one, str) for one in pair):
        ra, dec = pair
        try:
            ra = Angle(ra, u.deg if "d" in ra else u.hourangle)
            return SkyCoord(ra, Angle(dec, u.deg))
        except (ValueError, u.UnitsError) as error:
            raise UsageError(
                f"--center {' '.join(pair)} is not an RA and a Dec ({error}); mend it"
            ) from None
    kinds = {
        getattr(getattr(one, "unit", None), "physical_type", type(one)) for one in pair
    }
    if len(kinds) > 1:
        raise UsageError("the two numbers of --center are in different forms; use one")
    unit = u.deg if is_on_sky else u.pix
    return [one * unit if isinstance(one, float) else one for one in pair]


def _levels(words: list[float | None] | None) -> list[float] | str | None:
    """Return the levels as Python takes them: None, a list or "auto"."""
    if words is None or words == [None]:
        return _AUTO if words else None
    if None in words:
        raise UsageError("--levels takes either numbers or auto; give only one kind")
    parse_levels(words, None)
    return [level for level in words if level is not None]


@dataclass(frozen=True)
class Figure:
    """One panel, its contours as regions, both or neither."""

    #: The files of ``--image`` and ``--contour-regions``, by the names of these flags.
    paths: dict[str, str]
    #: Keywords of `plot_image`: what is drawn, its colours, and its frame.
    what: dict[str, Any]
    colouring: dict[str, Any]
    framing: dict[str, Any]
    levels: list[float] | str | None
    over_file: str | None

    @classmethod
    def of(cls, flags: Flags) -> Self:
        """Read the flags, and refuse what can be refused without touching a file."""
        paths, levels = given(flags, "image", "contour_regions"), flags.get("levels")
        colouring, framing = given(flags, *COLOURING), given(flags, *FRAMING)
        parse_limits(colouring.get("limits"), None)
        if Path(paths.get("contour_regions", "")).suffix.lower() in _NOT_DS9:
            raise UsageError(
                f"--contour-regions {paths['contour_regions']} would be a DS9 region "
                "file, which that name belies; end it in .reg"
            )
        if "image" in paths:
            outputs.check_pictures(paths["image"])
        if "cmap" in colouring:
            colour_map(colouring["cmap"])
        for name, texts in given(flags, "title", "label", "labels").items():
            for text in argtypes.listed(texts) if "mathtext" in framing else ():
                typed_text(text, spelling(name), 200, mathtext=True)
        if "center" in framing:
            _center(framing["center"], is_on_sky=True)
        if len(framing.get("size", ())) > 2:
            raise UsageError(
                "--size takes one side, or a width and a height; give no more"
            )
        check_redshift(framing.get("scale_bar"), framing.get("redshift"))
        page_width(framing.get("width"))
        what = given(flags, "min_exposure")
        if quantity := "counts" if flags.get("no_rate") else flags.get("quantity"):
            what["quantity"] = quantity.replace("-", "_")
        return cls(paths, what, colouring, framing, _levels(levels), flags.get("over"))

    @cached_property
    def over(self) -> ImageLike:
        """The image beneath the contours, or None."""
        return self.over_file and read_data(InputFiles([self.over_file]))

    def framing_of(self, shown: ImageLike) -> dict[str, Any]:
        """Return the keywords of the frame around an image."""
        if "center" not in self.framing:
            return self.framing
        center = _center(self.framing["center"], has_sky_axes(shown.wcs))
        return self.framing | {"center": center}

    def check_against(self, raw: ImageLike) -> None:
        """Refuse, before it is smoothed, a figure that an image's grid rules out."""
        if self.what.get("quantity") == "surface_brightness":
            as_layer(raw, "the image", "surface_brightness")
        if "image" not in self.paths:
            return
        layer = as_layer(raw, "the image")
        base = layer if self.over is None else beneath(self.over, layer)
        frame = Frame.of(base.image, layer.image, **self.framing_of(base.image))
        if self.over is not None:
            Mesh.within(layer, base.image, frame.window)

    def check_quantity(self, raw: ImageLike, exposure: MapLike) -> None:
        """Refuse, before it is smoothed, a quantity or levels that an image lacks."""
        levels = self.levels if isinstance(self.levels, list) else None
        if not self.paths or (levels is None and exposure is not None):
            return
        # A kernel within one pixel leaves the image as it is, but makes a result of it.
        unsmoothed = AdaptiveSmoother(assembly="sum").apply(raw, 0.01, exposure)
        layer = as_layer(unsmoothed, "the image", **self.what)
        peak = np.abs(layer.image.values).max(where=~layer.image.masked, initial=0)
        if levels and min(levels) > 2 * peak:  # smoothing can overshoot, but not so far
            raise InputError(
                f"no contour can lie at --levels {min(levels):g} or above, as the "
                f"{layer.name} reaches only {peak:.4g} before smoothing; give lower "
                "levels, or auto"
            )

    def writers(self, source: ImageLike) -> dict[str, outputs.Writer]:
        """Return the writer of each file, by its name, after the last checks.

        ``source`` is a result or any other image.
        """
        found: dict[str, outputs.Writer] = {}
        plan, over, levels = None, self.over, self.levels
        if "image" in self.paths:
            framing = self.framing_of(source if over is None else over)
            looks = self.what | self.colouring | framing
            plan = ImagePlan.of(source, levels=levels, over=over, **looks)
            found[self.paths["image"]] = outputs.picture(plan.draw)
        if path := self.paths.get("contour_regions"):
            layer = plan.layer if plan else as_layer(source, "the image", **self.what)
            pixels = np.where(layer.image.masked, np.nan, layer.image.values)
            if plan is not None and plan.mesh is not None:
                chosen = plan.levels
            else:
                chosen = contour_levels(layer, levels, pixels[np.isfinite(pixels)])
            regions = polygons(pixels, layer.image.wcs, chosen)
            heading = " ".join(["Contours of", layer.name, layer.label()[1]]).strip()
            found[path] = partial(_write_regions, regions, heading)
        return found


def _write_regions(regions: Any, heading: str, path: Path) -> None:
    first, _, shapes = regions.serialize(format="ds9").partition("\n")
    lines = [first or "# Region file format: DS9", f"# {heading}", shapes]
    path.write_text("\n".join(lines), encoding="utf-8")

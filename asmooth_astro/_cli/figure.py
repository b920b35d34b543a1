"""The paper's figure: its flags, their early checks, and its writers.

A subcommand declares the flags with `add_image` or `add_colour`. It then calls
`check_flags` before it reads a file, `check_against` before it smooths, and `writers`
or `colour_writer` once it has a result.
"""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import Angle, SkyCoord

from .._errors import InputError
from .._products.contours import parse_levels, polygons
from .._smoother import AdaptiveSmoother
from .._types import ImageLike, MapLike
from .._wcs import has_sky_axes
from ..plotting._colorscale import STRETCHES, colour_map, parse_limits
from ..plotting._contours import Mesh, beneath, contour_levels
from ..plotting._image import ImagePlan
from ..plotting._journal import Frame, page_width
from ..plotting._quantity import QUANTITIES, as_layer
from ..plotting._rgb import band_limits, band_names, plot_rgb
from ..plotting._scalebar import check_redshift
from ..plotting._text import typed_text
from . import argtypes, options, outputs
from .console import UsageError
from .read_images import read_data

#: The options that a colour picture has too, and those of ``--image`` alone.
FRAMING = (
    "center",
    "size",
    "scale_bar",
    "redshift",
    "regions",
    "title",
    "width",
    "mathtext",
)
COLOURING = ("limits", "stretch", "cmap", "label")
#: Every option here that is no output.
LOOKS = (*FRAMING, *COLOURING, "quantity", "levels", "over", "labels")

_AUTO = "auto"
_STRETCH = "from values to colours (default: {})"
_NOT_DS9 = (".png", ".pdf", ".svg", ".jpg", ".fits", ".fit", ".crtf", ".ctr", ".gz")


def _number_or_auto(text: str) -> float | None:
    return None if text == _AUTO else argtypes.number(text)


_LIMITS: dict = {"type": _number_or_auto, "nargs": 2, "metavar": ("LOW", "HIGH")}


def add_image(parser: ArgumentParser, is_hardness: bool = False) -> None:
    """Add ``--image`` and ``--contour-regions``, and all that shapes them.

    The subcommand adds ``--min-exposure`` itself, as some have it for ``--rate``.
    """
    add = parser.add_argument_group("a figure for a paper").add_argument
    add("--image", **options.OUTPUT, help="draw one panel, as wide as a column")
    if not is_hardness:
        add(
            "--quantity",
            type=lambda text: text.replace("_", "-"),
            choices=[name.replace("_", "-") for name in QUANTITIES],
            help="what to draw (default: the rate if the exposure is uneven)",
        )
    add("--limits", **_LIMITS, help="the ends of the colour bar; either may be auto")
    stretch, cmap = ("linear", "viridis_r") if is_hardness else ("asinh", "inferno")
    add("--stretch", choices=STRETCHES, help=_STRETCH.format(stretch))
    add("--cmap", metavar="NAME", help=f"matplotlib's colour map (default: {cmap})")
    add("--label", metavar="TEXT", help="the colour bar's label")
    add(
        "--levels",
        type=_number_or_auto,
        nargs="+",
        metavar="X",
        help="the contours' values, in the quantity that is drawn; or auto",
    )
    add("--over", **options.FILE, help="image to draw beneath the contours")
    add("--contour-regions", **options.OUTPUT, help="write the contours as DS9 regions")
    _add_framing(add)


def add_colour(parser: ArgumentParser) -> None:
    """Add all that shapes a picture in three colours."""
    add = parser.add_argument_group("the picture").add_argument
    add(
        "--labels",
        nargs=3,
        metavar="TEXT",
        help="the bands' names in the legend (default: their energies or files)",
    )
    add(
        "--limits",
        **_LIMITS,
        action="append",
        help="the values of black and of full brightness, either of which may be auto; "
        "give it once for all bands, or three times, red first",
    )
    add("--stretch", choices=STRETCHES, help=_STRETCH.format("asinh"))
    _add_framing(add)


def _add_framing(add: Any) -> None:
    add(
        "--center",
        type=_coordinate,
        nargs=2,
        metavar=("X", "Y"),
        help="of a crop: RA and Dec as 15:01:11 +01:42:07, degrees in the image's own "
        "frame, or pixels as 100pix 80pix",
    )
    add(
        "--size",
        **options.SIZE,
        nargs="+",
        help="side of the crop, or its width and height: pixels, or as 5arcmin",
    )
    add(
        "--scale-bar",
        type=_bar_length,
        metavar="LENGTH",
        help="an angle such as 30arcsec, or with --redshift a distance such as 10kpc",
    )
    add(
        "--redshift",
        type=argtypes.number,
        metavar="Z",
        help="for a scale bar in kpc, in the Planck 2018 cosmology",
    )
    add("--regions", **options.FILES, help="to outline; may be repeated")
    add("--title", metavar="TEXT", help="the title (default: the header's OBJECT)")
    add(
        "--mathtext",
        **options.SWITCH,
        help="typeset $...$ in the title and the labels that you give",
    )
    add("--width", type=_length, metavar="LENGTH", help="of the figure (default: 88mm)")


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


def levels(args: Namespace) -> Any:
    """Return the levels as Python takes them: None, a list or "auto"."""
    given = getattr(args, "levels", None)
    return _AUTO if given == [None] else given


def _quantity(args: Namespace) -> str | None:
    if getattr(args, "no_rate", None):
        return "counts"
    quantity = getattr(args, "quantity", None)
    return quantity and quantity.replace("-", "_")


def check_flags(args: Namespace) -> None:
    """Refuse what can be refused without touching a file."""
    if hasattr(args, "image"):
        _check_image_flags(args)
    else:
        band_limits(_colour_limits(args), [None] * 3)
    if args.mathtext:
        options.require(args, "mathtext", "title", "label", "labels")
        for name, texts in options.given(args, "title", "label", "labels").items():
            for text in argtypes.listed(texts):
                typed_text(text, options.spelling(name), 200, mathtext=True)
    options.require(args, "center", "size")
    if args.center is not None:
        _center(args.center, is_on_sky=True)
    if args.size is not None and len(args.size) > 2:
        raise UsageError("--size takes one side, or a width and a height; give no more")
    check_redshift(args.scale_bar, args.redshift)
    page_width(args.width)


def _colour_limits(args: Namespace) -> Any:
    pairs = getattr(args, "limits", None) or [None]
    if len(pairs) not in (1, 3):
        raise UsageError(
            f"--limits is given {len(pairs)} times; give it once for all bands, or "
            "once for each"
        )
    return pairs[0] if len(pairs) == 1 else pairs


def _check_image_flags(args: Namespace) -> None:
    for name in (*FRAMING, *COLOURING):
        options.require(args, name, "image")
    options.require(args, "quantity", "image", "contour_regions")
    drawn = ["contours", "image"] if hasattr(args, "contours") else ["image"]
    options.require(args, "over", *drawn)
    options.require(args, "levels", *drawn, "contour_regions")
    if isinstance(levels(args), list):
        if None in args.levels:
            raise UsageError(
                "--levels takes either numbers or auto; give only one kind"
            )
        parse_levels(args.levels, None)
    parse_limits(args.limits, None)
    if Path(args.contour_regions or "").suffix.lower() in _NOT_DS9:
        raise UsageError(
            f"--contour-regions {args.contour_regions} would be a DS9 region file, "
            "which that name belies; end it in .reg"
        )
    if args.image is not None:
        outputs.check_pictures(args.image)
        if args.cmap is not None:
            colour_map(args.cmap)


def _framing(args: Namespace, shown: ImageLike) -> dict[str, Any]:
    """Return the options of the frame around an image."""
    framing = options.given(args, *FRAMING)
    if args.center is not None:
        framing["center"] = _center(args.center, has_sky_axes(shown.wcs))
    return framing


def read_over(args: Namespace) -> Any:
    """Return the image beneath the contours, or None."""
    file = getattr(args, "over", None)
    return None if file is None else read_data(file)


def check_against(args: Namespace, raw: ImageLike, over: ImageLike = None) -> None:
    """Refuse, before it is smoothed, a figure that the image's grid does not allow."""
    quantity = getattr(args, "quantity", None)
    if quantity == "surface-brightness":
        as_layer(raw, "the image", _quantity(args))
    if getattr(args, "image", True) is None:
        return
    layer = as_layer(raw, "the image")
    base = layer if over is None else beneath(over, layer)
    frame = Frame.of(base.image, layer.image, **_framing(args, base.image))
    if over is not None:
        Mesh.within(layer, base.image, frame.window)


def check_quantity(args: Namespace, raw: ImageLike, exposure: MapLike) -> None:
    """Refuse, before it is smoothed, a quantity or levels that an image cannot have."""
    if not options.given(args, "image", "contour_regions"):
        return
    is_listed = isinstance(levels(args), list)
    if not is_listed and exposure is not None:
        return
    # A kernel within one pixel leaves the image as it is, but makes a result of it.
    unsmoothed = AdaptiveSmoother(assembly="sum").apply(raw, 0.01, exposure)
    what = {"quantity": _quantity(args)} | options.given(args, "min_exposure")
    layer = as_layer(unsmoothed, "the image", **what)
    if is_listed:
        peak = np.abs(layer.image.values).max(where=~layer.image.masked, initial=0)
        if min(args.levels) > 2 * peak:  # smoothing can overshoot, but not so far
            raise InputError(
                f"no contour can lie at --levels {min(args.levels):g} or above, as the "
                f"{layer.name} reaches only {peak:.4g} before smoothing; give lower "
                "levels, or auto"
            )


def writers(
    args: Namespace, source: ImageLike, over: ImageLike = None
) -> dict[str, outputs.Writer]:
    """Return the writers of ``--image`` and ``--contour-regions``, by file name.

    ``source`` is a result or any other image. All that is left to check is checked now.
    """
    found: dict[str, outputs.Writer] = {}
    what = {"quantity": _quantity(args)} | options.given(args, "min_exposure")
    plan = None
    if args.image is not None:
        plan = ImagePlan.of(
            source,
            levels=levels(args),
            over=over,
            **what,
            **options.given(args, *COLOURING),
            **_framing(args, source if over is None else over),
        )
        found[args.image] = outputs.picture(plan.draw)
    if args.contour_regions is not None:
        layer = as_layer(source, "the image", **what) if plan is None else plan.layer
        pixels = np.where(layer.image.masked, np.nan, layer.image.values)
        if plan is not None and plan.mesh is not None:
            chosen = plan.levels
        else:
            chosen = contour_levels(layer, levels(args), pixels[np.isfinite(pixels)])
        regions = polygons(pixels, layer.image.wcs, chosen)
        heading = " ".join(["Contours of", layer.name, layer.label()[1]]).strip()
        found[args.contour_regions] = partial(_write_regions, regions, heading)
    return found


def _write_regions(regions: Any, heading: str, path: Path) -> None:
    first, _, shapes = regions.serialize(format="ds9").partition("\n")
    lines = [first or "# Region file format: DS9", f"# {heading}", shapes]
    path.write_text("\n".join(lines), encoding="utf-8")


def colour_writer(
    args: Namespace, results: Sequence[Any], files: Sequence[str] = ()
) -> outputs.Writer:
    """Return the writer of three bands in colour.

    ``files`` names the bands in the legend, if neither a flag nor their headers do.
    """
    names = band_names(results, files)
    if args.mathtext:  # only what the user typed may be typeset
        names = [name.replace("$", r"\$") for name in names]
    return outputs.picture(
        plot_rgb,
        results,
        labels=args.labels or names,
        limits=_colour_limits(args),
        **options.given(args, "stretch"),
        **_framing(args, results[0]),
    )

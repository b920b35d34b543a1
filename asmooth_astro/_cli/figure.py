"""The paper's figure: the early checks of its flags, and its writers."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import Angle, SkyCoord

from .._errors import InputError
from .._inputs.image_files import read_data
from .._inputs.map_files import InputFiles, spelling
from .._products.contours import parse_levels, polygons
from .._smoother import AdaptiveSmoother
from .._types import ImageLike, MapLike, RegionLike
from .._wcs.frames import has_sky_axes
from ..plotting._colorscale import colour_map, parse_limits
from ..plotting._contours import beneath, contour_levels, mesh_within
from ..plotting._image import ImagePlan, asked_layer
from ..plotting._journal import Frame, page_width
from ..plotting._quantity import as_layer
from ..plotting._scalebar import check_redshift
from ..plotting._text import typed_text
from . import argtypes, outputs
from .console import UsageError
from .options import COLOURING, FRAMING, given
from .parser import Flags

_NOT_DS9 = (".png", ".pdf", ".svg", ".jpg", ".fits", ".fit", ".crtf", ".ctr", ".gz")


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
    kinds = {x.unit.physical_type if hasattr(x, "unit") else type(x) for x in pair}
    if len(kinds) > 1:
        raise UsageError("the two numbers of --center are in different forms; use one")
    unit = u.deg if is_on_sky else u.pix
    return [one * unit if isinstance(one, float) else one for one in pair]


class Figure:
    """One panel, its contours as regions, both or neither."""

    def __init__(self, flags: Flags) -> None:
        """Read the flags, and refuse what can be refused without touching a file."""
        self.paths = paths = given(flags, "image", "contour_regions")
        #: The given keywords of `plot_image`, but for ``levels`` and ``over``.
        self.options = options = given(flags, *COLOURING, *FRAMING, "min_exposure")
        self.over_file, levels = flags.get("over"), flags.get("levels")
        self.levels = "auto" if levels == [None] else levels
        if isinstance(self.levels, list):
            if None in self.levels:
                raise UsageError("--levels takes either numbers or auto; give one kind")
            parse_levels(levels, None)
        parse_limits(options.get("limits"), None)
        if Path(paths.get("contour_regions", "")).suffix.lower() in _NOT_DS9:
            raise UsageError(
                f"--contour-regions {paths['contour_regions']} would be a DS9 region "
                "file, which that name belies; end it in .reg"
            )
        if "image" in paths:
            outputs.check_pictures(paths["image"])
        if "cmap" in options:
            colour_map(options["cmap"])
        for name, texts in given(flags, "title", "label", "labels").items():
            for text in argtypes.listed(texts) if "mathtext" in options else ():
                typed_text(text, spelling(name), mathtext=True)
        if "center" in options:
            _center(options["center"], is_on_sky=True)
        if len(options.get("size", ())) > 2:
            raise UsageError("--size takes one side, or two; give no more")
        check_redshift(options.get("scale_bar"), options.get("redshift"))
        page_width(options.get("width"))
        if quantity := "counts" if flags.get("no_rate") else flags.get("quantity"):
            options["quantity"] = quantity.replace("-", "_")

    @cached_property
    def over(self) -> ImageLike:
        """The image beneath the contours, or None."""
        return self.over_file and read_data(InputFiles([self.over_file]))

    def keywords(self, image: ImageLike) -> dict[str, Any]:
        """Return the options, with the centre in the coordinates of what is shown."""
        if "center" not in self.options:
            return self.options
        shown = image if self.over is None else self.over
        center = _center(self.options["center"], has_sky_axes(shown.wcs))
        return self.options | {"center": center}

    def check_against(self, raw: ImageLike) -> None:
        """Refuse, before it is smoothed, a figure that an image's grid rules out."""
        if self.options.get("quantity") == "surface_brightness":
            as_layer(raw, "the image", "surface_brightness")
        if "image" not in self.paths:
            return
        layer = as_layer(raw, "the image")
        base = layer if self.over is None else beneath(self.over, layer)
        frame = Frame(base.image, self.keywords(raw), layer.image)
        if self.over is not None:
            mesh_within(layer, base.image, frame.window)

    def check_quantity(self, raw: ImageLike, exposure: MapLike) -> None:
        """Refuse, before it is smoothed, a quantity or levels that an image lacks."""
        levels = self.levels if isinstance(self.levels, list) else None
        if not self.paths or (levels is None and exposure is not None):
            return
        # A kernel within one pixel leaves the image as it is, but makes a result of it.
        unsmoothed = AdaptiveSmoother(assembly="sum").apply(raw, 0.01, exposure)
        layer = asked_layer(unsmoothed, self.options)
        peak = np.abs(layer.image.values).max(where=~layer.image.masked, initial=0)
        if levels and min(levels) > 2 * peak:  # smoothing can overshoot, but not so far
            raise InputError(
                f"no contour can lie at --levels {min(levels):g} or above, as the "
                f"{layer.name} reaches only {peak:.4g} before smoothing; lower them"
            )

    def writers(self, source: ImageLike) -> dict[str, outputs.Writer]:
        """Return the writer of each file of a result or an image, after last checks."""
        found: dict[str, outputs.Writer] = {}
        plan = None
        if "image" in self.paths:
            contours = {"levels": self.levels, "over": self.over}
            plan = ImagePlan(source, self.keywords(source) | contours)
            found[self.paths["image"]] = outputs.picture(plan.draw)
        if path := self.paths.get("contour_regions"):
            layer = plan.layer if plan else asked_layer(source, self.options)
            pixels = np.where(layer.image.masked, np.nan, layer.image.values)
            if plan and plan.mesh:  # the regions are the contours of the picture
                chosen = plan.levels
            else:
                chosen = contour_levels(layer, self.levels, pixels[np.isfinite(pixels)])
            regions = polygons(pixels, layer.image.wcs, chosen)
            heading = " ".join(["Contours of", layer.name, layer.label()[1]]).strip()
            found[path] = partial(_write_regions, regions, heading)
        return found


def _write_regions(regions: RegionLike, heading: str, path: Path) -> None:
    first, _, shapes = regions.serialize(format="ds9").partition("\n")
    lines = [first or "# Region file format: DS9", f"# {heading}", shapes]
    path.write_text("\n".join(lines), encoding="utf-8")

"""A file's name as CIAO reads it: ``file[block][filters][binning]``."""

import math
import os
import re
from functools import cached_property
from pathlib import Path

import numpy as np

from ..._errors import InputError, warn
from ..._io.fits_reader import open_fits
from ..._io.paths import local_path
from ..._regions.ciao import parse_ciao
from ..._regions.files import read_regions
from ..._regions.footprints import Footprints
from ..._regions.masks import Source, areas_of
from ..._regions.shapes import Area, Reading
from ..._types import HeaderLike, WCSLike
from ..argtypes import InputFile
from .syntax import Binning, Filter, Region, parse_bracket

# A block's name or number that is no directive, or a name and a version.
_DIRECTIVE = r"(bin|cols?|columns|opt|filter|exclude)\s"
_BLOCK = re.compile(rf"\s*((?!{_DIRECTIVE})[\w.+ -]+|[a-z][\w.+ -]*,\s*\d+\s*)", re.I)
#: A box that holds everything, as the lower and upper ends of x, then those of y.
EVERYWHERE = np.array([[-math.inf, math.inf]] * 2)


class VirtualFile(InputFile):
    """The name of a file to read, with the Data Model's brackets."""

    @cached_property
    def _end(self) -> int:
        """Where the brackets begin; a file or a folder may have some in its name."""
        starts = [match.start() for match in re.finditer(r"\[", self) if match.start()]
        for end in len(self), *reversed(starts):
            if os.path.isfile(local_path(self[:end])):  # noqa: PTH113 (Path's can raise)
                return end
        return starts[0] if starts and self.endswith("]") else len(self)

    @property
    def path(self) -> Path:
        """The file alone."""
        return local_path(self[: self._end])

    @property
    def label(self) -> str:
        """The name and its brackets, without any folder."""
        brackets = re.sub(r"(?i)(region\s*\()[^()]*/", r"\1", self[self._end :])
        return self.path.name + brackets

    @property
    def filters(self) -> list[Filter]:
        """The filters, all of which must be passed."""
        return [part for part in self._parts if isinstance(part, Filter)]

    @property
    def binning(self) -> Binning | None:
        """The bins that are asked for, if any."""
        return next((part for part in self._parts if isinstance(part, Binning)), None)

    def with_regions(self) -> list[Path]:
        """Return every file that is read: this one, and its filters' region files."""
        conditions = (c for one in self.filters for c in one.conditions)
        names = (c.text for c in conditions if isinstance(c, Region) and c.is_file)
        return [self.path, *(VirtualFile(name).path for name in names)]

    def block(self) -> InputFile:
        """Return the file and its block as the other subcommands would name them."""
        name = self[: self._end]
        block = next((part for part in self._parts if isinstance(part, str)), None)
        if block is not None and re.fullmatch("[0-9]{1,9}", block):
            block = str(self._index(int(block)))
        return InputFile(name if block is None else f"{name}[{block}]")

    def _index(self, number: int) -> int:
        """The HDU of a block's number, which counts from 1."""
        with open_fits(self.path) as hdulist:
            names = [hdu.name or "no name" for hdu in hdulist]
            is_empty = not hdulist[0].size
        rule = "csmooth counts blocks from 1, as CIAO does"
        if number > len(names):
            blocks = [f"{n} ({name})" for n, name in enumerate(names[:10], 1)]
            raise InputError(
                f"{self.path} has no block {number}; {rule}, so choose from "
                + ", ".join(blocks + ["..."] * (len(names) > 10))
            )
        # CIAO could read neither of these, so they can only have been counted from 0.
        if number == 0 or (number == 1 and is_empty and len(names) > 1):
            warn(
                f"{rule}, and {self.path} has no data in a block {number}; block "
                f"{number + 1} is read, so write [{number + 1}]"
            )
            return number
        return number - 1

    @cached_property
    def _parts(self) -> list[str | Filter | Binning]:
        """What each bracket holds: the name of a block, a filter or the bins."""
        parts: list[str | Filter | Binning] = []
        for text in self._brackets():
            is_block = not parts and _BLOCK.fullmatch(text)
            try:
                parts.append(text.strip() if is_block else parse_bracket(text))
            except InputError as error:
                raise InputError(f"[{text}] of {self.path}: {error}") from None
            if sum(isinstance(part, Binning) for part in parts) > 1:
                raise InputError(f"{self} is binned twice; leave out [{text}]")
        return parts

    def _brackets(self) -> list[str]:
        """The inside of each outer bracket."""
        found: list[str] = []
        depth = 0
        for letter in self[self._end :]:
            depth -= letter == "]"
            if depth > 0:
                found[-1] += letter
            elif letter == "[":
                found.append("")
            elif depth < 0 or letter not in "] ":
                depth = -1
                break
            depth += letter == "["
        if depth:
            raise InputError(
                f"the brackets of {self} do not pair up; check them, and put the whole "
                "name in quotes"
            )
        return [text for text in found if text.strip()]


def overlap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the box that two boxes share."""
    low, high = np.maximum(one, other)[..., 0], np.minimum(one, other)[..., 1]
    return np.stack([low, high], axis=-1)


class PlacedRegion:
    """A filter's shapes on a grid of pixels.

    Unlike ``include`` and ``exclude``, it means just what its logic says: a file of
    negative shapes stands for all that lies outside them.
    """

    def __init__(
        self, region: Region, shape: tuple[int, ...], wcs: WCSLike, header: HeaderLike
    ) -> None:
        self._source = Source.of("include", region.text, _read(region), region.is_file)
        areas = areas_of(self._source.terms + self._source.rival)
        self._footprints, self._shape = Footprints(areas, shape, wcs, header), shape

    def extent(self) -> np.ndarray:
        """Return the box around the shapes, in 0-based pixels."""
        boxes = [self._footprints.extent(t.net()) for t in self._source.terms if t.area]
        if not boxes:
            return EVERYWHERE
        low, high = np.reshape(boxes, (-1, 2, 2)).transpose(2, 0, 1)
        return np.column_stack([low.min(axis=0), high.max(axis=0)])

    def pixels(self) -> np.ndarray:
        """Tell which of the grid's pixels have their centres inside."""
        return self._source.net(self._footprints.paint, self._shape)

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Tell which 0-based positions are inside."""
        # Sorted, each shape of a long source list meets only the events near it.
        order = np.argsort(x)
        across = x[order]

        def paint(inside: np.ndarray, area: Area, value: bool) -> None:
            left, right, bottom, top = self._footprints.extent(area)
            near = order[slice(*np.searchsorted(across, [left - 1, right + 1]))]
            near = near[(y[near] > bottom - 1) & (y[near] < top + 1)]
            if near.size:
                inside[near[self._footprints.contains(area, x[near], y[near])]] = value

        return self._source.net(paint, x.shape)


def _read(region: Region) -> Reading:
    if not region.is_file:
        return parse_ciao(region.text.lower(), region.text)
    file = VirtualFile(region.text)
    if file.filters or file.binning:
        raise InputError(
            f"{file}: a filter on a region file is not supported; filter the file with "
            "dmcopy first"
        )
    return read_regions(file.block())

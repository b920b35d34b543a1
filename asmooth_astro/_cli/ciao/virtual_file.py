"""A file's name as CIAO reads it: ``file[block][filters][binning]``."""

import os
import re
from functools import cached_property
from pathlib import Path

from ..._errors import InputError, warn
from ..._io.fits_reader import open_fits
from ..._io.paths import local_path
from ..argtypes import InputFile
from .syntax import Binning, Filter, Region, parse_bracket

# A block's name or number that is no directive, or a name and a version.
_DIRECTIVE = r"(bin|cols?|columns|opt|filter|exclude)\s"
_BLOCK = re.compile(rf"\s*((?!{_DIRECTIVE})[\w.+ -]+|[a-z][\w.+ -]*,\s*\d+\s*)", re.I)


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

"""The ``HISTORY`` cards that say how the command made a file."""

import os
import zlib
from pathlib import PurePath
from typing import Any

from astropy import units as u

from .._inputs.map_files import spelling
from .argtypes import InputFile, OutputFile
from .console import PROGRAM
from .options import COLOURING, FRAMING, files_of, given
from .parser import Flags

_POSITIONAL = ("command", "input", "scale")
_LOOKS = (*FRAMING, *COLOURING, "quantity", "levels", "over", "labels")
_NO_EFFECT = {"overwrite", "quiet", "workers", "processes", "scheduler", *_LOOKS}


def command_line(flags: Flags) -> str:
    """Return the arguments that affect the result, sorted and without folders."""
    words = [PROGRAM, *map(_text, given(flags, *_POSITIONAL).values())]
    names = sorted(flags.keys() - _NO_EFFECT - set(_POSITIONAL))
    for name, value in given(flags, *names).items():
        if value is True:
            words.append(spelling(name))
        elif not isinstance(value, OutputFile):
            words += [spelling(name), _text(value)]
    return as_ascii(" ".join(words))


def checksum_line(flags: Flags) -> str:
    """Return a line with the inputs' checksum, which tells apart files of one name."""
    checksum = 0
    for file in files_of(flags, InputFile, *sorted(flags.keys() - _NO_EFFECT)):
        if os.path.isfile(file.path):  # noqa: PTH113 (a pipe can be read only once)
            with file.path.open("rb") as stream:
                while block := stream.read(1 << 20):
                    checksum = zlib.crc32(block, checksum)
    return f"CRC-32 of the input files: {checksum:08x}"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_text, value))
    if isinstance(value, InputFile):
        return PurePath(value).name
    if isinstance(value, u.Quantity) and value.isscalar:
        return _text(float(value.value)) + str(value.unit)
    if isinstance(value, u.Quantity):
        ends = value.value.tolist() if value.unit == u.keV else value
        return ":".join(map(_text, ends))
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def as_ascii(line: str) -> str:
    """Return a line as a header can hold it."""
    return line.encode("unicode_escape").decode()

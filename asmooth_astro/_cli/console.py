"""What the command prints: one line for each result, warning and error."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from astropy.utils.exceptions import AstropyUserWarning

from .._errors import InputError
from .._io.progress_bar import clear_line

PROGRAM = "asmooth-astro"


class UsageError(InputError):
    """Arguments that make no sense, whatever the files hold."""


def say(text: str) -> None:
    """Print a line of results."""
    _print(text, sys.stdout)


def complain(kind: str, text: str) -> None:
    """Print a warning or an error."""
    clear_line()
    _print(f"{PROGRAM}: {kind}: {text}", sys.stderr)


def _print(text: str, stream: TextIO) -> None:
    # File names and headers can hold line ends, terminal codes and undecodable bytes.
    line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = getattr(stream, "encoding", None) or "ascii"
    line = line.encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(line, file=stream, flush=True)
    except BrokenPipeError:  # the reader has left, as `head` does; the work goes on
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def describe(error: BaseException) -> str:
    """Return the line for an error."""
    if isinstance(error, MemoryError):
        return "out of memory; bin the image, smooth it with --tile, or free memory"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}; check the path"
    if isinstance(error, InputError | OSError | ImportError):
        return str(error)
    return (
        f"unexpected {type(error).__name__}: {error}; please report it, with the "
        "traceback that python -X dev -m asmooth_astro prints"
    )


@contextmanager
def warnings_to(receive: Callable[[str], object]) -> Iterator[None]:
    """Pass on the text of each different warning, in place of Python's display."""
    seen = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := " ".join(str(message).split())) not in seen:
            seen.add(text)
            receive(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", AstropyUserWarning)
        warnings.showwarning = show
        yield

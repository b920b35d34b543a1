"""How the package refuses bad input and warns of doubtful input."""

import importlib
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from astropy.utils.exceptions import AstropyUserWarning

_T = TypeVar("_T")
_PACKAGE = Path(__file__).parent
_SEEN: ContextVar[tuple[list[str], bool]] = ContextVar("warnings_seen")


class InputError(ValueError):
    """Bad input. The message names the argument or file, the cause and the way out."""


def one_line(thing: object) -> str:
    """Return the text of a value or an error, to quote in a message of one line."""
    return " ".join(str(thing).split())


def warn(message: str) -> None:
    """Issue a warning that points at the caller's own line, outside this package."""
    seen, shown = _SEEN.get(([], True))
    if message in seen:
        return
    seen.append(message)
    if not shown:
        return
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AstropyUserWarning, stacklevel=level)


@contextmanager
def setting(variable: ContextVar, value: _T) -> Iterator[_T]:
    """Give a context variable this value for the length of a ``with`` block."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


@contextmanager
def each_warning_once(shown: bool = True) -> Iterator[list[str]]:
    """Yield a list that takes each different text that this thread gives `warn`.

    It is issued only the first time, and not at all unless ``shown``.
    """
    texts: list[str] = []
    with setting(_SEEN, (texts, shown)):
        yield texts


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra supplies it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module.partition('.')[0]} is needed but cannot be imported ({error}); "
            f'install the "{extra}" extra: pip install ".[{extra}]" in a clone of '
            "asmooth_astro"
        ) from error

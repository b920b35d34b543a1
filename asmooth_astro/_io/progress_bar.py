"""One progress bar on the terminal, which the stages of a job fill in turn."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from astropy.utils.console import ProgressBar

from .._engine.progress import Report, ignore_progress
from .._errors import setting

_CURRENT: ContextVar[Report | None] = ContextVar("progress", default=None)


@contextmanager
def progress_bar(shown: bool) -> Iterator[Report]:
    """Yield the callback that fills a new bar, or the current stage of an open one."""
    current = _CURRENT.get()
    if current is not None or not shown:
        yield current or ignore_progress
        return
    most = 0

    def report(fraction: float) -> None:
        nonlocal most
        most = max(most, int(99 * fraction))  # a step that is retried goes back
        bar.update(most)

    with ProgressBar(100, file=sys.stderr) as bar, setting(_CURRENT, report):
        yield report


@contextmanager
def stage(start: float, end: float) -> Iterator[Report]:
    """Let the work inside fill this part of the bar, if there is one."""
    whole = _CURRENT.get()
    if whole is None:
        yield ignore_progress
        return
    whole(start)
    with setting(_CURRENT, lambda done: whole(start + done * (end - start))) as report:
        yield report
    whole(end)


def clear_line() -> None:
    """Make room for a message, below which the bar is drawn again."""
    if _CURRENT.get() is not None and sys.stderr.isatty():
        sys.stderr.write("\r\033[K")

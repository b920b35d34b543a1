"""What a task does on a Dask worker, whatever it smooths."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from .._errors import InputError
from .._version import __version__

# Warning filters and pyplot belong to the whole process, and so does the memory.
_TURN = threading.Lock()
_LEAVING = ("closing_gracefully", "closing", "closed")


@contextmanager
def own_turn(version: str) -> Iterator[int]:
    """Wait until the worker runs no other task, and yield its number of threads.

    ``version`` is the package's on the user's side.
    """
    from distributed import get_worker

    if version != __version__:
        raise InputError(
            f"its worker has asmooth_astro {__version__}, which may smooth "
            f"differently from your {version}; install the same version on both"
        )
    with _TURN:
        confirm_wanted()
        yield get_worker().state.nthreads


def confirm_wanted() -> None:
    """Give up a task whose run was stopped, or whose worker is being retired.

    Dask lets a task that has begun run on, and its files could replace a later run's.
    """
    from distributed import Reschedule, get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    if task is None or task.state == "cancelled" or worker.status.name in _LEAVING:
        raise Reschedule

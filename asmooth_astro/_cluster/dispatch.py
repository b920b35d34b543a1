"""Jobs on the cluster: what they do on a worker, and which of them kill theirs."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from .._errors import InputError, warn
from .._types import ClientLike
from .._version import __version__
from .connecting import check_workers

_PATIENCE = 10  # seconds with no news, after which we ask whether any worker is left
# Warning filters and pyplot belong to the whole process, and so does the memory.
_TURN = threading.Lock()
_LEAVING = ("closing_gracefully", "closing", "closed")


class DeadlyJobError(Exception):
    """Each worker that took a job died, even with no other job under way."""


def outcomes(
    client: ClientLike, work: Callable, jobs: Sequence[tuple]
) -> Generator[tuple[int, Any], None, None]:
    """Yield each job's index as it ends, with ``work(*job, version)`` or its error.

    Dask blames a worker's death on every task that was sent to it, started or not. So
    the jobs that it gives up on are tried again at the end, one at a time.
    """
    suspects = []
    for index, outcome in _attempt(client, work, jobs):
        if isinstance(outcome, DeadlyJobError):
            suspects.append(index)
        else:
            yield index, outcome
    for index in sorted(suspects):
        ((_, outcome),) = _attempt(client, work, [jobs[index]])
        yield index, outcome


def _attempt(
    client: ClientLike, work: Callable, jobs: Sequence[tuple]
) -> Iterator[tuple[int, Any]]:
    from distributed import KilledWorker

    ended: SimpleQueue[Any] = SimpleQueue()
    futures, index = [], {}
    try:
        for rank, job in enumerate(jobs):  # they are started in this order
            future = client.submit(work, *job, __version__, pure=False, priority=-rank)
            futures.append(future)
            index[future.key] = rank
            future.add_done_callback(ended.put)
        while index:
            try:
                future = ended.get(timeout=_PATIENCE)
            except Empty:
                check_workers(client)
                continue
            try:
                outcome = future.result(timeout=_PATIENCE)
            except TimeoutError:  # as when it was lost with its worker
                if future.status == "finished":
                    warn(
                        "a worker has finished an image but cannot be reached; check "
                        "its address and the firewall (Ctrl-C stops)"
                    )
                future.add_done_callback(ended.put)
                check_workers(client)
                continue
            except KilledWorker:
                outcome = DeadlyJobError()
            except (CancelledError, OSError):
                raise
            except Exception as error:
                if type(error).__name__ == "NoWorkerError":  # not in older Dasks
                    raise InputError(
                        "the scheduler gave up waiting for a worker; start one, and "
                        "run the same command again"
                    ) from error
                outcome = error
            # Release it, or Dask would run the task again if its worker died later.
            future.release()
            yield index.pop(future.key), outcome
    except (CancelledError, OSError) as error:
        raise ConnectionError(
            "the scheduler was lost; once it is back, run the same command again"
        ) from error
    finally:
        for future in futures:  # a client that lives on would run the rest
            future.release()


@contextmanager
def own_turn(version: str) -> Iterator[int]:
    """Check the user's ``version``; once the worker is free, yield its thread count."""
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

"""Sending a batch's images to the cluster, and finding out which of them are bad."""

import os
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue
from typing import Any

from ..._errors import InputError, warn
from ..._version import __version__
from ..console import describe
from .cluster import check_workers
from .worker import Outcome, work

_PATIENCE = 10  # seconds with no news, after which we ask whether any worker is left
_KILLS_WORKERS = Outcome(
    error="each worker that took it died, even with no other image under way, perhaps "
    "for want of memory; bin it, or cut it into tiles"
)


def outcomes(client: Any, jobs: list[Namespace]) -> Iterator[tuple[int, Outcome]]:
    """Yield the index and the outcome of each job, as it ends.

    Dask blames a worker's death on every task that was sent to it, started or not. So
    the images that it gives up on are tried again at the end, one at a time.
    """
    is_new = [not os.path.lexists(job.output) for job in jobs]
    suspects = []
    for index, outcome in _attempt(client, jobs, is_new):
        if outcome is _KILLS_WORKERS:
            suspects.append(index)
        else:
            yield index, outcome
    for index in sorted(suspects):
        ((_, outcome),) = _attempt(client, [jobs[index]], [is_new[index]])
        yield index, outcome


def _attempt(
    client: Any, jobs: list[Namespace], is_new: list[bool]
) -> Iterator[tuple[int, Outcome]]:
    from distributed import KilledWorker

    ended: SimpleQueue[Any] = SimpleQueue()
    try:
        futures = client.map(work, jobs, is_new, version=__version__, pure=False)
        index = {future.key: number for number, future in enumerate(futures)}
        for future in futures:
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
                outcome = _KILLS_WORKERS
            except (CancelledError, OSError):
                raise
            except Exception as error:
                if type(error).__name__ == "NoWorkerError":  # not in older Dasks
                    raise InputError(
                        "the scheduler gave up waiting for a worker; start one, and "
                        "run the same command again"
                    ) from error
                outcome = Outcome(error=describe(error))
            # Release it, or Dask would run the task again if its worker died later.
            future.release()
            yield index.pop(future.key), outcome
    except (CancelledError, OSError) as error:
        raise ConnectionError(
            "the scheduler was lost; once it is back, run the same command again"
        ) from error

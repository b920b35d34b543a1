"""Starting a local Dask cluster, or joining another."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

from .._errors import InputError, warn
from .._types import ClientLike
from .._version import __version__

_LOOPBACK = "127.0.0.1"
_OWN_CLUSTER = "asmooth-astro"
_SILENT = logging.CRITICAL + 1
_GRACE = 0.3  # seconds that a worker gets to end before it is killed
_RESTART = 120  # seconds that a local cluster may be without workers
# Sent as text, so it runs without this package. Any ImportError is then ours.
_IMPORT = """
try:
    from asmooth_astro import __version__
except Exception as error:
    raise ImportError(str(error)) from None
"""
_SETTINGS: dict[str, Any] = {
    # Dask always opens an HTTP port. Ours is a free one on the loopback, with no pages.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Keep restarting a worker, which Dask would drop if it died twice within this time.
    "distributed.deploy.lost-worker-timeout": "3650 days",
    # Retry once if a worker dies; `dispatch` then runs the image alone.
    "distributed.scheduler.allowed-failures": 1,
    # Do not take silent workers for dead, or Ctrl-Z would lose them all.
    "distributed.scheduler.worker-ttl": None,
}


@contextmanager
def connect(
    address: str | None, processes: int, on_abort: Callable[[], None] | None = None
) -> Iterator[ClientLike]:
    """Yield a client of the scheduler at an address, or else of a new local cluster.

    If the run fails or is stopped, local workers call ``on_abort`` before they end.
    """
    with ExitStack() as stack:
        # Hold back Dask's log: what goes wrong comes back as an image's failure.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(_SILENT)
        cluster = _local(processes, on_abort) if address is None else _join(address)
        yield stack.enter_context(cluster)


@contextmanager
def _local(processes: int, on_abort: Callable[[], None] | None) -> Iterator[ClientLike]:
    import dask.config
    from distributed import Client, Nanny, Scheduler, SpecCluster
    from distributed.scheduler import disable_gc_diagnosis

    _allow_open_files(processes)
    # With LocalCluster, an older Dask opens its workers' HTTP ports to the network.
    address = f"{_LOOPBACK}:0"
    private = {"host": _LOOPBACK, "dashboard": False, "dashboard_address": address}
    # No memory limit: the default, an equal share, is too little for a large image.
    worker = private | {"nthreads": 1, "memory_limit": 0, "silence_logs": _SILENT}
    scheduler = {"cls": Scheduler, "options": private | {"port": 0}}
    workers = {n: {"cls": Nanny, "options": worker} for n in range(processes)}
    with dask.config.set(_SETTINGS), ExitStack() as stack:
        with _deaf_to_ctrl_c(), _explain_failure():
            options = {"silence_logs": _SILENT, "name": _OWN_CLUSTER}
            cluster = stack.enter_context(SpecCluster(workers, scheduler, **options))
        disable_gc_diagnosis()  # a Ctrl-C that fell within its callback would be lost
        client = stack.enter_context(Client(cluster, set_as_default=False))
        try:
            yield client
        except BaseException:
            if on_abort:
                client.run(on_abort, on_error="ignore")
            raise
        finally:
            _stop_now(cluster)


@contextmanager
def _explain_failure() -> Iterator[None]:
    """Give the first cause of a failure to start, which Dask wraps in vaguer ones."""
    try:
        yield
    except RuntimeError as error:
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise InputError(
            f"Dask cannot start a local cluster ({' '.join(str(cause).split())}); "
            "check its settings, such as temporary-directory, or give --scheduler"
        ) from error


def _stop_now(cluster: Any) -> None:
    """End the workers at once, where Dask would wait seconds for their images.

    A nanny is Dask's supervisor of one worker process, and restarts it when it dies.
    """
    import asyncio  # too slow to load for every subcommand

    nannies = list(cluster.workers.values())

    def kill(status: str) -> bool:
        found = [n for n in nannies if n.process and n.process.status.name == status]
        for pid in filter(None, (nanny.pid for nanny in found)):
            with suppress(OSError):  # it has just ended
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        return bool(found)

    async def close() -> None:
        # An older Dask's nanny hangs half closed if its worker dies while it starts, or
        # if it is given a short timeout of its own.
        for nanny in nannies:
            if nanny.status.name == "running":
                nanny.close_gracefully()  # it then starts no other worker
        while kill("starting"):
            await asyncio.sleep(0.02)
        ends = asyncio.gather(*(n.close() for n in nannies), return_exceptions=True)
        await asyncio.wait([ends], timeout=_GRACE)
        kill("stopping")
        await ends

    cluster.sync(close)


@contextmanager
def _join(address: str) -> Iterator[ClientLike]:
    import dask.config
    from dask.utils import parse_timedelta
    from distributed import Client

    patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))

    class ImpatientClient(Client):
        """A client that gives up on a port that connects but never answers."""

        def start(self, **kwargs: Any) -> None:
            try:
                super().start(callback_timeout=2 * patience, **kwargs)
            except TimeoutError:
                raise OSError("no answer; is that the dashboard's port?") from None

    try:
        client = ImpatientClient(address, set_as_default=False)
    # Dask raises a TypeError for a tls:// address if it has no certificates.
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot join the scheduler at {address} ({error}); check that it is "
            "running, and give its address as tcp://HOST:PORT"
        ) from error
    with client:
        _check_installed(client, address, patience)
        if not client.nthreads():
            warn(f"the scheduler at {address} has no workers yet; waiting for one")
        yield client


def _check_installed(client: ClientLike, address: str, patience: float) -> None:
    """Refuse a cluster that lacks the package; a task would shut its workers down."""
    faults: list[str] = []

    def ask(name: str, run: Callable[..., Any]) -> None:
        try:
            run(exec, _IMPORT, {})
        except ImportError as error:
            faults.append(f"{name} cannot import asmooth_astro ({error})")
        except Exception:  # it has left, or its blocked-handlers forbid this
            pass

    # Ask each in its own thread, or one frozen worker would hold back every answer.
    threads = {}
    for worker in client.nthreads():
        call = f"the worker at {worker}", partial(client.run, workers=[worker])
        threads[worker] = threading.Thread(target=ask, args=call, daemon=True)
        threads[worker].start()
    deadline = time.monotonic() + patience
    for thread in threads.values():
        thread.join(max(deadline - time.monotonic(), 0))
    ask(f"the scheduler at {address}", client.run_on_scheduler)
    if faults:
        raise InputError(
            f"{faults[0]}; install version {__version__} on the whole cluster"
        )
    for worker, thread in threads.items():
        if thread.is_alive():
            warn(
                f"the worker at {worker} does not answer; the images that it is given "
                "will wait until it does, or until the scheduler gives it up"
            )


def check_workers(client: ClientLike) -> None:
    """Warn if the cluster has no worker that can work, or fail if none will come."""
    if getattr(client.cluster, "name", None) == _OWN_CLUSTER:
        _await_restart(client)
    elif not (workers := client.scheduler_info(n_workers=-1).get("workers")):
        warn("the scheduler has no workers; waiting for one (Ctrl-C stops)")
    else:
        for address, worker in workers.items():
            if worker.get("status") == "paused":
                warn(
                    f"the worker at {address} has paused for want of memory, and its "
                    "images may wait; raise its --memory-limit (Ctrl-C stops)"
                )


def _await_restart(client: ClientLike) -> None:
    """Wait for a local worker, but not for ever, as Dask would if they keep dying."""
    nannies = client.cluster.workers.values()
    for _ in range(_RESTART):
        if all(nanny.status.name in ("closed", "failed") for nanny in nannies):
            break
        if client.nthreads():
            return
        time.sleep(1)
    raise InputError(
        "the workers died and cannot be started again, perhaps for want of memory "
        "or disk space; free some, and run the same command again"
    )


def _allow_open_files(processes: int) -> None:
    """Raise the limit on open files, because Dask hangs when it reaches it."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = 64 + 12 * processes  # a nanny holds 11
    if 0 <= hard < needed:
        raise InputError(
            f"{processes} worker processes need {needed} open files, but the limit is "
            f"{hard}; ask for fewer with --processes, or raise it with ulimit -n"
        )
    if 0 <= soft < 2 * needed:
        soft = 2 * needed if hard < 0 else min(2 * needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Start processes that leave Ctrl-C to this one, and print no tracebacks.

    A terminal sends Ctrl-C to every process, so block it while the workers start.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # it would unblock Ctrl-C if it started later
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)

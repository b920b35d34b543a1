"""Dask clusters on the loopback address, and waiting for other processes.

Nothing here has a deadline, which a busy machine could miss. ``tests/conftest.py`` ends
a test that hangs.
"""

import logging
import time
from contextlib import contextmanager

import psutil
from distributed import LocalCluster, SchedulerPlugin

# A shell makes its background jobs deaf to Ctrl-C, and the tests may be one.
HEAR_CTRL_C = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
)


def wait_until(condition, process=None):
    """Return the first true answer, and fail if the process ends before it comes."""
    while not (answer := condition()):
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.02)
    return answer


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start_cluster(n_workers, **options):
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
        preload=["asmooth_astro"],  # or a slow import would pass for a frozen worker
        **options,
    )


def pids(cluster):
    """Return the process of each worker's address."""
    return {nanny.worker_address: nanny.pid for nanny in cluster.workers.values()}


@contextmanager
def killing_a_worker(cluster, is_time):
    """Kill one busy worker once ``is_time()``, and wait for its successor."""
    scheduler, before, killed = cluster.scheduler, pids(cluster), []

    class Killer(SchedulerPlugin):
        """The scheduler calls this between tasks, so the run cannot outpace it."""

        def transition(self, *_, **__):
            busy = [name for name, one in scheduler.workers.items() if one.processing]
            if busy and not killed and is_time():
                psutil.Process(before[busy[0]]).kill()
                killed.append(busy[0])

    scheduler.add_plugin(Killer(), name="killer")
    try:
        yield
    finally:
        scheduler.remove_plugin("killer")
    assert killed
    wait_until(lambda: set(scheduler.workers) == set(pids(cluster)) != set(before))

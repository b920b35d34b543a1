import os
import threading

import pytest

from asmooth_astro._engine.fast.pool import Pool


@pytest.mark.parametrize("workers", [1, 2, 5])
@pytest.mark.parametrize("n_tasks", [0, 1, 17])
def test_results_keep_their_order(workers, n_tasks):
    before = set(threading.enumerate())  # those of earlier tests may end meanwhile
    with Pool(workers) as pool:
        assert pool.map(str, range(n_tasks)) == [str(n) for n in range(n_tasks)]
    assert set(threading.enumerate()) <= before


def test_tasks_run_at_once():
    meeting = threading.Barrier(3, timeout=1000)
    with Pool(3) as pool:
        assert sorted(pool.map(lambda _: meeting.wait(), range(3))) == [0, 1, 2]


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_a_failure_starts_no_further_task(error):
    started = []

    def fail(task):
        started.append(task)
        raise error

    with Pool(2) as pool, pytest.raises(error):
        pool.map(fail, range(100))
    assert len(started) <= 2


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity here")
def test_the_default_respects_the_affinity():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert Pool().workers == 1
    finally:
        os.sched_setaffinity(0, allowed)
    assert Pool().workers == len(allowed)

"""Workers that die, on the command's own cluster."""

import os
import time
from pathlib import Path

import psutil
import pytest
from cli.processes import wait_until

from asmooth_astro._cli.batching.worker import batch_outcomes
from asmooth_astro._cluster import connecting, dispatch
from asmooth_astro._cluster.connecting import connect
from asmooth_astro._errors import InputError

pytestmark = pytest.mark.slow  # each starts a cluster


def kill_the_reader(batch, name):
    """Kill the worker when it opens a pipe. Return False if the batch ends first."""
    while batch.poll() is None:
        try:
            pipe = os.open(name, os.O_WRONLY | os.O_NONBLOCK)
        except OSError:  # it has no reader yet
            time.sleep(0.02)
            continue
        children = psutil.Process(batch.pid).children()
        workers = [one for one in children if "spawn_main" in " ".join(one.cmdline())]
        for worker in workers:
            worker.kill()
        psutil.wait_procs(workers)
        os.close(pipe)
        return True
    return False


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX")
@pytest.mark.parametrize("is_deadly", [False, True])
def test_deaths_stop_only_an_image_that_always_causes_them(spawn, counts, is_deadly):
    os.mkfifo("pipe.reg")
    rows = "in.fits,,a.fits\nin.fits,pipe.reg,b.fits\nin.fits,,c.fits\nin.fits,,d.fits"
    Path("t.csv").write_text(f"image,exclude,output\n{rows}")
    # Dask drops a worker that is away this long after any death; by default, 15 s.
    hasty = os.environ | {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1ms"}
    batch = spawn("batch --table t.csv --processes 1", env=hasty)
    deaths = 0
    while deaths < (9 if is_deadly else 2) and kill_the_reader(batch, "pipe.reg"):
        deaths += 1
    Path("pipe.reg").unlink()
    Path("pipe.reg").write_text("image\ncircle(9,9,3)\n")
    out, err = batch.communicate()

    written = {path.stem for path in Path().glob("?.fits")}
    if is_deadly:
        assert (batch.returncode, deaths, written) == (1, 4, set("acd"))
        assert out.endswith("3 smoothed, 0 finished earlier, 1 failed\n")
        assert "each worker that took it died" in err
    else:
        assert (batch.returncode, err, deaths, written) == (0, "", 2, set("abcd"))
        assert out.endswith("4 smoothed, 0 finished earlier, 0 failed\n")


def test_a_cluster_that_cannot_restart_its_workers_ends_the_run(monkeypatch):
    monkeypatch.setattr(dispatch, "_PATIENCE", 0.05)
    with connect(None, 1) as client:
        # A nanny closes itself when it fails to start a worker.
        client.cluster.sync(client.cluster.workers[0].close)
        with pytest.raises(InputError, match="cannot be started again"):
            next(batch_outcomes(client, [{"output": "never.fits"}]))


def test_workers_that_die_as_they_start_end_the_run(monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os; os._exit(1)")
    monkeypatch.setattr(dispatch, "_PATIENCE", 0.05)
    monkeypatch.setattr(connecting, "_RESTART", 2)

    def run():
        with connect(None, 1) as client:
            monkeypatch.setenv("PYTHONPATH", str(tmp_path))
            psutil.Process(client.cluster.workers[0].pid).kill()
            next(batch_outcomes(client, [{"output": "never.fits"}]))

    with pytest.raises(InputError, match="cannot be started again"):
        run()


def test_a_finished_run_ends_though_a_worker_dies_as_it_starts(monkeypatch, tmp_path):
    # It never gets any further, so it is still starting when the run ends.
    (tmp_path / "sitecustomize.py").write_text("import time; time.sleep(1500)")
    with connect(None, 1) as client:
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
        nanny = client.cluster.workers[0]
        psutil.Process(nanny.pid).kill()
        wait_until(lambda: nanny.process.status.name == "starting" and nanny.pid)
    assert nanny.status.name == "closed"

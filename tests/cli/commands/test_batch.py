"""``batch``, on real Dask processes that listen on the loopback address only."""

import os
import signal
import socket
from contextlib import contextmanager, suppress
from pathlib import Path

import dask
import distributed
import numpy as np
import psutil
import pytest
from astropy.io import fits
from cli.processes import (
    HEAR_CTRL_C,
    has_ended,
    killing_a_worker,
    pids,
    start_cluster,
    wait_until,
)
from distributed import Client

from asmooth_astro import __version__
from asmooth_astro._cli import build_parser
from asmooth_astro._cli.batching.worker import work
from asmooth_astro._cli.commands.batch import plan
from asmooth_astro._cluster import dispatch

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")
REGIONS = "image\ncircle(9,9,3)\n"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "give the files"),
        ("a.fits --table t.csv", "not both"),
        ("x/a.fits y/a.fits.gz --output-dir .", "x/a.fits and y/a.fits.gz would both"),
        ("a.fits --output-dir . --snr-min 0", "snr_min"),
        ("a.fits --scheduler tcp://127.0.0.1:1 --processes 2", "local cluster"),
        ("a.fits --output-dir . --scheduler=", "empty"),
    ],
)
def test_bad_flags_are_refused_up_front(command, words, cause):
    assert cause in command.error("batch", words)


def test_cells_replace_flags_or_add_to_them(command):
    Path("t.csv").write_text("image,exposure,regions\na.fits,e.fits,a.reg\nb.fits\n")
    words = "batch --table t.csv --output-dir . --exposure 5 --exclude all.reg"
    a, b = plan(vars(build_parser().parse_args(words.split())))
    here = Path.cwd()
    assert (Path(a["exposure"]), b["exposure"]) == (here / "e.fits", [5])
    assert [Path(name) for name in a["exclude"]] == [here / "all.reg", here / "a.reg"]
    assert [Path(name) for name in b["exclude"]] == [here / "all.reg"]
    assert Path(b["output"]) == here / "b_smoothed.fits"


def tiles(save, count, side):
    for index in range(count):
        image = np.random.default_rng(index).poisson(1.0, (side, side))
        image[20:24, 20:24] += 9
        save(f"{index}.fits", image.astype(np.int16))
    return [f"{index}.fits" for index in range(count)]


@pytest.mark.slow
def test_a_corrupt_file_and_a_killed_worker(command, cluster, save):
    names = tiles(save, 12, 128)
    save("exp.fits", np.linspace(1, 1.02, 128) * np.ones((128, 1)))
    Path("a.reg").write_text("image\ncircle(50,60,7)\n")
    whole = Path("3.fits").read_bytes()
    Path("3.fits").write_bytes(whole[:9000])
    rows = [f"{name};exp.fits;a.reg;{name}.out" for name in names]
    text = "\r\n".join(["Image;Exposure;Regions;Output", "", *rows])
    Path("t.csv").write_bytes(text.encode("utf-8-sig"))
    words = f"batch --table t.csv --snr-min 4 --scheduler {cluster.scheduler_address}"

    with killing_a_worker(cluster, lambda: any(Path().glob("*.fits.out"))):
        run = command(words)
    assert run.status == 1
    assert "3.fits is truncated" in run.err[0]
    assert "1 of 12 images failed" in run.err[1]
    assert len(run.err) == 2
    assert not Path("3.fits.out").exists()

    times = {path: path.stat().st_mtime_ns for path in Path().glob("*.fits.out")}
    Path("3.fits").write_bytes(whole)
    assert command.ok(words)[-1] == "1 smoothed, 11 finished earlier, 0 failed"
    assert times == {path: path.stat().st_mtime_ns for path in times}
    flags = "--exposure exp.fits --exclude a.reg --snr-min 4 --overwrite"
    for name in names:
        command.ok("smooth", name, "single.fits", flags)
        assert Path(f"{name}.out").read_bytes() == Path("single.fits").read_bytes()


def test_only_the_same_work_counts_as_finished(command, cluster, counts, contents):
    join = f"--scheduler {cluster.scheduler_address}"
    Path("t.csv").write_text(
        "image,exposure,output,rate\nin.fits,10,out.fits,rate.fits"
    )
    assert command.ok("batch --table t.csv --quiet", join) == []
    before = contents()
    Path("rate.fits").unlink()
    assert command.ok("batch --table t.csv", join)[-1].startswith("1 smoothed")
    assert contents() == before

    run = command("batch --table t.csv --snr-min 5", join)
    assert run.status == 1
    assert "other files or flags" in run.err[0]
    assert contents() == before
    command.ok("batch --table t.csv --snr-min 5 --overwrite", join)
    assert Path("out.fits").read_bytes() != before[Path("out.fits")]

    Path("out.fits").write_text("mine")
    assert "not a whole result file" in command("batch --table t.csv", join).err[0]
    assert Path("out.fits").read_text() == "mine"


def test_a_result_of_an_earlier_default_is_not_kept_unsaid(command, cluster, counts):
    words = f"batch in.fits --output-dir . --scheduler {cluster.scheduler_address}"
    command.ok(words)
    with fits.open("in_smoothed.fits", "update") as hdus:
        hdus[0].header["ASMASSEM"] = "pedestal"
    assert "kept, but was made with --assembly pedestal" in command.warning(words)


def test_a_worker_of_another_version_is_refused(command, cluster, counts, monkeypatch):
    monkeypatch.setattr(dispatch, "__version__", "99.0")
    run = command(
        f"batch in.fits --output-dir . --scheduler {cluster.scheduler_address}"
    )
    assert "differently from your 99.0" in run.err[0]
    assert not Path("in_smoothed.fits").exists()


def test_warnings_that_died_with_a_worker_are_given_again(
    command, cluster, counts, save
):
    """Dask then runs the task a second time, and that finds its files written."""
    save("adu.fits", counts, BUNIT="adu")
    (job,) = plan(
        vars(build_parser().parse_args(["batch", "adu.fits", "--output-dir", "."]))
    )
    with Client(cluster, set_as_default=False) as client:
        first, second = (
            client.submit(work, job, True, __version__, pure=False).result()
            for _ in range(2)
        )
    assert "data is in adu" in first.warnings[0]
    assert second == first


def test_a_row_joins_event_lists_and_adds_maps(command, cluster, events, save):
    fits.writeto("more.fits", events[::2], fits.getheader("evt.fits", 1))
    for name, seconds in ("a.fits", 100.0), ("b.fits", 50.0):
        save(name, np.full((48, 64), seconds), BUNIT="s")
    Path("t.csv").write_text(
        "image,exposure,image,exposure\nevt.fits,a.fits,more.fits,b.fits\nmore.fits"
    )
    flags = "--energy 500eV:7keV --exposure b.fits"
    join = f"--scheduler {cluster.scheduler_address}"
    words = f"batch --table t.csv --output-dir . {flags} {join}"
    command.ok(words)
    command.ok("smooth evt.fits more.fits evt.out --exposure a.fits", flags)
    command.ok("smooth more.fits more.out", flags)
    for name in "evt", "more":
        made = Path(f"{name}_smoothed.fits").read_bytes()
        assert made == Path(f"{name}.out").read_bytes()
    assert command.ok(words)[-1] == "0 smoothed, 2 finished earlier, 0 failed"


def test_a_warning_names_its_image(command, cluster, counts, save):
    save("adu.fits", counts, BUNIT="adu")
    words = (
        f"batch in.fits adu.fits --output-dir . --scheduler {cluster.scheduler_address}"
    )
    assert "adu.fits: data is in adu" in command.warning(words)


@pytest.mark.slow
def test_a_scheduler_with_no_workers_that_goes_away(spawn, counts):
    with start_cluster(0) as cluster:
        join = f"--scheduler {cluster.scheduler_address}"
        setup = "dispatch._PATIENCE = 0.2"
        process = spawn(f"batch in.fits --output-dir . {join}", setup)
        assert "no workers yet" in process.stderr.readline()
        assert "no workers; waiting" in process.stderr.readline()
        wait_until(lambda: cluster.scheduler.tasks, process)
    (line,) = process.communicate()[1].splitlines()
    assert "the scheduler was lost" in line
    assert process.returncode == 1


def test_an_address_that_is_no_address(command, counts):
    words = "batch in.fits --output-dir . --scheduler tcp://127.0.0.1:port"
    assert "cannot join the scheduler" in command.error(words)


def test_a_tls_address_without_certificates(command, counts):
    with socket.create_server(("127.0.0.1", 0)) as own:
        address = f"tls://127.0.0.1:{own.getsockname()[1]}"
        message = command.error(f"batch in.fits --output-dir . --scheduler {address}")
    assert "cannot join the scheduler" in message
    assert "TLS configuration" in message


@pytest.mark.slow
def test_a_scratch_folder_that_dask_cannot_make(spawn, counts):
    setup = "import dask; dask.config.set({'temporary-directory': 'in.fits/scratch'})"
    process = spawn("batch in.fits --output-dir .", setup)
    (line,) = process.communicate()[1].splitlines()
    assert "Dask cannot start a local cluster" in line
    assert "scratch" in line
    assert process.returncode == 1


@pytest.mark.slow
def test_a_port_that_never_answers(spawn, counts):
    # Only our own limit is short. Dask's would run out first on a busy machine.
    setup = (
        "import dask, distributed, functools\n"
        "dask.config.set({'distributed.comm.timeouts.connect': 0.25})\n"
        "client = distributed.Client\n"
        "client.__init__ = functools.partialmethod(client.__init__, timeout=3600)"
    )
    with socket.create_server(("127.0.0.1", 0)) as own:
        join = f"--scheduler tcp://127.0.0.1:{own.getsockname()[1]}"
        process = spawn(f"batch in.fits --output-dir . {join}", setup)
        (line,) = process.communicate()[1].splitlines()
    assert "cannot join the scheduler" in line
    assert "no answer" in line
    assert process.returncode == 1


@pytest.mark.slow
@posix
def test_the_local_cluster_is_private_and_stops_on_ctrl_c(
    spawn, command, cluster, save
):
    # The last image waits for its regions, so the batch cannot end before the signal.
    os.mkfifo("pipe.reg")
    rows = "\n".join(["image,exclude", *tiles(save, 8, 128)])
    Path("t.csv").write_text(f"{rows},pipe.reg")
    words = "batch --table t.csv --output-dir ."
    process = spawn(f"{words} --processes 2", HEAR_CTRL_C, start_new_session=True)
    assert process.stdout.readline().startswith("[1/8] ")
    children = psutil.Process(process.pid).children(recursive=True)
    listening = {
        connection.laddr.ip
        for one in [psutil.Process(process.pid), *children]
        for connection in one.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert listening == {"127.0.0.1"}

    os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
    assert process.communicate()[1].splitlines() == [
        "asmooth-astro: error: interrupted"
    ]
    assert process.returncode == 130
    wait_until(lambda: all(map(has_ended, children)))
    assert list(Path().glob(".*")) == []

    done = len(list(Path().glob("*_smoothed.fits")))
    Path("pipe.reg").unlink()
    Path("pipe.reg").write_text(REGIONS)
    lines = command.ok(words, f"--scheduler {cluster.scheduler_address}")
    assert lines[-1] == f"{8 - done} smoothed, {done} finished earlier, 0 failed"


def held_batch(spawn, cluster):
    """Start a batch whose image waits for its regions, and return their pipe too."""
    os.mkfifo("pipe.reg")
    join = f"--scheduler {cluster.scheduler_address}"
    process = spawn(f"batch in.fits --output-dir . --exclude pipe.reg {join}")

    def opened():
        with suppress(OSError):  # it has no reader yet
            return os.open("pipe.reg", os.O_WRONLY | os.O_NONBLOCK)

    pipe = wait_until(opened, process)
    Path("pipe.reg").unlink()
    Path("pipe.reg").write_text(REGIONS)  # for any later reader
    return process, pipe


def release(pipe):
    with suppress(BrokenPipeError):  # Dask has already killed the reader
        os.write(pipe, REGIONS.encode())
    os.close(pipe)


@pytest.mark.slow
@posix
def test_a_batch_that_was_stopped_writes_nothing_later(spawn, cluster, counts):
    process, pipe = held_batch(spawn, cluster)
    process.kill()
    with Client(cluster, set_as_default=False) as client:

        def states():
            found = client.run(
                lambda dask_worker: [t.state for t in dask_worker.state.executing]
            )
            return [state for one in found.values() for state in one]

        wait_until(lambda: states() == ["cancelled"])
        release(pipe)
        wait_until(lambda: not states())
    assert {path.name for path in Path().iterdir()} == {"in.fits", "pipe.reg"}


@pytest.mark.slow
@posix
def test_a_retired_worker_leaves_its_image_to_another(spawn, counts):
    with start_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        process, pipe = held_batch(spawn, cluster)
        (busy,) = (worker for worker, keys in client.processing().items() if keys)
        old = psutil.Process(pids(cluster)[busy])
        client.retire_workers([busy])
        out, _ = process.communicate()
        assert out.endswith("1 smoothed, 0 finished earlier, 0 failed\n")
        Path("in_smoothed.fits").unlink()
        release(pipe)
        wait_until(lambda: has_ended(old))
    assert not Path("in_smoothed.fits").exists()


@contextmanager
def without_the_package(cluster, worker, is_broken=False):
    Path("broken").mkdir()
    Path("broken/asmooth_astro.py").write_text("raise OSError('no libm.so')")
    folder = str(Path("broken").resolve())

    def hide(dask_worker):
        import sys

        dask_worker.hidden = sys.modules.pop("asmooth_astro"), sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        sys.path.insert(0, folder)
        if not is_broken:
            sys.modules["asmooth_astro"] = None

    def show(dask_worker):
        import sys

        sys.modules["asmooth_astro"], sys.dont_write_bytecode = dask_worker.hidden
        sys.path.remove(folder)

    with Client(cluster, set_as_default=False) as client:
        client.run(hide, workers=[worker])
        try:
            yield
        finally:
            client.run(show, workers=[worker])


@pytest.mark.parametrize("is_broken", [False, True])
def test_a_worker_without_the_package_gets_no_task(command, cluster, counts, is_broken):
    bare, _ = before = pids(cluster)
    words = f"batch in.fits --output-dir . --scheduler {cluster.scheduler_address}"
    with without_the_package(cluster, bare, is_broken):
        assert f"{bare} cannot import asmooth_astro" in command.error(words)
    assert pids(cluster) == before


@pytest.mark.parametrize(
    ("node", "handler"),
    [("scheduler", "run_function"), ("scheduler", "broadcast"), ("worker", "run")],
)
def test_a_cluster_that_forbids_questions_still_works(command, counts, node, handler):
    setting = {f"distributed.{node}.blocked-handlers": [handler]}
    with (
        dask.config.set(setting),
        start_cluster(1, processes=False, protocol="tcp://") as cluster,
    ):
        join = f"--scheduler {cluster.scheduler_address}"
        lines = command.ok(f"batch in.fits --output-dir . {join}")
    assert lines[-1] == "1 smoothed, 0 finished earlier, 0 failed"


@contextmanager
def frozen(cluster, worker):
    process = psutil.Process(pids(cluster)[worker])
    process.suspend()
    try:
        yield
    finally:
        process.resume()


def asking_for(*seconds):
    """Return code that shortens the wait for the workers' answers, and no other."""
    return (
        "check = connecting._check_installed\n"
        "connecting._check_installed = lambda client, address, _: "
        f"[check(client, address, patience) for patience in {seconds}]"
    )


@pytest.mark.slow
@posix
def test_a_frozen_worker_is_not_waited_for_in_silence(spawn, cluster, counts):
    words = f"batch in.fits --output-dir . --scheduler {cluster.scheduler_address}"
    worker, _ = pids(cluster)
    with frozen(cluster, worker):
        process = spawn(words, asking_for(0.3))
        # On a busy machine the other one may be named too.
        assert any(f"{worker} does not answer" in line for line in process.stderr)
    out, _ = process.communicate()
    assert out.endswith("1 smoothed, 0 finished earlier, 0 failed\n")


@pytest.mark.slow
@posix
def test_a_frozen_worker_does_not_hide_one_without_the_package(spawn, cluster, counts):
    words = f"batch in.fits --output-dir . --scheduler {cluster.scheduler_address}"
    bare, other = pids(cluster)
    with without_the_package(cluster, bare), frozen(cluster, other):
        # Ask with ever more patience, until the one that can answer has had the time.
        process = spawn(words, asking_for(0.3, 1, 3, 10, 30, 100))
        assert f"{bare} cannot import" in process.communicate()[1].splitlines()[-1]


@pytest.mark.slow
def test_paused_workers_are_not_waited_for_in_silence(spawn, counts):
    with start_cluster(
        1, memory_limit="20MB", processes=False, protocol="tcp://"
    ) as cluster:
        (worker,) = cluster.scheduler.workers.values()
        wait_until(lambda: worker.status.name == "paused")
        setup = "dispatch._PATIENCE = 0.2"
        join = f"--scheduler {cluster.scheduler_address}"
        process = spawn(f"batch in.fits --output-dir . {join}", setup)
        assert f"{worker.address} has paused" in process.stderr.readline()


@pytest.mark.skipif(
    not hasattr(distributed.scheduler, "NoWorkerError"), reason="Dask never gives up"
)
def test_a_scheduler_that_gives_up_on_workers(command, counts):
    setting = {"distributed.scheduler.no-workers-timeout": "0.1s"}
    with dask.config.set(setting), start_cluster(0) as cluster:
        join = f"--scheduler {cluster.scheduler_address}"
        run = command(f"batch in.fits --output-dir . {join}")
    assert run.status == 1
    assert "gave up waiting for a worker" in run.err[-1]


@pytest.mark.slow
@posix
@pytest.mark.parametrize("hard", [30, 1000])
def test_a_low_limit_on_open_files(spawn, save, hard):
    setup = f"import resource as r; r.setrlimit(r.RLIMIT_NOFILE, (30, {hard}))"
    names = " ".join(tiles(save, 2, 64))
    process = spawn(f"batch {names} --output-dir . --processes 2", setup)
    out, err = process.communicate()
    if hard == 30:
        assert "raise it with ulimit -n" in err
    else:
        assert out.endswith("2 smoothed, 0 finished earlier, 0 failed\n")

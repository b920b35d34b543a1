"""``batch``, on real Dask processes that listen on the loopback address only."""

import logging
import os
import signal
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

import dask
import distributed
import numpy as np
import psutil
import pytest
from astropy.io import fits
from distributed import Client, LocalCluster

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
    a, b = plan(build_parser().parse_args(words.split()))
    here = Path.cwd()
    assert (Path(a.exposure), b.exposure) == (here / "e.fits", [5])
    assert [Path(name) for name in a.exclude] == [here / "all.reg", here / "a.reg"]
    assert [Path(name) for name in b.exclude] == [here / "all.reg"]
    assert Path(b.output) == here / "b_smoothed.fits"


def start_cluster(n_workers, **options):
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
        **options,
    )


@pytest.fixture(scope="module")
def cluster():
    with start_cluster(2) as cluster:
        yield cluster


def tiles(save, count, side):
    for index in range(count):
        image = np.random.default_rng(index).poisson(1.0, (side, side))
        image[20:24, 20:24] += 9
        save(f"{index}.fits", image.astype(np.int16))
    return [f"{index}.fits" for index in range(count)]


def test_a_corrupt_file_and_a_killed_worker(command, cluster, save, killing_a_worker):
    names = tiles(save, 12, 128)
    save("exp.fits", np.linspace(1, 1.02, 128) * np.ones((128, 1)))
    Path("a.reg").write_text("image\ncircle(50,60,7)\n")
    whole = Path("3.fits").read_bytes()
    Path("3.fits").write_bytes(whole[:9000])
    rows = [f"{name};exp.fits;a.reg;{name}.out" for name in names]
    text = "\r\n".join(["Image;Exposure;Regions;Output", "", *rows])
    Path("t.csv").write_bytes(text.encode("utf-8-sig"))
    words = f"batch --table t.csv --snr-min 4 --scheduler {cluster.scheduler_address}"

    with (
        Client(cluster, set_as_default=False) as client,
        killing_a_worker(client, lambda: any(Path().glob("*.fits.out"))) as killed,
    ):
        run = command(words)
    assert killed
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
    (job,) = plan(build_parser().parse_args(["batch", "adu.fits", "--output-dir", "."]))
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


def test_a_scheduler_with_no_workers_that_goes_away(spawn, counts):
    with start_cluster(0) as cluster:
        join = f"--scheduler {cluster.scheduler_address}"
        setup = "import asmooth_astro._cluster.dispatch as d; d._PATIENCE = 0.2"
        process = spawn(f"batch in.fits --output-dir . {join}", setup)
        assert "no workers yet" in process.stderr.readline()
        assert "no workers; waiting" in process.stderr.readline()
        while not cluster.scheduler.tasks and process.poll() is None:
            time.sleep(0.01)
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


def test_a_scratch_folder_that_dask_cannot_make(spawn, counts):
    setup = "import dask; dask.config.set({'temporary-directory': 'in.fits/scratch'})"
    process = spawn("batch in.fits --output-dir .", setup)
    (line,) = process.communicate(timeout=60)[1].splitlines()
    assert "Dask cannot start a local cluster" in line
    assert "scratch" in line
    assert process.returncode == 1


def test_a_port_that_never_answers(spawn, counts):
    setup = "import dask; dask.config.set({'distributed.comm.timeouts.connect': 0.5})"
    with socket.create_server(("127.0.0.1", 0)) as own:
        join = f"--scheduler tcp://127.0.0.1:{own.getsockname()[1]}"
        process = spawn(f"batch in.fits --output-dir . {join}", setup)
        (line,) = process.communicate(timeout=60)[1].splitlines()
    assert "cannot join the scheduler" in line
    assert "no answer" in line
    assert process.returncode == 1


@posix
def test_the_local_cluster_is_private_and_stops_on_ctrl_c(spawn, save):
    names = " ".join(tiles(save, 24, 128))
    words = f"batch {names} --output-dir . --processes 2"
    setup = "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)"
    process = spawn(words, setup, start_new_session=True)
    assert process.stdout.readline().startswith("[1/24] ")
    children = psutil.Process(process.pid).children(recursive=True)
    listening = {
        connection.laddr.ip
        for one in [psutil.Process(process.pid), *children]
        for connection in one.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert listening == {"127.0.0.1"}

    os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
    assert process.communicate(timeout=60)[1].splitlines() == [
        "asmooth-astro: error: interrupted"
    ]
    assert process.returncode == 130
    alive = psutil.wait_procs(children, timeout=10)[1]
    assert [one for one in alive if one.status() != psutil.STATUS_ZOMBIE] == []
    assert list(Path().glob(".*")) == []

    done = len(list(Path().glob("*_smoothed.fits")))
    process = spawn(words)
    out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    assert out.endswith(f"{24 - done} smoothed, {done} finished earlier, 0 failed\n")


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not (answer := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return answer


def first_warning(process):
    """Read a line of the process's errors, killing it rather than wait for good."""
    timer = threading.Timer(60, process.kill)
    timer.start()
    line = process.stderr.readline()
    timer.cancel()
    return line


def held_batch(spawn, cluster):
    """Start a batch whose image waits for its regions, and return their pipe too."""
    os.mkfifo("pipe.reg")
    join = f"--scheduler {cluster.scheduler_address}"
    process = spawn(f"batch in.fits --output-dir . --exclude pipe.reg {join}")

    def opened():
        with suppress(OSError):  # it has no reader yet
            return os.open("pipe.reg", os.O_WRONLY | os.O_NONBLOCK)

    pipe = wait_until(opened)
    Path("pipe.reg").unlink()
    Path("pipe.reg").write_text(REGIONS)  # for any later reader
    return process, pipe


def release(pipe):
    os.write(pipe, REGIONS.encode())
    os.close(pipe)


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


@posix
def test_a_retired_worker_leaves_its_image_to_another(spawn, counts):
    with start_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        pids = client.run(os.getpid)
        process, pipe = held_batch(spawn, cluster)
        (busy,) = (worker for worker, keys in client.processing().items() if keys)
        old = psutil.Process(pids[busy])
        client.retire_workers([busy])
        out, _ = process.communicate(timeout=60)
        assert out.endswith("1 smoothed, 0 finished earlier, 0 failed\n")
        Path("in_smoothed.fits").unlink()
        release(pipe)
        wait_until(lambda: not old.is_running())
    assert not Path("in_smoothed.fits").exists()


@pytest.mark.parametrize("is_broken", [False, True])
def test_a_worker_without_the_package_gets_no_task(command, counts, is_broken):
    Path("broken").mkdir()
    Path("broken/asmooth_astro.py").write_text("raise OSError('no libm.so')")
    folder = str(Path("broken").resolve())

    def hide():
        import sys

        if is_broken:
            sys.dont_write_bytecode = True
            sys.path.insert(0, folder)
            sys.modules.pop("asmooth_astro", None)
        else:
            sys.modules["asmooth_astro"] = None

    with start_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        client.run(hide)
        words = f"batch in.fits --output-dir . --scheduler {cluster.scheduler_address}"
        assert "cannot import asmooth_astro" in command.error(words)
        assert len(client.nthreads()) == 1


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


@posix
def test_a_frozen_worker_is_not_waited_for_in_silence(spawn, cluster, counts):
    hasty = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
    words = f"batch in.fits --output-dir . --scheduler {cluster.scheduler_address}"
    frozen = psutil.Process(cluster.workers[0].pid)
    frozen.suspend()
    try:
        process = spawn(words, env=hasty)
        assert "does not answer" in first_warning(process)
    finally:
        frozen.resume()
    out, _ = process.communicate(timeout=60)
    assert out.endswith("1 smoothed, 0 finished earlier, 0 failed\n")


@posix
def test_a_frozen_worker_does_not_hide_one_without_the_package(spawn, counts):
    hasty = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "3s"}
    with start_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        (bare, _), (_, pid) = client.run(os.getpid).items()
        hide = "import sys; sys.modules['asmooth_astro'] = None"
        client.run(exec, hide, {}, workers=[bare])
        words = f"batch in.fits --output-dir . --scheduler {cluster.scheduler_address}"
        psutil.Process(pid).suspend()
        try:
            assert f"{bare} cannot import" in first_warning(spawn(words, env=hasty))
        finally:
            psutil.Process(pid).resume()


def test_paused_workers_are_not_waited_for_in_silence(spawn, counts):
    with start_cluster(
        1, memory_limit="20MB", processes=False, protocol="tcp://"
    ) as cluster:
        (worker,) = cluster.scheduler.workers.values()
        wait_until(lambda: worker.status.name == "paused")
        setup = "import asmooth_astro._cluster.dispatch as d; d._PATIENCE = 0.2"
        join = f"--scheduler {cluster.scheduler_address}"
        process = spawn(f"batch in.fits --output-dir . {join}", setup)
        assert f"{worker.address} has paused" in first_warning(process)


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


@posix
@pytest.mark.parametrize("hard", [30, 1000])
def test_a_low_limit_on_open_files(spawn, save, hard):
    setup = f"import resource as r; r.setrlimit(r.RLIMIT_NOFILE, (30, {hard}))"
    names = " ".join(tiles(save, 2, 64))
    process = spawn(f"batch {names} --output-dir . --processes 2", setup)
    out, err = process.communicate(timeout=60)
    if hard == 30:
        assert "raise it with ulimit -n" in err
    else:
        assert out.endswith("2 smoothed, 0 finished earlier, 0 failed\n")

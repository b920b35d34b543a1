"""``smooth --tile``, on real Dask processes that listen on the loopback only."""

import os
import signal
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from astropy.io import fits
from cli.processes import (
    HEAR_CTRL_C,
    has_ended,
    killing_a_worker,
    start_cluster,
    wait_until,
)
from distributed import Client

from asmooth_astro import AdaptiveSmoother, smooth_mosaic
from asmooth_astro._cli import memory

TILES = "--tile 32 --scale-max 4"


def written_share():
    """Return how much of a mosaic's draft is on the disk; the rest of it is a hole."""
    with suppress(FileNotFoundError):
        for draft in map(Path.stat, Path().glob(".part-*")):
            if draft.st_size > 1e6:
                return 512 * draft.st_blocks / draft.st_size
    return 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        "--exposure exp.fits one.fits --exposure-unit s --good-mask exp.fits --fill",
        "--subtract one.fits one.fits --subtract-scale 0.2 0.3 --annulus-outer 5",
        "--inverse-variance half.fits --mask bad.fits --background 2",
        "--stddev one.fits --weight half.fits --exclude a.reg",
    ],
)
def test_flags_mean_what_they_do_in_one_piece(
    command, cluster, counts, exposure, save, flags
):
    save("one.fits", np.ones(counts.shape))
    save("half.fits", np.full(counts.shape, 0.5))
    save("bad.fits", np.eye(*counts.shape))
    Path("a.reg").write_text("image\ncircle(32,32,4)\n")
    join = f"--tile 64 --scheduler {cluster.scheduler_address}"
    plain = command("smooth in.fits a.fits --scale-max 4", flags)
    tiled = command("smooth in.fits b.fits --scale-max 4", flags, join)
    assert (tiled.status, len(tiled.err)) == (0, len(plain.err)), tiled.err
    assert tiled.out[0].startswith("b.fits: 64x48 pixels in 1 tile, scale ")
    with fits.open("a.fits") as first, fits.open("b.fits") as second:
        for hdu in filter(lambda hdu: hdu.is_image, first):
            np.testing.assert_array_equal(second[hdu.name].data, hdu.data)
            assert second[hdu.name].header.get("BUNIT") == hdu.header.get("BUNIT")
        history = "".join(second[0].header["HISTORY"]).replace(" ", "")
    assert "--tile64" in history
    assert "scheduler" not in history


@pytest.mark.slow
def test_two_workers_give_the_same_bytes_though_one_is_killed(cluster, save):
    save("in.fits", np.random.default_rng(0).poisson(2.0, (200, 300)))
    smoother = AdaptiveSmoother(scale_max=4)
    smooth_mosaic(smoother, "in.fits", "alone.fits", tile=50)
    with (
        Client(cluster, set_as_default=False) as client,
        killing_a_worker(cluster, lambda: written_share() > 0.3),
    ):
        smooth_mosaic(smoother, "in.fits", "out.fits", tile=50, client=client)
    assert Path("out.fits").read_bytes() == Path("alone.fits").read_bytes()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX")
def test_ctrl_c_leaves_no_file_and_no_process(spawn, save, contents):
    save("in.fits", np.random.default_rng(0).poisson(2.0, (256, 320)))
    before = contents()
    # However late the signal comes, the run has not ended: it stalls at its last step.
    setup = HEAR_CTRL_C + (
        "import time\n"
        "def hook(event, args):\n"
        "    while event == 'os.rename' and str(args[1]).endswith('out.fits'):\n"
        "        time.sleep(0.1)\n"
        "sys.addaudithook(hook)"
    )
    words = f"smooth in.fits out.fits {TILES} --processes 1"
    run = spawn(words, setup, start_new_session=True)
    wait_until(lambda: written_share() >= 0.1, run)
    children = psutil.Process(run.pid).children()
    os.killpg(run.pid, signal.SIGINT)  # as a terminal does, to our own session
    assert run.communicate() == ("", "asmooth-astro: error: interrupted\n")
    assert (run.returncode, contents()) == (130, before)
    wait_until(lambda: all(map(has_ended, children)))


@pytest.mark.slow
def test_a_fault_in_one_tile_stops_the_run(command, cluster, counts, exposure, save):
    exposure[40, 60] = -1
    save("exp.fits", exposure)
    join = f"--exposure exp.fits --scheduler {cluster.scheduler_address}"
    assert "exposure is negative" in command.error("smooth in.fits o.fits", TILES, join)


def test_tiles_give_the_image_that_python_does(command, counts):
    with start_cluster(1, processes=False, protocol="tcp://") as cluster:
        command.ok(
            f"smooth in.fits a.fits {TILES} --scheduler {cluster.scheduler_address}"
        )
    smooth_mosaic(AdaptiveSmoother(scale_max=4), "in.fits", "b.fits", tile=32)
    np.testing.assert_array_equal(fits.getdata("a.fits"), fits.getdata("b.fits"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("in.fits out.fits --tile 32", "--scale-max"),
        ("in.fits out.fits --processes 2", "--processes needs --tile"),
        (f"in.fits out.fits {TILES} --auto-fov", "give an exposure map"),
        (f"in.fits out.fits {TILES} --image a.png", "--image cannot go with --tile"),
        (f"in.fits out.fits {TILES} --bin-size 2", "bin_image"),
        (f"in.fits out.fits {TILES} --background-box 16", "give a map of it"),
        (f"in.fits in.fits out.fits {TILES}", "takes one image"),
        (f"evt.fits out.fits {TILES}", "read_events"),
    ],
)
def test_what_needs_the_whole_image_is_refused(command, counts, events, words, cause):
    assert cause in command.error("smooth", words)


def test_an_image_too_large_for_the_memory_is_refused(
    command, counts, events, monkeypatch
):
    assert (
        0
        < memory.total_memory()
        <= sum(one.total for one in (psutil.virtual_memory(), psutil.swap_memory()))
    )
    monkeypatch.setattr(memory, "total_memory", lambda: 40 * counts.size)
    for name in "in.fits", "evt.fits":
        assert "--tile" in command.error("smooth", name, "out.fits")
    command.ok("smooth in.fits out.fits --bin-size 2")


def test_windows_asks_dask_for_its_memory(monkeypatch):
    from distributed.system import MEMORY_LIMIT

    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    assert memory.total_memory() == MEMORY_LIMIT

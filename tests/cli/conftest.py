"""The command, run in an empty folder, and small files to run it on."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import dask.config
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from cli.processes import start_cluster

from asmooth_astro._cli import main
from asmooth_astro._cluster import connecting, dispatch

# Limits that suit users, but that a busy machine can reach. Their own tests lower them.
PATIENT_DASK = {
    "distributed.comm.timeouts.connect": "300s",
    "distributed.deploy.lost-worker-timeout": "1h",
    "distributed.scheduler.worker-ttl": "1h",
}
PATIENCE = 300
PROGRAM = f"""\
import gc, sys
gc.disable()  # which shortens the imports
from asmooth_astro.__main__ import _run
from asmooth_astro._cluster import connecting, dispatch
gc.enable()
connecting._RESTART = dispatch._PATIENCE = {PATIENCE}
%s
sys.exit(_run())
"""


class Run(NamedTuple):
    status: int
    out: list[str]
    err: list[str]


class Command:
    """Runs the command here. Text is split at spaces; a list or a path is not."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *parts):
        words = []
        for part in parts:
            if isinstance(part, str):
                words += part.split()
            else:
                words += part if isinstance(part, list) else [str(part)]
        self._capsys.readouterr()
        status = main(words)
        out, err = self._capsys.readouterr()
        return Run(status, out.splitlines(), err.splitlines())

    def ok(self, *parts):
        """Return the lines of a run that must neither fail nor warn."""
        run = self(*parts)
        assert (run.status, run.err) == (0, [])
        return run.out

    def warning(self, *parts):
        """Return the one warning of a run that must succeed."""
        run = self(*parts)
        assert (run.status, len(run.err)) == (0, 1), run.err
        assert run.err[0].startswith("asmooth-astro: warning: ")
        return run.err[0]

    def error(self, *parts):
        """Return the one line of a run that must fail and change no file."""
        before = folder_contents()
        run = self(*parts)
        assert run.status in (1, 2)
        assert (run.out, len(run.err)) == ([], 1), run
        assert run.err[0].startswith("asmooth-astro: error: ")
        assert "unexpected" not in run.err[0]
        assert folder_contents() == before
        return run.err[0]


def folder_contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(scope="module", autouse=True)
def _patience():
    with pytest.MonkeyPatch.context() as patch, dask.config.set(PATIENT_DASK):
        for key, value in PATIENT_DASK.items():
            patch.setenv(
                "DASK_" + key.upper().replace(".", "__").replace("-", "_"), value
            )
        patch.setattr(connecting, "_RESTART", PATIENCE)
        patch.setattr(dispatch, "_PATIENCE", PATIENCE)
        yield


@pytest.fixture(scope="module")
def cluster():
    """Two worker processes, which each test must leave fit for the next."""
    with start_cluster(2) as cluster:
        yield cluster


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)


@pytest.fixture
def contents():
    """A function that returns the bytes of every file in the current folder."""
    return folder_contents


@pytest.fixture
def spawn(command):
    """A function that starts the command in a new process, after some Python code."""
    processes = []

    def start(words, setup="", **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        arguments = [sys.executable, "-c", PROGRAM % setup, *words.split()]
        processes.append(subprocess.Popen(arguments, **pipes | options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def sky_wcs(ra=30.0):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
    wcs.wcs.crval, wcs.wcs.crpix = (ra, -10), (32.5, 24.5)
    wcs.wcs.cdelt = -2 / 3600, 2 / 3600
    return wcs


@pytest.fixture
def save(command):
    """A function that writes an image with pixels of 2 arcsec, and returns it."""

    def write(name, data, ra=30.0, **cards):
        header = sky_wcs(ra).to_header()
        header.update(cards)
        fits.PrimaryHDU(data, header).writeto(name, overwrite=True)
        return data

    return write


@pytest.fixture
def exposure(save):
    """exp.fits: vignetted, with a dead column and a nearly dead one."""
    y, x = np.indices((48, 64))
    values = 1000 * (1 - ((x - 32) ** 2 + (y - 24) ** 2) / 4000)
    values[:, 50], values[:, 56] = 0, 5
    return save("exp.fits", values, BUNIT="s")


@pytest.fixture
def counts(save):
    """in.fits: a flat sky, a blob and a point, with no counts in the dead columns."""
    y, x = np.indices((48, 64))
    truth = 2 + 12 * np.exp(-((x - 20) ** 2 + (y - 26) ** 2) / 40)
    truth[10, 40] += 200
    truth[:, [50, 56]] = 0
    values = np.random.default_rng(1).poisson(truth).astype(np.int16)
    return save("in.fits", values, BUNIT="count", OBJECT="Blob")


@pytest.fixture
def events(command):
    """evt.fits, in Chandra's layout; returns the table."""
    rng = np.random.default_rng(2)
    x, y = np.hstack([rng.uniform(0.5, 128.5, (2, 6000)), rng.normal(50, 4, (2, 2000))])
    sky = {"format": "D", "coord_unit": "deg", "coord_ref_point": 64.5}
    columns = [
        fits.Column(
            name,
            array=values,
            coord_type=kind,
            coord_ref_value=at,
            coord_inc=step,
            **sky,
        )
        for name, values, kind, at, step in [
            ("x", x, "RA---TAN", 30.0, -1 / 3600),
            ("y", y, "DEC--TAN", -10.0, 1 / 3600),
        ]
    ]
    energy = fits.Column("energy", "D", unit="eV", array=rng.uniform(300, 8000, x.size))
    table = fits.BinTableHDU.from_columns([*columns, energy], name="EVENTS")
    table.writeto("evt.fits")
    return table.data

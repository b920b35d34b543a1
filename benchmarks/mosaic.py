"""Measure the time and the memory of ``smooth --tile``, beside their targets.

    python benchmarks/mosaic.py [--side 20000] [--folder FOLDER] [--save]

The command smooths a simulated survey with its exposure map on a local cluster, and
then one tile's worth of it in one piece. The files take 36 bytes for each pixel, and
are deleted at the end. ``--save`` writes the figures to the manual. It needs Linux.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from astropy.io import fits
from truths import scenes

from asmooth_astro._engine.fast.pool import available_cpus

TABLE = Path(__file__).resolve().parents[1] / "docs" / "tables" / "mosaic.txt"
TILE, SCALE_MAX = 4096, 32


def write_survey(folder, side):
    """Write the paper's cluster over and over, under overlapping pointings."""
    sky, random, x = scenes.cluster(), np.random.default_rng(1), np.arange(side)
    files = {}
    for name, bits in ("image", 16), ("exposure", -32):
        cards = {"SIMPLE": True, "BITPIX": bits, "NAXIS": 2}
        header = fits.Header(cards | {"NAXIS1": side, "NAXIS2": side})
        files[name] = fits.StreamingHDU(folder / f"{name}.fits", header)
    for top in range(0, side, len(sky)):
        y = x[top : top + len(sky), None]
        depth = 1 + 0.5 * np.sin(x / 450) * np.sin(y / 380)
        depth[:, x % 1500 < 4] = 0  # gaps between chips
        counts = random.poisson(sky[y - top, x % len(sky)] * depth)
        files["image"].write(counts.astype(np.int16))
        files["exposure"].write((2e4 * depth).astype(np.float32))
    for file in files.values():
        file.close()


def run(folder, *flags):
    """Return the command's seconds, and the peak bytes of its largest process."""
    words = "smooth image.fits out.fits --exposure exposure.fits --quiet --overwrite"
    command = [sys.executable, "-m", "asmooth_astro", *words.split(), *flags]
    start, peak = time.perf_counter(), 0
    with subprocess.Popen([*command, f"--scale-max={SCALE_MAX}"], cwd=folder) as child:
        while child.poll() is None:
            with suppress(psutil.Error, OSError, TypeError):  # one has just ended
                first = psutil.Process(child.pid)
                for process in first, *first.children(recursive=True):
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peak = max(
                        peak, 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])
                    )
            time.sleep(0.1)
    if child.returncode:
        sys.exit(child.returncode)
    return time.perf_counter() - start, peak


def measure(side, parent, *flags, rounds=1):
    with tempfile.TemporaryDirectory(dir=parent) as name:
        write_survey(folder := Path(name), side)
        seconds, peak = min(run(folder, *flags) for _ in range(rounds))
        sums = []
        for file in "image.fits", "out.fits":
            with fits.open(folder / file, memmap=False) as hdus:
                bands = (hdus[0].section[y : y + 256] for y in range(0, side, 256))
                sums.append(sum(band.sum(dtype=float) for band in bands))
    line = (
        f"{side:>6} x {side:<6} {' '.join(flags) or 'one piece':<12} {seconds:6.1f} s "
        f"{1e9 * seconds / side**2:5.0f} ns {peak / 1e9:9.2f} GB "
        f"{abs(sums[1] / sums[0] - 1):13.0e}"
    )
    return line, seconds / side**2, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--side", type=int, default=20_000)
    parser.add_argument("--folder", help="where to put the files for the time being")
    parser.add_argument("--save", action="store_true")
    args = parser.parse_args()
    whole, plain_time, _ = measure(TILE, args.folder, rounds=3)
    tiled, tiled_time, peak = measure(args.side, args.folder, "--tile", str(TILE))
    head = f"On {available_cpus()} CPUs".ljust(33)
    head += "Time  A pixel    A process  Error of sum"
    table = "\n".join([head, whole, tiled, ""])
    print(table)
    print(f"Time per pixel: {tiled_time / plain_time:.2f} of one piece's (target: 2)")
    print(f"Largest process: {peak / 1e9:.2f} GB (target: 2)")
    if args.save:
        TABLE.write_text(table)


if __name__ == "__main__":
    main()

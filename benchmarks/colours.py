"""Measure the time that colours take, and the error of a hardness ratio.

    python benchmarks/colours.py [--before FOLDER] [--save] [speed] [errors]

``speed`` times bands, a hardness map and pictures of 2048 × 2048 pixels, in units of
one default smoothing. ``--before`` names a folder that holds a built version 1.2, whose
``plot_image`` is then timed too. ``errors`` sets the error of a hardness map against
the scatter of repeated observations. ``--save`` writes the tables of the manual.
"""

import argparse
import io
import os
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from astropy.nddata import NDData
from astropy.wcs import WCS
from truths import looks, scenes

from asmooth_astro import AdaptiveSmoother, hardness_ratio, plotting, smooth_bands
from asmooth_astro._engine.fast.pool import available_cpus

TABLES = Path(__file__).resolve().parents[1] / "docs" / "tables"
SIDE, REPEATS = 2048, 40
SMOOTHER = AdaptiveSmoother()


def seconds(work, rounds=5):
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def drawing(plot, what):
    def draw():
        figure = plot(what).figure
        figure.savefig(io.BytesIO(), format="png")
        plt.close(figure)

    return seconds(draw)


def observed(n_bands):
    """Return equal bands of the paper's cluster, with sky coordinates."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [200, -40]
    wcs.wcs.cdelt, wcs.wcs.crpix = [-1e-4, 1e-4], [SIDE / 2] * 2
    random, sky = np.random.default_rng(1), scenes.cluster(SIDE) / n_bands
    return [NDData(random.poisson(sky), wcs=wcs) for _ in range(n_bands)]


def one_picture():
    return drawing(plotting.plot_image, SMOOTHER(*observed(1)))


def speed(before):
    (whole,), two, three = map(observed, (1, 2, 3))
    unit, results = seconds(lambda: SMOOTHER(whole)), smooth_bands(SMOOTHER, three)
    rows = [
        ("Three bands", seconds(lambda: smooth_bands(SMOOTHER, three)), 6),
        ("A hardness map", seconds(lambda: hardness_ratio(SMOOTHER, *two), 3), 20),
        ("plot_rgb, saved", drawing(plotting.plot_rgb, results), 3),
    ]
    target = None
    if before:
        command = [sys.executable, "-c", "import colours; print(colours.one_picture())"]
        environment = os.environ | {"PYTHONPATH": str(Path(before).resolve())}
        folder = Path(__file__).parent
        old = float(subprocess.check_output(command, cwd=folder, env=environment))
        target = 2 / 3 * old / unit
    rows.append(("plot_image, saved", one_picture(), target))
    lines = [f"One smoothing takes {unit:.2f} s on {available_cpus()} CPUs.", ""]
    lines.append(f"{'':18} Smoothings  Target")
    for name, taken, most in rows:
        limit = "" if most is None else f"{most:7.1f}"
        lines.append(f"{name:18} {taken / unit:10.1f} {limit}".rstrip())
    return lines


def error_over_scatter(truths):
    """Return the median of that ratio on all pixels, and on the brightest 3%."""
    ratios = []
    for seed in range(1, REPEATS + 1):
        counts = np.random.default_rng(seed).poisson(truths)
        soft, hard = (one.data for one in smooth_bands(SMOOTHER, counts))
        ratios.append((hard - soft) / np.where(hard + soft > 0, hard + soft, np.nan))
    found = hardness_ratio(SMOOTHER, *np.random.default_rng(0).poisson(truths))
    share = found.uncertainty.array / np.nanstd(ratios, axis=0, ddof=1)
    is_bright = truths.sum(0) > np.percentile(truths.sum(0), 97)
    return np.median(share[~found.mask]), np.median(share[is_bright & ~found.mask])


def errors():
    depths = 0.1, 1, 10
    lines = [f"{'Depth':10}" + "".join(f"{depth:>14g}" for depth in depths)]
    for name, sky in looks.COLOURS.items():
        found = [error_over_scatter(depth * np.array(sky())) for depth in depths]
        lines.append(f"{name:10}" + "".join(f"   {a:.2f} ({b:.2f})" for a, b in found))
    return lines


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help="speed, errors, or by default both")
    parser.add_argument("--before", metavar="FOLDER")
    parser.add_argument("--save", action="store_true")
    args = parser.parse_args()
    parts = {"speed": lambda: speed(args.before), "errors": errors}
    for name in args.parts or parts:
        print(table := "\n".join([*parts[name](), ""]), flush=True)
        if args.save:
            (TABLES / f"colour_{name}.txt").write_text(table)


if __name__ == "__main__":
    main()

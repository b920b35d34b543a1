"""Measure speed and memory, beside the targets.

    python benchmarks/speed.py [--quick] [--save] [PART ...]

Times are in units of one ``scipy.ndimage.gaussian_filter(image, 8)`` on the same
float64 image. Things that are compared take turns, and each keeps its best time.
Cases whose data has not been fetched are passed over. ``--save`` writes the figures to
the manual, without their targets.
"""

import argparse
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scipy
from asmooth_astro._engine.fast.compiled.core import instruction_sets
from astropy.convolution import Gaussian2DKernel, convolve_fft
from astropy.io import fits
from astropy.nddata import NDData, VarianceUncertainty
from peers import gammapy_asmooth, skies
from scipy.ndimage import gaussian_filter
from truths import scenes
from truths.observed import NotFetchedError, find

from asmooth_astro import AdaptiveSmoother, read_image
from asmooth_astro._engine.fast.pool import available_cpus

TABLE = Path(__file__).resolve().parents[1] / "docs" / "tables" / "speed.txt"
#: The most units that a sky may take with the multiscale assembly, where that is not 5.
TARGETS = {
    "cluster": 1.25,
    "sparse": 1.25,
    "cavities_x100": 8,
    "arches_1000": 8,
    "disc": 8,
}
#: The most units that the polish may add: on ``cluster``, and on any other sky.
POLISH_ON_CLUSTER, POLISH = 0.6, 1.5
#: The same for the source layer.
LAYER_ON_CLUSTER, LAYER = 0.4, 2.5
#: What has been printed, without the targets.
LINES = []

# ru_maxrss would carry over the peak of the parent process.
MEMORY_PROBE = """
import re, sys, numpy as np
from asmooth_astro import AdaptiveSmoother
def kilobytes(key):
    return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
image = np.load(sys.argv[1])
before = kilobytes("VmRSS")
AdaptiveSmoother()(image)
print((kilobytes("VmHWM") - before) * 1024 / image.size)
"""


def best_times(jobs, rounds):
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            result = job()
            best[name] = min(best[name], time.perf_counter() - start)
            del result
    return best


def observed(truth):
    return np.random.default_rng(1).poisson(truth)


def tiled(name, shape=(2048, 2048)):
    truth = skies()[name]()
    repeats = -(-max(shape) // len(truth))
    return np.tile(truth, (repeats, repeats))[: shape[0], : shape[1]]


def smooth(data, inputs=None, **options):
    return partial(AdaptiveSmoother(**options), data, **inputs or {})


def fixed(image):
    return partial(gaussian_filter, np.asarray(image, dtype=float), 8)


def say(line, target=""):
    LINES.append(line.rstrip())
    print(f"{line}{target}".rstrip(), flush=True)


def row(case, value, unit, limit=None):
    target = ""
    if limit is not None:
        target = f"at most {limit:g}" + ("" if value <= limit else "  MISSED")
    figure = f"{value:.2f}" if value < 30 else f"{value:.0f}"
    say(f"  {case:<44}{figure:>6} {unit:<13}", target)


def in_units(case, data, limit=None, inputs=None, rounds=7):
    image = data.data if isinstance(data, NDData) else data
    times = best_times({"ours": smooth(data, inputs), "unit": fixed(image)}, rounds)
    row(case, times["ours"] / times["unit"], "units", limit)


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    say(
        f"{names[0] if names else platform.processor()}, {available_cpus()} CPUs, "
        f"{instruction_sets()[0]} loops; {platform.system()}, Python "
        f"{platform.python_version()}, NumPy {np.__version__}, "
        f"SciPy {scipy.__version__}"
    )
    unit = best_times({"unit": fixed(observed(tiled("cluster")))}, 3)["unit"]
    say(f"One unit is {unit:.2f} s at 2048x2048.")


def default(quick):
    say("\nThe defaults, at 2048x2048")
    polish, layer, applied = {}, {}, {}
    for name in skies():
        try:
            counts = observed(tiled(name))
        except NotFetchedError as error:
            print(f"  {name} was not run: {error}")
            continue
        jobs = {"ours": smooth(counts), "unit": fixed(counts)}
        for assembly in "polished", "multiscale":
            jobs[assembly] = smooth(counts, assembly=assembly)
        jobs["apply"] = partial(jobs["ours"]().apply, counts)
        jobs["apply multiscale"] = partial(jobs["multiscale"]().apply, counts)
        times = best_times(jobs, 2 if quick else 9 if TARGETS.get(name, 5) < 2 else 4)
        most = POLISH_ON_CLUSTER if name == "cluster" else POLISH
        more = LAYER_ON_CLUSTER if name == "cluster" else LAYER
        limit = TARGETS.get(name, 5) + most + more
        row(name, times["ours"] / times["unit"], "units", limit)
        polish[name] = (times["polished"] - times["multiscale"]) / times["unit"], most
        layer[name] = (times["ours"] - times["polished"]) / times["unit"], more
        applied[name] = [
            times[job] / times["unit"] for job in ("apply", "apply multiscale")
        ]
    say('\nWhat the source layer adds to assembly="polished", at 2048x2048')
    for name, (units, most) in layer.items():
        row(name, units, "units", most)
    say('\nWhat the polish adds to assembly="multiscale", at 2048x2048')
    for name, (units, most) in polish.items():
        row(name, units, "units", most)
    say("\nApplying a result to another image, at 2048x2048")
    for name, (polished, multiscale) in applied.items():
        row(name, polished, "units")
        if name in TARGETS:
            row(f'{name}, assembly="multiscale"', multiscale, "units", 2.5)


def small(quick):
    say("\nSmall images")
    in_units(
        "cluster, 512x512",
        observed(scenes.cluster()),
        2.5 + POLISH_ON_CLUSTER + LAYER_ON_CLUSTER,
        rounds=30,
    )
    try:
        image, exposure = (
            read_image(find(f"xmm_merged/{name}.fits"))
            for name in ("image", "exposure")
        )
    except NotFetchedError as error:
        print(f"  xmm_merged was not run: {error}")
    else:
        in_units(
            "xmm_merged with its exposure",
            image,
            4 + POLISH + LAYER,
            {"exposure": exposure},
            30,
        )


def options(quick):
    say("\nOptions, on cluster at 2048x2048")
    truth, exposure = tiled("cluster"), scenes.detector(2048)
    counts, vignetted = observed(truth), observed(truth * exposure)
    # Maps are uneven, since an even one is spared its convolutions.
    slope = np.linspace(0.9, 1.1, 2048) * np.ones((2048, 1))
    noisy = truth + np.random.default_rng(1).normal(0, 0.3 * slope)
    particles = 0.02 * slope * (exposure > 0)
    holes = tiled("cluster") > 0.5
    jobs = {
        "default": smooth(counts),
        "exposure": smooth(vignetted, {"exposure": exposure}),
        "mask": smooth(counts, {"mask": holes}),
        "mask and fill": smooth(counts, {"mask": holes, "fill": True}),
        "given background": smooth(counts, {"background": 0.08 * slope**0.1}),
        "uncertainty, on the counts": smooth(
            NDData(counts, uncertainty=VarianceUncertainty(np.maximum(counts, 1)))
        ),
        "uncertainty, Gaussian noise": smooth(noisy, {"uncertainty": 0.3 * slope}),
        'uncertainty="sky"': smooth(noisy, {"uncertainty": "sky"}),
        "top-hat": smooth(counts, kernel="tophat"),
        "Poisson, snr_min=4": smooth(counts, statistic="poisson", snr_min=4),
        "Poisson, snr_min=3": smooth(counts, statistic="poisson"),
        "Poisson, two-sided, snr_min=4": smooth(
            counts, statistic="poisson", snr_min=4, two_sided=True
        ),
        "scale_min=2": smooth(counts, scale_min=2),
        "scale_max=10": smooth(counts, scale_max=10),
        'assembly="pedestal"': smooth(counts, assembly="pedestal"),
    }
    nets = {
        "subtract": (observed(truth + 0.02 * slope), {}),
        "subtract, with an exposure": (
            observed(truth * exposure + particles),
            {"exposure": exposure},
        ),
    }
    rounds = 3 if quick else 9
    times = best_times(jobs, rounds)
    for name in list(jobs)[1:]:
        row(name, times[name] / times["default"], "x default", 2)
    warnings.filterwarnings("ignore", ".*do not follow the exposure")  # the gross runs
    for name, (image, inputs) in nets.items():
        net = smooth(image, inputs | {"subtract": 0.02 * slope})
        times = best_times({"net": net, "gross": smooth(image, inputs)}, 2 * rounds)
        row(name, times["net"] / times["gross"], "x without", 1.3)


def scaling(quick):
    say("\nScaling, on cluster")
    counts = observed(tiled("cluster"))
    jobs = {n: smooth(counts, workers=n) for n in (1, 2)}
    jobs["prime"] = smooth(observed(tiled("cluster", (2039, 2053))), workers=2)
    times = best_times(jobs, 3 if quick else 15)
    row("two workers against one", times[2] / times[1], "x", 0.65)
    row("2039x2053 against 2048x2048", times["prime"] / times[2], "x", 1.2)
    if not quick:
        large = observed(tiled("cluster", (8192, 8192)))
        times = best_times({"large": smooth(large), "small": smooth(counts)}, 4)
        ratio = times["large"] / times["small"] / 16
        row("8192x8192 against 2048x2048, per pixel", ratio, "x", 1.2)
    for side in (1024, 4096):
        in_units(f"{side}x{side}", observed(tiled("cluster", (side, side))), rounds=3)


def memory(quick):
    if platform.system() != "Linux":
        return
    say("\nPeak memory beyond an input of integers")
    for name, side in {
        "cluster": 2048,
        "cavities_x100": 2048,
        "starfield": 2048,
        "arches_1000": 2048,
        "disc": 4096,
        "sparse": 4096,
    }.items():
        with tempfile.TemporaryDirectory() as folder:
            np.save(
                path := Path(folder, "image.npy"), observed(tiled(name, (side, side)))
            )
            peak = subprocess.check_output([sys.executable, "-c", MEMORY_PROBE, path])
        row(f"{name}, {side}x{side}", float(peak), "bytes/pixel", 68)


def start_up(quick):
    say("\nThe command, start to exit")
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        fits.writeto(Path(folder, "in.fits"), observed(scenes.cluster()).astype("i2"))
        command = [
            "-m",
            "asmooth_astro",
            "smooth",
            "in.fits",
            "out.fits",
            "--overwrite",
        ]
        imports = ["-c", "import astropy.nddata, astropy.wcs"]
        jobs = {"ours": command, "imports": imports}
        times = best_times(
            {name: partial(run, [sys.executable, *job]) for name, job in jobs.items()},
            8,
        )
    row("512x512, beyond importing astropy", times["ours"] - times["imports"], "s", 0.5)


def others(quick):
    if quick:
        return
    say("\nOther methods, on cluster at 2048x2048")
    counts = observed(tiled("cluster"))
    jobs = {"unit": fixed(counts)}
    jobs["fft"] = partial(convolve_fft, counts, Gaussian2DKernel(8), allow_huge=True)
    times = best_times(jobs, 3) | best_times({"exact": smooth(counts, exact=True)}, 1)
    row("astropy convolve_fft, one Gaussian", times["fft"] / times["unit"], "units")
    if gammapy := gammapy_asmooth(counts, 0.08):
        row("Gammapy ASmoothMapEstimator", gammapy[1] / times["unit"], "units")
    else:
        print("  Gammapy was not run: set GAMMAPY_PYTHON to a Python that has it")
    row("exact=True", times["exact"] / times["unit"], "units")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--quick", action="store_true", help="leave out 8192x8192 and the other methods"
    )
    parser.add_argument("--save", action="store_true", help=f"write {TABLE.name}")
    parts = {
        part.__name__: part
        for part in (default, small, options, scaling, memory, start_up, others)
    }
    parser.add_argument("part", nargs="*", help=f"{', '.join(parts)}; by default, all")
    args = parser.parse_args()
    if unknown := set(args.part) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    hardware()
    for name in args.part or parts:
        parts[name](args.quick)
    if args.save:
        TABLE.write_text("\n".join(LINES) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()

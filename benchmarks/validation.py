"""Write the pictures and tables of the manual's validation page.

    python benchmarks/validation.py [PART ...]

It needs matplotlib, powerbin, the files of ``asmooth-astro fetch``, and Gammapy in the
Python that GAMMAPY_PYTHON names.
"""

import argparse
import csv
import itertools
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import peers
import validation_figures as figures
from astropy import units as u
from astropy.nddata import block_reduce
from astropy.utils.exceptions import AstropyUserWarning
from scipy.ndimage import gaussian_filter
from truths import looks, scenes, stars

from asmooth_astro import (
    AdaptiveSmoother,
    field_of_view,
    read_events,
    read_image,
    smooth_bands,
)
from asmooth_astro.datasets import simulate
from asmooth_astro.diagnostics import (
    autocorrelation,
    held_out_score,
    residual_statistics,
)

TABLES = Path(__file__).resolve().parents[1] / "docs" / "tables"
SEEDS = range(1, 5)
#: The assemblies on which the default builds.
EARLIER = {"assembly": "polished"}, {"assembly": "pedestal"}
NOISE_SEEDS = range(1, 9)
NOISE_LEVELS = 0.001, 0.01, 0.1, 1, 10, 100
#: The flat sky under each scene, in counts per pixel.
BACKGROUNDS = {
    "cluster": 0.08,
    "bright": 1,
    "shell": 0.1,
    "highbkg": 30,
    "sparse": 0.002,
    "shadows": 5,
    "ripples": 5,
}
#: For each observation: its counts, its exposure, and a mask in which 1 is good.
IMAGES = {
    "chandra_ngc5813": ["image.fits"],
    "chandra_sgra": ["image.fits.gz"],
    "chandra_source": ["image.fits"],
    "erosita": ["image.fits.gz", "exposure.fits.gz", "mask.fits.gz"],
    "rosat": ["image.fits.gz", "exposure.fits.gz"],
    "swift": ["image.fits.gz", "exposure.fits.gz"],
    "xmm_merged": ["image.fits", "exposure.fits"],
    "xmm_mos1": ["image.fits", "exposure.fits"],
    "xmm_pn": ["image.fits", "exposure.fits"],
}
#: Event lists, and whether their detector has an outline to find.
EVENTS = {
    "chandra_cena": ("events.fits", True),
    "hess": ("events.fits.gz", False),
    "nustar": ("events.fits", True),
    "rosat_hri": ("events.fits.gz", True),
}


def write_table(name, header, rows):
    TABLES.mkdir(exist_ok=True)
    path = TABLES / f"validation_{name}.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
    print(path.read_text(encoding="utf-8"), flush=True)


def expect_warnings(*patterns):
    for pattern in patterns:
        warnings.filterwarnings("ignore", f".*{pattern}", AstropyUserWarning)


def observe(truth, seed):
    return np.random.default_rng(seed).poisson(truth)


def residual_figures(smoothed, counts):
    """Return the variance over the mean, and the largest correlation at any lag."""
    ratio = residual_statistics(smoothed, counts, bins=1)["variance_ratio"][0]
    return ratio, np.abs(autocorrelation(smoothed, counts)["correlation"][1:]).max()


def voronoi_binned(counts, snr):
    from powerbin import PowerBin

    places = np.indices(counts.shape, dtype=float).reshape(2, -1).T
    values = counts.ravel().astype(float)
    bins = PowerBin(places, values, snr**2, pixelsize=1, verbose=0).bin_num
    totals, sizes = np.bincount(bins, values), np.bincount(bins)
    return (totals[bins] / sizes[bins]).reshape(counts.shape)


def simulation():
    """Make the paper's Figs. 1 to 5."""
    counts, truth = simulate()
    results = {snr: AdaptiveSmoother(snr)(counts) for snr in (2, 3, 4)}
    figures.before_after(results[3], counts)
    figures.maps(results)
    figures.steps(results)
    figures.residuals(results, counts)
    binned = voronoi_binned(counts.data, 5)
    figures.contours(results, binned, truth)

    images = {f"``snr_min={snr}``": result.data for snr, result in results.items()}
    images["Voronoi bins, S/N 5"] = binned
    for scale in (1.1, 6.7):
        fixed = gaussian_filter(counts.data, scale, output=float)
        images[f"Gaussian, σ = {scale}"] = fixed
    best, rows = scenes.best_fixed(counts.data, truth), []
    for name, image in images.items():
        ratio, correlation = residual_figures(image, counts)
        error = image / truth - 1
        low, high = np.percentile(error, [16, 84])
        gain = best / scenes.deviance(truth, image)
        errors = f"{np.median(error):+.1%}", f"{(high - low) / 2:.1%}"
        rows.append(
            [name, f"{ratio:.3f}", f"{correlation:.1%}", *errors, f"{gain:.3g}"]
        )
    header = ["Method", "Variance / mean", "Largest correlation", "Median error"]
    write_table("simulation", [*header, "Scatter", "Gain"], rows)


def residuals():
    """Test the residual on two scenes, beside a fixed kernel of the paper's."""
    rows = []
    for name in ("cluster", "bright"):
        measured = []
        for seed in SEEDS:
            counts = observe(scenes.SCENES[name](), seed)
            both = (
                AdaptiveSmoother()(counts),
                gaussian_filter(counts, 6.7, output=float),
            )
            measured.append([residual_figures(image, counts) for image in both])
        for method, (ratio, correlation) in zip(
            ("adaptive", "Gaussian, σ = 6.7"), np.mean(measured, axis=0), strict=True
        ):
            rows.append([name, method, f"{ratio:.3f}", f"{correlation:.1%}"])
    header = ["Scene", "Method", "Variance / mean", "Largest correlation"]
    write_table("residuals", header, rows)


def ripples():
    """Return a sky with one scale everywhere, which suits a fixed kernel."""
    y, x = np.indices((256, 256)) * 2 * np.pi / 48
    return 5 * (1 + 0.3 * np.sin(x) * np.sin(y))


def truth_of(name):
    return ripples() if name == "ripples" else peers.skies()[name]()


def number(value):
    return f"{value:.2f}" if value < 10 else f"{value:.1f}"


def over_seeds(measure, names):
    """Yield each name with the means over the seeds of what is measured on it."""
    with ProcessPoolExecutor(2) as pool:
        for name in names:
            measured = pool.map(measure, itertools.repeat(name), SEEDS)
            yield name, np.mean(list(measured), axis=0)


def sky_gains(name, seed):
    """Return the gain and the worst pixel of each path and assembly on one image."""
    truth = truth_of(name)
    counts = observe(truth, seed)
    best, found = scenes.best_fixed(counts, truth), []
    for choice in {}, {"exact": True}, *EARLIER:
        image = AdaptiveSmoother(workers=1, **choice)(counts).data
        worst = np.max(np.abs(image - truth) / np.sqrt(truth + 1))
        found += [best / scenes.deviance(truth, image), worst]
    return found


def gains():
    """Compare the error on every sky with that of the best fixed Gaussian."""
    rows = [
        [
            name,
            *(f"{number(gain)} ({worst:.1f})" for gain, worst in means.reshape(-1, 2)),
        ]
        for name, means in over_seeds(sky_gains, [*peers.skies(), "ripples"])
    ]
    header = ["Sky", "Default", "``exact=True``", '``"polished"``', '``"pedestal"``']
    write_table("gains", header, rows)


def looks_of(name, seed):
    """Return the false structure without and with the polish, on one sky or colour."""
    found = []
    for assembly in ("multiscale", "separated"):
        smoother = AdaptiveSmoother(workers=1, assembly=assembly)
        if name in looks.COLOURS:
            truths = looks.COLOURS[name]()
            soft, hard = smooth_bands(smoother, list(observe(truths, seed)))
            hardness = (hard.data - soft.data) / (hard.data + soft.data)
            found.append(looks.hardness_error(truths, hardness))
        else:
            truth = truth_of(name)
            found.append(looks.wiggle(truth, smoother(observe(truth, seed)).data))
    return found


def polish():
    """Measure the lumps and the false colours that the polish removes."""
    skies = *looks.SKIES, "cluster", "bright", "cavities", "nucleus", "horsehead_10"
    rows = [
        [
            name,
            "hardness error" if name in looks.COLOURS else "wiggle",
            *(f"{value:.2g}" for value in (before, after)),
            f"{before / after:.1f}",
        ]
        for name, (before, after) in over_seeds(looks_of, [*skies, *looks.COLOURS])
    ]
    header = ["Sky", "Measure", '``"multiscale"``', "Default", "Times less"]
    write_table("polish", header, rows)
    truth = looks.relaxed()
    counts = observe(truth, 1)
    images = {
        f'assembly="{name}"': AdaptiveSmoother(assembly=name)(counts).data
        for name in ("multiscale", "polished")
    }
    figures.polish({"Truth": truth} | images)


def sources():
    """Measure the flux that point sources keep, and the specks of a flat sky."""
    smoothers = [AdaptiveSmoother(assembly=name) for name in ("separated", "polished")]
    strengths, rows = (5, 7, 12, 30), []
    for sky in (0.005, 0.1, 10, 300):
        rows.append([f"{sky:g}"])
        for z in strengths:
            truth, near = stars.equal_stars(z, 1.2, sky)
            kept = [
                np.mean(
                    [
                        stars.flux_kept(truth, near, one(observe(truth, seed)).data)
                        for seed in SEEDS
                    ]
                )
                for one in smoothers
            ]
            rows[-1].append("{:.0%} ({:.0%})".format(*kept))
        flat, noise = observe(np.full((1024, 1024), sky), 1), np.sqrt(sky + 0.1)
        specks = (stars.specks(sky, one(flat).data, noise) for one in smoothers)
        rows[-1].append("{} ({})".format(*specks))
    write_table("sources", ["Sky", *(f"{z}σ" for z in strengths), "Specks"], rows)


def option_gains(name, seed):
    """Return the gain of each method on one image, and the counts that Gammapy adds."""
    truth, sky = truth_of(name), BACKGROUNDS[name]
    counts = observe(truth, seed)
    peer, _ = peers.gammapy_asmooth(counts, sky)
    smoother = AdaptiveSmoother(workers=1)
    results = [
        smoother(counts),
        AdaptiveSmoother(assembly="sum", workers=1)(counts),
        AdaptiveSmoother(4, statistic="poisson", two_sided=True, workers=1)(counts),
        smoother(counts, background=sky),
    ]
    best = scenes.best_fixed(counts, truth)
    images = [result.data for result in results] + [peer]
    gain = [best / scenes.deviance(truth, image) for image in images]
    return [*gain, peer.sum() / counts.sum() - 1]


def options():
    """Compare other options, and Gammapy, on the skies that have a flat background."""
    if not os.environ.get("GAMMAPY_PYTHON"):
        sys.exit("set GAMMAPY_PYTHON to a Python that has gammapy 2.1 and regions<0.12")
    rows = [
        [name, *map(number, gain), f"{added:+.1%}"]
        for name, (*gain, added) in over_seeds(option_gains, BACKGROUNDS)
    ]
    ours = ["Default", "Plain sum", "Two-sided", "True sky given"]
    write_table("options", ["Sky", *ours, "Gammapy", "Counts that Gammapy adds"], rows)


def observations():
    """Yield the name, the counts and the smoother's arguments of each observation."""
    expect_warnings("pixels of zero exposure", "rounded to whole", "stray", "WCS")
    for name, files in IMAGES.items():
        counts, *more = (read_image(peers.observation(name) / file) for file in files)
        given = dict(zip(("exposure", "mask"), more, strict=False))
        if "mask" in given:
            given["mask"] = given["mask"].data == 0
        yield name, counts, given
    for name, (file, has_outline) in EVENTS.items():
        counts = read_events(peers.observation(name) / file)
        yield name, counts, {"exposure": field_of_view(counts)} if has_outline else {}
    cube = peers.observation("fermi_crab/dataset.fits")
    yield "fermi_crab", read_image(cube, energy=[0, np.inf] * u.GeV), {}


def held_out():
    """Score the default, the other assemblies and a fixed Gaussian on observations."""
    rows = []
    for name, counts, given in sorted(observations(), key=lambda one: one[0]):
        measured = []
        for seed in SEEDS:
            (ours, fixed), *others = (
                held_out_score(AdaptiveSmoother(**choice), counts, seed=seed, **given)
                for choice in ({}, *EARLIER)
            )
            leads = [other["deviance"] - ours["deviance"] for other, _ in others]
            measured.append(
                [ours["deviance"], *leads, fixed["excess"], fixed["excess_error"]]
            )
        deviance, *leads, error = np.mean(measured, axis=0)
        leads = [f"{1e3 * lead:+.2f}" for lead in leads]
        rows.append([name, f"{deviance:.4f}", *leads, f"{1e3 * error:.2f}"])
    rivals = '``"polished"``', '``"pedestal"``', "the best Gaussian"
    leads = [f"Lead over {rival}" for rival in rivals]
    write_table("held_out", ["Observation", "Deviance", *leads, "Its error"], rows)


def assemblies():
    """Draw a deep image of a galaxy group with three assemblies."""
    image = read_image(peers.observation("chandra_ngc5813/image.fits")).data
    counts = block_reduce(image, 4)
    results = {
        f'assembly="{name}"': AdaptiveSmoother(assembly=name)(counts).data
        for name in ("pedestal", "multiscale", "polished")
    }
    figures.assemblies({"Raw counts": counts} | results)


def csmooth():
    """Compare with the image that CIAO made of an XMM-Newton mosaic."""
    expect_warnings("empty margin")  # csmooth was given no exposure, so neither are we
    counts, exposure, theirs, scale = (
        read_image(peers.observation(f"xmm_merged/{name}.fits"))
        for name in ("image", "exposure", "csmooth_image", "csmooth_scale")
    )
    exposed = exposure.data > 0.1 * exposure.data.max()
    results = {}
    for assembly in ("pedestal", "sum"):
        smoother = AdaptiveSmoother(3, 5, assembly=assembly)
        results["our own", assembly] = smoother(counts)
        results["csmooth's", assembly] = smoother.apply(counts, scale)
    rows = []
    for case, result in results.items():
        difference = np.abs(result.data[exposed] / theirs.data[exposed] - 1)
        shares = np.percentile(difference, [50, 90, 99])
        rows.append([*case, *(f"{share:.2%}" for share in shares)])
    header = ["Scales", "Assembly", "Median", "90th percentile", "99th percentile"]
    write_table("csmooth", header, sorted(rows, reverse=True))
    figures.csmooth(results["our own", "pedestal"], theirs.data, exposed)


def noise_shares(choice):
    """Return the mean share of pixels flagged in pure noise, at each level."""
    expect_warnings("takes noise for signal")
    smoother = AdaptiveSmoother(workers=1, **choice)
    skies = [np.full((256, 256), level) for level in NOISE_LEVELS]
    return [
        np.mean([smoother(observe(sky, seed)).significant for seed in NOISE_SEEDS])
        for sky in skies
    ]


def percent(share):
    if share < 1e-5:
        return "<0.001" if share else "0"
    return "100" if share >= 0.995 else f"{100 * share:.2g}"


def noise():
    """Count the false alarms of every statistic and kernel."""
    statistics = {
        name: {"statistic": name} for name in ("measurement", "detection", "poisson")
    }
    statistics["poisson, two-sided"] = {"statistic": "poisson", "two_sided": True}
    cases = list(itertools.product(statistics, (2, 3, 4, 5)))
    with ProcessPoolExecutor(2) as pool:
        for kernel in ("gaussian", "tophat"):
            choices = [
                statistics[name] | {"kernel": kernel, "snr_min": snr}
                for name, snr in cases
            ]
            rows = [
                [*case, *map(percent, shares)]
                for case, shares in zip(
                    cases, pool.map(noise_shares, choices), strict=True
                )
            ]
            header = ["Statistic", "``snr_min``", *NOISE_LEVELS]
            write_table(f"noise_{kernel}", header, rows)


def main():
    every = gains, polish, sources, options, noise, simulation, residuals, held_out
    every += assemblies, csmooth
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="*", help=f"{', '.join(parts)}; by default, all")
    chosen = parser.parse_args().part or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()

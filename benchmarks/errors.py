"""Write the validation page's table of error maps against the true scatter.

python benchmarks/errors.py
"""

from functools import partial

import numpy as np
from truths import looks, scenes
from validation import observe, write_table

from asmooth_astro import AdaptiveSmoother
from asmooth_astro.diagnostics import error_map

REPEATS = 100
SIDE = 256


def middle(sky):
    start = (len(sky) - SIDE) // 2
    return sky[start : start + SIDE, start : start + SIDE]


def compare(truth, exposure=None, particles=None):
    """Return map over scatter, the significant pixels, and those within 1σ."""
    sky = truth if exposure is None else truth * exposure
    known = 0 if particles is None else particles
    counts = observe(sky + known, 0)
    smooth = partial(AdaptiveSmoother(), exposure=exposure, subtract=particles)
    result = smooth(counts)
    error, seen = error_map(result), ~result.mask
    total, squares = np.zeros((2, *sky.shape))
    for seed in range(1, REPEATS + 1):
        off = smooth(observe(sky + known, seed)).data - sky
        total += off
        squares += off**2
    scatter = np.sqrt((squares - total**2 / REPEATS) / (REPEATS - 1))
    ratio = error[seen] / scatter[seen]
    within = abs(result.data - sky)[seen] <= error[seen]
    return ratio, result.significant[seen], within


def errors():
    skies = scenes.SCENES | {"relaxed": looks.relaxed}
    cases = {f"``{name}``": (middle(sky()),) for name, sky in skies.items()}
    detector = scenes.detector(SIDE)
    cases["``cluster``, net of particles"] = (
        middle(scenes.cluster()),
        detector,
        0.2 * (detector > 0),
    )
    rows = []
    for name, arguments in cases.items():
        ratio, significant, within = compare(*arguments)
        low, high = np.percentile(ratio, [16, 84])
        rows.append(
            [
                name,
                f"{np.median(ratio):.2f}",
                f"{low:.2f} to {high:.2f}",
                f"{np.median(ratio[significant]):.2f}",
                f"{within.mean():.0%}",
            ]
        )
    header = [
        "Sky",
        "Map / scatter",
        "68% of pixels",
        "Significant pixels",
        "Truth within 1σ",
    ]
    write_table("errors", header, rows)


if __name__ == "__main__":
    errors()

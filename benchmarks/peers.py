"""What the benchmarks compare with: skies of known truth, observations and Gammapy.

Gammapy needs an environment of its own, so it runs this file as a script, in the
interpreter that GAMMAPY_PYTHON names.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def observation(name):
    """Return the path of a public file, or stop and say how to fetch it."""
    from truths.observed import NotFetchedError, find

    try:
        return find(name)
    except NotFetchedError as error:
        sys.exit(str(error))


def skies():
    """Return the function that makes each sky of known truth, by its name."""
    from truths import looks, scenes, stars
    from truths.skies import SKIES

    return (
        scenes.SCENES | {"shadows": scenes.shadows} | looks.SKIES | stars.SKIES | SKIES
    )


def gammapy_asmooth(counts, background):
    """Return Gammapy's smoothed counts and its seconds; None without GAMMAPY_PYTHON.

    ``background`` is a number or an image. The estimator has a threshold of 3 in the
    paper's statistic, and Gaussians in steps of √2 from one pixel of area up to 34
    pixels, or an eighth of the image if that is less. Only its ``run`` is timed.
    """
    python = os.environ.get("GAMMAPY_PYTHON")
    if not python:
        return None
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "given.npz"), Path(folder, "made.npz")
        np.savez(given, counts=np.asarray(counts), background=background)
        subprocess.run([python, __file__, given, made], check=True)
        with np.load(made) as answer:
            return answer["image"], float(answer["seconds"])


def _run_gammapy(given, made):
    from astropy import units as u
    from gammapy.datasets import MapDataset
    from gammapy.estimators import ASmoothMapEstimator
    from gammapy.maps import Map, MapAxis, WcsGeom

    with np.load(given) as arrays:
        counts, background = arrays["counts"], arrays["background"]
    pixel = 1 * u.arcsec
    energy = MapAxis.from_energy_bounds(1, 10, nbin=1, unit="TeV")
    geom = WcsGeom.create(npix=counts.shape[::-1], binsz=pixel.to("deg"), axes=[energy])
    dataset = MapDataset(
        counts=Map.from_geom(geom, data=counts[None].astype(float)),
        background=Map.from_geom(geom, data=background + np.zeros(geom.data_shape)),
        mask_safe=Map.from_geom(geom, data=np.ones(geom.data_shape, bool)),
    )
    scales = ASmoothMapEstimator.get_scales(16)
    scales = scales[scales <= min(counts.shape) / 8]
    estimator = ASmoothMapEstimator(scales * pixel, method="asmooth", threshold=3)
    start = time.perf_counter()
    maps = estimator.run(dataset)
    seconds = time.perf_counter() - start
    # It leaves NaN where no scale reaches the threshold; the background fits there.
    image = maps["counts"].data[0]
    np.savez(made, image=np.where(np.isnan(image), background, image), seconds=seconds)


if __name__ == "__main__":
    _run_gammapy(*sys.argv[1:])

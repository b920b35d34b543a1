"""Make the samples in this folder, which stand for the release that wrote format 2.

Never make them again with later code. They were made by commit 3c06eaf with astropy
7.0.0 and NumPy 2.0.0, from the inputs of the first release's samples::

    python make.py FOLDER
"""

import pickle
import sys
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.nddata import StdDevUncertainty

from asmooth_astro import AdaptiveSmoother, read_image
from asmooth_astro.diagnostics import error_map

FIRST = Path(__file__).parents[1]
MAPS = "data mask scale snr background significant filled exposure rate".split()  # noqa: SIM905


def images(folder):
    with np.load(FIRST / "images.npz") as inputs:
        counts, exposure = inputs["counts"], inputs["exposure"]
    smoother = AdaptiveSmoother(exact=True)
    results = {
        "plain": smoother(counts),
        "exposed": smoother(counts, exposure=exposure),
        "tophat": AdaptiveSmoother(exact=True, kernel="tophat")(counts),
        "net": smoother(counts, exposure=exposure, subtract=0.5),
        "given": smoother(counts, background=2),
    }
    results["applied"] = smoother.apply(counts[::-1], results["plain"].scale)
    arrays = {case: one.data.astype(np.float32) for case, one in results.items()}
    np.savez_compressed(folder / "images.npz", **arrays)


def results(folder):
    with np.load(FIRST / "results.npz") as inputs:
        exposure = inputs["exposed_exposure"] * u.s
    image, smoother = (
        read_image(FIRST / "counts.fits"),
        AdaptiveSmoother(2.5, exact=True),
    )
    particles = np.linspace(0.2, 0.6, 24) * np.ones((20, 1))
    sigma = np.sqrt(image.data + 1.0)
    made = {
        "net": smoother(image, exposure=exposure, subtract=particles),
        "noisy": smoother(image, exposure=exposure, uncertainty=sigma),
    }
    arrays = {"particles": particles, "sigma": sigma}
    for case, result in made.items():
        error = error_map(result, image, draws=8)
        result.uncertainty = StdDevUncertainty(error)
        result.write(folder / f"{case}.fits.gz")
        (folder / f"{case}.pickle").write_bytes(pickle.dumps(result))
        arrays |= {f"{case}_{name}": np.asarray(getattr(result, name)) for name in MAPS}
        arrays[f"{case}_steps"] = np.asarray(result.steps.as_array())
        arrays[f"{case}_error"] = np.asarray(error)
        arrays[f"{case}_applied"] = result.apply(image).data
        assert fits.getval(folder / f"{case}.fits.gz", "ASMFMT") == 2
    np.savez_compressed(folder / "results.npz", **arrays)
    (folder / "smoother.pickle").write_bytes(pickle.dumps(smoother))


if __name__ == "__main__":
    if AdaptiveSmoother().assembly != "multiscale":
        sys.exit("only the release that wrote format 2 may make these samples")
    images(Path(sys.argv[1]))
    results(Path(sys.argv[1]))

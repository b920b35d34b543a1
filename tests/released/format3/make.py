"""Make the samples in this folder, which stand for the release that wrote format 3.

Never make them again with later code. They were made by commit dbaf393 with astropy
7.0.0 and NumPy 2.0.0, from the inputs of the first release's samples::

    python make.py FOLDER
"""

import pickle
import sys
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.io import fits

from asmooth_astro import AdaptiveSmoother, hardness_ratio, read_image

FIRST = Path(__file__).parents[1]
MAPS = "data mask scale snr background significant filled".split()  # noqa: SIM905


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
    arrays = {case: one.data.astype(np.float32) for case, one in results.items()}
    np.savez_compressed(folder / "images.npz", **arrays)


def results(folder):
    with np.load(FIRST / "results.npz") as inputs:
        exposure = inputs["exposed_exposure"] * u.s
    image, smoother = (
        read_image(FIRST / "counts.fits"),
        AdaptiveSmoother(2.5, exact=True),
    )
    soft, hard = image.copy(), image.copy()
    soft.data = np.random.default_rng(0).binomial(image.data, 0.6)
    hard.data = image.data - soft.data
    particles = np.linspace(0.2, 0.6, 24) * np.ones((20, 1))
    sigma, weight = np.sqrt(image.data + 1.0), exposure.value
    net = smoother(image, exposure=exposure, subtract=particles, fill=True)
    made = {
        "net": net,
        "weighted": smoother(image, weight=weight, uncertainty=sigma),
        "band": net.apply(soft, exposure=exposure**2 / u.s, subtract=0.1),
        "divided": net.divide(exposure),
        "mixed": net.add(smoother(image, exposure=2 * exposure)),
        "hardness": hardness_ratio(smoother, soft, hard, exposure=exposure),
    }
    arrays = {}
    for case, result in made.items():
        result.write(folder / f"{case}.fits.gz")
        (folder / f"{case}.pickle").write_bytes(pickle.dumps(result))
        assert fits.getval(folder / f"{case}.fits.gz", "ASMFMT") == 3
        kept = {
            name: getattr(result, name) for name in [*MAPS, "raw", "exposure", "rate"]
        }
        kept["error"] = result.uncertainty and result.uncertainty.array
        kept["applied"] = result.apply(hard).data
        arrays |= {
            f"{case}_{k}": np.asarray(v) for k, v in kept.items() if v is not None
        }
    np.savez_compressed(folder / "results.npz", hard=hard.data, **arrays)
    (folder / "smoother.pickle").write_bytes(pickle.dumps(smoother))


if __name__ == "__main__":
    if AdaptiveSmoother().assembly != "polished":
        sys.exit("only the release that wrote format 3 may make these samples")
    images(Path(sys.argv[1]))
    results(Path(sys.argv[1]))

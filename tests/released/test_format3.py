"""What the release that wrote format 3 made still opens, and polishes as it did."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother, SmoothedImage

HERE = Path(__file__).parent / "format3"
CASES = ["net", "weighted", "band", "divided", "mixed", "hardness"]


def arrays(path):
    with np.load(path) as stored:
        return dict(stored)


RESULTS, IMAGES = arrays(HERE / "results.npz"), arrays(HERE / "images.npz")
INPUTS = arrays(HERE.parent / "images.npz")


def assert_whole(result, case, part=np.s_[:, :]):
    for name in "data", "mask", "scale", "snr", "background", "significant", "filled":
        assert_array_equal(getattr(result, name), RESULTS[f"{case}_{name}"][part], name)
    others = {name: getattr(result, name) for name in ("raw", "exposure", "rate")}
    others["error"] = result.uncertainty and result.uncertainty.array
    for name, values in others.items():
        assert (values is not None) == (f"{case}_{name}" in RESULTS), name
        if values is not None:
            expected = RESULTS[f"{case}_{name}"][part]
            assert_allclose(np.asarray(values), expected, rtol=1e-6, err_msg=name)
    assert result.header["ASMASSEM"] == "polished"
    assert result.meta["OBJECT"] == "Clump"


@pytest.mark.parametrize("kind", ["fits.gz", "pickle"])
@pytest.mark.parametrize("case", CASES)
def test_a_result_opens_whole_and_applies_as_it_did(case, kind, tmp_path):
    path = HERE / f"{case}.{kind}"
    is_pickle = kind == "pickle"
    result = pickle.loads(path.read_bytes()) if is_pickle else SmoothedImage.read(path)
    result.write(tmp_path / "again.fits")
    again = SmoothedImage.read(tmp_path / "again.fits")
    for one in result, again, pickle.loads(pickle.dumps(result)):
        assert_whole(one, case)
        assert_whole(one[3:9, 5:], case, np.s_[3:9, 5:])
        applied = one.apply(RESULTS["hard"])
        assert_allclose(applied.data, RESULTS[f"{case}_applied"], rtol=1e-6)


def test_a_smoother_pickled_with_the_polished_default_keeps_it():
    expected = AdaptiveSmoother(2.5, exact=True, assembly="polished")
    assert pickle.loads((HERE / "smoother.pickle").read_bytes()) == expected


@pytest.mark.parametrize("case", ["plain", "exposed", "tophat", "net", "given"])
def test_the_polished_assembly_gives_the_released_image(case):
    exposed = {"exposure": INPUTS["exposure"]}
    cases = {"exposed": exposed, "net": exposed | {"subtract": 0.5}}
    arguments = (cases | {"given": {"background": 2}}).get(case, {})
    kernel = "tophat" if case == "tophat" else "gaussian"
    smoother = AdaptiveSmoother(assembly="polished", kernel=kernel, exact=True)
    assert_allclose(smoother(INPUTS["counts"], **arguments).data, IMAGES[case], 1e-6)

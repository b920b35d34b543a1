"""The table of maps, and the record that only a result reads."""

import inspect
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from numpy.testing import assert_array_equal

import asmooth_astro
from asmooth_astro import AdaptiveSmoother, SmoothedImage
from asmooth_astro._inputs.maps import KEPT, Inputs

PACKAGE = Path(asmooth_astro.__file__).parent
RAMP = 1 + np.indices((24, 30)).sum(axis=0) / 50
COUNTS = np.random.default_rng(0).poisson(9 * RAMP)


def test_the_inputs_are_the_arguments_of_a_call():
    arguments = inspect.signature(AdaptiveSmoother()).parameters
    assert {one.name for one in fields(Inputs)} == set(arguments)


def test_the_manual_names_every_stored_map():
    page = (Path(__file__).parents[2] / "docs" / "format.rst").read_text("utf-8")
    names = {name for stored in KEPT.values() for name in stored[1:]}
    assert names <= set(re.findall(r"``([A-Z]+)``", page))


def test_only_the_result_reads_its_record():
    sources = {path: path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    readers = [p.name for p, text in sources.items() if re.search(r"\b_record\b", text)]
    assert readers == ["_result.py"]


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyUserWarning")
@pytest.mark.parametrize("name", KEPT)
def test_a_kept_map_is_copied_cut_and_stored(name, tmp_path):
    given = RAMP.copy()
    result = AdaptiveSmoother()(COUNTS, **{name: given})
    given[:] = 7
    result[3:, 5:20].write(tmp_path / "cut.fits")
    read = SmoothedImage.read(tmp_path / "cut.fits")
    for inputs in read._inputs, read._origin:
        assert_array_equal(inputs.maps[name], RAMP[3:, 5:20])
        assert_array_equal(inputs.data, COUNTS[3:, 5:20])


def test_the_rate_does_not_depend_on_the_header(tmp_path):
    result = AdaptiveSmoother()(COUNTS, exposure=RAMP * u.s)
    divided = result.divide(RAMP / 2)
    for keyword in "ASMRATE", "ASMLEVEL":
        del divided.header[keyword]
    divided.write(tmp_path / "divided.fits")
    for one in divided, SmoothedImage.read(tmp_path / "divided.fits"):
        assert u.allclose(one.rate, result.rate)

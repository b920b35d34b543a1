import numpy as np
import pytest

from asmooth_astro._engine.fast.sky import summed_up
from asmooth_astro._engine.frame import Options

DRAWS = {
    "noise": lambda n: np.random.default_rng(0).normal(size=n),
    "ties": lambda n: np.random.default_rng(0).poisson(0.7, n),
    "a misleading sample": lambda n: np.arange(n) * (np.arange(n) % 15 != 0),
}


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize("n", [3, 1000, 300_000, 300_001])
@pytest.mark.parametrize("kind", DRAWS)
def test_the_summary_of_many_parts_is_numpys(pool, kind, n, two_sided):
    values = DRAWS[kind](n).astype(np.float32)
    size = np.abs(values, dtype=float) if two_sided else values.astype(float)
    found = summed_up(np.array_split(values, 2), Options(two_sided=two_sided), pool)
    assert found == (size.min(), np.median(size), size.max(), n)

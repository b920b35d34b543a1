import pytest
from asmooth_astro._engine.fast.compiled.core import (
    instruction_sets,
    use_instruction_set,
)

from asmooth_astro._engine.fast.pool import Pool


@pytest.fixture(params=instruction_sets())
def each_build(request):
    """Run a test on every build of the loops that this CPU supports."""
    use_instruction_set(request.param)
    yield
    use_instruction_set(instruction_sets()[0])


@pytest.fixture
def pool():
    with Pool(2) as threads:
        yield threads

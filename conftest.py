"""The setting of all tests, the examples in the manual and the docstrings included."""

import gc
import os
import sys

import pytest

# For the processes that start from here on, such as those of "pytest -n".
for _name, _value in {
    # They fill the cores already. Threads that spin would triple the exact path's time.
    "OPENBLAS_NUM_THREADS": "1",
    # Let glibc keep the memory of freed arrays, and not ask the kernel for it anew.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
}.items():
    os.environ.setdefault(_name, _value)


def pytest_collection_finish():
    """Spare each garbage collection the search of all modules and tests."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _let_examples_write_and_draw(request):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

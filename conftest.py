"""The setting of the examples, both in the manual and in the docstrings."""

import sys

import pytest


@pytest.fixture(autouse=True)
def _let_examples_write_and_draw(request):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")

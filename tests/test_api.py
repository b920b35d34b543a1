"""The public names and signatures. What is listed here stays for good."""

import ast
import importlib
import inspect
import pydoc
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from asmooth_astro import AdaptiveSmoother, SmoothedImage, _engine

PINNED = Path(__file__).with_name("api.txt").read_text().splitlines()
MODULES = ["", ".datasets", ".diagnostics", ".plotting"]


def bare(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def public_lines():
    for suffix in MODULES:
        module = importlib.import_module("asmooth_astro" + suffix)
        for name in module.__all__:
            yield f"{module.__name__}.{name}{bare(getattr(module, name))}"
    for owner in (AdaptiveSmoother, SmoothedImage):
        for name, member in sorted(vars(owner).items()):
            if name.startswith("_") and name != "__call__":
                continue
            if isinstance(member, property):
                yield f"{owner.__name__}.{name}"
            elif inspect.isroutine(member):
                yield f"{owner.__name__}.{name}{bare(getattr(owner, name))}"


def test_the_public_interface_is_the_pinned_one():
    assert list(public_lines()) == PINNED


@pytest.mark.parametrize(
    "name", [line.partition("(")[0] for line in PINNED if "(" in line]
)
def test_every_function_class_and_method_has_an_example(name):
    path = name if name.startswith("asmooth_astro.") else f"asmooth_astro.{name}"
    examples = inspect.getdoc(pydoc.locate(path)).partition("Examples\n--------\n")[2]
    assert ">>> " in examples


def test_a_result_documents_what_it_inherits():
    inherited = {name for name in dir(SmoothedImage.__base__) if name[0] != "_"}
    listed = set(re.findall(r"``(\w+)", SmoothedImage.__doc__))
    assert inherited <= listed | vars(SmoothedImage).keys()


def loaded_by(statements):
    code = f"import sys; {statements}; print(*sys.modules)"
    names = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    return {name.partition(".")[0] for name in names}


@pytest.mark.slow
def test_smoothing_loads_no_optional_or_slow_package():
    loaded = loaded_by(
        "import asmooth_astro as a; a.AdaptiveSmoother()([[1, 9], [0, 2]])"
    )
    # Some versions of astropy load a few of these themselves.
    loaded -= loaded_by("import astropy.nddata, astropy.wcs")
    heavy = "dask distributed matplotlib photutils pooch regions reproject"
    assert not loaded & set(heavy.split())


@pytest.mark.slow
def test_a_clone_that_is_not_built_says_how_to_build_it(tmp_path):
    built = shutil.ignore_patterns("*.so", "*.pyd", "*.c", "__pycache__")
    package = Path(_engine.__file__).parents[1]
    shutil.copytree(package, tmp_path / package.name, ignore=built)
    words = [sys.executable, "-c", "import asmooth_astro"]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    said = run.stderr.splitlines()[-1]
    assert f"{tmp_path.name} has not been built" in said
    assert "pip install -e ." in said


def test_the_engine_needs_only_numpy_and_scipy():
    """The contracts in pyproject.toml hold the package's own layers."""
    imported = set()
    for path in Path(_engine.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module)
    packages = {name.partition(".")[0] for name in imported}
    assert packages - sys.stdlib_module_names == {"numpy", "scipy"}

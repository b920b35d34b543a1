"""The package's modules, and the manual's map of them."""

import ast
import re
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import asmooth_astro

ROOT = Path(__file__).parents[1]
PACKAGE = Path(asmooth_astro.__file__).parent
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
LAYERS = SETTINGS["tool"]["importlinter"]["contracts"][0]


def imports():
    """Return the modules that each module imports, even inside its functions."""
    paths = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        paths[name.removesuffix(".__init__")] = name.rpartition(".")[0], path
    found = {name: set() for name in paths}
    for name, (package, path) in paths.items():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                parts = (f"{base}.{alias.name}" for alias in node.names)
                found[name] |= {part if part in paths else base for part in parts}
    return found


def test_no_modules_import_each_other():
    graph = imports()
    for exception in LAYERS["ignored_imports"]:
        importer, imported = exception.split(" -> ")
        graph[importer].remove(imported)
    TopologicalSorter(graph).prepare()  # its error lists the modules of a cycle


def test_the_manual_maps_every_layer_in_order():
    page = (ROOT / "docs" / "contributing.rst").read_text("utf-8")
    table = page.partition("Its job\n")[2].partition("\n\n")[0]
    rows = re.findall(r"\* - (.*)\n([^*]*)", table)
    named = [re.findall(r"``(\w+)", names) for names, _ in rows]
    assert [["__main__"], *named] == [re.findall(r"\w+", s) for s in LAYERS["layers"]]
    for layer, (_, job) in zip(named, rows, strict=True):
        held = {path.stem for name in layer for path in (PACKAGE / name).glob("*")}
        assert set(re.findall(r"``([a-z_]+)/?``", job)) <= held

"""Run a page of the manual as a reader would, in the current folder.

As a script, it remakes the pictures of all those pages, or of the ones that you name:
python tests/walkthrough.py [PAGE ...]
"""

import contextlib
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

from asmooth_astro._cli import main

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = "tutorial", "astropy", "reading", "recipes"
#: Some programs begin by importing one of these, which the tests do not install.
OPTIONAL = "ccdproc", "sunpy.map"
_BLOCK = re.compile(r"^\.\. code-block:: (python|console)\n\n((?: {4}.*\n|\n)+)", re.M)


def check_fetched(names):
    sys.path.append(str(DOCS.parent / "benchmarks"))  # for when this is a script
    from truths.observed import find

    for name in names:
        find(name)


def pictures(page):
    return re.findall(r":: images/(\S+)", (DOCS / f"{page}.rst").read_text("utf-8"))


def run(page, library=None):
    """Run the Python and the commands in turn, and return Python's variables.

    With an optional ``library``, its program is run in place of the other Python.
    """
    variables = {}
    for kind, block in _BLOCK.findall((DOCS / f"{page}.rst").read_text("utf-8")):
        if kind == "python":
            first = block.split()[1]
            if library != (first if first in OPTIONAL else None):
                continue
            if block.split()[0] in ("from", "import"):  # a program of its own
                variables = {}
            exec(textwrap.dedent(block), variables)
            continue
        prompt, program, *words = shlex.split(block.replace("\\\n", ""))
        assert (prompt, program) == ("$", "asmooth-astro")
        if words[0] == "fetch":  # it then copies the files, and needs no network
            check_fetched(words[1 : words.index("--output-dir")])
        assert main(words) == 0
    return variables


if __name__ == "__main__":
    from PIL import Image

    for page in sys.argv[1:] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run(page)
            for name in pictures(page):
                side = 640 if name.startswith("recipe_") else 1000
                with Image.open(name) as picture:
                    picture.thumbnail((side, side), Image.Resampling.LANCZOS)
                    picture.convert("RGB").save(name, optimize=True)
                shutil.copy(name, DOCS / "images")

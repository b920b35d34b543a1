"""Public observations: which files there are, and where this computer keeps them.

``sources.tsv`` gives each file's repository on GitHub, commit, path and SHA-256. A
file's name starts with the folder of its observation, as in ``rosat/image.fits.gz``.
"""

import os
from pathlib import Path
from typing import NamedTuple


class Source(NamedTuple):
    """Where a file is published."""

    file: str
    repository: str
    commit: str
    path: str
    sha256: str

    @property
    def observation(self) -> str:
        """The name of the file's folder."""
        return self.file.partition("/")[0]


def sources() -> list[Source]:
    """Return the source of every file."""
    lines = Path(__file__).with_name("sources.tsv").read_text("utf-8").splitlines()
    return [Source(*line.split("\t")) for line in lines[1:]]


def names() -> list[str]:
    """Return the names of the observations."""
    return sorted({source.observation for source in sources()})


def folder() -> Path:
    """Return the folder that ``ASMOOTH_DATA`` names, or else the user's cache."""
    if chosen := os.environ.get("ASMOOTH_DATA"):
        return Path(chosen).expanduser().absolute()
    cache = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (cache if cache.is_absolute() else Path.home() / ".cache") / "asmooth_astro"

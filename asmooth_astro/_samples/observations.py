"""Public observations: which there are, where they are kept, and how to fetch them."""

import os
import shutil
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from .._errors import InputError, import_extra
from .._io.atomic import staged

_HOST = "https://raw.githubusercontent.com"
_PATIENCE = 30  # seconds of silence from the server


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


def fetch(source: Source, root: Path, overwrite: bool, progress: bool) -> None:
    """Put a file in its place under ``root``, unless it is there already.

    It gets its name only once it is whole and right.
    """
    path, cached = root / source.file, folder() / source.file
    if _is_right(path, source):
        return
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists but is not the published file; move it away, or replace it "
            "with --overwrite"
        )
    is_new = not path.parent.exists()
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with staged(path, overwrite=True) as (draft,):
            if _is_right(cached, source):
                shutil.copyfile(cached, draft)
            else:
                _download(source, draft, progress)
    finally:
        if is_new and not any(path.parent.iterdir()):
            path.parent.rmdir()


def _is_right(path: Path, source: Source) -> bool:
    return path.is_file() and sha256(path.read_bytes()).hexdigest() == source.sha256


def _download(source: Source, draft: Path, progress: bool) -> None:
    pooch, tqdm = import_extra("pooch", "fetch"), import_extra("tqdm", "fetch")
    import requests  # pooch downloads with it

    url = f"{_HOST}/{quote(f'{source.repository}/{source.commit}/{source.path}')}"
    bar = tqdm.tqdm(
        desc=source.file,
        total=1,  # until pooch knows the size
        unit="B",
        unit_scale=True,
        leave=False,
        disable=None if progress else True,  # None draws it on a terminal only
    )
    try:
        with bar:
            pooch.HTTPDownloader(progressbar=bar, timeout=_PATIENCE)(url, draft, None)
    except requests.HTTPError as error:
        raise InputError(
            f"cannot fetch {source.file}: {url} answers {error.response.status_code} "
            f"{error.response.reason}; try again later, and report it if that lasts"
        ) from error
    except requests.RequestException as error:
        raise InputError(
            f"cannot fetch {source.file}: the connection to {url} failed "
            f"({type(error).__name__}); check the network and any proxy, and try again"
        ) from error
    if not _is_right(draft, source):
        raise InputError(
            f"cannot fetch {source.file}: what {url} sent has the wrong checksum, and "
            "was not kept; try again, away from any proxy or login page"
        )

"""File names as users give them."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from .._errors import InputError, warn

PathLike = str | os.PathLike[str]
HDUKey = int | str | tuple[str, int]
_Name = TypeVar("_Name", bound=PathLike)

_HDU_SUFFIX = re.compile(r"\[\s*(?:(\d{1,9})|([\w.+ -]+?)\s*(?:,\s*(\d{1,9}))?)\s*\]")
_FILTER_WORDS = re.compile(r"\[\s*(bin\w?|cols?|pix\w*|opt)\s", re.I)


def as_paths(path: PathLike | Iterable[PathLike], kind: str) -> list[PathLike]:
    """One name, or several, as a list in which each file is named once."""
    if isinstance(path, str | bytes | os.PathLike) or not isinstance(path, Iterable):
        return [path]
    if not (paths := list(path)):
        raise InputError(f"path is an empty list; give at least one {kind}")
    return each_once(paths)


def each_once(paths: list[_Name]) -> list[_Name]:
    """Drop the names that mean the same file and HDU as an earlier one, and say so."""
    distinct: dict[object, _Name] = {}
    for path in paths:
        file, hdu = split_path(path)
        key = file_identity(file), str(hdu).upper()
        if key in distinct:
            warn(f"{path} is named twice, as by two wildcards, and is counted once")
        distinct.setdefault(key, path)
    for path in distinct.values():
        file, hdu = split_path(path)
        unpacked = file_identity(file.parent / file.stem), str(hdu).upper()
        if file.suffix in (".gz", ".bz2", ".xz", ".fz") and unpacked in distinct:
            warn(
                f"{path} and {distinct[unpacked]} are both counted; if one is a "
                "compressed copy of the other, leave it out"
            )
    return list(distinct.values())


def file_identity(path: Path) -> object:
    """Return what two names of one file share, whatever their links or letter case."""
    with suppress(OSError):
        if (status := path.stat()).st_ino:
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def local_path(path: PathLike) -> Path:
    """The local file that a name means, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not {type(path).__name__}")
    text = os.path.expanduser(os.fsdecode(path))  # noqa: PTH111 (Path's can raise)
    if re.match(r"[a-z][a-z0-9+]+://", text, re.I):
        raise InputError(f"{text} is a URL; download it and give the local file")
    if "\0" in text:
        raise InputError(f"{text!r} is not a file name; remove its null character")
    return Path(text)


def split_path(path: PathLike) -> tuple[Path, HDUKey | None]:
    """Split ``file.fits[SCI]``, ``[1]`` or ``[SCI,2]`` into the file and the HDU."""
    text = str(local_path(path))
    if not text.endswith("]") or "[" not in text or _exists(text):
        return Path(text), None
    starts = [match.start() for match in re.finditer(r"\[", text)]
    start = next((i for i in reversed(starts) if i and _exists(text[:i])), starts[-1])
    suffix = text[start:]
    match = _HDU_SUFFIX.fullmatch(suffix)
    if not match or _FILTER_WORDS.match(suffix):
        raise InputError(
            f"{text}: the filter {suffix} is not supported; brackets can only name "
            "an HDU, as in [SCI] or [1], so filter the file first"
        )
    index, name, version = match.groups()
    hdu = int(index) if index else (name, int(version)) if version else name
    return Path(text[:start]), hdu


def _exists(text: str) -> bool:
    return os.path.isfile(text)  # noqa: PTH113 (Path's raises on a very long name)

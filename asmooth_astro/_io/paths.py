"""File names as users give them."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from .._errors import InputError

PathLike = str | os.PathLike[str]
HDUKey = int | str | tuple[str, int]

_HDU_SUFFIX = re.compile(r"\[\s*(?:(\d{1,9})|([\w.+ -]+?)\s*(?:,\s*(\d{1,9}))?)\s*\]")
_FILTER_WORDS = re.compile(r"\[\s*(bin\w?|cols?|pix\w*|opt)\s", re.I)


def as_paths(path: PathLike | Iterable[PathLike], kind: str) -> list[PathLike]:
    """One name, or several, as a list."""
    if isinstance(path, str | bytes | os.PathLike) or not isinstance(path, Iterable):
        return [path]
    if not (paths := list(path)):
        raise InputError(f"path is an empty list; give at least one {kind}")
    return paths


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

"""Output files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._errors import InputError, one_line
from .paths import PathLike, file_identity, local_path, split_path


class _WriteError(OSError):
    """A failure to write; its cause is the system's own error."""


def _real(path: PathLike) -> Path:
    return Path(os.path.realpath(local_path(path)))


def check_outputs(
    outputs: Iterable[PathLike], overwrite: bool, inputs: Iterable[PathLike] = ()
) -> None:
    """Refuse outputs that cannot be written, or that would destroy something.

    An input's name may end in an HDU, as in ``file.fits[SCI]``.
    """
    sources = {file_identity(_real(split_path(path)[0])) for path in inputs}
    seen = set()
    for name in outputs:
        path = _real(name)
        identity = file_identity(path)
        if identity in sources:
            raise InputError(f"output {name} is also an input; choose another name")
        if identity in seen:
            raise InputError(f"two outputs are both {name}; give each its own name")
        seen.add(identity)
        _check_output(path, os.fspath(name), overwrite)


def _check_output(path: Path, name: str, overwrite: bool) -> None:
    try:
        exists = path.exists()
    except OSError as error:
        raise type(error)(f"output {name}: {error.strerror}; choose another") from None
    if path.is_dir() or name.endswith(("/", os.sep)):
        raise IsADirectoryError(f"output {name!r} is a folder; give a file name")
    if exists and not path.is_file():
        raise InputError(f"output {name} is not a regular file; choose another")
    if exists and not overwrite:
        raise FileExistsError(
            f"output {name} already exists; choose another name, or allow "
            "overwriting (overwrite=True, --overwrite)"
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"output {name}: the folder {path.parent} does not exist; create it first"
        )
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise PermissionError(
            f"output {name}: the folder {path.parent} is read-only; choose another"
        )


@contextmanager
def staged(*outputs: PathLike, overwrite: bool) -> Iterator[list[Path]]:
    """Yield a temporary path for each output, and rename them all on success.

    A temporary path keeps the suffix, which tells writers the format. A file that is
    replaced keeps its permissions.
    """
    check_outputs(outputs, overwrite)
    paths = [_real(output) for output in outputs]
    drafts = [
        path.with_name(f".part-{secrets.token_hex(6)}{Path(output).suffix[:8]}")
        for path, output in zip(paths, outputs, strict=True)
    ]
    try:
        with _writing(outputs):
            yield drafts
            for draft in drafts:
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
        check_outputs(outputs, overwrite)  # a file may have appeared meanwhile
        with _writing(outputs):
            for draft, path in zip(drafts, paths, strict=True):
                with suppress(OSError):  # there is none, or the disk has no modes
                    shutil.copymode(path, draft)
                draft.replace(path)
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def _writing(outputs: Iterable[PathLike]) -> Iterator[None]:
    """Make a system error name the outputs, and not their temporary files."""
    try:
        yield
    except ConnectionError:  # a cluster was lost, and the disk is not to blame
        raise
    except OSError as error:
        cause = error.__cause__ if isinstance(error, _WriteError) else error
        text = one_line(getattr(cause, "strerror", None) or cause)
        raise _WriteError(
            f"cannot write {', '.join(map(str, outputs))}: {text}; check the space and "
            "the permissions of the folder"
        ) from cause

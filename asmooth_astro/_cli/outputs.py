"""The files of one run, which appear all together or not at all."""

import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._io.atomic import check_outputs, staged
from .._io.progress_bar import stage
from ..plotting._backend import matplotlib
from ..plotting._save import picture_format, save_figure
from .argtypes import InputFile, OutputFile, kind_of
from .options import files_of
from .parser import Flags

Writer = Callable[[Path], object]

_WRITING = threading.Lock()


def check_files(flags: Flags, *more: str) -> None:
    """Refuse, before any work, outputs that cannot be written or would do harm."""
    outputs = [*files_of(flags, OutputFile), *more]
    check_outputs(outputs, flags["overwrite"], files_of(flags, InputFile))
    # With the output left out, the last of several inputs would take its place.
    output, inputs = flags.get("output"), flags.get("input", [])
    kind = kind_of(output or "")
    if kind == "events":
        raise InputError(
            f"{output} is an event list, which is never replaced; name the output last"
        )
    if kind == "image" and len(inputs) > 1 and kind_of(inputs[0]) == "image":
        raise InputError(
            f"{output} is no result, and may be one of the images to add; name the "
            "output last, or delete that file first"
        )


def check_pictures(*paths: str) -> None:
    """Refuse, before any work, pictures that cannot be drawn."""
    for path in paths:
        picture_format(path)


def write_all(
    writers: Mapping[str, Writer],
    overwrite: bool,
    confirm: Callable[[], None] | None = None,
) -> None:
    """Write the files under temporary names, and rename them once all are whole.

    ``confirm`` is called before the renaming, and may raise to have them deleted.
    """
    with _WRITING, staged(*writers, overwrite=overwrite) as drafts:
        for done, write in enumerate(writers.values()):
            with stage(done / len(drafts), (done + 1) / len(drafts)):
                write(drafts[done])
        if confirm:
            confirm()


def stop_writing() -> None:
    """Finish the current files and block new ones, so that a kill leaves no part."""
    _WRITING.acquire()


def picture(draw: Callable, *arguments: Any, **options: Any) -> Writer:
    """Return the writer of what a function of `asmooth_astro.plotting` draws."""

    def write(path: Path) -> None:
        matplotlib("pyplot").switch_backend("agg")  # there may be no display
        drawn = draw(*arguments, **options)
        first = drawn.flat[0] if isinstance(drawn, np.ndarray) else drawn
        save_figure(first.figure, path, overwrite=False)

    return write

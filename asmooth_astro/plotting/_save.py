"""Writing a figure to a file."""

from pathlib import Path
from typing import Any

from .._errors import InputError
from .._io.atomic import staged
from .._io.paths import PathLike
from ._backend import TRUE_TYPE, matplotlib

_DPI = 150


def picture_format(path: PathLike) -> str:
    """Return the format that a file's suffix names, if matplotlib writes it."""
    formats = matplotlib("backend_bases").FigureCanvasBase.get_supported_filetypes()
    suffix = Path(path).suffix[1:].lower()
    if suffix not in formats.keys() - {"pgf", "raw", "rgba"}:
        raise InputError(
            f"output {path} does not name a picture format; end it in .png, .pdf, .svg "
            "or .jpg"
        )
    return suffix


def save_figure(figure: Any, path: PathLike, overwrite: bool) -> None:
    """Write a figure whole or not at all, and close it."""
    try:
        kind = picture_format(path)
        from ._page import Page

        # Other figures are cropped to their ink, but a Page must keep its width.
        options = {"dpi": _DPI, "bbox_inches": "tight"}
        with (
            staged(path, overwrite=overwrite) as (draft,),
            matplotlib("pyplot").rc_context(TRUE_TYPE),
        ):
            figure.savefig(
                draft, format=kind, **({} if isinstance(figure, Page) else options)
            )
    finally:
        matplotlib("pyplot").close(figure)

"""Writing a figure to a file."""

from pathlib import Path

from .._errors import InputError
from .._io.atomic import staged
from .._io.paths import PathLike
from .._types import FigureLike
from ._backend import matplotlib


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


def save_figure(figure: FigureLike, path: PathLike, overwrite: bool) -> None:
    """Write a figure whole or not at all, and close it."""
    pyplot = matplotlib("pyplot")
    from ._page import TRUE_TYPE, Page

    # Other figures are cropped to their ink, but a Page must keep its width.
    options = {} if isinstance(figure, Page) else {"dpi": 150, "bbox_inches": "tight"}
    try:
        kind = picture_format(path)
        with pyplot.rc_context(TRUE_TYPE), staged(path, overwrite=overwrite) as drafts:
            figure.savefig(drafts[0], format=kind, **options)
    finally:
        pyplot.close(figure)

"""The result that a plot is given: its checks and its name."""

from typing import Any

from .._errors import InputError
from .._inputs.image import InputImage, as_image
from .._parameters import flag
from .._result import SmoothedImage
from ._text import printable


def checked_result(
    result: Any, name: str = "result", rate: bool | None = None
) -> InputImage:
    if not isinstance(result, SmoothedImage):
        raise TypeError(
            f"{name} must be a SmoothedImage, not a {type(result).__name__}; make one "
            "with AdaptiveSmoother, or open one with SmoothedImage.read"
        )
    if rate is not None and flag(rate, "rate") and result.exposure is None:
        raise InputError(f"rate=True, but {name} was smoothed without an exposure")
    return as_image(result, name)


def object_name(result: SmoothedImage) -> str:
    return printable(result.meta.get("OBJECT") or "", 36)

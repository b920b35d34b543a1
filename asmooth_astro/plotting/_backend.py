"""Matplotlib is optional, so it is imported only when something is drawn."""

from typing import Any, TypeAlias

from .._errors import import_extra

#: A colour map of matplotlib's and a stretch of astropy's, or their names.
ColormapLike: TypeAlias = Any
StretchLike: TypeAlias = Any


def matplotlib(module: str) -> Any:
    """Import a module of matplotlib, or say which extra supplies it."""
    import_extra("matplotlib", "plot")
    return import_extra(f"matplotlib.{module}", "plot")

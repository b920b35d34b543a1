"""Matplotlib is optional, so it is imported only when something is drawn."""

from typing import Any

from .._errors import import_extra


def matplotlib(module: str) -> Any:
    """Import a module of matplotlib, or say which extra supplies it."""
    import_extra("matplotlib", "plot")
    return import_extra(f"matplotlib.{module}", "plot")

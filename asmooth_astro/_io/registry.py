"""Make results known to astropy's unified reading and writing."""

from typing import Any

from astropy.io import registry

from .._errors import InputError


def register(cls: Any) -> None:
    """Register a class's own ``read`` and ``write`` methods for the FITS format."""

    def read(source: Any) -> Any:
        # The registry passes the file that it opened to tell its format.
        if not hasattr(source, "read"):
            return cls.read(source)
        if not hasattr(source, "name"):
            raise InputError(f"this file has no name; use {cls.__name__}.read")
        return cls.read(source.name)

    # The registry would add a table of formats to the methods' docstrings.
    methods = vars(cls)["read"].__func__, cls.write
    docstrings = [method.__doc__ for method in methods]
    registry.register_reader("fits", cls, read)
    registry.register_writer("fits", cls, cls.write)
    # FITS is the only format, whatever the file's name.
    registry.register_identifier("fits", cls, lambda *args, **kwargs: True)
    for method, docstring in zip(methods, docstrings, strict=True):
        method.__doc__ = docstring

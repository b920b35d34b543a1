"""CIAO's syntax: csmooth's parameters, and file names that filter and bin a file."""

from collections.abc import Callable

from astropy.nddata import CCDData

from ..._events.table import is_event_file
from ..argtypes import InputFile
from .events import bin_filtered
from .images import filter_image
from .virtual_file import VirtualFile


def read_virtual(file: VirtualFile, read: Callable[[InputFile], CCDData]) -> CCDData:
    """Return the image that a name stands for; ``read`` reads one with no filter."""
    block = file.block()
    if not (file.filters or file.binning):
        return read(block)
    if is_event_file(block):
        return bin_filtered(block, file)
    return filter_image(read(block), block, file)

"""Whether an image can be smoothed in the memory that there is."""

import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from .._errors import InputError

#: The least, and the usual most, bytes of memory that smoothing takes for each pixel.
LEAST_BYTES, MOST_BYTES = 44, 130
_EXPOSURE_BYTES = 20

_CONTAINER_LIMITS = "memory.max", "memory/memory.limit_in_bytes"


def total_memory() -> float:
    """Return the bytes that this process could ever get; infinite if unknown."""
    if sys.platform == "win32":
        with suppress(ImportError):
            from distributed.system import MEMORY_LIMIT

            return MEMORY_LIMIT
        return math.inf
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no such file, or no limit
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    most, swap = resource.getrlimit(resource.RLIMIT_AS)[0], None
    with suppress(OSError):
        swap = re.search(r"SwapTotal: *(\d+)", Path("/proc/meminfo").read_text())
    total = min(limits) + (1024 * int(swap[1]) if swap else 0)
    return min(total, most) if most > 0 else total


def check_memory(shape: tuple[int, ...], name: str, has_exposure: bool) -> None:
    """Refuse an image that clearly cannot be smoothed in one piece."""
    if sys.platform == "win32":  # its page file grows as needed
        return
    needed = (LEAST_BYTES + _EXPOSURE_BYTES * has_exposure) * math.prod(shape)
    total = total_memory()
    if needed > total:
        raise InputError(
            f"{name} would run out of memory, as it needs over {needed / 1e9:,.1f} GB "
            f"in one piece and there are {total / 1e9:,.1f} GB; smooth it in tiles, as "
            "with --tile 4096 --scale-max 32, or bin it with --bin-size"
        )

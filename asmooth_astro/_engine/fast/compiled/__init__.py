"""The compiled loops of the fast path. Each works on a band of rows without the GIL.

The ``.pxi`` files walk the tiles, and ``core.pyx`` joins them into one module. The
arithmetic is plain C in the ``.h`` files, where the compiler can build it for several
instruction sets.
"""

from importlib.util import find_spec
from pathlib import Path

if find_spec(f"{__name__}.core") is None:
    raise ImportError(
        f"asmooth_astro in {Path(__file__).parents[4]} has not been built for this "
        'Python; run "python -m pip install -e ." in that folder, which needs a C '
        "compiler. If you have installed the package already, start Python in another "
        "folder, so that the clone does not hide it"
    )

"""Smooth a simulated sky, and write demo.fits and demo.png.

Example:

  asmooth-astro demo

If either name is taken, the files are demo-2.fits and demo-2.png, and so on.
"""

import itertools
import os

from ..._errors import warn
from ..._io.atomic import check_outputs
from ..._io.progress_bar import progress_bar, stage
from ..._products.summary import summary
from ...plotting import plot_result
from .. import declare, options, outputs
from ..parser import Flags

ARGUMENTS = {"": declare.CONDUCT}


def run(flags: Flags) -> str:
    from ...datasets import simulate

    overwrite = flags["overwrite"]
    names = _names(overwrite)
    try:
        outputs.check_pictures(names[1])
    except ImportError as error:
        warn(f"{names.pop()} will not be drawn: {error}")
    check_outputs(names, overwrite)
    counts = simulate().counts
    with progress_bar(not flags["quiet"]):
        with stage(0, 0.2):
            result = options.make_smoother(flags)(counts)
        writers = result.write, outputs.picture(plot_result, result, counts)
        with stage(0.2, 1):
            outputs.write_all(dict(zip(names, writers, strict=False)), overwrite)
    return f"{', '.join(names)}: {summary(result)}"


def _names(overwrite: bool) -> list[str]:
    """Return the first pair of names that may be written."""
    stems = (f"demo-{n}" if n > 1 else "demo" for n in itertools.count(1))
    pairs = ([f"{stem}.fits", f"{stem}.png"] for stem in stems)
    return next(p for p in pairs if overwrite or not any(map(os.path.lexists, p)))

"""Download public observations to try the package on.

Example:

  asmooth-astro fetch rosat --output-dir data

Each observation gets a folder of its own, whose path is printed. Every file is
checked against its checksum, and one that is there already is not fetched again.
"""

from ..._io.paths import local_path
from ..._samples import observations
from ..._samples.observations import fetch
from .. import declare
from ..console import UsageError, say
from ..parser import Flags

ARGUMENTS = {
    "": {
        "names NAME *": f"any of {', '.join(observations.names())} (default: all, "
        "about 40 MB)",
        "--output-dir FOLDER": "where the folders go (default: $ASMOOTH_DATA if it is "
        "set, or else ~/.cache/asmooth_astro)",
        **declare.CONDUCT,
    }
}


def run(flags: Flags) -> None:
    known, quiet = observations.names(), flags["quiet"]
    for name in flags["names"]:
        if name not in known:
            raise UsageError(
                f"there is no observation {name!r}; choose from {', '.join(known)}"
            )
    root = local_path(flags["output_dir"] or observations.folder())
    for name in dict.fromkeys(flags["names"] or known):
        for source in observations.sources():
            if source.observation == name:
                fetch(source, root, flags["overwrite"], progress=not quiet)
        if not quiet:
            say(str(root / name))

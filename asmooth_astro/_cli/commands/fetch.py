"""Download public observations to try the package on.

Example:

  asmooth-astro fetch rosat --output-dir data

Each observation gets a folder of its own, whose path is printed. Every file is
checked against its checksum, and one that is there already is not fetched again.
"""

from argparse import ArgumentParser, Namespace

from ..._io.paths import local_path
from ..._samples import observations
from ..._samples.download import fetch
from .. import options
from ..console import UsageError, say


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"any of {', '.join(_names())} (default: all, about 40 MB)",
    )
    add(
        "--output-dir",
        **options.FOLDER,
        help="where the folders go (default: $ASMOOTH_DATA if it is set, or else "
        "~/.cache/asmooth_astro)",
    )
    options.add_conduct(add)


def run(args: Namespace) -> None:
    """Run the subcommand."""
    known = _names()
    for name in args.names:
        if name not in known:
            raise UsageError(
                f"there is no observation {name!r}; choose from {', '.join(known)}"
            )
    root = local_path(args.output_dir or observations.folder())
    for name in dict.fromkeys(args.names or known):
        for source in observations.sources_of(name):
            fetch(source, root, args.overwrite, progress=not args.quiet)
        if not args.quiet:
            say(str(root / name))


def _names() -> list[str]:
    return sorted({source.observation for source in observations.sources()})

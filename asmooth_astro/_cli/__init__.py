"""The ``asmooth-astro`` command.

Each subcommand is a module with its ``ARGUMENTS`` and a function ``run(flags)``, which
may return a line to print. Its docstring is its help, and holds an example.
"""

import argparse
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NoReturn

from .._version import __version__
from .commands import apply, batch, csmooth, demo, fetch, hardness, plot, rgb, smooth
from .console import PROGRAM, UsageError, complain, describe, say, warnings_to
from .parser import Flags, Parser

_SUBCOMMANDS = {
    module.__name__.rpartition(".")[2]: module
    for module in (demo, smooth, apply, rgb, hardness, plot, batch, csmooth, fetch)
}


class _Terminated(BaseException):
    """Raised on a kill or a hang-up, so that half-written files are removed."""


def build_parser() -> Parser:
    """Return the parser of the whole command."""
    parser = Parser(
        prog=PROGRAM,
        description="Adaptive kernel smoothing (ASMOOTH) of astronomical images.",
        epilog=f"Start with: {PROGRAM} demo",
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in _SUBCOMMANDS.items():
        text = module.__doc__ or ""
        subparser = subparsers.add_parser(
            name,
            help=text.partition("\n")[0],
            description=text,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        subparser.declare(module.ARGUMENTS)
        subparser.set_defaults(command=name, overwrite=False, quiet=False)
    return parser


def _parse(words: list[str]) -> Flags:
    parser = build_parser()
    if words and words[0] in _SUBCOMMANDS:
        return parser.subcommands()[words[0]].parse(words[1:])
    return vars(parser.parse_args(words))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        with _catching_kill(), warnings_to(lambda text: complain("warning", text)):
            flags = _parse(list(sys.argv[1:] if argv is None else argv))
            line = _SUBCOMMANDS[flags["command"]].run(flags)
            if line and not flags["quiet"]:
                say(line)
    except SystemExit as stop:  # after --help or --version
        return int(stop.code or 0)
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return 130
    except _Terminated as stop:
        with suppress(OSError):  # after a hang-up, the terminal is gone
            complain("error", "terminated")
        return 128 + stop.args[0]
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        complain("error", describe(error))
        return 2 if isinstance(error, UsageError) else 1
    return 0


@contextmanager
def _catching_kill() -> Iterator[None]:
    def stop(number: int, _: object) -> NoReturn:
        for one in earlier.keys() - {signal.SIGTERM}:  # a hang-up often comes twice
            signal.signal(one, signal.SIG_IGN)
        raise _Terminated(number)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [signal.SIGTERM]
    # Windows has no hang-up, and nohup asks that it be ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    earlier = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)

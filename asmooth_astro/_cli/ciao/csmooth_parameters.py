"""The parameters of CIAO's ``csmooth``, as its users' scripts spell them."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Collection, Sequence
from types import SimpleNamespace
from typing import Any

from ..argtypes import fits_output, number
from ..console import UsageError
from .virtual_file import VirtualFile

_SETTING = re.compile(r"([A-Za-z]\w*)\s*(?:=(.*)|([+-]))", re.ASCII | re.DOTALL)
_YES, _NO = ("yes", "y", "true", "t", "1"), ("no", "n", "false", "f", "0")


def _matches(start: str, names: Collection[str]) -> list[str]:
    return [name for name in names if name.startswith(start.lower())]


def _file(text: str) -> str | None:
    if text.startswith(("@", ")")):
        raise ArgumentTypeError(
            f"{text} is a stack or a redirect, which is not supported; name the file"
        )
    return None if text.lower() in ("", "none") else text


def _input(text: str) -> VirtualFile | None:
    return None if text == "." or _file(text) is None else VirtualFile(text)


def _output(text: str) -> str | None:
    return None if _file(text) is None else fits_output(text)


def _choice(*choices: str) -> Callable[[str], str]:
    def choose(text: str) -> str:
        if not text or not (found := _matches(text, choices)):
            raise ArgumentTypeError(f"{text!r} is not {' or '.join(choices)}")
        return found[0]

    return choose


def _scale(text: str) -> float | None:
    return None if text.upper() in ("", "INDEF") else number(text)


def _truth(text: str) -> bool:
    if text.lower() not in _YES + _NO:
        raise ArgumentTypeError(f"{text!r} is not yes or no")
    return text.lower() in _YES


def _verbosity(text: str) -> int:
    if not re.fullmatch("[0-5]", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 to 5")
    return int(text)


# In positional order: the default, and the parser of the value.
_PARAMETERS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "infile": ("", _input),
    "sclmap": ("", _input),
    "outfile": ("", _output),
    "outsigfile": (".", _output),
    "outsclfile": (".", _output),
    "conmeth": ("fft", _choice("fft", "slide")),
    "conkerneltype": ("gauss", _choice("gaussian", "tophat")),
    "sigmin": ("4", number),
    "sigmax": ("5", number),
    "sclmin": ("INDEF", _scale),
    "sclmax": ("INDEF", _scale),
    "sclmode": ("compute", _choice("compute", "user")),
    "stepzero": ("0.01", number),
    "bkgmode": ("local", _choice("local", "user")),
    "bkgmap": ("", _input),
    "bkgerr": ("", _input),
    "clobber": ("no", _truth),
    "verbose": ("0", _verbosity),
    "mode": ("ql", str),
}


def parse(words: Sequence[str]) -> SimpleNamespace:
    """Return every parameter's value, and the names of those that were ``given``."""
    texts: dict[str, str] = {}
    places = iter(_PARAMETERS)
    for word in words:
        name, text = _setting(word) or (next(places, None), word)
        if name is None:
            raise UsageError(f"{word!r} is one value too many; write name=value")
        if name in texts:
            raise UsageError(
                f"{name} is given twice, as {texts[name]!r} and as {text!r}; values "
                f"without a name go to {', '.join(list(_PARAMETERS)[:4])} and so on"
            )
        texts[name] = text
    parameters = SimpleNamespace(given=set(texts))
    for name, (default, convert) in _PARAMETERS.items():
        try:
            setattr(parameters, name, convert(_unquoted(texts.get(name, default))))
        except ArgumentTypeError as error:
            raise UsageError(f"{name}: {error}") from None
    return parameters


def _setting(word: str) -> tuple[str, str] | None:
    """Return the name and the text of ``name=value`` or ``name+``, if it is one."""
    if word.startswith("="):
        raise UsageError(f"{word!r} has no name; put no space before the =")
    if not (match := _SETTING.fullmatch(word)):
        return None
    start, text, sign = match.groups()
    names = _matches(start, _PARAMETERS)
    if not names:
        known = ", ".join(_PARAMETERS)
        raise UsageError(f"the parameter {start} is not supported; choose from {known}")
    if len(names) > 1:
        raise UsageError(f"{start} could be {' or '.join(names)}; spell more of it")
    if sign and names != ["clobber"]:
        raise UsageError(f"{names[0]} is not a yes or no parameter; use {start}=value")
    return names[0], {"+": "yes", "-": "no"}.get(sign, text)


def _unquoted(text: str) -> str:
    """Drop the quotes that reach us from a script that runs without a shell."""
    text = text.strip()
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1].strip() if quoted else text

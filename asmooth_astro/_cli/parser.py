"""Parsing with argparse, plus a short usage, wildcards and several files to a flag."""

import argparse
import glob
import os
import re
from argparse import Action, ArgumentTypeError, Namespace
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeAlias

from .._errors import InputError
from .._io.paths import split_path
from .argtypes import InputFile, OutputFile, condition, kind_of, positive_number
from .console import UsageError
from .declare import Groups, keywords

#: All the arguments of a subcommand, by name. One that was left out is None.
Flags: TypeAlias = Mapping[str, Any]

_NAMES = {"?": "[{0}]", "*": "[{0} ...]", "+": "{0} [{0} ...]"}


class _Once(Action):
    """Store a value, and refuse a second one, which argparse would let replace it."""

    def __call__(self, _: Any, args: Namespace, value: Any, flag: Any = None) -> None:
        if flag is not None and getattr(args, self.dest) is not None:
            raise UsageError(f"{flag} is given twice; give it only once")
        setattr(args, self.dest, value)


class Parser(argparse.ArgumentParser):
    """A parser that raises `UsageError`, and takes no abbreviated flags."""

    def __init__(self, **settings: Any) -> None:
        # A flag that is added later could make a script's abbreviation ambiguous.
        super().__init__(**settings, allow_abbrev=False)
        self.register("action", None, _Once)
        # Before Python 3.14, argparse takes -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        """Raise the message, where argparse would print it with the usage and exit."""
        raise UsageError(f"{message}; see {self.prog} --help")

    def declare(self, groups: Groups) -> None:
        """Add a subcommand's arguments. The usage shows only the positional ones."""
        for heading, table in groups.items():
            title, _, about = heading.partition("\n")
            group = self.add_argument_group(title, about or None) if title else self
            for argument, text in table.items():
                name, how = keywords(argument)
                group.add_argument(name, help=text, **how)
        names = [
            _NAMES.get(str(action.nargs), "{0}").format(action.metavar)
            for action in self._get_positional_actions()
        ]
        has_flags = len(self._get_optional_actions()) > 1  # besides --help
        self.usage = " ".join([self.prog, *names, *["[options]"] * has_flags])

    def subcommands(self) -> dict[str, "Parser"]:
        """Return the parser of each subcommand, by its name."""
        (action,) = self._get_positional_actions()
        return dict(action.choices or {})  # type: ignore[arg-type]

    def parse(self, words: list[str]) -> Flags:
        """Return a subcommand's arguments. Flags may stand between its file names."""
        flags = vars(self._parse_with_lists(words))
        for action in self._actions:
            if (value := flags.get(action.dest)) is not None:
                is_list = action.nargs in ("*", "+") or _is_repeatable(action)
                flags[action.dest] = _expanded(value, is_list)
        return flags

    def _parse_with_lists(self, words: list[str]) -> Namespace:
        """Parse the words, where ``--exposure a b`` may give that flag two files.

        ``b`` could also be the output, since names may follow flags. So the line is
        parsed both ways, and the files on disk tell which way was meant.
        """
        repeatable = filter(_is_repeatable, self._actions)
        flags = {f: action.type for action in repeatable for f in action.option_strings}
        # Conditions and factors cannot be mistaken for the names of files.
        exact = {f: t for f, t in flags.items() if t in (condition, positive_number)}
        words = _with_flags_repeated(words, exact)
        flags = dict.fromkeys(flags.keys() - exact.keys(), str)
        try:
            listing = self._parse_once(_with_flags_repeated(words, flags))
        except UsageError:
            return self._parse_once(words)
        try:
            plain = self._parse_once(words)
        except UsageError:
            return listing
        return listing if self._means_list(listing, plain) else plain

    def _parse_once(self, words: list[str]) -> Namespace:
        args, left_over = self.parse_known_args(words)
        return self.parse_intermixed_args(words) if left_over else args

    def _means_list(self, listing: Namespace, plain: Namespace) -> bool:
        """Choose the reading of a line in which no input becomes the output."""
        if not (names := self._get_positional_actions()):
            return False
        before, after = (getattr(args, names[-1].dest) for args in (listing, plain))
        if not isinstance(before, OutputFile) or before == after:
            return False
        if not os.path.lexists(before):  # so it is no input, unless it is misspelt
            return kind_of(after) != "result"
        if kind_of(after) in ("result", "other") or kind_of(before) == "events":
            return False
        if kind_of(before) == "image":
            raise UsageError(
                f"either {before} or {after} could be the output; put the output "
                "before all flags, and repeat a flag for each of its files"
            )
        return True


def _is_repeatable(action: Action) -> bool:
    return isinstance(action, argparse._AppendAction) and action.nargs is None


def _with_flags_repeated(words: list[str], flags: dict[str, Any]) -> list[str]:
    """Turn ``--exposure a b`` into ``--exposure a --exposure b``.

    Each flag comes with a function that refuses the words that are not its values.
    """
    end = words.index("--") if "--" in words else len(words)
    repeated: list[str] = []
    for word in words[:end]:
        flag = repeated[-2] if len(repeated) > 1 else ""
        if flag in flags and _takes(flags[flag], word):
            repeated.append(flag)
        repeated.append(word)
    return repeated + words[end:]


def _takes(parse: Callable[[str], object], word: str) -> bool:
    try:
        parse(word)
    except ArgumentTypeError:
        # A faulty condition is refused as one, and is not taken for a file.
        return parse is condition and "=" in word and not word.startswith("-")
    return not word.startswith("-")


def _expanded(value: Any, is_list: bool = False) -> Any:
    """Expand the wildcards in input files; only a list can take several matches."""
    if is_list:
        return [match for one in value for match in _matches(one)]
    if isinstance(value, list):
        return [_expanded(one) for one in value]
    first, *others = _matches(value)
    if others:
        raise UsageError(f"{value} matches {len(others) + 1} files; name only one")
    return first


def _matches(value: Any) -> list[Any]:
    """Return the files that a wildcard matches, in order, or else the value itself."""
    if not isinstance(value, InputFile) or not re.search(r"[*?\[]", value):
        return [value]
    try:
        pattern, key = split_path(value)
    except InputError:  # it is refused when it is read
        return [value]
    if os.path.lexists(pattern):
        return [value]
    hdu = "" if key is None else value[value.rindex("[") :]
    # The brackets may belong to a folder's name.
    patterns = str(pattern), str(pattern).replace("[", "[[]")
    names = next(filter(None, map(glob.glob, patterns)), [])
    return [InputFile(name + hdu) for name in sorted(names)] or [value]

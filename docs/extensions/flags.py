"""A Sphinx extension that completes the page "flags" from the command's parser."""

import argparse
import re
from textwrap import indent

from asmooth_astro._cli import build_parser


def text(words):
    """Return help as markup that shows it as it is, with its flags as code."""
    parts = re.split(r"(?<![\w-])(--[a-z][a-z-]*)", " ".join(words.split()))
    parts[::2] = [re.sub(r"([^\w\s])|(_)", r"\\\g<0>", part) for part in parts[::2]]
    parts[1::2] = [rf"\ ``{flag}``\ " for flag in parts[1::2]]
    return "".join(parts).removeprefix("\\ ").removesuffix("\\ ")


def paragraphs(description):
    for paragraph in filter(None, (description or "").strip().split("\n\n")):
        if paragraph.startswith(" "):  # an example, or a table
            yield f".. code-block:: text\n\n{indent(paragraph, ' ')}"
        else:
            yield text(paragraph)


def table(parser, group):
    formatter, rows = parser._get_formatter(), []
    for action in group._group_actions:
        if action.dest != "help" and action.help != argparse.SUPPRESS:
            name = formatter._format_action_invocation(action)
            meaning = formatter._expand_help(action) if action.help else ""
            rows.append(f"   * - ``{name}``\n     - {text(meaning)}")
    return "\n".join([".. list-table::\n   :widths: 40 60\n", *rows]) if rows else None


def blocks():
    """Yield the page's blocks. A group of flags is shown where it first appears."""
    first_user = {}
    for name, parser in build_parser().subcommands().items():
        yield f".. _flags-{name}:\n\n{name}\n{'-' * len(name)}"
        yield f".. code-block:: text\n\n   {parser.usage}"
        yield from paragraphs(parser.description)
        shared = {}
        for group in parser._action_groups:
            if not (rows := table(parser, group)):
                continue
            is_named = group not in (parser._positionals, parser._optionals)
            is_long = len(group._group_actions) > 2
            if (
                is_named
                and is_long
                and first_user.setdefault((group.title, rows), name) != name
            ):
                shared.setdefault(first_user[group.title, rows], []).append(group.title)
                continue
            if is_named:
                yield f".. rubric:: {group.title[0].upper()}{group.title[1:]}"
            yield from paragraphs(group.description)
            yield rows
        for other, titles in shared.items():
            groups = ", ".join(f"*{title}*" for title in titles)
            yield f"It also takes the flags of :ref:`flags-{other}` under {groups}."
        yield from paragraphs(parser.epilog)


def complete(app, page, source):
    if page == "flags":
        source[0] += "\n" + "\n\n".join(blocks()) + "\n"


def setup(app):
    app.connect("source-read", complete)
    # Sphinx cannot see that the parser has changed.
    app.connect("env-get-outdated", lambda *_: ["flags"])
    return {"parallel_read_safe": True}

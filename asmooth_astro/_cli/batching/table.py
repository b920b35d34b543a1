"""The table of a batch, however a spreadsheet or an editor saved it."""

import csv
import re
from argparse import ArgumentTypeError
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..._errors import InputError
from ..._inputs.map_files import KINDS
from ..._io.text import read_text
from ..argtypes import input_file, listed
from ..commands import smooth
from ..declare import keywords, option
from ..products import OUTPUTS

_REGIONS = ("include", "exclude")
#: The columns that add to the flag of their name. All the others replace it.
LISTS = (*(name for name, kind in KINDS.items() if kind[0] == "mask"), *_REGIONS)
# A column takes what the flag of its name takes in ``smooth``.
_FLAGS = {option(x): keywords(x)[1] for t in smooth.ARGUMENTS.values() for x in t}
_FLAGS["image"] = keywords("image FILE...")[1]
_COLUMNS = {name: _FLAGS[name] for name in ("image", *OUTPUTS, *KINDS, *_REGIONS)}
_ALIASES = {"regions": "exclude"}
# Only these columns are ignored, so that a misspelt "exposure" is an error.
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks")
_DELIMITERS = "\t,;| "
# What a spreadsheet writes for a formula that failed. Such a row is no comment.
_FAILED_FORMULA = re.compile(r"#(N/A|DIV/0!|[A-Z]+[!?])\s*($|[,;|\t])")


class Row(NamedTuple):
    """A row, which takes several lines if a quoted cell holds line breaks."""

    #: The number of its first line.
    line: int
    cells: list[str]
    is_comment: bool = False
    #: Why it cannot be read, and the way out.
    fault: str | None = None


def read_table(path: str) -> dict[str, dict[str, Any]]:
    """Return the filled cells of each row, by column; the key says where it stands."""
    lines = read_text(path).split("\n")
    header, delimiter = _find_header(lines)
    names = ["image"] if header is None else _column_names(header, path)
    table = {}
    for row in split_rows(lines, delimiter):
        where = f"{path}, line {row.line}"
        if row.fault:
            raise InputError(f"{where}: {row.fault}")
        if header is not None and row.line < header.line:
            _check_title(row, where)
        elif header is not None and _is_header(row.cells, names):
            if _column_names(row, path) != names:  # joined tables repeat it
                raise InputError(f"{where} is another header; run each table alone")
        elif row.is_comment:
            continue
        elif header is None and (any(row.cells[1:]) or _has_columns(row.cells[0])):
            raise InputError(
                f"{where} has several columns, but no header row names one of them "
                "image; add a first row such as image,exposure,output"
            )
        else:
            table[where] = _entries(row.cells, names, where)
    if not table:
        raise InputError(f"{path} lists no image; add a row for each")
    return table


def _name(cell: str) -> str:
    name = re.sub(r"[\s_-]+", "_", cell.strip("# ").lower())
    return _ALIASES.get(name, name)


def _is_header(cells: list[str], names: list[str]) -> bool:
    """Say whether a row is a header, and not one with the word "image" as a note."""
    found = [index for index, cell in enumerate(cells) if _name(cell) == "image"]
    known = sum(_name(cell) in _COLUMNS for cell in cells)
    is_note = known == 1 and all(i < len(names) and names[i] in _NOTES for i in found)
    return bool(found) and not is_note


def _has_columns(line: str) -> bool:
    return bool(re.search("[,;|]", line)) and not input_file(line).path.is_file()


def _find_header(lines: list[str]) -> tuple[Row | None, str]:
    """Return the header and the delimiter; a plain list of files has no header."""
    header, chosen = None, "\t"
    for delimiter in _DELIMITERS:
        for row in split_rows(lines, delimiter):
            if row.fault or (header is not None and row.line >= header.line):
                break
            known = sum(_name(cell) in _COLUMNS for cell in row.cells)
            # A title or a comment can hold the word "image" too.
            is_prose = delimiter == " " or row.is_comment
            is_plain = known > 1 or len(row.cells) == 1 or not is_prose
            if _is_header(row.cells, []) and is_plain:
                header, chosen = row, delimiter
    return header, chosen


def _check_title(row: Row, where: str) -> None:
    """Allow a title above the header, but no row of files, which would be skipped."""
    if row.is_comment or row.cells[0].lower().startswith("sep="):
        return
    if sum(map(bool, row.cells)) > 1:
        raise InputError(
            f"{where} stands above the header; move it below, or start it with #"
        )


def _column_names(header: Row, path: str) -> list[str]:
    number, cells = header.line, header.cells
    names = [_name(cell) for cell in cells]
    for cell, name in zip(cells, names, strict=True):
        if not name or name in _NOTES:
            continue
        if name not in _COLUMNS:
            raise InputError(
                f"{path}, line {number}: the column {cell!r} is unknown; remove it, or "
                f"choose from {', '.join([*_COLUMNS, *_ALIASES, _NOTES[1]])}"
            )
        if names.count(name) > 1 and _COLUMNS[name]["action"] != "append":
            raise InputError(f"{path} has two {name} columns; remove one")
    return names


def _entries(cells: list[str], names: list[str], where: str) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for index, cell in enumerate(cells):
        name = names[index] if index < len(names) else ""
        if not cell or name in _NOTES:
            continue
        if not name:
            raise InputError(
                f"{where}: {cell!r} is in a column with no name; name the column, and "
                "put a file name in quotes if it holds the separator"
            )
        if "\n" in cell:
            raise InputError(
                f"{where}: the {name} cell holds a line break; give one name in a cell"
            )
        try:
            value = _COLUMNS[name]["type"](cell)
        except ArgumentTypeError as error:
            raise InputError(f"{where}: {error}") from None
        if name in LISTS or name in entries:
            value = [*listed(entries.get(name)), value]
        entries[name] = value
    if "image" not in entries:
        raise InputError(f"{where} has no image; fill that cell, or remove the row")
    return entries


def split_rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield every row that is not blank."""
    start = 0
    while start < len(lines):
        row, count = _row(lines, start, delimiter)
        if row.fault or any(row.cells):
            yield row
        start += count


def _row(lines: list[str], start: int, delimiter: str) -> tuple[Row, int]:
    """Return the row that starts at a line, and how many lines it takes."""
    text = lines[start].lstrip()
    is_comment = text.startswith("#") and not _FAILED_FORMULA.match(text)
    # A comment is one line, whatever quotes it has. For any other row, an extra empty
    # line at the end is read only if a quote was left open, which shows that fault.
    end = start + 1 if is_comment else len(lines) + 1
    rest = (lines[i] + "\n" if i < len(lines) else "" for i in range(start, end))
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    try:
        cells = [cell.strip() for cell in next(reader, [])]
    except csv.Error as error:
        return Row(start + 1, [], fault=f"{error}; mend it"), 1
    count = reader.line_num
    if count > 1 and not _is_well_quoted(lines[start : start + count], delimiter):
        fault = 'a " opens a cell but does not close it; remove it, or add the other'
        return Row(start + 1, [], fault=fault), 1
    # Saving a table again, a spreadsheet may put its comments in quotes.
    is_comment |= bool(cells) and cells[0].startswith("# ")
    return Row(start + 1, cells, is_comment), count


def _is_well_quoted(lines: list[str], delimiter: str) -> bool:
    """Say whether each cell ends at its closing quote; a stray one swallows rows."""
    mark = re.escape(delimiter)
    cell = (
        rf' *+(?:"(?:[^"]|"")*+"{"" if delimiter == " " else " *"}|(?!")[^{mark}\n]*+)'
    )
    return bool(re.fullmatch(rf"{cell}(?:{mark}{cell})*", "\n".join(lines)))

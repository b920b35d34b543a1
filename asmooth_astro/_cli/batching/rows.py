"""From the text of a table to its rows of cells."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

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

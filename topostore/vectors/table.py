"""The rows of a CSV file or a sheet, wherever its header is and however it is separated."""

import csv
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from topostore.text import DELIMITERS, split_line, trimmed, unicode_encoding

# Titles and comments may stand above the header, and a quoted field may hold line breaks.
MAX_PREAMBLE = 200
MAX_LINES_IN_ROW = 50
# Below its header, a USGS RDB file gives each column's width and type.
_RDB_FORMAT = re.compile(r"\d*[snd]", re.IGNORECASE)

Row = tuple[int, list[Any]]
"""A line number and cells. A cell is text, "" if it is empty, or a value that has a type."""


class Table(NamedTuple):
    """One way to read a file: with a certain line as its header."""

    line: int
    delimiter: str | None
    names: list[str]
    rows: Callable[[], Iterator[Row]]
    """Those below the header that are not blank."""


def decode_lines(content: bytes, notes: list[str]) -> list[str]:
    encoding = unicode_encoding(content[:512])
    if encoding != "utf-8-sig":
        return re.split("\r\n|\r|\n", content.decode(encoding, errors="replace"))
    lines, is_legacy = [], False
    for line in content.splitlines():
        try:
            lines.append(line.decode(encoding))
        except UnicodeDecodeError:
            lines.append(line.decode("cp1252", errors="replace"))
            is_legacy = True
    if is_legacy:
        notes.append(
            "The points file is not UTF-8 and is read as Windows-1252. "
            "If names look wrong, save it as UTF-8."
        )
    return lines


def text_tables(lines: list[str]) -> Iterator[Table]:
    """Each way to read one of the first lines as a header."""
    for number, line in enumerate(lines[:MAX_PREAMBLE], 1):
        for delimiter in DELIMITERS if line.strip() else ():
            names = split_line(line, delimiter)
            yield Table(number, delimiter, names, partial(_rows, lines, number, delimiter, names))


def sheet_tables(cells: list[list[Any]]) -> Iterator[Table]:
    """Each way to read one of the first rows as a header."""

    def below(line: int) -> Iterator[Row]:
        numbered = enumerate(cells[line:], line + 1)
        return (row for row in numbered if _is_data(row[1], cells[line - 1]))

    for number, row in enumerate(cells[:MAX_PREAMBLE], 1):
        if _is_data(row, []):
            yield Table(number, None, list(map(str, row)), partial(below, number))


def _is_data(cells: list[Any], header: list[Any]) -> bool:
    return any(cell != "" for cell in cells) and cells != header


def _rows(lines: list[str], at: int, delimiter: str, names: list[str]) -> Iterator[Row]:
    is_first = True
    while at < len(lines):
        fields, used = _row(lines, at, delimiter, len(names))
        if _is_data(fields, names):
            if not (is_first and _is_rdb_format(fields)):
                yield at + 1, fields
            is_first = False
        at += used


def _is_rdb_format(fields: list[str]) -> bool:
    return len(fields) > 1 and all(_RDB_FORMAT.fullmatch(field) for field in fields if field)


def _row(lines: list[str], at: int, delimiter: str, width: int) -> tuple[list[str], int]:
    """A stray quote spoils its own line only, where a CSV reader would swallow the next ones."""
    if lines[at].count('"') % 2:
        following = (f"{line}\n" for line in lines[at : at + MAX_LINES_IN_ROW])
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            (fields,) = islice(reader, 1)
        except csv.Error:
            pass
        else:
            if len(fields) == width:
                return [trimmed(field) for field in fields], reader.line_num
    return split_line(lines[at], delimiter), 1


def unique_names(names: list[str]) -> list[str]:
    """Names for all columns, also the unnamed and the repeated ones."""
    unique: dict[str, str] = {}
    for number, name in enumerate(names, 1):
        name = name or f"column_{number}"
        while name.lower() in unique:
            name = f"{name}_{number}"
        unique[name.lower()] = name
    return list(unique.values())

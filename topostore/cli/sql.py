"""`topostore sql`: a query without psql."""

import csv
import io
import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from topostore.cli.console import Json, Url, flag, tell
from topostore.errors import InputError
from topostore.tables.aligned import aligned

if TYPE_CHECKING:
    from topostore.store.reading.statement import Column

_GEOMETRY_WIDTH = 72


def sql(
    query: Annotated[
        str,
        typer.Argument(
            metavar="QUERY", help="One or more statements, or - to read standard input."
        ),
    ],
    as_csv: Annotated[bool, flag("--csv", "Print CSV.")] = False,
    as_json: Json = False,
    url: Url = None,
) -> None:
    """Run SQL and print its rows, with geometries as WKT. Changes are committed.

    Example: topostore sql "SELECT name, area FROM topo.terrain"
    """
    from topostore.api.store import connect

    if as_csv and as_json:
        raise InputError("--csv and --json exclude each other. Give one of them.")
    statement = _read_standard_input() if query == "-" else query
    if not statement.strip():
        raise InputError('The query is empty. Try: topostore sql "SELECT name FROM topo.terrain"')
    outcome = connect(url).sql_as_text(statement, tell, as_json)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # A narrower locale could not spell every value.
    if as_json:
        _print_json(outcome.columns)
    elif outcome.columns:
        (_print_csv if as_csv else _print_table)(outcome.columns)
    if not outcome.columns:
        tell(outcome.status)


def _read_standard_input() -> str:
    data = sys.stdin.buffer.read()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        statement = data.decode(encoding)
    except UnicodeDecodeError:
        statement = None
    # The server would take a NUL for the end, and run only what comes before it.
    if statement is None or "\0" in statement:
        raise InputError("Standard input is not UTF-8 text. Save the query as UTF-8.")
    return statement


def _print_csv(columns: list["Column"]) -> None:
    from topostore.text import as_csv_cell

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(as_csv_cell(column.name) for column in columns)
    writer.writerows(zip(*(map(as_csv_cell, column.values) for column in columns), strict=True))


def _print_json(columns: list["Column"]) -> None:
    keys: list[str] = []
    for column in columns:
        key, copy = column.name, 1
        while key in keys:
            copy += 1
            key = f"{column.name}_{copy}"
        keys.append(key)
    rows = zip(*(column.values for column in columns), strict=True)
    objects = (json.dumps(dict(zip(keys, row, strict=True)), ensure_ascii=False) for row in rows)
    print("[" + ",\n ".join(objects) + "]")


def _print_table(columns: list["Column"]) -> None:
    lines = list(zip(*map(_cells, columns), strict=True))
    print(*aligned(lines, right=[column.is_number for column in columns], rule=True), sep="\n")
    count = len(columns[0].values)
    sys.stdout.flush()
    tell(f"({count} {'row' if count == 1 else 'rows'})")


def _cells(column: "Column") -> list[str]:
    cells = ["" if value is None else value for value in column.values]
    if column.is_geometry:
        cells = [
            cell if len(cell) <= _GEOMETRY_WIDTH else cell[: _GEOMETRY_WIDTH - 1] + "…"
            for cell in cells
        ]
    return [column.name, *cells]

"""Running a user's own SQL, with values spelled as the server spells them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import psycopg
import shapely
from psycopg.adapt import Dumper
from psycopg.sql import SQL, Composable, Identifier
from sqlalchemy import Engine

from topostore.errors import InputError
from topostore.spelling import speaking_to
from topostore.store.connection import translated_errors
from topostore.store.reading.queries import as_array, map_crs
from topostore.tables.rows import Rows
from topostore.vectors.table import unique_names

_TYPES = """
SELECT nspname, typname, typcategory = 'N', typtype = 'p' OR typname = '_record'
FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace WHERE t.oid = %s
"""
_GEOMETRY_TYPES = ("geometry", "geography")
_CRS = """
SELECT crs FROM topo.terrain WHERE srid = %(srid)s
UNION ALL SELECT srtext FROM spatial_ref_sys WHERE srid = %(srid)s LIMIT 1
"""


@dataclass(frozen=True)
class Column:
    name: str
    values: list[Any]
    is_number: bool
    is_geometry: bool


@dataclass(frozen=True)
class Outcome:
    """The last rows that were returned, if any, and the last command's tag, such as `UPDATE 3`."""

    columns: list[Column]
    status: str


def run_statement(
    engine: Engine, statement: str, on_notice: Callable[[str], None], as_json: bool = False
) -> Outcome:
    """Run and commit one or more statements, all or none.

    Values are text or None; with `as_json`, what PostgreSQL's `to_json` makes of them.
    Geometries are WKT either way.
    """
    with _user_errors(), translated_errors(), _own_connection(engine) as connection:
        connection.add_notice_handler(
            lambda notice: on_notice(f"{notice.severity}: {notice.message_primary}")
        )
        cursor = connection.execute(statement.encode(connection.info.encoding))
        rows = None
        while True:
            rows = cursor.pgresult if cursor.description else rows
            if not cursor.nextset():
                break
        connection.commit()
        count = rows.nfields if rows else 0
        columns = [_column(connection, rows, index, as_json) for index in range(count)]
        return Outcome(columns, cursor.statusmessage or "")


def query_rows(
    engine: Engine, query: str, params: Sequence[Any] | Mapping[str, Any] | None
) -> Rows:
    """The last statement's rows. They have a CRS if all their geometries have the same."""
    if not isinstance(query, str) or isinstance(params, str):
        raise InputError("Give the query as text, and its values as a list or a dictionary.")
    with speaking_to("sql"), _user_errors(), translated_errors(), _own_connection(engine) as own:
        own.adapters.register_dumper(shapely.Geometry, _geometry_dumper(own))
        cursor = own.execute(query, params)
        while cursor.nextset():
            pass
        own.commit()
        described = cursor.description or []
        values = list(zip(*cursor.fetchall(), strict=True)) if described else []
        arrays, srids = [], set()
        for column, cells in zip(described, values or [()] * len(described), strict=True):
            objects = np.fromiter(cells, object, len(cells))
            is_geometry = next(own.execute(_TYPES, [column.type_code]))[1] in _GEOMETRY_TYPES
            if is_geometry:
                srids |= set(shapely.get_srid(shapely.from_wkb(objects)).tolist()) - {-1}
            is_known = is_geometry or psycopg.postgres.types.get(column.type_code)
            arrays.append(as_array(cells, column.type_code) if is_known else objects)
        wkt = own.execute(_CRS, {"srid": srids.pop() if len(srids) == 1 else 0}).fetchone()
    names = unique_names([column.name for column in described])
    return Rows(dict(zip(names, arrays, strict=True)), map_crs(wkt and wkt[0]))


def _geometry_dumper(connection: psycopg.Connection[Any]) -> type[Dumper]:
    class GeometryDumper(Dumper):
        [(oid,)] = connection.execute("SELECT min(oid) FROM pg_type WHERE typname = 'geometry'")

        def dump(self, shape: shapely.Geometry) -> bytes:
            return str(shapely.to_wkb(shape, hex=True, include_srid=True)).encode()

    return GeometryDumper


@contextmanager
def _own_connection(engine: Engine) -> Iterator[psycopg.Connection[Any]]:
    """Outside a transaction, so that VACUUM works, and never pooled again, since SET does too."""
    with engine.connect() as pooled:
        connection = cast(psycopg.Connection[Any], pooled.connection.driver_connection)
        connection.autocommit = True
        try:
            yield connection
        finally:
            pooled.invalidate()


@contextmanager
def _user_errors() -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        raise InputError("The query is not valid text. Save or type it as UTF-8.") from error
    except psycopg.Error as error:
        if "COPY cannot be used" in str(error):
            raise InputError("COPY to or from the client needs psql. Or use --csv.") from error
        raise InputError(str(error).partition("\nCONTEXT:")[0].strip()) from error


def _column(connection: psycopg.Connection[Any], rows: Any, index: int, as_json: bool) -> Column:
    encoding = connection.info.encoding
    raw = (rows.get_value(row, index) for row in range(rows.ntuples))
    values = [None if value is None else value.decode(encoding) for value in raw]
    schema, type_name, is_number, is_pseudo = next(connection.execute(_TYPES, [rows.ftype(index)]))
    typed = SQL("value::{}").format(Identifier(schema, type_name))
    is_geometry = type_name in _GEOMETRY_TYPES
    if is_geometry:
        wkt = SQL("{}({})").format(Identifier(schema, "st_astext"), typed)
        values = _converted(connection, values, wkt)
    elif as_json and not is_pseudo:
        values = _converted(connection, values, SQL("to_json({})").format(typed))
    return Column(rows.fname(index).decode(encoding), values, is_number, is_geometry)


def _converted(
    connection: psycopg.Connection[Any], values: list[Any], expression: Composable
) -> list[Any]:
    query = SQL("SELECT {} FROM unnest(%b::text[]) WITH ORDINALITY AS t (value, n) ORDER BY n")
    return [value for (value,) in connection.execute(query.format(expression), [values])]

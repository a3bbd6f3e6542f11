"""Making, filling and indexing one terrain's tables while they are still detached."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from psycopg.sql import SQL, Composable, Identifier

from topostore.store.raster_wkb import encode_tiles
from topostore.store.terrains import Connection
from topostore.store.writing.binary_copy import copy_data
from topostore.store.writing.raster_checks import raster_checks
from topostore.tables.columns import Column, Geometries, Labels, Lists, Table, Tiles

_PARENTS = """
SELECT relname, obj_description(c.oid, 'pg_class'),
       (SELECT jsonb_agg(jsonb_build_array(attname, format_type(atttypid, atttypmod), attnotnull,
                                           attlen < 0, col_description(c.oid, attnum))
                         ORDER BY attnum)
        FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
       ARRAY(SELECT substring(pg_get_indexdef(indexrelid) FROM ' USING .*') FROM pg_index
             WHERE indrelid = c.oid ORDER BY indexrelid)
FROM pg_class c WHERE relnamespace = 'topo'::regnamespace AND relkind = 'p'
"""

# Rows never change.
_STORAGE = "autovacuum_enabled = false, toast.autovacuum_enabled = false"
_TILE_BATCH = 128


@dataclass(frozen=True)
class ParentColumn:
    name: str
    type: str
    not_null: bool
    is_long: bool
    comment: str | None


@dataclass(frozen=True)
class Parent:
    """A partitioned table, read beforehand: CREATE TABLE … LIKE would lock it for a whole load."""

    name: str
    comment: str | None
    columns: list[ParentColumn]
    indexes: list[str]


def read_parents(connection: Connection) -> dict[str, Parent]:
    return {
        name: Parent(name, comment, [ParentColumn(*column) for column in columns], indexes)
        for name, comment, columns, indexes in connection.execute(_PARENTS)
    }


def fill_partition(
    connection: Connection, schema: str, parent: Parent, table: Table, terrain_id: int, srid: int
) -> None:
    connection.execute(SQL("; ").join(_definition(schema, parent, table, terrain_id, srid)))
    add_rows(connection, schema, parent, table, srid)


def add_rows(connection: Connection, schema: str, parent: Parent, table: Table, srid: int) -> None:
    """The transaction that made a table may freeze its rows, and need not log them."""
    target = Identifier(schema, parent.name)
    types = {column.name: column.type for column in parent.columns}
    if "rast" in table:
        insert_tiles(connection, target, table, types, srid)
    else:
        names = SQL(", ").join(map(Identifier, table))
        statement = SQL("COPY {} ({}) FROM STDIN (FREEZE, FORMAT binary)").format(target, names)
        with connection.cursor() as cursor, cursor.copy(statement) as copy:
            for chunk in copy_data(table, types, srid):
                copy.write(chunk)


def index_partition(connection: Connection, schema: str, parent: Parent) -> None:
    target = Identifier(schema, parent.name)
    finish = [SQL("ALTER TABLE {} ADD PRIMARY KEY (id) WITH (fillfactor = 100)").format(target)]
    finish += [SQL("CREATE INDEX ON {} {}").format(target, SQL(index)) for index in parent.indexes]
    finish += [SQL("ANALYZE {}").format(target)]
    connection.execute(SQL("; ").join(finish))


def insert_tiles(
    connection: Connection, target: Identifier, table: Table, types: Mapping[str, str], srid: int
) -> None:
    """Add the rows of a raster table, whose other columns have these SQL types.

    COPY takes rasters only as hexadecimal text, which is several times slower.
    """
    marks = ("ST_RastFromWKB(%b)" if name == "rast" else f"%s::{types[name]}" for name in table)
    row, names = SQL(f"({', '.join(marks)})"), SQL(", ").join(map(Identifier, table))
    rows = zip(*(_parameters(column, srid) for column in table.values()), strict=True)
    while batch := list(islice(rows, _TILE_BATCH)):
        values = SQL(", ").join([row] * len(batch))
        statement = SQL("INSERT INTO {} ({}) VALUES {}").format(target, names, values)
        connection.execute(statement, list(chain(*batch)), prepare=False)


def _parameters(column: Column, srid: int) -> Iterable[Any]:
    if isinstance(column, Tiles):
        return encode_tiles(column, srid)
    if isinstance(column, Lists):
        return (items.tolist() for items in column.to_numpy())
    assert not isinstance(column, Geometries), "a raster table has no geometries"
    return (column.to_numpy() if isinstance(column, Labels) else column).tolist()


def _definition(
    schema: str, parent: Parent, table: Table, terrain_id: int, srid: int
) -> list[Composable]:
    target = Identifier(schema, parent.name)
    parts: list[Composable] = [
        SQL("{} {}{}").format(
            Identifier(column.name), SQL(column.type), SQL(" NOT NULL" if column.not_null else "")
        )
        for column in parent.columns
    ]
    parts += _checks(table, terrain_id, srid)
    changes = [SQL("ALTER terrain_id SET DEFAULT {}").format(terrain_id)]
    # A long row is compressed, and stays in its page if it then fits.
    changes += [
        SQL("ALTER {} SET STORAGE MAIN").format(Identifier(column.name))
        for column in parent.columns
        if column.is_long
    ]
    # No query plans by the contents of an array or a raster, which are slow to sample.
    changes += [
        SQL("ALTER {} SET STATISTICS 0").format(Identifier(column.name))
        for column in parent.columns
        if column.type.endswith(("[]", "raster"))
    ]
    comma = SQL(", ")
    return [
        SQL("CREATE TABLE {} ({}) WITH ({})").format(target, comma.join(parts), SQL(_STORAGE)),
        SQL("ALTER TABLE {} {}").format(target, comma.join(changes)),
        SQL("COMMENT ON TABLE {} IS {}").format(target, parent.comment),
        *(
            SQL("COMMENT ON COLUMN {}.{} IS {}").format(target, Identifier(c.name), c.comment)
            for c in parent.columns
        ),
    ]


def _checks(table: Table, terrain_id: int, srid: int) -> list[Composable]:
    """The first spares ATTACH a scan. From the others, GIS clients learn a layer's type and CRS."""
    checks = {"in_terrain": SQL("terrain_id = {}").format(terrain_id)}
    if isinstance(geom := table.get("geom"), Geometries):
        checks |= {
            "enforce_srid_geom": SQL("ST_SRID(geom) = {}").format(srid),
            "enforce_geotype_geom": SQL("GeometryType(geom) = {}").format(geom.kind.upper()),
            "enforce_dims_geom": SQL("ST_NDims(geom) = {}").format(geom.coordinates.shape[1]),
        }
    if isinstance(tiles := table.get("rast"), Tiles):
        checks |= raster_checks(tiles, srid, is_alone=table.keys() == {"id", "rast"})
    return [SQL("CONSTRAINT {} CHECK ({})").format(Identifier(k), v) for k, v in checks.items()]

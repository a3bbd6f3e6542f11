"""The short last step of a load, in which finished tables replace the old ones; and dropping."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from typing import NamedTuple

import psycopg
from psycopg.sql import SQL, Composable, Identifier
from sqlalchemy import Engine

from topostore.progress import Progress, silent
from topostore.store import locks
from topostore.store.terrains import Connection, TerrainInfo, open_connection, terrain_info
from topostore.store.writing import dependents

_SLUG_LENGTH = 50  # PostgreSQL cuts identifiers short at 63 bytes

# Found by their bound, since users can rename tables and schemas.
_PARTITIONS = """
SELECT child.oid, parent.relname, nspname, child.relname
FROM pg_inherits JOIN pg_class parent ON parent.oid = inhparent
JOIN pg_class child ON child.oid = inhrelid JOIN pg_namespace n ON n.oid = child.relnamespace
WHERE parent.relnamespace = 'topo'::regnamespace AND parent.relkind = 'p'
  AND pg_get_expr(child.relpartbound, 0) = format('FOR VALUES IN (%%s)', %s::integer) ORDER BY 2
"""
_SCHEMA_IS_FREE = """
SELECT NOT EXISTS (SELECT FROM topo.terrain WHERE layer_schema = %(schema)s)
   AND NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = %(schema)s
                   AND obj_description(oid, 'pg_namespace') IS DISTINCT FROM %(comment)s)
"""


class _Partition(NamedTuple):
    oid: int
    parent: str
    schema: str
    table: str


def create_layer_schema(connection: Connection, name: str, schema: str = "") -> str:
    """Make `schema` if it is missing; by default one named after the terrain."""
    comment = f"The layers of the terrain {name}"
    schema = schema or _free_schema(connection, name, comment)
    if not connection.execute("SELECT FROM pg_namespace WHERE nspname = %s", [schema]).rowcount:
        create = SQL("CREATE SCHEMA {0} AUTHORIZATION {1}; COMMENT ON SCHEMA {0} IS {2}")
        owner = dependents.store_owner(connection)
        connection.execute(create.format(Identifier(schema), owner, comment))
    return schema


def attach(connection: Connection, tables: Mapping[str, str], schema: str, terrain_id: int) -> None:
    """`tables` gives the staging schema that each is in."""
    move = SQL(
        "ALTER TABLE {staged} SET SCHEMA {schema};"
        "ALTER TABLE topo.{table} ATTACH PARTITION {schema}.{table} FOR VALUES IN ({id});"
    )
    names = {"schema": Identifier(schema), "id": terrain_id}
    moves = [
        move.format(staged=Identifier(staging, table), table=Identifier(table), **names)
        for table, staging in sorted(tables.items())
    ]
    connection.execute(SQL("").join(moves))
    dependents.copy_parent_rights(connection, schema, tables)
    connection.execute("SELECT topo._add_styles(%s::integer, %s)", [terrain_id, list(tables)])


def own_tables(connection: Connection, terrain: TerrainInfo) -> dict[str, Identifier]:
    """Its partitions, by the names of their parents."""
    return {p.parent: Identifier(p.schema, p.table) for p in _partitions(connection, terrain)}


def refuse_irreplaceable(connection: Connection, terrain: TerrainInfo) -> None:
    oids = [partition.oid for partition in _partitions(connection, terrain)]
    dependents.refuse_fixed_views(connection, terrain.name, oids)


@contextmanager
def replacing_tables(
    connection: Connection,
    terrain: TerrainInfo | None,
    successors: Collection[str],
    *,
    drop_all: bool,
    progress: Progress = silent,
) -> Iterator[None]:
    """Drop the tables whose successors the block attaches, and hand on their views and rights.

    Whatever else depends on a dropped table stops this, and is kept.
    """
    found = _partitions(connection, terrain) if terrain else []
    old = [partition for partition in found if drop_all or partition.parent in successors]
    if not (terrain and old):
        yield
        return
    parents = [Identifier("topo", partition.parent) for partition in old]
    tables = [Identifier(partition.schema, partition.table) for partition in old]
    in_place = [(terrain.layer_schema, table) for table in successors]
    succeeded = [p.oid for p in old if (p.schema, p.table) in in_place]

    def drop() -> list[Composable]:
        handed_on = dependents.detach_views(connection, succeeded)
        connection.execute(SQL("DROP TABLE {}").format(SQL(", ").join(tables)))
        return handed_on

    views = dependents.view_locks(connection, succeeded)
    handed_on = locks.run_with_table_locks(
        connection, terrain.name, views, parents + tables, drop, progress
    )
    yield
    connection.execute(SQL("; ").join(handed_on))


def drop_terrain(engine: Engine, name: str) -> None:
    """Its schema goes too, unless users keep something of their own there."""
    with open_connection(engine) as connection, locks.sole_writer(connection, name):
        locks.wait_for_other_swaps(connection)
        terrain = terrain_info(connection, name)
        with replacing_tables(connection, terrain, (), drop_all=True):
            connection.execute("DELETE FROM topo.terrain WHERE id = %s", [terrain.id])
        connection.execute("SELECT topo._remove_styles(%s)", [terrain.layer_schema])
        with suppress(psycopg.errors.DependentObjectsStillExist), connection.transaction():
            schema = Identifier(terrain.layer_schema)
            connection.execute(SQL("DROP SCHEMA IF EXISTS {}").format(schema))


def _partitions(connection: Connection, terrain: TerrainInfo) -> list[_Partition]:
    return [_Partition(*row) for row in connection.execute(_PARTITIONS, [terrain.id])]


def _free_schema(connection: Connection, name: str, comment: str) -> str:
    """Numbered if the plain one is taken. One that a drop of this terrain left behind is free."""
    ascii_name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    slug = re.sub("[^a-z0-9]+", "_", ascii_name.lower())[:_SLUG_LENGTH].strip("_") or "terrain"
    schemas = (f"topo_{slug}" if number == 1 else f"topo_{slug}_{number}" for number in count(1))
    return next(
        schema
        for schema in schemas
        if next(connection.execute(_SCHEMA_IS_FREE, {"schema": schema, "comment": comment}))[0]
    )

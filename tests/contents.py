"""What a database holds, in forms that can be compared."""

import psycopg
from psycopg.sql import SQL, Identifier

from tests.databases import execute

_DIGEST = SQL("""SELECT md5(string_agg(regexp_replace(t::text, '^\\(\\d+,', ''), '' ORDER BY id))
                 FROM topo.{} AS t WHERE terrain_id = {}""")
_OBJECTS = """
SELECT nspname, relname, c.oid
FROM pg_namespace AS n LEFT JOIN pg_class AS c ON relnamespace = n.oid
WHERE nspname NOT LIKE 'pg\\_%' AND nspname <> 'information_schema'
"""


def digests(url, name):
    """A digest of each table's rows, apart from their terrain_id."""
    with psycopg.connect(url) as connection:
        query = "SELECT id, row_counts FROM topo.terrain WHERE name = %s"
        terrain_id, tables = connection.execute(query, [name]).fetchone()
        return {
            table: connection.execute(_DIGEST.format(Identifier(table), terrain_id)).fetchone()[0]
            for table in tables
        }


def rows_by_table(terrain):
    """Each table's columns as lists, apart from terrain_id. An array of measures is unnested."""
    found = {}
    with terrain.engine.connect() as connection:
        for table in terrain.info.row_counts:
            query = f"SELECT * FROM topo.{table} WHERE terrain_id = {terrain.info.id} ORDER BY id"
            result = connection.exec_driver_sql(query)
            columns = zip(result.keys(), zip(*result, strict=True), strict=False)
            found[table] = {name: _flat(values) for name, values in columns if name != "terrain_id"}
    return found


def _flat(values):
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def everything(url):
    """Every schema, table and index, and the contents of every terrain."""
    terrains = execute(url, "SELECT name, t::text FROM topo.terrain AS t")
    return set(execute(url, _OBJECTS)), {name: (row, digests(url, name)) for name, row in terrains}

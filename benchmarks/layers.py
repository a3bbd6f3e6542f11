"""Each table of a stored terrain: its bytes, and the time of a map window. Also `morse_smale`."""

import numpy as np
from psycopg.sql import SQL, Identifier

import topostore
from benchmarks.harness import duration, print_heading, print_row, query_time, stored_arguments
from topostore.store.terrains import open_connection

WINDOWS = 20
WINDOW_CELLS = 256

_TABLES = """
SELECT relname, pg_table_size(oid), pg_indexes_size(oid),
       EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attname = 'geom')
FROM pg_class c WHERE relnamespace = to_regnamespace(quote_ident(%s)) AND relkind = 'r'
ORDER BY pg_total_relation_size(oid) DESC
"""
# As QGIS asks.
_WINDOW = "SELECT id, ST_AsBinary(geom) FROM {} WHERE geom && ST_MakeEnvelope(%s, %s, %s, %s, %s)"


def run(terrain: topostore.Terrain) -> None:
    info, bounds = terrain.info, terrain.outline.bounds
    half = WINDOW_CELLS * abs(info.transform[0]) / 2
    centres = np.random.default_rng(0).uniform(bounds[:2], bounds[2:], (WINDOWS, 2)).tolist()
    windows = [[x - half, y - half, x + half, y + half, info.srid] for x, y in centres]
    window = f"A window of {WINDOW_CELLS} × {WINDOW_CELLS} cells"
    print_heading("Table", "Rows, B a cell", "Indexes", window, f"The slowest of {WINDOWS}")
    with open_connection(terrain.engine) as connection:
        for table, *sizes, is_layer in connection.execute(_TABLES, [info.layer_schema]).fetchall():
            shown = ["", ""]
            if is_layer:
                query = SQL(_WINDOW).format(Identifier(info.layer_schema, table)).as_string()
                times = [query_time(connection, query, one, 1) for one in windows]
                shown = [duration(float(np.median(times))), duration(max(times))]
            print_row(f"`{table}`", *(f"{size / info.cell_count:.1f}" for size in sizes), *shown)
        if "surface" in info.layers:
            print_heading("Function", "Time")
            cells = "SELECT count(geom) FROM topo.morse_smale(%s)"
            print_row("`morse_smale`", duration(query_time(connection, cells, [terrain.name], 1)))


if __name__ == "__main__":
    options = stored_arguments(__doc__).parse_args()
    with topostore.connect(options.url) as store:
        run(store.terrain(options.terrain))

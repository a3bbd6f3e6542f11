"""A stored terrain window by window, for work whose memory must not grow with the grid."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from psycopg.sql import SQL, Identifier

from topostore.store.reading.rasters import read_window, window_box
from topostore.store.terrains import Connection, TerrainInfo
from topostore.tables.columns import TILE_SIZE

_BOXES = """
SELECT min(r), max(r) + 1, min(c), max(c) + 1
FROM (SELECT (id - 1) / %(across)s, (id - 1) %% %(across)s FROM {} WHERE terrain_id = %(id)s)
     AS tile (r, c)
GROUP BY r / %(rows)s, c / %(columns)s ORDER BY r / %(rows)s, 3
"""
_CATCHMENTS = """
SELECT id, ST_AsBinary(ST_ForcePolygonCW(geom)) FROM {}
WHERE terrain_id = %s AND geom && ST_MakeEnvelope(%s, %s, %s, %s, %s)
"""
_BATCH = 20_000


@dataclass(frozen=True)
class Windows:
    connection: Connection
    terrain: TerrainInfo
    tables: Mapping[str, Identifier]
    """Where its tables are. One that is not listed is read through its parent in `topo`."""

    def with_data(self, shape: tuple[int, int]) -> Iterator[tuple[range, range]]:
        """Rows and columns of whole tiles, at most `shape`, that together hold every cell."""
        t = self.terrain
        sizes = {"rows": shape[0] // TILE_SIZE, "columns": shape[1] // TILE_SIZE}
        given = sizes | {"id": t.id, "across": -(-t.width // TILE_SIZE)}
        boxes = self.connection.execute(SQL(_BOXES).format(self._table("direction_tile")), given)
        for top, bottom, left, right in (np.array(boxes.fetchall()) * TILE_SIZE).tolist():
            yield range(top, min(bottom, t.height)), range(left, min(right, t.width))

    def has_data(self, rows: range, columns: range) -> NDArray[np.bool_]:
        """Which cells belong to the terrain; those of bridged voids do."""
        codes = np.ma.masked_all((len(rows), len(columns)), np.uint8)
        table = self._table("direction_tile")
        read_window(self.connection, self.terrain, table, rows, columns, onto=codes)
        return ~codes.mask

    def catchments(self, rows: range, columns: range) -> NDArray[np.int64]:
        """The id of each cell's catchment; 0 where it has none."""
        steps = np.zeros((len(rows) + 1, len(columns) + 1), np.int64)
        query = SQL(_CATCHMENTS).format(self._table("catchment"))
        to_cells = ~Affine(*self.terrain.transform)
        given = [self.terrain.id, *window_box(self.terrain, rows, columns)]
        with self.connection.cursor("catchments", binary=True) as cursor:
            cursor.execute(query, given)
            while found := cursor.fetchmany(_BATCH):
                ids, wkbs = zip(*found, strict=True)
                _, xy, (rings, polygons, owners) = shapely.to_ragged_array(shapely.from_wkb(wkbs))
                col, row = np.rint(to_cells @ tuple(xy.T)).astype(np.int64)
                row = np.clip(row - rows.start, 0, len(rows))
                col = np.clip(col - columns.start, 0, len(columns))
                # A side that runs north adds its id to all that is east of it, and one that runs
                # south takes it away. The sums down and across spread what its two ends mark.
                labels = np.repeat(ids, np.diff(rings[polygons[owners]]))
                labels[rings[1:] - 1] = 0
                np.add.at(steps, (row[1:], col[:-1]), labels[:-1])
                np.subtract.at(steps, (row[:-1], col[:-1]), labels[:-1])
        return steps.cumsum(0).cumsum(1)[:-1, :-1]

    def cell_areas(self) -> NDArray[np.float64]:
        """One for each row, m²."""
        return self._column("grid_row", SQL("cell_area"), np.float64)

    def downstream_ids(self) -> NDArray[np.int32]:
        """One for each link; 0 at an outlet."""
        return self._column("thalweg", SQL("coalesce(downstream_id, 0)"), np.int32)

    def _column(self, table: str, value: SQL, dtype: Any) -> NDArray[Any]:
        query = SQL("SELECT {} FROM {} WHERE terrain_id = %s ORDER BY id")
        with self.connection.cursor(table, binary=True) as cursor:
            cursor.execute(query.format(value, self._table(table)), [self.terrain.id])
            # Iterating over the cursor of psycopg 3.3.0 stops early.
            batches = iter(lambda: cursor.fetchmany(_BATCH), [])
            return np.fromiter((one for batch in batches for (one,) in batch), dtype)

    def _table(self, name: str) -> Identifier:
        return self.tables.get(name, Identifier("topo", name))

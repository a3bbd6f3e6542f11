"""What floods, meshes and sketches read of a stored terrain."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from psycopg.sql import SQL, Identifier

from topostore.store.reading.by_window import require_format
from topostore.store.reading.cells import centred_cells
from topostore.store.reading.queries import Reader
from topostore.store.terrains import Connection, TerrainInfo, terrain_info
from topostore.tables.rows import Rows

Array = NDArray[Any]

_BATCH = 20_000
_PONDS = """
SELECT pond.id, pond.spill_z, pond.volume, array_agg(ARRAY[ST_X(leaf.geom), ST_Y(leaf.geom)])
FROM (SELECT * FROM topo.depression WHERE terrain_id = %(id)s AND parent_id IS NULL
      AND volume > 0 ORDER BY volume DESC, id LIMIT %(count)s) AS pond
JOIN topo.depression AS leaf
  ON leaf.terrain_id = %(id)s AND leaf.id BETWEEN pond.id AND pond.last_id AND leaf.is_leaf
GROUP BY 1, 2, 3 ORDER BY 3 DESC, 1
"""
_STREAMS = """
SELECT ST_AsBinary(ST_Simplify(ST_Force2D(geom), %s, true)), drainage_area FROM topo.thalweg
WHERE terrain_id = %s AND drainage_area >= %s ORDER BY drainage_area DESC LIMIT 5000
"""
_HIERARCHY = """
SELECT coalesce(parent_id, 0) - 1, last_id - 1, coalesce(spills_into_id, 0) - 1, is_sink::integer,
       ST_X(geom), ST_Y(geom), spill_z, volume, CASE WHEN is_leaf THEN contributing_area ELSE 0 END
FROM topo.depression WHERE terrain_id = %s ORDER BY id
"""


class Hierarchy(NamedTuple):
    """The stored depressions, counted from 0."""

    parent: Array
    last: Array
    spills_into: Array
    is_sink: Array
    pit: Array
    spill_z: Array
    volume: Array
    own_area: Array
    """What drains straight to it: nothing, unless it is a leaf."""


def stored_hierarchy(connection: Connection, terrain: TerrainInfo) -> Hierarchy:
    """Call it in a transaction."""
    columns = np.empty((9, terrain.row_counts["depression"]))
    with connection.cursor("hierarchy", binary=True) as cursor:
        cursor.execute(_HIERARCHY, [terrain.id])
        for start in range(0, columns.shape[1], _BATCH):
            columns[:, start : start + _BATCH] = np.array(cursor.fetchmany(_BATCH), np.float64).T
    parent, last, spills_into, is_sink = columns[:4].astype(np.int32)
    pit = centred_cells(terrain, *columns[4:6])
    return Hierarchy(parent, last, spills_into, is_sink == 1, pit, *columns[6:])


def stored_ponds(
    connection: Connection, terrain: TerrainInfo, count: int
) -> list[tuple[int, float, float, Array]]:
    """The id, spill height, volume and pits' cells of the outermost depressions that hold most."""
    rows = connection.execute(_PONDS, {"id": terrain.id, "count": count}, binary=True)
    return [(id, z, held, centred_cells(terrain, *np.transpose(xy))) for id, z, held, xy in rows]


def pruned_lines(
    connection: Connection, name: str, min_area: float, ridge_measure: str | None
) -> tuple[Array, float]:
    """The reaches of the ridges, or with no measure of the thalwegs, in 2D; and their metres."""
    function = (
        "ridges(%(name)s, %(area)s, %(by)s)" if ridge_measure else "thalwegs(%(name)s, %(area)s)"
    )
    query = f"SELECT ST_AsBinary(ST_Force2D(geom)), length FROM topo.{function} ORDER BY id"
    asked = {"name": name, "area": min_area, "by": ridge_measure}
    rows = connection.execute(query, asked, binary=True).fetchall()
    return shapely.from_wkb(np.array([row[0] for row in rows], object)), sum(row[1] for row in rows)


def pruned_links(
    reader: Reader, min_area: float, ridge_measure: str | None, bounds: Sequence[float]
) -> Array:
    """The links of `pruned_lines` that meet a window, not joined into reaches."""
    table, column = ("ridge", ridge_measure) if ridge_measure else ("thalweg", "drainage")
    terrain = terrain_info(reader.connection, reader.terrain.name, f"{table}s")
    reader.check_threshold(min_area)
    if ridge_measure == "endorheic":
        require_format(reader, 2, "ridges by endorheic area")
    query = SQL("""SELECT ST_Force2D(part.geom) AS geom FROM topo.{} AS link,
                        topo._pruned_link(%s, %s, link.geom, link.length, %s) AS part
                   WHERE terrain_id = %s AND {} >= %s
                     AND link.geom && ST_MakeEnvelope(%s, %s, %s, %s, %s) ORDER BY id""")
    cut_at = min_area if column in ("drainage", "dispersal") else 0.0
    asked = [terrain.id, terrain.transform, cut_at, terrain.id, min_area, *bounds, terrain.srid]
    return reader.select(query.format(Identifier(table), Identifier(f"{column}_area")), asked)[
        "geom"
    ]


def dam_site(reader: Reader, point: str, snap_radius: float) -> shapely.Point:
    """The centre of the cell in which `reservoir` puts the dam."""
    query = """SELECT topo._cell_centre(t, r, c) AS geom
               FROM topo._terrain(%s) AS t, topo._dam_site(t, %s, %s)"""
    return reader.select(query, [reader.terrain.name, point, snap_radius])[0].geom


def reservoir_cells(reader: Reader, point: str, level: float, snap_radius: float) -> Rows:
    """Each cell of a reservoir: its `r`, `c`, `z` and `area`. The dam's `is_dam`."""
    query = """SELECT pool.*, cell_area AS area, (pool.r, pool.c) = (dam.r, dam.c) AS is_dam
               FROM topo._terrain(%s) AS t, topo._dam_site(t, %s, %s) AS dam,
                    topo._pool(t, dam.r, dam.c, %s) AS pool, topo._row_area(t.id, pool.r)"""
    return reader.select(query, [reader.terrain.name, point, snap_radius, level])


def largest_streams(
    connection: Connection, terrain: TerrainInfo, min_area: float, tolerance: float
) -> list[tuple[shapely.LineString, float]]:
    """Simplified thalweg links, each with its drainage area."""
    found = connection.execute(_STREAMS, [tolerance, terrain.id, min_area], binary=True)
    return [(shapely.from_wkb(line), area) for line, area in found]


def outlines(connection: Connection, terrain_ids: list[int]) -> list[shapely.MultiPolygon]:
    query = "SELECT ST_AsBinary(geom) FROM topo.terrain WHERE id = ANY (%s)"
    return [
        shapely.from_wkb(wkb) for (wkb,) in connection.execute(query, [terrain_ids], binary=True)
    ]

"""The parts of the depression hierarchy that are worth a picture. Areas are m²."""

from collections.abc import Sequence

from topostore.store.reading.queries import Reader
from topostore.tables.rows import Rows

# A leaf is gained by each root, and by each smaller child, which follows its sibling's subtree.
_LARGEST_BRANCHES = """
WITH branch AS (
    SELECT id, parent_id FROM topo.depression
    WHERE terrain_id = %(terrain)s AND id BETWEEN %(first)s AND %(last)s AND volume > 0
      AND (id = %(first)s OR parent_id IS NULL OR id <> parent_id + 1)
      AND depth >= %(shallowest)s * (SELECT depth FROM topo.depression
                                     WHERE terrain_id = %(terrain)s AND id = %(first)s)
    ORDER BY volume DESC, id LIMIT %(leaves)s
)
SELECT id, last_id, pit_z, spill_z, volume FROM topo.depression
WHERE terrain_id = %(terrain)s AND id >= %(first)s
  AND id IN (SELECT id FROM branch UNION SELECT parent_id + 1 FROM branch WHERE id <> %(first)s)
ORDER BY id
"""


def ids_of_largest_trees(reader: Reader, count: int) -> tuple[int, int]:
    query = """SELECT 1, coalesce(max(last_id), 0) FROM (
                   SELECT last_id FROM topo.depression WHERE terrain_id = %s AND parent_id IS NULL
                   ORDER BY id LIMIT %s) AS largest"""
    return next(reader.connection.execute(query, [reader.terrain.id, count]))


def ids_within(reader: Reader, depression_id: int) -> tuple[int, int]:
    query = "SELECT id, last_id FROM topo._depression(topo._terrain(%s, ''), %s)"
    return next(reader.connection.execute(query, [reader.terrain.name, depression_id]))


def largest_branches(reader: Reader, first: int, last: int, leaves: int, shallowest: float) -> Rows:
    """Of those ids, trees with that many leaves. `shallowest` is a part of the first's depth."""
    limits = {"first": first, "last": last, "leaves": leaves, "shallowest": shallowest}
    return reader.select(_LARGEST_BRANCHES, limits | {"terrain": reader.terrain.id})


def overflows(reader: Reader) -> Rows:
    """Each outermost depression, and the leaf into which it spills; 0 for none."""
    query = """SELECT id, coalesce(spills_into_id, 0) AS spills_into_id FROM topo.depression
               WHERE terrain_id = %s AND parent_id IS NULL ORDER BY id"""
    return reader.select(query, [reader.terrain.id])


def outermost_pits(reader: Reader, min_area: float, bounds: Sequence[float]) -> Rows:
    """Those whose lake has enough cells to reach a window, by steps or by culverts."""
    query = """SELECT id, ST_X(geom) AS x, ST_Y(geom) AS y, spill_z, cell_count FROM topo.depression
               WHERE terrain_id = %(id)s AND parent_id IS NULL AND area >= %(least)s AND depth > 0
                 AND ST_Expand(geom, cell_count * %(step)s + (
                         SELECT coalesce(sum(ST_Length(geom)), 0) FROM topo.culvert
                         WHERE terrain_id = %(id)s))
                     && ST_MakeEnvelope(%(west)s, %(south)s, %(east)s, %(north)s, %(srid)s)"""
    terrain = reader.terrain
    a, b, _, d, e, _ = map(abs, terrain.transform)
    asked = {"id": terrain.id, "srid": terrain.srid, "least": min_area, "step": max(a + b, d + e)}
    asked |= zip(("west", "south", "east", "north"), bounds, strict=True)
    return reader.select(query, asked)


def spilling_saddles(reader: Reader, min_area: float, bounds: Sequence[float], count: int) -> Rows:
    """Those of the outermost depressions that hold most, and so are numbered first."""
    query = """SELECT ST_X(s.geom) AS x, ST_Y(s.geom) AS y FROM topo.depression AS d
               JOIN topo.saddle AS s ON s.terrain_id = d.terrain_id AND s.id = d.saddle_id
               WHERE d.terrain_id = %s AND parent_id IS NULL AND area >= %s
                 AND s.geom && ST_MakeEnvelope(%s, %s, %s, %s, %s)
               ORDER BY d.id + 0 LIMIT %s"""
    return reader.select(query, [reader.terrain.id, min_area, *bounds, reader.terrain.srid, count])


def flood_lakes(reader: Reader, min_area: float, bounds: Sequence[float]) -> Rows:
    query = """SELECT geom FROM topo.flood_lake WHERE terrain_id = %s AND area >= %s
               AND geom && ST_MakeEnvelope(%s, %s, %s, %s, %s)"""
    return reader.select(query, [reader.terrain.id, min_area, *bounds, reader.terrain.srid])

"""Links and basins of the thalweg and ridge trees, for pictures and graphs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from psycopg.sql import SQL, Identifier

from topostore.store.reading.queries import Reader
from topostore.tables.catalogue import StoredTable


class BasinOutline(NamedTuple):
    area: float
    outlet: shapely.Point
    geom: shapely.MultiPolygon
    thalweg_id: int | None


def basin_at_point(reader: Reader, point: str, snap: float) -> BasinOutline:
    query = "SELECT area, outlet, geom, thalweg_id FROM topo.basin_at(%s, %s, %s)"
    return BasinOutline(*reader.select(query, [reader.terrain.name, point, snap])[0])


def basin_of_link(reader: Reader, link: int) -> BasinOutline:
    query = """SELECT drainage_area, ST_EndPoint(link.geom), topo.basin(%(name)s, link.id), id
               FROM topo._thalweg(topo._terrain(%(name)s, ''), %(link)s) AS link"""
    return BasinOutline(*reader.select(query, {"name": reader.terrain.name, "link": link})[0])


def largest_tributaries(reader: Reader, first: int, last: int, count: int) -> list[int]:
    """The links that join the stem whose ids run from `first` to `last`."""
    query = """SELECT id FROM topo.thalweg
               WHERE terrain_id = %s AND downstream_id BETWEEN %s AND %s AND id > %s
               ORDER BY drainage_area DESC, id LIMIT %s"""
    return reader.select(query, [reader.terrain.id, first, last, last, count])["id"].tolist()


def measured_lines(
    reader: Reader, tree: StoredTable, min_area: float, bounds: Sequence[float]
) -> NDArray[Any]:
    """The links in a window that reach `min_area` m², with their area as M."""
    assert tree.measure
    query = SQL("""SELECT ST_AsBinary(geom) FROM topo.{} WHERE terrain_id = %s AND {} >= %s
                   AND geom && ST_MakeEnvelope(%s, %s, %s, %s, %s) ORDER BY id""")
    rows = reader.connection.execute(
        query.format(Identifier(tree.name), Identifier(tree.measure.column)),
        [reader.terrain.id, min_area, *bounds, reader.terrain.srid],
        binary=True,
    )
    return shapely.from_wkb(np.array([wkb for (wkb,) in rows], object))


def end_nodes(reader: Reader, table: str, links: list[int]) -> dict[int, int]:
    """The node to which each link leads."""
    query = SQL("SELECT id, to_node_id FROM topo.{} WHERE terrain_id = %s AND id = ANY (%s)")
    parameters = [reader.terrain.id, links]
    return dict(reader.connection.execute(query.format(Identifier(table)), parameters))

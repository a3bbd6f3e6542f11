"""The queries of the map in a browser."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from psycopg.errors import QueryCanceled
from psycopg.sql import SQL, Identifier, Placeholder
from sqlalchemy import Engine

from topostore.errors import LimitError
from topostore.store.reading.queries import Reader
from topostore.store.terrains import Connection, open_connection

_PLACE = """
SELECT plane, ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)
FROM topo._terrain(%s) AS t, topo._plane(t) AS plane, Box2D(CASE
    WHEN plane IS NULL THEN ST_Transform(topo._degree_box(t), 3857)
    ELSE ST_TransScale(topo._frame(t), plane[1], plane[2], plane[3], plane[4]) END) AS box
"""
_DATA_BOX = """
SELECT ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)
FROM topo._terrain(%s) AS t JOIN topo.terrain AS outlined USING (id), topo._plane(t) AS plane,
    ST_Envelope(outlined.geom) AS extent, Box2D(CASE
    WHEN plane IS NULL THEN ST_Transform(ST_Segmentize(extent, ST_Perimeter(extent) / 64), 3857)
    ELSE ST_TransScale(extent, plane[1], plane[2], plane[3], plane[4]) END) AS box
"""
# A cell is in the pit basin of the first mouth on its way down.
_DEPRESSION_OVER = """
SELECT hollow.id
FROM topo._terrain(%(name)s::text) AS t, topo._cell(t, %(point)s::geometry) AS cell,
    topo._cells_below(t, cell.r, cell.c, 10000) AS way, LATERAL (
        SELECT outermost_id
        FROM unnest(way.rows, way.columns) WITH ORDINALITY AS down (r, c, step) JOIN (
            SELECT unnest(rows), unnest(columns), unnest(outermost_ids) FROM topo.pit_mouth
            WHERE terrain_id = %(id)s AND id = ANY (ARRAY(
                SELECT topo._tile_id(t.width, r, c) FROM unnest(way.rows, way.columns) AS _ (r, c)))
        ) AS mouth (r, c, outermost_id) USING (r, c)
        ORDER BY step LIMIT 1) AS first,
    topo.depression AS hollow
WHERE hollow.terrain_id = %(id)s AND hollow.id = outermost_id AND hollow.area >= %(least)s
    AND hollow.spill_z > ST_ZMax(topo._cell_line(t, ARRAY[cell.r], ARRAY[cell.c]))
"""


class Place(NamedTuple):
    """Where a terrain lies on the map."""

    plane: list[float] | None
    """Of `topo._plane`."""
    box: list[float]
    """In Web Mercator: the least x and y, then the greatest."""


@contextmanager
def limited_reading(engine: Engine, seconds: float) -> Iterator[Connection]:
    """A read-only transaction, in which no statement runs or waits for longer."""
    with open_connection(engine) as connection, connection.transaction():
        limits = SQL("SET TRANSACTION READ ONLY; SET LOCAL statement_timeout = {}")
        connection.execute(limits.format(max(round(seconds * 1000), 1)))
        try:
            yield connection
        except QueryCanceled:
            raise LimitError(
                f"The answer took more than {seconds:g} s. Ask for less, or raise --timeout."
            ) from None


def place_of(reader: Reader) -> Place:
    [(plane, *box)] = reader.connection.execute(_PLACE, [reader.terrain.name])
    return Place(plane, box)


def data_box(reader: Reader) -> list[float]:
    """As `Place.box`, but of the cells that have data."""
    return list(next(reader.connection.execute(_DATA_BOX, [reader.terrain.name])))


def tile(reader: Reader, place: Place, zxy: list[int], layers: str, least: float | None) -> bytes:
    function = Identifier("topo", "_plane_tile" if place.plane else "tile")
    query = SQL("SELECT {}(%s, %s, %s, %s::text, %s::text, %s)").format(function)
    arguments = [*zxy, reader.terrain.name, layers, least]
    return bytes(next(reader.connection.execute(query, arguments, binary=True))[0])


def transformed(reader: Reader, shapes: Any, source: int, target: int) -> NDArray[Any]:
    """From one SRID to another, by the server, so that they lie as its tiles do."""
    query = "SELECT ST_AsBinary(ST_Transform(ST_GeomFromWKB(%b, %s), %s::integer))"
    whole = shapely.to_wkb(shapely.geometrycollections(shapes), output_dimension=2)
    [(moved,)] = reader.connection.execute(query, [whole, source, target], binary=True)
    return np.asarray(shapely.get_parts(shapely.from_wkb(moved)))


def records(reader: Reader, function: str, *arguments: Any) -> list[dict[str, Any]]:
    """The rows of `topo.<function>(name, *arguments)`."""
    rows = reader.call(function, *arguments)
    return [dict(zip(rows.columns, row, strict=True)) for row in rows]


def row_of(reader: Reader, table: str, row_id: int) -> dict[str, Any]:
    query = SQL("SELECT * FROM {} WHERE terrain_id = %s AND id = %s")
    [row] = reader.select(query.format(Identifier("topo", table)), [reader.terrain.id, row_id])
    return dict(row._asdict())


def depression_over(reader: Reader, point: str, least_area: float) -> int | None:
    """The outermost depression whose full lake covers a point."""
    t = reader.terrain
    arguments = {"name": t.name, "id": t.id, "point": point, "least": least_area}
    return next(reader.connection.execute(_DEPRESSION_OVER, arguments), [None])[0]


def profile_points(reader: Reader, *arguments: Any) -> list[tuple[float, float]]:
    """Distance and height at a few hundred of the cells of `topo.profile_at`, with both ends."""
    query = SQL("""
        SELECT distance, z FROM (
            SELECT distance, z, row_number() OVER (ORDER BY distance) - 1 AS n, count(*) OVER ()
            FROM topo.profile_at({})) AS cell
        WHERE n %% (count / 300 + 1) = 0 OR n = count - 1 ORDER BY n""")
    marks = SQL(", ").join([Placeholder()] * (1 + len(arguments)))
    parameters = [reader.terrain.name, *arguments]
    return reader.connection.execute(query.format(marks), parameters).fetchall()

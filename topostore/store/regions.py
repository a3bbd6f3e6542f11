"""The SQL of regions.

A terrain belongs to a region by the entry `unit` of its options, and by nothing else. That is
written with the terrain itself, and SQL reads it through `topo._members()`. The tables `topo.unit`
and `topo.unit_outlet` hold the last join, which can be made again at any time.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from sqlalchemy import Engine

from topostore.store import locks
from topostore.store.terrains import Connection, TerrainInfo, fetch, open_connection

if TYPE_CHECKING:
    from affine import Affine

_OFF_GRID = 0.05  # cells


class Membership(NamedTuple):
    region: str
    value: str
    digest: str
    """Of the polygon that the unit was given."""

    def as_option(self) -> dict[str, Any]:
        return {"unit": self._asdict()}


class StoredUnit(NamedTuple):
    id: int
    name: str
    value: str
    digest: str
    srid: int
    crs: str | None
    transform: list[float]
    height: int
    width: int
    cell_width: float
    cell_height: float

    def origin_on(self, grid: "Affine") -> tuple[int, int] | None:
        """The row and column of its first cell on another grid; None if the cells differ."""
        from affine import Affine

        moved = ~grid @ Affine(*self.transform)
        column, row = round(moved.c), round(moved.f)
        for x, y in ((0, 0), (self.width, 0), (0, self.height)):
            found = moved @ (x, y)
            if max(abs(found[0] - x - column), abs(found[1] - y - row)) > _OFF_GRID:
                return None
        return row, column


def region_of(terrain: TerrainInfo) -> str | None:
    return terrain.options.get("unit", {}).get("region")


def stored_units(connection: Connection, region: str) -> list[StoredUnit]:
    """Those that are loaded, joined or not; the newest first."""
    query = """
        SELECT id, name, value, digest, srid, crs, transform, height, width, cell_width, cell_height
        FROM topo._members() JOIN topo.terrain USING (id, name)
        WHERE region = %s ORDER BY id DESC"""
    return [StoredUnit(*row) for row in connection.execute(query, [region])]


def finished_unit(engine: Engine, name: str, member: Membership) -> tuple[int, list[str]] | None:
    """The count of cells and the notes of exactly this unit, if it is stored."""
    query = """SELECT cell_count, notes FROM topo._members() JOIN topo.terrain USING (id, name)
               WHERE (name, region, value, digest) = (%s, %s, %s, %s)"""
    return next(iter(fetch(engine, query, [name, *member])), None)


def any_joined_unit(connection: Connection, region: str) -> str:
    """A unit's name. Raises if there is no such region, or if its join is out of date."""
    return str(next(connection.execute("SELECT name FROM topo._region(%s)", [region]))[0])


def is_only_a_region(engine: Engine, name: str) -> bool:
    """Whether a region has this name, and no terrain."""
    query = """SELECT FROM topo._members() WHERE region = %(name)s
               AND NOT EXISTS (SELECT FROM topo.terrain WHERE name = %(name)s) LIMIT 1"""
    return bool(fetch(engine, query, {"name": name}))


def with_stale_joins(engine: Engine) -> list[str]:
    """The regions whose last join has a terrain that is gone."""
    query = """SELECT DISTINCT region FROM topo.unit
               WHERE NOT EXISTS (SELECT FROM topo.terrain WHERE id = terrain_id)"""
    return [region for (region,) in fetch(engine, query)]


@contextmanager
def replacing_joins(engine: Engine, region: str) -> Iterator[Connection]:
    """A transaction in which the last join is deleted, and no terrain comes or goes."""
    with open_connection(engine) as connection, connection.transaction():
        locks.allow_long_work(connection)
        connection.execute("SET LOCAL lock_timeout = 0")
        locks.wait_for_other_swaps(connection)
        connection.execute(
            """WITH gone AS (DELETE FROM topo.unit WHERE region = %s RETURNING terrain_id)
               DELETE FROM topo.unit_outlet WHERE terrain_id IN (SELECT * FROM gone)""",
            [region],
        )
        yield connection


def unit_columns(
    connection: Connection, unit: StoredUnit, table: str, columns: str
) -> NDArray[np.float64]:
    """Columns of one of a unit's tables as float64, which holds all of them exactly."""
    query = f"SELECT {columns} FROM topo.{table} WHERE terrain_id = %s ORDER BY id"
    cursor = connection.execute(query, [unit.id], binary=True, prepare=False)
    return np.array(cursor.fetchall(), float).reshape(-1, columns.count(",") + 1).T


def write_edge(connection: Connection, region: str, unit: StoredUnit, xy: NDArray[Any]) -> None:
    """Enter a unit in the join, with the centres of its cells on the region's edge."""
    connection.execute(
        """INSERT INTO topo.unit (terrain_id, region, value, extent, edge)
           SELECT id, %s, %s, ST_Envelope(geom), ST_GeomFromWKB(%b, srid)
           FROM topo.terrain WHERE id = %s""",
        [region, unit.value, (shapely.multipoints(xy) or shapely.MultiPoint()).wkb, unit.id],
    )


def write_outlets(connection: Connection, columns: dict[str, NDArray[Any]]) -> None:
    statement = f"COPY topo.unit_outlet ({', '.join(columns)}) FROM STDIN"
    with connection.cursor() as cursor, cursor.copy(statement) as copy:
        for row in zip(*(values.tolist() for values in columns.values()), strict=True):
            copy.write_row(row)
    connection.execute("ANALYZE topo.unit_outlet (terrain_id, id, to_terrain_id, to_id)")

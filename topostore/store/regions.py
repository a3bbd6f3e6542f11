"""Which terrains make up a region, and keeping their joins up to date."""

from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy import Engine

from topostore.store.catalog import (
    Connection,
    TerrainInfo,
    check_name,
    fetch,
    list_terrains,
    open_connection,
)
from topostore.store.locks import wait_for_other_swaps
from topostore.store.writing.swap import drop_terrain

if TYPE_CHECKING:
    from affine import Affine

_OFF_GRID = 0.05  # cells


class StoredUnit(NamedTuple):
    id: int
    name: str
    value: str
    digest: str
    """Of the polygon that it was given."""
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


def stored_units(connection: Connection, region: str) -> list[StoredUnit]:
    """Those that are loaded, joined or not; the newest first."""
    query = """
        SELECT id, name, options #>> '{unit,value}', options #>> '{unit,digest}', srid, crs,
               transform, height, width, cell_width, cell_height
        FROM topo.terrain WHERE options #>> '{unit,region}' = %s ORDER BY id DESC"""
    return [StoredUnit(*row) for row in connection.execute(query, [region])]


def region_units(engine: Engine, region: str) -> list[TerrainInfo]:
    """In order of name, joined or not. Raises NotFoundError, which lists the regions, if none."""
    check_name(region)
    units = [t for t in list_terrains(engine) if region_of(t) == region]
    if not units:
        fetch(engine, "SELECT FROM topo._region(%s)", [region])
    return units


def region_of(terrain: TerrainInfo) -> str | None:
    return terrain.options.get("unit", {}).get("region")


def drop_region(engine: Engine, region: str) -> list[str]:
    """Drop its units one by one, so that no transaction needs all their locks. Returns them."""
    names = [unit.name for unit in region_units(engine, region)]
    try:
        for name in names:
            drop_terrain(engine, name)
    finally:
        join_units(engine, region)
    return names


def join_units(engine: Engine, region: str) -> list[str]:
    """Record where the outlets of a region's stored units go, in one transaction. Returns notes."""
    from topostore.store.unit_joins import write_joins

    check_name(region)
    with open_connection(engine) as connection, connection.transaction():
        connection.execute(
            "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 0;"
            "SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL lock_timeout = 0"
        )
        wait_for_other_swaps(connection)
        units = stored_units(connection, region)
        connection.execute(
            """WITH gone AS (DELETE FROM topo.unit WHERE region = %s RETURNING terrain_id)
               DELETE FROM topo.unit_outlet WHERE terrain_id IN (SELECT * FROM gone)""",
            [region],
        )
        return write_joins(connection, region, units) if units else []


def mend_regions(engine: Engine) -> None:
    """Join again each region that has lost a unit."""
    query = """SELECT DISTINCT region FROM topo.unit
               WHERE NOT EXISTS (SELECT FROM topo.terrain WHERE id = terrain_id)"""
    for (region,) in fetch(engine, query):
        join_units(engine, region)

"""The rasters that are attached to a terrain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg.sql import SQL, Identifier

from topostore.spelling import spells_notes
from topostore.store.reading.rasters import read_window
from topostore.store.terrains import Connection, TerrainInfo, check_printable

_COLUMNS = SQL("id, name, classes, coverage, source, files, notes")
_RASTERS, _TILES = Identifier("topo", "attached_raster"), Identifier("topo", "attached_tile")


@spells_notes
@dataclass(frozen=True)
class Attached:
    """A row of `topo.attached_raster`."""

    id: int
    name: str
    classes: list[int] | None
    """Those that it has on the terrain; None if it is continuous."""
    coverage: float
    """The share of the terrain's area that has a value."""
    source: str
    files: list[str]
    notes: list[str]


def attached_rasters(
    connection: Connection, terrain: TerrainInfo, table: Identifier = _RASTERS
) -> list[Attached]:
    query = SQL("SELECT {} FROM {} WHERE terrain_id = %s ORDER BY id").format(_COLUMNS, table)
    return [Attached(*row) for row in connection.execute(query, [terrain.id])]


def find_attached(connection: Connection, terrain: TerrainInfo, name: str) -> Attached:
    """Raises NotFoundError, with the names that there are."""
    check_printable(name)
    query = SQL("SELECT {} FROM topo._attached(topo._terrain(%s), %s)").format(_COLUMNS)
    return Attached(*next(connection.execute(query, [terrain.name, name])))


def attached_window(
    connection: Connection,
    terrain: TerrainInfo,
    raster: Attached,
    rows: range | None = None,
    columns: range | None = None,
    table: Identifier = _TILES,
) -> NDArray[Any]:
    """As `read_window`: floats with NaN, or masked classes.

    Within a stored tile, cells that are not the terrain's have values too. They serve a reload
    that bridges voids.
    """
    return read_window(connection, terrain, table, rows, columns, where={"raster_id": raster.id})


def as_floats(values: NDArray[Any]) -> NDArray[np.floating]:
    """A window with NaN for its masked cells."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values

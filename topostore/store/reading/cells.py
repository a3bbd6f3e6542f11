"""Stored positions as flat indices into a terrain's framed grid."""

from typing import Any, Literal

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from topostore.store.terrains import Connection, TerrainInfo

_CULVERTS = """
SELECT from_row, from_column, to_row, to_column FROM topo.culvert WHERE terrain_id = %s ORDER BY id
"""


def centred_cells(terrain: TerrainInfo, x: NDArray[Any], y: NDArray[Any]) -> NDArray[np.int64]:
    """The cells whose centres these are."""
    col, row = np.floor(~Affine(*terrain.transform) @ (x, y))
    return _flat(terrain, row, col)


def stored_culverts(connection: Connection, terrain: TerrainInfo) -> NDArray[np.int64]:
    """The pair of cells at the ends of each."""
    ends = np.array(connection.execute(_CULVERTS, [terrain.id]).fetchall(), np.int64)
    return _flat(terrain, *ends.reshape(-1, 2).T).reshape(-1, 2)


def stored_culvert_lines(connection: Connection, terrain: TerrainInfo) -> NDArray[np.int64]:
    query = "SELECT coalesce(line, 0) FROM topo.culvert WHERE terrain_id = %s ORDER BY id"
    return np.array([line for (line,) in connection.execute(query, [terrain.id])], np.int64)


def stored_cells(
    connection: Connection, terrain: TerrainInfo, table: Literal["coast", "sink"]
) -> NDArray[np.int64]:
    query = f"SELECT unnest(rows), unnest(columns) FROM topo.{table} WHERE terrain_id = %s"
    cells = np.array(connection.execute(query, [terrain.id], binary=True).fetchall(), np.int64)
    return _flat(terrain, *cells.reshape(-1, 2).T)


def _flat(terrain: TerrainInfo, row: NDArray[Any], col: NDArray[Any]) -> NDArray[np.int64]:
    return ((row + 1) * (terrain.width + 2) + col + 1).astype(np.int64)

"""A stored terrain's grid, read back from its tiles."""

from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS

from topostore.extraction.columns import TILE_SIZE
from topostore.grid.memory import check_size
from topostore.grid.model import Grid
from topostore.grid.outside import find_edge
from topostore.store.catalog import Connection, TerrainInfo
from topostore.store.raster_wkb import tile_values


def stored_grid(connection: Connection, terrain: TerrainInfo, bytes_per_cell: float = 8) -> Grid:
    """The grid as it was extracted. Call it in the transaction that found `terrain`."""
    check_size(terrain.name, (terrain.height, terrain.width), bytes_per_cell)
    z = _framed_heights(connection, terrain)
    query = """SELECT cell_width, cell_height, cell_area FROM topo.grid_row
               WHERE terrain_id = %s ORDER BY id"""
    rows = np.array(connection.execute(query, [terrain.id], binary=True).fetchall())
    dx, dy, cell_area = np.pad(rows, ((1, 1), (0, 0)), "edge").T.copy()
    holes = terrain.options["holes"]
    edge, transform = find_edge(z, holes, []), Affine(*terrain.transform)
    crs = CRS(terrain.crs) if terrain.crs else None
    origin: dict[str, Any] = {
        "source": terrain.name,
        "files": tuple(terrain.options.get("files", ())),
    }
    return Grid(z, edge, transform, crs, dx, dy, cell_area, holes=holes, **origin)


def _framed_heights(connection: Connection, terrain: TerrainInfo) -> NDArray[Any]:
    query = "SELECT id, ST_AsBinary(rast) FROM topo.height_tile WHERE terrain_id = %s"
    across, framed = -(-terrain.width // TILE_SIZE), None
    with connection.cursor(binary=True) as cursor:
        for tile_id, wkb in cursor.stream(query, [terrain.id]):
            values = tile_values(wkb)
            if framed is None:
                framed = np.full((terrain.height + 2, terrain.width + 2), np.nan, values.dtype)
            top, left = (TILE_SIZE * index + 1 for index in divmod(tile_id - 1, across))
            framed[top : top + values.shape[0], left : left + values.shape[1]] = values
    assert framed is not None, "every terrain has a cell"
    return framed

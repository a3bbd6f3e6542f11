"""A stored terrain's grid, read back from its tiles."""

from typing import Any, Literal

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS

from topostore.grid.again import StoredDem
from topostore.grid.memory import check_size
from topostore.grid.model import Grid, Guides, MappedLines
from topostore.grid.outside import find_edge, outer_shore, with_closed_edge
from topostore.grid.source_raster import SourceRaster, strips
from topostore.store.reading.by_window import Window, row_sizes, whole, working_heights
from topostore.store.reading.cells import (
    stored_cells,
    stored_culvert_lines,
    stored_culverts,
)
from topostore.store.reading.queries import Reader
from topostore.store.reading.rasters import read_window
from topostore.store.terrains import Connection, TerrainInfo


def stored_grid(connection: Connection, terrain: TerrainInfo, bytes_per_cell: float = 8) -> Grid:
    """What water was routed over: with the heights guessed for voids, and a closed edge closed.

    Call it in the transaction that found `terrain`.
    """
    grid = _grid(connection, terrain, bytes_per_cell)
    if terrain.options.get("edges") != "closed":
        return grid
    return with_closed_edge(grid, stored_cells(connection, terrain, "coast"))


def window_grid(reader: Reader, window: Window, beyond: NDArray[np.bool_] | None = None) -> Grid:
    """The working heights of a window as a grid of their own, less the cells `beyond`."""
    z = np.pad(working_heights(reader, window), 1, constant_values=np.nan)
    if beyond is not None:
        z[1:-1, 1:-1][beyond] = np.nan
    return _around(reader, z, window)


def stored_dem(reader: Reader) -> StoredDem:
    """The DEM as it was read, with all that routing it again needs. It lasts as `reader` does."""
    connection, terrain = reader.connection, reader.terrain
    transform, notes = Affine(*terrain.transform), []
    coast, sinks = (stored_cells(connection, terrain, table) for table in ("coast", "sink"))
    if terrain.format == 1 and "sea_level" in terrain.options and "clip" not in terrain.options:
        coast = outer_shore(_grid(connection, terrain, 8).missing)
        notes.append(
            "The sea was not recorded, so all nodata that is joined to the edge is taken as sea."
        )
    if terrain.format == 1 and terrain.options.get("sinks"):
        sinks = _unrecorded_sinks(connection, terrain)

    def places(cells: NDArray[Any]) -> NDArray[np.float64]:
        row, col = np.divmod(cells, terrain.width + 2)
        centres: Any = col - 0.5, row - 0.5
        return np.stack(transform @ centres, axis=-1)

    def heights(*window: range) -> NDArray[Any]:
        return read_window(connection, terrain, "height_tile", *window)

    tile = SourceRaster(
        terrain.name,
        (terrain.height, terrain.width),
        transform,
        CRS(terrain.crs) if terrain.crs else None,
        heights(range(0), range(0)).dtype,
        lambda window: strips(heights(*(range(side.start, side.stop) for side in window))),
        unit="m",
        notes=tuple(notes),
        files=tuple(terrain.options.get("files", ())),
        is_settled=True,
    )
    guides = Guides(
        terrain.options.get("edges", "open"),
        places(stored_culverts(connection, terrain)),
        stored_culvert_lines(connection, terrain),
        places(sinks),
        places(coast),
        _lines(connection, terrain, "river"),
        _lines(connection, terrain, "wall"),
    )
    return StoredDem(tile, guides, terrain.options["holes"])


def _lines(
    connection: Connection, terrain: TerrainInfo, table: Literal["river", "wall"]
) -> MappedLines:
    query = f"SELECT ST_AsBinary(geom), line FROM topo.{table} WHERE terrain_id = %s ORDER BY id"
    rows = connection.execute(query, [terrain.id], binary=True).fetchall()
    geometries = shapely.from_wkb(np.array([wkb for wkb, _ in rows], object))
    return MappedLines(geometries, np.array([line for _, line in rows], np.int64))


def _unrecorded_sinks(connection: Connection, terrain: TerrainInfo) -> NDArray[np.int64]:
    """The cells that drain nowhere, although water cannot leave the data there."""
    edge = stored_grid(connection, terrain).edge
    is_end = np.ma.filled(_framed(connection, terrain, "direction_tile") == 0, False)
    return np.flatnonzero(is_end > edge)


def _grid(connection: Connection, terrain: TerrainInfo, bytes_per_cell: float) -> Grid:
    check_size(terrain.name, (terrain.height, terrain.width), bytes_per_cell)
    z = _framed(connection, terrain, "height_tile")
    _framed(connection, terrain, "bridge_tile", onto=z)
    reader = Reader(connection, terrain)
    return _around(reader, z, whole(reader))


def _around(reader: Reader, z: NDArray[Any], window: Window) -> Grid:
    terrain = reader.terrain
    dx, dy, cell_area = np.pad(row_sizes(reader)[:, window.rows], ((0, 0), (1, 1)), "edge").copy()
    holes = terrain.options["holes"]
    edge, transform = find_edge(z, holes, []), window.placed(Affine(*terrain.transform))
    crs = CRS(terrain.crs) if terrain.crs else None
    origin: dict[str, Any] = {
        "source": terrain.name,
        "files": tuple(terrain.options.get("files", ())),
    }
    return Grid(z, edge, transform, crs, dx, dy, cell_area, holes=holes, **origin)


def _framed(
    connection: Connection, terrain: TerrainInfo, table: str, onto: NDArray[Any] | None = None
) -> NDArray[Any]:
    rows, columns = range(-1, terrain.height + 1), range(-1, terrain.width + 1)
    return read_window(connection, terrain, table, rows, columns, onto=onto)

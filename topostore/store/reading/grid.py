"""A stored terrain's grid, read back from its tiles."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS

from topostore.extraction.geometry import cell_centres
from topostore.grid.memory import check_size
from topostore.grid.model import Grid, Guides, MappedLines
from topostore.grid.outside import find_edge, outer_shore, with_closed_edge
from topostore.store.reading.by_window import Window, row_sizes, whole, working_heights
from topostore.store.reading.cells import (
    stored_coast,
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
    grid = _grid(connection, terrain, bytes_per_cell, bridged=True)
    if terrain.options.get("edges") != "closed":
        return grid
    return with_closed_edge(grid, stored_coast(connection, terrain))


def window_grid(reader: Reader, window: Window, beyond: NDArray[np.bool_] | None = None) -> Grid:
    """The working heights of a window as a grid of their own, less the cells `beyond`."""
    z = np.pad(working_heights(reader, window), 1, constant_values=np.nan)
    if beyond is not None:
        z[1:-1, 1:-1][beyond] = np.nan
    return _around(reader, z, window)


def measured_grid(connection: Connection, terrain: TerrainInfo, bytes_per_cell: float = 8) -> Grid:
    """The DEM as it was read, with all that routing it again needs."""
    grid = _grid(connection, terrain, bytes_per_cell, bridged=False)
    if terrain.format > 1:
        coast = stored_coast(connection, terrain)
    elif "sea_level" in terrain.options and "clip" not in terrain.options:
        coast = outer_shore(grid.missing)
        note = "The sea was not recorded, so all nodata that is joined to the edge is taken as sea."
        grid = replace(grid, notes=(note,))
    else:
        coast = np.empty(0, np.int64)

    def places(cells: NDArray[Any]) -> NDArray[np.float64]:
        return cell_centres(grid, cells.ravel()).reshape(*cells.shape, 2)

    guides = Guides(
        terrain.options.get("edges", "open"),
        places(stored_culverts(connection, terrain)),
        stored_culvert_lines(connection, terrain),
        coast=places(coast),
        rivers=_lines(connection, terrain, "river"),
        walls=_lines(connection, terrain, "wall"),
    )
    grid = replace(grid, guides=guides)
    if terrain.options.get("sinks"):
        guides = guides._replace(sinks=places(_sinks(connection, terrain)))
    return replace(grid, guides=guides)


def _lines(
    connection: Connection, terrain: TerrainInfo, table: Literal["river", "wall"]
) -> MappedLines:
    query = f"SELECT ST_AsBinary(geom), line FROM topo.{table} WHERE terrain_id = %s ORDER BY id"
    rows = connection.execute(query, [terrain.id], binary=True).fetchall()
    geometries = shapely.from_wkb(np.array([wkb for wkb, _ in rows], object))
    return MappedLines(geometries, np.array([line for _, line in rows], np.int64))


def _sinks(connection: Connection, terrain: TerrainInfo) -> NDArray[np.int64]:
    """The cells that drain nowhere, although water cannot leave the data there."""
    edge = stored_grid(connection, terrain).edge
    is_end = np.ma.filled(_framed(connection, terrain, "direction_tile") == 0, False)
    return np.flatnonzero(is_end > edge)


def _grid(
    connection: Connection, terrain: TerrainInfo, bytes_per_cell: float, *, bridged: bool
) -> Grid:
    check_size(terrain.name, (terrain.height, terrain.width), bytes_per_cell)
    z = _framed(connection, terrain, "height_tile")
    if bridged:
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

"""The grid itself as tables: heights, directions and each row's cell size."""

from typing import cast

import numpy as np

from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow
from topostore.tables.columns import TILE_SIZE, Table, TableStream, Tiles, row_ids
from topostore.tables.overview import overview_patches, overview_tables

HEIGHT_NODATA = float(np.finfo(np.float32).min)
DIRECTION_NODATA = 255
DIRECTION_CODES = np.array([1, 2, 4, 8, 16, 32, 64, 128, 254, 0, 0, DIRECTION_NODATA], np.uint8)
"""ESRI's codes, then ours for a culvert, an outlet, a sink and no data."""


def grid_row_table(grid: Grid) -> Table:
    return {
        "id": row_ids(grid.shape[0]),
        "cell_width": grid.dx[1:-1],
        "cell_height": grid.dy[1:-1],
        "cell_area": grid.cell_area[1:-1],
    }


def height_tables(grid: Grid) -> TableStream:
    heights = raster_table(grid, grid.heights, HEIGHT_NODATA)
    yield "height_tile", heights
    patches = map(overview_patches, [cast(Tiles, heights["rast"])])
    yield from overview_tables(grid.shape, grid.transform, patches)


def bridge_tiles(grid: Grid, cells: Array) -> Table:
    """The tiles of working heights that hold any of the bridged `cells`."""
    return _tiles(grid, grid.heights, HEIGHT_NODATA, np.unique(tile_ids(grid, cells)))


def tile_ids(grid: Grid, cells: Array) -> Array:
    """Tiles count from 1 in reading order."""
    row, col = ((index - 1) // TILE_SIZE for index in np.divmod(cells, grid.z.shape[1]))
    return row * _tiles_across(grid) + col + 1


def direction_tiles(grid: Grid, flow: Flow) -> Table:
    return raster_table(grid, DIRECTION_CODES[flow.direction[1:-1, 1:-1]], DIRECTION_NODATA)


def raster_table(grid: Grid, values: Array, nodata: float | None) -> Table:
    """A value for each cell of the grid. Tiles in which the grid has no data are left out."""
    tops, lefts = (np.arange(0, length, TILE_SIZE) for length in grid.shape)
    is_empty = [np.isnan(grid.heights[top : top + TILE_SIZE]).all(axis=0) for top in tops]
    index = np.flatnonzero(~np.logical_and.reduceat(is_empty, lefts, axis=1))
    return _tiles(grid, values, nodata, index + 1)


def _tiles(grid: Grid, values: Array, nodata: float | None, ids: Array) -> Table:
    corners = np.column_stack(np.divmod(ids - 1, _tiles_across(grid))) * TILE_SIZE
    return {"id": ids, "rast": Tiles(values, corners, grid.transform, nodata)}


def _tiles_across(grid: Grid) -> int:
    return -(-grid.shape[1] // TILE_SIZE)

"""The grid itself as tables: heights, directions and each row's cell size."""

from collections.abc import Callable
from itertools import starmap
from typing import cast

import numpy as np

from topostore.extraction.drainage import Drainage
from topostore.extraction.parts import Parts, as_parts
from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow
from topostore.kernels.passes import blocks
from topostore.tables.columns import TILE_SIZE, Table, TableStream, Tiles, parts_of, row_ids
from topostore.tables.overview import needs_overview, overview_parts, overview_patches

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
    patches = []

    def noted(part: Table) -> Table:
        if needs_overview(grid.shape):
            patches.append(overview_patches(cast(Tiles, part["rast"])))
        return part

    parts = _raster_table(grid, [grid.z], lambda heights: heights, HEIGHT_NODATA)
    yield "height_tile", as_parts(grid, map(noted, parts_of(parts)))
    if patches:
        yield "overview_tile", overview_parts(grid.shape, grid.transform, patches)


def bridge_tiles(grid: Grid, cells: Array) -> Parts:
    """The tiles of working heights that hold any of the bridged `cells`."""
    ids = np.unique(tile_ids(grid, cells))
    return _raster_table(grid, [grid.z], lambda heights: heights, HEIGHT_NODATA, only=ids)


def fill_tiles(grid: Grid, drainage: Drainage) -> Parts:
    """The depth of fill, in the tiles that have any."""
    level = drainage.depressions.measures.fill_level.astype(grid.z.dtype)

    def depths(z: Array, basin: Array) -> Array:
        return np.maximum(z, level[basin]) - z

    return _raster_table(grid, [grid.z, drainage.basin], depths, HEIGHT_NODATA, blank=0)


def tile_ids(grid: Grid, cells: Array) -> Array:
    """Tiles count from 1 in reading order."""
    row, col = ((index - 1) // TILE_SIZE for index in np.divmod(cells, grid.z.shape[1]))
    return row * _tiles_across(grid) + col + 1


def direction_tiles(grid: Grid, flow: Flow) -> Parts:
    return _raster_table(grid, [flow.direction], lambda way: DIRECTION_CODES[way], DIRECTION_NODATA)


def _raster_table(
    grid: Grid,
    cells: list[Array],
    encode: Callable[..., Array],
    nodata: float,
    *,
    only: Array | None = None,
    blank: float | None = None,
) -> Parts:
    """Leaves out tiles that have only no data or `blank`, and any whose ids are not in `only`."""
    blank = nodata if blank is None else blank

    def part(top: int, left: int, block: list[Array]) -> Table:
        values = encode(*block)
        tops, lefts = (np.arange(0, length, TILE_SIZE) for length in values.shape)
        strips = (values[row : row + TILE_SIZE] for row in tops)
        is_empty = [((strip == blank) | (strip != strip)).all(axis=0) for strip in strips]
        places = np.argwhere(~np.logical_and.reduceat(is_empty, lefts, axis=1))
        places += top // TILE_SIZE, left // TILE_SIZE
        ids = places @ (_tiles_across(grid), 1) + 1
        kept = slice(None) if only is None else np.isin(ids, only)
        where = top, left, *grid.shape
        tiles = Tiles(values, places[kept] * TILE_SIZE, grid.transform, nodata, block=where)
        return {"id": ids[kept], "rast": tiles}

    return as_parts(grid, starmap(part, blocks(*cells)))


def _tiles_across(grid: Grid) -> int:
    return -(-grid.shape[1] // TILE_SIZE)

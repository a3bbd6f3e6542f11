"""A terrain's heights at a coarser step, for maps."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from psycopg.sql import SQL, Identifier

from topostore.store.raster_wkb import decode_tile
from topostore.store.terrains import Connection, TerrainInfo
from topostore.tables.columns import TILE_SIZE
from topostore.tables.overview import OVERVIEW_STEP, block_means, stacked

_BATCH = 256  # tiles a query


def coarse_heights(
    connection: Connection,
    terrain: TerrainInfo,
    step: int,
    rows: range | None = None,
    columns: range | None = None,
) -> NDArray[np.float32]:
    """Mean heights over squares of `step` cells, with NaN where there is no data.

    From a step of 8 they come from the overview, if the terrain has one. Beside nodata, a mean of
    its means is then only near the mean of the cells.

    Args:
        step: A power of two. The result's transform is the terrain's, scaled by it.
        rows, columns: Of the coarse grid; all by default. They may reach beyond it.
    """
    has_overview = step >= OVERVIEW_STEP and "overview_tile" in terrain.row_counts
    table, stored_step = ("overview_tile", OVERVIEW_STEP) if has_overview else ("height_tile", 1)
    rows = range(-(-terrain.height // step)) if rows is None else rows
    columns = range(-(-terrain.width // step)) if columns is None else columns
    span = TILE_SIZE * stored_step
    if step > span:
        more = step // span
        finer = (range(part.start * more, part.stop * more) for part in (rows, columns))
        return block_means(coarse_heights(connection, terrain, span, *finer), more)

    side, down, across = span // step, -(-terrain.height // span), -(-terrain.width // span)
    tops, lefts = (range(p.start // side, -(-p.stop // side)) for p in (rows, columns))
    blocks = np.full((len(tops), side, len(lefts), side), np.nan, np.float32)
    ids = np.add.outer(_within(tops, down) * across, _within(lefts, across) + 1).ravel()
    for start in range(0, len(ids), _BATCH):
        found, tiles = _read_tiles(connection, terrain, table, ids[start : start + _BATCH].tolist())
        top, left = np.divmod(found - 1, across)
        blocks[top - tops.start, :, left - lefts.start] = block_means(tiles, step // stored_step)
    whole = blocks.reshape(len(tops) * side, len(lefts) * side)
    return whole[rows.start % side :, columns.start % side :][: len(rows), : len(columns)]


def sample_heights(connection: Connection, terrain: TerrainInfo, count: int) -> NDArray[np.float32]:
    """Up to `count` height tiles from all over the terrain, always the same ones."""
    query = "SELECT id FROM topo.height_tile WHERE terrain_id = %s ORDER BY hashint4(id) LIMIT %s"
    ids = [tile_id for (tile_id,) in connection.execute(query, [terrain.id, count])]
    return _read_tiles(connection, terrain, "height_tile", ids)[1]


def _within(indices: range, count: int) -> NDArray[np.int64]:
    return np.arange(max(indices.start, 0), min(indices.stop, count))


def _read_tiles(
    connection: Connection, terrain: TerrainInfo, table: str, ids: Sequence[int]
) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    query = SQL("""SELECT id, ST_AsBinary(rast) FROM topo.{}
                   WHERE terrain_id = {} AND id = ANY (%s::integer[])""")
    chosen = query.format(Identifier(table), terrain.id)
    found = connection.execute(chosen, [ids], binary=True, prepare=False).fetchall()
    tiles = [decode_tile(wkb) for _, wkb in found]
    stack = stacked([tile.values for tile in tiles])
    if tiles and tiles[0].nodata is not None:
        stack[stack == np.float32(tiles[0].nodata)] = np.nan
    return np.array([tile_id for tile_id, _ in found], np.int64), stack

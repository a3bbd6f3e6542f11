"""Any raster table of a terrain, read by window."""

from collections.abc import Mapping
from math import isclose
from typing import Any

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from psycopg.sql import SQL, Identifier

from topostore.errors import NotFoundError
from topostore.store.raster_wkb import decode_tile
from topostore.store.terrains import Connection, TerrainInfo


def read_window(
    connection: Connection,
    terrain: TerrainInfo,
    table: str | Identifier,
    rows: range | None = None,
    columns: range | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    onto: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """A window's cells in their stored type. No data is NaN in floats, and otherwise masked.

    Args:
        table: One of `topo`, or any by its full name. Its tiles lie on the terrain's cells.
        rows, columns: Consecutive, from 0, and all by default. They may reach beyond the grid.
        where: Values of further columns, which choose one raster if the table holds several.
        onto: An earlier answer for the same window, which the tiles overwrite and is returned.
    """
    rows = range(terrain.height) if rows is None else rows
    columns = range(terrain.width) if columns is None else columns
    transform, where = Affine(*terrain.transform), {"terrain_id": terrain.id, **(where or {})}
    chosen = SQL("SELECT ST_AsBinary(rast) FROM {} WHERE {}").format(
        Identifier("topo", table) if isinstance(table, str) else table,
        SQL(" AND ").join(SQL("{} = %s").format(Identifier(k)) for k in where),
    )
    parameters = list(where.values())
    if onto is None:
        first = connection.execute(chosen + SQL(" LIMIT 1"), parameters, binary=True).fetchone()
        if first is None:
            raise NotFoundError(f"The terrain {terrain.name!r} has no such raster in {table}.")
        onto = _blank((len(rows), len(columns)), decode_tile(first[0]).values.dtype)
    if not onto.size:
        return onto
    if len(rows) < terrain.height or len(columns) < terrain.width:
        chosen += SQL(" AND ST_ConvexHull(rast) && ST_MakeEnvelope(%s, %s, %s, %s, %s)")
        parameters += window_box(terrain, rows, columns)

    to_cells, scale, seen = ~transform, (transform.a, transform.e), set()
    with connection.cursor(binary=True) as cursor:
        for (wkb,) in cursor.stream(chosen, parameters):
            tile = decode_tile(wkb)
            left, top = map(round, to_cells @ tile.corner)
            if (top, left) in seen or not all(map(isclose, tile.scale, scale)):
                raise ValueError(f"The tiles chosen from {table} are not one raster on the grid.")
            seen.add((top, left))
            top, left = top - rows.start, left - columns.start
            cells = tile.values[max(-top, 0) :, max(-left, 0) :]
            top, left = max(top, 0), max(left, 0)
            part = onto[top : top + cells.shape[0], left : left + cells.shape[1]]
            part[:] = cells = cells[: part.shape[0], : part.shape[1]]
            if tile.nodata is not None:
                part[cells == tile.nodata] = np.nan if onto.dtype.kind == "f" else np.ma.masked
    return onto


def window_box(terrain: TerrainInfo, rows: range, columns: range) -> list[float]:
    """The arguments of ST_MakeEnvelope for the centres of a window's cells."""
    transform = Affine(*terrain.transform)
    centres = [transform @ (c + 0.5, r + 0.5) for r in _ends(rows) for c in _ends(columns)]
    return [*shapely.MultiPoint(centres).bounds, terrain.srid]


def _ends(indices: range) -> tuple[int, int]:
    return indices[0], indices[-1]


def _blank(shape: tuple[int, int], dtype: np.dtype[Any]) -> NDArray[Any]:
    if dtype.kind == "f":
        return np.full(shape, np.nan, dtype)
    return np.ma.masked_array(np.zeros(shape, dtype), True)

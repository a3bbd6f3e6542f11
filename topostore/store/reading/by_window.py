"""What a raster needs of a terrain, for one window of rows and columns at a time."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray

from topostore.store.raster_wkb import decode_tile
from topostore.store.reading.queries import Reader
from topostore.store.reading.rasters import read_window, window_box
from topostore.tables.columns import TILE_SIZE

Array = NDArray[Any]

_BOX = "ST_MakeEnvelope(%(west)s, %(south)s, %(east)s, %(north)s, %(srid)s)"
_STREAMS = f"""
SELECT ST_AsBinary(geom), id, downstream_id IS NULL, topo.strahler(order_breaks, %(least)s),
       downstream_id IS NULL OR 1 < (
           SELECT count(*) FROM topo.thalweg WHERE terrain_id = %(id)s
           AND downstream_id = link.downstream_id AND drainage_area + 0 >= %(least)s)
FROM topo.thalweg AS link
WHERE terrain_id = %(id)s AND drainage_area >= %(least)s AND geom && {_BOX}
"""
_SINKS = f"""
SELECT r, c, topo._sink_level(t, r, c)
FROM topo.thalweg_node AS node, topo._terrain(%(name)s) AS t, topo._vertex_cell(t, node.geom)
WHERE terrain_id = %(id)s AND is_sink AND node.geom && {_BOX}
"""
_HEIGHT_TILES = """
SELECT place, ST_AsBinary(coalesce(
           (SELECT rast FROM topo.bridge_tile WHERE terrain_id = %(id)s AND id = tile.id), rast))
FROM unnest(%(tiles)s::integer[]) WITH ORDINALITY AS asked (id, place)
JOIN topo.height_tile AS tile ON terrain_id = %(id)s AND tile.id = asked.id
"""
_PIT_MOUTHS = """
SELECT rows, columns, leaf_ids, outermost_ids FROM topo.pit_mouth
WHERE terrain_id = %s AND id = ANY (%s::integer[])
"""


class Window(NamedTuple):
    """Consecutive rows and columns, from 0."""

    rows: range
    columns: range

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def grown(self, cells: int) -> "Window":
        return Window(*(range(part.start - cells, part.stop + cells) for part in self))

    def cut_to(self, other: "Window") -> "Window":
        pairs = zip(self, other, strict=True)
        return Window(*(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs))

    def within(self, outer: "Window") -> tuple[slice, ...]:
        """Where it lies in an array of the cells of `outer`."""
        pairs = zip(self, outer, strict=True)
        return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)

    def holds(self, row: Array, column: Array) -> Array:
        down, across = self
        is_in_rows = (row >= down.start) & (row < down.stop)
        return is_in_rows & (column >= across.start) & (column < across.stop)

    def flat(self, row: Array, column: Array) -> Array:
        """The flat index of cells that it holds."""
        return (row - self.rows.start) * len(self.columns) + column - self.columns.start

    def marked(self, row: Array, column: Array, values: Array | float) -> Array:
        """Its cells, with the values of those given, and NaN elsewhere."""
        marks, is_own = np.full(self.shape, np.nan), self.holds(row, column)
        marks.flat[self.flat(row, column)[is_own]] = np.broadcast_to(values, row.shape)[is_own]
        return marks

    def placed(self, transform: Affine) -> Affine:
        """Its own transform, from the grid's."""
        return transform @ Affine.translation(self.columns.start, self.rows.start)


class StreamCells(NamedTuple):
    """One entry for each cell."""

    row: Array
    column: Array
    link_id: Array
    strahler: Array
    ends_river: Array
    """Whether its link ends at an outlet."""
    ends_reach: Array
    """Whether its link is the lowest of a reach, and so gives that its id."""
    is_last: Array
    """Of its link."""


def whole(reader: Reader) -> Window:
    return Window(range(reader.terrain.height), range(reader.terrain.width))


def tile_corners(reader: Reader) -> tuple[Array, Array]:
    """The first row and column of each tile in which water flows."""
    query = "SELECT ARRAY(SELECT id - 1 FROM topo.direction_tile WHERE terrain_id = %s)"
    [ids] = next(reader.connection.execute(query, [reader.terrain.id], binary=True))
    down, across = np.divmod(np.array(ids, np.int64), -(-reader.terrain.width // TILE_SIZE))
    return down * TILE_SIZE, across * TILE_SIZE


def working_heights(reader: Reader, window: Window) -> Array:
    """With the heights that were guessed for bridged voids."""
    z = read_window(reader.connection, reader.terrain, "height_tile", *window)
    if "bridge_tile" in reader.terrain.row_counts:
        read_window(reader.connection, reader.terrain, "bridge_tile", *window, onto=z)
    return z


def height_tiles(reader: Reader, tiles: list[tuple[int, int]]) -> Array:
    """The working heights of tiles, by their row and column. All that is not stored is NaN."""
    across = -(-reader.terrain.width // TILE_SIZE)
    ids = [top * across + left + 1 if 0 <= left < across else 0 for top, left in tiles]
    stack = np.full((len(ids), TILE_SIZE, TILE_SIZE), np.nan)
    asked = {"id": reader.terrain.id, "tiles": ids}
    for place, wkb in reader.connection.execute(_HEIGHT_TILES, asked, binary=True):
        _, _, z, nodata = decode_tile(wkb)
        stack[place - 1, : z.shape[0], : z.shape[1]] = np.where(z == nodata, np.nan, z)
    return stack


def row_sizes(reader: Reader) -> Array:
    """The cell width, height and area of every row, as three arrays."""
    query = """SELECT cell_width, cell_height, cell_area FROM topo.grid_row
               WHERE terrain_id = %s ORDER BY id"""
    rows = reader.connection.execute(query, [reader.terrain.id], binary=True).fetchall()
    return np.array(rows).T.copy()


def culvert_ends(reader: Reader, *, flowing: bool) -> Array:
    """The rows and columns of the inlets, then of the outlets: of all, or those that carry flow."""
    query = """SELECT from_row, from_column, to_row, to_column FROM topo.culvert
               WHERE terrain_id = %s AND carries_flow >= %s"""
    rows = reader.connection.execute(query, [reader.terrain.id, flowing]).fetchall()
    return np.array(rows, np.int64).reshape(-1, 4).T


def stream_cells(reader: Reader, window: Window, min_area: float | None) -> StreamCells:
    """The cells that drain `min_area` m², in the links that meet a window."""
    least = max(min_area or 0, reader.terrain.min_area)
    asked = _box(reader, window) | {"least": least}
    links = reader.connection.execute(_STREAMS, asked, binary=True, prepare=False).fetchall()
    lines = shapely.from_wkb(np.array([link[0] for link in links], object))
    ids, ends_river, order, ends_reach = np.array([link[1:] for link in links]).reshape(-1, 4).T
    vertices, link = shapely.get_coordinates(lines, include_m=True, return_index=True)
    # The vertex that ends a link is the junction's, unless the river ends there.
    after = np.searchsorted(link, link, "right") - np.arange(len(link)) - 2 + ends_river[link]
    is_kept = (after >= 0) & (vertices[:, -1] >= least)
    to_cells = ~Affine(*reader.terrain.transform)
    column, row = np.floor(to_cells @ tuple(vertices[is_kept, :2].T)).astype(np.int64)
    link = link[is_kept]
    ends = ends_river[link] == 1, ends_reach[link] == 1, after[is_kept] == 0
    return StreamCells(row, column, ids[link], order[link], *ends)


def sink_levels(reader: Reader, window: Window) -> Array:
    """The level of each sink's full lake, in the cell where a stream ends in it; else NaN."""
    if not reader.terrain.options.get("sinks"):
        return np.full(window.shape, np.nan)
    sinks = reader.connection.execute(_SINKS, _box(reader, window)).fetchall()
    row, column, level = np.array(sinks, float).reshape(-1, 3).T
    return window.marked(row.astype(np.int64), column.astype(np.int64), level)


def pit_mouths(reader: Reader, window: Window) -> Array:
    """Rows, columns, leaf ids and outermost ids, of those in the window's tiles."""
    down, across = (np.arange(p.start // TILE_SIZE, -(-p.stop // TILE_SIZE)) for p in window)
    ids = np.add.outer(down * -(-reader.terrain.width // TILE_SIZE), across + 1).ravel()
    tiles = reader.connection.execute(_PIT_MOUTHS, [reader.terrain.id, ids.tolist()], binary=True)
    return np.hstack([np.empty((4, 0), np.int64), *tiles])


def spill_levels(reader: Reader, depression_ids: Array) -> Array:
    """Those of sorted, distinct ids."""
    query = """SELECT ARRAY(SELECT spill_z FROM topo.depression
                            WHERE terrain_id = %s AND id = ANY (%b::integer[]) ORDER BY id)"""
    asked = [reader.terrain.id, depression_ids.tolist()]
    return np.array(next(reader.connection.execute(query, asked, binary=True))[0], float)


def require_format(reader: Reader, format: int, answer: str) -> None:
    """Ask for a reload if the terrain is older."""
    query = "SELECT topo._require_format(topo._terrain(%s), %s, %s)"
    reader.connection.execute(query, [reader.terrain.name, format, answer])


def _box(reader: Reader, window: Window) -> dict[str, Any]:
    terrain = reader.terrain
    sides = ("west", "south", "east", "north", "srid")
    # A cell more, since the end of a link of one outlet cell lies off its centre.
    box = dict(zip(sides, window_box(terrain, *window.grown(1)), strict=True))
    return box | {"id": terrain.id, "name": terrain.name}

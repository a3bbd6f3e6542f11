"""The shores of full depressions. A few are followed tile by tile, and many traced on the grid."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
import shapely
from affine import Affine

from topostore.products.plots.frame import Window
from topostore.store.reading import by_window
from topostore.store.reading.by_window import Array, culvert_ends, height_tiles
from topostore.store.reading.cells import centred_cells, stored_culverts
from topostore.store.reading.queries import Reader
from topostore.tables.columns import TILE_SIZE
from topostore.tables.rows import Rows

BYTES_PER_CELL = 20
_FEW_LAKES, _FEW_CELLS = 300, 1_000_000  # They take less time than to load the kernels.
_CELLS_PER_LAKE = 30_000  # of the grid, which take as long
_MOST_CELLS_ACROSS = 8192  # of a lake that is drawn; no picture shows more

Tile = tuple[int, int]


def shores(reader: Reader, depressions: Rows, window: Window) -> Array:
    """Their polygons, of which those far outside the window may be missing."""
    depressions = _near(reader, depressions, window)
    terrain, levels = reader.terrain, depressions["spill_z"]
    pits = centred_cells(terrain, depressions["x"], depressions["y"])
    if len(pits) > max(_FEW_LAKES, terrain.height * terrain.width / _CELLS_PER_LAKE):
        from topostore.grid.memory import MAX_CELLS, available_memory

        if terrain.height * terrain.width < min(MAX_CELLS / 2, available_memory() / BYTES_PER_CELL):
            return _traced_on_grid(reader, pits, levels)
    ends = culvert_ends(reader, flowing=False)
    ends, place = np.hstack((ends, ends[[2, 3, 0, 1]])), Affine(*terrain.transform)
    seeds = np.subtract(np.divmod(pits, terrain.width + 2), 1).T.tolist()
    lakes = (_wet_tiles(reader, r, c, z, ends) for (r, c), z in zip(seeds, levels, strict=True))
    return np.array([_outline(wet, window, place) for wet in lakes], object)


def _near(reader: Reader, depressions: Rows, window: Window) -> Rows:
    """Those to which a cell of the window drains, if it is quicker to ask than to follow all."""
    box = by_window.Window(*(range(p.start, p.stop) for p in (window.rows, window.columns)))
    enough = max(_FEW_CELLS, len(box.rows) * len(box.columns))
    if depressions["cell_count"].sum() <= enough or "pit_mouth" not in reader.terrain.row_counts:
        return depressions
    from topostore.products.grids.cuts import Cut
    from topostore.products.grids.kinds import Makers

    makers = Makers(reader, replace(Cut.of(reader, None), box=box))
    owners, is_near = makers.pit_basin(outermost=True), np.zeros(len(depressions), bool)
    for number in makers.asked:
        is_near |= np.isin(depressions["id"], np.unique(owners(number)))
    return depressions[is_near]


def _traced_on_grid(reader: Reader, pits: Array, levels: Array) -> Array:
    from topostore.extraction.geometry import cell_polygons, trace_cell_borders
    from topostore.kernels.lakes import spread_lakes
    from topostore.store.reading.grid import stored_grid

    grid = stored_grid(reader.connection, reader.terrain, BYTES_PER_CELL)
    culverts, full = stored_culverts(reader.connection, reader.terrain), np.full(len(pits), np.inf)
    labels, _, _ = spread_lakes(grid.z, grid.cell_area, culverts, pits, levels, full)
    return cell_polygons(grid, trace_cell_borders(labels), len(pits)).to_numpy()


def _wet_tiles(
    reader: Reader, row: int, column: int, level: float, culverts: Array
) -> dict[Tile, Array]:
    """The cells below `level` that are joined to one, by tile."""
    from scipy import ndimage

    size, around = TILE_SIZE, np.ones((3, 3), bool)
    low: dict[Tile, Array] = {}
    wet: dict[Tile, Array] = {}
    touched: dict[Tile, Array] = defaultdict(lambda: np.zeros((size, size), bool))
    touched[row // size, column // size][row % size, column % size] = True
    sides = {-1: (np.s_[:1], np.s_[-1:]), 0: (np.s_[1:-1], np.s_[:]), 1: (np.s_[-1:], np.s_[:1])}
    while touched:
        unread = [tile for tile in touched if tile not in low]
        if unread:
            low |= zip(unread, height_tiles(reader, unread) < level, strict=True)
        for tile in list(touched):
            if not (start := touched.pop(tile) & low[tile]).any():
                continue
            pools, count = ndimage.label(low[tile], around)
            new = np.bincount(pools[start], minlength=count + 1).astype(bool)[pools]
            low[tile], wet[tile] = low[tile] & ~new, wet.get(tile, False) | new
            reached = np.zeros((size + 2, size + 2), bool)
            for down, across in product(range(3), range(3)):
                reached[down : down + size, across : across + size] |= new
            for down, across in product(sides, sides):
                rim = reached[sides[down][0], sides[across][0]]
                if (down or across) and rim.any():
                    beside = touched[tile[0] + down, tile[1] + across]
                    beside[sides[down][1], sides[across][1]] |= rim
            here = culverts[:, (culverts[:2].T // size == tile).all(axis=1)]
            for row, column in here[2:, new[*here[:2] % size]].T.tolist():
                touched[row // size, column // size][row % size, column % size] = True
    return wet


def _outline(wet: dict[Tile, Array], window: Window, place: Affine) -> shapely.MultiPolygon:
    """Of the tiles in the window and next to it."""
    from rasterio.features import shapes

    tiles, spans = np.reshape(list(wet), (-1, 2)), (window.rows, window.columns)
    first, last = np.array([(part.start, part.stop) for part in spans]).T // TILE_SIZE
    tiles = tiles[((tiles >= first - 1) & (tiles <= last + 1)).all(axis=1)]
    if not len(tiles):
        return shapely.MultiPolygon()
    corner, counts, side = tiles.min(axis=0), np.ptp(tiles, axis=0) + 1, TILE_SIZE
    while side > 1 and counts.max() * side > _MOST_CELLS_ACROSS:
        side //= 2
    mask, step = np.zeros((counts[0], side, counts[1], side), np.uint8), TILE_SIZE // side
    for tile, (down, across) in zip(tiles.tolist(), tiles - corner, strict=True):
        mask[down, :, across] = wet[*tile][::step, ::step]
    mask = mask.reshape(counts * side)
    place = place @ Affine.translation(*corner[::-1] * TILE_SIZE) @ Affine.scale(step)
    parts = (part["coordinates"] for part, _ in shapes(mask, mask, transform=place))
    rings = ([shapely.linearrings(ring) for ring in part] for part in parts)
    return shapely.MultiPolygon([shapely.Polygon(shell, holes) for shell, *holes in rings])

"""The crests that hold back ponds, as lines that never leave ground as high as the water.

A stored ridge runs between cells, and simplifying it moves it further, so on a narrow levee it
slips down the bank. A crest runs through the centres of the highest cells instead.
"""

import numpy as np
import shapely
from scipy.ndimage import maximum_filter

from topostore.extraction.drainage import Drainage
from topostore.grid import Grid
from topostore.kernels.borders import Borders, trace_borders
from topostore.kernels.compiled import Array
from topostore.kernels.lattice import NONE
from topostore.kernels.saddles import OUTSIDE
from topostore.kernels.sills import lowest_cells
from topostore.products.mesh.ponds import enclosing
from topostore.products.mesh.sizes import Sizes

REACH = 1.5
"""In largest sizes. No element spans more, so a divide further from the water needs no line."""
CLEARANCE = 0.499
"""Cells between a crest and lower ones, so that heights interpolated along it are as high too."""


def pond_crests(grid: Grid, drainage: Drainage, min_volume: float, sizes: Sizes) -> Array:
    """Linestrings in the CRS round the depressions that hold at least `min_volume` m³."""
    pond = _ponds_of_basins(drainage, min_volume / grid.unit_area)[drainage.basin]
    if not pond.any():
        return np.empty(0, object)
    fill_level = drainage.depressions.measures.fill_level
    borders = _trace_crests(grid.z, pond)
    cells, border = _cells_along(borders)
    z = grid.z[cells[:, 1], cells[:, 0]]
    level = np.maximum(fill_level[borders.left], fill_level[borders.right])
    np.fmin.at(level, border, z)

    is_wet = (pond != OUTSIDE) & (grid.z < drainage.filled(grid))
    reach = np.minimum(np.ceil(REACH * sizes.max_size / np.array(grid.unit_size[::-1])), pond.shape)
    is_near = maximum_filter(is_wet, 2 * reach.astype(int) + 3)[cells[:, 1], cells[:, 0]]
    is_needed = is_near & (z == z)
    steps = np.flatnonzero((border[:-1] == border[1:]) & (is_needed[:-1] | is_needed[1:]))
    if not len(steps):
        return np.empty(0, object)
    ends = np.stack((cells[steps], cells[steps + 1]), axis=1).astype(float)
    # A step off the data stops at the outline.
    is_off = np.isnan(z[np.column_stack((steps, steps + 1))])
    ends = np.where(is_off[..., None], ends.mean(axis=1, keepdims=True), ends)
    is_first = np.append(True, (np.diff(steps) > 1) | is_off[1:, 0])
    firsts = np.flatnonzero(is_first)
    points = np.insert(ends[:, 1], firsts, ends[firsts, 0], axis=0)
    line = np.insert(np.cumsum(is_first) - 1, firsts, np.arange(len(firsts)))

    tolerance = np.clip(0.75 * max(grid.unit_size), 0.4 * sizes.spacing, 0.75 * sizes.spacing)
    kept = _straighten(grid, points, line, level[border[steps[firsts]]], tolerance)
    x, y = grid.xy(points[kept, 1], points[kept, 0])
    return shapely.linestrings(x, y, indices=line[kept])


def _ponds_of_basins(drainage: Drainage, least: float) -> Array:
    """The innermost pond round each pit basin, or `OUTSIDE`; a last entry serves no data.

    A nested depression is a pond of its own only if another large one lies beside it.
    """
    depressions = drainage.depressions
    parent, volume = depressions.hierarchy.parent, depressions.measures.volume
    is_large = depressions.hierarchy.exists & (volume >= least) & (volume > 0)
    large_children = np.bincount(parent[is_large] + 1, minlength=len(parent) + 1)
    is_pond = is_large & ((parent == NONE) | (large_children[parent + 1] > 1))
    pond = enclosing(parent, is_pond)[: len(depressions.pits)]
    return np.append(np.where(is_pond[pond], pond, OUTSIDE), OUTSIDE).astype(np.int32)


def _trace_crests(z: Array, pond: Array) -> Borders:
    """Give each 2 × 2 block the pond of its lowest cell, and trace the borders between blocks.

    A cell on a border neighbours lower cells of two ponds, so it is a pass between them, and no
    lower than their saddle. Borders step from centre to centre, and never diagonally.
    """
    labels = np.full(np.add(z.shape, 1), NONE, np.int32)
    lowest = np.full(np.subtract(z.shape, 1), np.inf, z.dtype)
    for rows in (slice(-1), slice(1, None)):
        for columns in (slice(-1), slice(1, None)):
            is_lower = z[rows, columns] < lowest
            np.copyto(lowest, z[rows, columns], where=is_lower)
            np.copyto(labels[1:-1, 1:-1], pond[rows, columns], where=is_lower)
    borders = trace_borders(labels, labels, np.zeros(labels.shape, np.uint8))
    return borders._replace(row=borders.row - 1, col=borders.col - 1)


def _cells_along(borders: Borders) -> tuple[Array, Array]:
    """Every (column, row) of the borders that have data on both sides, and the border of each."""
    border = np.repeat(np.arange(len(borders.left)), np.diff(borders.offsets))
    is_inner = (np.minimum(borders.left, borders.right) != NONE)[border]
    corners, border = np.column_stack((borders.col, borders.row))[is_inner], border[is_inner]
    onward = np.roll(corners, -1, axis=0) - corners
    onward[np.diff(border, append=NONE) != 0] = 0
    corner = np.repeat(np.arange(len(corners)), np.maximum(np.abs(onward).sum(axis=1), 1))
    beyond = np.arange(len(corner)) - np.searchsorted(corner, corner)
    return corners[corner] + beyond[:, None] * np.sign(onward[corner]), border[corner]


def _straighten(grid: Grid, points: Array, line: Array, level: Array, tolerance: float) -> Array:
    """Which points Douglas and Peucker's method keeps, if no chord may dip below its line's level.

    GEOS's simplifiers know nothing of heights.
    """
    is_kept = (np.diff(line, prepend=NONE) != 0) | (np.diff(line, append=NONE) != 0)
    open_points, metres = np.flatnonzero(~is_kept), points * grid.unit_size
    while len(open_points):
        kept = np.flatnonzero(is_kept)
        after, chord = np.unique(np.searchsorted(kept, open_points), return_inverse=True)
        ends = np.column_stack((kept[after - 1], kept[after]))
        start, end = metres[ends[chord]].swapaxes(0, 1)
        along, aside = end - start, metres[open_points] - start
        part = (along * aside).sum(axis=1) / np.maximum((along * along).sum(axis=1), 1e-30)
        off = np.linalg.norm(aside - np.clip(part, 0, 1)[:, None] * along, axis=1)
        farthest = np.lexsort((-off, chord))[np.searchsorted(chord, np.arange(len(after)))]
        lowest = grid.z.ravel()[lowest_cells(grid.z, points[ends], CLEARANCE)]
        is_split = (off[farthest] > tolerance) | (lowest < level[line[ends[:, 0]]])
        is_split |= ~along[farthest].any(axis=1)
        is_kept[open_points[farthest[is_split]]] = True
        open_points = open_points[is_split[chord] & ~is_kept[open_points]]
    return is_kept

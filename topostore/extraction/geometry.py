"""From positions on the grid to geometries in its CRS."""

import numpy as np

from topostore.grid.model import Grid
from topostore.kernels.borders import Borders, trace_borders
from topostore.kernels.compiled import Array
from topostore.kernels.polygons import assemble_polygons
from topostore.kernels.sorting import z_order
from topostore.tables.columns import Geometries, Lists, Table, row_ids

CELL_CORNERS, CELL_CENTRES = -0.5, 0.0
"""Where a lattice's vertices lie, from the centre of the cell of the same index."""

_CHUNK = 1 << 16
_BUNDLE = 64


def georeference(grid: Grid, vertices: Array) -> Array:
    """Turn the leading framed column and row into x and y, in place."""
    for start in range(0, len(vertices), _CHUNK):
        chunk = vertices[start : start + _CHUNK]
        chunk[:, 0], chunk[:, 1] = grid.xy(chunk[:, 1], chunk[:, 0])
    return vertices


def cell_centres(grid: Grid, cells: Array) -> Array:
    return np.column_stack(grid.xy(*np.divmod(cells, grid.z.shape[1])))


def place_text(grid: Grid, cell: int) -> str:
    [(x, y)] = cell_centres(grid, np.array([cell]))
    return f"({x:.9g}, {y:.9g})"


def trace_cell_borders(labels: Array) -> Borders:
    return trace_borders(labels, labels, np.zeros(labels.shape, np.uint8))


def _lattice_points(grid: Grid, row: Array, col: Array, lattice: float) -> Array:
    vertices = np.empty((len(row), 2))
    vertices[:, 0], vertices[:, 1] = col, row
    vertices += lattice
    return georeference(grid, vertices)


def border_table(grid: Grid, borders: Borders, lattice: float) -> Table:
    """The lines between faces with the ids of both sides, where 0 is none."""
    vertices = _lattice_points(grid, borders.row, borders.col, lattice)
    return {
        "id": row_ids(len(borders.left)),
        "low_id": np.minimum(borders.left, borders.right) + 1,
        "high_id": np.maximum(borders.left, borders.right) + 1,
        "right_id": borders.right + 1,
        "geom": Geometries("LineString", vertices, (borders.offsets,)),
    }


def bundled_border_table(grid: Grid, borders: Borders, lattice: float) -> Table:
    """As `border_table`, with lines of like ids sharing a row: far less to store and index."""
    low = np.minimum(borders.left, borders.right) + 1
    high = np.maximum(borders.left, borders.right) + 1
    order = z_order(low, high)
    low, high, sizes = low[order], high[order], np.diff(borders.offsets)[order]
    lines = np.append(0, np.cumsum(sizes))
    chosen = np.repeat(borders.offsets[order] - lines[:-1], sizes)
    chosen += np.arange(len(chosen))
    vertices = _lattice_points(grid, borders.row[chosen], borders.col[chosen], lattice)
    firsts = np.arange(0, len(order), _BUNDLE)
    bundles = np.append(firsts, len(order))
    return {
        "id": row_ids(len(firsts)),
        "low_ids": Lists(low, bundles),
        "high_ids": Lists(high, bundles),
        "right_ids": Lists(borders.right[order] + 1, bundles),
        "min_low_id": np.minimum.reduceat(low, firsts),
        "max_low_id": np.maximum.reduceat(low, firsts),
        "min_high_id": np.minimum.reduceat(high, firsts),
        "max_high_id": np.maximum.reduceat(high, firsts),
        "geom": Geometries("MultiLineString", vertices, (lines, bundles)),
    }


def cell_polygons(grid: Grid, borders: Borders, count: int) -> Geometries:
    chosen, offsets = assemble_polygons(borders, count)
    vertices = _lattice_points(grid, borders.row[chosen], borders.col[chosen], CELL_CORNERS)
    return Geometries("MultiPolygon", vertices, offsets)


def outline(grid: Grid) -> Geometries:
    """The valid cells as one multipolygon."""
    labels = np.isnan(grid.z).astype(np.int32)
    return cell_polygons(grid, trace_cell_borders(np.negative(labels, out=labels)), 1)

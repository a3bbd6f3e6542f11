"""From positions on the grid to geometries in its CRS."""

from collections.abc import Callable

import numpy as np

from topostore.extraction.parts import Parts, as_parts, row_spans, within
from topostore.grid.model import Grid
from topostore.kernels.borders import Borders, trace_borders
from topostore.kernels.compiled import Array
from topostore.kernels.lattice import NONE
from topostore.kernels.passes import CellPass, mapped, marked
from topostore.kernels.polygons import Polygons, assemble_polygons
from topostore.kernels.sorting import z_order
from topostore.kernels.sums import ground_lengths
from topostore.tables.columns import Geometries, Lists, Table, row_ids, rows_of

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


@CellPass
def trace_cell_borders(labels: Array) -> Borders:
    return trace_borders(labels, labels, np.zeros(labels.shape, np.uint8))


def borders_of_cells(z: Array, cells: Array, labels: Array) -> Borders:
    """Of a few labelled cells of the grid `z`."""
    return trace_cell_borders(marked(z, cells, labels, np.int32(NONE)))


def _lattice_points(grid: Grid, row: Array, col: Array, lattice: float) -> Array:
    vertices = np.empty((len(row), 2))
    vertices[:, 0], vertices[:, 1] = col, row
    vertices += lattice
    return georeference(grid, vertices)


def link_table(
    grid: Grid,
    table: Table,
    offsets: Array,
    draw: Callable[[slice], tuple[Array, Array]],
    ends: Array,
) -> Parts:
    """The table with the length and line of each row, which has the points from its offset.

    `draw` gives a span's vertices on the grid, and their offsets. `ends` gets each line's first
    and last x, y and z.
    """

    def part(span: slice) -> Table:
        vertices, own = draw(span)
        length = ground_lengths(vertices, own, grid.dx, grid.dy)
        georeference(grid, vertices)
        ends[:, span] = vertices[[own[:-1], own[1:] - 1], :3]
        geom = Geometries("LineString", vertices, (own,))
        return rows_of(table, span) | {"length": length, "geom": geom}

    return as_parts(grid, map(part, row_spans(grid, offsets)))


def border_table(grid: Grid, borders: Borders, lattice: float) -> Parts:
    """The lines between faces with the ids of both sides, where 0 is none."""
    sides: Table = {
        "id": row_ids(len(borders.left)),
        "low_id": np.minimum(borders.left, borders.right) + 1,
        "high_id": np.maximum(borders.left, borders.right) + 1,
        "right_id": borders.right + 1,
    }

    def part(span: slice) -> Table:
        points, offsets = within(borders.offsets, span)
        vertices = _lattice_points(grid, borders.row[points], borders.col[points], lattice)
        return rows_of(sides, span) | {"geom": Geometries("LineString", vertices, (offsets,))}

    return as_parts(grid, map(part, row_spans(grid, borders.offsets)))


def bundled_border_table(grid: Grid, borders: Borders, lattice: float) -> Parts:
    """As `border_table`, with lines of like ids sharing a row: far less to store and index."""
    low = np.minimum(borders.left, borders.right) + 1
    high = np.maximum(borders.left, borders.right) + 1
    order = z_order(low, high)
    low, high, sizes = low[order], high[order], np.diff(borders.offsets)[order]
    lines, firsts = np.append(0, np.cumsum(sizes)), np.arange(0, len(order), _BUNDLE)
    bundles = np.append(firsts, len(order))
    sides: Table = {
        "id": row_ids(len(firsts)),
        "low_ids": Lists(low, bundles),
        "high_ids": Lists(high, bundles),
        "right_ids": Lists(borders.right[order] + 1, bundles),
        "min_low_id": np.minimum.reduceat(low, firsts),
        "max_low_id": np.maximum.reduceat(low, firsts),
        "min_high_id": np.minimum.reduceat(high, firsts),
        "max_high_id": np.maximum.reduceat(high, firsts),
    }

    def part(span: slice) -> Table:
        own, own_bundles = within(bundles, span)
        _, own_lines = within(lines, own)
        chosen = np.repeat(borders.offsets[order[own]] - own_lines[:-1], sizes[own])
        chosen += np.arange(len(chosen))
        vertices = _lattice_points(grid, borders.row[chosen], borders.col[chosen], lattice)
        geom = Geometries("MultiLineString", vertices, (own_lines, own_bundles))
        return rows_of(sides, span) | {"geom": geom}

    return as_parts(grid, map(part, row_spans(grid, lines[bundles])))


def cell_polygons(grid: Grid, borders: Borders, count: int) -> Geometries:
    return _polygons(grid, borders, assemble_polygons(borders, count), slice(0, count))


def polygon_table(grid: Grid, borders: Borders, table: Table) -> Parts:
    """The table with the polygons of its rows."""
    polygons = assemble_polygons(borders, len(table["id"]))
    vertices, rings, parts = polygons.offsets
    spans = row_spans(grid, vertices[rings[parts]])
    tables = (rows_of(table, s) | {"geom": _polygons(grid, borders, polygons, s)} for s in spans)
    return as_parts(grid, tables)


def _polygons(grid: Grid, borders: Borders, polygons: Polygons, span: slice) -> Geometries:
    levels: list[Array] = []
    for offsets in reversed(polygons.offsets):
        span, own = within(offsets, span)
        levels.insert(0, own)
    chosen = polygons.vertices[span]
    vertices = _lattice_points(grid, borders.row[chosen], borders.col[chosen], CELL_CORNERS)
    return Geometries("MultiPolygon", vertices, tuple(levels))


def outline(grid: Grid) -> Geometries:
    """The valid cells as one multipolygon."""
    labels = mapped(grid.z, lambda z: np.negative(np.isnan(z), dtype=np.int32))
    return cell_polygons(grid, trace_cell_borders(labels), 1)

"""The thalweg tree down to the stored detail, with its catchments and divides."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from topostore.extraction.drainage import Drainage
from topostore.extraction.geometry import (
    CELL_CORNERS,
    border_table,
    link_table,
    polygon_table,
    trace_cell_borders,
)
from topostore.extraction.parts import within
from topostore.extraction.summaries import basin_summaries
from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow, label_upstream
from topostore.kernels.forest import order_breaks, subtree_sums
from topostore.kernels.lattice import COL_STEP, NONE, PIT, ROW_STEP, neighbour_steps
from topostore.kernels.links import Links, cut_into_links
from topostore.kernels.passes import select
from topostore.kernels.sums import catchment_sums
from topostore.tables.columns import (
    Geometries,
    Labels,
    Lists,
    Table,
    TableStream,
    references,
    row_ids,
)

_STUB = 0.25  # cells; a link of one outlet cell needs a second vertex, and keeps it in that cell


@dataclass(frozen=True)
class ThalwegTree:
    cells: Array
    """The cell of each point of `links`."""
    area: Array
    """Each point's drainage area in m²."""
    links: Links


def select_thalwegs(grid: Grid, flow: Flow, accumulated: Array, least: float) -> ThalwegTree:
    """The cells whose accumulated row weights reach `least`, cut into links."""
    cells, weight = select(accumulated, lambda weight: weight >= least)
    below = flow.receivers(cells)
    parent = np.where(below == NONE, NONE, np.searchsorted(cells, below)).astype(np.int32)
    area = weight * grid.unit_area
    return ThalwegTree(cells, area, cut_into_links(parent, area))


def outward_ways(grid: Grid, outlets: Array) -> Array:
    """A direction in which the data ends beside each cell, a cardinal one if there is any."""
    ways = np.array([0, 2, 4, 6, 1, 3, 5, 7])
    around = outlets[:, None] + neighbour_steps(grid.z.shape[1])[ways]
    return ways[np.isnan(grid.z.take(around)).argmax(axis=1)]


def thalweg_tables(
    grid: Grid, drainage: Drainage, tree: ThalwegTree, rim: Array, entries: Array
) -> TableStream:
    """`rim` is the edge of the data, and `entries` are where water from beyond it may join."""
    links, count = tree.links, len(tree.links.parent)
    labels = label_upstream(drainage.flow, tree.cells[links.last_point], np.arange(count), NONE)
    level = drainage.depressions.measures.fill_level
    sums = catchment_sums(
        grid.z, grid.with_edge(rim).edge, grid.weight, labels, drainage.basin, level, count
    )
    fill_volume, edge_cells = sums[:, 1] * grid.unit_area, sums[:, 2].copy()

    entering = np.bincount(labels.take(entries) + 1, minlength=count + 1)[1:].astype(np.float64)
    roots = np.flatnonzero(links.parent == NONE)
    to_node = links.parent.copy()
    to_node[roots] = count + np.arange(len(roots))
    drainage_area = tree.area[links.last_point]
    table: Table = {
        "id": row_ids(count),
        "from_node_id": row_ids(count),
        "to_node_id": to_node + 1,
        "downstream_id": references(links.parent),
        "last_id": links.last + 1,
        "drainage_area": drainage_area,
        "fill_volume": subtree_sums(links.parent, fill_volume),
        "touches_edge": subtree_sums(links.parent, edge_cells) > 0,
        "order_breaks": Lists(*order_breaks(links.last, drainage_area)),
        "may_be_larger": subtree_sums(links.parent, entering) > 0,
    }
    ends = np.empty((2, count, 3))
    yield "thalweg", link_table(grid, table, links.offsets, partial(_draw, grid, tree), ends)

    nodes = np.vstack((ends[0], ends[1, roots]))
    kind = np.append(links.last > np.arange(count), np.full(len(roots), 2))
    is_sink = drainage.flow.direction.take(tree.cells[links.last_point[roots]]) == PIT
    yield "thalweg_node", {
        "id": row_ids(len(nodes)),
        "kind": Labels(kind, ("head", "junction", "outlet")),
        "z": nodes[:, 2],
        "is_sink": np.append(np.zeros(count, bool), is_sink),
        "geom": Geometries("Point", nodes[:, :2].copy()),
    }  # fmt: skip

    yield "basin_summary", basin_summaries(grid, drainage.flow, labels, tree.cells, links)

    divides = trace_cell_borders(labels)
    del labels
    yield "divide", border_table(grid, divides, CELL_CORNERS)
    table = {
        "id": row_ids(count),
        "area": sums[:, 0] * grid.unit_area,
        "fill_volume": fill_volume,
        "touches_edge": edge_cells > 0,
    }
    yield "catchment", polygon_table(grid, divides, table)


def _draw(grid: Grid, tree: ThalwegTree, span: slice) -> tuple[Array, Array]:
    """Vertices (column, row, z, drainage area): each link's cells, then the junction below it."""
    links = tree.links
    own, offsets = within(links.offsets, span)
    points, parent = links.points[own], links.parent[span]
    last_point, is_root = points[offsets[1:] - 1], parent == NONE
    is_stub = is_root & (np.diff(offsets) == 1)
    is_extended = ~is_root | is_stub
    junction = np.where(is_root, last_point, links.points[links.offsets[parent.clip(0)]])
    points = np.insert(points, offsets[1:][is_extended], junction[is_extended])
    offsets = offsets + np.append(0, np.cumsum(is_extended))

    cells = tree.cells[points]
    vertices = np.empty((len(points), 4))
    vertices[:, 1], vertices[:, 0] = np.divmod(cells, grid.z.shape[1])
    vertices[:, 2], vertices[:, 3] = grid.z.take(cells), tree.area[points]
    ends = offsets[1:] - 1
    vertices[ends, 3] = tree.area[last_point]
    ways = outward_ways(grid, cells[ends[is_stub]])
    outward = np.column_stack((COL_STEP[ways], ROW_STEP[ways]))
    vertices[ends[is_stub], :2] += _STUB * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    return vertices, offsets

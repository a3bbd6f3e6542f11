"""The extended surface network (Guilbert et al. 2023) as tables."""

from collections.abc import Iterator

import numpy as np

from topostore.extraction.surface_flow import Culverts, Routing, route
from topostore.extraction.surface_network import NODE_KINDS, Edges, Network, trace_network
from topostore.grid.model import Grid
from topostore.kernels.borders import Borders
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow
from topostore.kernels.forest import Numbering
from topostore.kernels.lattice import NONE
from topostore.kernels.polygons import assemble_polygons
from topostore.kernels.sorting import z_order
from topostore.kernels.surface.coordinates import Terms, line_coordinates, point_coordinates
from topostore.kernels.surface.faces import Faces, face_areas
from topostore.kernels.surface.lines import Lines
from topostore.progress import Progress, silent
from topostore.tables.columns import Geometries, Labels, Table, references, row_ids

_NO_CELLS = np.empty(0, np.int64)


def surface_tables(
    grid: Grid,
    *,
    distributaries: bool = False,
    culverts: Array = _NO_CELLS,
    sinks: Array = _NO_CELLS,
    flow: Flow | None = None,
    progress: Progress = silent,
) -> Iterator[tuple[str, Table]]:
    """Each table by name, as soon as it is ready.

    `culverts` are pairs of cells, and the pits below the cells `sinks` keep their water.
    `flow` is that of `drain(grid)`, if it is at hand.
    """
    progress("surface network")
    ends = np.reshape(culverts, (-1, 2)).astype(np.int64)
    network = trace_network(grid, ends.ravel(), np.asarray(sinks, np.int64), flow)
    yield "hill", _hills(grid, network)

    progress("dales and puddles")
    dales = network.faces(network.ridges)
    area = face_areas(dales.borders, len(network.thalweg_length), grid.weight)
    passes = Culverts(network.drains[: ends.size].reshape(-1, 2), grid.z.ravel()[ends])
    routing = route(
        network, area, passes, network.drains[ends.size :], distributaries=distributaries
    )
    # The server takes longest over the ridges, so they go first.
    yield "surface_ridge", _ridges(grid, network.ridges, network.ridge_hill, routing.tree)
    network = network.without_ridges()
    yield "surface_node", _nodes(grid, network, routing)
    yield "surface_thalweg", _thalwegs(grid, network, routing)
    tree, puddles = routing.tree, _puddles(grid, network, routing)
    shores = _shores(grid, network, routing, dales)
    del network, routing
    borders = dales.borders._replace(
        left=tree.renumber(dales.borders.left), right=tree.renumber(dales.borders.right)
    )
    yield "dale", _faces(grid, borders, area[tree.old])
    yield "puddle", puddles
    yield "surface_shore", shores


def _hills(grid: Grid, network: Network) -> Table:
    borders = network.faces(network.thalwegs).borders
    area = face_areas(borders, len(network.summits), grid.weight)
    return _faces(grid, borders, area) | {"peak_node_id": network.summits + 1}


def _faces(grid: Grid, borders: Borders, area: Array) -> Table:
    vertices, offsets = assemble_polygons(borders, len(area))
    coordinates = point_coordinates(borders.row, borders.col, vertices, _terms(grid))
    return {
        "id": row_ids(len(area)),
        "area": area * grid.unit_area,
        "geom": Geometries("MultiPolygon", coordinates, offsets),
    }


def _nodes(grid: Grid, network: Network, routing: Routing) -> Table:
    nodes = network.nodes
    count = len(nodes.kind)
    is_sink = np.zeros(count, bool)
    is_sink[routing.sinks] = True

    def on_thalwegs(index: Array) -> Array:
        return references(np.pad(index, (0, count - len(index)), constant_values=NONE))

    return {
        "id": row_ids(count),
        "kind": Labels(nodes.kind, NODE_KINDS),
        "z": nodes.z.astype(np.float64),
        "multiplicity": nodes.multiplicity,
        "puddle_id": on_thalwegs(routing.puddles.of_node),
        "culvert_to_id": on_thalwegs(routing.culvert_to),
        "is_sink": is_sink,
        "is_wall": nodes.is_wall,
        "geom": Geometries("Point", _coordinates(grid, nodes.row, nodes.col)),
    }


def _thalwegs(grid: Grid, network: Network, routing: Routing) -> Table:
    thalwegs, tree, is_reversed = network.thalwegs, routing.tree, routing.is_reversed

    def with_the_flow(descending: Array, climbing: Array) -> Array:
        return np.where(is_reversed, climbing, descending)[tree.old] + 1

    return {
        "id": row_ids(len(tree.old)),
        "from_node_id": with_the_flow(thalwegs.start, thalwegs.end),
        "to_node_id": with_the_flow(thalwegs.end, thalwegs.start),
        "downstream_id": references(tree.parent),
        "last_id": tree.last + 1,
        "branch_of_id": references(tree.renumber(routing.branch_of[tree.old])),
        "flow_rank": routing.rank[tree.old],
        "pit_node_id": routing.pit[tree.old] + 1,
        "left_hill_id": with_the_flow(thalwegs.left, thalwegs.right),
        "right_hill_id": with_the_flow(thalwegs.right, thalwegs.left),
        "share": routing.share[tree.old],
        "accumulation": routing.accumulation[tree.old] * grid.unit_area,
        "length": network.thalweg_length[tree.old],
        "geom": _lines(grid, thalwegs.lines, tree.old, is_reversed),
    }


def _ridges(grid: Grid, ridges: Edges, hill: Array, tree: Numbering) -> Table:
    """In an order that lets a block range index, which is nearly free, find them by their dales."""
    left, right = tree.new[ridges.left] + 1, tree.new[ridges.right] + 1
    order = z_order(left, right)
    return {
        "id": row_ids(len(order)),
        "from_node_id": ridges.start[order] + 1,
        "to_node_id": ridges.end[order] + 1,
        "hill_id": hill[order] + 1,
        "left_dale_id": left[order],
        "right_dale_id": right[order],
        "geom": _lines(grid, ridges.lines, order, np.zeros(len(order), bool)),
    }


def _puddles(grid: Grid, network: Network, routing: Routing) -> Table:
    nodes, puddles = network.nodes, routing.puddles
    outlets = _coordinates(grid, nodes.row[puddles.outlet], nodes.col[puddles.outlet])
    return {
        "id": row_ids(len(puddles.outlet)),
        "outlet_node_id": (puddles.outlet + 1).astype(np.int32),
        "pouring_node_id": references(puddles.pouring),
        "spill_z": puddles.spill_z.astype(np.float64),
        "geom": Geometries("Point", outlets),
    }


def _shores(grid: Grid, network: Network, routing: Routing, dales: Faces) -> Table:
    coast = dales.coast
    return {
        "id": row_ids(len(dales.ring)),
        "dale_id": routing.tree.new[coast.right] + 1,
        "ring": dales.ring + 1,
        "is_hole": network.shores.is_hole[dales.ring],
        "geom": Geometries(
            "LineString", _coordinates(grid, coast.row, coast.col), (coast.offsets,)
        ),
    }


def _lines(grid: Grid, lines: Lines, order: Array, is_reversed: Array) -> Geometries:
    coordinates, offsets = line_coordinates(lines, order, is_reversed, _terms(grid))
    return Geometries("LineString", coordinates, (offsets,))


def _coordinates(grid: Grid, row: Array, col: Array) -> Array:
    return point_coordinates(row, col, np.arange(len(row)), _terms(grid))


def _terms(grid: Grid) -> Terms:
    a, b, c, d, e, f = map(float, tuple(grid.transform)[:6])
    return a, b, c, d, e, f

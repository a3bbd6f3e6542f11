"""Traces the surface network of a grid: its lines, its nodes and its faces, before any flow."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from topostore.extraction.drainage import drain
from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow, accumulate, label_upstream
from topostore.kernels.lattice import NONE, OUTLET
from topostore.kernels.surface.divides import pull_of_divides
from topostore.kernels.surface.faces import Faces, bound_faces
from topostore.kernels.surface.lines import Lines, lengths, place
from topostore.kernels.surface.ridges import Ridges, trace_ridges
from topostore.kernels.surface.shores import Shores
from topostore.kernels.surface.thalwegs import Thalwegs, nodes_below, trace_thalwegs
from topostore.kernels.surface.ties import rank_ties
from topostore.kernels.surface.triangulation import triangulate

NODE_KINDS = ("pit", "confluence", "saddle", "outside", "junction", "peak")
PIT, CONFLUENCE, SADDLE, OUTSIDE, JUNCTION, PEAK = range(len(NODE_KINDS))

_LEAST_LEVEL_SHARE = 0.01
"""With fewer cells than this as high as the next, ties decide too little to be worth a guide."""


class Nodes(NamedTuple):
    """The ends of thalwegs first, then junctions, then the top of each hill."""

    kind: Array
    multiplicity: Array
    is_wall: Array
    row: Array
    col: Array
    z: Array


class Edges(NamedTuple):
    """Thalwegs as they descend, between hills; or ridges as they climb, between dales."""

    lines: Lines
    start: Array
    end: Array
    left: Array
    right: Array


@dataclass(frozen=True)
class Network:
    """Positions are on the lattice of half cells, and a dale is known by its thalweg."""

    nodes: Nodes
    tie: Array
    """The order in which water reaches the ends of thalwegs that are of equal height."""
    thalwegs: Edges
    thalweg_length: Array
    ridges: Edges
    ridge_hill: Array
    summits: Array
    """The node at the top of each hill."""
    shores: Shores
    wall_hill: Array
    """For each shore, the hill whose top it is, or `NONE`."""
    drains: Array
    """The node to which each of the cells that were asked about descends."""
    shape: tuple[int, int]

    def faces(self, edges: Edges) -> Faces:
        """The faces that these edges part. Only a wall can be a shore that no line reaches."""
        sides = (edges.left, edges.right)
        return bound_faces(edges.lines, *sides, self.shores, self.wall_hill, self.shape)

    def without_ridges(self) -> "Network":
        """The ridges hold more than half of its memory."""
        none = np.empty(0, np.int32)
        ridges = Edges(Lines(none, none, none, none), none, none, none, none)
        return replace(self, ridges=ridges, ridge_hill=none)


def trace_network(grid: Grid, cells: Array, sinks: Array, flow: Flow | None = None) -> Network:
    """The network, and the nodes to which `cells` and then `sinks` drain.

    It keeps no array the size of the grid.
    """
    basin = _tree_basins(grid, flow)
    tie = rank_ties(grid.z, grid.edge, grid.dx, grid.dy, sinks)
    surface = triangulate(grid.z, tie, grid.edge, grid.dx, grid.dy)
    shores = Shores(surface)
    thalwegs = trace_thalwegs(surface, shores, basin)
    node_tie = _node_ties(tie, basin, thalwegs)
    pull = pull_of_divides(surface, basin)
    del basin
    ridges = trace_ridges(surface, shores, thalwegs, pull)
    del pull
    thalweg_lines, ridge_lines = place(thalwegs.paths, grid.z), place(ridges.paths, grid.z)

    start = np.full(len(ridges.parent), NONE, np.int32)
    start[ridges.first] = np.column_stack((thalwegs.upper, thalwegs.lower)).ravel()
    junctions = np.flatnonzero(start == NONE)
    first_junction = len(thalwegs.cells) + len(thalwegs.outside)
    start[junctions] = first_junction + np.arange(len(junctions))
    summits = first_junction + len(junctions) + np.arange(len(ridges.summit), dtype=np.int32)
    end = np.where(ridges.parent == NONE, summits[ridges.hill], start[ridges.parent])
    right_hill, left_hill = ridges.hill[ridges.first].reshape(-1, 2).T

    wall_hill = np.full(shores.count + 1, NONE, np.int32)
    wall_hill[ridges.summit_ring] = np.arange(len(summits))
    return Network(
        _nodes(grid, shores, thalwegs, ridges, ridge_lines, junctions),
        node_tie,
        Edges(thalweg_lines, thalwegs.upper, thalwegs.lower, left_hill, right_hill),
        lengths(thalweg_lines, surface.distance),
        Edges(ridge_lines, start, end, ridges.left, ridges.right),
        ridges.hill,
        summits,
        shores,
        wall_hill[:-1],
        nodes_below(surface, shores, thalwegs, np.append(cells, sinks)),
        grid.z.shape,
    )


def _tree_basins(grid: Grid, flow: Flow | None) -> Array:
    """The basin of each cell's outlet, numbered from the smallest; empty if few cells are level."""
    z = grid.z.ravel()
    level = max(np.count_nonzero(z[step:] == z[:-step]) for step in (1, grid.z.shape[1]))
    if level < _LEAST_LEVEL_SHARE * grid.cell_count:
        return np.empty(0, np.int32)
    flow = drain(grid).flow if flow is None else flow
    outlets = np.flatnonzero(flow.direction == OUTLET)
    outlets = outlets[np.argsort(accumulate(flow, grid.weight).ravel()[outlets], kind="stable")]
    return label_upstream(flow, outlets, np.arange(len(outlets)), NONE).ravel()


def _node_ties(tie: Array, basin: Array, thalwegs: Thalwegs) -> Array:
    """Saddles between the tree's basins come last, so that a puddle spills where the tree does."""
    ties = np.pad(tie[thalwegs.cells].astype(np.int64), (0, len(thalwegs.outside)))
    if len(basin):
        paths = thalwegs.paths
        last = np.where(thalwegs.mouth == NONE, paths.last, paths.last_but_one)
        ties[thalwegs.upper[basin[paths.first] != basin[last]]] += 1 << 32
    return ties


def _nodes(
    grid: Grid, shores: Shores, thalwegs: Thalwegs, ridges: Ridges, lines: Lines, junctions: Array
) -> Nodes:
    """`junctions` are the ridges that start at one."""
    outside = thalwegs.outside
    on_ridges = np.append(lines.offsets[junctions], lines.offsets[ridges.summit + 1] - 1)
    row, col = np.divmod(thalwegs.cells, grid.z.shape[1])
    rings = shores.offsets[:-1]
    is_long = np.minimum.reduceat(shores.cell, rings) != np.maximum.reduceat(shores.cell, rings)
    kinds = (
        np.minimum(thalwegs.descents, SADDLE),
        np.full(len(outside), OUTSIDE),
        np.full(len(junctions), JUNCTION),
        np.full(len(ridges.summit), PEAK),
    )
    kind = np.concatenate(kinds, dtype=np.uint8, casting="unsafe")
    multiplicity = np.zeros(len(kind), np.int16)
    multiplicity[: len(row)] = np.maximum(thalwegs.descents - 1, 0)
    is_wall = np.zeros(len(kind), bool)
    is_wall[kind == PEAK] = np.append(is_long, False)[ridges.summit_ring]
    return Nodes(
        kind,
        multiplicity,
        is_wall,
        np.concatenate((2 * row, shores.row[outside], lines.row[on_ridges]), dtype=np.int32),
        np.concatenate((2 * col, shores.col[outside], lines.col[on_ridges]), dtype=np.int32),
        np.append(
            grid.z.ravel()[np.append(thalwegs.cells, shores.cell[outside])], lines.z[on_ridges]
        ),
    )

"""Mapped rivers as a forest of cells, directed by the heights of the ground."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from topostore.extraction.lines import spread
from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.forest import kruskal, subtree_sums
from topostore.kernels.lattice import NONE, neighbour_steps
from topostore.kernels.rivers import find_mouths

WIDEST_GAP = 10  # cells
NOISE_METRES = 10.0
"""A greater rise along a line is taken as real."""
_LEVEL_METRES = 3.0
"""Of two ends that differ by less, either may be downstream."""


class Channels(NamedTuple):
    cells: Array
    rank: Array
    """It grows downstream with the mapped length above, so no river is lost to a smaller one."""
    closed_gaps: int
    mouths: Array
    """The lowest end of each river that ends inland, from the highest down."""
    ends: Array
    """Those and their rivers' other ends that are about as low. Each is a pit."""


class _Gaps(NamedTuple):
    ends: Array
    """Pairs of cells: a loose end, and a cell of another river or of the edge."""
    crest: Array


def find_channels(grid: Grid, steps: Array, tips: Array, walls: Array, coast: Array) -> Channels:
    """`steps` are pairs of neighbouring cells, and `tips` the cells in which lines end.

    No gap is closed across the cells `walls`.
    """
    has_data = ~np.isnan(grid.z.take(steps))
    cells, steps = np.unique(steps[has_data]), np.sort(steps[has_data.all(axis=1)], axis=1)
    keys = np.unique(np.searchsorted(cells, steps[steps[:, 0] != steps[:, 1]]) @ [len(cells), 1])
    links = np.column_stack(np.divmod(keys, len(cells)))
    is_loose = _loose_ends(grid, cells, links, tips)
    gaps = _find_gaps(grid, cells, links, is_loose, walls)

    mapped, cells = cells, np.union1d(cells, gaps.ends)
    links = np.searchsorted(cells, np.vstack((mapped[links], gaps.ends)))
    level, is_edge = _levels(grid, cells), np.isin(cells, grid.edge_cells)
    crest = np.append(level[links[: len(keys)]].max(axis=1), gaps.crest)
    is_end = is_edge | np.isin(cells, mapped[is_loose])
    roots = _roots(links, crest, level, is_end, is_edge, is_edge & np.isin(cells, coast))
    # Gaps come last, so that only a river with no other way takes one.
    order = np.lexsort((crest, np.arange(len(links)) >= len(keys)))
    parent, size, tree = _forest(links[order], roots, len(cells))

    ends = links[len(keys) :]
    ends = np.vstack((ends, ends[:, ::-1]))
    ends = ends[parent[ends[:, 0]] == ends[:, 1]]
    ends = np.unique(ends[(size[ends[:, 0]] > 1) | np.isin(cells[ends[:, 0]], mapped)], axis=0)
    between, gap, along = _straight(grid, cells[ends])
    own = np.flatnonzero(np.isin(cells, mapped))
    nodes = np.append(own, ends[gap, 0])
    rank = size[nodes] * (WIDEST_GAP + 1) + np.append(np.zeros_like(own), along)
    order = np.argsort(-rank, stable=True)
    found, first = np.unique(np.append(cells[own], between)[order], return_index=True)
    mouths = roots[~is_edge[roots]]
    mouths = mouths[np.argsort(-level[mouths], stable=True)]
    is_low = (
        is_end & ~is_edge & ~is_edge[tree] & (size == 1) & (level <= level[tree] + _LEVEL_METRES)
    )
    low_ends = np.union1d(cells[mouths], cells[is_low])
    rank, tree = rank[order[first]], tree[nodes[order[first]]]
    # A sill in the channel gives each end a pit basin of its own.
    sills = np.setdiff1d(low_ends[:, None] + neighbour_steps(grid.z.shape[1]), low_ends)
    rank[np.isin(found, sills) & ~is_edge[tree]] = 0

    # The channel of a river that ends inland would empty by any edge or channel that it touched.
    inland = np.flatnonzero(~is_edge[tree])
    around = found[inland, None] + neighbour_steps(grid.z.shape[1])
    at = np.searchsorted(found, around).clip(max=len(found) - 1)
    leaks = ((found[at] == around) & (tree[at] != tree[inland, None])).any(axis=1)
    leaks = inland[leaks | np.isin(found[inland], grid.edge_cells)]
    found, rank = np.delete(found, leaks), np.delete(rank, leaks)
    return Channels(found, rank, len(ends), cells[mouths][np.isin(cells[mouths], found)], low_ends)


def _levels(grid: Grid, cells: Array) -> Array:
    """The lowest height in and around each cell, since a line may lie beside its valley."""
    around = cells[:, None] + np.append(0, neighbour_steps(grid.z.shape[1]))
    return np.fmin.reduce(grid.z.take(around), axis=1).astype(np.float64)


def _graph(links: Array, count: int) -> coo_array:
    return coo_array((np.ones(len(links), np.int8), tuple(links.T)), (count, count))


def _pieces(links: Array, level: Array, is_end: Array, is_edge: Array) -> tuple[Array, Array]:
    """Each node's connected piece, and each piece's lowest end; a ring's lowest node."""
    _, piece = csgraph.connected_components(_graph(links, len(level)), directed=False)
    order = np.lexsort((~is_edge, level, ~is_end))
    return piece, order[np.unique(piece[order], return_index=True)[1]]


def _loose_ends(grid: Grid, cells: Array, links: Array, tips: Array) -> Array:
    """Whether each cell is one. So is a confluence well below them all: the map stops there."""
    level, is_edge = _levels(grid, cells), np.isin(cells, grid.edge_cells)
    is_loose = np.bincount(links.ravel(), minlength=len(cells)) < 2
    is_end = is_loose | is_edge
    level[~is_end] += _LEVEL_METRES
    _, lowest = _pieces(links, level, is_end | np.isin(cells, tips), is_edge)
    is_loose[lowest[~is_end[lowest]]] = True
    return is_loose


def _find_gaps(grid: Grid, cells: Array, links: Array, is_loose: Array, walls: Array) -> _Gaps:
    """From the low ends of each piece that ends inland, to each other piece nearby and the edge."""
    level, is_edge = _levels(grid, cells), np.isin(cells, grid.edge_cells)
    piece, lowest = _pieces(links, level, is_loose | is_edge, is_edge)
    is_low = ~is_edge[lowest][piece] & (level <= level[lowest][piece] + NOISE_METRES)
    loose = np.flatnonzero(is_loose & is_low & ~is_edge)
    if not len(loose):
        return _Gaps(np.empty((0, 2), np.int64), np.empty(0))
    targets = np.append(cells, grid.edge_cells)
    owner = np.append(piece, np.full(len(grid.edge_cells), NONE))
    here, there = (
        KDTree(np.column_stack(np.divmod(some, grid.z.shape[1])))
        for some in (cells[loose], targets)
    )
    near = here.sparse_distance_matrix(there, WIDEST_GAP, output_type="ndarray")
    near = near[owner[near["j"]] != piece[loose[near["i"]]]]
    near = near[np.lexsort((targets[near["j"]], near["v"]))]
    pair = near["i"].astype(np.int64) * (len(lowest) + 1) + owner[near["j"]]
    near = near[np.unique(pair, return_index=True)[1]]
    start = loose[near["i"]]
    ends = np.column_stack((cells[start], targets[near["j"]]))

    between, gap, _ = _straight(grid, ends)
    is_barred = np.isnan(grid.z.take(between)) | np.isin(between, walls)
    crest = np.full(len(ends), -np.inf)
    np.maximum.at(crest, gap[~is_barred], _levels(grid, between[~is_barred]))
    crest[gap[is_barred]] = np.inf
    is_open = crest <= level[start] + NOISE_METRES
    return _Gaps(ends[is_open], crest[is_open])


def _straight(grid: Grid, ends: Array) -> tuple[Array, Array, Array]:
    """The cells from each first end to its second, with their pair and their place along it."""
    start, end = np.stack(np.divmod(ends.T, grid.z.shape[1]), axis=-1)
    length = np.abs(end - start).max(axis=1)
    pair, along = spread(length + 1)
    # In whole numbers, so that the cells are the same from either end.
    count = length[pair, None]
    places = start[pair] + (2 * (end - start)[pair] * along[:, None] + count) // (2 * count)
    return places @ np.array([grid.z.shape[1], 1]), pair, along


def _roots(
    links: Array, crest: Array, level: Array, is_end: Array, is_edge: Array, is_coast: Array
) -> Array:
    """The mouths on the edge, and the lowest end of each piece that has none about as low."""
    piece, lowest = _pieces(links, level, is_end, is_edge)
    candidates = np.where(is_edge, level, np.inf)
    # At one level, the edge comes first.
    candidates[lowest] = np.where(is_edge, level, np.nextafter(level, np.inf))[lowest]
    order = np.argsort(crest, stable=True)
    merges = kruskal(links[order, 0], links[order, 1], len(level))
    crest = crest[order][merges.edge]
    is_mouth = find_mouths(merges.first, merges.second, crest, candidates, NOISE_METRES)
    mouths = np.flatnonzero(is_mouth & is_edge | is_coast)
    drained = piece[mouths[level[mouths] <= level[lowest[piece[mouths]]] + NOISE_METRES]]
    return np.union1d(mouths, np.delete(lowest, drained))


def _forest(links: Array, roots: Array, count: int) -> tuple[Array, Array, Array]:
    """Each node's parent, nodes above and root, by the earliest links that make no ring."""
    links = np.vstack((np.column_stack((roots, np.full(len(roots), count))), links))
    links = links[kruskal(links[:, 0].copy(), links[:, 1].copy(), count + 1).edge]
    order, parent = csgraph.breadth_first_order(_graph(links, count + 1), count, directed=False)
    place = np.argsort(order).astype(np.int32)
    size = subtree_sums(np.append(np.int32(NONE), place[parent[order[1:]]]), np.ones(count + 1))
    _, tree = csgraph.connected_components(_graph(links[len(roots) :], count), directed=False)
    root = roots[np.argsort(tree[roots])][tree]
    return parent[:count], size[place[:count]].astype(np.int64), root

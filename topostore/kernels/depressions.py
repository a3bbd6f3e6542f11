"""The depression hierarchy and the spilling saddles, from one spanning tree of the saddles.

Kruskal's merges are the hierarchy of Barnes, Callaghan and Wickert (2020). Rooted at the outside,
the same tree holds the spilling saddles of Moretti and Orlandini (2023, 2.3), whose two-step
procedure is Prim's algorithm.

Departure: where two depressions meet at the very height at which they spill, they stay apart. The
paper may nest them, by the order of ties, in a parent that holds no more water.
"""

from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, inlined, int64, kernel
from topostore.kernels.forest import Merges, kruskal
from topostore.kernels.lattice import NONE
from topostore.kernels.passes import CellPass
from topostore.kernels.saddles import OUTSIDE, Saddles


class Hierarchy(NamedTuple):
    """Depressions, children before parents. Those below `basin_count` are the pit basins.

    A saddle's side is `2 * saddle` or `2 * saddle + 1`: a flat index into `Saddles.cells`.
    """

    exists: Array
    """False for the outside, and for merges that made no depression."""
    parent: Array
    overflow: Array
    """The inner side of the saddle where it spills; `NONE` for a sink."""
    spill_z: Array
    basin_overflow: Array
    """For each pit basin, the inner side of the saddle by which its thalweg leaves, or `NONE`."""


def build_hierarchy(saddles: Saddles, basin_count: int, sinks: Array) -> Hierarchy:
    """`sinks` are distinct basins that are outlets for the rest, from their lowest saddle up."""
    merges, tree, basin_overflow = _span(saddles.basins, basin_count, sinks)
    side_basin = saddles.basins.ravel()
    drained = np.zeros(basin_count + len(merges.edge), np.bool_)
    drained[OUTSIDE] = drained[sinks] = drained[basin_count : basin_count + len(sinks)] = True
    first, second = merges.first[len(sinks) :], merges.second[len(sinks) :]
    parent, overflow = np.full((2, len(drained)), NONE)
    _nest(tree, first, second, saddles.z, side_basin, basin_overflow, drained, parent, overflow)
    spill_z = np.append(saddles.z, -np.inf)[overflow // 2]
    if len(sinks):
        basins, lowest = np.unique(side_basin, return_index=True)
        spill_z[sinks] = saddles.z[lowest[np.searchsorted(basins, sinks)] // 2]
    exists = overflow != NONE
    exists[sinks] = True
    return Hierarchy(exists, parent, overflow, spill_z, basin_overflow)


def _span(basins: Array, count: int, sinks: Array) -> tuple[Merges, Array, Array]:
    """Kruskal's merges over pairs of `basins`, the pairs taken, and each basin's way out."""
    ends = np.vstack((np.column_stack((sinks, np.full(len(sinks), OUTSIDE))), basins))
    merges = kruskal(ends[:, 0], ends[:, 1], count)
    tree = merges.edge[len(sinks) :].astype(np.int64) - len(sinks)
    is_root = np.zeros(count, np.bool_)
    is_root[OUTSIDE] = is_root[sinks] = True
    return merges, tree, root_tree(tree, basins.ravel(), is_root)


def keep_water(hierarchy: Hierarchy, saddles: Saddles, sinks: Array) -> Hierarchy:
    """The same depressions, but the outermost around each basin of `sinks` drains to that."""
    count, overflow = len(hierarchy.basin_overflow), hierarchy.overflow.copy()
    outermost = sinks
    while (hierarchy.parent[outermost] != NONE).any():
        above = hierarchy.parent[outermost]
        outermost = np.where(above == NONE, outermost, above)
    tree = np.setdiff1d(hierarchy.basin_overflow[1:] // 2, overflow[outermost] // 2)
    _, _, sides = _span(saddles.basins[tree], count, sinks)
    sides[sides != NONE] = 2 * tree[sides[sides != NONE] // 2] + sides[sides != NONE] % 2
    overflow[outermost] = NONE
    return hierarchy._replace(overflow=overflow, basin_overflow=sides)


@kernel
def root_tree(tree: Array, side_basin: Array, is_root: Array) -> Array:
    """Peel leaves toward the roots. The XOR of a basin's sides is its last one when one is left."""
    degree = np.zeros(len(is_root), np.int64)
    sides = np.zeros(len(is_root), np.int64)
    for saddle in tree:
        for side in (2 * saddle, 2 * saddle + 1):
            degree[side_basin[side]] += 1
            sides[side_basin[side]] ^= side
    for start in range(len(is_root)):
        basin = start
        while degree[basin] == 1 and not is_root[basin]:
            degree[basin] = 0
            outer = sides[basin] ^ 1
            basin = side_basin[outer]
            degree[basin] -= 1
            sides[basin] ^= outer
    for basin in range(len(is_root)):
        if is_root[basin]:
            sides[basin] = NONE
    return sides


@kernel
def _nest(
    tree: Array,
    first: Array,
    second: Array,
    saddle_z: Array,
    side_basin: Array,
    basin_overflow: Array,
    drained: Array,
    parent: Array,
    overflow: Array,
) -> None:
    base = len(drained) - len(tree)
    for merge in range(len(tree)):
        a, b = first[merge], second[merge]
        drained[base + merge] = drained[a] or drained[b]
        if not drained[a]:
            overflow[a] = 2 * tree[merge]
        if not drained[b]:
            overflow[b] = 2 * tree[merge] + 1
        if not drained[base + merge]:
            parent[a] = parent[b] = base + merge
    for merge in range(len(tree) - 1, -1, -1):
        node, a, b = base + merge, first[merge], second[merge]
        is_top = not drained[node] and parent[node] == NONE
        if is_top and saddle_z[overflow[node] // 2] == saddle_z[tree[merge]]:
            a_spills_into_b = basin_overflow[side_basin[overflow[a]]] == overflow[a]
            overflow[b if a_spills_into_b else a] = overflow[node]
            parent[a] = parent[b] = overflow[node] = NONE


class Measures(NamedTuple):
    """For each depression. Areas are sums of row weights, and volumes those times metres."""

    cell_count: Array
    area: Array
    volume: Array
    contributing_area: Array
    lowest_basin: Array
    """The pit basin with the lowest pit inside it."""
    fill_level: Array
    """The spill height of the outermost depression around it; −∞ for the outside."""


def measure_depressions(
    z: Array, weight: Array, basin: Array, hierarchy: Hierarchy, pit_z: Array
) -> Measures:
    """Count each cell toward the smallest depression that floods it, in O(log depth) a cell."""
    parent, spill_z = hierarchy.parent, hierarchy.spill_z
    _, fill_level = _ancestors(parent, spill_z)
    sums = sum_cells(z, weight, basin, parent, spill_z)
    lowest = np.arange(len(parent))
    _sum_children(parent, spill_z, pit_z, sums, lowest)
    cell_count, area, volume, contributing_area = sums.T
    return Measures(
        cell_count.astype(np.int64), area, volume, contributing_area, lowest, fill_level
    )


@CellPass
def sum_cells(z: Array, weight: Array, basin: Array, parent: Array, spill_z: Array) -> Array:
    """The first four `Measures` of each depression, without what its children hold."""
    leap, fill_level = _ancestors(parent, spill_z)
    sums = np.zeros((len(parent), 4))
    _sum_cells(z, weight, basin, parent, leap, spill_z, fill_level, sums)
    return sums


@kernel
def _ancestors(parent: Array, spill_z: Array) -> tuple[Array, Array]:
    """Skew-binary jump pointers, and the spill height at each root."""
    leap, depth = np.empty(len(parent), np.int64), np.zeros(len(parent), np.int64)
    fill_level = spill_z.copy()
    for node in range(len(parent) - 1, -1, -1):
        above = parent[node]
        leap[node] = node
        if above != NONE:
            far = leap[above]
            is_even = depth[above] - depth[far] == depth[far] - depth[leap[far]]
            leap[node] = leap[far] if is_even else above
            depth[node] = depth[above] + 1
            fill_level[node] = fill_level[above]
    return leap, fill_level


@inlined
def _first_to_flood(node: int, height: float, parent: Array, leap: Array, spill_z: Array) -> int:
    while spill_z[node] <= height:
        node = leap[node] if spill_z[leap[node]] <= height else parent[node]
    return node


@kernel
def _sum_cells(
    z: Array,
    weight: Array,
    basin: Array,
    parent: Array,
    leap: Array,
    spill_z: Array,
    fill_level: Array,
    sums: Array,
) -> None:
    for row in range(z.shape[0]):
        for col in range(z.shape[1]):
            leaf = int64(basin[row, col])
            if leaf <= OUTSIDE:
                continue
            sums[leaf, 3] += weight[row]
            height = np.float64(z[row, col])
            if height < fill_level[leaf]:
                node = _first_to_flood(leaf, height, parent, leap, spill_z)
                sums[node, 0] += 1
                sums[node, 1] += weight[row]
                sums[node, 2] += weight[row] * (spill_z[node] - height)


@kernel
def _sum_children(parent: Array, spill_z: Array, pit_z: Array, sums: Array, lowest: Array) -> None:
    for node in range(len(parent)):
        above = parent[node]
        if above == NONE:
            continue
        for column in range(4):
            sums[above, column] += sums[node, column]
        sums[above, 2] += sums[node, 1] * (spill_z[above] - spill_z[node])
        if lowest[above] == above or pit_z[lowest[node]] < pit_z[lowest[above]]:
            lowest[above] = lowest[node]

"""Forests as parent arrays, with `NONE` at the roots: Kruskal, numbering, sums and orders."""

from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, inlined, kernel
from topostore.kernels.lattice import NONE


@inlined
def find(sets: Array, item: int) -> int:
    """The representative of `item` in a union-find array, halving the path to it."""
    while sets[item] != item:
        sets[item] = sets[sets[item]]
        item = sets[item]
    return item


class Merges(NamedTuple):
    """Kruskal's spanning forest, and the binary tree of the components it joined.

    Nodes keep their numbers, and merge `m` makes the component numbered `node_count + m`.
    """

    edge: Array
    """The edge that each merge took."""
    first: Array
    """The component that held the edge's first end."""
    second: Array


def kruskal(first_end: Array, second_end: Array, node_count: int) -> Merges:
    """Join nodes along edges that are given in the order of preference. Near-linear time."""
    first, second = (np.ascontiguousarray(end, np.int32) for end in (first_end, second_end))
    merges = np.empty((3, max(node_count - 1, 0)), np.int32)
    count = _kruskal(first, second, np.arange(node_count, dtype=np.int32), merges)
    return Merges(*merges[:, :count])


@kernel
def _kruskal(first_end: Array, second_end: Array, sets: Array, merges: Array) -> int:
    component = sets.copy()
    size = np.ones(len(sets), np.int32)
    count = 0
    for edge in range(len(first_end)):
        a, b = find(sets, first_end[edge]), find(sets, second_end[edge])
        if a == b:
            continue
        merges[0, count], merges[1, count], merges[2, count] = edge, component[a], component[b]
        if size[a] < size[b]:
            a, b = b, a
        sets[b] = a
        size[a] += size[b]
        component[a] = len(sets) + count
        count += 1
    return count


class Numbering(NamedTuple):
    """A forest renumbered depth first: the subtree of node `i` is `i` to `last[i]`."""

    old: Array
    """The old number of each node."""
    new: Array
    """The new number of each old one."""
    parent: Array
    last: Array

    def renumber(self, nodes: Array) -> Array:
        """New numbers for old ones; `NONE` stays."""
        return np.append(self.new, np.int32(NONE))[nodes]


def depth_first(parent: Array, size: Array, tie: Array | None = None) -> Numbering:
    """Number a forest depth first, larger `size` first among roots and among siblings.

    Equal sizes go by `tie`, else by number. The last bits of a sum depend on its order, and so
    decide nothing.
    """
    bits = np.ascontiguousarray(size, np.float64).view(np.int64)
    size = -((bits + (1 << 15)) >> 16 << 16).view(np.float64)
    ranked = np.argsort(size, kind="stable") if tie is None else np.lexsort((tie, size))
    parent = np.ascontiguousarray(parent, np.int32)
    old, new, new_parent, last = np.empty((4, len(parent)), np.int32)
    _depth_first(parent, ranked, old, new, new_parent, last)
    return Numbering(old, new, new_parent, last)


@kernel
def _depth_first(
    parent: Array, ranked: Array, old: Array, new: Array, new_parent: Array, last: Array
) -> None:
    # The spare last entry, which NONE indexes, lists the roots.
    next_child = np.full(len(parent) + 1, NONE, np.int32)
    sibling = np.empty(len(parent), np.int32)
    for rank in range(len(ranked) - 1, -1, -1):
        node = ranked[rank]
        sibling[node] = next_child[parent[node]]
        next_child[parent[node]] = node
    count = 0
    node = NONE
    while node != NONE or next_child[node] != NONE:
        child = next_child[node]
        if child == NONE:
            last[new[node]] = count - 1
            node = parent[node]
        else:
            next_child[node] = sibling[child]
            old[count], new[child] = child, count
            new_parent[count] = NONE if node == NONE else new[node]
            count += 1
            node = child


@kernel
def subtree_sums(parent: Array, values: Array) -> Array:
    """Each node's float64 value plus its descendants'. Parents come before their children."""
    sums = values.copy()
    for node in range(len(parent) - 1, -1, -1):
        if parent[node] != NONE:
            sums[parent[node]] += sums[node]
    return sums


@kernel
def subtree_maxima(parent: Array, values: Array) -> Array:
    """The largest float64 value in each node's subtree. Parents come before their children."""
    maxima = values.copy()
    for node in range(len(parent) - 1, -1, -1):
        if parent[node] != NONE:
            maxima[parent[node]] = max(maxima[parent[node]], maxima[node])
    return maxima


def first_marked(parent: Array, is_marked: Array) -> Array:
    """For each node, the first marked one on its way to the root, itself included; or `NONE`."""
    onward = np.append(np.where(is_marked, np.arange(len(parent)), parent), NONE)
    while not np.array_equal(further := onward[onward], onward):
        onward = further
    return onward[:-1]


def path_sums(parent: Array, values: Array) -> Array:
    """Each node's value plus its ancestors'."""
    onward, sums = np.append(parent, NONE), np.append(values, 0)
    while (onward != NONE).any():
        onward, sums = onward[onward], sums + sums[onward]
    return sums[:-1]


def components(first_end: Array, second_end: Array, node_count: int) -> Array:
    """A number for each node, which is the same for those that edges join."""
    merges = kruskal(first_end, second_end, node_count)
    parent = np.full(node_count + len(merges.edge), NONE)
    parent[merges.first] = parent[merges.second] = np.arange(node_count, len(parent))
    return first_marked(parent, parent == NONE)[:node_count]


@kernel
def with_ancestors(parent: Array, nodes: Array) -> Array:
    """Which nodes are among `nodes`, or above one."""
    found = np.zeros(len(parent), np.bool_)
    for node in nodes:
        while node != NONE and not found[node]:
            found[node] = True
            node = parent[node]
    return found


@kernel
def order_breaks(last: Array, size: Array) -> tuple[Array, Array]:
    """For each node, the largest threshold on `size` at which it has Strahler order 1, 2, ...

    The forest is numbered depth first, and no child is larger than its parent. A node keeps
    order k while one child does, or while two keep order k − 1. Thresholds of 0 are left out.
    Returns values and offsets; linear time, as high orders are rare.
    """
    offsets = _break_offsets(last, size)
    values = np.empty(offsets[-1], np.float64)
    for node in range(len(last) - 1, -1, -1):
        threshold = size[node]
        runner_up = 0.0
        for k in range(offsets[node + 1] - offsets[node]):
            by_meeting = runner_up
            largest = runner_up = 0.0
            child = node + 1
            while child <= last[node]:
                if offsets[child] + k < offsets[child + 1]:
                    value = values[offsets[child] + k]
                    runner_up = max(runner_up, min(largest, value))
                    largest = max(largest, value)
                child = last[child] + 1
            if k > 0:
                threshold = max(largest, by_meeting)
            values[offsets[node] + k] = threshold
    return values, offsets


@kernel
def _break_offsets(last: Array, size: Array) -> Array:
    """Running sums of each node's Strahler order in the unpruned forest."""
    offsets = np.zeros(len(last) + 1, np.int64)
    for node in range(len(last) - 1, -1, -1):
        highest = second = 0
        child = node + 1
        while child <= last[node]:
            second = max(second, min(highest, offsets[child + 1]))
            highest = max(highest, offsets[child + 1])
            child = last[child] + 1
        if size[node] > 0:
            offsets[node + 1] = max(highest, second + 1)
    for node in range(len(last)):
        offsets[node + 1] += offsets[node]
    return offsets

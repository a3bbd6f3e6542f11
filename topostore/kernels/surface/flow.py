"""Puddles, and the direction and amount of flow, on the graph of nodes and thalwegs."""

import heapq
from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, kernel
from topostore.kernels.forest import find
from topostore.kernels.lattice import NONE
from topostore.kernels.sorting import stable_order


class Graph(NamedTuple):
    """Undirected links between nodes. A culvert is a link of length 0."""

    z: Array
    tie: Array
    """For each node. Nodes are in order of `z`, then of this, then as they come."""
    ends: Array
    """Two nodes for each link."""
    drop: Array
    """How much higher its first end is than its second."""
    length: Array


class Flow(NamedTuple):
    rank: Array
    """For each node. Every link flows toward the smaller rank."""
    outlet: Array
    """For each node under water, the node over which that spills; else `NONE`."""
    main: Array
    """The link by which each node's water leaves, or `NONE` where it stays."""
    is_reversed: Array
    """Whether each link flows from its second end to its first."""
    source: Array
    target: Array
    slope: Array
    """Along the flow: negative on the way up to an outlet, infinite in a culvert."""


def direct_flow(graph: Graph, outside: Array, sinks: Array) -> Flow:
    """Direct every link so that all water reaches `outside` or `sinks`, without a cycle.

    The nodes are flooded from those, lowest first, and water runs against that order. This is
    downhill except in puddles, which are the nodes reached by way of a higher one. It gives the
    puddles of Guilbert et al. (2023, section 3.3) with no merging, in time n log n.
    """
    count = len(graph.z)
    key = graph.z.astype(np.float64)
    key[outside] = -np.inf
    by_height = np.lexsort((graph.tie, key))
    height = _positions(by_height)
    flooded = np.empty(count, np.int32)
    _flood(height[graph.ends], height[np.union1d(outside, sinks).astype(np.int64)], flooded)
    order = by_height[flooded]
    rank = _positions(order)

    level = np.maximum.accumulate(key[order])
    is_dry = key[order] == level
    outlet = order[np.maximum.accumulate(np.where(is_dry, np.arange(count), 0))]
    outlet = np.where(is_dry, NONE, outlet)[rank]

    first, second = graph.ends.T
    is_reversed = rank[first] < rank[second]
    source, target = np.where(is_reversed, second, first), np.where(is_reversed, first, second)
    slope = np.full(len(source), np.inf)
    np.divide(
        np.where(is_reversed, -1, 1) * graph.drop, graph.length, slope, where=graph.length > 0
    )
    main = steepest_links(source, slope, count)
    main[outside] = main[sinks] = NONE
    return Flow(rank, outlet, main, is_reversed, source, target, slope)


def pools(graph: Graph, flow: Flow) -> Array:
    """For each node under water, one node that stands for all in the same water; else `NONE`.

    Waters that meet only at their own level stay apart, as depressions do.
    """
    is_under = flow.outlet != NONE
    pool = np.arange(len(is_under), dtype=np.int32)
    _join(graph.ends[is_under[graph.ends].all(axis=1)], pool)
    return np.where(is_under, pool, NONE)


def steepest_links(source: Array, slope: Array, node_count: int) -> Array:
    """The steepest link from each node, the first of equals; `NONE` where no link starts."""
    steepest = np.full(node_count, -np.inf)
    np.maximum.at(steepest, source, slope)
    links = np.flatnonzero(slope == steepest[source]).astype(np.int32)
    chosen = np.full(node_count, len(source), np.int32)
    np.minimum.at(chosen, source[links], links)
    chosen[chosen == len(source)] = NONE
    return chosen


def shares(flow: Flow, *, distributaries: bool) -> Array:
    """The part of its source's water that each link takes.

    Distributaries share by slope. Where none descends, or one is a culvert, the main takes all.
    """
    share = (flow.main[flow.source] == np.arange(len(flow.source))).astype(np.float64)
    if distributaries:
        descent = np.maximum(flow.slope, 0)
        total = np.bincount(flow.source, descent)[flow.source]
        np.divide(descent, total, share, where=(total > 0) & np.isfinite(total))
    return share


def accumulate(flow: Flow, share: Array, area: Array) -> Array:
    """The area that drains through the end of each link: its own, and its share from above."""
    total = area.copy()
    order = stable_order(-flow.rank[flow.source])
    _accumulate(order, flow.source, flow.target, share, np.zeros(len(flow.rank)), total)
    return total


def _positions(order: Array) -> Array:
    positions = np.empty(len(order), np.int32)
    positions[order] = np.arange(len(order), dtype=np.int32)
    return positions


@kernel
def _flood(ends: Array, seeds: Array, flooded: Array) -> None:
    """The order of a priority flood over nodes that are numbered by height."""
    first_end = np.full(len(flooded), NONE, np.int32)
    next_end = np.empty(2 * len(ends), np.int32)
    for end in range(len(next_end)):
        node = ends[end >> 1, end & 1]
        next_end[end], first_end[node] = first_end[node], end
    is_reached = np.zeros(len(flooded), np.bool_)
    heap = [seeds[0]]
    heap.pop()  # numba takes a list's type from its first item
    for node in seeds:
        is_reached[node] = True
        heapq.heappush(heap, node)
    for rank in range(len(flooded)):
        flooded[rank] = heapq.heappop(heap)
        end = first_end[flooded[rank]]
        while end != NONE:
            node = ends[end >> 1, ~end & 1]
            if not is_reached[node]:
                is_reached[node] = True
                heapq.heappush(heap, node)
            end = next_end[end]


@kernel
def _join(ends: Array, sets: Array) -> None:
    for link in range(len(ends)):
        first, second = find(sets, ends[link, 0]), find(sets, ends[link, 1])
        sets[max(first, second)] = min(first, second)
    for node in range(len(sets)):
        sets[node] = find(sets, node)


@kernel
def _accumulate(
    order: Array, source: Array, target: Array, share: Array, inflow: Array, total: Array
) -> None:
    for link in order:
        total[link] += share[link] * inflow[source[link]]
        inflow[target[link]] += total[link]

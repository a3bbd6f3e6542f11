"""Routes water over a surface network, through its culverts and into its sinks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from topostore.extraction.surface_network import CONFLUENCE, JUNCTION, OUTSIDE, PIT, Network
from topostore.kernels.compiled import Array
from topostore.kernels.forest import Numbering, depth_first
from topostore.kernels.lattice import NONE
from topostore.kernels.surface.flow import (
    Flow,
    Graph,
    accumulate,
    direct_flow,
    pools,
    shares,
    steepest_links,
)
from topostore.kernels.surface.ridges import roots


class Culverts(NamedTuple):
    nodes: Array
    """The two nodes to which the ends of each drain."""
    z: Array
    """The heights of those ends."""


class Puddles(NamedTuple):
    outlet: Array
    pouring: Array
    spill_z: Array
    of_node: Array


@dataclass(frozen=True)
class Routing:
    """Thalwegs keep the order of the network; `tree` numbers them depth first."""

    tree: Numbering
    is_reversed: Array
    """Whether the flow climbs each thalweg, on its way out of a puddle."""
    rank: Array
    accumulation: Array
    share: Array
    branch_of: Array
    """For a distributary, the steepest thalweg from the node at which it parts."""
    pit: Array
    """The pit, real or virtual, to which each thalweg descends."""
    culvert_to: Array
    """For each node whose water enters a culvert, the node that receives it."""
    sinks: Array
    puddles: Puddles


def route(
    network: Network, area: Array, culverts: Culverts, sinks: Array, *, distributaries: bool
) -> Routing:
    """Accumulate the dales' `area`. The pits below the nodes `sinks` keep their water."""
    kind, count = network.nodes.kind, len(area)
    node_count = int(np.count_nonzero(kind < JUNCTION))
    graph = _graph(network, node_count, culverts)
    pit = _pits(graph, count)
    sinks = pit[sinks][kind[pit[sinks]] == PIT]
    flow = direct_flow(graph, np.flatnonzero(kind == OUTSIDE), sinks)
    share = shares(flow, distributaries=distributaries)
    accumulation = accumulate(flow, share, np.pad(area, (0, len(share) - count)))[:count]

    enters_culvert = flow.main >= count
    receiver = np.where(flow.main == NONE, NONE, flow.target[flow.main]).astype(np.int32)
    beyond_culverts = roots(np.where(enters_culvert, receiver, np.int32(NONE)))
    main = flow.main[flow.source[:count]]
    tree = depth_first(flow.main[beyond_culverts[flow.target[:count]]], accumulation)
    is_branch = (share[:count] > 0) & (main != np.arange(count))
    # Where nothing flows in, nothing parts: each thalweg from there is a spring of its own.
    is_branch[is_branch] = (tree.last > np.arange(count))[tree.new[main[is_branch]]]
    return Routing(
        tree,
        flow.is_reversed[:count],
        flow.rank[flow.source[:count]],
        accumulation,
        share[:count],
        np.where(is_branch, main, NONE),
        pit[network.thalwegs.end],
        np.where(enters_culvert, receiver[receiver], NONE)[:node_count],
        sinks,
        _puddles(graph, flow, receiver, kind[:node_count]),
    )


def _graph(network: Network, node_count: int, culverts: Culverts) -> Graph:
    """The thalwegs; then each culvert, as a node at its floor with a link to each side."""
    thalwegs = network.thalwegs
    z, offsets = thalwegs.lines.z, thalwegs.lines.offsets
    is_useful = culverts.nodes[:, 0] != culverts.nodes[:, 1]
    sides, floor = culverts.nodes[is_useful].ravel(), _floors(network, culverts)[is_useful]
    middles = node_count + np.arange(len(sides)) // 2
    ends = (np.append(thalwegs.start, middles), np.append(thalwegs.end, sides))
    return Graph(
        np.append(network.nodes.z[:node_count], floor),
        np.pad(network.tie, (0, len(floor)), "maximum"),
        np.column_stack(ends).astype(np.int32),
        np.pad(z[offsets[:-1]].astype(np.float64) - z[offsets[1:] - 1], (0, len(sides))),
        np.pad(network.thalweg_length, (0, len(sides))),
    )


def _floors(network: Network, culverts: Culverts) -> Array:
    """The height that water must reach to pass each culvert: as a rule, that of its upper end.

    Water that runs past that end is taken at the next node, if it can fall to the lower end.
    """
    low, high = culverts.z.min(axis=1), culverts.z.max(axis=1)
    inlet = culverts.nodes[np.arange(len(low)), culverts.z.argmax(axis=1)]
    kind, z = network.nodes.kind[inlet], network.nodes.z[inlet]
    return np.where(z >= np.where(kind == PIT, high, low), low, high)


def _pits(graph: Graph, count: int) -> Array:
    """Where the steepest thalwegs lead from each node."""
    upper, lower = graph.ends[:count].T
    steepest = steepest_links(upper, graph.drop[:count] / graph.length[:count], len(graph.z))
    return roots(np.where(steepest == NONE, np.int32(NONE), lower[steepest]))


def _puddles(graph: Graph, flow: Flow, receiver: Array, kind: Array) -> Puddles:
    node_count = len(kind)
    pool = pools(graph, flow)
    deep = np.unique(pool[:node_count][pool[:node_count] != NONE])
    # Where the way out is level, the water may pass confluences before it comes to the saddle.
    is_passed = np.pad(kind == CONFLUENCE, (0, len(pool) - node_count))
    is_passed &= graph.z[receiver] == graph.z
    spills = roots(np.where(is_passed, receiver, np.int32(NONE)))[flow.outlet[deep]]
    of_node = np.where(np.isin(pool, deep), np.searchsorted(deep, pool), NONE)
    outlets, first_puddle = np.unique(spills, return_index=True)
    of_node[outlets] = first_puddle
    # A culvert is no node of the network: the nodes on its two sides stand for it.
    feeder = np.arange(len(receiver))
    entering = np.flatnonzero(flow.target >= node_count)
    feeder[flow.target[entering]] = flow.source[entering]
    pouring = receiver[spills]
    pouring = np.where(pouring >= node_count, receiver[pouring], pouring)
    return Puddles(feeder[spills], pouring, graph.z[spills], of_node[:node_count])

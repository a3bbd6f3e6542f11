"""Walks over directions in chunks, joined by a graph of what leaves each chunk (Barnes 2017)."""

from typing import Any, NamedTuple

import numpy as np

from topostore.chunks.chunk import HALO, Chunk
from topostore.chunks.field import CellByCell, Field, PerChunk, fetch, items, joined
from topostore.extraction.drainage import NO_CELLS, NO_CULVERTS
from topostore.kernels import flow as whole
from topostore.kernels.codes import decoded
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow
from topostore.kernels.folds import label_changes
from topostore.kernels.forest import depth_first, first_marked, subtree_sums, with_ancestors
from topostore.kernels.lattice import CULVERT, NO_DATA, NONE, OUTLET, PIT, neighbour_steps


class Crossings(NamedTuple):
    """A chunk's cells fall into nodes, by the first seed or exit that their water meets.

    An exit leads to another chunk or into a culvert. Each chunk's last node is all the rest.
    """

    codes: Field
    """Each cell's node, counted within its chunk."""
    spans: dict[Chunk, slice]
    """Each chunk's nodes."""
    cell: Array
    """Each node's seed or exit."""
    seed: Array
    """Its place among the seeds, or `NONE`."""
    target: Array
    """The receiver of an exit that is no seed, or `NONE`."""
    is_culvert: Array
    parent: Array
    """The node of the target."""

    def nodes_of(self, cells: Array) -> Array:
        nodes = self.codes.take(cells).astype(np.int64)
        for chunk, at in self.codes.cutting.owners(cells).items():
            nodes[at] += self.spans[chunk].start
        return nodes


class Labels(Field):
    """A field that is the same throughout each node."""

    def __init__(self, crossings: Crossings, of_node: Array) -> None:
        codes = crossings.codes
        self.crossings, self.of_node = crossings, of_node
        pieces: Any = {c: CellByCell(decoded, self.table(c), at) for c, at in codes.chunks.items()}
        super().__init__(codes.cutting, codes.tasks, pieces, np.int32(NONE))

    def table(self, chunk: Chunk) -> Array:
        """The label of each of its codes. The last serves `NONE`."""
        return np.append(self.of_node[self.crossings.spans[chunk]], NONE).astype(np.int32)


def in_pieces(flow: Flow) -> tuple[Field, PerChunk]:
    """The last two arguments of `own_flow`."""
    direction: Any = flow.direction
    return direction, direction.shared(*flow.culverts.T)


def own_flow(
    chunk: Chunk, direction: Array, culverts: tuple[Array, Array]
) -> tuple[Flow, Array, Array]:
    """The flow of its own cells, in which the exits are pits; those; and their receivers."""
    rim = chunk.band(-1, 0)
    rim = rim[direction.take(rim) < CULVERT]
    targets = rim + neighbour_steps(chunk.shape[1])[direction.take(rim)]
    leaves, enters = ~chunk.is_own.take(targets), direction.take(culverts[0]) == CULVERT
    exits = np.append(rim[leaves], culverts[0][enters])
    direction = direction.copy()
    direction.put(exits, PIT)
    direction.put(chunk.band(0, HALO), NO_DATA)
    targets = np.append(chunk.to_grid(targets[leaves]), culverts[1][enters])
    return Flow(direction, NO_CULVERTS), exits, targets


def find_crossings(flow: Flow, seeds: Array = NO_CELLS) -> Crossings:
    direction, culverts = in_pieces(flow)
    kept = direction.keep(
        _nodes, direction, culverts, direction.shared(seeds, np.arange(len(seeds)))
    )
    nodes = fetch(direction, items(kept, 1))
    stops = np.cumsum([len(own[0]) for own in nodes.values()]).tolist()
    spans = {c: slice(stop - len(nodes[c][0]), stop) for c, stop in zip(nodes, stops, strict=True)}
    cell, seed, target, is_culvert = joined(nodes.values())
    codes, parent = direction.like(items(kept, 0), np.int32(NONE)), np.full(len(cell), NONE)
    crossings = Crossings(codes, spans, cell, seed, target, is_culvert, parent)
    parent[target != NONE] = crossings.nodes_of(target[target != NONE])
    return crossings


def _nodes(
    chunk: Chunk, direction: Array, culverts: tuple[Array, Array], seeds: tuple[Array, Array]
) -> tuple[Array, list[Array]]:
    flow, exits, targets = own_flow(chunk, direction, culverts)
    goes_on = ~np.isin(exits, seeds[0])
    cells, count = np.append(seeds[0], exits[goes_on]), len(seeds[0])
    codes = whole.label_upstream(flow, cells, np.arange(len(cells)), len(cells))
    cell, seed, target = np.full((3, len(cells) + 1), NONE)
    cell[:-1], seed[:count], target[count:-1] = chunk.to_grid(cells), seeds[1], targets[goes_on]
    is_culvert = np.append(direction.take(cells) == CULVERT, False)
    narrow = codes.astype(np.int16) if len(cells) < np.iinfo(np.int16).max else codes
    return narrow, [cell, seed, target, is_culvert]


@whole.label_upstream.in_chunks
def _label_upstream(flow: Flow, cells: Array, labels: Array, otherwise: int) -> Labels:
    crossings = find_crossings(flow, cells)
    last = first_marked(crossings.parent, crossings.parent == NONE)
    field = Labels(crossings, np.append(labels, otherwise).astype(np.int32)[crossings.seed[last]])
    field.fill_halos()
    return field


@label_changes.in_chunks
def _label_changes(flow: Flow, labels: Field) -> Array:
    inner, exits, label, targets = labels.columns(_own_changes, *in_pieces(flow), labels)
    return np.sort(np.append(inner, exits[label != labels.take(targets)]))


def _own_changes(
    chunk: Chunk, direction: Array, culverts: tuple[Array, Array], labels: Array
) -> list[Array]:
    flow, exits, targets = own_flow(chunk, direction, culverts)
    inner = np.setdiff1d(label_changes(flow, labels), exits)
    return [chunk.to_grid(inner), chunk.to_grid(exits), labels.take(exits), targets]


@whole.accumulate.in_chunks
def _accumulate(flow: Flow, weight: Array | Field) -> Field:
    """`weight` is that of each row, or of each cell."""
    weights = weight if isinstance(weight, Field) else PerChunk(lambda chunk: weight[chunk.rows])
    crossings = find_crossings(flow)
    codes, is_exit = crossings.codes, crossings.target != NONE
    counts = PerChunk(lambda chunk: len(crossings.cell[crossings.spans[chunk]]))
    [own] = codes.columns(_node_weights, codes, weights, counts)
    numbering = depth_first(crossings.parent, np.zeros(len(own)))
    total = subtree_sums(numbering.parent, own[numbering.old])[numbering.new]
    inflow = codes.shared(crossings.target[is_exit], total[is_exit])
    pieces = codes.lazily(_accumulate_own, *in_pieces(flow), weights, inflow)
    return codes.like(pieces, np.float64(0))


def _node_weights(_: Chunk, codes: Array, weight: Array, count: int) -> list[Array]:
    weights = np.repeat(weight, codes.shape[1]) if weight.ndim == 1 else weight.ravel()
    return [np.bincount(codes.ravel() + 1, weights, count + 1)[1:]]


def _accumulate_own(
    chunk: Chunk,
    direction: Array,
    culverts: tuple[Array, Array],
    weight: Array,
    inflow: tuple[Array, Array],
) -> Array:
    flow = own_flow(chunk, direction, culverts)[0]
    if weight.ndim == 2:
        cells = np.flatnonzero(flow.direction != NO_DATA)
        inflow = np.append(inflow[0], cells), np.append(inflow[1], weight.take(cells))
        weight = np.zeros(len(weight))
    return whole.accumulate(flow, weight, inflow)


@whole.redirect.in_chunks
def _redirect(
    flow: Flow, cells: Array, targets: Array, through_culvert: Array, ending: int = OUTLET
) -> None:
    """Beyond each seam that a path crosses, a path of its own starts, which leads back."""
    if not len(cells):
        return
    crossings = find_crossings(flow)
    is_turned = with_ancestors(crossings.parent, crossings.nodes_of(cells))
    is_turned &= crossings.target != NONE
    cells = np.append(cells, crossings.target[is_turned])
    targets = np.append(targets, crossings.cell[is_turned])
    through_culvert = np.append(through_culvert, crossings.is_culvert[is_turned])

    direction, culverts = in_pieces(flow)
    ends = np.where(through_culvert, CULVERT, np.where(targets == NONE, ending, NONE))
    paths = direction.shared(cells, targets, ends.astype(np.int8))
    direction.chunks |= direction.keep(_turn, direction, culverts, paths, only=paths.places)
    rows = np.searchsorted(flow.culverts[:, 0], cells[through_culvert])
    flow.culverts[rows, 1] = targets[through_culvert]
    direction.fill_halos()


def _turn(
    chunk: Chunk, direction: Array, culverts: tuple[Array, Array], paths: tuple[Array, Array, Array]
) -> Array:
    flow, exits, _ = own_flow(chunk, direction, culverts)
    cells, targets, ends = paths
    targets = np.where(ends == NONE, chunk.to_local(targets), NONE)
    whole.redirect(flow, cells, targets, np.zeros(len(cells), bool))
    untouched = exits[flow.direction.take(exits) == PIT]
    flow.direction.put(untouched, direction.take(untouched))
    flow.direction.put(cells[ends != NONE], ends[ends != NONE])
    return flow.direction

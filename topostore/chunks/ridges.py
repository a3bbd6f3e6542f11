"""The ridge forest in chunks. Each chunk's trees of faces are the nodes of one small forest."""

from typing import Any, NamedTuple

import numpy as np

from topostore.chunks.borders import own_borders, stitched
from topostore.chunks.chunk import Chunk
from topostore.chunks.face_trees import Gates, facing, own_faces, tree_of
from topostore.chunks.field import Field, PerChunk, Pieces, by_rows, fetch, items, joined
from topostore.extraction.ridges import dispersal_borders, grow_ridges
from topostore.kernels.borders import WHOLE, Borders
from topostore.kernels.compiled import Array
from topostore.kernels.depressions import root_tree
from topostore.kernels.face_labels import label_by_anchors, label_trees
from topostore.kernels.faces import EXISTS, Faces, find_faces
from topostore.kernels.forest import (
    components,
    depth_first,
    kruskal,
    subtree_sums,
    with_ancestors,
)
from topostore.kernels.lattice import NONE
from topostore.kernels.links import Links, cut_into_links
from topostore.kernels.ridges import (
    RidgeFaces,
    find_summits,
    measure_faces,
    open_east_and_south,
    peeled,
    ring_cuts,
    select_ridge_faces,
    square_areas,
    without_rings,
)

_NO_GATES = Gates(*np.empty((2, 0), np.int64))


class _Nodes(NamedTuple):
    """For each tree of each chunk."""

    summit: Array
    height: Array
    is_whole: Array
    first: Array
    """Its first face in reading order."""
    totals: Array
    """Rows of its area, and of the numbers of its faces that are at the rim and that are feet."""


class _Forest(NamedTuple):
    nodes: _Nodes
    spans: dict[Chunk, slice]
    gates: Gates
    """In pairs that face each other: `i` and `i ^ 1`."""
    node: Array
    """Of each gate."""
    group: Array
    """A number for each node, which is the same throughout a tree of the whole grid."""

    def rooted(self, pairs: Array, roots: Array) -> tuple[Array, Array]:
        """Each node's gate toward its root, and its parent."""
        is_root = np.zeros(len(self.group), bool)
        is_root[roots] = True
        way_out = root_tree(pairs, self.node, is_root)
        return way_out, np.where(is_root, NONE, np.append(self.node, NONE)[(way_out ^ 1).clip(-1)])


def _by_face(field: Field, faces: Array, *columns: Array) -> Any:
    """Each chunk gets its own faces, as local ones, with their columns."""
    shares = field.shared(faces // 2, faces % 2, *columns)
    by_square = shares.part

    def part(chunk: Chunk) -> tuple[Array, ...]:
        squares, halves, *own = by_square(chunk)
        return 2 * squares + halves, *own

    shares.part = part
    return shares


@find_faces.in_chunks
def _find_faces(direction: Field) -> Faces:
    kept = direction.keep(lambda _, ways: find_faces(ways), direction)
    fields: Any = (direction.like(items(kept, at), np.uint8(0)) for at in range(2))
    return Faces(*fields)


@grow_ridges.in_chunks
def _grow_ridges(
    grid: Any, faces: Any, feet: Array, least: float
) -> tuple[RidgeFaces, Links, Faces]:
    z, weight = grid.z, by_rows(grid.weight)
    ground, marks = (z, weight, faces.split), _by_face(z, feet)
    kept = z.keep(_survey, *ground, faces.flags, marks, _by_face(z, *_NO_GATES))
    forest = _join(z, kept)
    if len((cuts := _ring_cuts(z, kept, forest)).face):
        # The cuts of a chunk's own rings stay, although a new one may open the same ring.
        shares, flags = _by_face(z, *cuts), _flags_of(faces.flags, kept)
        kept = kept | z.keep(_survey, *ground, flags, marks, shares, only=shares.places)
        forest = _join(z, kept)

    nodes, group = forest.nodes, forest.group
    order = np.lexsort((nodes.summit, ~nodes.is_whole, -nodes.height, group))
    roots = order[np.unique(group[order], return_index=True)[1]]
    way_out, parent = forest.rooted(np.arange(len(forest.node) // 2), roots)
    numbering = depth_first(parent, np.zeros(len(parent)))
    totals = [subtree_sums(numbering.parent, own[numbering.old]) for own in nodes.totals.T]
    leaving = way_out[parent != NONE]
    arriving = np.column_stack(totals)[numbering.new[parent != NONE]]

    gates = forest.gates
    ends = _by_face(z, nodes.summit[roots]), _by_face(z, gates.face[leaving], gates.side[leaving])
    inflow = _by_face(z, gates.face[leaving ^ 1], arriving)
    own = PerChunk(items(kept, 0).get), PerChunk(items(kept, 1).get)
    *columns, is_foot, above = z.columns(_walk, z, weight, *own, *ends, inflow, least)
    ridge = RidgeFaces(*columns)
    ridge.area[:] *= grid.unit_area
    faces = Faces(faces.split, _flags_of(faces.flags, kept))

    # Equal ridges go in the order in which one walk of the whole grid would meet them.
    first = np.full(group.max(initial=0) + 1, np.iinfo(np.int64).max)
    np.minimum.at(first, group, nodes.first)
    tie = (ridge.exit ^ 2).astype(np.int32)
    parent, tops, summits = _parents(faces, ridge, above, gates.face[leaving ^ 1])
    rank = np.argsort(np.argsort(first[group[roots]]))
    tie[tops] += 4 * rank[_positions(nodes.summit[roots], summits)]
    return ridge, cut_into_links(parent, ridge.area, is_foot, tie), faces


def _survey(
    chunk: Chunk, z: Array, rows: list[Array], split: Array, flags: Array, feet: Any, cuts: Any
) -> tuple[Faces, Gates, tuple[_Nodes, list[Array]]]:
    faces, gates = own_faces(chunk, split, flags, Gates(*cuts))
    trees = label_trees(faces)
    summits, has_rings = find_summits(z, faces, trees)
    faces = without_rings(z, faces) if has_rings else faces
    faces.mark(*feet)
    # Each half of a whole square is counted, and is in the same tree.
    tree = np.append(trees.of_piece + 1, np.int32(0))[trees.pieces]
    halves = np.repeat(square_areas(rows[0]) / 2, chunk.shape[1])
    area = sum(np.bincount(half.ravel(), halves, trees.total + 1) for half in tree)
    rim = faces.at_rim(z)
    at_rim = np.concatenate([2 * np.flatnonzero(rim >> half & 1) + half for half in range(2)])
    counts = [
        np.bincount(tree.reshape(2, -1)[some % 2, some // 2], minlength=trees.total + 1)
        for some in (at_rim, feet[0])
    ]
    latest = np.maximum.accumulate(tree.reshape(2, -1).T.ravel())
    first = np.searchsorted(latest, np.arange(1, trees.total + 1, dtype=latest.dtype))
    splits, height, _ = measure_faces(z, split, summits, np.zeros(len(summits), np.uint8))
    in_grid, totals = chunk.faces_to_grid, np.column_stack((area, *counts))[1:]
    nodes = _Nodes(in_grid(summits), height, splits == WHOLE, in_grid(first), totals)
    return faces, gates, (nodes, [in_grid(gates.face), gates.side, tree_of(trees, gates.face)])


def _join(z: Field, kept: Pieces) -> _Forest:
    reports = fetch(z, items(kept, 2))
    spans, count = {}, 0
    for chunk, (nodes, (_, _, node)) in reports.items():
        spans[chunk] = slice(count, count := count + len(nodes.summit))
        reports[chunk][1][2] = node + spans[chunk].start
    face, side, node = joined(gates for _, gates in reports.values())
    pairs = facing(Gates(face, side), z.shape[1])
    all_nodes = _Nodes(*joined(nodes for nodes, _ in reports.values()))
    gates = Gates(face[pairs.ravel()], side[pairs.ravel()])
    group = components(node[pairs[:, 0]], node[pairs[:, 1]], count)
    return _Forest(all_nodes, spans, gates, node[pairs.ravel()].astype(np.int64), group)


def _ring_cuts(z: Any, kept: Pieces, forest: _Forest) -> Gates:
    """Of the rings that cross seams. Only the faces along those are fetched."""
    ends, count = forest.node.reshape(-1, 2), len(forest.group)
    spanning = kruskal(ends[:, 0], ends[:, 1], count).edge.astype(np.int64)
    closing = np.delete(np.arange(len(ends)), spanning)
    if not len(closing):
        return _NO_GATES
    way_out, parent = forest.rooted(spanning, np.unique(forest.group, return_index=True)[1])
    is_on_ring = with_ancestors(parent, ends[closing].ravel()) & (parent != NONE)
    pairs = np.append(closing, way_out[is_on_ring] // 2)
    near, far = forest.gates.face[2 * pairs], forest.gates.face[2 * pairs + 1]
    fixed = _by_face(z, np.append(near, far))
    found = z.each(_ways_between, PerChunk(items(kept, 0).get), fixed, only=fixed.places)
    near, side, far = joined(
        [(near, forest.gates.side[2 * pairs], far), *(own for _, own in found)]
    )
    faces, numbered = np.unique([near, far], return_inverse=True)
    first, second = numbered.reshape(2, -1)
    cut = ring_cuts(z, near, side, first, second, len(faces))
    return Gates(near[cut], side[cut])


def _ways_between(chunk: Chunk, faces: Faces, fixed: tuple[Array]) -> list[Array]:
    near, side = open_east_and_south(peeled(faces, *fixed))
    return [chunk.faces_to_grid(near), side, chunk.faces_to_grid(faces.beyond(near, side))]


def _flags_of(like: Field, surveys: Pieces) -> Any:
    own = (PerChunk(items(surveys, at).get) for at in range(2))
    return like.like(like.lazily(_with_gates, *own))


def _with_gates(_: Chunk, faces: Faces, gates: Gates) -> Array:
    flags = faces.flags.copy()
    np.bitwise_or.at(flags.ravel(), gates.face // 2, (1 << gates.side).astype(np.uint8))
    return flags


def _walk(
    chunk: Chunk,
    z: Array,
    rows: list[Array],
    surveyed: Faces,
    _: Gates,
    summits: tuple[Array],
    leaving: tuple[Array, Array],
    inflow: tuple[Array, Array],
    least: float,
) -> list[Array]:
    """The columns of `RidgeFaces`, whether each is a foot, and how far on its parent stands.

    A tree whose summit is elsewhere is walked from the face beyond its gate. All the ways from the
    other gates are kept at first, so that what arrives there can be added along them.
    """
    beyond = surveyed.beyond(*leaving)
    faces = Faces(surveyed.split, _with_gates(chunk, surveyed, Gates(*leaving)))
    faces.flags.put(beyond // 2, 1 << (leaving[1] ^ 2))
    faces.mark(inflow[0])
    roots = np.append(summits[0], beyond)
    ridge, parent = select_ridge_faces(faces, roots, faces.at_rim(z), rows[0], least)

    is_foot, count = surveyed.is_marked(ridge.face), len(parent)
    gained = np.zeros((count + 1, 3))  # The last takes what arrives at a summit.
    np.add.at(gained, _positions(ridge.face, inflow[0]), inflow[1])
    gained[:count, 2] += is_foot
    backward = np.where(parent == NONE, NONE, count - 1 - parent)[::-1].astype(np.int32)
    area, rim, feet = (subtree_sums(backward, own[:count][::-1].copy())[::-1] for own in gained.T)
    ridge = RidgeFaces(ridge.face, ridge.exit, ridge.area + area, ridge.touches_rim | (rim > 0))
    is_kept = (ridge.area >= least) | (feet > 0)

    place = np.cumsum(is_kept)
    above = np.where(parent == NONE, NONE, place[parent] - place).astype(np.int32)
    ridge = ridge._replace(face=chunk.faces_to_grid(ridge.face))
    return [column[is_kept] for column in (*ridge, is_foot, above)]


def _parents(
    faces: Faces, ridge: RidgeFaces, above: Array, entered: Array
) -> tuple[Array, Array, Array]:
    """Each face's parent; the faces that have none, and their summits."""
    tops = np.flatnonzero(above == NONE)
    beyond = faces.beyond(ridge.face[tops], ridge.exit[tops])
    above += np.arange(len(above), dtype=np.int32)
    gates = np.flatnonzero(_positions(entered, ridge.face) != NONE)
    above[tops] = np.append(gates, NONE)[_positions(ridge.face[gates], beyond)]
    is_root = above[tops] == NONE
    return above, tops[is_root], beyond[is_root]


def _positions(values: Array, wanted: Array) -> Array:
    """Where each of `wanted` is among `values`, or `NONE`."""
    order = np.append(np.argsort(values), NONE)
    at = order[np.searchsorted(values[order[:-1]], wanted)]
    return np.where(np.append(values, NONE)[at] == wanted, at, NONE)


@measure_faces.in_chunks
def _measure_faces(z: Field, split: Field, faces: Array, sides: Array) -> list[Array]:
    shares = _by_face(z, faces, sides)
    columns = [np.empty(len(faces), dtype) for dtype in (np.uint8, z.dtype, z.dtype)]
    measured = z.each(
        lambda _, *own: measure_faces(*own[:2], *own[2]), z, split, shares, only=shares.places
    )
    for chunk, found in measured:
        for column, values in zip(columns, found, strict=True):
            column[shares.places[chunk]] = values
    return columns


@dispersal_borders.in_chunks
def _dispersal_borders(faces: Any, tops: Array, exits: Array) -> Borders:
    split: Field = faces.split
    anchors = _by_face(split, tops, exits, np.arange(len(tops)))
    reports = dict(split.each(_rim_trees, *faces, anchors))
    count = 0
    for own in reports.values():
        for columns in own[1:]:
            columns[-1] = columns[-1] + count
        count += own[0]
    (face, side, node), (rim, rim_node), (link, link_node) = (
        joined(own[at] for own in reports.values()) for at in (1, 2, 3)
    )
    del reports
    near, far = node[facing(Gates(face, side), split.shape[1]).T]
    group = components(near, far, count)
    label = np.full(group.max(initial=0) + 1, NONE, np.int32)
    label[group[link_node]] = link
    known = split.shared(rim // 2, rim % 2, label[group[rim_node]], with_halo=True)
    return stitched(split.each(_own_dispersal_borders, *faces, anchors, known))


def _rim_trees(chunk: Chunk, split: Array, flags: Array, anchors: Any) -> list[Any]:
    """How many trees it has, and that of each gate, of each face on its rim, and of each anchor."""
    faces, gates = own_faces(chunk, split, flags, Gates(*anchors[:2]))
    trees, squares = label_trees(faces), chunk.band(-1, 0)
    rim = np.concatenate(
        [2 * squares[flags.take(squares) & EXISTS << h != 0] + h for h in range(2)]
    )
    return [
        trees.total,
        [chunk.faces_to_grid(gates.face), gates.side, tree_of(trees, gates.face)],
        [chunk.faces_to_grid(rim), tree_of(trees, rim)],
        [anchors[2], tree_of(trees, anchors[0])],
    ]


def _own_dispersal_borders(
    chunk: Chunk, split: Array, flags: Array, anchors: Any, known: tuple[Array, Array, Array]
) -> list[Array]:
    faces, _ = own_faces(chunk, split, flags, Gates(*anchors[:2]))
    squares, halves, labels = known
    is_own = chunk.is_own.take(squares)
    marked = np.append(anchors[0], (2 * squares + halves)[is_own])
    grids = label_by_anchors(faces, marked, np.append(anchors[2], labels[is_own]))
    grids.reshape(2, -1)[halves, squares] = labels
    is_whole = split.take(squares) == WHOLE
    grids[1].put(squares[is_whole], labels[is_whole])
    return own_borders(chunk, grids[0], grids[1], split)

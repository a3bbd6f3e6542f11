"""The ridge forest of Moretti and Orlandini (2023, 2.4), as the planar dual of the thalweg tree.

Departure: the paper grows ridgelines from their feet in order of height. Faces joined across open
sides form the same forest outright, so each tree is rooted at its highest face and summed toward
it in one linear walk. Dispersal areas are then exact face areas.
"""

from typing import NamedTuple

import numpy as np

from topostore.kernels.borders import FALLING, WHOLE
from topostore.kernels.compiled import Array, inlined, int64, kernel
from topostore.kernels.face_labels import label_trees
from topostore.kernels.faces import (
    EXISTS,
    MARKED,
    Faces,
    across,
    face_height,
    open_sides,
    side_ends,
)
from topostore.kernels.facets import FIRST_DIRECTION
from topostore.kernels.forest import kruskal
from topostore.kernels.lattice import NONE
from topostore.kernels.links import Links

_COMMON_SHARE = 0.5  # faces kept per cell, a first guess that is doubled until it holds


class RidgeFaces(NamedTuple):
    """The faces on stored ridges, children before parents. Summits are left out."""

    face: Array
    exit: Array
    """The side toward the summit."""
    area: Array
    """Dispersal area, in row weights."""
    touches_rim: Array
    """Whether that area reaches the rim of the data."""


def find_summits(z: Array, faces: Faces) -> Array:
    """The highest face of each tree. First cuts each ring of ridges at its lowest point."""
    pieces, tree, count = label_trees(faces)
    summits = np.empty(count, np.int64)
    split, flags, _ = faces.arrays
    surplus = _find_summits(
        z.ravel(), split, flags, z.shape[1], pieces.reshape(2, -1), tree, summits
    )
    del pieces, tree
    if surplus + count > 0:
        _cut_rings(z, faces)
    return summits


@kernel
def _find_summits(
    z: Array, split: Array, flags: Array, width: int, pieces: Array, tree: Array, summits: Array
) -> int:
    """Returns open sides minus faces, which is minus the number of trees where none has a ring."""
    heights = np.full(len(summits), -np.inf)
    surplus = 0
    for square in range(len(split)):
        surplus += (flags[square] & 1) + (flags[square] >> 1 & 1)
        for half in range(2):
            if flags[square] & EXISTS << half:
                surplus -= 1
                face, own = 2 * square + half, tree[pieces[half, square]]
                height = face_height(z, split, width, face)
                if height > heights[own] or (
                    height == heights[own] and split[square] == WHOLE != split[summits[own] >> 1]
                ):
                    heights[own], summits[own] = height, face
    return surplus


def _cut_rings(z: Array, faces: Faces) -> None:
    """A ring surrounds water that leaves inside it: by a void, a sink or a culvert."""
    split, flags, steps = faces.arrays
    core = flags.copy()
    _peel_leaves(split, core, steps)
    east, south = np.flatnonzero(core & 1), np.flatnonzero(core & 2)
    square = np.append(east, south)
    side = np.repeat([0, 1], [len(east), len(south)])
    beyond, corner = square + steps[2 * side], square + z.shape[1] + 1
    order = np.argsort(-np.maximum(z.ravel()[beyond], z.ravel()[corner]), kind="stable")
    ends = np.stack((faces.right_of(beyond, 2 - 2 * side), faces.right_of(corner, 6 - 2 * side)))
    nodes, numbered = np.unique(ends, return_inverse=True)
    first, second = numbered.reshape(2, -1)[:, order]
    cut = np.delete(order, kruskal(first, second, len(nodes)).edge)
    np.bitwise_xor.at(flags, square[cut], (1 << side[cut]).astype(np.uint8))
    np.bitwise_xor.at(flags, beyond[cut], (4 << side[cut]).astype(np.uint8))


@kernel
def _peel_leaves(split: Array, flags: Array, steps: Array) -> None:
    for start in range(2 * len(split)):
        face = start
        sides = open_sides(split, flags, face)
        while sides and not sides & (sides - 1):
            side = int64(FIRST_DIRECTION[sides])
            flags[face >> 1] ^= sides
            face = across(split, steps, face, side)
            flags[face >> 1] ^= 1 << (side ^ 2)
            sides = open_sides(split, flags, face)


def select_ridge_faces(
    faces: Faces, summits: Array, rim: Array, weight: Array, least: float
) -> tuple[RidgeFaces, Array]:
    """Faces that disperse at least `least`, marked faces, and all between them and a summit.

    `rim` is `Faces.at_rim`. Also returns each one's parent among them.
    """
    row_area = (weight + np.roll(weight, -1)) / 2
    capacity = int(_COMMON_SHARE * faces.split.size) + 1
    while True:
        types = (np.int64, np.uint8, np.float64, np.bool_, np.int32)
        found = [np.empty(capacity, dtype) for dtype in types]
        count = _walk_trees(*faces.arrays, summits, rim, row_area, least, *found)
        if count != NONE:
            return RidgeFaces(*(column[:count] for column in found[:4])), found[4][:count]
        capacity *= 2


@kernel
def _walk_trees(
    split: Array,
    flags: Array,
    steps: Array,
    summits: Array,
    rim: Array,
    row_area: Array,
    least: float,
    kept: Array,
    exits: Array,
    areas: Array,
    touches_rim: Array,
    parent: Array,
) -> int:
    """Depth first from each summit. Returns the faces kept, or `NONE` if there is no room."""
    width = np.uint32(steps[2])
    # For each face on the path from the summit: its unvisited sides, the side it was entered by,
    # its area so far, and the last of its kept children, which `parent` chains for now.
    path = np.empty((len(kept), 2), np.uint8)
    path_area = np.empty(len(kept), np.float64)
    path_child = np.empty(len(kept), np.int32)
    count = 0
    for face in summits:
        rim_depth = 0  # the faces of the path down to this depth have the rim below them
        sides, entry, area, child, depth = int64(open_sides(split, flags, face)), 0, 0.0, NONE, 0
        while sides or depth:
            if max(count, depth) == len(kept):
                return NONE
            if sides:
                side = int64(FIRST_DIRECTION[sides])
                path[depth, 0], path[depth, 1] = sides ^ (1 << side), entry
                path_area[depth], path_child[depth] = area, child
                depth += 1
                face, entry, child = across(split, steps, face, side), side ^ 2, NONE
                sides = open_sides(split, flags, face) ^ (1 << entry)
                area = row_area[np.uint32(face >> 1) // width] * (0.5 if split[face >> 1] else 1.0)
                if rim[face >> 1] >> (face & 1) & 1:
                    rim_depth = depth
                continue
            has_rim = rim_depth == depth
            depth -= 1
            rim_depth = min(rim_depth, depth)
            if (child != NONE) | (area >= least) | (flags[face >> 1] & MARKED << (face & 1) != 0):
                _adopt(parent, child, count)
                kept[count], exits[count], areas[count] = face, entry, area
                touches_rim[count] = has_rim
                parent[count], path_child[depth] = path_child[depth], count
                count += 1
            face, area = across(split, steps, face, entry), area + path_area[depth]
            sides, entry = int64(path[depth, 0]), int64(path[depth, 1])
            child = int64(path_child[depth])
        _adopt(parent, child, int64(NONE))
    return count


@inlined
def _adopt(parent: Array, child: int, adopter: int) -> None:
    while child != NONE:
        sibling = parent[child]
        parent[child] = adopter
        child = int64(sibling)


def draw_ridges(
    z: Array, faces: Faces, ridge: RidgeFaces, links: Links
) -> tuple[Array, Array, Array]:
    """Vertices (column, row, z, dispersal area) and offsets; and the face where each link ends.

    A line passes the centre of each whole square and the middle of each side that it crosses. It
    starts and ends in the middle of a face.
    """
    split, _, steps = faces.arrays
    vertices = np.empty((2 * len(links.points) + len(links.parent), 4))
    offsets = np.zeros(len(links.offsets), np.int64)
    ends = np.empty(len(links.parent), np.int64)
    chains = (links.points, links.offsets)
    _draw_ridges(z.ravel(), split, steps, *ridge[:3], *chains, vertices, offsets, ends)
    return vertices[: offsets[-1]], offsets, ends


@inlined
def _put_middle(vertex: Array, z: Array, split: Array, width: int, face: int, area: float) -> None:
    square, half = face >> 1, face & 1
    vertex[0], vertex[1] = square % width + 0.5, square // width + 0.5
    if split[square] != WHOLE:
        vertex[0] += 0.25 if (split[square] == FALLING) ^ half else -0.25
        vertex[1] += 0.25 if half else -0.25
    vertex[2], vertex[3] = face_height(z, split, width, face), area


@kernel
def _draw_ridges(
    z: Array,
    split: Array,
    steps: Array,
    kept: Array,
    exits: Array,
    areas: Array,
    points: Array,
    chains: Array,
    vertices: Array,
    offsets: Array,
    ends: Array,
) -> None:
    width, used = steps[2], 0
    for link in range(len(ends)):
        for at in range(chains[link], chains[link + 1]):
            face, side, area = kept[points[at]], int64(exits[points[at]]), areas[points[at]]
            if at == chains[link] or split[face >> 1] == WHOLE:
                _put_middle(vertices[used], z, split, width, face, area)
                used += 1
            a, b = side_ends(face >> 1, side, width)
            vertices[used, 0] = (a % width + b % width) / 2
            vertices[used, 1] = (a // width + b // width) / 2
            vertices[used, 2], vertices[used, 3] = max(z[a], z[b]), area
            used += 1
            ends[link] = across(split, steps, face, side)
        _put_middle(vertices[used], z, split, width, ends[link], area)
        used += 1
        offsets[link + 1] = used

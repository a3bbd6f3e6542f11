"""The ridge forest of Moretti and Orlandini (2023, 2.4), as the planar dual of the thalweg tree.

Departure: the paper grows ridgelines from their feet in order of height. Faces joined across open
sides form the same forest outright, so each tree is rooted at its highest face and summed toward
it in one linear walk. Dispersal areas are then exact face areas.
"""

from typing import NamedTuple

import numpy as np

from topostore.kernels.borders import FALLING, WHOLE
from topostore.kernels.compiled import Array, inlined, int64, kernel
from topostore.kernels.face_labels import Trees, cut_sides
from topostore.kernels.faces import (
    EXISTS,
    HALF_AT_SIDE,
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
from topostore.kernels.passes import CellPass

_COMMON_SHARE = 0.5  # faces kept per cell, a first guess that is doubled until it holds


class RidgeFaces(NamedTuple):
    """The faces on stored ridges. Summits are left out."""

    face: Array
    exit: Array
    """The side toward the summit."""
    area: Array
    """Dispersal area, in row weights."""
    touches_rim: Array
    """Whether that area reaches the rim of the data."""


def find_summits(z: Array, faces: Faces, trees: Trees) -> tuple[Array, bool]:
    """The highest face of each tree, and whether any tree has a ring."""
    summits = np.empty(trees.total, np.int64)
    split, flags, _ = faces.arrays
    pieces = trees.pieces.reshape(2, -1)
    surplus = _find_summits(z.ravel(), split, flags, z.shape[1], pieces, trees.of_piece, summits)
    return summits, surplus + trees.total > 0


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


def without_rings(z: Array, faces: Faces) -> Faces:
    """A ring surrounds water that leaves inside it: by a void, a sink or a culvert."""
    near, side = open_east_and_south(peeled(faces, np.empty(0, np.int64)))
    nodes, numbered = np.unique([near, faces.beyond(near, side)], return_inverse=True)
    first, second = numbered.reshape(2, -1)
    cut = ring_cuts(z, near, side, first, second, len(nodes))
    return cut_sides(faces, near[cut], side[cut])


def open_east_and_south(faces: Faces) -> tuple[Array, Array]:
    """Each open side once, as a face and its side."""
    east, south = np.flatnonzero(faces.flags & 1), np.flatnonzero(faces.flags & 2)
    square, side = np.append(east, south), np.repeat([0, 1], [len(east), len(south)])
    return 2 * square + HALF_AT_SIDE[faces.split.take(square), side], side


def ring_cuts(z: Array, near: Array, side: Array, first: Array, second: Array, count: int) -> Array:
    """Which east and south sides are the lowest of a ring. They join `count` numbered faces."""
    square, width = near // 2, z.shape[1]
    height = z.take([square + np.where(side, width, 1), square + width + 1]).max(axis=0)
    order = np.lexsort((square, side, -height))
    return np.delete(order, kruskal(first[order], second[order], count).edge)


def peeled(faces: Faces, fixed: Array) -> Faces:
    """A copy in which only rings, and the ways between `fixed` faces, are open."""
    core = Faces(faces.split, faces.flags & np.uint8(MARKED - 1))
    core.mark(fixed)
    _peel_leaves(*core.arrays)
    return core


@kernel
def _peel_leaves(split: Array, flags: Array, steps: Array) -> None:
    for start in range(2 * len(split)):
        face = start
        sides = open_sides(split, flags, face)
        while sides and not sides & (sides - 1) and not flags[face >> 1] & MARKED << (face & 1):
            side = int64(FIRST_DIRECTION[sides])
            flags[face >> 1] ^= sides
            face = across(split, steps, face, side)
            flags[face >> 1] ^= 1 << (side ^ 2)
            sides = open_sides(split, flags, face)


def select_ridge_faces(
    faces: Faces, summits: Array, rim: Array, weight: Array, least: float
) -> tuple[RidgeFaces, Array]:
    """Faces that disperse at least `least`, marked faces, and all between them and a summit.

    `rim` is `Faces.at_rim`. Also returns each one's parent among them, which comes after it.
    """
    capacity = int(_COMMON_SHARE * faces.split.size) + 1
    while True:
        types = (np.int64, np.uint8, np.float64, np.bool_, np.int32)
        found = [np.empty(capacity, dtype) for dtype in types]
        count = _walk_trees(*faces.arrays, summits, rim, square_areas(weight), least, *found)
        if count != NONE:
            return RidgeFaces(*(column[:count] for column in found[:4])), found[4][:count]
        capacity *= 2


def square_areas(weight: Array) -> Array:
    """For each row, that of a square between its cell centres and the next row's."""
    return (weight + np.roll(weight, -1)) / 2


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


def draw_ridges(z: Array, faces: Faces, ridge: RidgeFaces, chains: Array) -> tuple[Array, Array]:
    """Vertices (column, row, z, dispersal area) and offsets.

    Link `i` is the faces `chains[i]` to `chains[i + 1]` of `ridge`. A line passes the centre of
    each whole square and the middle of each side that it crosses. It ends in the middles of faces.
    """
    ends = faces.beyond(ridge.face[chains[1:] - 1], ridge.exit[chains[1:] - 1])
    face, exits = np.append(ridge.face, ends), np.pad(ridge.exit, (0, len(ends)))
    vertices, offsets = np.empty((2 * len(ridge.face) + len(ends), 4)), np.zeros_like(chains)
    measured = measure_faces(z, faces.split, face, exits)
    _draw_ridges(z.shape[1], face, exits, ridge.area, *measured, chains, vertices, offsets)
    return vertices[: offsets[-1]], offsets


@CellPass
@kernel
def measure_faces(z: Array, split: Array, faces: Array, sides: Array) -> tuple[Array, Array, Array]:
    """Each face's split and height, and the height of one of its sides."""
    width, z, split = z.shape[1], z.ravel(), split.ravel()
    splits = np.empty(len(faces), np.uint8)
    height, side_z = np.empty(len(faces), z.dtype), np.empty(len(faces), z.dtype)
    for i, face in enumerate(faces):
        a, b = side_ends(face >> 1, int64(sides[i]), width)
        splits[i], side_z[i] = split[face >> 1], max(z[a], z[b])
        height[i] = face_height(z, split, width, face)
    return splits, height, side_z


@inlined
def _put_middle(vertex: Array, width: int, face: int, split: int, z: float, area: float) -> None:
    square, half = face >> 1, face & 1
    vertex[0], vertex[1] = square % width + 0.5, square // width + 0.5
    if split != WHOLE:
        vertex[0] += 0.25 if (split == FALLING) ^ half else -0.25
        vertex[1] += 0.25 if half else -0.25
    vertex[2], vertex[3] = z, area


@kernel
def _draw_ridges(
    width: int,
    faces: Array,
    exits: Array,
    areas: Array,
    splits: Array,
    heights: Array,
    side_z: Array,
    chains: Array,
    vertices: Array,
    offsets: Array,
) -> None:
    """The faces where the links end come after all those on them."""
    used = 0
    for link in range(len(chains) - 1):
        for at in range(chains[link], chains[link + 1]):
            area = areas[at]
            if at == chains[link] or splits[at] == WHOLE:
                _put_middle(vertices[used], width, faces[at], splits[at], heights[at], area)
                used += 1
            a, b = side_ends(faces[at] >> 1, int64(exits[at]), width)
            vertices[used, 0] = (a % width + b % width) / 2
            vertices[used, 1] = (a // width + b // width) / 2
            vertices[used, 2], vertices[used, 3] = side_z[at], area
            used += 1
        end = len(areas) + link
        _put_middle(vertices[used], width, faces[end], splits[end], heights[end], area)
        used += 1
        offsets[link + 1] = used

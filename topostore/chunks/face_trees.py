"""The trees of faces within each chunk, and the gates by which they join across seams."""

from typing import NamedTuple

import numpy as np

from topostore.chunks.chunk import HALO, Chunk
from topostore.kernels.compiled import Array
from topostore.kernels.face_labels import Trees, cut_sides
from topostore.kernels.faces import HALF_AT_SIDE, Faces
from topostore.kernels.lattice import neighbour_steps


class Gates(NamedTuple):
    """Open sides on a chunk's border."""

    face: Array
    side: Array


def own_faces(chunk: Chunk, split: Array, flags: Array, cuts: Gates) -> tuple[Faces, Gates]:
    """Its own faces, with the sides `cuts` closed and the gates too; and those gates."""
    faces = cut_sides(Faces(split, flags), *cuts)
    faces.flags.put(chunk.band(0, HALO), 0)
    rim, steps = chunk.band(-1, 0), neighbour_steps(chunk.shape[1])
    at, side = np.nonzero(faces.flags.take(rim)[:, None] >> np.arange(4) & 1)
    leaves = ~chunk.is_own.take(rim[at] + steps[2 * side])
    square, side = rim[at[leaves]], side[leaves]
    gates = Gates(2 * square + HALF_AT_SIDE[split.take(square), side], side)
    return cut_sides(faces, *gates), gates


def tree_of(trees: Trees, faces: Array) -> Array:
    return trees.of_piece[trees.pieces.reshape(2, -1)[faces % 2, faces // 2]]


def facing(gates: Gates, width: int) -> Array:
    """Rows of two gates that are the same side, seen first from its west or north."""
    is_far = gates.side >= 2
    square = gates.face // 2 + is_far * neighbour_steps(width)[2 * gates.side]
    key = 2 * square + gates.side % 2
    order = np.lexsort((is_far, key))
    first = np.flatnonzero(np.diff(key[order]) == 0)
    return np.column_stack((order[first], order[first + 1]))

"""The connected sets of faces, found in reading order so that memory is read in order too."""

from typing import NamedTuple

import numpy as np

from topostore.kernels.borders import FALLING, RISING, WHOLE
from topostore.kernels.compiled import Array, in_bands, inlined, int64, kernel
from topostore.kernels.faces import EXISTS, Faces
from topostore.kernels.forest import find
from topostore.kernels.lattice import NONE

_WEST_SIDE, _NORTH_SIDE = 1 << 2, 1 << 3


class Trees(NamedTuple):
    pieces: Array
    """(north, south) grids of the piece that each face is in; `NONE` for no face."""
    of_piece: Array
    """Trees are numbered in the order of their first faces."""
    total: int


def label_trees(faces: Faces) -> Trees:
    pieces = np.empty((2, *faces.split.shape), np.int32)
    pieces[:, 0] = NONE
    sets = np.empty(2 * faces.split.size, np.int32)  # each face may be a piece
    sets = sets[: _join_pieces(faces.split, faces.flags, pieces[0], pieces[1], sets)]
    return Trees(pieces, sets, _number_sets(sets))


def cut_sides(faces: Faces, cut: Array, sides: Array) -> Faces:
    """A copy in which a side of each of the faces `cut` is closed."""
    flags, steps = faces.flags.copy(), faces.arrays[2]
    for squares, side in ((cut // 2, sides), (cut // 2 + steps[2 * sides], sides ^ 2)):
        np.bitwise_and.at(flags.ravel(), squares, ~(1 << side).astype(np.uint8))
    return Faces(faces.split, flags)


def label_by_anchors(faces: Faces, anchors: Array, labels: Array) -> Array:
    """(north, south) grids of the label of the anchor in each face's tree, or `NONE`."""
    pieces, of_piece, total = label_trees(faces)
    label = np.full(total, NONE, np.int32)
    label[of_piece[pieces.reshape(2, -1)[anchors % 2, anchors // 2]]] = labels
    _look_up(0, len(of_piece), of_piece, label)
    in_bands(_look_up, 0, pieces.size, pieces.ravel(), of_piece)
    return pieces


@inlined
def _or_new(piece: int, exists: bool, count: int) -> tuple[int, int]:
    is_new = exists & (piece == NONE)
    return (count if is_new else piece), count + is_new


@kernel
def _join_pieces(split: Array, flags: Array, north: Array, south: Array, sets: Array) -> int:
    """A face takes the piece to its north or west. Where it has both, they join in `sets`."""
    count = int64(0)
    for row in range(1, len(split)):
        splits, sides, above = split[row], flags[row], south[row - 1]
        norths, souths, before = north[row], south[row], int64(NONE)
        for col in range(len(splits)):
            up = int64(above[col]) if sides[col] & _NORTH_SIDE else NONE
            left = before if sides[col] & _WEST_SIDE else NONE
            falls = splits[col] == FALLING
            if (up != NONE) & (left != NONE) & (not falls):
                a, b = find(sets, up), find(sets, left)
                sets[max(a, b)] = min(a, b)
            sets[count], sets[count + 1] = count, count + 1
            first, count = _or_new(up if falls else max(up, left), sides[col] & EXISTS != 0, count)
            second = NONE if splits[col] == RISING else left
            second, count = _or_new(second, sides[col] & 2 * EXISTS != 0, count)
            second = first if splits[col] == WHOLE else second
            norths[col], souths[col], before = first, second, first if falls else second
    return count


@kernel
def _number_sets(sets: Array) -> int:
    """Replace each link, which leads to an earlier piece, by its set's number."""
    count = 0
    for piece in range(len(sets)):
        is_first = sets[piece] == piece
        sets[piece] = count if is_first else sets[sets[piece]]
        count += is_first
    return count


@kernel
def _look_up(first: int, stop: int, values: Array, table: Array) -> None:
    for at in range(first, stop):
        values[at] = NONE if values[at] == NONE else table[values[at]]

"""The faces between slopelines, and the sides by which ridges pass from one to the next.

Cell centres are the vertices of a lattice. A square of it is one face, or two where a slopeline
takes its diagonal; with a corner missing it is one half. Face `2 * square` touches the square's
north side and `2 * square + 1` is the other half. A side is open if no slopeline follows it. The
midpoints of open sides and the centres of whole squares are the ridge points of Moretti and
Orlandini (2023, 2.2).
"""

from typing import NamedTuple

import numpy as np

from topostore.kernels.borders import FALLING, RISING, WHOLE
from topostore.kernels.compiled import Array, in_bands, inlined, kernel
from topostore.kernels.lattice import (
    EAST,
    NO_DATA,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    SOUTH,
    SOUTH_EAST,
    SOUTH_WEST,
    WEST,
    neighbour_steps,
)
from topostore.kernels.passes import CellPass

# Side s of a square lies in direction 2 * s, and is bit s of `Faces.flags`.
SIDES_OF_HALF = np.array([[0b1111, 0], [0b1001, 0b0110], [0b1100, 0b0011]], np.uint8)
HALF_AT_SIDE = np.array([[0, 0, 0, 0], [0, 1, 1, 0], [1, 1, 0, 0]], np.uint8)
EXISTS, MARKED = 1 << 4, 1 << 6  # shifted once more for the south half


class Faces(NamedTuple):
    split: Array
    """For each square: `WHOLE`, `FALLING` or `RISING`."""
    flags: Array
    """For each square: its open sides, and `EXISTS` and `MARKED` for each half."""

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.split.ravel(), self.flags.ravel(), neighbour_steps(self.split.shape[1])

    def right_of(self, cells: Array, ways: Array) -> Array:
        """The face on the right of the edge that leaves each cell in each direction."""
        width = self.split.shape[1]
        square = cells + np.array([0, -1, -width - 1, -width])[ways // 2]
        split = self.split.take(square)
        beside_diagonal = np.array([1, 0, 0, 1])[ways // 2]
        beside_side = HALF_AT_SIDE[split, (ways // 2 + 3) % 4]
        return 2 * square.astype(np.int64) + np.where(ways % 2, beside_diagonal, beside_side)

    def beyond(self, faces: Array, sides: Array) -> Array:
        """The face across a side of each."""
        square = faces // 2 + neighbour_steps(self.split.shape[1])[2 * sides]
        return 2 * square + HALF_AT_SIDE[self.split.take(square), sides ^ 2]

    def at_rim(self, z: Array) -> Array:
        """For each square, bit `half` for a face that has a corner beside a cell without data."""
        void = np.isnan(z)
        near = void[:-2] | void[1:-1] | void[2:]
        row, col = np.nonzero((near[:, :-2] | near[:, 1:-1] | near[:, 2:]) & ~void[1:-1, 1:-1])
        cells, steps = (row + 1) * z.shape[1] + col + 1, neighbour_steps(z.shape[1])
        bits = np.zeros(z.size, np.uint8)
        for way in (EAST, SOUTH, WEST, NORTH):
            for start, heading in ((cells, way), (cells + steps[way], way ^ 4)):
                faces = self.right_of(start, np.full(len(cells), heading))
                bits[faces // 2] |= (1 << faces % 2).astype(np.uint8)
        return bits

    def mark(self, faces: Array) -> None:
        np.bitwise_or.at(self.flags.ravel(), faces // 2, (MARKED << faces % 2).astype(np.uint8))

    def is_marked(self, faces: Array) -> Array:
        return self.flags.ravel()[faces // 2] & (MARKED << faces % 2) != 0


@CellPass
def find_faces(direction: Array) -> Faces:
    faces = Faces(*np.zeros((2, *direction.shape), np.uint8))
    in_bands(_find_faces, 1, len(direction) - 2, direction, *faces)
    return faces


@kernel
def _find_faces(top: int, bottom: int, direction: Array, split: Array, flags: Array) -> None:
    """No branches, so it vectorises."""
    for row in range(top, bottom):
        above, north, south = direction[row - 1], direction[row], direction[row + 1]
        below, splits, found = direction[row + 2], split[row], flags[row]
        for i in range(len(north) - 3):
            nw, ne, sw, se = north[i + 1], north[i + 2], south[i + 1], south[i + 2]
            has_nw, has_ne = nw != NO_DATA, ne != NO_DATA
            has_sw, has_se = sw != NO_DATA, se != NO_DATA
            is_face = (has_nw & has_se & (has_ne | has_sw)) | (has_ne & has_sw & (has_nw | has_se))
            falls = (nw == SOUTH_EAST) | (se == NORTH_WEST) | (not has_ne) | (not has_sw)
            rises = (sw == NORTH_EAST) | (ne == SOUTH_WEST) | (not has_nw) | (not has_se)
            splits[i + 1] = (FALLING * falls + RISING * rises) * is_face
            # A side is open only toward another face, which takes a third valid corner beyond it.
            east_side = has_ne & has_se & (ne != SOUTH) & (se != NORTH)
            east_side &= (north[i + 3] != NO_DATA) | (south[i + 3] != NO_DATA)
            south_side = has_sw & has_se & (sw != EAST) & (se != WEST)
            south_side &= (below[i + 1] != NO_DATA) | (below[i + 2] != NO_DATA)
            west_side = has_nw & has_sw & (nw != SOUTH) & (sw != NORTH)
            west_side &= (north[i] != NO_DATA) | (south[i] != NO_DATA)
            north_side = has_nw & has_ne & (nw != EAST) & (ne != WEST)
            north_side &= (above[i + 1] != NO_DATA) | (above[i + 2] != NO_DATA)
            bits = east_side | south_side << 1 | west_side << 2 | north_side << 3
            bits |= EXISTS * (has_nw & has_ne) | 2 * EXISTS * (has_sw & has_se & (falls | rises))
            found[i + 1] = bits * is_face


@inlined
def open_sides(split: Array, flags: Array, face: int) -> int:
    return flags[face >> 1] & SIDES_OF_HALF[split[face >> 1], face & 1]


@inlined
def across(split: Array, steps: Array, face: int, side: int) -> int:
    square = (face >> 1) + steps[2 * side]
    return 2 * square + HALF_AT_SIDE[split[square], side ^ 2]


@inlined
def side_ends(square: int, side: int, width: int) -> tuple[int, int]:
    first = square + (side == 0) + width * (side == 1)
    return first, first + (1 if side & 1 else width)


@inlined
def face_height(z: Array, split: Array, width: int, face: int) -> float:
    """The highest of its corners."""
    square, half = face >> 1, face & 1
    first = square + width * half
    height = max(z[first], z[first + 1])
    if split[square] == WHOLE:
        return max(height, z[square + width], z[square + width + 1])
    return max(height, z[square + width * (1 - half) + ((split[square] == FALLING) ^ half)])

"""Joins borders that were traced in pieces into the lines that `trace_borders` would give."""

import numpy as np

from topostore.kernels.borders import Borders
from topostore.kernels.compiled import Array, kernel
from topostore.kernels.lattice import COL_STEP, NONE, ROW_STEP
from topostore.kernels.sorting import sorted_with_order

_WAY = np.zeros((3, 3), np.uint8)
_WAY[ROW_STEP, COL_STEP] = np.arange(8)


def stitch(pieces: Borders) -> Borders:
    """The first vertex of each ring, in reading order, must be an end of a piece.

    Piece `i` has the ends `2 * i` and `2 * i + 1`. Lines start at the first free end, in the order
    of position and then of heading.
    """
    row, col, offsets = pieces.row, pieces.col, pieces.offsets
    at = np.column_stack((offsets[:-1], offsets[1:] - 1)).ravel()
    beside = at + np.tile(np.array([1, -1], np.int8), len(offsets) - 1)
    way = _WAY[np.sign(row[beside] - row[at]), np.sign(col[beside] - col[at])]
    del beside
    key, order = sorted_with_order(
        (row[at] * (np.int64(col.max(initial=0)) + 1) + col[at]) * 8 + way
    )
    is_same = np.pad(np.diff(key >> 3) == 0, 1)
    del key
    pairs = np.flatnonzero(is_same[1:-1] & ~is_same[:-2] & ~is_same[2:])
    onward = np.full(len(at), NONE, np.int32)
    onward[order[pairs]], onward[order[pairs + 1]] = order[pairs + 1], order[pairs]

    rows, cols, starts = np.empty_like(row), np.empty_like(col), np.empty(len(offsets), np.int32)
    limits = np.zeros_like(offsets)
    count = _stitch(row, col, at, way, onward, order, rows, cols, starts, limits)
    sides, starts = np.column_stack((pieces.left, pieces.right)).ravel(), starts[:count]
    used = limits[count]
    return Borders(rows[:used], cols[:used], limits[: count + 1], sides[starts], sides[starts ^ 1])


@kernel
def _stitch(
    row: Array,
    col: Array,
    at: Array,
    way: Array,
    onward: Array,
    order: Array,
    rows: Array,
    cols: Array,
    starts: Array,
    limits: Array,
) -> int:
    is_used = np.zeros(len(at) // 2, np.bool_)
    count = used = 0
    for takes_rings in (False, True):
        for start in order:
            if is_used[start >> 1] or (onward[start] != NONE and not takes_rings):
                continue
            end = start
            while True:
                is_used[end >> 1] = True
                for vertex in range(at[end], at[end ^ 1] + 1 - 2 * (end & 1), 1 - 2 * (end & 1)):
                    rows[used], cols[used] = row[vertex], col[vertex]
                    used += 1
                last, end = end ^ 1, onward[end ^ 1]
                if end == NONE or end == start:
                    break
                # The next piece gives the joint again, unless the line runs straight through it.
                used -= 1
                at[end] += (way[end] == way[last] ^ 4) * (1 - 2 * (end & 1))
            starts[count] = start
            count += 1
            limits[count] = used
    return count

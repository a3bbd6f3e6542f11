"""The short way through an embankment, for a culvert that is given as a point."""

import numpy as np

from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.lattice import NONE

_REACH_METRES = 40.0
_LEAST_REACH_CELLS = 3
_LEAST_BANK_METRES = 0.2
_BEARINGS = np.arange(16) * np.pi / 16
_POINTS_AT_ONCE = 128


def ways_through(grid: Grid, cells: Array) -> Array:
    """Two ends for each cell, or `NONE` where no bank is near.

    Of the straight lines through the cell, it is the one with the most bank above its higher end
    for its length. That ratio grows down the side of a bank, and falls beyond its foot.
    """
    dx, dy = grid.unit_size
    step = max(min(dx, dy), 1.0)
    count = int(max(_REACH_METRES, _LEAST_REACH_CELLS * max(dx, dy)) / step)
    out = np.multiply.outer([-step, step], np.arange(count + 1))
    down = np.rint(np.multiply.outer(np.sin(_BEARINGS), out) / dy).astype(np.int64)
    across = np.rint(np.multiply.outer(np.cos(_BEARINGS), out) / dx).astype(np.int64)
    row, col = np.divmod(cells[:, None, None, None], grid.z.shape[1])
    # By point, bearing, side and distance.
    rays = np.ravel_multi_index((row + down, col + across), grid.z.shape, mode="clip")
    z = grid.z.take(rays)
    reach = np.hypot(down * dy, across * dx)
    length = reach[:, 0, :, None] + reach[:, 1, None, :] + step
    ends = np.empty((len(cells), 2), np.int64)
    for first in range(0, len(cells), _POINTS_AT_ONCE):
        some = slice(first, first + _POINTS_AT_ONCE)
        ends[some] = _best(rays[some], z[some], length)
    return ends


def _best(rays: Array, z: Array, length: Array) -> Array:
    def higher_side(values: Array) -> Array:
        return np.maximum(values[:, :, 0, :, None], values[:, :, 1, None, :])

    bank = higher_side(np.maximum.accumulate(z, axis=3)) - higher_side(z)
    score = np.where(bank >= _LEAST_BANK_METRES, bank / length, 0).reshape(len(z), -1)
    bearing, back, ahead = np.unravel_index(score.argmax(axis=1), length.shape)
    point = np.arange(len(z))
    ends = np.column_stack((rays[point, bearing, 0, back], rays[point, bearing, 1, ahead]))
    return np.where(score.any(axis=1)[:, None], ends, NONE)

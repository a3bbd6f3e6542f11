"""The short way through an embankment, for a culvert that is given as a point."""

import numpy as np

from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.lattice import NONE

_REACH_METRES = 40.0
_LEAST_REACH_CELLS = 3
_LEAST_BANK_METRES = 0.2
_LEAST_BANK_SLOPE = 0.05
_BEARINGS = np.arange(16) * np.pi / 16
_POINTS_AT_ONCE = 128


def ways_through(grid: Grid, cells: Array) -> Array:
    """Two ends for each cell, or `NONE` where no bank is near.

    Of the straight lines through the cell, it is the one with the most bank above its higher end
    for its length. Each end then goes on to the foot of the bank.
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
    # Of the bearings that meet the same cells, the truest is a little shorter.
    askew = (
        down * dy * np.cos(_BEARINGS)[:, None, None]
        - across * dx * np.sin(_BEARINGS)[:, None, None]
    )
    reach = np.hypot(down * dy, across * dx) + 1e-3 * abs(askew)
    length = reach[:, 0, :, None] + reach[:, 1, None, :] + step
    ends = np.empty((len(cells), 2), np.int64)
    for first in range(0, len(cells), _POINTS_AT_ONCE):
        some = slice(first, first + _POINTS_AT_ONCE)
        ends[some] = _best(rays[some], z[some], length, step)
    return ends


def _best(rays: Array, z: Array, length: Array, step: float) -> Array:
    def higher_side(values: Array) -> Array:
        return np.maximum(values[:, :, 0, :, None], values[:, :, 1, None, :])

    bank = higher_side(np.maximum.accumulate(z, axis=3)) - higher_side(z)
    score = np.where(bank >= _LEAST_BANK_METRES, bank / length, 0).reshape(len(z), -1)
    bearing, back, ahead = np.unravel_index(score.argmax(axis=1), length.shape)
    point = np.arange(len(z))
    rays, z = rays[point, bearing], z[point, bearing]
    is_foot = ~(np.diff(z, append=np.nan) < -_LEAST_BANK_SLOPE * step)
    is_foot &= np.arange(z.shape[2]) >= np.column_stack((back, ahead))[..., None]
    ends = np.take_along_axis(rays, is_foot.argmax(axis=2, keepdims=True), axis=2)[..., 0]
    return np.where(score.max(axis=1, keepdims=True) > 0, ends, NONE)

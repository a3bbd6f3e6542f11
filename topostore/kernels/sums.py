"""Sums along lines and over labelled cells."""

import math

import numpy as np

from topostore.kernels.compiled import Array, kernel
from topostore.kernels.lattice import NONE
from topostore.kernels.passes import CellPass


@kernel
def ground_lengths(vertices: Array, offsets: Array, dx: Array, dy: Array) -> Array:
    """Plan lengths in metres of lines whose vertices begin with a framed column and row."""
    lengths = np.zeros(len(offsets) - 1)
    for line in range(len(lengths)):
        for at in range(offsets[line] + 1, offsets[line + 1]):
            middle = (vertices[at, 1] + vertices[at - 1, 1]) / 2
            north, south = math.floor(middle), math.ceil(middle)
            across = (vertices[at, 0] - vertices[at - 1, 0]) * (dx[north] + dx[south]) / 2
            down = (vertices[at, 1] - vertices[at - 1, 1]) * (dy[north] + dy[south]) / 2
            lengths[line] += math.sqrt(across * across + down * down)
    return lengths


@CellPass
@kernel
def catchment_sums(
    z: Array, edge: Array, weight: Array, catchment: Array, basin: Array, level: Array, count: int
) -> Array:
    """For each catchment: its row weights, those times the depth of fill, and its edge cells."""
    sums = np.zeros((count, 3))
    for row in range(z.shape[0]):
        for col in range(z.shape[1]):
            own = catchment[row, col]
            if own != NONE:
                sums[own, 0] += weight[row]
                sums[own, 1] += weight[row] * max(level[basin[row, col]] - z[row, col], 0.0)
                sums[own, 2] += edge[row, col]
    return sums

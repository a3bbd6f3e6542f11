"""What each catchment holds: its heights, its slopes and its farthest cell.

Sums are kept in whole numbers, and steps are rounded so that their sums are exact. So no result
depends on the order in which cells are met, and equal paths are truly equal.
"""

import math
from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, in_bands, inlined, kernel
from topostore.kernels.flow import Flow
from topostore.kernels.lattice import COL_STEP, CULVERT, NONE, ROW_STEP, opposite
from topostore.kernels.passes import CellPass

STEPS_PER_METRE = 2.0**28  # as in topo._exact_step
_WHOLE, _REST = 2.0**16, 2.0**30


class Catchments(NamedTuple):
    """One row for each mouth. Parts of one catchment join by sums, minima and maxima."""

    sums: Array
    """Of the row weights, of those times height, and of those times slope; see `sum_values`."""
    z_min: Array
    z_max: Array
    distance: Array
    """From the farthest cell to the mouth, m."""
    source: Array
    """The farthest cell; of equals, the first in reading order."""


def sum_values(sums: Array) -> Array:
    """The numbers that pairs of whole numbers on the last axis stand for."""
    return (sums[..., 0] + sums[..., 1] / _REST) / _WHOLE


@CellPass
def measure_catchments(
    z: Array, dx: Array, dy: Array, weight: Array, flow: Flow, labels: Array, mouths: Array
) -> Catchments:
    """Of each of `mouths` and the cells of its label that drain through it. Linear time."""
    count = len(mouths)
    sums, (z_min, z_max, distance) = np.zeros((count, 3, 2), np.int64), np.empty((3, count))
    found = Catchments(sums, z_min, z_max, distance, np.empty(count, np.int64))
    pipes = flow.culverts[flow.direction.ravel()[flow.culverts[:, 0]] == CULVERT]
    inlets, outlets = pipes[np.argsort(pipes[:, 1])].T.astype(np.int64, order="C")
    ground = (z, dx, dy, weight, flow.direction, inlets, outlets, labels)
    in_bands(_measure_catchments, 0, count, *ground, mouths.astype(np.int64), *found)
    return found


@kernel
def _measure_catchments(
    first: int,
    stop: int,
    z: Array,
    dx: Array,
    dy: Array,
    weight: Array,
    direction: Array,
    inlets: Array,
    outlets: Array,
    labels: Array,
    mouths: Array,
    sums: Array,
    z_min: Array,
    z_max: Array,
    distance: Array,
    source: Array,
) -> None:
    width = z.shape[1]
    waiting = [(0, 0, 0.0)]
    for own in range(first, stop):
        row, col = divmod(mouths[own], width)
        label = labels[row, col]
        low, high, longest, farthest = np.inf, -np.inf, -1.0, 0
        waiting.clear()
        waiting.append((row, col, 0.0))
        while len(waiting):
            row, col, way_down = waiting.pop()
            cell, height = row * width + col, np.float64(z[row, col])
            low, high = min(low, height), max(high, height)
            if way_down > longest or (way_down == longest and cell < farthest):
                longest, farthest = way_down, cell
            _add(sums, own, 0, weight[row])
            _add(sums, own, 1, weight[row] * height)
            _add(sums, own, 2, weight[row] * horn_slope(z, dx, dy, row, col))
            for way in range(8):
                r, c = row + ROW_STEP[way], col + COL_STEP[way]
                if direction[r, c] == opposite(way) and labels[r, c] == label:
                    waiting.append((r, c, way_down + _step(dx, dy, r, c, row, col)))
            at = np.searchsorted(outlets, cell) if len(outlets) else 0
            while at < len(outlets) and outlets[at] == cell:
                r, c = divmod(inlets[at], width)
                if labels[r, c] == label:
                    waiting.append((r, c, way_down + _step(dx, dy, r, c, row, col)))
                at += 1
        z_min[own], z_max[own], distance[own], source[own] = low, high, longest, farthest


@inlined
def _add(sums: Array, own: int, column: int, value: float) -> None:
    whole = np.floor(value * _WHOLE)
    sums[own, column, 0] += int(whole)
    sums[own, column, 1] += int((value * _WHOLE - whole) * _REST)


@inlined
def _step(dx: Array, dy: Array, r0: int, c0: int, r1: int, c1: int) -> float:
    north, south = (r0 + r1) >> 1, (r0 + r1 + 1) >> 1
    across, down = (c1 - c0) * (dx[north] + dx[south]), (r1 - r0) * (dy[north] + dy[south])
    length = math.sqrt(across * across + down * down) / 2
    return np.rint(length * STEPS_PER_METRE) / STEPS_PER_METRE


@kernel
def step_lengths(cells: Array, receivers: Array, width: int, dx: Array, dy: Array) -> Array:
    """From each cell to its receiver, in m; 0 where it has none."""
    lengths = np.zeros(len(cells))
    for at in range(len(cells)):
        if receivers[at] != NONE:
            r0, c0 = divmod(cells[at], width)
            r1, c1 = divmod(receivers[at], width)
            lengths[at] = _step(dx, dy, r0, c0, r1, c1)
    return lengths


@kernel
def path_lengths(direction: Array, dx: Array, dy: Array, starts: Array) -> Array:
    """From each of `starts` to the first cell that leads to no neighbour, in m."""
    lengths = np.zeros(len(starts))
    for at, start in enumerate(starts):
        row, col = divmod(start, direction.shape[1])
        while direction[row, col] < CULVERT:
            r, c = row + ROW_STEP[direction[row, col]], col + COL_STEP[direction[row, col]]
            lengths[at] += _step(dx, dy, row, col, r, c)
            row, col = r, c
    return lengths


@inlined
def horn_slope(z: Array, dx: Array, dy: Array, row: int, col: int) -> float:
    """In m/m, as `gdaldem slope -compute_edges` has it. `z` is framed where the grid ends."""
    nw, n, ne = (
        np.float64(z[row - 1, col - 1]),
        np.float64(z[row - 1, col]),
        np.float64(z[row - 1, col + 1]),
    )
    sw, s, se = (
        np.float64(z[row + 1, col - 1]),
        np.float64(z[row + 1, col]),
        np.float64(z[row + 1, col + 1]),
    )
    east = (ne - nw) + 2 * (np.float64(z[row, col + 1]) - np.float64(z[row, col - 1])) + (se - sw)
    south = (sw - nw) + 2 * (s - n) + (se - ne)
    if np.isnan(east + south):
        east = south = np.float64(0)
        for way in range(8):
            down, across = ROW_STEP[way], COL_STEP[way]
            rise = _neighbour(z, row, col, down, across) - np.float64(z[row, col])
            if rise == rise:
                east += rise * across * (2 - abs(down))
                south += rise * down * (2 - abs(across))
    east, south = east / dx[row], south / dy[row]
    return math.sqrt(east * east + south * south) / 8


@inlined
def _neighbour(z: Array, row: int, col: int, down: int, across: int) -> float:
    """Beyond the grid, the ground is taken to go on as it ends."""
    rows, cols = z.shape[0] - 2, z.shape[1] - 2
    r, c = row + down, col + across
    if row in (1, rows):
        c = min(max(c, 1), cols)
    if not 1 <= r <= rows:
        return 2 * np.float64(z[row, c]) - np.float64(z[row - down, c])
    if not 1 <= c <= cols:
        return 2 * np.float64(z[r, col]) - np.float64(z[r, col - across])
    return np.float64(z[r, c])


@kernel
def down_the_tree(parent: Array, length: Array, highest: Array, z_last: Array) -> Array:
    """Rows of the distance to the outlet and of the filled height, at each link's lower end."""
    found = np.empty((2, len(parent)))
    for link, below in enumerate(parent):
        if below == NONE:
            found[0, link], found[1, link] = 0.0, z_last[link]
        else:
            found[0, link] = found[0, below] + length[below]
            found[1, link] = max(found[1, below], highest[below])
    return found


@kernel
def farthest_links(parent: Array, distance: Array, source: Array) -> Array:
    """In each subtree, the link of greatest `distance`; of equals, that of least `source`."""
    best = np.arange(len(parent))
    for link in range(len(parent) - 1, -1, -1):
        if parent[link] != NONE:
            new, old = best[link], best[parent[link]]
            if (distance[new], -source[new]) > (distance[old], -source[old]):
                best[parent[link]] = new
    return best

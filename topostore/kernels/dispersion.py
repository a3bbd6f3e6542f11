"""The unified flow algorithm of Orlandini and Moretti (2009), in which a cell may split its flow.

Every cell has a main direction, in an ordinary direction grid. A cell that splits has two bits in
`ways`, and sends the part `share` of its flow along the one that is not the main direction.
`slopelines` is the fast special case of one direction and full transverse deviations.
"""

import math

import numpy as np

from topostore.kernels.compiled import Array, in_bands, inlined, kernel
from topostore.kernels.facets import CARDINALS, DIAGONALS, FIRST_DIRECTION
from topostore.kernels.lattice import CULVERT, neighbour_steps
from topostore.kernels.slopelines import count_waits, transverse_deviations
from topostore.kernels.sweeps import release, sweep


def divergent_cells(z: Array, dx: Array, dy: Array, threshold: float) -> Array:
    """Where plan curvature (equation 10) is at most `threshold`, per metre.

    It is unknown beside missing data and on level ground; only an infinite threshold takes those.
    """
    divergent = np.full(z.shape, threshold == math.inf)
    if math.isfinite(threshold):
        in_bands(_divergent_cells, 1, len(z) - 1, z, dx, dy, float(threshold), divergent)
    return divergent


@kernel
def _divergent_cells(
    top: int, bottom: int, z: Array, dx: Array, dy: Array, threshold: float, divergent: Array
) -> None:
    for row in range(top, bottom):
        above, here, below, found = z[row - 1], z[row], z[row + 1], divergent[row]
        per_x, per_y = 1 / dx[row], 1 / dy[row]
        for i in range(len(here) - 2):
            nw, n, ne = np.float64(above[i]), np.float64(above[i + 1]), np.float64(above[i + 2])
            w, c, e = np.float64(here[i]), np.float64(here[i + 1]), np.float64(here[i + 2])
            sw, s, se = np.float64(below[i]), np.float64(below[i + 1]), np.float64(below[i + 2])
            ex, ey = (e - w) * per_x / 2, (n - s) * per_y / 2
            exx, eyy = (e - 2 * c + w) * per_x * per_x, (n - 2 * c + s) * per_y * per_y
            exy = (ne - nw + sw - se) * per_x * per_y / 4
            slope = math.sqrt(ex * ex + ey * ey)
            bend = exx * ey * ey - 2 * exy * ex * ey + eyy * ex * ex
            found[i + 1] = bend / (slope * slope * slope) <= threshold


def least_deviation(
    z: Array,
    dx: Array,
    dy: Array,
    weight: Array,
    candidates: Array,
    direction: Array,
    divergent: Array,
    angular: bool,
    memory: float,
) -> Array:
    """Settle `direction` for each cell with two candidates, and return `share`. Linear time.

    `divergent` cells split, by equations 7 and 8. `memory` is the paper's λ.
    """
    share = np.zeros(z.shape, np.float32)
    grids = (z.ravel(), candidates.ravel(), divergent.ravel(), direction.ravel(), share.ravel())
    if memory == 0:
        in_bands(_choose_locally, 1, len(z) - 1, *grids, dx, dy, angular)
    else:
        sums = (weight, count_waits(candidates), np.zeros((z.size, 2)))
        sweep(_choose_along_paths, z.shape, *grids, dx, dy, angular, float(memory), *sums)
    return share


@inlined
def _choose(
    heights: tuple[float, float, float],
    side: int,
    corner: int,
    dx: float,
    dy: float,
    angular: bool,
    inherited: float,
) -> tuple[int, float, float]:
    """The main direction in a facet, its cumulative deviation, and the other direction's."""
    centre, side_z, corner_z = heights
    along, across = (dy, dx) if side & 2 else (dx, dy)
    if angular:
        s1, s2 = (centre - side_z) * across, (side_z - corner_z) * along
        to_side = math.atan(s2 / s1)
        to_corner = (math.pi / 4 if dx == dy else math.atan(across / along)) - to_side
    else:
        to_side, to_corner = transverse_deviations(centre, side_z, corner_z, along, across)
    sign = 1.0 if (side - corner) & 7 == 1 else -1.0
    by_side, by_corner = inherited + sign * to_side, inherited - sign * to_corner
    takes_side = abs(by_side) <= abs(by_corner)
    return (
        side if takes_side else corner,
        by_side if takes_side else by_corner,
        by_corner if takes_side else by_side,
    )


@inlined
def _facet(
    z: Array, steps: Array, cell: int, bits: int
) -> tuple[tuple[float, float, float], int, int]:
    side = np.int64(FIRST_DIRECTION[bits & CARDINALS])
    corner = np.int64(FIRST_DIRECTION[bits & DIAGONALS])
    side_z, corner_z = np.float64(z[cell + steps[side]]), np.float64(z[cell + steps[corner]])
    return (np.float64(z[cell]), side_z, corner_z), side, corner  # type: ignore[return-value]


@kernel
def _choose_locally(
    top: int,
    bottom: int,
    z: Array,
    candidates: Array,
    divergent: Array,
    direction: Array,
    share: Array,
    dx: Array,
    dy: Array,
    angular: bool,
) -> None:
    width = len(z) // len(dx)
    steps = neighbour_steps(width)
    for row in range(top, bottom):
        for cell in range(row * width, (row + 1) * width):
            bits = candidates[cell]
            if bits & CARDINALS and bits & DIAGONALS:
                heights, side, corner = _facet(z, steps, cell, bits)
                way, main, other = _choose(heights, side, corner, dx[row], dy[row], angular, 0.0)
                direction[cell] = way
                share[cell] = divergent[cell] * abs(main) / (abs(main) + abs(other))


@kernel
def _choose_along_paths(
    first: int,
    stop: int,
    z: Array,
    candidates: Array,
    divergent: Array,
    direction: Array,
    share: Array,
    dx: Array,
    dy: Array,
    angular: bool,
    memory: float,
    weight: Array,
    waiting: Array,
    inflow: Array,
) -> None:
    """`inflow` sums the area and the area × deviation that reach each cell (equation 9)."""
    width = len(z) // len(dx)
    steps = neighbour_steps(width)
    ready = np.empty(len(z), np.int32)
    for start in range(first, stop):
        waiting[start] -= 1
        if waiting[start]:
            continue
        cell, depth = start, 0
        while True:
            bits = candidates[cell]
            if bits:
                row = np.uint32(cell) // np.uint32(width)
                area = inflow[cell, 0]
                deviation = memory * inflow[cell, 1] / area if area > 0 else 0.0
                area += weight[row]
                way = np.int64(FIRST_DIRECTION[bits])
                if bits & CARDINALS and bits & DIAGONALS:
                    heights, side, corner = _facet(z, steps, cell, bits)
                    way, deviation, other = _choose(  # type: ignore[assignment]
                        heights, side, corner, dx[row], dy[row], angular, deviation
                    )
                    part = divergent[cell] * abs(deviation) / (abs(deviation) + abs(other))
                    direction[cell], share[cell] = way, part
                    second = cell + steps[side + corner - way]
                    inflow[second, 0] += area * part
                    inflow[second, 1] += area * part * other
                    area -= area * part
                    depth = release(waiting, ready, depth, second)
                receiver = cell + steps[way]
                inflow[receiver, 0] += area
                inflow[receiver, 1] += area * deviation
                depth = release(waiting, ready, depth, receiver)
            if depth == 0:
                break
            depth -= 1
            cell = int(ready[depth])


def keep_acyclic(
    z: Array,
    basin: Array,
    level: Array,
    rank: Array,
    before: Array,
    direction: Array,
    ways: Array,
    share: Array,
) -> None:
    """Turn candidates into `ways`, undoing each split that could feed a depression its overflow.

    `before` and `direction` are the main directions before and after the pits spill. A pit basin
    is full at its `level`, and has a higher `rank` than the one it spills into. No step rises on
    the filled surface, so a cycle would be level, and no level step is let to a higher rank.
    """
    grids = (grid.ravel() for grid in (z, basin, before, direction, ways, share))
    in_bands(_keep_acyclic, 1, len(z) - 1, z.shape[1], level, rank, *grids)


@kernel
def _keep_acyclic(
    top: int,
    bottom: int,
    width: int,
    level: Array,
    rank: Array,
    z: Array,
    basin: Array,
    before: Array,
    direction: Array,
    ways: Array,
    share: Array,
) -> None:
    steps = neighbour_steps(width)
    for cell in range(top * width, bottom * width):
        way = direction[cell]
        main = 1 << way if way < CULVERT else 0
        splits = share[cell] > 0 and way == before[cell]
        if splits:
            here, there = basin[cell], basin[cell + steps[FIRST_DIRECTION[ways[cell] ^ main]]]
            if here != there:
                splits = level[there] < max(z[cell], level[here]) or rank[there] < rank[here]
        if not splits:
            ways[cell], share[cell] = main, 0


def accumulate_shares(direction: Array, ways: Array, share: Array, amount: Array) -> None:
    """Add to each cell's float64 `amount` the shares of all that drains through it. Linear."""
    grids = (grid.ravel() for grid in (direction, ways, share, count_waits(ways), amount))
    sweep(_accumulate_shares, ways.shape, neighbour_steps(ways.shape[1]), *grids)


@kernel
def _accumulate_shares(
    first: int,
    stop: int,
    steps: Array,
    direction: Array,
    ways: Array,
    share: Array,
    waiting: Array,
    amount: Array,
) -> None:
    ready = np.empty(len(ways), np.int32)
    for start in range(first, stop):
        waiting[start] -= 1
        if waiting[start]:
            continue
        cell, depth = start, 0
        while True:
            if ways[cell]:
                way, total = direction[cell], amount[cell]
                other = ways[cell] ^ (1 << way)
                if other:
                    second, part = cell + steps[FIRST_DIRECTION[other]], total * share[cell]
                    amount[second] += part
                    total -= part
                    depth = release(waiting, ready, depth, second)
                amount[cell + steps[way]] += total
                depth = release(waiting, ready, depth, cell + steps[way])
            if depth == 0:
                break
            depth -= 1
            cell = int(ready[depth])

"""Leading the water on from mapped rivers that end inland.

Such a river is a pit basin, and its lowest saddle may lie anywhere along it. Spilling there would
turn all the river below that place round. So each end has a small basin of its own, and the way
out is sought from those.
"""

import heapq
import math
from dataclasses import replace

import numpy as np

from topostore.extraction.drainage import Drainage
from topostore.extraction.geometry import place_text
from topostore.extraction.steering import FAR, Steering
from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow, redirect
from topostore.kernels.lattice import NONE
from topostore.kernels.saddles import DIAGONAL, OUTSIDE, THROUGH_CULVERT, Saddles

_SLACK_METRES = 1.0
"""Ways out that differ by less are equally low, and the shorter is taken."""
_MOST_CLIMB_METRES = 3.0
"""Above the lowest way out. A higher one may lead over a divide."""


def lead_on(
    grid: Grid, slopelines: Flow, held: Drainage, steering: Steering, sinks: Array, notes: list[str]
) -> Drainage:
    """Spill `slopelines` in place. `held` is their drainage with the inland mouths as outlets."""
    depressions, saddles = held.depressions, held.depressions.saddles
    ways = _Ways(grid, held, steering.ends)
    starts = held.basin.take(steering.mouths)
    starts = starts[(starts != OUTSIDE) & ~np.isin(depressions.pits[starts], sinks)]
    sideways = [side for start in dict.fromkeys(starts.tolist()) for side in ways.open(start)]
    sides, cells = ways.overflow[ways.overflow != NONE], saddles.cells.ravel()
    redirect(
        slopelines, cells[sides], cells[sides ^ 1], saddles.kind[sides // 2] == THROUGH_CULVERT
    )
    if sideways:
        notes.append(
            f"Rivers whose ends have no low way on spill from a side, and may run backward: "
            f"{len(sideways):,}, such as near {place_text(grid, cells[sideways].min())}. "
            "Draw them on downstream."
        )
    hierarchy = depressions.hierarchy._replace(basin_overflow=ways.overflow)
    return Drainage(slopelines, held.basin, replace(depressions, hierarchy=hierarchy))


class _Ways:
    """The pit basins as a graph, each with the side of the saddle by which it spills."""

    def __init__(self, grid: Grid, held: Drainage, ends: Array) -> None:
        pits, saddles = held.depressions.pits, held.depressions.saddles
        self.overflow = held.depressions.hierarchy.basin_overflow.copy()
        self.z, self.basins = saddles.z, saddles.basins.ravel()
        self.cells, self.width = saddles.cells[:, 0], grid.z.shape[1]
        self.is_river = (grid.z.take(pits) < -FAR / 2) & ~np.isin(pits, ends)
        sides = np.flatnonzero(np.repeat(_crosses_nothing(grid, saddles), 2))
        self.sides = sides[np.argsort(self.basins[sides], stable=True)]
        self.first = np.searchsorted(self.basins[self.sides], np.arange(len(pits) + 1))
        self.below = np.where(
            self.overflow == NONE, np.arange(len(pits)), self.basins[self.overflow ^ 1]
        )
        """A basin farther down, or itself where the water ends."""

    def open(self, start: int) -> list[int]:
        """Spill the basin `start`. Returns the side by which water leaves a river, if it must."""
        path = self._search(start, -math.inf, math.inf, by_ends=False)
        level = self.z[np.array(path) // 2].max()
        by_ends = self._search(
            start, level + _SLACK_METRES, level + _MOST_CLIMB_METRES, by_ends=True
        )
        path = by_ends or path
        self.overflow[self.basins[path]] = path
        self.below[start] = self.basins[path[-1] ^ 1]
        return [side for side in path if self._leaves_river(side)][:1]

    def _leaves_river(self, side: int) -> bool:
        return bool(self.is_river[self.basins[side]] and self.z[side // 2] > -FAR / 2)

    def _root(self, basin: int) -> int:
        while (below := self.below[basin]) != basin:
            self.below[basin] = self.below[below]
            basin = below
        return basin

    def _search(self, start: int, floor: float, most: float, *, by_ends: bool) -> list[int]:
        """The sides along the lowest way out of all that drains to `start`; empty if over `most`.

        Of the ways no higher than `floor`, it is the one that leaves the rivers for least far.
        """
        entered: dict[int, int] = {}
        waiting = [(floor, 0.0, NONE)]
        while waiting:
            level, length, entry = heapq.heappop(waiting)
            basin = start if entry == NONE else int(self.basins[entry ^ 1])
            if basin in entered:
                continue
            entered[basin] = entry
            if self._root(basin) != start:
                path = [entry]
                while (entry := entered[self.basins[entry]]) != NONE:
                    path.append(entry)
                return path[::-1]
            is_free = entry == NONE or self.is_river[basin]
            here = divmod(self.cells[entry // 2], self.width)
            for side in self.sides[self.first[basin] : self.first[basin + 1]].tolist():
                if self.z[side // 2] <= most and not (by_ends and self._leaves_river(side)):
                    step = (
                        0 if is_free else math.dist(here, divmod(self.cells[side // 2], self.width))
                    )
                    heapq.heappush(waiting, (max(level, self.z[side // 2]), length + step, side))
        return []


def _crosses_nothing(grid: Grid, saddles: Saddles) -> Array:
    """As a slopeline does, a diagonal pass must hold the lowest corner of its block."""
    diagonal = np.flatnonzero(saddles.kind == DIAGONAL)
    row, col = np.divmod(saddles.cells[diagonal], grid.z.shape[1])
    z = grid.z.take(np.stack((saddles.cells[diagonal], row * grid.z.shape[1] + col[:, ::-1])))
    own, other = np.fmin.reduce(z, axis=2)
    is_free = np.ones(len(saddles.z), bool)
    is_free[diagonal[other <= own]] = False
    return is_free

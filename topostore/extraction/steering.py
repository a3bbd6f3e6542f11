"""Rivers and walls as working heights in a few cells. Nothing that is stored has these heights."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from topostore.extraction.drainage import NO_CELLS, Depressions
from topostore.extraction.geometry import place_text
from topostore.extraction.lines import trace_lines
from topostore.grid.model import Grid, MappedLines
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow
from topostore.kernels.lattice import NONE
from topostore.vectors import VectorLike

FAR = 2.0**16
"""Metres: channels lie this far below any ground, and walls this far above."""
_SINK = -1e30


class Steering(NamedTuple):
    rivers: MappedLines
    walls: MappedLines
    cells: Array
    heights: Array
    mouths: Array = NO_CELLS
    ends: Array = NO_CELLS
    """Both as in `Channels`."""

    def applied(self, grid: Grid, sinks: Array = NO_CELLS) -> Grid:
        """The grid to route. The pit cells `sinks` stay pits, even on a river."""
        if not len(self.cells):
            return grid
        kept = ~np.isin(self.cells, sinks)
        cells = np.append(self.cells[kept], sinks)
        heights = np.append(self.heights[kept], np.full(len(sinks), _SINK))
        order = np.argsort(cells)
        return grid.with_heights(cells[order], heights[order])


def place_steering(
    grid: Grid, rivers: VectorLike | None, walls: VectorLike | None, coast: Array, notes: list[str]
) -> Steering:
    """Where a river meets a wall, the river passes."""
    river = trace_lines(grid, rivers, "rivers", notes)
    wall = trace_lines(grid, walls, "walls", notes)
    cells, heights = _raised(grid, wall.steps) if len(wall.steps) else (NO_CELLS, np.empty(0))
    if not len(river.steps):
        return Steering(river.lines, wall.lines, cells, heights)
    from topostore.extraction.rivers import find_channels  # scipy is slow to import

    tips = grid.cells_at(shapely.get_coordinates(shapely.boundary(river.lines.geometries)))
    channels = find_channels(grid, river.steps, tips, cells, coast)
    # One float32 after another, so that every step falls however long the river is.
    beds = (np.float32(-FAR).view(np.int32) + channels.rank).astype(np.int32).view(np.float32)
    stands = ~np.isin(cells, channels.cells)
    counts = {
        "Rivers are joined across gaps": channels.closed_gaps,
        "Rivers that end inland, from where the ground leads their water": len(channels.mouths),
        "Walls are open where rivers meet them, in cells": np.count_nonzero(~stands),
    }
    notes += [f"{what}: {count:,}." for what, count in counts.items() if count]
    cells, heights = np.append(cells[stands], channels.cells), np.append(heights[stands], beds)
    return Steering(river.lines, wall.lines, cells, heights, channels.mouths, channels.ends)


def _raised(grid: Grid, steps: Array) -> tuple[Array, Array]:
    """A diagonal step takes the higher cell beside it too, or water would slip through."""
    row, col = np.divmod(steps, grid.z.shape[1])
    corners = np.sort(row * grid.z.shape[1] + col[:, ::-1], axis=1)
    higher = np.take_along_axis(corners, grid.z.take(corners).argmax(axis=1)[:, None], axis=1)
    cells = np.union1d(steps, higher)
    z = grid.z.take(cells).astype(np.float64)
    return cells[~np.isnan(z)], z[~np.isnan(z)] + FAR


def wall_notes(grid: Grid, steered: Depressions) -> list[str]:
    """`steered` are the depressions of the working heights."""
    sides = steered.spilling_sides
    sides = sides[steered.saddles.z[sides // 2] > FAR / 2]
    if not len(sides):
        return []
    place = place_text(grid, steered.saddles.cells.ravel()[sides].min())
    return [
        f"Walls that leave the water no way out are crossed at their lowest: {len(sides):,} "
        f"place{'s' * (len(sides) > 1)}, such as {place}. Give a river, a culvert or a sink there."
    ]


def still_spilling(depressions: Depressions, flow: Flow) -> Depressions:
    """With only those spilling saddles of the ground that the steered `flow` crosses."""
    sides, cells = depressions.hierarchy.basin_overflow.copy(), depressions.saddles.cells.ravel()
    spills = np.flatnonzero(sides != NONE)
    sides[spills[flow.receivers(cells[sides[spills]]) != cells[sides[spills] ^ 1]]] = NONE
    return replace(depressions, hierarchy=depressions.hierarchy._replace(basin_overflow=sides))

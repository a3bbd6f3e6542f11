"""From heights to one connected drainage: slopelines, pit basins, saddles and spill paths."""

from dataclasses import dataclass

import numpy as np

from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.depressions import (
    Hierarchy,
    Measures,
    build_hierarchy,
    keep_water,
    measure_depressions,
)
from topostore.kernels.facets import steepest_facets
from topostore.kernels.flats import drain_flats
from topostore.kernels.flow import Flow, label_upstream, redirect
from topostore.kernels.lattice import CULVERT, NONE, OUTLET, PIT
from topostore.kernels.passes import CellPass, select
from topostore.kernels.saddles import OUTSIDE, THROUGH_CULVERT, Saddles, find_saddles
from topostore.kernels.slopelines import least_transverse_deviation
from topostore.options import FlowMethod
from topostore.progress import Progress, silent

NO_CULVERTS = np.empty((0, 2), np.int64)
NO_CELLS = np.empty(0, np.int64)


@dataclass(frozen=True)
class Depressions:
    pits: Array
    """The pit cell of each basin; `NONE` for the outside."""
    saddles: Saddles
    hierarchy: Hierarchy
    measures: Measures

    @property
    def spilling_sides(self) -> Array:
        """The inner side of each spilling saddle."""
        sides = self.hierarchy.basin_overflow
        return sides[sides != NONE]

    @property
    def sinks(self) -> Array:
        """The pit cells that keep their water."""
        return self.pits[1:][self.hierarchy.basin_overflow[1:] == NONE]


@dataclass(frozen=True)
class Drainage:
    flow: Flow
    """Leads every cell to an outlet, or to a sink, which stays `PIT`."""
    basin: Array
    """Each cell's pit basin before any spills."""
    depressions: Depressions

    def filled(self, grid: Grid) -> Array:
        """The framed heights with every depression full."""
        level = self.depressions.measures.fill_level.astype(grid.z.dtype)
        return np.maximum(grid.z, level[self.basin])


@CellPass
def trace_slopelines(
    grid: Grid, method: FlowMethod = "d8-ltd", culverts: Array = NO_CULVERTS
) -> Flow:
    """Directions on the unaltered heights. They end at outlets and pits."""
    inlets, receivers = falling_culverts(grid, culverts)
    candidates, direction = steepest_facets(grid.z, grid.edge, grid.dx, grid.dy, method == "d8")
    enter_culverts(candidates, direction, inlets)
    drain_flats(grid.z, candidates, direction)
    if method == "d8-ltd":
        least_transverse_deviation(grid.z, grid.dx, grid.dy, grid.weight, candidates, direction)
    return Flow(direction, receivers)


def falling_culverts(grid: Grid, culverts: Array) -> tuple[Array, Array]:
    """A culvert that falls takes all the water at its upper end; the lowest, if there are two.

    Returns those ends, and `Flow.culverts`.
    """
    both_ways = np.vstack((culverts, culverts[:, ::-1]))
    (inlet, outlet), (upper, lower) = both_ways.T, grid.z.take(both_ways).T
    falling = np.flatnonzero(lower < upper)
    falling = falling[np.argsort(lower[falling], kind="stable")]
    inlets, lowest = np.unique(inlet[falling], return_index=True)
    receivers = np.repeat(np.unique(culverts)[:, None], 2, axis=1)
    receivers[np.searchsorted(receivers[:, 0], inlets), 1] = outlet[falling[lowest]]
    return inlets, receivers


def enter_culverts(candidates: Array, direction: Array, inlets: Array) -> None:
    candidates.put(inlets, 0)
    direction.put(inlets, CULVERT)


def drain(
    grid: Grid,
    method: FlowMethod = "d8-ltd",
    culverts: Array = NO_CULVERTS,
    sinks: Array = NO_CELLS,
    progress: Progress = silent,
) -> Drainage:
    """Route every cell. `culverts` are pairs of cells; the pits below `sinks` keep their water."""
    progress("slopelines")
    flow = trace_slopelines(grid, method, culverts)
    progress("depression hierarchy")
    return spill(grid, flow, culverts, sinks)


def spill(
    grid: Grid,
    flow: Flow,
    culverts: Array = NO_CULVERTS,
    sinks: Array = NO_CELLS,
    outlets: Array = NO_CELLS,
) -> Drainage:
    """Lead each pit of `flow` over its spilling saddle, changing `flow` in place.

    The lake below each of `sinks` drains to that pit. The pit below each of `outlets` keeps its
    water too, but no lake rises above its lowest saddle.
    """
    pits = np.append(NONE, select(flow.direction, lambda way: way == PIT)[0])
    basin, saddles = _pit_basins(grid, flow, pits, culverts)
    _move_pits(grid.z, flow, pits, basin.take(sinks), sinks)
    hierarchy = build_hierarchy(saddles, len(pits), np.setdiff1d(basin.take(outlets), OUTSIDE))
    if len(kept := np.setdiff1d(basin.take(sinks), OUTSIDE)):
        hierarchy = keep_water(hierarchy, saddles, kept)
    pit_z = grid.z.take(pits).astype(np.float64)
    measures = measure_depressions(grid.z, grid.weight, basin, hierarchy, pit_z)
    depressions = Depressions(pits, saddles, hierarchy, measures)
    sides, cells = depressions.spilling_sides, saddles.cells.ravel()
    redirect(flow, cells[sides], cells[sides ^ 1], saddles.kind[sides // 2] == THROUGH_CULVERT)
    return Drainage(flow, basin, depressions)


def entry_cells(closed: Grid, slopelines: Flow, culverts: Array, drainage: Drainage) -> Array:
    """Both sides of each saddle that water would cross only if the edge were `closed`.

    A river that enters through a level reach or a depression spills back out of the data, so its
    basin never touches the edge. With its outlet taken as a pit, it goes on its way.
    """
    ends, way = select(slopelines.direction, lambda way: (way == PIT) | (way == OUTLET))
    pits = np.append(NONE, ends[(way == PIT) | ~np.isin(ends, closed.edge_cells)])
    basin, saddles = _pit_basins(closed, slopelines, pits, culverts)
    sinks = np.unique(basin.take(drainage.depressions.sinks))
    sides = build_hierarchy(saddles, len(pits), sinks).basin_overflow
    sides = sides[sides != NONE]
    inner, outer = saddles.cells.ravel()[sides], saddles.cells.ravel()[sides ^ 1]
    is_new = drainage.flow.receivers(inner) != outer
    return np.setdiff1d(np.append(inner[is_new], outer[is_new]), NONE)


def _pit_basins(grid: Grid, flow: Flow, pits: Array, culverts: Array) -> tuple[Array, Saddles]:
    basin = label_upstream(flow, pits[1:], np.arange(1, len(pits)), OUTSIDE)
    return basin, find_saddles(grid.z, grid.edge, basin, len(pits), culverts)


def _move_pits(z: Array, flow: Flow, pits: Array, basins: Array, marks: Array) -> None:
    """The pit of a level floor is any of its cells, so let it be the one that is marked."""
    on_floor = z.take(marks) == z.take(pits[basins])
    basins, first = np.unique(basins[on_floor], return_index=True)
    pits[basins] = marks = marks[on_floor][first]
    redirect(flow, marks, np.full(len(marks), NONE), np.zeros(len(marks), bool), PIT)

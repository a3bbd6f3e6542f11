"""What water is routed over: a grid with its voids bridged, its edges closed and its structures."""

from dataclasses import dataclass, replace

import numpy as np

from topostore.extraction.bridging import bridged
from topostore.extraction.drainage import NO_CELLS, Drainage, entry_cells, spill, trace_slopelines
from topostore.extraction.river_ends import lead_on
from topostore.extraction.steering import Steering, place_steering, wall_notes
from topostore.extraction.structures import (
    Culverts,
    Sinks,
    culvert_notes,
    place_culverts,
    place_sinks,
    sink_notes,
)
from topostore.grid.model import Grid
from topostore.grid.outside import coast_cells, with_closed_edge
from topostore.grid.voids import Voids, find_voids
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow
from topostore.options import Edges, FlowMethod, check_edges
from topostore.progress import Progress, silent
from topostore.spelling import spells_notes
from topostore.vectors import VectorLike


@spells_notes
@dataclass(frozen=True)
class Ground:
    measured: Grid
    """The DEM as it was read."""
    grid: Grid
    """With working heights in bridged voids. Its edge is where water may leave."""
    rim: Array
    """The cells of the edge before any closing."""
    coast: Array
    voids: Voids
    culverts: Culverts
    sinks: Sinks
    steering: Steering
    edges: Edges
    notes: list[str]
    """The DEM's, and those of routing once that is done."""

    @property
    def is_bridged(self) -> bool:
        return self.grid.z is not self.measured.z

    @property
    def is_steered(self) -> bool:
        return len(self.steering.cells) > 0

    def drain(self, method: FlowMethod = "d8-ltd", progress: Progress = silent) -> Drainage:
        """Route every cell. Rivers and walls steer the flow; the rest is the ground's."""
        return self._route(method, progress, finds_entries=False)[0]

    def drain_with_entries(
        self, method: FlowMethod = "d8-ltd", progress: Progress = silent
    ) -> tuple[Drainage, Array]:
        """Also the cells, in order, at which water from beyond the data may join the drainage."""
        return self._route(method, progress, finds_entries=True)

    def _route(
        self, method: FlowMethod, progress: Progress, *, finds_entries: bool
    ) -> tuple[Drainage, Array]:
        grid, culverts = self.grid, self.culverts.cells
        progress("slopelines")
        slopelines = trace_slopelines(grid, method, culverts)
        progress("depression hierarchy")
        flow = slopelines.copy() if finds_entries and not self.is_steered else slopelines
        drainage = spill(grid, flow, culverts, self.sinks.cells)
        if not self.is_steered:
            entries = self._entries(grid, slopelines, drainage) if finds_entries else NO_CELLS
        else:
            del slopelines
            progress("rivers and walls")
            flow, entries = self._steer(
                method, drainage.depressions.sinks, finds_entries=finds_entries
            )
            drainage = replace(drainage, flow=flow)
        self.notes.extend(culvert_notes(drainage.flow, self.culverts))
        self.notes.extend(sink_notes(self.grid, drainage, self.sinks))
        return drainage, entries

    def _steer(
        self, method: FlowMethod, sinks: Array, *, finds_entries: bool
    ) -> tuple[Flow, Array]:
        """The flow over the working heights of the rivers and walls, and its entries."""
        grid = self.steering.applied(self.grid, sinks)
        culverts, mouths = self.culverts.cells, self.steering.mouths
        slopelines = trace_slopelines(grid, method, culverts)
        flow = slopelines.copy() if finds_entries or len(mouths) else slopelines
        routed = spill(grid, flow, culverts, outlets=np.append(sinks, mouths))
        entries = self._entries(grid, slopelines, routed) if finds_entries else NO_CELLS
        if len(mouths):
            routed = lead_on(grid, slopelines, routed, self.steering, sinks, self.notes)
        self.notes.extend(wall_notes(grid, routed.depressions))
        return routed.flow, entries

    def _entries(self, grid: Grid, slopelines: Flow, drainage: Drainage) -> Array:
        open_cells = np.setdiff1d(self.rim, self.coast, assume_unique=True)
        if self.edges == "closed" or not len(open_cells):
            return open_cells[:0]
        closed = with_closed_edge(self.grid, self.coast)
        if self.is_steered:
            closed = grid.with_edge(closed.edge_cells)
        return np.union1d(
            open_cells, entry_cells(closed, slopelines, self.culverts.cells, drainage)
        )


def prepare_ground(
    measured: Grid,
    edges: Edges | None = None,
    culverts: VectorLike | None = None,
    sinks: VectorLike | None = None,
    rivers: VectorLike | None = None,
    walls: VectorLike | None = None,
) -> Ground:
    """What is not given is taken from the grid, which has it if it came from a stored terrain."""
    edges = check_edges(edges or measured.guides.edges)
    notes, coast = list(measured.notes), coast_cells(measured)
    voids, grid = find_voids(measured.missing, coast), measured
    if measured.holes == "bridge" and len(voids.cells):
        grid = bridged(measured, voids.cells)
    rim = grid.edge_cells
    if edges == "closed":
        grid = with_closed_edge(grid, coast)
    structures = place_culverts(grid, culverts, notes), place_sinks(grid, sinks, notes)
    steering = place_steering(grid, rivers, walls, coast, notes)
    return Ground(measured, grid, rim, coast, voids, *structures, steering, edges, notes)

"""What water is routed over: a grid with its voids bridged, its edges closed and its structures."""

from dataclasses import dataclass

import numpy as np

from topostore.extraction.bridging import bridged
from topostore.extraction.drainage import Drainage, entry_cells, spill, trace_slopelines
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
    edges: Edges
    notes: list[str]
    """The DEM's, and those of routing once that is done."""

    @property
    def is_bridged(self) -> bool:
        return self.grid.z is not self.measured.z

    def drain(self, method: FlowMethod = "d8-ltd", progress: Progress = silent) -> Drainage:
        """Route every cell."""
        progress("slopelines")
        return self.spill(trace_slopelines(self.grid, method, self.culverts.cells), progress)

    def spill(self, slopelines: Flow, progress: Progress = silent) -> Drainage:
        """Lead the pits over their saddles, changing `slopelines` in place."""
        progress("depression hierarchy")
        drainage = spill(self.grid, slopelines, self.culverts.cells, self.sinks.cells)
        self.notes.extend(culvert_notes(drainage.flow, self.culverts))
        self.notes.extend(sink_notes(self.grid, drainage, self.sinks))
        return drainage

    def entries(self, slopelines: Flow, drainage: Drainage) -> Array:
        """The cells, in order, at which water from beyond the data may join the drainage."""
        open_cells = np.setdiff1d(self.rim, self.coast, assume_unique=True)
        if self.edges == "closed" or not len(open_cells):
            return open_cells[:0]
        closed = with_closed_edge(self.grid, self.coast)
        return np.union1d(
            open_cells, entry_cells(closed, slopelines, self.culverts.cells, drainage)
        )


def prepare_ground(
    measured: Grid,
    edges: Edges | None = None,
    culverts: VectorLike | None = None,
    sinks: VectorLike | None = None,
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
    return Ground(measured, grid, rim, coast, voids, *structures, edges, notes)

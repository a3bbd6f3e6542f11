"""What water is routed over: a grid with its voids bridged, its edges closed and its structures."""

from dataclasses import dataclass, replace

import numpy as np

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
from topostore.grid.outside import closed_edge, coast_cells, find_edge
from topostore.grid.voids import Voids, find_voids
from topostore.kernels.bridging import breach, interpolate
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow
from topostore.kernels.lattice import PIT
from topostore.options import Edges, FlowMethod, check_edges
from topostore.progress import Progress, silent
from topostore.spelling import spells_notes
from topostore.vectors import VectorLike

_BLOCK = 32
"""Cells. A pit in a void's block of this side, or in one beside it, may be the void's doing."""


@spells_notes
@dataclass(frozen=True)
class Ground:
    measured: Grid
    """The DEM as it was read."""
    grid: Grid
    """With working heights in bridged voids. Its edge is where water may leave."""
    rim: Array
    """The edge before any closing."""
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
        open_cells = np.setdiff1d(np.flatnonzero(self.rim), self.coast, assume_unique=True)
        if self.edges == "closed" or not len(open_cells):
            return open_cells[:0]
        closed = replace(self.grid, edge=closed_edge(self.grid.z, self.rim, self.coast))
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
    voids, grid = find_voids(measured.z, coast), measured
    if measured.holes == "bridge" and len(voids.cells):
        grid = _bridged(measured, voids)
    rim = grid.edge
    if edges == "closed":
        grid = replace(grid, edge=closed_edge(grid.z, rim, coast))
    structures = place_culverts(grid, culverts, notes), place_sinks(grid, sinks, notes)
    return Ground(measured, grid, rim, coast, voids, *structures, edges, notes)


def _bridged(grid: Grid, voids: Voids) -> Grid:
    z, width = grid.z.copy(), grid.z.shape[1]
    guessed = interpolate(z.ravel(), width, voids.cells)
    z.flat[voids.cells] = np.nan_to_num(guessed, nan=np.nanmin(guessed))
    grid = replace(grid, z=z, edge=find_edge(z, "outlet", []))
    pits = np.flatnonzero(trace_slopelines(grid, "d8").direction == PIT)
    pits = pits[_is_near(pits, voids.cells, z.shape)]
    is_void = np.zeros(z.size, bool)
    is_void[voids.cells] = True
    breach(
        z.ravel(), width, is_void, grid.edge.ravel(), pits[np.argsort(z.flat[pits], stable=True)]
    )
    return grid


def _is_near(cells: Array, others: Array, shape: tuple[int, ...]) -> Array:
    blocks = np.zeros([side // _BLOCK + 3 for side in shape], bool)
    row, col = (index // _BLOCK for index in np.divmod(others, shape[1]))
    for down, across in np.ndindex(3, 3):
        blocks[row + down, col + across] = True
    return blocks[tuple(index // _BLOCK + 1 for index in np.divmod(cells, shape[1]))]

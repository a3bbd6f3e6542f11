"""Flow over a grid by any setting of the unified algorithm (Orlandini and Moretti 2009)."""

import math
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from topostore.errors import InputError
from topostore.extraction.drainage import NO_CULVERTS, Drainage, spill
from topostore.extraction.ground import Ground
from topostore.extraction.steering import wall_notes
from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.dispersion import (
    accumulate_shares,
    divergent_cells,
    keep_acyclic,
    least_deviation,
)
from topostore.kernels.facets import FIRST_DIRECTION, steepest_facets
from topostore.kernels.flats import drain_flats
from topostore.kernels.flow import Flow, accumulate
from topostore.kernels.forest import depth_first
from topostore.kernels.lattice import CULVERT, NO_DATA, NONE
from topostore.kernels.saddles import OUTSIDE
from topostore.progress import Progress, silent

Deviation = Literal["angular", "transverse"]

DIRECTION_BIT = np.array([1 << way if way < CULVERT else 0 for way in range(NO_DATA + 1)], np.uint8)
"""The ESRI code of each value of a direction grid; 0 where it leads to no neighbour."""


@dataclass(frozen=True)
class FlowParameters:
    deviation: Deviation
    weight: float
    """λ: the part of the deviation from upslope that a cell takes into account."""
    curvature_threshold: float
    """Per metre. A cell whose plan curvature is no greater splits its flow."""

    def __post_init__(self) -> None:
        if self.deviation not in get_args(Deviation):
            raise InputError(f"--deviation must be angular or transverse, not {self.deviation!r}.")
        if not 0 <= self.weight <= 1:
            raise InputError(f"--weight must be from 0 to 1, not {self.weight}.")
        if math.isnan(self.curvature_threshold):
            raise InputError("--curvature-threshold must be a number, inf or -inf.")

    @property
    def disperses(self) -> bool:
        return self.curvature_threshold > -math.inf


PRESETS = {
    "d8": FlowParameters("angular", 0, -math.inf),
    "dinf": FlowParameters("angular", 0, math.inf),
    "d8-ltd": FlowParameters("transverse", 1, -math.inf),
    "dinf-ltd": FlowParameters("transverse", 1, math.inf),
    "hybrid": FlowParameters("transverse", 1, 0),
}


@dataclass(frozen=True)
class Routes:
    """Framed grids that lead all water to the outlets, with no cycle."""

    direction: Array
    """The direction that takes most of a cell's flow, `OUTLET` or `NO_DATA`."""
    ways: Array
    """A bit for each direction that takes any."""
    share: Array
    """The part that takes the second direction."""
    culverts: Array = field(default_factory=lambda: NO_CULVERTS)
    """As in `Flow`."""

    def second_direction(self, cells: Array | slice) -> Array:
        """`NONE` where a cell does not split."""
        main = DIRECTION_BIT[self.direction.ravel()[cells]]
        return FIRST_DIRECTION[self.ways.ravel()[cells] ^ main]

    def accumulate(self, amount: Array) -> Array:
        """Add to each cell of a float64 grid, in place, what reaches it from upslope."""
        accumulate_shares(self.direction, self.ways, self.share, amount)
        inlets, outlets = self.culverts[self.direction.ravel()[self.culverts[:, 0]] == CULVERT].T
        passed = amount
        while (carried := passed.ravel()[inlets]).any():  # once for each culvert in a row
            passed = np.zeros_like(amount)
            np.add.at(passed.ravel(), outlets, carried)
            accumulate_shares(self.direction, self.ways, self.share, passed)
            amount += passed
        return amount


def route(
    ground: Ground, parameters: FlowParameters, progress: Progress = silent
) -> tuple[Routes, Array]:
    """The routes, and each cell's drainage area in m² (NaN on no data)."""
    grid = ground.grid
    if parameters in (PRESETS["d8"], PRESETS["d8-ltd"]):
        flow = ground.drain("d8" if parameters.weight == 0 else "d8-ltd", progress).flow
        no_share = np.zeros(grid.z.shape, np.float32)
        routes = Routes(flow.direction, DIRECTION_BIT[flow.direction], no_share, flow.culverts)
        progress("drainage area")
        area = accumulate(flow, grid.weight)
    elif len(ground.culverts.cells) or len(ground.sinks.cells):
        raise InputError("Only d8 and d8-ltd follow culverts and sinks. Give one as --method.")
    else:
        routes = unified_routes(ground.steering.applied(grid), parameters, progress, ground.notes)
        progress("drainage area")
        area = routes.accumulate(np.repeat(grid.weight[:, None], grid.z.shape[1], axis=1))
    area *= grid.unit_area
    area[routes.direction == NO_DATA] = np.nan
    return routes, area


def unified_routes(
    grid: Grid,
    parameters: FlowParameters,
    progress: Progress = silent,
    notes: list[str] | None = None,
) -> Routes:
    """The main directions make the pit basins, which spill as those of a load do."""
    progress("slopelines")
    z, dx, dy = grid.z, grid.dx, grid.dy
    ways, direction = steepest_facets(z, grid.edge, dx, dy, False)
    drain_flats(z, ways, direction)
    divergent = divergent_cells(z, dx, dy, parameters.curvature_threshold)
    angular = parameters.deviation == "angular"
    share = least_deviation(
        z, dx, dy, grid.weight, ways, direction, divergent, angular, parameters.weight
    )

    progress("depression hierarchy")
    before = direction.copy()
    drainage = spill(grid, Flow(direction, NO_CULVERTS))
    if notes is not None:
        notes += wall_notes(grid, drainage.depressions)
    level, rank = drainage.depressions.measures.fill_level, _spill_ranks(drainage)
    keep_acyclic(z, drainage.basin, level, rank, before, direction, ways, share)
    return Routes(direction, ways, share)


def _spill_ranks(drainage: Drainage) -> Array:
    """Number the pit basins so that each comes after the one it spills into."""
    depressions = drainage.depressions
    beyond = depressions.saddles.basins.ravel()[depressions.spilling_sides ^ 1]
    parent = np.insert(beyond, OUTSIDE, NONE)
    return depth_first(parent, np.zeros(len(parent))).new

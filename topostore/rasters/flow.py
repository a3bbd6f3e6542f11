"""Drainage areas and flow directions of a DEM."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from affine import Affine

from topostore.errors import InputError
from topostore.extraction.gaps import swallowed, void_notes
from topostore.extraction.ground import prepare_ground
from topostore.extraction.inputs import read_dem
from topostore.files import FilePath
from topostore.grid import Grid, write_raster
from topostore.grid.dem import Dem
from topostore.grid.overlay import Overlay
from topostore.kernels.compiled import Array
from topostore.kernels.lattice import COL_STEP, CULVERT, NO_DATA, NONE, ROW_STEP
from topostore.options import Edges
from topostore.progress import Progress, silent
from topostore.rasters.resolution import resolution_notes
from topostore.rasters.routing import PRESETS, Deviation, FlowParameters, Routes, route
from topostore.spelling import spells_notes
from topostore.vectors import VectorLike

BYTES_PER_CELL, _BYTES_FOR_WEIGHTS = 40, 16
NO_DATA_CODE = 255
OUTLET_ANGLE = -1


@spells_notes
@dataclass(frozen=True)
class FlowField:
    """Where the water of each cell goes. Arrays are north up, and `grid.transform` places them."""

    grid: Grid
    parameters: FlowParameters
    routes: Routes
    area: Array
    """Drainage area in m², the cell's own included; NaN on no data."""
    notes: tuple[str, ...]
    total: Array | None = None
    """With weights: the sum of weight × m² over each cell's basin; NaN on no data."""

    @property
    def largest_area(self) -> float:
        return float(np.fmax.reduce(self.area, axis=None))

    @property
    def directions(self) -> Array:
        """ESRI codes if no cell may split its flow, else angles."""
        return self._angles() if self.parameters.disperses else self._codes()

    def write(self, target: FilePath) -> None:
        """Write `area`, or with weights `total`, as a raster laid out like the DEM."""
        values, unit, description = self.area, "m2", "drainage area"
        if self.total is not None:
            values, unit, description = self.total, "weight x m2", "weighted drainage area"
        write_raster(
            target, values, self.grid, unit=unit, description=description, tags=self._tags()
        )

    def write_directions(self, target: FilePath) -> None:
        description = "radians anticlockwise from east" if self.parameters.disperses else "ESRI D8"
        write_raster(target, self.directions, self.grid, description=description, tags=self._tags())

    def __repr__(self) -> str:
        rows, columns = self.grid.shape
        return f"<FlowField of {rows:,} × {columns:,} cells: up to {self.largest_area:,.0f} m²>"

    def _tags(self) -> dict[str, str]:
        return {f"flow_{name}": str(value) for name, value in asdict(self.parameters).items()}

    def _codes(self) -> Array:
        codes = np.where(self.routes.direction == NO_DATA, np.uint8(NO_DATA_CODE), self.routes.ways)
        return codes[1:-1, 1:-1]

    def _angles(self) -> Array:
        """Tarboton's (1997) form: the angle divides its facet in the ratio of the two shares."""
        grid, routes = self.grid, self.routes
        angles = np.empty(grid.z.shape, np.float32)
        width = grid.z.shape[1]
        for row, main in enumerate(routes.direction):
            bearing = np.full(NO_DATA + 1, np.nan)
            bearing[:CULVERT] = np.arctan2(-ROW_STEP * grid.dy[row], COL_STEP * grid.dx[row])
            second = routes.second_direction(slice(row * width, (row + 1) * width))
            turn = _wrapped(bearing[second] - bearing[main] + math.pi) - math.pi
            angle = _wrapped(bearing[main] + np.where(second == NONE, 0, turn * routes.share[row]))
            angles[row] = np.where((main >= CULVERT) & (main != NO_DATA), OUTLET_ANGLE, angle)
        return angles[1:-1, 1:-1]


def _wrapped(angle: Array) -> Array:
    return angle - math.tau * np.floor(angle / math.tau)


def flow(
    dem: Dem,
    method: str = "d8-ltd",
    *,
    deviation: Deviation | None = None,
    weight: float | None = None,
    curvature_threshold: float | None = None,
    edges: Edges | None = None,
    weights: Dem | None = None,
    culverts: VectorLike | None = None,
    sinks: VectorLike | None = None,
    rivers: VectorLike | None = None,
    walls: VectorLike | None = None,
    transform: Affine | None = None,
    progress: Progress = silent,
    **options: Any,
) -> FlowField:
    """Route water over an unaltered DEM and through its depressions.

    `method` is d8, dinf, d8-ltd, dinf-ltd or hybrid: a preset of the algorithm of Orlandini and
    Moretti (2009). `deviation`, `weight` (λ) and `curvature_threshold` each override the preset.
    Water may pass through `culverts`, stays in `sinks`, follows `rivers` and does not cross
    `walls`. `weights` is a raster in any CRS and cell size, which the result's `total` sums.
    `options` are fields of ReadOptions.
    """
    if method not in PRESETS:
        raise InputError(f"Unknown flow method {method!r}. Use one of {', '.join(PRESETS)}.")
    given = {"deviation": deviation, "weight": weight, "curvature_threshold": curvature_threshold}
    changes = {name: value for name, value in given.items() if value is not None}
    parameters = replace(PRESETS[method], **changes)  # type: ignore[arg-type]

    others = culverts, sinks, rivers, walls
    needed = BYTES_PER_CELL + _BYTES_FOR_WEIGHTS * (weights is not None)
    measured = read_dem(dem, transform, options, needed, progress, *others)
    overlay = None
    if weights is not None:
        overlay = Overlay(weights, measured.shape, measured.transform, measured.crs)
        measured = replace(measured, files=(*measured.files, *overlay.files))
    ground = prepare_ground(measured, edges, *others)
    grid = ground.grid
    amounts = overlay and _amounts(overlay, grid, ground.notes)
    routes, area = route(ground, parameters, progress)
    notes = ground.notes + void_notes(ground, swallowed(ground, routes.direction, area))
    small = resolution_notes(
        np.fmax.reduce(area, axis=None), math.sqrt(grid.unit_area), "The largest basin"
    )
    total = None
    if amounts is not None:
        total = routes.accumulate(amounts)[1:-1, 1:-1]
        total[np.isnan(grid.heights)] = np.nan
    return FlowField(grid, parameters, routes, area[1:-1, 1:-1], (*notes, *small), total)


def _amounts(weights: Overlay, grid: Grid, notes: list[str]) -> Array:
    """Each cell's weight × m², framed; 0 where it has no weight."""
    amounts = np.zeros(grid.z.shape)
    amounts[1:-1, 1:-1] = weights.read_all()
    amounts[np.isnan(grid.z)] = 0
    lacking = np.count_nonzero(np.isnan(amounts))
    if lacking == grid.cell_count:
        raise weights.missing_the_grid()
    notes += weights.notes
    if lacking:
        notes.append(f"{lacking:,} of {grid.cell_count:,} cells have no weight, and add nothing.")
    amounts *= grid.cell_area[:, None]
    return np.nan_to_num(amounts, copy=False)

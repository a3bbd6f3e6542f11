"""Drainage areas and flow directions of a DEM."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from affine import Affine

from topostore.errors import InputError
from topostore.extraction.gaps import swallowed, void_notes
from topostore.extraction.ground import Ground, prepare_ground
from topostore.extraction.inputs import read_dem
from topostore.files import FilePath
from topostore.grid import Grid, write_raster
from topostore.grid.dem import Dem
from topostore.grid.overlay import Overlay
from topostore.kernels.compiled import Array
from topostore.kernels.lattice import COL_STEP, CULVERT, NO_DATA, NONE, ROW_STEP
from topostore.kernels.passes import from_blocks
from topostore.options import Edges
from topostore.progress import Progress, silent
from topostore.rasters.resolution import resolution_notes
from topostore.rasters.routing import PRESETS, Deviation, FlowParameters, Routes, route
from topostore.spelling import spells_notes
from topostore.vectors import VectorLike

BYTES_PER_CELL, _BYTES_FOR_WEIGHTS = 40, 16
NO_DATA_CODE = 255
OUTLET_ANGLE = -1
AREA: dict[str, Any] = {"unit": "m2", "description": "drainage area"}
TOTAL: dict[str, Any] = {"unit": "weight x m2", "description": "weighted drainage area"}
CODES: dict[str, Any] = {"description": "ESRI D8"}
ANGLES: dict[str, Any] = {"description": "radians anticlockwise from east"}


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
        """The largest drainage area, in m²."""
        return float(np.fmax.reduce(self.area, axis=None))

    @property
    def directions(self) -> Array:
        """Each cell's direction: an ESRI code, or an angle in radians if flow may split."""
        return self._angles() if self.parameters.disperses else self._codes()

    def write(self, target: FilePath) -> None:
        """Write `area`, or with weights `total`, as a raster laid out like the DEM.

        Args:
            target: The raster to write: .tif or .asc.
        """
        values, about = (self.area, AREA) if self.total is None else (self.total, TOTAL)
        write_raster(target, values, self.grid, tags=tags_of(self.parameters), **about)

    def write_directions(self, target: FilePath) -> None:
        """Write `directions` as a raster laid out like the DEM.

        Args:
            target: The raster to write: .tif or .asc.
        """
        about = ANGLES if self.parameters.disperses else CODES
        write_raster(target, self.directions, self.grid, tags=tags_of(self.parameters), **about)

    def __repr__(self) -> str:
        rows, columns = self.grid.shape
        return f"<FlowField of {rows:,} × {columns:,} cells: up to {self.largest_area:,.0f} m²>"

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
    """Route water over an unaltered DEM and through its depressions, with no database.

    Args:
        dem: Files, an array, an xarray DataArray, an open rasterio dataset or a Terrain.
        method: `d8`, `dinf`, `d8-ltd`, `dinf-ltd` or `hybrid`. Each is a preset of the next three,
            after Orlandini and Moretti (2009).
        deviation: `angular` or `transverse`.
        weight: The weight λ of upslope deviations, from 0 to 1.
        curvature_threshold: Flow splits where the plan curvature is at most this, in 1/m.
        edges: Whether water leaves anywhere on the edge (`open`, the default), or only at its
            lowest cell (`closed`).
        weights: A raster in any CRS and cell size. Each cell then gets the sum of weight × m² over
            its basin.
        culverts: Lines or points at which water may pass a bank.
        sinks: Points whose pits keep their water.
        rivers: Mapped lines that water follows.
        walls: Mapped lines that water may not cross.
        transform: The affine transform that places an array. Default: cells of 1 m.
        progress: Called with the name of each stage.
        options: How to read the DEM, as for `Store.load`: `crs`, `nodata`, `band`, `z_unit`,
            `sea_level`, `holes`, `clip` and `resample`.

    Returns:
        A `FlowField`, with each cell's drainage `area` in m² and its `directions`.
    """
    if method not in PRESETS:
        raise InputError(f"Unknown flow method {method!r}. Use one of {', '.join(PRESETS)}.")
    given = {"deviation": deviation, "weight": weight, "curvature_threshold": curvature_threshold}
    changes = {name: value for name, value in given.items() if value is not None}
    parameters = replace(PRESETS[method], **changes)  # type: ignore[arg-type]

    others = culverts, sinks, rivers, walls
    measured = read_dem(dem, transform, options, bytes_per_cell(weights), progress, *others)
    measured, overlay = with_weights(measured, weights)
    ground = prepare_ground(measured, edges, *others)
    grid = ground.grid
    amounts = weighted_areas(overlay, grid, ground.notes) if overlay else None
    routes, area = route(ground, parameters, progress)
    notes = flow_notes(ground, routes.direction, area, np.fmax.reduce(area, axis=None))
    total = None
    if amounts is not None:
        total = routes.accumulate(amounts)[1:-1, 1:-1]
        total[np.isnan(grid.heights)] = np.nan
    return FlowField(grid, parameters, routes, area[1:-1, 1:-1], notes, total)


def bytes_per_cell(weights: Dem | None) -> int:
    return BYTES_PER_CELL + _BYTES_FOR_WEIGHTS * (weights is not None)


def tags_of(parameters: FlowParameters) -> dict[str, str]:
    return {f"flow_{name}": str(value) for name, value in asdict(parameters).items()}


def flow_notes(
    ground: Ground, direction: Array, area: Array, largest: float, unit: float = 1
) -> tuple[str, ...]:
    """`area` is in `unit`s of m²."""
    voids = void_notes(ground, swallowed(ground, direction, area, unit))
    small = resolution_notes(largest, math.sqrt(ground.grid.unit_area), "The largest basin")
    return *ground.notes, *voids, *small


def with_weights(grid: Grid, weights: Dem | None) -> tuple[Grid, Overlay | None]:
    if weights is None:
        return grid, None
    overlay = Overlay(weights, grid.shape, grid.transform, grid.crs)
    return replace(grid, files=(*grid.files, *overlay.files)), overlay


def weighted_areas(weights: Overlay, grid: Grid, notes: list[str]) -> Array:
    """Each cell's weight × m², framed; 0 where it has no weight."""
    lacking = 0

    def block(top: int, left: int, z: Array) -> Array:
        nonlocal lacking
        rows = range(top, top + len(z))
        values = weights.read_all(rows, range(left, left + z.shape[1]))
        values = np.where(np.isnan(z), 0, values) * grid.cell_area[1:][rows, None]
        lacking += int(np.count_nonzero(np.isnan(values)))
        return np.nan_to_num(values, copy=False)

    amounts = from_blocks(grid.z, block)
    if lacking == grid.cell_count:
        raise weights.missing_the_grid()
    notes += weights.notes
    if lacking:
        notes.append(f"{lacking:,} of {grid.cell_count:,} cells have no weight, and add nothing.")
    return amounts

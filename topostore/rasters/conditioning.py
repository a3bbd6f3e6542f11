"""A DEM with its depressions, or only the small ones, filled or carved (Barnes et al. 2020)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from affine import Affine

from topostore.errors import InputError
from topostore.extraction.drainage import Drainage, spill, trace_slopelines
from topostore.extraction.ground import prepare_ground
from topostore.extraction.inputs import read_dem
from topostore.extraction.structures import culvert_notes, sink_notes
from topostore.files import FilePath
from topostore.grid import Grid, write_heights
from topostore.grid.dem import Dem
from topostore.kernels.carving import carve, innermost
from topostore.kernels.compiled import Array
from topostore.options import Edges
from topostore.progress import Progress, silent
from topostore.spelling import spells_notes
from topostore.vectors import VectorLike

METHODS = ("fill", "carve")
BYTES_PER_CELL = 28


@spells_notes
@dataclass(frozen=True, repr=False)
class Conditioned:
    """A DEM with depressions filled or carved. Heights and their changes are in m."""

    grid: Grid
    """The DEM as it was read."""
    method: str
    heights: Array
    """Metres, north up, NaN on no data; `grid.transform` places them."""
    removed_pits: int
    kept_pits: int
    changed_cells: int
    changed_volume: float
    """The ground added by a fill or taken by a carve, m³."""
    largest_change: float
    notes: tuple[str, ...]

    def write(self, target: FilePath) -> np.dtype[Any]:
        """Write a raster laid out and typed like the DEM.

        Args:
            target: The raster to write: .tif or .asc.

        Returns:
            The type that was written, which is a float if the DEM's cannot hold the heights.
        """
        return write_heights(target, self.heights, self.grid, tags={"conditioning": self.method})

    def __repr__(self) -> str:
        return (
            f"<Conditioned by {self.method}: {self.removed_pits:,} pits removed, "
            f"{self.kept_pits:,} kept, {self.changed_cells:,} cells changed>"
        )


def condition(
    dem: Dem,
    method: str = "fill",
    *,
    max_depth: float | None = None,
    max_area: float | None = None,
    max_volume: float | None = None,
    culverts: VectorLike | None = None,
    sinks: VectorLike | None = None,
    edges: Edges | None = None,
    transform: Affine | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Conditioned:
    """Fill or carve a DEM's depressions, with no database.

    Only those within all the limits given are removed. A larger one keeps its lowest pit.

    Args:
        dem: Files, an array, an xarray DataArray, an open rasterio dataset or a Terrain.
        method: `fill` raises their floors, and `carve` cuts their rims.
        max_depth: Keep the depressions that are deeper than this, in m.
        max_area: Keep those that cover more than this, in m².
        max_volume: Keep those that hold more than this, in m³.
        culverts: Lines or points at which water may pass a bank.
        sinks: Points whose pits keep their water.
        edges: Whether water leaves anywhere on the edge (`open`, the default), or only at its
            lowest cell (`closed`).
        transform: The affine transform that places an array. Default: cells of 1 m.
        progress: Called with the name of each stage.
        options: How to read the DEM, as for `Store.load`: `crs`, `nodata`, `band`, `z_unit`,
            `sea_level`, `holes`, `clip` and `resample`.

    Returns:
        The new heights, as `Conditioned`.
    """
    if method not in METHODS:
        raise InputError(f"--method must be fill or carve, not {method!r}.")
    given = {"depth": max_depth, "area": max_area, "volume": max_volume}
    limits = {size: limit for size, limit in given.items() if limit is not None}
    for size, limit in limits.items():
        if not limit >= 0:
            raise InputError(f"--max-{size} must be 0 or more, not {limit}.")

    measured = read_dem(dem, transform, options, BYTES_PER_CELL, progress, culverts, sinks)
    ground = prepare_ground(measured, edges, culverts, sinks, rivers=[], walls=[])
    grid, passes, kept = ground.grid, ground.culverts.cells, ground.sinks.cells
    progress("slopelines")
    flow = trace_slopelines(grid, culverts=passes)
    progress("depression hierarchy")
    if limits:
        trial = spill(grid, flow.copy(), passes, outlets=kept)
        kept = np.append(kept, _large_pits(grid, trial, limits))
    drainage = spill(grid, flow, passes, outlets=kept)
    notes = ground.notes + culvert_notes(flow, ground.culverts)
    notes += sink_notes(grid, drainage, ground.sinks)
    progress("filling" if method == "fill" else "carving")
    pits, kept = drainage.depressions.pits[1:], drainage.depressions.sinks
    z = _filled(grid, drainage) if method == "fill" else carve(grid.z, drainage.flow, pits)
    if ground.is_bridged:
        z.flat[ground.voids.cells] = np.nan
    row, col = np.nonzero(z > grid.z if method == "fill" else z < grid.z)
    change = np.abs(z[row, col].astype(np.float64) - grid.z[row, col])
    return Conditioned(
        measured,
        method,
        z[1:-1, 1:-1],
        removed_pits=len(pits) - len(kept),
        kept_pits=len(kept),
        changed_cells=len(change),
        changed_volume=float(change @ grid.cell_area[row]),
        largest_change=float(change.max(initial=0)),
        notes=tuple(notes),
    )


def _large_pits(grid: Grid, drainage: Drainage, limits: dict[str, float]) -> Array:
    depressions = drainage.depressions
    hierarchy, measures = depressions.hierarchy, depressions.measures
    # Merges that made no depression have no pit; any will do for them.
    lowest = np.where(hierarchy.exists, measures.lowest_basin, 0)
    sizes = {
        "depth": hierarchy.spill_z - grid.z.ravel()[depressions.pits[lowest]],
        "area": measures.area * grid.unit_area,
        "volume": measures.volume * grid.unit_area,
    }
    is_large = np.any([sizes[size] > limit for size, limit in limits.items()], axis=0)
    return depressions.pits[lowest[innermost(hierarchy, is_large)]]


def _filled(grid: Grid, drainage: Drainage) -> Array:
    z = drainage.filled(grid)
    is_sink = np.zeros(len(drainage.depressions.pits), bool)
    is_sink[drainage.basin.ravel()[drainage.depressions.sinks]] = True
    np.copyto(z, grid.z, where=is_sink[drainage.basin])
    return z

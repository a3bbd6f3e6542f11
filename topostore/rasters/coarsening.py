"""Coarse DEMs that keep their valleys (Moretti and Orlandini 2018)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from affine import Affine

from topostore.errors import InputError
from topostore.extraction.ground import prepare_ground
from topostore.extraction.inputs import read_dem
from topostore.files import FilePath
from topostore.grid import Grid, write_heights
from topostore.grid.dem import Dem
from topostore.grid.model import Guides
from topostore.grid.outside import find_edge
from topostore.grid.runs import Runs
from topostore.kernels.coarsening import Axis, along_highest_order, highest, nearest_neighbour
from topostore.kernels.compiled import Array
from topostore.options import Edges
from topostore.progress import Progress, silent
from topostore.rasters.coarsening_report import CoarseningReport, Hydrography, compare
from topostore.spelling import spells_notes

METHODS = ("hydrography", "nearest")
BYTES_PER_CELL = 32
# Sizes in metres seldom divide cells in feet or degrees exactly, although the user means them to.
WHOLE_RATIO_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Coarsening:
    """A fine grid, and the coarse cells laid over it from its north-west corner."""

    grid: Grid
    rows: Axis
    cols: Axis
    edges: Edges = "open"

    @cached_property
    def hydrography(self) -> Hydrography:
        return Hydrography.of(_with_small_voids_as_ponds(self.grid, self.rows, self.cols))

    @property
    def transform(self) -> Affine:
        return self.grid.transform @ Affine.scale(self.cols.ratio, self.rows.ratio)

    def heights(self, method: str) -> Array:
        if method == "nearest":
            return nearest_neighbour(self.grid.z, self.rows, self.cols)
        dx, dy = self.grid.unit_size
        filled, order = self.hydrography.filled, self.hydrography.streams.order
        return along_highest_order(filled, order, self.rows, self.cols, dy / dx)


@spells_notes
@dataclass(frozen=True)
class CoarseDem:
    """A DEM on coarser cells."""

    heights: Array
    """Metres, north up; NaN for no data."""
    method: str
    notes: tuple[str, ...]
    coarsening: Coarsening

    @property
    def transform(self) -> Affine:
        """The affine transform that places `heights`."""
        return self.coarsening.transform

    def write(self, target: FilePath) -> None:
        """Write a raster in the fine DEM's CRS and height unit.

        Args:
            target: The raster to write: .tif or .asc.
        """
        tags = {"coarsening": self.method}
        write_heights(
            target, self.heights, self.coarsening.grid, transform=self.transform, tags=tags
        )

    def report(self) -> CoarseningReport:
        """Compare the methods on this DEM, as Moretti and Orlandini (2018) do.

        Returns:
            The `CoarseningReport`.
        """
        fine = self.coarsening
        heights = {method: fine.heights(method) for method in METHODS}
        heights["filled_nearest"] = nearest_neighbour(fine.hydrography.filled, fine.rows, fine.cols)
        return compare(fine.hydrography, fine.rows, fine.cols, heights, fine.edges)

    def __repr__(self) -> str:
        rows, columns = self.heights.shape
        return f"<CoarseDem by {self.method}: {rows:,} × {columns:,} cells>"


def coarsen(
    dem: Dem,
    cell_size: float,
    method: str = "hydrography",
    *,
    edges: Edges | None = None,
    transform: Affine | None = None,
    progress: Progress = silent,
    **options: Any,
) -> CoarseDem:
    """Resample a DEM to coarser cells without damming its valleys, with no database.

    Args:
        dem: Files, an array, an xarray DataArray, an open rasterio dataset or a Terrain.
        cell_size: The side of a coarse cell, in m, whatever the CRS.
        method: `hydrography` gives each coarse cell the height of its main flow path on the filled
            DEM. `nearest` gives it the unaltered height at its centre.
        edges: Whether water leaves anywhere on the edge (`open`, the default), or only at its
            lowest cell (`closed`).
        transform: The affine transform that places an array. Default: cells of 1 m.
        progress: Called with the name of each stage.
        options: How to read the DEM, as for `Store.load`: `crs`, `nodata`, `band`, `z_unit`,
            `sea_level`, `holes`, `clip` and `resample`.

    Returns:
        The `CoarseDem`.
    """
    if method not in METHODS:
        raise InputError(f"Unknown coarsening method {method!r}. Use hydrography or nearest.")
    if not 0 < cell_size < math.inf:
        raise InputError(f"--cell-size must be a length in metres above 0, not {cell_size}.")
    measured = read_dem(dem, transform, options, BYTES_PER_CELL, progress)
    # Culverts and sinks are finer than a coarse cell.
    guides = Guides(measured.guides.edges, coast=measured.guides.coast)
    ground = prepare_ground(replace(measured, guides=guides), edges)
    grid = ground.grid
    coarsening = Coarsening(grid, *_axes(grid, cell_size), ground.edges)
    progress("coarsening")
    notes = (*grid.notes, *_size_notes(coarsening, cell_size))
    return CoarseDem(coarsening.heights(method), method, notes, coarsening)


def _with_small_voids_as_ponds(grid: Grid, rows: Axis, cols: Axis) -> Grid:
    """A void that empties no coarse cell is no outlet there, so water must pass through it."""
    if grid.cell_count == grid.heights.size:
        return grid
    missing = Runs.of(np.isnan(grid.z))
    region = missing.regions(diagonal=True)
    i, j = np.nonzero(np.isnan(highest(grid.z, rows, cols)))
    empty = np.ravel_multi_index((rows.nearest()[0][i], cols.nearest()[0][j]), grid.z.shape)
    lasting = np.append(region[0], region[missing.holding(empty)])
    z = np.where(missing.only(~np.isin(region, lasting)).mask(), np.nanmin(grid.z), grid.z)
    edge = grid.edge & find_edge(z, "outlet", [])
    # Where voids are walls, they are no outlets to begin with.
    return grid if np.array_equal(edge, grid.edge) else replace(grid, z=z, edge=edge)


def _axes(grid: Grid, cell_size: float) -> tuple[Axis, Axis]:
    dx, dy = grid.unit_size
    down, across = _snapped(cell_size / dy), _snapped(cell_size / dx)
    if min(down, across) < 1:
        raise InputError(
            f"--cell-size {cell_size:g} is finer than the DEM, whose cells are {dx:.6g} by "
            f"{dy:.6g} m. Give {max(dx, dy):.6g} or more; the size is in metres."
        )
    return Axis(grid.shape[0], down), Axis(grid.shape[1], across)


def _snapped(ratio: float) -> float:
    return float(round(ratio)) if abs(ratio - round(ratio)) < WHOLE_RATIO_TOLERANCE else ratio


def _size_notes(coarsening: Coarsening, cell_size: float) -> list[str]:
    t, crs = coarsening.transform, coarsening.grid.crs
    width, height = math.hypot(t.a, t.d), math.hypot(t.b, t.e)
    if crs is None or max(abs(width / cell_size - 1), abs(height / cell_size - 1)) < 1e-9:
        return []
    return [
        f"Cells of {cell_size:g} m on the ground, in the DEM's middle row, are {width:.8g} by "
        f"{height:.8g} in the unit of its CRS ({crs.axis_info[0].unit_name})."
    ]

"""The DEM as every kernel sees it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS

from topostore.crs import is_angular
from topostore.grid.runs import Runs, missing_cells
from topostore.kernels.passes import marked, select
from topostore.spelling import spells_notes


class Sea(NamedTuple):
    """The cells that a sea level took out of a grid."""

    cells: Runs
    heights: NDArray[np.floating]
    """One for each cell, or one for all."""


class MappedLines(NamedTuple):
    """Rivers or walls."""

    geometries: NDArray[np.object_] = np.empty(0, object)
    """LineStrings in the grid's CRS."""
    places: NDArray[np.int64] = np.empty(0, np.int64)
    """Each one's place in its file, from 1."""


class Guides(NamedTuple):
    """How a stored terrain was routed, so that routing its grid again gives the same."""

    edges: str = "open"
    culverts: NDArray[np.float64] = np.empty((0, 2, 2))
    """The x and y of the cells at the two ends of each."""
    culvert_lines: NDArray[np.int64] = np.empty(0, np.int64)
    """Each one's place in its file; 0 where that is not known."""
    sinks: NDArray[np.float64] = np.empty((0, 2))
    coast: NDArray[np.float64] = np.empty((0, 2))
    """The cells beside the sea, which a store does not keep."""
    rivers: MappedLines = MappedLines()
    walls: MappedLines = MappedLines()


@spells_notes
@dataclass(frozen=True, eq=False)
class Grid:
    """Heights in metres, north up, inside a frame of NaN one cell wide.

    The frame spares kernels all bounds checks. Every array here is framed, and a cell is
    known by its flat index into `z`; only `transform` and `shape` speak of the bare DEM.
    """

    z: NDArray[np.floating]
    """C-contiguous float32 or float64; NaN where there is no data."""
    edge: NDArray[np.bool_]
    """Valid cells from which water can leave the data. Every island has at least one."""
    transform: Affine
    crs: CRS | None
    dx: NDArray[np.float64]
    """Ground metres between neighbouring columns, for each row."""
    dy: NDArray[np.float64]
    """Ground metres between neighbouring rows, for each row."""
    cell_area: NDArray[np.float64]
    """Ground square metres of one cell, for each row."""
    source: str = "array"
    notes: tuple[str, ...] = ()
    """Every assumption made and warning raised while reading, as sentences."""
    profile: dict[str, Any] = field(default_factory=dict)
    """What it takes to write a raster laid out and typed like the source."""
    sea: Sea | None = None
    holes: str = "outlet"
    """The rule for voids by which `edge` was found."""
    files: tuple[str, ...] = ()
    """The files and folders that it was read from, which no result may replace."""
    guides: Guides = field(default_factory=Guides)

    @property
    def shape(self) -> tuple[int, int]:
        """The DEM's rows and columns."""
        return self.z.shape[0] - 2, self.z.shape[1] - 2

    @property
    def heights(self) -> NDArray[np.floating]:
        """The heights in m, north up, with NaN for no data: `z` without its frame."""
        return self.z[1:-1, 1:-1]

    @cached_property
    def missing(self) -> Runs:
        """The cells with no data, the frame among them."""
        return missing_cells(self.z)

    @cached_property
    def edge_cells(self) -> NDArray[np.intp]:
        return select(self.edge, lambda is_edge: is_edge)[0]

    def with_edge(self, cells: NDArray[np.intp]) -> "Grid":
        return replace(self, edge=marked(self.z, cells, True, np.False_))

    def with_heights(self, cells: NDArray[np.intp], heights: NDArray[Any]) -> "Grid":
        """A copy with other heights in some cells, and the same edge."""
        z = self.z.copy()
        z.put(cells, heights)
        return replace(self, z=z)

    @cached_property
    def unit_area(self) -> float:
        """The area of a cell in the middle row."""
        return float(self.cell_area[len(self.cell_area) // 2])

    @property
    def unit_size(self) -> tuple[float, float]:
        """`dx` and `dy` in the middle row."""
        return float(self.dx[len(self.dx) // 2]), float(self.dy[len(self.dy) // 2])

    @cached_property
    def weight(self) -> NDArray[np.float64]:
        """Each row's cell area in `unit_area`s. Sums of these are exact on a projected grid."""
        return self.cell_area / self.unit_area

    @cached_property
    def cells_in_row(self) -> NDArray[np.int64]:
        land, (height, width) = ~self.missing, self.z.shape
        return np.bincount(land.start // width, land.stop - land.start, height).astype(np.int64)

    @property
    def cell_count(self) -> int:
        """How many cells have data."""
        return int(self.cells_in_row.sum())

    @property
    def area(self) -> float:
        """The area of the cells that have data, in m²."""
        return float(self.cells_in_row @ self.weight) * self.unit_area

    def __repr__(self) -> str:
        crs = self.crs.name if self.crs else "no CRS"
        return f"<Grid of {self.source!r}: {self.shape[0]:,} × {self.shape[1]:,} cells, {crs}>"

    def xy(self, row: NDArray[Any], col: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """CRS coordinates of framed positions. Whole numbers are cell centres."""
        t = self.transform
        across, down = col - 0.5, row - 0.5
        if t.b == 0 and t.d == 0:
            return t.c + t.a * across, t.f + t.e * down
        return t.c + t.a * across + t.b * down, t.f + t.d * across + t.e * down

    def cells_at(self, xy: NDArray[np.float64]) -> NDArray[np.int64]:
        """The cell under each x and y of the last axis; −1 off the data. Longitudes come round."""
        found = np.full(xy.shape[:-1], -1, np.int64)
        for turn in (-360, 360, 0) if is_angular(self.crs) else (0,):
            col, row = np.floor(~self.transform @ (xy[..., 0] + turn, xy[..., 1]))
            is_inside = (row >= 0) & (row < self.shape[0]) & (col >= 0) & (col < self.shape[1])
            cells = np.where(is_inside, (row + 1) * self.z.shape[1] + col + 1, 0).astype(np.int64)
            found = np.where(np.isnan(self.z.take(cells)), found, cells)
        return found

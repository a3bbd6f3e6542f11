"""A plane in ground metres over a grid, in which its mesh is built.

The plane is the grid stretched to the cell size of its middle row. That map is affine, so that
straight lines stay straight and a tiling stays a tiling, in degrees as in feet.
"""

import numpy as np
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from topostore.grid import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.sums import ground_lengths
from topostore.kernels.zonal import zonal_heights

_MARGIN = 1e-3  # cells


class Ground:
    def __init__(self, grid: Grid, outline: BaseGeometry) -> None:
        self.grid = grid
        self._to_crs = grid.transform @ ~Affine.scale(*grid.unit_size)
        self.region = shapely.transform(outline, self.to_metres)

    def has_data(self, points: Array) -> Array:
        """Which points, in metres, are inside the outline by more than rounding."""
        z, cells = self.grid.z, points / self.grid.unit_size + 1
        last = np.array(z.shape[::-1]) - 1
        low, high = (np.clip(cells + nudge, 0, last).astype(int).T for nudge in (-_MARGIN, _MARGIN))
        corners = [z[row, col] for row in (low[1], high[1]) for col in (low[0], high[0])]
        return ~np.isnan(np.sum(corners, axis=0))

    def to_crs(self, points: Array) -> Array:
        return _apply(self._to_crs, points)

    def to_metres(self, points: Array) -> Array:
        return _apply(~self._to_crs, points)

    def areas(self, polygons: Array) -> Array:
        """True m² of small polygons in the CRS."""
        cells = shapely.area(polygons) / abs(self.grid.transform.determinant)
        rows = self.framed(shapely.get_coordinates(shapely.centroid(polygons)))[:, 1]
        return cells * np.interp(rows, np.arange(len(self.grid.z)), self.grid.cell_area)

    def lengths(self, lines: Array) -> Array:
        """True metres of lines in the CRS."""
        _, xy, (offsets,) = shapely.to_ragged_array(lines)
        return ground_lengths(self.framed(xy), offsets.astype(np.int64), self.grid.dx, self.grid.dy)

    def heights(self, polygons: Array, centres: Array) -> dict[str, Array]:
        """The height at each centre, and of the cells centred in each polygon or under its centre.

        The last serves polygons too small to hold the centre of a cell.
        """
        col, row = np.floor(self.framed(centres) + 0.5).astype(int).T
        z = self.grid.z[row, col].astype(float)
        _, xy, offsets = shapely.to_ragged_array(polygons)
        low, mean, high = zonal_heights(self.grid.z, self.framed(xy), *offsets).T
        mean = np.where(np.isnan(mean), z, mean)
        return {"z": z, "z_min": np.fmin(low, z), "z_mean": mean, "z_max": np.fmax(high, z)}

    def framed(self, points: Array) -> Array:
        """Columns and rows, whole at cell centres."""
        return _apply(~self.grid.transform, points) + 0.5


def _apply(t: Affine, points: Array) -> Array:
    x, y = points.T
    return np.column_stack((t.a * x + t.b * y + t.c, t.d * x + t.e * y + t.f))

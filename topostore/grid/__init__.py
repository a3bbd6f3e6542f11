"""A DEM from a file or an array. The only reader and writer of rasters."""

from topostore.grid.layout import Layout
from topostore.grid.model import Grid
from topostore.grid.reader import grid_from_array, read_grid, read_layout
from topostore.grid.writer import check_raster_targets, write_heights, write_raster
from topostore.options import ReadOptions

__all__ = [
    "Grid",
    "Layout",
    "ReadOptions",
    "check_raster_targets",
    "grid_from_array",
    "read_grid",
    "read_layout",
    "write_heights",
    "write_raster",
]

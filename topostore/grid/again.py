"""Reading again what has been read before: a stored terrain, or a Grid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from topostore.errors import InputError
from topostore.grid.model import Grid, Guides
from topostore.grid.mosaic import PartReader
from topostore.grid.reader import DEFAULTS, grid_from_tile
from topostore.grid.source_raster import SourceRaster, strips
from topostore.kernels.passes import marked
from topostore.options import ReadOptions


class StoredDem(NamedTuple):
    """A terrain's heights, of which only the windows that are needed are read."""

    tile: SourceRaster
    guides: Guides
    holes: str


def read_again(
    stored: StoredDem, options: ReadOptions, bytes_per_cell: float, reader: PartReader | None
) -> Grid:
    if options.band not in (None, 1, "1"):
        raise InputError("A terrain has one band, its heights. Leave out --band.")
    tile = stored.tile
    if options.holes == DEFAULTS.holes != stored.holes:
        options = replace(options, holes=stored.holes)
        note = f"The terrain's rule for voids, {stored.holes}, is kept."
        tile = replace(tile, notes=(*tile.notes, note))
    return replace(grid_from_tile(tile, options, bytes_per_cell, reader), guides=stored.guides)


def in_chunks(grid: Grid, reader: PartReader) -> Grid:
    tile = SourceRaster(
        grid.source,
        grid.shape,
        grid.transform,
        grid.crs,
        grid.z.dtype,
        lambda window: strips(grid.heights[window]),
        unit="m",
        is_settled=True,
    )
    z = grid_from_tile(tile, DEFAULTS, 0, reader).z
    return replace(grid, z=z, edge=marked(z, grid.edge_cells, True, np.False_))

"""What a unit stores so that it can be joined to its neighbours without being read again.

That is the basins of its outlets, the lowest passes between them, and the cells of its rim.
"""

import numpy as np

from topostore.errors import InputError
from topostore.extraction.drainage import Drainage
from topostore.extraction.geometry import cell_polygons, trace_cell_borders
from topostore.grid.model import Grid
from topostore.grid.outside import find_edge
from topostore.kernels.compiled import Array
from topostore.kernels.flow import label_upstream
from topostore.kernels.lattice import NONE, OUTLET, PIT, neighbour_steps
from topostore.kernels.saddles import find_saddles
from topostore.kernels.sums import catchment_sums
from topostore.tables.columns import Table, TableStream, row_ids


def check_unit(holes: str, edges: str | None, *, is_steered: bool) -> None:
    if holes == "bridge" or edges == "closed":
        raise InputError(
            "A unit cannot tell its neighbours from a void or the edge of the data. "
            "Leave out --holes bridge and --edges closed, or load the DEM in one piece."
        )
    if is_steered:
        raise InputError(
            "Units are joined by their heights alone. Leave out --rivers and --walls, "
            "or load the DEM in one piece."
        )


def unit_tables(grid: Grid, drainage: Drainage, culverts: Array) -> TableStream:
    direction = drainage.flow.direction.ravel()
    outlets = np.flatnonzero((direction == OUTLET) | (direction == PIT))
    count = len(outlets)
    labels = label_upstream(drainage.flow, outlets, np.arange(count), NONE)
    level = drainage.depressions.measures.fill_level
    sums = catchment_sums(grid.z, grid.edge, grid.weight, labels, drainage.basin, level, count)
    yield "unit_basin", {
        "id": row_ids(count),
        **_position(grid, "outlet", outlets),
        "area": sums[:, 0] * grid.unit_area,
        "is_sink": direction[outlets] == PIT,
        "geom": cell_polygons(grid, trace_cell_borders(labels), count),
    }  # fmt: skip

    filled = drainage.filled(grid)
    saddles = find_saddles(filled, np.zeros_like(grid.edge), labels, count + 1, culverts)
    yield "unit_saddle", {
        "id": row_ids(len(saddles.z)),
        "z": saddles.z,
        "first_basin_id": saddles.basins[:, 0] + 1,
        **_position(grid, "first", saddles.cells[:, 0]),
        "second_basin_id": saddles.basins[:, 1] + 1,
        **_position(grid, "second", saddles.cells[:, 1]),
    }  # fmt: skip

    # An enclosed neighbour looks like a void, so the shores of barriers belong to the rim too.
    rim = np.flatnonzero(find_edge(grid.z, "outlet", []))
    is_open = np.isnan(grid.z.ravel()[rim[:, None] + neighbour_steps(grid.z.shape[1])])
    yield "unit_rim", {
        "id": row_ids(len(rim)),
        **_position(grid, "cell", rim),
        "z": filled.ravel()[rim].astype(np.float64),
        "basin_id": labels.ravel()[rim] + 1,
        "open_ways": np.packbits(is_open, axis=1, bitorder="little")[:, 0].astype(np.int32),
        "is_edge": grid.edge.ravel()[rim],
    }  # fmt: skip


def _position(grid: Grid, prefix: str, cells: Array) -> Table:
    row, column = np.divmod(cells, grid.z.shape[1])
    return {f"{prefix}_row": row - 1, f"{prefix}_column": column - 1}

"""Where the data ends: the sea, voids, and the cells from which water leaves.

All of it is worked out on runs of cells, so it also serves a grid that is too large to hold.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from topostore.grid.model import Grid, Sea
from topostore.grid.runs import Indices, Runs, missing_cells, runs_where
from topostore.kernels.passes import CellPass, marked


def remove_sea(z: NDArray[np.floating], level: float, notes: list[str]) -> Sea | None:
    """Set to NaN all that is at or below `level` and joined to the outside."""
    sea = find_sea(~runs_where(z, lambda heights: heights > level), missing_cells(z), level, notes)
    return None if sea is None else Sea(sea, take_out(z, sea))


@CellPass
def take_out(z: NDArray[np.floating], cells: Runs) -> NDArray[np.floating]:
    """Set the cells to NaN, and return their heights as `Sea` keeps them."""
    is_taken = cells.mask()
    heights = z[is_taken]
    z[is_taken] = np.nan
    return heights[:1].copy() if np.ptp(heights) == 0 else heights


def find_sea(low: Runs, missing: Runs, level: float, notes: list[str]) -> Runs | None:
    """`low` is all that is not above `level`, the missing cells included."""
    sea = joined_to_frame(low, diagonal=True) & ~missing
    if not sea.cell_count:
        notes.append(f"No cell at or below {level:g} m is joined to the edge, so none is sea.")
        return None
    notes.append(f"{_cells(sea.cell_count)} sea: at or below {level:g} m and joined to the edge.")
    return sea


def joined_to_frame(runs: Runs, *, diagonal: bool) -> Runs:
    region = runs.regions(diagonal=diagonal)
    return runs.only(region == region[0])


def shore(outside: Runs, missing: Runs) -> Indices:
    """The cells that are not `missing`, and have one of `outside` among their neighbours."""
    return (outside.grown() & ~missing).cells()


def find_edge(z: NDArray[np.floating], holes: str, notes: list[str]) -> NDArray[np.bool_]:
    """The valid cells with the outside among their eight neighbours."""
    return marked(z, edge_cells(z, missing_cells(z), holes, notes), True, np.False_)


def edge_cells(z: Any, missing: Runs, holes: str, notes: list[str]) -> Indices:
    shores = shore(missing, missing)
    if missing.is_frame:
        return shores
    region = missing.regions(diagonal=False)
    is_void = region != region[0]
    if not is_void.any():
        return shores
    voids, cells = int(region.max()), missing.only(is_void).cell_count
    found = f"{_cells(cells)} missing in {voids:,} void{'s' * (voids > 1)} inside the data"
    if holes != "barrier":
        if holes == "outlet":
            notes.append(f"{found}. Water leaves through voids; --holes barrier makes them walls.")
        return shores
    notes.append(f"{found}. Voids are walls.")
    edge = shore(missing.only(~is_void), missing)
    if len(ways_out := _lowest_of_walled_islands(z, missing, edge, shores)):
        notes.append(
            f"Islands inside voids ({len(ways_out):,}) drain at the lowest cell of their shore."
        )
    return np.union1d(edge, ways_out)


def coast_cells(grid: Grid) -> Indices:
    """The cells beside the sea, in order. No river enters there, so a coast is no edge."""
    known = grid.cells_at(grid.guides.coast)
    beside = known[:0] if grid.sea is None else shore(grid.sea.cells, grid.missing)
    return np.union1d(beside, known[known >= 0])


def outer_shore(missing: Runs) -> Indices:
    """The cells beside missing ones that are joined to the grid's frame, which is left aside."""
    return shore(joined_to_frame(missing, diagonal=True) & Runs.unframed(missing.shape), missing)


def with_closed_edge(grid: Grid, coast: Indices) -> Grid:
    """Of its edge, keep the coast, and the lowest cell of each island that has no coast."""
    kept = np.intersect1d(grid.edge_cells, coast)
    lowest = _lowest_of_walled_islands(grid.z, grid.missing, kept, grid.edge_cells)
    return grid.with_edge(np.union1d(kept, lowest))


def _lowest_of_walled_islands(z: Any, missing: Runs, edge: Indices, cells: Indices) -> Indices:
    """One way out, among `cells`, for each island that has no cell of `edge`."""
    cells = cells[np.argsort(z.take(cells), kind="stable")]
    if missing.is_frame:  # one island, known without importing scipy
        return cells[: int(not len(edge))]
    land = ~missing
    island = land.regions(diagonal=True)
    islands, lowest = np.unique(island[land.holding(cells)], return_index=True)
    return cells[lowest[~np.isin(islands, island[land.holding(edge)])]]


def _cells(count: int) -> str:
    return "1 cell is" if count == 1 else f"{count:,} cells are"

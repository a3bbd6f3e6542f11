"""Where the data ends: the sea, voids, and the cells from which water leaves."""

import numpy as np
from numpy.typing import NDArray

from topostore.grid.model import Grid, Sea
from topostore.grid.runs import Indices, Runs

Mask = NDArray[np.bool_]


def remove_sea(z: NDArray[np.floating], level: float, notes: list[str]) -> Sea | None:
    """Set to NaN all that is at or below `level` and joined to the outside."""
    low = Runs.of(~(z > level))
    region = low.regions(diagonal=True)
    is_sea = low.only(region == region[0]).mask()
    is_sea &= z == z
    heights = z[is_sea]
    if not heights.size:
        notes.append(f"No cell at or below {level:g} m is joined to the edge, so none is sea.")
        return None
    notes.append(f"{_cells(heights.size)} sea: at or below {level:g} m and joined to the edge.")
    z[is_sea] = np.nan
    return Sea(Runs.of(is_sea), heights[:1].copy() if np.ptp(heights) == 0 else heights)


def find_edge(z: NDArray[np.floating], holes: str, notes: list[str]) -> Mask:
    """The valid cells with the outside among their eight neighbours."""
    missing = np.isnan(z)
    if not missing[1:-1, 1:-1].any():
        return shore(missing, missing)
    runs = Runs.of(missing)
    region = runs.regions(diagonal=False)
    is_void = region != region[0]
    if not is_void.any():
        return shore(missing, missing)
    voids, cells = int(region.max()), runs.only(is_void).cell_count
    found = f"{_cells(cells)} missing in {voids:,} void{'s' * (voids > 1)} inside the data"
    if holes != "barrier":
        if holes == "outlet":
            notes.append(f"{found}. Water leaves through voids; --holes barrier makes them walls.")
        return shore(missing, missing)
    notes.append(f"{found}. Voids are walls.")
    edge = shore(runs.only(~is_void).mask(), missing)
    shores = np.flatnonzero(shore(missing, missing))
    del missing
    if len(ways_out := _lowest_of_walled_islands(z, edge, shores)):
        edge.flat[ways_out] = True
        notes.append(
            f"Islands inside voids ({len(ways_out):,}) drain at the lowest cell of their shore."
        )
    return edge


def coast_cells(grid: Grid) -> Indices:
    """The cells beside the sea, in order. No river enters there, so a coast is no edge."""
    known = grid.cells_at(grid.guides.coast)
    if grid.sea is None:
        return np.unique(known[known >= 0])
    beside = np.flatnonzero(shore(grid.sea.cells.mask(), np.isnan(grid.z)))
    return np.union1d(beside, known[known >= 0])


def outer_shore(z: NDArray[np.floating]) -> Indices:
    """The cells beside missing ones that are joined to the grid's frame, which is left aside."""
    missing = np.isnan(z)
    runs = Runs.of(missing)
    region = runs.regions(diagonal=True)
    outside = runs.only(region == region[0]).mask()
    outside[[0, -1]] = outside[:, [0, -1]] = False
    return np.flatnonzero(shore(outside, missing))


def closed_edge(z: NDArray[np.floating], edge: Mask, coast: Indices) -> Mask:
    """Of `edge`, only the coast, and the lowest cell of each island that has no coast."""
    closed = np.zeros_like(edge)
    closed.flat[coast] = edge.flat[coast]
    closed.flat[_lowest_of_walled_islands(z, closed, np.flatnonzero(edge))] = True
    return closed


def shore(outside: Mask, missing: Mask) -> Mask:
    """The cells that are not `missing`, and have one of `outside` among their neighbours."""
    near = outside[:-2] | outside[1:-1]
    near |= outside[2:]
    found = np.zeros(outside.shape, bool)
    inner = found[1:-1, 1:-1]
    np.logical_or(near[:, :-2], near[:, 1:-1], out=inner)
    inner |= near[:, 2:]
    return np.greater(found, missing, out=found)


def _lowest_of_walled_islands(z: NDArray[np.floating], edge: Mask, cells: Indices) -> Indices:
    """One way out, among `cells`, for each island that has no cell of `edge`."""
    cells = cells[np.argsort(z.flat[cells], kind="stable")]
    runs = Runs.of(z == z)
    if runs.cell_count == z[1:-1, 1:-1].size:  # one island, known without importing scipy
        return cells[: int(not edge.any())]
    island = runs.regions(diagonal=True)
    islands, lowest = np.unique(island[runs.holding(cells)], return_index=True)
    return cells[lowest[~np.isin(islands, island[runs.holding(np.flatnonzero(edge))])]]


def _cells(count: int) -> str:
    return "1 cell is" if count == 1 else f"{count:,} cells are"

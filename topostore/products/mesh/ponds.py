"""A terrain's largest ponds, and how much of their water a mesh holds."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from topostore.extraction.drainage import Drainage
from topostore.grid import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.lattice import NONE
from topostore.kernels.sills import lowest_cells, spill_levels
from topostore.products.mesh.ground import Ground
from topostore.products.mesh.layout import Elements
from topostore.products.mesh.model import HeldPond
from topostore.products.mesh.tiling import sides

MEASURED = 5
"""So many of the largest depressions are measured."""
_TOUCH = 1e-6  # cells; a side that runs between two cells has the lower one's height


class Pond(NamedTuple):
    """An outermost depression."""

    id: int | None
    """In the stored layer, if there is one."""
    level: float
    volume: float
    pits: Array
    """The cells of all its pits. Culverts may join waters that do not touch."""


def enclosing(parent: Array, is_chosen: Array) -> Array:
    """For each node of a forest, the first chosen one on its way to the root; or else that root."""
    above = np.where(is_chosen | (parent == NONE), np.arange(len(parent)), parent)
    while not np.array_equal(further := above[above], above):
        above = further
    return above


def largest_ponds(grid: Grid, drainage: Drainage) -> list[Pond]:
    """For a terrain that has no stored depressions."""
    depressions = drainage.depressions
    parent, volume = depressions.hierarchy.parent, depressions.measures.volume * grid.unit_area
    outer = np.flatnonzero(depressions.hierarchy.exists & (parent == NONE) & (volume > 0))
    of_pit = enclosing(parent, parent == NONE)[: len(depressions.pits)]
    levels = depressions.hierarchy.spill_z
    return [
        Pond(None, float(levels[node]), float(volume[node]), depressions.pits[of_pit == node])
        for node in outer[np.argsort(-volume[outer], kind="stable")[:MEASURED]]
    ]


def held_ponds(ponds: list[Pond], elements: Elements, ground: Ground) -> tuple[HeldPond, ...]:
    """Flood the elements, with the lowest cell along each side as its sill."""
    if not ponds:
        return ()
    grid, z = ground.grid, ground.grid.z.ravel()
    waters = [_wet_cells(grid, pond) for pond in ponds]
    # A pond reaches the edge only where that is closed.
    exits = np.where(grid.edge, grid.z, np.nan)
    exits.ravel()[np.concatenate(waters)] = np.nan
    ends, pairs = sides(elements.geom)
    ends = ground.framed(ends.reshape(-1, 2)).reshape(-1, 2, 2)
    sill_cell, is_outline = lowest_cells(grid.z, ends, _TOUCH), pairs[:, 1] == NONE
    sill_cell[is_outline] = lowest_cells(exits, ends[is_outline], _TOUCH)
    levels = spill_levels(pairs + 1, z[sill_cell], len(elements) + 1)[1:]

    tree = KDTree(ground.to_metres(np.column_stack((elements.x, elements.y))))
    found = []
    for pond, cells in zip(ponds, waters, strict=True):
        row, col = np.divmod(cells, grid.z.shape[1])
        element = tree.query(ground.to_metres(np.column_stack(grid.xy(row, col))), workers=-1)[1]
        depth = np.maximum(np.minimum(levels[element], pond.level) - z[cells].astype(float), 0)
        full = (pond.level - z[cells].astype(float)) @ grid.cell_area[row]
        share = float(depth @ grid.cell_area[row] / full)
        # Water escapes by an element that lies both in the pond and on lower ground beyond its rim.
        is_in_pond = np.isin(sill_cell, cells)
        wet = np.union1d(element, pairs[is_in_pond & ~is_outline])
        is_way_out = np.isin(pairs, wet[levels[wet] < pond.level]).any(axis=1) & ~is_in_pond
        ways_out = sill_cell[is_way_out & (z[sill_cell] < np.float64(pond.level))]
        leak = None
        if len(ways_out):
            x, y = grid.xy(*np.divmod(ways_out[z[ways_out].argmin()], grid.z.shape[1]))
            leak = float(x), float(y)
        found.append(HeldPond(pond.id, pond.volume, share * pond.volume, leak))
    return tuple(found)


def _wet_cells(grid: Grid, pond: Pond) -> Array:
    waters, count = ndimage.label(grid.z < np.float64(pond.level), np.ones((3, 3)))
    is_own = np.zeros(count + 1, bool)
    is_own[waters.ravel()[pond.pits]], is_own[0] = True, False
    return np.flatnonzero(is_own[waters])

"""The depression hierarchy and the saddles as tables."""

import numpy as np

from topostore.extraction.drainage import Drainage
from topostore.extraction.gaps import cell_lists
from topostore.extraction.geometry import cell_centres
from topostore.grid.model import Grid
from topostore.kernels.folds import label_changes
from topostore.kernels.forest import depth_first
from topostore.kernels.lattice import NONE
from topostore.kernels.saddles import OUTSIDE
from topostore.tables.columns import Geometries, TableStream, references, row_ids


def depression_tables(grid: Grid, drainage: Drainage) -> TableStream:
    depressions = drainage.depressions
    hierarchy, measures, saddles = depressions.hierarchy, depressions.measures, depressions.saddles
    # What is no depression sorts last, and is cut off.
    numbering = depth_first(hierarchy.parent, np.where(hierarchy.exists, measures.volume, -1.0))
    count = int(np.count_nonzero(hierarchy.exists))
    old = numbering.old[:count]
    side_leaf = numbering.renumber(
        np.where(saddles.basins == OUTSIDE, NONE, saddles.basins).ravel()
    )
    overflow = hierarchy.overflow[old]
    is_sink = overflow == NONE
    pit = depressions.pits[measures.lowest_basin[old]]
    pit_z = grid.z.take(pit).astype(np.float64)
    yield "depression", {
        "id": row_ids(count),
        "parent_id": references(numbering.parent[:count]),
        "last_id": numbering.last[:count] + 1,
        "spills_into_id": references(np.where(is_sink, NONE, side_leaf[overflow ^ 1])),
        "saddle_id": references(overflow // 2),
        "is_leaf": old < len(depressions.pits),
        "is_sink": is_sink,
        "pit_z": pit_z,
        "spill_z": hierarchy.spill_z[old],
        "depth": hierarchy.spill_z[old] - pit_z,
        "area": measures.area[old] * grid.unit_area,
        "volume": measures.volume[old] * grid.unit_area,
        "cell_count": measures.cell_count[old],
        "contributing_area": measures.contributing_area[old] * grid.unit_area,
        "geom": Geometries("Point", cell_centres(grid, pit)),
    }  # fmt: skip

    spilling = depressions.spilling_sides
    inner = 2 * np.arange(len(saddles.z)) + (saddles.basins[:, 0] == OUTSIDE)
    inner[spilling // 2] = spilling
    is_spilling = np.zeros(len(inner), bool)
    is_spilling[spilling // 2] = is_spilling[overflow[~is_sink] // 2] = True
    first, second = saddles.cells.T
    higher = np.where(np.less_equal(*grid.z.take(saddles.cells).T), second, first)
    yield "saddle", {
        "id": row_ids(len(inner)),
        "z": saddles.z,
        "is_spilling": is_spilling,
        "from_depression_id": references(side_leaf[inner]),
        "to_depression_id": references(side_leaf[inner ^ 1]),
        "geom": Geometries("Point", cell_centres(grid, higher)),
    }  # fmt: skip

    mouths = label_changes(drainage.flow, drainage.basin)
    basins = drainage.basin.take(mouths)
    leaves = numbering.renumber(np.where(basins == OUTSIDE, NONE, basins)) + 1
    roots = np.append(0, np.flatnonzero(numbering.parent[:count] == NONE) + 1)
    outermost = roots[np.searchsorted(roots, leaves, "right") - 1]
    yield "pit_mouth", cell_lists(grid, mouths, leaf_ids=leaves, outermost_ids=outermost)

"""All the tables of a terrain, in an order that frees each grid as early as it can."""

import numpy as np

from topostore.extraction.columns import Tables
from topostore.extraction.depressions import depression_tables
from topostore.extraction.drainage import drain
from topostore.extraction.memory import DEFAULT_DETAIL_CELLS, check_ground, check_thalwegs
from topostore.extraction.options import ExtractOptions
from topostore.extraction.ridges import junction_feet, ridge_tables, saddle_feet
from topostore.extraction.structures import culvert_cells, culvert_table, sink_cells
from topostore.extraction.surface import surface_tables
from topostore.extraction.thalwegs import select_thalwegs, thalweg_tables
from topostore.extraction.tiles import direction_tiles, grid_row_table, height_tiles
from topostore.extraction.units import unit_tables
from topostore.grid.model import Grid
from topostore.kernels.faces import find_faces
from topostore.kernels.flow import accumulate
from topostore.kernels.saddles import OUTSIDE
from topostore.progress import Progress, silent


class Extraction:
    """A grid with its options checked. `notes` is complete once `tables` has been read through."""

    def __init__(self, grid: Grid, options: ExtractOptions) -> None:
        check_ground(grid, options)
        self.grid, self.options = grid, options
        self.notes = list(grid.notes)
        self.min_area = _default_detail(grid) if options.min_area is None else options.min_area
        self.is_unit = False  # of a region, and so needs the tables that join it to the others
        self._culverts = culvert_cells(grid, options.culverts, self.notes)
        self._sinks = sink_cells(grid, options.sinks, self.notes)

    def tables(self, progress: Progress = silent) -> Tables:
        grid, layers = self.grid, self.options.layers
        yield "height_tile", height_tiles(grid)
        yield "grid_row", grid_row_table(grid)

        drainage = drain(grid, self.options.flow, self._culverts, self._sinks, progress)
        flow, depressions = drainage.flow, drainage.depressions
        if unused := np.count_nonzero(drainage.basin.ravel()[self._sinks] == OUTSIDE):
            self.notes.append(f"Sinks that drain to no pit are left out: {unused:,}.")
        yield "direction_tile", direction_tiles(grid, flow)
        yield "culvert", culvert_table(grid, flow, self._culverts)
        if self.is_unit:
            yield from unit_tables(grid, drainage, self._culverts)
        if "depressions" in layers:
            yield from depression_tables(grid, depressions)

        sinks = depressions.sinks
        if "thalwegs" in layers or "ridges" in layers:
            progress("thalweg tree")
            least = _least_weight(self.min_area, grid.unit_area)
            tree = select_thalwegs(grid, flow, accumulate(flow, grid.weight), least)
            check_thalwegs(grid, len(tree.cells), len(tree.links.parent))
            if "thalwegs" in layers:
                yield from thalweg_tables(grid, drainage, tree)
            if "ridges" in layers:
                progress("ridge tree")
                feet = junction_feet(grid, flow, tree), saddle_feet(flow, depressions, tree)
                ridges = ridge_tables(grid, find_faces(flow.direction), feet, least)
            del tree
        del drainage, flow, depressions
        if "ridges" in layers:
            yield from ridges

        if "surface" in layers:
            yield from surface_tables(
                grid,
                distributaries=self.options.distributaries,
                culverts=self._culverts,
                sinks=sinks,
                progress=progress,
            )


def _default_detail(grid: Grid) -> float:
    return min(DEFAULT_DETAIL_CELLS, max(1, grid.cell_count // 100)) * grid.unit_area


def _least_weight(min_area: float, unit_area: float) -> float:
    """The smallest positive weight whose area reaches `min_area`, to the last bit."""
    if min_area == 0:
        return float(np.finfo(float).tiny)
    weight = min_area / unit_area
    while weight * unit_area >= min_area:
        weight = np.nextafter(weight, 0)
    while weight * unit_area < min_area:
        weight = np.nextafter(weight, np.inf)
    return float(weight)

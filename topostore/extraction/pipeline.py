"""All the tables of a terrain, in an order that frees each grid as early as it can."""

from dataclasses import replace

import numpy as np

from topostore.errors import LimitError
from topostore.extraction.depressions import depression_tables
from topostore.extraction.gaps import cell_lists, gap_tables, swallowed, void_notes
from topostore.extraction.ground import prepare_ground
from topostore.extraction.lines import line_table
from topostore.extraction.memory import DEFAULT_DETAIL_CELLS, check_ground, check_thalwegs
from topostore.extraction.ridges import junction_feet, ridge_tables, saddle_feet
from topostore.extraction.steering import still_spilling
from topostore.extraction.structures import culvert_table
from topostore.extraction.surface import surface_tables
from topostore.extraction.thalwegs import select_thalwegs, thalweg_tables
from topostore.extraction.tiles import (
    bridge_tiles,
    direction_tiles,
    fill_tiles,
    grid_row_table,
    height_tables,
)
from topostore.extraction.units import check_unit, unit_tables
from topostore.grid.model import Grid
from topostore.kernels.faces import find_faces
from topostore.kernels.flow import accumulate
from topostore.kernels.passes import is_chunked
from topostore.options import ExtractOptions
from topostore.progress import Progress, silent
from topostore.tables.columns import TableStream


class Extraction:
    """A grid with its options checked. `notes` is complete once `tables` has been read through."""

    def __init__(self, grid: Grid, options: ExtractOptions) -> None:
        check_ground(grid, options)
        self.ground = prepare_ground(
            grid, options.edges, options.culverts, options.sinks, options.rivers, options.walls
        )
        self.grid, self.options, self.notes = self.ground.grid, options, self.ground.notes
        self.min_area = _default_detail(self.grid) if options.min_area is None else options.min_area
        if is_chunked(grid) and "surface" in options.layers:
            self._leave_out_surface()
        self.is_unit = False  # of a region, and so needs the tables that join it to the others

    def _leave_out_surface(self) -> None:
        how = "Load a window of the terrain for it: topostore load NAME --clip FILE --name OTHER."
        layers = [layer for layer in self.options.layers if layer != "surface"]
        if not layers:
            raise LimitError(f"The surface network is not made in chunks. {how}")
        self.options = replace(self.options, layers=layers)
        self.notes.append(f"The surface network is left out, since it is not made in chunks. {how}")

    def make_unit(self) -> None:
        check_unit(self.grid.holes, self.ground.edges, is_steered=self.ground.is_steered)
        self.is_unit = True

    def tables(self, progress: Progress = silent) -> TableStream:
        ground, grid, layers = self.ground, self.grid, self.options.layers
        culverts = ground.culverts.cells
        yield from height_tables(ground.measured)
        if ground.is_bridged:
            yield "bridge_tile", bridge_tiles(grid, ground.voids.cells)
        yield "grid_row", grid_row_table(grid)
        for name, lines in (("river", ground.steering.rivers), ("wall", ground.steering.walls)):
            if len(lines.places):
                yield name, line_table(lines)
        drainage, entries = ground.drain_with_entries(self.options.flow, progress)
        flow, depressions = drainage.flow, drainage.depressions
        yield "direction_tile", direction_tiles(grid, flow)
        if "thalwegs" in layers and (len(depressions.sinks) or ground.is_steered):
            yield "fill_tile", fill_tiles(grid, drainage)
        if self.is_unit:
            yield from unit_tables(grid, drainage, culverts)
        if "depressions" in layers:
            yield from depression_tables(grid, drainage)

        sinks = depressions.sinks
        if len(sinks):
            yield "sink", cell_lists(grid, sinks)
        accumulated = accumulate(flow, grid.weight)
        yield "culvert", culvert_table(grid, flow, ground.culverts, accumulated)
        lost = swallowed(ground, flow.direction, accumulated, grid.unit_area)
        self.notes += void_notes(ground, lost)
        least, tree = _least_weight(self.min_area, grid.unit_area), None
        if "thalwegs" in layers or "ridges" in layers:
            progress("thalweg tree")
            tree = select_thalwegs(grid, flow, accumulated, least)
        del accumulated
        yield from gap_tables(ground, lost, entries)
        if tree is not None:
            check_thalwegs(grid, len(tree.cells), len(tree.links.parent))
            if "thalwegs" in layers:
                yield from thalweg_tables(grid, drainage, tree, ground.rim, entries)
            if "ridges" in layers:
                progress("ridge tree")
                if ground.is_steered:
                    depressions = still_spilling(depressions, flow)
                feet = junction_feet(grid, flow, tree), saddle_feet(flow, depressions, tree)
                ridges = ridge_tables(grid, find_faces(flow.direction), feet, least)
            del tree
        is_guided = ground.is_steered or len(culverts) or len(ground.sinks.cells)
        is_reused = "surface" in layers and self.options.flow == "d8-ltd" and not is_guided
        plain_flow = flow if is_reused else None
        del drainage, flow, depressions
        if "ridges" in layers:
            yield from ridges

        if "surface" in layers:
            yield from surface_tables(
                grid,
                distributaries=self.options.distributaries,
                culverts=culverts,
                sinks=sinks,
                flow=plain_flow,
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

"""The rasters of `flow` for a grid in chunks, written a block at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from topostore.extraction.ground import prepare_ground
from topostore.files import FilePath
from topostore.grid.model import Grid
from topostore.grid.nodata import extremes
from topostore.grid.writer import write_raster_blocks
from topostore.kernels.flow import accumulate
from topostore.kernels.lattice import NO_DATA
from topostore.kernels.passes import blocks
from topostore.options import Edges
from topostore.progress import Progress
from topostore.rasters.flow import (
    AREA,
    CODES,
    TOTAL,
    flow_notes,
    tags_of,
    weighted_areas,
    with_weights,
)
from topostore.rasters.routing import DIRECTION_BIT, FlowParameters
from topostore.spelling import spells_notes


@spells_notes
@dataclass(frozen=True)
class FlowSummary:
    """What `write_flow` found."""

    largest_area: float
    """Of any basin, m²."""
    notes: tuple[str, ...]


def write_in_chunks(
    measured: Grid,
    parameters: FlowParameters,
    target: FilePath,
    directions: FilePath | None,
    *,
    edges: Edges | None,
    weights: Any,
    progress: Progress,
    **guides: Any,
) -> FlowSummary:
    measured, overlay = with_weights(measured, weights)
    ground = prepare_ground(measured, edges, **guides)
    grid = ground.grid
    amounts = weighted_areas(overlay, grid, ground.notes) if overlay else None
    flow = ground.drain("d8" if parameters.weight == 0 else "d8-ltd", progress).flow
    progress("drainage area")
    area = accumulate(flow, grid.weight)
    largest = extremes(area)[1] * grid.unit_area
    notes = flow_notes(ground, flow.direction, area, largest, grid.unit_area)

    progress("writing")
    sums, unit = (area, grid.unit_area) if amounts is None else (accumulate(flow, amounts), 1)
    values = (
        (top, left, np.where(way == NO_DATA, np.nan, own * unit))
        for top, left, (way, own) in blocks(flow.direction, sums)
    )
    about = AREA if amounts is None else TOTAL
    write_raster_blocks(target, values, np.dtype(float), grid, tags=tags_of(parameters), **about)
    if directions is not None:
        codes = np.append(DIRECTION_BIT[:NO_DATA], np.uint8(255))
        ways = ((top, left, codes[way]) for top, left, (way,) in blocks(flow.direction))
        write_raster_blocks(directions, ways, codes.dtype, grid, tags=tags_of(parameters), **CODES)
    return FlowSummary(largest, notes)

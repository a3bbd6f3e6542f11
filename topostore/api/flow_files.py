"""Drainage areas and flow directions from file to file, for a DEM of any size."""

from functools import partial
from typing import TYPE_CHECKING, Any

from affine import Affine

from topostore.cluster.chunking import Chunking, held
from topostore.errors import InputError
from topostore.extraction.inputs import read_dem
from topostore.files import FilePath
from topostore.grid.dem import Dem
from topostore.grid.writer import check_raster_targets
from topostore.options import Edges
from topostore.progress import Progress, silent
from topostore.rasters.flow import bytes_per_cell, flow
from topostore.rasters.routing import PRESETS
from topostore.vectors import VectorLike

if TYPE_CHECKING:
    from distributed import Client

    from topostore.rasters.flow_in_chunks import FlowSummary


def write_flow(
    dem: Dem,
    target: FilePath,
    method: str = "d8-ltd",
    *,
    directions: FilePath | None = None,
    weights: Dem | None = None,
    edges: Edges | None = None,
    culverts: VectorLike | None = None,
    sinks: VectorLike | None = None,
    rivers: VectorLike | None = None,
    walls: VectorLike | None = None,
    transform: Affine | None = None,
    chunk_size: int | None = None,
    client: "Client | str | None" = None,
    workers: int | None = None,
    progress: Progress = silent,
    **options: Any,
) -> "FlowSummary":
    """Write what `flow` finds, in chunks if the DEM does not fit in memory or if that is asked.

    Args:
        dem: As for `flow`, whose arguments those not named here are too.
        target: The raster of drainage areas in m², or with `weights` of their sums.
        method: d8 or d8-ltd.
        directions: A raster for the ESRI codes.
        chunk_size: As for `Store.load`, as are `client` and `workers`.

    Returns:
        The `largest_area` in m², and the `notes`.
    """
    from topostore.rasters.flow_in_chunks import FlowSummary, write_in_chunks

    if method not in ("d8", "d8-ltd"):
        raise InputError(f"Only d8 and d8-ltd are worked in chunks, not {method}. Give --method.")
    guides = {"culverts": culverts, "sinks": sinks, "rivers": rivers, "walls": walls}
    targets = [target] if directions is None else [target, directions]
    check_raster_targets([dem], *targets, spare=[weights, *guides.values(), *options.values()])
    rate, others = bytes_per_cell(weights), guides.values()
    read = partial(read_dem, dem, transform, options, rate, progress, *others)
    chunking = Chunking(chunk_size, client, workers)
    with held(lambda reader: read(reader=reader), chunking, progress) as (grid, size, told, notes):
        routing: dict[str, Any] = {"edges": edges, "weights": weights, "progress": told, **guides}
        if size:
            found = write_in_chunks(grid, PRESETS[method], target, directions, **routing)
            return FlowSummary(found.largest_area, (*found.notes, *notes))
        field = flow(grid, method, **routing)
        progress("writing")
        field.write(target)
        if directions is not None:
            field.write_directions(directions)
        return FlowSummary(field.largest_area, field.notes)

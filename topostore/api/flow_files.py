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
    """Write what `flow` finds to a file, for a DEM of any size.

    Args:
        dem: Files, an array, an xarray DataArray, an open rasterio dataset or a Terrain.
        target: The raster of drainage areas in m², or with `weights` of their sums.
        method: `d8` or `d8-ltd`.
        directions: Another raster to write, of ESRI direction codes.
        weights: A raster in any CRS and cell size. Each cell then gets the sum of weight × m² over
            its basin.
        edges: Whether water leaves anywhere on the edge (`open`, the default), or only at its
            lowest cell (`closed`).
        culverts: Lines or points at which water may pass a bank.
        sinks: Points whose pits keep their water.
        rivers: Mapped lines that water follows.
        walls: Mapped lines that water may not cross.
        transform: The affine transform that places an array. Default: cells of 1 m.
        chunk_size: Work on Dask in squares of this many cells a side, a multiple of 64. Default:
            only if the DEM does not fit in memory.
        client: A Dask Client or a scheduler's address. Default: a local cluster.
        workers: The processes of a local cluster. Default: one for each core.
        progress: Called with the name of each stage.
        options: How to read the DEM, as for `Store.load`: `crs`, `nodata`, `band`, `z_unit`,
            `sea_level`, `holes`, `clip` and `resample`.

    Returns:
        A `FlowSummary`.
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

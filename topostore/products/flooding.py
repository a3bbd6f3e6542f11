"""The lakes that a depth of runoff leaves in a stored terrain's depressions."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from sqlalchemy import Engine

from topostore.crs import horizontal
from topostore.errors import InputError
from topostore.extraction.geometry import cell_polygons, trace_cell_borders
from topostore.files import FilePath, Inputs
from topostore.grid import Grid, write_raster
from topostore.grid.writer import FORMATS as RASTER_FORMATS
from topostore.grid.writer import check_raster_targets
from topostore.kernels.compiled import Array
from topostore.kernels.forest import subtree_sums
from topostore.kernels.lakes import pour, spread_lakes
from topostore.kernels.lattice import NONE
from topostore.progress import Progress, silent
from topostore.quantities import warn_of_unit
from topostore.store.reading.cells import stored_culverts
from topostore.store.reading.grid import stored_grid
from topostore.store.reading.products import Hierarchy, stored_hierarchy
from topostore.store.reading.queries import open_reader
from topostore.store.terrains import (
    StoredInputs,
    TerrainInfo,
)
from topostore.store.writing.loader import store_layer
from topostore.tables.columns import Geometries, Table, row_ids
from topostore.tables.rows import Rows
from topostore.vectors.writer import VECTOR_FORMATS, check_vector_target, write_rows

BYTES_PER_CELL = 24


@dataclass(frozen=True, repr=False)
class Flood:
    """Where the water rests. The runoff's volume is the sum of the three others, in m³."""

    runoff: float
    runoff_volume: float
    stored_volume: float
    outflow_volume: float
    """What leaves the data."""
    sink_volume: float
    """What full sinks swallow."""
    lakes: Rows
    """As in `topo.flood_lake`: larger volumes first."""
    grid: Grid
    labels: Array
    """Framed: each cell's position in `lakes`, or −1."""
    outlines: Geometries
    _inputs: Inputs = field(default=(), compare=False)
    _terrain: TerrainInfo | None = field(default=None, compare=False)

    @property
    def depth(self) -> Array:
        """Metres of water on each cell, north up; 0 where it is dry and NaN on no data."""
        level = np.append(self.lakes["level"], -np.inf)[self.labels[1:-1, 1:-1]]
        level -= self.grid.heights
        return np.maximum(level, 0, out=level)

    def write(self, target: FilePath) -> list[str]:
        """Write the lakes or the water's depth, and return notes on what the format cut short.

        `target` ends in .gpkg, .geojson, .shp, .fgb, .csv or .parquet for the lakes, and in .tif
        or .asc for a raster of depths in m.
        """
        spare = [*self.grid.files, *self._inputs]
        check_flood_target(target, self.grid.files, spare)
        if Path(target).suffix.lower() in RASTER_FORMATS:
            depth, tags = self.depth.astype(np.float32), {"runoff": repr(self.runoff)}
            about = "water depth"
            write_raster(
                target, depth, self.grid, unit="m", description=about, tags=tags, spare=spare
            )
            return []
        about = f"The lakes after {self.runoff:g} m of runoff."
        return write_rows(
            target, self.lakes, "flood_lake", spare=spare, kind="MultiPolygon", description=about
        )

    def __repr__(self) -> str:
        return (
            f"<Flood of {self.runoff:g} m: {len(self.lakes):,} lakes hold "
            f"{self.stored_volume:,.0f} of {self.runoff_volume:,.0f} m³>"
        )


def flood(
    engine: Engine, name: str, runoff: float, *, store: bool = True, progress: Progress = silent
) -> Flood:
    """Let `runoff` metres of water on every cell fill, spill and merge the depressions.

    With `store`, the lakes replace the terrain's `flood_lake` layer.
    """
    if not 0 <= runoff < math.inf:
        raise InputError(f"--runoff must be a depth of 0 m or more, not {runoff}.")
    warn_of_unit("runoff", runoff)
    progress("reading")
    with open_reader(engine, name, "depressions") as reader:
        connection, info = reader.connection, reader.terrain
        hierarchy, culverts = stored_hierarchy(connection, info), stored_culverts(connection, info)
        grid = stored_grid(connection, info, BYTES_PER_CELL)
    progress("filling, spilling and merging")
    result = _settle(grid, hierarchy, culverts, float(runoff))
    result = replace(result, _inputs=StoredInputs(engine), _terrain=info)
    if store:
        progress("storing")
        store_flood(engine, info, result)
    return result


def check_flood_target(target: FilePath, dem: Inputs, spare: Inputs) -> None:
    """Refuse a name that cannot be written, so that a command fails before its work."""
    path = Path(target)
    if path.suffix.lower() not in (*VECTOR_FORMATS, *RASTER_FORMATS):
        raise InputError(
            f"Cannot write {path}: end the name in .gpkg, .geojson, .shp, .fgb, .csv or .parquet "
            "for the lakes, or in .tif or .asc for the water's depth."
        )
    if path.suffix.lower() in RASTER_FORMATS:
        check_raster_targets(dem, path, spare=spare)
    else:
        check_vector_target(path, spare)


def store_flood(engine: Engine, terrain: TerrainInfo, result: Flood) -> None:
    lakes: Table = {**result.lakes.arrays, "geom": result.outlines}
    tables = iter([("flood_lake", lakes)])
    store_layer(engine, terrain, "flood", tables, {"runoff": result.runoff})


def _settle(grid: Grid, hierarchy: Hierarchy, culverts: Array, runoff: float) -> Flood:
    parent, spill_z, count = hierarchy.parent, hierarchy.spill_z, len(hierarchy.parent)
    room = _room(hierarchy)
    outside, underground = count, count + 1
    onward = np.where(hierarchy.spills_into == NONE, outside, hierarchy.spills_into)
    onward[hierarchy.is_sink] = underground
    inflow = runoff * hierarchy.own_area
    water = pour(parent, hierarchy.last, onward, np.append(room, [np.inf, np.inf]), inflow)

    held = water[:count]
    wet = _outermost(np.flatnonzero(held > 0), hierarchy.last)
    is_full = held[wet] >= room[wet]
    volume = np.where(is_full, hierarchy.volume[wet], subtree_sums(parent, held)[wet])
    order = np.argsort(-volume, kind="stable")
    wet, is_full, volume = wet[order], is_full[order], volume[order]
    pits, asked = hierarchy.pit[wet], np.where(is_full, np.inf, volume)
    labels, level, area = spread_lakes(grid.z, grid.cell_area, culverts, pits, spill_z[wet], asked)
    outlines = cell_polygons(grid, trace_cell_borders(labels), len(wet))
    lakes = {
        "id": row_ids(len(wet)),
        "depression_id": (wet + 1).astype(np.int32),
        "level": level,
        "depth": level - grid.z.ravel()[pits],
        "area": area,
        "volume": volume,
        "is_full": is_full,
        "geom": outlines.to_numpy() if len(wet) else np.empty(0, object),
    }
    past_all_pits = runoff * max(grid.area - float(hierarchy.own_area.sum()), 0)
    return Flood(
        runoff,
        runoff_volume=runoff * grid.area,
        stored_volume=float(volume.sum()),
        outflow_volume=past_all_pits + float(water[outside]),
        sink_volume=float(water[underground]),
        lakes=Rows(lakes, grid.crs and horizontal(grid.crs)),
        grid=grid,
        labels=labels,
        outlines=outlines,
    )


def _room(hierarchy: Hierarchy) -> Array:
    """What each depression holds above its children."""
    nested = np.flatnonzero(hierarchy.parent != NONE)
    parent, volume, spill_z = hierarchy.parent[nested], hierarchy.volume, hierarchy.spill_z
    room = np.maximum(volume - np.bincount(parent, volume[nested], len(volume)), 0)
    # Rounding must leave no room in a parent that spills at its children's sill.
    room[parent[spill_z[parent] == spill_z[nested]]] = 0
    return room


def _outermost(nodes: Array, last: Array) -> Array:
    """Those of the sorted `nodes` that lie in no other of them."""
    covered = np.maximum.accumulate(np.append(NONE, last[nodes]))[:-1]
    return nodes[nodes > covered]

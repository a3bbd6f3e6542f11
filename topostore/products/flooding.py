"""The lakes that a depth of runoff leaves in a stored terrain's depressions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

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
from topostore.kernels.lakes import spread_lakes
from topostore.kernels.lattice import NONE
from topostore.products.flood_windows import (
    BYTES_PER_CELL,
    ground_of_lakes,
    lakes_near,
    raster_inflow,
)
from topostore.products.grids.cuts import Cut
from topostore.products.settling import Lakes, settle
from topostore.progress import Progress, silent
from topostore.quantities import unit_hint, warn_of_unit
from topostore.spelling import spelled
from topostore.store.reading.attached import Attached, attached_rasters
from topostore.store.reading.cells import stored_culverts
from topostore.store.reading.products import Hierarchy, stored_hierarchy
from topostore.store.reading.queries import Reader, as_number, open_reader
from topostore.store.terrains import (
    StoredInputs,
    TerrainInfo,
)
from topostore.store.writing.loader import store_layer
from topostore.tables.columns import Geometries, Table, row_ids
from topostore.tables.rows import Rows
from topostore.vectors import VectorLike
from topostore.vectors.writer import VECTOR_FORMATS, check_vector_target, write_rows


@dataclass(frozen=True, repr=False)
class Flood:
    """Where the water rests. The runoff's volume is the sum of the three others, in m³.

    The volumes are the whole terrain's, even if a clip cuts the lakes and the grid to a part.
    """

    runoff: float
    """Its depth in m; of a raster, the mean."""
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
    raster: str | None = None
    """The attached raster that gave the runoff."""
    is_clipped: bool = False
    _notes: tuple[str, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed of the runoff and the clip."""
        return tuple(map(spelled, self._notes))

    @property
    def depth(self) -> Array:
        """Metres of water on each cell, north up; 0 where it is dry and NaN on no data."""
        level = np.append(self.lakes["level"], -np.inf)[self.labels[1:-1, 1:-1]]
        level -= self.grid.heights
        return np.maximum(level, 0, out=level)

    def write(self, target: FilePath) -> list[str]:
        """Write the lakes, or the water's depth.

        Args:
            target: It ends in .gpkg, .geojson, .shp, .fgb, .csv or .parquet for the lakes, and in
                .tif or .asc for a raster of depths in m.

        Returns:
            Notes on what the format cut short.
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
    engine: Engine,
    name: str,
    runoff: float | str,
    *,
    clip: VectorLike | None = None,
    store: bool = True,
    progress: Progress = silent,
) -> Flood:
    """Let the runoff on every cell fill, spill and merge the depressions. See `Terrain.flood`."""
    progress("reading")
    with open_reader(engine, name, "depressions") as reader:
        connection, info = reader.connection, reader.terrain
        source, cut = _runoff(reader, runoff), Cut.of(reader, clip)
        grid, hierarchy = cut.read_grid(reader, BYTES_PER_CELL), stored_hierarchy(connection, info)
        depth, inflow, past_all_pits = _inflow(reader, hierarchy, source)
        progress("filling, spilling and merging")
        lakes, outflow, swallowed = settle(hierarchy, inflow)
        if clip is None:
            culverts, pits = stored_culverts(connection, info), hierarchy.pit[lakes.depression]
            waters = _waters(grid, culverts, pits, hierarchy, lakes)
        else:
            waters = _clipped_waters(reader, cut, grid, hierarchy, lakes)
    raster = source if isinstance(source, Attached) else None
    if raster is None:
        warn_of_unit("runoff", depth)
    result = Flood(
        depth,
        runoff_volume=depth * info.area,
        stored_volume=float(lakes.volume.sum()),
        outflow_volume=past_all_pits + outflow,
        sink_volume=swallowed,
        grid=grid,
        **waters._asdict(),
        _inputs=StoredInputs(engine),
        _terrain=info,
        raster=raster.name if raster else None,
        is_clipped=clip is not None,
        _notes=(*cut.notes, *(_raster_notes(raster, depth) if raster else ())),
    )
    if store:
        progress("storing")
        store_flood(engine, info, result)
    return result


def _raster_notes(raster: Attached, mean: float) -> Iterator[str]:
    if raster.coverage < 1 - 1e-9:
        share = f"{100 * (1 - raster.coverage):.3g} %"
        yield f"{raster.name!r} has no value on {share} of the terrain, which gets no runoff."
    if unit_hint("runoff", mean):
        yield f"{raster.name!r} is taken as metres of water, and its mean is {mean:,.1f}."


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
    options: dict[str, Any] = {"runoff": result.runoff}
    options |= {"raster": result.raster} if result.raster else {}
    options |= {"is_clipped": True} if result.is_clipped else {}
    tables = iter([("flood_lake", lakes)])
    store_layer(engine, terrain, "flood", tables, options)


def _runoff(reader: Reader, runoff: float | str) -> float | Attached:
    """A depth in m, or the attached raster of that name."""
    rasters = {one.name: one for one in attached_rasters(reader.connection, reader.terrain)}
    if isinstance(runoff, str) and runoff in rasters:
        return rasters[runoff]
    try:
        depth = as_number(runoff, "runoff")
    except InputError:
        raise InputError(
            f"--runoff must be a depth in m or an attached raster's name, not {runoff!r}. "
            + (f"The rasters are: {', '.join(rasters)}." if rasters else "No raster is attached.")
        ) from None
    if not 0 <= depth < math.inf:
        raise InputError(f"--runoff must be a depth of 0 m or more, not {runoff}.")
    return depth


def _inflow(
    reader: Reader, hierarchy: Hierarchy, runoff: float | Attached
) -> tuple[float, Array, float]:
    """The mean depth, the m³ that drain straight to each depression, and those that meet none."""
    area = reader.terrain.area
    if isinstance(runoff, Attached):
        inflow = raster_inflow(reader, runoff)
        return float(inflow.sum()) / area, inflow[1:], float(inflow[0])
    past_all_pits = runoff * max(area - float(hierarchy.own_area.sum()), 0)
    return runoff, runoff * hierarchy.own_area, past_all_pits


class _Waters(NamedTuple):
    lakes: Rows
    labels: Array
    outlines: Geometries


def _clipped_waters(
    reader: Reader, cut: Cut, grid: Grid, hierarchy: Hierarchy, lakes: Lakes
) -> _Waters:
    """The lakes that wet a cell of `grid`, whole, with labels on that grid."""
    lakes = lakes_near(reader, cut, hierarchy, lakes)
    pits, spill_z = hierarchy.pit[lakes.depression], hierarchy.spill_z[lakes.depression]
    window, around, culverts, pits = ground_of_lakes(reader, cut, pits, spill_z)

    def spread(chosen: Array) -> _Waters:
        waters = _waters(around, culverts, pits[chosen], hierarchy, lakes.only(chosen))
        labels = waters.labels[cut.box.grown(1).within(window.grown(1))]
        return waters._replace(labels=np.where(np.isnan(grid.z), NONE, labels))

    return spread(np.setdiff1d(spread(np.arange(len(pits))).labels, NONE))


def _waters(
    grid: Grid, culverts: Array, pits: Array, hierarchy: Hierarchy, lakes: Lakes
) -> _Waters:
    """`pits` are the cells of the lakes' lowest pits."""
    spill_z, count = hierarchy.spill_z[lakes.depression], len(pits)
    asked = np.where(lakes.is_full, np.inf, lakes.volume)
    labels, level, area = spread_lakes(grid.z, grid.cell_area, culverts, pits, spill_z, asked)
    outlines = cell_polygons(grid, trace_cell_borders(labels), count)
    columns = {
        "id": row_ids(count),
        "depression_id": (lakes.depression + 1).astype(np.int32),
        "level": level,
        "depth": level - grid.z.ravel()[pits],
        "area": area,
        "volume": lakes.volume,
        "is_full": lakes.is_full,
        "geom": outlines.to_numpy() if count else np.empty(0, object),
        "fullness": np.minimum(lakes.volume / hierarchy.volume[lakes.depression], 1),
        "spill_volume": lakes.spill_volume,
    }
    return _Waters(Rows(columns, grid.crs and horizontal(grid.crs)), labels, outlines)

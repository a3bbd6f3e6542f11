"""Loading what is missing of a region, and joining it."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from dataclasses import replace as changed
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pyproj import CRS
from sqlalchemy import Engine

from topostore.cluster.client import open_client, require_dask
from topostore.crs import horizontal, same_crs
from topostore.errors import ConflictError, InputError
from topostore.extraction.units import check_unit
from topostore.files import FilePath
from topostore.grid import Grid, Layout, read_layout
from topostore.grid.dem import default_name
from topostore.grid.sources import Sources, listed
from topostore.options import ExtractOptions, split_options
from topostore.progress import Progress, report_count, silent
from topostore.regions.job import Job, UnitResult
from topostore.regions.members import join_units
from topostore.regions.plan import Unit, read_units, usual_bytes_per_cell, without_overlaps
from topostore.regions.schedule import Schedule
from topostore.spelling import spells_notes
from topostore.store.reading.products import outlines
from topostore.store.regions import Membership, StoredUnit, stored_units
from topostore.store.terrains import check_name, list_terrains, open_connection

if TYPE_CHECKING:
    from distributed import Client


@spells_notes
@dataclass(frozen=True)
class RegionLoad:
    """What became of each unit in a load of a region."""

    name: str
    """The first argument of the region functions."""
    units: list[UnitResult]
    notes: list[str]

    @property
    def failed(self) -> list[UnitResult]:
        """The units that could not be loaded."""
        return [unit for unit in self.units if unit.status == "failed"]


def load_units(
    engine: Engine,
    dem: Sources,
    units: FilePath,
    unit_field: str,
    name: str | None = None,
    *,
    client: "Client | str | None" = None,
    workers: int | None = None,
    replace: bool = False,
    progress: Progress = silent,
    **options: Any,
) -> RegionLoad:
    """Store one terrain, `<name>_<value>`, for each value of `unit_field` in the file `units`.

    `client` is a Dask Client or a scheduler's address. Without one, a local cluster of `workers`
    processes runs for the call. Units that are stored already are kept, unless `replace` is set.
    One that fails is reported in the result and stops no other. `options` are those of a load.
    """
    require_dask()
    _check_arguments(dem, client, workers)
    reading, extracting = split_options(options)
    is_steered = extracting.rivers is not None or extracting.walls is not None
    check_unit(reading.holes, extracting.edges, is_steered=is_steered)
    extracting = _portable(extracting)
    dems = [_absolute(source) for source in listed(dem)]
    region = default_name(dems) if name is None else name
    check_name(region)

    progress("planning")
    layout, notes = read_layout(dems, reading), list[str]()
    given = read_units(units, unit_field, layout, reading.clip, notes)
    digests = {unit.value: unit.digest for unit in given}
    wanted, results = _share_out(engine, region, given, layout, replace, notes)
    rate = usual_bytes_per_cell(layout, extracting)
    jobs = [
        Job(
            f"{region}_{unit.value}",
            unit.memory(layout, rate),
            replace,
            Membership(region, unit.value, digests[unit.value]),
            engine.url,
            dems,
            changed(reading, clip=unit.polygon),
            extracting,
        )
        for unit in wanted
    ]
    if jobs:
        largest = max(job.memory for job in jobs) / 1e6
        progress(f"loading {len(jobs):,} of {len(given):,} units, in up to {largest:,.0f} MB each")
        with open_client(client, workers, len(jobs)) as opened:
            report_count(progress, "units", 0, len(jobs))
            schedule = Schedule(opened, engine.url, jobs, progress)
            for done, result in enumerate(schedule.results(), 1):
                line = f"{done:,}/{len(jobs):,} {result.name} {result.status}"
                report_count(progress, "units", done, len(jobs), line)
                results.append(result)
    progress("joining")
    notes += join_units(engine, region)
    return RegionLoad(region, sorted(results, key=lambda result: result.name), notes)


def _check_arguments(dem: Sources, client: "Client | str | None", workers: int | None) -> None:
    if isinstance(dem, np.ndarray | Grid):
        raise InputError("Workers read their own windows, so units need a DEM in files.")
    if workers is not None and client is not None:
        raise InputError("--workers is for a local cluster. Leave it out, or --scheduler.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be 1 or more, not {workers}.")


def _share_out(
    engine: Engine, region: str, given: list[Unit], layout: Layout, replace: bool, notes: list[str]
) -> tuple[list[Unit], list[UnitResult]]:
    """The units to load, with no cell in two of them; and the results of the others."""
    on_dem = {unit.value: unit for unit in given if not unit.polygon.is_empty}
    with open_connection(engine) as connection:
        stored = stored_units(connection, region)
    staying = {unit.value: unit for unit in stored if not (replace and unit.value in on_dem)}
    _require_one_grid(region, list(staying.values()), layout)

    # What stays keeps its cells. Its own polygon stands for them where that is at hand.
    others = {v: u for v, u in staying.items() if v not in on_dem or on_dem[v].digest != u.digest}
    if differing := sorted(others[value].name for value in others.keys() & on_dem.keys()):
        notes.append(
            f"These units were loaded from other polygons: {', '.join(differing)}. "
            "They are kept; give --replace to load them again."
        )
    with open_connection(engine) as connection:
        taken = outlines(connection, [unit.id for unit in others.values()])
    parted = without_overlaps(
        [u for v, u in on_dem.items() if v not in others], taken, layout, notes
    )
    parts = {unit.value: unit for unit in parted}

    names = {terrain.name for terrain in list_terrains(engine)}
    wanted, results = [], []
    for unit in given:
        name = f"{region}_{unit.value}"
        if unit.value in staying:
            results.append(UnitResult(name, "kept"))
        elif unit.value not in on_dem:
            results.append(UnitResult(name, "outside"))
        elif parts[unit.value].polygon.is_empty:
            results.append(UnitResult(name, "failed", "Other units hold all of it. Leave it out."))
        elif name in names and not replace:
            cause = "A terrain that is no unit of this region has its name. Give --replace."
            results.append(UnitResult(name, "failed", cause))
        else:
            wanted.append(parts[unit.value])
    return wanted, results


def _require_one_grid(region: str, staying: list[StoredUnit], layout: Layout) -> None:
    known = {wkt: horizontal(CRS(wkt)) if wkt else None for wkt in {unit.crs for unit in staying}}
    fits = {wkt: same_crs(crs, layout.crs) for wkt, crs in known.items()}
    for unit in staying:
        if not fits[unit.crs] or unit.origin_on(layout.transform) is None:
            raise ConflictError(
                f"The cells of {layout.name} are not those of {unit.name}, so they cannot be "
                f"joined in {region!r}. Give another --name, or --replace with all of its units."
            )


def _portable(extracting: ExtractOptions) -> ExtractOptions:
    """With files that a worker finds from any folder, and shapes that can be read many times."""

    def portable(shapes: Any) -> Any:
        if isinstance(shapes, str | os.PathLike):
            return _absolute(os.fspath(shapes))
        return list(shapes) if isinstance(shapes, Iterator) else shapes

    culverts, sinks = portable(extracting.culverts), portable(extracting.sinks)
    return changed(extracting, culverts=culverts, sinks=sinks)


def _absolute(source: str) -> str:
    """URLs and GDAL's own names stay as they are. A path may end in `:layer`."""
    is_path = any(os.path.lexists(path) for path in (source, source.rpartition(":")[0]))
    return str(Path(source).absolute()) if is_path else source

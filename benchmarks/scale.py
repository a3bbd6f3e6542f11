"""Loading by units: one worker against two, and how far a region differs from the uncut load."""

import tempfile
import time
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sqlalchemy import Engine

from benchmarks.cutting import Uncut, client_in_process, write_units
from benchmarks.harness import (
    arguments,
    chosen_dem,
    duration,
    print_heading,
    print_row,
    sample_of,
    scratch_store,
    seconds,
)
from topostore import Store
from topostore.grid import read_grid
from topostore.regions.members import join_units
from topostore.store.terrains import fetch

UNITS = 12
POINTS = 200
LAYERS = {"all": "thalwegs,ridges,depressions,surface", "no surface": "thalwegs,ridges,depressions"}

_BYTES = """SELECT sum(pg_total_relation_size(c.oid))::float8
            FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
            JOIN topo.terrain ON layer_schema = nspname WHERE relkind = 'r'"""


class Cost(NamedTuple):
    elapsed: float
    """Of the whole call, with the cluster's start and the join."""
    worker_seconds: float
    """Per million cells."""
    bytes_per_cell: float


def run(dem: Path) -> None:
    uncut = Uncut(read_grid(dem))
    grid, polygons = uncut.grid, uncut.units(uncut.even_mouths(UNITS))
    mouth = uncut.point(uncut.area.argmax()).wkt
    windows = sum(shape.envelope.area for _, shape in polygons) / sum(s.area for _, s in polygons)
    print(f"\n{grid.cell_count:,} cells in {len(polygons)} units.")
    print(f"Their windows hold {windows:.1f} times as many.")
    costs = {}
    with tempfile.TemporaryDirectory() as folder, scratch_store() as (store, _):
        with sample_of(dem) as small:
            store.load(small, "warm")  # so that no worker compiles
            store.drop("warm")
        units = write_units(Path(folder) / "units.gpkg", polygons, grid.crs)
        for layers, workers in product(LAYERS, (1, 2)):
            if costs:
                store.region("r").drop()
            costs[layers, workers] = _cost(store, dem, units, LAYERS[layers], workers)
        _print_costs(costs)
        _print_queries(store.engine, mouth)


def _cost(store: Store, dem: Path, units: Path, layers: str, workers: int) -> Cost:
    start = time.perf_counter()
    region = store.load_units(dem, units, "code", "r", workers=workers, layers=layers)
    elapsed = time.perf_counter() - start
    assert not region.failed, region.failed
    cells = sum(unit.cell_count for unit in region.units)
    work = sum(unit.seconds for unit in region.units)
    return Cost(elapsed, work * 1e6 / cells, fetch(store.engine, _BYTES)[0][0] / cells)


def _print_costs(costs: dict[tuple[str, int], Cost]) -> None:
    print_heading("Layers", "Workers", "Load", "Worker seconds per million cells", "Bytes per cell")
    for (layers, workers), (elapsed, work, size) in costs.items():
        print_row(layers, str(workers), duration(elapsed), f"{work:.2f}", f"{size:.0f}")


def _print_queries(engine: Engine, mouth: str) -> None:
    def ask(function: str) -> float:
        return seconds(lambda: fetch(engine, f"SELECT topo.{function}('r', %s::geometry)", [mouth]))

    ((rim, outlets),) = fetch(
        engine, "SELECT count(*), count(DISTINCT (terrain_id, basin_id)) FROM topo.unit_rim"
    )
    print_heading("Step", "Time")
    joining = seconds(lambda: join_units(engine, "r"))
    print_row(f"Join, {rim:,} rim cells and {outlets:,} outlets", duration(joining))
    for function in ("region_drainage_area", "region_basin_at"):
        print_row(f"`{function}`, largest basin", duration(ask(function)))


def compare(dems: list[Path]) -> None:
    """Drainage areas at stream cells drawn by lot, for cuts on divides, near them and across."""
    print_heading("DEM", "Cut", "Equal", "Within 1 %", "Within 10 %", "Largest basin")
    client = client_in_process()
    with client, tempfile.TemporaryDirectory() as folder, scratch_store() as (store, _):
        for dem in dems:
            uncut = Uncut(read_grid(dem))
            cells = [uncut.area.argmax(), *uncut.streams(0.01, POINTS, seed=0)]
            points = [uncut.point(cell).wkt for cell in cells]
            mouths = uncut.even_mouths(UNITS)
            cuts = {
                "divides": uncut.units(mouths),
                "rough": uncut.units(mouths, error=3),
                "3 × 3": uncut.tiles(3),
            }
            for cut, polygons in cuts.items():
                name = f"{dem.stem} {cut}"
                units = write_units(Path(folder) / f"{name}.gpkg", polygons, uncut.grid.crs)
                region = store.load_units(
                    dem, units, "code", name, client=client, layers="thalwegs"
                )
                assert not region.failed, region.failed
                query = "SELECT topo.region_drainage_area(%s, unnest(%s::text[])::geometry)"
                areas = np.ravel(fetch(store.engine, query, [name, points]))
                error = areas / uncut.area.ravel()[cells] - 1
                shares = [f"{np.mean(abs(error[1:]) <= most):.1%}" for most in (1e-6, 0.01, 0.1)]
                print_row(dem.stem, cut, *shares, f"{error[0]:+.3%}")


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--compare", nargs="+", type=Path, metavar="DEM", help="instead of timing")
    options = parser.parse_args()
    if options.compare:
        compare(options.compare)
    else:
        with chosen_dem(options) as chosen:
            run(chosen)

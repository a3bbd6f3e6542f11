"""The SQL functions: alone, beside other ways to the same answer, and in a crowded store."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.features
import shapely

import topostore
from benchmarks.harness import (
    arguments,
    chosen_dem,
    duration,
    print_heading,
    print_row,
    query_time,
    sample_of,
    scratch_store,
    seconds,
)
from benchmarks.peers import pyflwdir_directions
from topostore.store.terrains import Connection, open_connection

POINTS = 200
CROWD = 200
STREAM_CELLS = 10_000
LAYERS = "thalwegs,ridges"

_AT_POINTS = {
    "`basin_at`": "basin_at(%(name)s, %(point)s::geometry)",
    "`basin_at`, snapped within 50 cells": "basin_at(%(name)s, %(point)s::geometry, %(radius)s)",
    "`snap` within 50 cells": "snap(%(name)s, %(point)s::geometry, %(radius)s)",
    "`flow_path`": "flow_path(%(name)s, %(point)s::geometry)",
    "`rejunction_length`": "rejunction_length(%(name)s, %(point)s::geometry)",
}
_OF_LINKS = {"`basin` of one of the first links": "basin(%(name)s, %(link)s)"}
_UNION = """
SELECT ST_Union(c.geom) FROM topo.upstream(%s, 1) JOIN topo.catchment AS c USING (terrain_id, id)
"""


def run(dem: Path) -> None:
    with (
        sample_of(dem) as crop,
        scratch_store() as (store, _),
        open_connection(store.engine) as connection,
    ):
        whole = store.load(dem, "whole", layers=LAYERS)
        _beside_other_ways(connection, whole, dem, crop)
        _networks(connection, whole)
        with scratch_store() as (crowded, _), open_connection(crowded.engine) as in_crowd:
            for number in range(CROWD - 1):
                part = crowded.load(crop, f"crowd {number}", layers=LAYERS)
            crowded.load(dem, "whole", layers=LAYERS)
            everywhere = _places(whole, whole)
            _compare(
                ("At random points", "Alone in the store", f"Among {CROWD} terrains"),
                _AT_POINTS | _OF_LINKS,
                (connection, everywhere),
                (in_crowd, everywhere),
            )
            _compare(
                ("At the same points", "In a crop of 300 × 300 cells", "In the whole DEM"),
                _AT_POINTS,
                (in_crowd, _places(part, part)),
                (in_crowd, _places(whole, part)),
            )


def _beside_other_ways(
    connection: Connection, terrain: topostore.Terrain, dem: Path, crop: Path
) -> None:
    def basin(routed: Any, outlet: int) -> object:
        mask = routed.basins(idxs=np.array([outlet])).astype(np.uint8)
        return list(rasterio.features.shapes(mask, mask, transform=routed.transform))

    def streams(routed: Any) -> object:
        is_stream = routed.upstream_area() >= min(STREAM_CELLS, routed.size // 10)
        return routed.streams(mask=is_stream, strord=routed.stream_order(mask=is_stream))

    small = pyflwdir_directions(crop)
    basin(small, small.idxs_pit[0]), streams(small)  # compiles
    start = time.perf_counter()
    routed = pyflwdir_directions(dem)
    outlet = int(routed.upstream_area().argmax())
    routing = time.perf_counter() - start

    print_heading("Answer", "topostore", "Another way", "Its time", "Ratio")

    def versus(label: str, ours: float, way: str, theirs: float) -> None:
        print_row(label, duration(ours), way, duration(theirs), f"{theirs / ours:,.1f}×")

    name, threshold = terrain.name, _threshold(terrain)
    [(links,)] = connection.execute("SELECT count(*) FROM topo.upstream(%s, 1)", [name])
    ours = query_time(connection, "SELECT topo.basin(%s, 1)", [name])
    union = query_time(connection, _UNION, [name], 1)
    versus("The largest `basin`", ours, f"`ST_Union` of its {links:,} catchments", union)
    theirs = seconds(lambda: basin(routed, outlet))
    versus("", ours, "pyflwdir's `basins` and rasterio's `shapes`, once routed", theirs)
    ours = query_time(connection, "SELECT * FROM topo.thalwegs(%s, %s)", [name, threshold])
    theirs = seconds(lambda: streams(routed))
    versus(f"`thalwegs` at {threshold:,.0f} m²", ours, "pyflwdir's `streams`, once routed", theirs)
    versus("", ours, "pyflwdir, from the DEM", routing + theirs)


def _threshold(terrain: topostore.Terrain) -> float:
    return STREAM_CELLS * terrain.area / terrain.cell_count


def _networks(connection: Connection, terrain: topostore.Terrain) -> None:
    print_heading("Function", "Time")
    threshold = _threshold(terrain)
    for function in ("ridges", "subbasins", "horton_table", "profile", "longest_flow_path"):
        is_of_link = function in ("profile", "longest_flow_path")
        parameters = [terrain.name, 1 if is_of_link else threshold]
        elapsed = query_time(connection, f"SELECT * FROM topo.{function}(%s, %s)", parameters)
        subject = "of the largest basin" if is_of_link else f"at {threshold:,.0f} m²"
        print_row(f"`{function}` {subject}", duration(elapsed))


def _places(terrain: topostore.Terrain, within: topostore.Terrain) -> list[dict[str, Any]]:
    """The parameters for seeded random points on the data of `within`."""
    outline = within.outline
    xy = np.random.default_rng(0).uniform(outline.bounds[:2], outline.bounds[2:], (20 * POINTS, 2))
    points = shapely.points(xy[shapely.contains_xy(outline, *xy.T)][:POINTS])
    common = {"name": terrain.name, "radius": 50 * terrain.cell_width}
    return [common | {"point": one.wkb_hex, "link": 1 + at % 20} for at, one in enumerate(points)]


def _compare(
    heading: Sequence[str], calls: dict[str, str], *sides: tuple[Connection, list[dict[str, Any]]]
) -> None:
    """The two sides take turns at each point, so that a slow spell falls on both."""
    print_heading(*heading, "Ratio")
    connections, places = zip(*sides, strict=True)
    for label, call in calls.items():
        query = f"SELECT * FROM topo.{call}"
        times = [
            [query_time(side, query, one, 1) for side, one in zip(connections, pair, strict=True)]
            for pair in zip(*places, strict=True)
        ]
        medians, slow = np.percentile(times, [50, 95], axis=0)
        cells = (f"{duration(a)} (95 %: {duration(b)})" for a, b in zip(medians, slow, strict=True))
        print_row(label, *cells, f"{medians[1] / medians[0]:.2f}")


if __name__ == "__main__":
    with chosen_dem(arguments(__doc__).parse_args()) as path:
        run(path)

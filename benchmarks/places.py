"""Places, range joins and split basins on a stored terrain, at a file's gauges."""

import argparse
import statistics
import time
from pathlib import Path

import numpy as np
import shapely

import topostore
from benchmarks.harness import duration, print_heading, print_row, query_time, stored_arguments
from topostore.store.reading.placing import array_text
from topostore.store.terrains import Connection, open_connection

TIMED_POINTS = 1_000

_LOCATE = "SELECT * FROM topo.locate(%s, %s::geometry, %s)"
_KEEP = """
CREATE TEMPORARY TABLE {} AS SELECT at AS id, place.*
FROM unnest(%s::geometry[]) WITH ORDINALITY AS given (point, at), topo.locate(%s, point) AS place
"""
_JOIN = """
SELECT gauge.id, count(*) FROM gauge
JOIN dam ON dam.position >= gauge.position AND dam.position < gauge.upstream_end GROUP BY 1
"""
_PLAIN = "SELECT basin.* FROM unnest(%s::geometry[]) AS point, topo.basin_at(%s, point) AS basin"
_SPLIT = "SELECT * FROM topo.split_basins(%s, %s::geometry[])"


def run(terrain: topostore.Terrain, gauges: Path, column: str, snap: float, count: int) -> None:
    found = terrain.basins_at(gauges, snap, column, area_unit="km2").rows
    outlets = shapely.points(np.array(found["outlet_x"]), np.array(found["outlet_y"]))
    anywhere = _random_points(terrain, count)
    print_heading("Work", "Time", "Note")
    with open_connection(terrain.engine) as connection:
        for label, points, radius in (
            ("random points", anywhere[:TIMED_POINTS], 0),
            ("the gauges' outlets", outlets, 0),
            (f"the same, within {snap:g} m", outlets, snap),
        ):
            times = [
                query_time(connection, _LOCATE, [terrain.name, point.wkb_hex, radius], 1)
                for point in points
            ]
            slow = f"95 %: {duration(float(np.percentile(times, 95)))}"
            print_row(f"`locate` at {label}, median", duration(statistics.median(times)), slow)
        _range_join(connection, terrain.name, outlets, anywhere)
        plain = query_time(connection, _PLAIN, [array_text(outlets), terrain.name], 1)
        split = query_time(connection, _SPLIT, [terrain.name, array_text(outlets)], 1)
    print_row(f"`basin_at` of {len(outlets):,} gauges", duration(plain), "")
    print_row("`split_basins` of the same", duration(split), f"{split / plain:.2f} of that")


def _random_points(terrain: topostore.Terrain, count: int) -> np.ndarray:
    outline, rng = terrain.outline, np.random.default_rng(0)
    shapely.prepare(outline)
    tries = int(2 * count * outline.envelope.area / outline.area)
    xy = rng.uniform(outline.bounds[:2], outline.bounds[2:], (tries, 2))
    return np.asarray(shapely.points(xy[shapely.contains_xy(outline, *xy.T)][:count]))


def _range_join(connection: Connection, name: str, gauges: np.ndarray, dams: np.ndarray) -> None:
    connection.execute(_KEEP.format("gauge"), [array_text(gauges), name])
    start = time.perf_counter()
    placed = connection.execute(_KEEP.format("dam"), [array_text(dams), name]).rowcount
    elapsed = duration(time.perf_counter() - start)
    print_row(f"Locating {len(dams):,} random points", elapsed, f"{placed:,} reach a stream")
    connection.execute("CREATE INDEX dam_position ON dam (position); ANALYZE dam, gauge")
    is_indexed = "dam_position" in str(connection.execute(f"EXPLAIN {_JOIN}").fetchall())
    pairs = sum(above for _, above in connection.execute(_JOIN))
    note = f"{pairs:,} pairs, {'by' if is_indexed else 'without the'} index"
    print_row("Joining them to the gauges", duration(query_time(connection, _JOIN, None)), note)


def arguments() -> argparse.ArgumentParser:
    parser = stored_arguments(__doc__)
    parser.add_argument("gauges", type=Path, help="a file of points")
    parser.add_argument("--column", default="area_km2", help="their known areas, in km²")
    parser.add_argument("--snap", type=float, default=500, help="how far they may move, in m")
    parser.add_argument("--points", type=int, default=100_000, help="random points to join")
    return parser


if __name__ == "__main__":
    options = arguments().parse_args()
    with topostore.connect(options.url) as store:
        terrain = store.terrain(options.terrain)
        run(terrain, options.gauges, options.column, options.snap, options.points)

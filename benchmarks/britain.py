"""Great Britain's gauges: their basins beside the official areas, and the time to measure them."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.mask
import shapely
from affine import Affine
from rasterio.windows import Window

import topostore
from benchmarks.harness import duration, print_heading, print_row, seconds
from topostore.products.gauges import Basins
from topostore.store.terrains import Connection, open_connection

RADII = (200, 500, 1000)
RAIN, RAIN_CELLS = "benchmark rain", 20
_POINT = "%(point)s::geometry, %(radius)s, %(area)s"
_CALLS = {
    "basin_at": f"basin_at(%(name)s, {_POINT})",
    "basin_stats": f"basin_stats(%(name)s, {_POINT})",
    "basin_value": f"basin_value(%(name)s, '{RAIN}', {_POINT})",
    "basin": "basin(%(name)s, %(link)s)",
    "longest_flow_path": "longest_flow_path(%(name)s, %(link)s)",
}


def run(terrain: topostore.Terrain, gauges: Path) -> None:
    found = _official_areas(terrain, gauges)
    places = [
        {"name": terrain.name, "radius": RADII[0], "area": row.expected_area}
        | {"point": f"POINT({row.outlet_x} {row.outlet_y})"}
        for row in found
    ]
    with open_connection(terrain.engine) as connection, _rain(terrain) as file:
        print_heading(f"At each of {len(places):,} gauges", "Median", "95th percentile")
        for call in ("basin_at", "basin_stats", "basin_value"):
            _ask(connection, call, places[0])
            times = [seconds(partial(_ask, connection, call, one), 1, False) for one in places]
            print_row(f"`{call}`", *map(duration, np.percentile(times, [50, 95])))
        vertices = shapely.get_coordinates(terrain.downstream(1)["geom"][0])
        above_mouth = shapely.Point(vertices[(len(vertices) - 1) // 2])  # so that cells are walked
        _one_basin(connection, terrain, file, "The largest basin", above_mouth)
        gauge = max(found, key=lambda row: row.expected_area)
        outlet = shapely.Point(gauge.outlet_x, gauge.outlet_y)
        _one_basin(connection, terrain, file, gauge.name, outlet)

        print_heading("`basin --points`", "Time", "Beside it without")
        plain = _all_gauges(terrain, gauges, stats=False)
        print_row("Without `--stats`", duration(plain), "")
        elapsed = _all_gauges(terrain, gauges, stats=True)
        print_row("With it, and one raster", duration(elapsed), f"{elapsed / plain:.2f} ×")
    elapsed = _all_gauges(terrain, gauges, stats=True)
    print_row("With it, and no raster", duration(elapsed), f"{elapsed / plain:.2f} ×")


def _basins(terrain: topostore.Terrain, gauges: Path, radius: float, **asked: Any) -> Any:
    return terrain.basins_at(gauges, radius, "area_km2", area_unit="km2", **asked)


def _official_areas(terrain: topostore.Terrain, gauges: Path) -> topostore.Rows:
    """A gauge that gets no basin counts as a miss. Returns the basins at the last radius."""
    print_heading("Snap", "Gauges", "With a basin", "Within 10 %", "Median error")
    _print_errors(f"{RADII[0]} m, to the nearest stream", terrain.basins_at(gauges, RADII[0]))
    for radius in RADII:
        found = _basins(terrain, gauges, radius)
        _print_errors(f"{radius:,} m", found)
    return found.rows


def _print_errors(label: str, found: Basins) -> None:
    errors = np.abs(np.asarray(found.rows["area"]) / found.rows["area_km2"].astype(float) / 1e6 - 1)
    count = len(errors) + len(found.problems)
    within = f"{(errors <= 0.1).sum() / count:.0%}"
    print_row(label, f"{count:,}", f"{len(errors):,}", within, f"{np.median(errors):.1%}")


def _all_gauges(terrain: topostore.Terrain, gauges: Path, *, stats: bool) -> float:
    return seconds(lambda: _basins(terrain, gauges, RADII[0], stats=stats), warm_up=False)


@contextmanager
def _rain(terrain: topostore.Terrain) -> Iterator[Path]:
    """Attach made-up rain of coarse cells. Yields the same on the terrain's cells, as a file."""
    t = terrain.info
    shape = t.height // RAIN_CELLS + 1, t.width // RAIN_CELLS + 1
    rain = np.random.default_rng(0).uniform(600, 3000, shape).astype("float32")
    profile = {"driver": "GTiff", "count": 1, "dtype": "float32", "crs": t.crs, "tiled": True}
    with tempfile.TemporaryDirectory() as folder:
        coarse, fine = Path(folder, "coarse.tif"), Path(folder, "fine.tif")
        place = terrain.transform
        size = {
            "height": shape[0],
            "width": shape[1],
            "transform": place @ Affine.scale(RAIN_CELLS),
        }
        with rasterio.open(coarse, "w", **profile, **size) as file:
            file.write(rain, 1)
        size = {"height": t.height, "width": t.width, "transform": place}
        with rasterio.open(fine, "w", **profile, **size) as file:
            for top in range(0, t.height, 256):
                rows = np.arange(top, min(top + 256, t.height))
                band = rain[rows // RAIN_CELLS][:, np.arange(t.width) // RAIN_CELLS]
                file.write(band, 1, window=Window(0, top, t.width, len(rows)))
        start = time.perf_counter()
        terrain.attach(coarse, RAIN, replace=True)
        try:
            _print_attached(terrain, time.perf_counter() - start)
            yield fine
        finally:
            terrain.detach(RAIN)


def _print_attached(terrain: topostore.Terrain, elapsed: float) -> None:
    query = "SELECT pg_total_relation_size(format('%%I.%%I', %s::text, %s::text)::regclass)"
    with open_connection(terrain.engine) as connection:
        sizes = [
            next(connection.execute(query, [terrain.layer_schema, table]))[0]
            for table in ("attached_tile", "attached_sum", "height_tile")
        ]
    print_heading("Attaching rain", "Its tiles", "Its sums", "The heights")
    print_row(duration(elapsed), *(f"{size / 1e6:,.1f} MB" for size in sizes))


def _one_basin(
    connection: Connection, terrain: topostore.Terrain, rain: Path, label: str, point: shapely.Point
) -> None:
    basin = terrain.basin_at(point)
    given = {"name": terrain.name, "link": basin.thalweg_id}
    given |= {"point": point.wkt, "radius": 0, "area": None}

    def masked() -> float:
        with rasterio.open(rain) as file:
            cells, _ = rasterio.mask.mask(file, [basin.geom], crop=True, filled=False)
        return float(cells.mean(dtype=float))

    mean = terrain.basin_value(RAIN, point).mean
    if not np.isclose(masked(), mean or 0, 1e-6):
        raise SystemExit(f"The mask gives a mean of {masked()}, and basin_value gives {mean}.")
    times = {call: seconds(partial(_ask, connection, call, given), 9) for call in _CALLS}
    print_heading(f"{label}, {basin.area / 1e6:,.0f} km²", "Time", "Beside `basin`")
    for call, elapsed in times.items():
        print_row(f"`{call}`", duration(elapsed), f"{elapsed / times['basin']:.2f} ×")
    elapsed = seconds(masked, 5)
    slower = f"{elapsed / times['basin_value']:.0f} × `basin_value`"
    print_row("Masking the raster by the ready polygon", duration(elapsed), slower)


def _ask(connection: Connection, call: str, given: dict[str, Any]) -> None:
    connection.execute(f"SELECT * FROM topo.{_CALLS[call]}", given, binary=True).fetchall()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("terrain", help="a stored terrain; a raster is attached to it for a while")
    parser.add_argument("gauges", type=Path, help="a CSV file: name, easting, northing, area_km2")
    parser.add_argument("--url", help="the server; default: TOPOSTORE_URL, else the private one")
    options = parser.parse_args()
    with topostore.connect(options.url) as store:
        run(store.terrain(options.terrain), options.gauges)

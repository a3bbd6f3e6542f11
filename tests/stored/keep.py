"""Keeps a small database of today's format, with its answers: python -m tests.stored.keep"""

import json
import subprocess
import tempfile
from pathlib import Path

import psycopg
import shapely
from psycopg.sql import SQL, Identifier

import topostore
from tests.databases import temporary_server
from tests.landscapes import UTM, placed, random_heights, with_rasters
from topostore.server.binaries import find_binaries
from topostore.store.schema import latest_revision

FOLDER = Path(__file__).parent

_POINT = "ST_Point(500065, 5000075)"
_QUESTIONS = [
    "SELECT id, strahler, horton, shreve, drainage_area FROM topo.thalwegs('kept', 800)",
    "SELECT id, strahler, dispersal_area FROM topo.ridges('kept', 800)",
    "SELECT ST_Area(topo.basin('kept', 1)), ST_Area(topo.dispersal('kept', 1))",
    f"SELECT area, ST_Area(geom) FROM topo.basin_at('kept', {_POINT})",
    f"SELECT ST_AsText(topo.flow_path('kept', {_POINT}), 4)",
    "SELECT area, round(volume::numeric, 4)::float8 FROM topo.lake('kept', 1)",
    "SELECT id, strahler FROM topo.surface_streams('kept', 2000)",
    "SELECT ST_Area(topo.surface_basin('kept', 1))",
    f"SELECT topo.region_drainage_area('halves', {_POINT})",
    "SELECT id, strahler FROM topo_kept.rivers",
    f"SELECT round(z_mean::numeric, 4)::float8 FROM topo.basin_stats('kept', {_POINT})",
    f"SELECT round(mean::numeric, 4)::float8 FROM topo.basin_value('kept', 'rain', {_POINT})",
]
_COLUMNS = r"""
SELECT relname, array_agg(attname::text ORDER BY attnum)
FROM pg_class AS c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0
WHERE relnamespace = 'topo'::regnamespace AND relkind IN ('r', 'p') AND relname NOT LIKE '\_%'
GROUP BY 1 ORDER BY 1
"""
_DIGEST = SQL(
    "SELECT count(*), md5(string_agg(line, '' ORDER BY line COLLATE \"C\")) "
    "FROM (SELECT ROW({})::text AS line FROM topo.{}) AS lines"
)


def answers(url, questions):
    with psycopg.connect(url, options="-c timezone=UTC") as connection:
        return {question: sorted(map(list, connection.execute(question))) for question in questions}


def _fill(store, folder):
    from tests.grid.rasters import save

    dem = save(folder / "kept.tif", random_heights(1, (14, 16)).astype("f4"), placed(14), UTM)
    culvert = shapely.LineString([(500_015, 5_000_025), (500_055, 5_000_025)])
    terrain = store.load(dem, min_area=400, culverts=[culvert])
    with_rasters(terrain).flood(0.05)
    terrain.mesh(spacing=40, max_size=80)
    terrain.save_layer("rivers", "thalwegs", 800)
    halves = [shapely.box(x, 5_000_000, x + 80, 5_000_140) for x in (500_000, 500_080)]
    features = [
        {"type": "Feature", "properties": {"side": side}, "geometry": half.__geo_interface__}
        for side, half in zip(("west", "east"), halves, strict=True)
    ]
    crs = {"type": "name", "properties": {"name": UTM}}
    units = folder / "units.geojson"
    units.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    assert not store.load_units(dem, units, "side", "halves", workers=1, layers="thalwegs").failed


def keep():
    dump = FOLDER / f"{latest_revision()}.dump"
    assert not dump.exists(), f"{dump.name} is kept already, and must not change"
    with tempfile.TemporaryDirectory() as home, temporary_server(Path(home)) as server:
        url = server.start()
        with topostore.connect(url) as store:
            _fill(store, Path(home))
        with psycopg.connect(url) as connection:
            files = json.dumps({"files": ["/data/kept.tif"]})
            moved = "UPDATE topo.terrain SET source = 'kept.tif', options = options || %s::jsonb"
            connection.execute(moved, [files])
            digests = [
                _DIGEST.format(
                    SQL(", ").join(map(Identifier, names)), Identifier(table)
                ).as_string()
                for table, names in connection.execute(_COLUMNS)
            ]
        options = ("--format=custom", "--compress=9", "--no-comments", "--no-acl", f"--file={dump}")
        subprocess.run([find_binaries().folder / "pg_dump", *options, url], check=True)
        found = answers(url, _QUESTIONS + digests)
    lines = [f"{json.dumps(question)}:\n  {json.dumps(rows)}" for question, rows in found.items()]
    dump.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    keep()

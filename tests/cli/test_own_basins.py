"""`basin --split`, and `basin --points` with lines and polygons."""

import json

import pytest
import shapely

from tests.commands import command
from tests.sql.test_own_basins import pieces_above
from topostore.vectors.features import read_layer


@pytest.fixture
def basin(drained, tmp_path, monkeypatch, database_url):
    """Runs the command on a table of WKT, and gives its JSON and the outlines that it wrote."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TOPOSTORE_URL", database_url)

    def run(features, *options):
        rows = (f'own {at},"{feature.wkt}"\n' for at, feature in enumerate(features))
        (tmp_path / "own.csv").write_text("basin_id,wkt\n" + "".join(rows))
        arguments = ["--points", "own.csv", "-o", "out.gpkg", "--json", *options]
        outcome = command("basin", drained("smooth").name, *arguments)
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out), read_layer("out.gpkg", None).geometries

    return run


def test_split_basins_name_the_next_one_down(basin, drained):
    made = drained("smooth")
    way = max(map(made.path, made.below), key=len)
    outlets = [way[-1], way[1], way[len(way) // 2]]
    line = shapely.LineString(made.points(way))
    found, outlines = basin([shapely.Point(0, 0), line, *made.points(outlets)], "--split")
    assert [bad["line"] for bad in found["problems"]] == [2, 3]
    assert "--split takes only points" in found["problems"][1]["message"]
    assert [
        (row["point_basin_id"], row["basin_id"], row["downstream_id"]) for row in found["basins"]
    ] == [
        ("own 2", 1, None),
        ("own 3", 2, 3),
        ("own 4", 3, 1),
    ]
    pieces = pieces_above(made, outlets)
    for row, outline, outlet in zip(found["basins"], outlines, outlets, strict=True):
        assert made.outlines(outline.wkb, pieces[row["basin_id"]])
        assert row["area"] == made.area(pieces[row["basin_id"]])
        assert row["drainage_area"] == made.area(made.basin(outlet))


@pytest.mark.parametrize("count", [2, 3], ids=["shapes alone", "with a point"])
def test_lines_and_polygons_have_basins(count, basin, drained):
    made = drained("smooth")
    seeds = [[(3, 3), (3, 4), (3, 5)], [(7, 7)], [(9, 9)]][:count]
    features = [
        shapely.LineString(made.points(seeds[0])),
        made.points(seeds[1])[0].buffer(3),
        made.points([(9, 9)])[0],
    ]
    speck = made.points([(3, 3)], 0.2, 0.2)[0].buffer(1)
    found, outlines = basin([*features[:count], speck])
    assert ["covers no cell's centre" in bad["message"] for bad in found["problems"]] == [True]
    for row, outline, cells in zip(found["basins"], outlines, seeds, strict=True):
        above = list({cell for seed in cells for cell in made.basin(seed)})
        assert made.outlines(outline.wkb, above) and row["area"] == made.area(above)
        assert (row["outlet_x"] is None) == (cells != [(9, 9)])
    assert list(made.terrain.basins_at(features[:count]).rows["area"]) == [
        row["area"] for row in found["basins"]
    ]

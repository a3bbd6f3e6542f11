import csv
import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from affine import Affine
from pyogrio import raw
from pyproj import Transformer

from tests.commands import command
from tests.landscapes import random_heights
from tests.stored_regions import columns, valley
from topostore.grid import grid_from_array
from topostore.vectors.features import read_layer

TO_DEGREES = Transformer.from_crs(32633, 4326, always_xy=True).transform


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_test_store(tmp_path, monkeypatch, database_url):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TOPOSTORE_URL", database_url)


@pytest.fixture(scope="module")
def made(drained):
    return drained("smooth")


@pytest.fixture(scope="module")
def gauges(made):
    """The three cells that drain most, each with its x, y and area."""
    cells = sorted(made.below, key=lambda cell: -len(made.basin(cell)))[:3]
    places = shapely.get_coordinates(made.points(cells)).tolist()
    return [
        (cell, *xy, made.area(made.basin(cell))) for cell, xy in zip(cells, places, strict=True)
    ]


def answer(*arguments):
    outcome = command("basin", *arguments, "--json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def test_one_point_is_printed_and_written(made, gauges):
    cell, x, y, area = gauges[0]
    outcome = command("basin", made.name, x, y, "-o", "basin.gpkg")
    assert outcome.out.splitlines()[0].split() == ["area,", "m²", f"{area:.0f}"]
    assert "Wrote 1 basin" in outcome.out and "edge of the data" in outcome.err
    layer = read_layer("basin.gpkg", None)
    assert made.outlines(layer.geometries[0].wkb, made.basin(cell))
    assert (layer.attributes["area"], layer.crs.to_epsg()) == ([area], 32633)
    assert answer(made.name, *TO_DEGREES(x, y), "--crs", "EPSG:4326")["area"] == area


@pytest.mark.parametrize("x", ["-84.05", "-8.405e1", "−84.05,", "275.95", "84°03'W"])
def test_coordinates_may_be_negative_or_a_turn_further(x, south_west):
    found = answer(south_west, x, "-36.55", "--snap", "0")
    assert (found["outlet_x"], found["outlet_y"]) == pytest.approx((-84.05, -36.55))


@pytest.fixture(scope="module")
def south_west(load):
    place = Affine(0.1, 0, -84.5, 0, -0.1, -36)
    return load(grid_from_array(random_heights(1, (9, 9)), place, 4326), "thalwegs").name


def test_a_point_off_its_stream_is_told_of_snapping(made):
    cell = next(cell for cell in made.below if not made.above[cell])
    x, y = made.points([cell])[0].coords[0]
    assert "--snap METRES" in command("basin", made.name, x, y).err
    assert answer(made.name, x, y, "--snap", 100)["snap_distance"] >= 10


FORMS = {
    "plain": ("id,x,y\n{rows}", "{id},{x},{y}\n", "utf-8"),
    "BOM and Easting": ("ID,Easting,NORTHING\r\n{rows}", "{id},{x},{y}\r\n", "utf-8-sig"),
    "UTF-16 with tabs": ("id\tLon\tLAT\n{rows}", "{id}\t{lon}\t{lat}\n", "utf-16"),
    "decimal commas": ("id;lat;lon\n{rows}", "{id};{lat};{lon}\n", "cp1252"),
    "title, blanks and total": (
        "Gauges\n\nid,x,y\n{rows}Total,,\n",
        "{id},{x},{y}\n,,\n\n",
        "utf-8",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_csv_file_in_any_form_gives_the_same_basins(form, made, gauges, tmp_path):
    page, line, encoding = FORMS[form]
    rows = "".join(
        line.format(id=f"00{at}é", x=x, y=y, lon=TO_DEGREES(x, y)[0], lat=TO_DEGREES(x, y)[1])
        for at, (_, x, y, _) in enumerate(gauges)
    )
    text = page.format(rows=rows.replace(".", ",") if ";" in line else rows)
    (tmp_path / "gauges.csv").write_bytes(text.encode(encoding))
    assert command("basin", made.name, "--points", "gauges.csv", "-o", "out.gpkg").status == 0
    layer = read_layer("out.gpkg", None)
    assert next(iter(layer.attributes.values())) == ["000é", "001é", "002é"]
    for shape, (cell, *_) in zip(layer.geometries, gauges, strict=True):
        assert made.outlines(shape.wkb, made.basin(cell))


def test_a_bad_point_loses_no_other(made, gauges, tmp_path):
    (_, x, y, first), (_, x2, y2, last) = gauges[:2]
    lines = [
        "name,x,y",
        f"a,{x},{y}",
        f"b,{y},{x}",
        "c,n/a,1",
        f"d,{x2},{y2}",
        f"Total,{3 * x},{3 * y}",
    ]
    (tmp_path / "gauges.csv").write_text("\n".join(lines))
    outcome = command("basin", made.name, "--points", "gauges.csv", "-o", "out.csv")
    assert (outcome.status, outcome.out) == (0, "Wrote 2 basins to out.csv. Points left out: 3.\n")
    left_out = [line for line in outcome.err.splitlines() if line.startswith("Left out")]
    reasons = ["line 3 ('b')", "swapped", "line 4 ('c')", "not a number", "line 6", "outside"]
    assert all(reason in left_out[at // 2] for at, reason in enumerate(reasons))
    written = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [(row["name"], float(row["area"])) for row in written] == [("a", first), ("d", last)]
    problems = answer(made.name, "--points", "gauges.csv")["problems"]
    assert [problem["line"] for problem in problems] == [3, 4, 6]


def test_a_column_of_expected_areas_guides_each_point(made, gauges, tmp_path):
    _, x, y, largest = gauges[0]
    areas = [largest / 1e6, gauges[2][3] / 1e6, "unknown", 500]
    (tmp_path / "g.csv").write_text("x,y,Area\n" + "".join(f"{x},{y},{area}\n" for area in areas))
    arguments = (made.name, "--points", "g.csv", "--snap", 1e4, "--expected-area", "area")
    found = answer(*arguments, "--area-unit", "km2")["basins"]
    assert [basin["area"] for basin in found] == [largest, gauges[2][3], largest, largest]
    assert [basin["point_Area"] for basin in found] == [*map(str, areas)]
    notes = command("basin", *arguments, "--area-unit", "km2").err
    assert "Line 4 is snapped by distance" in notes and "Line 5: The area is far" in notes


def test_a_vector_file_is_reprojected_and_keeps_its_typed_fields(made, gauges):
    places = [shapely.Point(TO_DEGREES(x, y)) for _, x, y, _ in gauges] + [None]
    fields = [np.array([7, 7, 9, 1]), np.array([0.5, np.nan, 1, 1])]
    raw.write(
        "in.geojson",
        shapely.to_wkb(places),
        fields,
        ["FID", "flow"],
        crs="EPSG:4326",
        geometry_type="Point",
    )
    outcome = command("basin", made.name, "--points", "in.geojson", "-o", "out.gpkg")
    assert "line 4 (1): The feature has no geometry" in outcome.err
    found = read_layer("out.gpkg", None).attributes
    assert (found["point_FID"], found["flow"]) == ([7, 7, 9], [0.5, None, 1])
    assert found["area"] == [area for *_, area in gauges]


def test_a_region_answers_across_its_units(region):
    whole = region(valley(range(9, 0, -1)), [("a", columns(0, 4)), ("b", columns(4, 9))])
    whole.load()
    found = answer(whole.name, 500_085, 5_000_015)
    assert (found["area"], found["unit"]) == (pytest.approx(2700), f"{whole.name}_b")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give either one point"),
        ("1 2 --points g.csv", "Give either one point"),
        ("1 two", "'two' is not a number"),
        ("1 2 --snpa 5", "no option --snpa"),
        ("5000065 500065", "swapped"),
        ("500065 5000065 --snap -1", "--snap must be"),
        ("500065 5000065 --expected-area 5", "Give --snap"),
        ("500065 5000065 --snap 5 --expected-area 0", "must be above 0"),
        ("500065 5000065 --crs nowhere", "not a known CRS"),
        ("500065 5000065 -o basin.png", "one of: .gpkg"),
        ("500065 5000065 -o nowhere/basin.gpkg", "no folder nowhere"),
        ("--points missing.csv", "Cannot read missing.csv"),
        ("--points g.csv -o g.csv", "that is the input"),
        ("--points g.csv -o out.gpkg", "No point of g.csv has a basin"),
        ("--points g.csv --min-area 1", "Error: --min-area 1 m² is below the stored detail"),
        ("--points g.csv --snap 5 --expected-area size", "The columns are: name"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(arguments, message, made, tmp_path):
    (tmp_path / "g.csv").write_text("name,x,y\nfar,1,2\n")
    outcome = command("basin", made.name, *arguments.split())
    assert (outcome.status, outcome.out) == (1, "") and message in outcome.err
    assert [file.name for file in tmp_path.iterdir()] == ["g.csv"]


def test_a_gauge_without_a_place_loses_no_other_and_a_name_stays_text(made, gauges, store):
    import geopandas

    _, x, y, area = gauges[0]
    frame = geopandas.GeoDataFrame({"name": ["lost", "=1+1"]}, geometry=[None, shapely.Point(x, y)])
    found = store.terrain(made.name).basins_at(frame)
    assert [(bad.line, bad.attributes) for bad in found.problems] == [(1, {"name": "lost"})]
    found.write("basins.csv")
    [row] = csv.DictReader(Path("basins.csv").read_text().splitlines())
    assert (row["name"], row["line"], float(row["area"])) == ("'=1+1", "2", pytest.approx(area))

"""Shapefile, FlatGeobuf, CSV and GeoParquet, as other programs read them."""

import csv
import json
import shutil
import subprocess
import sys

import geopandas
import numpy as np
import pandas
import pytest
import shapely
from pyarrow import parquet
from pyproj import CRS

from tests.commands import command
from tests.landscapes import UTM
from tests.products.export.test_export import files_limited_to
from topostore import InputError, LimitError
from topostore.tables.rows import Rows
from topostore.vectors.writer import write_rows

SUFFIXES = (".shp", ".fgb", ".csv", ".parquet")

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def read(path):
    if path.suffix.lower() == ".parquet":
        return geopandas.read_parquet(path)
    if path.suffix.lower() != ".csv":
        return geopandas.read_file(path)
    table = pandas.read_csv(path)
    return geopandas.GeoDataFrame(table, geometry=shapely.from_wkt(table.pop("WKT")), crs=UTM)


def points(**columns):
    count = len(next(iter(columns.values())))
    return Rows(columns | {"geom": shapely.points(np.arange(count), 5.0)}, CRS(UTM))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("layer", ["thalwegs", "subbasins", "depressions"])
def test_a_layer_reads_back(layer, suffix, full_terrain, tmp_path):
    written = full_terrain.export(tmp_path / f"my layer.v2{suffix}", layer=layer)
    found = read(written.file).sort_values("id", ignore_index=True)
    expected = getattr(full_terrain, layer)().sort_values("id", ignore_index=True)
    assert found.crs == expected.crs and written.counts == {layer: len(expected)}
    assert shapely.equals(found.geometry.array, expected.geometry.array).all()
    if layer == "thalwegs":
        assert shapely.equals_identical(found.geometry.array, expected.geometry.array).all()
    for column in expected.select_dtypes(["number", "bool"]):
        name = column[:10] if suffix == ".shp" else column
        assert name == column or f"{column} is {name}" in written.notes[0]
        np.testing.assert_allclose(found[name].astype(float), expected[column].astype(float), 1e-13)


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="needs GDAL's programs")
@pytest.mark.parametrize("suffix", [".shp", ".fgb", ".csv"])
def test_ogrinfo_finds_the_lines(suffix, full_terrain, tmp_path):
    written = full_terrain.export(tmp_path / f"a{suffix}")
    said = subprocess.run(["ogrinfo", "-al", written.file], capture_output=True, text=True)
    assert (said.stdout.count("  LINESTRING Z ("), said.stderr) == (written.counts["thalwegs"], "")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_rows_no_shape_and_a_name_in_capitals(suffix, tmp_path):
    rows = points(id=np.arange(3), breaks=np.array([None, [1.5], [2, 3]], object))
    rows["geom"][2] = None
    path = tmp_path / f"A{suffix.upper()}"
    write_rows(path, rows[:0], "a", spare=(), kind="Point")
    assert read(path).empty
    write_rows(path, rows, "a", spare=())
    found = read(path) if suffix != ".csv" else geopandas.read_file(path)
    assert list(found.geometry) == list(rows["geom"])
    last = found["breaks"][2]
    assert list(last if suffix == ".parquet" else json.loads(last)) == [2, 3]


def test_a_shapefile_says_what_it_cuts(tmp_path):
    rows = points(
        drainage_area=np.array([6.123456789012e12, np.inf]),
        drainage_area_km=np.array([1, 2]),
        DRAINAGE_A=np.array([3, 4]),
        река_название=np.array(["я" * 200, "007"], object),
    )
    notes = " ".join(write_rows(tmp_path / "a.shp", rows, "a", spare=()))
    found = read(tmp_path / "a.shp")
    assert "drainage_area is drainage_2, drainage_area_km is drainage_3" in notes
    assert (list(found["drainage_3"]), list(found["DRAINAGE_A"])) == ([1, 2], [3, 4])
    np.testing.assert_array_equal(found["drainage_2"], [6.123456789012e12, np.nan])
    assert "drainage_area is NULL in 1 row" in notes
    assert list(found["река_"]) == ["я" * 127, "007"] and "cut short in 1 row" in notes
    with pytest.raises(LimitError, match="255 columns"):
        write_rows(
            tmp_path / "a.shp", points(**{f"c{n}": np.ones(1) for n in range(256)}), "a", spare=()
        )


def test_a_shapefile_is_replaced_with_all_its_parts_or_not_at_all(tmp_path):
    rows, path = points(a=np.arange(99.0), b=np.arange(99.0)), tmp_path / "a.shp"
    write_rows(path, rows, "a", spare=())
    (tmp_path / "a.qix").write_text("an index of the old shapes")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(InputError), files_limited_to(len(before[tmp_path / "a.dbf"]) - 9):
        write_rows(path, rows, "a", spare=())
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    write_rows(path, Rows(rows.arrays), "a", spare=())
    assert {file.suffix for file in tmp_path.iterdir()} == {".shp", ".shx", ".dbf", ".cpg"}


def test_text_stays_text_in_csv(tmp_path):
    texts = ["007", "=1+1", 'a,"b"\nc', "Rhône", None, "x" * 40_000]
    rows = points(**{"=name": np.array(texts, object), "z": np.full(6, -1.5)})
    notes = " ".join(write_rows(tmp_path / "a.csv", rows, "a", spare=()))
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        heading, *lines = csv.reader(file)
    assert heading == ["'=name", "z", "x", "y", "WKT"]
    assert lines[0] == ["007", "-1.5", "0.0", "5.0", "POINT (0 5)"]
    assert [line[0] for line in lines[1:]] == ["'=1+1", texts[2], "Rhône", "", texts[5]]
    assert "apostrophe" in notes and "32,767" in notes and "UTM zone 33N" in notes


def test_geoparquet_has_its_metadata_or_says_how_to_get_it(tmp_path, monkeypatch):
    write_rows(tmp_path / "a.parquet", points(id=np.ma.masked_equal([1, 2], 2)), "a", spare=())
    table = parquet.read_table(tmp_path / "a.parquet")
    column = json.loads(table.schema.metadata[b"geo"])["columns"]["geom"]
    assert (column["crs"]["id"]["code"], table["id"].to_pylist()) == (32633, [1, None])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install geopandas pyarrow" in command("export", "a", tmp_path / "b.parquet").err


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_floods_lakes(suffix, full_terrain, database_url, tmp_path):
    path, lakes = tmp_path / f"lakes{suffix}", full_terrain.table("flood_lake")
    flags = ("--runoff", 0.1, "--no-store", "-o", path, "--url", database_url)
    outcome = command("flood", full_terrain.name, *flags)
    assert read(path).area.sum() == pytest.approx(lakes.area.sum()) and len(lakes)
    assert ("depression_id is depression" in outcome.err) == (suffix == ".shp")

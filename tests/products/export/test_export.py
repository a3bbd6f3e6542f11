import json
import resource
import signal
import sqlite3
from contextlib import closing, contextmanager
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pyogrio
import pytest
import shapely
from affine import Affine

from tests.commands import command
from tests.landscapes import UTM, random_heights
from topostore import ConflictError, InputError


@pytest.fixture
def export(full_terrain, database_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def export(*arguments, name=full_terrain.name):
        return command("export", name, *arguments, "--url", database_url)

    return export


def layers(path):
    return dict(pyogrio.list_layers(path).tolist())


def assert_holds(path, layer, expected):
    found = pyogrio.read_dataframe(path, layer=layer)
    assert found.crs == expected.crs
    assert shapely.equals_identical(found.geometry.array, expected.geometry.array).all()
    for column in expected.columns.drop("geom"):
        wanted = expected[column]
        if isinstance(wanted.iloc[0], list):
            assert list(map(json.loads, found[column])) == list(wanted)
        elif wanted.dtype.kind in "iufb":
            np.testing.assert_array_equal(found[column].astype(float), wanted.astype(float))
        else:
            assert list(found[column]) == list(wanted)


def test_a_geopackage_holds_every_table_as_it_is_stored(export, full_terrain):
    outcome = export("all.gpkg", "--json")
    counts, kinds = json.loads(outcome.out)["counts"], layers("all.gpkg")
    assert counts.keys() == kinds.keys() >= {"thalweg", "ridge", "depression", "dale", "flood_lake"}
    assert (kinds["thalweg"], kinds["catchment"]) == ("LineString Z", "MultiPolygon")
    for table in kinds.keys() - {"outline"}:
        assert_holds("all.gpkg", table, full_terrain.table(table))
        assert counts[table] == full_terrain.row_counts[table]
    assert pyogrio.read_dataframe("all.gpkg", "outline").geometry[0].equals(full_terrain.outline)


def test_a_threshold_gives_the_pruned_networks(export, full_terrain):
    assert export("big.gpkg", "--min-area", 1500).status == 0
    assert "thalweg" not in layers("big.gpkg")
    for layer in ("thalwegs", "subbasins", "ridges", "surface_streams"):
        assert_holds("big.gpkg", layer, getattr(full_terrain, layer)(1500))
    assert_holds("big.gpkg", "depression", full_terrain.depressions(min_area=1500))


def test_layers_are_chosen_and_an_old_file_is_replaced_whole(export):
    export("some.gpkg", "--layer", "dale")
    outcome = export(
        "some.gpkg", "--layer", "thalwegs, saddle", "--layer", "ridge", "--min-area", 900
    )
    assert list(layers("some.gpkg")) == ["thalwegs", "saddle", "ridge"]
    assert "does not prune saddle" in outcome.err


def test_layers_without_rows_keep_their_types(export):
    assert export("none.gpkg", "--min-area", 1e12).status == 0
    assert pyogrio.read_info("none.gpkg", "thalwegs")["features"] == 0
    assert layers("none.gpkg").items() >= {("thalwegs", "LineString Z"), ("depression", "Point")}
    assert export("none.geojson", "--min-area", 1e12).status == 0


def test_geojson_follows_rfc_7946(export, full_terrain, tmp_path):
    export("basins.geojson", "--layer", "subbasins", "--min-area", 900)
    collection = json.loads((tmp_path / "basins.geojson").read_text())
    expected = full_terrain.subbasins(900).to_crs(4326)
    assert "crs" not in collection
    for feature, row in zip(collection["features"], expected.itertuples(), strict=True):
        shape = shapely.geometry.shape(feature["geometry"])
        assert shape.hausdorff_distance(row.geom) < 1e-7
        assert all(part.exterior.is_ccw for part in shapely.get_parts(shape))
        assert (feature["properties"]["id"], feature["properties"]["area"]) == (row.id, row.area)


def test_geojson_has_nulls_and_lists_but_no_m(export, tmp_path):
    export("links.geojson", "--layer", "thalweg")
    mouth = json.loads((tmp_path / "links.geojson").read_text())["features"][0]
    assert mouth["properties"]["downstream_id"] is None
    assert mouth["properties"]["order_breaks"][0] == mouth["properties"]["drainage_area"]
    assert {len(vertex) for vertex in mouth["geometry"]["coordinates"]} == {3}


@pytest.mark.parametrize("west", [179.9, 200])
def test_geojson_stays_within_180_degrees(west, load, tmp_path):
    place = Affine(0.01, 0, west, 0, -0.01, 10)
    terrain = load(random_heights(0, (20, 20)), "thalwegs", transform=place, crs=4326)
    terrain.export(tmp_path / "far.geojson", layer="outline")
    outline = shapely.from_geojson((tmp_path / "far.geojson").read_text())
    assert np.abs(shapely.get_coordinates(outline)).max() <= 180
    assert outline.area == pytest.approx(0.04)


def test_geojson_off_the_earth_or_without_a_crs(load, tmp_path):
    z, place = random_heights(0), Affine(10, 0, 0, 0, -10, 0)
    mars = load(z, "thalwegs", transform=place, crs="IAU_2015:49910")
    with pytest.raises(InputError, match=r"Write a \.gpkg"):
        mars.export(tmp_path / "mars.geojson")
    assert not list(tmp_path.iterdir())
    assert "not WGS 84" in load(z, "thalwegs").export(tmp_path / "local.geojson").notes[0]
    mars.export(tmp_path / "mars.gpkg")
    assert "Mars" in pyogrio.read_dataframe(tmp_path / "mars.gpkg", "thalweg").crs.name


@pytest.mark.parametrize("structure", ["thalwegs", "ridges", "depressions", "surface"])
def test_graphml_reads_back_as_the_graph(structure, export, full_terrain):
    assert export("tree.graphml", "--layer", structure).status == 0
    read, graph = nx.read_graphml("tree.graphml", node_type=int), full_terrain.graph(structure)
    assert sorted(read.edges()) == sorted(graph.edges())
    for node, data in graph.nodes(data=True):
        assert read.nodes[node]["x"] == data["x"]
        assert shapely.from_wkt(read.nodes[node]["geom"]).equals_exact(data["geom"], 1e-8)
    lengths = [
        sorted(size for *_, size in g.edges(data="length", default=0)) for g in (read, graph)
    ]
    assert lengths[0] == lengths[1]
    assert "32633" in read.graph["crs"]


def test_a_name_stays_text_in_graphml(store, tmp_path):
    name = '<a b="c">&amp; é'
    terrain = store.load(random_heights(0), name, layers="thalwegs", crs=UTM)
    terrain.export(tmp_path / "odd name's.GraphML")
    assert nx.read_graphml(tmp_path / "odd name's.GraphML").name == f"thalwegs of {name}"


def test_a_project_points_at_the_pruned_layers(export, full_terrain):
    assert export("map.qgs", "--layer", "thalwegs", "--min-area", 900).status == 0
    sources = [source.text for source in ElementTree.parse("map.qgs").iter("datasource")]
    assert any(full_terrain.layer_schema in source and ">= 900" in source for source in sources)
    assert not any("ridge" in source for source in sources)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.kml"], ".gpkg (GeoPackage), .geojson (GeoJSON)"),
        (["nowhere/a.gpkg"], "no folder"),
        (["a.gpkg", "--layer", "rivers"], "Choose from: thalwegs, reaches, subbasins, ridges"),
        (["a.graphml", "--layer", "dale"], "thalwegs, ridges, depressions, surface"),
        (["a.qgs", "--layer", "rivers"], "thalwegs"),
        (["a.geojson", "--layer", "thalwegs,ridges"], "holds one layer"),
        (["a.gpkg", "--min-area", 1], "below the stored detail"),
        (["a.graphml", "--min-area", -1], "0 m² or more"),
        (["a.gpkg", "--layer", "saddle", "--min-area", "nan"], "0 m² or more"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(arguments, message, export, tmp_path):
    outcome = export(*arguments)
    assert (outcome.status, list(tmp_path.iterdir())) == (1, [])
    assert message in outcome.err


def test_an_unknown_terrain_lists_the_known(export):
    assert "terrains are" in export("a.gpkg", name="nowhere").err


@contextmanager
def files_limited_to(size):
    """Longer writes fail, as on a full disk."""
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize(
    "suffix", [".gpkg", ".geojson", ".fgb", ".csv", ".parquet", ".graphml", ".qgs"]
)
@pytest.mark.parametrize("part", [0.5, 0.999])
def test_a_full_disk_keeps_the_old_file(suffix, part, full_terrain, tmp_path):
    file = full_terrain.export(tmp_path / f"old{suffix}", layer="thalwegs").file
    old = file.read_bytes()
    with pytest.raises(InputError, match="Cannot write"), files_limited_to(int(part * len(old))):
        full_terrain.export(file, layer="thalwegs")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [old]


def test_a_geopackage_that_is_open_for_editing_is_not_replaced(full_terrain, tmp_path):
    file = full_terrain.export(tmp_path / "open.gpkg", layer="outline").file
    with closing(sqlite3.connect(file)) as editor:
        editor.executescript("PRAGMA journal_mode = WAL; CREATE TABLE mine (a)")
        with pytest.raises(ConflictError, match="has it open"):
            full_terrain.export(file)


def test_a_single_cell_gives_every_file(load, tmp_path):
    terrain = load(np.ones((1, 1)), "thalwegs,ridges,depressions,surface")
    counts = terrain.export(tmp_path / "one.gpkg").counts
    assert (counts["outline"], counts["depression"]) == (1, 0)
    for structure in terrain.layers:
        nodes = terrain.export(tmp_path / "one.graphml", layer=structure).counts["nodes"]
        assert nodes == len(nx.read_graphml(tmp_path / "one.graphml"))


def test_reaches_and_bluespots_at_a_threshold(export, full_terrain):
    least = max(full_terrain.min_area, float(full_terrain.bluespots()["area"].max()))
    bluespots = full_terrain.bluespots(min_area=least)
    assert 0 < len(bluespots) < len(full_terrain.bluespots())
    assert export("out.gpkg", "--layer", "reaches,bluespots", "--min-area", least).status == 0
    assert layers("out.gpkg") == {"reaches": "LineString Z", "bluespots": "MultiPolygon"}
    assert_holds("out.gpkg", "reaches", full_terrain.reaches(least))
    assert_holds("out.gpkg", "bluespots", bluespots)

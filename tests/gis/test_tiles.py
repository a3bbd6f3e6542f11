"""Vector tiles, decoded by GDAL and compared with the tables as pyproj places them."""

import json
import math

import numpy as np
import psycopg
import pyogrio
import pytest
import shapely
from affine import Affine
from pyproj import Transformer

from tests.gis.clients import TYPES
from tests.landscapes import UTM, placed, random_heights
from topostore.errors import InputError
from topostore.tables.catalogue import CATALOGUE

WORLD = 2 * math.pi * 6_378_137


def to_mercator(terrain, shapes):
    change = Transformer.from_crs(terrain.crs, 3857, always_xy=True).transform
    return shapely.transform(shapes, change, interleaved=False)


def tile_at(point, z):
    return z, int((0.5 + point.x / WORLD) * 2**z), int((0.5 - point.y / WORLD) * 2**z)


def tile_box(z, x, y):
    side = WORLD / 2**z
    left, top = x * side - WORLD / 2, WORLD / 2 - y * side
    return shapely.box(left, top - side, left + side, top)


def middle_tile(terrain, z):
    return tile_at(to_mercator(terrain, terrain.outline.centroid), z)


@pytest.fixture
def decode(tmp_path):
    """A tile's layers as GeoDataFrames in Web Mercator."""

    def decode(database, place, **query):
        tile = database.value("SELECT topo.tile(%s, %s, %s, %s::json)", *place, json.dumps(query))
        if not tile:
            return {}
        file = tmp_path / "{}-{}-{}.pbf".format(*place)
        file.write_bytes(tile)
        return {name: pyogrio.read_dataframe(file, name) for name, _ in pyogrio.list_layers(file)}

    return decode


def test_each_server_finds_one_function_of_the_form_it_documents(gis):
    forms = gis.rows("""SELECT proargnames, oidvectortypes(proargtypes), pronargdefaults,
                               obj_description(oid, 'pg_proc')
                        FROM pg_proc WHERE proname = 'tile' AND prorettype = 'bytea'::regtype""")
    assert all(types.startswith("integer, integer, integer") for _, types, _, _ in forms)
    [(names, _, optional, _)] = [form for form in forms if form[0][:3] == ["z", "x", "y"]]
    assert optional == len(names) - 3
    [(names, types, _, comment)] = [form for form in forms if len(form[0]) <= 4]
    assert names[:3] == ["zoom", "x", "y"] and types.endswith(", json")
    assert {layer["id"] for layer in json.loads(comment)["vector_layers"]} <= set(TYPES)
    assert {form[3] for form in forms} == {comment}  # Martin takes either form's.


def test_both_servers_calls_give_the_same_tile(gis):
    place = middle_tile(gis.store.terrain("demo"), 11)
    by_name = "SELECT topo.tile(z => %s, x => %s, y => %s, terrain => %s, min_area => %s)"
    by_json = "SELECT topo.tile(%s::integer, %s::integer, %s::integer, %s::json)"
    tile = gis.value(by_name, *map(str, place), "demo", "5e6")
    assert tile == gis.value(by_json, *place, '{"terrain": "demo", "min_area": 5e6, "key": "x"}')
    whole = gis.value("SELECT topo.tile(z => %s, x => %s, y => %s)", *place)
    assert whole == gis.value(by_json, *place, "{}")
    assert len(whole) > len(tile) > 0


@pytest.mark.parametrize(("name", "z"), [("full", 17), ("demo", 13), ("custom", 18)])
def test_a_close_tile_has_the_stored_thalwegs_where_they_belong(gis, decode, name, z):
    terrain = gis.store.terrain(name)
    place = middle_tile(terrain, z)
    shown = decode(gis, place, terrain=name)["thalweg"].set_index("mvt_id")
    rows = gis.rows(f"SELECT id, drainage_area, ST_AsBinary(geom) FROM topo_{name}.thalweg")
    ids, areas, shapes = zip(*rows, strict=True)
    box, pixel = tile_box(*place), WORLD / 2**z / 4096
    lines = shapely.intersection(to_mercator(terrain, shapely.from_wkb(shapes)), box)
    inside = shapely.length(lines) > 4 * pixel
    assert inside.sum() > 3
    shown = shown.loc[np.array(ids)[inside]]
    assert shown.drainage_area.to_numpy() == pytest.approx(np.array(areas)[inside])
    assert shapely.hausdorff_distance(shown.geometry.to_numpy(), lines[inside]).max() < 4 * pixel
    assert set(shown.terrain) == {name}


def test_detail_follows_the_zoom(gis, decode):
    terrain = gis.store.terrain("demo")
    tiles = [decode(gis, middle_tile(terrain, z)) for z in (7, 8, 9, 10)]
    for layer, measure in ("thalweg", "drainage_area"), ("ridge", "dispersal_area"):
        least = [tile[layer][measure].min() for tile in tiles]
        assert least == sorted(set(least), reverse=True)
    assert all(set(tile) == {"thalweg", "ridge", "depression"} for tile in tiles)


def test_min_area_prunes_as_the_function_does(gis, decode):
    terrain = gis.store.terrain("full")
    place = middle_tile(terrain, 13)
    assert tile_box(*place).contains(to_mercator(terrain, terrain.outline))
    shown = decode(gis, place, min_area=5e4, layers="thalweg")["thalweg"]
    pruned = terrain.thalwegs(min_area=5e4)
    assert shown.set_index("mvt_id").strahler[pruned.id].tolist() == pruned.strahler.tolist()
    lines = shapely.union_all(to_mercator(terrain, pruned.geom.to_numpy()))
    assert shapely.hausdorff_distance(shown.union_all(), lines) < 2


@pytest.mark.parametrize("layer", ["thalweg", "ridge"])
def test_crowded_links_are_joined_into_the_same_network(gis, decode, layer):
    terrain = gis.store.terrain("demo")
    place = middle_tile(terrain, 9)
    shown = decode(gis, place, terrain="demo", layers=layer)[layer].set_index("mvt_id")
    [least] = set(shown.min_area)
    measure, box = CATALOGUE[layer].measure.column, tile_box(*place)
    links = terrain.table(layer)
    inside = shapely.intersects(to_mercator(terrain, links.geom.to_numpy()), box)
    assert len(shown) < 0.7 * ((links[measure] >= least) & inside).sum()

    pruned = getattr(terrain, f"{layer}s")(min_area=least).set_index("id")
    lines = to_mercator(terrain, pruned.geom.to_numpy())
    pixel = WORLD / 2**9 / 512
    whole = pruned[shapely.within(lines, box) & (shapely.length(lines) > pixel)]
    assert len(whole) > 30
    assert shown.strahler[whole.index].tolist() == whole.strahler.tolist()
    drawn, stored = shown.union_all(), shapely.union_all(lines)
    assert drawn.buffer(pixel).contains(stored & box)
    assert stored.buffer(pixel).contains(drawn & box)


def test_nested_depressions_do_not_crowd_out_the_outermost(scratch, decode):
    z = np.random.default_rng(0).random((100, 100))
    z[:, :60] -= 9 * np.outer(*(np.arange(n) % (n - 1) > 0 for n in (100, 60)))  # one great bowl
    terrain = scratch.store.load(z, "pits", transform=placed(100), crs=UTM, layers="depressions")
    shown = decode(scratch, middle_tile(terrain, 13))["depression"]
    stored = terrain.depressions(min_area=shown["area"].min())
    assert len(stored) > len(shown) == 400
    assert set(stored.id[stored.parent_id.isna()]) <= set(shown.mvt_id)


def test_any_table_can_be_a_layer(gis, decode):
    terrain = gis.store.terrain("full")
    assert set(decode(gis, middle_tile(terrain, 15), layers=", ".join(TYPES))) == set(TYPES)


def test_an_empty_tile_is_no_bytes(gis):
    assert gis.value("SELECT topo.tile(5, 0, 20)") == b""


def test_the_world_tile_survives_terrains_in_every_crs(gis, decode):
    assert set(decode(gis, (0, 0, 0))["depression"].terrain) == {"full", "demo", "custom"}


def test_terrains_on_the_antimeridian_round_a_pole_and_on_mars(scratch, decode):
    places = {
        "date line": (32660, Affine(100, 0, 832_000, 0, -100, 20_000)),
        "pole": (3031, Affine(60_000, 0, -1.2e6, 0, -60_000, 9e5)),
        "mars": ("IAU_2015:49910", Affine(100, 0, 0, 0, -100, 0)),
    }
    for name, (crs, transform) in places.items():
        z = random_heights(1, (30, 40))
        scratch.store.load(z, name, transform=transform, crs=crs, layers="thalwegs")
    for x in 0, 2**10 - 1:
        assert 0 < decode(scratch, (10, x, 2**9 - 1))["thalweg"].length.max() < 6000
    for x in 0, 1:
        assert "pole" in set(decode(scratch, (1, x, 1))["thalweg"].terrain)
    assert decode(scratch, (10, 2**9, 2**9)) == {}
    for _ in range(2):  # Failing to place Mars must not spoil the next transformation.
        with pytest.raises(InputError, match="no CRS on the Earth"):
            scratch.store.terrain("mars").tile(0, 0, 0)
        assert scratch.store.terrain("pole").tile(1, 0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("0, 0, 0, terrain => 'local'", "no CRS on the Earth"),
        ("0, 0, 0, terrain => 'nowhere'", "The terrains are"),
        ("0, 0, 0, layers => 'thalweg; --'", "The layers are: catchment"),
        ("0, 0, 0, min_area => -1", "must be an area"),
        ("0, 0, 0, 'demo', min_area => 1", "below the stored detail"),
        ("2, 4, 0", "no tile 2/4/0"),
        ("99, 0, 0", "no tile 99/0/0"),
    ],
)
def test_a_mistake_is_explained(gis, arguments, message):
    with pytest.raises(psycopg.Error, match=message):
        gis.rows(f"SELECT topo.tile({arguments})")

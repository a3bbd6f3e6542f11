"""The routes' answers, against the SQL functions and against pyproj."""

import io

import numpy as np
import pytest
import shapely
from PIL import Image
from pyproj import Transformer

import topostore
from tests.gis.test_tiles import WORLD, middle_tile, tile_box, to_mercator
from tests.landscapes import UTM, placed
from tests.test_promises import restore
from tests.web.client import ODD, serving
from topostore.tables import overview
from topostore.web import relief


def on_the_river(terrain):
    links = terrain.table("thalweg")
    return links.geom[links.drainage_area.idxmax()].coords[0][:2]


def in_degrees(terrain, point):
    lon, lat = Transformer.from_crs(terrain.crs, 4326, always_xy=True).transform(*point)
    return {"lon": lon, "lat": lat}


def picture(client, name, place):
    reply = client.get("/tiles/{}/{}/{}/{}.webp".format(name, *place))
    return np.array(Image.open(io.BytesIO(reply.body)).convert("RGBA"))


def test_a_basin_is_a_feature_in_degrees_with_its_stats(site):
    terrain = site.store.terrain("hills")
    point = on_the_river(terrain)
    feature = site.ask("hills", "basin", **in_degrees(terrain, point), snap=30)
    stats = terrain.basin_stats(point, 30)._asdict()
    assert feature["type"] == "Feature"
    assert set(stats) <= set(feature["properties"])
    centroid = in_degrees(terrain, stats.pop("centroid").coords[0])
    assert feature["properties"]["centroid"]["coordinates"] == pytest.approx([*centroid.values()])
    assert {name: feature["properties"][name] for name in stats} == pytest.approx(stats)
    assert bool(feature["warnings"]) == stats["may_be_larger"]
    back = Transformer.from_crs(4326, terrain.crs, always_xy=True).transform
    outline = shapely.transform(shapely.geometry.shape(feature), back, interleaved=False)
    assert outline.hausdorff_distance(terrain.basin_at(point, 30).geom) < 0.01


@pytest.mark.parametrize("name", ["local", ODD])
def test_off_the_earth_answers_are_in_the_terrains_own_coordinates(site, name):
    terrain = site.store.terrain(name)
    x, y = on_the_river(terrain)
    outline = shapely.geometry.shape(site.ask(name, "basin", x=x, y=y))
    assert outline.hausdorff_distance(terrain.basin_at((x, y)).geom) < 1e-7


def test_a_point_is_in_the_depression_whose_lake_covers_it(site):
    terrain = site.store.terrain("hills")
    hollows = terrain.table("depression")
    lakes = {int(n): terrain.lake(n).geom for n in hollows.id[hollows.parent_id.isna()]}
    points = shapely.get_coordinates(shapely.point_on_surface([*lakes.values()])).tolist()
    points += [(x + dx, y) for x, y in points for dx in (-61, 33)]
    found = set()
    for x, y in (p for p in np.add(points, 0.1) if shapely.contains_xy(terrain.outline, *p)):
        over = next((n for n, lake in lakes.items() if shapely.contains_xy(lake, x, y)), None)
        assert site.ask("hills", "depression", x=x, y=y) == {"id": over}
        found.add(over)
    assert found == {None, *lakes}
    x, y = points[0]
    assert site.ask("hills", "depression", x=x, y=y, lake_area=1e9) == {"id": None}


def test_the_first_view_fits_the_data(site):
    terrain = site.store.terrain("hills")
    box = to_mercator(terrain, terrain.outline.envelope).bounds
    assert site.ask("hills", "description")["data_box"] == pytest.approx(box, abs=1)
    assert site.ask("local", "description")["data_box"] == pytest.approx([-500, -450, 500, 450])


def test_the_list_begins_with_the_terrain_asked_for(site):
    names = [terrain["name"] for terrain in site.get("/api/terrains").json]
    assert names[0] == "hills" and sorted(names) == sorted(["hills", "local", ODD])


def test_a_vector_tile_is_that_of_sql(site):
    terrain = site.store.terrain("hills")
    place = middle_tile(terrain, 14)
    reply = site.get("/tiles/hills/{}/{}/{}.pbf?min_area=9000".format(*place))
    assert reply.body == terrain.tile(*place, min_area=9000) != terrain.tile(*place)


@pytest.mark.parametrize("z", [11, 12, 14, 15])
def test_relief_lies_where_the_data_does(site, z):
    terrain = site.store.terrain("hills")
    place = middle_tile(terrain, z)
    west, _, _, north = tile_box(*place).bounds
    pixel = WORLD / 2**z / 256
    rows, columns = np.mgrid[:256, :256] + 0.5
    x, y = west + columns * pixel, north - rows * pixel
    outline, doubt = to_mercator(terrain, terrain.outline), max(pixel, 7)
    is_shown = picture(site, "hills", place)[..., 3] > 0
    assert is_shown.sum() > 50
    assert is_shown[shapely.contains_xy(outline.buffer(-doubt), x, y)].all()
    assert shapely.contains_xy(outline.buffer(2 * doubt), x, y)[is_shown].all()


def test_relief_is_lit_from_the_north_west_with_or_without_an_overview(
    fresh_database_url, monkeypatch
):
    cone = -np.hypot(*np.mgrid[-100:100, -100:100])
    with topostore.connect(fresh_database_url) as store, serving(store) as client:
        for name in "small", "large":
            terrain = store.load(cone, name, transform=placed(200), crs=UTM, layers="depressions")
            assert ("overview_tile" in terrain.row_counts) == (name == "large")
            for z in 9, 12:
                image = picture(client, name, middle_tile(terrain, z))
                rows, columns = np.nonzero(image[..., 3])
                top = to_mercator(terrain, terrain.outline.centroid)
                west, _, _, north = tile_box(*middle_tile(terrain, z)).bounds
                toward = (top.x - west + north - top.y) * 256 * 2**z / WORLD - rows - columns
                light = image[rows, columns, 1]
                assert light[toward > 0].mean() > light[toward < 0].mean() + 20
            for module in overview, relief:
                monkeypatch.setattr(module, "LEAST_CELLS", 1000)


def test_a_terrain_of_the_first_format_shows(empty_database_url):
    restore("0001", empty_database_url)
    with topostore.connect(empty_database_url) as store, serving(store) as client:
        terrain = store.terrain("kept")
        point, place = on_the_river(terrain), middle_tile(terrain, 14)
        feature = client.ask("kept", "basin", **in_degrees(terrain, point))
        assert feature["properties"]["area"] == terrain.basin_at(point).area
        assert "Reload" in feature["warnings"][0]
        assert client.ask("kept", "values", **in_degrees(terrain, point)) == []
        assert client.ask("kept", "inundation", id=1, stage=1)["properties"]["area"] > 0
        assert picture(client, "kept", place)[..., 3].any()
        assert client.get("/tiles/kept/{}/{}/{}.pbf".format(*place)).body


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/terrains/nowhere/basin?lon=1&lat=1", 404, "no terrain named"),
        ("/api/terrains/a%00b/basin?lon=1&lat=1", 400, "not printable"),
        ("/api/terrains/hills/basin?lon=1", 400, "lacks lat"),
        ("/api/terrains/hills/basin?lon=east&lat=1", 400, "must be a number"),
        ("/api/terrains/hills/basin?lon=nan&lat=1", 400, "finite"),
        ("/api/terrains/hills/basin?lon=1&lat=1", 400, "outside the terrain"),
        ("/api/terrains/hills/basin?lon=1&lat=99", 400, "outside the terrain"),
        ("/api/terrains/hills/basin?lon=1&lat=1&snap=-1", 400, "0 m or more"),
        ("/api/terrains/local/basin?lon=1&lat=1", 400, "Give x and y"),
        ("/api/terrains/hills/lake?id=99999", 404, "no depression"),
        ("/api/terrains/hills/lake?id=1e99", 400, "out of range"),
        ("/api/terrains/hills/inundation?id=1&stage=1&min_area=1e12", 400, "drains less"),
        ("/api/terrains/hills/nothing", 404, "Not Found"),
        ("/tiles/hills/2/4/0.webp", 400, "no tile"),
        ("/tiles/hills/a/0/0.pbf", 400, "must be a number"),
        ("/tiles/local/0/0/0.pbf?min_area=1", 400, "stored detail"),
        ("/tiles/hills/0/0/0.pbf?layers=roads", 400, "Unknown layer"),
        ("/tiles/hills/0/0/0.pbf?layers=%00", 400, "NUL"),
        ("/page/app.py", 404, "Not Found"),
    ],
)
def test_a_bad_request_is_explained(site, path, status, words):
    reply = site.get(path)
    assert reply.status == status
    assert words in reply.json["error"]

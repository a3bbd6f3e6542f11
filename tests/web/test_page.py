"""The page, in Chromium. It may log no error, and ask no other host for anything."""

import json
import re
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest
import shapely

import topostore
from tests.databases import execute
from tests.gis.test_tiles import middle_tile
from tests.landscapes import UTM, placed, random_heights
from tests.web.browser import CHROMIUM, Visit, chromium
from tests.web.client import ODD, serving

pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="Chromium is not on PATH, and TOPOSTORE_TEST_CHROMIUM is not set"
)


@pytest.fixture(scope="module")
def browser(database_url):
    if "LIBPROTOBUF" not in execute(database_url, "SELECT postgis_full_version()")[0][0]:
        pytest.skip("this PostGIS makes no vector tiles")
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    visits = []

    def visit(url, **settings):
        visits.append((url.partition("#")[0], Visit(browser, url, **settings)))
        return visits[-1][1]

    yield visit
    for root, seen in visits:
        seen.page.close()
        assert seen.errors == []
        assert all(url.removeprefix("blob:").startswith(root) for url in seen.requests)


def view_of(seen):
    return dict(parse_qsl(urlsplit(seen.page.evaluate("location.href")).fragment))


def square_metres(text):
    number, unit = re.search(r"([\d,.]+) (k?m²)", text).groups()
    return pytest.approx(float(number.replace(",", "")) * (1e6 if unit == "km²" else 1), rel=6e-4)


def area_shown(seen, selector="#area"):
    return square_metres(seen.page.inner_text(selector))


def basin_clicked(terrain, view):
    keys, crs = (("lon", "lat"), 4326) if "lon" in view else (("x", "y"), None)
    point, snap = [float(view[key]) for key in keys], float(view.get("snap", 0))
    return terrain.basin_at(point, snap, min_area=view.get("stream_area"), crs=crs)


def test_slide_click_download_and_bookmark(site, visit):
    terrain, seen = site.store.terrain("hills"), visit(site.url)
    page = seen.page
    seen.settle()
    fine = max(stream["strahler"] for stream in seen.drawn("thalweg"))
    seen.slide("#threshold", 4.3)
    assert page.inner_text("#threshold-text") == "20,000 m²"
    seen.until("map.queryRenderedFeatures({layers: ['thalweg']})[0]?.properties.min_area == 2e4")
    seen.settle()
    drawn = {stream["id"]: stream["strahler"] for stream in seen.drawn("thalweg")}
    reaches = terrain.thalwegs(min_area=2e4)
    assert [drawn[reach] for reach in reaches.id] == reaches.strahler.tolist()
    assert page.locator("#thalweg-keys > *").count() == max(drawn.values()) < fine

    stream = seen.click_on("thalweg", "drainage_area", ["depression"])
    shown = area_shown(seen)
    basin = basin_clicked(terrain, view_of(seen))
    assert basin.area == shown and basin.area > stream["drainage_area"] / 2
    page.wait_for_selector("#answer svg polyline")
    page.wait_for_selector("#answer >> text=Attached values")
    rain = terrain.basin_value("rain", basin.outlet).mean
    assert float(page.inner_text("dt:text-is('rain') + dd")) == pytest.approx(rain, rel=1e-3)
    assert page.locator("dt:text-matches('cover [0-3]')").count() == 4
    assert page.locator(".warning").count() == terrain.basin_stats(basin.outlet).may_be_larger
    with page.expect_download() as download:
        page.click("text=Download GeoJSON")
    assert json.loads(download.value.path().read_text())["properties"]["area"] == basin.area

    seen.slide("#stage", 2)
    flooded = terrain.inundation(basin.thalweg_id, 2, 2e4).area
    assert area_shown(seen, "dt:text-is('Flooded') + dd") == flooded
    page.uncheck("[name=ridge]")
    seen.settle()
    assert seen.drawn("basin fill") and seen.drawn("water fill")

    before = view_of(seen)
    page.reload()
    assert area_shown(seen, "dt:text-is('Flooded') + dd") == flooded
    seen.settle()
    assert (area_shown(seen), view_of(seen), seen.drawn("ridge")) == (basin.area, before, [])


def test_a_ridge_a_lake_and_the_surface_network(site, visit):
    terrain, seen = site.store.terrain("hills"), visit(site.url)
    ridge = seen.click_on("ridge", "dispersal_area", ["depression", "thalweg"])
    shown = area_shown(seen, "#dispersal-area")
    assert terrain.dispersal(int(view_of(seen)["ridge"])).area == shown
    assert ridge["dispersal_area"] > 1e4
    seen.page.keyboard.press("Escape")

    hollow = seen.click_on("depression", "area")
    assert area_shown(seen, "#lake-area") == hollow["area"]
    full, level = seen.page.inner_text("#lake-area"), (hollow["pit_z"] + hollow["spill_z"]) / 2
    seen.slide("#level", level)
    seen.until(f"document.getElementById('lake-area').textContent != '{full}'")
    assert area_shown(seen, "#lake-area") == terrain.lake(hollow["id"], level).area

    seen.page.click("text=Zoom to it")
    seen.settle()
    assert seen.drawn("path line")
    seen.click_in("water fill", clear_of=["depression", "thalweg", "ridge"])
    seen.until("location.hash.includes('lake_area') && !document.querySelector('[aria-busy=true]')")
    assert area_shown(seen, "#lake-area") == hollow["area"]

    seen.page.evaluate("() => { map.setZoom(18) }")
    seen.settle()
    assert seen.drawn("surface_thalweg") and seen.drawn("surface_ridge")


def test_mars_and_no_crs_by_keyboard_in_a_narrow_window(site, visit):
    seen = visit(f"{site.url}#{urlencode({'terrain': ODD})}", width=360, height=640)
    page = seen.page
    stream = seen.click_on("thalweg", "drainage_area", ["depression"])
    shown = area_shown(seen)
    assert basin_clicked(site.store.terrain(ODD), view_of(seen)).area == shown
    assert shown.expected > stream["drainage_area"] / 2
    page.wait_for_selector("#answer >> text=Attached values")
    assert ODD in page.inner_text("#answer") and page.locator("img").count() == 0
    controls, card = (page.locator(name).bounding_box() for name in ("#controls", "#card"))
    assert card["y"] - controls["y"] - controls["height"] > 200 and card["width"] == 360

    page.select_option("#terrain", "local")
    seen.until("location.hash.includes('terrain=local&map=')")
    page.focus("#terrain")
    least = float(view_of(seen)["min_area"])
    for key in "Tab", "End", "Tab", "Tab":
        page.keyboard.press(key)
    assert float(view_of(seen)["min_area"]) > least
    seen.settle()
    page.keyboard.press("Enter")
    seen.until("!document.getElementById('card').hidden")
    assert (
        site.store.terrain("local").outline.centroid.distance(
            shapely.Point(float(view_of(seen)["x"]), float(view_of(seen)["y"]))
        )
        < 300
    )


def test_an_empty_store_a_replaced_terrain_and_errors(fresh_database_url, visit):
    def load(seed):
        place = {"transform": placed(30), "crs": UTM, "min_area": 1000, "replace": True}
        return store.load(random_heights(seed, (30, 30)), "one", layers="thalwegs", **place)

    def is_drawn(terrain):
        seen.settle()
        shown = {(link["id"], link["drainage_area"]) for link in seen.drawn("thalweg")}
        links = terrain.table("thalweg")
        return shown == set(zip(links.id, links.drainage_area, strict=True))

    with topostore.connect(fresh_database_url) as store, serving(store) as client:
        seen = visit(client.url)
        seen.page.wait_for_selector("#error >> text=No terrain is loaded yet")
        assert is_drawn(load(1))
        relief = "/tiles/one/{}/{}/{}.webp".format(*middle_tile(store.terrain("one"), 16))
        before, terrain = client.get(relief), load(0)
        version = client.get("/api/terrains").json[0]["version"]
        seen.until(f"map.style?.getSource('relief')?.tiles?.[0].includes('{version}')")
        assert is_drawn(terrain) and client.get(relief) != before

        seen.page.mouse.click(20, 500)
        seen.page.wait_for_selector("#error >> text=outside the terrain")
        seen.page.goto("about:blank")
        assert "status of 400" in seen.errors.pop()

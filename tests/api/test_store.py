import inspect
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import geopandas
import numpy as np
import pandas
import pytest
import shapely
from sqlalchemy import create_engine, make_url

import topostore
from tests.databases import changed_url, execute, temporary_role
from tests.landscapes import UTM, placed, random_grid, random_heights
from tests.stored_regions import columns, valley
from tests.terrains import FULL
from topostore import ConflictError, InputError, NotFoundError, ServerError
from topostore.grid import ReadOptions
from topostore.options import ExtractOptions


def test_connect_takes_a_url_an_engine_or_the_environment(database_url, full_terrain, monkeypatch):
    engine = create_engine(changed_url(database_url, drivername="postgresql+psycopg"))
    monkeypatch.setenv("TOPOSTORE_URL", database_url)
    for given in (database_url, make_url(database_url), engine, None):
        with topostore.connect(given) as store:
            assert store.terrain(full_terrain.name).basin(1).equals(full_terrain.basin(1))
            assert given is not engine or store.engine is engine


def test_connect_names_what_is_wrong(database_url):
    with pytest.raises(InputError, match="URL or an SQLAlchemy Engine"):
        topostore.connect(5432)
    with pytest.raises(InputError, match="needs PostgreSQL"):
        topostore.connect(create_engine("sqlite://"))
    with pytest.raises(ServerError, match="Create the database"):
        topostore.connect(changed_url(database_url, database="missing"))


def test_a_terrains_life(store):
    z = random_heights(0, (12, 15))
    options = {"transform": placed(12), "crs": UTM, "layers": ["thalwegs"]}
    terrain = store.load(z, "it's a life", **options)
    assert terrain == store.terrain("it's a life")
    assert terrain in store and terrain.name in store and terrain in list(store)
    assert (terrain.crs.to_epsg(), terrain.transform, terrain.cell_count) == (
        32633,
        placed(12),
        180,
    )
    assert terrain.outline.equals(shapely.box(500_000, 5_000_000, 500_150, 5_000_120))
    assert repr(terrain).startswith("""<Terrain "it's a life": 12 × 15 cells, 18,0""")
    with pytest.raises(NotFoundError, match="no ridges layer"):
        terrain.ridges()

    with pytest.raises(ConflictError, match="replace"):
        store.load(z, terrain.name, **options)
    store.load(z[:, :10], terrain.name, replace=True, **options)
    assert terrain.cell_count == 120

    store.drop(terrain)
    assert terrain.name not in store
    assert "dropped" in repr(terrain)
    with pytest.raises(NotFoundError, match="no terrain named"):
        terrain.thalwegs()


def test_an_unknown_terrain_or_table_lists_the_valid_ones(store, full_terrain):
    with pytest.raises(NotFoundError, match="terrains are"):
        store.terrain("nowhere")
    with pytest.raises(NotFoundError, match="catchment, coast, culvert"):
        full_terrain.table("rivers")


def test_a_transform_in_the_names_place_is_explained(store):
    with pytest.raises(InputError, match="transform="):
        store.load(np.ones((2, 2)), placed(2))


def test_load_and_extract_take_every_option():
    options = {
        field.name: field.default for k in (ReadOptions, ExtractOptions) for field in fields(k)
    }
    parameters = inspect.signature(topostore.Store.load).parameters
    assert {name: parameters[name].default for name in options} == options


def test_a_window_keeps_the_rows_that_meet_it(full_terrain):
    bounds = (500_050, 5_000_050, 500_120, 5_000_100)
    links = full_terrain.table("thalweg")
    inside = links[links.intersects(shapely.box(*bounds))]
    assert 0 < len(inside) < len(links)
    assert list(full_terrain.table("thalweg", bounds)["id"]) == list(inside["id"])
    with pytest.raises(InputError, match="least x and y"):
        full_terrain.table("thalweg", (1, 2, 3))


def test_threads_share_a_store(full_terrain):
    links = full_terrain.table("thalweg")[:20]
    with ThreadPoolExecutor(4) as pool:
        areas = shapely.area(list(pool.map(full_terrain.basin, links["id"])))
    np.testing.assert_allclose(areas, links["drainage_area"], rtol=1e-3)


def test_saved_layers_hold_the_methods_answers(load, query):
    terrain = load(random_grid(0), "thalwegs")
    places = geopandas.GeoSeries.from_xy([500_055, 500_085], [5_000_055] * 2, crs=UTM)
    saved = {
        terrain.save_layer("Big 'uns", "subbasins", 3000): terrain.subbasins(3000)["area"],
        terrain.save_basins("some", np.array([1, 2])): terrain.table("thalweg").drainage_area[:2],
        terrain.save_basins_at("gauged", places.to_crs(4326)): [
            terrain.basin_at(point).area for point in places
        ],
    }
    for table, areas in saved.items():
        assert [area for (area,) in query(f"SELECT area FROM {table} ORDER BY id")] == list(areas)
    for points in ([(500_055, 5_000_055)] * 3, shapely.MultiPoint([(500_055, 5_000_055)] * 3)):
        table = terrain.save_basins_at("gauged", points, replace=True)
        assert len(query(f"SELECT id FROM {table}")) == 3


def test_tiles_are_those_of_sql(store, full_terrain, query):
    place = (14, 8874, 5883)
    [(tile,)] = query("SELECT topo.tile(%s, %s, %s, %s, 'ridge,saddle')", *place, full_terrain.name)
    assert full_terrain.tile(*place, ["ridge", "saddle"]) == tile != b""
    assert store.tile(*place, full_terrain.name, "ridge,saddle") == tile
    with pytest.raises(InputError, match="no tile"):
        store.tile(1, 5, 5)


def test_a_reader_may_ask_but_not_drop(fresh_database_url):
    with topostore.connect(fresh_database_url) as store, temporary_role(fresh_database_url) as made:
        role, url = made
        assert store.grant_read(role) == role
        area = store.load(random_grid(0), "later", layers="thalwegs").basin(1).area
        execute(fresh_database_url, "DELETE FROM layer_styles")
        assert store.refresh_styles() == len(execute(url, "SELECT id FROM layer_styles")) > 0
        with topostore.connect(url) as reading:
            assert reading.terrain("later").basin(1).area == area
            with pytest.raises(ServerError, match="right"):
                reading.drop("later")
            store.revoke_read(role)
            with pytest.raises(ServerError, match="right"):
                reading.terrain("later")


def test_a_region_loads_on_a_client_and_answers_across_its_units(store, region, dask_client):
    made = region(valley(range(6, 0, -1)), [("a", columns(0, 3)), ("b", columns(3, 6))])
    loaded = store.load_units(
        made.dem, made.units_file(), "code", made.name, client=dask_client, layers="thalwegs"
    )
    assert not loaded.failed
    whole, mouth = store.region(made.name), (500_055, 5_000_015)
    upper, lower = whole.units
    assert (upper.name, whole.unit_at(mouth)) == (f"{made.name}_a", lower)
    assert whole.basin_at(mouth).geom.equals(shapely.box(500_000, 5_000_000, 500_060, 5_000_030))
    assert whole.drainage_area(mouth) == pytest.approx(1800, rel=1e-3)
    assert whole.outlets()["entry"].crs.to_epsg() == 32633

    store.drop(upper)
    assert whole.drainage_area(mouth) == pytest.approx(900, rel=1e-3)
    whole.drop()
    assert lower not in store
    with pytest.raises(NotFoundError):
        store.region(made.name)


def test_reprs_hide_the_password(store):
    assert store.engine.url.database in repr(store)
    assert (store.engine.url.password or "\0") not in repr(store)


def test_products_print_in_one_line(full_terrain):
    grid = full_terrain.grid()
    mesh = full_terrain.mesh(3000, 3000, store=False)
    assert f"{len(mesh.elements.geom):,} elements" in repr(mesh)
    assert "25 × 25 cells, WGS 84" in repr(grid)
    assert "25 × 25 cells" in repr(topostore.flow(grid))
    assert repr(topostore.coarsen(grid, 50)) == "<CoarseDem by hydrography: 5 × 5 cells>"


def test_every_public_name_resolves():
    assert all(getattr(topostore, name) for name in topostore.__all__)
    assert not hasattr(topostore, "nothing")


def test_queries_need_neither_geopandas_nor_numba(database_url, full_terrain, tmp_path):
    script = """if True:
        import sys
        sys.modules.update(geopandas=None, pandas=None)
        import topostore
        terrain = topostore.connect(sys.argv[1]).terrain(sys.argv[2])
        rows = terrain.thalwegs(900)
        terrain.export(sys.argv[3]), terrain.graph(), topostore.models.Thalweg
        print(type(rows).__name__, len(rows), rows[0].geom.geom_type, rows[0].downstream_id)
        assert not {"numba", "rasterio"} & sys.modules.keys()"""
    arguments = [database_url, full_terrain.name, tmp_path / "all.gpkg"]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    expected = f"Rows {len(full_terrain.thalwegs(900))} LineString None\n"
    assert (done.stdout, done.returncode) == (expected, 0), done.stderr


def test_own_sql_gives_a_table_of_the_chosen_kind(full_terrain, database_url):
    query = """SELECT id, id, 'x'::name AS kind, ST_MakeEmptyRaster(1, 1, 0, 0, 1), geom
               FROM topo.thalwegs(%s) WHERE geom && ST_SetSRID(%s, 32633)"""
    with topostore.connect(database_url, frames=False) as store:
        rows = store.sql(query, [full_terrain.name, full_terrain.outline])
        own = store.terrain(full_terrain.name).thalwegs()
        assert isinstance(own, topostore.Rows) and rows.crs == own.crs and len(rows.columns) == 5
        assert list(rows["id"]) == list(own["id"]) and list(rows["geom"]) == list(own["geom"])
        assert len(store.sql("SET work_mem = '1MB'")) == 0
        with pytest.raises(InputError, match="syntax error"):
            store.sql("SELEKT")
    assert topostore.connect(database_url, frames=True).sql("SELECT 1 AS n")["n"].sum() == 1


def test_python_s_own_objects_serve_as_inputs(load, full_terrain):
    pipe = geopandas.GeoSeries([FULL["culverts"]], crs=UTM).to_crs(4326)
    clip = geopandas.GeoDataFrame(geometry=[full_terrain.outline], crs=UTM).to_crs(4326)
    copy = load(full_terrain, culverts=pipe, clip=clip, sinks=[], min_area=300)
    assert copy.table("culvert").equals(full_terrain.table("culvert"))
    gauges = pandas.DataFrame({"name": ["a"], "x": [500_125], "y": [5_000_125]})
    [row] = copy.basins_at(gauges).rows
    assert (row.name, row.area) == ("a", full_terrain.basin_at((500_125, 5_000_125)).area)
    assert copy.profile(1, None).equals(copy.profile(1))
    with pytest.raises(InputError, match="Unknown option 'sealevel'"):
        topostore.flow(copy, sealevel=0)

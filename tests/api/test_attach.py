"""Attaching and detaching rasters, and what becomes of them."""

import json
import tracemalloc

import numpy as np
import pytest
import shapely
from affine import Affine

import topostore
from tests.commands import command
from tests.contents import digests
from tests.databases import execute
from tests.grid.rasters import save
from tests.landscapes import UTM, placed, random_heights, with_rasters
from tests.test_promises import restore
from topostore import ConflictError, InputError, NotFoundError
from topostore.store.writing import attaching

SHAPE, POINT = (40, 40), (500_205, 5_000_205)
NUMBERED = np.arange(1600.0).reshape(SHAPE)


@pytest.fixture
def terrain(load):
    return load(random_heights(1, SHAPE), "thalwegs", transform=placed(40), crs=UTM)


def is_whole(terrain):
    return not [found for found in terrain.check() if found.breaches]


def test_a_refused_or_interrupted_attach_changes_nothing(
    terrain, database_url, tmp_path, monkeypatch
):
    before = digests(database_url, with_rasters(terrain).name)
    far = save(tmp_path / "far.tif", NUMBERED, Affine(10, 0, 0, 0, -10, 400), UTM)
    for raster, classes, reason in [
        (far, False, "no value on any cell.*x 0 to 400.*x 500000 to 500400"),
        (NUMBERED, True, "1,600 classes or more"),
        (NUMBERED / 2, True, "holds 0.5"),
        (NUMBERED[1:], False, "terrain's shape"),
        (tmp_path / "absent.tif", False, "absent.tif"),
    ]:
        with pytest.raises(InputError, match=reason):
            terrain.attach(raster, "rain", classes, replace=True)
    with pytest.raises(ConflictError, match="already has a raster named 'rain'"):
        terrain.attach(NUMBERED, "rain")
    with pytest.raises(NotFoundError, match="'cover', 'rain'"):
        terrain.detach("snow")

    def interrupted(*arguments, attach=attaching.AttachedTables.attach):
        attach(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(attaching.AttachedTables, "attach", interrupted)
    with pytest.raises(KeyboardInterrupt):
        terrain.attach(NUMBERED, "rain", replace=True)
    assert digests(database_url, terrain.name) == before and is_whole(terrain)
    assert not execute(database_url, "SELECT 1 FROM pg_namespace WHERE nspname ~ '^_topo_attach'")


def test_replacing_or_detaching_one_leaves_the_others_and_a_users_view(terrain, query):
    cover = with_rasters(terrain).basin_classes("cover", POINT, 100)
    query(f"CREATE VIEW {terrain.name} AS SELECT name FROM {terrain.layer_schema}.attached_raster")
    terrain.attach(np.full(SHAPE, 2), "rain", replace=True)
    assert terrain.basin_value("rain", POINT, 100).total == 2 * terrain.basin_at(POINT, 100).area
    terrain.detach("rain")
    assert terrain.basin_classes("cover", POINT, 100).equals(cover) and is_whole(terrain)
    assert query(f"SELECT * FROM {terrain.name}") == [("cover",)]
    query(f"DROP VIEW {terrain.name}")
    with pytest.raises(InputError, match="holds classes"):
        terrain.basin_value("cover", POINT)


def test_a_reload_keeps_the_rasters_and_a_replace_says_that_it_does_not(
    terrain, load, store, database_url
):
    with_rasters(terrain).reload(min_area=300, flow="d8")
    fresh = with_rasters(load(terrain.grid(), "thalwegs", min_area=300, flow="d8"))
    assert digests(database_url, terrain.name) == digests(database_url, fresh.name)

    terrain.attach(NUMBERED, "number")
    terrain.reload(clip=shapely.box(500_030, 5_000_000, 500_400, 5_000_250))
    fresh = load(terrain.grid(), "thalwegs", min_area=300, flow="d8")
    fresh.attach(NUMBERED[15:, 3:], "number")
    assert terrain.upstream_values("number").equals(fresh.upstream_values("number"))

    store.load(fresh, terrain.name, layers="thalwegs", replace=True)
    assert terrain.attached == {} and "attached rasters" in " ".join(terrain.notes)


def test_the_commands_keep_a_name_as_text_and_spare_the_file(terrain, database_url, tmp_path):
    name, url = "=r\"a'in%s; --{0}", ("--url", database_url)
    file = save(tmp_path / "rain.gpkg", np.float32([[3, 3]]), placed(1, 100, 400), UTM, "GPKG")
    assert (
        "on 50 % of the terrain" in command("attach", terrain.name, file, f"--as={name}", *url).out
    )
    assert name in command("info", terrain.name, *url).out
    described = json.loads(command("info", terrain.name, "--json", *url).out)
    assert [(one["name"], one["coverage"]) for one in described["attached"]] == [(name, 0.5)]
    basin = "basin", terrain.name, 500_015, 5_000_205, "--stats", *url
    assert json.loads(command(*basin, "--json").out)[f"{name}_mean"] == 3
    assert command(*basin, "-o", tmp_path / "b.csv").status == 0
    assert "'=r" in (tmp_path / "b.csv").read_text(encoding="utf-8-sig").splitlines()[0]
    assert command(*basin, "-o", file).status == 1
    assert command("detach", terrain.name, name, *url).status == 0 and terrain.attached == {}
    for bad in ("", " ", "a\0b", "a\nb", "x" * 999, None):
        with pytest.raises(InputError, match="name"):
            terrain.attach(file, bad)


def test_memory_does_not_grow_with_an_empty_box(terrain, query, store, tmp_path):
    """The one tile keeps its id and its place in a box of ten billion cells."""
    file = save(tmp_path / "rain.tif", NUMBERED, placed(40) @ Affine.scale(2500), UTM)
    terrain.attach(file, "before")
    query("UPDATE topo.terrain SET (height, width) = (1e5, 1e5) WHERE name = %s", terrain.name)
    sizes = "cell_width, cell_height, cell_area"
    query(f"""INSERT INTO topo.grid_row (terrain_id, id, {sizes})
              SELECT terrain_id, row, {sizes} FROM topo.grid_row, generate_series(41, 100000) AS row
              WHERE terrain_id = {terrain.id} AND id = 1""")
    tracemalloc.start()
    try:
        assert terrain.attach(file, "after").coverage == 1
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
    assert terrain.upstream_values("after").equals(terrain.upstream_values("before"))
    store.drop(terrain.name)


def test_a_terrain_of_the_first_format_answers_or_asks_for_a_reload(empty_database_url):
    restore("0001", empty_database_url)
    with topostore.connect(empty_database_url) as store:
        old, point = with_rasters(store.terrain("kept")), (500065, 5000075)

        def answers():
            return [
                *old.basin_value("rain", point, 30),
                *old.basin_classes("cover", point, 30)["area"],
                *old.upstream_values("rain")["upstream_total"],
                *old.reaches()["slope"],
                *old.profile_at(point, 30)["chi"],
                old.longest_flow_path(1).length,
            ]

        before = answers()
        assert is_whole(old)
        for asked in (old.basin_stats, old.longest_path_at):
            with pytest.raises(NotFoundError, match="reload"):
                asked(point, 30)
        old.reload()
        assert answers() == pytest.approx(before)
        longest = old.basin_stats(point, 30).longest_path
        assert old.longest_path_at(point, 30).length == pytest.approx(longest)

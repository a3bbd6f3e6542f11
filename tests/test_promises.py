"""Programs keep working, and what was stored keeps opening."""

import json
import subprocess

import numpy as np
import pytest

import topostore
from tests.commands import command
from tests.databases import execute
from tests.landscapes import random_grid
from tests.public_surface import PINNED, broken_promises, public_surface
from tests.stored.keep import FOLDER, answers
from topostore.products.grids.kinds import KINDS as RASTERS
from topostore.server.binaries import find_binaries

RELEASED = sorted(path.stem for path in FOLDER.glob("*.dump"))


def test_the_public_surface_is_the_pinned_one(fresh_database_url):
    pinned = set(PINNED.read_text(encoding="utf-8").splitlines())
    present = set(public_surface(fresh_database_url))
    assert broken_promises(pinned, present) == [], (
        "A line may only gain an optional argument or a name."
    )
    assert sorted(present - pinned) == [], "Pin these with: python -m tests.public_surface"


@pytest.mark.parametrize(
    ("now", "is_kept"),
    [
        ("python f(a, b=1, c=2, *, d=3, e=4)", True),
        ("python f(a, c=2, b=1, *, d=3)", False),
        ("python f(a, b=2, *, d=3)", False),
        ("python f(a, b=1, *, d=3, e)", False),
        ("python g(a, b=1, *, d=3)", False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(now, is_kept):
    assert (not broken_promises(["python f(a, b=1, *, d=3)"], [now])) == is_kept


def restore(revision, url):
    options = ("--no-owner", "--single-transaction", f"--dbname={url}")
    dump = FOLDER / f"{revision}.dump"
    subprocess.run([find_binaries().folder / "pg_restore", *options, dump], check=True)
    execute(url, "UPDATE topo._functions SET digest = 'so that the upgrade always runs'")


@pytest.mark.parametrize("revision", RELEASED)
def test_a_database_of_each_format_opens_whole(revision, empty_database_url):
    url, dump = empty_database_url, FOLDER / f"{revision}.dump"
    restore(revision, url)
    expected = json.loads(dump.with_suffix(".json").read_text())
    with topostore.connect(url) as store:
        assert answers(url, expected) == expected
        assert [terrain.name for terrain in store] == ["halves_east", "halves_west", "kept"]
        assert not [found for terrain in store for found in terrain.check() if found.breaches]
        assert len(store.load(random_grid(0), "kept", replace=True).thalwegs())


def test_an_older_terrain_asks_for_a_reload_and_views_survive_both(empty_database_url):
    url = empty_database_url
    restore("0001", url)
    links = "SELECT * FROM topo.upstream('kept', 1) UNION ALL SELECT * FROM topo_kept.thalweg"
    execute(url, f"CREATE VIEW public.links AS {links}")
    before = execute(url, "SELECT id, drainage_area FROM links")
    with topostore.connect(url) as store:
        terrain, point = store.terrain("kept"), (500065, 5000075)
        assert terrain.basin_at(point).may_be_larger is None
        assert terrain.table("thalweg")["may_be_larger"].isna().all()
        assert "topostore reload" in command("info", "kept", "--url", url).out
        assert execute(url, "SELECT id, drainage_area FROM links") == before
        area = execute(url, "SELECT topo.region_drainage_area('halves', 'POINT(500065 5000075)')")
        for old in store:
            assert not [found for found in old.reload().check() if found.breaches]
        assert terrain.basin_at(point).may_be_larger is not None
        assert "topostore reload" not in command("info", "kept", "--url", url).out
        assert execute(url, "SELECT id, drainage_area FROM links") == before
        assert [(store.region("halves").drainage_area(point),)] == area


def test_an_older_terrain_answers_about_water_or_asks_for_a_reload(empty_database_url):
    restore("0001", empty_database_url)
    with topostore.connect(empty_database_url) as store:
        terrain = store.terrain("kept")
        *dam, z = terrain._rows("upstream", 1)[0].geom.coords[0]

        def water():
            kinds = [name for name, kind in RASTERS.items() if kind.layer != "depressions"]
            terrain.plot()
            return {
                "inundation": terrain.inundation(1, 2)[:2],
                "stage table": terrain.stage_table(1, [1, 2])["volume"],
                "reservoir": terrain.reservoir(dam, z + 2)[:3],
                "bluespots": terrain.bluespots()["drainage_area"],
                "flood": terrain.flood(0.1).lakes["spill_volume"],
                **{kind: terrain.raster(kind).values for kind in kinds},
            }

        before = water()
        later = [
            lambda: terrain.raster("fill-depth").values,
            lambda: terrain.flood(0.1, clip=terrain.outline).depth,
        ]
        for ask in later:
            with pytest.raises(topostore.TopostoreError, match="reload"):
                ask()
        terrain.reload()
        for name, after in water().items():
            np.testing.assert_allclose(before[name], after, err_msg=name)
        assert all(np.nanmax(ask()) > 0 for ask in later)

"""load, list, info, check and drop."""

import json

import pytest

from tests.commands import command
from tests.databases import execute, temporary_database
from tests.grid.rasters import save
from tests.landscapes import UTM, placed, random_heights

METRES = "Heights are assumed to be in metres. If they are not, give --z-unit."


@pytest.fixture(scope="module")
def dem(tmp_path_factory):
    path = tmp_path_factory.mktemp("dem") / "My Hills.tif"
    return save(path, random_heights(1, (20, 30)), placed(20), UTM)


@pytest.fixture(scope="module")
def first_load(server_url, template_database, dem):
    with (
        temporary_database(server_url, template_database) as url,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("TOPOSTORE_URL", url)
        yield url, command("load", dem)


@pytest.fixture(autouse=True)
def url(first_load):
    return first_load[0]


def printed(*arguments):
    outcome = command(*arguments, "--json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def test_load_prints_its_result_apart_from_progress_and_notes(first_load):
    status, out, err = first_load[1]
    assert status == 0
    assert "20 rows × 30 columns of 10 × 10 m, SRID 32633" in out
    assert "600 cells, 60,000 m²" in out and "topo_my_hills" in out
    assert "reading" in err and f"Note: {METRES}" in err and METRES not in out


def test_info_gives_the_stored_row(url, dem):
    row = printed("info", "My Hills")
    assert (row["source"], row["notes"], row["min_area"]) == (str(dem), [METRES], 600)
    assert row["layers"] == ["thalwegs", "ridges", "depressions", "surface"]
    assert execute(url, "SELECT count(*) FROM topo.ridge") == [(row["row_counts"]["ridge"],)]
    assert execute(url, "SELECT notes FROM topo.terrain") == [([METRES],)]
    assert METRES in command("info", "My Hills").out


def test_list(fresh_database_url):
    assert printed("list") == [printed("info", "My Hills")]
    _, line = command("list").out.splitlines()
    assert line.split()[:6] == ["My", "Hills", "600", "60,000", "m²", "topo_my_hills"]
    assert printed("list", "--url", fresh_database_url) == []
    status, out, err = command("list", "--url", fresh_database_url)
    assert (status, out) == (0, "") and "topostore load" in err


def test_a_name_is_taken_until_it_is_replaced_or_dropped(dem, url):
    first = printed("load", dem, "--name", "b", "--layers", "depressions")
    assert "Give --replace" in command("load", dem, "--name", "b").err
    options = ("--layers", "ridges, thalwegs", "--flow", "d8", "--min-area", 0, "--z-unit", "ft")
    second = printed("load", dem, "--name", "b", "--replace", *options)
    assert (second["layers"], second["min_area"]) == (["thalwegs", "ridges"], 0)
    assert (second["options"]["flow"], second["options"]["z_unit"]) == ("d8", "ft")
    assert second["max_z"] == pytest.approx(first["max_z"] * 0.3048)
    assert execute(url, "SELECT to_regclass('topo_b.depression')") == [(None,)]
    assert printed("drop", "b") == {"dropped": "b"}
    assert execute(url, "SELECT to_regnamespace('topo_b')") == [(None,)]
    assert dem.exists() and len(printed("list")) == 1


def test_check_fails_on_a_damaged_terrain(dem, url):
    printed("load", dem, "--name", "c", "--layers", "thalwegs")
    assert printed("check", "c")["ok"] and "c is whole" in command("check", "c").out
    execute(url, "UPDATE topo_c.thalweg SET last_id = 0 WHERE id = 1")
    status, out, err = command("check", "c")
    assert status == 1 and "--replace" in err
    assert [" ".join(line.split()) for line in out.splitlines()] == [
        "FAILED thalwegs links are numbered depth first 1 wrong",
        "FAILED values a basin's summary holds its tributaries' 1 wrong",
    ]
    status, out, _ = command("check", "c", "--json")
    assert status == 1 and sum(check["breaches"] for check in json.loads(out)["checks"]) == 2
    execute(url, "DROP TABLE topo_c.catchment")
    assert "catchment has its" in command("check", "c").out
    printed("load", dem, "--name", "c", "--layers", "thalwegs", "--replace")
    assert printed("check", "c")["ok"]
    execute(url, "DROP SCHEMA topo_c CASCADE")
    assert command("check", "c").status == 1
    printed("drop", "c")


@pytest.mark.parametrize("name", ["info", "check", "drop"])
def test_an_unknown_terrain(name):
    status, out, err = command(name, "my hills")
    assert (status, out) == (1, "")
    assert "no terrain named 'my hills'" in err and "'My Hills'" in err


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("--name", " "),
        ("--name", "x" * 256),
        ("--name", "two\nlines"),
        ("--min-area", "-1"),
        ("--min-area", "nan"),
        ("--layers", "rivers"),
        ("--flow", "dinf"),
        ("--band", "2"),
        ("--z-unit", "yd"),
        ("--sea-level", "1000"),
        ("--holes", "fill"),
    ],
)
def test_a_bad_option_is_named_and_changes_nothing(dem, option, value):
    before = printed("list")
    status, out, err = command("load", dem, "--replace", option, value)
    assert (status, out) == (1, "")
    assert option in err.splitlines()[-1]
    assert printed("list") == before

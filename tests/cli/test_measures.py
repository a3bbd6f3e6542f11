import json

from tests.commands import command


def test_a_unit_gives_the_same_result_and_no_hint(database_url, full_terrain):
    def flood(depth):
        arguments = ("--runoff", depth, "--no-store", "--json", "--url", database_url)
        return command("flood", full_terrain.name, *arguments)

    assert json.loads(flood("20mm").out) == json.loads(flood("0.02").out)
    bare, meant = flood("20"), flood("20m")
    assert bare.out == meant.out
    assert "--runoff 20 is taken as 20 m of water. For 20 mm, give 20mm." in bare.err
    assert "is taken as" not in meant.err


def test_a_wrong_unit_is_refused_before_any_work():
    done = command("load", "missing.tif", "--min-area", "5km")
    assert done.status == 2 and "--min-area" in done.err and "is a length" in done.err


def test_the_help_says_that_units_are_taken():
    assert "5ha" in command("load", "--help").out
    assert "5ha" not in command("list", "--help").out

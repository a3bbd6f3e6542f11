import ast
import pickle
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import pytest

import topostore
from tests.commands import command
from topostore.errors import InputError
from topostore.spelling import KEYWORDS, PHRASES, from_sql, speaking_to, spelled, spells_notes

COMMAND_ONLY = {"csv", "help", "timeout"}


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("Give a larger --min-area.", "Give a larger min_area=."),
        ("If it's sea, give --sea-level -0.5.", "If it's sea, give sea_level=-0.5."),
        ("Give --crs EPSG:4326, or --crs none.", "Give crs='EPSG:4326', or crs='none'."),
        ("--flow must be d8, not '--flow'.", "flow= must be d8, not '--flow'."),
        ("--z-unit must; --z-unit m does", "z_unit= must; z_unit='m' does"),
        ("Load with --replace --min-area 1e+06.", "Load with replace=True min_area=1e+06."),
        ("The DEM's points' --snap METRES", "The DEM's points' snap_radius=METRES"),
        ("topostore starts one. Give --url.", "topostore starts one. Give url=."),
        ("Cannot read --x, --crs.tif, a/--crs, --crs/a or a--crs.", None),
        ("No terrain is named \"it's --name\" or 'it''s --name'.", None),
        ("Run: topostore load DEM --units FILE --unit-field FIELD", None),
    ],
)
def test_flags_are_respelled_and_the_users_text_is_not(written, in_python):
    error = pickle.loads(pickle.dumps(InputError(written)))
    assert str(error) == (in_python or written)
    passed_on = InputError(str(error))
    with speaking_to("command"):
        assert str(error) == str(passed_on) == written


def test_a_file_named_like_a_flag_keeps_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("--clip").touch()
    assert spelled("--clip is empty. Give --band 2.") == "--clip is empty. Give band=2."


def test_notes_are_spelled_for_whoever_reads_them():
    @spells_notes
    @dataclass(frozen=True)
    class Result:
        notes: list[str] = field(default_factory=list)

    result = Result()
    result.notes.append("Give --z-unit ft.")
    assert replace(result).notes == ["Give z_unit='ft'."]
    with speaking_to("command"):
        assert result.notes == ["Give --z-unit ft."]


@pytest.mark.parametrize(
    ("who", "expected"),
    [
        ("sql", "min_area of 'min_area' is low; give min_area => 5"),
        ("python", "min_area of 'min_area' is low; give min_area=5"),
        ("command", "--min-area of 'min_area' is low; give --min-area 5"),
    ],
)
def test_a_sql_functions_own_argument(who, expected):
    with speaking_to(who):
        assert spelled(from_sql("min_area of 'min_area' is low; give min_area => 5")) == expected


def test_one_mistake_is_told_in_each_callers_words(database_url, full_terrain, tmp_path):
    name, url = full_terrain.name, ("--url", database_url)
    with pytest.raises(InputError, match=r"^min_area 150 .* min_area=150"):
        full_terrain.thalwegs(150)
    exported = command("export", name, tmp_path / "a.gpkg", "--min-area", 150, *url)
    assert exported.err.startswith("Error: --min-area 150 ")
    queried = command("sql", f"SELECT topo.thalwegs('{name}', 150)", *url)
    assert queried.err.startswith("Error: min_area 150 ")


def test_every_flag_in_a_message_has_a_spelling():
    package, flags = Path(topostore.__file__).parent, set()
    for path in package.rglob("*.py"):
        # The private server's modules hold the flags of PostgreSQL's own programs.
        if not re.search(r"^cli/|server", path.relative_to(package).as_posix()):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    flags.update(
                        re.findall(r"(?<![\w-])--([a-z][a-z-]+[a-z])(?![\w-])", node.value)
                    )
    assert "min-area" in flags
    assert flags - {*KEYWORDS, *PHRASES, *COMMAND_ONLY} == set()

"""The demo, and the manual's commands and Python examples, which start from it."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from sqlalchemy import make_url

import topostore
from tests.commands import command
from tests.data import slow_but
from tests.databases import temporary_database
from tests.examples import DOCS
from tests.landscapes import random_heights
from tests.stored_regions import write_dem

_PYTHON = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```$)?", re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def first_run(server_url, template_database, tmp_path_factory):
    with (
        temporary_database(server_url, template_database) as url,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.chdir(tmp_path_factory.mktemp("demo"))
        patch.setenv("TOPOSTORE_URL", url)
        yield command("demo")


def test_the_demo_answers_draws_and_runs_twice(first_run, server_url):
    assert imread("topostore-demo.png").shape[1] > 1000
    second = command("demo")
    assert (first_run.status, second.status, first_run.out) == (0, 0, second.out)
    assert "138,632 cells" in second.out
    assert second.out.endswith("topostore serve demo\n")
    assert "storing" in first_run.err
    assert "storing" not in second.err
    if password := make_url(server_url).password:
        assert password not in first_run.out + first_run.err


@pytest.mark.parametrize(
    "page", slow_but(["plots.md", "depressions.md", "export.md"], "dep", "export")
)
def test_the_manuals_commands_run(page, first_run):
    text = (DOCS / page).read_text(encoding="utf-8").replace("\\\n", "")
    lines = re.findall(r"^topostore (\w+ demo .*)", text, re.MULTILINE)
    assert lines
    for line in lines:
        words = shlex.split(line.replace("docs/images/", ""), comments=True)
        outcome = command(*words, *["--dpi", 30] * (words[0] == "plot"))
        assert outcome.status == 0, outcome.err


@pytest.mark.parametrize("page", ["python.md", "places.md", "export.md", "plots.md"])
def test_the_manuals_python_prints_what_it_shows(page, first_run, capsys):
    write_dem(Path("dem.tif"), random_heights(0))
    examples = _PYTHON.findall((DOCS / page).read_text(encoding="utf-8"))
    assert examples
    with topostore.connect() as store:
        names = {"terrain": store.terrain("demo")}
        for code, shown in examples:
            exec(code, names)
            assert capsys.readouterr().out == shown, code
        names.get("store", store).close()


def test_the_demo_never_replaces_a_users_terrain(fresh_database_url, tmp_path):
    with topostore.connect(fresh_database_url) as store:
        own = store.load(np.ones((2, 2)), "demo", layers="thalwegs").info
        outcome = command("demo", "-o", tmp_path / "map.png", "--url", fresh_database_url)
        assert (outcome.status, store.terrain("demo").info) == (1, own)
    assert "another --name" in outcome.err


def test_plot_of_an_unknown_terrain_writes_nothing(database_url, tmp_path):
    outcome = command("plot", "nowhere", tmp_path / "map.png", "--url", database_url)
    assert (outcome.status, list(tmp_path.iterdir())) == (1, [])
    assert "no terrain named 'nowhere'" in outcome.err

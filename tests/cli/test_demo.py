"""`topostore demo`."""

import sys

import numpy as np
from matplotlib.image import imread
from sqlalchemy import make_url

import topostore
from tests.commands import command


def test_the_demo_answers_draws_and_runs_twice(first_demo, after_demo):
    assert imread(first_demo.folder / "topostore-demo.png").shape[1] > 1000
    first, second = first_demo.outcome, command("demo")
    assert (first.status, second.status) == (0, 0)
    assert first.out.replace(first_demo.database, make_url(after_demo).database) == second.out
    assert "138,632 cells" in second.out
    assert second.out.endswith("topostore serve demo\n")
    assert "storing" in first.err
    assert "storing" not in second.err
    if password := make_url(after_demo).password:
        assert password not in first.out + first.err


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


def test_the_demo_says_how_to_call_a_topostore_that_is_not_on_the_path(after_demo, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert f"write: {sys.executable} -m topostore\n" in command("demo").out

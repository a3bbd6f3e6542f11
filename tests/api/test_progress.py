"""Counts reach a callback and a terminal, and what the commands do can be done from Python."""

import io
import pickle
import sys

import numpy as np
import pytest

from tests.landscapes import UTM, placed
from tests.stored_regions import columns, valley
from topostore import InputError
from topostore.cli.console import bars, tell
from topostore.progress import Count, report_count

HEIGHTS = np.random.default_rng(1).random((12, 12))


@pytest.mark.parametrize("layers", ["depressions", "ridges", "thalwegs,ridges,depressions,surface"])
def test_the_stages_of_a_load_are_counted_without_a_gap(load, layers):
    lines = []
    load(HEIGHTS, transform=placed(12), crs=UTM, layers=layers, progress=lines.append)
    reading, *stages = pickle.loads(pickle.dumps(lines))
    assert reading == "reading"
    assert [(s.done, s.total) for s in stages] == [(at, len(stages)) for at in range(len(stages))]


@pytest.mark.parametrize("is_terminal", [False, True])
def test_only_a_terminal_gets_a_bar(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with bars(tell) as progress:
        progress("[bold]planning")
        progress(Count("1 of 3,000 points", "points", 1, 3000))
        report_count(progress, "points", 2, 3000)
    if is_terminal:
        assert "2/3,000" in screen.getvalue() and "[bold]planning" in screen.getvalue()
    else:
        assert screen.getvalue() == "[bold]planning\n1 of 3,000 points\n"


def test_a_flood_is_stored_later_and_only_with_its_own_terrain(load):
    own, other = (load(HEIGHTS, transform=placed(12), crs=UTM, layers="depressions") for _ in "ab")
    flood = own.flood(0.1, store=False)
    with pytest.raises(InputError, match="not made from"):
        other.store_flood(flood)
    own.store_flood(flood)
    assert own.row_counts["flood_lake"] == len(flood.lakes) > 0


def test_a_region_gives_the_basins_at_many_points(region, store):
    made = region(valley(range(9, 0, -1)), [("west", columns(0, 4)), ("east", columns(4, 9))])
    made.load()
    found = store.region(made.name).basins_at([(500_085, 5_000_015), (0, 0)])
    assert [(row.area, row.unit) for row in found.rows] == [
        (pytest.approx(2700), f"{made.name}_east")
    ]
    assert [problem.line for problem in found.problems] == [2]

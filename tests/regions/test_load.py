"""What is loaded, kept and reported."""

import numpy as np
import pytest
import shapely

from tests.landscapes import placed, random_heights
from tests.stored_regions import columns, statuses, valley, write_dem
from topostore.errors import ConflictError, InputError
from topostore.grid import reader
from topostore.regions.load import load_units

HALVES = [("west", columns(0, 4)), ("east", columns(4, 9))]
FLOOR = range(9, 0, -1)


def cells(result):
    return {unit.name.rpartition("_")[2]: unit.cell_count for unit in result.units}


def test_a_unit_reads_its_window_and_equals_a_clipped_load(region, load, query, monkeypatch):
    made = region(random_heights(0, (20, 9)), HALVES)
    units, windows, read_heights = made.units_file(), [], reader.read_heights

    def spy(layout, *arguments):
        windows.append(layout.shape)
        return read_heights(layout, *arguments)

    monkeypatch.setattr(reader, "read_heights", spy)
    options = {"layers": "thalwegs", "min_area": 0, "flow": "d8"}
    load_units(made.engine, made.dem, units, "CODE", made.name, client=made.client, **options)
    assert windows == [(20, 5), (20, 4)]  # the largest first
    alone = load(made.dem, clip=HALVES[1][1], **options)
    rows = "SELECT * FROM topo.thalwegs(%s)"
    assert query(rows, f"{made.name}_east") == query(rows, alone.name) != []
    assert query("SELECT sum(breaches) FROM topo.check_terrain(%s)", f"{made.name}_east") == [(0,)]


def test_a_failed_unit_stops_no_other_and_a_rerun_does_only_what_is_missing(region, store):
    heights = valley(FLOOR)
    heights[:, 4:] = np.nan
    made = region(heights, [*HALVES, ("abroad", columns(50, 60))])
    stages = []
    first = made.load(progress=stages.append)
    assert statuses(first) == {"west": "loaded", "east": "failed", "abroad": "outside"}
    assert "all nodata" in first.failed[0].error
    assert f"2/2 {made.name}_west loaded" in stages

    west = store.terrain(f"{made.name}_west").info.id
    write_dem(made.dem, valley(FLOOR))
    assert statuses(made.load()) == {"west": "kept", "east": "loaded", "abroad": "outside"}
    assert store.terrain(f"{made.name}_west").info.id == west
    # With nothing to do, no cluster is needed.
    assert not made.load(client="no scheduler").failed


def test_a_unit_inside_another_takes_its_cells(region):
    nested = [("big", columns(0, 9)), ("small", columns(0, 2)), ("twin", columns(0, 2))]
    result = region(valley(FLOOR), nested).load()
    assert cells(result) == {"big": 21, "small": 6, "twin": 0}
    assert "Other units hold all of it" in result.failed[0].error
    assert any("overlap" in note for note in result.notes)


def test_a_river_crosses_a_sliver_between_polygons_but_not_a_wide_gap(region, query):
    def mouth(gap):
        made = region(
            valley(range(99, 0, -1)), [("a", columns(0, 50) - gap), ("b", columns(50, 99))]
        )
        (note,) = made.load().notes
        statement = "SELECT topo.region_drainage_area(%s, 'POINT(500985 5000015)')"
        return note.split()[0], round(query(statement, made.name)[0][0] / 100)

    assert mouth(shapely.box(500_490, 5_000_011, 500_500, 5_000_019)) == ("Slivers", 297)
    note, cells = mouth(shapely.box(500_400, 5_000_011, 500_500, 5_000_019))
    assert (note, cells) == ("Gaps", pytest.approx(150, abs=25))


def test_a_border_through_cell_centres_gives_each_cell_to_one_unit(region):
    x, y = 500_000, 5_000_000
    corners = [(x, y), (x + 90, y), (x + 90, y + 90), (x, y + 90)]
    halves = [shapely.Polygon(corners[:3]), shapely.Polygon([*corners[2:], corners[0]])]
    result = region(np.arange(81).reshape(9, 9), list(enumerate(halves))).load()
    assert (sum(cells(result).values()), result.notes) == (81, [])


def test_stored_units_keep_their_cells_when_the_polygons_change(region):
    made = region(valley(FLOOR))
    made.load(HALVES[:1])
    result = made.load([("west", columns(0, 2)), ("east", columns(2, 9))])
    assert statuses(result) == {"west": "kept", "east": "loaded"}
    assert cells(result)["east"] == 15
    assert "other polygons" in result.notes[0]


def test_polygons_of_one_value_make_one_unit_within_the_clip(region):
    parts = [(1801.0, columns(0, 2)), (1801.0, columns(5, 9))]
    assert cells(region(valley(FLOOR), parts).load(clip=columns(1, 7))) == {"1801": 9}


def test_a_name_that_is_taken_or_unfit_fails_that_unit_only(region, store):
    odd = "x\"; DROP é'"
    made = region(valley(FLOOR), [HALVES[0], (odd, columns(4, 6)), ("x" * 300, columns(6, 9))])
    store.load(made.dem, f"{made.name}_west", layers="thalwegs")
    assert statuses(made.load()) == {"west": "failed", odd: "loaded", "x" * 300: "failed"}


def test_units_on_another_grid_are_refused(region):
    made = region(valley(FLOOR), HALVES)
    made.load(HALVES[:1])
    write_dem(made.dem, valley(FLOOR), placed(3, dx=9.5))
    with pytest.raises(ConflictError, match="cannot be joined"):
        made.load()
    assert statuses(made.load(replace=True)) == {"west": "loaded", "east": "loaded"}


@pytest.mark.parametrize(
    ("polygons", "options", "message"),
    [
        ([("a", columns(0, 4)), (" ", columns(4, 9))], {}, "empty in 1 of 2"),
        ([("a", columns(50, 60))], {}, "misses the DEM"),
        ([("a", shapely.Point(500_005, 5_000_005))], {}, "polygons only"),
        (HALVES, {"workers": 2}, "for a local cluster"),
        (HALVES, {"workers": 0, "client": None}, "1 or more"),
    ],
)
def test_bad_input_is_refused_before_any_load(polygons, options, message, region):
    with pytest.raises(InputError, match=message):
        region(valley(FLOOR), polygons).load(**options)

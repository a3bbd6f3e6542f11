"""Inundation, stage tables, reservoirs and bluespots, against brute force and formulas."""

import numpy as np
import pytest
import shapely

from tests import standing_water as plain
from tests.brute_force import STEPS
from tests.data import slow_but
from tests.lakes import cascade
from tests.landscapes import UTM, placed
from topostore.errors import InputError
from topostore.grid import grid_from_array

CASES = slow_but(
    [*plain.AWKWARD, "bridged", "steered"], "ties", "culv", "deg", "four", "brid", "st"
)


@pytest.fixture(params=CASES)
def d(request, drained, load):
    return plain.terrain_of(request.param, drained, load)


def shows(d, geom, cells):
    return d.outlines(geom.wkb, cells) if cells else geom.is_empty


def rows(terrain, function, *arguments):
    return list(terrain._rows(function, *arguments))


def test_inundation_is_the_subbasin_below_the_stage(d):
    checked = 0
    for least in plain.thresholds(d):
        hand = plain.hands(d, least)
        for reach in rows(d.terrain, "subbasins", least)[:12]:
            own = [c for c in hand if reach.geom.contains(d.points([c])[0])]
            table = rows(d.terrain, "stage_table", reach.id, [1.0, 0.0, 0.3, 99.0], least)
            for line in table:
                wet = [cell for cell in own if hand[cell] < line.stage]
                volume = sum((line.stage - hand[cell]) * d.area([cell]) for cell in wet)
                assert (line.area, line.volume) == pytest.approx((d.area(wet), volume))
                if line.stage < 0.5:
                    found = d.terrain.inundation(reach.id, line.stage, least)
                    assert (found.area, found.volume) == pytest.approx((d.area(wet), volume))
                    assert shows(d, found.geom, wet)
                    checked += 1
    assert checked


def test_any_link_of_a_reach_stands_for_it(drained):
    terrain = drained("every cell stored").terrain
    reaches = {reach.id for reach in rows(terrain, "thalwegs", 900.0)}
    links = rows(terrain, "upstream", 1)
    inner = next(k for k in links if k.drainage_area >= 900 and k.id not in reaches)
    reach = max(id for id in reaches if id < inner.id)
    assert terrain.inundation(inner.id, 1, 900) == terrain.inundation(reach, 1, 900)
    with pytest.raises(InputError, match="in no reach"):
        terrain.inundation(min(links, key=lambda link: link.drainage_area).id, 1, 900)


@pytest.fixture(scope="module")
def valley(load):
    """400 m long, falling south at 0.001 between sides of 0.2."""
    row, column = np.mgrid[:400, :121]
    z = 0.2 * abs(column - 60) + 0.001 * (399 - row)
    return load(grid_from_array(z, placed(400, 1, 1), UTM), "thalwegs", min_area=100)


def test_a_v_shaped_valley_has_the_stage_table_of_its_formula(valley):
    table = rows(valley, "stage_table", 1, [2.1, 4.1, 8.1], 100.0, 0.04)
    for line in table:
        width, section = 2 * line.stage / 0.2, line.stage**2 / 0.2
        radius = section / (2 * np.hypot(width / 2, line.stage))
        discharge = section * radius ** (2 / 3) * 0.001**0.5 / 0.04
        expected = (400 * width, 400 * section, width, radius, discharge)
        assert line[1:] == pytest.approx(expected, rel=0.01)
    assert len(table) == 3


@pytest.mark.parametrize("stage", [-1, np.nan, np.inf])
def test_a_stage_must_be_a_depth(valley, stage):
    with pytest.raises(InputError, match="stage must be a depth"):
        valley.inundation(1, stage)
    with pytest.raises(InputError, match="stage must be a depth"):
        valley.stage_table(1, [1, stage])
    with pytest.raises(InputError, match="manning_n"):
        valley.stage_table(1, [1], manning_n=stage)


def test_a_reservoir_is_the_low_ground_of_the_basin_that_is_joined_to_the_dam(d):
    z, culverts = plain.ground(d).z, d.terrain.info.row_counts["culvert"]
    ends = [
        ((one.from_row + 1, one.from_column + 1), (one.to_row + 1, one.to_column + 1))
        for one in (d.terrain.table("culvert").itertuples() if culverts else ())
    ]
    for dam in sorted(d.below, key=plain.areas(d).get)[:-40:-4]:
        basin = set(d.basin(dam))
        for level in float(z[dam]) + np.array([0, 0.4, 2]):
            wet = [dam] if z[dam] < level else []
            for cell in wet:
                near = [(cell[0] + down, cell[1] + across) for down, across in STEPS]
                near += [b if cell == a else a for a, b in ends if cell in (a, b)]
                wet += {at for at in near if at in basin and z[at] < level and at not in wet}
            found = d.terrain.reservoir(d.points([dam])[0], level)
            volume = sum((level - z[cell]) * d.area([cell]) for cell in wet)
            assert (found.area, found.volume) == pytest.approx((d.area(wet), volume))
            assert shows(d, found.geom, wet)


def test_a_wall_far_from_a_reservoir_of_many_tiles_changes_nothing(load):
    row, column = np.mgrid[:150, :140]
    z = abs(column - 66) * 0.3 + (149 - row) * 0.05 + np.random.default_rng(0).random(row.shape)
    grid, dam = grid_from_array(z, placed(150), UTM), (500_665, 5_000_105)
    wall = shapely.LineString([(500_015, 5_000_015), (500_045, 5_000_015)])
    free, walled = (
        load(grid, "thalwegs", **more).reservoir(dam, 6, 50) for more in ({}, {"walls": wall})
    )
    assert walled[:3] == pytest.approx(free[:3])
    assert walled.geom.equals(free.geom)
    assert free.area > 1e5


def test_a_reservoir_overflows_from_the_level_of_the_lowest_pass(load):
    row, column = np.mgrid[:60, :41]
    across = abs(column - 20)
    z = np.minimum(across, 20 - across) + 0.2 * (59 - row) + 20.0 * (row < 8)
    z[30, 20:] = np.minimum(z[30, 20:], np.minimum(5.8 + 0.2 * across, 9.8 - 0.2 * across)[30, 20:])
    terrain = load(grid_from_array(z, placed(60), UTM), min_area=2000)
    dam = (500_205, 5_000_055)  # at 1 m; the pass is at 7.8 m
    levels = [0, 2, 5, 7.7, 7.9, 9, 13, 20, 500]
    assert [terrain.reservoir(dam, level).overflows for level in levels] == [
        level > 7.8 for level in levels
    ]
    assert terrain.reservoir((500_223, 5_000_055), 5, 30) == terrain.reservoir(dam, 5)
    with pytest.raises(InputError, match="level must be a height"):
        terrain.reservoir(dam, np.nan)


def test_bluespots_cover_the_filled_cells_and_collect_what_spills_in(d):
    spots, z = rows(d.terrain, "bluespots"), plain.ground(d).z
    wet = [cell for cell in d.below if plain.filled(d)[cell] > z[cell]]
    assert bool(spots) == bool(wet)
    assert sum(spot.area for spot in spots) == pytest.approx(d.area(wet))
    stored = {one.id: one for one in rows(d.terrain, "depressions")}
    outermost = [one for one in stored.values() if one.parent_id is None]
    passed = {
        one.id: {step.id for step in rows(d.terrain, "spill_path", one.id)} for one in outermost
    }
    for spot in spots:
        assert shapely.equals(spot.geom, d.terrain.lake(spot.id).geom)
        assert spot.geom.geom_type == "MultiPolygon"
        above = sum(one.contributing_area for one in outermost if spot.id in passed[one.id])
        assert spot.drainage_area == pytest.approx(above)
        assert spot.runoff_to_fill == spot.volume / stored[spot.id].contributing_area
    deep = [spot.id for spot in spots if spot.depth >= 0.5]
    assert [spot.id for spot in rows(d.terrain, "bluespots", 0.5)] == deep


def test_a_long_cascade_of_bluespots_adds_up(load):
    z = cascade(300)
    spots = rows(load(grid_from_array(z, placed(3), UTM), "depressions"), "bluespots")
    assert max(s.drainage_area for s in spots) == sum(s.contributing_area for s in spots)

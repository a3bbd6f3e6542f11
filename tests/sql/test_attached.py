"""Attached rasters over basins, against a plain walk of the directions."""

from functools import cache

import numpy as np
import pytest

from tests.data import shared, slow, slow_but
from tests.drained import KINDS, Drained, made_of
from tests.sql.test_basin_stats import at_cells, check_stats
from tests.sql.test_check import BROKEN
from topostore.grid import read_grid
from topostore.store.terrains import open_connection
from topostore.store.writing import attaching


def attach_noise(made):
    """Framed rain and classes, with gaps. Each window is one tile, so that there are several."""
    rng = np.random.default_rng(0)
    rain = rng.normal(3, 5, made.grid.shape)
    rain[(rng.random(rain.shape) < 0.2) | (np.arange(rain.shape[1]) % 15 < 3)] = np.nan
    cover = np.floor(rain / 3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(attaching, "WINDOW", (64, 64))
        made.terrain.attach(rain, "rain")
        made.terrain.attach(cover, "cover", classes=True)
    return made, np.pad(rain, 1), np.pad(cover, 1)


@pytest.fixture(scope="module")
def rained(load):
    return cache(lambda kind: attach_noise(made_of(load, **KINDS[kind])))


def measured(made, raster, cells):
    """The values and areas of the cells that have a value, and their share of the area."""
    at = tuple(np.transpose(cells))
    values, areas = raster[at], made.grid.cell_area[at[0]]
    known = ~np.isnan(values)
    return values[known], areas[known], areas[known].sum() / areas.sum()


def check_values(made, rain, cover, query, cells):
    rows = at_cells(query, made, "basin_value(%s, 'rain', point)", cells)
    for cell, row in zip(cells, rows, strict=True):
        values, areas, coverage = measured(made, rain, made.basin(cell))
        expected = (np.nan,) * 4
        if coverage:
            expected = np.average(values, weights=areas), min(values), max(values), values @ areas
        np.testing.assert_allclose(np.array(row, float), (*expected, coverage), rtol=1e-9)

    expected = []
    for cell in cells:
        classes, areas, _ = measured(made, cover, made.basin(cell))
        held = {one: areas[classes == one].sum() for one in np.unique(classes)}
        expected += [(one, area, area / areas.sum()) for one, area in held.items()]
    rows = at_cells(query, made, "basin_classes(%s, 'cover', point)", cells)
    np.testing.assert_allclose(rows, expected, rtol=1e-9)


@pytest.mark.parametrize("kind", slow_but(KINDS, "nothing", "culverts", "degrees", "four"))
def test_every_cell_has_the_values_of_a_walk(kind, rained, query):
    made, rain, cover = rained(kind)
    check_values(made, rain, cover, query, list(made.below))
    assert not [result for result in made.terrain.check() if result.breaches]


@pytest.mark.parametrize("factor", [1, 2.5])
@pytest.mark.parametrize("kind", ["culverts and sinks", "degrees", "four tiles"])
def test_every_reach_has_the_values_of_its_cells(kind, factor, rained, query):
    made, rain, _ = rained(kind)
    least = factor * made.terrain.min_area
    basins, own = {}, {}
    for reach in query("SELECT * FROM topo.thalwegs(%s, %s) ORDER BY id", made.name, least):
        basins[reach.id] = made.basin(made.cells(reach.geom)[-2 if reach.downstream_id else -1])
        own |= dict.fromkeys(basins[reach.id], reach.id)
    rows = query("SELECT * FROM topo.upstream_values(%s, 'rain', %s)", made.name, least)
    assert [row.id for row in rows] == list(basins) != []
    for row in rows:
        values, areas, coverage = measured(made, rain, basins[row.id])
        local, weights, _ = measured(made, rain, [cell for cell in own if own[cell] == row.id])
        local_mean = np.average(local, weights=weights) if len(local) else np.nan
        upstream = (np.average(values, weights=areas), values @ areas) if coverage else [np.nan] * 2
        np.testing.assert_allclose(np.array(row[1:], float), (local_mean, *upstream, coverage))


@pytest.mark.parametrize(
    ("file", "cells"),
    [("usgs_st_helens_crater_10m.tif", 5000)]
    + [pytest.param("usgs_st_helens_crater_10m.tif", 3, marks=slow)]
    + [pytest.param("eno_geographic_10m.tif", n, marks=slow) for n in (20, 2000)],
)
def test_sampled_cells_of_a_real_dem_at_any_detail(file, cells, load, query):
    grid = read_grid(shared(file))
    made = Drained(load(grid, "thalwegs", min_area=cells * grid.unit_area), grid)
    rng, everywhere = np.random.default_rng(0), list(made.below)
    paths = [made.path(everywhere[at]) for at in rng.integers(len(everywhere), size=8)]
    sample = [path[min(4 * n * n, len(path) - 1)] for n, path in enumerate(paths)]
    check_values(*attach_noise(made), query, sample)
    check_stats(made, query, sample)


@pytest.mark.parametrize(
    ("invariant", "damage"),
    [
        ("sums are", "attached_sum SET total = total + 100 WHERE id = (1::bigint << 32) + 2"),
        ("classes are", "attached_sum SET class_areas[1] = 1 WHERE id = (2::bigint << 32) + 2"),
        ("tiles hold what", "attached_tile SET rast = ST_MapAlgebra(rast, NULL, '1')"),
        ("fill tiles", "fill_tile SET rast = ST_SetValue(rast, 1, 1, -1)"),
    ],
)
def test_damage_is_noticed(invariant, damage, rained, store):
    terrain = rained("culverts and sinks")[0].terrain
    with open_connection(store.engine) as connection, connection.transaction(force_rollback=True):
        connection.execute(f"UPDATE {terrain.layer_schema}.{damage}")
        [(broken,)] = connection.execute(BROKEN, [terrain.name])
    assert invariant in broken

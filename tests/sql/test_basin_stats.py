"""What is in a basin, against a plain walk of the directions."""

import shutil
import subprocess
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import rasterio
import shapely

from tests import standing_water
from tests.data import shared, slow_but
from tests.drained import KINDS, Drained
from tests.landscapes import UTM, placed, random_heights
from topostore.grid import read_grid

STORED = [kind for kind in KINDS if kind != "nothing stored"]


def at_cells(query, made, call, cells):
    statement = f"""SELECT found.* FROM unnest(%s::text[]::geometry[]) WITH ORDINALITY
                    AS given (point), topo.{call} AS found ORDER BY given.ordinality"""
    return query(statement, shapely.to_wkb(made.points(cells), hex=True).tolist(), made.name)


@cache
def slopes(grid):
    """Horn's, with gdaldem's rules at the edges."""
    z = grid.heights.astype(float)
    padded = np.pad(z, 1, "reflect", reflect_type="odd")
    clamped = np.pad(padded[:, 1:-1], ((0, 0), (1, 1)), "edge")
    windows, ends = (np.lib.stride_tricks.sliding_window_view(a, (3, 3)) for a in (padded, clamped))
    rise = np.nan_to_num(np.concatenate([ends[:1], windows[1:-1], ends[-1:]]) - z[..., None, None])
    horn = np.outer([1, 2, 1], [-1, 0, 1]) / 8
    east, south = ((rise * weights).sum(axis=(2, 3)) for weights in (horn, horn.T))
    return np.pad(np.hypot(east / grid.dx[1:-1, None], south / grid.dy[1:-1, None]), 1)


class Walk:
    """One cell's basin."""

    def __init__(self, made, outlet):
        self.cells = made.basin(outlet)
        self.distance = {outlet: 0.0}
        self.drained = {cell: made.area([cell]) for cell in self.cells}
        for cell in self.cells[1:]:
            below = made.below[cell]
            self.distance[cell] = self.distance[below] + made.length([cell, below])
        for cell in self.cells[:0:-1]:
            self.drained[made.below[cell]] += self.drained[cell]
        longest = max(self.distance.values())
        source = min(cell for cell in self.cells if self.distance[cell] > longest - 1e-7)
        path = made.path(source)
        self.path = path[: path.index(outlet) + 1]


def expected_stats(made, outlet, threshold):
    grid, walk = made.grid, Walk(made, outlet)
    at, inside = tuple(np.transpose(walk.cells)), set(walk.cells)
    z, areas = grid.z[at].astype(float), grid.cell_area[at[0]]
    up = [walk.distance[cell] for cell in walk.path[::-1]]
    heights = [grid.z[cell] for cell in walk.path[::-1]]
    low, high = np.interp([0.1 * up[-1], 0.85 * up[-1]], up, heights)
    perimeter = sum(
        ((r, c + way) not in inside) * grid.dy[r]
        + ((r + way, c) not in inside) * grid.dx[[r, r + way]].mean()
        for r, c in walk.cells
        for way in (-1, 1)
    )
    streams = [cell for cell in walk.cells[1:] if walk.drained[cell] >= threshold * (1 - 1e-12)]
    return {
        "area": areas.sum(),
        "perimeter": perimeter,
        "z_outlet": z[0],
        "z_min": z.min(),
        "z_mean": np.average(z, weights=areas),
        "z_max": z.max(),
        "mean_slope": np.average(slopes(grid)[at], weights=areas),
        "longest_path": up[-1],
        "slope_10_85": (high - low) / (0.75 * up[-1]) if up[-1] else np.nan,
        "stream_length": sum(made.length([cell, made.below[cell]]) for cell in streams),
        "fill_volume": (made.drainage.filled(grid)[at] - z) @ areas,
    }


def check_stats(made, query, cells, threshold=None):
    rows = at_cells(
        query, made, f"basin_stats(%s, point, min_area => {threshold or 'NULL'})", cells
    )
    least = threshold or made.terrain.min_area
    for cell, row in zip(cells, rows, strict=True):
        expected = expected_stats(made, cell, least)
        found = {name: np.float64(getattr(row, name)) for name in expected}  # NULL is NaN
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-9, nan_ok=True), cell
        if cell[1] % 4 == 0:
            assert row.may_be_larger == made.terrain.basin_at(made.points([cell])[0]).may_be_larger
        centre = np.mean(made.basin(cell), axis=0)[::-1] + 0.5
        assert made.on_grid(row.centroid).coords[0] == pytest.approx(centre, abs=1e-4)


@pytest.mark.parametrize("kind", slow_but(KINDS, "ties", "culverts", "degrees", "four"))
def test_every_cell_has_the_stats_of_a_walk(kind, drained, query):
    made = drained(kind)
    check_stats(made, query, list(made.below))


@pytest.mark.parametrize("kind", ["smooth", "degrees", "culverts and sinks"])
def test_streams_are_measured_at_a_threshold(kind, drained, query):
    made = drained(kind)
    cells = sorted(made.below, key=lambda cell: -len(made.basin(cell)))[:40:2]
    check_stats(made, query, cells, 11.5 * made.grid.unit_area)


@pytest.mark.parametrize(
    "file", slow_but(["usgs_st_helens_crater_10m.tif", "eno_geographic_10m.tif"], "usgs")
)
def test_sampled_cells_of_a_real_dem(file, real_terrain, query):
    made = Drained(real_terrain(file), read_grid(shared(file)))
    rng, cells = np.random.default_rng(0), list(made.below)
    paths = [made.path(cells[at]) for at in rng.integers(len(cells), size=8)]
    check_stats(made, query, [path[min(4 * n * n, len(path) - 1)] for n, path in enumerate(paths)])


@pytest.mark.skipif(not shutil.which("gdaldem"), reason="gdaldem is not installed")
def test_the_slopes_of_these_tests_are_gdaldems(tmp_path):
    z = random_heights(2).astype("float32")
    profile = {"count": 1, "dtype": z.dtype, "crs": UTM, "transform": placed(len(z), 10, 30)}
    with rasterio.open(tmp_path / "z.tif", "w", "GTiff", *z.shape[::-1], nodata=-1, **profile) as f:
        f.write(np.nan_to_num(z, nan=-1), 1)
    command = ["gdaldem", "slope", "-p", "-compute_edges", "-q", "z.tif", "slope.tif"]
    subprocess.run(command, cwd=tmp_path, check=True)
    with rasterio.open(tmp_path / "slope.tif") as f:
        theirs = f.read(1)[z == z] / 100
    assert slopes(read_grid(tmp_path / "z.tif"))[1:-1, 1:-1][z == z] == pytest.approx(
        theirs, abs=1e-6
    )


@pytest.mark.parametrize("kind", slow_but(KINDS, "every", "culverts", "degrees"))
def test_the_longest_path_ends_at_the_point(kind, drained, query):
    made = drained(kind)
    cells = list(made.below)[::2]
    lines = at_cells(query, made, "longest_path_at(%s, point)", cells)
    for cell, (line,) in zip(cells, lines, strict=True):
        path = Walk(made, cell).path
        assert made.cells(line) == path
        heights = [z for *_, z in shapely.from_wkb(line).coords]
        assert heights == [made.grid.z[one] for one in path] * (2 if len(path) == 1 else 1)


@pytest.mark.parametrize("kind", slow_but(KINDS, "smooth", "culverts", "degrees"))
def test_a_profile_climbs_the_larger_branch_from_the_point(kind, drained, query):
    made = drained(kind)
    for cell in list(made.below)[::3]:
        rows = at_cells(query, made, "profile_at(%s, point, concavity => 0.6)", [cell])
        stem, walk = [made.cells(row.geom)[0] for row in rows], Walk(made, cell)
        assert stem[0] == cell and rows[0].chi == 0
        least = made.terrain.min_area if rows[0].link_id else 0
        assert not [one for one in made.above[stem[-1]] if walk.drained[one] > least * (1 + 1e-9)]
        for row, one in zip(rows, stem, strict=True):
            expected = walk.distance[one], made.grid.z[one], walk.drained[one]
            assert (row.distance, row.z, row.drainage_area) == pytest.approx(expected)
        for (lower, below), (upper, one) in pairwise(zip(rows, stem, strict=True)):
            largest = max(walk.drained[branch] for branch in made.above[below])
            assert made.below[one] == below and upper.drainage_area == pytest.approx(largest)
            rise = (upper.distance - lower.distance) / largest**0.6
            assert upper.chi - lower.chi == pytest.approx(rise)


@pytest.mark.parametrize("factor", [1, 2.5])
@pytest.mark.parametrize("kind", STORED)
def test_reaches_carry_what_models_ask_for(kind, factor, drained, query):
    made = drained(kind)
    least = factor * made.terrain.min_area
    filled = {cell: max(made.grid.z[one] for one in made.path(cell)) for cell in made.below}
    rows = {row.id: row for row in query("SELECT * FROM topo.reaches(%s, %s)", made.name, least)}
    plain = query("SELECT * FROM topo.thalwegs(%s, %s)", made.name, least)
    assert [row[:8] for row in rows.values()] == plain
    own = dict(query("SELECT id, area FROM topo.subbasins(%s, %s)", made.name, least))
    for row in rows.values():
        cells, below = made.cells(row.geom), rows.get(row.downstream_id)
        above = [one for one in rows.values() if one.downstream_id == row.id]
        assert row.area == pytest.approx(own[row.id])
        assert row.z_down == filled[cells[-1]] and row.slope >= 0
        assert len(cells) == 1 or row.z_up == filled[cells[0]]
        assert row.slope == pytest.approx((row.z_up - row.z_down) / row.length)
        lengths = row.length + sum(one.upstream_length for one in above)
        assert row.upstream_length == pytest.approx(lengths)
        if below:
            assert row.distance_to_outlet == pytest.approx(below.distance_to_outlet + below.length)
            assert row.sequence > below.sequence
        else:
            assert (row.distance_to_outlet, row.main_stem_id) == (0, row.id)
        above.sort(key=lambda one: (-one.drainage_area, one.id))
        stems = [row.main_stem_id, *(one.id for one in above[1:])] if above else []
        assert [one.main_stem_id for one in above] == stems


def test_bridged_voids_count_with_the_heights_guessed_for_them(load, query):
    made = standing_water.bridged(load)
    made.grid = standing_water.ground(made)
    check_stats(made, query, list(made.below)[::3])

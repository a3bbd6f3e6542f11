from dataclasses import replace

import numpy as np
import pytest
import rasterio
import shapely
from skimage.morphology import area_closing

import topostore
from tests import brute_force
from tests.data import DEMS, QUEBEC, shared, slow_but
from tests.lakes import DEEP, cascade, nest, random_structures, walled
from tests.landscapes import UTM, placed, random_grid, random_heights
from topostore.extraction.depressions import depression_tables
from topostore.extraction.drainage import drain
from topostore.grid import ReadOptions, grid_from_array, read_grid

METHODS = ("fill", "carve")


def with_heights(grid, heights):
    return replace(grid, z=np.pad(heights, 1, constant_values=np.nan))


def depressions(grid):
    return next(depression_tables(grid, drain(grid)))[1]


@pytest.mark.parametrize("seed", range(12))
def test_a_fill_is_the_morphological_reconstruction(seed):
    grid = random_grid(seed)
    result = topostore.condition(grid, "fill")
    expected = brute_force.filled(grid)
    np.testing.assert_array_equal(result.heights, expected[1:-1, 1:-1])
    assert result.changed_cells == np.count_nonzero(expected > grid.z)
    assert result.changed_volume == pytest.approx(np.nansum(expected - grid.z) * grid.unit_area)
    assert result.largest_change == np.nanmax(expected - grid.z)


@pytest.mark.parametrize("seed", range(24))
def test_a_carve_only_lowers_and_leaves_no_depression(seed):
    grid = random_grid(seed)
    carved = with_heights(grid, topostore.condition(grid, "carve").heights)
    np.testing.assert_array_equal(np.fmin(carved.z, grid.z), carved.z)
    np.testing.assert_array_equal(brute_force.filled(carved), carved.z)


@pytest.mark.parametrize("seed", range(6))
def test_a_carve_cuts_no_deeper_than_it_must(seed):
    grid = random_grid(seed)
    expected = grid.z.copy()
    below = brute_force.receivers(drain(grid).flow)
    for cell in below:
        for passed in brute_force.path_from(below, cell):
            expected[passed] = min(expected[passed], grid.z[cell])
    np.testing.assert_array_equal(topostore.condition(grid, "carve").heights, expected[1:-1, 1:-1])


@pytest.mark.parametrize(
    ("method", "limits", "expected"),
    [
        ("fill", {}, (9, 8, 8, 4, 4, 0)),
        ("carve", {}, (9, 5, 5, 2, 2, 0)),
        ("fill", {"max_depth": 2}, (9, 5, 8, 4, 4, 0)),
        ("carve", {"max_volume": 2.5}, (9, 5, 8, 2, 2, 0)),
        ("fill", {"max_area": 1, "max_depth": 1.9}, (9, 5, 8, 2, 4, 0)),
        ("carve", {"max_area": 1}, (9, 5, 5, 2, 2, 0)),
        ("fill", {"sinks": shapely.Point(3.5, 1.5)}, (9, 8, 8, 2, 4, 0)),
    ],
)
def test_a_cascade_of_two(method, limits, expected):
    result = topostore.condition(walled(9, 5, 8, 2, 4, 0), method, **limits)
    assert tuple(result.heights[1]) == expected


@pytest.mark.parametrize(
    ("method", "expected"), [("fill", (9, 1, 3, 3, 6, 0)), ("carve", (9, 1, 2, 2, 6, 0))]
)
def test_a_large_depression_of_small_ones_keeps_its_lowest_pit(method, expected):
    result = topostore.condition(walled(9, 1, 3, 2, 6, 0), method, max_depth=2)
    assert tuple(result.heights[1]) == expected
    assert (result.removed_pits, result.kept_pits) == (1, 1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("size", ["depth", "area"])
def test_a_selective_fill_leaves_just_the_large_depressions(seed, size):
    grid = random_grid(seed, (40, 40))
    before = depressions(grid)
    limit = np.median(before[size])
    result = topostore.condition(grid, **{f"max_{size}": limit})
    after = depressions(with_heights(grid, result.heights))
    assert (after[size] > limit).all()
    assert np.count_nonzero(after["is_leaf"]) == result.kept_pits

    def outermost(table):
        chosen = (table[size] > limit) & table["parent_id"].mask
        return sorted(zip(table["spill_z"][chosen], table[size][chosen], strict=True))

    assert outermost(after) == outermost(before)


def test_a_fill_by_area_is_an_area_closing_outside_the_kept_depressions():
    z = np.pad(random_heights(0, (40, 40)), 1, constant_values=-1.0)
    result = topostore.condition(z, max_area=6)
    closed = area_closing(z, 7, connectivity=2)
    kept = topostore.condition(result.heights).heights > result.heights
    assert kept.any() and (closed > z)[~kept].any()
    np.testing.assert_array_equal(result.heights[~kept], closed[~kept])


@pytest.mark.parametrize("seed", range(12))
def test_a_selective_carve_leaves_no_other_pits_than_it_kept(seed):
    grid = random_grid(seed, (40, 40))
    result = topostore.condition(grid, "carve", max_depth=np.median(depressions(grid)["depth"]))
    np.testing.assert_array_equal(np.fmin(result.heights, grid.heights), result.heights)
    left = depressions(with_heights(grid, result.heights))["is_leaf"].sum()
    assert left <= result.kept_pits < result.kept_pits + result.removed_pits


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_with_its_culverts_nothing_is_left_to_fill(method, seed):
    grid, culverts = random_grid(seed), random_structures(seed)["culverts"]
    once = with_heights(grid, topostore.condition(grid, method, culverts=culverts).heights)
    assert topostore.condition(once, culverts=culverts).changed_cells == 0


def test_culverts_spare_the_ground_behind_a_road():
    culverts = shared(QUEBEC.replace(".tif", ".culverts.gpkg"))
    grid = read_grid(shared(QUEBEC))
    dammed, drained = topostore.condition(grid), topostore.condition(grid, culverts=culverts)
    assert drained.changed_volume < 0.9 * dammed.changed_volume


@pytest.mark.parametrize("method", METHODS)
def test_fifty_thousand_deep(method):
    nested = topostore.condition(nest(), method, max_depth=DEEP / 2)
    assert (nested.removed_pits, nested.kept_pits) == (DEEP // 2, DEEP // 2)
    assert topostore.condition(cascade(), method).changed_cells == DEEP


@pytest.mark.parametrize(
    "name", ["denmark_coast_nonsquare_16m", "eno_geographic_10m", "integer_flats_canyon_10m"]
)
def test_a_fill_equals_the_published_one(name, tmp_path):
    topostore.condition(shared(f"{name}.tif")).write(tmp_path / "filled.tif")
    ours, theirs = (
        read_grid(path) for path in (tmp_path / "filled.tif", shared(f"expected/{name}.filled.tif"))
    )
    np.testing.assert_array_equal(ours.z, theirs.z)


@pytest.mark.parametrize("file", slow_but(DEMS, "kentucky", "lidar_c", "srtm_b", "tidal"))
def test_a_carved_file_is_like_its_source_and_drains(file, tmp_path):
    result = topostore.condition(shared(file), "carve")
    result.write(tmp_path / "out.tif")
    with rasterio.open(shared(file)) as source, rasterio.open(tmp_path / "out.tif") as written:
        assert (written.transform, written.shape) == (source.transform, source.shape)
        assert (written.crs and written.crs.to_dict()) == (source.crs and source.crs.to_dict())
        if not file.endswith(".asc"):  # whose decimals are read in full
            assert written.dtypes == source.dtypes
            differing = np.ma.filled(written.read(1, masked=True) != source.read(1), False)
            assert differing.sum() == result.changed_cells
    assert topostore.condition(tmp_path / "out.tif").changed_cells == 0


@pytest.mark.parametrize("method", METHODS)
def test_scaled_integers_stay_so(method, tmp_path):
    stored = np.round(random_heights(0) * 10).astype(np.int16)
    shape = {"height": len(stored), "width": len(stored[0]), "count": 1, "dtype": "int16"}
    place = {"crs": UTM, "transform": placed(len(stored))}
    with rasterio.open(tmp_path / "in.tif", "w", **shape, **place) as target:
        target.write(stored, 1)
        target.scales, target.offsets = (0.1,), (-7.0,)
    result = topostore.condition(tmp_path / "in.tif", method)
    assert result.write(tmp_path / "out.tif") == "int16"
    with rasterio.open(tmp_path / "out.tif") as written:
        np.testing.assert_allclose(written.read(1) * 0.1 - 7, result.heights)


def test_the_grid_given_is_unchanged():
    grid = grid_from_array(walled(9, 5, 8, 2, 4, 0), None, None, ReadOptions())
    for method in METHODS:
        topostore.condition(grid, method)
    assert tuple(grid.heights[1]) == (9, 5, 8, 2, 4, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("z", [np.ones((1, 1)), np.zeros((4, 4)), np.arange(9.0).reshape(3, 3)])
def test_without_depressions_nothing_changes(method, z):
    result = topostore.condition(z, method, max_depth=1)
    np.testing.assert_array_equal(result.heights, z)
    assert (result.removed_pits, result.kept_pits, result.largest_change) == (0, 0, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "breach"}, "fill or carve"),
        ({"max_depth": -1}, "max_depth="),
        ({"max_volume": np.nan}, "max_volume="),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(topostore.InputError, match=message):
        topostore.condition(np.ones((2, 2)), **options)

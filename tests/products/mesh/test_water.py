import json
import math

import numpy as np
import pytest
import shapely

from tests.commands import command
from tests.data import QUEBEC, shared, slow
from tests.landscapes import UTM, placed, random_grid
from tests.products.mesh.checks import assert_tiles, largest_depressions, shares_held
from topostore.errors import InputError
from topostore.kernels.sills import lowest_cells
from topostore.products.mesh.stored import build_mesh

PLACE = {"transform": placed(120, 1, 1), "crs": UTM}


def ring_levee(half_width=4.0):
    """A rough plain with a round levee 3 m high, which is lowest in the west."""
    row, col = np.mgrid[:120, :120]
    bank = np.clip(1.5 - np.abs(np.hypot(row - 60, col - 60) - 40) / half_width, 0, 1)
    return 10 + 0.002 * col + 3 * bank + np.random.default_rng(0).normal(0, 0.02, row.shape)


@pytest.fixture(scope="module")
def levee(load):
    return load(ring_levee(), **PLACE)


def assert_reports_what_it_holds(terrain, mesh):
    """Returns the share of each of the five largest depressions."""
    largest = largest_depressions(terrain)
    shares = shares_held(mesh, terrain.grid(), largest)
    assert [pond.depression_id for pond in mesh.ponds] == largest.id.tolist()
    assert mesh.held == pytest.approx(np.average(shares, weights=largest.volume), abs=0.02)
    return shares


def test_the_default_mesh_holds_a_ring_levee(levee):
    mesh = levee.mesh(store=False)
    assert assert_reports_what_it_holds(levee, mesh)[0] > 0.999
    assert_tiles(mesh.elements.geom, mesh.outline)
    assert not mesh.notes


@pytest.mark.parametrize("spacing", [0.8, 3, 12])
def test_a_levee_narrower_than_the_spacing_holds(load, spacing):
    terrain = load(ring_levee(half_width=1), **PLACE)
    mesh = terrain.mesh(math.inf, spacing=spacing, store=False)
    assert assert_reports_what_it_holds(terrain, mesh)[0] > 0.999


def test_a_levee_under_the_water_of_a_larger_pond_is_kept(load):
    row, col = np.mgrid[:120, :120]
    z = ring_levee() + 5 * (np.maximum(np.abs(row - 60), np.abs(col - 60)) >= 57)
    terrain = load(z, **PLACE)
    depressions = terrain.depressions()
    inner = depressions[depressions.spill_z < 14].nlargest(2, "volume")
    mesh = terrain.mesh(spacing=3, store=False)
    ridges = shapely.union_all(mesh.breaklines.geom[mesh.breaklines.kind == "ridge"])
    crest = shapely.Point(500_060.5, 5_000_059.5).buffer(40).exterior
    assert inner.parent_id.notna().all() and ridges.buffer(4).covers(crest)


def test_a_leak_is_measured_placed_and_mended_by_its_remedy(levee, database_url, tmp_path):
    arguments = ("mesh", levee.name, tmp_path / "mesh.gpkg", "--no-store", "--url", database_url)
    mesh = levee.mesh(min_dispersal_area=1000, spacing=2, store=False)
    assert 0.05 < assert_reports_what_it_holds(levee, mesh)[0] < 0.9
    assert math.dist(mesh.ponds[0].leak, (500_060, 5_000_060)) == pytest.approx(40, abs=20)

    arguments += ("--min-dispersal-area", 1000, "--spacing", 2)
    leaking = command(*arguments)
    assert f"water held    {mesh.held:.2%}" in leaking.out
    assert "The mesh leaks" in leaking.err and "Depression 1 loses" in leaking.err
    remedy = leaking.err.split("Give ")[1].split()[:2]
    mended = command(*arguments, *remedy, "--json")
    assert json.loads(mended.out)["held"] > 0.99 and "leaks" not in mended.err


def test_without_stored_depressions_the_same_ponds_are_found(load, levee):
    bare = load(ring_levee(), "thalwegs,ridges", **PLACE)
    found, stored = (terrain.mesh(spacing=4, store=False).ponds for terrain in (bare, levee))
    assert [pond[1:] for pond in found] == [pond[1:] for pond in stored] and len(found) == 5


def test_a_terrain_without_depressions_has_no_share(load):
    mesh = load(np.add.outer(np.arange(120.0), np.arange(30.0)), **PLACE).mesh(spacing=5)
    assert mesh.held is None and not any("leak" in note for note in mesh.notes)


@pytest.mark.parametrize("seed", range(11))
def test_rough_ground_with_voids_holds_water(seed, random_terrain):
    mesh = random_terrain(seed).mesh(store=False)
    assert_tiles(mesh.elements.geom, mesh.outline)
    assert mesh.held > 0.95


@pytest.mark.parametrize("with_culverts", [False, pytest.param(True, marks=slow)])
def test_the_default_mesh_holds_the_ponds_behind_a_road(with_culverts, real_terrain):
    culverts = {"culverts": shared(QUEBEC).with_suffix(".culverts.gpkg")} if with_culverts else {}
    terrain = real_terrain(QUEBEC, **culverts)
    mesh = terrain.mesh(store=False)
    assert mesh.held > 0.99 and not mesh.notes
    # A mesh has no culverts, so it must hold the larger ponds of the bare road too.
    ponds = largest_depressions(real_terrain(QUEBEC))
    assert shares_held(mesh, terrain.grid(), ponds).min() > 0.99


@pytest.mark.parametrize(
    "name",
    [
        "denmark_coast_nonsquare_16m.tif",
        "eno_geographic_10m.tif",
        "kentucky_usfeet_30ft.tif",
        "lidar_slovenia_ditches_nanholes_1m.tif",
    ],
)
@slow
def test_real_terrains_hold_their_water(real_terrain, name):
    terrain = real_terrain(name)
    mesh = terrain.mesh(store=False)
    assert assert_reports_what_it_holds(terrain, mesh)[0] > 0.99 and mesh.held > 0.99


@pytest.mark.parametrize("volume", [-1, math.nan, "deep"])
def test_a_pond_volume_must_be_a_volume(levee, volume):
    with pytest.raises(InputError, match=r"min.pond.volume"):
        build_mesh(levee.engine, levee.name, {"min_pond_volume": volume})


@pytest.mark.parametrize("margin", [0.0, 0.499])
def test_the_lowest_cell_along_a_segment_is_the_lowest_that_it_meets(margin):
    z = random_grid(8).z
    segments = np.random.default_rng(0).uniform(-1, 14, (200, 2, 2))
    segments[:20, 1, 1], segments[20:40, 1, 0] = segments[:20, 0, 1], segments[20:40, 0, 0]
    row, col = np.indices(z.shape).reshape(2, -1)
    half = 0.5 + margin
    boxes = shapely.box(col - half, row - half, col + half, row + half)
    meets = shapely.intersects(shapely.linestrings(segments)[:, None], boxes)
    expected = np.fmin.reduce(np.where(meets, z.ravel(), np.nan), axis=1)
    np.testing.assert_array_equal(z.ravel()[lowest_cells(z, segments, margin)], expected)

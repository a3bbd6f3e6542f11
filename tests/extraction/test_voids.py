"""Voids: what they swallow, and bridging them."""

import numpy as np
import pytest
import shapely
from affine import Affine
from sqlalchemy import select

import topostore
from tests.commands import command
from tests.data import shared
from tests.landscapes import UTM, placed, random_heights
from topostore import InputError, models
from topostore.extraction.ground import prepare_ground
from topostore.grid import ReadOptions, grid_from_array, read_grid
from topostore.kernels.flow import accumulate

ROWS, COLS = np.mgrid[:21, :9]
VALLEY = 110 + abs(COLS - 4) - 0.5 * ROWS
GAPS = {"seam": ROWS == 10, "lake": (abs(ROWS - 9.5) < 2) & (abs(COLS - 4) < 2)}
ORIGIN, MOUTH = Affine(10, 0, 0, 0, -10, 210), (45, 5)


@pytest.mark.parametrize("gap", GAPS)
def test_a_bridged_valley_is_whole_and_keeps_its_heights(gap, load):
    z = np.where(GAPS[gap], np.nan, VALLEY)
    terrain = load(z, "thalwegs,ridges,depressions,surface", transform=ORIGIN, holes="bridge")
    assert terrain.basin_at(MOUTH).area == terrain.area == 18_900
    assert len(terrain.depressions()) == 0
    np.testing.assert_array_equal(terrain.grid().heights, z)
    heights = shapely.get_coordinates(terrain.flow_path((45, 205)), include_z=True)[:, 2]
    assert len(heights) == 21 and (np.diff(heights) <= 0).all()
    assert not [found for found in terrain.check() if found.breaches]
    assert topostore.flow(terrain.grid()).largest_area == 18_900
    assert topostore.condition(terrain.grid()).changed_cells == 0


@pytest.mark.parametrize(("gap", "left", "lost"), [("seam", 9000, 9000), ("lake", 10_900, 6800)])
def test_an_open_void_is_named_with_what_it_swallows(gap, left, lost, load, database_url):
    z = np.where(GAPS[gap], np.nan, VALLEY)
    terrain = load(z, transform=ORIGIN)
    [note] = [note for note in terrain.notes if "drains into voids" in note]
    assert note.startswith(f"{lost:,} m²") and "(45, 1" in note and "holes='bridge'" in note
    assert list(terrain.table("void")["drainage_area"]) == [lost]
    assert any("drains into voids" in note for note in topostore.flow(z, transform=ORIGIN).notes)
    assert terrain.basin_at(MOUTH).area == left
    said = command("basin", terrain.name, *MOUTH, "--url", database_url).err
    assert f"swallows {lost:,} m²" in said and "--holes bridge" in said
    assert terrain.reload(holes="bridge").basin_at(MOUTH).area == 18_900
    assert not any("drains into voids" in note for note in terrain.notes)


def test_a_seam_joins_no_valleys_and_neither_a_notch_nor_an_inlet_of_the_sea_is_bridged():
    z = np.hstack([VALLEY, VALLEY - 30])
    z[10], z[:3, 8], z[11:, 13] = np.nan, np.nan, 0
    tables = topostore.extract(z, holes="bridge", sea_level=0, layers="thalwegs", min_area=0)
    assert [void.bounds for void in tables.void["geom"]] == [(0, 10, 13, 11)]
    whole = topostore.flow(np.hstack([VALLEY, VALLEY - 30])).area[20, 4]
    assert topostore.flow(z, holes="bridge").area[20, 4] == pytest.approx(whole, abs=3)


@pytest.mark.parametrize("seed", [2, 5, 8, 11])
def test_bridging_makes_no_pit_and_keeps_every_invariant(seed, load):
    z = random_heights(seed)
    terrain = load(z, transform=placed(len(z)), crs=UTM, holes="bridge", min_area=0)
    assert not [found for found in terrain.check() if found.breaches]
    voids, depressions = terrain.table("void"), terrain.depressions()
    assert not shapely.intersects(shapely.union_all(voids["geom"]), depressions["geom"]).any()
    for row in depressions.itertuples():
        assert terrain.lake(row.id).volume == pytest.approx(row.volume)
    assert terrain.flood(1000).stored_volume == pytest.approx(
        depressions["volume"][depressions["parent_id"].isna()].sum()
    )


@pytest.mark.parametrize(
    "file",
    ["srtm_bigtujunga_30m.tif", "srtm_himalaya_basin_90m.bil"],
)
def test_basins_return_when_voids_punched_into_real_valleys_are_bridged(file):
    whole = read_grid(shared(file))
    area = accumulate(prepare_ground(whole).drain().flow, whole.weight)[1:-1, 1:-1]
    mouth = np.unravel_index(area.argmax(), area.shape)
    rng, z = np.random.default_rng(0), whole.heights.copy()
    rows, cols = np.ogrid[: len(z), : z.shape[1]]
    for row, col in rng.permutation(np.argwhere(area > area.max() / 30))[:12]:
        radius = rng.integers(3, 13)
        distance = np.hypot(rows - row, cols - col)
        if not whole.edge[1:-1, 1:-1][distance < radius + 5].any():
            z[distance < radius] = np.nan

    def largest(holes):
        grid = grid_from_array(z, whole.transform, whole.crs, ReadOptions(holes=holes))
        return accumulate(prepare_ground(grid).drain().flow, grid.weight)[1:-1, 1:-1][mouth]

    assert largest("outlet") < 0.6 * area.max()
    assert largest("bridge") == pytest.approx(area.max(), rel=0.01)


def test_a_gauge_on_a_void_or_offshore_is_snapped(load):
    z = 104 + abs(COLS[:9, :7] - 3) - 0.5 * ROWS[:9, :7]
    z[6, 2] = np.nan
    terrain = load(z, transform=Affine(10, 0, 0, 0, -10, 90), holes="barrier", min_area=1000)
    assert terrain.basin_at((25, 25), 100).area == 4400
    assert terrain.basin_at((35, -20), 30).area == 6200
    assert terrain.snap((25, 25), 100)["distance"][0] == 10
    for point, radius in (((25, 25), 0), ((25, 25), 5), ((35, -20), 22)):
        with pytest.raises(InputError, match=r"nodata cell|outside"):
            terrain.basin_at(point, radius)


def test_the_models_read_voids_their_heights_and_the_coast(load, store):
    terrain = load(np.where(GAPS["lake"], np.nan, VALLEY), holes="bridge", sea_level=100)
    with store.session() as session:
        void, tile, coast = (
            session.scalars(select(model).filter_by(terrain_id=terrain.id)).one()
            for model in (models.Void, models.BridgeTile, models.Coast)
        )
        assert (void.is_bridged, void.shape.area, tile.id, len(coast.rows)) == (True, 12, 1, 5)

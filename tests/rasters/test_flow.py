import math

import numpy as np
import pytest
import rasterio
from affine import Affine

from tests.data import DEMS, shared
from topostore.errors import InputError
from topostore.extraction.drainage import drain
from topostore.grid import grid_from_array, read_grid, write_heights
from topostore.kernels.lattice import OUTLET
from topostore.rasters.flow import flow
from topostore.rasters.routing import PRESETS, unified_routes

# (cardinal, diagonal, σ) of the paper's Table 1, as (row, column) steps.
FACETS = [
    ((-1, 0), (-1, -1), 1),
    ((-1, 0), (-1, 1), -1),
    ((0, 1), (-1, 1), 1),
    ((0, 1), (1, 1), -1),
    ((1, 0), (1, 1), 1),
    ((1, 0), (1, -1), -1),
    ((0, -1), (1, -1), 1),
    ((0, -1), (-1, -1), -1),
]


def rough(seed, shape=(24, 31)):
    """Pits, flats and voids."""
    rng = np.random.default_rng(seed)
    z = rng.random(shape) * 6
    z = z.round() if seed % 2 else z
    z[rng.random(shape) < 0.02 * (seed % 3)] = np.nan
    return z


def hills(seed, size=22):
    """Convergent and divergent slopes with no pit, falling on all sides to a level rim."""
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    z = 10 * (2 - np.hypot(x, y)) + np.random.default_rng(seed).random(x.shape) * 0.4
    return np.pad(z, 1)


def steepest(z, i, j):
    best = (0,)
    for side, corner, sigma in FACETS:
        e0, e1, e2 = z[i, j], z[i + side[0], j + side[1]], z[i + corner[0], j + corner[1]]
        r, slope = math.atan2(e1 - e2, e0 - e1), math.hypot(e0 - e1, e1 - e2)
        if r < 0:
            r, slope = 0, e0 - e1
        elif r > math.pi / 4:
            r, slope = math.pi / 4, (e0 - e2) / math.sqrt(2)
        if slope > best[0]:
            best = (slope, r, side, corner, sigma)
    return best[1:]


def plan_curvature(z, i, j):
    ex, ey = (z[i + 1, j] - z[i - 1, j]) / 2, (z[i, j + 1] - z[i, j - 1]) / 2
    exx, eyy = z[i + 1, j] - 2 * z[i, j] + z[i - 1, j], z[i, j + 1] - 2 * z[i, j] + z[i, j - 1]
    exy = (z[i + 1, j + 1] - z[i - 1, j + 1] + z[i - 1, j - 1] - z[i + 1, j - 1]) / 4
    return (exx * ey**2 - 2 * exy * ex * ey + eyy * ex**2) / (ex**2 + ey**2) ** 1.5


def by_the_paper(z, deviation, weight, threshold):
    """Section 2 as it is written, cells sorted by height, with our rule for a facet's edge."""
    area, moment = np.zeros((2, *z.shape))
    for i, j in sorted(np.argwhere(z > 0).tolist(), key=lambda cell: -z[tuple(cell)]):
        inherited = weight * moment[i, j] / area[i, j] if area[i, j] else 0
        area[i, j] += 1
        r, side, corner, sigma = steepest(z, i, j)
        a1, a2 = r, math.pi / 4 - r
        d1, d2 = (a1, a2) if deviation == "angular" else (math.sin(a1), 2**0.5 * math.sin(a2))
        d1, d2 = inherited + sigma * d1, inherited - sigma * d2
        if a1 == 0 or a2 == 0:
            w1 = float(a1 == 0)
        elif plan_curvature(z, i, j) > threshold:
            w1 = float(abs(d1) <= abs(d2))
        else:
            w1 = abs(d2) / (abs(d1) + abs(d2))
        for (di, dj), w, d in ((side, w1, d1), (corner, 1 - w1, d2)):
            area[i + di, j + dj] += w * area[i, j]
            moment[i + di, j + dj] += w * area[i, j] * d
    return area[1:-1, 1:-1]


@pytest.mark.parametrize("deviation", ["angular", "transverse"])
@pytest.mark.parametrize("weight", [0, 0.6, 1])
@pytest.mark.parametrize("threshold", [-1e9, -0.2, 0, math.inf])
def test_every_setting_follows_the_papers_equations(deviation, weight, threshold):
    z = hills(1)
    field = flow(z, deviation=deviation, weight=weight, curvature_threshold=threshold)
    expected = by_the_paper(z, deviation, weight, threshold)
    np.testing.assert_allclose(field.area[1:-1, 1:-1], expected, rtol=1e-6)


def test_dinf_equals_whitebox(tmp_path):
    whitebox = pytest.importorskip("whitebox_workflows").WbEnvironment()
    grid = grid_from_array(hills(2, size=60), crs="EPSG:32611")
    write_heights(tmp_path / "dem.tif", grid.z, grid)
    dem = whitebox.read_raster(str(tmp_path / "dem.tif"))
    theirs = whitebox.hydrology.flow_routing.dinf_flow_accum(input=dem, out_type="cells").to_numpy()
    ours = flow(grid, "dinf").area / grid.unit_area
    np.testing.assert_allclose(ours[1:-1, 1:-1], theirs[1:-1, 1:-1], rtol=1e-6)


def assert_all_water_leaves(field):
    outlets = field.routes.direction[1:-1, 1:-1] == OUTLET
    assert field.grid.edge[1:-1, 1:-1][outlets].all()
    assert field.area[outlets].sum() == pytest.approx(field.grid.area, rel=1e-12)
    assert np.array_equal(np.isnan(field.area), np.isnan(field.grid.heights))


@pytest.mark.parametrize("method", PRESETS)
def test_area_is_conserved_through_pits_flats_and_voids(method):
    for seed in range(60):
        assert_all_water_leaves(flow(rough(seed), method, transform=Affine.scale(10, -30)))


@pytest.mark.parametrize("method", PRESETS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (2, 2), (5, 5)])
def test_tiny_and_flat_grids(method, shape):
    assert_all_water_leaves(flow(np.zeros(shape), method))


@pytest.mark.parametrize("name", [DEMS[1], DEMS[2], DEMS[6], DEMS[8]])
def test_area_is_conserved_on_real_dems(name):
    grid = read_grid(shared(name))
    for method in ("dinf", "dinf-ltd", "hybrid"):
        assert_all_water_leaves(flow(grid, method))


def test_flow_still_splits_on_the_slopes_of_a_depression():
    y, x = np.mgrid[-15:16, -15:16]
    field = flow(np.hypot(x + 0.2, y + 0.1), "dinf")
    assert (field.routes.share[1:-1, 1:-1][np.hypot(x, y) < 12] > 0).mean() > 0.7


@pytest.mark.parametrize("method", ["d8", "d8-ltd"])
def test_single_directions_are_those_of_a_load(method):
    grid = grid_from_array(rough(4))
    stored = drain(grid, method).flow.direction[1:-1, 1:-1].astype(int)
    expected = np.where(stored < 8, 2**stored, np.where(stored == OUTLET, 0, 255))
    assert np.array_equal(flow(grid, method).directions, expected)


def test_the_unified_kernel_equals_the_fast_path():
    grids = [grid_from_array(rough(seed), Affine.scale(2, -3)) for seed in range(20)]
    for grid in (*grids, grid_from_array(hills(3, size=150))):
        routes = unified_routes(grid, PRESETS["d8-ltd"])
        assert np.array_equal(routes.direction, drain(grid).flow.direction)
        assert not routes.share.any()


@pytest.mark.parametrize("degrees", [0, 10, 100, 200, 290, 350])
@pytest.mark.parametrize("height", [1, 3])
def test_dinf_angles_point_down_a_plane(degrees, height):
    angle = math.radians(degrees)
    row, col = np.mgrid[:7, :7]
    z = -(col * math.cos(angle) - row * height * math.sin(angle))
    angles = flow(z, "dinf", transform=Affine.scale(1, -height)).directions
    np.testing.assert_allclose(angles[1:-1, 1:-1], angle, atol=1e-6)
    assert (angles == -1).any()


def test_rasters_hold_square_metres_and_esri_codes(tmp_path):
    z = np.array([[3, 2, 1], [np.nan, np.nan, np.nan]])
    field = flow(z, transform=Affine(10, 0, 500, 0, -10, 900))
    field.write(tmp_path / "area.tif")
    field.write_directions(tmp_path / "to.tif")
    with rasterio.open(tmp_path / "area.tif") as area, rasterio.open(tmp_path / "to.tif") as to:
        assert area.read(1, masked=True).tolist() == [[100, 200, 300], [None] * 3]
        assert to.read(1, masked=True).tolist() == [[1, 1, 0], [None] * 3]
        assert area.transform == to.transform == Affine(10, 0, 500, 0, -10, 900)


def test_a_basin_too_small_for_its_grid_is_warned_of():
    def warns(length):
        notes = flow(np.arange(length)[None], "d8").notes
        return any("0.15" in note for note in notes)

    # 1 ≤ 0.15·A^0.4 from A = 114.8.
    assert warns(114) and not warns(115)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "mfd"}, "dinf-ltd"),
        ({"weight": 1.5}, "0 to 1"),
        ({"weight": math.nan}, "0 to 1"),
        ({"deviation": "both"}, "angular or transverse"),
        ({"curvature_threshold": math.nan}, "a number"),
        ({"transform": Affine.identity()}, "for an array"),
    ],
)
def test_bad_arguments_are_refused_before_reading(arguments, message):
    with pytest.raises(InputError, match=message):
        flow("missing.tif", **arguments)

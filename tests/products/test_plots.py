import io
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from affine import Affine
from matplotlib.figure import Figure
from matplotlib.image import imread
from pyproj import Geod, Transformer

from tests.data import slow
from tests.lakes import nest, walled
from tests.landscapes import UTM, placed, random_grid, random_heights
from topostore.errors import InputError, LimitError, NotFoundError
from topostore.grid import ReadOptions, grid_from_array
from topostore.products.flooding import flood
from topostore.products.plots import plot, shores
from topostore.products.sample import sample_grid

KINDS = ("map", "basin", "profile", "horton", "hierarchy")

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "error::RuntimeWarning",
    r"ignore:'\w+' .*deprecated",  # pyparsing's, to an older Matplotlib
)


@pytest.fixture(scope="module")
def sample(load):
    return load(sample_grid())


def drawn(terrain, kind="map", file=None, **options):
    return plot(terrain.engine, terrain.name, file, kind, **{"dpi": 50} | options)


def found(figure, gid):
    return figure.findobj(lambda artist: artist.get_gid() == gid)


def pixels(figure):
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return imread(io.BytesIO(buffer.getvalue()))


def colour_at(figure, image, x, y):
    across, up = figure.axes[0].transData.transform((x, y))
    return image[int(len(image) - up), int(across), :3]


def patch_area(patch):
    rings = map(shapely.LinearRing, patch.get_path().to_polygons())
    return sum(shapely.Polygon(ring).area * (1 if ring.is_ccw else -1) for ring in rings)


def test_the_map_shows_the_pruned_networks_with_thicker_lines_for_more_area(sample, query):
    figure = drawn(sample, min_area=4e6, min_dispersal_area=8e6)
    for layer, threshold in (("thalwegs", 4e6), ("ridges", 8e6)):
        [lines] = found(figure, layer)
        rows = query(f"SELECT ST_Force2D(geom) FROM topo.{layer}(%s, %s)", sample.name, threshold)
        stored = shapely.multilinestrings(shapely.from_wkb([wkb for (wkb,) in rows]))
        shown = shapely.MultiLineString(lines.get_segments())
        assert shown.hausdorff_distance(stored) < 1.5 / 1200  # degrees in a cell and a half
    [lines] = found(figure, "thalwegs")
    [(mouth,)] = query("SELECT ST_EndPoint(geom) FROM topo.downstream(%s, 1)", sample.name)
    pieces = [shapely.LineString(piece) for piece in lines.get_segments()]
    widths = np.array(lines.get_linewidths())
    assert widths[shapely.distance(pieces, shapely.from_wkb(mouth)).argmin()] == widths.max()
    assert widths.max() > 4 * widths.min()


def test_degrees_keep_their_true_proportions_and_the_scale_bar_its_length(sample):
    figure = drawn(sample, layers="")
    figure.draw_without_rendering()
    axes, geod = figure.axes[0], Geod(ellps="WGS84")
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    middle = (south + north) / 2
    across, up = geod.inv(west, middle, east, middle)[2], geod.inv(west, south, west, north)[2]
    assert axes.bbox.width / axes.bbox.height == pytest.approx(across / up, rel=1e-3)
    label, bar = found(figure, "scale bar")[0].get_child().get_children()
    assert label.get_text() == "5 km"
    assert bar.get_window_extent().width / axes.bbox.width == pytest.approx(5000 / across, rel=1e-3)


def test_the_scale_bar_is_in_metres_on_a_map_in_feet(load):
    feet = Affine(100, 0, 5_400_000, 0, -100, 3_800_000)
    figure = drawn(load(random_heights(1, (20, 20)), transform=feet, crs="EPSG:3089"))
    figure.draw_without_rendering()
    label, bar = found(figure, "scale bar")[0].get_child().get_children()
    share = bar.get_window_extent().width / figure.axes[0].bbox.width
    assert (label.get_text(), share) == ("100 m", pytest.approx(100 / 609.6, rel=1e-3))


@pytest.mark.parametrize("angle", [0, 30, 200])
def test_relief_lies_on_the_grid_and_is_lit_from_the_north_west(angle, load):
    place = Affine.translation(5e5, 5e6) @ Affine.rotation(angle) @ Affine.scale(10, -15)
    summit = np.array(place @ (25, 20))
    x, y = place @ np.meshgrid(np.arange(70) + 0.5, np.arange(50) + 0.5)
    z = -np.hypot(x - summit[0], y - summit[1])
    z[35:45, 50:60] = np.nan
    figure = drawn(load(z, transform=place, crs=UTM), layers="")
    image = pixels(figure)
    turns = np.radians(np.arange(0, 360, 45))
    around = summit + 120 * np.column_stack((np.cos(turns), np.sin(turns)))
    light = [colour_at(figure, image, *point).sum() for point in around]
    assert np.argmin(light) == 7
    assert light[3] == pytest.approx(max(light), abs=0.02)
    assert colour_at(figure, image, *place @ (55, 40)).min() == 1


def test_lakes_and_saddles_are_those_of_the_outermost_depressions(random_terrain, query):
    terrain = random_terrain(0)
    figure = drawn(terrain, min_lake_area=200)
    large = query(
        """SELECT area, ST_X(s.geom) AS x, ST_Y(s.geom) AS y FROM topo.depressions(%s, 0, 200) AS d
           JOIN topo.saddle AS s ON (s.terrain_id, s.id) = (d.terrain_id, saddle_id)
           WHERE parent_id IS NULL""",
        terrain.name,
    )
    assert patch_area(found(figure, "lakes")[0]) == sum(row.area for row in large)
    assert set(map(tuple, found(figure, "saddles")[0].get_xydata())) == {row[1:] for row in large}


def test_a_flood_is_drawn_once_it_is_stored(load):
    terrain = load(random_grid(0))
    with pytest.raises(NotFoundError, match=r"no flood layer.*topostore flood"):
        drawn(terrain, layers="flood")
    lakes = flood(terrain.engine, terrain.name, 0.1).lakes
    assert patch_area(found(drawn(terrain, layers="flood"), "flood")[0]) == lakes["area"].sum()


def test_a_window_gets_finer_lines(load):
    terrain = load(random_grid(1, (200, 200)), min_area=0)
    west, south = 500_500, 5_000_500
    whole, part = drawn(terrain), drawn(terrain, bounds=(west, south, west + 400, south + 300))
    assert part.axes[0].axis() == (west, west + 400, south, south + 300)
    thinnest = [figure.legends[0].texts[0].get_text() for figure in (whole, part)]
    assert thinnest == ["Thalweg draining 2,000 m²", "Thalweg draining 100 m²"]


def test_a_basin_by_link_and_by_a_point_in_another_crs(random_terrain, query):
    terrain = random_terrain(1)
    [link] = query("SELECT * FROM topo.downstream(%s, 2) LIMIT 1", terrain.name)
    outline = found(drawn(terrain, "basin", thalweg_id=2), "basin")[0]
    assert patch_area(outline) == link.drainage_area
    x, y = shapely.from_wkb(link.geom).coords[-2][:2]
    point = Transformer.from_crs(UTM, "OGC:CRS84").transform(x, y)
    figure = drawn(terrain, "basin", point=point, crs="EPSG:4326")
    assert patch_area(found(figure, "basin")[0]) == link.drainage_area
    assert found(figure, "outlet")[0].get_xydata().tolist() == [[x, y]]


def test_the_scale_bar_keeps_off_the_basin(load):
    z = np.add.outer(np.arange(30.0, 0, -1), np.arange(30.0))
    z[:10, 15:] = np.nan
    [bar] = found(drawn(load(z), "basin"), "scale bar")
    assert bar.loc == bar.codes["upper right"]


def test_a_profile_starts_at_its_outlet_and_tributaries_start_on_it(sample, query):
    stem = query("SELECT * FROM topo.profile(%s, 1)", sample.name)
    lines = drawn(sample, "profile").axes[0].lines
    np.testing.assert_allclose(lines[-1].get_xydata(), [(v.distance / 1000, v.z) for v in stem])
    vertices = set(map(tuple, lines[-1].get_xydata()))
    assert len(lines) > 5
    assert all(tuple(line.get_xydata()[0]) in vertices for line in lines)

    gauge = stem[100]
    [above] = found(drawn(sample, "profile", point=shapely.from_wkb(gauge.geom)), "stem")
    expected = [((v.distance - gauge.distance) / 1000, v.z) for v in stem[100:]]
    np.testing.assert_allclose(above.get_xydata(), expected)


def test_the_horton_chart_fits_the_table(sample, query):
    table = query("SELECT * FROM topo.horton_table(%s, 2e6, 'strahler')", sample.name)
    [points] = found(drawn(sample, "horton", min_area=2e6), "law B")
    order, count = np.array([row[:2] for row in table]).T
    assert points.get_xydata().tolist() == np.column_stack((order, count)).tolist()
    ratio = 10 ** -np.polyfit(order, np.log10(count), 1)[0]
    assert points.axes.get_legend().texts[0].get_text() == f"$R_B$ = {ratio:.2f}"


@pytest.mark.parametrize("few", [0, 10_000], ids=["on the grid", "by tiles"])
def test_the_lakes_are_the_bluespots(few, load, monkeypatch):
    """One spans nine tiles, a bridged void, and a dam that a culvert passes through."""
    row, column = np.mgrid[:150, :140]
    z = np.hypot(row - 70, column - 70) // 6 + np.random.default_rng(0).integers(0, 3, row.shape)
    z[:, 100:103], z[60:66, 60:68] = 30, np.nan
    culvert = shapely.LineString([(500_985, 5_000_795), (501_045, 5_000_795)])
    grid = grid_from_array(z, placed(150), UTM, ReadOptions(holes="bridge"))
    terrain = load(grid, "depressions", culverts=[culvert])
    monkeypatch.setattr(shores, "_FEW_LAKES", few)
    spots = terrain._rows("bluespots", 0, 400)["geom"]
    assert len(spots) > 2
    assert spots[0].covers(culvert.boundary)
    assert patch_area(found(drawn(terrain, min_lake_area=400), "lakes")[0]) == sum(
        shapely.area(spots)
    )
    monkeypatch.setattr(shores, "_FEW_CELLS", few)
    beyond_dam = 501_040, 5_000_700, 501_200, 5_000_900
    [lakes] = found(drawn(terrain, min_lake_area=1e5, bounds=beyond_dam), "lakes")
    assert lakes.get_path().contains_point((501_045, 5_000_795))


def test_a_flooded_valley_and_its_storage_curve_are_the_functions(drained):
    terrain = drained("culverts and sinks").terrain
    water = found(drawn(terrain, "inundation", thalweg_id=2, stage=1.5), "water")[0]
    assert patch_area(water) == terrain.inundation(2, 1.5).area
    *dam, z = terrain._rows("upstream", 1)[0].geom.coords[0]
    figure = drawn(terrain, "reservoir", point=np.add(dam, 2), level=z + 2)
    assert patch_area(found(figure, "water")[0]) == terrain.reservoir(dam, z + 2).area
    assert found(figure, "dam")[0].get_xydata().tolist() == [dam]
    figure = drawn(terrain, "storage", point=dam, level=z + 2)
    volumes, areas = (found(figure, name)[0].get_xydata() for name in ("volume", "area"))
    for (volume, level), (area, _) in zip(volumes[::-11], areas[::-11], strict=True):
        assert (area, volume) == pytest.approx(terrain.reservoir(dam, level)[:2])
    with pytest.raises(InputError, match="not above the ground"):
        drawn(terrain, "storage", point=dam, level=z - 1)


def bars(figure):
    return sorted(tuple(bar[:, 1]) for bar in found(figure, "depressions")[0].get_segments())


def test_a_tree_runs_from_pits_over_sills_to_the_spill(load):
    figure = drawn(load(walled(9, 1, 3, 2, 6, 0)), "hierarchy")
    assert bars(figure) == [(1, 3), (2, 3), (3, 6)]


def test_a_cascade_is_two_trees_joined_by_overflow(load):
    figure = drawn(load(walled(9, 5, 8, 2, 4, 0)), "hierarchy")
    assert bars(figure) == [(-3, 0), (-2, 0)]
    assert found(figure, "overflow")[0].get_xdata()[[0, -1]].tolist() == [0, 1]


def test_a_deep_tree_is_cut_to_the_leaves_asked_for(load):
    figure = drawn(load(nest(3000), "depressions"), "hierarchy", depression_id=5, leaves=10)
    assert len(bars(figure)) == 2 * 10 - 1


@pytest.mark.parametrize(
    ("z", "kinds"),
    [
        (np.ones((1, 1)), KINDS),
        pytest.param(np.zeros((9, 9)), KINDS, marks=slow),
        (walled(*range(400, 0, -1)), ["map"]),
        (walled(*range(400, 0, -1)).T, ["basin"]),
    ],
    ids=["one cell", "flat", "wide", "tall"],
)
def test_plain_terrains_give_every_kind(z, kinds, load, tmp_path):
    terrain = load(z)
    for kind in kinds:
        drawn(terrain, kind, tmp_path / "plain.png")
        assert imread(tmp_path / "plain.png").std() > 0


def test_a_map_shows_the_layers_there_are_and_a_chart_names_the_one_it_lacks(load):
    terrain = load(random_grid(0), "ridges")
    figure = drawn(terrain)
    assert (len(found(figure, "ridges")), found(figure, "thalwegs")) == (1, [])
    for options in ({"kind": "horton"}, {"layers": "ridges,thalwegs"}):
        with pytest.raises(NotFoundError, match="no thalwegs layer"):
            drawn(terrain, **options)


def test_a_threshold_above_everything_draws_no_line(random_terrain):
    assert not found(drawn(random_terrain(0), min_area=1e12), "thalwegs")
    assert "No thalweg" in drawn(random_terrain(0), "horton", min_area=1e12).texts[0].get_text()


def test_each_format_is_written_and_a_title_stays_text(random_terrain, tmp_path):
    title = r"$\nope{ <b>&$"
    for name, start in (("a.PDF", b"%PDF"), ("a.jpg", b"\xff\xd8"), ("a.svg", b"<?xml")):
        drawn(random_terrain(0), file=tmp_path / name, title=title)
        assert (tmp_path / name).read_bytes().startswith(start)
    assert title in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()


def test_a_failed_write_keeps_the_old_file(random_terrain, tmp_path, monkeypatch):
    def fail(figure, path, **_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Figure, "savefig", fail)
    (tmp_path / "map.png").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        drawn(random_terrain(0), file=tmp_path / "map.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"kind": "pie"}, InputError, "map, basin, profile, horton, hierarchy"),
        ({"file": "map.bmp"}, InputError, r"\.png, .*\.svg"),
        ({"layers": "rivers"}, InputError, "thalwegs,ridges,lakes,saddles,flood"),
        ({"colour": "red"}, InputError, "The options are"),
        ({"kind": "horton", "leaves": 3}, InputError, "leaves= is for kind='hierarchy'"),
        ({"min_area": 1}, InputError, "below the stored detail"),
        ({"min_lake_area": np.nan}, InputError, "min_lake_area="),
        ({"bounds": (0, 0, 1, 1)}, InputError, "extent is x 500000"),
        ({"bounds": (1, 0, 0, 1)}, InputError, "least x and y"),
        ({"kind": "storage"}, InputError, "needs point= and level="),
        ({"kind": "inundation", "stage": 0}, InputError, "stage= must be a depth"),
        ({"dpi": 2000}, LimitError, "pixels wide"),
        ({"kind": "basin", "snap": 5}, InputError, "point="),
        ({"kind": "basin", "point": (1, 2)}, InputError, "outside the terrain"),
        ({"kind": "basin", "point": "here"}, InputError, r"\(x, y\)"),
        ({"kind": "profile", "thalweg_id": 10**6}, NotFoundError, "ids run from 1"),
        ({"kind": "hierarchy", "depression_id": 0}, NotFoundError, "ids run from 1"),
    ],
)
def test_mistakes_are_named(options, error, message, random_terrain):
    with pytest.raises(error, match=message):
        drawn(random_terrain(0), **options)


@pytest.mark.parametrize("kind", KINDS)
def test_a_plot_goes_on_the_callers_axes_alone(kind, full_terrain, tmp_path):
    figure = Figure((8, 4))
    other, axes = figure.subplots(1, 2)
    assert full_terrain.plot(tmp_path / "a.png", kind, ax=axes, title="$Mine", dpi=30) is axes
    assert axes.has_data() and axes.get_title() == "$Mine" and axes.get_xlabel()
    assert not (other.has_data() or figure.legends or figure.texts)
    assert tuple(figure.get_size_inches()) == (8, 4)
    assert imread(tmp_path / "a.png").shape[1] > 30 * 6


def test_each_panel_takes_its_own_axes(full_terrain):
    panels = Figure().subplots(2, 2)
    full_terrain.plot(kind="horton", ax=panels)
    assert [axes.get_ylabel()[:6] for axes in panels.flat] == [
        "Stream",
        "Mean l",
        "Mean a",
        "Runoff",
    ]
    for wrong in (panels, Figure(), "left", []):
        with pytest.raises(InputError, match="takes a matplotlib Axes"):
            full_terrain.plot(ax=wrong)
    with pytest.raises(InputError, match="as ax="):
        full_terrain.plot(panels[0, 0])

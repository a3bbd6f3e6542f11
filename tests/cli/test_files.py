"""DEMs as people have them, through the whole of every command that reads one."""

import json
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from affine import Affine
from pyproj import CRS, Geod, Transformer

import topostore
from tests.commands import command
from tests.contents import digests
from tests.data import slow_but
from tests.databases import execute
from tests.grid.formats.test_netcdf import netcdf
from tests.grid.rasters import save
from tests.grid.test_memory import header_only
from tests.landscapes import UTM, placed, random_heights
from topostore.grid import ReadOptions, grid_from_array, read_grid

Z = np.round(random_heights(1, (18, 20)) * 20) - 1500
HOLE = np.zeros(Z.shape, bool)
HOLE[7:9, 9:12] = HOLE[0, :2] = True
PLACE = placed(len(Z))
SOUTH_UP = PLACE @ Affine(1, 0, 0, 0, -1, len(Z))


def tif(folder, hole=np.nan, dtype="float32", z=Z, place=PLACE, crs=UTM, **profile):
    return save(folder / "dem.tif", np.where(HOLE, hole, z).astype(dtype), place, crs, **profile)


def converted(driver, name):
    def make(folder):
        rasterio.shutil.copy(tif(folder, -9999, nodata=-9999), folder / name, driver=driver)
        return folder / name

    return make


def masked(folder):
    with rasterio.open(tif(folder, 1), "r+") as dataset:
        dataset.write_mask(~HOLE)
    return folder / "dem.tif"


def with_alpha(folder):
    return save(folder / "dem.tif", np.uint16([Z, ~HOLE * 65535]), PLACE, UTM, alpha="yes")


def untidy_ascii(folder):
    head = "NCOLS 20\nNROWS 18\nXLLCENTER 500005,0\nYLLCENTER 5000005,0\nCELLSIZE 10,0\n"
    rows = (" ".join(f"{z:.0f},0" for z in row) for row in np.where(HOLE, -1, Z))
    text = head + "NODATA_VALUE -1\n" + "\n".join(rows)
    (folder / "DEM.ASC").write_text(text, newline="\r\n")
    return folder / "DEM.ASC"


def zipped(folder):
    with zipfile.ZipFile(folder / "dem.zip", "w") as archive:
        archive.write(tif(folder), "download/dem.tif")
    return folder / "dem.zip"


def tiled(folder):
    z, tiles = np.where(HOLE, -32768, Z), folder / "tiles"
    tiles.mkdir()
    save(tiles / "east.tif", np.int16(z[:, 10:]), PLACE @ Affine.translation(10, 0), UTM)
    save(tiles / "west.tif", z[::-1, :11], SOUTH_UP, UTM, nodata=-32768)
    return tiles


def with_margin(folder):
    ring = shapely.geometry.mapping(shapely.box(500_000, 5_000_000, 500_200, 5_000_180))
    named = {"type": "name", "properties": {"name": UTM}}
    clip = {"type": "Feature", "crs": named, "properties": {}, "geometry": ring}
    (folder / "clip.geojson").write_text(json.dumps(clip))
    z = np.pad(np.where(HOLE, np.nan, Z), 2)
    return save(folder / "dem.tif", z, PLACE @ Affine.translation(-2, -2), UTM)


def second_band(folder):
    return save(folder / "dem.tif", [Z * 0, np.where(HOLE, np.nan, Z)], PLACE, UTM)


def cut_short(folder):
    path = tif(folder)
    path.write_bytes(path.read_bytes()[:900])
    return path


PACKED = {"scales": [0.25], "offsets": [-100]}
FORMS = {
    "int16, -9999": (lambda f: tif(f, -9999, "int16", nodata=-9999), ""),
    "uint16, 0": (lambda f: tif(f, 0, "uint16", nodata=0), ""),
    "int32, 32767": (lambda f: tif(f, 32767, "int32", nodata=32767), ""),
    "float64, 1.7e38": (lambda f: tif(f, 1.7e38, "float64", nodata=1.7e38), ""),
    "-3.4e38": (lambda f: tif(f, -3.4e38, nodata=-3.4e38), ""),
    "scale and offset": (lambda f: tif(f, 0, "int16", Z * 4 + 400, nodata=0, set_=PACKED), ""),
    "undeclared -9999": (lambda f: tif(f, -9999), ""),
    "undeclared -3.4e38": (lambda f: tif(f, -3.4e38), ""),
    "mask": (masked, ""),
    "alpha": (with_alpha, ""),
    "south up": (lambda f: save(f / "a.tif", np.where(HOLE, np.nan, Z)[::-1], SOUTH_UP, UTM), ""),
    "compound CRS": (lambda f: tif(f, crs=f"{UTM}+3855"), ""),
    "COG": (converted("COG", "cog.tif"), ""),
    "VRT": (converted("VRT", "dem.vrt"), ""),
    "ENVI": (converted("ENVI", "dem.dat"), ""),
    "NetCDF": (converted("netCDF", "dem.nc"), ""),
    "XYZ": (converted("XYZ", "dem.xyz"), f"--crs {UTM}"),
    "ESRI ASCII": (untidy_ascii, f"--crs {UTM}"),
    "zip": (zipped, ""),
    "tiles": (tiled, ""),
    "--nodata": (lambda f: tif(f, 7), "--nodata 7"),
    "--sea-level": (lambda f: tif(f, np.where(np.arange(20) < 2, 3, np.nan)), "--sea-level 3"),
    "--band": (second_band, "--band 2"),
    "--clip": (with_margin, "--clip clip.geojson"),
    "--z-unit": (lambda f: tif(f, set_={"units": ["ft"]}), "--z-unit m"),
}
REFUSED = {
    "colour image": lambda f: save(f / "map.tif", np.ones((3, 9, 9), "uint8")),
    "truncated": cut_short,
    "all nodata": lambda f: tif(f, z=np.nan),
    "several variables": lambda f: netcdf(f / "dem.nc", dict.fromkeys("ab", np.ones((6, 8)))),
    "--crs EPSG:4326": lambda f: tif(f, place=Affine(0.001, 0, 7, 0, -0.001, 46), crs=None),
    "GB of memory": lambda f: header_only(f, 900_000),
    "no file": lambda f: f / "missing.tif",
}
WRITERS = (["flow"], ["condition"], ["coarsen", "--cell-size", 30])


@pytest.fixture(autouse=True)
def _in_a_folder_and_database(tmp_path, database_url, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TOPOSTORE_URL", database_url)


@pytest.fixture
def loaded(store):
    """Load as `file`, which goes again after the test. Returns its row."""

    def load(*arguments):
        outcome = command("load", *arguments, "--name", "file", "--replace", "--json")
        assert outcome.status == 0, outcome.err
        row = json.loads(outcome.out)
        assert all(f"Note: {note}" in outcome.err for note in row["notes"])
        return row

    yield load
    store.drop("file")


def written(dem, options, folder):
    """What flow, condition and coarsen make of a DEM, in metres and north up."""
    grids = []
    for name, *more in WRITERS:
        outcome = command(name, dem, folder / f"{name}.tif", *more, *options)
        assert outcome.status == 0, outcome.err
        grids.append(read_grid(folder / f"{name}.tif"))
    return grids


@pytest.fixture(scope="module")
def clean(tmp_path_factory, store, database_url):
    folder = tmp_path_factory.mktemp("clean")
    store.load(tif(folder), "clean")
    yield digests(database_url, "clean"), written(tif(folder), [], folder)
    store.drop("clean")


@pytest.mark.parametrize("form", slow_but(FORMS, "scale and", "tiles", "--clip"))
def test_every_form_gives_what_the_clean_file_gives(form, tmp_path, clean, loaded, database_url):
    make, options = FORMS[form]
    dem, (rows, grids) = make(tmp_path), clean
    notes = " ".join(loaded(dem, *options.split())["notes"])
    assert digests(database_url, "file") == rows
    assert "6 cells are missing in 1 void" in notes
    assert "not declared as nodata" in notes or not form.startswith("undeclared")
    for grid, expected in zip(written(dem, options.split(), tmp_path), grids, strict=True):
        land = expected.heights == expected.heights if form == "--sea-level" else ...
        np.testing.assert_array_equal(grid.heights[land], expected.heights[land])
        assert (grid.transform, grid.crs) == (expected.transform, expected.crs)


@pytest.mark.parametrize("arrange", [np.asfortranarray, lambda z: np.repeat(z, 2, 1)[:, ::2]])
def test_arrays_in_any_order(arrange, clean, load, database_url):
    z = arrange(np.where(HOLE, np.nan, Z))
    terrain = load(z, "thalwegs,ridges,depressions,surface", transform=PLACE, crs=UTM)
    assert digests(database_url, terrain.name) == clean[0]


@pytest.mark.parametrize("words", REFUSED)
def test_every_command_names_what_is_wrong(words, tmp_path, store):
    dem = REFUSED[words](tmp_path)
    outcomes = [command("load", dem, "--name", "refused")]
    outcomes += [command(name, dem, "out.tif", *more) for name, *more in WRITERS]
    for outcome in outcomes:
        assert (outcome.status, outcome.out) == (1, "")
        assert words in outcome.err.splitlines()[-1]
    assert "refused" not in store and not (tmp_path / "out.tif").exists()


def test_nothing_is_written_over_the_dem_from_any_folder(tmp_path, loaded, monkeypatch):
    dem = converted("GPKG", "dem.gpkg")(tmp_path)
    before = dem.read_bytes()
    loaded("dem.gpkg", "--layers", "thalwegs,ridges,depressions")
    monkeypatch.chdir(tmp_path.parent)
    for arguments in (
        ("export", "file"),
        ("mesh", "file"),
        ("flood", "file", "--runoff", 1, "-o"),
        ("basin", "file", *PLACE @ (9, 9), "-o"),
    ):
        outcome = command(*arguments, dem)
        assert outcome.status == 1 and f"Cannot write {dem}" in outcome.err
    assert dem.read_bytes() == before
    with pytest.raises(topostore.InputError, match="that is the input"):
        topostore.condition(tif(tmp_path)).write(tif(tmp_path))


def test_float64_is_stored_whole(tmp_path, loaded, query):
    z = np.full((3, 3), 4000.0)
    z[1, 1] -= 1e-9
    loaded(save(tmp_path / "dem.tif", z), "--layers", "depressions")
    assert query("SELECT pit_z FROM topo_file.depression") == [(z[1, 1],)]
    assert query("SELECT ST_Value(rast, 2, 2) FROM topo_file.height_tile") == [(z[1, 1],)]


@pytest.mark.parametrize(("cell", "top", "rows"), [(0.1, 0, 195), (1 / 1200, 1, 1200)])
def test_tiles_whose_corners_are_rounded_past_the_grids(cell, top, rows, load):
    terrain = load(np.ones((rows, 1)), "depressions", transform=Affine(cell, 0, 7, 0, -cell, top))
    assert terrain.info.cell_count == rows


def test_voids_as_walls(tmp_path, loaded, query):
    dem = tif(tmp_path, z=np.hypot(*np.ogrid[-7.5:10, -10:10]))
    assert loaded(dem, "--layers", "depressions")["row_counts"]["depression"] == 0
    assert (
        loaded(dem, "--layers", "depressions", "--holes", "barrier")["options"]["holes"]
        == "barrier"
    )
    assert query("SELECT max(depth) FROM topo_file.depression")[0][0] > 4


def test_a_grid_keeps_the_rule_for_voids_that_it_was_read_with(load):
    grid = grid_from_array(np.where(HOLE, np.nan, Z), PLACE, UTM, ReadOptions(holes="barrier"))
    stored = load(grid, "thalwegs").grid()
    assert not stored.edge[7:11, 9:14].any()
    np.testing.assert_array_equal(stored.edge, grid.edge)


EARTH, MARS = Geod(ellps="WGS84"), Geod(a=3_396_190, b=3_396_190)
PLACES = {
    "70° north": ("EPSG:4326", Affine(0.01, 0, 20, 0, -0.01, 70), EARTH),
    "longitudes to 360": ("EPSG:4326", Affine(0.01, 0, 280, 0, -0.01, 40), EARTH),
    "Web Mercator": ("EPSG:3857", Affine(500, 0, 1e6, 0, -500, 8e6), EARTH),
    "Mars": ("IAU_2015:49900", Affine(0.01, 0, 77, 0, -0.01, 18), MARS),
    "feet": ("EPSG:2246", Affine(30, 0, 1_640_000, 0, -30, 200_000), EARTH),
    "10 × 30 m": (UTM, placed(18, 10, 30), EARTH),
    "rotated": (UTM, PLACE @ Affine.rotation(30), EARTH),
}


@pytest.mark.parametrize("where", slow_but(PLACES, "70°", "feet", "rotated"))
def test_lengths_and_areas_are_those_on_the_ground(where, tmp_path, loaded, query):
    crs, place, body = PLACES[where]
    bowl = np.hypot(*np.ogrid[-8:10, -9:11])
    row = loaded(save(tmp_path / "dem.tif", bowl, place, crs))
    to_degrees = Transformer.from_crs(crs, CRS(crs).geodetic_crs, always_xy=True).transform

    def on_globe(wkb):
        in_short_steps = shapely.segmentize(shapely.from_wkb(wkb), abs(place.a))
        return shapely.transform(in_short_steps, to_degrees, interleaved=False)

    for length, line in query("SELECT length, ST_Force2D(geom) FROM topo_file.thalweg"):
        assert length == pytest.approx(body.geometry_length(on_globe(line)), 1e-3)
    for table in ("catchment", "dale"):
        for area, polygon in query(f"SELECT area, geom FROM topo_file.{table} WHERE area > 0"):
            expected = body.geometry_area_perimeter(shapely.orient_polygons(on_globe(polygon)))[0]
            assert area == pytest.approx(expected, 1e-3)
    ((pit_x, pit_y),) = query("SELECT ST_X(geom), ST_Y(geom) FROM topo_file.depression")
    x, y = place @ (9.5, 8.5)
    assert (pit_x, pit_y) == pytest.approx((x - 360 * (x == 280.095), y), abs=1e-6)
    assert row["max_z"] == pytest.approx(bowl.max() * (1200 / 3937 if where == "feet" else 1))
    assert query("SELECT DISTINCT ST_SRID(geom) FROM topo_file.hill") == [(row["srid"],)]
    assert command("check", "file").status == 0


def test_names_stay_text_and_never_share_a_schema(fresh_database_url, tmp_path, monkeypatch):
    monkeypatch.setenv("TOPOSTORE_URL", fresh_database_url)
    hostile = "x\"; DROP TABLE topo.terrain; --' %s {0} $$ \\ [b]"
    names = ["1. Vallée d'Aoste", "public", hostile, "a" * 200, "a" * 199 + "b", "東"]
    for name in names:
        dem = save(tmp_path / f"{name}.tif", Z[:4, :4], PLACE, UTM)
        assert command("load", dem, "--layers", "depressions").status == 0
    terrains = json.loads(command("list", "--json").out)
    assert sorted(terrain["name"] for terrain in terrains) == sorted(names)
    schemas = "SELECT FROM pg_namespace WHERE nspname LIKE 'topo\\_%'"
    assert len(execute(fresh_database_url, schemas)) == len(names)
    for name in names:
        assert name in command("info", name).out
        assert name in command("check", name).out
        assert command("drop", name).out == f"Dropped {name}.\n"
    assert execute(fresh_database_url, schemas) == []

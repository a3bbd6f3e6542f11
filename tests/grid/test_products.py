"""Folders and archives as agencies ship them."""

import gc
import shutil
import tarfile
import tempfile
import zipfile

import numpy as np
import pytest
import shapely
from affine import Affine

from tests.grid.rasters import HEIGHTS, PLACE, assert_same, said, save
from topostore.errors import InputError
from topostore.grid import ReadOptions, read_grid, workers
from topostore.grid.dem import as_grid

EAST = PLACE @ Affine.translation(8, 0)


def put(folder, name, *arguments, **options):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    return save(folder / name, *arguments, **options)


@pytest.mark.parametrize(
    ("dem", "other"),
    [
        ("15_38_dem.tif", "15_38_count.tif"),
        ("DEM/Cop_DSM_N45_DEM.tif", "AUXFILES/Cop_DSM_N45_HEM.tif"),
        ("N35_DSM.tif", "N35_MSK.tif"),
        ("valley.tif", "Hillshade.tif"),
        ("data/valley.tif", "hillshade.tif"),
        ("x_dtm_1m.tif", "x_dsm_1m.tif"),
        ("z/dgm1_32.tif", "a/dom1_32.tif"),
    ],
)
def test_the_dem_is_picked_from_its_companions(tmp_path, dem, other):
    put(tmp_path, dem)
    put(tmp_path, other, HEIGHTS % 7)
    grid = read_grid(tmp_path)
    assert_same(grid)
    assert said(grid, f"by name: {other}")


def test_companions_in_a_list_in_colour_and_beyond_the_dem(tmp_path):
    put(tmp_path, "n1.tif")
    put(tmp_path, "n1_num.tif", HEIGHTS % 7)
    put(tmp_path, "n2_num.tif", HEIGHTS % 7, EAST)
    put(tmp_path, "browse.tif", np.zeros((3, 2, 2), "uint8"))
    assert_same(read_grid(sorted(tmp_path.iterdir(), reverse=True)))


def test_a_surface_model_is_no_tile_of_a_terrain_model(tmp_path):
    put(tmp_path, "a_dtm.tif")
    put(tmp_path, "b_dsm.tif", transform=EAST)
    assert_same(read_grid(tmp_path))


def test_a_name_alone_drops_no_tile(tmp_path):
    put(tmp_path, "coast.tif")
    put(tmp_path, "north_slope.tif", transform=EAST)
    assert_same(read_grid(tmp_path), np.hstack([HEIGHTS, HEIGHTS]))


def test_rivals_in_a_folder_are_refused_and_copies_are_not(tmp_path):
    put(tmp_path, "2010.tif")
    put(tmp_path, "copy.asc", driver="AAIGrid")
    assert_same(read_grid(tmp_path))
    put(tmp_path, "2020.tif", HEIGHTS + np.eye(6, 8))
    with pytest.raises(InputError, match=r"2010.tif and .*2020.tif cover the same ground"):
        read_grid(tmp_path)


def test_tiles_may_disagree_in_their_margins(tmp_path):
    put(tmp_path, "a.tif")
    put(tmp_path, "b.tif", transform=PLACE @ Affine.translation(6, 0))
    margin = shapely.box(500_060, 4_000_000, 500_080, 4_000_060)
    for clip in (None, margin):
        assert said(read_grid(tmp_path, ReadOptions(clip=clip)), "disagree in 12 cells")


@pytest.mark.parametrize(
    ("driver", "data", "named"),
    [
        ("SAGA", "dem.sdat", "dem.sgrd"),
        ("RST", "dem.rst", "dem.rdc"),
        ("EHdr", "dem.bil", "dem.hdr"),
        ("ENVI", "dem", "dem.hdr"),
        ("RRASTER", "dem.grd", "dem.gri"),
    ],
)
def test_either_half_of_a_raster_names_it(tmp_path, driver, data, named):
    save(tmp_path / data, driver=driver)
    for given in (tmp_path / named, tmp_path / data, tmp_path):
        grid = read_grid(given)
        assert_same(grid)
        assert {str(tmp_path / data), str(tmp_path / named)} <= set(grid.files)
    (tmp_path / data).unlink()
    with pytest.raises(InputError, match="half of a raster"):
        read_grid(tmp_path / named)


@pytest.mark.parametrize("kind", ["tar", "gztar", "bztar", "xztar"])
def test_tar_archives(tmp_path, monkeypatch, kind):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    put(tmp_path, "in/a/dem.asc", driver="AAIGrid")
    archive = shutil.make_archive(tmp_path / "out/tile", kind, tmp_path / "in")
    for given in (archive, tmp_path / "out"):
        grid = read_grid(given)
        assert_same(grid)
        assert grid.crs.to_epsg() == 32611 and archive in grid.files
    gc.collect()
    assert not any(scratch.iterdir())


@pytest.mark.parametrize("into", [0, 600])
def test_a_tar_cut_short_loses_no_tile_in_silence(tmp_path, into):
    path = tmp_path / "tiles.tar"
    with tarfile.open(path, "w", format=tarfile.USTAR_FORMAT) as tar:
        tar.add(put(tmp_path, "a.tif"), "a.tif")
        end = tar.offset
        tar.add(put(tmp_path, "b.tif", transform=EAST), "b.tif")
    path.write_bytes(path.read_bytes()[: end + into])
    with pytest.raises(InputError, match="truncated"):
        read_grid(path)


def test_a_zip_of_zips(tmp_path):
    with zipfile.ZipFile(tmp_path / "country.zip", "w") as outer:
        for name, place in (("a", PLACE), ("b", EAST)):
            put(tmp_path, f"{name}/{name}.asc", transform=place, driver="AAIGrid")
            outer.write(shutil.make_archive(tmp_path / name, "zip", tmp_path / name), f"{name}.zip")
    assert_same(read_grid(tmp_path / "country.zip"), np.hstack([HEIGHTS, HEIGHTS]))


def test_files_lists_what_nested_vrts_lead_to(tmp_path):
    save(tmp_path / "dem.tif")
    shutil.make_archive(tmp_path / "dem", "zip", tmp_path, "dem.tif")
    for name, source in (("a", f"/vsizip/{tmp_path}/dem.zip/dem.tif"), ("b", tmp_path / "a.vrt")):
        (tmp_path / f"{name}.vrt").write_text(
            '<VRTDataset rasterXSize="8" rasterYSize="6"><VRTRasterBand dataType="Float32">'
            f"<SimpleSource><SourceFilename>{source}</SourceFilename></SimpleSource>"
            "</VRTRasterBand></VRTDataset>"
        )
    expected = {str(tmp_path / name) for name in ("a.vrt", "b.vrt", "dem.zip")}
    assert set(read_grid(tmp_path / "b.vrt").files) == expected


@pytest.mark.parametrize("wider", [1.5, 2])
def test_tiles_of_two_widths_give_one_plane_on_request(tmp_path, wider):
    """As Copernicus's do, each tile has a cell's centre on its western border."""

    def plane(t, shape):
        x, y = t @ tuple(np.meshgrid(np.arange(shape[1]) + 0.5, np.arange(shape[0]) + 0.5))
        return 1000 * (x - 7) + 500 * (y - 49)

    for name, west, north, dx in (
        ("a", 7, 50.06, wider),
        ("b", 7.12, 50.06, wider),
        ("c", 7, 50, 1),
    ):
        t, shape = Affine(dx / 100, 0, west - dx / 200, 0, -0.01, north), (6, round(12 / dx))
        save(tmp_path / f"{name}.tif", plane(t, shape), t, "EPSG:4326")
    with pytest.raises(InputError, match="resample=True"):
        read_grid(tmp_path)
    grid = read_grid(tmp_path, ReadOptions(resample=True))
    assert said(grid, "2 of them are resampled") and not said(grid, "disagree")
    assert grid.transform.a == 0.01 and not np.isnan(grid.heights[:6]).any()
    error = np.abs(grid.heights - plane(grid.transform, grid.shape))
    assert np.nanmedian(error[:6]) < 1e-4 and np.nanmax(error[6:]) < 1e-9
    assert np.nanmax(error) < 10.01  # at a tile's rim, the ground is held level for one cell
    box = shapely.box(7.052, 49.98, 7.158, 50.03)
    part = read_grid(tmp_path, ReadOptions(resample=True, clip=box))
    col, row = map(round, ~grid.transform @ (part.transform.c, part.transform.f))
    np.testing.assert_allclose(part.heights, grid.heights[row:, col:][:5, : part.shape[1]])


def test_many_tiles_are_read_side_by_side_with_progress(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 4)
    for row, col in np.ndindex(6, 4):
        place = PLACE @ Affine.translation(2 * col, row)
        part = HEIGHTS[row : row + 1, 2 * col : 2 * col + 2]
        save(tmp_path / f"{col}{row}.asc", part, place, driver="AAIGrid")
    stages = []
    grid = as_grid(tmp_path, progress=stages.append)
    assert_same(grid)
    assert stages[0] == "reading tile 1 of 24" and 5 < len(stages) <= 10
    assert {str(file) for file in tmp_path.iterdir()} <= set(grid.files)
    (tmp_path / "23.asc").write_text((tmp_path / "23.asc").read_text() + "7")
    with pytest.raises(InputError, match=r"23\.asc"):
        read_grid(tmp_path)

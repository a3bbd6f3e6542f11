"""No result replaces an input."""

import ast
import pickle
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio.shutil

import topostore
from tests.commands import command
from tests.databases import execute
from tests.grid.rasters import save
from tests.landscapes import UTM, placed, random_heights
from topostore.errors import InputError
from topostore.files import written_whole
from topostore.grid import check_raster_targets
from topostore.input_files import input_paths
from topostore.text import as_csv_cell


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def vrt(*sources):
    tags = (f'<SourceFilename relativeToVRT="1">{source}</SourceFilename>' for source in sources)
    return f"<VRTDataset>{''.join(tags)}</VRTDataset>"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = """tiles/n/a.tif tiles/b.asc tiles/b.prj tiles/map.png tiles/old.gpkg far/c.tif
                   dem.png a&b.png dem.asc raw.bil raw.prj g.gpkg dems.zip gauges.shp gauges.prj
                   plain.tif plain.tif.aux.xml world.tif world.tfw world.prj"""
    for name in names.split():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(name)
    Path("tiles/xyz.csv").write_text("x,y,z\n1,2,3\n2,2,4\n")
    Path("tiles/basins.csv").write_text("area,x,touches_edge\n1,2,False\n2,2,True\n")
    Path("far/inner.vrt").write_text(vrt("../tiles/n/a.tif", "../a&amp;b.png", "GPKG:../g.gpkg:z"))
    Path("outer.vrt").write_text(vrt("far/inner.vrt", "outer.vrt"))
    Path("soft.png").symlink_to("dem.png")
    Path("hard.png").hardlink_to("dem.png")
    Path("tiles/c.tif").symlink_to("../far/c.tif")
    Path("tiles/loop").symlink_to(".")
    Path("alias").symlink_to("tiles")
    return tmp_path


@pytest.mark.parametrize(
    ("source", "target"),
    [
        *(("dem.png", target) for target in ("far/../dem.png", "soft.png", "hard.png")),
        ("soft.png", "dem.png"),
        *(("outer.vrt", target) for target in ("tiles/n/a.tif", "a&b.png", "g.gpkg")),
        *(("tiles", target) for target in ("alias/n/a.tif", "far/c.tif", "tiles/xyz.csv")),
        ("tiles", "tiles/b.shp"),
        ("dem.asc", "dem.shp"),
        ("raw.bil", "raw.asc"),
        ("world.tif", "world.shp"),
        ("gauges.shp", "gauges.asc"),
        ("plain.tif", "plain.tif.aux.xml"),
        *((source, "g.gpkg") for source in ("g.gpkg:wells", 'GPKG:"g.gpkg":z', "vrt://g.gpkg?a=1")),
        *((source, "dems.zip") for source in ("/vsizip/dems.zip/a.tif", "zip://dems.zip!a.tif")),
    ],
)
def test_no_part_of_an_input_is_replaced(source, target, folder, monkeypatch):
    before, spare = contents(folder), input_paths(source)
    monkeypatch.chdir("far")
    with pytest.raises(InputError, match="the input"), written_whole(folder / target, spare=spare):
        pytest.fail("It is refused before the work.")
    assert contents(folder) == before


@pytest.mark.parametrize(
    "target",
    [
        "tiles/map.png",
        "tiles/old.gpkg",
        "tiles/basins.csv",
        "tiles/new.shp",
        "plain.asc",
        "dem.png",
    ],
)
def test_other_files_beside_an_input_are_replaced(target, folder):
    for text in ("first", "second"):
        with written_whole(target, spare=["tiles", "plain.tif", "dem.asc", None]) as scratch:
            scratch.write_text(text)
            if scratch.suffix in (".shp", ".asc"):
                scratch.with_suffix(".prj").write_text(text)
    assert Path(target).read_text() == "second"


def test_a_file_that_a_writer_adds_unannounced_is_checked_too(folder):
    before = contents(folder)
    with pytest.raises(InputError, match="the input"), written_whole("a", spare=["dem.png"]) as new:
        new.write_text("new")
        new.with_name("dem.png").write_text("new")
    assert contents(folder) == before


def test_no_raster_is_added_to_the_tiles(folder):
    with pytest.raises(InputError, match="among the input's tiles"):
        check_raster_targets(["alias"], "tiles/new.tif")


def test_every_module_that_writes_a_result_uses_the_guard():
    writers = {
        "savefig",
        "savetxt",
        "write_text",
        "write_bytes",
        "write_layer",
        "to_parquet",
        "to_file",
        "tofile",
    }
    package, unguarded = Path(topostore.__file__).parent, set()
    for file in package.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text())))
        names = {getattr(node, "attr", None) or getattr(node, "id", None) for node in nodes}
        if names & writers and "written_whole" not in names:
            unguarded.add(file.relative_to(package).as_posix())
    # The private server keeps its own folder, and a notebook's picture stays in memory.
    assert {name for name in unguarded if "server" not in name} == {"products/plots/page.py"}


def test_every_writer_spares_the_inputs_of_every_terrain(fresh_database_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    z = np.round(random_heights(1, (18, 20)) * 20).astype("uint16")
    save(tmp_path / "dem.tif", z, placed(len(z)), UTM)
    Path("ras").mkdir()
    copies = {"dem.png": "PNG", "dem.gpkg": "GPKG", "ras/points.txt": "AAIGrid"}
    for name, driver in copies.items():
        rasterio.shutil.copy("dem.tif", name, driver=driver)
    with topostore.connect(fresh_database_url) as store:
        terrain, point = store.load(z, "own", transform=placed(18), crs=UTM), placed(18) @ (9, 9)
        flood, mesh, basins = terrain.flood(0.1), terrain.mesh(), terrain.basins_at([point])
        terrain.export("clip.gpkg", layer="subbasins")
        for number, name in enumerate(["dem.tif", *copies]):  # after the results were made
            store.load(name, f"{number}", layers="thalwegs", clip=f"{tmp_path}/clip.gpkg:subbasins")
        before = contents(tmp_path)
        monkeypatch.chdir("ras")
        vector_writers = (terrain.export, flood.write, mesh.write, basins.write)
        for write, target in [
            *((write, name) for write in vector_writers for name in ("dem.gpkg", "clip.gpkg")),
            (pickle.loads(pickle.dumps(flood)).write, "dem.tif"),
            (terrain.plot, "dem.png"),
            (mesh.write_hec_ras, "ras"),
        ]:
            with pytest.raises(InputError, match="the input"):
                write(f"../{target}")
        for words in [
            "plot own ../dem.png",
            "demo -o ../dem.png",
            "export own ../clip.gpkg",
            "flood own --runoff 1 -o ../dem.tif",
            "mesh own new.gpkg --hec-ras .",
            f"basin own {point[0]} {point[1]} -o ../clip.gpkg",
        ]:
            outcome = command(*words.split(), "--url", fresh_database_url)
            assert outcome.status == 1 and "the input" in outcome.err and not outcome.out
        store.drop("2")
        with pytest.raises(InputError, match="holds a raster"):
            terrain.export("../dem.gpkg")
    assert contents(tmp_path) == before


def test_layers_have_printable_names_and_a_project_parses(fresh_database_url, tmp_path):
    with topostore.connect(fresh_database_url) as store:
        terrain = store.load(random_heights(1, (18, 20)), "a\uffff", transform=placed(18), crs=UTM)
        for name in ("a\x00", "a\x01", "a\n", "a\x85", "a\udc80"):
            with pytest.raises(InputError, match="not printable"):
                terrain.save_layer(name)
        for name, words in (("'a' || chr(1)", "not printable"), ("chr(160)", "blank")):
            with pytest.raises(Exception, match=words):
                execute(fresh_database_url, f"SELECT topo.save_layer('a\uffff', {name})")
        old, kept = terrain.save_layer("old"), terrain.save_layer("Flüsse <&>")
        execute(fresh_database_url, f'ALTER TABLE {old} RENAME TO "old\x01"')
        execute(fresh_database_url, f"COMMENT ON COLUMN {kept}.strahler IS 'a\x02'")
        notes = terrain.export(tmp_path / "a.qgs").notes
    names = [tag.text for tag in ElementTree.parse(tmp_path / "a.qgs").iter("layername")]
    assert "Flüsse <&>" in names and not any(name.startswith("old") for name in names)
    assert "'old\\x01' is left out" in notes[0]


def test_only_formulas_are_guarded_in_csv():
    plain = ["007", "-84,19", "-1e-5", "-Infinity", "-", "a=b", -3, None]
    assert list(map(as_csv_cell, plain)) == plain
    for formula in ("=1+1", "+1+1", "-A1", "@SUM(A1)", " =A1"):
        assert as_csv_cell(formula) == f"'{formula}"

"""What a notebook shows, in a real kernel."""

import base64
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import nbformat
import numpy as np
import pytest
import shapely
from matplotlib.image import imread
from nbclient import NotebookClient

import topostore
from tests.landscapes import UTM, placed, random_heights
from topostore.notebook import basin_html, basins_html, sketch
from topostore.tables.rows import Rows

ODD = '<b onclick="x">&amp; $a$'
CELLS = {
    "terrain": "terrain",
    "plot": "terrain.plot(dpi=40)",
    "rows": "terrain.flood(0.1, store=False).lakes",
    "basin": "terrain.basin_at((500095, 5000085), 50)",
    "basins": "terrain.basins_at([(500095, 5000085)])",
    "axes": "import matplotlib.pyplot as plt\nterrain.plot(ax=plt.subplots()[1], dpi=40)",
    "later plot": "terrain.plot(kind='horton', dpi=40)",
}


@pytest.fixture(scope="module")
def terrain(store):
    yield store.load(random_heights(1, (18, 20)), ODD, transform=placed(18), crs=UTM)
    store.drop(ODD)


@pytest.fixture(scope="module")
def shown(terrain, database_url, tmp_path_factory):
    start = f"""import os, sys
sys.path.insert(0, {str(Path(topostore.__file__).parents[1])!r})
import topostore
terrain = topostore.connect(os.environ["TOPOSTORE_URL"]).terrain({ODD!r})"""
    cells = [nbformat.v4.new_code_cell(code) for code in (start, *CELLS.values())]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TOPOSTORE_URL", database_url)
        patch.setenv("IPYTHONDIR", str(tmp_path_factory.mktemp("ipython")))
        patch.delenv("MPLBACKEND", raising=False)
        NotebookClient(nbformat.v4.new_notebook(cells=cells), kernel_name="python3").execute()
    outputs = ([one.get("data", one) for one in cell.outputs] for cell in cells[1:])
    return dict(zip(CELLS, outputs, strict=True))


def texts(html, tag):
    return [element.text for element in ElementTree.fromstring(html).iter(tag)]


def drawing(html):
    return ElementTree.fromstring(base64.b64decode(re.search('base64,([^"]*)', html)[1]))


@pytest.mark.parametrize("cell", ["plot", "axes", "later plot"])
def test_a_plot_is_drawn_once(cell, shown):
    [png] = [output["image/png"] for output in shown[cell] if "image/png" in output]
    pixels = imread(io.BytesIO(base64.b64decode(png)))
    assert np.mean(pixels[..., 2] - pixels[..., 0] > 0.1) > 0.001, "no blue is drawn"


def test_a_terrain_shows_its_facts_and_streams(shown):
    [html] = [output["text/html"] for output in shown["terrain"]]
    assert texts(html, "b") == [f"Terrain {ODD}"] and "36,000 m²" in texts(html, "td")
    assert sum(path.get("d").count("M") for path in drawing(html)[1:]) > 20


def test_rows_show_as_a_table(shown, terrain):
    [html] = [output["text/html"] for output in shown["rows"]]
    lakes = terrain.flood(0.1, store=False).lakes
    assert texts(html, "th") == lakes.columns and texts(html, "p") == [f"{len(lakes)} rows"]


@pytest.mark.parametrize("cell", ["basin", "basins"])
def test_basins_show_themselves(cell, shown):
    assert "snap_distance" in texts(shown[cell][0]["text/html"], "th")


def test_a_table_is_short_and_its_text_stays_text():
    html = Rows({ODD: np.array([ODD, None, "\0"] * 500, object)})._repr_html_()
    assert texts(html, "th") == [ODD] and texts(html, "td")[:3] == [ODD, None, " "]
    assert texts(html, "p") == ["The first 10 of 1,500 rows"] and len(texts(html, "td")) == 10


def test_a_basin_and_basins(terrain):
    place = placed(18) @ (9.5, 9.5)
    basin = terrain.basin_at(place, 50)
    assert f"{basin.area:g}" in texts(basin_html(basin), "td")
    assert [shape.tag.split("}")[1] for shape in drawing(basin_html(basin))] == ["path", "circle"]
    said = texts(basins_html(terrain.basins_at([place, (0, 0)])), "p")
    assert said[0] == "1 row" and said[-1].startswith("Left out line 2")
    assert texts(basins_html(terrain.basins_at([(0, 0)])), "p")[0] == "0 rows"


def test_a_sketch_in_degrees_has_true_proportions():
    svg = drawing(sketch(shapely.box(10, 59.5, 12, 60.5), 111e3**2))
    assert int(svg.get("width")) == pytest.approx(int(svg.get("height")), abs=1)


def test_a_dropped_terrain_falls_back_on_its_repr(store):
    assert topostore.Terrain(store.engine, "dropped")._repr_html_() is None

import numpy as np
import pytest
from affine import Affine
from pyproj import CRS

from tests.grid.rasters import assert_same
from topostore.errors import InputError, LimitError
from topostore.grid import ReadOptions, read_grid
from topostore.grid.formats import plaintext

HEIGHTS = [[1.5, 2, 4000.0000001], [4.25, np.nan, -6]]
PLACE = Affine(2.5, 0, 1000, 0, -2.5, 2005)
ASCII = """ncols 3
nrows 2
xllcorner 1000
yllcorner 2000
cellsize 2.5
NODATA_value -1
1.5 2 4000.0000001
4.25 -1 -6
"""
POINTS = [
    "1001.25 2003.75 1.5",
    "1003.75 2003.75 2",
    "1006.25 2003.75 4000.0000001",
    "1001.25 2001.25 4.25",
    "1006.25 2001.25 -6",
]
XYZ = "\n".join(POINTS) + "\n"


@pytest.fixture(params=[7, 10_000], ids=["many chunks", "one chunk"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(plaintext, "CHARACTERS_PER_CHUNK", request.param)

    def read(name, content, **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_grid(tmp_path / name, ReadOptions(**options))

    return read


@pytest.mark.parametrize(("name", "text"), [("dem.asc", ASCII), ("dem.xyz", XYZ)])
@pytest.mark.parametrize(
    "saved",
    [
        str,
        str.upper,
        str.rstrip,
        lambda text: text.replace("\n", "\r\n") + "\x1a",
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", " \n\n  "),
        lambda text: text.replace(" ", "\t").replace(".", ","),
        lambda text: text.replace(".", ","),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: f"Relevé de 2019\n{text}".encode("cp1252"),
    ],
)
def test_as_people_save_them(read, name, text, saved):
    assert_same(read(name, saved(text)), HEIGHTS, PLACE)


@pytest.mark.parametrize(
    "text",
    [
        ASCII.replace("corner 1000", "center 1001.25").replace("corner 2000", "center 2001.25"),
        ASCII.replace("cellsize 2.5", "dx 2.5\ndy 2.5"),
        ASCII.replace("1.5 2 ", "1.5\n2 ").replace("01\n", "01 "),
        ASCII.replace("-1", "nan"),
        ASCII.replace("NODATA_value -1\n", "").replace("-1", "NA"),
    ],
)
def test_forms_of_esri_ascii(read, text):
    assert_same(read("dem.txt", text), HEIGHTS, PLACE)


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(POINTS[::-1]),
        f"# 2 3 cells\n# x y z\n{XYZ}# the end",
        "X,Y,Z\n" + XYZ.replace(" ", ",") + "1003.75,2001.25,\n",
        XYZ.replace(" ", ", ") + XYZ.replace(" ", ", "),
        "Ost;Nord;Höhe\n" + XYZ.replace(" ", ";").replace(".", ","),
        "id,Northing,Easting,Elev (m)\n"
        + "\n".join('"a b",{1},{0},{2}'.format(*point.split()) for point in POINTS),
    ],
)
def test_forms_of_xyz(read, text):
    assert_same(read("dem.csv", text), HEIGHTS, PLACE)


def test_xyz_with_rounded_degrees(read):
    rows = (f"{7 + c / 3600:.6f} {46 - r / 3600:.6f} {r + c}" for r in range(3) for c in range(500))
    grid = read("dem.xyz", "\n".join(rows), crs=4326)
    np.testing.assert_array_equal(grid.heights, np.add.outer(range(3), range(500)))
    assert grid.transform.a == pytest.approx(1 / 3600, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "text", "prj"),
    [
        ("dem.asc", ASCII, "Projection UTM\nZone 11\nDatum WGS84\nUnits METERS\nParameters\n"),
        ("dem.asc", ASCII.encode("utf-16"), CRS(32611).to_wkt("WKT1_ESRI")),
        ("dem.xyz", XYZ, CRS(32611).to_wkt("WKT1_ESRI")),
    ],
)
def test_the_prj_file(read, tmp_path, name, text, prj):
    (tmp_path / "dem.prj").write_text(prj)
    assert read(name, text).crs.to_epsg() == 32611


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("dem.asc", ASCII.replace("-6", "six"), "Line 8 .* 'six'"),
        ("dem.asc", ASCII.replace(" -6", ""), "has 5 values.* 2 rows of 3"),
        ("dem.asc", ASCII + "7 8 9", "has 9 values"),
        ("dem.asc", ASCII.replace("4000.0000001", "4,000"), "points and commas"),
        ("dem.asc", ASCII.replace("cellsize 2.5\n", ""), "lacks cellsize"),
        ("dem.asc", ASCII.replace("cellsize 2.5", "cellsize 0"), "above 0"),
        ("dem.xyz", XYZ + "1003.75 2001.25", "Line 6 "),
        ("dem.xyz", XYZ.replace("1001.25", "n/a"), "Line 1 .* lacks its x"),
        ("dem.xyz", XYZ.replace("1001.25", "#REF!"), "Line 1 .*REF"),
        ("dem.xyz", "", "three columns"),
        ("dem.xyz", XYZ + "1003.75 2001.25 low", "Line 6 .* 'low'"),
        ("dem.xyz", XYZ + "1001.25 2003.75 9", "two heights at 1001.25, 2003.75"),
        ("dem.xyz", XYZ + "1002.1 2002.9 9", "not on a regular grid"),
        ("dem.xyz", "\n".join(f"{n} {n * 37 % 101} 5" for n in range(101)), "regular grid"),
    ],
)
def test_faults_are_named(read, name, text, words):
    with pytest.raises(InputError, match=words):
        read(name, text)


def test_a_header_that_claims_too_much(read):
    with pytest.raises(LimitError, match="needs about"):
        read("dem.asc", ASCII.replace("ncols 3", "ncols 3000000000"))

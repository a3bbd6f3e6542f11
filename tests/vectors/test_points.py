import geopandas
import pytest
import shapely

from topostore.errors import InputError, LimitError
from topostore.vectors import points, read_points

CLEAN = "id,name,x,y\n007,Rhône,561194.5,5119474.25\n8,,561200,5119000.125\n"
EXPECTED = [(561194.5, 5119474.25, "007", "Rhône"), (561200, 5119000.125, "8", None)]
IN_DEGREES = shapely.set_srid(shapely.Point(-122.25, 46.125), 4326)


@pytest.fixture
def read(tmp_path):
    def read(content, crs=None):
        path = tmp_path / "gauges.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_points(path, crs)

    return read


def places(found):
    return [(point.x, point.y) for point in found.points]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n,,,\n", ",\n")),
        *(CLEAN.replace(",", separator) for separator in ("\t", "|", " , ")),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Gauges with x and y, 2019\n\n" + CLEAN + "# checked\n",
        CLEAN.replace("x,y", "Easting (m),NORTHING [m]"),
        CLEAN.replace("x,y", "POINT_X,POINT_Y"),
        CLEAN.replace("x,y", "E,N"),
        CLEAN.replace("\n8", "\nid,name,x,y\n8"),
        CLEAN.replace("561194.5", '"561,194.5"').replace("561200", '"561,200"'),
        "id;name;x;y\n007;Rhône;561.194,5;5 119 474,25\n8;;561.200;5'119'000,125",
    ],
)
def test_as_people_save_them(read, content):
    found = read(content)
    assert [(p.x, p.y, p.attributes["id"], p.attributes["name"]) for p in found.points] == EXPECTED
    assert found.columns == ["id", "name", *found.coordinate_columns]
    assert (found.problems, found.crs) == ([], None)


@pytest.mark.parametrize(
    "content",
    [
        "LAT,Lon\n46.125,-122.25",
        "dec_lat_va\tdec_long_va\n46,125\t−122,25",
        "Latitude;Longitude\n46°7'30\"N;122°15'W",
        "x,y,lat,lon\n1,2,46.125,-122.25",
        "id,lat,lon\nA,46 07 30 N,122 15 00 W",
        "Sites by lat and lon\nid,lat,lon\nA,46:07:30,-122:15",
        "lat,lon\nN46 07.5,W122 15",
        "lat,lon\n46d7m30s,122d15'W",
        "lat,lon\n46-07-30N,122-15-00W",
        "lat,lon\n46.125N,122.25° W",
        "Lat (DMS),Lon (DMS),Lat (DD),Lon (DD)\n1 2 3,4 5 6,46.125,-122.25",
        "# lat_va -- DMS latitude\nsite_no\tlat_va\tlong_va\tdec_lat_va\tdec_long_va\n"
        "15s\t16s\t16s\t16s\t16n\n0353\t460731\t1221501\t46.125\t-122.25",
        "site_no\tlat_va\tlong_va\n15s\t16s\t16s\n0353\t460730\t1221500.0",
        "id,place\nA,SRID=4326;POINT(-122.25 46.125)",
        f"id,geom\nA,{shapely.to_wkb(IN_DEGREES, hex=True, include_srid=True)}",
    ],
)
def test_longitudes_and_latitudes(read, content):
    found = read(content)
    assert (places(found), found.crs.to_epsg()) == ([(-122.25, 46.125)], 4326)
    assert not found.problems


def test_a_given_crs_chooses_the_columns(read):
    found = read("x,y,lat,lon\n1,2,46.125,-122.25", "EPSG:26910")
    assert (places(found), found.crs.to_epsg()) == ([(1, 2)], 26910)
    assert (found.columns, found.coordinate_columns) == (["x", "y", "lat", "lon"], ["x", "y"])


def test_two_columns_need_no_header(read):
    assert places(read("1.5 2\n3 4\n")) == [(1.5, 2), (3, 4)]


def test_a_bad_row_loses_no_other(read):
    found = read(
        'name,lon,lat\na,1,2\nb,east,2\n"c,1,2\nd,3,4\n\n"e\nf",5,6\ng,1,5,2,5\n#8,1\n'
        "i,46,-122\nj,nan,inf\nk,7,8"
    )
    assert [(point.line, point.attributes["name"]) for point in found.points] == [
        (2, "a"),
        (5, "d"),
        (7, "e\nf"),
        (13, "k"),
    ]
    problems = {problem.line: problem.message for problem in found.problems}
    assert list(problems) == [3, 4, 9, 10, 11, 12]
    assert problems[3] == "lon 'east' is not a number."
    assert "5 fields" in problems[9] and "swapped" in problems[11]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no coordinate columns"),
        ("a,b,c\n1,2,3", "no coordinate columns; it starts with 'a,b,c'"),
        ("x,y\n", "no usable point"),
        ('x,y\n"561,194",4', "line 2: x '561,194' has a decimal comma or a thousands"),
        (
            "x;y\n600.123;200.456",
            "decimal point or a thousands separator; write 600.1230 or 600123",
        ),
        ("lon,lat\n46 07 N,7 15 E", "is a latitude; the two coordinates may be swapped"),
        ("lon,lat\n-7 15 E,46", "two signs"),
        ("lon,lat\n7:75:00,46", "60 or more"),
        ("lon,lat\n7.5 10,46", "not a number"),
        ("a,b\nPOINT (1 2),POINT (3 4)", "Several columns of .* hold geometries: a, b"),
        ("old_lon,old_lat,new_lon,new_lat\n1,2,3,4", "Several columns"),
    ],
)
def test_faults_are_named(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_vector_file(tmp_path):
    shapes = [shapely.Point(1, 2, 3), None, shapely.MultiPoint([(4, 5)]), shapely.box(0, 0, 1, 1)]
    frame = geopandas.GeoDataFrame({"area": [1.5, 2, 3, 4]}, geometry=shapes, crs=26910)
    frame.to_file(tmp_path / "gauges.gpkg")
    found = read_points(tmp_path / "gauges.gpkg")
    assert found.points == [(1, 1, 2, {"area": 1.5}, None), (3, 4, 5, {"area": 3}, None)]
    assert [problem.line for problem in found.problems] == [2, 4]
    assert found.crs.to_epsg() == 26910


@pytest.mark.parametrize(
    ("content", "x", "area"),
    [
        ("lon;lat;area\n-84,2125;36,5925;63,718", -84.2125, 63.718),
        ("lon;lat;area\n-84,212;36,592;63.718", -84.212, 63718),
        ("lon;lat;area\n-84.2125;36.5925;63,718", -84.2125, None),
        ("x;y;area\n-84.193;36.585;63.718", -84.193, 63.718),
        ("x;y;area\n600.123;200.456;63,7", 600123, 63.7),
        ("x;y;area\n600123;200456;63,718", 600123, 63.718),
        ("x;y;area\n600123;200456;63.718", 600123, None),
        ('x,y,area\n600.123,200.456,"63,718"', 600.123, 63718),
        ('x,y,area\n600,200,"63,718"', 600, None),
        ("x,y,area\n600,200,63.718", 600, 63.718),
        ("x,y,area\n600,200,12:30", 600, None),
    ],
)
def test_numbers_follow_the_files_decimal_mark_or_are_refused(read, content, x, area):
    found = read(content)
    [number] = found.numbers("area")
    assert (found.points[0].x, None if isinstance(number, ValueError) else number) == (x, area)


@pytest.mark.parametrize("separator", ",;\t")
def test_a_column_of_wkt(read, separator):
    rows = [
        "Gauges",
        "id|WKT",
        "a|",
        "b|POINT Z (1.5 2 9)",
        'c|"LINESTRING (0 0, 1 1)"',
        "d|POINT(1)",
    ]
    found = read("\n".join(rows).replace("|", separator))
    assert (places(found), found.crs, found.columns) == ([(1.5, 2)], None, ["id", "WKT"])
    assert [problem.line for problem in found.problems] == [3, 5, 6]


def test_the_limit(read, monkeypatch):
    monkeypatch.setattr(points, "MAX_POINTS", 2)
    assert len(read(CLEAN).points) == 2
    with pytest.raises(LimitError, match="Split"):
        read(CLEAN + "9,,1,2")

import io

import geopandas
import numpy as np
import pandas
import pytest
import shapely
from pyproj import CRS

from topostore import Rows
from topostore.errors import InputError
from topostore.vectors import read_features, read_points

UTM = CRS(32611)
CORNERS = [(500_000, 4_000_000), (500_100, 4_000_000), (500_100, 4_000_100)]
SHAPES = {
    "point": shapely.Point(CORNERS[0]),
    "line": shapely.LineString(CORNERS),
    "polygon": shapely.Polygon(CORNERS),
}


def in_degrees(shape):
    return geopandas.GeoSeries([shape], crs=UTM).to_crs(4326)


def pairs(shape):
    return CORNERS[0] if shape.geom_type == "Point" else CORNERS


FORMS = {
    "shapely": lambda shape: shape,
    "with heights": lambda shape: [shapely.force_3d(shape, 9)],
    "generator": lambda shape: iter([shape]),
    "SRID": lambda shape: shapely.set_srid(in_degrees(shape)[0], 4326),
    "WKT": lambda shape: shape.wkt.lower(),
    "list of EWKT": lambda shape: [f"SRID=4326;{in_degrees(shape)[0].wkt}"],
    "GeoJSON": shapely.geometry.mapping,
    "GeoJSON feature": lambda shape: {"type": "Feature", "geometry": shape.__geo_interface__},
    "GeoSeries": in_degrees,
    "its values": lambda shape: in_degrees(shape).values,
    "GeoDataFrame": lambda shape: in_degrees(shape).to_frame("outline"),
    "Rows": lambda shape: Rows({"geom": in_degrees(shape).to_numpy()}, CRS(4326)),
    "pairs": pairs,
    "list of pairs": lambda shape: [pairs(shape)],
    "array": lambda shape: np.array([pairs(shape)]),
}


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_arrives_in_the_dems_crs(form, kind):
    features = read_features(FORMS[form](SHAPES[kind]), UTM, kind=kind)
    [shape] = features.geometries
    assert shape.geom_type == SHAPES[kind].geom_type and not shape.has_z
    assert shape.hausdorff_distance(SHAPES[kind]) < 1e-3
    assert features.notes == ()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_point_keeps_its_crs(form):
    found = read_points(FORMS[form](SHAPES["point"]))
    [point] = found.points
    expected = in_degrees(SHAPES["point"])[0] if found.crs else SHAPES["point"]
    assert (point.line, point.x, point.y) == pytest.approx((1, expected.x, expected.y))


def test_features_keep_their_places_and_each_its_own_srid():
    line = SHAPES["line"]
    given = [None, FORMS["SRID"](line), shapely.LineString(), line, shapely.set_srid(line, 910_001)]
    features = read_features(given, UTM, kind="line")
    assert features.places.tolist() == [2, 4, 5]
    assert shapely.hausdorff_distance(features.geometries, line).max() < 1e-3
    assert "left out: 2" in features.notes[0] and "SRID 910001" in features.notes[1]
    assert len(read_features([], UTM, kind="line")) == len(read_points([]).points) == 0


def test_a_dataframe_is_a_table():
    columns = {"site": ["007", "8", "9"], "Lat": [46.125, np.nan, 1], "Lon": ["7 15 E", "7", "2"]}
    frame = pandas.DataFrame(columns | {"area": pandas.array([5, 6, None], "Int64")})
    found = read_points(frame.set_index("site"))
    assert [point[:3] for point in found.points] == [(1, 7.25, 46.125), (3, 2, 1)]
    assert (found.crs.to_epsg(), found.columns) == (4326, list(frame))
    assert found.numbers("area") == [5, None]
    assert [problem[:2] for problem in found.problems] == [(2, "Lat is empty.")]
    for other in ([(1, 2)], {"geometry": [shapely.Point(1, 2)]}, {"at": ["POINT (1 2)"]}):
        assert read_points(pandas.DataFrame(other)).points[0][:3] == (1, 1, 2)
    with pytest.raises(InputError, match="no coordinate columns"):
        read_points(frame[["site", "area"]])


def test_a_multipoint_stands_for_its_points():
    found = read_points(shapely.set_srid(shapely.MultiPoint(CORNERS), 32611))
    assert ([point[1:3] for point in found.points], found.crs) == (CORNERS, UTM)


@pytest.mark.parametrize(
    "given",
    [None, 5, b"x", {"x": 1}, [object()], [(1,)], np.ones((4, 5)), "POINT (1)", io.StringIO("1 2")],
    ids=lambda given: type(given).__name__,
)
def test_anything_else_is_told_what_is_accepted(given):
    for read in (read_points, lambda given: read_features(given, UTM, kind="line")):
        with pytest.raises(InputError, match="a GeoDataFrame, a GeoSeries or a file, not"):
            read(given)


def test_faults_are_named():
    with pytest.raises(InputError, match=r"Point \(feature 2\). Give lines only"):
        read_features([SHAPES["line"], SHAPES["point"]], UTM, kind="line")
    with pytest.raises(InputError, match=r"Feature 1 .* no number"):
        read_features([(0, 0), (1, np.nan)], UTM, kind="line")
    with pytest.raises(InputError, match="different SRIDs"):
        read_points([SHAPES["point"], FORMS["SRID"](SHAPES["point"])])

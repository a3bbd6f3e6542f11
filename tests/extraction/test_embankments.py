"""Culverts that are given as points."""

import numpy as np
import pytest
import shapely
from affine import Affine

import topostore
from tests.data import QUEBEC, shared
from topostore.vectors import read_features


@pytest.mark.parametrize(("cell", "turn"), [(1, 0), (1, 0.5), (2, -0.3), (10, 0)])
@pytest.mark.parametrize("off_the_crown", [0, 6])
def test_a_point_finds_the_short_way_through_its_bank(cell, turn, off_the_crown):
    y, x = np.mgrid[100:-101:-cell, -100:101:cell]
    valley = 0.03 * abs(x) + 0.01 * y
    z = np.maximum(valley, np.minimum(4, 6 - 0.5 * abs(y * np.cos(turn) - x * np.sin(turn))))
    transform = Affine(cell, 0, -100 - cell / 2, 0, -cell, 100 + cell / 2)
    points = shapely.points([(0, off_the_crown), (60, -85), (900, 0)])
    plain, tables = (topostore.extract(z, transform, layers="depressions", culverts=given)
                     for given in ([], points))  # fmt: skip
    [culvert] = tables.culvert.itertuples()
    assert culvert.line == 1 and culvert.carries_flow and culvert.geom.length < 42
    assert tables.depression["volume"].sum() < 0.02 * plain.depression["volume"].sum()
    notes = " ".join(tables.notes)
    assert "off the data are left out: 1 of 3 (line 3)" in notes
    assert "no bank to pass are left out: 1 of 2 (line 2)" in notes


def test_the_middles_of_the_quebec_culverts_do_what_their_lines_do():
    file = shared(QUEBEC.replace(".tif", ".culverts.gpkg"))
    by_line = topostore.extract(shared(QUEBEC), layers="depressions", culverts=file)
    middles = shapely.centroid(read_features(file, by_line.crs).geometries)
    by_point = topostore.extract(shared(QUEBEC), layers="depressions", culverts=middles)
    areas = [t.culvert.set_index("line")["drainage_area"] for t in (by_line, by_point)]
    errors = abs(areas[1] / areas[0] - 1)[areas[0] > 1000]
    assert len(areas[1]) == 12 and len(errors) == 9 and errors.max(skipna=False) < 0.25

import math

import numpy as np
import pytest
import shapely
from affine import Affine

from tests.rasters.landforms import AZIMUTHS, bowl, cone, plane
from topostore.errors import InputError
from topostore.rasters.flow import flow
from topostore.rasters.overlap import overlap_errors

BOTTOM_EDGE, DIAGONAL = ((0, 0), (1, 0)), ((0, 1), (1, 0))


def four_cells(tangent, method):
    """The cells of the paper's Figure 3 fill (0, 0) to (2, 2), and drain south-south-west."""
    x, y = np.meshgrid([-0.5, 0.5, 1.5], [1.5, 0.5, -0.5])
    return flow(y + tangent * x, method, transform=Affine(1, 0, -1, 0, -1, 2))


@pytest.mark.parametrize(
    ("method", "tangent", "segment", "expected"),
    [
        pytest.param("d8", 1 / 4, BOTTOM_EDGE, (0.5, 1.5, 0.5, 0, 0.5), id="table 3a"),
        pytest.param("d8", 1 / 2, DIAGONAL, (1, 1.25, 0.25, 0.333, 0.556), id="table 3b"),
        pytest.param("dinf", 1 / 4, BOTTOM_EDGE, (1.022, 0.978, 0.398, 0.312, 0.71), id="table 3c"),
        pytest.param("dinf", 1 / 2, DIAGONAL, (1, 1.25, 0.25, 0.333, 0.556), id="table 3d"),
        pytest.param("d8", 0, BOTTOM_EDGE, (0, 2, 0, 0, 0), id="paragraph 24, cardinal"),
        pytest.param("dinf", 1, DIAGONAL, (1, 1.5, 0, 0.4, 0.4), id="paragraph 24, diagonal"),
    ],
)
def test_the_papers_four_cell_cases(method, tangent, segment, expected):
    left, right = np.array(segment)
    upslope = np.array([tangent, 1]) * 5
    reference = shapely.Polygon([left, right, right + upslope, left + upslope])
    for ends in (segment, segment[::-1]):
        found = overlap_errors(four_cells(tangent, method), reference, ends)
        areas = (found.missed, found.shared, found.excess)
        assert (*areas, found.e1, found.e2) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("landform", [plane, cone, bowl])
def test_d8_ltd_finds_known_basins_far_better_than_d8(landform):
    def mean_e2(method):
        cases = map(landform, AZIMUTHS[::2])
        return np.mean([overlap_errors(flow(g, method), basin, s).e2 for g, s, basin in cases])

    assert mean_e2("d8-ltd") < min(0.1, mean_e2("d8") / 4)


@pytest.fixture(scope="module")
def gutter():
    """Nine columns of 10 m that fall steeply to the middle one, which drains south."""
    row, col = np.mgrid[:12, :9]
    return flow(100.0 * abs(col - 4) - row, transform=Affine(10, 0, 0, 0, -10, 120))


def test_an_outlet_point_takes_its_whole_cell(gutter):
    found = overlap_errors(gutter, shapely.box(5, 73, 90, 120), (45, 85))
    assert (found.missed, found.shared, found.excess) == pytest.approx((85 * 7, 85 * 40, 5 * 40))
    assert "0.15" in found.notes[-1]


def test_the_default_outlet_is_the_best_match(gutter):
    assert overlap_errors(gutter, shapely.box(0, 50, 90, 120)).e2 == pytest.approx(0)


def test_a_segment_may_lie_on_the_edge_of_the_data(gutter):
    found = overlap_errors(gutter, shapely.box(0, 0, 90, 120), ((40, 0), (50, 0)))
    assert found.e2 == pytest.approx(0)


def test_a_reference_beyond_the_data_is_noted(gutter):
    assert "50%" in overlap_errors(gutter, shapely.box(-90, 0, 90, 120)).notes[0]


@pytest.mark.parametrize(
    ("reference", "outlet", "message"),
    [
        (shapely.box(500, 500, 600, 600), None, "covers no data"),
        (shapely.Point(5, 5), None, "polygons only"),
        ([(0, 0), (5, 5), (9, 9)], None, "no area"),
        (shapely.box(0, 0, 50, 50), (900, 5), "off the data"),
        (shapely.box(0, 0, 50, 50), ((900, 5), (950, 5)), "off the data"),
        (shapely.box(0, 0, 50, 50), ((5, 5), (5, 5)), "the same"),
        (shapely.box(0, 0, 50, 50), (5, math.nan), "X,Y"),
    ],
)
def test_bad_references_and_outlets(gutter, reference, outlet, message):
    with pytest.raises(InputError, match=message):
        overlap_errors(gutter, reference, outlet)

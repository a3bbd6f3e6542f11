import re

import numpy as np
import pytest

from tests.grid.rasters import said
from topostore.grid import ReadOptions, grid_from_array

LAND = 6 + np.random.default_rng(0).random((40, 40))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("tides", [[-1.2], [-2.3, -0.7], [0.437], [-28], [0, -1]])
def test_the_hinted_level_takes_all_the_sea_and_no_land(tides, dtype):
    z = LAND.astype(dtype)
    z[:, :10] = np.repeat(tides, 40 // len(tides))[:, None]
    [level] = re.findall(r"sea_level=(-?\d+(?:\.\d+)?)", " ".join(grid_from_array(z).notes))
    assert grid_from_array(z, options=ReadOptions(sea_level=float(level))).cell_count == 1200


@pytest.mark.parametrize(
    "z",
    [LAND - 8, (LAND * 4 - 27).round() + 0.5, np.maximum(LAND + 300, 306.5), LAND * 0 + 2],
    ids=["polder", "rounded lowland", "upland lake", "plain"],
)
def test_land_gets_no_hint(z):
    assert not said(grid_from_array(z), "sea_level=")

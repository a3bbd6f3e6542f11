"""`./run test` runs the kernels' tests a second time with NUMBA_BOUNDSCHECK=1."""

import os

import numpy as np
import pytest

import topostore
from tests.landscapes import random_heights
from topostore.kernels.forest import subtree_sums

pytestmark = pytest.mark.skipif(
    os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="NUMBA_BOUNDSCHECK is not set"
)


def test_bounds_are_really_checked():
    with pytest.raises(IndexError):
        subtree_sums(np.array([-1, 2], np.int32), np.zeros(2))


@pytest.mark.parametrize("holes", ["outlet", "barrier", "bridge"])
@pytest.mark.parametrize("seed", range(12))
def test_a_whole_extraction_stays_within_its_arrays(seed, holes):
    tables = topostore.extract(
        random_heights(seed),
        holes=holes,
        edges="closed" if seed > 7 else "open",
        culverts="LINESTRING (2 2, 9 7)",
        sinks=[(6, 6)],
        min_area=0,
        frames=False,
    )
    assert tables.catchment["area"].sum() == tables.area

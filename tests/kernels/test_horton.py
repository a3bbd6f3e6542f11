import numpy as np
import pytest

from topostore.extraction.drainage import drain
from topostore.grid import grid_from_array
from topostore.kernels.horton import horton_streams
from topostore.rasters.routing import DIRECTION_BIT


@pytest.mark.parametrize("seed", range(6))
def test_orders_equal_a_recursive_definition(seed):
    rng = np.random.default_rng(seed)
    z = rng.random((140, 25)) + np.abs(np.arange(25) - 12) * 0.2
    z[rng.random(z.shape) < 0.003] = np.nan
    flow = drain(grid_from_array(z)).flow
    streams = horton_streams(flow.direction, DIRECTION_BIT[flow.direction])
    cells = np.flatnonzero(np.pad(z == z, 1))
    donors = {cell: [] for cell in (-1, *cells)}
    for cell, below in zip(cells, flow.receivers(cells), strict=True):
        donors[below].append(cell)

    rank = {}

    def strahler_and_size(cell):
        above = [strahler_and_size(donor) for donor in donors[cell]]
        second, first = sorted([0, 0, *(order for order, _ in above)])[-2:]
        rank[cell] = max(first, second + 1), 1 + sum(size for _, size in above)
        return rank[cell]

    order = streams.order.ravel()
    for outlet in donors[-1]:
        assert order[outlet] == strahler_and_size(outlet)[0]
    for cell in cells:
        assert streams.cell_count.ravel()[cell] == rank[cell][1]
        if donors[cell]:
            main = streams.upstream(cell)[-2]
            assert rank[main] == max(rank[donor] for donor in donors[cell])
            for donor in donors[cell]:
                assert order[donor] == (order[cell] if donor == main else rank[donor][0])
    assert np.count_nonzero(order) == len(cells)

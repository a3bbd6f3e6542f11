import numba
import numpy as np
import pytest

import topostore
from tests.landscapes import random_grid
from topostore.extraction.drainage import drain
from topostore.kernels import sweeps
from topostore.kernels.flow import accumulate


def routed(grid, culverts):
    flow = drain(grid, culverts=culverts).flow
    return flow.direction, accumulate(flow, grid.weight)


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 8, 9])
def test_bands_give_what_one_sweep_does(seed, monkeypatch):
    grid = random_grid(seed, (150, 40))
    valid = np.flatnonzero(~np.isnan(grid.z))
    culverts = np.sort(np.random.default_rng(seed).choice(valid, (6, 2), replace=False))
    whole = routed(grid, culverts)
    monkeypatch.setattr(sweeps, "_MIN_BAND_ROWS", 4)
    np.testing.assert_equal(routed(grid, culverts), whole)


@pytest.mark.parametrize("seed", [2, 3])
def test_ties_fall_alike_on_any_number_of_threads(seed, monkeypatch):
    monkeypatch.setattr(sweeps, "_MIN_BAND_ROWS", 16)
    grid, results = random_grid(seed, (400, 90)), []
    for threads in (1, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(routed(grid, np.empty((0, 2), np.int64)))
    np.testing.assert_equal(*results)


@pytest.mark.parametrize("method", ["dinf", "dinf-ltd", "hybrid"])
def test_bands_share_out_flow_as_one_sweep_does(method, monkeypatch):
    grid = random_grid(1, (150, 40))
    whole = topostore.flow(grid, method).area
    monkeypatch.setattr(sweeps, "_MIN_BAND_ROWS", 4)
    np.testing.assert_allclose(topostore.flow(grid, method).area, whole, rtol=1e-6)

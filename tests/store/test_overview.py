"""Coarse heights, from the overview or without one, against means taken cell by cell."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from tests.landscapes import UTM, placed
from topostore.store.reading.overview import coarse_heights
from topostore.store.reading.queries import open_reader
from topostore.tables import overview
from topostore.tables.columns import Tiles
from topostore.tables.overview import overview_parts, overview_patches

HEIGHTS = np.add.outer(np.arange(75.0), np.arange(590.0) % 97).astype(np.float32)
HEIGHTS[:64, :130] = HEIGHTS[70:, 301:320] = np.nan


def means(z, step):
    tops, lefts = (range(0, length, step) for length in z.shape)
    with warnings.catch_warnings(action="ignore"):  # of a square with no data
        return np.array([[np.nanmean(z[r : r + step, c : c + step]) for c in lefts] for r in tops])


def tiles_of(z):
    corners = [(r, c) for r in range(0, z.shape[0], 64) for c in range(0, z.shape[1], 64)]
    return Tiles(z, np.array(corners), placed(75), None)


@pytest.fixture(scope="module")
def terrain(store):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(overview, "LEAST_CELLS", 0)
        return store.load(HEIGHTS, "overview", transform=placed(75), crs=UTM, layers="thalwegs")


@pytest.mark.parametrize("step", [1, 4, 8, 32, 128, 512])
def test_coarse_heights_are_means(terrain, step):
    with open_reader(terrain.engine, terrain.name) as reader:
        assert reader.terrain.row_counts["overview_tile"] == 2
        for info, stored in (reader.terrain, 8), (replace(reader.terrain, row_counts={}), 64):
            first = min(step, stored)
            expected = means(means(HEIGHTS, first), step // first)
            whole = coarse_heights(reader.connection, info, step)
            np.testing.assert_allclose(whole, expected, rtol=1e-5)
            window = coarse_heights(reader.connection, info, step, range(-3, 5), range(2, 90))
            np.testing.assert_array_equal(
                window, np.pad(whole, 99, constant_values=np.nan)[96:104, 101:189]
            )


def test_batches_change_nothing():
    def stored(*patches):
        [part] = overview_parts((75, 590), placed(75), list(patches))
        return part["rast"].values

    tiles = tiles_of(HEIGHTS)
    odd, even = (overview_patches(replace(tiles, corners=tiles.corners[at::2])) for at in (1, 0))
    np.testing.assert_array_equal(stored(odd, even), stored(overview_patches(tiles)))

"""Extracting a terrain again from the store."""

import numpy as np
import pytest
import shapely

from tests.commands import command
from tests.contents import digests
from tests.landscapes import UTM, placed, random_heights
from topostore import InputError

PIPE = shapely.LineString([(500_055, 5_000_055), (500_095, 5_000_065)])


@pytest.mark.parametrize(
    "options",
    [
        {"holes": "bridge", "edges": "closed", "flow": "d8"},
        {"holes": "barrier", "sea_level": 98, "min_area": 300},
    ],
)
def test_a_reload_changes_no_row_unless_told(options, load, database_url):
    z = random_heights(8, (20, 20))
    z[13:15, 5:10] = 101
    sinks = [(500_105, 5_000_105), (500_045, 5_000_155), (500_155, 5_000_035)]
    given = {"transform": placed(20), "crs": UTM, "culverts": PIPE, "sinks": sinks} | options
    terrain = load(z, **given)
    assert terrain.depressions()["is_sink"].any() and len(terrain.table("culvert")) == 1
    before, info = digests(database_url, terrain.name), terrain.info
    assert digests(database_url, terrain.reload().name) == before
    assert (terrain.options, terrain.source) == (info.options, info.source)
    assert terrain.id != info.id

    finer = load(z, **given | {"min_area": 0})
    assert command("reload", terrain.name, "--min-area", 0, "--url", database_url).status == 0
    assert digests(database_url, terrain.name) == digests(database_url, finer.name)
    terrain.reload(culverts=[], sinks=[])
    assert not terrain.depressions()["is_sink"].any() and len(terrain.table("culvert")) == 0


def test_a_reload_may_take_a_part_and_says_what_it_drops(load):
    z = random_heights(1, (20, 20))
    terrain = load(z, transform=placed(20), crs=UTM, culverts=PIPE)
    terrain.flood(0.01)
    with pytest.raises(InputError, match="Unknown option"):
        terrain.reload(detail=3)
    terrain.reload(clip=shapely.box(500_020, 5_000_000, 500_200, 5_000_100))
    np.testing.assert_array_equal(terrain.grid().heights, z[10:, 2:])
    assert len(terrain.table("culvert")) == 1
    assert "flood" not in terrain.layers and "dropped the flood" in " ".join(terrain.notes)

"""Products of a small terrain that lies in the far corner of a box of over 2³² cells."""

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio.windows import Window

from tests.databases import execute
from tests.landscapes import random_grid
from topostore import LimitError
from topostore.products.grids.kinds import KINDS

SHAPE, TILES = (40, 50), 1030
SHIFT = 64 * TILES


@pytest.fixture(scope="module")
def pair(store, load, database_url):
    """The terrain as it was loaded, and a copy with empty rows and columns before its own."""
    small, vast = (load(random_grid(1, SHAPE)) for _ in range(2))
    own, moved = vast.layer_schema, vast.transform @ Affine.translation(-SHIFT, -SHIFT)
    tiles = "height_tile", "direction_tile", "pit_mouth"
    execute(
        database_url,
        f"""UPDATE topo.terrain SET width = width + {SHIFT}, height = height + {SHIFT},
                transform = ARRAY{list(moved[:6])} WHERE id = {vast.id};
            {"".join(f"UPDATE {own}.{table} SET id = {(TILES + 1) ** 2};" for table in tiles)}
            UPDATE {own}.pit_mouth SET rows = ARRAY(SELECT unnest(rows) + {SHIFT}),
                                       columns = ARRAY(SELECT unnest(columns) + {SHIFT});
            INSERT INTO {own}.grid_row (terrain_id, id, cell_width, cell_height, cell_area)
            SELECT terrain_id, more, cell_width, cell_height, cell_area
            FROM {own}.grid_row, generate_series({SHAPE[0] + 1}, {SHAPE[0] + SHIFT}) AS more
            WHERE id = 1""",
    )
    yield small, vast
    store.drop(vast.name)


@pytest.mark.parametrize("kind", KINDS)
def test_a_clipped_raster_is_the_same(kind, pair):
    clip = pair[0].outline.centroid.buffer(150)
    np.testing.assert_allclose(*(one.raster(kind, clip=clip) for one in pair), 1e-6)


def test_a_whole_raster_is_written(pair, tmp_path):
    small, vast = (one.raster("drainage-area") for one in pair)
    vast.write(tmp_path / "area.tif")
    with rasterio.open(tmp_path / "area.tif") as file:
        assert file.width * file.height > 2**32
        corner = file.read(1, window=Window(SHIFT, SHIFT, *SHAPE[::-1]))
        assert np.isnan(file.read(1, window=Window(0, 0, 9, 9))).all()
    np.testing.assert_array_equal(corner, small)
    with pytest.raises(LimitError, match="clip="):
        vast.to_xarray()


def test_floods_and_meshes_need_a_clip_and_are_then_the_same(pair):
    clip = pair[0].outline.centroid.buffer(150)
    for make in (lambda **more: pair[1].flood(0.1, **more), pair[1].mesh):
        with pytest.raises(LimitError, match="Take a part with clip="):
            make()
        with pytest.raises(LimitError, match="a smaller clip="):
            make(clip=clip.buffer(1e7))
    depths = [one.flood(0.1, clip=clip).depth for one in pair]
    assert np.nanmax(depths[0]) > 0
    np.testing.assert_array_equal(*depths)
    assert len({len(one.mesh(spacing=30, clip=clip).elements) for one in pair}) == 1


def test_valleys_and_maps_are_the_same(pair):
    *dam, z = pair[0]._rows("upstream", 1)[0].geom.coords[0]
    for small, vast in zip(
        *((one.inundation(1, 2), one.reservoir(dam, z + 2)) for one in pair), strict=True
    ):
        assert vast[:-1] == pytest.approx(small[:-1])
        assert vast.geom.equals(small.geom)
    assert shapely.equals(*(one._rows("bluespots")["geom"] for one in pair)).all()
    small, vast = (one.plot(dpi=40).axes[0] for one in pair)
    np.testing.assert_array_equal(small.images[0].get_array(), vast.images[0].get_array())
    assert [one.get_gid() for one in small.get_children()] == [
        one.get_gid() for one in vast.get_children()
    ]

"""A database of its own, since clients list, and tiles show, every terrain there is."""

import numpy as np
import pytest
import shapely
from scipy.ndimage import gaussian_filter

import topostore
from tests.databases import temporary_database
from tests.gis.clients import QUEBEC_LIKE, Database
from tests.landscapes import UTM, placed, random_heights
from topostore.products.flooding import flood
from topostore.products.sample import SAMPLE_DETAIL, sample_grid


@pytest.fixture(scope="session")
def gis(server_url, template_database):
    """Shared, so do not change it.

    `full` has every layer, `demo` is in degrees, `local` has no CRS and `custom` no EPSG code.
    """
    with temporary_database(server_url, template_database) as url, topostore.connect(url) as store:
        z = 500 + 40 * gaussian_filter(np.random.default_rng(0).normal(size=(90, 100)), 1.2)
        z[:12, :9] = z[30:32, 20:22] = np.nan
        ends = [(500_105 + 80 * step, 5_000_105 + 60 * step) for step in range(10)]
        culverts = [shapely.LineString([(x, y), (x + 40, y)]) for x, y in ends]
        full = store.load(
            z, "full", transform=placed(90), crs=UTM, min_area=1000, culverts=culverts
        )
        flood(store.engine, "full", 0.3)
        full.mesh(min_area=1e5, min_dispersal_area=1e5, spacing=30)
        store.load(
            sample_grid(), "demo", min_area=SAMPLE_DETAIL, layers="thalwegs,ridges,depressions"
        )
        for name, crs in ("local", None), ("custom", QUEBEC_LIKE):
            store.load(random_heights(1, (30, 30)), name, transform=placed(30), crs=crs)
        yield Database(url, store)


@pytest.fixture
def scratch(fresh_database_url):
    """An empty store that a test may change."""
    with topostore.connect(fresh_database_url) as store:
        yield Database(fresh_database_url, store)

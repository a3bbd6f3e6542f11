"""A server on a database of its own, since the page lists every terrain there is."""

import numpy as np
import pytest
from affine import Affine
from scipy.ndimage import gaussian_filter

import topostore
from tests.databases import temporary_database
from tests.landscapes import UTM, placed, with_rasters
from tests.terrains import TREES
from tests.web.client import ODD, serving


@pytest.fixture(scope="session")
def site(server_url, template_database):
    """Shared, so do not change it. `hills` has every layer, `local` no CRS, and ODD is on Mars."""
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(90, 100)), 3)
    z = 500 + 150 * noise + 0.3 * np.arange(100)
    z[:20, :30] = np.nan
    with temporary_database(server_url, template_database) as url, topostore.connect(url) as store:
        with_rasters(store.load(z, "hills", transform=placed(90), crs=UTM, min_area=2000))
        store.load(z, "local", transform=placed(90), layers=TREES)
        degrees = Affine(0.001, 0, 137, 0, -0.001, 40)
        mars = store.load(z, ODD, transform=degrees, crs="IAU_2015:49900", layers=TREES)
        mars.attach(z, ODD)
        with serving(store, first="hills") as client:
            yield client
